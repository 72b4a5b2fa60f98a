"""A chain of a law's system as statements: one for each signal that the result depends on."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code.language import Language
from lpvdfk.controller.code.written import WrittenLaw
from lpvdfk.controller.law import Law
from lpvdfk.controller.lines import Predictor, first_of
from lpvdfk.controller.system import Block, Chain
from lpvdfk.data.schedule import Layout

_ZERO = ""  # the name of a signal that is always zero
_DUST = 1e-30  # a weight this small beside the others of its sum is what rounding left of a zero
_SHORTEST_RUN = 4  # of results that are worth a loop

#: Each chain as a function: its name, its argument after ``r`` and ``y``, and what it gives.
CHAINS = {
    "start": ("start", "u0", "The first memory, for a plant at rest."),
    "takeover": ("takeover", "u0", "The first memory, for a plant at rest under the input u0."),
    "step": ("law", "m", "The inputs, then the next memory, but for the values that only move on."),
}


class ResultSpan(NamedTuple):
    """``length`` results from the ``first`` on."""

    first: int
    length: int


def runs(marks: Sequence[object]) -> list[ResultSpan]:
    """Those of equal ``marks`` that are not None, and that are worth a loop."""
    found, first = [], 0
    for mark, alike in groupby(marks):
        if (count := len(list(alike))) >= _SHORTEST_RUN and mark is not None:
            found.append(ResultSpan(first, count))
        first += count
    return found


def shifts(step: Chain, n_inputs: int) -> list[ResultSpan]:
    """The runs of the memory that only move on by one place, as delay lines do."""
    rows = step[-1].matrix[n_inputs:]
    moved = np.eye(len(rows), rows.shape[1], step[0].matrix.shape[1] - len(rows) - 1)
    return runs([None, *(True if same else None for same in (rows == moved).all(axis=1)[1:])])


class InPlace(NamedTuple):
    """How a step makes the next memory in place, so that no delay line is ever copied.

    First the ``moving`` runs move on, in this order. Then each ``fresh`` run takes its values from
    the array ``out`` of ``n_results``, by an expression in the memory's index ``i``.
    """

    moving: list[ResultSpan]
    fresh: list[tuple[ResultSpan, str]]
    n_results: int

    @classmethod
    def of(cls, law: Law) -> "InPlace":
        size, ahead = law.system.size, len(law.layout.inputs)
        moving, fresh, start = shifts(law.system.step, ahead), [], 0
        for first, count in [*moving, ResultSpan(size, 0)]:
            if start < first:
                fresh.append(
                    (ResultSpan(start, first - start), f"out[i {'-+'[ahead >= 0]} {abs(ahead)}]")
                )
            start, ahead = first + count, ahead - count
        return cls(moving[::-1], fresh, size + ahead)


def references(language: Language, layout: Layout) -> list[str]:
    """For each measured signal, its entry of the array ``r``. A chain reads no other reference."""
    names = dict(
        zip(layout.referenced, language.elements("r", len(layout.referenced)), strict=True)
    )
    return [names.get(i, _ZERO) for i in range(len(layout.measured))]


def in_place_chain(language: Language, written: WrittenLaw, which: str) -> tuple[list[str], int]:
    """The lines of one of `CHAINS`, which fill ``out``; and how often they evaluate the gains."""
    chain, layout = written.law.system.chains[which], written.law.layout
    given = references(language, layout) + language.elements("y", len(layout.measured))
    given += language.elements(CHAINS[which][1], chain[0].matrix.shape[1] - 1 - len(given))
    code = Statements(language, written, chain, given)
    if which != "step":
        return code.filling("out"), code.evaluations
    m, results = len(layout.inputs), code.results
    for first, count in reversed(shifts(chain, m)):
        del results[m + first : m + first + count]
    return code.lines + language.assign("out", results), code.evaluations


class Statements:
    """``lines`` work out the ``results`` of ``chain``, which are expressions, from ``given``.

    The signals of the memory are the last of those, in the array ``m``.
    """

    def __init__(
        self, language: Language, written: WrittenLaw, chain: Chain, given: Sequence[str]
    ) -> None:
        self._language, self._written, self._needed = language, written, _needed(chain, written)
        self._names: list[str | None] = [None, *given]
        self._first_of_memory = 1 + 2 * len(written.law.layout.measured)
        self.lines: list[str] = []
        self.evaluations = 0
        self._flags: dict[str, str] = {}  # their names, by their conditions
        for block in chain[:-1]:
            operands = [self._sum(row) for row in block.matrix]
            if block.kind == "gains":
                self._gains(block, operands)
            elif block.kind == "predict":
                self._predict(block, operands)
            elif block.kind == "step":
                self._comparisons(block, chain)
            else:
                for i in range(block.size):
                    self._names.append(self._output(block, operands, i))
        self.results = [self._sum(row) or language.number(0.0) for row in chain[-1].matrix]

    def filling(self, array: str) -> list[str]:
        """All lines, with those that put the results in ``array``."""
        lines, single = list(self.lines), dict(enumerate(self.results))
        zero, longer = self._language.number(0.0), runs(self.results)
        if zeros := [i for i, value in single.items() if value == zero][_SHORTEST_RUN - 1 :]:
            longer = [run for run in longer if self.results[run.first] != zero]
            lines += self._language.fill(array, 0, zeros[-1] + 1, zero)
            single = {i: value for i, value in single.items() if value != zero}
        for run in longer:
            lines += self._language.fill(array, *run, self.results[run.first])
            single = {i: v for i, v in single.items() if not 0 <= i - run.first < run.length}
        return lines + [f"{self._language.element(array, i)} = {v};" for i, v in single.items()]

    def _sum(self, row: Array) -> str:
        used = [j for j in np.flatnonzero(_used(row)).tolist() if self._names[j] != _ZERO]
        return self._language.sum(row[used], [self._names[j] for j in used]) if used else _ZERO

    def _gains(self, block: Block, operands: list[str]) -> None:
        language, layout = self._language, self._written.law.layout
        external = language.elements("p", layout.n_state + len(layout.external) - len(operands))
        array, self.evaluations = f"g{self.evaluations + 1}", self.evaluations + 1
        self.lines += language.assign("x", operands + external) + language.scheduled(array)
        at = {gain: language.element(array, j) for j, gain in enumerate(self._written.gains)}
        self._names += [at.get(i, _ZERO) for i in range(block.size)]

    def _output(self, block: Block, operands: list[str], i: int) -> str:
        language = self._language
        name, zero = language.signal(len(self._names)), language.number(0.0)
        if not self._needed[len(self._names)]:
            return _ZERO
        if block.kind == "external":
            return language.element("p", i)
        if block.kind == "linear" and not operands[i]:
            return _ZERO
        value = operands[i] or zero
        if bounds := _bounds(language, block, i):
            self.lines += language.clip(name, value, *bounds)
            return name
        if block.kind == "curve":
            value = language.curve(value, *block.numbers)
        elif block.kind == "delay":
            value = language.delayed(value, operands[1] or zero, *self._line(block.matrix[2:]))
        elif block.kind in ("product", "quotient"):
            other = operands[block.size + i] or zero
            if block.kind == "quotient" or other != language.number(1.0):
                value = f"{_factor(value)}{'*' if block.kind == 'product' else '/'}{_factor(other)}"
        if value in self._names:
            return value
        self.lines += language.define(name, value)
        return name

    def _comparisons(self, block: Block, chain: Chain) -> None:
        """The flags of a ``step`` block. Two that bound a value on either side become one."""
        language, first = self._language, len(self._names)
        pairs = _mirrors(block, chain).items()
        mirrors = {i: j for i, j in pairs if not self._counts_flags(block.matrix[i])}
        for i, row in enumerate(block.matrix):
            if not self._needed[first + i] or i in mirrors.values():
                self._names.append(_ZERO)
                continue
            condition = self._above_zero(row)
            if i in mirrors:
                other = block.matrix[mirrors[i]]
                value = self._sum((row - other) / 2) or language.number(0.0)
                size = language.call("abs", [value])
                condition = f"{size} > {language.number(float(0.0 - (row[0] + other[0]) / 2))}"
            if condition not in self._flags:
                name = self._flags[condition] = language.signal(first + i)
                self._flags[f"{name} > 0"] = name
                self.lines += language.flag(name, condition)
            self._names.append(self._flags[condition])

    def _counts_flags(self, row: Array) -> bool:
        """Whether that condition needs no arithmetic in floating point."""
        return all(
            abs(row[j]) == 1 and self._names[j] in (_ZERO, *self._flags.values())
            for j in 1 + np.flatnonzero(row[1:])
        )

    def _above_zero(self, row: Array) -> str:
        """That condition."""
        total, threshold = self._sum(np.append(0.0, row[1:])), float(0.0 - row[0])
        whole, number = self._counts_flags(row), self._language.number
        return f"{total or number(0.0)} > {math.floor(threshold) if whole else number(threshold)}"

    def _line(self, rows: Array) -> tuple[int, int]:
        """Where it starts in the memory, and its length."""
        return first_of(rows) - self._first_of_memory, len(rows)

    def _predict(self, block: Block, operands: list[str]) -> None:
        """The loop of `lpvdfk.controller.lines`, on the entries of the state that matter."""
        language, at, first = self._language, Predictor.of(block.numbers), len(self._names)
        zero, kept = language.number(0.0), _predicted(block, self._needed[first:][: block.size])
        x = [language.signal(first + i) if kept[i] else _ZERO for i in range(block.size)]
        self._names += x
        if not kept.any():
            return
        named: dict[str, str] = {}

        def fixed(text: str) -> str:
            """A factor that the loop does not work out again."""
            if " " in text or "*" in text:
                if text not in named:
                    named[text] = f"c{first}_{len(named)}"
                    self.lines += language.define(named[text], text)
                return named[text]
            return _factor(text)

        def products(factors: Sequence[str], signals: Sequence[str]) -> list[str]:
            pairs = ((fixed(f), s) for f, s in zip(factors, signals, strict=True) if f and s)
            return [s if f == language.number(1.0) else f"{f}*{s}" for f, s in pairs]

        horizon, part, time = (f"{stem}{first}" for stem in ("horizon", "part", "time"))
        self.lines += language.clip(
            horizon, operands[0] or zero, zero, language.number(float(at.longest))
        )
        self.lines += language.variable(part, f"{horizon} - {language.call('floor', [horizon])}")
        self.lines += language.variable(time, part)
        body, after, steps, rows = [], [], [], np.flatnonzero(kept).tolist()
        for c, one in enumerate(at.inputs):
            level, step = f"level{first}_{c}", f"step{first}_{c}"
            steps.append(step if any(operands[one.entry][i] for i in rows) else _ZERO)
            if steps[-1]:
                self.lines += language.variable(level, operands[one.last] or zero)
                place = f"{fixed(operands[one.dead_time] or zero)} - {time}"
                body += language.define(
                    step, f"{language.read(place, *self._line(block.matrix[one.line]))} - {level}"
                )
                after.append(f"{level} = {level} + {step};")
        for i in rows:
            self.lines += language.variable(x[i], operands[at.state][i] or zero)
            own = " + ".join(products(operands[at.dynamics][i * block.size :][: block.size], x))
            entering = products([operands[one.entry][i] for one in at.inputs], steps)
            move = " + ".join([f"{part}*({own})"] * bool(own) + entering)
            body += language.define(f"move{first}_{i}", move or zero)
            after.append(f"{x[i]} = {x[i]} + move{first}_{i};")
        after += [f"{time} = {time} + 1;", f"{part} = 1;"]
        self.lines += language.loop(f"{time} <= {horizon}", body + after)


def _mirrors(block: Block, chain: Chain) -> dict[int, int]:
    """Pairs of its flags for "above a bound" and "below a lower one", which are only ever added."""
    rows, first = block.matrix, block.matrix.shape[1]
    later = [one.matrix for one in chain if one.matrix.shape[1] > first]
    uses = np.vstack([matrix[:, first : first + len(rows)] for matrix in later]).T
    pairs: dict[int, int] = {}
    waiting: dict[bytes, int] = {}
    for i, (row, use) in enumerate(zip(rows, uses, strict=True)):
        own, opposite = (np.append(sign * row[1:], use) + 0.0 for sign in (1, -1))
        j = waiting.pop(opposite.tobytes(), None)
        if j is not None and row[0] + rows[j, 0] <= 0:
            pairs[j] = i
        else:
            waiting[own.tobytes()] = i
    return pairs


def _predicted(block: Block, needed: Array) -> Array:
    """The entries of a predictor's state that are ``needed``, and those that move them."""
    dynamics = _used(block.matrix[Predictor.of(block.numbers).dynamics]).any(axis=1)
    for _ in range(block.size):
        needed = needed | dynamics.reshape(block.size, -1)[needed].any(axis=0)
    return needed


