"""What an LPV equation is fitted to: the signals, the scheduling variables and their scales."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.axes import Axis, natural_axis
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.lpv.terms import Equation, Term, monomials
from lpvdfk.model.actuator import Actuators
from lpvdfk.model.curves import Curve, Sensor
from lpvdfk.model.normalised import NormalisedData

_KNOTS = 97  # of a curve: over a fortyfold range of slopes, those of two pieces differ by 4 %
_SLOW, _LIVELY = (
    2.0,
    0.1,
)  # in so many time scales, a lively signal bends by that share of its spread
_STEEPEST = 6.0  # of the logarithm of a curve's slope, either way


class CurveShape:
    """Rising curves over a signal's ``values``, which keep their mean at 0 and their spread at 1.

    The logarithm of the slope is a Chebyshev series.
    """

    def __init__(self, values: Array) -> None:
        scaled, low, high = np.linspace(-1, 1, 2 * _KNOTS - 1), values.min(), values.max()
        unit = natural_axis(0, values, external=False).inverse(scaled[::2])
        self._knots, self._angles = low + (unit + 1) / 2 * (high - low), np.arccos(scaled[1::2])
        self._typical = np.quantile(values, np.linspace(0.005, 0.995, 100))

    def __call__(self, terms: Mapping[Term, float]) -> Curve | None:
        if not terms:
            return None
        series = np.cos(np.outer(self._angles, [t.index for t in terms])) @ list(terms.values())
        rises = np.exp(series.clip(-_STEEPEST, _STEEPEST)) * np.diff(self._knots)
        values = np.append(0.0, np.cumsum(rises))
        typical = np.interp(self._typical, self._knots, values)
        # Rare pulses leave all typical values at one level.
        size = typical.std() if np.ptp(typical) else values.std()
        return Curve(self._knots, (values - typical.mean()) / size)


@dataclass(frozen=True, eq=False)
class Observations:
    """The outputs ``y`` of ``data`` at the samples ``pieces`` (pieces, samples).

    The scheduling variables are those of the record, on the scales ``axes``. They read the outputs'
    ``estimate``, which has less noise. ``longest`` bounds a dead time.
    """

    data: NormalisedData
    pieces: Array
    y: Array
    estimate: Array
    axes: tuple[Axis, ...]
    longest: int
    _monomials: dict[tuple[int, ...], Array] = field(default_factory=dict)
    _shapes: dict[tuple[str, int], CurveShape] = field(default_factory=dict)

    @property
    def record(self) -> Record:
        return self.data.record

    @cached_property
    def at(self) -> Array:
        return self.pieces.ravel()

    @cached_property
    def age(self) -> Array:
        return self.record.age[self.at]

    @cached_property
    def external(self) -> Array:
        """In standard units."""
        external = self.record.external
        return (external - external.mean(axis=0)) / external.std(axis=0).clip(1e-300)

    def path_width(self, source: int, order: int, time_scale: float) -> int:
        """How many differences of an external signal may have a gain in an equation of that order.

        One that never moves as fast as the plant leaves their gains to chance.
        """
        level = self.external[:, [source]]
        quick = level - smoothed(level, int(_SLOW * time_scale), self.record.age)
        return order + 1 if np.quantile(np.abs(quick), 0.98) > _LIVELY else 1

    def with_estimate(self, output: int, estimate: Array) -> "Observations":
        every = self.estimate.copy()
        every[:, output] = estimate
        return replace(self, estimate=every, _monomials={})

    def with_inputs(self, u: Array, actuators: Actuators) -> "Observations":
        """With the effects of other ``actuators``, in the user's units and on the present scale."""
        data = replace(self.data, record=replace(self.record, u=u), actuators=actuators)
        other = replace(self, data=data)
        kept = "at", "age", "external", "_state", "z", "z_slopes", "exogenous", "twins"
        vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return other

    def past(self, values: Array, count: int) -> Array:
        """(count, rows): ``values`` (samples,) at each row, a sample before it, and so on."""
        return values[self.at - np.minimum(self.age, np.arange(count)[:, None])]

    def _scheduled(self, state: Array) -> Array:
        data, record = self.data, self.record
        variables = np.hstack([state * data.x_scale + data.x_mean, record.external[self.at]])
        p = record.schedule.evaluate(variables)
        z = to_unit_range(np.where(np.isfinite(p), p, record.p[self.at]), data.p_range)
        return np.array([axis(z[:, axis.column]) for axis in self.axes]).T

    @cached_property
    def _state(self) -> Array:
        return self.record.stacked(self.estimate, self.record.layout.lags)[self.at]

    @cached_property
    def z(self) -> Array:
        """(rows, variables)."""
        return self._scheduled(self._state)

    @cached_property
    def z_slopes(self) -> dict[int, Array]:
        """Those of `z` in each entry of the state that the schedule reads."""
        units, read = np.eye(self._state.shape[1]), self.record.schedule.columns()
        return {
            j: (self._scheduled(self._state + 1e-5 * unit) - self.z) / 1e-5
            for j, unit in enumerate(units)
            if j in read
        }

    def monomial(self, powers: tuple[int, ...]) -> Array:
        if powers not in self._monomials:
            self._monomials[powers] = monomials(self.z, powers)
        return self._monomials[powers]

    def motion(self, powers: tuple[int, ...]) -> Array:
        """How far that monomial has moved since the sample before."""
        values = self.monomial(powers).reshape(self.pieces.shape)
        return np.diff(values, prepend=values[:, :1]).ravel()

    def monomial_slope(self, term: Term, entry: int) -> Array | None:
        """That of the term's monomial in an ``entry`` of the state; None if it does not read it."""
        expressions = self.record.schedule.expressions
        parts = [
            term.powers[j] * self.monomial(term.times(j, -1).powers) * self.z_slopes[entry][:, j]
            for j in term.variables
            if entry in expressions[j].columns()
        ]
        return sum(parts[1:], parts[0]) if parts else None

    def polynomial(self, terms: Mapping[Term, float]) -> Array:
        return sum((v * self.monomial(t.powers) for t, v in terms.items()), np.zeros(len(self.at)))

    @cached_property
    def twins(self) -> dict[int, int]:
        """For each variable that is just an output, which output that is."""
        nodes, n = enumerate(self.record.schedule.expressions), self.y.shape[1]
        return {
            j: int(node.value) for j, node in nodes if node.kind == "variable" and node.value < n
        }

    def _shape(self, kind: str, source: int) -> CurveShape:
        if (kind, source) not in self._shapes:
            signals = self.data.u if kind == "curve" else self.data.y
            self._shapes[kind, source] = CurveShape(signals[:, source])
        return self._shapes[kind, source]

    def curve(self, equation: Equation, input_: int) -> Curve | None:
        terms = equation.of_kind("curve", source=input_)
        return self._shape("curve", input_)(terms) if terms else None

    def sensor(self, equation: Equation) -> Sensor | None:
        terms, lag = equation.of_kind("sensor"), equation.of_kind("sensor_lag").values()
        if not terms or (curve := self._shape("sensor", equation.output)(terms)) is None:
            return None
        return Sensor(curve.inverse(), self.lag(*lag) if lag else 0.0)

    def lag(self, logarithm: float) -> float:
        """The samples of a lag, which no record can tell from an integrator beyond its length."""
        return float(np.exp(min(logarithm, np.log(self.pieces.shape[1]))))
