"""The benchmark plants against physics, and `design` in closed loop on them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lpvdfk
from lpvdfk.benchmarks import Disc, Duffing, Manipulator

pytestmark = pytest.mark.slow


def test_the_duffing_record_is_the_sampled_equation_with_five_per_cent_noise():
    exact, noisy = Duffing(noise=0).record(), Duffing().record()

    def rate(t, x, u):
        return [x[1], x[0] - x[0] ** 3 - 0.2 * x[1] + u]

    for k in (0, 500, 1998):
        after = solve_ivp(rate, (0, 0.1), exact.x[k], args=(0.4 * np.sin(0.1 * k),), rtol=1e-10)
        np.testing.assert_allclose(exact.x[k + 1], after.y[:, -1], atol=1e-6)
    assert (noisy.x - exact.x).std(axis=0) / exact.x.std(axis=0) == pytest.approx(0.05, rel=0.06)
    assert np.array_equal(Duffing(outputs_only=True).record().y, noisy.x[:, :1])


def test_the_validation_input_is_a_sine_in_noise_of_any_length():
    record = Duffing().record(3, 3000, validation=True)
    noise = record.u[:, 0] - 0.3 * np.sin(0.05 * np.arange(3000))
    assert noise.std() == pytest.approx(0.3, rel=0.05)


def test_the_arm_s_energy_changes_by_the_work_of_torque_and_friction():
    def energy(x):
        """Of point masses of 2.5 and 2 kg on links of 0.8 and 0.7 m."""
        links = np.array([0.8, 0.7]) * np.exp(1j * x[:2])
        speeds, depths = np.abs(np.cumsum(links * x[2:])), np.cumsum(links.real)
        return np.array([2.5, 2.0]) @ (speeds**2 / 2 - 9.81 * depths)

    rng = np.random.default_rng(0)
    for x, u in zip(rng.uniform(-3, 3, (20, 4)), rng.uniform(-50, 50, (20, 2)), strict=True):
        step = 1e-6 * np.array(Manipulator().plant.dynamics(x, u))
        power = (energy(x + step) - energy(x - step)) / 2e-6
        assert power == pytest.approx((u - 15 * x[2:]) @ x[2:], rel=1e-5)


@pytest.mark.parametrize("benchmark", [Duffing(), Manipulator()])
def test_a_reference_s_second_half_is_the_rate_of_its_first(benchmark):
    position, rate = np.hsplit(benchmark.reference(2), 2)
    mean_rate = (rate[1:] + rate[:-1]) / 2
    np.testing.assert_allclose(
        np.diff(position, axis=0) / benchmark.dt, mean_rate, atol=0.02 * rate.max()
    )
    assert not np.array_equal(benchmark.reference(2), benchmark.reference(3))


def closed_loops(benchmark, seeds, **options):
    results = [lpvdfk.design(benchmark.record(seed), **options) for seed in range(seeds)]
    loops = [benchmark.track(result.controller, seed) for seed, result in enumerate(results)]
    if getattr(benchmark, "outputs_only", False):  # one sine, and no whole state to vouch for more
        doubts = [w for result in results for w in result.warnings if w.severity != "ok"]
        assert [(w.code, w.severity) for w in doubts] == [("low_margin", "doubtful")] * seeds
        assert all("which the input left out" in w.evidence for w in doubts)
    else:
        assert [result.verdict for result in results] == ["ok"] * seeds
    return [result.controller for result in results], loops


@pytest.mark.slow
@pytest.mark.parametrize(
    ("duffing", "schedule", "ceilings", "paper_terms"),
    [
        (Duffing(), None, [0.02, 0.05], 27),
        (Duffing(), "x1^2", [0.02, 0.05], 26),
        (Duffing(outputs_only=True), None, [0.028], 27),
    ],
)
def test_design_tracks_on_the_duffing_oscillator(duffing, schedule, ceilings, paper_terms):
    controllers, loops = closed_loops(duffing, 4, schedule=schedule)
    np.testing.assert_array_less(np.mean([loop.rms_error for loop in loops], axis=0), ceilings)
    assert np.mean([loop.input_rms for loop in loops]) <= 3.2
    assert max(controller.n_terms for controller in controllers) <= 12
    assert max(controller.n_gain_coefficients for controller in controllers) < paper_terms


@pytest.mark.slow
def test_design_tracks_on_the_manipulator():
    controllers, loops = closed_loops(Manipulator(), 2)
    errors = np.mean([loop.rms_error[:2] for loop in loops], axis=0)
    np.testing.assert_array_less(errors, [0.03, 0.05])
    assert max(controller.n_terms for controller in controllers) <= 80


@pytest.mark.slow
def test_design_from_the_measured_disc_holds_its_model(measured_data):
    record = lpvdfk.read_dataset(measured_data / "unbalanced_disc.mat", u="u", y="th", time="t")
    result = lpvdfk.design(record, lags=2)
    loop = Disc().track(result.controller)
    assert result.verdict == "ok" and len(result.controller._law.terms) <= 12
    assert loop.rms_error[0] <= 0.015
    assert np.abs(loop.u).max() <= 3
