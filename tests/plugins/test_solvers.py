"""One suite over all solvers."""

import dataclasses
import multiprocessing
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lp_reference import optimum
from numpy.testing import assert_allclose
from processes import program
from scipy.optimize import linprog

import lpvdfk
from lpvdfk import InfeasibleError, LpvdfkError, Solution, Status, get_solver
from lpvdfk.extension.registry import describe
from lpvdfk.lp.restricted import RestrictedModel
from lpvdfk.testing import check_solver

PROGRAMS = {"pyomo:glpk": "glpsol", "pyomo:cbc": "cbc"}


class Scipy(lpvdfk.Solver):
    """A stranger's solver, which gives no duals."""

    def solve(self, model, time_limit=None):
        cost, matrix, lower = model.arrays()
        result = linprog(cost, -matrix, -lower, options={"time_limit": time_limit or np.inf})
        known = [Status.OPTIMAL, Status.TIME_LIMIT, Status.INFEASIBLE, Status.UNBOUNDED]
        return Solution([*known, Status.FAILED][result.status], result.x, message=result.message)


def installed(name):
    if name in PROGRAMS:
        program(PROGRAMS[name])
    return name


@pytest.fixture(params=["glpk", "highs", *PROGRAMS, "pyomo:appsi_highs", "no duals"])
def solver(request):
    return Scipy() if request.param == "no duals" else get_solver(installed(request.param))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The working folder and the folder for temporary files, which must stay empty."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    yield
    assert list(tmp_path.iterdir()) == []


def model(cost, matrix, lower):
    return RestrictedModel(*(np.array(part, dtype=float) for part in (cost, matrix, lower)))


def regression(seed, rows=120, columns=25):
    rng = np.random.default_rng(seed)
    psi = rng.normal(size=(rows, columns))
    return psi, psi[:, :3] @ [1.0, -2.0, 0.5] + rng.uniform(-0.1, 0.1, rows)


def test_it_keeps_the_contract_quietly(solver, scratch, capfd):
    check_solver(solver)
    assert capfd.readouterr() == ("", "")


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), delta=st.floats(0.1, 1.0))
def test_optimal(solver, seed, delta):
    psi, u = regression(seed)
    b = lpvdfk.solve_sparse(psi, u, delta, solver=solver).coefficients
    assert np.abs(u - psi @ b).max() <= delta + 1e-7
    assert np.abs(b).sum() == pytest.approx(optimum(psi, u, delta), rel=1e-7)


def test_degenerate(solver):
    psi, u = regression(0, 30, 6)
    psi, u = (
        np.tile(np.column_stack([psi, np.zeros(30)]), (3, 2)),
        np.tile(psi[:, 0] - psi[:, 1], 3),
    )
    b = lpvdfk.solve_sparse(psi, u, 0.0, solver=solver).coefficients
    assert_allclose(psi @ b, u, atol=1e-7)
    assert np.abs(b).sum() == pytest.approx(2)


def test_empty_rows_and_columns(solver):
    solution = solver.solve(model([1, 0], [[2, 0], [0, 0]], [1, -1]))
    assert (solution.status, solution.values.tolist()) == (Status.OPTIMAL, [0.5, 0])
    assert solver.solve(model([1, 0], [[2, 0], [0, 0]], [1, 1])).status is Status.INFEASIBLE


def test_infeasible(solver):
    with pytest.raises(InfeasibleError) as caught:
        lpvdfk.solve_sparse(np.ones((2, 1)), [0.0, 1.0], 0.1, solver=solver)
    assert caught.value.smallest_delta == pytest.approx(0.5, rel=1e-3)


def test_out_of_time(solver):
    psi, u = regression(0)
    assert solver.solve(model(np.ones(25), psi, u - 9), 1e-9).status is Status.TIME_LIMIT
    with pytest.raises(LpvdfkError, match="time limit"):
        lpvdfk.solve_sparse(psi, u, 0.1, solver=solver, time_limit=1e-9)


def gains(record, basis, solver):
    found = lpvdfk.design(record, basis=basis, solver=solver).controller.gains([0.5])
    return np.hstack([np.ravel(gain) for gain in (found.K0, found.K1, found.Kr, found.K2)])


@pytest.mark.slow
def test_it_gives_the_same_controller(solver, record):
    assert_allclose(gains(record, "polynomial", solver), gains(record, "polynomial", "glpk"), 1e-6)


@pytest.mark.parametrize("name", PROGRAMS)
def test_missing_executable(name, python, tmp_path):
    script = f"""
        import os, lpvdfk
        os.environ["PATH"] = os.getcwd()
        try:
            lpvdfk.get_solver({name!r})
        except lpvdfk.LpvdfkError as error:
            print(error)
    """
    assert python(script).startswith(f"The solver {name} is not installed")
    with pytest.raises(LpvdfkError, match=r"cannot find .*absent.*glpk or highs"):
        get_solver(name, executable=tmp_path / "absent")


@pytest.fixture
def glpsol_that(tmp_path_factory):
    """``pyomo:glpk`` with a program that knows its version, and otherwise runs a shell command."""

    def make(command):
        path = tmp_path_factory.mktemp("bin") / "glpsol"
        path.write_text(
            f'#!/bin/sh\n[ "$1" = --version ] && echo "GLPSOL 5.0" && exit\n{command}\n'
        )
        path.chmod(0o755)
        return get_solver("pyomo:glpk", executable=path)

    installed("pyomo:glpk")
    return make


