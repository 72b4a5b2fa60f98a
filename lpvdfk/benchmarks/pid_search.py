"""The search for the gains of a PID, in the frequency domain, on the worst case of some plants."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.pid import Pid
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.frequency import LoopResponse, StepErrors
from lpvdfk.robustness.specification import Specification
from lpvdfk.synthesis.optimiser import Effort, Plant, penalty, worst_case_search

_EFFORT = Effort(first=800, later=48, generations=45, polishing=6)
WEIGHTS = np.linspace(0, 1, 6)  # on the set-point
_NEARBY = Effort(first=96, later=32, generations=20, polishing=4)


class PidTuner:
    """Searches the logarithms of each loop's Kp, Ti, Td and Td / Tf, in standard units.

    With a PID ``like`` the one that is sought, it pairs the signals as that does, and starts there.
    Each dead time may change by its ``slips`` (points, inputs), and the ``trends`` beyond the
    record count as further operating points of an aged plant.
    """

    def __init__(
        self,
        plants: FrozenPlants,
        limits: Specification,
        slips: Array,
        trends: Sequence[FrozenPlants],
        like: Pid | None = None,
    ) -> None:
        self._like = like
        self._plants, self._angles = plants, plants.angles()
        each = [self._responses_of(one) for one in (plants, *trends)]
        responses, self._poles = (np.hstack(parts) for parts in zip(*each, strict=True))
        held = np.flatnonzero(held_outputs(plants).any(axis=0))
        at_loop_speed = np.searchsorted(self._angles, 1 / plants.time_scale)
        rows, self._inputs = _pairing(responses[0, 0, at_loop_speed, held])
        self._outputs = held[rows]
        if like is not None:
            self._outputs, self._inputs = like.outputs, like.inputs
        self._responses = responses[..., self._outputs[:, None], self._inputs]
        # Integral action needs the sign of the numerator's DC gain, also on an unstable plant.
        self._signs = np.sign((self._responses[0, 0, 0].diagonal() * self._poles[0, 0, 0]).real)
        self._unknown = plants.relative_error(self._angles).max(axis=0)
        self._slips = slips[:, self._inputs]
        jitter, moves = limits.jitter[self._inputs], limits.moves[self._inputs]
        self._limits = replace(limits, jitter=jitter, moves=moves)
        self._shift = np.exp(-1j * self._angles)[:, None]
        self._in_time = StepErrors(self._angles, plants.time_scale)

    def _responses_of(self, plants: FrozenPlants) -> tuple[Array, Array]:
        """G with the inputs' curves, and its denominator. A lone model stands for each member."""
        responses, poles = plants.responses(self._angles)
        members = np.arange(len(self._plants.a)) % len(plants.a)
        return responses[members] * plants.curve_slopes[:, None, None], poles[members]

    def tuned(self) -> Pid:
        every = [
            (member, point)
            for member, point in np.ndindex(self._responses.shape[:2])
            if point < len(self._slips) or not member
        ]
        data, like, start = self._plants.models.best.normalised, self._like, None
        units = self._signs * data.u_scale[self._inputs] / data.y_scale[self._outputs]
        if like is not None:
            start = np.log(
                np.concatenate([np.abs(like.kp / units), like.ti, like.td, like.td / like.tf])
            )
        best = worst_case_search(
            self._bounds(), self._costs, every, _NEARBY if like else _EFFORT, start
        )
        kp, ti, td, ratio = np.exp(best).reshape(4, -1)
        kp = kp * units
        rest = self._plants.u[0] * data.u_scale + data.u_mean
        return Pid(self._inputs, self._outputs, rest, kp, kp / ti, kp * td, td / ratio, 0 * kp, ti)

    def _bounds(self) -> Array:
        """From a loop far slower than the plant to one that crosses over at a radian a sample."""
        scale, ones = self._plants.time_scale, np.ones(len(self._signs))
        gains = np.abs(self._responses[0, 0].diagonal(axis1=1, axis2=2))
        gains = gains[(self._angles > 0.3 / scale) & (self._angles < 1)]
        low = [0.01 / gains.max(axis=0), 0.3 * ones, 0.05 * ones, 0.2 * ones]
        high = [1 / gains.min(axis=0), 60 * scale * ones, 8 * scale * ones, 50 * ones]
        return np.log([np.concatenate(low), np.concatenate(high)])

    def _controller(self, parameters: Array) -> tuple[Array, Array, Array, Array]:
        """(candidates, angles, loops): the P, I and D parts, and their common denominator."""
        kp, ti, td, ratio = np.exp(parameters).reshape(len(parameters), 4, 1, -1).swapaxes(0, 1)
        kp, change = kp * self._signs, 1 - self._shift
        lag = 1 + td / ratio * change
        return kp + 0 * change, kp / ti * self._shift / change, kp * td * change / lag, change * lag

    @np.errstate(all="ignore")
    def _excess(self, parameters: Array, plants: list[Plant]) -> Array:
        """(candidates, plants): by how much the loop is beyond the limits."""
        p, i, d, denominator = self._controller(parameters)
        controller, found = self._diagonal(p + i + d), []
        noise, denominators = self._plants.models.noise[self._outputs], denominator.prod(axis=2)
        for plant in plants:
            loop = LoopResponse(self._responses[plant], controller, self._angles)
            jitter = self._limits.noisiness(loop.from_noise(noise), self._angles)[0]
            slips = self._slips[plant[1]] if plant[1] < len(self._slips) else None
            poles = self._poles[plant] * denominators
            found.append(self._limits.excess(loop, poles, jitter, self._unknown, slips))
        return np.column_stack(found)

    @np.errstate(all="ignore")
    def _costs(self, parameters: Array, plants: list[Plant]) -> tuple[Array, Array]:
        """The mean log of the errors after a load and after a set-point step; and the excess."""
        (p, i, d, _), plant = self._controller(parameters), self._responses[0, 0]
        identity = np.eye(len(self._signs))
        loaded = LoopResponse(plant, self._diagonal(p + i + d), self._angles).from_loads
        steps = (identity - loaded * (b * p + i)[..., None, :] for b in WEIGHTS[1::2])
        errors = self._iae(loaded) * np.min([self._iae(step) for step in steps], axis=0)
        excess = self._excess(parameters, plants)
        return np.log(errors) / 2 + penalty(excess), excess

    def _diagonal(self, loops: Array) -> Array:
        return np.asarray(loops[..., None] * np.eye(len(self._signs)))

    def _iae(self, response: Array) -> Array:
        return self._in_time.area(self._in_time(response))


def _pairing(response: Array) -> tuple[Array, Array]:
    """The rows and columns of ``response`` whose relative gains are nearest to 1."""
    from scipy.optimize import linear_sum_assignment

    relative = response * np.linalg.pinv(response).T
    rows, columns = linear_sum_assignment(np.abs(relative - 1).round(6))
    return rows, columns
