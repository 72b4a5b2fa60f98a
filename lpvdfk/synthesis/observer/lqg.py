"""LQR and Kalman gains at one operating point, for many sets of weights at once."""

from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import inverted
from lpvdfk.model.local import LocalModels
from lpvdfk.synthesis.observer.loops import ObserverLoops

_MOST_DOUBLINGS = 30  # each doubles the horizon
_UNHELD = 0.1  # the weight of an output that has no set-point, in the size of a load
_CONVERGED = 1e-6  # the share by which the last doubling may still move P


def riccati(a: Array, effort: Array, weight: Array) -> Array:
    """The P of ``P = AᵀP (I + G P)⁻¹ A + Q`` for stacks of G and Q, by structured doubling.

    SciPy solves one equation a call, and the tuner needs thousands. A P that was not found is NaN.
    """
    a, g, p = np.broadcast_arrays(a, effort, weight)
    n, eye = a.shape[-1], np.eye(a.shape[-1])
    for _ in range(_MOST_DOUBLINGS):
        matrix, before = eye + g @ p, p
        lost = ~np.isfinite(matrix).all(axis=(1, 2), keepdims=True)
        matrix, both = np.where(lost, eye, matrix), np.concatenate([a, g], axis=2)
        try:
            solved = np.linalg.solve(matrix, both)
        except np.linalg.LinAlgError:  # the weights of one candidate swamp the identity
            solved = np.linalg.pinv(matrix) @ both
        solved = np.where(lost, np.nan, solved)
        a, g, p = (
            a @ solved[..., :n],
            g + a @ solved[..., n:] @ a.mT,
            p + a.mT @ p @ solved[..., :n],
        )
        if not (np.abs(a) > 1e-9).any():
            break
    moved, size = (np.abs(one).max(axis=(1, 2), keepdims=True) for one in (p - before, p))
    settled = (np.abs(a).max(axis=(1, 2), keepdims=True) <= 1e-9) | (moved <= _CONVERGED * size)
    return np.where(settled, p, np.nan)


