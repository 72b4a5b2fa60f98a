"""The terms of the static inverse: the LP selects them, and BIC prunes what it selects."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.analysis.subsets import MOST_INDEPENDENT, Regression, Subset, unit_columns
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.constraints import Ranges
from lpvdfk.synthesis.inverse.regression import InverseProblem, Support
from lpvdfk.synthesis.sparse_fit.selection import (
    floor_of,
    lp_path,
    most_terms,
    pyomo_model,
    selection_lp,
)

_MOST_ROWS = 6000


@dataclass(frozen=True)
class _PathPoint:
    delta: float
    bic: float
    columns: Array


class Selection:
    """The supports that the LP gives for ``problem``: along the path, or at ``deltas``.

    Without a ``solver``, there is only that of the greedy fit.
    """

    def __init__(
        self, problem: InverseProblem, solver: Solver | None, deltas: Array | None
    ) -> None:
        self._problem = problem
        self._regressions, self._paths = [], []
        for i, whole in enumerate(self._wholes()):
            path, regression = self._path(whole, solver, i, None if deltas is None else deltas[i])
            self._paths.append(path)
            self._regressions.append(regression)

    def _wholes(self) -> list[Regression]:
        """Each input's regression on all columns."""
        problem, normalised = self._problem, self._problem.normalised
        m, n_signals = normalised.phi.shape[1], problem.signals.shape[1]
        every = slice(None, None, 1 + len(problem.targets) // _MOST_ROWS)
        psi = normalised.products(problem.averager[every], problem.signals)
        self._factors = unit_columns(psi)
        samples = normalised.record.usable().sum()
        independent = max(3.0, min(2 * samples / problem.window, MOST_INDEPENDENT, len(psi)))
        weights = np.tile(normalised.complexity, n_signals)
        constants = normalised.constant + m * np.arange(n_signals)
        targets = problem.targets[every].T
        return [Regression(psi, target, weights, constants, independent) for target in targets]

    def _model(self, input_: int, delta: float) -> Any:
        """Ψ is formed again, as it is too large to keep."""
        return pyomo_model(selection_lp(self._wholes()[input_], self._gain_rows)[1], delta)

    def _support(self, columns: tuple[Array, ...], deltas: Array) -> Support:
        lps = tuple(partial(self._model, i, float(delta)) for i, delta in enumerate(deltas))
        return Support(columns, deltas, lps)

    def _path(
        self,
        whole: Regression,
        solver: Solver | None,
        input_: int,
        delta: float | None,
    ) -> tuple[list[_PathPoint], tuple[Regression, Array]]:
        unit, most = self._problem.normalised.u_scale[input_], most_terms(whole)
        regression, problem, greedy = selection_lp(whole, self._gain_rows)
        if solver is None:
            supports = [(floor_of(problem, greedy), greedy.columns)]
        else:
            supports = lp_path(problem, greedy, solver, delta and delta * unit, unit)
        steps = []
        for at, columns in supports:
            subset = regression.prune(columns, most)
            signal = np.arange(len(whole.weights)) // self._problem.normalised.phi.shape[1]
            completed = regression.completed(subset, signal, most)
            steps.append(_PathPoint(at, regression.bic(subset), completed))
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

    def _joined(self, steps: list[_PathPoint]) -> Support:
        return self._support(tuple(s.columns for s in steps), np.array([s.delta for s in steps]))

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
            supports.append(self._support(tuple(ladder[0][1] for ladder in ladders), best.delta))
            longer = [ladder for ladder in ladders if len(ladder) > 1]
            if not longer:
                return supports
            min(longer, key=lambda ladder: ladder[1][0] - ladder[0][0]).pop(0)
