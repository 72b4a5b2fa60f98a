"""What an LPV equation is fitted to: the signals, the scheduling variables and their scales."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.axes import natural_axis
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.functions import Dictionary, Function, FunctionValues
from lpvdfk.identification.terms import Equation, Term
from lpvdfk.model.actuator import Actuators
from lpvdfk.model.curves import Curve, Sensor
from lpvdfk.model.normalised import NormalisedData

#: Noise of this share of its spread is added to each output. Without any, every further lag would
#: win by whitening whatever the basis misses. No margin needs a model that is surer than this.
DITHER = 3e-4
_KNOTS = 97  # of a curve: over a fortyfold range of slopes, those of two pieces differ by 4 %
# In so many time scales, a lively signal bends by that share of its spread.
_SLOW, _LIVELY = 2.0, 0.1
_NUDGE = 1e-5
_PAIRS = 300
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

    The functions of the ``dictionary`` read the outputs' ``estimate``, which has less noise.
    What it takes off the outputs that are ``noisy`` is mostly that noise, and not a misfit.
    ``longest`` bounds a dead time. Where there are several outputs, an input may have a ``usual``
    one. If those outputs are the ``full_state``, their past should add nothing. The ``solver`` is
    that of the LP which proposes terms.
    """

    data: NormalisedData
    pieces: Array
    y: Array
    estimate: Array
    dictionary: Dictionary
    longest: int
    noisy: tuple[int, ...] = ()
    full_state: bool = False
    usual: tuple[int | None, ...] = ()
    solver: Solver | None = None
    _differences: dict[tuple[str, int, int], Array] = field(default_factory=dict)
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
    def unread(self) -> Array:
        """The rows whose next sample is missing."""
        missing = self.record.missing
        return np.zeros(0, dtype=int) if missing is None else np.flatnonzero(missing[self.at + 1])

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
        return replace(self, estimate=every, _differences={})

    def with_inputs(self, u: Array, actuators: Actuators) -> "Observations":
        """The same, at its present scale, through ``actuators`` that act in the user's units."""
        data = replace(self.data, record=replace(self.record, u=u), actuators=actuators)
        other = replace(self, data=data)
        # Nothing that is cached depends on the inputs.
        given = {one.name for one in fields(self)}
        vars(other).update({name: v for name, v in vars(self).items() if name not in given})
        return other

    def usual_dead_time(self, input_: int) -> int | None:
        return self.usual[input_] if self.usual else None

    def past(self, values: Array, count: int, delay: int = 0) -> Array:
        """(count, rows): ``values`` (samples,) a ``delay`` before each row, one more, and so on."""
        return values[self.at - np.minimum(self.age, delay + np.arange(count)[:, None])]

    def time_to_move(self, output: int) -> int:
        """The samples in which an output makes half of its largest RMS move."""
        y = self.estimate[self.pieces, output]
        spans = np.unique(np.geomspace(2, max(y.shape[1] // 4, 2), 24).astype(int))
        moves = np.array([np.mean((y[:, span:] - y[:, :-span]) ** 2) for span in spans])
        return int(spans[np.argmax(moves > moves.max() / 4)])

    @cached_property
    def innovation(self) -> Array:
        """(samples, outputs): the readings less their estimate."""
        return np.asarray(self.y - self.estimate)

    def differences(self, signals: str, output: int, count: int) -> Array:
        """(count, rows): one column of "y", "estimate" or "innovation", and its differences."""
        if (key := (signals, output, count)) not in self._differences:
            past = self.past(getattr(self, signals)[:, output], count)
            self._differences[key] = differencer(count) @ past
        return self._differences[key]

    def _functions_at(self, state: Array) -> FunctionValues:
        data, record = self.data, self.record
        variables = np.hstack([state * data.x_scale + data.x_mean, record.external[self.at]])
        p = record.schedule.evaluate(variables)
        unit = to_unit_range(np.where(np.isfinite(p), p, record.p[self.at]), data.p_range)
        return FunctionValues(self.dictionary, unit)

    @cached_property
    def _state(self) -> Array:
        return self.record.stacked(self.estimate, self.record.layout.lags)[self.at]

    @cached_property
    def function(self) -> FunctionValues:
        """Gives each function of the dictionary along the rows."""
        return self._functions_at(self._state)

    @cached_property
    def nudged(self) -> dict[int, FunctionValues]:
        """The same after a small change of each entry of the state that the schedule reads."""
        units, read = np.eye(self._state.shape[1]), self.record.schedule.columns()
        return {
            j: self._functions_at(self._state + _NUDGE * unit)
            for j, unit in enumerate(units)
            if j in read
        }

    @cached_property
    def between(self) -> FunctionValues:
        """The same halfway between some pairs of rows."""
        pairs = np.random.default_rng(0).integers(len(self.at), size=(2, _PAIRS))
        return FunctionValues(self.dictionary, self.function.unit[pairs].mean(axis=0))

    def motion(self, function: Function) -> Array:
        """(rows,): how far that function has moved since the sample before."""
        values = self.function(function).reshape(self.pieces.shape)
        return np.diff(values, prepend=values[:, :1]).ravel()

    def function_slope(self, function: Function, entry: int) -> Array | None:
        """(rows,): its slope in an ``entry`` of the state; None if it does not read that."""
        if not self._readers[entry] & function.variables:
            return None
        return (self.nudged[entry](function) - self.function(function)) / _NUDGE

    @cached_property
    def _readers(self) -> dict[int, set[int]]:
        nodes = list(enumerate(self.record.schedule.expressions))
        return {entry: {j for j, node in nodes if entry in node.columns()} for entry in self.nudged}

    def total(self, terms: Mapping[Term, float]) -> Array:
        """(rows,): the sum of those terms' functions, each times its value."""
        parts = (value * self.function(term.function) for term, value in terms.items())
        return sum(parts, np.zeros(len(self.at)))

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
