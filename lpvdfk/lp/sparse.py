"""The sparsest fit within a tolerance, or the smallest tolerance that has one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import InfeasibleError, LpvdfkError
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.answers import SolverError, UnboundedError
from lpvdfk.lp.constraints import Constraints, Problem, excess
from lpvdfk.lp.working_set import FEASIBLE, BudgetSpentError, ElasticOptimum, WorkingSet

if TYPE_CHECKING:
    from lpvdfk.lp.additions import Additions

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
        Their weighted ℓ1 norm, or the objective that ``constrain`` stated.
    residual : float
        The largest ``|u − psi @ coefficients|``.
    """

    coefficients: Array
    objective: float
    residual: float


def solve(
    problem: Problem,
    delta: float,
    solver: Solver,
    additions: "Additions | None" = None,
    deadline: float = np.inf,
) -> SparseSolution:
    """The optimum, with a coefficient for each of a user's own variables after those of Ψ."""
    with solver.open() as session:
        return _Program(problem, additions, session, deadline, np.inf).solve(delta)


def solve_path(
    problem: Problem,
    deltas: Sequence[float],
    solver: Solver,
    budget: float,
    additions: "Additions | None" = None,
) -> Iterator[tuple[float, SparseSolution]]:
    """The optimum at each of the falling ``deltas``, each started from the last.

    Near the smallest feasible δ the LP turns dense, slow and ill-conditioned. So the path ends at a
    δ that is infeasible, too hard for a solver that has worked so far, or beyond ``budget`` (see
    `WorkingSet.work`). A time limit would make the result depend on the machine.
    """
    # Where u has a flat peak, rounding would choose among the tied rows, and with them the work
    # done. A fixed ripple, far above rounding and below the tolerance, chooses instead.
    ripple = 1 + FEASIBLE / 4 * np.sin(np.arange(len(problem.u)))
    with solver.open() as session:
        program = _Program(
            replace(problem, u=problem.u * ripple), additions, session, np.inf, budget
        )
        for solved, delta in enumerate(deltas):
            try:
                solution = program.solve(delta)
            except (BudgetSpentError, InfeasibleError):
                return
            except SolverError:
                if solved and program.rounds:
                    return
                raise
            yield delta, solution


