"""Watching the readings, in every law that has a guard: the flags ``rejected`` and ``suspect``.

A sensor has *failed* when its reading

- jumps further than any load could move the plant, and does not then live on within its reach;
- stands still while the law's estimate of the load moves on, which means that an input goes
  unanswered; or
- shows a load beyond the actuator's whole range.

The law is ``suspect`` while any sensor has failed. It then uses no reading, and forgets what it
had learnt of the load since the doubt began. A sensor *answers* again when its reading moves and is
plausible. The difference from the model is then taken off the readings, and fades out.

Each law supplies its own estimate of the load. Nothing else here depends on the law.
"""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.guard import MOST_SKIPPED, FirstReading, Guard
from lpvdfk.controller.logic import beyond, chosen, count, every, flags, no, products, some
from lpvdfk.controller.system import Builder, Signals, constant, joined

# The unanswered input that fails a still sensor, as a share of the actuator's range. A reading that
# was noisy and now repeats exactly needs little. Any other may wait for a sticky valve to come
# free, unless it repeats exactly and the law can push no further.
_IF_LIVELY, _IF_STALLED, _IF_STICKY = 0.02, 0.05, 0.2
_NOTICED = 0.005  # of that range: with more unanswered, new loads are no longer taken as known
# How long that must last, in samples and in time scales. The shorter time bridges a dead time that
# has grown. The longer one is for the weaker signs: a stalled law, or a reading with its noise.
_SOON, _SOON_SCALES, _LATER_SCALES = 4, 0.3, 2.0
# A reading is lively if, over about so many samples, that share of its moves turned round. White
# noise turns two in three, and an encoder or a simulation without noise hardly any.
_LIVELY_SAMPLES, _LIVELY_SHARE = 16, 0.25
#: Time scales in each of the two lags by which an offset fades. One lag would start with a kink.
FADING_SCALES = 1.5
_FORGETTING = 100.0  # time scales, after which a load has become the usual one
# A sensor that falls off a heater shows a load of just the whole range, which must be found. This
# share of it allows for what is forgotten meanwhile, and for the model's error.
_OVERLOAD = 0.87
_NUDGE = 1e-3  # of the range: an input that is this near a limit can go no further
_KEPT = 1 - 1e-6  # what is only held leaks a little, so that no mode of the memory is marginal


class Memory(NamedTuple):
    """The guard's part of a law's memory. It starts with the two flags that users read."""

    rejected: Signals
    suspect: Signals
    overloaded: Signals  # 1 while it is suspect for a load beyond the range
    starting: Signals  # 1 until the readings first come near the reference
    # For each output:
    failed: Signals
    previous: Signals  # the last reading
    heading: Signals  # the sign of its move
    liveliness: Signals  # the share of recent moves that turned round
    anchor: Signals  # the level within whose noise it has stayed
    unanswered: Signals  # the change of the load while it stood still
    evidence: Signals  # it has failed when this passes 1
    offset: Signals  # what is still taken off it
    ebbing: Signals  # what that offset is heading for
    last: Signals  # the last reading that was not skipped; and then that of each signal of p
    # For each entry of the law's load:
    unproven: Signals  # the part that no moving reading has confirmed
    usual: Signals  # its mean over a long time
    felt: Signals  # for each input: the unusual load that it cannot cancel, smoothed

    @staticmethod
    def sizes(guard: Guard, n_loads: int, n_external: int) -> list[int]:
        n, m = len(guard.noise), len(guard.span)
        return [1, 1, 1, 1, *[n] * 9, n + n_external, n_loads, n_loads, m]

    @classmethod
    def first(
        cls, chain: Builder, guard: Guard, seen: FirstReading, reference: Signals, load: Signals
    ) -> "Memory":
        """``load`` is what the first reading implies. Far from the reference it is unproven."""
        starting = guard.starts_far(chain, seen, reference)
        unproven, usual = products(chain, (starting, load * guard.settles), (no(starting), load))
        sizes = cls.sizes(guard, len(load), len(seen.external))
        return cls(*(constant(np.zeros(size)) for size in sizes))._replace(
            starting=starting,
            previous=seen.raw,
            anchor=seen.believed,
            last=joined(seen.believed, seen.external),
            unproven=unproven,
            usual=usual,
        )


