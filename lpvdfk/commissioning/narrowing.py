"""Keeping a planned experiment within limits on the outputs, by the model of its pilot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.commissioning.pilot import PilotModel
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import unchecked
from lpvdfk.errors import LpvdfkError
from lpvdfk.synthesis.objectives import output_limits_of

_RESERVE = 0.1  # of the way from the rest to a limit: one step gives no better model than that
_LEAST = 0.05  # of the allowed range: a smaller signal would drown in the noise


class Narrowed(NamedTuple):
    levels: Array
    advice: tuple[str, ...]


def within_output_limits(
    levels: Array,
    dt: float,
    bounds: Array,
    steps: Sequence[Dataset],
    model: PilotModel | None,
    given: Any,
) -> Narrowed:
    """``levels`` (samples, inputs), shrunk towards the pilot's first input as far as is needed."""
    if model is None or len(model.moving) < levels.shape[1]:
        raise LpvdfkError(
            "A plan can keep to output_limits (--output-limit) only by a pilot in which each input "
            "makes a step of its own. Record one, or leave them out and give narrow limits."
        )
    record = unchecked(steps, None, None)
    limits, rest = output_limits_of(given, record), record.u[0]
    start = record.measured[: max(int((record.u != rest).any(axis=1).argmax()), 1)].mean(axis=0)
    centre = rest.clip(*bounds)
    path = model.moves(np.broadcast_to(centre - rest, levels.shape), dt)
    swings, room = model.moves(levels - centre, dt), (limits - start) * (1 - _RESERVE)
    with np.errstate(divide="ignore"):
        shares = np.where(swings > 0, room[1] - path, path - room[0]) / np.abs(swings)
    least = np.nan_to_num(shares, nan=np.inf).min(axis=0)
    share, name = float(least.min(initial=1.0)), record.layout.measured[int(least.argmin())]
    if share < _LEAST:
        raise LpvdfkError(
            f"The pilot rests so near a limit of {name!r} that no useful signal keeps within it. "
            "Start the pilot from a rest well inside output_limits (--output-limit)."
        )
    watch = "That is an estimate from one step, so watch the limits while it runs."
    if share == 1:
        return Narrowed(levels, (f"On the pilot's model, the outputs keep their limits. {watch}",))
    advice = f"The signal has {share:.0%} of its size, so that {name} keeps its limits. {watch}"
    return Narrowed(centre + share * (levels - centre), (advice,))
