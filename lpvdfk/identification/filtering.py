"""The Hann filter for whole regression rows, and the noise that decides its length."""

import numpy as np
from scipy import sparse

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record, runs

_NOISE_SHARE = 0.04
_SHORTEST_WINDOW = 5


def hann(window: int) -> Array:
    taps = np.hanning(window + 2)[1:-1]
    return taps / taps.sum()


def window_starts(usable: Array, window: int, stride: int = 1) -> Array:
    """The first sample of each window that lies wholly in one stretch of ``usable``."""
    starts = [np.arange(begin, end - window + 1, stride) for begin, end in runs(usable)]
    return np.concatenate([np.zeros(0, dtype=int), *starts])


def equal_pieces(usable: Array, length: int, most: int) -> Array:
    """(pieces, samples): equal stretches of up to ``length``, with about ``most`` in all."""
    while length > 4 and len(window_starts(usable, length, length)) * length < 0.85 * usable.sum():
        length = int(0.93 * length)
    starts = window_starts(usable, length, length)
    count = min(len(starts), max(1, most // length))
    return starts[np.linspace(0, len(starts) - 1, count).astype(int), None] + np.arange(length)


def averager(usable: Array, window: int) -> sparse.csr_array:
    """The matrix (rows, samples) that filters, and thins by a quarter of the window."""
    starts = window_starts(usable, window, max(1, window // 4))
    columns = (starts[:, None] + np.arange(window)).ravel()
    pointers = np.arange(len(starts) + 1) * window
    taps = np.tile(hann(window), len(starts))
    return sparse.csr_array((taps, columns, pointers), shape=(len(starts), len(usable)))


def filtered(values: Array, taps: Array, usable: Array) -> Array:
    """Each column of ``values`` through the FIR ``taps``, wherever they fit inside ``usable``."""
    starts = window_starts(usable, len(taps))
    return np.column_stack([np.convolve(column, taps, "valid")[starts] for column in values.T])


def smoothed(values: Array, window: int, age: Array) -> Array:
    """``values`` filtered without delay. Near the end of an experiment the window is cut short."""
    taps, result = hann(window | 1), np.empty_like(values)
    half = len(taps) // 2
    starts = np.flatnonzero(age == 0)
    for begin, end in zip(starts, [*starts[1:], len(age)], strict=True):
        inside = slice(half, half + end - begin)
        weight = np.convolve(np.ones(end - begin), taps)[inside]
        for j in range(values.shape[1]):
            result[begin:end, j] = np.convolve(values[begin:end, j], taps)[inside] / weight
    return result


def difference(order: int) -> Array:
    """The taps of (1 − q⁻¹)^order."""
    return np.atleast_1d(np.poly(np.ones(order)))


def spread(values: Array) -> Array:
    """The standard deviation of each zero-mean column, unmoved by glitches and bursts."""
    return np.median(np.abs(values), axis=0) / 0.6745


def roughness(values: Array, usable: Array) -> Array:
    """The white noise in each column, if all of its fourth difference is noise."""
    taps = difference(4)
    rough = filtered(values, taps / np.linalg.norm(taps), usable)
    return spread(rough) if len(rough) else np.zeros(values.shape[1])


def rounding_noise(values: Array) -> Array:
    """The noise of each column's quantisation, which `roughness` misses in a signal that rests."""
    steps = np.diff(np.sort(values, axis=0), axis=0)
    real = steps > 1e-9 * np.ptp(values, axis=0)
    quantised = real.sum(axis=0) < len(values) / 2
    return quantised * np.where(real, steps, np.ptp(values, axis=0)).min(axis=0) / np.sqrt(12)


def longest_window(record: Record) -> int:
    """The longest window that leaves enough independent rows, and most of the samples in use."""
    lengths = np.sort([end - begin for begin, end in runs(record.usable())])
    typical = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
    return int(max(1, min(typical // 2, lengths.sum() // 20, 801)))


def quiet_window(record: Record, noise: Array) -> int:
    """The shortest window that leaves the differenced noise under 4 % of the differenced signal.

    Past the plant's bandwidth a longer window removes signal as fast as noise. Where 4 % is out of
    reach, the window stops near the best that can be had.
    """
    longest, usable = longest_window(record), record.usable()
    # A hold spreads each input over as many samples as there are lags, and the window must hide it.
    window, shares = min(_SHORTEST_WINDOW + 6 * max(0, record.layout.lags - 2), longest), {}
    while window <= longest:
        taps = np.convolve(hann(window), difference(record.layout.lags))
        signal = filtered(record.measured, taps, usable)
        if len(signal) < 2:
            break
        shares[window] = noise * np.linalg.norm(taps) / (signal.std(axis=0) + 1e-300)
        if (shares[window] < _NOISE_SHARE).all():
            break
        window += 2 * (1 + window // 20)
    if not shares:
        return min(window, longest)
    table = np.array(list(shares.values()))
    best = table.min(axis=0)
    enough = table <= np.where(best < _NOISE_SHARE, _NOISE_SHARE, 1.4 * best)
    return list(shares)[int(enough.argmax(axis=0).max())]


def first_noise_estimate(record: Record) -> Array:
    """The noise of each measured signal, before there is a model.

    A rough input makes a rough signal too. What a linear predictor explains is not noise, so its
    error is a second upper bound.
    """
    depth = record.layout.lags + 3
    usable, y = record.usable(depth - 1), record.measured
    noise = roughness(y, record.usable())
    at = np.flatnonzero(usable)[:: 1 + len(record) // 5000]
    both = np.hstack([y, record.u])
    both = (both - both.mean(axis=0)) / both.std(axis=0)
    if len(at) > 5 * depth * both.shape[1]:
        past = np.hstack([np.ones((len(at), 1)), *(both[at - lag] for lag in range(depth))])
        target = both[at + 1, : y.shape[1]]
        error = target - past @ np.linalg.lstsq(past, target, rcond=1e-10)[0]
        noise = np.minimum(noise, spread(error) * y.std(axis=0))
    return np.maximum(noise, rounding_noise(y))
