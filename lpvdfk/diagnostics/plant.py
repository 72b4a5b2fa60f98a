"""Checks of the plant, as its forward model shows it: can any inverse work?"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvals

from lpvdfk._arrays import Array, rms
from lpvdfk.controller import DesignWarning
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import Layout, Schedule
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.forward import state_space
from lpvdfk.identification.normalised import NormalisedData
from lpvdfk.identification.result import ALIKE, Identification
from lpvdfk.identification.search import LIKELIHOOD_RATIO, CandidateModel, identify
from lpvdfk.identification.structure import Structure


def causality(
    identified: Identification, *, excited: bool, failing: bool
) -> Iterator[DesignWarning]:
    """Whether the inputs drive the measured signals at all, and not the other way round.

    Where the input is not ``excited``, either signal explains the other. Under a sum of sines each
    explains the other fairly well, so a ``failing`` rehearsal lowers the bar.
    """
    best, layout = identified.model_set[0], identified.record.layout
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
    normalised, usable = identified.normalised_by_basis[0], identified.record.usable()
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
    best = identify(
        [NormalisedData.of(swapped, get_basis("polynomial", degree=2))], min(identified.window, 15)
    )[0]
    return max(best.evidence(i, of_inputs_alone=True) for i in range(len(names.inputs)))


def dead_time(identified: Identification) -> Iterator[DesignWarning]:
    """Whether an input takes a whole sample or more to start acting."""
    record, top = identified.record, identified.model_set[0]
    close = [
        h
        for h in identified.model_set
        if h.cost < top.cost + LIKELIHOOD_RATIO / 2 or h is identified.parsimonious
    ]
    delayed = (h for h in close if _delays(h).any())
    best = next((h for h in delayed if h is top or not len(_unstable_zeros(h, identified))), None)
    if best is None:
        return
    # Extra lags or an unstable zero can mimic any delay, so only models without them compete.
    order, delays = max(best.structure.order, record.layout.lags), _delays(best)
    prompt = [
        h
        for h in identified.model_set
        if h.structure.order <= order
        and not _delays(h).any()
        and not len(_unstable_zeros(h, identified))
    ]
    lead = prompt[0].cost - best.cost if prompt else np.inf
    # A slight lead is proof only if the delay also changes the response. With several signals a
    # hint takes more, since older inputs help to see through their noise.
    slight = lead < 150 * len(identified.noise) and min(map(identified.gap, prompt)) < ALIKE
    if lead < (LIKELIHOOD_RATIO if slight and len(identified.noise) > 1 else 5):
        return
    late = zip(record.layout.inputs, delays.tolist(), strict=True)
    lengths = [f"{d} sample{'s' * (d > 1)} ({d * record.dt:.4g} s) on {n}" for n, d in late if d]
    yield DesignWarning(
        "dead_time",
        "doubtful" if slight else "unsafe",
        f"The plant {'may have' if slight else 'has'} a dead time of {' and '.join(lengths)}.",
        "The record is explained best with that delay, so an inverse would need future references "
        "and measurements.",
        "If the logger shifted the signals, align them so that u[k] acts between samples k and "
        f"k+1. If the delay is real, shorten it, sample at least {3 * delays.max()} times slower, "
        "or use a design made for dead time.",
    )


def _delays(candidate: CandidateModel) -> Array:
    """The dead time of each input, counting a first tap that is all but zero."""
    structure, b = candidate.structure, candidate.model.linearised[1]
    delays = np.array(structure.delays)
    held = Structure(structure.order, (0,)).entries(structure.order)[0]  # its first tap is small
    taps = np.linalg.norm(b.reshape(len(b), -1, len(delays)), axis=0)
    return delays + (
        taps[delays, np.arange(len(delays))] < 0.1 * held[0] / held.max() * taps.max(axis=0)
    )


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


def minimum_phase(identified: Identification, *, delayed: bool) -> Iterator[DesignWarning]:
    """Whether the outputs start off the wrong way. A dead time, if ``delayed``, mimics that."""
    best = identified.parsimonious
    if not len(zeros := _unstable_zeros(best, identified)):
        return
    top = identified.model_set[0]
    close = [
        h for h in identified.model_set if h.cost < min(best.cost + 5, top.cost + LIKELIHOOD_RATIO)
    ]
    order = max(best.structure.order, identified.record.layout.lags)
    prompt = [h for h in close if h.structure.order <= order and not _delays(h).any()]
    if not all(len(_unstable_zeros(h, identified)) for h in prompt + [top] * delayed):
        return
    zero = zeros[np.argmin(np.abs(np.log(zeros + 0j)))]
    place = f"{zero.real:.3g}" + (f" ± {abs(zero.imag):.2g}j" if zero.imag else "")
    yield DesignWarning(
        "non_minimum_phase",
        "unsafe",
        "The plant is non-minimum phase, so it has no stable inverse.",
        f"Its fitted model has a zero outside the unit circle, at z = {place}.",
        "Measure the full state or another output, or use a design that does not invert the plant.",
    )


def _unstable_zeros(candidate: CandidateModel, identified: Identification) -> Array:
    """The zeros outside the unit circle, less any that are artefacts.

    Those are the ones that sampling makes, those that cancel a pole, and those far faster
    than anything in the record.
    """
    model, structure = candidate.model, candidate.structure
    if len(model.a) != model.normalised.u.shape[1]:  # C avoids any, or a spare input does
        return np.zeros(0)
    a, b = state_space(*model.linearised, len(model.a))
    n, m = b.shape
    pencil = np.block([[a, b], [np.eye(m, n), np.zeros((m, m))]])
    top, bottom = eigvals(pencil, np.diag(np.arange(n + m) < n) * 1.0, homogeneous_eigvals=True)
    finite = np.abs(top) < 20 * np.abs(bottom)
    zeros = top[finite] / bottom[finite]
    apart = np.abs(zeros[:, None] - np.linalg.eigvals(a)).min(axis=1, initial=np.inf)
    # A hold puts a zero beyond −1 from the third order up, or with a delay of part of a sample.
    taps = np.abs(model.linearised[1])
    late = structure.late and taps[:, -m:].max() > 0.01 * taps.max()
    own = structure.order <= 2 and structure.zeros and not late
    kept = (np.abs(zeros) > 1.001) & ((zeros.real > 0) | (bool(own) & (zeros.real < -1.15)))
    zeros = zeros[kept & (apart > 0.1 * np.abs(zeros - 1))]
    return zeros[np.abs(np.log(zeros + 0j)) < 20 * identified.band.max()]


def enough_lags(identified: Identification) -> Iterator[DesignWarning]:
    """Whether a model of higher order responds to the input in a clearly different way."""
    layout, needed = identified.record.layout, identified.needed_lags()
    if needed > layout.lags:
        gap = min(
            identified.gap(h) for h in identified.model_set if h.structure.order <= layout.lags
        )
        yield DesignWarning(
            "too_few_lags",
            "doubtful",
            f"Too few lags: {layout.lags} of {', '.join(layout.measured)} cannot give the state.",
            "A model with more explains the record far better, and its response to the input "
            f"differs by {f'{gap:.0%}' if gap < 1 else 'more than its own size'}.",
            f"Try lags={needed}, or measure another signal of the plant. Friction or backlash can "
            "also look like this, and more lags will not cure those.",
        )
    elif len(layout.measured) > 1 and not any(identified.parsimonious.structure.delays):
        plain = Structure(layout.lags, (0,) * len(layout.inputs))
        gap = identified.gap(next(h for h in identified.model_set if h.structure == plain))
        deeper = identified.model_set[0].structure.order > layout.lags
        if (deeper and gap > 0.05) or (identified.parsimonious.structure.late and gap > 0.25):
            yield DesignWarning(
                "too_few_lags",
                "doubtful",
                f"Too few lags, or too much noise in {', '.join(layout.measured)}.",
                f"Older values explain the record better, and change the response by {gap:.0%}.",
                "Measure the actuator's own state, or repeat the experiment with a larger input.",
            )
