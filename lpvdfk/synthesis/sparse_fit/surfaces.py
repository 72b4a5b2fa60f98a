"""Gain surfaces: the fewest basis terms that stay within a tolerance of a gain at every point.

That is the paper's problem. The LP selects the terms, beside a greedy fit. Both are then pruned.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.constraints import Problem
from lpvdfk.lp.sparse import solve_path

_MOST_TERMS = 24
_NEARLY_BEST = 1.3  # where the tolerance is out of a basis's reach, this much of its best will do
_REWEIGHTINGS = 6  # by Lawson's rule, from least squares towards the least largest error
_FREE = 1e-3  # the weight of the constant
_LP_BUDGET = 3e5


class SurfaceFit(NamedTuple):
    """The ``coefficients`` of those ``functions``, and the largest weighted ``error``."""

    functions: Array
    coefficients: Array
    error: float


@dataclass(frozen=True, eq=False)
class SurfaceProblem:
    """``target ≈ phi @ b`` at each point, with errors times ``weights``.

    ``complexity`` has that of each function, of which one is the ``constant``.
    """

    phi: Array
    target: Array
    weights: Array
    complexity: Array
    constant: int

    def fit(self, functions: Array | list[int]) -> SurfaceFit:
        psi, target = self.phi[:, functions] * self.weights[:, None], self.target * self.weights
        best = SurfaceFit(np.array(functions, dtype=int), np.zeros(psi.shape[1]), np.inf)
        emphasis = np.ones(len(target))
        for _ in range(_REWEIGHTINGS):
            roots = np.sqrt(emphasis)
            b = np.linalg.lstsq(psi * roots[:, None], target * roots, rcond=1e-9)[0]
            errors = np.abs(target - psi @ b)
            if errors.max() < best.error * (1 - 1e-6):
                best = best._replace(coefficients=b, error=float(errors.max()))
            emphasis = emphasis * (0.02 + errors / (errors.max() + 1e-300))
        return best

    def lp(self) -> Problem:
        """With columns of one size, so that the ℓ1 norm counts what each does."""
        psi = self.phi * self.weights[:, None]
        weights = np.where(np.arange(len(self.complexity)) == self.constant, _FREE, self.complexity)
        return Problem(
            psi / (np.linalg.norm(psi, axis=0) + 1e-300), self.target * self.weights, weights
        )

    def _greedy(self, delta: float) -> SurfaceFit:
        rest, left = self.lp().psi, self.target * self.weights
        chosen, path = [self.constant], []
        while True:
            path.append(self.fit(chosen))
            direction = rest[:, chosen[-1]] / np.linalg.norm(rest[:, chosen[-1]])
            rest, left = (
                rest - np.outer(direction, direction @ rest),
                left - direction * (direction @ left),
            )
            lengths = np.linalg.norm(rest, axis=0)
            merits = np.abs(left @ rest) / np.where(lengths > 1e-4, lengths, np.inf)
            if path[-1].error <= delta or len(chosen) >= _MOST_TERMS or not merits.any():
                break
            chosen = [
                *chosen,
                int(np.argmax((merits / merits.max() / self.complexity**0.25).round(6))),
            ]
        enough = max(
            delta, _NEARLY_BEST * min(one.error for one in path) * (path[-1].error > delta)
        )
        return next(one for one in path if one.error <= enough)

    def _thinned(self, fit: SurfaceFit) -> list[SurfaceFit]:
        """``fit``, then each time without the term that is least missed, down to the constant."""
        fits = [fit]
        while len(functions := fits[-1].functions) > 1:
            psi = self.phi[:, functions] * self.weights[:, None]
            inverse = np.linalg.pinv(psi, rcond=1e-9)
            missed = np.abs(inverse @ (self.target * self.weights)) / np.linalg.norm(
                inverse, axis=1
            )
            missed[functions == self.constant] = np.inf
            fits.append(self.fit(np.delete(functions, np.log(missed + 1e-300).round(6).argmin())))
        return fits

    def ladder(self, delta: float, solver: Solver) -> list[SurfaceFit]:
        """Ever fewer terms, from the fewest within ``delta``."""
        starts = [greedy := self._greedy(delta)]
        delta = max(delta, greedy.error)
        if len(greedy.functions) > 2:  # no LP can do with fewer than two
            for _, solution in solve_path(self.lp(), [delta], solver, _LP_BUDGET):
                chosen = np.union1d(np.flatnonzero(solution.coefficients), [self.constant])
                starts += [self.fit(chosen), self.fit(np.union1d(chosen, greedy.functions))]
        fits = [fit for start in starts for fit in self._thinned(start)]
        sizes = range(min(len(fit.functions) for fit in fits if fit.error <= delta), 0, -1)
        alike = ([fit for fit in fits if len(fit.functions) == size] for size in sizes)
        return [min(some, key=lambda fit: round(np.log(fit.error + 1e-300), 6)) for some in alike]