def test_a_program_that_crashes_is_named_and_leaves_no_files(glpsol_that, scratch):
    with pytest.raises(LpvdfkError, match=r"pyomo:glpk said .*did not exit normally"):
        lpvdfk.solve_sparse(*regression(0), 0.1, solver=glpsol_that("exit 3"))


def test_a_program_that_hangs_is_stopped_and_leaves_no_files(glpsol_that, scratch):
    solution = glpsol_that("exec sleep 60").solve(model([1], [[1]], [1]), 0.5)
    assert solution.status is Status.TIME_LIMIT


def test_options_reach_the_program_and_read_back():
    text = installed("pyomo:cbc") + ",maxIterations=0,presolve=off"
    assert describe(get_solver(text)) == text
    psi, u = regression(0)
    lp = model(np.ones(25), np.abs(psi), u)
    assert get_solver("pyomo:cbc").solve(lp).status is Status.OPTIMAL
    assert get_solver(text).solve(lp).status is Status.FAILED


@pytest.mark.sweep(every=2)
@pytest.mark.slow
@pytest.mark.parametrize(("workers", "repeats"), [("threads", 2), ("processes", 1)])
def test_designs_at_once_do_not_disturb_each_other(workers, repeats, record, scratch):
    solvers = ["glpk", "highs", *map(installed, PROGRAMS)]
    if workers == "threads":  # which even share the objects
        pool, solvers = ThreadPoolExecutor(8), list(map(get_solver, solvers))
    else:
        pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    bases = [lpvdfk.get_basis("gaussian", count=4), lpvdfk.get_basis("polynomial", degree=2)]
    jobs = [{"basis": bases[i % 2], "solver": solver} for i, solver in enumerate(solvers)]
    with pool:
        together = [pool.submit(lpvdfk.design, record, **job) for job in jobs * repeats]
    alone = [str(lpvdfk.design(record, **job).controller) for job in jobs]
    assert [str(future.result().controller) for future in together] == alone * repeats


def altered(change):
    class Wrong(lpvdfk.Solver):
        def solve(self, model, time_limit=None):
            solution = get_solver("highs").solve(model, time_limit)
            return dataclasses.replace(solution, **change(solution))

    return Wrong()


class Deaf(lpvdfk.Solver):
    def solve(self, model, time_limit=None):
        return get_solver("highs").solve(model)


class Forgetful(lpvdfk.Solver):
    """Caches entries by key, but for all LPs at once."""

    def __init__(self):
        self.entries = {}

    def solve(self, lp, time_limit=None):
        cost, matrix, lower = lp.arrays()
        if lp.row_keys.tolist() != sorted(lp.row_keys):
            matrix = [
                [
                    self.entries.setdefault((i, j), a)
                    for j, a in zip(lp.column_keys, row, strict=True)
                ]
                for i, row in zip(lp.row_keys, matrix, strict=True)
            ]
        return get_solver("highs").solve(model(cost, matrix, lower), time_limit)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (altered(lambda s: {"duals": -s.duals}), "Turn their sign"),
        (altered(lambda s: {"duals": 2 * s.duals}), "prove the optimum"),
        (altered(lambda s: {"duals": s.duals[1:]}), "one number for each row"),
        (altered(lambda s: {"values": s.values[::-1]}), "values"),
        (altered(lambda s: {"values": None}), "one number for each column"),
        (altered(lambda s: {"status": Status.OPTIMAL}), "infeasible LP: The status must be"),
        (altered(lambda s: {"status": "optimal"}), "The status must be"),
        (altered(lambda s: 1 / 0), "ZeroDivisionError"),
        (Deaf(), "no time left"),
        (Forgetful(), "two open LPs"),
    ],
)
def test_check_solver_fails_a_wrong_solver(wrong, message):
    with pytest.raises(AssertionError, match=message):
        check_solver(wrong)


def test_a_script_registers_a_solver():
    lpvdfk.register("scipy", Scipy)
    assert describe(Scipy()) == "scipy"
    assert lpvdfk.solve_sparse([[2.0]], [3.0], 1.0, solver="scipy").coefficients == pytest.approx(1)


def test_a_pyomo_solver_without_duals():
    pytest.importorskip("pyscipopt")
    psi, u = np.random.default_rng(0).normal(size=(2, 12, 20))
    found = lpvdfk.solve_sparse(psi, u[:, 0], 0.2, "pyomo:scip_direct")
    assert found.objective == pytest.approx(optimum(psi, u[:, 0], 0.2), rel=1e-6)


def test_a_name_that_only_pyomo_knows_gets_a_hint():
    with pytest.raises(LpvdfkError, match="pyomo:cbc"):
        get_solver("cbc")
    with pytest.raises(LpvdfkError, match="cplex_direct"):
        get_solver("pyomo:cplex", executable="no-such-program")


def test_the_default_solver_needs_no_pyomo():
    code = "import sys, lpvdfk; lpvdfk.solve_sparse([[1]], [2], 1); exit('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
