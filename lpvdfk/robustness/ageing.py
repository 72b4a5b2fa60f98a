"""What a loop must bear when its plant ages: another dead time, a slower actuator, a wider p.

Ms alone does not see that. A predictor can keep it under 2 with narrow peaks of the loop's gain at
high frequencies, which a few per cent of the dead time turn onto −1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import inverted, largest_gain, product
from lpvdfk.controller.law import Law
from lpvdfk.model.actuator import Actuators
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.trend import beyond_the_record
from lpvdfk.robustness.endurance import Endurance, endurance
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.simulation import SimulationSetup

#: The sensitivity peak that a tuner allows on an aged plant. Such a loop rings, but soon settles.
AGED_MS = 6.0
_WORSE = 2.0  # than on the plant of today: a swing that is owed to the slower actuator
_LONG_ENOUGH = 12  # time scales for a large step


class Ageing(NamedTuple):
    """Three shares: of the ``dead_time``, either way; of the ``rate`` limit; of the range of p."""

    dead_time: float = 1 / 4
    rate: float = 1 / 3
    beyond: float = 0.1

    @classmethod
    def at(cls, tightness: float) -> "Ageing":
        """All of it up to the default tightness. At 1 only half of the dead time's is left."""
        whole, traded = cls(), float(np.clip(2 * tightness - 1, 0, 1))
        kept = 1 - traded
        return cls(whole.dead_time * (1 - traded / 2), whole.rate * kept, whole.beyond * kept)

    def slowed(self, actuators: Actuators) -> Actuators:
        return tuple(replace(one, rate=one.rate * (1 - self.rate)) for one in actuators)

    def slips(self, plants: FrozenPlants) -> Array:
        """(points, inputs): the samples by which each dead time may change."""
        return self.dead_time * plants.dead_times


def slipped_distance(plant: Array, controller: Array, angles: Array, slips: Array) -> Array:
    """(…, angles): a loop's least distance from instability, if its dead times slip either way.

    ``plant`` and ``controller`` are (…, angles, ·, ·), and ``slips`` (…, inputs) is in samples. A
    slip of up to Δ turns an input by up to φ = ω Δ. That arc lies in the disc about cos φ with the
    radius sin φ, or beyond a right angle in the unit disc. With L opened at the inputs, and
    S = (I + L cos φ)⁻¹, the distance is ``(1 − |sin φ S L|) / |S|``.
    """
    turn = np.minimum(angles[:, None] * slips[..., None, :], np.pi / 2)
    loop = product(controller, plant)
    sensitivity = inverted(np.eye(loop.shape[-1]) + loop * np.cos(turn)[..., None, :])
    taken = largest_gain(np.sin(turn)[..., None] * product(sensitivity, loop))
    return np.asarray((1 - taken) / largest_gain(sensitivity))


@dataclass(frozen=True, eq=False)
class AgedPlants:
    """What ``plants`` may become under that ``ageing``."""

    plants: FrozenPlants
    ageing: Ageing

    @cached_property
    def beyond(self) -> list[FrozenPlants]:
        return beyond_the_record(self.plants, self.ageing.beyond)

    def with_other_dead_times(self, loops: FrozenLoops) -> Array:
        """(members,): the least distance from instability of ``loops``, which are stable now."""
        plants, points = loops.plants, loops.distinct
        if not (slips := self.ageing.slips(plants)[points]).any():
            return np.ones(len(plants.a))
        responses = plants.fine_responses[1][:, points]
        with np.errstate(all="ignore"):
            distances = slipped_distance(responses, loops.feedback, loops.angles, slips)
        return np.asarray(np.nan_to_num(distances).min(axis=(1, 2)))

    def beyond_p(self, law: Law) -> Array:
        """For each plant `beyond` the record, the distance from instability; 0 if it is lost."""
        return np.array([1 / FrozenLoops(one, law).nominal_ms for one in self.beyond])

    def shortfall(self, loops: FrozenLoops, slack: float = 1.0) -> float:
        """0 within ``slack`` times `AGED_MS`, and 1 where a loop is on the edge of instability."""
        distances = self.with_other_dead_times(loops).min(), self.beyond_p(loops.law).min(initial=1)
        return float(sum(np.clip(1 - slack * AGED_MS * distance, 0, 2) for distance in distances))

    def hunts_when_slower(self, law: Law, setup: SimulationSetup | None) -> Endurance | None:
        """The swing that a slower rate limit adds after large steps and loads, if it adds one.

        The steps last as long as those of the law's own ``setup``, if that has any.
        """
        plants, models = self.plants, self.plants.models
        data = models.best.normalised
        if not (self.ageing.rate and np.isfinite(data.rates).any()):
            return None
        slower = replace(data, actuators=self.ageing.slowed(data.actuators))
        aged = replace(models, members=(replace(models.best, normalised=slower),))
        own = len(setup.reference) if setup and setup.steps else 0
        steps = max(own, int(_LONG_ENOUGH * plants.time_scale))
        found = endurance(replace(plants, models=aged), law, steps)
        if not (found.error and found.swings):
            return None
        return found if found.error > _WORSE * endurance(plants, law, steps).error else None
