"""Values on their way between MATLAB and Python, in MAT files."""

import dataclasses
import inspect
import re
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpvdfk.controller.controller import Controller
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.export import mat_struct
from lpvdfk.export.plan import Plan
from lpvdfk.export.text import ascii_lines
from lpvdfk.matlab.functions import Notice
from lpvdfk.matlab.handles import shape_of_handle
from lpvdfk.matlab.spelling import respelled


def decoded(value: Any) -> Any:
    """What call_python.m encoded: a cell as a list, and a 1 × 1 matrix as a number."""
    if value.dtype.names == ("utf8",):
        return value.item()[0].astype(np.uint8).tobytes().decode("utf-8", "surrogateescape")
    if value.dtype.names == ("handle", "z", "values"):
        text, z, values = value.item()
        return shape_of_handle(decoded(text), z, values)
    if value.dtype.names:
        struct = dict(zip(value.dtype.names, map(decoded, value.item()), strict=True))
        return mat_struct.from_struct(struct, "K")
    if value.dtype == object:
        return [decoded(item) for item in value.ravel()]
    if value.size == 1:
        return value.item()
    return value.ravel() if value.ndim == 2 and 1 in value.shape else value


def result_struct(result: Any) -> dict[str, Any]:
    """Every public attribute, so that a new one reaches MATLAB unasked, and the printed text."""
    struct = _attributes(result) | {"summary": ascii_lines(respelled(str(result)))}
    if "warnings" in struct:  # with its fields, also when there is none
        struct["warnings"] = mat_struct.warning_structs(map(_for_matlab, result.warnings))
    return struct


def encoded(value: Any) -> Any:
    """``value`` as something that MATLAB has: structs, cells, doubles or text."""
    if isinstance(value, Controller):
        return _controller_struct(value)
    if dataclasses.is_dataclass(value):
        return _attributes(value)
    if isinstance(value, Mapping):
        return {field_name(str(k)): encoded(item) for k, item in value.items()} or encoded(None)
    if value is None:
        return np.zeros((0, 0))
    if isinstance(value, bool | np.bool_ | str):
        return ascii_lines(value) if isinstance(value, str) else bool(value)
    if isinstance(value, list | tuple):
        if value and all(map(dataclasses.is_dataclass, value)):
            rows = [_attributes(item) for item in value]
            return mat_struct.struct_array(list(rows[0]), [tuple(row.values()) for row in rows])
        if not all(isinstance(item, int | float | tuple) for item in value):
            return mat_struct.cell(map(encoded, value))
    if hasattr(value, "input_labels"):
        return _state_space(value)
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return ascii_lines(str(value))


def field_name(name: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]", "_", name))[:63]


def _attributes(thing: Any) -> dict[str, Any]:
    computed = inspect.getmembers(type(thing), lambda m: isinstance(m, property | cached_property))
    names = [*(field.name for field in dataclasses.fields(thing)), *dict(computed)]
    return {name: encoded(getattr(thing, name)) for name in names if not name.startswith("_")}


def _for_matlab(warning: DesignWarning) -> DesignWarning:
    return dataclasses.replace(warning, remedy=respelled(warning.remedy))


def _controller_struct(controller: Controller) -> dict[str, Any]:
    plan = Plan.of(controller)
    for note in plan.inexactness():
        warnings.warn(Notice(note, "lookupTable"), stacklevel=1)
    return mat_struct.as_struct(plan, with_table=False)


def _state_space(system: Any) -> dict[str, Any]:
    """With the names of MATLAB's own ``ss``, which with_ss.m puts in ``sys``."""

    def from_one(labels: list[str]) -> Any:
        return mat_struct.cell(
            re.sub(r"\[(\d+)]", lambda m: f"({int(m[1]) + 1})", x) for x in labels
        )

    return {
        **{name: getattr(system, name) for name in "ABCD"},
        "Ts": float(system.dt),
        "InputName": from_one(system.input_labels),
        "OutputName": from_one(system.output_labels),
        "sys": encoded(None),
    }
