"""`design(task="setpoint")`, judged in closed loop on the true plant."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ordinary_rigs import ORDINARY, OVEN, OrdinaryRig, setpoint_design
from plants import RIGS
from scipy import optimize

import lpvdfk
from lpvdfk import Dataset, LpvdfkError, Tuning, design


def assert_sound(rig, result, length=300):
    errors, _ = rig.step_then_load(result.controller, length)
    ends = errors.reshape(2, length, -1)[:, -length // 5 :].mean(axis=1)
    assert np.abs(ends).max() < 0.01
    assert errors[:length, 0].max() < 0.1
    true = rig.sensitivity_peak(result.controller, 3 * length)
    assert true < 2.3 and true < 1.15 * result.margins.ms


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_rig_gets_a_sound_quiet_loop(name, seed):
    rig, result = ORDINARY[name], setpoint_design(name, seed)
    assert result.verdict == "ok"
    assert_sound(rig, result, 500 if "long" in name else 300)
    u = rig.step_then_load(result.controller, 500)[1]
    assert u[-150:].std(axis=0).max() < 0.036 * np.ptp(rig.limits)


@pytest.mark.parametrize("name", [name for name in ORDINARY if "response" not in name])
def test_the_shortest_dead_time_is_found_and_told(name):
    result, shortest = setpoint_design(name), min(ORDINARY[name].delays)
    [note] = [warning for warning in result.warnings if warning.code == "dead_time"]
    found = min(map(int, re.findall(r"(\d+) samples? \(", note.cause)))
    # One sample of dead time and a lag as quick as a sample are hard to tell apart.
    assert abs(found - shortest) <= 1
    assert note.severity == "ok"


def test_each_input_has_its_own_dead_time():
    [note] = setpoint_design("two inputs, each with its delay").warnings
    assert "2 samples (1 s) on u1 and 7 samples (3.5 s) on u2" in note.cause


def test_an_unstable_zero_is_information():
    [note] = setpoint_design("inverse response").warnings
    assert (note.code, note.severity) == ("non_minimum_phase", "ok")
    assert float(note.evidence.split("z = ")[1][:-1]) == pytest.approx(1.1, abs=0.01)


def test_it_beats_a_pi_that_is_tuned_on_the_true_plant():
    class Pi:
        def __init__(self, gain, time, weight):
            self.gain, self.time, self.weight = gain, time, weight

        def start(self, u0):
            self.sum, self.first = u0[0], None
            return self

        def step(self, r, y):
            self.first = y if self.first is None else self.first
            wanted = self.sum + self.gain * (self.weight * (r - self.first) - (y - self.first))
            self.sum += self.gain / self.time * (r - y) + (np.clip(wanted, 0, 100) - wanted) / 5
            return wanted

    z = np.exp(1j * np.geomspace(1e-3, np.pi, 300))
    plant = 0.1 * 0.04 * 0.8 / (z - 0.9) / (z - 0.96) / z**6

    def cost(x):
        gain, time = np.exp(x[:2])
        ms = np.abs(1 / (1 + plant * gain * (1 + 1 / time / (z - 1)))).max()
        errors = OVEN.step_then_load(Pi(gain, time, x[2]), noise=0)[0]
        return np.abs(errors).sum() * (1 + 5 * max(ms - 2, 0))

    best = optimize.minimize(cost, [0.7, 3.3, 0.8], method="Nelder-Mead", options={"maxfev": 60})
    ours = np.abs(OVEN.step_then_load(setpoint_design("oven").controller, noise=0)[0]).sum()
    assert ours < 0.8 * best.fun


def test_three_steps_are_enough():
    wanted = np.repeat([40, 80, 20, 60], [20, 150, 150, 150])[:, None]
    result = design(OVEN.record(wanted=wanted), task="setpoint", limits=OVEN.limits)
    assert result.verdict == "ok"
    assert_sound(OVEN, result)


def test_one_step_gives_a_loop_and_says_what_the_record_lacks():
    wanted = np.repeat([40, 80], [15, 250])[:, None]
    result = design(OVEN.record(wanted=wanted), task="setpoint", limits=OVEN.limits)
    assert [w.code for w in result.warnings if w.severity != "ok"] == ["poor_excitation"]
    assert_sound(OVEN, result)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(1, 30), st.floats(0, 0.99), st.floats(0.6, 0.97), st.sampled_from([-1, 1]))
def test_any_dead_time_with_a_fraction_of_a_sample(delay, part, pole, sign):
    def advance(x, u):
        return pole * x[0] + sign * (1 - pole) * ((1 - part) * u[0] + part * x[1]), u[0]

    rig = OrdinaryRig(advance, (0, 0), (0,), (-3, 3), (-1, 1), 80, (0.7,), 0.3, 0.01, (delay,))
    result = design(rig.record(), task="setpoint", limits=rig.limits)
    assert result.verdict == "ok"
    assert_sound(rig, result)


def test_nothing_winds_up_under_a_set_point_out_of_reach():
    def returns_after(samples):
        run = setpoint_design("oven").controller.start(OVEN.u0)
        y = OVEN.run(
            lambda k, y: run.step([500 if k < samples else 70], y), samples + 150, noise=0
        )[0]
        return y[samples:, 0]

    soon, late = returns_after(250), returns_after(3000)
    np.testing.assert_allclose(late, soon, atol=0.05)
    assert late.min() > 68.5 and late[-1] == pytest.approx(70, abs=0.1)


def test_an_unstable_plant_survives_its_largest_step():
    rig = replace(
        ORDINARY["unstable, recorded under feedback"], limits=(-0.7, 0.7), levels=(-0.8, 0.8)
    )
    controller = design(rig.record(), task="setpoint", limits=rig.limits).controller
    errors, u = replace(rig, x0=(-0.8,), u0=(0.32,), target=(0.8,), load=0.1).step_then_load(
        controller
    )
    assert np.abs(errors[-50:]).max() < 0.02
    assert np.mean(np.abs(u) > 0.699) < 0.02


def test_without_limits_a_step_asks_for_about_the_recorded_input():
    free = replace(OVEN, limits=(-1e9, 1e9))
    errors, u = free.step_then_load(design(OVEN.record(), task="setpoint").controller)
    assert 70 < u.max() < 130 and u.min() > 0
    assert np.abs(errors[250:300]).max() < 0.02


@pytest.mark.slow
def test_tightness_trades_speed_against_margin_and_noise():
    figures = []
    for tightness in (0, 0.5, 1):
        controller = design(
            OVEN.record(), task="setpoint", limits=OVEN.limits, tightness=tightness
        ).controller
        errors, u = OVEN.step_then_load(controller)
        figures.append(
            [-np.abs(errors[300:]).max(), OVEN.sensitivity_peak(controller), u[-100:].std()]
        )
    assert (np.diff(figures, axis=0) > 0).all()
    assert figures[0][1] < 1.5 and figures[2][1] < 2.8


@pytest.mark.parametrize("name", ["oven", "valve", "funnel", "two inputs, each with its delay"])
@pytest.mark.parametrize("load", [0.0, 1.0])
def test_a_run_takes_over_without_a_bump(name, load):
    rig = ORDINARY[name]
    u0, start = np.array(rig.u0) - load * rig.load, rig.x0[: len(rig.target)]
    run = setpoint_design(name).controller.start(u0)
    inputs = [run.step(start, start) for _ in range(60)]
    np.testing.assert_allclose(inputs, [u0] * 60, atol=1e-4 * np.ptp(rig.limits))


def test_the_inverse_is_scheduled_where_the_plant_varies_and_is_printed():
    varying, linear = setpoint_design("funnel"), setpoint_design("oven")
    assert (varying.settings["inverse"], linear.settings["inverse"]) == ("direct", "model")
    low, high = (varying.controller.gains([level]).K1[0, 0] for level in (0.6, 1.7))
    assert (low, high) == pytest.approx((4 + 6 * 0.6**2, 4 + 6 * 1.7**2), rel=0.15)
    text = str(varying.controller)
    assert text.startswith("u[t] = ") and text.index("y_ref[t+1]") < text.index("Kalman filter")
    assert "Input curve" in str(setpoint_design("valve").controller)


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"basis": "gaussian"},
        {"solver": "highs"},
        {"max_terms": 5},
        {"schedule": "y^2"},
        {"basis": "auto"},
    ],
)
def test_the_options_of_the_inverse_still_apply(options):
    rig = ORDINARY["funnel"]
    result = design(rig.record(), task="setpoint", limits=rig.limits, **options)
    assert 2 < result.controller.n_terms <= options.get("max_terms", 30)
    assert [p.n_terms for p in result.tradeoff if p.chosen] == [result.controller.n_terms]
    assert_sound(rig, result)


@pytest.mark.slow
def test_with_the_whole_state_the_position_is_held():
    rig = RIGS["motor with its current"]
    run = design(rig.record(), task="setpoint", limits=3).controller.start()
    # The set-point of the current is wrong on purpose, and the load is unknown.
    _, x = rig.simulate(lambda k, x: run.step([0.5, 0, 0], x) + 0.2, np.zeros(500))
    assert x[-50:, 0] == pytest.approx(0.5, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_units_and_operating_point_leave_the_loop_the_same(scale):
    rig, data = ORDINARY["funnel"], ORDINARY["funnel"].record()
    moved = Dataset((data.u - 40) / scale, y=(data.y + 300) * scale, dt=scale)
    limits = tuple((limit - 40) / scale for limit in rig.limits)
    run = design(moved, task="setpoint", limits=limits).controller.start((2 - 40) / scale)
    y = rig.run(lambda k, y: run.step([301.6 * scale], (y + 300) * scale) * scale + 40, 200)[0]
    expected = rig.step_then_load(setpoint_design("funnel").controller)[0][:200]
    np.testing.assert_allclose((y - 1.6) / 0.6, expected, atol=2e-3)


def test_the_result_crosses_to_another_process():
    result = setpoint_design("valve")
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "regulate"}, "'track'.*'setpoint'"),
        ({"integral": "yes"}, "True, False, or None"),
        ({"task": "setpoint", "integral": False}, "needs integral action"),
        ({"task": "setpoint", "tuning": Tuning(alpha=0.5)}, "has no alpha"),
        ({"task": "setpoint", "reference": np.zeros(100)}, "simulates steps"),
    ],
)
def test_options_that_disagree_are_named(options, message):
    with pytest.raises(LpvdfkError, match=message):
        design(OVEN.record(), **options)


@pytest.mark.filterwarnings("error")
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2), st.booleans())
@pytest.mark.slow
def test_senseless_signals_never_pass_as_ok(seed, inputs, outputs, state):
    rng = np.random.default_rng(seed)
    shapes = [lambda v: v, lambda v: v.cumsum(axis=0), np.sign, lambda v: 1.0 * (v > 1)]
    u, y = (shapes[rng.integers(4)](rng.normal(size=(120, n))) for n in (inputs, outputs))
    assert design(Dataset(u, **{"x" if state else "y": y}, dt=1), task="setpoint").verdict != "ok"


def test_the_measured_heater(cli, measured_data, tmp_path):
    flags = ["--time", "1", "--u", "2", "--y", "3", "--limits", "0,255", "--task", "setpoint", "-o"]
    status, out, _ = cli("design", measured_data / "tclab_steps.xlsx", *flags, tmp_path / "k.json")
    assert status == 0 and out.startswith("Verdict: ok") and "Margins:" in out
    assert re.search(
        "a delay of [4-8] samples",
        str(lpvdfk.load_controller(tmp_path / "k.json")).replace("\n  ", " "),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [100, 107, 116, 118])
def test_a_gain_that_varies_fourfold_is_scheduled_on_other_records_too(seed):
    rig = ORDINARY["funnel"]
    result = lpvdfk.design(rig.record(seed), task="setpoint", limits=rig.limits)
    assert (result.verdict, result.settings["inverse"]) == ("ok", "direct")
    assert rig.step_then_load(result.controller)[0][:300].max() < 0.05


def test_a_long_dead_time_may_be_a_tenth_off():
    rig = ORDINARY["long conveyor"]
    controller = setpoint_design("long conveyor").controller
    for dead_time in (45, 55):
        errors = replace(rig, delays=(dead_time,)).step_then_load(controller, 1500)[0]
        assert np.abs(errors[-200:]).max() < 0.02
