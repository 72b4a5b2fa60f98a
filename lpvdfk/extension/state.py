"""A basis's attributes as JSON values, and back with the same types."""

import json
import math
from typing import Any

import numpy as np

_TAG = "$type"
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_NUMERIC = "biufc"


def encode(value: Any) -> Any:
    """``value`` as strict JSON values. A TypeError names the first part that has no such form."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _NUMERIC:
        if isinstance(value, np.generic):
            return encode(value.item())
        items = encode(value.ravel().tolist())
        return {_TAG: "array", "dtype": value.dtype.name, "shape": [*value.shape], "items": items}
    if isinstance(value, float) and not math.isfinite(value):
        return {_TAG: "float", "items": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, complex):
        return {_TAG: "complex", "items": encode([value.real, value.imag])}
    if isinstance(value, range):
        return {_TAG: "range", "items": [value.start, value.stop, value.step]}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) and key != _TAG for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {_TAG: "dict", "items": [encode([*pair]) for pair in value.items()]}
    if type(value) in _COLLECTIONS.values():
        items = encode([*value])
        ordered = items if isinstance(value, tuple) else sorted(items, key=json.dumps)
        return {_TAG: type(value).__name__, "items": ordered}
    raise TypeError(f"a {type(value).__name__}")


def decode(value: Any) -> Any:
    """What `encode` was given."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _TAG not in value:
        return {key: decode(item) for key, item in value.items()}
    kind, items = value[_TAG], decode(value["items"])
    if kind == "array" and np.dtype(value["dtype"]).kind in _NUMERIC:
        return np.array(items, dtype=value["dtype"]).reshape(value["shape"])
    if kind in ("complex", "range"):
        return complex(*items) if kind == "complex" else range(*items)
    makers = {**_COLLECTIONS, "float": float, "dict": dict}
    if kind not in makers:
        raise ValueError(f"a basis cannot hold a {kind!r} of that kind")
    return makers[kind](items)
