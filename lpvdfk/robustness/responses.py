"""What an engineer looks at first: a step and a load."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import LOAD, local_steps, single_steps, step_and_loads

SETTLED = 0.05  # of a step
# Of the way from the middle operating point to the farthest. A law for trajectories is not meant
# for steps, so it gets a small one.
_SETPOINT_STEP, _SMALL_STEP = 0.5, 0.05
PATIENT = 150.0  # time scales of the plant, in which even a sluggish loop settles
_HELD_UP = 25.0  # time scales
_FEWEST_STEPS, _MOST_STEPS = 60, 4000


@dataclass(frozen=True, eq=False)
class Responses:
    """The loop from rest, on each model, without noise, in the user's units.

    ``step`` (steps, members, outputs) goes from ``start`` towards ``target``. ``load`` (steps,
    members, inputs, outputs) is the error under ``loads``, on each input in turn.
    ``step_inputs`` and ``load_inputs`` are like those, and have the inputs.
    """

    start: Array
    target: Array
    step: Array
    loads: Array
    load: Array
    step_inputs: Array
    load_inputs: Array
    settling_time: float
    """Seconds until the best model stays near its end, in the outputs that the step moves most."""

    @classmethod
    def of(cls, loops: FrozenLoops, *, setpoints: bool, steps: int | None = None) -> "Responses":
        plants, data = loops.plants, loops.plants.models.best.normalised
        size = _SETPOINT_STEP if setpoints else _SMALL_STEP
        setup = step_and_loads(plants, steps or steps_to_settle(loops), size)
        outcome = setup.rehearse([loops.law])
        y, u = (v.reshape(len(v), len(plants.a), -1, v.shape[3]) for v in (outcome.y, outcome.u))
        # A model other than the best is not quite at rest there, and that is no response.
        moves, pushes = (
            np.pad(v[:, :, 1:] - v[:, :, :1], ((1, 0), (0, 0), (0, 0), (0, 0))) for v in (y, u)
        )
        inputs = (plants.u[0] + pushes) * data.u_scale + data.u_mean
        start, target = setup.reference[0, :2]
        asked = np.abs(target - start)
        away = np.abs(moves[:, 0, 0] - moves[-1, 0, 0]) > SETTLED * asked.max()
        last = np.flatnonzero(away[:, asked > asked.max() / 2].any(axis=1)).max(initial=0)
        settles = loops.stable[0].all() and last < 0.9 * len(y)
        return cls(
            start * data.y_scale + data.y_mean,
            target * data.y_scale + data.y_mean,
            (start + moves[:, :, 0]) * data.y_scale + data.y_mean,
            LOAD * data.u_scale,
            moves[:, :, 1:] * data.y_scale,
            inputs[:, :, 0],
            inputs[:, :, 1:],
            float((last + 1) * loops.law.dt) if settles else np.inf,
        )


def steps_to_settle(loops: FrozenLoops, longest: float = 30.0) -> int:
    """By the loop's slowest pole, and within that many time scales of the plant."""
    plants, slowest = loops.plants, 5 / max(1 - loops.spectral_radii[0, 0], 1e-9)
    if loops.law.output_limits is not None:  # which may hold a step up for long
        slowest = max(slowest, _HELD_UP * plants.time_scale)
    steps = np.clip(slowest, 6 * plants.time_scale, longest * plants.time_scale)
    return int(np.clip(steps + 2 * plants.b.shape[3], _FEWEST_STEPS, _MOST_STEPS))


class StepQuality(NamedTuple):
    """The ``overshoot`` as a share of the step, and the samples until it stays ``settled``."""

    overshoot: Array
    settled: Array

    @classmethod
    def of(cls, errors: Array, steps: Array) -> "StepQuality":
        """From ``errors`` (samples, …, scenarios, outputs) after ``steps`` (scenarios, outputs)."""
        size = np.abs(steps).max(axis=1, keepdims=True) + 1e-9
        leading = np.sign(steps) * (np.abs(steps) > size / 2)
        away = ~(np.abs(errors) <= SETTLED * size).all(axis=-1)
        last = np.where(away.any(axis=0), len(errors) - away[::-1].argmax(axis=0), 0)
        return cls((errors * leading / size).max(axis=(0, -1)).clip(0), last + 1)


def local_responses(
    loops: FrozenLoops, points: FrozenPlants, held: Array, *, setpoints: bool
) -> tuple[Array, Array]:
    """A step of each of the ``held`` outputs from each of ``points``, on the best model.

    Gives the settling times (points, held outputs) in seconds, and the mean response (points,
    samples) as a share of the step.
    """
    plants, count = loops.plants, len(points.y)
    slowest = max(points.only([k]).time_scale for k in range(count))
    steps = int(np.clip(15 * slowest + 2 * plants.b.shape[3], steps_to_settle(loops), _MOST_STEPS))
    size = (_SETPOINT_STEP if setpoints else _SMALL_STEP) / 2
    if len(held) == 1:
        setup = local_steps(plants, points, steps, (size,), others=())
    else:
        setup = single_steps(plants, points, held, steps, size)
    starts = np.tile(points.y, (len(held), 1))
    y, asked = (setup.rehearse([loops.law]).y[:, 0] - starts) @ held.T, setup.reference[0]
    asked = (asked - starts) @ held.T
    settled = StepQuality.of(y - y[-1], asked).settled
    shares = np.sum(y * asked, axis=2).T / (np.sum(asked**2, axis=1, keepdims=True) + 1e-300)
    times = np.where(settled < 0.9 * steps, settled, np.inf) * loops.law.dt
    shares = shares.reshape(len(held), count, -1).mean(axis=0)
    return times.reshape(len(held), count).T, np.pad(shares, ((0, 0), (1, 0)))
