"""The check of a loop's margins."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._linear import largest_gain
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.robustness.margins import FRAGILE, FrozenLoops

_RELIES = 0.5  # the share of an error in the plant's response that reaches the loop


def margin_warnings(loops: FrozenLoops) -> Iterator[DesignWarning]:
    ms, nominal = loops.margins.ms, loops.nominal_ms
    if np.isinf(nominal):
        growth = loops.spectral_radii[0].max() - 1
        yield DesignWarning(
            "rehearsal_diverges",
            "unsafe" if loops.diverges else "doubtful",
            "The loop is unstable on the model that fits the record best.",
            f"Errors grow by {100 * growth:.2g} % in each sample at one of its operating points.",
            "Deal with any other warning first. Then record a longer, richer experiment, "
            "schedule on the signal that changes the plant, or measure more of the state.",
        )
    elif ms > FRAGILE:
        worst = "the loop may be unstable" if np.isinf(ms) else f"it is {ms:.1f}"
        yield DesignWarning(
            "low_margin",
            "doubtful" if np.mean(loops.stable.all(axis=1)) > 0.5 else "unsafe",
            "The loop has little stability margin.",
            f"Its sensitivity peak Ms is {nominal:.1f} on the best model. On the worst model that "
            f"the record allows, {worst}.{_unexcited(loops)}",
            "Record an experiment with larger and faster changes of the input."
            if nominal < FRAGILE
            else (
                "If you tuned it by hand (--set), let design choose instead. Otherwise the plant "
                "allows no more margin from these signals: measure more of the state, or shorten "
                "the dead time."
            ),
        )


def _unexcited(loops: FrozenLoops) -> str:
    """A sentence on the frequencies that the input left open, if the loop has gain there."""
    models = loops.plants.models
    is_open = models.relative_error(loops.angles).max(axis=1) >= 1
    answers = largest_gain(np.eye(loops.sensitivity.shape[-1]) - loops.sensitivity[0]).max(axis=0)
    if not (is_open & (answers > _RELIES)).any():
        return ""
    frequency = loops.angles[is_open.argmax()] / loops.law.dt
    return f" The loop relies on frequencies above {frequency:.2g} rad/s, which the input left out."
