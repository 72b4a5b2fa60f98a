"""A law on the limits of its outputs: the loop there, and how far it passes them in rehearsal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import LOAD, from_rests

_SCALES, _FEWEST_STEPS, _MOST_STEPS = 8, 150, 1500  # of a step, and then of a load
_ARRIVED = 0.02  # of the way to a limit


@dataclass(frozen=True, eq=False)
class LimitTrial:
    """The limits on one ``output``. All is in the user's units.

    Attributes
    ----------
    loops
        The frozen loops while a limit binds, in the mode with the least margin.
    after_steps, after_loads
        The furthest that the output passes a limit, on any of the models; zero if it does not.
    room
        The longest way from a rest to a limit, which those compare with.
    measured, u : (samples, signals)
        The scenario on the best model that spends the longest near a limit.
    """

    output: int
    loops: FrozenLoops
    after_steps: float
    after_loads: float
    room: float
    measured: Array
    u: Array


def limit_trials(plants: FrozenPlants, law: Law) -> list[LimitTrial]:
    """Each controlled output is sent to either end of the record, whether that is allowed or not.

    It starts from the furthest rest within the limits. Halfway through, a load on all inputs
    starts, in either direction. In a second run it starts when the output comes to its limit.
    """
    if (objectives := law.objectives) is None or not objectives.limited_outputs:
        return []
    data, steps = plants.models.best.normalised, _SCALES * plants.time_scale
    steps, moves = int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS)), []
    rests = plants.y * data.y_scale + data.y_mean
    outside = (rests != rests.clip(*objectives.output_limits)).any(axis=1)
    for i, side, load in product(held_outputs(plants).argmax(axis=1), (-1, 1), (-LOAD, LOAD)):
        start = int(np.lexsort((side * plants.y[:, i].round(6), outside))[0])
        target = plants.y[start].copy()
        target[i] = side * np.max(side * data.y[:, i])
        moves.append((start, target, load))
    starts, targets, loads = map(np.array, zip(*moves, strict=True))
    setup = from_rests(plants, plants.only(starts), targets, 2 * steps)

    def rehearsed(onsets: Array) -> tuple[Array, Array]:
        started = np.arange(2 * steps)[:, None] >= onsets
        load = setup.load + (started * np.resize(loads, len(setup.outputs)))[..., None]
        outcome = replace(setup, load=load).rehearse([law])
        y, u = outcome.y[:, 0], outcome.u[:, 0]
        return y * data.y_scale + data.y_mean, u * data.u_scale + data.u_mean

    (y, u), trials = rehearsed(np.array([steps])), []
    for k, i in enumerate(objectives.limited_outputs):
        limits = objectives.output_limits[:, i]
        room = float(np.abs(limits[np.isfinite(limits), None] - rests[:, i]).max())
        beyond = _beyond(y[..., i], limits)
        arrivals = (beyond[:steps] >= beyond[:steps].max(axis=0) - _ARRIVED * room).argmax(axis=0)
        loaded = np.append(beyond[steps:], _beyond(rehearsed(arrivals)[0][..., i], limits))
        passed = (float(part.max(initial=0.0)) for part in (beyond[:steps], loaded))
        shown = int(np.exp(beyond[:, setup.nominal].clip(max=0) * 20 / room).sum(axis=0).argmax())
        loops = max(_on_the_limit(plants, law, k), key=lambda one: one.margins.ms)
        trials.append(
            LimitTrial(i, loops, next(passed), next(passed), room, y[:, shown], u[:, shown])
        )
    return trials


def _beyond(values: Array, limits: Array) -> Array:
    return np.asarray(np.nan_to_num(np.maximum(values - limits[1], limits[0] - values), nan=np.inf))


def _on_the_limit(plants: FrozenPlants, law: Law, k: int) -> Iterator[FrozenLoops]:
    """With all inputs free, and under the second cut of each mode that has a say on limit ``k``."""
    assert law.objectives is not None
    outputs, modes = law.objectives.limited_outputs, law.system.selectors.modes
    yield FrozenLoops(plants, law, 0 if modes else None, binding=k)
    for mode, free in enumerate(modes[1:], 1):
        if plants.inputs_that_move(outputs[k])[list(free)].any():
            yield FrozenLoops(plants, law, mode, binding=len(outputs) + k)
