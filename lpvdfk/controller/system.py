"""The one description of every control law: a scheduled state-space system.

With the memory m, each sample computes ``[u, m⁺] = f(r_next, measured, m; p)``. f is a short chain
of blocks. Each takes linear combinations of the signals so far, which begin with
``[1, r_next, measured, m]``, and appends its outputs to them. The steppers in Python, C and MATLAB
know the blocks and nothing of any law, so a new law is only a new chain: see `forms`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from lpvdfk._arrays import Array

Kind = Literal[
    "linear", "gains", "product", "quotient", "clip", "limit", "external", "curve", "delay",
    "predict", "step", "switch",
]  # fmt: skip
_NONE = np.zeros((0, 0))


class Block(NamedTuple):
    """One operation on the operands ``matrix @ signals``.

    ``linear`` passes them on. ``gains`` reads them as the state, and as the external signals if
    there are that many more. It works out the scheduling
    variables, and gives the basis functions in use times ``numbers`` (functions, gains).
    ``product`` and ``quotient`` combine their first half with their second. ``clip`` keeps them
    within ``numbers`` (2, operands), and ``limit`` within the limits of the law's inputs.
    ``external`` has no operands, and gives the measured p. ``curve`` passes each operand through
    the piecewise-linear map from ``numbers[0]`` to ``numbers[1]``. For ``delay`` and ``predict``,
    see `lpvdfk.controller.lines`. ``step`` is 1 where its operand is above zero, and else 0.
    ``switch`` is a ``clip`` that undoes a kink of the plant, so a linearisation leaves it out.
    """

    kind: Kind
    matrix: Array
    numbers: Array = _NONE

    @property
    def size(self) -> int:
        """How many signals it appends."""
        if self.kind in ("gains", "external"):
            return self.numbers.shape[-1]
        if self.kind in ("delay", "predict"):
            return 1 if self.kind == "delay" else int(self.numbers.flat[0])
        return self.matrix.shape[-2] // (2 if self.kind in ("product", "quotient") else 1)


Chain = tuple[Block, ...]
"""Blocks in order. The outputs of the last are the result."""


class Selectors(NamedTuple):
    """Where a law changes from one linear loop to another, so that each can be judged.

    ``limits`` are the blocks of its step that keep to limits on the outputs: first that of the
    set-points, then one for each limited output, and any that repeat those. ``modes`` has the free
    inputs of each mode of its spare inputs, whose flags start at ``first_flag`` in the memory.
    """

    limits: tuple[int, ...] = ()
    modes: tuple[tuple[int, ...], ...] = ()
    first_flag: int = 0


@dataclass(frozen=True, eq=False)
class System:
    """A law's dynamics.

    ``step`` gives ``[u, m⁺]``. The first memory comes from ``start``, which reads
    ``[1, r_next, measured]``, or from ``takeover``, which also reads the input that is being
    applied. The last ``spare`` entries of the memory stay zero except after a takeover.
    ``latency`` is the samples by which the output follows ``r_next``, and ``description`` says in
    words what surrounds the inverse. The first ``watching`` entries of the memory only watch the
    readings, and start with the two flags: see `lpvdfk.controller.guard`.
    """

    start: Chain
    write_takeover: Callable[[], Chain]
    step: Chain
    spare: int = 0
    latency: int = 0
    description: tuple[str, ...] = ()
    watching: int = 0
    selectors: Selectors = field(default_factory=Selectors)

    @cached_property
    def takeover(self) -> Chain:
        """Written on first use: a tuner makes hundreds of laws that never take over."""
        return self.write_takeover()

    @property
    def size(self) -> int:
        """The length of the memory."""
        return self.start[-1].size

    @property
    def chains(self) -> dict[str, Chain]:
        return {"start": self.start, "takeover": self.takeover, "step": self.step}


class Signals:
    """A vector of linear combinations of a chain's signals. It computes like a NumPy vector."""

    __array_ufunc__ = None  # so that ``array @ signals`` and ``array * signals`` come here

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: slice | Array | list[int]) -> "Signals":
        return Signals(self.rows[index])

    def over(self, width: int) -> Array:
        """The combinations, as rows over the first ``width`` signals."""
        if self.rows.shape[1] == width:
            return self.rows
        rows = np.zeros((len(self), width))
        rows[:, : self.rows.shape[1]] = self.rows
        return rows

    def __add__(self, other: Any) -> "Signals":
        if not isinstance(other, Signals):
            other = constant(np.broadcast_to(other, len(self)))
        width = max(self.rows.shape[1], other.rows.shape[1])
        return Signals(self.over(width) + other.over(width))

    def __sub__(self, other: Any) -> "Signals":
        return self + other * -1.0

    def __mul__(self, factors: Any) -> "Signals":
        return Signals(self.rows * np.reshape(factors, (-1, 1)))

    def __truediv__(self, divisors: Any) -> "Signals":
        return Signals(self.rows / np.reshape(divisors, (-1, 1)))

    @property
    def varies(self) -> Array:
        """Which of them are more than a constant."""
        return np.asarray(self.rows[:, 1:].any(axis=1))

    def __rmatmul__(self, matrix: Array) -> "Signals":
        return Signals(matrix @ self.rows)

    def split(self, *sizes: int) -> list["Signals"]:
        """Parts of those ``sizes``, then the rest."""
        ends = [0, *accumulate(sizes), len(self)]
        return [Signals(self.rows[start:end]) for start, end in pairwise(ends)]


def constant(values: Any) -> Signals:
    return Signals(np.array(values, dtype=float).reshape(-1, 1))


def joined(*parts: Signals) -> Signals:
    width = max(part.rows.shape[1] for part in parts)
    return Signals(np.concatenate([part.over(width) for part in parts]))


class Builder:
    """Writes a chain whose ``given`` signals, after the constant, have those ``sizes``."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self._width = 1 + sum(sizes)
        self._blocks: list[Block] = []
        self.given = Signals(np.eye(self._width)).split(1, *sizes)[1:-1]

    @property
    def n_blocks(self) -> int:
        return len(self._blocks)

    def add(self, kind: Kind, *operands: Signals, numbers: Any = _NONE) -> Signals:
        """Append a block, and give its outputs."""
        block = Block(kind, joined(*operands).over(self._width), np.array(numbers, dtype=float))
        self._blocks.append(block)
        self._width += block.size
        return Signals(np.eye(block.size, self._width, self._width - block.size))

    def result(self, *parts: Signals) -> Chain:
        self.add("linear", *parts)
        return tuple(self._blocks)
