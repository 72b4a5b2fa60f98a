"""Tuning the loops that hold outputs on their limits. See `lpvdfk.controller.overrides`.

Each is the quickest to reach its limit without passing it, among those that keep the same margins
and the same jitter as the main loop, with the same observer.

Spare inputs may be able to *relieve* an output: to move it at rest, while the controlled ones stay.
Its first cut then moves all inputs, whatever the mode, so that the others take over from the one
that the limit stops. The second cut is that of the mode, for when they cannot.
"""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import inverted
from lpvdfk.model.operating_points import HAS_A_SAY, FrozenPlants
from lpvdfk.model.velocity import for_mode
from lpvdfk.robustness.margins import DRIFT
from lpvdfk.synthesis.observer.feedback import FeedbackTuner
from lpvdfk.synthesis.observer.lqg import Lqg, riccati
from lpvdfk.synthesis.observer.reference_model import Override, ReferenceModel
from lpvdfk.synthesis.observer.scheduling import FeedbackSchedule, ModeSchedules
from lpvdfk.synthesis.optimiser import Effort, Plant, penalty, worst_case_search

_EFFORT = Effort(first=64, later=24, generations=11, polishing=2)
_NEARBY = Effort(first=32, later=20, generations=6, polishing=2)
_NEARNESS = 0.03  # the share of the error that it is worth to move a weight by a decade
_PASSED, _PASSING_PRICE = 0.002, 30.0  # of the way to the limit; in the logarithm of the error
_APPROACHES = (1.0, 0.25)  # of the longest way to a limit
_SHORTEST, _LONGEST, _WATCHED = 60, 600, 5  # samples of an approach; and time scales
_SPARE = 1e-3  # what it costs to move the inputs, beside moving the controlled outputs


class Overrides:
    """The loops on the limits beside that ``feedback``, which start from any of those ``rests``.

    A mode whose free inputs have no say on an output borrows the loop that moves all inputs.
    """

    def __init__(self, feedback: ModeSchedules, rests: FrozenPlants, input_limits: Array) -> None:
        self._rests, self._lqgs = rests, [tuner.lqg for tuner in feedback.schedules[0].tuners]
        objectives = rests.models.best.normalised.record.objectives
        self._outputs = objectives.limited_outputs if objectives else []
        self._loops: list[dict[int, list[Override]]] = []
        for schedule in feedback.schedules:
            free = schedule.tuners[0].lqg.form.free
            self._loops.append(
                {
                    output: _at_each_point(schedule, rests, input_limits, output)
                    if rests.inputs_that_move(output)[free].any()
                    else self._loops[0][output]
                    for output in self._outputs
                }
            )

    def at(self, mode: int, point: int) -> tuple[Override, ...]:
        return tuple(loops[point] for loops in self._loops[mode].values())

    def tables(self, shaping: Array | None = None) -> dict[str, Array]:
        """The gains (points, ·, ·) of the law, whose reference model has the gain ``shaping``."""
        relieving = {
            output: self._relieving(output, shaping)
            for output in self._outputs
            if np.linalg.norm(_relief(self._lqgs[0], output)) > HAS_A_SAY
        }
        found: dict[str, Array] = {}
        for mode, own in enumerate(self._loops if self._outputs else []):
            if mode == 0:
                own = own | {output: self._unhelpful(output) for output in relieving}
            cuts = [*(own | relieving).values(), *(own.values() if relieving else [])]
            tables = {
                name: np.array([[getattr(one, name) for one in cut] for cut in cuts]).swapaxes(0, 1)
                for name in ("heading", "on_moves", "retreat")
            }
            found |= for_mode(tables | {"retreat": tables["retreat"].mT}, mode)
        return found

    def _relieving(self, output: int, shaping: Array | None) -> list[Override]:
        """It retreats the way that the reference model would return the inputs to their targets.

        Then that return is all that a limit cuts at rest, and the set-points are still met.
        """
        loops = self._loops[0][output]
        if shaping is None:
            return loops
        moves = (
            gain @ lqg.form.slack.T @ _relief(lqg, output)
            for gain, lqg in zip(shaping, self._lqgs, strict=True)
        )
        return [
            one._replace(retreat=move * np.sign(move @ one.retreat) / np.linalg.norm(move))
            for one, move in zip(loops, moves, strict=True)
        ]

    def _unhelpful(self, output: int) -> list[Override]:
        """It takes back what the first cut gave to inputs that push ``output`` outwards too."""
        loops = self._loops[0][output]
        pushing = (loops[0].on_moves * loops[0].retreat < 0) & self._rests.inputs_that_move(output)
        if not pushing.any():
            return loops
        return [one._replace(retreat=one.on_moves * pushing) for one in loops]


