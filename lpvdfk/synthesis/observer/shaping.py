"""Shaping set-point steps: the gain of the reference model, and the fastest that a set-point moves.

The feedback acts only on the distance from the reference model, so this changes no margin.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.model.curves import through
from lpvdfk.model.grid import Grid
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.ageing import RATE
from lpvdfk.robustness.demands import Demands
from lpvdfk.robustness.responses import StepQuality
from lpvdfk.robustness.scenarios import local_steps, setpoint_steps
from lpvdfk.synthesis.observer.lqg import Lqg

_EFFORTS = 12
_DAMPINGS = (-3.0, -1.3, -1.0, -0.75, -0.5, -0.25, 0.0, 0.3), (-3.0, -1.1, -0.6)  # see `Lqg`
_RATES = (np.inf, 2.0, 0.7, 0.2)  # of a set-point, in recorded spreads for each time scale
_RAMP_PRICE = 0.02  # the share of the cost that a ramp must save
_CORRECTION = 0.05  # of a set-point step
_OVERSHOOT = 0.03  # of a step, which is let pass
_OVERSHOOT_PRICE = 2.0  # so 5 % more overshoot is worth about a fifth of the integrated error
# Where the user has demands: the prices of missing them, at which no gentleness is worth that; the
# share of the settling time to aim at; and how many of those a simulated step lasts.
_DEMAND_PRICE, _LATE_PRICE, _IN_TIME, _WATCHED = 60.0, 4.0, 0.85, 1.6
_STILL_COUNTS = 0.2  # the power of the error, once a step is in time
_RANGE_PRICE = 10.0  # and leaving the allowed inputs by a tenth of their range doubles the cost
_FREE_TRAVEL = 0.3  # of the recorded range: about what any step needs
_RESERVE = 0.3  # of the actuator, which the steps of an unstable plant leave to the feedback
_RECORDED_SIZE = 0.25  # without limits: how far beyond the recorded range, as a share of it
_SHARP = np.log(3)  # the ratio of a curve's slopes at which it is trusted only that far
_NO_BETTER, _HOPELESS = 0.005, 1.0  # in the logarithm of the cost
_SWINGING = 2.5  # whole strokes of the input late in a step: braking takes two, and more is a swing
_KICK = 3.0  # recorded ranges: a log under a slow loop covers less than its set-points will
_SWING_PRICE = 1.0  # in the logarithm of the cost
_LOCAL_STEPS = (0.45, 0.15)  # of the recorded range, from each point of a plant that varies
_SHORTEST, _LONGEST = 80, 2500  # samples of a simulated step


@dataclass(frozen=True, eq=False)
class Shaping:
    """The ``parameters`` (points, ·) of an LQR. ``rate`` is infinite if the set-point may jump."""

    parameters: Array
    rate: float


class _Steps(NamedTuple):
    """(steps, ·) each: the outputs ``start`` at rest under ``u``, and go to ``target``."""

    start: Array
    u: Array
    target: Array


class Shaper:
    """Screens a grid of weights on the reference model, then rehearses the best of each speed.

    The ``lqgs`` are those of ``grid``, and ``plants`` are the operating points to step between. A
    ``rough`` model is not trusted beyond the recorded inputs.
    """

    def __init__(
        self,
        plants: FrozenPlants,
        grid: Grid,
        lqgs: list[Lqg],
        limits: Array,
        tightness: float,
        demands: Demands,
        settled: float,
        rough: bool,
    ) -> None:
        self._plants, self._grid, self._lqgs, self._tightness = plants, grid, lqgs, tightness
        data, scale = (
            plants.models.best.normalised,
            max(lqgs[k].plants.time_scale for k in grid.coarse),
        )
        self.length = int(np.clip(min(max(8 * scale, settled), 20 * scale), _SHORTEST, _LONGEST))
        self._demands = demands
        if demands.settling:
            self.length = int(np.clip(_WATCHED * demands.settling, self.length, _LONGEST))
        if len(grid) == 1:
            self._setup = setup = setpoint_steps(plants, self.length, noisy=False)
        else:
            self._setup = setup = local_steps(
                plants, grid.plants.only(grid.coarse), self.length, _LOCAL_STEPS, plants.extremes
            )
        (n, m), own = lqgs[0].form.push.shape, setup.nominal
        self._steps = _Steps(setup.outputs[own, :n], setup.inputs[own, :m], setup.reference[0, own])
        self._limits, self._rates = data.reach(limits), data.rates * (1 - RATE)
        recorded = np.array([data.u.min(axis=0), data.u.max(axis=0)])
        self._span = np.ptp(recorded, axis=0)
        widened = recorded + np.outer([-1, 1], _RECORDED_SIZE * self._span)
        limited = np.isfinite(self._limits)
        # A pole that doubles an error within the time of a step cannot wait for the actuator.
        unstable = np.abs(plants.poles).max() ** (3 * plants.time_scale) > 2
        rest = np.array([plants.u.min(axis=0), plants.u.max(axis=0)])
        spared = rest + (1 - _RESERVE) * (self._limits - rest)
        # Beyond the recorded inputs a curve is only a guess, and the more so the more it bends.
        bends = [np.ptp(np.log(one.slopes)) if one else 0.0 for one in plants.models.best.curves]
        trusted = recorded + (widened - recorded) * np.maximum(_SHARP / (np.array(bends) + 1e-9), 1)
        trusted = recorded if rough else trusted
        within = spared.clip(*trusted) if unstable else trusted
        self._allowed = np.where(limited, within, widened)
        self._prices = np.zeros(_EFFORTS)

    def finalists(self) -> list[Shaping]:
        """For each effort the best damping, and then the best ramp for that."""

        def best_of_each_effort(costs: Array) -> Array:
            return costs.reshape(_EFFORTS, -1).argmin(axis=1) + np.arange(
                0, len(costs), len(costs) // _EFFORTS
            )

        tried = self._weights()
        prices = self._swinging(tried)
        chosen = best_of_each_effort(self._screened(tried, np.inf) + prices)
        tried, self._prices = tried[:, chosen], prices[chosen]
        tried = np.repeat(tried, len(_RATES), axis=1)
        rates = np.tile(_RATES, _EFFORTS) / self._plants.time_scale
        costs = self._screened(tried, rates) + _RAMP_PRICE * np.isfinite(rates)
        chosen = best_of_each_effort(costs)
        costs = costs[chosen] + self._prices
        # One that does no better than the next gentler is only the more fragile.
        worthy = np.append(np.abs(np.diff(costs)) > _NO_BETTER, True)
        worthy &= np.append(True, costs[:-1] < costs.min() + _HOPELESS) | (
            costs < costs.min() + _HOPELESS
        )
        self._prices = self._prices[worthy]
        return [self._shaping(tried[:, i], rates[i]) for i in chosen[worthy]]

    def best(self, laws: list[Law]) -> int:
        """Which of the finalists' ``laws`` steps best, on the models that differ most too."""
        outcome, setup = self._setup.rehearse(laws), self._setup
        steps, count = (
            _Steps(*(np.tile(part, (1 + len(setup.others), 1)) for part in self._steps)),
            len(self._grid.coarse),
        )
        costs = [
            self._costs(
                outcome.y[:, :, own], outcome.u[:, :, own], _Steps(*(one[own] for one in steps))
            )
            for own in (slice(point, None, count) for point in range(count))
        ]
        return int((np.log(costs).mean(axis=0) + self._prices).round(5).argmin())

    def for_corrections(self) -> Shaping:
        """The weights with which a reference model catches up with a trajectory.

        Its steps are small; but limits can hold the plant back for long, and then they are not.
        """
        tried, size = self._weights(), 1.0 if self._is_limited else _CORRECTION
        costs = self._screened(tried, np.inf, size) + self._swinging(tried)
        return self._shaping(tried[:, costs.argmin()], np.inf)

    @property
    def _is_limited(self) -> bool:
        return bool(np.isfinite([*self._limits, self._rates]).any())

    def _shaping(self, parameters: Array, rate: float) -> Shaping:
        return Shaping(self._grid.smoothed(parameters, self._grid.coarse), float(rate))

    def _weights(self) -> Array:
        """(coarse points, candidates, ·): the same candidates, each in the scales of its point."""
        tables = []
        for lqg in (self._lqgs[k] for k in self._grid.coarse):
            bounds = lqg.regulator_bounds
            table = np.array(
                [*itertools.product(np.linspace(bounds[0, 0], bounds[1, 0], _EFFORTS), *_DAMPINGS)]
            )
            table[:, 1:] += np.log10(lqg.time)
            tables.append(np.pad(table, ((0, 0), (0, bounds.shape[1] - 3))))
        return np.array(tables)

    def _screened(self, tried: Array, rates: Array | float, size: float = 1.0) -> Array:
        """The mean logarithm of each candidate's cost, if the model were perfect."""
        model, count, costs = self._plants.models.best, len(self._grid.coarse), []
        inverse = tuple(curve and curve.inverse() for curve in model.curves)
        for k, parameters in enumerate(tried):
            start, u, target = (part[k::count] for part in self._steps)
            steps = _Steps(model.unbent(start), u, model.unbent(target))
            moves = size * (steps.target - steps.start)
            ws, vs = self._on_reference_model(k, parameters, u, moves, rates)
            costs.append(self._costs(ws / size + steps.start, through(inverse, vs), steps))
        return np.asarray(np.log(costs).mean(axis=0).round(5))

    def _swinging(self, tried: Array) -> Array:
        """The price of each candidate that keeps swinging between the limits, after a hard kick.

        A load or a step of p can give one, so no ramp of the set-point guards against it.
        """
        swings = np.zeros(tried.shape[1], dtype=bool)
        ends = self._plants.models.best.unbent(self._plants.y[self._plants.ends])
        kicks = _KICK * (ends - ends[::-1])
        for k, parameters in enumerate(tried if self._is_limited else []):
            u = self._grid.plants.u[[self._grid.coarse[k]] * 2]
            vs = self._on_reference_model(k, parameters, u, kicks, np.inf)[1]
            travel = np.abs(np.diff(vs[len(vs) // 2 :], axis=0)).sum(axis=0)
            swings |= ~(travel <= _SWINGING * np.ptp(vs, axis=0)).all(axis=(1, 2))
        return _SWING_PRICE * swings

    @np.errstate(all="ignore")
    def _on_reference_model(
        self, point: int, parameters: Array, u: Array, moves: Array, rates: Array | float
    ) -> tuple[Array, Array]:
        """(steps, candidates, moves, ·): the moves of w, and v, from rest at a coarse point."""
        lqg, model = self._lqgs[self._grid.coarse[point]], self._plants.models.best
        (n, m), plant, length = lqg.form.push.shape, lqg.form.plant, self.length
        if len(self._grid) > 1 and not self._demands.settling:
            length = int(np.clip(10 * lqg.plants.time_scale, _SHORTEST, length))
        gains = lqg.regulator(parameters, plant)[0].mT * lqg.values["inverse"].T
        a, b = lqg.a[plant, plant].T, (lqg.b[plant] @ lqg.values["gain"]).T
        (low, high), v = model.effect(self._limits), model.effect(u)
        state, rates = np.zeros((len(gains), len(u), len(a))), np.reshape(rates, (-1, 1, 1))
        ws, vs = (np.empty((length, len(gains), len(u), k)) for k in (n, m))
        fastest, slow = self._rates * lqg.plants.curve_slopes[0], np.isfinite(self._rates).any()
        for k in range(length):
            if k < 2 or np.isfinite(rates).any():
                planned = np.clip(moves, -rates * (k + 1), rates * (k + 1)) @ gains[:, :n]
            move = planned - state @ gains
            move = move.clip(-fastest, fastest) if slow else move
            vs[k] = np.minimum(np.maximum(v + move, low), high)
            state = state.reshape(-1, len(a)) @ a + (vs[k] - v).reshape(-1, m) @ b
            state, v = state.reshape(len(gains), len(u), -1), vs[k]
            ws[k] = state[..., :n]
        return np.concatenate([np.zeros((round(lqg.horizon), *ws.shape[1:])), ws])[:length], vs

    @np.errstate(all="ignore")
    def _costs(self, ys: Array, us: Array, steps: _Steps) -> Array:
        """For each candidate of (steps, candidates, scenarios, ·): its error, times penalties."""
        held, target = self._lqgs[0].form.held, steps.target
        step = (target - steps.start) @ held.T
        size = np.abs(step).max(axis=1) + 0.01
        error = (ys - target) @ held.T
        area = np.abs(error).sum(axis=(0, 2, 3)) + size.sum()
        overshoot, settled = StepQuality.of(error, step)
        beyond = np.maximum(us.max(axis=0) - self._allowed[1], self._allowed[0] - us.min(axis=0))
        beyond = np.maximum(beyond / self._span, 0).max(axis=(1, 2))
        before = np.broadcast_to(steps.u, (1, *us.shape[1:]))
        travel = (np.abs(np.diff(us, axis=0, prepend=before)).sum(axis=0) / self._span).mean(
            axis=(1, 2)
        )
        (allowed, settling), price = self._demands, _DEMAND_PRICE
        if allowed is None:
            allowed, price = _OVERSHOOT, _OVERSHOOT_PRICE
        penalty = price * _worst_and_mean(overshoot - allowed) + _RANGE_PRICE * beyond
        if settling is None:
            # The input's travel counts in full at a tightness of 0, and by its tenth root at 0.5.
            costs = area * (1 + penalty) * (_FREE_TRAVEL + travel) ** (0.1 ** (2 * self._tightness))
        else:
            late = np.log(settled / (_IN_TIME * min(settling, self.length / _WATCHED)))
            costs = area**_STILL_COUNTS * (1 + penalty) * (_FREE_TRAVEL + travel)
            costs = costs * np.exp(_LATE_PRICE * _worst_and_mean(late))
        return np.where(costs < 1e300, costs, 1e300)  # a lost loop is the worst of all


def _worst_and_mean(excess: Array) -> Array:
    """Over the scenarios of each candidate, of what is above zero."""
    return np.asarray(excess.clip(0).max(axis=1) + excess.clip(0).mean(axis=1))
