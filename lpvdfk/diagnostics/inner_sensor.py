"""The check for a signal of p that the input drives."""

from collections.abc import Iterator, Sequence

import numpy as np

from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.least_squares import unexplained
from lpvdfk.identification.plant import IdentifiedPlant

_LAGS, _MOST_ROWS = 20, 3000
_SURE = 4 * LIKELIHOOD_RATIO  # for that many lags of each input
_FAINTEST = 1e-3  # of a signal's spread: a smaller error of its prediction is rounding


def inner_sensors(plant: IdentifiedPlant, fed_forward: Sequence[int]) -> Iterator[DesignWarning]:
    """Whether a signal that is ``fed_forward`` is a part of the plant's own response.

    The model then gives it the credit for what the input does, and the law closes a second loop
    through it, which no margin sees.
    """
    record = plant.record
    at = np.flatnonzero(record.usable(_LAGS))[:_MOST_ROWS]
    if len(at) < 5 * _LAGS * (1 + record.u.shape[1]):
        return
    inputs = record.past(plant.normalised.u, _LAGS, at)[:, 1:]
    for j in sorted({*fed_forward}):
        signal = record.external[:, [j]]
        signal = (signal - signal.mean()) / signal.std()
        own = record.past(signal, _LAGS, at)
        alone, driven = (
            np.mean(unexplained(known, signal[at]) ** 2) + _FAINTEST**2
            for known in (own, np.hstack([own, inputs]))
        )
        if (evidence := len(at) * np.log(alone / driven)) > _SURE:
            name = record.layout.external[j]
            yield DesignWarning(
                "inner_sensor",
                "doubtful",
                f"The signal {name!r} is driven by the input, so it is a sensor inside the plant "
                "and no disturbance.",
                f"The input's past helps to predict it, by {evidence / 2:.0f} in log-likelihood. "
                "The law answers it, and the margins do not cover the loop that this closes.",
                f"Give {name} as a further measured signal (--y), or leave it out of p.",
            )
