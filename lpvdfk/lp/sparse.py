"""The sparsest fit within a tolerance, or the smallest tolerance that has one."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array, positive_number
from lpvdfk.errors import InfeasibleError, LpvdfkError
from lpvdfk.extension.registry import as_solver
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.answers import SolverError
from lpvdfk.lp.constraints import NO_PAIRS, Constraints, Pairs, Ranges, excess
from lpvdfk.lp.working_set import FEASIBLE, BudgetSpentError, Point, WorkingSet

_ACCEPTED = 1e-6  # of max|u|: no answer that breaks a constraint by more is handed over
_PRICE_STEP = 100.0
_HIGHEST_PRICE = 1e10  # of the dearest column: the costs then vanish in the solver's tolerance
_LARGEST_COST = 1e3  # as solvers see it. Their tolerances are absolute, and GLPK scales down to it


@dataclass(frozen=True)
class SparseSolution:
    """The optimum of the LP.

    Attributes
    ----------
    coefficients : ndarray (columns,)
    objective : float
        Their weighted ℓ1 norm.
    residual : float
        The largest ``|u − psi @ coefficients|``.
    """

    coefficients: Array
    objective: float
    residual: float


def solve_sparse(
    psi: Any,
    u: Any,
    delta: float,
    solver: str | Solver = "glpk",
    *,
    weights: Any = None,
    time_limit: float | None = None,
) -> SparseSolution:
    """Minimise the ℓ1 norm of b subject to ``|u − psi @ b| <= delta`` in every row.

    Parameters
    ----------
    psi : array_like (rows, columns)
    u : array_like (rows,)
    delta : float
        The fit tolerance δ. From ``max|u|`` up, the answer is zero.
    solver : str or Solver
    weights : array_like (columns,), optional
        Positive weights of the norm.
    time_limit : float, optional
        Seconds, after which an `LpvdfkError` is raised.

    Raises
    ------
    InfeasibleError
        If no b fits within ``delta``. It holds the smallest δ that would do.

    Examples
    --------
    >>> import lpvdfk
    >>> lpvdfk.solve_sparse([[1, 0], [0, 1]], [2.0, 0.1], delta=0.5).coefficients
    array([1.5, 0. ])
    """
    psi, u = finite_array(psi, "psi"), finite_array(u, "u")
    if u.ndim == 2 and 1 in u.shape:
        u = u.ravel()
    if psi.ndim != 2 or u.shape != psi.shape[:1] or not psi.size:
        raise LpvdfkError(
            f"psi has shape {psi.shape} and u has shape {u.shape}. Give psi as (rows, columns), "
            "not empty, and u with the same length."
        )
    if weights is not None:
        weights = finite_array(weights, "weights")
        if weights.shape != psi.shape[1:] or (weights <= 0).any():
            raise LpvdfkError(f"weights must be {psi.shape[1]} positive numbers, one a column.")
    delta = positive_number(delta, "delta", or_zero=True)
    return solve(psi, u, delta, as_solver(solver), weights, time_limit=time_limit)


def solve(
    psi: Array,
    u: Array,
    delta: float,
    solver: Solver,
    weights: Array | None = None,
    pairs: Pairs = NO_PAIRS,
    time_limit: float | None = None,
    ranges: Ranges | None = None,
) -> SparseSolution:
    """`solve_sparse` for checked arrays, with constraint (b) and ``ranges``."""
    deadline = np.inf
    if time_limit is not None:
        deadline = time.monotonic() + positive_number(time_limit, "time_limit")
    constraints = Constraints(psi, u, pairs, ranges)
    with solver.open() as session:
        working_set = WorkingSet(constraints, session, deadline, budget=np.inf)
        return _Program(constraints, weights, working_set).solve(delta)


def solve_path(
    psi: Array,
    u: Array,
    deltas: Sequence[float],
    solver: Solver,
    weights: Array,
    budget: float,
    ranges: Ranges | None = None,
) -> Iterator[tuple[float, SparseSolution]]:
    """The optimum at each of the falling ``deltas``, each started from the last.

    Near the smallest feasible δ the LP turns dense, slow and ill-conditioned. So the path ends at a
    δ that is infeasible, too hard for a solver that has worked so far, or beyond ``budget`` (see
    `WorkingSet.work`). A time limit would make the result depend on the machine.
    """
    # Where u has a flat peak, rounding would choose among the tied rows, and with them the work
    # done. A fixed ripple, far above rounding and below the tolerance, chooses instead.
    constraints = Constraints(
        psi, u * (1 + FEASIBLE / 4 * np.sin(np.arange(len(u)))), ranges=ranges
    )
    with solver.open() as session:
        working_set = WorkingSet(constraints, session, np.inf, budget)
        program = _Program(constraints, weights, working_set)
        for solved, delta in enumerate(deltas):
            try:
                solution = program.solve(delta)
            except (BudgetSpentError, InfeasibleError):
                return
            except SolverError:
                if solved and working_set.rounds:
                    return
                raise
            yield delta, solution


class _Program:
    """Raises the price of the elastic slacks until they vanish, or are shown not to.

    The price starts near the cheapest column and only rises, so it stays near the duals. That makes
    it the right unit for the costs, however many orders of magnitude they span.
    """

    def __init__(
        self, constraints: Constraints, weights: Array | None, working_set: WorkingSet
    ) -> None:
        self._all, self._set = constraints, working_set
        self._weights = np.ones(constraints.psi.shape[1]) if weights is None else weights
        # In logarithms, because weights and units together may leave the range of a float.
        live = constraints.inverse_rms > 0
        self._log_cost = np.full(len(live), np.inf)
        self._log_cost[live] = np.log(self._weights[live]) + np.log(constraints.inverse_rms[live])
        known = self._log_cost[live] if live.any() else np.zeros(1)
        self._log_price = np.full(2, known.min() + np.log(_PRICE_STEP))
        self._log_highest = known.max() + np.log(0.99 * _HIGHEST_PRICE)

    def solve(self, delta: float) -> SparseSolution:
        with np.errstate(over="ignore"):
            bounds = self._all.bounds(delta)
        if (excess(self._all.values(np.zeros(len(self._weights))), bounds) <= FEASIBLE).all():
            return self._solution(np.zeros(len(self._weights)), bounds)
        reached = np.inf
        while True:
            try:
                point = self._set.optimise(bounds, *self._costs())
                if point.slack.max() <= FEASIBLE:
                    return self._solution(point.coefficients, bounds)
            except SolverError as error:
                if np.isinf(reached):
                    raise
                raise SolverError(
                    f"{error.args[0]}, perhaps because columns are nearly collinear. It got as far "
                    f"as delta = {_rounded_up(reached)}"
                ) from None
            if point.slack[1] <= FEASIBLE:
                reached = self._needed(delta, point, slack=0)
            self._raise_price(delta, point)

    def _raise_price(self, delta: float, point: Point) -> None:
        """Slack in use may only mean that it was too cheap. At the highest price it is needed."""
        log_price = self._log_price
        # The noise bound's goes first, so that a δ which is reported meets (b) as it was given.
        if point.slack[1] > FEASIBLE:
            if log_price[1] > max(self._log_highest, log_price[0] + np.log(1e5)):
                if self._all.has_ranges:
                    raise InfeasibleError(
                        "The LP is infeasible at any delta: the constraints on its coefficients "
                        "contradict each other. Loosen them."
                    )
                smallest = self._needed(self._all.pairs.noise_bound or 0.0, point, slack=1)
                raise InfeasibleError(
                    "The LP is infeasible at any delta: constraint (b) cannot be met. Raise "
                    f"noise_bound to at least {_rounded_up(smallest)}, or use a richer basis."
                )
            log_price[1] += np.log(_PRICE_STEP)
        elif log_price[0] > self._log_highest:
            smallest = self._needed(delta, point, slack=0)
            raise InfeasibleError(
                f"The LP is infeasible: nothing fits within delta = {delta:.6g}. The smallest "
                f"delta that would do is {_rounded_up(smallest)}. Raise delta, or use a richer "
                "basis.",
                smallest,
            )
        else:
            log_price += np.log(_PRICE_STEP)

    def _costs(self) -> tuple[Array, Array]:
        """The costs of the columns and the prices of the slacks, for the solver."""
        unit = self._log_price.max()
        # No entry exceeds 2 √L, so a column at the cap never pays. The cap keeps the range small.
        cap = np.log(10 * np.sqrt(len(self._all.u)))
        cost = np.exp(np.minimum(self._log_cost - unit, cap))
        return _LARGEST_COST * cost, _LARGEST_COST * np.exp(self._log_price - unit)

    def _solution(self, scaled: Array, bounds: Array) -> SparseSolution:
        """``scaled`` in the user's units, once it is seen to meet every constraint."""
        error = self._all.error(scaled)
        beyond = excess(self._all.values(scaled), bounds).max()
        if beyond > _ACCEPTED:
            raise SolverError(f"returned a point that breaks a constraint by {beyond:.1g} max|u|")
        with np.errstate(over="ignore"):
            coefficients = scaled * self._all.inverse_rms * self._all.u_scale + 0.0
            objective = float(self._weights @ np.abs(coefficients))
        if not np.isfinite(objective) or (scaled[coefficients == 0] != 0).any():
            raise LpvdfkError(
                "The coefficients leave the range of a float. Give u and psi in closer units."
            )
        return SparseSolution(
            coefficients, objective, float(np.abs(error).max() * self._all.u_scale)
        )

    def _needed(self, given: float, point: Point, slack: int) -> float:
        """``given`` widened by that ``slack``, and by enough to clear tolerances and rounding."""
        margin = 5 * FEASIBLE + 1e-13 * np.abs(point.coefficients).sum()
        return float(given + (point.slack[slack] + margin) * self._all.u_scale)


def _rounded_up(value: float) -> str:
    """Five digits, rounded so that the printed number is itself large enough."""
    step = 10.0 ** (np.floor(np.log10(value)) - 4)
    return f"{np.ceil(value / step) * step:.5g}"
