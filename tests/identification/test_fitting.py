"""The numerical parts under the design, each against a known answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import identified, linear_record, steps
from scipy import signal

import lpvdfk
from lpvdfk.analysis.subsets import Regression, unit_columns
from lpvdfk.data.schedule import Layout
from lpvdfk.identification.filtering import averager
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.least_squares import least_squares, projected, unexplained
from lpvdfk.identification.prediction import Prediction
from lpvdfk.synthesis.inverse.surface import surface


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(1, 9))
def test_a_window_averages_only_unbroken_usable_samples(usable, window):
    rows = averager(np.array(usable), window).toarray()
    np.testing.assert_allclose(rows.sum(axis=1), 1)
    assert not rows[:, ~np.array(usable)].any()


@given(st.integers(0, 1000))
def test_each_step_of_elimination_has_the_bic_of_a_fresh_fit(seed):
    rng = np.random.default_rng(seed)
    psi = rng.normal(size=(60, 8)).cumsum(axis=1)
    unit_columns(psi)
    regression = Regression(psi, rng.normal(size=60), np.arange(1.0, 9), np.array([0]), 50)
    for bic, columns in regression.elimination(np.arange(8)):
        assert bic == pytest.approx(regression.bic(regression.fit(columns)))


@pytest.mark.parametrize(("order", "power"), [(1, 0), (2, 0), (2, 1), (3, 0), (4, 0), (4, 2)])
def test_hold_patterns_are_scipys_discretisation(order, power):
    numerator = signal.cont2discrete((np.eye(power + 1)[0], np.eye(order + 1)[0]), 1.0)[0][0, 1:]
    np.testing.assert_allclose(hold_patterns(order)[power], numerator, atol=1e-9)


def test_the_fit_is_unbiased_where_least_squares_is_not():
    rng = np.random.default_rng(0)
    u = rng.normal(size=4001)
    y = signal.lfilter([0, 0.2], [1, -0.95], u) + rng.normal(0, 0.3, 4001)
    assert np.linalg.lstsq(np.column_stack([y[:-1], u[:-1]]), y[1:])[0][0] < 0.85
    a, b = identified(lpvdfk.Dataset(u, y=y, dt=1)).model.linearised
    np.testing.assert_allclose([a.sum(), b.sum() * y.std() / u.std()], [0.95, 0.2], atol=0.01)


def test_the_slopes_of_a_varying_prediction_are_those_of_its_error():
    rng, y = np.random.default_rng(0), np.zeros(1500)
    u, p = steps(rng, 1500, 12)[:, 0], np.sin(np.arange(1500) / 70)
    for k in range(1499):
        y[k + 1] = (0.8 + 0.1 * p[k]) * y[k] - 0.05 * y[k] ** 3 + (0.3 - 0.1 * p[k]) * u[k]
    data = lpvdfk.Dataset(u, y=y + rng.normal(0, 0.01, 1500), p=p, dt=1)
    fit = identified(data).ensemble.outputs[0].fit
    assert len(fit.equation.variables) == 2
    for term, slope in zip(fit.terms, fit.prediction.slopes(fit.terms), strict=True):
        moved = Prediction(fit.equation.moved([term], np.array([1e-7])), fit.seen, fit.noise)
        missed = (fit.prediction.error - moved.error) / 1e-7 - slope
        assert np.std(missed) < 0.01 * np.std(slope)


@pytest.mark.parametrize("hold", [1, 20])
def test_the_search_finds_the_noise_and_the_response(hold):
    plant = [0.09], [1, 0.2, 0.09]
    u, y = linear_record(*plant, noise=0.03, hold=hold)
    found = identified(lpvdfk.Dataset(u, y=y, dt=1))
    assert found.noise.item() == pytest.approx(0.03, rel=0.15)
    b, a, _ = signal.cont2discrete(plant, 1.0)
    angles = np.array([0.05, 0.3, 1.0])
    response = found.model.response(angles)[:, 0, 0] * y.std() / u.std()
    np.testing.assert_allclose(response, signal.freqz(b[0], a, angles)[1], rtol=0.03)


@given(st.integers(0, 1000), st.sampled_from([(2, 1), (3, 1), (4, 2), (3, 2)]))
def test_holding_the_surface_at_zero_leaves_the_asked_poles(seed, sizes):
    rng, (n, m) = np.random.default_rng(seed), sizes
    a, b = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    c = surface(Layout(("u",) * m, ("x",) * n), a, b, 0.8)
    poles = np.sort(np.abs(np.linalg.eigvals(a - b @ np.linalg.solve(c @ b, c @ a))))
    np.testing.assert_allclose(poles, [0] * m + [0.8] * (n - m), atol=0.021)


@given(st.integers(0, 1000), st.sampled_from([1.0, 1e-3, 1e-6, 0.0]))
def test_least_squares_is_lapacks_however_alike_the_columns(seed, apart):
    rng = np.random.default_rng(seed)
    psi, table = rng.normal(size=(80, 5)), rng.normal(size=(80, 2))
    psi[:, 4] = psi[:, 3] + apart * psi[:, 4]
    expected = np.linalg.lstsq(psi, table, rcond=1e-11)[0]
    np.testing.assert_allclose(least_squares(psi, table[:, 0]), expected[:, 0], rtol=1e-7)
    if apart:
        np.testing.assert_allclose(unexplained(psi, table), table - psi @ expected, atol=1e-7)
        along, fitted = projected(psi, table), psi @ expected
        np.testing.assert_allclose(along.T @ along, fitted.T @ fitted, atol=1e-6)


def test_a_dead_time_that_the_scan_imagines_does_not_hide_the_order():
    u, y = linear_record([0.04], [1, 0.15, 0.04])
    plant = identified(lpvdfk.Dataset(u, y=y, dt=1), lags=1)
    assert (plant.order, *plant.models.dead_times) == (2, 0)
