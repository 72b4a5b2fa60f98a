"""Choosing the inputs and the outputs among a file's signals."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers.clocks import rises_evenly
from lpvdfk.readers.contents import Entry, moves
from lpvdfk.readers.counters import is_serial_date, is_whole
from lpvdfk.readers.proposal import evidence, names
from lpvdfk.readers.repair import repaired

_MOST_SIGNALS = 12
_MOST_SAMPLES = 100_000
_MOST_INPUTS = 4
_TRACKS = 0.1  # of its spread: the median distance of a controlled output from its set-point
_FOLLOWS = 0.5  # the same, where the set-point is known by its name
_SAME_SIGNAL = 0.995  # a correlation that only a copy in another unit has
_INDEPENDENT = 0.9  # inputs that are more alike than this cannot be told apart
_STEPPED = 0.8
_SOME_LEAD = 0.02  # a few per cent of the prediction error; more adds little to the case
_ORDER = 0.1  # loggers tend to print the input before the output, which only breaks ties
# A name and a shape are each worth about 1, so this lead takes two signs that agree.
_CLEAR = 1.5
_ANSWERS = 0.5  # the share of a signal, or of what the inputs leave of it, that a cause explains


@dataclass(eq=False)
class CandidateSignal:
    """One column, under a ``name`` that finds it, with ``values`` at the samples of all others."""

    name: str
    entry: Entry
    values: Array

    @cached_property
    def standard(self) -> Array:
        return evidence.standardised(self.values)

    @cached_property
    def stepped(self) -> float:
        return evidence.steppedness(self.standard)

    @cached_property
    def hint(self) -> float:
        return names.input_hint(self.entry)


@dataclass(frozen=True)
class Roles:
    """``runner_up`` is the next likeliest pair, and ``left_out`` has a reason for each name.

    The plant also answers the ``conditions``. The ``setpoints`` are those of the first outputs.
    """

    inputs: list[CandidateSignal]
    outputs: list[CandidateSignal]
    reasons: list[str]
    is_clear: bool
    runner_up: tuple[CandidateSignal, CandidateSignal] | None
    left_out: dict[str, str]
    conditions: list[CandidateSignal]
    setpoints: list[CandidateSignal]


def choose_roles(columns: Sequence[tuple[str, Entry]]) -> Roles | None:
    """The likeliest inputs and outputs among ``columns``, which move and are not the time."""
    left_out = {name: why for name, entry in columns if (why := _never_in_a_loop(name, entry))}
    candidates = _on_one_grid([(name, entry) for name, entry in columns if name not in left_out])
    _require_whole_inputs(candidates)
    candidates = _without_distances(_without_copies(candidates, left_out), left_out)
    targets = _setpoints(candidates)
    left_out |= {r.name: f"seems to be the set-point of {y.name!r}" for y, r in targets.items()}
    free = [one for one in candidates if one not in targets.values()]
    for one in [one for one in free if names.kind_of(one.entry) == "other"][: len(free) - 2]:
        left_out[one.name] = "is named like a condition or a flag"
    ranking = _Ranking([one for one in free if one.name not in left_out])
    if not ranking.pairs:
        return None
    (u, y), *others = ranking.pairs
    inputs, outputs = ranking.widened(u, y)
    conditions: list[CandidateSignal] = []
    for v in sorted((v for v in free if v not in inputs + outputs), key=lambda v: -v.hint):
        if len(known := inputs + conditions) < _MOST_INPUTS and _also_acts(v, known, outputs):
            is_sibling = names.stem(v.entry) == names.stem(u.entry) != ()
            is_set = v.hint > 0 and not names.is_load(v.entry) and v.stepped > u.stepped / 2
            (inputs if is_sibling or is_set else conditions).append(v)
    inputs.sort(key=free.index)
    setpoints = [targets[z] for z in itertools.takewhile(targets.__contains__, outputs)]
    for one in (*inputs, *conditions, *setpoints):
        left_out.pop(one.name, None)
    rivals = [(v, z) for v, z in others if v not in inputs or z not in outputs]
    other_input = [ranking.score(v, z) for v, z in rivals if v not in inputs]
    is_clear = ranking.score(u, y) - max(other_input, default=-np.inf) > _CLEAR
    reasons = ranking.reasons(u, y)
    # The same pair the other way round is no help, unless the direction is in doubt.
    rivals = [(v, z) for v, z in rivals if not (is_clear and (z in inputs or v in outputs))]
    is_clear &= len(reasons) > 1
    runner_up = next(iter(rivals), None)
    return Roles(inputs, outputs, reasons, is_clear, runner_up, left_out, conditions, setpoints)


def _also_acts(
    v: CandidateSignal, known: list[CandidateSignal], outputs: list[CandidateSignal]
) -> bool:
    """Whether an output answers ``v`` beyond the ``known`` causes, and ``v`` answers nothing."""
    x, causes = v.standard, [one.standard for one in known]
    effects = [one.standard for one in outputs]
    answers = (evidence.lead(one, x) > _SOME_LEAD for one in causes)
    if any(answers) or any(_alike(v, one) > _INDEPENDENT for one in known):
        return False
    ways = [x, *(x * one for one in causes)]  # it may only change their gain
    led = (y for y in effects if any(evidence.lead(way, y, causes) > _SOME_LEAD for way in ways))
    ahead = (y for y in led if evidence.lead(y, x) < _SOME_LEAD)
    return any(evidence.explained(x, y, causes) > _ANSWERS for y in ahead)


def _never_in_a_loop(name: str, entry: Entry) -> str | None:
    if names.input_hint(entry):
        return None
    values = repaired(entry, True).values
    steps = np.diff(values[np.isfinite(values)])
    steady = np.mean(np.abs(steps - np.median(steps)) <= 1e-6 * np.abs(steps)) > 0.95
    # A column of a matrix bears the name of the whole, such as "run1" or "samples".
    is_index = names.kind_of(entry) == "index" and not name.endswith(")")
    first = values[np.isfinite(values)][0]
    is_date = is_serial_date(first) and np.abs(steps).max() == 1 and not np.median(steps)
    is_date = is_date or bool(re.fullmatch(r"20\d\d[01]\d[0-3]\d\.0", str(first)))
    is_index |= bool(is_date and is_whole(values) and np.ptp(np.sign(steps)) < 2)
    if is_index or (steady and np.median(steps)) or rises_evenly(values):
        return "counts or times the samples"
    return None


def _on_one_grid(columns: list[tuple[str, Entry]]) -> list[CandidateSignal]:
    """The signals of the largest recording, those with the most telling names if there are many."""
    first_run = next((entry.experiment for _, entry in columns if entry.experiment), None)
    columns = [(name, e) for name, e in columns if e.experiment in (None, first_run)]
    estimation = [(name, entry) for name, entry in columns if not names.is_validation(entry)]
    columns = estimation if len(estimation) > 1 else columns

    def recording(entry: Entry) -> int:
        return 0 if entry.clock else len(entry.values)

    sizes = Counter(recording(entry) for _, entry in columns)
    chosen = max(sizes, key=lambda key: (sizes[key] > 1, key == 0, key), default=0)
    columns = [(name, entry) for name, entry in columns if recording(entry) == chosen]
    ranked = sorted(columns, key=lambda column: -abs(names.input_hint(column[1])))
    kept = {name for name, _ in ranked[:_MOST_SIGNALS]}
    columns = [(name, entry) for name, entry in columns if name in kept]
    if not columns:
        return []
    base = max((entry for _, entry in columns), key=lambda entry: len(entry.values))
    found = [CandidateSignal(name, entry, _at_samples_of(base, entry)) for name, entry in columns]
    return [one for one in found if moves(one.values)]


def _at_samples_of(base: Entry, entry: Entry) -> Array:
    values = repaired(entry, names.input_hint(entry) <= 0).values
    if entry.clock and base.clock and not np.array_equal(entry.clock.ticks, base.clock.ticks, True):
        known = np.isfinite(values) & np.isfinite(entry.clock.seconds)
        latest = np.searchsorted(entry.clock.seconds[known], base.clock.seconds, side="right") - 1
        values = values[known][np.maximum(latest, 0)]
    values = values[:: 1 + len(values) // _MOST_SAMPLES]
    return np.where(np.isfinite(values), values, np.nan)


def _alike(one: CandidateSignal, other: CandidateSignal) -> float:
    return abs(float(np.mean(one.standard * other.standard)))


def _without_copies(
    candidates: list[CandidateSignal], left_out: dict[str, str]
) -> list[CandidateSignal]:
    kept: list[CandidateSignal] = []
    for one in sorted(candidates, key=lambda one: (-abs(one.hint), len(one.entry.path))):
        if twin := next((other for other in kept if _alike(one, other) > 1 - 1e-9), None):
            left_out[one.name] = f"is a copy of {twin.name!r}"
        else:
            kept.append(one)
    return [one for one in candidates if one in kept]


def _setpoints(candidates: list[CandidateSignal]) -> dict[CandidateSignal, CandidateSignal]:
    """The set-point of each output that keeps to one, while a third signal does the work."""
    named = [one for one in candidates if names.kind_of(one.entry) == "setpoint"]
    for r in named:
        _mark_what_follows(r, [one for one in candidates if one is not r])
    found: dict[CandidateSignal, CandidateSignal] = {}
    pairs = itertools.permutations(candidates, 2)
    for r, y in sorted(pairs, key=lambda pair: (pair[0] not in named, _apart(*pair))):
        taken = {*found, *found.values()}
        drives = [u for u in candidates if u not in {r, y, *taken, *named} and u.hint >= 0]
        if not drives or {r, y} & taken or y in named:
            continue
        keeps = _apart(r, y) < (_FOLLOWS if r in named else _TRACKS)
        if keeps and r not in named:  # a plant with a gain of 1 keeps to its input too
            ahead = evidence.explained(r.standard, y.standard)
            behind = evidence.explained(y.standard, r.standard)
            work = (evidence.explained(r.standard, u.standard) for u in drives if u.hint > 0)
            keeps = r.hint <= 0 and ahead > behind and max(work, default=0) > _ANSWERS
        may_be = r.hint > y.hint or r.stepped > _STEPPED > y.stepped
        if keeps or (may_be and any(_is_feedback(u, r, y) for u in drives)):
            found[y] = r
    return found


def _apart(r: CandidateSignal, y: CandidateSignal) -> float:
    return float(np.nanmedian(np.abs(r.values - y.values)) / np.nanstd(y.values))


def _mark_what_follows(r: CandidateSignal, others: list[CandidateSignal]) -> None:
    """What follows a set-point is an output, although a controller calls it its input."""
    y = min(others, key=lambda one: _apart(r, one), default=None)
    if y and y.hint > 0 and _apart(r, y) < _FOLLOWS and y.stepped < _STEPPED:
        for one in others:
            if names.kind_of(one.entry) == "either":
                y.hint, one.hint = -1.0, 1.0


def _require_whole_inputs(candidates: list[CandidateSignal]) -> None:
    """An H-bridge's size and direction are one input, and either alone would mislead a design."""
    if any(one.hint > 0 and np.nanmin(one.values) < -1 for one in candidates):
        return
    signs = [c for c in candidates if names.is_direction(c.entry) and len(set(c.standard)) <= 3]
    sizes = [c for c in candidates if c not in signs and c.hint > 0 and np.nanmin(c.values) >= 0]
    if signs and sizes:
        raise LpvdfkError(
            f"{signs[0].name!r} seems to be the direction of {sizes[0].name!r}, so neither is the "
            "whole input. Add a column with the signed command, and name that with --u."
        )


