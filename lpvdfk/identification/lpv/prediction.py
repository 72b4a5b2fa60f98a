"""The prediction error of an LPV equation, and its slopes in the parameters.

The equation's residual r holds the sensor's noise through all of its lags, and those vary with z.
So r passes the inverse of the equation's own, time-varying denominator, which leaves the output
error ε. A noise filter then whitens that: a Box-Jenkins model. A ``leak`` under 1 draws the
denominator's poles inward, so that the same serves a plant that integrates or is unstable.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.identification.lpv.observations import Observations
from lpvdfk.identification.lpv.terms import GAINS, Equation, Term
from lpvdfk.identification.structure import hold_pattern
from lpvdfk.model.curves import lagged, led
from lpvdfk.model.paths import split

# The noise filter foretells ε from its last two values, and from its past through these poles.
_NOISE_POLES = (0.0, 0.0, 0.6, 0.88, 0.97, 0.994)
_RUNAWAY = 1e16  # a filter with more gain than this leaves only rounding of the error
_NUDGE = 1e-6


class _Channel:
    """Reads a signal along the record as it arrives after ``dead_times`` (rows,)."""

    def __init__(self, seen: Observations, dead_times: Array, patterns: Array) -> None:
        self.dead_times, self._patterns = np.minimum(dead_times, seen.longest), patterns
        whole, self._share = split(self.dead_times)
        back = whole + np.arange(patterns.shape[1] + 1)[:, None]
        self._at = seen.at - np.minimum(seen.age, back)

    def __call__(self, values: Array) -> Array:
        """(patterns, rows)."""
        read = values[self._at]
        return self._patterns @ (read[:-1] + self._share * (read[1:] - read[:-1]))

    def slope(self, values: Array) -> Array:
        """That of the same in ``log(1 + dead time)``."""
        return self._patterns @ np.diff(values[self._at], axis=0) * (1 + self.dead_times)


class Prediction:
    """``equation`` on ``seen``. Given a ``root``, r passes ``1 / (1 − root q⁻¹)ⁿ`` and no more.

    That is a filtered ARX fit: linear in the gains, and so a start that needs no guess. The noise
    filter is fitted to ε, unless its ``noise_weights`` are given.
    """

    def __init__(
        self,
        equation: Equation,
        seen: Observations,
        leak: float = 1.0,
        root: float | None = None,
        noise_weights: Array | None = None,
    ) -> None:
        self.noise_weights = noise_weights
        self.equation, self.seen, self.leak, self.root = equation, seen, leak, root
        self._sensor, self._own = seen.sensor(equation), differencer(equation.order)
        self._w = self._linear(seen.y[:, equation.output])
        with np.errstate(all="ignore"):
            self.error = self._errors()
            variance = float(np.mean(self.error**2))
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
    def _channels(self) -> dict[tuple[str, int], tuple[_Channel, Array]]:
        """For each input and each disturbance: how it arrives, and its values along the record."""
        equation, seen, found = self.equation, self.seen, {}
        patterns = np.array([hold_pattern(equation.width, i) for i in range(equation.width)])
        for j, whole in enumerate(equation.delays):
            factor = np.exp(seen.polynomial(equation.of_kind("delay", source=j)))
            found["input", j] = _Channel(seen, (1 + whole) * factor - 1, patterns), self.effect(j)
        for j in {term.source for term in equation.of_kind("path")}:
            dead_times = np.expm1(seen.polynomial(equation.of_kind("path_delay", source=j)))
            channel = _Channel(seen, dead_times, differencer(equation.order + 1))
            found["path", j] = channel, self._felt(j)
        return found

    def dead_times(self, input_: int) -> Array:
        return self._channels["input", input_][0].dead_times

    def arriving(self, input_: int, dead_times: Array, count: int) -> Array:
        """(count, rows): one input after ``dead_times``, a sample more, and so on."""
        return _Channel(self.seen, dead_times, np.eye(count))(self.effect(input_))

    @cached_property
    def signals(self) -> dict[tuple[str, int], Array]:
        """(indices, rows) for each kind and source of a gain."""
        equation, seen = self.equation, self.seen
        found = {key: channel(values) for key, (channel, values) in self._channels.items()}
        for i in equation.group:
            values = self._w if i == equation.output else seen.estimate[:, i]
            found["lag", i] = self._own @ seen.past(values, equation.order)
        return found | {("offset", 0): np.ones((1, len(seen.at)))}

    @cached_property
    def _calm_signals(self) -> dict[tuple[str, int], Array]:
        """The same with the output's estimate, for the slopes of the gains."""
        output, order = self.equation.output, self.equation.order
        calm = self.seen.past(self._linear(self.seen.estimate[:, output]), order)
        return self.signals | {("lag", output): self._own @ calm}

    @cached_property
    def gains(self) -> dict[tuple[str, int], Array]:
        """What multiplies `signals`."""
        gains = {key: np.zeros(signal.shape) for key, signal in self.signals.items()}
        for term, value in self.equation.of_kind(*GAINS).items():
            gains[term[:2]][term.index] += value * self.seen.monomial(term.powers)
        for term, value in self.equation.of_kind("motion").items():
            gains["lag", term.source][term.index] += value * self.seen.motion(term.powers)
        return gains

    @cached_property
    def _read_lags(self) -> list[int]:
        """The lags of its own output that the schedule reads."""
        n, output = self.seen.y.shape[1], self.equation.output
        lags = (entry // n for entry in self.seen.z_slopes if entry % n == output)
        return [lag for lag in lags if lag < self.equation.order]

    def _through_z(self, term: Term, lag: int) -> Array | None:
        """The slope of a unit of ``term`` in the output at that lag, by way of z."""
        entry = lag * self.seen.y.shape[1] + self.equation.output
        slope = self.seen.monomial_slope(term, entry)
        return None if slope is None else slope * self._calm_signals[term[:2]][term.index]

    @cached_property
    def _coupling(self) -> Array:
        """(order, rows): the slopes of the whole equation in the output's lags, by way of z."""
        slopes = np.zeros((self.equation.order, len(self.seen.at)))
        for term, value in self.equation.of_kind(*GAINS).items():
            for lag in self._read_lags if term.powers else ():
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

    @cached_property
    def _noise(self) -> Array:
        """(order, rows): the output less its estimate."""
        seen, output = self.seen, self.equation.output
        return seen.past(seen.y[:, output] - seen.estimate[:, output], self.equation.order)

    def _residual(self) -> Array:
        target = self._w[self.seen.at + 1] - self.signals["lag", self.equation.output].sum(axis=0)
        for key, gains in self.gains.items():
            target -= np.einsum("ik,ik->k", gains, self.signals[key])
        return target - np.einsum("lk,lk->k", self._coupling, self._noise)

    @cached_property
    def _leaks(self) -> Array:
        return self.leak ** np.arange(1.0, self.equation.order + 1)[:, None]

    @cached_property
    def _band(self) -> Array:
        """The recursion that gives ε, as a banded triangular matrix."""
        order, (count, length) = self.equation.order, self.seen.pieces.shape
        band = np.zeros((order + 1, count, length))
        taps = (self.denominator * self._leaks).reshape(order, count, length)
        for lag in range(1, min(order + 1, length)):
            band[lag, :, :-lag] = -taps[lag - 1, :, lag:]
        return np.asfortranarray(band.reshape(order + 1, -1))

    def _recursion(self, table: Array) -> Array:
        """``table`` (columns, rows) through the inverse of the denominator."""
        if not table.size:  # LAPACK's wrapper corrupts the heap on an empty table
            return table
        if self.root is not None:
            poles = np.poly([self.root] * self.equation.order)
            return np.reshape(lfilter([1.0], poles, self._pieces(table)), table.shape)
        return np.asarray(lapack.dtbtrs(self._band, table.T, uplo="L", diag="U")[0].T)

    def _pieces(self, table: Array) -> Array:
        return table.reshape(*table.shape[:-1], *self.seen.pieces.shape)

    def _errors(self) -> Array:
        order, (count, length) = self.equation.order, self.seen.pieces.shape
        first = np.tile(np.eye(order, length), count)
        both = self._recursion(np.vstack([first, np.ones(count * length), self._residual()]))
        if not np.abs(both).max() < _RUNAWAY:
            return np.full(count * length, np.inf)
        # What the unknown first state of each piece can explain, and a constant load, is no error.
        free = both[:-1]
        error = _outside(np.linalg.qr(self._pieces(free).transpose(1, 2, 0))[0], both[-1:])
        self._output_error = error[0]
        self._simulated = self._w[self.seen.at + 1] - error[0]
        if self._sensor is not None:
            read = self._sensor(
                self._pieces(np.array([self._simulated + error[0], self._simulated]))
            )
            error, free = (read[0] - read[1]).reshape(1, -1), self._read(free)
        self._foretelling = self._foretold(error[0])[: len(_NOISE_POLES) * (self.root is None)]
        if self.noise_weights is None:
            self.noise_weights = _fitted(self._pieces(np.vstack([self._foretelling, error])))
        self._weights = self.noise_weights
        self._span = np.linalg.qr(self._pieces(self._whitened(free)).transpose(1, 2, 0))[0]
        return np.asarray(_outside(self._span, error - self._weights @ self._foretelling)[0])

    def _foretold(self, error: Array) -> Array:
        filters = _noise_filters()
        return np.array([lfilter(*one, self._pieces(error)).ravel() for one in filters])

    @cached_property
    def whitening(self) -> tuple[Array, Array]:
        """The numerator and the denominator of the noise filter's inverse."""
        top = bottom = np.ones(1)
        for weight, (b, a) in zip(self._weights, _noise_filters(), strict=False):
            top = np.polynomial.polynomial.polysub(
                np.convolve(top, a), weight * np.convolve(b, bottom)
            )
            bottom = np.convolve(bottom, a)
        return top, bottom

    def colour(self, shift: Array) -> Array:
        """The filter from the white error to the differenced residual, at values of q⁻¹."""
        poles = np.append(1.0, -np.median(self.denominator * self._leaks, axis=1))
        top, bottom, poles = (np.polyval(one[::-1], shift) for one in (*self.whitening, poles))
        return np.asarray((1 - shift) * poles * bottom / top)

    def _whitened(self, table: Array) -> Array:
        if self.root is not None:
            return table
        return np.reshape(lfilter(*self.whitening, self._pieces(table)), table.shape)

    def _read(self, table: Array) -> Array:
        """Small changes of the simulated w, as the sensor passes them on."""
        if self._sensor is None:
            return table
        curve, lag = self._sensor
        slope = curve.slope(led(self._pieces(self._simulated), lag))
        return lagged(slope * led(self._pieces(table), lag), lag).reshape(table.shape)

    def filtered(self, table: Array) -> Array:
        """What columns (·, rows) that are added to the equation add to the white prediction."""
        return _outside(self._span, self._whitened(self._read(self._recursion(table))))

    @cached_property
    def noise_slopes(self) -> Array:
        """(·, rows): those of the prediction in the noise filter's weights."""
        return _outside(self._span, self._foretelling)

    def slopes(self, terms: Sequence[Term]) -> Array:
        """(terms, rows): those of the white prediction. A term that is absent counts as zero."""
        table = np.empty((len(terms), len(self.seen.at)))
        direct: dict[int, tuple[Array, Array]] = {}
        for k, term in enumerate(terms):
            if term.kind in GAINS:
                table[k] = self._gain_slope(term)
            elif term.kind == "motion":
                signal = self._instruments["lag", term.source][term.index]
                table[k] = self.seen.motion(term.powers) * signal
            elif term.kind in ("sensor", "sensor_lag"):
                table[k], *parts = self._sensor_slope(term)
                direct[k] = parts[0], parts[1]
            else:
                table[k] = self._channel_slope(term)
        table = self._recursion(table)
        for k, (of_w, _) in direct.items():
            table[k] += of_w
        table = self._read(table)
        for k, (_, of_y) in direct.items():
            table[k] += of_y
        return _outside(self._span, self._whitened(table))

    @cached_property
    def _carried(self) -> Array:
        """(order, rows): the past ε, as the recursion weighs it, for the `_instruments`."""
        order, errors = self.equation.order, self._pieces(self._output_error)
        past = np.zeros((order, *errors.shape))
        for lag in range(1, min(order + 1, errors.shape[1]) * (self.root is None)):
            past[lag - 1, :, lag:] = errors[:, :-lag]
        return past.reshape(order, -1) * self._leaks

    @cached_property
    def _instruments(self) -> dict[tuple[str, int], Array]:
        own = "lag", self.equation.output
        return self.signals | {own: self.signals[own] - self._own @ self._carried}

    def _gain_slope(self, term: Term) -> Array:
        slope = self.seen.monomial(term.powers) * self._instruments[term[:2]][term.index]
        for lag in self._read_lags if term.powers else ():
            if (through := self._through_z(term, lag)) is not None:
                slope += through * (self._noise[lag] - self._carried[lag] * self._reading_slope)
        return slope

    def _channel_slope(self, term: Term) -> Array:
        key = "input" if term.kind in ("delay", "curve") else "path", term.source
        channel, values = self._channels[key]
        if term.kind == "curve":
            moved = self.equation.moved([term], np.array([_NUDGE]))
            change = channel(self.effect(term.source, moved) - self._level(term)) / _NUDGE
        elif term.kind == "path_lag":
            change = channel(self._felt(term.source, _NUDGE) - values) / _NUDGE
        else:
            change = channel.slope(values) * self.seen.monomial(term.powers)
        return np.asarray(np.einsum("ik,ik->k", self.gains[key], change))

    def _level(self, term: Term) -> Array:
        """The input's effect with ``term`` at its present value, which may be a first zero."""
        return self.effect(term.source, self.equation.moved([term], np.zeros(1)))

    def _sensor_slope(self, term: Term) -> tuple[Array, Array, Array]:
        """What it adds to the equation, to the simulated w directly, and to the reading of that."""
        seen, order = self.seen, self.equation.order
        moved = seen.sensor(self.equation.moved([term], np.array([_NUDGE])))
        assert moved is not None and self._sensor is not None
        w = (seen.record.each(moved.inverse(), seen.y[:, self.equation.output]) - self._w) / _NUDGE
        residual = w[seen.at + 1] - np.einsum("lk,lk->k", self._frozen, seen.past(w, order))
        simulated = self._pieces(self._simulated)
        return (
            -residual,
            w[seen.at + 1],
            (moved(simulated) - self._sensor(simulated)).ravel() / _NUDGE,
        )


def _noise_filters() -> list[tuple[list[float], list[float]]]:
    """The numerator and the denominator of each filter that foretells ε."""
    plain = _NOISE_POLES.count(0.0)
    delays = [([0.0] * (1 + lag) + [1.0], [1.0]) for lag in range(plain)]
    return delays + [([0.0, 1 - pole], [1.0, -pole]) for pole in _NOISE_POLES[plain:]]


def _fitted(table: Array) -> Array:
    """The weights with which the other rows of ``table`` (·, pieces, samples) foretell the last.

    The filters' first states are unknown. Under a drift, the first sample alone would otherwise
    outweigh all the others.
    """
    rows, started = table.reshape(len(table), -1), table @ _first_states(table.shape[2])
    gram = rows @ rows.T - np.tensordot(started, started, ((1, 2), (1, 2)))
    ridge = (1e-9 * np.sum(rows[:-1] ** 2) + 1e-300) * np.eye(len(table) - 1)
    return np.asarray(np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1]))


@lru_cache(maxsize=8)
def _first_states(length: int) -> Array:
    """(samples, ·): an orthonormal basis of the free responses of the `_noise_filters`."""
    plain = _NOISE_POLES.count(0.0)
    decays = np.power(_NOISE_POLES[plain:], np.arange(length)[:, None])
    return np.linalg.qr(np.hstack([np.eye(length, plain), decays])[:, : length // 8])[0]


def _outside(span: Array, table: Array) -> Array:
    """``table`` (columns, rows), less its part in each piece's ``span`` (pieces, samples, ·)."""
    parts = table.reshape(len(table), *span.shape[:2]).swapaxes(0, 1)
    return (parts - parts @ span @ span.mT).swapaxes(0, 1).reshape(table.shape)
