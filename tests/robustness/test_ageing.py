"""Loops on true plants that have aged: another dead time, a slower valve, or a wider p."""

from dataclasses import replace

import numpy as np
import pytest
from actuator_rigs import REAL, real_design
from hypothesis import given, settings
from hypothesis import strategies as st
from made_once import made_once
from ordinary_rigs import OVEN
from scipy.signal import lfilter

from lpvdfk import Dataset, benchmarks, check, design, pid_controller
from lpvdfk.diagnostics.ageing import ageing_warnings
from lpvdfk.robustness.ageing import AgedPlants
from lpvdfk.robustness.frequency import LoopResponse
from lpvdfk.synthesis.observer import feedback

BELT = replace(
    OVEN,
    advance=lambda x, u: (x[0] + 0.12 * (20 + 0.8 * u[0] - x[0]),),
    x0=(52,),
    delays=(16,),
    noise=0.03,
)
METHODS = {
    "set-points": lambda data, limits: design(data, task="setpoint", limits=limits),
    "tight": lambda data, limits: design(data, task="setpoint", limits=limits, tightness=1),
    "tracking": lambda data, limits: design(data, limits=limits),
    "pid": benchmarks.pid,
    "scheduled pid": benchmarks.scheduled_pid,
    "lti": lambda data, limits: benchmarks.lti(data, limits=limits),
    "gs": lambda data, limits: benchmarks.gain_scheduled(data, limits=limits),
}
CHEAP = ("set-points", "tight", "tracking", "pid")
each_method = pytest.mark.parametrize(
    "method", [pytest.param(one, marks=[pytest.mark.slow] * (one not in CHEAP)) for one in METHODS]
)


@made_once
def on_the_belt(method):
    return METHODS[method](BELT.record(), BELT.limits)


def left(rig, controller, length):
    """The mean error at the end of a step and of a load, as a share of the step."""
    errors = rig.step_then_load(controller, length)[0]
    return np.abs(errors.reshape(2, -1)[:, -100:]).mean(axis=1).max()


@each_method
def test_a_loop_settles_with_its_dead_time_a_quarter_off(method):
    result = on_the_belt(method)
    assert result.verdict == "ok"
    for delay in (12, 14, 18, 20):
        assert left(replace(BELT, delays=(delay,)), result.controller, 500) < 0.01


def test_the_delay_margins_say_where_the_true_loop_is_lost():
    # Deadbeat feedback through a predictor loses a shorter dead time as soon as a longer one.
    result = on_the_belt("tight")
    longer, shorter = result.margins.delay / 0.5, result.margins.shorter_delay / 0.5
    assert "s shorter" in str(result.margins) and 4 < shorter < 16

    def is_stable(delay):
        rig = replace(BELT, delays=(delay,))
        return np.isfinite(rig.sensitivity_peak(result.controller, 6000))

    assert is_stable(16 - int(shorter - 0.5)) and is_stable(16 + int(longer - 0.5))
    assert not all(map(is_stable, range(16 - int(shorter) - 3, 16 - int(shorter))))


def test_a_pi_may_lose_all_of_its_dead_time():
    margins = check(pid_controller(0.3, 0.06, dt=0.5), BELT.record()).margins
    assert margins.shorter_delay == np.inf and "any shorter" in str(margins)


def ageing_evidence(warnings):
    return " ".join(warning.evidence for warning in warnings if warning.code == "ages_badly")


def test_a_loop_that_rests_on_its_dead_time_is_doubted(monkeypatch):
    monkeypatch.setattr(feedback, "DEAD_TIME", 0.05)
    result = METHODS["set-points"](BELT.record(), BELT.limits)
    assert left(replace(BELT, delays=(20,)), result.controller, 500) > 0.1
    assert result.verdict == "doubtful" and "dead time" in ageing_evidence(result.warnings)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000), size=st.integers(1, 3), turn=st.floats(0, 4))
def test_no_slip_comes_nearer_to_instability_than_the_bound(seed, size, turn):
    rng = np.random.default_rng(seed)
    loop = rng.normal(size=(1, size, size)) + 1j * rng.normal(size=(1, size, size))
    slips = turn * rng.uniform(size=size)
    bound = LoopResponse(loop, np.eye(size)[None], np.ones(1)).slipped_distance(slips)[0]
    turned = np.exp(1j * rng.uniform(-1, 1, (200, 1, size)) * slips)
    assert np.linalg.svd(np.eye(size) + loop * turned, compute_uv=False).min() >= bound - 1e-9


