"""The Python call that repeats a design."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.composite import Composite
from lpvdfk.extension.registry import as_basis, as_solver, describe, rivals
from lpvdfk.extension.storage import through_json
from lpvdfk.results.design import JudgedDesign
from lpvdfk.results.tuning import Tuning

_PLUGINS: dict[str, Callable[[Any], Any]] = {"basis": as_basis, "solver": as_solver}


def python_call(result: JudgedDesign) -> str:
    """Code that needs only ``data``, and a variable for each option that text cannot hold.

    Defaults are written out too, because a later version may have others.
    """
    lines = [
        f"    {name}={_argument(name, value)}"
        for name, value in result._options.items()
        if value is not None
    ]
    call = [f"result = lpvdfk.{result.method}(", "    data,", *lines, ")"]
    return "\n".join(["import lpvdfk", "", *call])


def _argument(name: str, value: Any) -> str:
    if name == "reference":
        return f"reference,  # your own array, of shape {np.shape(value)}"
    if name == "constrain":
        return "constrain,  # your own function"
    if name in _PLUGINS and not (isinstance(value, str) or rivals(value)):
        text = describe(value)
        if not _reads_back(text, value, _PLUGINS[name]):
            return f"{name},  # your own object: {text!r}"
        value = text
    return _literal(value) + ","


def _reads_back(text: str, given: Any, read: Callable[[Any], Any]) -> bool:
    try:
        return _state(read(text)) == _state(read(given))
    except LpvdfkError:
        return False


def _state(plugin: Any) -> tuple[type, Any]:
    if isinstance(plugin, Composite):
        return type(plugin), [_state(part) for part in plugin.parts]
    return type(plugin), through_json(plugin)[0] if isinstance(plugin, Basis) else None


def _literal(value: Any) -> str:
    """``value`` as code, with every digit."""
    if isinstance(value, Tuning):
        return f"lpvdfk.{value!r}"
    if isinstance(value, Mapping):
        pairs = (f"{_literal(key)}: {_literal(one)}" for key, one in value.items())
        return f"{{{', '.join(pairs)}}}"
    if not isinstance(value, list | tuple):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value if isinstance(value, str | int | None) else float(value))
