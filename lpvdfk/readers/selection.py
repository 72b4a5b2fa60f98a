"""From the names that a user gave to columns, each with its clock."""

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk.errors import LpvdfkError, suggest
from lpvdfk.readers.clocks import clock_from, rises_evenly
from lpvdfk.readers.contents import Clock, Contents, Entry
from lpvdfk.readers.labels import loose, split_unit
from lpvdfk.readers.lookup import AmbiguousName, UnknownName, find, single_columns, split_names

Names = str | int | Iterable[str | int] | None

_RATE = re.compile(r"(?i)rate\s*\((.+)\)")


@dataclass(frozen=True, eq=False)
class ChosenColumn:
    """One column for a dataset's ``group``, under ``name``: ``entry`` itself, or its rate."""

    name: str
    group: str
    entry: Entry
    is_rate: bool = False


def choose(contents: Contents, wanted: Mapping[str, Names]) -> list[list[ChosenColumn]]:
    """The columns that ``wanted`` names for u, x, y and p, for each experiment in the file."""
    try:
        return [_choose(contents, wanted)]
    except AmbiguousName:
        runs = list(dict.fromkeys(e.experiment for e in contents.entries if e.experiment))
        if len({run[:-1] for run in runs}) != 1:
            raise
    subsets = ([e for e in contents.entries if e.experiment in (None, run)] for run in runs)
    return [_choose(replace(contents, entries=entries), wanted) for entries in subsets]


def named_clock(contents: Contents, time: str | int, choices: list[ChosenColumn]) -> Clock | None:
    """The clock that ``time`` names; None if it names the one that the signals carry already."""
    try:
        entry, *others = find(contents, time)
    except UnknownName:
        own = {choice.entry.clock.name for choice in choices if choice.entry.clock}
        if any(f".{loose(name)}".endswith(f".{loose(str(time))}") for name in own):
            return None
        raise
    if others or entry.values.ndim > 1:
        raise LpvdfkError(f"The time {time!r} has several columns. Name one, as in {time}(:,1).")
    return clock_from(entry)


class UnknownSampleTime(LpvdfkError):
    """Neither the file nor the user gave one."""


def no_sample_time(contents: Contents) -> LpvdfkError:
    rising = [e.name for e in contents.entries if e.values.ndim == 1 and rises_evenly(e.values)]
    hint = f" These signals rise evenly: {', '.join(rising[:10])}." if rising else ""
    stored = "".join(f" {k} {v}." for k, v in contents.left_out.items() if "sample time" in k)
    return UnknownSampleTime(
        f"The sample time of {contents.origin} is unknown.{stored} Name the time signal with time "
        f"(--time), or give the sample time in seconds with dt (--dt).{hint}"
    )


def _choose(contents: Contents, wanted: Mapping[str, Names]) -> list[ChosenColumn]:
    if wanted["x"] is not None and wanted["y"] is not None:
        raise LpvdfkError("Name either the full state x (--x) or the outputs y (--y), not both.")
    choices = [
        choice
        for group, names in wanted.items()
        for name in _listed(contents, group, names)
        for choice in _resolve(contents, group, name)
    ]
    for group, alike in (("u", "u"), ("y", "xy")):
        if not any(choice.group in alike for choice in choices):
            choices += _by_role(contents, group, choices)
    _require_distinct(choices)
    names = [choice.name for choice in choices]
    twins = [choice for choice in choices if names.count(choice.name) > 1 and not choice.is_rate]
    return [replace(one, name=one.entry.name) if one in twins else one for one in choices]


def _listed(contents: Contents, group: str, names: Names) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str):
        return split_names(contents, names)
    given = list(names) if isinstance(names, Iterable) else [names]
    if not isinstance(names, np.ndarray):  # an array of floats is samples
        given = [int(n) if isinstance(n, float) and n % 1 == 0 else n for n in given]
    if not all(isinstance(name, str | numbers.Integral) for name in given):
        raise LpvdfkError(
            f"{group} must be a name, a column number or a list of them. To give the samples "
            "themselves, use lpvdfk.Dataset."
        )
    return [str(name) for name in given]


def _resolve(contents: Contents, group: str, name: str) -> list[ChosenColumn]:
    try:
        entries = find(contents, name)
    except UnknownName:
        if not (rate := _RATE.fullmatch(name.strip())):
            raise
        return [_rate_of(choice) for choice in _resolve(contents, group, rate[1])]
    columns = [column for entry in entries for column in single_columns(entry)]
    # A signal keeps the user's spelling, which a scheduling expression will use too.
    label = columns[0].path[-1]
    if label == name.strip() and label.isdigit() and columns[0].column not in (None, int(label)):
        note = (
            f"{label!r} was taken as a name, not as a column number. If you meant the column, "
            f"write 'column {label}'."
        )
        columns = [replace(columns[0], notes=(*columns[0].notes, note))]
    if len(columns) == 1 and loose(name) in (loose(label), loose(split_unit(label)[0])):
        return [ChosenColumn(name.strip(), group, columns[0])]
    return [ChosenColumn(column.path[-1], group, column) for column in columns]


def _rate_of(choice: ChosenColumn) -> ChosenColumn:
    if choice.is_rate:
        raise LpvdfkError(
            "A rate of a rate is mostly noise. Name the signal itself as the output y (--y), and "
            "give lags=3 (--lags 3) to feed back its last three values."
        )
    return replace(choice, name=f"{split_unit(choice.name)[0]}_rate", is_rate=True)


def _by_role(contents: Contents, group: str, chosen: list[ChosenColumn]) -> list[ChosenColumn]:
    """The inputs or outputs that the file declares, in the object of those already ``chosen``."""
    entries = [entry for entry in contents.entries if entry.role == group]
    homes = {choice.entry.path[:-1] for choice in chosen}
    entries = [entry for entry in entries if entry.path[:-1] in homes] or entries
    what = "the inputs u (--u)" if group == "u" else "the state x (--x) or the outputs y (--y)"
    if not entries:
        known = suggest("", (entry.name for entry in contents.entries))
        raise LpvdfkError(f"Name {what}: {contents.origin} does not say which they are. {known}")
    if len({entry.path[:-1] for entry in entries}) > 1:
        names = ", ".join(entry.name for entry in entries)
        raise AmbiguousName(f"{contents.origin} holds several records. Name {what}: {names}.")
    return [ChosenColumn(entry.path[-1], group, entry) for entry in entries]


def _require_distinct(choices: list[ChosenColumn]) -> None:
    """A signal may also schedule, but cannot be both cause and effect, or count twice."""
    keys = [(choice.entry.name, choice.is_rate) for choice in choices if choice.group != "p"]
    if twice := [key[0] for key in keys if keys.count(key) > 1]:
        raise LpvdfkError(
            f"The signal {twice[0]!r} is named twice among the inputs and the measured signals. "
            "Name each once."
        )
