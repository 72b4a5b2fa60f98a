"""The reported margins against python-control on the true plant, and what widens the model set."""

import control
import numpy as np
import pytest
from ordinary_rigs import ORDINARY, OVEN, setpoint_design
from plants import linear_record, noisy, steps
from scipy import signal

from lpvdfk import Dataset, Tuning, algorithm1, design
from lpvdfk._linear import determinant, inverted, largest_gain
from lpvdfk.benchmarks import Duffing
from lpvdfk.controller.linear import slopes_at_rest

Z = control.tf([1, 0], [1], 0.5)
PLANTS = {
    "oven": 0.0032 / (Z - 0.9) / (Z - 0.96) / Z**6,
    "unstable, recorded under feedback": 0.1 / (Z - 1.04) / Z**2,
    "inverse response": 0.1 / (Z - 0.95) - 0.2 / (Z - 0.8),
}
ANGLES = np.geomspace(1e-3, 3.14, 1500)


def true_loop(name, controller):
    """L on the true plant, with the controller linearised by python-control."""
    rig, system = ORDINARY[name], controller.with_limits(None).to_control()
    signals = [rig.x0[0]] * 2
    memory = system.dynamics(0, np.zeros(system.nstates), signals)
    linear = control.linearize(system, memory, signals)
    z = np.exp(1j * ANGLES)
    return control.frd(-linear[0, 1](z) * PLANTS[name](z), ANGLES / 0.5, smooth=True)


@pytest.mark.parametrize("name", PLANTS)
def test_margins_are_those_of_the_true_loop(name):
    result = setpoint_design(name)
    gains, phases, distances, _, crossovers, _ = control.stability_margins(
        true_loop(name, result.controller), returnall=True
    )
    margins = result.margins
    assert margins.ms == pytest.approx(1 / distances.min(), rel=0.1)
    assert margins.gain[1] == pytest.approx(gains[gains > 1].min(), rel=0.1)
    assert margins.gain[0] == pytest.approx(gains[gains < 1].max(initial=0), rel=0.1)
    assert margins.delay == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=0.15)


def test_the_margins_of_a_static_law_are_exact_for_a_known_plant():
    # The inverse makes the plant an integrator, but its cancelling gain is feedback too.
    u = np.random.default_rng(0).normal(size=1500)
    data = Dataset(u, signal.lfilter([0, 0.5], [1, -0.8], u), dt=0.1)
    margins = design(data, tuning=Tuning(alpha=0.7)).margins
    assert margins.ms == pytest.approx(1.8 / 1.3, rel=0.01)
    assert margins.gain == pytest.approx((0, 1.8 / 0.5), rel=0.01)


def test_a_thinner_record_gives_a_gentler_loop_and_no_refusal():
    def true_peak(samples, noise):
        wanted = np.resize(np.repeat([40.0, 70, 30, 60], 50), samples)[:, None]
        data = OVEN.record(wanted=wanted)
        y = data.y + noise * np.random.default_rng(0).standard_normal(data.y.shape)
        result = design(Dataset(data.u, y=y, dt=0.5), task="setpoint", limits=(-400, 400))
        assert result.verdict != "unsafe"
        return OVEN.sensitivity_peak(result.controller)

    rich = true_peak(1500, 0.0)
    assert true_peak(400, 1.5) < rich - 0.2 and true_peak(200, 0.4) < rich - 0.2


def test_a_band_that_was_never_excited_holds_the_loop_back():
    def bandwidth(cutoff):
        u = signal.lfilter(*signal.butter(6, cutoff), np.random.default_rng(0).normal(size=2000))
        u, y = linear_record([0.1], [1, 0.1], u=u, noise=0.02)
        result = design(Dataset(u, y=y, dt=1), task="setpoint", tightness=1)
        return 1 / result.margins.delay

    assert bandwidth(0.02) < 0.6 * bandwidth(0.6)


