"""The signals that a controller sees, and the scheduling variables computed from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import Node, parse_list
from lpvdfk.errors import LpvdfkError


@dataclass(frozen=True)
class Layout:
    """Names and sizes of a controller's signals.

    The state is ``measured`` at t, then at t − 1, and so on, ``lags`` times in all. ``external``
    are the measured scheduling signals. A step takes a reference for each measured signal, or only
    for those that are ``controlled``, in that order.
    """

    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    external: tuple[str, ...] = ()
    lags: int = 1
    controlled: tuple[int, ...] | None = None

    @property
    def referenced(self) -> list[int]:
        """The measured signals that a step takes references for."""
        return list(self.controlled or range(len(self.measured)))

    @property
    def references(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self.measured[i] for i in self.referenced)

    @property
    def n_state(self) -> int:
        return len(self.measured) * self.lags

    def state_names(self, suffix: str = "", ahead: int = 0) -> list[str]:
        """Such as ``angle[t]`` and ``angle[t-1]``."""
        times = [f"[t{ahead - lag:+d}]".replace("+0", "") for lag in range(self.lags)]
        return [name + suffix + time for time in times for name in self.measured]

    def variable_names(self) -> list[str]:
        """Readable names of what an expression may read: the state, then the external signals."""
        return [*(self.state_names() if self.lags > 1 else self.measured), *self.external]

    def positional_names(self) -> list[str]:
        """``x1, x2, …, p1, p2, …``, in the same order."""
        states = [f"x{i + 1}" for i in range(self.n_state)]
        return states + [f"p{i + 1}" for i in range(len(self.external))]

    def columns(self) -> dict[str, int]:
        """Every name that a user's expression may use. A signal's own name beats a position."""
        columns = {name: i for i, name in enumerate(self.positional_names())}
        columns |= {f"y{i + 1}": i for i in range(len(self.measured))}
        own = [*enumerate(self.measured), *enumerate(self.external, self.n_state)]
        # "Motor speed (rad/s)" is written Motor_speed inside an expression.
        plain = [(i, re.sub(r"\W+", "_", re.split(r"\s*[(\[]", n)[0]).strip("_")) for i, n in own]
        for named in (plain, own):
            names = [name for _, name in named]
            columns |= {name: i for i, name in named if name and names.count(name) == 1}
        return columns


@dataclass(frozen=True)
class Schedule:
    """The scheduling variables, as expressions in the state and the external signals."""

    expressions: tuple[Node, ...]

    @classmethod
    def choose(cls, schedule: str | Sequence[str] | None, layout: Layout) -> "Schedule":
        """What the user asked for; else the external signals; else the state."""
        if schedule is None:
            first = layout.n_state if layout.external else 0
            count = len(layout.external) or layout.n_state
            return cls(tuple(Node("variable", value=first + i) for i in range(count)))
        texts: list[Any] = list(schedule) if isinstance(schedule, list | tuple) else [schedule]
        if not texts:
            raise LpvdfkError("schedule is empty. Give an expression, or leave it out.")
        return cls(tuple(node for text in texts for node in parse_list(text, layout.columns())))

    @classmethod
    def newest(cls, layout: Layout) -> "Schedule":
        """The measured signals, without their older values."""
        return cls(tuple(Node("variable", value=i) for i in range(len(layout.measured))))

    def shifted(self, n_state: int, new_n_state: int) -> "Schedule":
        """The same variables, for a layout whose state has another length."""

        def moved(node: Node) -> Node:
            if node.kind == "variable" and node.value >= n_state:
                return replace(node, value=node.value - n_state + new_n_state)
            return replace(node, operands=tuple(map(moved, node.operands)))

        return Schedule(tuple(map(moved, self.expressions)))

    def evaluate(self, variables: Array) -> Array:
        """(samples, state + external) in, (samples, n_p) out; NaN where undefined."""
        if all(node.kind == "variable" for node in self.expressions):
            return variables.take([int(node.value) for node in self.expressions], axis=-1)
        values = np.empty((*variables.shape[:-1], len(self.expressions)))
        with np.errstate(all="ignore"):
            for j, expression in enumerate(self.expressions):
                values[..., j] = expression.evaluate(variables)
        return values

    def columns(self) -> set[int]:
        """The variables that any expression reads."""
        return set().union(*(expression.columns() for expression in self.expressions))

    def texts(self, names: Sequence[str]) -> list[str]:
        return [expression.text(names) for expression in self.expressions]


def to_unit_range(p: Array, p_range: Array) -> Array:
    """``p`` mapped from ``p_range`` to [−1, 1], and clamped: polynomials explode outside."""
    low, high = p_range
    return np.minimum(np.maximum((p - (high + low) / 2) / ((high - low) / 2), -1.0), 1.0)
