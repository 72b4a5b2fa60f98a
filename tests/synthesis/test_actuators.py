"""Real actuators are found in the record, and their loops are judged on the true rigs."""

from dataclasses import replace
from itertools import accumulate
from unittest import mock

import numpy as np
import pytest
from actuator_rigs import REAL, real_design
from hypothesis import given
from hypothesis import strategies as st
from ordinary_rigs import ORDINARY, OrdinaryRig, setpoint_design
from scipy.signal import lfilter

from lpvdfk import Dataset, LpvdfkError, design
from lpvdfk.identification.actuator_search import ActuatorSearch
from lpvdfk.model.actuator import Actuator

SLOW = REAL["slow valve"]


def actuator(result):
    [one] = result._loops.plants.models.best.normalised.actuators
    return one


def codes(result):
    return {warning.code for warning in result.warnings}


def lasting(errors):
    """The mean error at the end of the step and of the load."""
    return np.abs(errors.reshape(2, -1)[:, -60:]).mean(axis=1).max()


def blind(rig):
    with mock.patch.object(ActuatorSearch, "found", lambda self: None):
        return design(rig.record(), task="setpoint", limits=rig.limits)


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize(("name", "rate"), [("slow valve", 1.5), ("basin behind a slow valve", 2)])
def test_a_rate_limit_is_estimated_kept_to_and_survived(name, rate):
    rig, result = REAL[name], real_design(name)
    assert actuator(result).rate == pytest.approx(rate, rel=0.03)
    assert result.verdict == "ok" and "rate_limit" in codes(result)
    errors, u = replace(rig, load=3 * rig.load).step_then_load(result.controller, 400)
    assert np.abs(np.diff(u, axis=0)).max() <= actuator(result).rate + 1e-9
    assert lasting(errors) < 0.005 and errors[:400].max() < 0.05
    assert rig.sensitivity_peak(result.controller) < 2.2


def test_a_given_rate_is_in_units_a_second_and_draws_no_note():
    result = real_design("slow valve", rate_limit=3.0)
    assert actuator(result).rate == 1.5 and "rate_limit" not in codes(result)
    assert SLOW.sensitivity_peak(result.controller) < 2.2


def test_a_given_rate_that_the_record_contradicts_gives_way():
    result = real_design("slow valve", rate_limit=180.0)  # a minute's, given for a second's
    assert actuator(result).rate == pytest.approx(1.5, rel=0.03) and "rate_limit" in codes(result)


@pytest.mark.slow
def test_a_rate_limit_is_found_before_the_curve_of_a_valve():
    def advance(x, u):
        position = x[1] + np.clip(u[0] - x[1], -1.5, 1.5)
        return x[0] + 0.12 * (4 * np.exp(position / 30) - x[0]), position

    rig = replace(ORDINARY["valve"], advance=advance, x0=(4 * np.e, 30), hold=80)
    result = design(rig.record(), task="setpoint", limits=rig.limits)
    assert actuator(result).rate == pytest.approx(1.5, rel=0.03) and result.verdict == "ok"
    assert lasting(rig.step_then_load(result.controller)[0]) < 0.005


def test_a_record_of_the_position_shows_its_rate_limit_by_its_ramps():
    data, position = SLOW.record(), [40.0]
    for command in data.u[:, 0]:
        position.append(position[-1] + np.clip(command - position[-1], -1.5, 1.5))
    result = design(Dataset(position[1:], y=data.y, dt=data.dt), task="setpoint", limits=(0, 100))
    assert actuator(result).rate == pytest.approx(1.5) and "rate_limit" in codes(result)
    assert lasting(SLOW.step_then_load(result.controller)[0]) < 0.005


@pytest.mark.parametrize("integral", [None, False])
def test_a_tracking_law_keeps_to_a_rate_limit_too(integral):
    controller = design(
        SLOW.record(), rate_limit=3.0, integral=integral, limits=(0, 100)
    ).controller
    run, r = controller.start(40), 52 + 8 * (1 - np.cos(np.arange(500) / 30))
    y, _, u = SLOW.run(lambda k, y: run.step(r[k + 1 + controller.latency], y), 400)
    assert np.abs(np.diff(u, axis=0)).max() <= 1.5 + 1e-9
    assert np.abs(y[:, 0] - r[:400]).max() < (0.5 if integral is None else 3)


