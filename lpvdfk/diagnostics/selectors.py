"""Checks of the further loops of a law: on each limit, and while spare inputs stand at theirs."""

from collections.abc import Iterator, Sequence

import numpy as np

from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import DesignWarning, Verdict
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.limits import LimitTrial
from lpvdfk.robustness.margins import FRAGILE, FrozenLoops

# Shares of the longest way to a limit, by which a step may pass it, and by which it is no limit.
_NOTICED, _BROKEN = 0.05, 0.3


def limit_warnings(trials: Sequence[LimitTrial]) -> Iterator[DesignWarning]:
    """By how much the rehearsal passed the limits of each output, and the margin there."""
    for trial in trials:
        loops = trial.loops
        name, data = loops.law.layout.measured[trial.output], loops.plants.models.best.normalised
        share = trial.after_steps / trial.room
        severity: Verdict = (
            "unsafe" if share > _BROKEN else "doubtful" if share > _NOTICED else "ok"
        )
        jitter = ", ".join(f"{one:.2g}" for one in loops.noise * data.u_scale)
        yield DesignWarning(
            "output_limit",
            severity,
            f"In rehearsal, {name} passed its limit by {trial.after_steps:.2g} after set-point "
            f"steps, and by {trial.after_loads:.2g} under loads.",
            f"While the limit binds, the loop has Ms {loops.margins.ms:.2f}, and an input jitter "
            f"of {jitter}.",
            "Give a limit that is tighter by that much, if it must never be passed."
            if severity == "ok"
            else "The inputs cannot stop it in time. Widen their limits, or tighten this one.",
        )
        yield from _fragile(loops, f"while {name} is on its limit")


def mode_warnings(plants: FrozenPlants, law: Law) -> Iterator[DesignWarning]:
    """A load can bring any mode about, at any operating point."""
    names = np.array(law.layout.inputs)
    for mode, free in enumerate(law.system.selectors.modes):
        stopped = ", ".join(np.delete(names, free))
        when = f"with {stopped} at a limit" if stopped else "with no input at a limit"
        yield from _fragile(FrozenLoops(plants, law, mode), when)


def _fragile(loops: FrozenLoops, when: str) -> Iterator[DesignWarning]:
    if (ms := loops.margins.ms) <= FRAGILE:
        return
    worst = "the loop may be unstable" if np.isinf(ms) else f"its sensitivity peak Ms is {ms:.1f}"
    yield DesignWarning(
        "low_margin",
        "unsafe" if loops.stable[0].mean() < 0.5 else "doubtful",
        f"The loop has little stability margin {when}.",
        f"On the worst model that the record allows, {worst}.",
        "Record an experiment with larger and faster changes of each input, or lower tightness.",
    )