# Its experiment is gentle enough for a valve that is far slower.
BASIN = replace(
    REAL["basin behind a slow valve"], pilot=lambda r, y, dy: 50 + 3 * (r - y), samples=4000
)


def slower(rig, rate):
    """The basin, whose valve now moves by ``rate`` in a sample."""

    def advance(x, u):
        position = x[1] + np.clip(u[0] - x[1], -rate, rate)
        return x[0] + 0.004 * (position - 50), position

    return replace(rig, advance=advance)


def test_an_integrator_settles_behind_a_valve_that_is_a_third_slower():
    rig = slower(BASIN, 0.3)
    result = design(rig.record(), task="setpoint", limits=rig.limits, rate_limit=0.3 / 0.5)
    assert result.verdict == "ok"
    assert left(replace(slower(rig, 0.2), load=-20), result.controller, 1500) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pid", "lti"])
def test_a_baseline_settles_behind_a_valve_that_is_a_third_slower(method):
    rig = slower(BASIN, 0.5)
    result = METHODS[method](rig.record(), rig.limits)
    assert result.verdict == "ok" and left(slower(rig, 1 / 3), result.controller, 2500) < 0.015


def test_a_pi_that_swings_behind_the_slower_valve_is_named():
    rig = slower(BASIN, 0.5)
    for kp, ki, swings in ((3, 0.018, False), (10, 0.4, True)):
        controller = pid_controller(kp, ki, dt=0.5, limits=rig.limits)
        loops = check(controller, rig.record())._loops
        assert left(rig, controller, 2500) < 0.01
        assert (left(slower(rig, 1 / 3), controller, 2500) > 0.1) == swings
        assert ("rate limit" in ageing_evidence(ageing_warnings(loops, loops.law))) == swings


def test_a_plant_that_settles_by_itself_gets_all_of_its_rate():
    u = REAL["slow valve"].step_then_load(real_design("slow valve", rate_limit=3.0).controller)[1]
    assert np.abs(np.diff(u, axis=0)).max() == pytest.approx(1.5)


def fan(speed):
    """The gain, which rises ever more steeply towards the end of the record."""
    return 0.4 + 0.1 * speed + 2.5 * np.maximum(speed, 0) ** 5


@made_once
def fan_record():
    rng = np.random.default_rng(0)
    u, speed = np.repeat(rng.uniform(-1, 1, 160), 25), np.sin(np.arange(4000) / 170)
    y = lfilter([0, 0.15], [1, -0.85], np.roll(u, 3) * fan(speed))
    return Dataset(u, y=y + rng.normal(0, 0.003, len(u)), p=speed, dt=1)


def left_beyond(controller):
    """The error that is left at a speed of 1.2, where the record ends at 1."""
    run, y, waiting, errors = controller.start(0), 0.0, [0.0] * 3, []
    for _ in range(600):
        waiting.append(run.step(0.5, y, 1.2, limits=50).item())
        y = 0.85 * y + 0.15 * fan(1.2) * waiting.pop(0)
        errors.append(abs(y - 0.5))
    return max(errors[-100:])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["set-points", "tight", "scheduled pid"])
def test_a_loop_holds_the_plant_just_beyond_the_recorded_p(method):
    result = METHODS[method](fan_record(), None)
    assert not ageing_evidence(result.warnings) and left_beyond(result.controller) < 1e-3


@pytest.mark.slow
def test_a_loop_that_is_lost_just_beyond_the_recorded_p_is_doubted(monkeypatch):
    with monkeypatch.context() as blind:
        blind.setattr("lpvdfk.robustness.ageing.BEYOND", 0.0)
        result = METHODS["tight"](fan_record(), None)
    evidence = ageing_evidence(ageing_warnings(result._loops, result._loops.law))
    assert left_beyond(result.controller) > 0.1 and "ends at p = 1." in evidence


@pytest.mark.slow
def test_the_trend_goes_on_as_the_true_plant_does():
    plants = design(fan_record(), task="setpoint")._loops.plants
    data, beyond = plants.models.best.normalised, AgedPlants(plants).beyond
    high = max(beyond, key=lambda one: one.external.item())
    gain = high.transfer(np.array([1e-6])).real.item() * data.y_scale / data.u_scale
    assert gain.item() == pytest.approx(fan(1.2), rel=0.15)
