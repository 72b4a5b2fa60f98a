"""The thresholds of a law's guard, and what it makes of a first reading."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.logic import beyond, chosen, count, every, flags, some
from lpvdfk.controller.system import Builder, Signals, constant

MOST_SKIPPED = 3  # in a row: a bus error spoils a reading or two, and what lasts is no glitch
#: Time scales in each of the two lags by which an offset fades. One lag would start with a kink.
FADING_SCALES = 1.5
# Recorded ranges of a signal of p: a jump that is doubted, and how far beyond the record it is
# fed forward at all. Feedback takes up the rest.
_P_JUMP, _P_BEYOND = 3.0, 5.0
_LARGEST_READING = 1e30  # the sums of a few of these still fit single precision


class FirstReading(NamedTuple):
    """The ``raw`` readings, those that are ``believed``, and the ``external`` signals that are.

    ``far`` is one flag: a raw reading is far from its set-point.
    """

    raw: Signals
    believed: Signals
    external: Signals
    far: Signals


@dataclass(frozen=True, eq=False)
class Guard:
    """The thresholds of a law's guard, in the user's units and in samples.

    Attributes
    ----------
    recorded : (2, outputs)
        The lowest and the highest reading of the record. ``external`` is the same for p.
    noise, near, far : (outputs,)
        At rest a reading stays within its ``noise``. It is ``near`` its reference, or ``far``.
    jump, reach : (outputs,)
        The most that any load moves an output: in one sample, and in any time. An integrator has
        no such reach, and has that of a jump which may be real.
    credible : (outputs,)
        How far from both the record and the reference a first reading may be.
    fading : (outputs,)
        The largest offset that can fade out without looking like a load beyond the range.
    held, acting : (outputs,)
        Which outputs follow their set-points, and the input that acts most on each.
    span, play : (inputs,)
        The actuator's range, and how far its command may move with no effect.
    overload : (inputs,)
        The load that the whole range could just cancel. It counts only if all are ``limited``.
    settles
        Whether the plant comes to rest under a constant input, as an integrator does not.
    time_scale
        The samples in which a step takes the plant halfway, with its dead time.
    """

    recorded: Array
    external: Array
    noise: Array
    near: Array
    far: Array
    jump: Array
    reach: Array
    credible: Array
    fading: Array
    held: Array
    acting: Array
    span: Array
    play: Array
    overload: Array
    limited: bool
    settles: bool
    time_scale: float

    def first(
        self, chain: Builder, readings: Signals, references: Signals, external: Signals
    ) -> FirstReading:
        """The reference stands in for an incredible reading, and the record's middle for such a p.

        Power-up is when those are likeliest.
        """
        raw, external = self.finite(chain, readings), self.held_external(chain, external)
        middle = self.external.mean(axis=0)
        off_record, off_reference, wild_p, far = beyond(
            chain,
            (raw - self.recorded.mean(axis=0), self.credible),
            (raw - references, self.credible),
            (external - middle, self.external_jump + np.ptp(self.external, axis=0) / 2),
            (raw - references, self.far),
        )
        wild, far = flags(chain, every(off_record, off_reference), some(count(far * self.held)))
        believed, external = chosen(
            chain, (wild, references, raw), (wild_p, constant(middle), external)
        )
        return FirstReading(raw, believed, external, far)

    def finite(self, chain: Builder, readings: Signals) -> Signals:
        """``readings``, held where no arithmetic on them overflows."""
        bounds = np.outer([-_LARGEST_READING, _LARGEST_READING], np.ones(len(readings)))
        return chain.add("clip", readings, numbers=bounds)

    def held_external(self, chain: Builder, external: Signals) -> Signals:
        """``external``, held within a few recorded ranges."""
        bounds = self.external + np.outer([-_P_BEYOND, _P_BEYOND], np.ptp(self.external, axis=0))
        return chain.add("clip", external, numbers=bounds) if len(external) else external

    @property
    def external_jump(self) -> Array:
        return _P_JUMP * np.ptp(self.external, axis=0)

    @property
    def description(self) -> str:
        jumps = ", ".join(f"{one:.3g}" for one in self.jump)
        return (
            f"Guard: a reading that jumps by over {jumps} from both the last and the expected one "
            f"is skipped, up to {MOST_SKIPPED} times in a row. While the readings are suspect, the "
            "law follows the reference on its model alone."
        )
