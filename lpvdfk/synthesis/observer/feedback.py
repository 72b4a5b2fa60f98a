"""Tuning the observer and its LQR, in the frequency domain, on the worst case of the model set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import product
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.ageing import DEAD_TIME
from lpvdfk.robustness.frequency import LoopResponse, StepErrors, rms_of
from lpvdfk.robustness.specification import Specification
from lpvdfk.synthesis.observer.loops import ObserverLoops
from lpvdfk.synthesis.observer.lqg import Lqg
from lpvdfk.synthesis.optimiser import Effort, Plant, penalty, worst_case_search

_EFFORT = Effort(first=64, later=30, generations=22, polishing=2, apart=20, racing=10, memory=0.6)
# The middle of a grid sets the kind of loop at all its points, and is a small share of the work.
_FOR_A_GRID = _EFFORT._replace(generations=26, apart=28, racing=18)
_NEARBY = Effort(first=40, later=32, generations=10, polishing=2)
_NEARNESS = 0.03  # the share of the error that it is worth to move a weight by a decade
# The share of the error that each decade of cheap effort must save, where gains are scheduled. It
# makes them peak wherever a zero or a tap of the input passes, and no smooth surface follows that.
_SMOOTHNESS = 0.07
_RIPPLE = 0.15  # see `ObserverLoops.ripple`: this much moves Ms by a few per cent
_NOISIER = 1.05  # than its estimate, which a record gives to about this: the jitter allows for it
_LOAD = 0.6  # the size of a typical load, in spreads of the recorded input
_OFFSET = 0.03  # the size of such an offset in spreads of an output, for a load of one spread
# The power of the error after loads that enter where no free input does. No record shows how large
# those are, so they multiply the error after loads on the input, and are not added to it.
_STAGES = 0.4
_WATCHED = 10  # time scales after a load, over which the output's noise counts as error too


@dataclass(frozen=True, eq=False)
class Judged:
    """A load's ``error`` in time, its log ``size``, each model's ``excess``, and ``jitter``."""

    size: Array
    excess: Array
    error: Array
    jitter: Array

    @property
    def cost(self) -> Array:
        return self.size + penalty(self.excess)


class Constrained(NamedTuple):
    """Each model's ``excess`` and each input's ``jitter``; the ``best`` model's loop, and the
    sensors' noise as it has ``passed`` to the inputs."""

    excess: Array
    jitter: Array
    best: LoopResponse
    passed: Array


