"""Whether the loop has the overshoot and the settling time that were asked for."""

from collections.abc import Iterator

import numpy as np

from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.robustness.demands import LARGE_STEP, USUAL_STEP, Achieved, Demands
from lpvdfk.robustness.margins import FrozenLoops

_MOSTLY = 0.25  # of the settling time: what takes this much of it is what stops a faster step


def unmet(demands: Demands, loops: FrozenLoops) -> Iterator[DesignWarning]:
    """On the models that differ most, too. If only large steps miss, that is a note."""
    if not demands.any or not loops.stable[0].all():
        return
    found, dt = Achieved.of(loops, demands), loops.law.dt
    for k, size in enumerate((USUAL_STEP, LARGE_STEP)):
        overshoot, settling = found.overshoot[:, k].max(), found.settling[:, k].max()
        if not any(missed := demands.missed(overshoot, settling)):
            continue
        asked = [
            f"an overshoot of at most {demands.overshoot or 0:.0%}",
            f"a settling time of {(demands.settling or 0) * dt:.4g} s",
        ]
        wishes = " and ".join(one for one, lacks in zip(asked, missed, strict=True) if lacks)
        time = f"in {settling * dt:.4g} s" if np.isfinite(settling) else "too slowly to simulate"
        cause, remedy = _obstacle(demands, found, k, loops)
        yield DesignWarning(
            "demand_not_met",
            "ok" if k else "doubtful",
            f"{'Large steps do' if k else 'The loop does'} not reach {wishes}, because {cause}.",
            f"What is reachable: a step of {size:.0%} of the recorded range settles {time}, with "
            f"an overshoot of {overshoot:.1%}.",
            f"Ask for that, or {remedy}.",
        )
        return


def _obstacle(demands: Demands, found: Achieved, size: int, loops: FrozenLoops) -> tuple[str, str]:
    """What stops it, and what would help."""
    overshoot, settling = found.overshoot[0, size], found.settling[0, size]
    dead_time, asked = int(loops.plants.models.dead_times.max()), demands.settling or np.inf
    delayed = f"the dead time alone is {dead_time * loops.law.dt:.4g} s", "shorten the dead time"
    if dead_time >= asked:
        return delayed
    if not any(missed := demands.missed(overshoot, settling)):
        return "the record leaves the plant too uncertain", "record for longer, with larger steps"
    if missed[1] and found.slowed[0, size] > _MOSTLY * min(settling, 2 * asked):
        return "the actuator moves at its rate limit", "fit a faster actuator"
    if missed[1] and found.limited[0, size] > _MOSTLY * min(settling, 2 * asked):
        return "the input is at its limits", "widen the limits"
    if missed[1] and dead_time > _MOSTLY * settling:
        return delayed
    if None not in demands:
        return "the plant does not allow both", "ask for only one of the two"
    return (
        "the plant's own lags would need inputs far beyond the recorded ones",
        "record with larger inputs, and give the limits",
    )
