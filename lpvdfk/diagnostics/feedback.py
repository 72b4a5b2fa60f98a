"""The checks for a record that was taken under feedback."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.dataset import Dataset
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.feedback import CONTROLLER_LAGS, feedback_evidence
from lpvdfk.identification.filtering import roughness, rounding_noise, spread
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.linear import poles_of

_MOST_ROWS = 6000
_RIVAL_LAGS = 3 * CONTROLLER_LAGS  # of the input alone: in open loop the outputs hold no more
_EXACTLY = 0.02  # of an input's moves
_STEP = 10.0  # standard deviations
_LED = 0.7  # of an output's spread: a set-point that has this much makes half of its variance
_WELL = 92.0  # per cent explained, which leaves too little of a disturbance to hide a pole in
_FEWEST_SWITCHES = 8
_UNEVEN = 0.15  # of the mean time between switches
_SAME_LEVEL = 0.05  # of the output's spread
_STILL_MOVING = 0.1  # of its move between two switches, in the last quarter of that time


def hidden_instability(
    identified: IdentifiedPlant, experiments: Sequence[Dataset]
) -> Iterator[DesignWarning]:
    """Whether a stable model of a record under feedback may hide an unstable plant.

    Feedback passes disturbances on to the input. A fit can then explain the record by that
    controller's inverse, whose zeros stand in for the unstable poles that it was holding. Or it
    takes an unstable pole beside a zero for a disturbance. But neither explains well what a
    set-point, or a step added to the input, did to the outputs.
    """
    if not _is_stable(identified.model) or all(map(_is_led, experiments)):
        return
    if len(identified.noise) > 1 and identified.record.layout.lags == 1:
        # A whole state has no zeros, so only an unstable rival gives cause for doubt.
        outputs = identified.ensemble.outputs
        is_suspect = not _is_stable(identified.ensemble.model_of([one.linear for one in outputs]))
        is_suspect = is_suspect and identified.validation.explained.min() < _WELL
    else:
        mirrors = identified.has_zeros and not _Answers.of(identified).stepped.all()
        is_suspect = bool(mirrors or identified.validation.explained.min() < _WELL)
    if not is_suspect:
        return
    # An input that was smoothed has lost the quick answers that show feedback best.
    logged = identified.whole.only(~np.isin(np.arange(len(identified.whole)), identified.glitches))
    noise = roughness(logged.u, logged.usable()) / logged.u.std(axis=0)
    faint = max((noise[one.input] for one in identified.input_noise), default=0.0)
    if (evidence := feedback_evidence(logged, faint)) > LIKELIHOOD_RATIO:
        yield DesignWarning(
            "closed_loop_record",
            "doubtful",
            "The record seems to be taken under feedback, which may hide an unstable plant.",
            f"The outputs help to predict the input (log-likelihood gained: {evidence / 2:.0f}), "
            "and the fitted model is stable, as a controller's inverse would be.",
            "If you logged the set-point, name it (--setpoint). Otherwise step it while you "
            "record, or record in open loop if the plant is stable on its own.",
        )


def _is_led(data: Dataset) -> bool:
    """Whether logged set-points, one for each input, make most of the outputs' motion."""
    if data.setpoint is None or data.setpoint.shape[1] < min(
        data.u.shape[1], data.measured.shape[1]
    ):
        return False
    outputs = data.measured[:, : data.setpoint.shape[1]]
    return bool((data.setpoint.std(axis=0) > _LED * outputs.std(axis=0)).all())


class _Answers(NamedTuple):
    """(inputs,) each: whether an input ``follows`` from the outputs; or is ``stepped`` besides."""

    follows: Array
    stepped: Array

    @classmethod
    def of(cls, identified: IdentifiedPlant) -> "_Answers":
        data, record = identified.normalised, identified.record
        rival = int(np.clip(record.typical_length // 4, CONTROLLER_LAGS, _RIVAL_LAGS))
        at = np.flatnonzero(record.usable(rival))[:_MOST_ROWS]
        own, recent = (record.past(data.u, lags, at) for lags in (rival, CONTROLLER_LAGS))
        both = np.hstack([recent, record.stacked(data.y, CONTROLLER_LAGS)[at]])
        if len(at) < 10 * both.shape[1]:
            return cls(*np.zeros((2, data.u.shape[1]), dtype=bool))
        u, rounding = data.u[at], rounding_noise(data.u)
        alone, left = (u - one @ np.linalg.lstsq(one, u, rcond=1e-10)[0] for one in (own, both))
        exact = _EXACTLY * rms(u - data.u[at - 1]) + 2 * rounding
        # A set-point's steps leave a few large errors, and a controller's rounding leaves none.
        stepped = np.abs(left).max(axis=0) > _STEP * np.maximum(spread(left), rounding) + 1e-6
        # A smooth input nearly follows from its own past, but from the outputs it does so wholly.
        owed = rms(alone) > 3 * np.minimum(exact, 3 * rms(left) + 1e-5)
        return cls((rms(left) < exact) & owed, stepped)


def regulation(identified: IdentifiedPlant) -> Iterator[DesignWarning]:
    """Whether each move of an input only answers the outputs, as under feedback at one set-point.

    The record then fits the inverse of that controller, whatever the plant is.
    """
    record, answers = identified.record, _Answers.of(identified)
    for j in np.flatnonzero(answers.follows & ~answers.stepped):
        yield DesignWarning(
            "closed_loop_record",
            "unsafe",
            "The record shows the controller that was running, and not the plant.",
            f"{record.layout.inputs[j]} follows from the outputs and its own past alone, as under "
            "feedback at one set-point with nothing added.",
            "Step the set-point while you record, or add random steps to the input.",
        )


def relay(judged: PlantModel) -> Iterator[DesignWarning]:
    """Whether gains that vary with the output rest on a record in which it switched the input.

    The input then changes at two levels of the output alone, so its effect shows nowhere else.
    """
    data = judged.normalised
    if judged.variables and data.u.shape[1] == 1 and _is_switched(data.u[:, 0], data.y[:, 0]):
        yield DesignWarning(
            "closed_loop_record",
            "doubtful",
            "The input seems to be switched by the output, as by a relay or an end stop.",
            "It changes at only two levels of the output, so the fitted gains between those are "
            "uncertain, and so are the margins.",
            "Record an experiment in which the input also changes at other levels of the output.",
        )


def _is_switched(u: Array, y: Array) -> bool:
    at = np.flatnonzero(np.diff(u > 0))
    holds = np.diff(at)
    if len(at) < _FEWEST_SWITCHES or holds.std() < _UNEVEN * holds.mean():  # else a square wave
        return False
    scatter = max(np.median(np.abs(y[one] - np.median(y[one]))) for one in (at[::2], at[1::2]))
    # An output that has settled is also at one of two levels.
    late, whole = (np.median(np.abs(y[at[1:]] - y[at[1:] - span])) for span in (holds // 4, holds))
    return bool(scatter < _SAME_LEVEL and late > _STILL_MOVING * whole)


def _is_stable(model: PlantModel) -> bool:
    return bool(np.abs(poles_of(model.linearised[0])).max() < 0.99)
