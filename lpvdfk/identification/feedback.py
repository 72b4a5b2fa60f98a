"""Whether a record was taken under feedback: a test of Granger causality from output to input."""

import numpy as np

from lpvdfk.data.record import Record
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.filtering import spread
from lpvdfk.identification.least_squares import unexplained

CONTROLLER_LAGS = 4  # of a controller that ran during the record: a filtered PID has fewer
UNDER_FEEDBACK = 1.5 * LIKELIHOOD_RATIO  # the evidence that chance does not give all those lags
_LAGS, _OWN_LAGS = 10, 60
_MOST_ROWS = 3000
_BLUR = 0.02  # of an output's spread: feedback on less than this hides no unstable pole
_BY_CHANCE = 1.5  # of evidence, for each parameter
_STEP = 5.0  # standard deviations
_STRAIGHT = 0.02  # the usual change of an input's slope, as a share of that slope


def feedback_evidence(record: Record, input_noise: float = 0.0) -> float:
    """Twice the log-likelihood that the inputs owe to the outputs, beyond their own past.

    In open loop, too, the outputs hold something of the inputs: their older values, and their
    finest detail without the logger's noise. So the inputs get more lags, and the outputs a blur
    that exceeds any known ``input_noise``, a share of the input's spread.
    """
    u, y = ((v - v.mean(axis=0)) / v.std(axis=0).clip(1e-300) for v in (record.u, record.measured))
    lags = int(np.clip(record.typical_length // (20 * u.shape[1]), _LAGS, _OWN_LAGS))
    at = np.flatnonzero(record.usable(lags))[:_MOST_ROWS]
    own = record.past(u, lags, at)
    blur = np.random.default_rng(0xB1_0BB).normal(0, max(_BLUR, 2 * input_noise), y.shape)
    both = np.hstack([own, record.stacked(y + blur, _LAGS)[at]])
    slopes, bends = (np.median(np.abs(np.diff(u, k, axis=0)), axis=0) for k in (1, 2))
    # Outputs foretell the corners of steps and ramps that repeat, but feedback draws no such lines.
    if len(at) < 5 * both.shape[1] or (bends <= _STRAIGHT * slopes).all():
        return 0.0
    evidence = []
    for target in u[at].T:
        # A step that is added to the input follows from nothing, and would drown what does.
        left = unexplained(own, target)
        calm = np.abs(left) <= max(_STEP * spread(left), np.quantile(np.abs(left), 0.8))
        without, with_outputs = (
            np.mean(unexplained(known[calm], target[calm]) ** 2) + 1e-6 for known in (own, both)
        )
        evidence.append(calm.sum() * np.log(without / with_outputs))
    # Each further output's lags explain something by chance.
    return float(max(evidence) - _BY_CHANCE * _LAGS * (y.shape[1] - 1))
