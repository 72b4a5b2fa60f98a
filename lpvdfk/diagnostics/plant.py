"""Checks of the plant, as its models show it: is it one plant, and do these inputs drive it?"""

from collections.abc import Iterator

import numpy as np

from lpvdfk._arrays import rms
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import Layout, Schedule
from lpvdfk.diagnostics.misfit import POOR, explains_nothing
from lpvdfk.errors import LpvdfkError
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.identify import Knowledge, identify_linear
from lpvdfk.identification.lags import gap, needed_lags, with_lags
from lpvdfk.identification.plant import IdentifiedPlant


def causality(
    identified: IdentifiedPlant, *, excited: bool, failing: bool
) -> Iterator[DesignWarning]:
    """Whether the inputs drive the measured signals at all, and not the other way round.

    Where the input is not ``excited``, either signal explains the other. Under a sum of sines each
    explains the other fairly well, so a ``failing`` rehearsal lowers the bar.
    """
    outputs, layout = identified.ensemble.outputs, identified.record.layout
    inputs, measured = ", ".join(layout.inputs), ", ".join(layout.measured)
    forward = identified.models.evidence
    # Friction reads the output, so a model may predict it and yet owe nothing to the input.
    bar = 0.0 if explains_nothing(identified) else 0.2 if failing else 2.0
    if (
        excited
        and _is_rougher(identified)
        and (backward := _backward_evidence(identified)) > max(bar * forward, 100)
    ):
        yield DesignWarning(
            "swapped_signals",
            "unsafe",
            "The input and the output seem to be swapped.",
            f"{inputs} is the smoother, as an output is, and {measured} explains it well "
            f"(log-likelihood gained: {backward / 2:.0f}; the other way round: {forward / 2:.0f}).",
            "Give the actuator's command as u, and the sensor's signal as x or y.",
        )
        return
    idle = [
        i for i, one in enumerate(outputs) if min(forward, one.evidence_of_all) < LIKELIHOOD_RATIO
    ]
    # One step tells a predictor little, since the output's own past soon shows the response.
    idle = [i for i in idle if identified.validation.owed_to_inputs[i] < POOR]
    if idle:
        yield DesignWarning(
            "unexplained_output",
            "unsafe",
            f"The input does not explain {', '.join(layout.measured[i] for i in idle)}.",
            f"Knowing {inputs} predicts it no better than chance does.",
            "Check that these are the right signals, from the same experiment, or repeat it with "
            "a larger, richer input.",
        )


def _is_rougher(identified: IdentifiedPlant) -> bool:
    """Whether the measured signals hold faster content than the inputs. A plant smooths."""
    record = identified.commands
    y, u = (smoothed(v - v.mean(axis=0), 3, record.age) for v in (record.measured, record.u))
    speeds = [rms((record.lagged(v, -1) - v)[record.usable()]) / v.std(axis=0) for v in (y, u)]
    return bool(speeds[0].min() > 1.03 * speeds[1].min())


def _backward_evidence(identified: IdentifiedPlant) -> float:
    record = identified.commands
    names = record.layout
    layout = Layout(names.measured, names.inputs, (), 2 if len(names.inputs) == 1 else 1)
    schedule = Schedule((Node("variable"),))
    nothing = record.external[:, :0]
    swapped = Record(layout, record.dt, schedule, record.measured, record.u, nothing, record.age)
    try:
        return identify_linear(swapped, Knowledge(False, actuators=())).ensemble.models.evidence
    except LpvdfkError:  # what cannot be identified backward is no evidence of a swap
        return 0.0


def alignment(identified: IdentifiedPlant) -> Iterator[DesignWarning]:
    """Whether the outputs move before the logged input does, as when it is logged a sample late."""
    # Further lags would foretell a late input's steps, where those come at regular times.
    model, record = with_lags(identified, identified.record.layout.lags), identified.record
    at = np.flatnonzero(model.usable)
    # Friction's effect follows the output, and so foretells it.
    if len(at) < 100 or any(one.friction for one in model.normalised.actuators):
        return
    normalised = model.normalised
    coming = normalised.u[at + 1] - normalised.u[at]
    effect = model.linearised[1].reshape(len(model.a), -1, normalised.u.shape[1]).sum(axis=1)
    expected = (coming @ effect.T).ravel()
    missed = model.residual[at].ravel()
    # Feedback also ties the next input to this innovation, but against it: only a like sign counts.
    along, size = expected @ missed, np.linalg.norm(expected) * np.linalg.norm(missed) + 1e-300
    if along > 0.5 * expected @ expected and along / size * np.sqrt(len(at)) > 10:
        yield DesignWarning(
            "input_logged_late",
            "doubtful",
            "The input seems to be logged late.",
            f"{', '.join(record.layout.measured)} moves a sample before the input does.",
            "Shift the input earlier, so that u[k] acts between samples k and k+1.",
        )


def enough_lags(identified: IdentifiedPlant) -> Iterator[DesignWarning]:
    """Whether a model of higher order responds to the input in a clearly different way."""
    layout, needed = identified.record.layout, needed_lags(identified)
    if needed > layout.lags:
        share = gap(identified, layout.lags)
        difference = f"{share:.0%}" if share < 1 else "more than its own size"
        yield DesignWarning(
            "too_few_lags",
            "doubtful",
            f"Too few lags: the last {layout.lags} value(s) of {', '.join(layout.measured)} do "
            "not determine the plant's state.",
            "A model of higher order explains the record far better, and its response to the "
            f"input differs by {difference}.",
            f"Try lags={needed}, or measure another signal of the plant. Friction or backlash can "
            "also look like this, and more lags will not cure those.",
        )
