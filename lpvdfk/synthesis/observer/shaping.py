"""Shaping set-point steps: the gain of the reference model, and the fastest that a set-point moves.

The feedback acts only on the distance from the reference model, so this changes no margin.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.model.grid import Grid
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.scenarios import local_steps, setpoint_steps
from lpvdfk.synthesis.observer.lqg import Lqg
from lpvdfk.synthesis.observer.reference_model import ReferenceModel
from lpvdfk.synthesis.observer.response_costs import WATCHED, ResponseCosts, Steps

_EFFORTS = 12
_DAMPINGS = (-3.0, -1.3, -1.0, -0.75, -0.5, -0.25, 0.0, 0.3), (-3.0, -1.1, -0.6)  # see `Lqg`
# A share of the range of the effort, and two dampings.
_CANDIDATES = np.array([*itertools.product(np.linspace(0, 1, _EFFORTS), *_DAMPINGS)])
_RATES = (np.inf, 2.0, 0.7, 0.2)  # of a set-point, in recorded spreads for each time scale
_RAMP_PRICE = 0.02  # the share of the cost that a ramp must save
_CORRECTION = 0.05  # of a set-point step
_NO_BETTER, _HOPELESS = 0.005, 1.0  # in the logarithm of the cost
_SWINGING = 2.5  # whole strokes of the input late in a step: braking takes two, and more is a swing
_KICK = 3.0  # recorded ranges: a log under a slow loop covers less than its set-points will
_SWING_PRICE = 1.0  # in the logarithm of the cost
_LOCAL_STEPS = (0.45, 0.15)  # of the recorded range, from each point of a plant that varies
_SHORTEST, _LONGEST = 80, 2500  # samples of a simulated step


@dataclass(frozen=True, eq=False)
class Shaping:
    """The ``parameters`` (modes, points, ·) of an LQR.

    ``rate`` is infinite if the set-point may jump.
    """

    parameters: Array
    rate: float


class Shaper:
    """Screens a grid of weights on the reference model, then rehearses the best of each speed.

    The ``lqgs`` are those of each mode at each point of ``grid``. The ``models`` are those of its
    coarse points, each in the mode of its rest. ``plants`` are the rests to step between.
    A load has done most of its harm when it has ``settled``.
    """

    def __init__(
        self,
        plants: FrozenPlants,
        grid: Grid,
        lqgs: list[list[Lqg]],
        models: list[ReferenceModel],
        costs: ResponseCosts,
        settled: float,
    ) -> None:
        self._plants, self._grid, self._lqgs = plants, grid, lqgs
        self._models, self._costs, self._prices = models, costs, np.zeros(_EFFORTS)
        # Candidates are passed about as their indices, so that each has its gains worked out once.
        with np.errstate(all="ignore"):
            self._gains = {
                one: one.lqg.regulator(_parameters(one.lqg, _CANDIDATES), one.lqg.form.plant)[0]
                for one in models
            }
        scale = max(one.lqg.plants.time_scale for one in models)
        length = max(
            min(max(8 * scale, settled), 20 * scale), WATCHED * (costs.demands.settling or 0)
        )
        self._held_up = self._on_a_limit() if models[0].overrides else 0
        self.length = int(min(max(length, _SHORTEST) + self._held_up, _LONGEST))
        if len(grid) == 1:
            self._setup = setup = setpoint_steps(plants, self.length, noisy=False)
        else:
            self._setup = setup = local_steps(
                plants, grid.plants.only(grid.coarse), self.length, _LOCAL_STEPS, plants.extremes
            )
        (n, m), own = lqgs[0][0].form.push.shape, setup.nominal
        self._steps = Steps(setup.outputs[own, :n], setup.inputs[own, :m], setup.reference[0, own])

    def finalists(self) -> list[Shaping]:
        """For each effort the best damping, and then the best ramp for that."""

        def best_of_each_effort(costs: Array) -> Array:
            return costs.reshape(_EFFORTS, -1).argmin(axis=1) + np.arange(
                0, len(costs), len(costs) // _EFFORTS
            )

        tried = np.arange(len(_CANDIDATES))
        prices = self._swinging(tried)
        chosen = best_of_each_effort(self._screened(tried, np.inf) + prices)
        tried, self._prices = tried[chosen].repeat(len(_RATES), axis=0), prices[chosen]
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
        return [self._shaping(tried[i], rates[i]) for i in chosen[worthy]]

    def best(self, laws: list[Law]) -> int:
        """Which of the finalists' ``laws`` steps best, on the models that differ most too."""
        outcome, setup = self._setup.rehearse(laws), self._setup
        steps = Steps(*(np.tile(part, (1 + len(setup.others), 1)) for part in self._steps))
        count, costs = len(self._models), []
        for own in (slice(point, None, count) for point in range(count)):
            signals = outcome.y[:, :, own], outcome.u[:, :, own]
            some = Steps(*(one[own] for one in steps))
            costs.append(self._costs.of_steps(*signals, some, self.length))
        return int((np.log(costs).mean(axis=0) + self._prices).round(5).argmin())

    def for_corrections(self) -> Shaping:
        """The weights with which a reference model catches up with a trajectory.

        Its steps are small; but limits can hold the plant back for long, and then they are not.
        """
        tried, size = (
            np.arange(len(_CANDIDATES)),
            1.0 if self._models[0].is_limited else _CORRECTION,
        )
        costs = self._screened(tried, np.inf, size) + self._swinging(tried)
        return self._shaping(tried[costs.argmin()], np.inf)

    def _shaping(self, candidate: int, rate: float) -> Shaping:
        grid, each = self._grid, []
        for lqgs in self._lqgs:
            own = np.vstack([_parameters(lqgs[k], _CANDIDATES[[candidate]]) for k in grid.coarse])
            each.append(grid.smoothed(own, grid.coarse))
        return Shaping(np.array(each), float(rate))

    @property
    def _across(self) -> Array:
        """(2, outputs): the moves of w from either end of the record to the other."""
        ends = self._plants.models.best.unbent(self._plants.y[self._plants.ends])
        return np.asarray(ends - ends[::-1])

    def _on_a_limit(self) -> int:
        """The samples for which a limit on an output may hold up a step across the record."""
        tried, rests = (
            np.arange(len(_CANDIDATES))[:: len(_DAMPINGS[1])],
            self._plants.only(self._plants.ends[::-1]),
        )
        held, moves = self._lqgs[0][0].form.held, self._across
        ws = self._run(self._models[0], tried, rests.y, rests.u, moves, np.inf, _LONGEST)[0]
        shares = np.sum((ws @ held.T) * (moves @ held.T), axis=3) / np.sum((moves @ held.T) ** 2, 1)
        arrived = np.nan_to_num(shares) >= 0.9 * np.median(np.nan_to_num(shares[-1]), axis=0)
        return int(np.where(arrived.any(axis=0), arrived.argmax(axis=0), _LONGEST).min(0).max())

    def _screened(self, tried: Array, rates: Array | float, size: float = 1.0) -> Array:
        """The mean logarithm of each candidate's cost, if the model were perfect."""
        best, count, costs = self._plants.models.best, len(self._models), []
        for k, model in enumerate(self._models):
            start, u, target = (part[k::count] for part in self._steps)
            steps = Steps(best.unbent(start), u, best.unbent(target))
            moves = size * (steps.target - steps.start)
            ws, vs = self._run(model, tried, start, u, moves, rates, self._length_at(model))
            signals = ws / size + steps.start, self._costs.commands(vs)
            costs.append(self._costs.of_steps(*signals, steps, self.length))
        return np.asarray(np.log(costs).mean(axis=0).round(5))

    def _swinging(self, tried: Array) -> Array:
        """The price of each candidate that keeps swinging between the limits, after a hard kick.

        A load or a step of p can give one, so no ramp of the set-point guards against it.
        """
        swings, kicks = np.zeros(len(tried), dtype=bool), _KICK * self._across
        for model in (one for one in self._models if one.is_limited):
            y, u = (one.repeat(2, axis=0) for one in (model.lqg.plants.y, model.lqg.plants.u))
            vs = self._run(model, tried, y, u, kicks, np.inf, self._length_at(model))[1]
            travel = np.abs(np.diff(vs[len(vs) // 2 :], axis=0)).sum(axis=0)
            swings |= ~(travel <= _SWINGING * np.ptp(vs, axis=0)).all(axis=(1, 2))
        return _SWING_PRICE * swings

    def _length_at(self, model: ReferenceModel) -> int:
        if len(self._grid) == 1 or self._costs.demands.settling:
            return self.length
        return int(
            np.clip(10 * model.lqg.plants.time_scale + self._held_up, _SHORTEST, self.length)
        )

    @np.errstate(all="ignore")
    def _run(
        self,
        model: ReferenceModel,
        tried: Array,
        y: Array,
        u: Array,
        moves: Array,
        rates: Array | float,
        length: int,
    ) -> tuple[Array, Array]:
        """See `ReferenceModel.run`. The set-points make their ``moves`` at those ``rates``."""
        gains, best = self._gains[model][tried], self._plants.models.best
        reached = np.arange(1, length + 1)[:, None, None, None] * np.reshape(rates, (-1, 1, 1))
        return model.run(gains, moves.clip(-reached, reached), best.unbent(y), best.effect(u))


def _parameters(lqg: Lqg, candidates: Array) -> Array:
    """Those of the regulator, for ``candidates`` in the scales of that point and mode."""
    low, high = lqg.regulator_bounds
    efforts, dampings = low[0] + candidates[:, :1] * (high[0] - low[0]), candidates[:, 1:]
    further = np.zeros((len(candidates), len(low) - 3))
    return np.hstack([efforts, dampings + np.log10(lqg.time), further])
