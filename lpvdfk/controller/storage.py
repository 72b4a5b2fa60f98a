"""The file format of a controller: versioned JSON that holds numbers and text, never code."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array, positive_number, whole_number
from lpvdfk.controller.gains import LawTerm, Surface, input_limits
from lpvdfk.controller.law import Law
from lpvdfk.controller.origin import Origin
from lpvdfk.controller.system_storage import (
    dump_bounds,
    dump_system,
    fits_version_2,
    restore_bounds,
    restore_system,
)
from lpvdfk.controller.verdict import VERDICTS, DesignWarning, verdict_of
from lpvdfk.data.expressions import parse
from lpvdfk.data.schedule import Layout, Schedule
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import axes_of
from lpvdfk.extension.basis import evaluate_checked
from lpvdfk.extension.storage import dump_basis, restore_basis

FORMAT = "lpvdfk-controller"
# 2 adds "memory". 3 adds "surfaces", scales of the basis, and more blocks. 4 adds controlled
# signals, limits on outputs, and targets and modes of spare inputs. From 2 on, every file has a
# memory, so that one which has lost it cannot pass as a static law.
VERSION = 4
LARGEST_FILE = 64 * 2**20

Stored = tuple[Law, tuple[DesignWarning, ...], Origin | None]


def _oldest_version(law: Law) -> int:
    """The first that could hold a stored ``law``."""
    if law.layout.controlled or law.objectives:
        return 4
    if law.surfaces or axes_of(law.basis) or (law.memory and not fits_version_2(law)):
        return 3
    return 1 if law.memory is None else 2


def to_json(law: Law, warnings: Sequence[DesignWarning], origin: Origin | None) -> str:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "verdict": verdict_of(warnings),
        "warnings": [asdict(warning) for warning in warnings],
        "dt": law.dt,
        "signals": {name: value for name, value in asdict(law.layout).items() if value is not None},
        "schedule": law.schedule.texts(law.layout.positional_names()),
        "p_range": law.p_range.tolist(),
        "scaled": law.scaled,
        "basis": dump_basis(law.basis, law.z(law.p_range)),
        "features": law.features.tolist(),
        "terms": law.terms,
        "limits": dump_bounds(law.limits),
    }
    if law.output_limits is not None:
        document["output_limits"] = dump_bounds(law.output_limits)
    if law.input_targets is not None:
        document["input_targets"] = dump_bounds(law.input_targets[None])[0]
    if law.surfaces:
        document["surfaces"] = law.surfaces
    document["memory"] = dump_system(law.system)
    if origin is not None:
        document["design"] = origin.dump()
    lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_json(content: str | bytes, origin: str) -> Stored:
    remedy = "Give a file that `lpvdfk design -o` or Controller.save wrote."
    if len(content) > LARGEST_FILE:
        raise LpvdfkError(
            f"{origin} is over {LARGEST_FILE >> 20} MB, which is too large to be a controller. "
            f"{remedy}"
        )
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        cause = "is cut short, or is not JSON" if content.strip() else "is empty"
        raise LpvdfkError(f"{origin} {cause}. {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise LpvdfkError(f"{origin} is not a saved lpvdfk controller. {remedy}")
    if type(version := document.get("version")) is int and version > VERSION:
        raise LpvdfkError(
            f"{origin} has format version {version}, and this lpvdfk reads up to {VERSION}. "
            "Upgrade lpvdfk."
        )
    try:
        return _controller(document)
    except LpvdfkError as error:
        raise LpvdfkError(f"Cannot load {origin}. {error}") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise damaged(origin, cause) from None


def damaged(origin: str, cause: str) -> LpvdfkError:
    return LpvdfkError(
        f"{origin} is damaged: {cause}. Restore it from a copy, or design and save the controller "
        "again."
    )


def _controller(document: dict[str, Any]) -> Stored:
    signals = document["signals"]
    inputs, measured, external = (_texts(signals[k]) for k in ("inputs", "measured", "external"))
    lags, controlled = whole_number(signals["lags"], "lags"), _controlled(signals, len(measured))
    layout = Layout(inputs, measured, external, lags, controlled)
    features = _table(document["features"], "features", 1 + 3 * layout.n_state)
    columns = {name: i for i, name in enumerate(layout.positional_names())}
    schedule = Schedule(tuple(parse(text, columns) for text in _texts(document["schedule"])))
    p_range = _table(document["p_range"], "p_range", len(schedule.expressions))
    if len(p_range) != 2 or (p_range[0] >= p_range[1]).any():
        raise ValueError("p_range is not a low and a high row")
    if not (inputs and measured and isinstance(document["scaled"], bool)):
        raise ValueError("it has no inputs, no measured signals or no scaling")

    basis = restore_basis(document["basis"])
    middle = np.zeros_like(p_range[:1]) if document["scaled"] else p_range.mean(axis=0)[None]
    counts = (len(inputs), evaluate_checked(basis, middle).shape[1], len(features))
    terms = []
    for *indices, coefficient in document["terms"]:
        i, function, feature = (whole_number(index, "A term's index", 0) for index in indices)
        if any(index >= n for index, n in zip((i, function, feature), counts, strict=True)):
            raise ValueError("a term refers to an input, function or feature that is not there")
        terms.append(
            LawTerm(i, function, feature, float(finite_array(coefficient, "A coefficient")))
        )

    limits = input_limits(restore_bounds(document["limits"]), len(inputs))
    dt = positive_number(document["dt"], "dt")
    warnings = tuple(DesignWarning(**fields) for fields in document["warnings"])
    if any(warning.severity not in VERDICTS for warning in warnings):
        raise ValueError("a warning has an unknown severity")
    law = Law(
        layout, dt, schedule, p_range, document["scaled"], basis, features, tuple(terms), limits
    )
    surfaces = tuple(_surface(fields, counts[1]) for fields in document.get("surfaces", ()))
    law = _with_memory(_with_objectives(replace(law, surfaces=surfaces), document), document)
    if document["verdict"] != verdict_of(warnings):
        raise ValueError("its verdict does not follow from its warnings")
    law.matrix(p_range)  # a basis that was stored wrongly fails here, not at the motor
    return (
        law,
        warnings,
        Origin.restore(document["design"], layout) if "design" in document else None,
    )


def _controlled(signals: dict[str, Any], count: int) -> tuple[int, ...] | None:
    if "controlled" not in signals:
        return None
    found = tuple(whole_number(one, "A controlled signal", 0) for one in signals["controlled"])
    if max(found) >= count or len({*found}) < len(found):
        raise ValueError("its controlled signals are not among the measured ones")
    return found


def _with_objectives(law: Law, document: dict[str, Any]) -> Law:
    if "output_limits" in document:
        limits = np.array(restore_bounds(document["output_limits"]), dtype=float)
        if limits.shape != (2, len(law.layout.measured)) or not (limits[0] < limits[1]).all():
            raise ValueError("its output limits are not a low and a high row")
        law = replace(law, output_limits=limits)
    if "input_targets" in document:
        targets = np.array(document["input_targets"], dtype=float)  # None becomes NaN
        if targets.shape != (len(law.layout.inputs),):
            raise ValueError("it does not have one target for each input")
        law = replace(law, input_targets=targets)
    return law


def _with_memory(law: Law, document: dict[str, Any]) -> Law:
    """``law`` with the memory of ``document``, whose version must hold both."""
    version = document["version"]
    if type(version) is not int or version < 1:  # True would pass as 1
        raise ValueError(f"its version is {json.dumps(version)[:40]}, which no lpvdfk writes")
    reads_memory = any(not law.features[term.feature].any() for term in law.terms)
    if isinstance(document.get("memory"), dict):
        law = replace(law, memory=restore_system(document["memory"], law))
    elif version > 1 or "memory" in document or reads_memory:
        raise ValueError(f"it lacks the memory that its law or its version, {version}, calls for")
    if version < (needed := _oldest_version(law)):
        raise ValueError(f"its version is {version}, but its content needs version {needed}")
    return law


def _surface(stored: Any, count: int) -> Surface:
    name, functions, coefficients = stored
    indices = tuple(whole_number(index, "A surface's function", 0) for index in functions)
    values = finite_array(coefficients, "A surface's coefficients")
    if values.shape != (len(set(indices)),) or len(values) != len(indices) or max(indices) >= count:
        raise ValueError("a surface refers to a function that is not there")
    return Surface(_texts([name])[0], indices, tuple(values.tolist()))


def _texts(values: Any) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"{str(values)[:40]} is not a list of texts")
    return tuple(values)


def _table(values: Any, what: str, width: int) -> Array:
    table = finite_array(values, what)
    if table.ndim != 2 or table.shape[1] != width:
        raise ValueError(f"{what} does not have {width} columns")
    return table
