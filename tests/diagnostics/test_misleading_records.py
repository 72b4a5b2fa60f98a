"""Records that mislead. Each gives a loop that holds on the true rig, or a verdict that warns."""

import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from ordinary_rigs import ORDINARY, OVEN, setpoint_design
from plants import identified, linear_record
from scipy import signal

import lpvdfk
from lpvdfk import Dataset, LpvdfkError, design
from lpvdfk.diagnostics.feedback import regulation
from lpvdfk.identification.peak import Peak
from lpvdfk.synthesis import laws
from lpvdfk.synthesis.observer.lqg import riccati

BELT = replace(ORDINARY["long conveyor"], delays=(260,), samples=3000, hold=150)
CALM = replace(OVEN, delays=(2,))


def for_setpoints(data, rig=OVEN, **options):
    return design(data, task="setpoint", limits=rig.limits, **options)


def codes(result):
    return {warning.code: warning for warning in result.warnings}


def holds(rig, result, length=300):
    errors = rig.step_then_load(result.controller, length)[0]
    return np.abs(errors.reshape(2, -1)[:, -30:]).max() < 0.02


def test_the_fit_is_that_of_the_models_own_simulation():
    import control

    result, data = setpoint_design("oven"), OVEN.record()
    y = control.input_output_response(result.plant_model(), 0.5 * np.arange(1500), data.u.T).outputs
    fit = 100 * (1 - np.std(np.asarray(y).ravel()[200:] - data.y[200:, 0]) / data.y.std())
    assert result.model_fit == pytest.approx([fit], abs=0.3) and fit > 98
    assert f"Model fit:          y {result.model_fit[0]:.1f}%" in str(result)


@pytest.mark.parametrize("name", ORDINARY)
def test_a_sound_model_passes_whether_it_drifts_integrates_or_is_unstable(name):
    assert setpoint_design(name)._plant.validation.explained.min() > 65


@pytest.mark.slow
def test_a_dead_time_of_hundreds_of_samples_is_found():
    result = for_setpoints(BELT.record(), BELT)
    assert result.operating_points[0].dead_time == 260 * result.controller.dt
    assert result.verdict == "ok" and holds(BELT, result, 1500)


@pytest.mark.slow
def test_a_dead_time_that_is_too_long_to_be_found_is_not_ok():
    result = for_setpoints(replace(BELT, delays=(1100,)).record(), BELT)
    assert result.verdict != "ok" and result.model_fit < 30
    assert {"model_misfit", "unexplained_output"} & set(codes(result))


@pytest.mark.slow
def test_a_long_dead_time_shows_in_one_step_on_a_drifting_sensor():
    rig = replace(OVEN, delays=(110,), noise=0.01)
    data = rig.record(wanted=np.repeat([40.0, 60], [30, 470])[:, None])
    result = for_setpoints(Dataset(data.u, y=data.y[:, 0] + np.arange(500) / 2000, dt=0.5))
    assert abs(result.operating_points[0].dead_time / result.controller.dt - 110) < 4
    assert holds(rig, result, 1500)
    assert result.verdict == "doubtful" and "rate_limit" not in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("wild", [0.0, -127.0, 999.0])
def test_a_few_wild_rows_change_nothing(wild):
    data, clean = OVEN.record(), setpoint_design("oven")
    y = data.y.copy()
    y[[0, 400, 401, 402, 1100]] = wild
    result = for_setpoints(Dataset(data.u, y=y, dt=data.dt))
    assert result.verdict == "ok" and "glitches" in codes(result)
    ours, theirs = (np.abs(OVEN.step_then_load(one.controller)[0]).sum() for one in (result, clean))
    assert ours == pytest.approx(theirs, rel=0.05)


