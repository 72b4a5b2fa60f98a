"""A grid of operating points over whatever the plant varies with, out to the ends of the record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import Schedule
from lpvdfk.extension.axes import Axis, centred_axis, natural_axis
from lpvdfk.extension.basis import probe_points
from lpvdfk.model.curves import Curve
from lpvdfk.model.equilibria import at_rest, equilibria
from lpvdfk.model.local import held_outputs
from lpvdfk.model.monomials import Monomials
from lpvdfk.model.operating_points import FrozenPlants, spread_out

#: Points along one signal: those at which a law is tuned, and the finer ones at which it is judged.
TUNED_AT, JUDGED_AT = 13, 25
_EDGE = 0.002  # the share of samples beyond each end, which is their noise
_NEIGHBOURS = 0.01  # the share of samples that must be near a point, and that start its equilibrium
_NEAR = 0.45  # in half ranges, for several signals; one signal passes through all of its range
_REACH = 0.25  # in half ranges: the neighbours that smooth a point
_WORTH_FOLLOWING = 0.05  # the share by which an output must change the response, and so the margin
_BY_JITTER = (
    0.25  # how much the slope of a curve counts there: the law undoes it, but for the noise
)
_OTHERS_DEGREE = 4
_PROBED = 129  # places along a signal, at which the model's change is measured
_FAST = 0.8  # relative change of the response in half a range, which evenly spaced points follow
_DENSEST, _WORTH_REFINING, _MOST_STRETCH = 16.0, 1.15, 3.0  # factors on the density of points
_OFF_THE_RECORD = 10.0  # a place's leverage in a quadratic fit, over the largest of any sample
_ALIKE = 0.02  # in half ranges: points that are this near are one


def varied_by(plants: FrozenPlants) -> Array:
    """Which of the outputs and the external signals, in that order, change the frozen plant.

    At rest the held outputs decide the others, and the inputs with their curves.
    """
    model, n = plants.models.best, plants.y.shape[1]
    record, read = model.normalised.record, np.zeros(n + plants.external.shape[1], dtype=bool)
    for j in model.variables:
        for c in record.schedule.expressions[j].columns():
            read[c % n if c < record.layout.n_state else c - record.layout.n_state + n] = True
    read[:n] = read[:n] & ~plants.is_rate | [bool(sensor) for sensor in model.sensors or [None] * n]
    held = held_outputs(plants).any(axis=0)
    if any(model.curves) or (read[:n] & ~held).any():
        read[:n] = held
    return read


def _changes(plants: FrozenPlants, y: Array, u: Array, external: Array) -> Array:
    """The share by which the best model's response changes from each of those rests to the next."""
    best = replace(plants.models, members=(plants.models.best,))
    angles = np.minimum(np.array([0.3, 1.0]) / plants.time_scale, 2.0)
    responses = FrozenPlants.at(best, y, u, external).transfer(angles)[0]
    moves, sizes = (np.linalg.norm(v, axis=(2, 3)) for v in (np.diff(responses, axis=0), responses))
    return np.asarray((moves / (sizes[1:] + 1e-300)).max(axis=1))