@pytest.mark.parametrize("rate", [0, -1, [1, 2], "fast", np.nan])
def test_a_rate_that_makes_no_sense_is_refused(rate):
    with pytest.raises(LpvdfkError, match="rate_limit"):
        design(SLOW.record(), rate_limit=rate)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "zone", "ratio"),
    [("dead zone", 1.5, 1), ("friction", 1.2, 1), ("unequal gains", 0, 3)],
)
def test_a_kink_is_found_and_compensated_without_hunting(name, zone, ratio):
    rig, result = REAL[name], real_design(name)
    one = actuator(result)
    assert one.zone == pytest.approx((-zone, zone), abs=0.06)
    assert one.gains[1] / one.gains[0] == pytest.approx(ratio, rel=0.03)
    assert result.verdict == "ok" and name.replace(" ", "_") in codes(result)
    assert lasting(rig.step_then_load(result.controller)[0]) < 0.01
    run = result.controller.start(0)
    assert rig.run(lambda k, y: run.step(0, y), 400)[0][100:].std() < 2 * rig.noise


def slide(x, u):
    position, speed = x
    for _ in range(4):
        speed += 0.01 * (30 * u[0] - speed - 20 * np.tanh(speed / 0.8))
        position += speed / 800
    return position, speed


SLIDE = OrdinaryRig(
    slide,
    (0, 0),
    (0,),
    (-6, 6),
    (-12, 12),
    120,
    (5,),
    0.3,
    0.005,
    (1,),
    lambda r, y, _: (r - y) / 3,
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_friction_of_a_position_is_found_and_its_kick_does_not_chatter(seed):
    result = design(SLIDE.record(seed), task="setpoint", limits=SLIDE.limits)
    assert np.ptp(actuator(result).zone) == pytest.approx(2 * 20 / 30, rel=0.1)
    errors, u = SLIDE.step_then_load(result.controller)
    assert result.verdict == "ok" and lasting(errors) < 0.003
    assert u.reshape(2, -1)[:, -100:].std(axis=1).max() < 0.033 * np.ptp(SLIDE.limits)


@pytest.mark.slow
def test_the_gain_is_not_judged_where_the_plant_stands_still():
    rig = replace(SLIDE, hold=300, levels=(-6, 6), samples=2400)
    result = design(rig.record(3), task="setpoint", limits=rig.limits)
    thirds = [one for one in result._plant.models.regions if "with u" in one.name]
    assert result.verdict == "ok" and len(thirds) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dead zone", "friction"])
def test_compensation_lowers_the_error_of_a_load(name):
    rig = replace(REAL[name], target=(1,), load=-2.5)
    ours, other = (
        np.abs(rig.step_then_load(one.controller, noise=0)[0]).sum()
        for one in (real_design(name), blind(REAL[name]))
    )
    assert ours < 0.8 * other


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("backlash", 3), ("stiction", 12)])
def test_play_is_named_and_the_verdict_says_how_much_the_loop_hunts(name, size):
    rig, result = REAL[name], real_design(name)
    assert getattr(actuator(result), name) == pytest.approx(size, rel=0.12) and name in codes(
        result
    )
    error = lasting(rig.step_then_load(result.controller, 600)[0]) * 18
    said = [w for w in result.warnings if w.code in ("hunting", "sticks")]
    told = float(said[0].evidence.split("stays ")[1].split()[0]) if said else 0.25
    assert error < 2 * told and (not said or (result.verdict == "doubtful" and error > told / 5))


def test_stiction_that_swallows_few_steps_is_found_under_noise():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1.7, 1.7, 100), 20)
    positions = list(accumulate(u, lambda at, asked: asked if abs(asked - at) > 0.4 else at))
    y = lfilter([0, 0, 0.1], [1, -0.9], positions) + rng.normal(0, 0.15, len(u))
    result = design(Dataset(u, y=y, dt=1), task="setpoint")
    assert actuator(result).stiction == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ideal_actuator_gets_no_compensator(name):
    assert not setpoint_design(name)._loops.plants.models.best.normalised.actuators


@given(st.floats(-3, 3), st.floats(0, 2), st.floats(0.2, 5), st.floats(-10, 10))
def test_a_position_gives_the_effect_that_it_was_found_for(middle, half, ratio, effect):
    one = Actuator(zone=(middle - half, middle + half), gains=(1.0, ratio))
    assert one.effect(one.position(np.array(effect))) == pytest.approx(effect, abs=1e-9)