class FeedbackTuner:
    """At the point of ``lqg``. Its parameters are the regulator's, then the observer's.

    Where gains are scheduled, ``roll_off`` is the least of any point. An effort that is cheaper
    than that takes has a price. The models at a rest ``beyond`` the grid count as its own, and the
    ``trends`` beyond the record count as aged ones.
    """

    def __init__(
        self,
        lqg: Lqg,
        limits: Specification,
        roll_off: float | None = None,
        beyond: FrozenPlants | None = None,
        trends: Sequence[FrozenPlants] = (),
    ) -> None:
        self.lqg, self._limits, self._plants = lqg, limits, lqg.plants
        self._effort = _EFFORT if roll_off is None else _FOR_A_GRID
        self._cheap = -np.inf if roll_off is None else lqg.effort_for(roll_off)
        self._angles = angles = lqg.loops.angles
        self._responses, self._poles = (part[:, 0] for part in lqg.plants.responses(angles))
        for other in [*filter(None, [beyond]), *trends]:
            responses, poles = (part[:, 0] for part in other.responses(angles))
            undone = (lqg.plants.sensor_slopes / other.sensor_slopes).T  # by the law, there too
            self._responses = np.vstack([self._responses, undone * responses])
            self._poles = np.vstack([self._poles, poles])
        self._responses = self._responses * lqg.form.free
        self._unknown = lqg.plants.relative_error(angles)[0]
        self._of_outputs = lqg.plants.models.output_errors(angles)
        self._first_trend = len(self._responses) - len(trends)
        self._slips = DEAD_TIME * lqg.plants.dead_times[0] * lqg.form.free
        self._n_reached = min(lqg.form.rank, lqg.form.free.sum())
        self._in_time = StepErrors(angles, lqg.plants.time_scale)
        self.bounds = np.hstack([lqg.regulator_bounds, lqg.observer_bounds])

    @property
    def n_members(self) -> int:
        return len(self._responses)

    def tuned(self, start: Array | None = None) -> Array:
        """The best parameters; or good ones near ``start``, so that the gains vary smoothly."""

        def costs(tried: Array, plants: list[Plant]) -> tuple[Array, Array]:
            judged = self.judged(*self.gains(tried), members=[member for member, _ in plants])
            away = 0.0 if start is None else np.sum((tried - start) ** 2, axis=1)
            cheap = _SMOOTHNESS * np.maximum(self._cheap - tried[:, 0], 0)
            return judged.cost + _NEARNESS * away + cheap, judged.excess

        effort, regions = (self._effort, self._regions()) if start is None else (_NEARBY, [])
        plants = [(member, 0) for member in range(self.n_members)]
        return worst_case_search(self.bounds, costs, plants, effort, start, regions)

    def _regions(self) -> list[Array]:
        """Two kinds of observer: one expects little but loads, and one distrusts its model."""
        first, (low, high) = self.lqg.regulator_bounds.shape[1], self.bounds
        of_loads, wary = self.bounds.copy(), self.bounds.copy()
        of_loads[1, first + 1 : first + 4] = (0.6 * low + 0.4 * high)[first + 1 : first + 4]
        wary[0, first : first + 3] = (low + high)[first : first + 3] / 2
        return [of_loads, wary]

    def gains(self, parameters: Array) -> tuple[Array, Array]:
        """Those of the feedback and of the Kalman filter, on the plant's part of the state."""
        first, second = np.hsplit(parameters, [self.lqg.regulator_bounds.shape[1]])
        with np.errstate(all="ignore"):
            return self.lqg.regulator(first, self.lqg.form.plant)[0], self.lqg.kalman(second)

    @property
    def gentler(self) -> Array:
        """The direction in the parameters that slows the whole loop."""
        direction, first = np.zeros(self.bounds.shape[1]), self.lqg.regulator_bounds.shape[1]
        direction[0], direction[first : first + 4] = 1.0, (-1.0, -0.75, -0.5, -0.75)
        if self.lqg.form.n > self.lqg.form.rank:
            direction[-2:] = -0.75, -1.0
        return direction

    def settled(self, parameters: Array) -> float:
        """The sample by which a load has done most of its harm."""
        error = self.judged(*self.gains(parameters[None]), members=[0]).error[0]
        harm = np.cumsum(error * np.gradient(times := self._in_time.times))
        return float(times[np.argmax(harm >= 0.9 * harm[-1])])

    @np.errstate(all="ignore")
    def judged(
        self,
        feedback: Array,
        kalman: Array,
        loops: ObserverLoops | None = None,
        members: list[int] | None = None,
    ) -> Judged:
        """Those gains, in an observer whose model is that of ``loops``, or else exact."""
        excess, jitter, best, passed = self.constrained(feedback, kalman, loops, members)
        error, size = self._error(best, passed)
        return Judged(np.where(size > 0, np.log(size), np.inf), excess, error, jitter)

    @np.errstate(all="ignore")
    def constrained(
        self,
        feedback: Array,
        kalman: Array,
        loops: ObserverLoops | None = None,
        members: list[int] | None = None,
        lowest: int = 0,
    ) -> Constrained:
        """The same against the limits alone, at the angles from the ``lowest`` on."""
        loops, limits, plants = loops or self.lqg.loops, self._limits, self._plants
        controller, angles = loops.controller(feedback, kalman)[:, lowest:], self._angles[lowest:]
        # The designed loop is stable, so another is if the ratio of their polynomials says so.
        designed = LoopResponse(loops.response[:, lowest:], controller, angles)
        stable = designed.polynomial(loops.poles[:, lowest:])
        controller = controller / plants.sensor_slopes[0]
        best = LoopResponse(self._responses[0, lowest:], controller, angles)
        passed = best.from_noise(plants.models.noise)
        jitter, each = limits.noisiness(passed / plants.curve_slopes[0][:, None], angles)
        of_outputs = None if self._of_outputs is None else self._of_outputs[lowest:]
        columns = [
            limits.excess(
                replace(best, plant=self._responses[member, lowest:]) if member else best,
                self._poles[member, lowest:] / stable,
                _NOISIER * jitter,
                self._unknown[lowest:],
                self._slips if member < self._first_trend else None,
                of_outputs,
            )
            for member in members or range(self.n_members)
        ]
        excess = np.column_stack(columns)
        if self.lqg.horizon_moves:
            excess = excess + np.maximum(loops.ripple(feedback) - _RIPPLE, 0)[:, None]
        # Gains that the Riccati equation did not give have no finite cost.
        return Constrained(np.where(np.isfinite(excess), excess, np.inf), each, best, passed)

    def _error(self, loop: LoopResponse, passed: Array) -> tuple[Array, Array]:
        """The held outputs' error in time after a load, and what it and the noise amount to."""
        held, scale, in_time = self.lqg.form.held, self._plants.time_scale, self._in_time
        loaded, at_outputs = product(held, loop.from_loads), product(held, loop.at_outputs)
        noise = rms_of(product(held @ loop.plant, passed), self._angles)
        error, has_stages = _LOAD * in_time(loaded), bool(self.lqg.form.n > self._n_reached)
        if (share := self._limits.missed) is None:
            watched = (in_time.times < _WATCHED * scale)[:, None, None]
            noisy = watched * np.sqrt(2 / np.pi) * noise[:, None, :, None]
            size = in_time.area(np.hypot(error, noisy))
            if has_stages:
                stages = self._plants.sensor_slopes[0][:, None] * self.lqg.stage_loads
                later = _LOAD * in_time(product(at_outputs, stages))
                size = size ** (1 - _STAGES) * in_time.area(np.hypot(later, noisy)) ** _STAGES
                error = np.concatenate([error, later], axis=3)
        else:
            if has_stages:  # a sensor's offset, or the model's error, is like no load on the input
                error = np.concatenate([error, _LOAD * _OFFSET * in_time(at_outputs)], axis=3)
            pole, shift = np.exp(-1 / scale), np.exp(-1j * self._angles)[:, None, None]
            slow = loaded * np.sqrt(1 - pole**2) / (1 - pole * shift)
            # A little of the load's error, so that the integral action does not vanish.
            lasting = in_time.area(error) * share / (10 * scale)
            size = np.hypot(share * rms_of(slow, self._angles), noise).sum(axis=1) + lasting
        return error.sum(axis=(2, 3)), size
