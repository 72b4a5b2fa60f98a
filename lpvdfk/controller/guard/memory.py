"""The guard's part of a law's memory."""

from typing import NamedTuple

import numpy as np

from lpvdfk.controller.guard.thresholds import FirstReading, Guard
from lpvdfk.controller.logic import no, products
from lpvdfk.controller.system import Builder, Signals, constant, joined


class Memory(NamedTuple):
    """Its signals, in order. It starts with the two flags that users read."""

    rejected: Signals
    suspect: Signals
    overloaded: Signals  # 1 while it is suspect for a load beyond the range
    starting: Signals  # 1 until the readings first come near the reference
    # For each output:
    failed: Signals
    previous: Signals  # the last reading
    earlier: Signals  # the one before that
    heading: Signals  # the sign of its last move, which fades while it stands still
    liveliness: Signals  # the share of its recent moves that looked like noise
    anchor: Signals  # the level within whose noise it has stayed
    yielding: Signals  # -1 at a first move away from the reference, 1 at the next; it fades
    unanswered: Signals  # the input that it has not answered while it stood still
    evidence: Signals  # it has failed when this passes 1
    offset: Signals  # what is still taken off it
    ebbing: Signals  # what that offset is heading for
    last: Signals  # the last reading that was not skipped; and then that of each signal of p
    # For each entry of the law's load:
    unproven: Signals  # the part that sound readings have not yet confirmed
    usual: Signals  # its mean over a long time
    felt: Signals  # for each input: the unusual load that it cannot cancel, smoothed

    @staticmethod
    def sizes(guard: Guard, n_loads: int) -> list[int]:
        n, m, n_external = len(guard.noise), len(guard.span), guard.external.shape[1]
        return [1, 1, 1, 1, *[n] * 11, n + n_external, n_loads, n_loads, m]

    @classmethod
    def first(cls, chain: Builder, guard: Guard, seen: FirstReading, load: Signals) -> "Memory":
        """``load`` is what the first reading implies. Far from the reference it is unproven."""
        unproven, usual = products(chain, (seen.far, load), (no(seen.far), load))
        return cls(*(constant(np.zeros(size)) for size in cls.sizes(guard, len(load))))._replace(
            starting=seen.far,
            previous=seen.raw,
            earlier=seen.raw,
            anchor=seen.believed,
            last=joined(seen.believed, seen.external),
            unproven=unproven,
            usual=usual,
        )