def _relief(lqg: Lqg, output: int) -> Array:
    """(η,): the move of ``output`` at rest, when the spare inputs return to their targets."""
    return np.asarray(lqg.form.to_rest(lqg.values)[0][output] @ lqg.form.slack.T)


def _at_each_point(
    schedule: FeedbackSchedule, rests: FrozenPlants, input_limits: Array, output: int
) -> list[Override]:
    model, grid = rests.models.best, schedule.grid
    data, objectives = model.normalised, model.normalised.record.objectives
    assert objectives is not None
    limits = model.unbent((objectives.output_limits - data.y_mean) / data.y_scale)[:, output]
    ways = limits[np.isfinite(limits), None] - model.unbent(rests.y)[:, output]
    ways = ways[np.arange(len(ways)), np.abs(ways).argmax(axis=1)]
    tuners = [
        _OverrideTuner(tuner, parameters, output, limits, ways, input_limits)
        for tuner, parameters in zip(schedule.tuners, schedule.parameters, strict=True)
    ]
    middle = tuners[0].tuned()
    shifts = (tuners[k].bounds[1] - tuners[0].bounds[1] for k in grid.coarse)
    tuned = [
        tuners[k].tuned(middle + shift) if k else middle
        for k, shift in zip(grid.coarse, shifts, strict=True)
    ]
    every = grid.smoothed(np.array(tuned), grid.coarse)
    return [tuner.override(parameters) for tuner, parameters in zip(tuners, every, strict=True)]


