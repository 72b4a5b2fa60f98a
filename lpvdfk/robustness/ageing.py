"""What a loop must bear when its plant ages: another dead time, a slower actuator, a wider p.

Ms alone does not see that. A predictor can keep it under 2 with narrow peaks of the loop's gain at
high frequencies, which a few per cent of the dead time turn onto −1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import determinant
from lpvdfk.controller.law import Law
from lpvdfk.model.actuator import Actuators
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.trend import Trend, beyond_the_record
from lpvdfk.robustness.endurance import Endurance, error_after
from lpvdfk.robustness.frequency import LoopResponse, circles_zero
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.responses import steps_to_settle

#: The shares by which a dead time may change either way, a rate limit may fall, and p may pass its
#: recorded range.
DEAD_TIME, RATE, BEYOND = 1 / 4, 1 / 3, 0.1
#: The sensitivity peak that a tuner allows on an aged plant. Such a loop rings, but soon settles.
AGED_MS = 3.5
_WORSE = 2.0  # than with no rate limit: a swing that is owed to the slow actuator
_LONG_ENOUGH = 18  # time scales that a large step and a load take, beyond what a small one does
_LAGS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # time scales: the delay that a rate limit may amount to


def slowed(actuators: Actuators, share: float = 1 - RATE) -> Actuators:
    """``actuators`` with that ``share`` of their rates: by default, what is left when they age."""
    return tuple(replace(one, rate=one.rate * share) for one in actuators)


def _distance_on(trend: Trend, law: Law) -> float:
    """That loop is as stable as the one at the end of the record, unless their ratio circles 0."""
    end = FrozenLoops(trend.at_the_end(), law)
    plant = trend.transfer(end.angles)[0, 0] * trend.curve_slopes[0]
    loop = LoopResponse(plant, end.feedback[0], end.angles)
    ratio = loop.polynomial(determinant(end.sensitivity[0, 0]))
    return float(loop.distance().min()) if end.stable.all() and not circles_zero(ratio) else 0.0


@dataclass(frozen=True, eq=False)
class AgedPlants:
    """What ``plants`` may become. A further delay of ``lag`` samples stands for a rate limit."""

    plants: FrozenPlants
    lag: float = 0.0

    @cached_property
    def beyond(self) -> list[Trend]:
        return beyond_the_record(self.plants, BEYOND)

    def slips(self, plants: FrozenPlants) -> Array:
        """(points, inputs): the samples by which each dead time of ``plants`` may change."""
        return DEAD_TIME * plants.dead_times + self.lag

    def with_other_dead_times(self, loops: FrozenLoops) -> Array:
        """(members,): the least distance from instability of ``loops``, which are stable now."""
        plants, points = loops.plants, loops.distinct
        if not (slips := self.slips(plants)[points]).any():
            return np.ones(len(plants.a))
        sizes = np.abs(loops.response.controller).max(axis=(-3, -1))
        moves = sizes > 1e-9 * sizes.max(axis=-1, keepdims=True)  # a spare input may stand still
        moved = replace(loops.response, plant=loops.response.plant * moves[:, None, None])
        with np.errstate(all="ignore"):
            distances = moved.slipped_distance(slips * moves)
        return np.asarray(np.nan_to_num(distances).min(axis=(1, 2)))

    def beyond_p(self, law: Law) -> Array:
        """For each plant `beyond` the record, the distance from instability; 0 if it is lost."""
        return np.array([_distance_on(trend, law) for trend in self.beyond])

    def shortfall(self, loops: FrozenLoops, slack: float = 1.0) -> float:
        """0 within ``slack`` times `AGED_MS`, and 1 where a loop is on the edge of instability."""
        distances = self.with_other_dead_times(loops).min(), self.beyond_p(loops.law).min(initial=1)
        return float(sum(np.clip(1 - slack * AGED_MS * distance, 0, 2) for distance in distances))

    @property
    def has_rate_limit(self) -> bool:
        return bool(np.isfinite(self.plants.models.best.normalised.rates).any())

    def with_rates(self, share: float = 1 - RATE) -> FrozenPlants:
        """The plants, with that ``share`` of each rate limit."""
        models = self.plants.models
        data = models.best.normalised
        data = replace(data, actuators=slowed(data.actuators, share))
        members = tuple(replace(one, normalised=data) for one in models.members)
        return replace(self.plants, models=replace(models, members=members))

    def hunting(self, law: Law) -> Endurance | None:
        """The swing that an aged rate limit leaves after large steps and loads, if there is one.

        A swing that takes long to die counts too, because a larger step would make it last.
        """
        if not self.has_rate_limit:
            return None
        settling = steps_to_settle(FrozenLoops(self.plants.only([0]), law))
        steps = int(_LONG_ENOUGH * self.plants.time_scale) + settling
        found = error_after(self.with_rates(), law, steps)
        if not (found.error and found.swings):
            return None
        anyway = error_after(self.with_rates(np.inf), law, steps)
        return found if found.error > _WORSE * anyway.error * anyway.swings else None

    def gentle_enough(self, tuned: Callable[["AgedPlants"], Law]) -> Law:
        """A law that knows of no rate limit, ``tuned`` for the least lag at which it does not hunt.

        In a large swing a rate limit acts as a delay, whose length only a simulation shows. If no
        lag helps, the verdict will tell of the first law.
        """
        first = tuned(self)
        if not self.hunting(first):
            return first
        lagging = (replace(self, lag=scales * self.plants.time_scale) for scales in _LAGS)
        return next((law for aged in lagging if not self.hunting(law := tuned(aged))), first)
