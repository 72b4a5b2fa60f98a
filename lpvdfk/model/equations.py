"""The LPV model of a plant, on which loops are tuned, rehearsed and judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.model.curves import Curve, Sensor, lagged, slopes_at, through
from lpvdfk.model.linear import slopes_of, state_space
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.model.paths import Disturbances, Paths


@dataclass(frozen=True, eq=False)
class PlantModel:
    """``w[k+1] = a W + b V + Σ φ(p) theta [1, x, ũ, d̃]``, in the units of ``normalised``.

    The inputs u pass their ``curves`` and become the effects v. The outputs y are the linear
    signals w as the ``sensors`` read them. Without curves, v is u and w is y.

    W stacks w[k], w[k-1], … and V stacks v[k], v[k-1], …, so the model may have more lags than a
    controller, and a dead time. x is the first of those lags in differences.
    ũ is what arrives of V along the ``paths``, whose dead times vary, and d̃ the same of the
    measured ``disturbances``. ``theta`` is (functions, outputs, signals).
    The functions φ read the scheduling ``variables``.

    While p moves, ``Σ Δφ(p) motion x`` is added.
    """

    normalised: NormalisedData
    a: Array
    b: Array
    theta: Array
    variables: tuple[int, ...]
    curves: tuple[Curve | None, ...] = ()
    sensors: tuple[Sensor | None, ...] = ()
    paths: Paths | None = None
    disturbances: Disturbances | None = None
    motion: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The evaluator is a closure, which would keep a result from going to another process.
        return {name: value for name, value in vars(self).items() if name != "_evaluator"}

    @cached_property
    def _evaluator(self) -> Callable[[Array], Array]:
        return self.normalised.basis.evaluator(range(self.normalised.phi.shape[1]))

    @cached_property
    def sensor_curves(self) -> tuple[Curve | None, ...]:
        return tuple(sensor and sensor.curve for sensor in self.sensors)

    def effect(self, inputs: Array) -> Array:
        """V of a stack of ``inputs``."""
        return through(self.curves, inputs)

    def reading(self, linear: Array) -> Array:
        """The outputs for a stack of ``linear`` signals that move slowly."""
        return through(self.sensor_curves, linear)

    def unbent(self, outputs: Array) -> Array:
        """The inverse of `reading`."""
        return through(tuple(curve and curve.inverse() for curve in self.sensor_curves), outputs)

    def predict(self, outputs: Array, inputs: Array, external: Array) -> Array:
        """y[k+1] for each row of the stacks Y and U, under external signals that stand still."""
        return self.reading(self.advance(self.unbent(outputs), self.effect(inputs), external))

    def basis_at(self, linear: Array, external: Array) -> Array:
        """(…, functions): φ for the stack W. Where p is undefined, it is taken as zero."""
        data = self.normalised
        if data.phi.shape[1] == 1:
            return np.ones((*linear.shape[:-1], 1))
        y = self.reading(linear[..., : len(data.differencer)])
        variables = np.concatenate([y * data.x_scale + data.x_mean, external], axis=-1)
        p = data.record.schedule.evaluate(variables.reshape(-1, variables.shape[-1]))
        phi = self._evaluator(to_unit_range(np.where(p == p, p, 0.0), data.p_range))
        return phi.reshape(*y.shape[:-1], -1)

    def with_gain(self, factor: float) -> "PlantModel":
        """The model with that ``factor`` on the effect of all inputs."""
        theta, first = self.theta.copy(), 1 + len(self.normalised.differencer)
        theta[..., first : first + (self.paths.size if self.paths else 0)] *= factor
        return replace(self, b=factor * self.b, theta=theta)

    def gains(self, phi: Array) -> Array:
        """(…, outputs, signals): ``theta`` where the basis functions are ``phi``."""
        return _weighted(self.theta, phi)

    def advance(
        self,
        linear: Array,
        effects: Array,
        external: Array,
        felt: Array | None = None,
        earlier: Array | None = None,
    ) -> Array:
        """w[k+1] from the stacks W and V.

        External signals that move have a stack ``felt``, and their values a sample ``earlier``.
        The numbers of `together` have an axis of models, and the stacks then have it before rows.
        """
        differencer, phi = self.normalised.differencer, self.basis_at(linear, external)
        x = linear[..., : len(differencer)]
        parts = [np.ones_like(x[..., :1]), x @ differencer.T]
        if self.paths is not None:
            parts.append(self.paths.read(effects, self.paths.dead_times(phi)))
        if (disturbances := self.disturbances) is not None:
            felt = disturbances.at_rest(external) if felt is None else felt
            parts.append(disturbances.paths.read(felt, disturbances.paths.dead_times(phi)))
        varying = np.einsum("...ij,...j->...i", self.gains(phi), np.concatenate(parts, axis=-1))
        if self.motion is not None and earlier is not None:
            moved = _weighted(self.motion, phi - self.basis_at(linear, earlier))
            varying += np.einsum("...ij,...j->...i", moved, parts[1])
        return linear @ self.a.mT + effects @ self.b.mT + varying

    def output_slopes(self, linear: Array, effects: Array, external: Array) -> Array:
        """(…, outputs, stack): those of `advance` in W, by central differences."""
        width = linear.shape[-1]
        nudges = 1e-4 * np.vstack([np.eye(width), -np.eye(width)])
        moved = (linear[..., None, :] + nudges).reshape(*linear.shape[:-2], -1, width)
        values = self.advance(moved, *(v.repeat(2 * width, axis=-2) for v in (effects, external)))
        values = values.reshape(*linear.shape[:-1], 2, width, -1)
        return (values[..., 0, :, :] - values[..., 1, :, :]).mT / 2e-4

    def input_slopes(self, phi: Array, sooner: Array | float = 0.0) -> Array:
        """(…, outputs, stack): those of `advance` in V, with the ``paths`` that much ``sooner``."""
        taps = self.b[..., None, :, :] + np.zeros((*phi.shape[:-1], 1, 1))
        if (paths := self.paths) is None:
            return taps
        first, depth = 1 + len(self.normalised.differencer), taps.shape[-1] // paths.channels
        arriving = self.gains(phi)[..., first : first + paths.size]
        return taps + paths.spread(arriving, paths.dead_times(phi) - sooner, depth)

    def external_slopes(self, linear: Array, effects: Array, external: Array) -> Array:
        """(rows, outputs, signals): those of `advance` in the external signals, through φ alone."""
        spread = self.normalised.record.external.std(axis=0)
        width = np.cumsum([linear.shape[1], effects.shape[1]])

        def moved(moves: Array, fixed: Array) -> Array:
            past, waiting, still = np.hsplit(fixed, width)
            felt = self.disturbances.at_rest(still) if self.disturbances else None
            return self.advance(past, waiting, still + moves * spread, felt)

        fixed = np.hstack([linear, effects, external])
        return slopes_of(moved, np.zeros_like(external), fixed) / spread

    def stacks(self, y: Array, u: Array, at: Array) -> tuple[Array, Array]:
        """Y and U at the samples ``at`` of signals that run along the record."""
        return self._stack(y, self.a.shape[1], at), self._stack(u, self.b.shape[1], at)

    def _stack(self, values: Array, size: int, at: Array) -> Array:
        age, lags = self.normalised.record.age[at, None], np.arange(size // values.shape[1])
        return values[at[:, None] - np.minimum(age, lags)].reshape(len(at), -1)

    def at_rest(self, y: Array, u: Array) -> tuple[Array, Array]:
        """Y and U of signals (rows, ·) that have stood still."""
        lags, depth = self.a.shape[-1] // y.shape[-1], self.b.shape[-1] // u.shape[-1]
        return np.tile(y, lags), np.tile(u, depth)

    @cached_property
    def linear(self) -> Array:
        """(samples, outputs): w along the record."""
        data, linear = self.normalised, self.normalised.y.copy()
        for i, sensor in enumerate(self.sensors):
            if sensor is not None:
                linear[:, i] = data.record.each(sensor.inverse(), linear[:, i])
        return linear

    @cached_property
    def known_range(self) -> Array | None:
        """(2, outputs): that of w along the record, if the gains vary with the outputs."""
        if {*self.variables} <= {*self.normalised.record.exogenous}:
            return None
        return np.array([self.linear.min(axis=0), self.linear.max(axis=0)])

    def felt(self, at: Array) -> Array | None:
        """The stack of the disturbances at the samples ``at`` of the record."""
        if (disturbances := self.disturbances) is None:
            return None
        record = self.normalised.record
        pairs = zip(disturbances.levels(record.external).T, disturbances.lags, strict=True)
        values = np.column_stack([record.each(lagged, level, lag) for level, lag in pairs])
        return self._stack(values, disturbances.paths.depth * values.shape[1], at)

    @cached_property
    def usable(self) -> Array:
        """The samples at which both stacks are whole."""
        depths = self.a.shape[1] // len(self.a), self.b.shape[1] // self.normalised.u.shape[1]
        return self.normalised.record.usable(max(depths) - 1)

    def missed(self, at: Array) -> Array:
        """(samples, outputs): what the model misses of the w that follows each sample ``at``."""
        data = self.normalised
        stacks = self.stacks(self.linear, self.effect(data.u), at)
        external, earlier = data.record.external[at], data.record.lagged(data.record.external, 1)
        return self.linear[at + 1] - self.advance(*stacks, external, self.felt(at), earlier[at])

    @cached_property
    def residual(self) -> Array:
        """`missed` along the record; 0 where not `usable`."""
        residual = np.zeros_like(self.normalised.y)
        residual[self.usable] = self.missed(np.flatnonzero(self.usable))
        return residual

    @cached_property
    def missed_readings(self) -> Array:
        """`residual` as the sensors read it."""
        return np.asarray(self.residual * slopes_at(self.sensor_curves, self.linear))

    def slopes_of_readings(self, at: Array) -> tuple[Array, Array]:
        """`jacobians` through the curves: the slopes of y in Y and in U."""
        (a, b), data = self.jacobians(at), self.normalised
        sensors, curves = (
            slopes_at(self.sensor_curves, self.linear[at]),
            slopes_at(self.curves, data.u[at]),
        )
        a = a / np.tile(sensors, a.shape[2] // sensors.shape[1])[:, None]
        b = b * np.tile(curves, b.shape[2] // curves.shape[1])[:, None]
        return a * sensors[..., None], b * sensors[..., None]

    def jacobians(self, at: Array) -> tuple[Array, Array]:
        """The slopes of `advance` in W and in V at those samples: (rows, outputs, stack)."""
        data = self.normalised
        linear, effects = self.stacks(self.linear, self.effect(data.u), at)
        external = data.record.external[at]
        return self.output_slopes(linear, effects, external), self.input_slopes(
            self.basis_at(linear, external)
        )

    @cached_property
    def linearised(self) -> tuple[Array, Array]:
        """The slopes in W and V, averaged over the record."""
        at = np.flatnonzero(self.usable)
        a, b = self.jacobians(at[np.linspace(0, len(at) - 1, 101).astype(int)])
        return a.mean(axis=0), b.mean(axis=0)

    def response(self, angles: Array) -> Array:
        """(angles, outputs, inputs): the response of `linearised` at ``angles`` (rad/sample)."""
        a, b = state_space(*self.linearised, self.normalised.u.shape[1])
        shifted = np.exp(1j * angles)[:, None, None] * np.eye(len(a)) - a
        return np.linalg.solve(shifted, b[None])[:, : len(self.a)]


def _weighted(table: Array, phi: Array) -> Array:
    """(…, outputs, signals): the sum of ``table`` (functions, outputs, signals) under ``phi``."""
    flat = table.reshape(*table.shape[:-2], -1)
    return (phi @ flat).reshape(*phi.shape[:-1], table.shape[-2], -1)


def together(models: Sequence[PlantModel]) -> PlantModel:
    """``models``, which share their functions and signals, as one with a leading axis.

    All of them then have the first one's curves, sensors and disturbances.
    """

    def stacked(name: str) -> Array:
        tables = [getattr(model, name) for model in models]
        width = max(table.shape[1] for table in tables)
        return np.array([np.pad(table, ((0, 0), (0, width - table.shape[1]))) for table in tables])

    a, b = stacked("a"), stacked("b")
    theta, paths = np.array([model.theta for model in models]), models[0].paths
    if paths is not None:
        paths = replace(paths, delays=np.array([one.paths.delays for one in models if one.paths]))
    motion = None if models[0].motion is None else np.array([one.motion for one in models])
    return replace(models[0], a=a, b=b, theta=theta, paths=paths, motion=motion)
