"""Finding the logger's noise on an input, and taking it off a smooth one.

Noise that was only logged passes for excitation. The plant then seems not to answer at high
frequencies, and seems sure not to. A Wiener smoother leaves the input's expected value, and a
regression on that is not biased. If the noise did reach the plant, it only counts as a disturbance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record
from lpvdfk.identification.feedback import CONTROLLER_LAGS, UNDER_FEEDBACK, feedback_evidence
from lpvdfk.identification.filtering import spread
from lpvdfk.identification.least_squares import unexplained

# Shares of the input's variance. Less is rounding, and more is a test signal that was meant.
_LEAST, _MOST = 1e-6, 0.02
_FLAT = 1.6  # the most by which the two quarters of the band that hold white noise may differ
_MEDIAN_OF_NOISE = 1.65  # that of the second difference of unit white noise, in size
_ABOVE = 3.0  # times the floor: there the input is clearly more than noise
_SHORTEST_SEGMENT = 16  # of a spectrum that has four quarters
_PASSED_ON = 0.5  # of an input's noise: the outputs leave less of it if feedback made it
_NOISE_PEAK = 5.5  # standard deviations: a smoother that moves a sample further has cut a step


class InputNoise(NamedTuple):
    """The ``input`` is only noise above the angle ``edge``. It may have been ``smoothed``."""

    input: int
    edge: float
    smoothed: bool


class _Smoother(NamedTuple):
    """Its ``gains`` at ``angles``, in radians a sample. Beyond the last of those it passes none."""

    angles: Array
    gains: Array

    def __call__(self, values: Array) -> Array:
        from scipy.fft import dct, idct

        angles = np.pi * np.arange(len(values)) / len(values)
        return np.asarray(idct(np.interp(angles, self.angles, self.gains, right=0.0) * dct(values)))


def without_input_noise(record: Record) -> tuple[Record, tuple[InputNoise, ...]]:
    """``record`` with the inputs smoothed where that is sound; and the noise that they had.

    The smoother looks ahead. Under feedback it would mix the answer to a disturbance into the input
    before it, and at a step it would move the input early.
    """
    u, found = record.u.copy(), []
    for j, values in enumerate(record.u.T):
        smoother = _wiener(values / values.std()) if np.ptp(values) else None
        if smoother is None or _is_passed_on(values, record):
            continue
        calm = record.each(smoother, values)
        noise = float(spread(values - calm))
        smooth = bool(np.abs(values - calm).max() < _NOISE_PEAK * noise)
        smoothed = smooth and feedback_evidence(record, noise / values.std()) < UNDER_FEEDBACK
        if smoothed:
            u[:, j] = calm
        found.append(InputNoise(j, float(smoother.angles[-1]), smoothed))
    return replace(record, u=u), tuple(found)


def _is_passed_on(values: Array, record: Record) -> bool:
    """Whether a controller made their noise from the sensors'. It then did reach the plant."""
    fast = np.diff(values, 2)[:, None]
    outputs = np.diff(record.stacked(record.measured, CONTROLLER_LAGS), 2, axis=0)
    return bool(spread(unexplained(outputs, fast)) < _PASSED_ON * spread(fast))


def _wiener(values: Array) -> _Smoother | None:
    """That of ``values``, of unit variance, if their upper band is a faint white noise."""
    from scipy.signal import welch

    if len(values) < _SHORTEST_SEGMENT:
        return None
    segment = int(np.clip(len(values) // 8, _SHORTEST_SEGMENT, 256))
    frequencies, power = welch(values, nperseg=segment)
    third, fourth = (np.median(part) for part in np.array_split(power, 4)[2:])
    floor = (third + fourth) / 2
    if not (_LEAST < floor / 2 < _MOST and max(third, fourth) < _FLAT * min(third, fourth)):
        return None
    # Rare steps are flat up there too, but noise is in every sample.
    if (np.median(np.abs(np.diff(values, 2))) / _MEDIAN_OF_NOISE) ** 2 < floor / 4:
        return None
    end = 2 + np.flatnonzero(power > _ABOVE * floor).max(initial=0)
    gains = 1 - floor / np.maximum(power[:end], floor)
    gains[0] = 1.0  # Welch's segments have lost their means
    return _Smoother(2 * np.pi * frequencies[:end], gains)
