"""From MATLAB's way of passing arguments to Python's."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, real_array
from lpvdfk.controller.controller import Controller
from lpvdfk.errors import LpvdfkError, suggest
from lpvdfk.matlab.spelling import matlab_name


def name_values(
    pairs: Sequence[Any], keywords: Mapping[str, Any], known: Iterable[str]
) -> dict[str, Any]:
    """Name-value pairs and keywords, in any letter case, under their ``known`` Python names.

    As in MATLAB, the last of a repeated name wins, and an empty value means the default.
    """
    names = {matlab_name(name).lower(): name for name in known}
    if len(pairs) % 2 or not all(isinstance(name, str) for name in pairs[::2]):
        raise LpvdfkError(
            "Options come in pairs of a name and a value, and one is missing or out of place. "
            f"The names are {', '.join(map(matlab_name, names.values()))}."
        )
    spellings = names | {name.replace("_", ""): name for name in names.values()}
    options = {}
    for name, value in [*zip(pairs[::2], pairs[1::2], strict=True), *keywords.items()]:
        key = name.replace("_", "").lower()
        if key not in spellings:
            hint = suggest(name, map(matlab_name, names.values()))
            raise LpvdfkError(f"There is no option {name!r}. {hint}")
        options[spellings[key]] = value
    return {name: value for name, value in options.items() if not is_empty(value)}


def is_empty(value: Any) -> bool:
    """Whether ``value`` stands for MATLAB's ``[]``."""
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, list | tuple | str) and not value)


def in_rows(values: Any, what: str, width: int | None = None) -> Array:
    """A matrix with samples in rows: ``width`` columns if given, or else the longer way down."""
    table = real_array(values, what)
    table = table.reshape(-1, 1) if table.ndim < 2 else table
    if width is None:
        return table.T if table.ndim == 2 and len(table) < table.shape[1] else table
    if table.ndim != 2 or width not in table.shape:
        raise LpvdfkError(
            f"{what} has shape {np.shape(values)}. Give {width} value(s) for each sample."
        )
    return table if table.shape[1] == width else table.T


def schedule_rows(K: Controller, p: Any, what: str) -> Array:
    """Rows of the scheduling variables, or of only the measured ones if those will do."""
    law, given = K._law, real_array(p, what)
    count, width = len(law.layout.external), law.p_range.shape[1]
    is_vector = given.size == max(given.shape, default=1)
    if law.is_static and given.size == width:  # its variables are those that the user named
        return given.reshape(1, -1)
    if law.completed(np.zeros(count)).size == width and (
        given.shape[-1:] != (width,) or (count == 1 and is_vector)
    ):
        width = count
    return in_rows(p, what, width)


def as_flag(value: Any, name: str) -> bool:
    """``true``, ``1`` or ``'on'``, and their opposites."""
    meanings = {"on": True, "off": False, 1: True, 0: False}
    key = value.lower() if isinstance(value, str) else value
    if not np.isscalar(key) or key not in meanings:
        raise LpvdfkError(f"{matlab_name(name)} must be true or false; got {value!r}.")
    return meanings[key]


def as_limits(limits: Any, n_inputs: int | None = None) -> Any:
    """A table of limits as ``(low, high)``, whether its rows or its columns are the inputs."""
    if not isinstance(limits, np.ndarray) or limits.ndim != 2:
        return limits
    n_inputs = n_inputs or limits.size // 2
    ways = [t for t in (limits, limits.T) if t.shape in ((2, 1), (2, n_inputs))]
    valid = [table for table in ways if (table[0] < table[1]).all()]
    if len(valid) == 2 and not np.array_equal(valid[0], valid[1]):
        raise LpvdfkError(
            f"Limits {limits.tolist()} can be read by rows or by columns. Give them as "
            "{low, high}, where each holds one number for each input."
        )
    return tuple(valid[0]) if valid else limits


def as_signals(given: Any, option: str) -> list[Any]:
    """Names as they are, and MATLAB's numbers from 1 as Python's indices from 0."""
    keys = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    for key in keys:
        if isinstance(key, Real) and key < 1:
            raise LpvdfkError(f"{matlab_name(option)} counts the signals from 1; got {key:g}.")
    return [key - 1 if isinstance(key, Real) else key for key in keys]


def by_signal(given: Any, option: str) -> dict[Any, Any]:
    """A struct, or a cell of signals and their values in turn."""
    if isinstance(given, Mapping):
        given = [part for pair in given.items() for part in pair]
    is_paired = isinstance(given, list | tuple) and not len(given) % 2
    if not is_paired or not all(isinstance(key, str | Real) for key in given[::2]):
        raise LpvdfkError(
            f"{matlab_name(option)} must be a struct, or a cell of names and values in turn, as in "
            "{'jacket', [-Inf 82]} or {'small', 50}."
        )
    return dict(zip(as_signals(given[::2], option), given[1::2], strict=True))
