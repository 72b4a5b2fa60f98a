import tracemalloc

import numpy as np
import pytest
from known_plants import FIRST_ORDER, FIRST_ORDER_B, TWO_INPUTS, closed_loop, record
from scipy.optimize import linprog
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import lpvdfk
from lpvdfk import Dataset, InfeasibleError, LpvdfkError, algorithm1
from lpvdfk.analysis import program
from lpvdfk.benchmarks import Duffing, simulate

QUADRATIC = lpvdfk.get_basis("polynomial", degree=2)


def warning(result, code):
    (found,) = [w for w in result.warnings if w.code == code]
    return found


@pytest.mark.parametrize("solver", ["glpk", "highs"])
@pytest.mark.parametrize("seed", range(3))
def test_recovers_the_exact_inverse_in_the_order_of_the_index_formula(solver, seed):
    result = algorithm1(record(FIRST_ORDER, seed=seed), solver=solver)
    np.testing.assert_allclose(result.coefficients, [FIRST_ORDER_B], atol=1e-8)
    assert result.controller.n_terms == 6
    assert result.verdict == "ok"
    assert closed_loop(FIRST_ORDER, result.controller)[2].max() < 1e-8


def test_neither_scales_nor_clamps():
    gains = algorithm1(record(FIRST_ORDER)).controller.gains([3.0])
    np.testing.assert_allclose(np.ravel(gains[1:]), [11, 0, 11 * 1.4], atol=1e-5)


@pytest.mark.parametrize(("centre", "width"), [(0, 1e3), (0, 1e-3), (3, 1), (300, 5)])
def test_a_schedule_in_awkward_units_still_gives_the_inverse(centre, width):
    data = record(FIRST_ORDER)
    result = algorithm1(Dataset(data.u, data.x, p=centre + width * data.p, dt=0.1))
    gains = result.controller.gains([centre + width / 2])
    np.testing.assert_allclose([gains.K1, gains.K2], FIRST_ORDER.inverse([0.5]), rtol=1e-3)


def test_two_inputs_have_one_row_each():
    result = algorithm1(record(TWO_INPUTS))
    gains = result.controller.gains([0.7])
    np.testing.assert_allclose([gains.K1, gains.K2], TWO_INPUTS.inverse([0.7]), atol=1e-7)
    in_order = result.coefficients.reshape(2, 2, 2, 7) @ 0.7 ** np.arange(7)
    np.testing.assert_allclose(in_order.swapaxes(0, 1), [gains.K1, gains.K2], atol=1e-12)


def test_no_row_straddles_two_experiments():
    result = algorithm1([record(FIRST_ORDER, 60, seed) for seed in range(3)])
    np.testing.assert_allclose(result.coefficients, [FIRST_ORDER_B], atol=1e-8)


def test_with_lags_past_outputs_are_fed_back_and_not_forward():
    u = np.random.default_rng(0).uniform(-1, 1, 300)
    y = lfilter([0, 0.5], [1, -1.2, 0.5], u)
    gains = algorithm1(Dataset(u, y=y, dt=1), lags=2).controller.gains([0.1, -0.2])
    np.testing.assert_allclose([gains.K1, gains.K2], [[[2, 0]], [[2.4, -1]]], atol=1e-7)


def test_limits_and_gains_survive_saving(tmp_path):
    algorithm1(record(FIRST_ORDER), limits=0.5).controller.save(tmp_path / "k.json")
    run = lpvdfk.load_controller(tmp_path / "k.json").start()
    assert run.step([0.1], [0.1], [0.0]) == pytest.approx(0.1)
    assert run.step([1.0], [0.0], [0.0]) == 0.5


@pytest.mark.parametrize("schedule", [None, "x1^2"])
def test_tracks_on_the_noise_free_duffing_oscillator(schedule):
    result = algorithm1(Duffing(noise=0.0).record(), schedule=schedule)
    t = 0.1 * np.arange(400)
    reference = np.column_stack([0.5 - 0.5 * np.cos(t), 0.5 * np.sin(t)])
    assert simulate(Duffing().plant, result.controller, reference).rms_error.max() < 0.04
    assert result.controller.n_terms < 20
    assert result.verdict != "unsafe"


@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_a_result_that_noise_makes_useless_is_unsafe_and_points_to_design(noise):
    result = algorithm1(Duffing(noise=noise).record())
    assert result.settings["delta"] >= 0.4
    assert result.controller.n_terms == 0
    assert warning(result, "noise_too_large").severity == result.verdict == "unsafe"
    assert "design" in warning(result, "noise_too_large").remedy


def test_a_loose_delta_is_blamed_rather_than_noise():
    result = algorithm1(record(FIRST_ORDER), delta=0.8)
    assert warning(result, "delta_too_large").severity == "unsafe"
    assert "noise_too_large" not in [w.code for w in result.warnings]


