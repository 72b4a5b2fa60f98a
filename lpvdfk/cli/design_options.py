"""Reading the options that are more than one number or word."""

from pathlib import Path
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.pid import pid_controller
from lpvdfk.data.dataset import Dataset
from lpvdfk.errors import LpvdfkError, suggest
from lpvdfk.readers.reading import read_signals

_CHOICES = {
    "design": ("window", "pole", "alpha", "feedback", "delta", "noise", "tracked"),
    "algorithm1": ("delta", "noise_bound", "lambda_s", "lambda_2s"),
}


def _numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise LpvdfkError(
            f"{flag} has the value {text!r}, which cannot be read. Give numbers with a decimal "
            "point, separated by commas."
        ) from None


def choices(texts: list[str], method: str) -> dict[str, Any]:
    """``NAME=VALUE`` texts as lists of numbers. Semicolons part the rows of ``tracked``."""
    found: dict[str, Any] = {}
    for text in texts:
        name, _, value = text.partition("=")
        name = name.strip().lower().replace("-", "_")
        if name not in _CHOICES[method]:
            raise LpvdfkError(
                f"--set has no choice {name!r} for the method {method}. "
                f"{suggest(name, _CHOICES[method])}"
            )
        flag = f"--set {name}"
        rows = name == "tracked"
        found[name] = (
            [_numbers(row, flag) for row in value.split(";")] if rows else _numbers(value, flag)
        )
    return found


def single(numbers: dict[str, Any]) -> dict[str, Any]:
    """``numbers``, with each list of one as that one."""
    return {name: values[0] if len(values) == 1 else values for name, values in numbers.items()}


def limits(texts: list[str]) -> tuple[list[float], list[float]] | None:
    """Lows and highs from ``MAX`` or ``LOW,HIGH`` texts."""
    ranges = [_numbers(text, "--limits") for text in texts]
    if any(len(ends) > 2 for ends in ranges):
        raise LpvdfkError("--limits takes MAX or LOW,HIGH. Repeat it for each input.")
    lows = [ends[0] if len(ends) == 2 else -ends[0] for ends in ranges]
    return (lows, [ends[-1] for ends in ranges]) if ranges else None


def controlled(texts: list[str], data: Dataset) -> list[str] | None:
    """The names in ``NAME,NAME`` texts. A signal's own name may hold a comma."""
    known = data.names.get("x") or data.names["y"]
    names = [one for text in texts for one in ([text] if text in known else text.split(","))]
    return [name.strip() for name in names] or None


def _by_name(texts: list[str], flag: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise LpvdfkError(f"{flag} takes {form}; got {text!r}. Repeat it for each signal.")
        if name in found:
            raise LpvdfkError(f"{flag} names {name!r} twice. Give each signal once, as {form}.")
        found[name] = value
    return found


def output_limits(texts: list[str]) -> dict[str, tuple[float, float]] | None:
    """From ``NAME=LOW,HIGH`` texts, in which a side without a limit is empty."""
    found = {}
    for name, value in _by_name(texts, "--output-limit", "NAME=LOW,HIGH").items():
        if value.count(",") != 1:
            raise LpvdfkError(
                f"--output-limit takes NAME=LOW,HIGH; got {value!r} for {name!r}. Leave a side "
                f"empty if it has no limit, as in {name}=,82."
            )
        low, high = (side.strip() for side in value.split(","))
        ends = _numbers(f"{low or '-inf'},{high or 'inf'}", "--output-limit")
        found[name] = ends[0], ends[1]
    return found or None


def input_targets(texts: list[str]) -> dict[str, Any] | None:
    values = _by_name(texts, "--input-target", "NAME=VALUE")
    return single({name: _numbers(text, "--input-target") for name, text in values.items()}) or None


def pid(texts: list[str], dt: float, bounds: Any) -> Controller:
    """From a ``KP,KI`` or ``KP,KI,KD`` text for each loop."""
    gains = [_numbers(text, "--pid") for text in texts]
    if any(len(one) not in (2, 3) for one in gains):
        raise LpvdfkError("--pid takes KP,KI or KP,KI,KD. Repeat it for each loop.")
    kp, ki, kd = zip(*([*one, 0.0][:3] for one in gains), strict=True)
    return pid_controller(kp, ki, kd, dt, bounds)


def reference(path: Path, data: Dataset, held: list[str] | None, **reading: Any) -> Array:
    """The signals of ``path`` that are named as the ``held`` ones, or else as the measured ones."""
    wanted = held or list(data.names.get("x") or data.names["y"])
    signals = read_signals(path, **reading)
    try:
        found = [signals[name] for name in wanted]
    except KeyError:
        raise LpvdfkError(
            f"The reference {path} lacks a measured signal: it has only {', '.join(signals)}. "
            f"Give it columns named {', '.join(wanted)}."
        ) from None
    if len({len(signal.values) for signal in found}) > 1:
        raise LpvdfkError(
            f"The signals of the reference {path} differ in length. Cut them to the same length."
        )
    for time in (signal.time for signal in found if signal.time is not None):
        if abs((step := np.median(np.diff(time))) - data.dt) > 0.01 * data.dt:
            raise LpvdfkError(
                f"The reference {path} has the sample time {step:g} s, but the record has "
                f"{data.dt:g} s. Resample the reference to the record's sample time."
            )
    return np.column_stack([signal.values for signal in found])
