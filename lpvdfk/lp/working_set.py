"""Row and column generation: the optimum of the whole LP from a few small ones.

At the optimum only a few dozen rows and columns are active. Each round solves the LP on a working
set, then adds the most violated rows and the columns with negative reduced cost, and drops what is
idle. When nothing is left to add, the point meets every constraint and the duals prove it optimal.

Rows and columns are signed: key ``2 i`` is the upper side of row i, or the positive part of
coefficient i, and ``2 i + 1`` the other. Two elastic slacks, which widen δ and the noise bound,
keep every restricted LP feasible.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.answers import checked_answer, polished, require_optimal
from lpvdfk.lp.constraints import Constraints, excess
from lpvdfk.lp.restricted import RestrictedModel
from lpvdfk.progress import announce

FEASIBLE = 2e-9  # of max|u|: a row violated by less is met
_PRICED = 1e-8  # of its cost: a column that would gain less stays out
_IDLE = 1e-6  # a row with more room, or a column that would lose more, takes no part
_ALIKE = 0.95  # the cosine from which two rows, or two columns, would do the same job
_SLACK_KEYS = np.array([-1, -2])


class BudgetSpentError(Exception):
    """The working set used all the work that it was given."""


@dataclass(frozen=True)
class ElasticOptimum:
    """The optimum of the elastic LP, in the scaled units of `Constraints`."""

    coefficients: Array
    slack: Array


class _Members:
    """The keys of the rows, or of the columns, in the working set."""

    def __init__(self, n_keys: int, patience: int) -> None:
        self.keys = self._idle_rounds = np.zeros(0, dtype=np.int64)
        self.holds = np.zeros(n_keys, dtype=bool)
        self._patience = np.full(n_keys, patience, dtype=np.int32)

    def add(self, keys: Array) -> None:
        self.holds[keys] = True
        self.keys = np.concatenate([self.keys, keys])
        self._idle_rounds = np.concatenate([self._idle_rounds, np.zeros_like(keys)])

    def drop_idle(self, idle: Array) -> Array:
        """Drop those that have been ``idle`` for too many rounds. Gives the mask of the rest."""
        idle_rounds = (self._idle_rounds + 1) * idle
        kept = idle_rounds <= self._patience[self.keys]
        gone = self.keys[~kept]
        self.holds[gone] = False
        self._patience[gone] *= 2  # what comes back stays longer, so the rounds cannot cycle
        self.keys, self._idle_rounds = self.keys[kept], idle_rounds[kept]
        return kept


class WorkingSet:
    """One LP in one open solver. The set and the simplex basis carry over from δ to δ."""

    def __init__(
        self, constraints: Constraints, solver: Solver, deadline: float, budget: float
    ) -> None:
        self._all, self._solver = constraints, solver
        self._deadline, self._budget = deadline, budget
        self._targets = constraints.values(np.zeros(constraints.psi.shape[1]))
        self._widening = constraints.widening()
        self._rows = _Members(2 * len(self._targets), patience=2)
        self._columns = _Members(2 * constraints.psi.shape[1], patience=1)
        self._matrix = np.zeros((0, constraints.psi.shape[1]))  # the working rows, signed
        self.rounds = 0
        """Rounds that the solver has answered soundly."""
        self.work = 0
        """Entries of all restricted LPs so far: a measure of effort that no clock enters."""

    def optimise(self, bounds: Array, cost: Array, price: Array) -> ElasticOptimum:
        """Minimise the cost of b plus ``price @ slack``. ``cost`` has one entry for each key.

        The point b = 0 must break ``bounds``, unless some cost is negative.
        """
        is_new, has_negative_cost = not len(self._matrix), (cost < 0).any()
        if is_new and has_negative_cost:
            # Only the rows bound such an objective, and any one of them may be needed for that.
            self._add_rows(np.flatnonzero(np.isfinite(bounds.ravel())))
            self._columns.add(np.flatnonzero(self._all.allowed))
        elif is_new and not self.rounds:
            self._add_rows(self._violated(self._targets, bounds, support=0))
            even_duals = np.full(len(self._matrix), price[0] / len(self._matrix))
            self._columns.add(self._priced(even_duals, cost, support=0)[0])
        while True:
            model = self._state(bounds, cost, price)
            values, duals = self._solve(model)
            point = self._point(values)
            support = int(np.count_nonzero(point.coefficients))
            errors = self._all.values(point.coefficients)
            new_rows = self._violated(
                errors, bounds + (point.slack @ self._widening)[:, None], support
            )
            new_columns, idle_columns = self._priced(duals, cost, support)
            if has_negative_cost or (not len(new_rows) and not len(new_columns)):
                if duals is not None:
                    require_optimal(model, values, duals)
                return self._point(polished(values, model))
            _, matrix, lower = model.originals
            room = matrix @ values - lower
            self._matrix = self._matrix[self._rows.drop_idle(room > _IDLE)]
            self._columns.drop_idle(idle_columns & (values[2:] == 0))
            self._add_rows(new_rows)
            self._columns.add(new_columns)

    def _state(self, bounds: Array, cost: Array, price: Array) -> RestrictedModel:
        row_keys, column_keys = self._rows.keys, self._columns.keys
        rows, columns = row_keys // 2, column_keys // 2
        return RestrictedModel(
            np.concatenate([price, cost[column_keys]]),
            np.hstack([self._widening[:, rows].T, self._matrix[:, columns] * _signs(column_keys)]),
            _signs(row_keys) * self._targets[rows] - bounds.ravel()[row_keys],
            row_keys,
            np.concatenate([_SLACK_KEYS, column_keys]),
        )

    def _solve(self, model: RestrictedModel) -> tuple[Array, Array | None]:
        if self.work > self._budget:
            raise BudgetSpentError
        self.work += len(model.row_keys) * len(model.column_keys)
        announce(f"Solving the LP: round {self.rounds + 1}, {len(self._matrix)} rows")
        answer = checked_answer(self._solver, model, self._deadline - time.monotonic())
        self.rounds += 1
        return answer

    def _point(self, values: Array) -> ElasticOptimum:
        keys = self._columns.keys
        coefficients = np.zeros(self._matrix.shape[1])
        np.add.at(coefficients, keys // 2, values[2:] * _signs(keys))
        # At a degenerate vertex, rounding is all that tells a basic variable from zero.
        coefficients[np.abs(coefficients) < 1e-12] = 0.0
        return ElasticOptimum(coefficients, values[:2])

    def _violated(self, errors: Array, bounds: Array, support: int) -> Array:
        """Keys of the rows to add: one for each of the worst peaks, as neighbours are alike."""
        beyond = excess(errors, bounds)
        rows = np.flatnonzero(beyond > FEASIBLE)
        keys = 2 * rows + (errors[rows] < bounds[rows, 0])
        outside = ~self._rows.holds[keys]
        rows, keys = rows[outside], keys[outside]
        # The distance to a row's plane, unlike its excess, does not favour the few samples at
        # which high powers are large.
        distance = _coarse(beyond[rows] / self._all.row_lengths[rows])
        apart, falls = np.diff(rows) > 1, distance[1:] <= distance[:-1]
        peaks = np.ones(len(rows), dtype=bool)
        peaks[:-1] &= apart | falls
        peaks[1:] &= apart | ~falls
        return _best_unlike(keys[peaks], distance[peaks], 12 + support // 4, self._signed_rows)

    def _priced(self, duals: Array | None, cost: Array, support: int) -> tuple[Array, Array]:
        """Keys of the columns to add, and the mask of the idle ones in the set."""
        members = self._columns
        if duals is None:
            outside = np.flatnonzero(self._all.allowed & ~members.holds)
            return outside, np.zeros(len(members.keys), dtype=bool)
        # The floor is what rounding in the duals can fake.
        pull = np.outer(duals @ self._matrix, [1, -1]).ravel() * self._all.allowed
        worth = pull / (np.abs(cost) + 1e-13 * duals.sum() + 1e-300)
        keys = np.flatnonzero((worth > 1 + _PRICED) & ~members.holds)
        best = _best_unlike(
            keys, _coarse(np.minimum(worth[keys], 1e30)), 10 + support // 2, self._signed_columns
        )
        return best, worth[members.keys] < 1 - _IDLE

    def _signed_rows(self, keys: Array) -> Array:
        return self._all.matrix(keys // 2) * _signs(keys)[:, None]

    def _signed_columns(self, keys: Array) -> Array:
        return (self._matrix[:, keys // 2] * _signs(keys)).T

    def _add_rows(self, keys: Array) -> None:
        self._rows.add(keys)
        self._matrix = np.vstack([self._matrix, self._signed_rows(keys)])


def _signs(keys: Array) -> Array:
    return 1.0 - 2.0 * (keys % 2)


def _coarse(scores: Array) -> Array:
    """``scores`` to seven digits, so that their order, and not rounding, settles a tie."""
    return scores.astype(np.float32)


def _best_unlike(
    keys: Array, scores: Array, count: int, vectors: Callable[[Array], Array]
) -> Array:
    """Up to ``count`` of the best ``keys``, without those whose vector is like a better one's.

    Of repeated columns only the first ever enters, whatever the solver and the rounding.
    """
    best = keys[np.argsort(-scores, kind="stable")[: 3 * count]]
    if len(best) < 2:
        return best
    block = vectors(best)
    products = block @ block.T
    lengths = np.sqrt(products.diagonal())
    alike = np.tril(products > _ALIKE * np.outer(lengths, lengths), -1)
    return best[~alike.any(axis=1)][:count]
