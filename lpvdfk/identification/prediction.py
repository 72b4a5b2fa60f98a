"""The prediction error of an LPV equation, and its slopes in the parameters.

The equation's residual r holds the sensor's noise through all of its lags, and whatever disturbs
the plant. With the white innovation e,

    Δ r[k] = C(q) e[k] − Δ Σ (a_l(z[k]) − mean a_l) e[k − 1 − l]

where a_l are the equation's gains on the output's own lags. That is a Kalman predictor with a
constant gain, and for a constant equation it is an ARIMAX model.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.noise_filter import NoiseFilter
from lpvdfk.identification.observations import Observations
from lpvdfk.identification.terms import GAINS, Equation, Term
from lpvdfk.model.curves import lagged, led
from lpvdfk.model.paths import split

_RUNAWAY = 1e16  # a filter with more gain than this leaves only rounding of the error
_NUDGE = 1e-6


class _Channel:
    """Reads ``width`` samples of a signal as they arrive after ``dead_times`` (rows,)."""

    def __init__(self, seen: Observations, dead_times: Array, width: int) -> None:
        self.dead_times = np.minimum(dead_times, seen.longest)
        whole, self._share = split(self.dead_times)
        self._at = seen.at - np.minimum(seen.age, whole + np.arange(width + 1)[:, None])

    def __call__(self, values: Array) -> Array:
        """(width, rows)."""
        read = values[self._at]
        return np.asarray(read[:-1] + self._share * (read[1:] - read[:-1]))

    def slope(self, values: Array) -> Array:
        """The slope of the same in ``log(1 + dead time)``."""
        return np.asarray(np.diff(values[self._at], axis=0) * (1 + self.dead_times))


class Prediction:
    """``equation`` on ``seen``, with the noise model ``noise``.

    ``error`` (rows,) is the innovation, and ``variance`` its estimate, which is infinite if the
    predictor runs away.
    """

    def __init__(self, equation: Equation, seen: Observations, noise: NoiseFilter) -> None:
        self.equation, self.seen, self.noise = equation, seen, noise
        self._sensor, self._own = seen.sensor(equation), differencer(equation.order)
        self._w = self._linear(seen.y[:, equation.output])
        with np.errstate(all="ignore"):
            self.error = self._errors()
            # Each piece spends a sample on each entry of the filter's first state.
            kept = max(1 - (equation.order + 1) / seen.pieces.shape[1], 0.1)
            variance = float(self.error @ self.error) / (len(self.error) - len(seen.unread)) / kept
        self.variance = variance + 1e-300 if np.isfinite(variance) else np.inf

    def _linear(self, y: Array) -> Array:
        return y if self._sensor is None else self.seen.record.each(self._sensor.inverse(), y)

    def effect(self, input_: int, equation: Equation | None = None) -> Array:
        """One input after its curve, along the record."""
        curve, u = self.seen.curve(equation or self.equation, input_), self.seen.data.u[:, input_]
        return u if curve is None else curve(u)

    def _felt(self, source: int, nudge: float = 0.0) -> Array:
        """One external signal after its lag, along the record."""
        lag = self.seen.lag(self.equation.values[Term("path_lag", source)] + nudge)
        return self.seen.record.each(lagged, self.seen.external[:, source], lag)

    @cached_property
    def _channels(self) -> dict[tuple[str, int], tuple[_Channel, Array, Array]]:
        """For each input and each disturbance: how it arrives, its patterns, and its values."""
        equation, seen, found = self.equation, self.seen, {}
        for j, whole in enumerate(equation.delays):
            factor = np.exp(seen.total(equation.of_kind("delay", source=j)))
            channel = _Channel(seen, (1 + whole) * factor - 1, equation.width)
            found["input", j] = channel, hold_patterns(equation.width), self.effect(j)
        for j in {term.source for term in equation.of_kind("path")}:
            dead_times = np.expm1(seen.total(equation.of_kind("path_delay", source=j)))
            channel = _Channel(seen, dead_times, equation.order + 1)
            found["path", j] = channel, differencer(equation.order + 1), self._felt(j)
        return found

    def dead_times(self, input_: int) -> Array:
        """(rows,)."""
        return self._channels["input", input_][0].dead_times

    def arriving(self, input_: int, dead_times: Array, count: int) -> Array:
        """(count, rows): one input after ``dead_times``, a sample more, and so on."""
        return _Channel(self.seen, dead_times, count)(self.effect(input_))

    @cached_property
    def signals(self) -> dict[tuple[str, int], Array]:
        """(indices, rows) for each kind and source of a gain."""
        equation, seen = self.equation, self.seen
        found = {key: mix @ read(values) for key, (read, mix, values) in self._channels.items()}
        for i in equation.group:
            if i != equation.output:
                found["lag", i] = seen.differences("estimate", i, equation.order)
                found["noise", i] = seen.differences("innovation", i, equation.order)
            elif self._sensor is None:
                found["lag", i] = seen.differences("y", i, equation.order)
            else:
                found["lag", i] = self._own @ seen.past(self._w, equation.order)
        return found | {("offset", 0): np.ones((1, len(seen.at)))}

    @cached_property
    def _calm_signals(self) -> dict[tuple[str, int], Array]:
        """`signals` with the output's estimate in place of its reading."""
        output, order = self.equation.output, self.equation.order
        calm = self.seen.past(self._linear(self.seen.estimate[:, output]), order)
        return self.signals | {("lag", output): self._own @ calm}

    @cached_property
    def gains(self) -> dict[tuple[str, int], Array]:
        """What multiplies `signals`, in the same shapes."""
        gains = {key: np.zeros(signal.shape) for key, signal in self.signals.items()}
        for term, value in self.equation.of_kind(*GAINS).items():
            part = value * self.seen.function(term.function) if term.varies else value
            gains[term[:2]][term.index] += part
        for term, value in self.equation.of_kind("motion").items():
            gains["lag", term.source][term.index] += value * self.seen.motion(term.function)
        return gains

    @cached_property
    def _read_lags(self) -> list[int]:
        """The lags of its own output that the schedule reads."""
        n, output = self.seen.y.shape[1], self.equation.output
        lags = (entry // n for entry in self.seen.nudged if entry % n == output)
        return [lag for lag in lags if lag < self.equation.order]

    def _through_z(self, term: Term, lag: int) -> Array | None:
        """The slope of a unit of ``term`` in the output at that lag, by way of z."""
        entry = lag * self.seen.y.shape[1] + self.equation.output
        slope = self.seen.function_slope(term.function, entry)
        return None if slope is None else slope * self._calm_signals[term[:2]][term.index]

    @cached_property
    def _coupling(self) -> Array:
        """(order, rows): the slopes of the whole equation in the output's lags, by way of z."""
        slopes = np.zeros((self.equation.order, len(self.seen.at)))
        for term, value in self.equation.of_kind(*GAINS).items():
            for lag in self._read_lags if term.varies else ():
                if (slope := self._through_z(term, lag)) is not None:
                    slopes[lag] += value * slope
        return slopes

    @cached_property
    def _reading_slope(self) -> Array | float:
        """dy / dw at each row."""
        if self._sensor is None:
            return 1.0
        y = self.seen.estimate[self.seen.at, self.equation.output]
        return 1 / self._sensor.curve.inverse().slope(y)

    @cached_property
    def _frozen(self) -> Array:
        """(order, rows): the a of ``w[k+1] = Σ a_l w[k − l] + …`` with z held."""
        return self._own.T @ (self.gains["lag", self.equation.output] + 1)

    @cached_property
    def denominator(self) -> Array:
        """The same with z following the output."""
        return self._frozen + self._coupling * self._reading_slope

    def _residual(self) -> Array:
        seen, output = self.seen, self.equation.output
        target = self._w[seen.at + 1] - self.signals["lag", output].sum(axis=0)
        for key, gains in self.gains.items():
            target -= np.einsum("ik,ik->k", gains, self.signals[key])
        if self.equation.variables:
            target -= np.einsum("lk,lk->k", self._coupling, self._off_estimate)
        return target

    @cached_property
    def _off_estimate(self) -> Array:
        """(order, rows): the lags of the output, less those of its estimate."""
        return self.seen.past(self.seen.innovation[:, self.equation.output], self.equation.order)

    @cached_property
    def _band(self) -> Array | None:
        """The recursion from e to Δr, as a banded triangular matrix; None if that is just C.

        Where a reading is missing, the unknown is not e but the error of the value that bridges
        the gap. That passes the equation's own lags, so the predictor runs free there.
        """
        follows, unread = (
            self.noise.follows and np.ptp(self.denominator, axis=1).any(),
            self.seen.unread,
        )
        if not (follows or len(unread)):
            return None
        band = self._banded(self.noise.polynomial, _centred(self.denominator) * follows)
        if len(unread):
            difference = np.append([1.0, -1.0], np.zeros(self.equation.order))
            band[unread] = self._banded(difference, self.denominator)[unread]
        return band.T

    def _banded(self, polynomial: Array, lags: Array) -> Array:
        """(rows, order + 2): the columns of ``polynomial(q) − Δ Σ lags[l] q^(−1 − l)``."""
        order, shape, lags = self.equation.order, self.seen.pieces.shape, self._pieces(lags)
        band = np.empty((*shape, order + 2))
        band[:] = polynomial
        for lag in range(1, min(order + 1, shape[1] - 1)):
            band[:, :-lag, lag] -= lags[lag - 1, :, lag:]
            band[:, : -lag - 1, lag + 1] += lags[lag - 1, :, lag:-1]
        for lag in range(1, order + 2):  # no piece reaches into the next
            band[:, -lag:, lag] = 0.0
        return band.reshape(-1, order + 2)

    def _recursion(self, table: Array) -> Array:
        """``table`` (columns, rows) through the inverse of the noise filter."""
        if not table.size:  # LAPACK's wrapper corrupts the heap on an empty table
            return table
        if self._band is None:
            return np.reshape(
                lfilter([1.0], self.noise.polynomial, self._pieces(table)), table.shape
            )
        table = lapack.dtbtrs(self._band, table.T, uplo="L", diag="U")[0].T
        table[:, self.seen.unread] = 0.0
        return table

    def _pieces(self, table: Array) -> Array:
        return table.reshape(*table.shape[:-1], *self.seen.pieces.shape)

    def _differenced(self, table: Array) -> Array:
        changes = np.empty(table.shape)
        np.subtract(table[:, 1:], table[:, :-1], out=changes[:, 1:])
        changes[:, :: self.seen.pieces.shape[1]] = 0.0
        return changes

    def _errors(self) -> Array:
        count, length = self.seen.pieces.shape
        first = np.tile(np.eye(self.equation.order + 1, length), count)
        both = self._recursion(np.vstack([first, self._differenced(self._residual()[None])]))
        if not np.abs(both).max() < _RUNAWAY:
            return np.full(count * length, np.inf)
        # What the unknown first state of each piece can explain is no error.
        self._span, self._triangle = np.linalg.qr(self._pieces(both[:-1]).transpose(1, 2, 0))
        self._innovation = _outside(self._span, both[-1:])[0]
        if self._sensor is None:
            return self._innovation
        w = self._w[self.seen.at + 1]
        self._predicted = self._pieces(w - self._innovation)
        self._span = np.linalg.qr(self._pieces(self._read(both[:-1])).transpose(1, 2, 0))[0]
        missed = self._sensor(self._pieces(w)) - self._sensor(self._predicted)
        return np.asarray(_outside(self._span, missed.reshape(1, -1))[0])

    @property
    def first_state_price(self) -> float:
        """What the exact likelihood charges, in twice its log, for the first state of a piece.

        It is large for roots on the unit circle, whose free response can fit a sine in the noise.
        """
        sizes = np.abs(np.diagonal(self._triangle, axis1=1, axis2=2))
        return float(2 * np.log(sizes.clip(1e-12)).sum(axis=1).mean())

    def _read(self, table: Array) -> Array:
        """Small changes of the predicted w, as the sensor passes them on."""
        if self._sensor is None:
            return table
        curve, lag = self._sensor
        slope = curve.slope(led(self._predicted, lag))
        return lagged(slope * led(self._pieces(table), lag), lag).reshape(table.shape)

    def filtered(self, table: Array) -> Array:
        """What columns (·, rows) that are added to the equation add to the prediction."""
        return _outside(self._span, self._read(self._recursion(self._differenced(table))))

    @cached_property
    def _past_innovations(self) -> Array:
        """(order + 1, rows): e[k − 1], e[k − 2], and so on."""
        count, errors = self.equation.order + 1, self._pieces(self._innovation)
        past = np.zeros((count, *errors.shape))
        for lag in range(1, min(count + 1, errors.shape[1])):
            past[lag - 1, :, lag:] = errors[:, :-lag]
        return past.reshape(count, -1)

    @cached_property
    def noise_slopes(self) -> Array:
        """(·, rows): the prediction's slopes in the noise filter. See `NoiseFilter.moved`."""
        if self.noise.rigid:
            return np.zeros((0, len(self.error)))
        past = self.noise.directions @ self._past_innovations
        return _outside(self._span, self._read(self._recursion(past)))

    def slopes(self, terms: Sequence[Term]) -> Array:
        """(terms, rows): the prediction's slopes. A term that is absent counts as zero."""
        table = np.empty((len(terms), len(self.seen.at)))
        direct: dict[int, tuple[Array, Array]] = {}
        for k, term in enumerate(terms):
            if term.kind in (*GAINS, "motion"):
                table[k] = self._gain_slope(term)
            elif term.kind in ("sensor", "sensor_lag"):
                table[k], *parts = self._sensor_slope(term)
                direct[k] = parts[0], parts[1]
            else:
                table[k] = self._channel_slope(term)
        table = self._recursion(self._differenced(table))
        for k, (of_w, _) in direct.items():
            table[k] += of_w
        table = self._read(table)
        for k, (_, of_y) in direct.items():
            table[k] += of_y
        return _outside(self._span, table)

    @cached_property
    def _innovation_differences(self) -> Array:
        return np.asarray(self._own @ self._past_innovations[:-1])

    def _gain_slope(self, term: Term) -> Array:
        key = "lag" if term.kind == "motion" else term.kind, term.source
        if not term.varies:
            return np.asarray(self.signals[key][term.index])
        factor = (self.seen.motion if term.kind == "motion" else self.seen.function)(term.function)
        slope = factor * self.signals[key][term.index]
        if self.noise.follows and key == ("lag", self.equation.output):
            slope -= _centred(factor) * self._innovation_differences[term.index]
        for lag in self._read_lags if term.kind != "motion" else ():
            if (through := self._through_z(term, lag)) is not None:
                slope += through * self._off_estimate[lag]
                if self.noise.follows:
                    slope -= _centred(through * self._reading_slope) * self._past_innovations[lag]
        return slope

    def _channel_slope(self, term: Term) -> Array:
        key = "input" if term.kind in ("delay", "curve") else "path", term.source
        channel, patterns, values = self._channels[key]
        if term.kind == "curve":
            moved = self.equation.moved([term], np.array([_NUDGE]))
            change = channel(self.effect(term.source, moved) - self._level(term)) / _NUDGE
        elif term.kind == "path_lag":
            change = channel(self._felt(term.source, _NUDGE) - values) / _NUDGE
        else:
            return np.asarray(self._delay_slopes[key] * self.seen.function(term.function))
        return np.asarray(np.einsum("ik,ik->k", self.gains[key], patterns @ change))

    @cached_property
    def _delay_slopes(self) -> dict[tuple[str, int], Array]:
        """(rows,) for each channel: the equation's slope in ``log(1 + dead time)``."""
        return {
            key: np.einsum("ik,ik->k", self.gains[key], patterns @ channel.slope(values))
            for key, (channel, patterns, values) in self._channels.items()
        }

    def _level(self, term: Term) -> Array:
        """The input's effect with ``term`` at its present value, which may be a first zero."""
        return self.effect(term.source, self.equation.moved([term], np.zeros(1)))

    def _sensor_slope(self, term: Term) -> tuple[Array, Array, Array]:
        """What ``term`` adds to the equation, to the predicted w directly, and to its reading."""
        seen, order = self.seen, self.equation.order
        moved = seen.sensor(self.equation.moved([term], np.array([_NUDGE])))
        assert moved is not None and self._sensor is not None
        w = (seen.record.each(moved.inverse(), seen.y[:, self.equation.output]) - self._w) / _NUDGE
        residual = w[seen.at + 1] - np.einsum("lk,lk->k", self._frozen, seen.past(w, order))
        return (
            -residual,
            w[seen.at + 1],
            (moved(self._predicted) - self._sensor(self._predicted)).ravel() / _NUDGE,
        )


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def _outside(span: Array, table: Array) -> Array:
    """``table`` (columns, rows), less its part in each piece's ``span`` (pieces, samples, ·)."""
    parts = table.reshape(len(table), *span.shape[:2]).swapaxes(0, 1)
    return (parts - parts @ span @ span.mT).swapaxes(0, 1).reshape(table.shape)
