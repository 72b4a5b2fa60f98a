"""Noise in the log of a smooth input is no excitation."""

import numpy as np
import pytest
from plants import linear_record, noisy, steps
from scipy import signal

from lpvdfk import Dataset, design
from lpvdfk.data.record import join
from lpvdfk.identification.input_noise import smoothers
from lpvdfk.identification.refinement import refine
from lpvdfk.identification.result import Identification

LAG = [0.1], [1, 0.1]
STEPS = steps(np.random.default_rng(5), 2000, 8)[:, 0]
SMOOTH = signal.lfilter(*signal.butter(2, 0.012), STEPS)


def logged(u, noise):
    y = linear_record(*LAG, u=u, noise=0.002)[1]
    return Dataset(noisy(np.random.default_rng(1), u, noise), y=y, dt=0.5)


@pytest.mark.parametrize(
    ("u", "noise", "smoothed"),
    [
        (SMOOTH, 0.05, True),
        (SMOOTH, 0.0, False),
        (SMOOTH, 0.3, False),
        (STEPS, 0.05, False),
        (steps(np.random.default_rng(0), 2000, 100)[:, 0], 0.0, False),
    ],
)
def test_only_faint_noise_on_a_smooth_input_is_taken_off(u, noise, smoothed):
    assert bool(smoothers(join([logged(u, noise)], None, None))) == smoothed


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-4, 0), (30, 5000)])
def test_the_smoothed_input_is_nearer_to_the_true_one_in_any_units(scale, offset):
    data = logged(SMOOTH, 0.05)
    record = join([Dataset(scale * data.u + offset, y=data.y, dt=1)], None, None)
    estimate = (smoothers(record)[0](record.u[:, 0]) - offset) / scale
    assert np.std(estimate - SMOOTH) < 0.5 * np.std(data.u[:, 0] - SMOOTH)
    assert estimate.mean() == pytest.approx(data.u.mean())


def test_the_model_set_then_holds_the_plant_at_high_frequencies(monkeypatch):
    record, angles = join([logged(SMOOTH, 0.05)], None, None), np.array([0.2, 0.5])
    true = (1 - np.exp(-0.1)) / (np.exp(1j * angles) - np.exp(-0.1))

    def share_of_the_bound():
        models = refine(Identification.of(record), full_state=False, noise_given=False).models
        data = models.best.normalised
        response = models.best.response(angles).ravel() * data.y_scale / data.u_scale
        return (np.abs(true / response - 1) / models.relative_error(angles).ravel()).max()

    assert share_of_the_bound() < 1
    monkeypatch.setattr("lpvdfk.identification.result.smoothers", lambda _: {})
    assert share_of_the_bound() > 2


@pytest.mark.slow
def test_the_design_says_that_it_smoothed_and_is_still_ok():
    result = design(logged(SMOOTH, 0.05), task="setpoint")
    assert result.verdict == "ok" and "noisy_input" in [w.code for w in result.warnings]


def test_noise_that_feedback_passed_on_to_the_input_did_reach_the_plant(monkeypatch):
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for r in SMOOTH:
        y = x + rng.normal(0, 0.005)
        rows.append((2 * (r - y), y))
        x = 0.9 * x + 0.1 * rows[-1][0]
    u, y = np.transpose(rows)
    record = join([Dataset(u, y=y, dt=1)], None, None)
    assert not smoothers(record)
    monkeypatch.setattr("lpvdfk.identification.input_noise._PASSED_ON", 0.0)
    assert smoothers(record)


@pytest.mark.slow
def test_a_static_law_must_also_hold_the_wider_searchs_model(monkeypatch):
    rng, a = np.random.default_rng(0), np.poly([0.86 + 0.16j, 0.86 - 0.16j, 0.84, 0.82]).real
    u = signal.lfilter(*signal.butter(2, 0.027), steps(rng, 2000, 11)[:, 0])
    force = np.append(np.zeros(3), u[:-3]) + rng.normal(0, 0.08, 2000)
    y = signal.lfilter([0, a.sum()], a, force)
    x = np.column_stack([np.diff(y, k, prepend=[0] * k) for k in range(4)])
    x = x / x.std(axis=0) * [1, 0.4, 0.2, 0.1] @ (np.eye(4) + rng.normal(0, 0.5, (4, 4)))
    data = Dataset(noisy(rng, u, 0.05), noisy(rng, x, 0.05), dt=1)
    assert design(data).settings["memory"] == "observer"
    monkeypatch.setattr("lpvdfk.synthesis.recipe._is_fragile_on", lambda *_: False)
    result = design(data)
    assert result.settings["memory"] != "observer" and result.verdict == "ok"
