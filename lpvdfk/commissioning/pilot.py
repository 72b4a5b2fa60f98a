"""How fast a plant is, from a first step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.dataset import Dataset, changed
from lpvdfk.data.record import join
from lpvdfk.data.rest import from_rest, is_one_step
from lpvdfk.errors import LpvdfkError
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.filtering import smoothed
from lpvdfk.identification.identify import Knowledge, identify_linear
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.responses import SETTLED

_WATCHED = 12  # lengths of the pilot, for which its model is simulated
_DRIFTS = 4.0  # lengths of the pilot: a model that settles later than this only shows a ramp
_RUNS_AWAY = 10.0  # the factor by which an unstable pole grows within the pilot
_FELT = 0.15  # of the strongest response to an input: a weaker one does not set the pace
_INDEPENDENT = 1e-3
_ANSWERED = 50.0  # per cent of the output that the input explains; a drifting sensor gives up to 25
_STILL = 0.25  # the share of a response for which it must have rested to count as settled
_SMOOTHED = 30  # windows in a recorded response


class Pace(NamedTuple):
    """In seconds. ``rise`` is from the first tenth of the quickest response to its half.

    If the plant ``drifts`` like an integrator, those are the times of its speed.
    """

    settling: float
    rise: float
    drifts: bool = False


class PilotModel(NamedTuple):
    """The linear ``plant`` of the ``steps`` of a pilot, which have only its ``moving`` inputs."""

    plant: IdentifiedPlant
    steps: list[Dataset]
    moving: list[int]

    @classmethod
    def of(cls, experiments: Sequence[Dataset]) -> "PilotModel":
        u, moving = np.vstack([one.u for one in experiments]), list[int]()
        for j in np.flatnonzero(np.ptp(u, axis=0)).tolist():
            columns = (u - u.mean(axis=0))[:, [*moving, j]] / u[:, [*moving, j]].std(axis=0)
            if np.linalg.matrix_rank(columns, rtol=_INDEPENDENT) > len(moving):
                moving.append(j)
        moving = moving or [0]  # the record's own check then says what is wrong
        names = experiments[0].names
        names = {**names, "u": tuple(names["u"][j] for j in moving)}
        steps = [
            from_rest(changed(one, u=one.u[:, moving], p=None, names=names)) for one in experiments
        ]
        known = Knowledge(steps[0].y is None, actuators=())
        return cls(identify_linear(join(steps, None, None), known), steps, moving)

    def moves(self, inputs: Array, dt: float) -> Array:
        """(samples, outputs): those of the outputs from rest, for moves of all ``inputs``.

        Each row of those is held for ``dt`` seconds.
        """
        plants, own = self.plant.frozen, self.steps[0].dt
        data, (a, b) = plants.models.best.normalised, plants.system(0, 0)
        rows = (np.arange(max(int(len(inputs) * dt / own), 1)) * own / dt).astype(int)
        state, path = np.zeros(len(a)), np.empty((len(rows), len(data.y_scale)))
        for k, push in enumerate(inputs[rows][:, self.moving] / data.u_scale @ b.T):
            state = a @ state + push
            path[k] = state[: path.shape[1]]
        return path * data.y_scale


def pace_of(model: PilotModel) -> Pace:
    plant, steps, _ = model
    plants, length, dt = plant.frozen, max(map(len, steps)), steps[0].dt
    if np.log(np.abs(plants.poles[0]).max() + 1e-300) * length > np.log(_RUNS_AWAY):
        raise LpvdfkError(
            "The pilot runs away, so the plant needs a loop around it. Close one with any "
            "controller that holds it, and plan its set-points (--setpoints) from a step of those."
        )
    # One step tells a predictor little, since the output's own past soon shows the response.
    answered = plant.validation.owed_to_inputs.max() >= _ANSWERED
    if plant.models.evidence < LIKELIHOOD_RATIO and not answered:
        raise LpvdfkError(
            "The pilot shows no response to its input. Repeat it with a larger step, and record "
            "until the output settles; or give dt and settling_time (--dt, --settling-time)."
        )
    responses = _step_responses(plants, _WATCHED * length)
    settling, rise = _times(responses)
    if settling < _DRIFTS * length:
        return Pace(settling * dt, rise * dt)
    if recorded := _recorded_times(steps):
        # A linear model follows a kink, such as friction's, with slow modes that the plant lacks.
        return Pace(recorded[0] * dt, recorded[1] * dt)
    # The speed has no end of its own to settle to, so it is watched until it first peaks.
    speeds = np.maximum.accumulate(np.abs(np.diff(responses[:length], axis=0, prepend=0)))
    settling, rise = _times(speeds)
    return Pace(min(settling, length) * dt, rise * dt, drifts=True)


def _step_responses(plants: FrozenPlants, steps: int) -> Array:
    """(steps, ·): those from each input to the outputs that feel it."""
    (a, b), n = plants.system(0, 0), plants.y.shape[1]
    state, path = np.zeros_like(b), np.empty((steps, n, b.shape[1]))
    for k in range(steps):
        state = a @ state + b
        path[k] = state[:n]
    sizes = np.abs(path[: steps // _WATCHED]).max(axis=0)
    return path[:, sizes >= _FELT * sizes.max(axis=0)]


def _recorded_times(steps: Sequence[Dataset]) -> tuple[float, float] | None:
    """`_times` of the pilots themselves, if each is one step whose response has come to rest."""
    times = []
    for one in steps:
        moved = np.ptp(one.u, axis=0) > 0
        if not (moved.any() and is_one_step(one.u[:, moved])):
            return None
        start = int((one.u != one.u[0]).any(axis=1).argmax())
        response = one.measured[start:] - one.measured[:start].mean(axis=0)
        times.append(
            _times(smoothed(response, len(response) // _SMOOTHED, np.arange(len(response))))
        )
        if times[-1][0] > (1 - _STILL) * len(response):
            return None
    return max(settling for settling, _ in times), min(rise for _, rise in times)


def _times(responses: Array) -> tuple[float, float]:
    """The longest settling time and the shortest rise, in samples."""
    peaks = np.abs(responses).max(axis=0)
    away = (np.abs(responses - responses[-1]) > SETTLED * peaks).any(axis=1)
    tenth, half = ((np.abs(responses) > share * peaks).argmax(axis=0) for share in (0.1, 0.5))
    return float(np.flatnonzero(away).max(initial=0) + 2), float(max((half - tenth).min(), 1))
