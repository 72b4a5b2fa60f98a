"""What a loop must bear when its plant ages: another dead time, a slower actuator, a wider p.

Ms alone does not see that. A predictor can keep it under 2 with narrow peaks of the loop's gain at
high frequencies, which a few per cent of the dead time turn onto −1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import determinant, inverted, largest_gain, product
from lpvdfk.controller.law import Law
from lpvdfk.model.actuator import Actuators
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.trend import Trend, beyond_the_record
from lpvdfk.robustness.endurance import Endurance, error_after
from lpvdfk.robustness.margins import ENCIRCLES, FrozenLoops, loop_transfer, turns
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


def slipped_distance(plant: Array, controller: Array, angles: Array, slips: Array) -> Array:
    """(…, angles): a loop's least distance from instability, if its dead times slip either way.

    ``plant`` and ``controller`` are (…, angles, ·, ·), and ``slips`` (…, inputs) is in samples. A
    slip of up to Δ turns an input by up to φ = ω Δ. The distance is negative where that loses a
    loop which is stable now.
    """
    loop, turn = product(controller, plant), angles[:, None] * slips[..., None, :]
    return (
        _from_an_arc(loop[..., 0, 0], turn[..., 0]) if turn.shape[-1] == 1 else _bound(loop, turn)
    )


def _from_an_arc(loop: Array, turn: Array) -> Array:
    """The exact distance from −1 of the arc through which L may ``turn``."""
    size, spare = np.abs(loop), np.abs(np.angle(-loop)) - turn
    distance = np.hypot(1 - size, 2 * np.sqrt(size) * np.sin(spare.clip(0) / 2))
    crossover = np.diff(size > 1, append=size[..., -1:] > 1)
    return np.where(crossover & (spare < 0), spare, distance)


def _bound(loop: Array, turn: Array) -> Array:
    """A lower bound, for L opened at several inputs that each ``turn`` by their own φ.

    An arc lies in the disc about cos φ with the radius sin φ, or beyond a right angle in the unit
    disc. With S = (I + L cos φ)⁻¹, the distance is at least ``(1 − |sin φ S L|) / |S|``.
    """
    turn = np.minimum(turn, np.pi / 2)
    sensitivity = inverted(np.eye(loop.shape[-1]) + loop * np.cos(turn)[..., None, :])
    taken = largest_gain(np.sin(turn)[..., None] * product(sensitivity, loop))
    return np.asarray((1 - taken) / largest_gain(sensitivity))


def _distance_on(trend: Trend, law: Law) -> float:
    """That loop is as stable as the one at the end of the record, unless their ratio circles 0."""
    end = FrozenLoops(trend.at_the_end(), law)
    plant = trend.transfer(end.angles)[0, 0] * trend.curve_slopes[0]
    loop = loop_transfer(plant, end.feedback[0])
    difference = np.eye(loop.shape[-1]) + loop
    ratio = determinant(difference) * determinant(end.sensitivity[0, 0])
    if not (end.stable.all() and turns(ratio[None])[0] < ENCIRCLES):
        return 0.0
    return float(1 / largest_gain(inverted(difference)).max())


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
        responses = plants.fine_responses[1][:, points]
        with np.errstate(all="ignore"):
            distances = slipped_distance(responses, loops.feedback, loops.angles, slips)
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