def _is_feedback(u: CandidateSignal, r: CandidateSignal, y: CandidateSignal) -> bool:
    known = [np.where(np.isnan(one.values), np.nanmean(one.values), one.values) for one in (r, y)]
    return evidence.acts_on_difference(u.standard, *known)


def _without_distances(
    candidates: list[CandidateSignal], left_out: dict[str, str]
) -> list[CandidateSignal]:
    """A position that only grows, beside its speed, is the by-product of a test of the speed."""
    outputs = [one for one in candidates if one.hint < 0]
    for position, speed in itertools.permutations(outputs, 2):
        if evidence.runs_away_at(speed.standard, position.standard):
            left_out[position.name] = f"is only the integral of {speed.name!r}"
    return [one for one in candidates if one.name not in left_out]


class _Ranking:
    """Each pair of an input and an output, by the sum of the evidence for it."""

    def __init__(self, candidates: list[CandidateSignal]) -> None:
        self._candidates = candidates
        self._lead = cache(lambda u, y: evidence.lead(u.standard, y.standard))
        self._explained = cache(lambda u, y: evidence.explained(u.standard, y.standard))
        pairs = itertools.permutations(candidates, 2)
        self.pairs = sorted(pairs, key=lambda pair: -round(self.score(*pair), 2))

    def _direction(self, u: CandidateSignal, y: CandidateSignal) -> float:
        """From 1, if only ``u`` leads ``y``, to −1 for the reverse."""
        ahead, behind = self._lead(u, y), self._lead(y, u)
        return (ahead - behind) / (ahead + behind + _SOME_LEAD)

    def score(self, u: CandidateSignal, y: CandidateSignal) -> float:
        named = u.hint - y.hint
        shape = u.stepped - y.stepped
        # Of several signals that lead the output, the input is the one that nothing leads.
        led = max(self._direction(other, u) for other in self._candidates if other is not u)
        place = self._candidates.index
        order = _ORDER * ((place(u) < place(y)) - place(y) / len(self._candidates))
        same_home = u.entry.path[:-1] == y.entry.path[:-1]
        fit = self._explained(u, y)
        return named + shape + self._direction(u, y) - max(led, 0) / 2 + fit + order + same_home

    def reasons(self, u: CandidateSignal, y: CandidateSignal) -> list[str]:
        found = {
            "the names say so": u.hint - y.hint > 0.5,
            f"{u.name!r} moves in steps": u.stepped - y.stepped > 0.5,
            f"{y.name!r} follows {u.name!r}": self._direction(u, y) > 0.5,
        }
        return [reason for reason, holds in found.items() if holds]

    def widened(
        self, u: CandidateSignal, y: CandidateSignal
    ) -> tuple[list[CandidateSignal], list[CandidateSignal]]:
        """The pair, and each further input of its kind that has an output of its own.

        Without one, a signal that moves in steps may be a load, which no controller can command.
        """
        inputs, outputs = [u], [y]
        for v, z in self.pairs:
            if len(inputs) == _MOST_INPUTS or {v, z} & {*inputs, *outputs}:
                continue
            siblings = names.stem(u.entry) != names.stem(y.entry) and all(
                names.stem(a.entry) == names.stem(b.entry) != () for a, b in ((u, v), (y, z))
            )
            stepped = min(u.stepped, v.stepped) > _STEPPED > z.stepped
            is_set = (stepped and v.hint >= min(u.hint, 0.5)) or v.hint > 0 > z.hint
            is_set = siblings or (is_set and not names.is_load(v.entry))
            is_new = all(_alike(v, other) < _INDEPENDENT for other in inputs)
            is_new &= all(_alike(z, other) < _SAME_SIGNAL for other in outputs)
            if is_set and is_new and self._direction(v, z) > 0.5 - siblings:
                inputs.append(v)
                outputs.append(z)
        return inputs, sorted(outputs, key=self._candidates.index)
