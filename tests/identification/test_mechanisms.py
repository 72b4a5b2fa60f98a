"""Records and models that are easily got wrong, each against its true plant."""

import control
import numpy as np
import pytest
from ordinary_rigs import setpoint_design
from plants import identified, linear_record, steps
from scipy import linalg, signal

from lpvdfk import Dataset, Tuning, design
from lpvdfk.model.simulation import Simulator


def best_fit(data):
    return identified(data).ensemble.outputs[0].fit


def test_instrumental_variables_keep_noise_from_shrinking_the_gain():
    data, exact = Dataset(*linear_record([0.1], [1, 0.1], noise=0.15, hold=20), dt=1), 10.508
    gain = design(data, tuning=Tuning(window=3)).controller.gains([0.0]).K1.item()
    assert abs(gain / exact - 1) < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_stretches_must_agree_before_one_coincidence_becomes_a_term(seed):
    rng, k = np.random.default_rng(seed), np.arange(2000)
    u, once = steps(rng, 2000, 40)[:, 0], np.exp(-(((k - 1050) / 15) ** 2))
    y = signal.lfilter([0, 0.1], [1, -0.9], u + 0.15 * once**2) + rng.normal(0, 0.01, 2000)
    data = Dataset(u, y=y, p=0.1 * np.sin(k / 60) + once, dt=1)
    assert best_fit(data).equation.is_linear


@pytest.fixture(scope="module")
def paced():
    """Two lags of gain 1, whose pace changes fivefold and as fast as they move."""
    rng, x, y = np.random.default_rng(0), np.zeros(3), []
    u, p = steps(rng, 2000, 15)[:, 0], np.sin(np.arange(2000) / 30)
    for drive, pace in zip(u, 0.06 * 2.3**p, strict=True):
        y.append(x[0])
        x = linalg.expm(pace * np.array([[0, 1, 0], [-1, -1.4, 1], [0, 0, 0]])) @ [*x[:2], drive]
    return Dataset(u, y=rng.normal(y, 0.003 * np.std(y)), p=p, dt=1)


@pytest.mark.slow
def test_motion_terms_keep_the_frozen_plant_true_where_p_moves_fast(paced):
    def largest_error():
        plants = identified(paced).frozen
        data, angles = plants.models.best.normalised, np.array([0.01, 0.03, 0.1])
        s = 1j * angles / (0.06 * 2.3**plants.external)
        true = np.exp(-0.5j * angles) / (s**2 + 1.4 * s + 1)
        found = plants.transfer(angles)[0, :, :, 0, 0] * data.y_scale / data.u_scale
        return np.abs(found / true - 1).max()

    assert largest_error() < 0.05


@pytest.mark.slow
def test_the_model_is_simulated_with_its_motion_terms_in_python_control_too(paced):
    result = design(paced, task="setpoint")
    assert result.verdict == "ok" and result.model_fit > 99
    given = np.hstack([paced.u, paced.p]).T
    y = control.input_output_response(result.plant_model(), np.arange(2000.0), given).outputs
    assert np.std((y.ravel() - paced.y.ravel())[300:]) < 0.01 * paced.y.std()


@pytest.mark.slow
def test_a_drifting_load_does_not_become_a_pole_and_a_zero_at_one():
    rng = np.random.default_rng(2)
    u, p = steps(rng, 2000, 11)[:, 0], np.sin(np.arange(2000) / 50)
    force = (1 + 0.2 * p) * u + np.cumsum(rng.normal(0, 0.03, 2000))
    y = signal.lfilter([0, 0.087], [1, -0.913], force)
    data = Dataset(u + rng.normal(0, 0.02, 2000), y=y, p=p, dt=1)
    assert best_fit(data).poles == pytest.approx([0.913], abs=0.003)


def test_beyond_the_record_a_nonlinear_model_goes_on_straight():
    model = setpoint_design("funnel")._loops.plants.models.best
    w = model.known_range[1] + np.array([[-0.5], [0.0], [2.0], [6.0]])

    def slopes():
        plant = Simulator(model, *model.at_rest(model.reading(w), 0 * w), np.zeros((4, 0)))
        plant.step(0 * w, np.zeros((4, 0)))
        return np.diff(plant.linear[:, 0] - w[:, 0]) / np.diff(w[:, 0])

    assert slopes() == pytest.approx(slopes()[0], rel=1e-6)


@pytest.mark.slow
def test_a_step_beyond_a_timid_record_does_not_leave_the_loop_swinging():
    poles = np.exp([-0.03 + 0.07j, -0.03 - 0.07j, -0.012 + 0.06j, -0.012 - 0.06j])
    a, rng = np.poly(poles).real, np.random.default_rng(0)
    b = np.array([0, 0, 0, 0, 1, 11, 11, 1]) / 24 * a.sum()
    u = 0.15 * steps(rng, 1500, 90)[:, 0]
    data = Dataset(u, y=signal.lfilter(b, a, u) + rng.normal(0, 0.001, 1500), dt=1)

    def swing():
        run = design(data, task="setpoint", limits=(-6, 6)).controller.start(0)
        state, y = np.zeros(len(b) - 1), [np.zeros(1)]
        for k in range(700):
            drive = run.step(2.5 * np.ptp(data.y) * (k > 0), y[-1])
            newest, state = signal.lfilter(b, a, drive, zi=state)
            y.append(newest)
        return np.ptp(y[-150:]) / np.ptp(data.y)

    assert swing() < 0.02


def test_the_bound_on_the_unexcited_band_covers_a_mode_that_the_noise_hides():
    b, a = np.convolve([0, 0.05], [1, 0, 0.67]) / 1.67 * 1.81, np.convolve([1, -0.95], [1, 0, 0.81])
    rng, u, angle = np.random.default_rng(0), np.repeat([0.0, 1, -1, 0.5, -0.5, 1], 100), np.pi / 2
    data = Dataset(u, y=signal.lfilter(b, a, u) + rng.normal(0, 0.03, 600), dt=1)
    true = signal.freqz(b, a, [angle])[1][0] * data.u.std() / data.y.std()

    def covered():
        plants = identified(data).frozen
        members = plants.transfer(np.array([angle]))[:, 0].ravel()
        return (np.abs(true / members - 1) < plants.models.relative_error(np.array([angle]))).any()

    assert covered()