def _by_its_effect(plants: FrozenPlants, output: int, ends: Array) -> Axis:
    """The scale between the ``ends`` of an output on whose two halves the model changes alike."""
    places = np.linspace(-1, 1, _PROBED // 4)
    y, u, p = (one[:1].repeat(len(places), axis=0) for one in (plants.y, plants.u, plants.external))
    y[:, output] = np.linspace(ends[0], ends[1], len(places))
    changes = _changes(plants, *equilibria(plants.models.best, y, u, p, free=True)) + 1e-9
    travelled = np.append(0.0, np.cumsum(changes))
    return centred_axis(0, round(float(np.interp(travelled[-1] / 2, travelled, places)), 6))


class _Scale(NamedTuple):
    """From one of the outputs and external signals to its places in [−1, 1], and back.

    On its ``axis``, the ``warp`` gives more room to where the model changes fast. The signal needs
    ``stretch`` times as many points for that.
    """

    column: int
    axis: Axis
    centre: float
    radius: float
    warp: Curve = Curve(np.array([-1.0, 1.0]), np.array([-1.0, 1.0]))
    stretch: float = 1.0

    @classmethod
    def of(
        cls, plants: FrozenPlants, column: int, axis: Axis, centre: float, radius: float
    ) -> "_Scale":
        even, external = cls(column, axis, centre, radius), column - plants.y.shape[1]
        if external < 0:
            return even
        places = np.linspace(-1, 1, _PROBED)
        y, u, p = (one[:1].repeat(_PROBED, axis=0) for one in (plants.y, plants.u, plants.external))
        p[:, external] = even.signal(places)
        slopes = _changes(plants, y, u, p) / np.diff(places)
        density = np.clip(slopes / max(_FAST, 2 * np.median(slopes)), 1, _DENSEST)
        # The shoulders of a feature bend most, so they get points too.
        density = np.convolve(np.pad(density, 4, "edge"), np.hanning(9) / 4, "valid")
        if density.mean() < _WORTH_REFINING:
            return even
        travelled = np.append(0.0, np.cumsum(density)) / density.sum()
        stretch = min(float(density.mean()), _MOST_STRETCH)
        return even._replace(warp=Curve(places, 2 * travelled - 1), stretch=round(stretch, 3))

    def place(self, signal: Array) -> Array:
        return self.warp(self.axis((signal - self.centre) / self.radius))

    def signal(self, places: Array) -> Array:
        return self.centre + self.radius * self.axis.inverse(self.warp.inverse()(places))


@dataclass(frozen=True, eq=False)
class Grid:
    """``plants`` at the ``places`` (points, ·) in [−1, 1], along the signals that are ``read``.

    The middle operating point is first. A plant that does not vary has no other. Along the signals
    that are ``refined``, the places are stretched where the model changes fast. An output with
    one of the ``pivots`` is on the scale of the logarithm of its distance from that.
    """

    plants: FrozenPlants
    read: Array
    places: Array
    refined: tuple[int, ...] = ()
    pivots: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, plants: FrozenPlants, count: int) -> "Grid":
        """With that ``count`` of points along one signal, and fewer along each of several."""
        return cls._along(plants, varied_by(plants), count)

    @classmethod
    def for_tuning(cls, plants: FrozenPlants, *, moving: bool = False) -> "Grid":
        """Less the outputs that change the plant too little to be worth following.

        A ``moving`` plant swings through outputs at which no recorded input would hold it.
        """
        grid, angles = cls.of(plants, TUNED_AT), np.array([0.3, 1.0, 3.0]) / plants.time_scale
        own, read = grid.plants, grid.read.copy()
        responses = own.transfer(np.minimum(angles, 2.0))[0] / own.sensor_slopes[:, None, :, None]
        responses = responses / np.linalg.norm(responses, axis=(2, 3), keepdims=True)[0]
        slopes = _BY_JITTER * np.log(np.hstack([own.curve_slopes, own.sensor_slopes]))
        features = np.hstack([responses.reshape(len(grid), -1), slopes])
        columns = np.flatnonzero(grid.read)
        for column in columns[columns < own.y.shape[1]]:
            others = grid.places[:, read[columns] & (columns != column)]
            phi = Monomials.up_to(_OTHERS_DEGREE, others.shape[1]).evaluate(others)
            left = np.abs(features - phi @ np.linalg.lstsq(phi + 0j, features, rcond=1e-6)[0])
            sizes = np.linalg.norm(responses, axis=(2, 3), keepdims=True) + 0 * responses.real
            sizes = np.hstack([sizes.reshape(len(grid), -1), np.ones_like(slopes)])
            read[column] = np.quantile((left / sizes).max(axis=1), 0.9).round(6) > _WORTH_FOLLOWING
        free = moving and read.sum() == 1 and not any(plants.models.best.curves)
        if read.sum() == len(columns) and not free:
            return grid
        return cls._along(plants, read, TUNED_AT, free=bool(free))

    @classmethod
    def _along(cls, plants: FrozenPlants, read: Array, count: int, *, free: bool = False) -> "Grid":
        model = plants.models.best
        if not read.any():
            return cls(plants.only([0]), read, np.zeros((1, 0)))
        data, n, width = model.normalised, plants.y.shape[1], int(read.sum())
        every = np.hstack([data.y, data.record.external, data.u])[:: 1 + len(data.y) // 4000]
        columns = np.flatnonzero(read)
        ends = np.quantile(every[:, columns], [_EDGE, 1 - _EDGE], axis=0)
        centre, radius = ends.mean(axis=0), np.ptp(ends, axis=0) / 2
        axes = [
            natural_axis(0, every[:, c].clip(*ends[:, k]), external=c >= n)
            for k, c in enumerate(columns)
        ]
        pivots = {}
        for k, c in enumerate(columns.tolist()):
            # In a plane, few points lie along each output, so they must be where they are needed.
            if width > 1 and c < n and (axis := _by_its_effect(plants, c, ends[:, k])).pivot:
                axes[k], pivots[c] = axis, float(centre[k] + radius[k] * axis.pivot)
        scales = [
            _Scale.of(plants, int(c), axes[k], centre[k], radius[k]) for k, c in enumerate(columns)
        ]

        def placed(signals: Array) -> Array:
            return np.column_stack([one.place(signals[:, one.column]) for one in scales])

        def unwarped(places: Array) -> Array:
            return np.column_stack([s.warp.inverse()(places[:, k]) for k, s in enumerate(scales)])

        wanted, recorded = (
            _places([one.stretch for one in scales], count, sparse=bool((columns < n).any())),
            placed(every),
        )
        if (columns >= n).sum() > 1:
            off, stand_ins = _off_the_record(unwarped(wanted), unwarped(recorded))
            wanted = np.where(off[:, None], recorded[stand_ins], wanted)
        apart = np.abs(wanted[:, None] - recorded).max(axis=2).round(9)
        nearest = np.argsort(apart, axis=1, kind="stable")[:, : 1 + int(_NEIGHBOURS * len(every))]
        points = every[nearest].mean(axis=1)
        for one, places in zip(scales, wanted.T, strict=True):
            points[:, one.column] = one.signal(places)
        y, external, u = np.hsplit(points, [n, len(read)])
        rests = equilibria(model, y, u, external, free=free)
        found = [part[at_rest(model, *rests, free=free)] for part in rests]
        y, u, external = map(
            np.vstack, zip((plants.y[:1], plants.u[:1], plants.external[:1]), found, strict=True)
        )
        places = placed(np.hstack([y, external]))
        apart = np.abs(unwarped(places)[:, None] - unwarped(recorded)).max(axis=2)
        distance = np.quantile(apart, _NEIGHBOURS, axis=1)
        kept, stretch = [0], max(one.stretch for one in scales)
        for k in np.flatnonzero((distance.round(6) < _NEAR) | (width == 1)).tolist():
            if np.abs(places[kept] - places[k]).max(axis=1).min().round(6) > _ALIKE / stretch:
                kept.append(k)
        return cls(
            FrozenPlants.at(plants.models, y[kept], u[kept], external[kept]),
            read,
            places[kept],
            tuple(one.column for one in scales if one.stretch > 1),
            pivots,
        )

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def coarse(self) -> list[int]:
        """A few points that span it, from the middle outward."""
        count = min(len(self), 1 + 4 * min(self.places.shape[1], 3))
        taken = spread_out(self.places, self.places[0], count) if count > 1 else [0]
        apart = np.linalg.norm(self.places[taken] - self.places[0], axis=1).round(6)
        return [taken[k] for k in np.argsort(apart, kind="stable")]

    def smoothed(self, values: Array, points: list[int] | None = None, degree: int = 2) -> Array:
        """At every point, a polynomial fit to ``values`` (·, …) at ``points``, or at all."""
        if len(self) == 1:
            return values
        basis = Monomials.up_to(degree, self.places.shape[1])
        phi = basis.evaluate(self.places)
        known = phi if points is None else phi[points]
        ridge = 1e-4 * np.diag(basis.powers.sum(axis=1) ** 2)
        weights = phi @ np.linalg.solve(known.T @ known + ridge, known.T)
        return np.tensordot(weights, values, 1)

    def spread(self, values: Array) -> Array:
        """``values`` (points,) averaged over each point's neighbours, by a local straight line."""
        offsets = self.places[None] - self.places[:, None]
        weights = np.exp(-np.sum(offsets**2, axis=2) / (2 * _REACH**2 * self.places.shape[1]))
        lines = np.concatenate([np.ones((*weights.shape, 1)), offsets], axis=2)
        gram = (lines * weights[..., None]).mT @ lines + 1e-3 * np.diag(
            np.arange(lines.shape[2]) > 0
        )
        return np.asarray(
            np.linalg.solve(gram, (lines * weights[..., None]).mT @ values[:, None])[:, 0, 0]
        )

    def beyond(self, others: FrozenPlants) -> dict[int, FrozenPlants]:
        """For each end of a grid along one signal, the furthest of ``others`` that lies past it.

        A law's gains stay there as they are at that end.
        """
        if self.places.shape[1] != 1:
            return {}
        own, rests = (np.hstack([at.y, at.external])[:, self.read] for at in (self.plants, others))
        return {
            int(np.argmax(sign * own)): others.only([int(np.argmax(sign * rests))])
            for sign in (-1, 1)
            if np.max(sign * rests) - np.max(sign * own) > _REACH * np.ptp(own) / 2
        }

    def nearest_to(self, point: int, others: Sequence[FrozenPlants]) -> list[FrozenPlants]:
        """Those of ``others``, which have one rest each, that are nearest to that ``point``."""
        own = np.hstack([self.plants.y, self.plants.external])[:, self.read]
        ranges = np.ptp(own, axis=0) + 1e-300

        def nearest(other: FrozenPlants) -> int:
            apart = (own - np.hstack([other.y, other.external])[:, self.read]) / ranges
            return int(np.linalg.norm(apart, axis=1).round(6).argmin())

        return [other for other in others if nearest(other) == point]

    def after(self, plants: FrozenPlants) -> FrozenPlants:
        """Its points behind those of ``plants``."""
        if len(self) == 1:
            return plants
        own = self.plants.only(np.arange(1, len(self)))
        each = "y", "u", "external", "curve_slopes", "sensor_slopes"
        parts: dict[str, Any] = {
            name: np.vstack([getattr(plants, name), getattr(own, name)]) for name in each
        }
        return replace(
            plants, a=np.hstack([plants.a, own.a]), b=np.hstack([plants.b, own.b]), **parts
        )


def judged_points(plants: FrozenPlants) -> FrozenPlants:
    """``plants``, and then the fine grid on which a law is judged."""
    return Grid.of(plants, JUDGED_AT).after(plants)


def _off_the_record(places: Array, recorded: Array) -> tuple[Array, Array]:
    """Which ``places`` the ``recorded`` ones leave open, and the nearest of those to each.

    Signals that moved together trace a curve, and no fit says what the plant does beside it.
    """
    quadratic = Monomials.up_to(2, places.shape[1])
    known, asked = quadratic.evaluate(recorded), quadratic.evaluate(places)
    inverse = np.linalg.inv(known.T @ known / len(known) + 1e-6 * np.eye(known.shape[1]))
    usual, leverage = (np.sum(one @ inverse * one, axis=1) for one in (known, asked))
    nearest = np.linalg.norm(places[:, None] - recorded, axis=2).round(9).argmin(axis=1)
    return leverage > _OFF_THE_RECORD * usual.max(), nearest


def _places(stretches: list[float], count: int, *, sparse: bool) -> Array:
    """Evenly spaced in up to two signals. In more, the corners and scattered points.

    A plane with an output may be ``sparse``: its scale puts the points where the model changes, and
    unlike p, an output cannot jump over a part of its range.
    """
    if (width := len(stretches)) <= 2:
        side, sparse = count // width + width - 1, sparse and width == 2
        side -= sparse * (1 + (count > TUNED_AT))
        axes = [np.linspace(-1, 1, round(side * stretch)) for stretch in stretches]
        places = np.array([*product(*axes)])
        if not sparse or count <= TUNED_AT:
            return places
        # A finer plane needs only the corners and the middles of the coarser one's cells.
        return places[np.sum(np.indices(tuple(map(len, axes))), axis=0).ravel() % 2 == 0]
    corners = [*product((-1.0, 1.0), repeat=width)][:: 1 + 2**width // count]
    return np.vstack(
        [corners, probe_points(-np.ones(width), np.ones(width), round(4 * count * max(stretches)))]
    )


def scheduled_record(record: Record, grid: Grid, *, given: bool, lags: int) -> Record:
    """``record`` as a law with at least those ``lags`` sees it.

    Unless its schedule was ``given``, that is the newest outputs; or p, and after that the outputs
    that matter too.
    """
    layout, n = record.layout, len(record.layout.measured)
    if given:
        oldest = max((c for c in record.schedule.columns() if c < layout.n_state), default=0)
        return record.with_lags(max(lags, 1 + oldest // n))
    record = record.with_lags(lags)
    if not layout.external:
        return replace(record, schedule=Schedule.newest(record.layout))
    outputs = (Node("variable", value=i) for i in np.flatnonzero(grid.read[:n]).tolist())
    return replace(record, schedule=Schedule((*record.schedule.expressions, *outputs)))
