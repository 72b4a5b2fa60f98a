"""The baselines are real rivals: on the paper's plants, and on others."""

import pickle

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator, Plant, gain_scheduled, lti, simulate
from lpvdfk.benchmarks.local_models import NodeGrid

pytestmark = pytest.mark.slow

TIME = 0.1 * np.arange(600)
WAVE = np.sin(0.6 * TIME) * (1 - np.exp(-TIME))
SPRING = control.c2d(control.tf(4, [1, 1, 4]), 0.1)


def steps(rng, count=250):
    return np.repeat(rng.uniform(-1, 1, count), 6)


def spring_record(unit=1.0, offset=0.0):
    rng = np.random.default_rng(0)
    u = steps(rng)
    y = control.forced_response(SPRING, U=u).outputs + rng.normal(0, 0.003, len(u))
    return lpvdfk.Dataset(u / unit, y=unit * (y + offset), dt=0.1)


@pytest.fixture(scope="module")
def spring_controller():
    return lti(spring_record())


def test_lti_tracks_a_linear_plant_from_its_output(spring_controller):
    loop = simulate(SPRING, spring_controller, WAVE, noise=0.003)
    assert loop.rms_error[0] < 0.02 * WAVE.std()


def test_units_and_operating_point_change_nothing(spring_controller):
    usual, moved = spring_controller.start(), lti(spring_record(1e4, 7.0)).start()
    for r, y in zip(WAVE[1:50], 0.9 * WAVE, strict=False):
        expected = usual.step([r], [y])
        assert 1e4 * moved.step([1e4 * (r + 7)], [1e4 * (y + 7)]) == pytest.approx(expected, 1e-3)


def test_runs_have_their_own_memory_which_a_bad_sample_leaves_intact(spring_controller):
    first, second = spring_controller.start(), pickle.loads(pickle.dumps(spring_controller)).start()
    for y in WAVE[:20]:
        with pytest.raises(lpvdfk.LpvdfkError, match="not finite"):
            first.step([0.5], [np.nan])
        assert first.step([0.5], [y]) == second.step([0.5], [y])


def test_limits_hold_and_nothing_winds_up():
    reference = np.where(TIME < 30, 2.0, 0.3)  # the first half is out of reach
    loop = simulate(SPRING, lti(spring_record(), limits=1.0), reference)
    assert np.abs(loop.u).max() == 1.0
    assert np.abs(loop.y[400:] - 0.3).max() < 0.01


def test_scheduling_on_a_measured_signal_beats_one_linear_model():
    def update(x, u, p):
        return (0.8 - 0.1 * p) * x + (1 + 0.7 * p) * u

    rng = np.random.default_rng(0)
    u, p, x = steps(rng), np.sin(np.arange(1500) / 37), np.zeros(1500)
    for k in range(1499):
        x[k + 1] = update(x[k], u[k], p[k])
    record = lpvdfk.Dataset(u, x + rng.normal(0, 0.01, 1500), p=p, dt=0.1)
    plant, reference = Plant(update, [0.0], discrete=True), 3 * np.sin(2 * TIME)
    scheduled, fixed = (
        simulate(plant, method(record), reference, p=np.cos(TIME / 3), noise=0.01).rms_error[0]
        for method in (gain_scheduled, lti)
    )
    assert scheduled < min(0.02 * reference.std(), fixed / 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("benchmark", "paper"),
    [
        (Duffing(), [0.0562, 0.0859]),
        (Duffing(outputs_only=True), [0.0534]),
        (Manipulator(), [0.167, 0.152]),
    ],
)
def test_gain_scheduling_beats_the_paper_s_figures(benchmark, paper):
    loop = benchmark.track(gain_scheduled(benchmark.record()))
    np.testing.assert_array_less(loop.rms_error[: len(paper)], paper)


def test_a_nonlinear_record_does_not_mislead_the_feedforward_of_lti():
    reference = Duffing().reference()
    needed = np.diff(reference[:, 1]).std() / 0.1  # the force that the acceleration takes
    assert Duffing().track(lti(Duffing().record())).input_rms[0] < 1.2 * needed


def test_an_unstable_plant_is_held_unless_the_limits_forbid_it():
    rng = np.random.default_rng(0)
    u, x = steps(rng), np.zeros(1501)
    for k in range(1500):
        u[k] -= 0.5 * x[k]  # it was recorded in closed loop
        x[k + 1] = 1.2 * x[k] + u[k]
    record = lpvdfk.Dataset(u, x[:-1] + rng.normal(0, 0.01, 1500), dt=0.1)
    loop = simulate(control.ss(1.2, 1, 1, 0, 0.1), lti(record), WAVE, noise=0.01)
    assert loop.rms_error[0] < 0.03 * WAVE.std()
    with pytest.raises(lpvdfk.LpvdfkError, match="No LQR"):
        lti(record, limits=0.01)


@given(st.lists(st.sampled_from([3, 5, 9]), min_size=1, max_size=3), st.integers(0, 99))
def test_interpolation_is_scipy_s(counts, seed):
    rng = np.random.default_rng(seed)
    values, z = rng.normal(size=counts), rng.uniform(-1, 1, (10, len(counts)))
    expected = RegularGridInterpolator([np.linspace(-1, 1, n) for n in counts], values)(z)
    np.testing.assert_allclose(
        NodeGrid(tuple(counts)).shares(z) @ values.ravel(), expected, atol=1e-12
    )
