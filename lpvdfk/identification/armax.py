"""ARMAX models, fitted by prediction error.

Measurement noise enters a forward equation through all of its lags, so the error is far from white
and plain least squares is biased. Fitting the error's filter C(q) along with the coefficients cures
that, in open and in closed loop, and makes the fits of competing structures comparable.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.filtering import window_starts

_CACHED = 2**15  # numbers that are filtered at a time, so that they stay in the cache
_MOST_STEPS = 12
_NEGLIGIBLE = 0.3  # a gain in twice the log-likelihood


@dataclass(frozen=True)
class ArmaxFit:
    """``table`` (columns, samples) has the columns and, last, the target, all filtered by 1/C.

    ``gram`` has the products of its rows.
    """

    coefficients: Array
    noise_filter: Array
    variance: float
    table: Array
    pieces: int
    gram: Array

    @cached_property
    def error(self) -> Array:
        """The white one-step prediction error: the innovation."""
        return self.table[-1] - self.coefficients @ self.table[:-1]

    def past_errors(self, count: int) -> Array:
        """(count, pieces, samples): the white error, 1 … ``count`` samples earlier."""
        error = self.error.reshape(self.pieces, -1)
        shifted = np.zeros((count, *error.shape))
        for lag in range(1, count + 1):
            shifted[lag - 1, :, lag:] = error[:, :-lag]
        return shifted

    def sensitivities(self) -> Array:
        """(order of C, samples): how the prediction moves with each coefficient of C."""
        return whitened(self.past_errors(len(self.noise_filter) - 1), self.noise_filter)

    def evidence(self, kept: list[int], among: int) -> float:
        """Twice the log-likelihood that is lost, to first order, without some of the first columns.

        Of those ``among`` the first, only the ``kept`` ones stay.
        """
        joint = np.vstack([self.table[kept], self.table[among:-1], self.sensitivities()])
        right, target = joint @ self.table[-1], self.table[-1]
        squares = target @ target - right @ _solve_normal(joint @ joint.T, right)
        return float(len(target) * np.log(max(squares / len(target) / self.variance, 1.0)))


def fit_armax(table: Array, starts: list[Array], largest_root: float) -> ArmaxFit:
    """Fit the last row of ``table`` (columns + 1, pieces, samples) to the others.

    Gauss-Newton steps improve the best of the filters ``starts``.
    """
    fit = min(
        (_given_filter(table, _stable(start, largest_root)) for start in starts),
        key=lambda fit: fit.variance,
    )
    for _ in range(_MOST_STEPS):
        slopes = fit.sensitivities()
        mixed, pull = fit.table[:-1] @ slopes.T, slopes @ fit.error
        joint = np.block([[fit.gram[:-1, :-1], mixed], [mixed.T, slopes @ slopes.T]])
        step = _solve_normal(joint, np.append(np.zeros(len(mixed)), pull))[len(mixed) :]
        if step @ pull < _NEGLIGIBLE * fit.variance:  # what the step promises to gain
            break
        step = np.append(0.0, step)
        for share in (1.0, 0.4, 0.1, 0.02):
            trial = _given_filter(table, _stable(fit.noise_filter + share * step, largest_root))
            if trial.variance < fit.variance:
                break
        else:
            break
        gain, fit = fit.table.shape[1] * (1 - trial.variance / fit.variance), trial
        if gain < _NEGLIGIBLE:
            break
    return fit


def _solve_normal(gram: Array, right: Array) -> Array:
    """Least-squares coefficients from a Gram matrix, which may be singular."""
    size = np.sqrt(np.abs(np.diag(gram))) + 1e-150
    scaled = gram / np.outer(size, size) + 1e-12 * np.eye(len(gram))
    return np.linalg.solve(scaled, right / size) / size


def _given_filter(table: Array, noise_filter: Array) -> ArmaxFit:
    white = whitened(table, noise_filter)
    gram = white @ white.T
    coefficients = _solve_normal(gram[:-1, :-1], gram[:-1, -1])
    variance = float(np.mean((white[-1] - coefficients @ white[:-1]) ** 2)) + 1e-300
    return ArmaxFit(coefficients, noise_filter, variance, white, table.shape[1], gram)


def _stable(polynomial: Array, largest: float) -> Array:
    """The polynomial with its roots reflected into the unit circle, which keeps its spectrum."""
    roots = np.roots(polynomial)
    size = np.maximum(np.abs(roots), 1e-100)
    if (size <= largest).all():
        return polynomial
    return np.poly(roots / size * np.minimum(np.minimum(size, 1 / size), largest)).real


def whitened(table: Array, noise_filter: Array, out: Array | None = None) -> Array:
    """Each piece through 1/C, less whatever the filter's unknown first state could account for.

    ``table`` is (columns, pieces, samples), and the result (columns, all samples).
    """
    from scipy.signal import lfilter

    length, rows = table.shape[-1], table.reshape(-1, table.shape[-1])
    transients = np.linalg.qr(_free_responses(noise_filter, length).T)[0]
    white = np.empty(rows.shape) if out is None else out.reshape(rows.shape)
    for start in range(0, len(rows), step := 1 + _CACHED // length):
        part = lfilter([1.0], noise_filter, rows[start : start + step])
        np.subtract(part, (part @ transients) @ transients.T, out=white[start : start + step])
    return white.reshape(len(table), -1)


def first_state_price(noise_filter: Array, length: int) -> float:
    """What the exact likelihood charges, in twice its log, for the first state of one piece.

    It is large for roots on the unit circle, whose free response can fit a sine in the noise.
    """
    values = np.linalg.svd(_free_responses(noise_filter, length), compute_uv=False)
    return float(2 * np.log(values.clip(1e-12)).sum())


def _free_responses(noise_filter: Array, length: int) -> Array:
    """(order, samples): the responses of 1/C to an impulse at each of the first samples."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], noise_filter, np.eye(len(noise_filter) - 1, length)))


def equal_pieces(usable: Array, length: int, most: int) -> Array:
    """(pieces, samples): equal stretches of up to ``length``, with about ``most`` in all."""
    while length > 4 and len(window_starts(usable, length, length)) * length < 0.85 * usable.sum():
        length = int(0.93 * length)
    starts = window_starts(usable, length, length)
    count = min(len(starts), max(1, most // length))
    return starts[np.linspace(0, len(starts) - 1, count).astype(int), None] + np.arange(length)
