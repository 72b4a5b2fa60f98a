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
from lpvdfk.model.equations import PlantModel

_MOST_ON_AN_AXIS = 9
_MOST_POINTS = 700
_TIES = 0.001  # between neighbouring nodes, beside the samples of a typical node
_WORTHWHILE = 0.95  # more nodes must leave less than this of the misfit


@dataclass(frozen=True, eq=False)
class NodeGrid:
    """Evenly spaced nodes over [−1, 1], ``counts`` of them along each scheduling variable."""

    counts: tuple[int, ...]

    @classmethod
    def grown(
        cls, free: Array, misfit: Callable[["NodeGrid"], float], most_nodes: int
    ) -> "NodeGrid":
        """One that is fine along those variables that are ``free`` and lower the ``misfit``."""

        def cost(grid: NodeGrid) -> float:
            return (misfit(grid) + 1e-20) / _WORTHWHILE ** (sum(grid.counts) / 2)

        grid = cls((1,) * len(free))
        while (best := min([grid, *grid._finer(free, most_nodes)], key=cost)) is not grid:
            grid = best
        return grid

    def _finer(self, free: Array, most_nodes: int) -> list["NodeGrid"]:
        """With more nodes along one variable, or along two that may matter only together."""
        steps = 2 * np.eye(len(free), dtype=int)[free]  # odd counts keep a node in the middle
        moves = [*steps, *(4 * steps), *map(sum, itertools.combinations(steps, 2))]
        options = [tuple(np.add(self.counts, move).tolist()) for move in moves]
        fitting = [c for c in options if math.prod(c) <= most_nodes and max(c) <= _MOST_ON_AN_AXIS]
        return [NodeGrid(counts) for counts in fitting]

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

    def __init__(self, grid: NodeGrid) -> None:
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
class NodeModels:
    """``y[k+1] = c + a Y + b U`` at each node, in the standard units of the forward model."""

    p_range: Array
    grid: NodeGrid
    c: Array
    a: Array
    b: Array


def local_models(model: PlantModel, most_nodes: int) -> NodeModels:
    """``model``, linearised along its record and smoothed onto a grid of up to that many nodes.

    Neighbouring nodes are tied together, so one without data follows those that have some. The
    polynomials of ``model`` itself are wild there, and gains designed on them would be too.
    """
    data, at = model.normalised, np.flatnonzero(model.usable)
    at = at[:: 1 + len(at) // _MOST_POINTS]
    z, stacks = to_unit_range(data.record.p[at], data.p_range), model.stacks(data.y, data.u, at)
    slopes = np.concatenate(model.slopes_of_readings(at), axis=2)

    def fit(grid: NodeGrid, values: Array) -> tuple[Array, float]:
        psi, targets = grid.shares(z), values.reshape(len(at), -1)
        ties = len(at) * _TIES * grid.ties() / math.prod(grid.counts)
        coefficients = np.linalg.solve(psi.T @ psi + ties, psi.T @ targets)
        return coefficients, float(np.mean((targets - psi @ coefficients) ** 2))

    predicted = model.predict(*stacks, data.record.external[at])

    def on(grid: NodeGrid) -> tuple[Array, Array, float]:
        """The slopes and the offsets at the nodes, and what they miss of the model's prediction."""
        tables = fit(grid, slopes)[0].reshape(-1, *slopes.shape[1:])
        linear = np.einsum("kn,nij,kj->ki", grid.shares(z), tables, np.hstack(stacks))
        return tables, *fit(grid, predicted - linear)

    free = np.isin(np.arange(z.shape[1]), model.variables)
    grid = NodeGrid.grown(free, lambda grid: on(grid)[2], most_nodes)
    tables, offsets, _ = on(grid)
    return NodeModels(data.p_range, grid, offsets, *np.split(tables, [model.a.shape[1]], axis=2))
