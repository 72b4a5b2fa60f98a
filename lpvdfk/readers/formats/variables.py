"""MATLAB's kinds of variable that Python has no type for, and lenient access to fields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import Array


class Cell(list[Any]):
    """A cell array, in MATLAB's order."""


@dataclass(frozen=True, eq=False)
class Instance:
    """An object of the class ``kind``."""

    kind: str
    fields: dict[str, Any]


@dataclass(frozen=True)
class Unusable:
    """A variable that cannot be a signal; ``reason`` goes after its name in a sentence."""

    reason: str


def get(holder: Any, *names: str) -> Any:
    """A field of a field of a struct or object, or None. Classes store ``Data`` as ``Data_``."""
    for name in names:
        fields = holder.fields if isinstance(holder, Instance) else holder
        holder = fields.get(f"{name}_", fields.get(name)) if isinstance(fields, dict) else None
    return holder


def items(value: Any) -> list[Any]:
    """The elements of a cell or struct array; anything else is its own only element."""
    return value if isinstance(value, list) else [] if value is None else [value]


def item(value: Any, index: int) -> Any:
    """One of `items`, or None."""
    return next(iter(items(value)[index:]), None)


def text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def numbers(value: Any) -> Array:
    """``value`` if it is an array of real numbers, else an empty one."""
    real = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    return np.asarray(value) if real else np.empty(0)


def is_number(value: Any) -> bool:
    return numbers(value).size == 1


def scalar(value: Any, default: float = 0.0) -> float:
    return float(value.item()) if is_number(value) else default