class _OverrideTuner:
    """For one ``output`` at the point of ``main``, whose own loop has those ``parameters``.

    Its parameters are decades: of the weight on the input's increments, and of those on the
    output's first two differences. The output may have to go the signed ``ways`` to its ``limits``.
    """

    def __init__(
        self,
        main: FeedbackTuner,
        parameters: Array,
        output: int,
        limits: Array,
        ways: Array,
        input_limits: Array,
    ) -> None:
        self._main, self._lqg, self._output, self._limits = main, main.lqg, output, limits
        self._feedback, self._kalman = main.gains(parameters[None])
        self._ways = np.outer(ways, _APPROACHES).ravel()
        self._model = ReferenceModel(main.lqg, input_limits)
        lqg, angles = main.lqg, main.lqg.loops.angles
        self._direction = _direction(lqg, output)
        response = lqg.loops.response[0, :, output] @ (
            lqg.values["inverse"][:, 0] * self._direction
        )
        sizes = np.log10(np.abs(response / (1 - np.exp(-1j * angles))) + 1e-300)
        sizes, time = sizes[angles > 0.3 / lqg.time], np.log10(lqg.time)
        efforts = max(sizes.min(), sizes.max() - 7) - 1, sizes.max()
        self.bounds = np.array([efforts, (-0.7, time + 0.5), (-0.7, time + 0.3)]).T

    def tuned(self, start: Array | None = None) -> Array:
        slow = int(np.searchsorted(self._lqg.loops.angles, 2 * DRIFT / self._lqg.plants.time_scale))

        def costs(tried: Array, plants: list[Plant]) -> tuple[Array, Array]:
            heading, on_moves = self._gains(tried)
            plant, strength = self._lqg.form.plant, on_moves @ self._direction
            retreat = self._direction[:, None] / strength[:, None, None]
            alone = retreat * heading[:, None, plant]
            feedback = self._feedback + alone - retreat * (on_moves[:, None] @ self._feedback)
            members = [member for member, _ in plants]
            kalman = self._kalman.repeat(len(tried), axis=0)
            excess = self._main.constrained(feedback, kalman, members=members, lowest=slow).excess
            away = 0.0 if start is None else np.sum((tried - start) ** 2, axis=1)
            return self._approach(alone) + penalty(excess) + _NEARNESS * away, excess

        plants = [(member, 0) for member in range(self._main.n_members)]
        effort = _EFFORT if start is None else _NEARBY
        return worst_case_search(self.bounds, costs, plants, effort, start)

    def override(self, parameters: Array) -> Override:
        (heading,), (on_moves,) = self._gains(parameters[None])
        return Override(self._output, self._limits, heading, on_moves, self._direction)

    def _gains(self, parameters: Array) -> tuple[Array, Array]:
        """H (candidates, state) and c (candidates, inputs).

        The LQR forgets a little, so that it leaves alone whatever only drifts while a limit binds.
        """
        lqg, form, weights = self._lqg, self._lqg.form, 10.0**parameters
        others = np.vstack([np.delete(form.outputs, self._output, axis=0), form.slack])
        kept = others.sum(axis=0)[:, None] == 0
        a, b = lqg.a * kept, lqg.b * kept
        cost = lqg.output_cost(a, form.outputs[[self._output]], weights)
        forgetting = 1 / (1 + DRIFT / lqg.plants.time_scale)
        a, b = forgetting * a, forgetting * b
        along = (b @ self._direction)[:, None]
        to_go = along.T @ riccati(a, along @ along.T, cost)
        heading, on_moves = (to_go @ a)[:, 0] * kept.T, (to_go @ b)[:, 0] + self._direction
        level = heading[:, [self._output]]
        return heading / level, on_moves * form.free / level

    def _approach(self, gains: Array) -> Array:
        """The log of the error on the way to a limit, plus the price of passing it."""
        lqg, model = self._lqg, self._lqg.plants.models.best
        length = int(np.clip(_WATCHED * lqg.plants.time_scale, _SHORTEST, _LONGEST))
        moves = np.outer(self._ways, np.eye(lqg.form.n)[self._output])
        rests = (np.repeat(one, len(moves), axis=0) for one in (lqg.plants.y, lqg.plants.u))
        w, v = model.unbent(next(rests)), model.effect(next(rests))
        aims = np.broadcast_to(moves, (length, 1, *moves.shape))
        shares = self._model.run(gains, aims, w, v)[0][..., self._output] / self._ways
        passed = (shares.max(axis=(0, 2)) - 1 - _PASSED).clip(0)
        # Once the inputs run out, the output falls back from its limit whatever the gains.
        error = 1 - np.maximum.accumulate(shares).clip(max=1)
        return np.asarray(np.log(error.sum(axis=0) + 1).mean(axis=1) + _PASSING_PRICE * passed)


def _direction(lqg: Lqg, output: int) -> Array:
    """(inputs,): the unit move that changes ``output`` most for what it does to the held ones."""
    form, at = lqg.form, np.searchsorted(lqg.loops.angles, 0.3 / lqg.time)
    response = (lqg.loops.response[0, at] * lqg.values["inverse"].T)[:, form.free]
    held = form.held @ response
    metric = (held.conj().T @ held).real
    metric = metric + _SPARE * np.trace(metric) * np.eye(len(metric))
    # Of the real and the imaginary part of the output's response, the stronger blend is taken.
    parts = np.array([response[output].real, response[output].imag])
    moves = inverted(metric) @ parts.T
    move = moves @ np.linalg.eigh(parts @ moves)[1][:, -1]
    move = move * np.sign(move @ np.sign(form.push[output, form.free]) + 1e-300)
    return np.asarray(np.eye(form.m)[:, form.free] @ move / np.linalg.norm(move))