class _Program:
    """Raises the price of the elastic slacks until they vanish, or are shown not to.

    The price starts near the cheapest column and only rises, so it stays near the duals. That makes
    it the right unit for the costs, however many orders of magnitude they span.
    """

    def __init__(
        self,
        problem: Problem,
        additions: "Additions | None",
        session: Solver,
        deadline: float,
        budget: float,
    ) -> None:
        problem = additions.applied(problem) if additions else problem
        self._additions, self._weights = additions, problem.costs.ravel()
        self._all = constraints = Constraints(problem)
        self._set = WorkingSet(constraints, session, deadline, budget)
        # In logarithms, because weights and units together may leave the range of a float.
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.abs(self._weights)) + np.log(np.repeat(constraints.inverse_rms, 2))
        self._log_cost = np.where(constraints.allowed, logs, np.inf)
        self._gains = constraints.allowed & (self._weights < 0)
        known = self._log_cost[np.isfinite(self._log_cost)]
        known = known if len(known) else np.zeros(1)
        start = known.max() if self._gains.any() else known.min()
        self._log_price = np.full(2, start + np.log(_PRICE_STEP))
        self._log_highest = known.max() + np.log(0.99 * _HIGHEST_PRICE)

    @property
    def rounds(self) -> int:
        return self._set.rounds

    def solve(self, delta: float) -> SparseSolution:
        with np.errstate(over="ignore"):
            bounds = self._all.bounds(delta)
        zero = np.zeros(len(self._all.inverse_rms))
        if (excess(self._all.values(zero), bounds) <= FEASIBLE).all() and not self._gains.any():
            return self._solution(zero, bounds)
        reached = np.inf
        while True:
            try:
                point = self._set.optimise(bounds, *self._costs())
                if point.slack.max() <= FEASIBLE:
                    return self._solution(point.coefficients, bounds)
            except UnboundedError:
                # Slack that is too cheap can also be bought without end.
                if self._log_price.min() > self._log_highest - np.log(_PRICE_STEP):
                    raise
                self._log_price += np.log(_PRICE_STEP)
                continue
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

    def _raise_price(self, delta: float, point: ElasticOptimum) -> None:
        """Slack in use may only mean that it was too cheap. At the highest price it is needed."""
        log_price = self._log_price
        # The noise bound's goes first, so that a δ which is reported meets (b) as it was given.
        if point.slack[1] > FEASIBLE:
            if log_price[1] > max(self._log_highest, log_price[0] + np.log(1e5)):
                if self._all.has_ranges:
                    pairs = ", or constraint (b)" * bool(len(self._all.pairs.first))
                    raise InfeasibleError(
                        "The LP is infeasible at any delta: the constraints on its coefficients "
                        f"contradict each other{pairs}. Loosen them."
                    )
                smallest = self._needed(self._all.pairs.noise_bound or 0.0, point, slack=1)
                raise InfeasibleError(
                    "The LP is infeasible at any delta: constraint (b), which bounds the slope of "
                    "the residual, cannot be met. Raise noise_bound to at least "
                    f"{_rounded_up(smallest)}, or use a richer basis. On the command line, those "
                    "are --set noise_bound=VALUE and --basis."
                )
            log_price[1] += np.log(_PRICE_STEP)
        elif log_price[0] > self._log_highest:
            smallest = self._needed(delta, point, slack=0)
            added, remedy = "", "use a richer basis"
            if self._additions:
                added, remedy = " with the added constraints", "loosen them"
            raise InfeasibleError(
                f"The LP is infeasible{added}: nothing fits within delta = {delta:.6g}. The "
                f"smallest delta that would do is {_rounded_up(smallest)}. Raise delta, or "
                f"{remedy}.",
                smallest,
            )
        else:
            log_price += np.log(_PRICE_STEP)

    def _costs(self) -> tuple[Array, Array]:
        """The costs of the columns and the prices of the slacks, for the solver."""
        unit = self._log_price.max()
        # No entry exceeds 2 √L, so a column at the cap never pays. The cap keeps the range small.
        cap = np.log(10 * np.sqrt(len(self._all.u)))
        cost = np.exp(np.minimum(self._log_cost - unit, cap)) * np.where(self._gains, -1, 1)
        return _LARGEST_COST * cost, _LARGEST_COST * np.exp(self._log_price - unit)

    def _solution(self, scaled: Array, bounds: Array) -> SparseSolution:
        """``scaled`` in the user's units, once it is seen to meet every constraint."""
        error = self._all.error(scaled)
        beyond = excess(self._all.values(scaled), bounds).max()
        if beyond > _ACCEPTED:
            raise SolverError(f"returned a point that breaks a constraint by {beyond:.1g} max|u|")
        with np.errstate(over="ignore"):
            coefficients = scaled * self._all.inverse_rms * self._all.u_scale + 0.0
            is_lost = (scaled[coefficients == 0] != 0).any()
            if added := self._additions:
                coefficients = np.clip(coefficients, added.low, added.high)
                objective = added.objective(coefficients)
            else:
                objective = float(self._weights[::2] @ np.abs(coefficients))
        if is_lost or not np.isfinite(objective):
            raise LpvdfkError(
                "The coefficients leave the range of a float. Rescale u or the columns of psi, so "
                "that their magnitudes are closer."
            )
        return SparseSolution(
            coefficients, objective, float(np.abs(error).max() * self._all.u_scale)
        )

    def _needed(self, given: float, point: ElasticOptimum, slack: int) -> float:
        """``given`` widened by that ``slack``, and by enough to clear tolerances and rounding."""
        margin = 5 * FEASIBLE + 1e-13 * np.abs(point.coefficients).sum()
        return float(given + (point.slack[slack] + margin) * self._all.u_scale)


def _rounded_up(value: float) -> str:
    """Five digits, rounded so that the printed number is itself large enough."""
    step = 10.0 ** (np.floor(np.log10(value)) - 4)
    return f"{np.ceil(value / step) * step:.5g}"