class _Seen(NamedTuple):
    """Flags for each output: how its reading compares with the memory and the thresholds."""

    rose: Signals
    fell: Signals
    higher: Signals  # than the noise about its anchor
    lower: Signals
    above: Signals  # the reference
    leapt: Signals  # since the last reading
    jumped: Signals  # from the last good one
    unexpected: Signals
    away: Signals  # from the reference
    far: Signals
    beyond_model: Signals  # out of any load's reach
    beyond_reference: Signals

    @property
    def changed(self) -> Signals:
        return self.rose + self.fell

    @property
    def left(self) -> Signals:
        return self.higher + self.lower


class Watch:
    """Writes the guard's part of one sample. The law reads the attributes, then calls the methods.

    ``expected`` is the law's own prediction of the ``readings``. ``to_inputs`` (inputs, loads)
    gives the input that each entry of its load amounts to.

    Attributes
    ----------
    reading, external
        The outputs and the signals of p that the law is to use.
    believed : (outputs,)
        1 where the reading may correct the law's estimates.
    followed : (outputs,)
        1 where the law must shift its estimates to the reading, which has jumped for good.
    suspect : (1,)
    lost : (1,)
        1 if the law has long believed the sensor that now fails, or has had no other reading. Its
        estimates are then worth nothing, and the plant is best taken to be at the reference.
    """

    def __init__(
        self,
        chain: Builder,
        guard: Guard,
        memory: Memory,
        to_inputs: Array,
        readings: Signals,
        external: Signals,
        reference: Signals,
        expected: Signals,
    ) -> None:
        self._chain, self._guard, self._old, self._to_inputs = chain, guard, memory, to_inputs
        self._y, self._p = guard.finite(chain, readings), guard.held_external(chain, external)
        rate = 1 / (FADING_SCALES * guard.time_scale)
        fading = memory.offset + (memory.ebbing - memory.offset) * rate
        surprise = self._y - fading - expected
        self._compare(surprise, reference)
        self._weigh_stillness()
        self._decide()
        bridged = chain.add("clip", surprise, numbers=[-guard.fading, guard.fading])
        sound, ebbing = no(self.suspect), memory.ebbing * (1 - rate)
        *kept, new = products(chain, (sound, fading), (sound, ebbing), (self._resumed, bridged))
        self._offset, self._ebbing = (one + new for one in kept)
        self.reading, self._last, self.external = chosen(
            chain,
            (self._unused, expected, self._y - self._offset),
            (self._skipped, memory.last[: len(expected)], self._y),
            (self._skipped_p, memory.last[len(expected) :], self._p),
        )

    def _compare(self, surprise: Signals, reference: Signals) -> None:
        """Every test of a signal against a threshold."""
        chain, guard, old, y = self._chain, self._guard, self._old, self._y
        last, last_p = old.last.split(len(y))
        shares = _NOTICED, _IF_LIVELY, _IF_STALLED, _IF_STICKY
        sizes = [(share * guard.span + guard.play)[guard.acting] for share in shares]
        overloads = [] if guard.overload is None else [(old.felt, _OVERLOAD * guard.overload)]
        *sides, self._tired, self._lively, self._frozen = flags(
            chain,
            y - old.previous,
            old.previous - y,
            y - old.anchor - guard.noise,
            old.anchor - y - guard.noise,
            y - reference,
            old.rejected - (MOST_SKIPPED - 0.5),
            old.liveliness - _LIVELY_SHARE,
            old.evidence - 1.0,
        )
        self._wild_p, self._was_moving, *rest = beyond(
            chain,
            (self._p - last_p, guard.external_jump),
            (old.heading, 0.5),
            (y - old.previous, guard.jump),
            (y - last, guard.jump),
            (surprise, guard.jump),
            (y - reference, guard.near),
            (y - reference, guard.far),
            (surprise, guard.reach),
            (y - reference, guard.reach),
            *((old.unanswered, size) for size in sizes),
            *overloads,
        )
        self._seen = _Seen(*sides, *rest[:7])
        self._unanswered = dict(zip(shares, rest[7:], strict=False))
        self._overloads = rest[-1][guard.acting] * guard.held if overloads else y * 0.0

    def _weigh_stillness(self) -> None:
        """Whether each reading is in doubt, and whether it is plainly frozen."""
        seen, held, over = self._seen, self._guard.held, self._unanswered
        still = no(seen.changed)
        quiet, lively, stuck, if_sticky, if_lively = flags(
            self._chain,
            every(still * held),
            every(still, self._lively),
            every(no(seen.left), seen.away * held),
            every(still * held, over[_IF_STICKY]),
            every(still, self._lively, over[_IF_LIVELY]),
        )
        self._doubted, self._plainly = flags(
            self._chain, some(quiet, lively, stuck), some(if_sticky, if_lively)
        )

    def _decide(self) -> None:
        """Which readings are skipped or followed, and which sensors have failed."""
        chain, old, seen = self._chain, self._old, self._seen
        # After an overload the plant is left to itself, so only a move back is an answer.
        overloaded = old.overloaded * self._guard.settles
        wild, leap, incredible, met, awaited, self._overloaded, self._skipped_p, *worse = flags(
            chain,
            every(seen.jumped, seen.unexpected),
            every(seen.leapt, no(self._was_moving)),
            every(seen.beyond_model, seen.beyond_reference),
            every(seen.changed, no(seen.away)),
            some(self._tired, old.failed),
            some(count(self._overloads)),
            every(self._wild_p, no(self._tired)),
            every(old.failed, overloaded, seen.higher, seen.above),
            every(old.failed, overloaded, seen.lower, no(seen.above)),
        )
        self._worse = worse[0] + worse[1]
        (moved_on,) = flags(chain, some(no(old.failed), seen.left - self._worse))
        (lives,) = flags(chain, every(seen.changed, no(leap), no(incredible), moved_on))
        (answers,) = flags(chain, some(met, lives))
        accepted, lasting, remains = flags(
            chain,
            every(wild, answers, awaited),
            every(wild, no(answers), self._tired),
            every(old.failed, no(answers)),
        )
        self._skipped, causes = wild - accepted, lasting + remains + self._frozen + self._overloads
        slowly = every(self._frozen, no(self._plainly))
        self._failed, self.suspect, late = flags(chain, some(causes), some(count(causes)), slowly)
        (unknown,) = flags(chain, some(old.starting, self._overloaded, count(late)))
        self._alarm, self.lost, self._resumed, self._unused, jumps, self.believed = flags(
            chain,
            every(self.suspect, no(old.suspect)),
            every(self.suspect, no(old.suspect), unknown),
            every(old.suspect, no(self.suspect)),
            some(self.suspect, self._skipped),
            every(accepted, no(self.suspect), no(old.suspect)),
            every(no(wild), no(self._plainly), no(self.suspect), no(old.suspect)),
        )
        self.followed = jumps + self._resumed

    def coasting(self) -> Signals:
        """1 while it is suspect, and already once a reading has been plainly frozen for a while.

        This serves a law whose feedback does not pass through an estimate that ``believed`` holds.
        """
        chain, soon = self._chain, _rate_of_evidence(self._guard, _SOON_SCALES)
        (lasting,) = flags(chain, self._old.evidence - (_SOON - 0.5) * soon)
        (frozen,) = flags(chain, every(self._plainly, lasting))
        return flags(chain, some(self.suspect, count(frozen)))[0]

    def forgotten(self, load: Signals, change: Signals) -> Signals:
        """What the law must take off its ``load``, to which this reading adds that ``change``."""
        chain, old = self._chain, self._old
        (doubtful,) = chosen(chain, (self._overloaded, load - old.usual, old.unproven))
        return products(chain, (self._alarm, doubtful + change))[0]

    def next_memory(
        self, load: Signals, change: Signals, forgotten: Signals, stalled: Signals
    ) -> Memory:
        """``stalled`` (inputs,) is 1 where the law can push no further than it does."""
        chain, guard, old, seen = self._chain, self._guard, self._old, self._seen
        scale, sound, over = guard.time_scale, no(self.suspect), self._unanswered
        asking = no(seen.changed), seen.away * guard.held, stalled[guard.acting], over[_IF_STALLED]
        in_vain, stuck, noticed, doubted, up, down, woke, skipping, far, anchored = flags(
            chain,
            every(*asking),
            every(self._doubted, over[_IF_STICKY]),
            every(self._doubted, over[_NOTICED]),
            every(self._doubted, sound),
            every(seen.rose, old.heading * -1.0),
            every(seen.fell, old.heading),
            every(seen.changed, no(self._was_moving)),
            some(count(joined(self._skipped, self._skipped_p))),
            some(count(seen.far * guard.held)),
            some(no(seen.left), self._failed - self._worse, self._skipped),
        )
        signs, starting, in_doubt, counting, pushing, overloaded = flags(
            chain,
            some(self._plainly, in_vain, stuck) - self.suspect * 3.0,
            every(old.starting, far, sound),
            some(count(noticed), old.starting),
            every(sound, no(old.starting)),
            every(sound, no(old.starting), stalled),
            every(self.suspect, old.overloaded + self._overloaded),
        )
        soon, later = (_rate_of_evidence(guard, one) for one in (_SOON_SCALES, _LATER_SCALES))
        rejected, unanswered, evidence, aged, halved, proven, drift, uncancelled, felt = products(
            chain,
            (skipping, old.rejected + no(self._tired)),
            (doubted, old.unanswered * _KEPT + self._to_inputs[guard.acting] @ change),
            (signs, old.evidence + self._plainly * (soon - later) + later),
            (seen.changed, old.liveliness / _LIVELY_SAMPLES),
            (woke, old.liveliness / 2),
            (no(in_doubt), old.unproven / scale),
            (counting, (load - old.usual) / (_FORGETTING * scale)),
            (pushing, self._to_inputs @ (load - old.usual) / scale),
            (counting, old.felt * (1 - 1 / scale)),
        )
        (anchor,) = chosen(chain, (anchored, old.anchor * _KEPT + self._y * (1 - _KEPT), self._y))
        return Memory(
            rejected,
            self.suspect,
            overloaded,
            starting,
            self._failed,
            self._y,
            seen.rose - seen.fell,
            old.liveliness * _KEPT - aged - halved + (up + down) / _LIVELY_SAMPLES,
            anchor,
            unanswered,
            evidence,
            self._offset,
            self._ebbing,
            joined(self._last, self.external),
            old.unproven * _KEPT - proven + change - forgotten,
            old.usual + drift,
            felt + uncancelled,
        )

    def at_a_limit(self, u: Signals) -> Signals:
        """(inputs,): 1 where ``u`` is at one of this sample's limits."""
        nudge = _NUDGE * self._guard.span
        room = self._chain.add("limit", u + nudge) - self._chain.add("limit", u - nudge)
        return flags(self._chain, room * -1.0 + 1.5 * nudge)[0]


def _rate_of_evidence(guard: Guard, time_scales: float) -> float:
    """What each sample adds. Half a sample keeps the sums off 1, where rounding would decide."""
    return float(1 / (np.ceil(_SOON + time_scales * guard.time_scale) - 0.5))
