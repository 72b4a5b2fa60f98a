"""Checks of the plant, as its models show it: is it one plant, and do these inputs drive it?"""

from collections.abc import Iterator

import numpy as np

from lpvdfk._arrays import rms
from lpvdfk.controller import DesignWarning
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import Layout, Schedule
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.candidates import candidates
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.first_guess import first_guess
from lpvdfk.identification.result import Identification
from lpvdfk.identification.structure import LIKELIHOOD_RATIO, Structure
from lpvdfk.model.model_set import ModelSet
from lpvdfk.model.normalised import NormalisedData


def causality(
    identified: Identification, models: ModelSet, *, excited: bool, failing: bool
) -> Iterator[DesignWarning]:
    """Whether the inputs drive the measured signals at all, and not the other way round.

    Where the input is not ``excited``, either signal explains the other. Under a sum of sines each
    explains the other fairly well, so a ``failing`` rehearsal lowers the bar.
    """
    best, layout = identified.candidates[0], identified.record.layout
    inputs, measured = ", ".join(layout.inputs), ", ".join(layout.measured)
    outputs = range(len(layout.measured))
    forward = max(best.evidence(i, of_inputs_alone=True) for i in outputs)
    if (
        excited
        and _is_rougher(identified)
        and (backward := _backward_evidence(identified))
        > max((0.2 if failing else 2) * forward, 100)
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
        i
        for i in outputs
        if min(forward, best.evidence(i, of_inputs_alone=False)) < LIKELIHOOD_RATIO
        and (len(outputs) > 1 or models.evidence < LIKELIHOOD_RATIO)
    ]
    if idle:
        yield DesignWarning(
            "unexplained_output",
            "unsafe",
            f"The input does not explain {', '.join(layout.measured[i] for i in idle)}.",
            f"Knowing {inputs} predicts it no better than chance does.",
            "Check that these are the right signals, from the same experiment, or repeat it with "
            "a larger, richer input.",
        )


def _is_rougher(identified: Identification) -> bool:
    """Whether the measured signals hold faster content than the inputs. A plant smooths."""
    normalised, usable = identified.normalised, identified.record.usable()
    y, u = (smoothed(v, 3, identified.record.age) for v in (normalised.y, normalised.u))
    speeds = [rms((identified.record.lagged(v, -1) - v)[usable]) / v.std(axis=0) for v in (y, u)]
    return bool(speeds[0].min() > 1.03 * speeds[1].min())


def _backward_evidence(identified: Identification) -> float:
    record = identified.record
    names = record.layout
    layout = Layout(names.measured, names.inputs, (), 2 if len(names.inputs) == 1 else 1)
    schedule = Schedule((Node("variable"),))
    nothing = record.external[:, :0]
    swapped = Record(layout, record.dt, schedule, record.measured, record.u, nothing, record.age)
    if swapped.usable().sum() < 30:
        return 0.0
    data = NormalisedData.of(swapped, get_basis("polynomial", degree=2))
    window = min(identified.window, 15)
    best = candidates(first_guess([data], window), window)[0]
    return max(best.evidence(i, of_inputs_alone=True) for i in range(len(names.inputs)))


def alignment(identified: Identification) -> Iterator[DesignWarning]:
    """Whether the outputs move before the logged input does, as when it is logged a sample late."""
    model, record = identified.model, identified.record
    if len(at := np.flatnonzero(model.usable)) < 100:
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


def enough_lags(identified: Identification) -> Iterator[DesignWarning]:
    """Whether a model of higher order responds to the input in a clearly different way."""
    layout, needed = identified.record.layout, identified.needed_lags()
    if needed > layout.lags:
        gap = min(
            identified.gap(h) for h in identified.candidates if h.structure.order <= layout.lags
        )
        difference = f"{gap:.0%}" if gap < 1 else "more than its own size"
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
    elif len(layout.measured) > 1 and not any(identified.parsimonious.structure.delays):
        plain = Structure(layout.lags, (0,) * len(layout.inputs))
        gap = identified.gap(next(h for h in identified.candidates if h.structure == plain))
        deeper = identified.candidates[0].structure.order > layout.lags
        if (deeper and gap > 0.05) or (identified.parsimonious.structure.late and gap > 0.25):
            yield DesignWarning(
                "too_few_lags",
                "doubtful",
                f"Too few lags, or too much noise in {', '.join(layout.measured)}.",
                f"Older values explain the record better, and change the response by {gap:.0%}.",
                "Measure the actuator's own state, or repeat the experiment with a larger input.",
            )
