"""The model set, linearised at rest at operating points that span the record."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import determinant, inverted
from lpvdfk.model.curves import slopes_at
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.equilibria import at_rest, equilibria
from lpvdfk.model.linear import poles_of, state_space
from lpvdfk.model.model_set import ModelSet

_POINTS = 7  # the middle, both ends of one variable and more between; or the corners of two
_EDGE = 0.02  # the share of samples beyond each end, where too few are left to know the plant
_STILL = 0.05  # standard deviations: a signal that is this near zero at every rest is a rate
_NEAR = 0.6  # standard deviations, in every signal: that share of samples must be this near a point
#: In standard units, or as a share of the strongest input: a weaker effect cannot hold a limit.
HAS_A_SAY = 0.15


@dataclass(frozen=True, eq=False)
class FrozenPlants:
    """``y``, ``u`` and ``external`` (points, ·) are at rest on the best model, the middle first.

    ``a`` and ``b`` (members, points, outputs, stack) are the slopes of each member there: those of
    the outputs, in Y and in the inputs after the best model's curves. ``curve_slopes`` (points,
    inputs) are those curves' own, and ``sensor_slopes`` (points, outputs) its sensors'.
    """

    models: ModelSet
    y: Array
    u: Array
    external: Array
    a: Array
    b: Array
    curve_slopes: Array
    sensor_slopes: Array

    @classmethod
    def of(cls, models: ModelSet) -> "FrozenPlants":
        """At a few operating points that span the record."""
        return cls.at(models, *operating_points(models.best))

    @classmethod
    def at(cls, models: ModelSet, y: Array, u: Array, external: Array) -> "FrozenPlants":
        best, every, (n, m) = models.best, models.together, (y.shape[1], u.shape[1])
        zero = -best.normalised.y_mean / best.normalised.y_scale
        y = np.where(np.abs(y - zero).max(axis=0) < _STILL, zero, y)
        stacks = (*every.at_rest(best.unbent(y), best.effect(u)), external)
        linear, effects, signals = (np.tile(v, (len(models.members), 1, 1)) for v in stacks)
        a = every.output_slopes(linear, effects, signals)
        b = every.input_slopes(every.basis_at(linear, signals))
        curves = np.array([slopes_at(one.curves, u) for one in models.members])
        sensors = np.array([slopes_at(one.sensor_curves, one.unbent(y)) for one in models.members])
        a = a * sensors[..., None] / np.tile(sensors, a.shape[3] // n)[:, :, None]
        b = b * sensors[..., None] * np.tile(curves / curves[0], b.shape[3] // m)[:, :, None]
        return cls(models, y, u, external, a, b, curves[0], sensors[0])

    def only(self, points: Array | list[int]) -> "FrozenPlants":
        each = "y", "u", "external", "curve_slopes", "sensor_slopes"
        parts = {name: getattr(self, name)[points] for name in each}
        return replace(self, a=self.a[:, points], b=self.b[:, points], **parts)

    @property
    def is_rate(self) -> Array:
        """(outputs,): which are zero whenever the plant rests."""
        data = self.models.best.normalised
        return (self.y == -data.y_mean / data.y_scale).all(axis=0)

    @cached_property
    def ends(self) -> list[int]:
        """The two points whose outputs are furthest apart."""
        apart = np.linalg.norm(self.y[:, None] - self.y, axis=2).round(6)
        return sorted(map(int, np.unravel_index(apart.argmax(), apart.shape)))

    def relative_error(self, angles: Array) -> Array:
        """(points, angles): a bound on that of the inputs' effect, beside the members."""
        model, doubt = self.models.best, np.zeros(len(self.y))
        record = model.normalised.record
        read = set().union(*(record.schedule.expressions[j].columns() for j in model.variables))
        for j, table in enumerate(self.models.rare):
            if record.layout.n_state + j in read:
                doubt = np.maximum(doubt, np.interp(self.external[:, j], *table))
        return np.maximum(self.models.relative_error(angles).max(axis=1), doubt[:, None])

    def responses(self, angles: Array) -> tuple[Array, Array]:
        """G (members, points, angles, outputs, inputs), and the determinant of its denominator."""
        poles = self._denominator(angles)
        return self._transfer(poles, angles), determinant(poles)

    def transfer(self, angles: Array) -> Array:
        """G alone."""
        return self._transfer(self._denominator(angles), angles)

    def inputs_that_move(self, output: int) -> Array:
        """(inputs,): those with a say on ``output`` at the speed of a loop, in the middle."""
        sizes = np.abs(self.only([0]).transfer(np.array([0.3 / self.time_scale]))[0, 0, 0, output])
        return np.asarray(sizes >= HAS_A_SAY * sizes.max())

    def _transfer(self, poles: Array, angles: Array) -> Array:
        zeros = _polynomial(self.b, self.u.shape[1], angles)
        if poles.shape[-1] <= 3:
            return inverted(poles) @ zeros
        return np.linalg.solve(poles + 1e-14 * np.eye(poles.shape[-1]), zeros)

    def _denominator(self, angles: Array) -> Array:
        return np.eye(self.y.shape[1]) - _polynomial(self.a, self.y.shape[1], angles)

    @cached_property
    def fine_responses(self) -> tuple[Array, Array]:
        """The angles at which loops are judged, and G there, with the inputs' curves."""
        angles = self.angles(fineness=2.0)
        return angles, self.transfer(angles) * self.curve_slopes[:, None, None]

    def system(self, member: int, point: int) -> tuple[Array, Array]:
        """A and B of one plant, whose first states are its outputs. The curves are part of it."""
        b, slopes = self.b[member, point], self.curve_slopes[point]
        return state_space(self.a[member, point], b * np.resize(slopes, b.shape[1]), len(slopes))

    @cached_property
    def dead_times(self) -> Array:
        """(points, inputs): those of the best model, in samples."""
        (count, n), m = self.y.shape, self.u.shape[1]
        fixed = np.tile(self.models.dead_times * 1.0, (count, 1))
        if self.path_dead_times is None:
            return fixed
        acts = self.b[0].reshape(count, n, -1, m).any(axis=(0, 2))
        each = np.where(acts, self.path_dead_times, np.inf).min(axis=1)
        return np.where(acts.any(axis=0), each, fixed)

    @cached_property
    def path_dead_times(self) -> Array | None:
        """(points, outputs, inputs): those of the best model's paths, if it has any."""
        model = self.models.best
        if model.paths is None:
            return None
        phi = model.basis_at(model.at_rest(model.unbent(self.y), self.u)[0], self.external)
        return np.asarray(model.paths.dead_times(phi).reshape(*self.y.shape, -1).clip(0))

    @cached_property
    def poles(self) -> Array:
        """(points, ·): those of the best model."""
        return poles_of(self.a[0])

    @cached_property
    def time_scale(self) -> float:
        """The samples in which a step of the recorded size takes the slowest output halfway.

        Halfway is to where it settles, or to its recorded spread if it goes further than that.
        """
        (a, b), n = self.system(0, 0), self.y.shape[1]
        longest, states = self.models.best.normalised.record.typical_length, np.array([0 * b])
        while True:  # the step response, doubled in length each time
            states = np.vstack([states, a @ states + b])
            path = np.abs(states[: longest + 1, :n]).max(axis=2)
            is_far = (path.min(axis=1) > 1) | (path.max(axis=1) > 1e3)
            is_far[: self.b.shape[3]] = False
            if is_far.any() or len(path) > longest:
                break
            a, b = a @ a, a @ b + b
        path = path[: is_far.argmax() + 1] if is_far.any() else path
        halfway = 0.5 * np.minimum(np.max(path, axis=0), 1.0)
        return float(max(2, np.argmax(path >= halfway, axis=0).max()))

    @cached_property
    def extremes(self) -> tuple[PlantModel, ...]:
        """The two members that answer the input least and most, at the speed of a loop."""
        responses = self.transfer(np.array([1.0, 2.0]) / self.time_scale)
        relative = np.sum(responses * responses[:1].conj(), axis=(3, 4)).real
        order = np.argsort((relative / (relative[:1] + 1e-300)).mean(axis=(1, 2)).round(6))
        return self.models.members[order[0]], self.models.members[order[-1]]

    def angles(self, fineness: float = 1.0) -> Array:
        """A grid that resolves slow loops, the ripple of a dead time, and each resonance."""
        longest = 1 + np.flatnonzero(self.b.any(axis=(0, 1, 2))).max(initial=0) // self.u.shape[1]
        ratio, widest = 0.07 / fineness, min(0.05, 0.6 / longest) / fineness
        lowest, knee = 0.003 / self.time_scale, widest / ratio
        slow = np.exp(np.arange(np.log(lowest), np.log(max(knee, lowest)), ratio))
        fast = np.linspace(max(knee, lowest), np.pi, int(np.pi / widest))
        poles = np.log(self.poles[0][self.poles[0].imag > 0])
        sharp = poles[np.abs(poles.real) < 0.15 * poles.imag]
        near = sharp.imag[:, None] + np.abs(sharp.real[:, None]) * np.linspace(-3, 3, 13)
        return np.unique(np.concatenate([slow, fast, near.ravel().clip(lowest, np.pi)]))


