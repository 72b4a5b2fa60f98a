"""Algorithm 1's numbers and its LP, which `algorithm1` and the stabilisability check share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvdfk._arrays import Array, per_signal
from lpvdfk.analysis.neighbours import Neighbours
from lpvdfk.analysis.regressor import MARGIN, Regressor
from lpvdfk.analysis.statement import MOST_PAIRS, Statement
from lpvdfk.errors import InfeasibleError, LpvdfkError
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.answers import SolverError
from lpvdfk.lp.constraints import Problem
from lpvdfk.lp.sparse import solve, solve_path

if TYPE_CHECKING:
    from lpvdfk.lp.additions import Additions

USELESS = 0.5  # a fit that may miss by this share of the input has lost the plant
#: Of `WorkingSet.work`, for each input: about ten seconds.
WORK_BUDGET = 5e6
_LADDER = (0.7, 0.5, 0.35, 0.25, 0.18, 0.13, 0.09, 0.06, 0.03, 0.01, 1e-3, 1e-4, 1e-6)  # of max|u|
# Of max|u|, around the solver's own accuracy.
_EXACT = 1e-10  # a δ that is rounding error
_MET = 1e-7  # a constraint violated by less
_NEGLIGIBLE = 1e-6  # a term that adds less


def given_delta(value: Any, u: Array) -> Array | None:
    """The user's δ for each input, if it leaves something to fit."""
    delta, peak = per_signal(value, "delta", u.shape[1]), np.abs(u).max(axis=0)
    if delta is not None and (delta >= peak).any():
        i = int(np.argmax(delta >= peak))
        raise LpvdfkError(
            f"delta = {delta[i]:.6g} is at least max|u| = {peak[i]:.6g} of input {i + 1}, so the "
            "sparsest fit is the zero controller. Lower delta (--delta), or leave it out to have "
            "it estimated."
        )
    return delta


@dataclass(frozen=True, eq=False)
class Bounds:
    """The numbers of the LP, each (inputs,).

    A ``delta`` of None is to be estimated, and a ``noise_bound`` of None follows δ.
    """

    delta: Array | None
    noise_bound: Array | None
    lambda_2s: Array


@dataclass(frozen=True, eq=False)
class Optimum:
    """``coefficients`` (inputs, regressors), the ``delta`` that they meet, and u − Ψ b."""

    coefficients: Array
    delta: Array
    residual: Array


class Program:
    """The LP of each input: the least ‖b‖₁ under constraints (a) and (b)."""

    def __init__(
        self,
        regressor: Regressor,
        bounds: Bounds,
        solver: Solver,
        constrain: Callable[[Any], Any] | None = None,
    ) -> None:
        self._regressor, self._samples = regressor, regressor.samples
        self._bounds, self._solver, self._constrain = bounds, solver, constrain
        # The estimate comes first, so that its matrix is freed before Ψ is formed.
        estimate = regressor.delta
        self._delta = estimate if bounds.delta is None else bounds.delta
        self._psi = regressor.psi()
        self.statements: list[Statement] = []
        """Of each input's LP that has been solved."""

    @property
    def neighbours(self) -> Neighbours:
        """The sets Q_ζ."""
        return self._samples.neighbours

    def solve(self) -> Optimum:
        """The optimum. Only numbers that the user gave can make it raise `InfeasibleError`."""
        u = self._samples.u
        delta, b = map(np.array, zip(*map(self._solve_input, range(u.shape[1])), strict=True))
        for i in np.flatnonzero(delta < _EXACT * np.abs(u).max(axis=0)):
            b[i] = b[i] if self._constrain else self._polished(u[:, i], b[i])
        return Optimum(b, delta, u - self._psi @ b.T)

    def _polished(self, u: Array, b: Array) -> Array:
        """An exact fit without the terms that are only the solver's tolerance, if it needs none."""
        peak, used = np.abs(u).max(), np.flatnonzero(b)
        kept = used[np.abs(self._psi[:, used] * b[used]).max(axis=0) > _NEGLIGIBLE * peak]
        terms, polished = self._psi[:, kept] * b[kept], np.zeros(len(b))
        polished[kept] = b[kept] * (1 + np.linalg.lstsq(terms, u - terms.sum(axis=1))[0])
        before, after = (np.abs(u - self._psi @ one).max() for one in (b, polished))
        return polished if after <= before + 1e-12 * peak else b

    def _solve_input(self, i: int) -> tuple[float, Array]:
        problem, bounds = Problem(self._psi, self._samples.u[:, i]), self._bounds
        noise = None if bounds.noise_bound is None else float(bounds.noise_bound[i])
        stated = Statement(
            self._regressor, i, float(self._delta[i]), noise, bounds.lambda_2s[i], self._constrain
        )
        delta, added = stated.delta, stated.additions()
        if bounds.delta is None:
            delta, b = self._within_budget(problem, delta, added)
        elif noise is None or noise >= delta:
            b = solve(problem, delta, self._solver, added).coefficients
        # With a noise bound of δ or more, (b) follows from (a) by the triangle inequality.
        while noise is not None and noise < delta:
            try:
                b, stated = self._with_pairs(problem, replace(stated, delta=delta), added)
                break
            except InfeasibleError as error:
                if bounds.delta is not None or np.isinf(error.smallest_delta):
                    raise
                delta = MARGIN * error.smallest_delta
        self.statements.append(replace(stated, delta=delta))
        return delta, b[: self._psi.shape[1]]

    def _within_budget(
        self, problem: Problem, wanted: float, added: "Additions | None"
    ) -> tuple[float, Array]:
        """δ and the optimum under (a): at ``wanted``, or as near as a fixed effort reaches."""
        peak = float(np.abs(problem.u).max())
        reached = max(wanted, peak), np.zeros(self._psi.shape[1])
        if added:  # they may rule out the zero controller, and any δ under max|u|
            try:
                reached = reached[0], solve(problem, reached[0], self._solver, added).coefficients
            except InfeasibleError as error:
                if np.isinf(least := MARGIN * error.smallest_delta):
                    raise
                return least, solve(problem, least, self._solver, added).coefficients
        # Each LP starts from the last, which is several times quicker than starting at the end.
        deltas = [*(peak * share for share in _LADDER if peak * share > 1.1 * wanted), wanted]
        try:
            for delta, solution in solve_path(problem, deltas, self._solver, WORK_BUDGET, added):
                reached = delta, solution.coefficients
        except SolverError:
            # Unscaled powers of a p far from zero can defeat a sound solver at any δ, and that is
            # a verdict on the data. A broken solver fails on this LP too, and that is an error.
            solve(Problem(np.eye(1), np.ones(1)), 0.5, self._solver)
        return reached

    def _with_pairs(
        self, problem: Problem, stated: Statement, added: "Additions | None"
    ) -> tuple[Array, Statement]:
        """The optimum under both constraints. Pairs too many to list join as they are violated."""
        u, held = problem.u, self.neighbours.pairs(MOST_PAIRS)
        margin = 2 * (stated.noise_bound or 0.0) + _MET * np.abs(u).max()
        while True:
            paired = replace(problem, pairs=stated.pairs(held))
            b = solve(paired, stated.delta, self._solver, added).coefficients[: self._psi.shape[1]]
            residual = u - self._psi @ b
            violated = self.neighbours.steeper(residual, self._samples.x, stated.slope, margin)
            held = np.unique(np.vstack([held, violated]), axis=0)
            if len(held) == len(paired.pairs.first):
                return b, replace(stated, held=held)