@pytest.mark.sweep(every=2)
@pytest.mark.slow
@pytest.mark.parametrize("side", [1, -1])
def test_an_input_is_kept_on_one_side_of_the_peak_of_its_effect(side):
    peak = 50 + 22 * side
    rig = replace(
        CALM,
        effect=lambda u: 62 - (u - peak) ** 2 / 50,
        u0=(peak - side * 1100**0.5,),
        target=(62,),
        load=-4,
        hold=70,
    )
    result = for_setpoints(rig.record())
    note = codes(result)["gain_changes_sign"]
    assert ("below" if side > 0 else "above") in note.cause and result.verdict != "unsafe"
    assert 0 < side * (peak - result.controller._law.limits[(side + 1) // 2, 0]) < 12
    assert holds(rig, result)


@pytest.mark.parametrize("decimals", [12, 2])
def test_a_log_under_feedback_at_one_set_point_is_unsafe(decimals):
    total, rng = [40.0], np.random.default_rng(0)

    def pi(k, y):
        total[0] += 0.03 * (52 - y[0])
        return total[0] + 1.5 * (52 - y[0])

    load = np.cumsum(rng.normal(0, 0.2, 2000))
    _, y, u = CALM.run(pi, 2000, load.__getitem__)
    result = for_setpoints(Dataset(u.round(decimals), y=y.round(decimals), dt=0.5))
    assert result.verdict == "unsafe"


def test_a_smooth_input_leaves_half_a_sample_of_delay_open():
    def error(u):
        models = design(
            Dataset(*linear_record([0.3], [1, 0.3], u=u, noise=1e-3), dt=1), task="setpoint"
        )
        return models._loops.plants.models.relative_error(np.array([0.5])).item()

    white = np.random.default_rng(0).normal(size=1500)
    assert error(white) < 0.02 and error(signal.lfilter(*signal.butter(6, 0.25), white)) > 0.24


@pytest.mark.sweep(every=2)
@pytest.mark.slow
@pytest.mark.parametrize("task", ["track", "setpoint"])
@pytest.mark.parametrize("pole", [0.9, 0.995])
def test_an_input_without_effect_is_unsafe(task, pole):
    data = OVEN.record()
    y = signal.lfilter([1], [1, -pole], np.random.default_rng(3).normal(size=len(data)))
    assert design(Dataset(data.u, y=y, dt=1), task=task).verdict == "unsafe"


def weakening(factor, hold):
    """The record of an oven whose gain changes for the last quarter."""
    data = replace(OVEN, hold=hold).record()
    u = 50 + np.where(np.arange(1500) >= 1125, factor, 1)[:, None] * (data.u - 50)
    return Dataset(data.u, y=OVEN.record(wanted=u).y, dt=0.5)


def test_a_misfit_is_placed_in_the_record_and_widens_the_model_set():
    result = for_setpoints(weakening(0.5, 25))
    assert "quarter 4" in codes(result)["held_out_fit"].evidence and result.verdict == "doubtful"
    assert result._loops.nominal_ms < 1.8 < result.margins.ms


@pytest.mark.slow
def test_a_gain_that_halves_in_the_record_draws_doubt_but_leaves_a_loop_that_holds():
    result = for_setpoints(weakening(0.5, 120))
    assert result.verdict == "doubtful" and holds(OVEN, result)


@pytest.mark.slow
def test_a_plant_that_a_wild_model_fits_well_gets_a_sound_loop(monkeypatch):
    verdict, peak = judged_and_true(800860, monkeypatch)
    assert verdict != "unsafe" and peak < 2.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [800336, 800772, 800992])
def test_an_unstable_pole_beside_a_zero_does_not_pass_for_a_disturbance(seed, monkeypatch):
    verdict, peak = judged_and_true(seed, monkeypatch)
    assert verdict != "ok" or peak < 4


def judged_and_true(seed, monkeypatch):
    """The verdict of a design for that random plant, and Ms of its true loop."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    import random_plants
    import true_loop

    plant = random_plants.draw(seed)
    data, points = random_plants.record(plant)
    result = design(data, task=plant.task)
    return result.verdict, true_loop.sensitivity_peak(plant, result.controller, points)


def test_a_riccati_equation_without_a_solution_gives_none():
    a, effort = np.array([[[2.0]], [[2.0]]]), np.array([[[0.0]], [[1.0]]])
    with np.errstate(all="ignore"):
        p = riccati(a, effort, np.ones((2, 1, 1))).ravel()
    assert np.isnan(p[0]) and p[1] == pytest.approx(2 + 5**0.5)


def test_an_observer_that_cannot_be_designed_is_told_of():
    with mock.patch.object(laws, "with_observer", side_effect=LpvdfkError("It broke.")):
        result = design(OVEN.record())
    assert codes(result)["observer_failed"].evidence == "It broke." and result.verdict != "ok"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "signals", "sound"),
    [
        ("silverbox.mat", {"u": "V1", "y": "V2", "dt": 1 / 610.35}, True),
        ("dspace_open_loop.mat", {"u": "In1", "y": "In2"}, None),
        ("servo.csv", {"u": "3", "y": "2", "dt": 0.08}, False),
    ],
)
def test_public_records_in_open_loop(measured_data, file, signals, sound):
    with warnings.catch_warnings(action="ignore"):
        result = design(lpvdfk.read_dataset(measured_data / file, **signals), task="setpoint")
    assert "closed_loop_record" not in codes(result) and sound in (None, result.verdict == "ok")


@pytest.mark.slow
def test_a_printers_log_gives_a_sound_loop_although_a_wild_model_fits_it_best(measured_data):
    u, y = np.loadtxt(measured_data / "hotend_restarts.csv", delimiter=",", skiprows=1).T
    result = design(Dataset(u, y=y, dt=1), task="setpoint", limits=(0, 1))
    assert result.verdict != "unsafe" and result.model_fit > 85 and result.margins.ms < 2.2


@pytest.mark.parametrize(("pole", "noise"), [(0.92, 0.04), (0.8, 0.03)])
def test_a_peak_that_noise_turns_into_a_plateau_is_kept_clear_of_too(pole, noise):
    rng = np.random.default_rng(2)
    u = np.repeat(rng.uniform(-1.7, 1.7, 87), 23)
    y = signal.lfilter([0, 1 - pole], [1, -pole], u - u**2 / 2.4)
    with mock.patch.object(Peak, "could_show_in", lambda u: False):
        result = design(Dataset(u, y=y + rng.normal(0, noise, len(u)), dt=1), task="setpoint")
    assert "gain_changes_sign" in codes(result)
    assert 0.7 < result.controller._law.limits[1, 0] < 1.2
    assert result._loops.plants.curve_slopes.min() > 0.01  # no loop is tuned or judged out there


def test_noise_on_the_logged_input_is_not_taken_for_stiction():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1.7, 1.7, 100), 20)
    y = signal.lfilter([0, 0, 0.1], [1, -0.9], u)
    result = design(Dataset(u + rng.normal(0, 0.04, 2000), y=y, dt=1), task="setpoint")
    assert not {"stiction", "backlash"} & set(codes(result))


def test_a_load_before_the_inputs_curve_does_not_explain_the_record_away():
    found = setpoint_design("valve")._plant.validation
    assert found.under_loads[1].std() > 0.3 and found.explained > 97


def test_feedback_that_hides_an_unstable_pole_behind_a_dead_time_is_found_in_a_noisy_state():
    rng, x, u = np.random.default_rng(0), [0.0], [0.0] * 4
    for level in np.repeat(rng.uniform(-1, 1, 667), 3):
        ahead = 1.25**4 * x[-1] + 0.3 * np.polyval(u[-4:], 1.25)
        u.append(level - 1.8 * ahead)
        x.append(1.25 * x[-1] + 0.3 * u[-5])
    result = design(Dataset(u[4:], rng.normal(x[:-1], 0.2 * np.std(x)), dt=1))
    found = np.abs(result._loops.plants.poles).max() > 1
    assert found or ("closed_loop_record" in codes(result) and result.verdict != "ok")


@pytest.mark.slow
def test_a_short_record_of_three_lags_gets_a_sound_loop():
    rng, a = np.random.default_rng(0), np.poly([0.79, 0.907 + 0.084j, 0.907 - 0.084j]).real
    u, b = np.repeat(rng.uniform(-1.7, 1.7, 13), 12)[:150], np.array([0, 1, 4, 1]) * a.sum() / 6
    y = signal.lfilter(b, a, u * (1 + 0.2 * np.sin(np.arange(150) / 50)))
    data = Dataset(u, y=rng.normal(y, 0.05 * y.std()), dt=1)
    result, z = design(data, task="setpoint"), np.exp(1j * np.geomspace(1e-3, 3, 300))
    loop = -result.controller.linearize([0.0])[0, 1](z) * np.polyval(b, z) / np.polyval(a, z)
    assert result.verdict == "ok" and np.abs(1 / (1 + loop)).max() < 2.5


def test_regulation_is_found_where_the_input_is_too_smooth_to_surprise_its_own_past():
    rng, a = np.random.default_rng(0), np.poly([0.96 + 0.15j, 0.96 - 0.15j, 0.88, 0.88]).real
    load = np.cumsum(rng.normal(0, 0.015, 2000))
    b, pi, once = np.array([0, a.sum()]), np.array([0.102, -0.1]), [1, -1]
    closed = np.polynomial.polynomial.polyadd(np.convolve(a, once), np.convolve(b, pi))
    y = signal.lfilter(np.convolve(b, once), closed, load) + rng.normal(0, 1e-4, 2000)
    plant = identified(Dataset(-signal.lfilter(pi, once, y), y=y, dt=1))
    assert [w.severity for w in regulation(plant)] == ["unsafe"]


@pytest.mark.slow
def test_a_plant_for_which_no_gentler_lqr_is_found_still_gets_its_verdict(monkeypatch):
    verdict, peak = judged_and_true(920640, monkeypatch)
    assert verdict != "ok" or peak < 4


@pytest.mark.parametrize("seed", [920456, 920466, 920050])
def test_a_set_point_that_is_ignored_leaves_no_pole_at_one(seed, monkeypatch):
    verdict, peak = judged_and_true(seed, monkeypatch)
    assert verdict == "ok" and peak < 2.5
