"""One sample of the guard, in every law that has one: the flags ``rejected`` and ``suspect``.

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
from lpvdfk.controller.guard.memory import Memory
from lpvdfk.controller.guard.signs import HEADING_FADES, Signs
from lpvdfk.controller.guard.thresholds import FADING_SCALES, Guard
from lpvdfk.controller.logic import chosen, count, every, flags, no, products, some
from lpvdfk.controller.system import Builder, Signals, joined

# How long an input must go unanswered, in samples and in time scales. The shorter time bridges a
# dead time that has grown. The longer one is for the weaker signs.
_SOON, _SOON_SCALES, _LATER_SCALES = 4, 0.3, 2.0
_LIVELY_SAMPLES = 16  # over which a reading's moves are counted
# The most of the range that is proven, in a sample and in a time scale. A wrong reading that was
# believed makes a spike in the load, of which next to nothing must stay.
_PROVEN, _PROVEN_IN_A_SCALE = 0.01, 0.1
_FORGETTING = 100.0  # time scales, after which a load has become the usual one
_NUDGE = 1e-3  # of the range: an input that is this near a limit can go no further
_KEPT = 1 - 1e-6  # what is only held leaks a little, so that no mode of the memory is marginal


class Load(NamedTuple):
    """A law's ``estimate`` of the load, and the ``change`` that this reading makes to it.

    Where that change lags behind the readings, ``prompt`` is the same without the lag.
    """

    estimate: Signals
    change: Signals
    prompt: Signals | None = None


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
        self._y, p = guard.finite(chain, readings), guard.held_external(chain, external)
        rate = 1 / (FADING_SCALES * guard.time_scale)
        fading = memory.offset + (memory.ebbing - memory.offset) * rate
        surprise = self._y - fading - expected
        self._seen = Signs.of(chain, guard, memory, self._y, p, reference, surprise)
        self._weigh_stillness()
        self._decide(self._answers())

        bridged = chain.add("clip", surprise, numbers=[-guard.fading, guard.fading])
        sound, ebbing = no(self.suspect), memory.ebbing * (1 - rate)
        *kept, new = products(chain, (sound, fading), (sound, ebbing), (self._resumed, bridged))
        self._offset, self._ebbing = (one + new for one in kept)
        last, last_p = memory.last.split(len(expected))
        self.reading, self._last, self.external = chosen(
            chain,
            (self._unused, expected, self._y - self._offset),
            (self._skipped, last, self._y),
            (self._skipped_p, last_p, p),
        )

    def _weigh_stillness(self) -> None:
        """Whether each reading is in doubt, and whether it is as good as frozen."""
        seen, held, still = self._seen, self._guard.held, no(self._seen.changed)
        hushed, stuck, if_sticky, if_lively = flags(
            self._chain,
            every(still, seen.lively),
            every(no(seen.left), seen.away * held),
            every(still * held, seen.firmly),
            every(still, seen.lively, seen.slightly),
        )
        self._doubted, self._stiff = flags(
            self._chain, some(still * held, hushed, stuck), some(if_sticky, if_lively)
        )

    def _answers(self) -> Signals:
        """1 where a reading moves as that of a sound sensor could."""
        chain, old, seen, settles = self._chain, self._old, self._seen, self._guard.settles
        # In time a load takes an integrator anywhere, so only a jump can be out of its reach.
        bounded = () if settles else (seen.jumped, no(old.starting))
        # After an overload the plant is left to itself, so only a move back is an answer.
        overloaded = old.overloaded * settles
        leap, incredible, met, up, down = flags(
            chain,
            every(seen.leapt, no(seen.was_moving), seen.off_record, seen.far),
            every(seen.beyond_model, seen.beyond_reference, *bounded),
            every(seen.changed, no(seen.away)),
            every(seen.higher, seen.above),
            every(seen.lower, no(seen.above)),
        )
        self._worse, self._driven = flags(
            chain,
            every(up + down, old.failed, overloaded),
            every((up + down) * self._guard.held, no(seen.jumped)),
        )
        (moved_on,) = flags(chain, some(no(old.failed), seen.left - self._worse, seen.tired))
        (lives,) = flags(chain, every(seen.changed, no(leap), no(incredible), moved_on))
        return flags(chain, some(met, lives))[0]

    def _decide(self, answers: Signals) -> None:
        """Which readings are skipped or followed, and which sensors have failed."""
        chain, old, seen = self._chain, self._old, self._seen
        # An integrator that fails at the start goes on from a reading that is at all plausible.
        unplaced = () if self._guard.settles else (seen.off_record,)
        wild, awaited, remains, late, unstarted, self._overloaded, self._skipped_p = flags(
            chain,
            every(seen.jumped, seen.unexpected),
            some(seen.tired, old.failed),
            every(old.failed, no(answers)),
            every(seen.frozen, no(self._stiff)),
            every(old.starting, *unplaced),
            some(count(seen.overloaded)),
            every(seen.wild_p, no(seen.tired)),
        )
        accepted, lasting, unknown = flags(
            chain,
            every(wild, answers, awaited),
            every(wild, no(answers), seen.tired),
            some(count(unstarted), count(late), self._overloaded),
        )
        self._skipped, causes = wild - accepted, lasting + remains + seen.frozen + seen.overloaded
        self._failed, self.suspect = flags(chain, some(causes), some(count(causes)))
        self._alarm, self.lost, self._resumed, self._unused, jumps, self.believed = flags(
            chain,
            every(self.suspect, no(old.suspect)),
            every(self.suspect, no(old.suspect), unknown),
            every(old.suspect, no(self.suspect)),
            some(self.suspect, self._skipped),
            every(accepted, no(self.suspect), no(old.suspect)),
            every(no(wild), no(self._stiff), no(self.suspect), no(old.suspect)),
        )
        self.followed = jumps + self._resumed

    def coasting(self) -> Signals:
        """1 while it is suspect, and already once a reading has been as good as frozen for a while.

        This serves a law whose feedback does not pass through an estimate that ``believed`` holds.
        """
        chain, soon = self._chain, _rate_of_evidence(self._guard, _SOON_SCALES)
        (lasting,) = flags(chain, self._old.evidence - (_SOON - 0.5) * soon)
        (frozen,) = flags(chain, every(self._stiff, lasting))
        return flags(chain, some(self.suspect, count(frozen)))[0]

    def forgotten(self, load: Load) -> Signals:
        """What the law must take off its load at this sample."""
        chain, old = self._chain, self._old
        (doubtful,) = chosen(chain, (self._overloaded, load.estimate - old.usual, old.unproven))
        return products(chain, (self._alarm, doubtful + load.change))[0]

    def next_memory(self, load: Load, forgotten: Signals, u: Signals, *, winds: bool) -> Memory:
        """``u`` is this sample's input. A law that ``winds`` up pushes on as long as it can."""
        chain, old, seen, sound = self._chain, self._old, self._seen, no(self.suspect)
        pinned = self._at_a_limit(u)
        skipping, far, anchored, overloaded = flags(
            chain,
            some(count(joined(self._skipped, self._skipped_p))),
            some(count(seen.far * self._guard.held)),
            some(no(seen.left), self._failed - self._worse, self._skipped),
            every(self.suspect, old.overloaded + self._overloaded),
        )
        (starting,) = flags(chain, every(old.starting, far, sound))
        rejected, heading = products(
            chain,
            (skipping, old.rejected + no(seen.tired)),
            (no(seen.changed), old.heading * HEADING_FADES),
        )
        (anchor,) = chosen(chain, (anchored, old.anchor * _KEPT + self._y * (1 - _KEPT), self._y))
        return Memory(
            rejected,
            self.suspect,
            overloaded,
            starting,
            self._failed,
            self._y,
            old.previous,
            heading + seen.rose - seen.fell,
            self._next_liveliness(),
            anchor,
            self._next_yielding(),
            *self._next_evidence(load, pinned[self._guard.acting], winds),
            self._offset,
            self._ebbing,
            joined(self._last, self.external),
            self._next_unproven() + load.change - forgotten,
            *self._next_overload(load.estimate, pinned),
        )

    def _at_a_limit(self, u: Signals) -> Signals:
        """(inputs,): 1 where ``u`` is at one of this sample's limits, and no other takes over."""
        chain, nudge = self._chain, _NUDGE * self._guard.span
        room = chain.add("limit", u + nudge) - chain.add("limit", u - nudge)
        (pinned,) = flags(chain, room * -1.0 + 1.5 * nudge)
        if (spare := len(u) - self._guard.held.sum()) > 0:
            (pinned,) = flags(chain, pinned + count(pinned) - (spare + 1.5))
        return pinned

    def _next_liveliness(self) -> Signals:
        """A move looks like noise if it turns round, to another level than the one it came from."""
        old, seen = self._old, self._seen
        up, down = flags(
            self._chain,
            every(seen.rose, old.heading * -1.0, seen.new_level),
            every(seen.fell, old.heading, seen.new_level),
        )
        (aged,) = products(self._chain, (seen.changed, old.liveliness))
        return old.liveliness * _KEPT + (up + down - aged) / _LIVELY_SAMPLES

    def _next_yielding(self) -> Signals:
        """A load moves a reading more than once. An error code is reached in a single move."""
        chain, seen = self._chain, self._seen
        again, lasts = flags(
            chain,
            every(self._driven, seen.pushed + seen.yielded),
            every(no(self._driven), no(seen.jumped)),
        )
        (faded,) = products(
            chain, (lasts, self._old.yielding * np.exp(-1 / self._guard.time_scale))
        )
        return faded + again * 2.0 - self._driven

    def _next_evidence(self, load: Load, pinned: Signals, winds: bool) -> tuple[Signals, Signals]:
        """The unanswered input of each output, and the evidence that its sensor is frozen."""
        chain, guard, old, seen = self._chain, self._guard, self._old, self._seen
        still, stalled = no(seen.changed), (pinned,) if winds else ()
        # After a load the estimate still catches up, though the reading and the input are at rest.
        # And a law that does not wind up rests off the reference, where a quiet reading may creep.
        hushed, *creeps = flags(
            chain,
            every(still, seen.restless),
            *(() if winds else (every(seen.changed, no(seen.restless)),)),
        )
        (catching_up,) = flags(chain, every(seen.yielded, no(hushed), *stalled))
        in_vain, at_the_end, grossly, doubted = flags(
            chain,
            every(still, seen.away * guard.held, seen.plainly, *stalled),
            every(self._doubted, seen.firmly, pinned),
            every(self._doubted, seen.grossly),
            every(self._doubted, no(self.suspect), no(catching_up), *map(no, creeps)),
        )
        (signs,) = flags(
            chain, some(self._stiff, in_vain, at_the_end, grossly) - self.suspect * 4.0
        )
        acting = self._to_inputs[guard.acting]
        push = acting @ load.change
        if load.prompt is not None:
            # A lagging estimate still catches up with a real load after the reading has settled.
            (quiet,) = flags(chain, every(still, no(seen.restless), no(pinned)))
            (prompt,) = products(chain, (no(seen.lately_moving), acting @ load.prompt))
            (push,) = chosen(chain, (quiet, prompt, push))
        soon, later = (_rate_of_evidence(guard, one) for one in (_SOON_SCALES, _LATER_SCALES))
        unanswered, evidence = products(
            chain,
            (doubted, old.unanswered * _KEPT + push),
            (signs, old.evidence + self._stiff * (soon - later) + later),
        )
        return unanswered, evidence

    def _next_unproven(self) -> Signals:
        """Nothing is proven while a reading is in doubt, nor before the loop has started."""
        chain, guard, old, seen = self._chain, self._guard, self._old, self._seen
        noticed, stopped = flags(
            chain,
            every(self._doubted, seen.noticed),
            every(no(seen.changed), seen.was_moving, seen.away),
        )
        (in_doubt,) = flags(chain, some(count(noticed + stopped), old.starting))
        share = min(_PROVEN, _PROVEN_IN_A_SCALE / guard.time_scale)
        with np.errstate(divide="ignore"):  # a load that no input reaches has no bound
            most = share / np.abs(self._to_inputs / guard.span[:, None]).max(axis=0).round(12)
        proven = chain.add("clip", old.unproven / guard.time_scale, numbers=[-most, most])
        return old.unproven * _KEPT - products(chain, (no(in_doubt), proven))[0]

    def _next_overload(self, load: Signals, pinned: Signals) -> tuple[Signals, Signals]:
        """The usual load, and what the inputs feel of the rest."""
        old, scale, sound = self._old, self._guard.time_scale, no(self.suspect)
        counting, pushing = flags(
            self._chain, every(sound, no(old.starting)), every(sound, no(old.starting), pinned)
        )
        drift, felt, uncancelled = products(
            self._chain,
            (counting, (load - old.usual) / (_FORGETTING * scale)),
            (counting, old.felt * (1 - 1 / scale)),
            (pushing, self._to_inputs @ (load - old.usual) / scale),
        )
        return old.usual + drift, felt + uncancelled


def _rate_of_evidence(guard: Guard, time_scales: float) -> float:
    """What each sample adds. Half a sample keeps the sums off 1, where rounding would decide."""
    return float(1 / (np.ceil(_SOON + time_scales * guard.time_scale) - 0.5))
