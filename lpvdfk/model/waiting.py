"""How a law remembers the past increments of an input, for the paths that are slower than others.

Each state is one all-pass section of a Takenaka-Malmquist filter. With its pole at zero that is a
plain delay. A dead time that moves would move through the taps of plain delays, and no smooth gain
follows that. A few sections with a slow pole hold the same past, in gains that do vary smoothly.
"""

import numpy as np

from lpvdfk._arrays import Array

_PLAIN, _SLOW = 1, 5  # sections: for the quick paths, and for the rest
_SPARE = 1.5  # the sections together last this much longer than the typical delay
_TAIL = 4  # lengths of the taps, within which the slow sections have died away
_AREA = 10.0  # the weight of the mean delay, which matters most to a loop


def sections(poles: Array) -> tuple[Array, Array]:
    """A and b of ``x⁺ = A x + b ι``, whose states have orthonormal impulse responses."""
    sizes, a = np.sqrt(1 - poles**2), np.diag(poles)
    b, passed = sizes.copy(), np.zeros(len(poles))
    for k, pole in enumerate(poles):
        b[k] *= np.prod(-poles[:k])
        a[k, :k] = sizes[k] * passed[:k]
        passed *= -pole
        passed[k] = sizes[k]
    return a, b[:, None]


def remembered(later: Array) -> tuple[Array, Array]:
    """The sections' poles, and their gains in place of the taps ``later`` (points, outputs, lags).

    The taps themselves are kept if they are few, or end at the same lag at all points.
    """
    count = later.shape[2]
    lengths = (later[..., ::-1].cumsum(axis=2) != 0).sum(axis=2).max(axis=1, initial=0)
    if count <= _PLAIN + _SLOW or np.ptp(lengths) <= 1:
        return np.zeros(count), later
    # Each slow section takes its share of a typical delay, as an all-pass with that group delay.
    share = max(np.sqrt((lengths.min() + 1) * lengths.max()) / _SLOW * _SPARE, 1.0)
    poles = np.repeat([0.0, (share - 1) / (share + 1)], [_PLAIN, _SLOW])
    a, state = sections(poles)
    responses = np.empty((_TAIL * count, len(poles)))
    for row in responses:
        row[:], state = state[:, 0], a @ state
    rows = np.vstack([np.eye(len(responses)), np.full(len(responses), _AREA)])
    return poles, later @ (np.linalg.pinv(rows @ responses) @ rows)[:, :count].T
