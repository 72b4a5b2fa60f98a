"""Which terms to keep: the LP selects them along a path of δ, and BIC prunes what it selects."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.subsets import EXACT, MOST_INDEPENDENT, Regression, Subset, unit_columns
from lpvdfk.lp.constraints import Ranges
from lpvdfk.lp.sparse import solve, solve_path
from lpvdfk.synthesis.gain_rows import fit_within
from lpvdfk.synthesis.inverse import InverseProblem, Support, well_fitted

_TOLERANCES = (4.0, 2.5, 1.7, 1.25, 1.0)  # the path of δ, in floors
_MOST_TERMS = 40  # for each input
_MOST_ROWS = 6000
_LP_BUDGET = 6e5


@dataclass(frozen=True)
class _Step:
    delta: float
    bic: float
    columns: Array


def _most_terms(whole: Regression) -> int:
    return max(_MOST_TERMS, 2 * len(whole.required))


def lp_path(
    whole: Regression,
    solver: Solver,
    delta: float | None,
    unit: float,
    rows_for: Callable[[Subset], Ranges | None],
) -> tuple[Regression, list[tuple[float, Array]]]:
    """``whole`` without its worst rows, and the columns that the LP selects at each δ.

    A given ``delta`` is in the user's units, of which the target's is ``unit``. ``rows_for``
    gives the LP's rows on the input's gain, from a free fit.
    """
    # The floor is what a good sparse fit leaves, so the LP is feasible there and not yet dense.
    first = whole.fit(whole.grow(_most_terms(whole)))
    kept, ranges = well_fitted(first.residual), rows_for(first)
    regression = replace(whole, psi=whole.psi[kept], target=whole.target[kept])
    psi, target, weights = regression.psi, regression.target, regression.weights
    if delta is not None:
        ranges = ranges and Ranges(ranges.matrix, ranges.low * unit, ranges.high * unit)
        given = solve(psi, target * unit, delta, solver, weights, ranges=ranges)
        return regression, [(delta / unit, np.flatnonzero(given.coefficients))]
    residual = regression.fit(first.columns).residual
    if ranges is not None:
        own = ranges._replace(matrix=ranges.matrix[:, first.columns])
        residual = target - psi[:, first.columns] @ fit_within(psi[:, first.columns], target, own)
    floor = max(np.abs(residual).max(), 1e3 * EXACT)
    path = [factor * floor for factor in _TOLERANCES]
    solutions = solve_path(psi, target, path, solver, weights, _LP_BUDGET, ranges)
    supports = [(at, np.flatnonzero(solution.coefficients)) for at, solution in solutions]
    if len(supports) < len(_TOLERANCES):  # the budget ran out on the way
        supports.append((floor, first.columns))
    return regression, supports


class Selection:
    """The supports that the LP gives for ``problem``: along the path, or at ``deltas``."""

    def __init__(self, problem: InverseProblem, solver: Solver, deltas: Array | None) -> None:
        self._problem, normalised = problem, problem.normalised
        every = slice(None, None, 1 + len(problem.targets) // _MOST_ROWS)
        psi = normalised.products(problem.averager[every], problem.signals)
        self._factors = unit_columns(psi)
        m, n_signals = normalised.phi.shape[1], problem.signals.shape[1]
        samples = normalised.record.usable().sum()
        independent = max(3.0, min(2 * samples / problem.window, MOST_INDEPENDENT, len(psi)))
        weights = np.tile(normalised.complexity, n_signals)
        constants = normalised.constant + m * np.arange(n_signals)
        self._regressions, self._paths = [], []
        for i, target in enumerate(problem.targets[every].T):
            whole = Regression(psi, target, weights, constants, independent)
            path, regression = self._path(whole, solver, i, None if deltas is None else deltas[i])
            self._paths.append(path)
            self._regressions.append(regression)

    def _path(
        self,
        whole: Regression,
        solver: Solver,
        input_: int,
        delta: float | None,
    ) -> tuple[list[_Step], tuple[Regression, Array]]:
        unit, most = self._problem.normalised.u_scale[input_], _most_terms(whole)
        regression, supports = lp_path(
            whole, solver, None if delta is None else delta * unit, unit, self._gain_rows
        )
        steps = []
        for at, columns in supports:
            subset = regression.prune(columns, most)
            signal = np.arange(len(whole.weights)) // self._problem.normalised.phi.shape[1]
            completed = regression.completed(subset, signal, most)
            steps.append(_Step(at, regression.bic(subset), completed))
        # Only these columns are needed from here on, and Ψ can be large.
        used = np.unique(np.concatenate([step.columns for step in steps]))
        small = Regression(
            regression.psi[:, used],
            regression.target,
            regression.weights[used],
            np.flatnonzero(np.isin(used, self._indispensable(whole.required))),
            regression.independent,
        )
        return steps, (small, used)

    def _gain_rows(self, free: Subset) -> Ranges | None:
        coefficients, every = (
            free.coefficients * self._factors[free.columns],
            np.arange(len(self._factors)),
        )
        floor = self._problem.gain_floor.rows(free.columns, coefficients, every)
        return floor and floor._replace(matrix=floor.matrix * self._factors)

    def _indispensable(self, constants: Array) -> Array:
        """The offset and the constant gains on the increments: without them nothing is tracked."""
        return np.append(constants[0], constants[self._problem.first_gain :])

    def _joined(self, steps: list[_Step]) -> Support:
        return Support(tuple(s.columns for s in steps), np.array([s.delta for s in steps]))

    def best(self) -> Support:
        """For each input, the support of least BIC."""
        return self._joined(
            [min(path, key=lambda step: round(step.bic, 4)) for path in self._paths]
        )

    def along_path(self) -> list[Support]:
        """One support for each δ."""
        count = max(map(len, self._paths))
        return [self._joined([p[min(i, len(p) - 1)] for p in self._paths]) for i in range(count)]

    def thinned(self) -> list[Support]:
        """`best`, then each time without the term that is least missed, down to the bare gains."""
        best = self.best()
        ladders = []
        for (regression, used), columns in zip(self._regressions, best.columns, strict=True):
            steps = regression.elimination(np.searchsorted(used, columns))
            ladders.append([(bic, used[kept]) for bic, kept in steps])
        supports = []
        while True:
            supports.append(Support(tuple(ladder[0][1] for ladder in ladders), best.delta))
            longer = [ladder for ladder in ladders if len(ladder) > 1]
            if not longer:
                return supports
            min(longer, key=lambda ladder: ladder[1][0] - ladder[0][0]).pop(0)
