"""Captures of a serial monitor: lines with the computer's time in front, or with named values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers import clocks, limits
from lpvdfk.readers.contents import Clock, Contents, Entry
from lpvdfk.readers.formats import cells, stamps, table
from lpvdfk.readers.formats.columns import Decimal
from lpvdfk.readers.formats.header import Header
from lpvdfk.readers.formats.layout import TableLayout, find_layout, head_of
from lpvdfk.readers.formats.lines import cut_line_note, is_cut_number, separator_of, split_lines
from lpvdfk.readers.formats.pairs import COMMON, DATED, UNNAMED, has_pairs, pairs_of, told_apart
from lpvdfk.readers.labels import seconds_per
from lpvdfk.readers.timing import listed

# Arduino's "time ->", PlatformIO's "time >", and the "[time]" of most terminals.
_STAMPED = re.compile(
    rf"\s*(?:\[\s*({DATED}|\d+\.\d+)\s*\]:?"
    rf"|({DATED})(?:\s*(?:->|=>|>)|:(?=\s)|(?= -?[\d.]+[,;]\s*-?\d)(?! [+-]\d{{4}}\b)))\s*"
)
_LEADING_STAMP = re.compile(rf"\s*({DATED})[\s,;]+")
_SUFFIXED = re.compile(r"(.*\d(?= )|[-+\d.,]*\d(?!x))( ?)([^\W\d]\D*)")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LOOKED_AT = 60
_LATENCY = 0.15  # seconds for which a port and its driver may hold a line back
_SAME_RATE = 0.05
_STAMP_NAME = "time"


def recognises(lines: Sequence[str]) -> bool:
    """Whether the last of the first ``lines`` of a file are such a capture."""
    last = [line[:1000] for line in lines[-_LOOKED_AT:] if line.strip()]
    stamped = sum(bool(_STAMPED.match(line)) for line in last)
    return stamped > len(last) / 2 or has_pairs(last)


def read(lines: list[str], decimal: str | None) -> Contents:
    """The signals in ``lines``, of which the last is empty if the capture ends with a line."""
    contents = Contents()
    times, texts = _split_stamps(lines)
    if has_pairs([text for text in texts[-_LOOKED_AT:] if text.strip()]):
        rows = _add_pairs(contents, texts, decimal)
    else:
        rows = _add_table(contents, texts, decimal)
    if any(times) and contents.entries:
        _attach_stamps(contents, [times[row] for row in rows])
    return contents


def _split_stamps(lines: Sequence[str]) -> tuple[list[str], list[str]]:
    times, texts = [], []
    for line in (_COLOUR.sub("", line) for line in lines):
        match = _STAMPED.match(line) or _LEADING_STAMP.match(line)
        stamp = next(filter(None, match.groups())) if match else ""
        times.append(re.sub(r"(:\d\d:\d\d):(\d+)$", r"\1.\2", stamp))
        texts.append(line[match.end() :] if match else line)
    return times, texts


def _add_pairs(contents: Contents, texts: list[str], decimal: str | None) -> list[int]:
    """Add a signal for each name. A name that comes again begins the next sample."""
    lines, garbled = told_apart([pairs_of(text) for text in texts])
    counts = Counter(pair.name for pairs in lines for pair in pairs if pair.is_value)
    known = {name: None for name, count in counts.items() if count >= COMMON * max(counts.values())}
    limits.require_within(len(known) * len(lines), limits.MOST_CELLS, "cells")
    samples: list[dict[str, str]] = []
    rows: list[int] = []
    for row, line in enumerate(lines):
        if not (values := {pair.name: pair.value for pair in line if pair.name in known}):
            garbled.discard(row)
            continue
        if not samples or len(values) > len(known) / 2 or values.keys() & samples[-1]:
            samples.append({})
            rows.append(row)
        if len(values) < sum(pair.name in known for pair in line):
            garbled.add(row)
        samples[-1] |= dict.fromkeys(values, "nan") if row in garbled else values
    if garbled:
        numbers = listed([str(row + 1) for row in sorted(garbled)], len(garbled))
        contents.notes.append(f"A line that ran into the next was left out: line {numbers}.")
    if texts[-1].strip() and _is_cut(samples, bool(lines[-1])):
        contents.notes.append(cut_line_note(texts[-1]))
        if lines[-1]:
            del samples[-1], rows[-1]
    names = sorted(known, key=lambda name: name != UNNAMED)
    header = Header({j: name for j, name in enumerate(names) if name != UNNAMED})
    columns = [_plain([sample.get(name, "") for sample in samples]) for name in names]
    for name, column in zip(names, columns, strict=True):
        if all(re.fullmatch(r"\d{1,3} \d{3}", cell) for cell in column if cell):
            contents.notes.append(f"In {name!r}, all of {max(column)!r} was read as one number.")
    body = table.Body(columns, np.array(rows) + 1)
    table.add_body(
        contents, body, TableLayout(0, list(range(len(names))), header), Decimal(decimal)
    )
    return (body.rows - 1).tolist()


def _plain(values: list[str]) -> Array:
    """Without the words after them, and without an unknown unit, but for its prefix."""
    if all(value.endswith("-") for value in values if value):  # a separator, and no sign
        values = [value[:-1] for value in values]
    parts = [m.groups() if (m := _SUFFIXED.fullmatch(v)) else (v, "", "") for v in values]
    ends = Counter(end for number, _, end in parts if number)
    glued = {end for _, space, end in parts if end and not space}
    if len(glued) > 2 and glued <= {*"ABCDEFabcdef"}:
        return np.full(len(values), f"hexadecimal {max(values)} without 0x", dtype=object)
    unknown = {*ends} - {end for end in glued if cells.number(f"1{end}", ".")}
    prefixed = {end: end[0] for end in unknown if end[:1] in {*"mkKMG"} and end[1:] in ends}
    units = [end[1:] for end in prefixed] + [e for e in unknown if 2 * ends[e] > ends.total()]
    left = dict.fromkeys(units, "") | prefixed
    return np.array([n + left.get(end, end * (not space)) for n, space, end in parts], dtype=object)


def _is_cut(samples: Sequence[dict[str, str]], is_paired: bool) -> bool:
    if not is_paired or len(samples) < 2 or len(samples[-1]) < len(samples[-2]):
        return True
    return is_cut_number([list(sample.values()) for sample in samples[-_LOOKED_AT // 3 :]])


def _add_table(contents: Contents, texts: list[str], decimal: str | None) -> list[int]:
    """Add the columns of the lines' own table, without the messages between its rows."""
    separator = separator_of([text for text in texts if text.strip()] or [""])
    rows = split_lines(texts, separator)
    layout = find_layout(head := head_of(rows))
    width = layout.filled[-1] + 1
    if texts[-1].strip() and (len(rows[-1]) < width or is_cut_number(rows[-_LOOKED_AT // 3 :])):
        contents.notes.append(cut_line_note(texts[-1]))
        rows.pop()
    kept = [i for i in range(layout.start, len(rows)) if any(map(_is_number, rows[i]))]
    usual = Counter(len(rows[i]) for i in kept).most_common(1)[0][0]
    if odd := [i for i in kept if len(rows[i]) != usual]:
        contents.notes.append(
            f"{len(odd)} line(s) have too few or too many cells and count as missing samples. The "
            f"first is line {odd[0] + 1}."
        )
    grid = np.array([rows[i] if len(rows[i]) == usual else [None] * usual for i in kept], object)
    body = table.Body(list(grid.T), np.array(kept) + 1)
    table.add_body(contents, body, layout, Decimal(decimal, table.decimal_marks(head, layout)))
    return (body.rows - 1).tolist()


def _is_number(cell: str) -> bool:
    return cells.kind(cell) in (cells.Kind.NUMBER, cells.Kind.MISSING)


def _attach_stamps(contents: Contents, texts: Sequence[str]) -> None:
    """Time the samples by the device's own clock if it sends one, and else by the computer's."""
    entries = list(contents.entries)
    if any(len(entry.values) != len(texts) for entry in entries):
        raise LpvdfkError(
            "It has a line for each value, but no names before them, so the signals cannot be "
            "told apart. Have the device print each value as name:value."
        )
    if ":" in max(texts, key=len):
        arrived, _, dating = stamps.parse(texts)
    else:
        arrived, dating = np.array([float(text or "nan") for text in texts]), None
    own = next(filter(None, (_device_clock(entry, arrived) for entry in entries)), None)
    stated = next((e.clock for e in entries if e.clock and e.clock.unit and e.is_time), None)
    if (clock := stated or own) is None:
        clock = replace(_evened(arrived), start=dating.start if dating else None)
        name = _STAMP_NAME + " of arrival" * any(entry.name == _STAMP_NAME for entry in entries)
        contents.entries.insert(0, Entry((name,), arrived, "s", clock))
    for entry in entries:
        entry.clock = clock


def _device_clock(entry: Entry, arrived: Array) -> Clock | None:
    """The clock of a signal that keeps pace with the computer's, in the unit that this shows."""
    if not (entry.is_time or clocks.rises_evenly(entry.values)):
        return None
    clock = clocks.clock_of(entry.name, entry.values, "s")
    steps = np.diff([clock.ticks, arrived])
    counted, passed = steps[:, (steps[0] >= 0) & np.isfinite(steps[1])].sum(axis=1)
    for unit in ("s", "ms", "us"):
        if abs(counted * (seconds_per(unit) or 0) - passed) < _SAME_RATE * passed:
            # If it falls back while the computer's runs on, the device was reset.
            return replace(clock, unit=unit, section=np.arange(len(arrived)))
    return None


def _evened(arrived: Array) -> Clock:
    """Lines reach the computer late and in bursts, though the device samples evenly."""
    rows = np.flatnonzero(np.isfinite(arrived))
    steps = np.diff(arrived[rows])
    mean = np.mean(steps[steps <= np.quantile(steps, 0.99)]) if len(steps) else 0.0
    if len(rows) < 3 or np.ptp(steps) < 0.01 * mean:
        return Clock(_STAMP_NAME, arrived)
    ticks = arrived.copy()
    pauses = np.flatnonzero(np.abs(steps - mean) > _LATENCY + mean / 2) + 1
    for part in np.split(rows, pauses):
        if len(part) > 2:
            line = np.polyval(np.polyfit(part, arrived[part], 1), part)
            if np.ptp(arrived[part] - line) > _LATENCY + mean / 2:  # the device is uneven itself
                return Clock(_STAMP_NAME, arrived)
            ticks[part] = line
    note = (
        "The time stamps say when each line reached the computer, so the samples were taken as "
        "evenly spaced. For exact times, print the device's own clock too."
    )
    return Clock(_STAMP_NAME, ticks, stored=arrived, notes=(note,))
