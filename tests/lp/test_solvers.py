"""The GLPK and HiGHS plugins: warm starts, and good manners inside the user's process."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from lp_reference import noisy_fit
from processes import run_python
from scipy.optimize import linprog

import lpvdfk
from lpvdfk import LpvdfkError, Status
from lpvdfk.lp.restricted import RestrictedModel

FUZZ = """
import sys
import numpy as np
import lpvdfk
from lpvdfk.lp.restricted import RestrictedModel

rng = np.random.default_rng(0)
solver = lpvdfk.get_solver(sys.argv[1])

def wild(*shape):
    decades = rng.choice([0, 3, 10, 29, 300])
    values = rng.choice([-1.0, 0, 1, 1], shape) * 10 ** rng.uniform(-decades, decades, shape)
    if rng.random() < 0.05:
        values.flat[0] = rng.choice([np.nan, np.inf, -np.inf, 5e-324, 1.7e308])
    return values

def survives(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except lpvdfk.LpvdfkError:
        return 0
    return 1

answered = 0
for _ in range(int(sys.argv[2])):
    m, n = rng.integers(1, 12, 2)
    matrix = wild(m, n)
    delta, weights = abs(wild(1)), abs(wild(n)) + 1e-300
    answered += survives(lpvdfk.solve_sparse, matrix, wild(m), delta, solver, weights=weights)
    with solver.open() as session:
        for _ in range(4):
            rows, columns = (rng.permutation(k)[: rng.integers(1, k + 1)] for k in (m, n))
            cost = wild(len(columns)) if rng.random() < 0.2 else abs(wild(len(columns)))
            model = RestrictedModel(cost, matrix[rows][:, columns], wild(len(rows)), rows, columns)
            answered += survives(session.solve, model)
print(answered)
"""

# Every way to keep two of three rows and columns of an optimal basis. Some leave it singular.
SINGULAR = """
import itertools
import numpy as np
import lpvdfk
from lpvdfk.lp.restricted import RestrictedModel

whole = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 1]]), np.eye(3), np.tril(np.ones((3, 3)))
kept = [np.array(keys) for keys in itertools.permutations(range(3), 2)]
for matrix, rows, columns in itertools.product(whole, kept, kept):
    part, lower = matrix[rows][:, columns], matrix.sum(axis=1)
    with lpvdfk.get_solver("glpk").open() as session:
        session.solve(RestrictedModel(matrix.sum(axis=0), matrix, lower))
        status = session.solve(RestrictedModel(np.ones(2), part, lower[rows], rows, columns)).status
    assert status.value == ("optimal" if part.any(axis=1).all() else "infeasible")
"""

# One long LP. A signal is handled only when the solver hands back, which must be before the end.
INTERRUPTED = """
import signal, sys
import numpy as np
import lpvdfk
from lpvdfk.lp.restricted import RestrictedModel

matrix = np.random.default_rng(0).standard_normal((1500, 3000))
model = RestrictedModel(np.ones(3000), matrix, np.ones(1500))
solver = lpvdfk.get_solver(sys.argv[1])
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_VIRTUAL, 1.5)
try:
    with solver.open() as session:
        try:
            session.solve(model)
        finally:
            if sys.argv[1] == "glpk":
                assert session._glp.glp_get_status(session._lp) != session._glp.GLP_OPT
            else:
                assert session._highs.getModelStatus() != session._api.HighsModelStatus.kOptimal
except KeyboardInterrupt:
    print(solver.solve(RestrictedModel(np.ones(1), np.ones((1, 1)), np.ones(1))).status.value)
"""


def one_by_one(entry, cost=1.0, lower=1.0):
    return RestrictedModel(np.array([cost]), np.array([[entry]]), np.array([lower]))


def test_a_session_follows_any_change_of_rows_columns_costs_and_bounds(solver):
    rng = np.random.default_rng(0)
    whole = rng.uniform(0.1, 1, (400, 300))
    with solver.open() as session:
        for size in [*rng.integers(1, 30, 30), 290, 5]:
            rows, columns = (rng.permutation(max(size, 30))[:size] for _ in range(2))
            cost, matrix, lower = rng.uniform(1, 2, size), whole[rows][:, columns], rng.random(size)
            answer = session.solve(RestrictedModel(cost, matrix, lower, rows, columns))
            expected = linprog(cost, -matrix, -lower)
            np.testing.assert_allclose(answer.values, expected.x, atol=1e-7)
            np.testing.assert_allclose(answer.duals, -expected.ineqlin.marginals, atol=1e-7)


def test_statuses(solver):
    assert solver.solve(one_by_one(-1.0)).status is Status.INFEASIBLE
    assert solver.solve(one_by_one(1.0, cost=-1.0)).status is Status.UNBOUNDED
    assert solver.solve(one_by_one(1.0), time_limit=0).status is Status.TIME_LIMIT
    assert solver.solve(one_by_one(1.0), time_limit=1e300).status is Status.OPTIMAL


@pytest.mark.parametrize("number", [np.nan, np.inf, 1e200])
def test_numbers_that_a_solver_cannot_take_are_refused(solver, number):
    for model in (one_by_one(number), one_by_one(1.0, lower=number)):
        with pytest.raises(LpvdfkError, match="NaN"):
            solver.solve(model)


def test_glpk_refuses_repeated_keys_and_a_closed_session():
    with lpvdfk.get_solver("glpk").open() as session, pytest.raises(LpvdfkError, match="key"):
        session.solve(RestrictedModel(np.ones(2), np.eye(2), np.ones(2), np.array([7, 7])))
    with pytest.raises(LpvdfkError, match="closed"):
        session.solve(one_by_one(1.0))


def test_glpk_frees_its_memory_after_an_error():
    import swiglpk

    def blocks():
        count = swiglpk.intArray(1)
        swiglpk.glp_mem_usage(count, None, None, None)
        return count[0]

    before = blocks()
    with pytest.raises(LpvdfkError):
        lpvdfk.solve_sparse(*noisy_fit(0), 0.0)
    assert blocks() == before


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cases"), [("glpk", 300), ("highs", 100)])
def test_wild_numbers_neither_abort_the_process_nor_print(name, cases):
    assert int(run_python(FUZZ, name, str(cases))) > cases


def test_a_warm_start_that_is_singular_by_its_zeros_does_not_abort_glpk():
    assert run_python(SINGULAR) == ""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("name", ["glpk", "highs"])
def test_ctrl_c_stops_a_long_run_and_leaves_the_solver_usable(name):
    assert run_python(INTERRUPTED, name) == "optimal\n"


def test_threads_share_one_solver(solver):
    def coefficients(seed):
        return lpvdfk.solve_sparse(*noisy_fit(seed, 200, 30), 0.06, solver).coefficients

    alone = [coefficients(seed) for seed in range(16)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(coefficients, range(16)))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, alone)