def test_a_dense_law_is_doubtful():
    rng = np.random.default_rng(0)
    u, p = rng.uniform(-1, 1, 130), rng.uniform(-1, 1, (130, 4))
    data = Dataset(u + rng.uniform(-0.3, 0.3, 130), lfilter([0, 1], [1, -0.5], u), p=p, dt=1)
    assert warning(algorithm1(data, delta=1e-3), "not_sparse").severity == "doubtful"


@pytest.mark.parametrize("noise", [1e-9, 1e-5, 0.02, 0.3])
def test_the_estimate_of_delta_follows_the_noise_and_is_met(noise):
    data = record(FIRST_ORDER, 1000, noise=noise)
    result = algorithm1(data)
    (delta,) = result.settings["delta"]
    gains = result.controller.gains(data.p[:-1])
    fitted = gains.K1[:, 0] * data.x[1:] - gains.K2[:, 0] * data.x[:-1]
    assert noise <= delta < 2 * noise
    assert np.abs(data.u[:-1] - fitted).max() <= delta + 1e-8
    assert result.fit_rms == pytest.approx(np.sqrt(np.mean((data.u[:-1] - fitted) ** 2)), rel=1e-4)


def test_an_estimate_that_is_too_hard_is_raised_with_a_warning(monkeypatch):
    data = record(TWO_INPUTS, noise=0.01)
    easy = algorithm1(data)
    monkeypatch.setattr(program, "WORK_BUDGET", 3000)
    hard = algorithm1(data)
    assert (hard.settings["delta"] > easy.settings["delta"]).all()
    assert "delta_raised" in [w.code for w in hard.warnings]
    given = algorithm1(data, delta=hard.settings["delta"])
    np.testing.assert_allclose(hard.coefficients, given.coefficients, atol=1e-6)


def test_data_that_defeat_the_solver_get_a_verdict_and_a_broken_solver_an_error():
    class Feeble(lpvdfk.Solver):
        most_rows = 1

        def solve(self, model, time_limit=None):
            if len(model.rows.A) > self.most_rows:
                return lpvdfk.Solution(lpvdfk.Status.UNBOUNDED)
            with lpvdfk.get_solver("glpk").open() as session:
                return session.solve(model, time_limit)

    result = algorithm1(record(FIRST_ORDER), solver=Feeble())
    assert result.controller.n_terms == 0
    assert warning(result, "delta_raised").severity == "unsafe"
    Feeble.most_rows = 0
    with pytest.raises(LpvdfkError, match="solver"):
        algorithm1(record(FIRST_ORDER), solver=Feeble())


def whole_lp(data, delta, noise_bound, lambda_2s):
    """The paper's problem for one state and a quadratic basis, stated densely for SciPy."""
    p, x, x_next, u = data.p[:-1], data.x[:-1], data.x[1:], data.u[:-1, 0]
    psi = np.hstack([x_next * p ** np.arange(3), -x * p ** np.arange(3)])
    gaps = cdist(*[np.hstack([p, x_next])] * 2, "chebyshev")
    zeta = np.sort(gaps, axis=1)[:, 1].max()
    i, j = np.nonzero(np.triu(gaps <= zeta, 1))
    rows, target = np.vstack([psi, psi[i] - psi[j]]), np.concatenate([u, u[i] - u[j]])
    room = np.append(
        np.full(len(u), delta), lambda_2s * np.abs(x[i] - x[j])[:, 0] + 2 * noise_bound
    )
    a = np.block([[rows, -rows], [-rows, rows]])
    found = linprog(np.ones(12), a, np.concatenate([room + target, room - target]))
    return found.x[:6] - found.x[6:], zeta


def with_outlier(data):
    """A last row far from all others, which the plant obeys: every pair becomes neighbours."""
    u, x = data.u.copy(), data.x.copy()
    u[-2] += 30.0
    x[-1] += FIRST_ORDER.B(data.p[-2]) @ [30.0]
    return Dataset(u, x, p=data.p, dt=0.1)


@pytest.mark.parametrize("solver", ["glpk", "highs"])
@pytest.mark.parametrize("listed", [10**6, 0])
@pytest.mark.parametrize("outlier", [False, True])
def test_constraint_b_binds_and_changes_the_answer(monkeypatch, solver, listed, outlier):
    monkeypatch.setattr(program, "MOST_PAIRS", listed)
    data = record(FIRST_ORDER, 120, noise=0.02)
    data = with_outlier(data) if outlier else data
    options = {"delta": 0.6, "lambda_2s": 0.1, "basis": QUADRATIC, "solver": solver}
    bound, free = algorithm1(data, noise_bound=0.1, **options), algorithm1(data, **options)
    expected, zeta = whole_lp(data, 0.6, 0.1, 0.1)
    np.testing.assert_allclose(bound.coefficients[0], expected, atol=1e-6)
    np.testing.assert_allclose(free.coefficients[0], whole_lp(data, 0.6, 0.6, 0.1)[0], atol=1e-6)
    assert np.abs(bound.coefficients - free.coefficients).max() > 0.1
    assert bound.settings["zeta"] == pytest.approx(zeta)


