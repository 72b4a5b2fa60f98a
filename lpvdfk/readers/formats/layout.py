"""Where the names, the units and the samples are in a table that people or instruments wrote."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lpvdfk.errors import LpvdfkError
from lpvdfk.readers.clocks import rises_evenly, stored_step
from lpvdfk.readers.formats import cells
from lpvdfk.readers.formats.cells import VALUES, Kind, Row, is_comment, texts_of
from lpvdfk.readers.formats.columns import Decimal, convert
from lpvdfk.readers.formats.header import Header, read_header
from lpvdfk.readers.labels import loose, seconds_per_tick
from lpvdfk.readers.limits import FEW_ROWS, HEAD_ROWS, MOST_ABOVE, SETTING_ROWS

_VOTING_ROWS = 100
_FEWEST_ACROSS = 8
_SETTING = re.compile(r"\W*([^\W\d][^:=]*?)\s*[:=]\s*(.+)")


@dataclass
class TableLayout:
    """The samples start in row ``start``, and most rows have numbers in the columns ``filled``.

    ``steps`` has the sample times that the settings around the table give, by the setting's name.
    """

    start: int
    filled: list[int]
    header: Header = field(default_factory=Header)
    steps: dict[str, float] = field(default_factory=dict)


def head_of(rows: Sequence[Row]) -> Sequence[Row]:
    """The first rows, far enough down to have samples among them."""
    below = (cell for row in rows[HEAD_ROWS - _VOTING_ROWS : HEAD_ROWS] for cell in row[:1])
    in_samples = all(cells.kind(cell) in VALUES for cell in below)
    return rows[: HEAD_ROWS if in_samples else MOST_ABOVE]


def is_across(rows: Sequence[Row], count: int) -> bool:
    """Whether each signal is a row, perhaps with its name in front.

    ``rows`` are the first of ``count``. Samples run along the longer side, unless a header or a
    clock in the first column says otherwise.
    """
    long = [row for row in rows if sum(cell not in (None, "") for cell in row) > 2]
    long = [row for row in long if not is_comment(row)]
    if not long or len(long) + count - len(rows) >= len(long[-1]):
        return False
    if any(cells.kind(cell) is Kind.TEXT for row in long for cell in row[1:_FEWEST_ACROSS]):
        return False
    if all(cells.kind(row[0]) is Kind.TEXT for row in long):
        return True
    if len(long) >= FEW_ROWS:
        first = convert(np.array([row[0] for row in long], dtype=object), "", Decimal("."))
        return first is None or not rises_evenly(first.values)
    return len(long[-1]) >= _FEWEST_ACROSS


def find_layout(rows: Sequence[Row]) -> TableLayout:
    """The layout of a table, from its first rows."""
    kinds = [[] if is_comment(row) else _kinds(row) for row in rows]
    patterns = [tuple(j for j, kind in enumerate(row) if kind in VALUES) for row in kinds]
    filled = _usual_pattern(kinds, patterns)
    layout = TableLayout(_start(kinds, patterns, filled), list(filled))
    if _is_numbering(rows[layout.start : layout.start + 2], filled):
        layout.start += 1
        layout.header.notes += ["The first row only numbers the columns from 0, and was skipped."]
    else:
        layout.header = read_header(rows[: layout.start], filled)
    settings = _settings(rows, layout)
    layout.steps = _stored_steps(settings)
    for unit in (text for label, text in settings if loose(label) in ("timeunit", "timeunits")):
        times = (j for j, name in layout.header.names.items() if loose(name) in ("time", "t"))
        stated = dict.fromkeys(times if seconds_per_tick(unit) else (), unit)
        layout.header.units = stated | layout.header.units
    if len(filled) == 2 and not layout.header.names:
        _label_trace(layout, dict(settings))
    return layout


def _kinds(row: Row) -> list[Kind]:
    """Beside numbers, a word such as ON is a number too."""
    kinds = [cells.kind(cell) for cell in row]
    if Kind.TEXT not in kinds or not set(kinds) & set(VALUES):
        return kinds
    return [k if cells.switch_state(row[j]) is None else Kind.NUMBER for j, k in enumerate(kinds)]


def _usual_pattern(kinds: list[list[Kind]], patterns: list[tuple[int, ...]]) -> tuple[int, ...]:
    """The columns in which rows of samples have numbers, judged by the later rows."""
    numeric = [(row, pattern) for row, pattern in zip(kinds, patterns, strict=True) if pattern]
    if not numeric:
        within = f" in its first {len(kinds):,}, which is the limit" * (len(kinds) >= HEAD_ROWS)
        raise LpvdfkError(
            f"It has no rows of numbers{within}. Give a table with a column for each signal."
        )
    votes: Counter[tuple[int, ...]] = Counter()
    for row, pattern in numeric[-_VOTING_ROWS:]:
        # Settings and totals start with a word, and can outnumber the rows of a short table.
        votes[pattern] += len(pattern) * (1 if row[0] is Kind.TEXT else 10)
    return votes.most_common(1)[0][0]


def _at(row: Sequence[Kind], columns: Sequence[int]) -> list[Kind]:
    return [row[j] if j < len(row) else Kind.EMPTY for j in columns]


def _start(
    kinds: list[list[Kind]], patterns: list[tuple[int, ...]], filled: tuple[int, ...]
) -> int:
    """The first row of samples, counting those that lack a value or have a faulty one."""
    full = [i for i, pattern in enumerate(patterns) if set(pattern) >= set(filled)]
    worded = [set(_at(row, filled)) == {Kind.TEXT} for row in kinds]
    # Numbers with a row of names just below them are settings.
    start = next((i for i in full if not any(worded[i : i + 4])), full[0])
    for i in reversed(range(start)):
        here = _at(kinds[i], filled)
        if not set(kinds[i]) - {Kind.EMPTY}:
            continue
        missing = set(here) == {Kind.MISSING} and any(worded[:i])
        setting = Kind.TEXT in kinds[i][: filled[0]] and len(kinds[i]) <= filled[-1]
        # A word and one number are a setting; with more, the word is a faulty first cell.
        setting |= here[0] is Kind.TEXT and sum(kind in VALUES for kind in here) < 2
        if setting or not (missing or set(here) & set(VALUES)):
            break
        if not any(worded[:i]) and (len(kinds[i]) <= filled[-1] or Kind.TEXT in here):
            break
        start = i
    return start


def _is_numbering(rows: Sequence[Row], filled: Sequence[int]) -> bool:
    """Whether the first of two rows is the header 0, 1, 2 that pandas gives unnamed columns."""
    first = [cell for cell in rows[0] if cell != ""]
    if len(rows) < 2 or len(first) < 2 or first != [str(j) for j in range(len(first))]:
        return False
    below = rows[1][-len(first) :]
    return len(filled) > 1 and all("." in str(cell) for cell in below)


def _settings(rows: Sequence[Row], layout: TableLayout) -> list[tuple[str, str]]:
    """Whatever could be a label and its value, above and beside the samples."""
    pairs = []
    for i, row in enumerate(rows[: layout.start + SETTING_ROWS]):
        beside = [*row[: layout.filled[0]], *row[layout.filled[-1] + 1 :]]
        texts = texts_of(row if i < layout.start else beside)
        pairs += [(label, " ".join(texts[j + 1 : j + 3])) for j, label in enumerate(texts)]
        pairs += itertools.pairwise(texts)
        lines = (*texts, " ".join(texts), ",".join(texts).rstrip(","))
        pairs += [(m[1], m[2]) for line in lines if (m := _SETTING.fullmatch(line))]
        if i + 1 < layout.start:
            pairs += zip(texts, texts_of(rows[i + 1]), strict=False)
    return [(label.rstrip(":= "), text.strip()) for label, text in pairs]


def _label_trace(layout: TableLayout, settings: dict[str, str]) -> None:
    """An oscilloscope may describe its two bare columns in its settings."""
    across, up = layout.filled
    if settings.get("Horizontal Units") == "s":
        layout.header.names = {across: "Time", up: settings.get("Source") or "Value"}
        layout.header.units = {across: "s", up: settings.get("Vertical Units", "")}


def _stored_steps(settings: Sequence[tuple[str, str]]) -> dict[str, float]:
    steps: dict[str, float] = {}
    for label, text in settings:
        parsed = cells.number(text, next(iter(cells.decimal_marks([text])[0]), "."))
        if parsed and (step := stored_step(label, *parsed)):
            steps.setdefault(label, step)
    return steps
