"""From a record to the `Observations` that equations are fitted to."""

from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import STEP_BEFORE_THE_LOG, Record
from lpvdfk.data.schedule import Schedule
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import natural_axis
from lpvdfk.extension.formulas import Formulas
from lpvdfk.identification.delays import longest_dead_time
from lpvdfk.identification.filtering import equal_pieces
from lpvdfk.identification.fitting import NOISE_DOUBT
from lpvdfk.identification.functions import Dictionary
from lpvdfk.identification.least_squares import unexplained
from lpvdfk.identification.observations import DITHER, Observations
from lpvdfk.identification.preprocessing import without_noise
from lpvdfk.model.actuator import Actuators
from lpvdfk.model.normalised import NormalisedData

HIGHEST_ORDER = 6  # more lags than these differ from a dead time only where no loop has gain
_MOST_SAMPLES, _WINDOWS = 8000, 40
_MOST_KEPT = 0.8  # of the samples and of the input's moves
_EDGES = (0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60)  # of the bins of lags that first predict an output
_SAMPLES_A_BIN = 10
_MOSTLY_NOISE = 0.3
_STILL = 15  # samples


def observations(
    record: Record, actuators: Actuators, noise: Array, window: int, *, full_state: bool
) -> Observations:
    """``record`` has the effects of ``actuators``. ``window`` quiets its ``noise`` (user's units).

    The model must not share the blind spots of the controller, so it is scheduled on the user's
    variables and on the newest outputs.
    """
    own = [node for node in record.schedule.expressions if not _is_state(node, record)]
    schedule = Schedule((*own, *Schedule.newest(record.layout).expressions))
    record = replace(record, schedule=schedule)
    data = NormalisedData.of(record, Formulas(["1"]), actuators)
    axes = tuple(
        natural_axis(j, values, external=j in record.exogenous)
        for j, values in enumerate(record.p.T)
    )
    free = [j for j in range(len(axes)) if j >= len(own) or not _rescales_an_output(record, j)]
    longest, most = longest_dead_time(data, window), max(_MOST_SAMPLES, _WINDOWS * window)
    pieces = equal_pieces(_usable(data, longest), min(len(record), most), most)
    # Not a small seed: a simulated record may have drawn its input from that very stream.
    y = data.y + DITHER * np.random.default_rng(0x5EED_D17E).standard_normal(data.y.shape)
    estimate, shares = _first_estimate(record, y, data.u, np.hypot(noise / data.y_scale, DITHER))
    data = replace(data, record=replace(record, external=without_noise(record)))
    noisy = tuple(np.flatnonzero(shares > _MOSTLY_NOISE).tolist())
    dictionary = Dictionary(axes, tuple(free))
    return Observations(data, pieces, y, estimate, dictionary, longest, noisy, full_state)


def variables_of(schedule: Schedule, seen: Observations) -> list[int]:
    """The model's variable for each of the user's. At rest, an older output is the newest."""
    nodes, n = seen.record.schedule.expressions, seen.y.shape[1]
    return [
        len(nodes) - n + int(node.value) % n if _is_state(node, seen.record) else nodes.index(node)
        for node in schedule.expressions
    ]


def _is_state(node: Node, record: Record) -> bool:
    return node.kind == "variable" and node.value < record.layout.n_state


def _rescales_an_output(record: Record, variable: int) -> bool:
    """Whether a variable is one output on another scale. The two would cancel within the record."""
    first, *others = record.schedule.expressions[variable].columns() or [0]
    if others or first >= record.measured.shape[1]:
        return False
    steps = np.diff(record.p[np.argsort(record.measured[:, first], kind="stable"), variable])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _usable(data: NormalisedData, longest: int) -> Array:
    """The samples to fit. What acted before an experiment is unknown, so its start is left out.

    That is as much of the ``longest`` dead time as keeps most of the record and of its excitation.
    Before that, the rig is taken to have been at rest. A start at which nothing moves is kept.
    """
    record = data.record
    moves = np.sum((data.u - record.lagged(data.u, 1)) ** 2, axis=1)
    if not moves.any():
        raise LpvdfkError(
            "The input never changes within an experiment, so the record does not show how the "
            f"plant answers it.{STEP_BEFORE_THE_LOG}"
        )
    signals = np.hstack([data.u, data.y])
    is_still = (signals == record.lagged(signals, 1))[record.age < _STILL].all()
    for past in (0,) if is_still else (longest, longest // 4, 0):
        kept = record.age > past + HIGHEST_ORDER
        if min(moves[kept].sum() / moves.sum(), kept.mean()) > _MOST_KEPT:
            return record.usable(past + HIGHEST_ORDER)
    return record.usable()


def _first_estimate(record: Record, y: Array, u: Array, noise: Array) -> tuple[Array, Array]:
    """``y`` with less ``noise``, from a linear predictor; and the noise's share of its error."""
    both, at = np.hstack([y, u]), np.flatnonzero(record.usable())
    count = int(np.clip(len(at) // (_SAMPLES_A_BIN * both.shape[1]), 1, len(_EDGES) - 1))
    bins = [
        sum(record.lagged(both, lag) for lag in range(_EDGES[k], _EDGES[k + 1]))[at]  # type: ignore[index]
        for k in range(count)
    ]
    errors = np.zeros_like(y)
    errors[at + 1] = unexplained(np.column_stack([*bins, np.ones(len(at))]), y[at + 1])
    # What is not the sensor's noise is the predictor's own error, and the reading knows better.
    share = NOISE_DOUBT * noise**2 / (np.mean(errors[at + 1] ** 2, axis=0) + 1e-300)
    return y - errors * np.minimum(share, 1.0), share
