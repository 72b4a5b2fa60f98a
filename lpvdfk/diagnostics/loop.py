"""Checks of the rehearsed loop."""

from collections.abc import Iterator

import numpy as np

from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.record import FEWEST_SAMPLES
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.endurance import endurance
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.rehearsal import Rehearsal
from lpvdfk.robustness.simulation import CHATTERING
from lpvdfk.robustness.steady_state import steady_errors

# Rehearsed errors, as shares of the reference's spread. Holding still would score 1.
_POOR, _USELESS = 0.25, 0.8
_FAR_OFF = 0.1  # of the recorded range: a steady error that anyone would call a fault
_LOST = 0.3  # of the recorded range: a lasting error that is no control at all


def rehearsal_warnings(
    rehearsal: Rehearsal, identified: IdentifiedPlant, law: Law
) -> Iterator[DesignWarning]:
    layout, normalised = law.layout, identified.model.normalised
    remedy = (
        "Deal with any other warning first. Then try a longer, richer experiment or other "
        "scheduling signals, or measure more of the state."
    )
    if rehearsal.diverged or not np.isfinite(rehearsal.stressed_error).all():
        where = (
            "the model that fits the record best"
            if rehearsal.diverged
            else "one of the models that the record allows"
        )
        yield DesignWarning(
            "rehearsal_diverges",
            "unsafe" if rehearsal.diverged else "doubtful",
            "The loop diverges in rehearsal, the closed-loop simulation.",
            f"It runs away on {where}, although small errors die out.",
            "Widen the limits or ask for a gentler reference, if you gave them. " + remedy,
        )
        return
    worst = layout.referenced[int(rehearsal.error[layout.referenced].argmax())]
    if (error := rehearsal.error[worst]) > _POOR:
        pinned = np.mean(
            (rehearsal.u <= law.limits[0] + 1e-9 * normalised.u_scale)
            | (rehearsal.u >= law.limits[1] - 1e-9 * normalised.u_scale)
        )
        yield DesignWarning(
            "poor_tracking",
            "unsafe" if error > _USELESS else "doubtful",
            "The loop tracks poorly in rehearsal, the closed-loop simulation.",
            f"The RMS error in {layout.measured[worst]} is {error:.0%} of the reference's "
            "standard deviation.",
            f"The input is at its limits for {pinned:.0%} of the time: widen them, or ask for a "
            "slower reference."
            if pinned > 0.1
            else remedy,
        )
    if (chatter := rehearsal._usual_chatter / normalised.u_scale).max() > CHATTERING:
        i = int(chatter.argmax())
        yield DesignWarning(
            "rehearsal_chatters",
            "doubtful",
            f"The input {layout.inputs[i]!r} chatters in rehearsal, the closed-loop simulation.",
            f"It jitters by {rehearsal._usual_chatter[i]:.3g} RMS from sample to sample, which is "
            f"{chatter[i]:.0f} times its standard deviation in the record.",
            f"Lower tightness, {_slower(identified)}or use a quieter sensor.",
        )


def lasting_error(plants: FrozenPlants, law: Law, steps: int) -> Iterator[DesignWarning]:
    """Whether the loop sticks or keeps swinging after large steps and loads."""
    (i, error, swings), data = endurance(plants, law, steps), plants.models.best.normalised
    if error:
        recorded = np.ptp(data.record.measured[:, i])
        play = any(one.backlash or one.stiction for one in data.actuators)
        yield DesignWarning(
            "hunting" if swings else "sticks",
            "unsafe" if error > _LOST * recorded else "doubtful",
            f"The loop {'keeps swinging' if swings else 'sticks'} after a large step or load.",
            f"In rehearsal, {law.layout.measured[i]} stays {error:.3g} from its set-point on "
            f"average, which is {error / recorded:.1%} of its recorded range.",
            "Repair the actuator or give it a positioner, or accept that error."
            if play
            else "Lower tightness, keep the limits within the recorded inputs, or record further.",
        )


def _slower(identified: IdentifiedPlant) -> str:
    """The advice to decimate, if the record is long enough to follow it."""
    factor = min(identified.window // 4, identified.record.typical_length // (5 * FEWEST_SAMPLES))
    return f"sample more slowly (decimate={factor}), " if factor > 1 else ""


def steady_error(loops: FrozenLoops, *, loads: bool) -> Iterator[DesignWarning]:
    """Whether a set-point, or with ``loads`` a constant load, leaves a static law far off."""
    law, (of_setpoint, of_load) = loops.law, steady_errors(loops)
    worst = np.maximum(of_setpoint, of_load * loads)
    if worst.max() > _FAR_OFF:
        i = int(worst.argmax())
        yield DesignWarning(
            "steady_error",
            "doubtful",
            "The static law leaves a large steady error.",
            f"{law.layout.measured[i]} settles up to {of_setpoint[i]:.0%} of its recorded range "
            "from a set-point, and a load of one standard deviation of the recorded input adds "
            f"{of_load[i]:.0%}.",
            "Design with integral=True (--integral), or with task='setpoint' (--task setpoint) "
            "if the reference moves in steps.",
        )
