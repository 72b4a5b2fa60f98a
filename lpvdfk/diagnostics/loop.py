"""Checks of the rehearsed loop."""

from collections.abc import Iterator

import numpy as np

from lpvdfk.controller import DesignWarning
from lpvdfk.controller.law import Law
from lpvdfk.robustness.gain_uncertainty import GainUncertainty
from lpvdfk.robustness.rehearsal import Rehearsal
from lpvdfk.robustness.simulation import CHATTERING, STEADY, SimulationSetup
from lpvdfk.robustness.steady_state import steady_errors

# Rehearsed errors, as shares of the reference's spread. Holding still would score 1.
_POOR, _USELESS = 0.25, 0.8
_FAR_OFF = 0.1  # of the recorded range: a steady error that anyone would call a fault


def rehearsal_warnings(
    rehearsal: Rehearsal, setup: SimulationSetup, law: Law
) -> Iterator[DesignWarning]:
    layout, normalised = law.layout, setup.model.normalised
    remedy = (
        "Mend any other warning first. Then try a longer, richer experiment, another lag count, "
        "other scheduling signals, or measuring more of the state."
    )
    if rehearsal.diverged:
        growing = f"Errors grow by {rehearsal._spectral_radius - 1:.2%} a sample"
        yield DesignWarning(
            "rehearsal_diverges",
            "unsafe",
            "The loop diverges in rehearsal.",
            f"{growing if rehearsal._spectral_radius >= STEADY else 'It runs away'} on a "
            "model fitted to the record, with the input's effect within 25 % of the model's.",
            remedy,
        )
        return
    if (spectral_radius := setup.worst_spectral_radius(law)) >= STEADY:
        yield DesignWarning(
            "rehearsal_diverges",
            "doubtful",
            "The loop holds on one model of the record, and diverges on another.",
            f"On the second, errors grow by {spectral_radius - 1:.2%} a sample. The two differ "
            "only at frequencies that the record hardly reaches.",
            "Record an experiment with faster changes of the input, or lower tightness.",
        )
    worst = int(rehearsal.error.argmax())
    error, stressed = rehearsal.error[worst], rehearsal.stressed_error.max()
    if error > _POOR or stressed > 2.5 * _POOR:
        pinned = np.mean(
            (rehearsal.u <= law.limits[0] + 1e-9 * normalised.u_scale)
            | (rehearsal.u >= law.limits[1] - 1e-9 * normalised.u_scale)
        )
        yield DesignWarning(
            "poor_tracking",
            "unsafe" if error > _USELESS else "doubtful",
            "The loop tracks poorly in rehearsal.",
            f"The error in {layout.measured[worst]} is {error:.0%} of the reference's spread, and "
            f"the worst is {stressed:.0%} if the input's effect is 25 % off.",
            f"The input is at its limits for {pinned:.0%} of the time: widen them, or ask for a "
            "slower reference."
            if pinned > 0.1
            else remedy,
        )
    if (chatter := rehearsal.chatter / normalised.u_scale).max() > CHATTERING:
        i = int(chatter.argmax())
        yield DesignWarning(
            "rehearsal_chatters",
            "doubtful",
            f"The input {layout.inputs[i]!r} chatters in rehearsal.",
            f"It jitters by {rehearsal.chatter[i]:.3g} RMS from sample to sample, {chatter[i]:.0f} "
            "times its whole spread in the record.",
            "Lower tightness, sample more slowly (decimate), use a quieter sensor, or measure "
            "the rates instead of using lags.",
        )
    if (
        not setup.at_rest
        and (share := GainUncertainty(setup.model).about(law).reversed_share) > 0.03
    ):
        yield DesignWarning(
            "gain_changes_sign",
            "doubtful",
            "The feedback may push the wrong way in part of the scheduling range.",
            f"The input's effect has the opposite sign at {share:.0%} of the points tried between "
            "and near the samples, in the controller or in a model of the record.",
            "If the plant's gain does pass through zero, design for each side apart. Otherwise "
            "record an experiment that fills the range, or use fewer scheduling variables.",
        )


def steady_error(setup: SimulationSetup, law: Law, *, loads: bool) -> Iterator[DesignWarning]:
    """Whether a set-point, or with ``loads`` a constant load, leaves a static law far off."""
    if law.memory is not None:
        return
    of_setpoint, of_load = steady_errors(setup.model, law)
    worst = np.maximum(of_setpoint, of_load * loads)
    if worst.max() > _FAR_OFF:
        i = int(worst.argmax())
        yield DesignWarning(
            "steady_error",
            "doubtful",
            "The static law leaves a large steady error.",
            f"{law.layout.measured[i]} settles up to {of_setpoint[i]:.0%} of its recorded range "
            f"from a set-point, and a load as large as the input's spread adds {of_load[i]:.0%}.",
            "Design with integral=True, or with task='setpoint' if the reference moves in steps.",
        )
