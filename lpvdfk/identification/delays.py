"""A quick scan for dead time, which tells the careful search where to look."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.filtering import averager, smoothed
from lpvdfk.identification.least_squares import left_by, unexplained
from lpvdfk.identification.structure import LIKELIHOOD_RATIO, Delays, Structure
from lpvdfk.model.normalised import NormalisedData

_LONGEST = 800  # samples: a loop with more dead time is better sampled more slowly
_COARSE_DELAYS, _COARSE_ORDER, _MOST_ROWS = 100, 3, 3000
_COARSER = (1, 3)  # factors on the stride that gives that many delays
_FURTHER = 1.2  # of a coarse estimate, which the fine scan may reach
_ALIKE, _CLEARLY = 0.05, 0.2  # differences in the log of a variance


def scan(normalised: NormalisedData, window: int) -> list[Delays]:
    """The delays that suit filtered data best, for two orders; and any that are far longer."""
    record, u = normalised.record, normalised.u
    none, lags = (0,) * u.shape[1], record.layout.lags
    usual = min(record.typical_length // 6, max(60, 3 * window), 200)
    far = _far(normalised, usual)
    longest, found = max(usual, int(_FURTHER * max(far))), []
    for order, length in ((lags, window), (lags + 1, window // 3 + 1)):
        filter_ = averager(
            record.usable((usual if longest == usual else 0) + order),
            min(length, record.typical_length // 3),
        )
        if filter_.shape[0] >= 20:
            filter_ = filter_[:: 1 + filter_.shape[0] // 2000]
            entering = record.stacked(u, order) @ Structure(order, none).entries(order).T
            tried = np.stack([filter_ @ record.lagged(entering, d) for d in range(longest + 1)])
            known = filter_ @ np.column_stack(
                [np.ones(len(u)), record.stacked(normalised.y, order)]
            )
            found.append(_best(known, tried, filter_ @ record.lagged(normalised.y, -1)))
    return [*(found or [none]), *[far] * any(far)]


def _best(known: Array, inputs: Array, targets: Array) -> Delays:
    """The delay of each of ``inputs`` (delays, rows, inputs) that best explains ``targets``."""
    delays = [0] * inputs.shape[2]
    for i in list(range(len(delays))) * min(2, len(delays)):
        others = [inputs[d, :, j] for j, d in enumerate(delays) if j != i]
        onto = np.column_stack([known, *others])
        rest, tried = unexplained(onto, targets), unexplained(onto, inputs[:, :, i].T).T
        explained = (tried @ rest) ** 2 / (np.sum(tried**2, axis=1)[:, None] + 1e-12 * len(rest))
        total = np.sum(rest**2, axis=0)
        misfit = np.log(np.maximum(total - explained, 1e-6 * total + 1e-200)).sum(axis=1)
        # A periodic input fits at many delays, so the shortest that is nearly best is taken.
        delays[i] = int(np.argmax(misfit <= misfit.min() + _ALIKE))
    return tuple(delays)


def _far(normalised: NormalisedData, usual: int) -> Delays:
    """Each input's dead time, if a coarser rate shows it to be beyond the ``usual`` ones; else 0.

    The coarser the rate, the further a slow response stands out of the noise.
    """
    reach, found = min(normalised.record.typical_length // 2, _LONGEST), [0] * normalised.u.shape[1]
    for factor in _COARSER if reach > usual else ():
        stride = factor * max(reach // _COARSE_DELAYS, 1)
        for j, delay in enumerate(_at_stride(normalised, usual, reach, stride)):
            found[j] = found[j] or delay
    return tuple(found)


def _at_stride(normalised: NormalisedData, usual: int, reach: int, stride: int) -> Iterator[int]:
    record = normalised.record
    y, u = (smoothed(values, 2 * stride + 1, record.age) for values in (normalised.y, normalised.u))
    at = np.flatnonzero(record.usable(_COARSE_ORDER * stride + stride))[::stride][:_MOST_ROWS]

    def past(values: Array, lags: Array) -> Array:
        return values[at[:, None] - np.minimum(record.age[at, None], lags * stride)]

    # In differences, so that a drifting sensor or load explains nothing.
    outputs = -np.diff(past(y, np.arange(_COARSE_ORDER + 2)), axis=1)
    inputs = -np.diff(past(u, np.arange(reach // stride + _COARSE_ORDER + 1)), axis=1)
    if len(at) < 5 * _COARSE_ORDER * (y.shape[1] + 1):
        return
    known = np.column_stack([outputs[:, 1:].reshape(len(at), -1), np.ones(len(at))])
    for taps in np.moveaxis(inputs, 2, 0):
        misfits = np.zeros(taps.shape[1] - _COARSE_ORDER + 1)
        windows = np.arange(len(misfits))[:, None] + np.arange(_COARSE_ORDER)
        for target in outputs[:, 0].T:
            rest = unexplained(known, np.column_stack([taps, target]))
            misfits += np.log(left_by(rest.T @ rest, windows, np.eye(_COARSE_ORDER)))
        best = int(np.argmax(misfits <= misfits.min() + _ALIKE))
        gain = misfits[: max(usual // stride - _COARSE_ORDER, 0) + 1].min() - misfits[best]
        yield best * stride * bool(gain > _CLEARLY and len(at) * gain > LIKELIHOOD_RATIO)