def test_an_estimated_delta_works_with_a_given_noise_bound():
    data = record(FIRST_ORDER, 200, noise=0.05)
    result = algorithm1(data, noise_bound=0.05, basis=QUADRATIC)
    numbers = (result.settings[name][0] for name in ("delta", "noise_bound", "lambda_2s"))
    np.testing.assert_allclose(result.coefficients[0], whole_lp(data, *numbers)[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.sweep(every=3)
@pytest.mark.parametrize("kind", ["outlier", "repeating", "quantised"])
def test_hundreds_of_millions_of_pairs_take_little_memory(kind):
    rng = np.random.default_rng(0)
    u = np.tile([1.0, -1, -1, 1, 0], 6000) if kind == "repeating" else rng.uniform(-1, 1, 30_000)
    u[-2] += 50 * (kind == "outlier")
    x = lfilter([0, 1], [1, -0.5], u)
    data = Dataset(u, np.round(x * 4) / 4 if kind == "quantised" else x, dt=1)
    options = {"delta": 0.6, "noise_bound": 0.2, "basis": lpvdfk.get_basis("polynomial", degree=1)}
    algorithm1(record(FIRST_ORDER))  # imports are not the design's memory
    tracemalloc.start()
    result = algorithm1(data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert 0.3 < result.controller.gains([0.0]).K1.item() < 1.01


def test_lambda_s_is_the_estimate_of_lambda_b_and_lambda_2s_stays_under_its_inverse():
    settings = algorithm1(record(TWO_INPUTS)).settings
    np.testing.assert_allclose(settings["lambda_s"], 1.5, rtol=0.01)
    np.testing.assert_allclose(settings["lambda_s"] * settings["lambda_2s"], 0.8)


def test_each_number_can_be_given_for_each_input():
    given = {"delta": [0.01, 0.2], "noise_bound": [0, 0.3], "lambda_s": [2, 4], "lambda_2s": 0.2}
    result = algorithm1(record(TWO_INPUTS), **given)
    for name, value in given.items():
        np.testing.assert_array_equal(result.settings[name], np.broadcast_to(value, 2))
    assert result.fit_rms[0] < 0.01 < result.fit_rms[1]


def test_a_lambda_2s_beyond_the_estimate_warns():
    assert warning(algorithm1(record(FIRST_ORDER), lambda_2s=2.5), "small_gain").severity != "ok"


@pytest.mark.parametrize("name", ["delta", "noise_bound", "lambda_s", "lambda_2s"])
@pytest.mark.parametrize("value", [-0.1, np.nan, np.inf, "much", [0.1, 0.1, 0.1], [], 1j])
def test_a_bad_number_is_refused_by_name(name, value):
    with pytest.raises(LpvdfkError, match=name):
        algorithm1(record(TWO_INPUTS, 60), **{name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 1.0}, r"at least max\|u\|"),
        ({"delta": [0.1, 5]}, "input 2"),
        ({"lambda_s": 0}, "above zero"),
        ({"lambda_s": 2, "lambda_2s": 0.5}, "stability condition"),
    ],
)
def test_numbers_that_defeat_the_algorithm_are_refused(options, message):
    with pytest.raises(LpvdfkError, match=message):
        algorithm1(record(TWO_INPUTS, 60), **options)


def test_too_small_a_delta_reports_one_that_would_do():
    data = record(FIRST_ORDER, noise=0.05)
    with pytest.raises(InfeasibleError) as caught:
        algorithm1(data, delta=0.01)
    assert 0.04 < caught.value.smallest_delta < 0.05
    assert algorithm1(data, delta=1.001 * caught.value.smallest_delta).controller.n_terms


@pytest.mark.parametrize(
    ("samples", "functions", "message"), [(100, 10_001, "regressors"), (20_000, 9000, "entries")]
)
def test_too_large_a_problem_is_refused_before_it_is_formed(samples, functions, message):
    class Wide(lpvdfk.Basis):
        def evaluate(self, z):
            assert len(z) < 100
            return np.cos(z * np.arange(functions))

    u = np.random.default_rng(0).uniform(-1, 1, samples)
    with pytest.raises(LpvdfkError, match=message):
        algorithm1(Dataset(u, lfilter([0, 1], [1, -0.5], u), dt=1), basis=Wide())


def test_a_schedule_that_overflows_the_basis_is_refused():
    data = record(FIRST_ORDER)
    with pytest.raises(LpvdfkError, match="does not scale"):
        algorithm1(Dataset(data.u, data.x, p=1e30 * data.p, dt=1))
