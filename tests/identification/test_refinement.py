"""The search for a model, against plants that are known."""

import numpy as np
import pytest
from plants import identified, noisy, steps
from scipy import signal
from scipy.signal import lfilter

import lpvdfk
from lpvdfk import Dataset

ANGLES = np.array([0.005, 0.02, 0.08])


def responses(plants):
    """(members, angles, outputs), in the user's units."""
    data = plants.models.best.normalised
    return plants.responses(ANGLES)[0][:, 0, :, :, 0] * data.y_scale / data.u_scale


def test_a_term_that_rests_on_one_stretch_is_not_confirmed():
    """A knock meets the one visit to the top of the range, and passes for a bend up there."""
    rng = np.random.default_rng(0)
    u = steps(rng, 2000, 30, 1.0)
    u[1000:1060] = 2.5
    knocked = u + 0.09 * (np.abs(np.arange(2000) - 1040) < 20)[:, None]
    y = lfilter([0, 0.1], [1, -0.9], knocked, axis=0) + rng.normal(0, 0.02, u.shape)
    assert identified(Dataset(u, y=y, dt=1)).is_linear


def test_the_noise_of_one_state_does_not_bias_the_others():
    rng = np.random.default_rng(0)
    a, b, *_ = signal.tf2ss([1], np.polymul([1, 0.25, 0.65], [1, 1, 0.52]))
    a, b, *_ = signal.cont2discrete((a, b, np.eye(4), np.zeros((4, 1))), 0.04)
    u = steps(rng, 700, 18)
    x = signal.dlsim((a, b, np.eye(4), np.zeros((4, 1)), 1), u)[1]
    plants = identified(Dataset(u, noisy(rng, x, 0.01), dt=1)).frozen
    true = np.array([np.linalg.solve(np.exp(1j * w) * np.eye(4) - a, b[:, 0]) for w in ANGLES])
    assert (np.abs(responses(plants)[0] - true) < 0.03 * np.abs(true).max(axis=0)).all()


def test_a_high_order_model_rests_where_the_plant_does():
    rng = np.random.default_rng(0)
    b, a, _ = signal.cont2discrete(([2 * 0.05**4], np.poly([-0.05] * 4)), 1.0)
    u = steps(rng, 2000, 150)[:, 0]
    plants = identified(Dataset(u, y=noisy(rng, signal.lfilter(b[0], a, u), 0.01), dt=1)).frozen
    data = plants.models.best.normalised
    y, u = plants.y * data.y_scale + data.y_mean, plants.u * data.u_scale + data.u_mean
    np.testing.assert_allclose(y, 2 * u, atol=0.05)
    assert np.ptp(y) > 0.7 * np.ptp(data.record.measured)


def two_heaters(seed, samples=160):
    """Each barely warms the other's sensor, and the record is short."""
    rng = np.random.default_rng(seed)
    u = np.column_stack([np.repeat(rng.uniform(0, 100, samples), n)[:samples] for n in (12, 17)])
    y = lfilter([0, 0.1], [1, -0.9], (u - u[0]) @ [[0.4, 0.01], [0.0, 0.3]], axis=0)
    return lpvdfk.Dataset(u, y=30 + y + rng.normal(0, 0.03, y.shape), dt=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_short_record_of_two_loops_gets_a_low_order_and_no_false_dead_time(seed):
    result = lpvdfk.design(two_heaters(seed), task="setpoint", limits=(0, 100))
    model = result.plant_model([30.0, 30.0])
    np.testing.assert_allclose(model.dcgain(), [[0.4, 0.0], [0.01, 0.3]], atol=0.03)
    assert (result.controller.lags, result.controller.latency) <= (2, 0)
    assert result.margins.ms < 2.5


def test_a_few_missing_samples_do_not_raise_the_order():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(10, 90, 32), 25).round()
    y = 20 + 0.4 * (u[0] + lfilter([0, 0.07], [1, -0.93], u - u[0])) + rng.normal(0, 0.05, 800)
    parts = (slice(100), slice(101, 333), slice(334, 600), slice(601, None))
    data = [lpvdfk.Dataset(u[part], y=y[part], dt=1) for part in parts]
    result = lpvdfk.design(data, task="setpoint", limits=(0, 100))
    assert (result.verdict, result.controller.lags) == ("ok", 1)


@pytest.mark.filterwarnings("error")
def test_logs_that_each_begin_after_their_step_are_refused_with_a_remedy_that_works():
    def logs(rows_before):
        rng, levels = np.random.default_rng(0), (1.0, 2.0, 3.0)
        inputs = [np.repeat([0.0, level], [rows_before, 60]) for level in levels]
        outputs = [lfilter([0, 0.1], [1, -0.9], u) + rng.normal(0, 0.002, len(u)) for u in inputs]
        return [Dataset(u, y=y, dt=1) for u, y in zip(inputs, outputs, strict=True)]

    with pytest.raises(lpvdfk.LpvdfkError, match=r"never changes within an experiment.*--u0"):
        lpvdfk.design(logs(0), task="setpoint")
    model = lpvdfk.design(logs(1), task="setpoint").plant_model([1.5])
    assert model.dcgain() == pytest.approx(1, abs=0.03)
