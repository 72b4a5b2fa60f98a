"""The cost of a response to a set-point: its integrated error, times what it asks of the inputs."""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.model.curves import through
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.demands import Demands
from lpvdfk.robustness.responses import StepQuality

#: How many of the settling times that a user demands a simulated step lasts.
WATCHED = 1.6
_OVERSHOOT = 0.03  # of a step, which is let pass
_OVERSHOOT_PRICE = 2.0  # so 5 % more overshoot is worth about a fifth of the integrated error
# Where the user has demands: the prices of missing them, at which no gentleness is worth that; and
# the share of the settling time to aim at.
_DEMAND_PRICE, _LATE_PRICE, _IN_TIME = 60.0, 4.0, 0.85
_STILL_COUNTS = 0.2  # the power of the error, once a step is in time
_RANGE_PRICE = 10.0  # and leaving the allowed inputs by a tenth of their range doubles the cost
_FREE_TRAVEL = 0.3  # of the recorded range: about what any step needs
_RESERVE = 0.3  # of the actuator, which the steps of an unstable plant leave to the feedback
_RECORDED_SIZE = 0.25  # without limits: how far beyond the recorded range, as a share of it
_SHARP = np.log(3)  # the ratio of a curve's slopes at which it is trusted only that far


class Steps(NamedTuple):
    """(steps, ·) each: the outputs ``start`` at rest under ``u``, and go to ``target``."""

    start: Array
    u: Array
    target: Array


class ResponseCosts:
    """For ``plants`` within the user's ``limits``.

    A ``rough`` model is not trusted beyond the recorded inputs.
    """

    def __init__(
        self, plants: FrozenPlants, limits: Array, tightness: float, demands: Demands, rough: bool
    ) -> None:
        model, data = plants.models.best, plants.models.best.normalised
        self._model, self._held = model, held_outputs(plants)
        self._tightness, self.demands = tightness, demands
        reach, recorded = data.reach(limits), np.array([data.u.min(axis=0), data.u.max(axis=0)])
        self._span = np.ptp(recorded, axis=0)
        widened = recorded + np.outer([-1, 1], _RECORDED_SIZE * self._span)
        # A pole that doubles an error within the time of a step cannot wait for the actuator.
        unstable = np.abs(plants.poles).max() ** (3 * plants.time_scale) > 2
        rest = np.array([plants.u.min(axis=0), plants.u.max(axis=0)])
        spared = rest + (1 - _RESERVE) * (reach - rest)
        # Beyond the recorded inputs a curve is only a guess, and the more so the more it bends.
        bends = np.array([np.ptp(np.log(one.slopes)) if one else 0.0 for one in model.curves])
        trusted = recorded + (widened - recorded) * np.maximum(_SHARP / (bends + 1e-9), 1)
        trusted = np.where(rough & (bends > 0), recorded, trusted)
        within = spared.clip(*trusted) if unstable else trusted
        self._allowed = np.where(np.isfinite(reach), within, widened)

    def commands(self, effects: Array) -> Array:
        return through(tuple(curve and curve.inverse() for curve in self._model.curves), effects)

    @np.errstate(all="ignore")
    def of_steps(self, ys: Array, us: Array, steps: Steps, length: int) -> Array:
        """For each candidate of (samples, candidates, scenarios, ·), in runs up to ``length``."""
        step = (steps.target - steps.start) @ self._held.T
        size = np.abs(step).max(axis=1) + 0.01
        error = (ys - steps.target) @ self._held.T
        area = np.abs(error).sum(axis=(0, 2, 3)) + size.sum()
        overshoot, settled = StepQuality.of(error, step)
        (allowed, settling), price = self.demands, _DEMAND_PRICE
        if allowed is None:
            allowed, price = _OVERSHOOT, _OVERSHOOT_PRICE
        penalty = 1 + price * _worst_and_mean(overshoot - allowed) + self._beyond(us)
        if settling is None:
            return _finite(area * penalty * self._wear(us, steps.u))
        late = np.log(settled / (_IN_TIME * min(settling, length / WATCHED)))
        costs = area**_STILL_COUNTS * penalty * self._travel(us, steps.u)
        return _finite(costs * np.exp(_LATE_PRICE * _worst_and_mean(late)))

    @np.errstate(all="ignore")
    def of_ramps(self, errors: Array, effects: Array, first: Array) -> Array:
        """The logarithm of the same for ``errors``, under the ``effects`` after the ``first``."""
        us, area = self.commands(effects), np.abs(errors).sum(axis=(0, 2, 3)) + 1e-12
        return np.log(_finite(area * (1 + self._beyond(us)) * self._wear(us, self.commands(first))))

    def _beyond(self, us: Array) -> Array:
        beyond = np.maximum(us.max(axis=0) - self._allowed[1], self._allowed[0] - us.min(axis=0))
        return np.asarray(_RANGE_PRICE * np.maximum(beyond / self._span, 0).max(axis=(1, 2)))

    def _travel(self, us: Array, first: Array) -> Array:
        moves = np.diff(us, axis=0, prepend=np.broadcast_to(first, (1, *us.shape[1:])))
        return np.asarray(_FREE_TRAVEL + (np.abs(moves).sum(axis=0) / self._span).mean(axis=(1, 2)))

    def _wear(self, us: Array, first: Array) -> Array:
        """The input's travel counts in full at a tightness of 0, and by its tenth root at 0.5."""
        return np.asarray(self._travel(us, first) ** (0.1 ** (2 * self._tightness)))


def _finite(costs: Array) -> Array:
    """A lost loop is the worst of all."""
    return np.where(costs < 1e300, costs, 1e300)


def _worst_and_mean(excess: Array) -> Array:
    """Over the scenarios of each candidate, of what is above zero."""
    return np.asarray(excess.clip(0).max(axis=1) + excess.clip(0).mean(axis=1))