def _read_by(block: Block, needed: Array) -> Array:
    """Which operands the ``needed`` outputs of ``block`` depend on."""
    count = len(block.matrix)
    if block.kind == "predict":
        at, kept = Predictor.of(block.numbers), _predicted(block, needed)
        read = np.full(count, kept.any())
        read[at.state], read[at.dynamics] = kept, np.repeat(kept, block.size)
        for one in at.inputs:
            read[one.entry] = kept
            read[[one.dead_time, one.last]] = _used(block.matrix[one.entry])[kept].any()
        return read
    return np.resize(needed, count) | (block.kind == "gains")


def _needed(chain: Chain, written: WrittenLaw) -> Array:
    """Which signals the result depends on. C compilers warn of the others."""
    zero = np.zeros(chain[-1].matrix.shape[1], dtype=bool)
    for block in chain[:-1]:
        first = block.matrix.shape[1]
        outputs = slice(first, first + block.size)
        idle = ~(_used(block.matrix) & ~zero[:first]).any(axis=1)
        if block.kind == "gains":
            zero[outputs] = ~np.isin(np.arange(block.size), written.gains)
        elif block.kind in ("linear", "product") and block.size:
            zero[outputs] = idle.reshape(-1, block.size).any(axis=0)
    needed = _used(chain[-1].matrix).any(axis=0) & ~zero
    for block in reversed(chain[:-1]):
        first = block.matrix.shape[1]
        rows = _read_by(block, needed[first : first + block.size])
        needed[:first] |= _used(block.matrix)[rows].any(axis=0) & ~zero[:first]
    return needed


def _used(weights: Array) -> Array:
    size = np.abs(weights)
    return size > _DUST * np.minimum(size.max(axis=-1, keepdims=True, initial=0.0), 1.0)


def _bounds(language: Language, block: Block, i: int) -> tuple[str, ...]:
    """Those within which output ``i`` is clipped, if any."""
    if block.kind == "limit":
        return language.limits(i)
    if block.kind in ("clip", "switch") and np.isfinite(block.numbers[:, i]).any():
        return tuple(map(language.number, block.numbers[:, i].tolist()))
    return ()


def _factor(text: str) -> str:
    return f"({text})" if set(" *-") & set(text) else text
