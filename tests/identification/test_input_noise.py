"""Noise in the log of a smooth input is no excitation."""

import numpy as np
import pytest
from plants import identified, linear_record, noisy, steps
from scipy import signal

from lpvdfk import Dataset, design
from lpvdfk.data.record import join
from lpvdfk.identification.input_noise import without_input_noise
from lpvdfk.model.linear import poles_of

LAG = [0.1], [1, 0.1]
STEPS = steps(np.random.default_rng(5), 2000, 8)[:, 0]
SMOOTH = signal.lfilter(*signal.butter(2, 0.012), STEPS)
RARE_STEPS = steps(np.random.default_rng(0), 2000, 400)[:, 0]


def logged(u, noise):
    y = linear_record(*LAG, u=u, noise=0.002)[1]
    return Dataset(noisy(np.random.default_rng(1), u, noise), y=y, dt=0.5)


def found_in(*experiments):
    return [one.smoothed for one in without_input_noise(join(experiments, None, None))[1]]


@pytest.mark.parametrize(
    ("u", "noise", "smoothed"),
    [
        (SMOOTH, 0.05, [True]),
        (SMOOTH, 0.0, []),
        (SMOOTH, 0.3, []),
        (STEPS, 0.05, []),
        (RARE_STEPS, 0.0, []),
        (RARE_STEPS, 0.1, [False]),
    ],
)
def test_only_faint_noise_on_a_smooth_input_is_taken_off(u, noise, smoothed):
    assert found_in(logged(u, noise)) == smoothed


def test_a_rail_is_found_in_an_input_that_was_smoothed():
    u = noisy(np.random.default_rng(1), SMOOTH, 0.02)
    data = logged(u.clip(max=np.quantile(u, 0.85)), 0.0)
    assert found_in(data) == [True]
    assert "saturated_input" in [warning.code for warning in design(data).warnings]


def test_steps_in_another_experiment_are_not_smoothed_away():
    assert True not in found_in(logged(SMOOTH, 0.05), logged(0.5 * RARE_STEPS[300:600], 0.0))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-4, 0), (30, 5000)])
def test_the_smoothed_input_is_nearer_to_the_true_one_in_any_units(scale, offset):
    data = logged(SMOOTH, 0.05)
    record = join([Dataset(scale * data.u + offset, y=data.y, dt=1)], None, None)
    estimate = (without_input_noise(record)[0].u[:, 0] - offset) / scale
    assert np.std(estimate - SMOOTH) < 0.5 * np.std(data.u[:, 0] - SMOOTH)
    assert estimate.mean() == pytest.approx(data.u.mean())


def test_the_model_set_then_holds_the_plant_at_high_frequencies():
    models, angles = identified(logged(SMOOTH, 0.05)).models, np.array([0.2, 0.5])
    true, data = (1 - np.exp(-0.1)) / (np.exp(1j * angles) - np.exp(-0.1)), models.best.normalised
    response = models.best.response(angles).ravel() * data.y_scale / data.u_scale
    assert (np.abs(true / response - 1) < models.relative_error(angles).ravel()).all()


@pytest.mark.slow
def test_only_an_observer_is_ok_on_a_smoothed_input():
    def severity(**options):
        result = design(logged(SMOOTH, 0.05), **options)
        return result.verdict, *(w.severity for w in result.warnings if w.code == "noisy_input")

    assert severity() == ("ok", "ok") and severity(integral=False) == ("doubtful", "doubtful")


def regulated(pole, gain, load, sensor):
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for r, d in zip(SMOOTH, signal.lfilter([load], [1, -0.9], rng.normal(size=2000)), strict=True):
        y = x + rng.normal(0, sensor)
        rows.append((gain * (r - y), y))
        x = pole * x + 0.1 * (rows[-1][0] + d)
    return np.transpose(rows)


def test_noise_that_feedback_passed_on_to_the_input_did_reach_the_plant():
    u, y = regulated(0.9, 2, load=0, sensor=0.005)
    assert not found_in(Dataset(u, y=y, dt=1))


def test_smoothing_does_not_hide_an_unstable_pole_that_feedback_held():
    u, y = regulated(1.02, 0.6, load=0.1, sensor=0)
    plant = identified(Dataset(noisy(np.random.default_rng(1), u, 0.05), y=y, dt=1))
    assert np.abs(poles_of(plant.model.linearised[0])).max() > 1