class Lqg:
    """Turns parameters, which are decades of weights, into the gains at one ``point``.

    Of spare inputs, they move those that are free in the mode of ``local``.
    """

    def __init__(self, local: LocalModels, point: int) -> None:
        self.form, self.values, self.plants = (
            local.form,
            local.at(point),
            local.plants.only([point]),
        )
        self.a, self.b, self.disturbed = self.form.matrices(self.values)
        self.horizon = float(self.values["horizon"][0, 0])
        self.horizon_moves = bool(np.ptp(local.values["horizon"]))
        self.time = max(self.plants.time_scale - self.horizon, 1.0)
        self.to_rest = self.form.to_rest(self.values)[1]

    @cached_property
    def loops(self) -> ObserverLoops:
        values = {name: value[None] for name, value in self.values.items()}
        return ObserverLoops(self.form, values, self.plants.angles())

    @cached_property
    def _gains(self) -> Array:
        """(angles,): the size of the held outputs' response to the free inputs."""
        response = self.form.held @ self.loops.response[0] * self.values["inverse"].T
        return np.asarray(np.linalg.norm(response * self.form.free, axis=(1, 2)))

    def gain_at(self, angle: float) -> float:
        return float(np.interp(angle, self.loops.angles, self._gains)) + 1e-12

    @cached_property
    def _sizes(self) -> tuple[float, float]:
        """The plant's gain at the speed of a loop, and the least that a loop may have to use."""
        gain = self.gain_at(1 / self.time)
        return gain, float(np.clip(self._gains.min(), 1e-5 * gain, 0.1 * gain))

    @property
    def roll_off(self) -> float:
        """Decades from the plant's gain at the speed of a loop down to its weakest."""
        return float(np.log10(self._sizes[0] / self._sizes[1]))

    def effort_for(self, decades: float) -> float:
        """The parameter with which an LQR inverts the plant until its gain has fallen that far."""
        return float(np.log10(self._sizes[0])) - decades

    @cached_property
    def regulator_bounds(self) -> Array:
        """Of the effort; of the weights on the first two differences; of each further output's."""
        (gain, weakest), time = np.log10(self._sizes), np.log10(self.time)
        rates = (time - 3, time + 0.7), (time - 3, time + 0.5)
        return np.array(
            [(weakest - 1.5, gain + 1.5), *rates, *[(-1, 1)] * (len(self.form.held) - 1)]
        ).T

    @cached_property
    def observer_bounds(self) -> Array:
        """Of the steps of the load, of white noise at the input, and of steps of the outputs and
        their rates; then of each further load; then of the loads that no input reaches."""
        n, rank, (gain, time) = self.form.n, self.form.rank, np.log10([self._sizes[0], self.time])
        sources = np.array([(-3.5, 4), (-1.5, 4), (-2.5, 2), (-2.5, 2)])
        sources -= np.array([gain + time, gain, 0.0, time])[:, None]
        stages = np.array([(-1.5 - gain, 4 - gain), (-5 - gain - time, 4 - gain - time)])
        return np.array([*sources, *[(-1, 1)] * (rank - 1), *stages[: 2 * (n > rank)]]).T

    @cached_property
    def _stage_sizes(self) -> Array:
        """(stages,): the loads that no input reaches, which move the held outputs as one would."""
        first, angles = len(self.form.sources) + self.form.rank, self.loops.angles
        response = self.loops.disturbed[0, np.searchsorted(angles, 1 / self.time), :, first:]
        weights = np.where(self.form.held.any(axis=0), 1.0, _UNHELD)[:, None]
        return np.asarray(self._sizes[0] / np.linalg.norm(weights * response, axis=0))

    @cached_property
    def stage_loads(self) -> Array:
        """(angles, outputs, ·): the response to each of those, and to each stopped input."""
        first = len(self.form.sources) + self.form.rank
        stopped = (self.loops.response[0] * self.values["inverse"].T)[..., ~self.form.free]
        stages = self.loops.disturbed[0, ..., first:] * self._stage_sizes
        return np.concatenate([stages, stopped], axis=2)

    def regulator(self, parameters: Array, part: slice = slice(None)) -> tuple[Array, Array]:
        """(candidates, inputs, ·): the gain on a ``part`` of the state, and on a known step of it.

        The effort is the input's distance from where it will rest, and not its increment.
        """
        form, weights = self.form, 10.0**parameters
        b, rest = (form.regulated @ self.b)[part], self.to_rest[:, part]
        a, b = (form.regulated @ self.a)[part, part] + b @ rest, b * form.free
        p = riccati(a, b @ b.T, self.output_cost(a, (form.held @ form.outputs)[:, part], weights))
        on_step = inverted(np.eye(form.m) + b.T @ p @ b) @ b.T @ p
        return on_step @ a - rest, on_step

    def output_cost(self, a: Array, rows: Array, weights: Array) -> Array:
        """Q (candidates, ·, ·) on the outputs ``rows`` and their first two differences under ``a``.

        The ``weights`` are those of the effort, of each difference, and of each further output.
        """
        outputs, cost = np.column_stack([np.ones(len(weights)), weights[:, 3:]]), 0.0
        for k in range(3):
            weighted = (outputs * (weights[:, [k]] ** k if k else 1.0))[:, :, None] * rows
            cost, rows = cost + weighted.mT @ weighted, rows @ (a - np.eye(len(a)))
            # What a disturbance will do is for the input to cancel, so it must not cost as a rate.
            rows[:, self.form.plant.stop :] = 0.0
        return np.asarray(cost / weights[:, 0, None, None] ** 2)

    def kalman(self, parameters: Array) -> Array:
        """(candidates, plant's states, outputs): the steady gain of the measurement update."""
        form, weights, n, rank = self.form, 10.0**parameters, self.form.n, self.form.rank
        seen = ~form.slack.T.any(axis=1, keepdims=True)  # η is known, and no output shows it
        a, b = (self.a * seen)[form.plant, form.plant], (self.b * seen)[form.plant] @ form.blends
        each = np.column_stack([np.ones(len(weights)), weights[:, 4 : 3 + rank]])
        stages = a @ form.net_drive[rank:, form.plant].T * self._stage_sizes
        rates = (
            np.zeros((len(a), n)) if form.order == 1 else form.differences[n : 2 * n, form.plant].T
        )
        # With spare outputs, free steps of their levels would untie a speed from its position.
        steps = form.outputs[:, form.plant].T * (n == rank)
        noises = [(a - np.eye(len(a))) @ b, steps, rates]
        sources = np.concatenate(
            [
                b * each[:, None] * weights[:, :1, None],
                stages * weights[:, -1:, None],
                (a - np.eye(len(a))) @ stages * weights[:, -2:-1, None],
                *(w[:, None, None] * s for w, s in zip(weights.T[1:], noises, strict=False)),
            ],
            axis=2,
        )
        noise = np.maximum(self.plants.models.noise / self.plants.sensor_slopes[0], 1e-9)
        noise = (noise / noise.max()).clip(0.05)
        c = form.outputs[:, form.plant] / noise[:, None]
        p = riccati(a.T, c.T @ c, sources @ sources.mT)
        return np.asarray(p @ c.T @ inverted(np.eye(n) + c @ p @ c.T) / noise)
