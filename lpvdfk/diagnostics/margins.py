"""The check of a loop's margins."""

from collections.abc import Iterator

import numpy as np

from lpvdfk.controller import DesignWarning
from lpvdfk.robustness.margins import FrozenLoops

#: Beyond this Ms a loop rings, and a third more gain can make it unstable.
FRAGILE = 3.0


def margin_warnings(loops: FrozenLoops) -> Iterator[DesignWarning]:
    ms = loops.margins.ms
    if np.isinf(loops.nominal_ms):
        yield DesignWarning(
            "rehearsal_diverges",
            "unsafe",
            "The loop is unstable on the model that fits the record best.",
            f"Errors grow by {loops.spectral_radii[0].max() - 1:.2%} a sample at one operating point.",
            "Mend any other warning first. Then record a longer, richer experiment, schedule on "
            "the signal that changes the plant, or measure more of the state.",
        )
    elif ms > FRAGILE:
        worst = "it is unstable" if np.isinf(ms) else f"it is {ms:.1f}"
        yield DesignWarning(
            "low_margin",
            "doubtful",
            "The loop has little margin.",
            f"Its sensitivity peak is {loops.nominal_ms:.1f} on the best model, and {worst} on the "
            "worst that the record allows.",
            "Lower tightness, or record an experiment with larger and faster changes of the input.",
        )
