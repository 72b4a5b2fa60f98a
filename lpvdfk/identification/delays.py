"""How far the search must look for a dead time. A long one is first sought at coarser rates."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.least_squares import left_by, unexplained
from lpvdfk.model.normalised import NormalisedData

_LONGEST = 800  # samples: a loop with more dead time is better sampled more slowly
_USUAL = (64, 200)  # samples: the range of the bound that needs no sign of a long dead time
_COARSE_DELAYS, _COARSE_ORDER, _MOST_ROWS = 100, 3, 3000
_COARSER = (1, 3)  # factors on the stride that gives that many delays
_FURTHER = 1.2  # of a coarse estimate, which the fine scan may reach
_ALIKE, _CLEARLY = 0.05, 0.2  # differences in the log of a variance


def longest_dead_time(normalised: NormalisedData, window: int) -> int:
    """In samples, for a record whose noise that ``window`` quiets.

    The coarser the rate, the further a slow response stands out of the noise.
    """
    length = normalised.record.typical_length
    usual, reach = min(length // 4, int(np.clip(3 * window, *_USUAL))), min(length // 2, _LONGEST)
    strides = [factor * max(reach // _COARSE_DELAYS, 1) for factor in _COARSER if reach > usual]
    found = [delay for one in strides for delay in _at_stride(normalised, usual, reach, one)]
    return max(usual, int(_FURTHER * max(found, default=0)))


def _at_stride(normalised: NormalisedData, usual: int, reach: int, stride: int) -> Iterator[int]:
    """Each input's dead time, if that stride shows it to be beyond the ``usual`` ones; else 0."""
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
