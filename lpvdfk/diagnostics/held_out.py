"""The check of the inverse's fit on stretches that it was not fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.controller import DesignWarning

FOLDS = 4


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The filtered inputs (rows, inputs) in the user's units, and the ``sample`` of each row.

    ``fitted`` comes from all rows; ``predicted`` from a fit that left out the row's ``fold``.
    """

    sample: Array
    fold: Array
    recorded: Array
    fitted: Array
    predicted: Array


def held_out_warnings(fit: HeldOut, inputs: tuple[str, ...]) -> Iterator[DesignWarning]:
    for i, name in enumerate(inputs):
        recorded = fit.recorded[:, i]
        spread = recorded.std() + 1e-300
        parts = [fit.fold == k for k in np.unique(fit.fold)]
        # The upper quartile, so that one excursion which no other stretch shares does not count.
        missed = [
            np.quantile(np.abs(recorded - fit.predicted[:, i])[p], 0.75) / 1.15 for p in parts
        ]
        within = _own_misfits(recorded, fit.fitted[:, i], parts)
        worst = int(np.argmax(missed))
        if missed[worst] > max(0.25 * spread, 2.5 * max(np.median(within), within[worst] / 1.5)):
            yield DesignWarning(
                "held_out_fit",
                "unsafe" if missed[worst] > spread else "doubtful",
                "The fit fails on a held-out stretch of the record.",
                f"Fitted on the rest, it misses {name!r} by {missed[worst] / spread:.0%} of its "
                f"spread in quarter {worst + 1}, where {np.median(within) / spread:.0%} is usual.",
                "If the plant changed during the experiment, schedule on the signal that tells "
                "of it, or cut that stretch out. Otherwise record for longer.",
            )
        elif (share := rms(recorded - fit.fitted[:, i]) / spread) > 0.75:
            yield DesignWarning(
                "poor_fit",
                "doubtful",
                f"The law hardly reproduces the recorded input {name!r}.",
                f"It misses by {share:.0%} of that input's spread.",
                "Try another lag count or other scheduling signals, or an experiment whose input "
                "stands further above the noise and the disturbances.",
            )


def _own_misfits(recorded: Array, fitted: Array, parts: list[Array]) -> list[float]:
    """What is missed in each part once the fit may be scaled and shifted for that part alone."""
    misfits = []
    for part in parts:
        known = np.column_stack([fitted[part] - fitted.mean(), np.full(part.sum(), fitted.std())])
        centred = recorded[part] - recorded.mean()
        misfits.append(float(rms(centred - known @ np.linalg.lstsq(known, centred)[0])))
    return misfits
