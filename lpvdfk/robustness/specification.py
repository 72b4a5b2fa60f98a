"""What a loop that is tuned in the frequency domain must meet.

The observer's feedback and the PID baseline share all of this, so that they compare fairly.
"""

from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.actuator import Actuator
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.robustness.ageing import AGED_MS, RATE
from lpvdfk.robustness.frequency import LoopResponse, circles_zero, rms_of

# At a tightness of 0, 0.5 and 1. The usual advice for Ms is 1.4 for a gentle loop and 2 for a fast.
_MS = (1.4, 2.0, 2.6)
#: RMS, as a share of the actuator's range or else of the recorded one.
USUAL_JITTER = 0.03
_JITTER = (0.007, USUAL_JITTER, 0.1)
_OF_THE_RATE = 1.0  # the share of a rate limit that noise may take, RMS
# The shares of that jitter which are left where a kick adds its own. A position rests where its
# friction's kick sets in, and that multiplies the noise by up to four.
_AT_A_KINK, _AT_A_STANDSTILL = 0.7, 0.3
_WIDEST_RANGE = 10.0  # recorded ranges: limits wider than this say nothing of the actuator


@dataclass(frozen=True)
class Specification:
    """The largest sensitivity peak, and RMS jitter of each input and of its ``moves``.

    Those are in standard units.

    For a moving reference, ``missed`` is how much of the input's spread the feedforward is taken
    to miss. For set-points it is None, and a step of the load is what counts.
    """

    ms: float
    jitter: Array
    moves: Array
    missed: float | None

    @classmethod
    def of(
        cls,
        plant: IdentifiedPlant,
        limits: Array,
        tightness: float,
        *,
        jitter: Array | None = None,
        kicks: bool = True,
    ) -> "Specification":
        """For set-points, at that ``tightness`` and within the actuators' ``limits``.

        A given ``jitter``, in the inputs' own units, replaces that of the tightness. A law that
        ``kicks`` across dead zones and friction must leave room for that.
        """
        data = plant.model.normalised
        ms, share = (np.interp(tightness, (0, 0.5, 1), np.log(v)) for v in (_MS, _JITTER))
        # The input answers whatever the model cannot foresee, and not only the sensors' noise.
        of_sensors = min(1.0, np.max(plant.noise) / np.max(plant.innovation))
        kinks = np.array([_left_by_a_kick(one) for one in data.actuators if kicks] or [1.0])
        budget = np.exp(share) * ranges(data, limits) if jitter is None else jitter / data.u_scale
        return cls(
            float(np.exp(ms)),
            budget * of_sensors * kinks,
            _OF_THE_RATE * data.rates * (1 - RATE) * of_sensors,
            None,
        )

    def noisiness(self, passed: Array, angles: Array) -> tuple[Array, Array]:
        """Each candidate's largest share of a limit on the jitter, and the jitter of each input.

        ``passed`` (candidates, angles, inputs, outputs) is the response from the sensors' noise.
        """
        each, moves = rms_of(passed, angles), rms_of(passed, angles, moves=True)
        return np.maximum(each / self.jitter, moves / self.moves).max(axis=1), each

    def excess(
        self,
        loop: LoopResponse,
        denominators: Array,
        jitter: Array,
        unknown: Array,
        slips: Array | None,
        of_outputs: Array | None = None,
    ) -> Array:
        """(candidates,): by how much each ``loop`` on one plant is beyond the limits.

        Its `LoopResponse.polynomial` with those ``denominators`` must not circle zero. ``jitter``
        is a share of its limit, and the plant has the relative errors ``unknown`` and
        ``of_outputs``. ``slips`` (inputs,) are the changes of the dead times, or None for a plant
        that is aged already. That may come nearer to instability, so its distance counts for more.
        """
        aged = AGED_MS / self.ms
        distance = aged * loop.distance() if slips is None else loop.distance(unknown, of_outputs)
        if slips is not None and slips.any():
            distance = np.minimum(distance, aged * loop.slipped_distance(slips))
        least = distance.min(axis=1)
        least = np.where(circles_zero(loop.polynomial(denominators)), -1 - np.abs(least), least)
        return np.maximum(1 - self.ms * least, 0) + np.log(np.maximum(jitter, 1))


def ranges(data: NormalisedData, limits: Array) -> Array:
    """(inputs,): those of the actuators in standard units, or else the recorded ones."""
    recorded, allowed = np.ptp(data.u, axis=0), np.ptp(limits, axis=0) / data.u_scale
    return np.where(np.isfinite(allowed), np.minimum(allowed, _WIDEST_RANGE * recorded), recorded)


def _left_by_a_kick(actuator: Actuator) -> float:
    if actuator.friction and actuator.friction.span:
        return _AT_A_STANDSTILL
    return _AT_A_KINK if actuator.is_kinked else 1.0
