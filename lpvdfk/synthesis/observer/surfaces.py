"""The law's gains as surfaces in a basis: its variables and their scales, and the fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.axes import OnAxes, natural_axis
from lpvdfk.extension.basis import Basis, probe_points
from lpvdfk.extension.composite import Sum
from lpvdfk.extension.formulas import Formulas
from lpvdfk.extension.solver import Solver
from lpvdfk.lp.constraints import Problem
from lpvdfk.model.grid import Grid
from lpvdfk.model.monomials import Monomials
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.model.tents import Tents
from lpvdfk.synthesis.observer.tolerances import varying
from lpvdfk.synthesis.sparse_fit.selection import pyomo_model
from lpvdfk.synthesis.sparse_fit.surfaces import SurfaceFit, SurfaceProblem

Entry = tuple[str, int, int]
"""The name of a matrix, a row and a column."""
#: The matrices that make the inverse. Each of their terms counts, and of the others all but one.
OF_THE_INVERSE = ("offset", "state", "inverse")

_MOVES = 0.1  # of a variable's range: one that spans less over the grid is no variable of the law
_UNCHARTED = 0.35  # in half ranges, from the nearest point of the grid
_LOOSE = 0.03  # the weight of a row there, which only keeps a surface from running wild
_DENSE_DEGREES = (0, 7, 5, 3, 2)  # by the number of variables


class Domain:
    """Where the surfaces are fitted: at the points of ``grid``, as variables of ``record``.

    Row k takes its gains from the point ``points[k]``. Beyond the grid's own, rows fill the parts
    of the variables' ranges that the record has not been to.
    """

    def __init__(self, record: Record, grid: Grid) -> None:
        self.record, plants, layout = record, grid.plants, record.layout
        data, n = plants.models.best.normalised, len(layout.measured)
        p_range = np.array([record.p.min(axis=0), record.p.max(axis=0)])
        outputs = np.tile(plants.y * data.y_scale + data.y_mean, layout.lags)
        p = record.schedule.evaluate(np.hstack([outputs, plants.external]))
        z, read = to_unit_range(np.where(p == p, p, p_range[0]), p_range), grid.read
        read = np.append(np.tile(read[:n], layout.lags), read[n:])
        self.axes = [
            natural_axis(j, record.p[:, j], external=j in record.exogenous)._replace(
                low=float(z[:, j].min()), high=float(z[:, j].max())
            )
            for j, node in enumerate(record.schedule.expressions)
            if read[list(node.columns())].any() and np.ptp(z[:, j]) > 2 * _MOVES
        ]
        for k, axis in enumerate(self.axes):
            node = record.schedule.expressions[axis.column]
            if node.kind == "variable" and (output := int(node.value)) in grid.pivots:
                low, high = p_range[:, axis.column]
                pivot = grid.pivots[output] * data.y_scale[output] + data.y_mean[output]
                pivot = float((2 * pivot - low - high) / (high - low))
                is_outside = not axis.low <= pivot <= axis.high
                self.axes[k] = axis._replace(pivot=pivot) if is_outside else axis
        refined = {c - n + layout.n_state for c in grid.refined}
        self._refined = [
            k
            for k, axis in enumerate(self.axes)
            if record.schedule.expressions[axis.column].columns() & refined
        ]
        self.z, self.points, self.weights = z, np.arange(len(z)), np.ones(len(z))
        if len(self.axes) > 1:
            self._fill()

    def _fill(self) -> None:
        ones, places = np.ones(len(self.axes)), OnAxes(Formulas(["1"]), self.axes).scaled(self.z)
        probes = probe_points(-ones, ones, 2 * len(places))
        probes = np.vstack([probes, np.unique(np.sign(probes), axis=0)])
        apart = np.abs(probes[:, None] - places).max(axis=2).round(6)
        probes, apart = (part[apart.min(axis=1) > _UNCHARTED] for part in (probes, apart))
        z = self.z[apart.argmin(axis=1)]
        for axis, values in zip(self.axes, probes.T, strict=True):
            z[:, axis.column] = axis.inverse(values)
        self.z, self.points = np.vstack([self.z, z]), np.append(self.points, apart.argmin(axis=1))
        self.weights = np.append(self.weights, np.full(len(z), _LOOSE))

    @cached_property
    def _dense(self) -> tuple[NormalisedData, Array]:
        degree = _DENSE_DEGREES[min(len(self.axes), len(_DENSE_DEGREES) - 1)]
        parts: list[Basis] = [Monomials.up_to(min(degree, len(self.z) // 2), len(self.axes))]
        for k in self._refined:
            knots = np.unique(self.axes[k](self.z[:, self.axes[k].column]).round(2))
            parts.append(Tents(knots, k))
        data = NormalisedData.of(
            self.record, OnAxes(Sum(parts) if self._refined else parts[0], self.axes)
        )
        psi = data.basis.evaluate(self.z) * self.weights[:, None]
        return data, np.linalg.pinv(psi, rcond=1e-6) * self.weights

    def dense(self, tried: list[dict[str, Array]]) -> list["Surfaces"]:
        """Least-squares fits, of one form for all that are ``tried``, to rehearse them."""
        data, inverse = self._dense
        every = np.arange(len(inverse))
        entries = dict.fromkeys(entry for values in tried for entry in _varying_entries(values))
        return [
            Surfaces(
                data,
                {name: table[0] for name, table in values.items()},
                {e: SurfaceFit(every, inverse @ _of(values, e)[self.points], 0.0) for e in entries},
            )
            for values in tried
        ]


def _varying_entries(values: dict[str, Array]) -> Iterator[Entry]:
    for name, table in values.items():
        yield from ((name, i, j) for i, j in np.argwhere(varying(table)).tolist())


def _of(values: dict[str, Array], entry: Entry) -> Array:
    return values[entry[0]][:, entry[1], entry[2]]


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Matrices in the basis of ``data``: the ``constants``, but for entries with ``fits``."""

    data: NormalisedData
    constants: dict[str, Array]
    fits: dict[Entry, SurfaceFit]

    def at(self, z: Array) -> dict[str, Array]:
        """(rows, ·, ·) each."""
        phi = self.data.basis.evaluate(z)
        values = {name: np.tile(table, (len(z), 1, 1)) for name, table in self.constants.items()}
        for (name, i, j), fit in self.fits.items():
            values[name][:, i, j] = phi[:, fit.functions] @ fit.coefficients
        return values

    def acting_directly(self) -> list[int]:
        """The external signals whose own movement has an effect."""
        direct, tilt = (self.constants[name] != 0 for name in ("direct", "tilt"))
        for name, i, j in self.fits:
            if name in ("direct", "tilt"):
                (direct if name == "direct" else tilt)[i, j] = True
        acts = direct | tilt.any(axis=1).reshape(direct.shape)
        return np.flatnonzero(acts.any(axis=0)).tolist()

    @property
    def n_terms(self) -> int:
        """As the law counts them."""
        count = sum(
            len(fit.functions) - (e[0] not in OF_THE_INVERSE) for e, fit in self.fits.items()
        )
        fixed = (
            (name, i, j) not in self.fits and (name != "state" or value != 0)
            for name in OF_THE_INVERSE
            for (i, j), value in np.ndenumerate(self.constants[name])
        )
        return count + int(sum(fixed))


