"""The options of `design` that name signals: which are controlled, limited or have targets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import null_space

from lpvdfk._arrays import Array, low_and_high, real_array
from lpvdfk.data.objectives import Objectives, no_limits
from lpvdfk.data.record import Record
from lpvdfk.errors import LpvdfkError
from lpvdfk.model.operating_points import FrozenPlants

_CONTROLLED = "controlled (--controlled)"
_OUTPUT_LIMITS = "output_limits (--output-limit)"
_INPUT_TARGETS = "input_targets (--input-target)"
_STILL = 0.02  # of what all signals move between two rests, in standard units


def with_objectives(record: Record, limits: Array, options: Mapping[str, Any]) -> Record:
    """``record`` with the controlled signals in its layout, and with any `Objectives`."""
    layout = replace(record.layout, controlled=_controlled(options["controlled"], record))
    record = replace(record, layout=layout)
    output_limits = output_limits_of(options["output_limits"], record)
    targets = _input_targets(options["input_targets"], record, limits)
    spare = len(layout.inputs) > len(layout.referenced)
    if not spare and not np.isfinite(output_limits).any():
        return record
    limits = _one_sided(limits, record, targets) if spare else limits
    return replace(record, objectives=Objectives(limits, output_limits, targets))


def _index(key: Any, names: tuple[str, ...], option: str, kind: str) -> int:
    """The place of a signal that is given by its name, or by its index from 0."""
    if isinstance(key, str):
        # A column "Batch (°C)" is also "Batch".
        for spelt in (names, [name.split(" (")[0].split(" [")[0] for name in names]):
            if spelt.count(key) == 1:
                return spelt.index(key)
    elif isinstance(key, Real) and not isinstance(key, bool) and key in range(len(names)):
        return int(float(key))
    raise LpvdfkError(
        f"{option} names {key!r}, but there is no such {kind}. Give one of "
        f"{', '.join(map(repr, names))}, or an index from 0 to {len(names) - 1}."
    )


def _distinct(keys: Sequence[Any], names: tuple[str, ...], option: str, kind: str) -> list[int]:
    found = [_index(key, names, option, kind) for key in keys]
    if twice := [i for i in found if found.count(i) > 1]:
        raise LpvdfkError(f"{option} names {names[twice[0]]!r} twice. Give each signal once.")
    return found


def _controlled(given: Any, record: Record) -> tuple[int, ...] | None:
    """None where a step takes a reference for every measured signal, in their own order."""
    if given is None:
        return None
    layout = record.layout
    keys = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not keys:
        raise LpvdfkError(f"{_CONTROLLED} is empty. Name a measured signal, or leave it out.")
    found = _distinct(keys, layout.measured, _CONTROLLED, "measured signal")
    if len(found) > len(layout.inputs):
        raise LpvdfkError(
            f"{_CONTROLLED} names {len(found)} signals, but there are only {len(layout.inputs)} "
            f"input(s): {', '.join(layout.inputs)}. Each controlled signal needs an input of its "
            f"own. Name fewer, and keep the others within {_OUTPUT_LIMITS}."
        )
    return None if found == list(range(len(layout.measured))) else tuple(found)


def _by_name(given: Any, option: str, example: str) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise LpvdfkError(
            f"{option} must map the names of signals to values, as in {example}; got {given!r}."
        )
    return given or {}


def output_limits_of(given: Any, record: Record) -> Array:
    """(2, measured signals), from ``{name: (low, high)}``."""
    given, names = _by_name(given, _OUTPUT_LIMITS, "{'jacket': (None, 82)}"), record.layout.measured
    table = no_limits(len(names))
    places = _distinct(list(given), names, _OUTPUT_LIMITS, "measured signal")
    for i, limits in zip(places, given.values(), strict=True):
        (low,), (high,) = low_and_high(limits, _OUTPUT_LIMITS, 1)
        if np.isnan([low, high]).any():
            raise LpvdfkError(
                f"The limits of {names[i]!r} in {_OUTPUT_LIMITS} must be (low, high), with None "
                f"for a side that has no limit; got {limits!r}."
            )
        if not low < high:
            raise LpvdfkError(
                f"The limits of {names[i]!r} cross: the low one, {low:g}, is not below the high "
                f"one, {high:g}. Give {_OUTPUT_LIMITS} as (low, high)."
            )
        least, most = record.measured[:, i].min(), record.measured[:, i].max()
        if low >= most or high <= least:
            raise LpvdfkError(
                f"The limits of {names[i]!r}, {low:g} to {high:g}, exclude the whole record, in "
                f"which it goes from {least:.4g} to {most:.4g}. Check their unit, or record an "
                "experiment within them."
            )
        table[:, i] = low, high
    return table


def _input_targets(given: Any, record: Record, limits: Array) -> Array:
    given, layout = _by_name(given, _INPUT_TARGETS, "{'small': 50}"), record.layout
    targets = np.full(len(layout.inputs), np.nan)
    places = _distinct(list(given), layout.inputs, _INPUT_TARGETS, "input")
    for j, target in zip(places, given.values(), strict=True):
        value, name = real_array(target, _INPUT_TARGETS), layout.inputs[j]
        if value.size != 1 or not np.isfinite(value).all():
            raise LpvdfkError(
                f"The target of {name!r} in {_INPUT_TARGETS} must be one finite number; got "
                f"{target!r}."
            )
        targets[j], (low, high) = value.item(), limits[:, j]
        if not low <= targets[j] <= high:
            raise LpvdfkError(
                f"The target of {name!r}, {targets[j]:g}, is beyond its limits of {low:g} to "
                f"{high:g}. Give a target within them, or widen limits (--limits)."
            )
    if places and len(layout.inputs) <= len(layout.referenced):
        raise LpvdfkError(
            f"{_INPUT_TARGETS} is for spare inputs, but the set-points need all of "
            f"{', '.join(layout.inputs)}. Leave it out, or name fewer signals as {_CONTROLLED}."
        )
    return targets


def _one_sided(limits: Array, record: Record, targets: Array) -> Array:
    """``limits``, with zero as one where none is given and the record never passed it.

    Spare inputs rest near zero. A law would else ask a cooler for less than nothing, and believe
    that it had heated.
    """
    low, high = limits
    least, most = (one(np.vstack([record.u, targets]), axis=0) for one in (np.nanmin, np.nanmax))
    low = np.where(np.isinf(low) & (least >= 0) & (high > 0), 0.0, low)
    return np.array([low, np.where(np.isinf(high) & (most <= 0) & (low < 0), 0.0, high)])


def require_controllable(plants: FrozenPlants) -> None:
    """Refuse a controlled signal that comes back to the same value under any constant input."""
    layout, (n, m) = plants.models.best.normalised.record.layout, (len(plants.y.T), len(plants.u.T))
    lags, push = (
        part[0, 0].reshape(n, -1, k).sum(axis=1) for part, k in ((plants.a, n), (plants.b, m))
    )
    moves = np.linalg.norm(null_space(np.hstack([lags - np.eye(n), push]))[:n], axis=1)
    for i in layout.controlled or ():
        if moves[i] < _STILL:
            others = ", ".join(np.array(layout.measured)[moves >= _STILL])
            raise LpvdfkError(
                f"{_CONTROLLED} names {layout.measured[i]!r}, which has the same value at every "
                "rest of the plant, as a speed has beside its position. So no loop can hold it at "
                f"a set-point. Control {others or 'another signal'}, and keep this one within "
                f"{_OUTPUT_LIMITS}; or design from this signal alone."
            )
