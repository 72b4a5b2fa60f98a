"""Every test of a reading, or of the guard's memory, against a threshold."""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.guard.memory import Memory
from lpvdfk.controller.guard.thresholds import MOST_SKIPPED, Guard
from lpvdfk.controller.logic import beyond, flags
from lpvdfk.controller.system import Builder, Signals

#: What is left of a heading after each still sample. It passes 0.5 at once, and 0.1 at the third.
HEADING_FADES = 0.4
# White noise turns two moves in three round. An encoder, a simulation without noise, or a reading
# that only dithers between two steps has hardly any such moves.
_LIVELY, _RESTLESS = 0.25, 0.1
_YIELDED = 0.1  # what is then left of an estimate's lag behind the load
# A sensor that falls off a heater shows a load of just the whole range, which must be found. This
# share of it allows for what becomes usual meanwhile, and for the model's error.
_OVERLOAD = 0.87


class Signs(NamedTuple):
    """Flags for each output, but where a comment says otherwise."""

    rose: Signals
    fell: Signals
    higher: Signals  # than the noise about its anchor
    lower: Signals
    above: Signals  # the reference
    lively: Signals
    pushed: Signals  # away from the reference, by one move so far
    yielded: Signals  # to a load, within the last two time scales or so
    restless: Signals  # two or more of its last moves looked like noise
    frozen: Signals  # by the evidence so far
    tired: Signals  # one flag: no more readings may be skipped
    was_moving: Signals  # at the last sample
    lately_moving: Signals  # at one of the last three
    new_level: Signals  # it differs from the reading before the last
    leapt: Signals  # since the last reading
    jumped: Signals  # from the last good one
    unexpected: Signals
    away: Signals  # from the reference
    far: Signals
    off_record: Signals
    beyond_model: Signals  # out of any load's reach
    beyond_reference: Signals
    # How much of the actuator's range has gone unanswered:
    noticed: Signals  # enough to take no new load as known
    slightly: Signals  # enough for a reading that was noisy, and now repeats exactly
    plainly: Signals  # enough where the law can push no further
    firmly: Signals  # more than a sticky valve needs to come free
    grossly: Signals  # more than a law's estimate can lag behind an ordinary load
    overloaded: Signals
    wild_p: Signals  # for each signal of p

    @classmethod
    def of(
        cls,
        chain: Builder,
        guard: Guard,
        old: Memory,
        y: Signals,
        p: Signals,
        reference: Signals,
        surprise: Signals,
    ) -> "Signs":
        """``surprise`` is the reading ``y`` less the expected one."""
        last, last_p = old.last.split(len(y))

        def unanswered(share: float) -> tuple[Signals, Array]:
            return old.unanswered, (share * guard.span + guard.play)[guard.acting]

        one_sided = {
            "rose": y - old.previous,
            "fell": old.previous - y,
            "higher": y - old.anchor - guard.noise,
            "lower": old.anchor - y - guard.noise,
            "above": y - reference,
            "lively": old.liveliness - _LIVELY,
            "pushed": old.yielding * -1.0 - 0.5,
            "yielded": old.yielding - _YIELDED,
            "restless": old.liveliness - _RESTLESS,
            "frozen": old.evidence - 1.0,
            "tired": old.rejected - (MOST_SKIPPED - 0.5),
        }
        plausible = np.ptp(guard.recorded, axis=0) / 2 + guard.far
        felt = old.felt[guard.acting] * guard.held * guard.limited
        two_sided: dict[str, tuple[Signals, Array | float]] = {
            "was_moving": (old.heading, 0.5),
            "lately_moving": (old.heading, 0.1),
            "new_level": (y - old.earlier, 0.0),
            "leapt": (y - old.previous, guard.jump),
            "jumped": (y - last, guard.jump),
            "unexpected": (surprise, guard.jump),
            "away": (y - reference, guard.near),
            "far": (y - reference, guard.far),
            "off_record": (y - guard.recorded.mean(axis=0), plausible),
            "beyond_model": (surprise, guard.reach),
            "beyond_reference": (y - reference, guard.reach),
            "noticed": unanswered(0.005),
            "slightly": unanswered(0.02),
            "plainly": unanswered(0.05),
            "firmly": unanswered(0.2),
            "grossly": unanswered(0.5),
            "overloaded": (felt, _OVERLOAD * guard.overload[guard.acting]),
            "wild_p": (p - last_p, guard.external_jump),
        }
        found = *flags(chain, *one_sided.values()), *beyond(chain, *two_sided.values())
        return cls(**dict(zip([*one_sided, *two_sided], found, strict=True)))

    @property
    def changed(self) -> Signals:
        return self.rose + self.fell

    @property
    def left(self) -> Signals:
        """1 where a reading has left the noise about its anchor."""
        return self.higher + self.lower