def _polynomial(taps: Array, width: int, angles: Array) -> Array:
    taps = taps.reshape(*taps.shape[:3], -1, width)
    shifts = np.exp(-1j * np.outer(angles, 1 + np.arange(taps.shape[3])))
    return (shifts @ taps).swapaxes(2, 3)


def operating_points(model: PlantModel) -> tuple[Array, Array, Array]:
    """Outputs, inputs and external signals at rests that span the record, the middle one first.

    A rest with few samples around it is left out: the model is only a guess there.
    """
    data, external = model.normalised, model.normalised.record.external
    centre, scale = external.mean(axis=0), external.std(axis=0).clip(1e-300)
    signals = np.hstack([data.y, (external - centre) / scale])
    low, high = np.quantile(signals, [_EDGE, 1 - _EDGE], axis=0)
    inside = ((low <= signals) & (signals <= high)).all(axis=1)
    at = np.flatnonzero(inside if inside.any() else ~inside)
    middle = (np.median(signals, axis=0) + low + high) / 3
    at = at[spread_out(signals[at], middle, _POINTS * min(signals.shape[1] ** 2, 9))]
    y, u, external = equilibria(model, data.y[at], data.u[at], external[at])
    if (resting := at_rest(model, y, u, external)).sum() > _POINTS // 2:
        y, u, external = y[resting], u[resting], external[resting]
    found = np.hstack([y, (external - centre) / scale])
    some = signals[:: 1 + len(signals) // 3000]
    apart = np.array([np.abs(some - one).max(axis=1) for one in found])
    apart = np.quantile(apart, _EDGE, axis=1).round(6)
    near = np.flatnonzero(apart <= max(_NEAR, np.sort(apart)[_POINTS // 2]))
    taken = near[spread_out(found[near], middle, _POINTS)]
    return y[taken], u[taken], external[taken]


def spread_out(points: Array, middle: Array, count: int) -> list[int]:
    """The point nearest ``middle``, then each time the one farthest from all that are taken."""
    # Rounding must not break a tie, or a change of units would change the choice.
    taken = [int(np.argmin(np.linalg.norm(points - middle, axis=1).round(6)))]
    distance = np.full(len(points), np.inf)
    while len(taken) < count:
        distance = np.minimum(distance, np.linalg.norm(points - points[taken[-1]], axis=1))
        taken.append(int(np.argmax(distance.round(6))))
    return taken