def test_the_set_holds_the_true_plant_under_a_drifting_load():
    plants = setpoint_design("oven under a drifting load")._loops.plants
    data, angles = plants.models.best.normalised, np.geomspace(0.005, 0.3, 12)
    members = plants.responses(angles)[0][:, 0, :, 0, 0] * data.y_scale / data.u_scale
    true = PLANTS["oven"](np.exp(1j * angles))
    assert (np.abs(members[0] - true) < 2 * np.abs(members - members[0]).max(axis=0)).all()
    assert np.abs(members[0] / true - 1).max() < 0.15


@pytest.mark.slow
def test_a_zero_just_outside_the_unit_circle_is_not_cancelled():
    # At 1 kHz, an error that grows by 0.09 % a sample doubles in under a second.
    b, a, _ = signal.cont2discrete(([-200 / 0.9, 200], [1, 30, 200]), 1e-3)
    u = steps(np.random.default_rng(0), 8000, 60)[:, 0]
    data = Dataset(u, y=noisy(np.random.default_rng(1), signal.lfilter(b[0], a, u), 1e-4), dt=1e-3)
    assert design(data, integral=False).verdict != "ok"
    run, state, y = design(data, task="setpoint").controller.start(), np.zeros(2), [0.0]
    for _ in range(12_000):
        output, state = signal.lfilter(b[0, 1:], a, run.step([0.1], [y[-1]]), zi=state)
        y.append(output.item())
    assert y[-1] == pytest.approx(0.1, abs=0.01)


def test_the_printed_figures_are_those_of_the_true_loop():
    result = setpoint_design("oven")
    facts, found = result._facts(), result._responses
    start, step = found.start.item(), (found.target - found.start).item()
    rig = type(OVEN)(
        **vars(OVEN) | {"x0": (start,) * 2, "u0": ((start - 20) / 0.8,), "target": (start + step,)}
    )
    errors = rig.step_then_load(result.controller, noise=0)[0][:300]
    settled = 0.5 * (1 + np.flatnonzero(np.abs(errors) > 0.05).max())
    assert float(facts["Settling time"].split()[0]) == pytest.approx(settled, abs=1.0)
    assert facts["Steady error"].startswith("none") and str(result.margins) in str(result)


def test_the_steady_error_of_a_static_law_is_printed():
    u = steps(np.random.default_rng(0), 1500, 8)[:, 0]
    data = Dataset(u, signal.lfilter([0, 0.1], [1, -0.9], u), dt=1)
    printed = design(data, tuning=Tuning(alpha=0.5))._facts()["Steady error"]
    assert float(printed.split()[1]) == pytest.approx(0.1 / 0.5 * u.std(), rel=0.02)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_formulas_for_small_matrices_are_numpys(size):
    real, imaginary = np.random.default_rng(size).normal(size=(2, 50, size, size))
    m = np.concatenate([real + 1j * imaginary, [np.eye(size)]])
    np.testing.assert_allclose(largest_gain(m), np.linalg.norm(m, 2, axis=(1, 2)), rtol=1e-7)
    np.testing.assert_allclose(inverted(m), np.linalg.inv(m), atol=1e-9)
    np.testing.assert_allclose(determinant(m), np.linalg.det(m))


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.0])
def test_the_quick_bound_on_a_shortfall_is_below_it(alpha):
    u, y = linear_record([0.04], [1, 0.15, 0.04], noise=0.03)
    loops = design(Dataset(u, y=y, dt=1), lags=2, tuning=Tuning(alpha=alpha, pole=0.3))._loops
    assert 0 < loops.least_shortfall(1.01) <= loops.shortfall(1.01)


@pytest.mark.parametrize("position", [1e-12, 1e-9, 1e-7])
def test_slopes_are_right_where_the_schedule_is_flat(position):
    law = algorithm1(Duffing(noise=0.0).record(samples=600), schedule="x1^2").controller._law
    rests = np.array([[0.0, 0.2], [position, 0.2], [1.0, 0.0]])
    slopes = slopes_at_rest(law, rests, np.zeros((3, 1)), np.zeros((3, 0)))[0]
    np.testing.assert_allclose(slopes[1], slopes[0], atol=1e-3)
