"""What a file holds, what is wrong with it, and which signals a design might start from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk.data.record import FEWEST_SAMPLES
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers.assembly import Sampling, assemble
from lpvdfk.readers.contents import Clock, Contents, Entry
from lpvdfk.readers.labels import split_unit, words_of
from lpvdfk.readers.lookup import shortest_name, single_columns
from lpvdfk.readers.timing import analyse, clock_warnings

_HINTS = {
    "u": re.compile(r"u|u(est|val|in)|in|input|cmd|command|control|pwm|duty|volt\w*|torque|force"),
    "y": re.compile(
        r"y|y(est|val|out)|x|out|output|th|theta|ang\w*|pos\w*|speed|omega|vel\w*|level"
    ),
    "r": re.compile(r"r|ref\w*|setpoint|sp|target|desired"),
}


@dataclass(frozen=True, eq=False)
class Row:
    """One column of a file, under a ``name`` that finds it. ``step`` is its sample time."""

    name: str
    entry: Entry
    step: float | None

    @property
    def span(self) -> tuple[float, float]:
        known = self.entry.values[np.isfinite(self.entry.values)]
        return (known.min(), known.max()) if len(known) else (np.nan, np.nan)


@dataclass(frozen=True)
class Overview:
    """``options`` are those of `read_dataset` that read the file, or None if none were found."""

    rows: list[Row]
    problems: list[str]
    options: dict[str, str] | None


def overview_of(contents: Contents, sampling: Sampling) -> Overview:
    """Look over ``contents``, as ``lpvdfk inspect`` does."""
    problems = contents.all_notes()
    contents = _with_time_unit(contents, sampling.time_unit)
    steps = {}
    for clock in dict.fromkeys(entry.clock for entry in contents.entries if entry.clock):
        try:
            timing = analyse(clock)
        except LpvdfkError as error:
            problems.append(str(error))
        else:
            steps[clock] = timing.step
            problems += [*clock_warnings(clock, timing.step), *timing.notes]
    rows = list(_rows(contents, steps))
    problems += [problem for row in rows for problem in _problems(row)]
    if not steps:
        problems.append("The file does not show the sample time.")
    options = _options(contents, rows)
    if options is not None:
        try:
            problems += _trial(contents, options)
        except LpvdfkError as error:
            problems.append(str(error))
            options = None
    return Overview(rows, list(dict.fromkeys(problems)), options)


def _with_time_unit(contents: Contents, unit: str | None) -> Contents:
    if unit is None:
        return contents
    restated = {e.clock: replace(e.clock, unit=unit) for e in contents.entries if e.clock}
    entries = [replace(e, clock=e.clock and restated[e.clock]) for e in contents.entries]
    return replace(contents, entries=entries)


def _trial(contents: Contents, options: dict[str, str]) -> list[str]:
    """Read the file as the suggested command would, and return what that reports."""
    wanted = {group: options.get(group) for group in "uxyp"}
    experiments = assemble(contents, wanted, Sampling(dt=1.0 if "dt" in options else None))
    count = sum(map(len, experiments))
    short = f"{count} samples are too few for a design, which needs over {FEWEST_SAMPLES}."
    return [*experiments.notes, *([short] if count <= FEWEST_SAMPLES else [])]


def _rows(contents: Contents, steps: dict[Clock, float]) -> Iterator[Row]:
    for entry in contents.entries:
        clock = entry.clock
        for k, column in enumerate(single_columns(entry), 1):
            name = entry.name if column is entry else f"{entry.name}(:,{k})"
            yield Row(name, column, steps.get(clock) if clock else None)


def _problems(row: Row) -> Iterator[str]:
    values, (low, high) = row.entry.values, row.span
    if missing := np.sum(~np.isfinite(values)):
        yield f"{row.name!r} has {missing} missing or infinite value(s)."
    if low == high:
        yield f"{row.name!r} is constant ({low:g})."


def _options(contents: Contents, rows: list[Row]) -> dict[str, str] | None:
    """The input and the output: as the file says, or else a guess from their names and order."""
    declared = [row for row in rows if row.entry.role]
    homes = {(row.entry.experiment or (*row.entry.path[:-1], ""))[:-1] for row in declared}
    if len(homes) == 1 and {"u", "y"} <= {row.entry.role for row in declared}:
        return {} if declared[0].step else {"dt": "1"}
    moving = [row for row in rows if not row.entry.is_time and _is_signal(row)]
    longest = max((len(row.entry.values) for row in moving), default=0)
    usable = [row for row in moving if row.step or len(row.entry.values) == longest]
    inputs = sorted(usable, key=lambda row: (-_likeness(row, "u"), -_roughness(contents, row)))
    for u in inputs:
        alike = [row for row in usable if _go_together(u, row)]
        if y := max(alike, key=lambda row: _likeness(row, "y"), default=None):
            names = {"u": _short(contents, u), "y": _short(contents, y)}
            return names if u.step and y.step else names | {"dt": "1"}
    return None


def _is_signal(row: Row) -> bool:
    """Neither constant nor a counter."""
    steps = np.diff(row.entry.values)
    return bool(row.span[0] < row.span[1] and not (steps == steps[0]).all())


def _go_together(u: Row, y: Row) -> bool:
    if np.array_equal(u.entry.values, y.entry.values):
        return False
    return bool(u.step and y.step) or len(u.entry.values) == len(y.entry.values)


def _likeness(row: Row, group: str) -> int:
    """How much ``row`` looks like an input ("u") or an output ("y")."""
    name = split_unit(row.entry.path[-1])[0]
    words = [word.lower() for word in words_of(re.sub(r"\d", " ", name))]
    kinds = [kind for kind, hint in _HINTS.items() if any(map(hint.fullmatch, words))]
    return 2 * (row.entry.role == group) + (group in kinds) - any(kind != group for kind in kinds)


def _roughness(contents: Contents, row: Row) -> float:
    """Plants smooth their inputs. Columns have an order, which is the better hint, and get 0."""
    if row.entry.column or row.entry not in contents.entries:
        return 0.0
    values = row.entry.values[np.isfinite(row.entry.values)]
    values = values / np.abs(values).max()
    return float(np.diff(values).std() / values.std())


def _short(contents: Contents, row: Row) -> str:
    if row.entry not in contents.entries:
        return row.name
    return shortest_name(contents, row.entry)