class SparseSurfaces:
    """Sparse fits of ``values`` (points, ·, ·) in the basis of ``data``, within ``delta``.

    Errors count times ``sensitivities``. A gain that is as it was in an ``earlier`` fit keeps its
    surface.
    """

    def __init__(
        self,
        domain: Domain,
        data: NormalisedData,
        values: dict[str, Array],
        sensitivities: dict[str, Array],
        delta: float,
        solver: Solver,
        earlier: "SparseSurfaces | None" = None,
    ) -> None:
        self._domain, self._data, self._values, self.delta = domain, data, values, delta
        phi = data.basis.evaluate(domain.z)
        gains = [("inverse", i, 0) for i in range(values["inverse"].shape[1])]
        self._problems = {
            entry: SurfaceProblem(
                phi,
                _of(values, entry)[domain.points],
                _of(sensitivities, entry)[domain.points] * domain.weights,
                data.complexity,
                data.constant,
            )
            for entry in dict.fromkeys([*gains, *_varying_entries(values)])
        }
        self._ladders: dict[Entry, list[SurfaceFit]] = {}
        for entry in self._problems:
            if earlier and np.array_equal(_of(values, entry), _of(earlier._values, entry)):
                self._ladders[entry] = earlier._ladders[entry]
            else:
                self._ladders[entry] = self._ladder(entry, solver)

    def _ladder(self, entry: Entry, solver: Solver) -> list[SurfaceFit]:
        """One that ends at zero, where a constant would be a term or a product of its own."""
        problem = self._problems[entry]
        if not self._domain.axes:
            problem = replace(
                problem, phi=problem.phi * (np.arange(problem.phi.shape[1]) == problem.constant)
            )
        ladder, zero = problem.ladder(self.delta, solver), problem.fit([])
        if entry[0] in ("state", "unreached", "direct", "tilt") and zero.error <= self.delta:
            return [zero]
        return [*ladder, zero] if entry[0] == "state" else ladder

    @cached_property
    def tolerances(self) -> list[float]:
        """Each at which a term can go, rising from `delta`."""
        errors = {fit.error for ladder in self._ladders.values() for fit in ladder[1:]}
        return [self.delta, *sorted(error for error in errors if error > self.delta)]

    def within(self, delta: float, values: dict[str, Array] | None = None) -> Surfaces:
        """The fewest terms for a larger ``delta``; refitted, if the gains are other ``values``."""
        constants, fits = (
            {name: table[0].copy() for name, table in (values or self._values).items()},
            {},
        )
        for entry, ladder in self._ladders.items():
            fit = [ladder[0], *(one for one in ladder if one.error <= delta)][-1]
            if values is not None and values[entry[0]] is not self._values[entry[0]]:
                target = _of(values, entry)[self._domain.points]
                fit = replace(self._problems[entry], target=target).fit(fit.functions)
            if len(fit.functions) > 1:
                fits[entry] = fit
            elif varying(_of(values or self._values, entry)):
                level = self._data.phi[0, fit.functions] @ fit.coefficients
                constants[entry[0]][entry[1:]] = level
        return Surfaces(self._data, constants, fits)

    def lp_model(self) -> Any:
        """The LPs of all surfaces as one. A surface whose δ is out of reach has its rows scaled."""
        parts = [problem.lp() for problem in self._problems.values()]
        scales = [
            self.delta / max(self.delta, ladder[0].error) for ladder in self._ladders.values()
        ]
        target = np.concatenate([part.u * scale for part, scale in zip(parts, scales, strict=True)])
        weights = np.concatenate([part.costs[:, 0] for part in parts])
        return pyomo_model(
            Problem(block_diag(*(part.psi for part in parts)), target, weights), self.delta
        )
