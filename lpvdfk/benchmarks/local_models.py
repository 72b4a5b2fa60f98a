"""The baselines' model: linear ones on a grid over the scheduling range, and interpolated."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.formulas import Formulas
from lpvdfk.identification.filtering import averager
from lpvdfk.model.equations import PlantModel

_MOST_ON_AN_AXIS = 9
# The ties between neighbouring nodes, beside the samples of a typical node.
_TIES_ON_DATA, _TIES_ON_SLOPES = 0.005, 0.001
_PULL = 0.1  # of a node towards the average model, beside its tie to a neighbour
_WORTHWHILE = 0.95  # more nodes must leave less than this of the misfit


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced nodes over [−1, 1], ``counts`` of them along each scheduling variable."""

    counts: tuple[int, ...]

    @classmethod
    def grown(cls, width: int, misfit: Callable[["Grid"], float], most_nodes: int) -> "Grid":
        """One that is fine along those of the ``width`` variables that lower ``misfit``."""

        def cost(grid: Grid) -> float:
            return (misfit(grid) + 1e-20) / _WORTHWHILE ** (sum(grid.counts) / 2)

        grid = cls((1,) * width)
        while (best := min([grid, *grid._finer(most_nodes)], key=cost)) is not grid:
            grid = best
        return grid

    def _finer(self, most_nodes: int) -> list["Grid"]:
        """With more nodes along one variable, or along two that may matter only together."""
        steps = 2 * np.eye(len(self.counts), dtype=int)  # odd counts keep a node in the middle
        moves = [*steps, *(4 * steps), *map(sum, itertools.combinations(steps, 2))]
        options = [tuple(np.add(self.counts, move).tolist()) for move in moves]
        fitting = [c for c in options if math.prod(c) <= most_nodes and max(c) <= _MOST_ON_AN_AXIS]
        return [Grid(counts) for counts in fitting]

    @cached_property
    def _axes(self) -> list[Array]:
        return [np.linspace(-1, 1, count) for count in self.counts]

    def shares(self, z: Array) -> Array:
        """(rows, nodes): the weights of multilinear interpolation at each row of ``z``."""
        shares = np.ones((len(z), 1))
        for values, axis in zip(z.T, self._axes, strict=True):
            if len(axis) > 1:
                hats = np.maximum(1 - np.abs(values[:, None] - axis) / (axis[1] - axis[0]), 0)
                shares = (shares[:, :, None] * hats[:, None]).reshape(len(z), -1)
        return shares

    def ties(self) -> Array:
        """The quadratic form that sums the squared steps between neighbouring nodes."""
        nodes = np.array(list(itertools.product(*map(range, self.counts))))
        adjacent = np.abs(nodes[:, None] - nodes).sum(axis=2) == 1
        return np.diag(adjacent.sum(axis=1)) - adjacent


class Hats(Basis):
    """The weights of the nodes of ``grid``."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def evaluate(self, z: Array) -> Array:
        return self.grid.shares(z)

    def stated(self) -> Formulas:
        """The same as formulas, which are slower, but can be saved and exported."""
        axes = [
            [f"max(0, 1 - abs({(count - 1) / 2:g}*(z{j} + 1) - {k}))" for k in range(count)]
            for j, count in enumerate(self.grid.counts, 1)
            if count > 1
        ]
        return Formulas(["*".join(hats) or "1" for hats in itertools.product(*axes)])


@dataclass(frozen=True, eq=False)
class LocalModels:
    """``y[k+1] = c + a Y + b U`` at each node, in the standard units of the forward model."""

    p_range: Array
    grid: Grid
    c: Array
    a: Array
    b: Array


class LocalFit:
    """Three ways from ``model`` and its record to local models.

    Neighbouring nodes are tied together, so one without data follows those that have some. The
    polynomials of ``model`` itself are wild there, and gains designed on them would be too.
    """

    def __init__(self, model: PlantModel, window: int) -> None:
        self._model, normalised = model, model.normalised
        every = np.arange(len(normalised.y))
        self._n_past, self._z = (
            model.a.shape[1],
            to_unit_range(normalised.record.p, normalised.p_range),
        )
        self._signals = np.column_stack(
            [every >= 0, *model.stacks(normalised.y, normalised.u, every)]
        )
        filter_ = averager(model.usable, window)
        self._filter = filter_ if filter_.shape[0] else averager(model.usable, 1)
        slopes = np.hstack(model.linearised)
        missed = self._filter @ (
            normalised.record.lagged(normalised.y, -1) - self._signals[:, 1:] @ slopes.T
        )
        self._average = np.column_stack([missed.mean(axis=0), slopes])
        self._missed = missed - missed.mean(axis=0)

    def constant(self) -> LocalModels:
        """The average model alone."""
        return self._models(Grid((1,) * self._z.shape[1]), self._average[None])

    def from_data(self, most_nodes: int) -> LocalModels:
        """Departures from the average model, fitted to the filtered record."""
        grid = Grid.grown(self._z.shape[1], lambda grid: self._departures(grid)[1], most_nodes)
        departures = self._departures(grid)[0].reshape(-1, *self._average.T.shape)
        return self._models(grid, self._average + departures.transpose(0, 2, 1))

    def _departures(self, grid: Grid) -> tuple[Array, float]:
        shares = grid.shares(self._z)
        psi = np.hstack([self._filter @ (share[:, None] * self._signals) for share in shares.T])
        ties = _TIES_ON_DATA * (grid.ties() + _PULL * np.eye(shares.shape[1])) / shares.shape[1]
        return _tied_fit(psi, self._missed, np.kron(ties, np.eye(self._signals.shape[1])))

    def from_slopes(self, most_nodes: int) -> LocalModels:
        """The sparse model, linearised along the record. That suits a record that shows little."""
        model, at = self._model, np.flatnonzero(self._model.usable)
        at = at[:: 1 + len(at) // 700]
        stacks = self._signals[at, 1:]
        points = (*np.hsplit(stacks, [self._n_past]), model.normalised.record.external[at])
        slopes = np.concatenate(model.jacobians(at), axis=2)

        def fit(grid: Grid, values: Array) -> tuple[Array, float]:
            ties = _TIES_ON_SLOPES * grid.ties() / math.prod(grid.counts)
            return _tied_fit(grid.shares(self._z[at]), values.reshape(len(at), -1), ties)

        grid = Grid.grown(self._z.shape[1], lambda grid: fit(grid, slopes)[1], most_nodes)
        tables = fit(grid, slopes)[0].reshape(-1, *slopes.shape[1:])
        linear = np.einsum("kn,nij,kj->ki", grid.shares(self._z[at]), tables, stacks)
        offsets = fit(grid, model.predict(*points) - linear)[0]
        return self._models(grid, np.concatenate([offsets[..., None], tables], axis=2))

    def _models(self, grid: Grid, tables: Array) -> LocalModels:
        normalised, (c, a, b) = (
            self._model.normalised,
            np.split(tables, [1, 1 + self._n_past], axis=2),
        )
        return LocalModels(normalised.p_range, grid, c[..., 0], a, b)


def _tied_fit(psi: Array, targets: Array, ties: Array) -> tuple[Array, float]:
    """Least squares under the quadratic penalty ``ties``, and its mean squared misfit."""
    coefficients = np.linalg.solve(psi.T @ psi + len(psi) * ties, psi.T @ targets)
    return coefficients, float(np.mean((targets - psi @ coefficients) ** 2))
