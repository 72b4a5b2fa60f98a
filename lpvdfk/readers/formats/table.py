"""From the columns of a table to signals: what text files, sheets and DataFrames share."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers import clocks, limits
from lpvdfk.readers.contents import Contents, Entry, Path
from lpvdfk.readers.formats import cells, footer, long_table
from lpvdfk.readers.formats.cells import Row, is_comment
from lpvdfk.readers.formats.columns import Column, Decimal, convert
from lpvdfk.readers.formats.header import require_same_columns
from lpvdfk.readers.formats.layout import TableLayout, find_layout, head_of, is_across

_PROVING_ROWS = 200
_MAY_BE_TIME = re.compile(r"\d\D+\d")


@dataclass
class Body:
    """The cells from ``Layout.start`` on, by column. ``rows`` are their numbers in the file."""

    columns: list[Array]
    rows: Array

    def keep(self, which: Array | slice) -> None:
        self.columns, self.rows = [column[which] for column in self.columns], self.rows[which]

    def drop(self, at: set[int]) -> None:
        """Remove the rows ``at``. The last ones, as usual for blank lines, need no copy."""
        kept = np.ones(len(self.rows), dtype=bool)
        kept[list(at)] = False
        count = len(kept) - len(at)
        self.keep(slice(count) if kept[:count].all() else kept)


def add_rows(contents: Contents, rows: Sequence[Row], decimal: str | None, at: Path = ()) -> None:
    """Add the signals in a grid of cells to ``contents``, under the path ``at``."""
    if is_across(rows[: limits.HEAD_ROWS], len(rows)):
        signals = [row for row in rows if len(row) > 2 and not is_comment(row)]
        if len(signals) >= limits.FEW_ROWS and cells.kind(signals[-1][0]) is not cells.Kind.TEXT:
            contents.notes.append(
                "The table is wider than it is long, so each row was taken for a signal. If each "
                "column is one, give the columns names."
            )
        rows = list(itertools.zip_longest(*(row for row in signals if any(row[1:]) or 0 in row)))
    limits.require_within(max(map(len, rows), default=0), limits.MOST_SIGNALS, "columns")
    layout = find_layout(head := head_of(rows))
    for number, row in enumerate(rows[layout.start :], layout.start + 1):
        if is_comment(row):
            require_same_columns(layout.header, row, number)
    kept = [i for i in range(layout.start, len(rows)) if not is_blank(rows[i])]
    columns = itertools.zip_longest(*(rows[i] for i in kept))
    body = Body([np.array(column, dtype=object) for column in columns], np.array(kept) + 1)
    marks = decimal_marks(head, layout)
    add_body(contents, body, layout, Decimal(decimal, marks), at)


def is_blank(row: Row) -> bool:
    """Whether ``row`` is no sample at all, rather than one whose values are missing."""
    return is_comment(row) or all(cell is None or not str(cell).strip() for cell in row)


def decimal_marks(head: Sequence[Row], layout: TableLayout) -> frozenset[str]:
    """The decimal marks that the first rows of samples prove."""
    rows = (row for row in head[layout.start :][:_PROVING_ROWS] if not is_comment(row))
    samples = (row[j] for row in rows for j in layout.filled if j < len(row))
    return frozenset(cells.decimal_marks(samples)[0])


def add_body(
    contents: Contents, body: Body, layout: TableLayout, decimal: Decimal, at: Path = ()
) -> None:
    """Add the numeric columns of ``body`` to ``contents``, each with its time."""
    header = layout.header
    contents.notes += [*header.notes, *_drop_footer(body, layout, decimal)]
    if len(body.rows) < 2:
        raise LpvdfkError("It has fewer than two rows of numbers. Give a record of an experiment.")
    labels = [header.names.get(j, f"column {j + 1}") for j in range(len(body.columns))]
    if long_table.add(contents, labels, body.columns, decimal, at, header.units):
        return
    entries, steps, doubted = [], dict(layout.steps), []
    for j, (name, raw) in enumerate(zip(labels, body.columns, strict=True)):
        column = convert(raw, name, decimal, header.units.get(j)) or Column(np.empty(0))
        _require_no_other_header(body, layout, column)
        # Dates and durations have their own unit, whatever the header says.
        is_timed = column.dating or column.unit == "s"
        unit = column.unit if is_timed else header.units.get(j, column.unit)
        if step := clocks.constant_step(name, column.known, unit):
            steps[name] = step
        # Without a name, a few numbers beside the samples are settings.
        fewest = 1 if j in header.names or j in layout.filled else limits.SETTING_ROWS
        if len(column.known) > fewest:
            aliases = tuple((*at, alias) for alias in header.aliases.get(j, ()))
            notes = (*column.notes, *_unread_note(column, name, body))
            entry = Entry((*at, name), column.values, unit, None, aliases, j + 1, notes=notes)
            entry.dating = column.dating
            entries.append(contents.add(entry))
        elif j in header.names:
            single = "".join(f"is the single number {value:g}" for value in column.known)
            texts = (cell for cell in raw[len(raw) // 2 :][:1] if isinstance(cell, str) and cell)
            kinds = {cell for cell in raw.tolist() if isinstance(cell, str)}
            if len(kinds) > len(raw) / 2 and _MAY_BE_TIME.search(str(raw[0])):
                doubted.append(name)
            if "qualit" in name.lower() and len(kinds) > 1:
                contents.notes.append(f"{name!r} marks a quality, which was not applied.")
            example = "".join(f", but cells such as {cell[:40]!r}" for cell in texts)
            contents.leave_out((*at, name), single or f"holds no numbers{example}")
    clocks.attach_clocks(entries)
    if entries and layout.filled[0] not in header.names:
        clocks.attach_first_column(entries)
    clocks.mark_sections(entries, body.rows)
    clocks.attach_stored_step(contents, entries, steps)
    doubted += [e.name for e in entries[:1] if (np.diff(e.values[:_PROVING_ROWS]) == -1).all()]
    if doubted and not any(entry.is_time for entry in entries):
        contents.notes.append(
            f"{doubted[0]!r} may show the order of the rows, but is no time that can be read. The "
            "first row was taken for the oldest. If it is the newest, reverse the rows."
        )


def _require_no_other_header(body: Body, layout: TableLayout, column: Column) -> None:
    """A header among the samples shows as cells of ``column`` that cannot be read."""
    for i in {cell: i for i, cell in reversed(column.unread.items())}.values():
        row = [cell if (cell := other[i]) == cell else None for other in body.columns]
        require_same_columns(layout.header, row, body.rows[i])


def _unread_note(column: Column, name: str, body: Body) -> list[str]:
    if not column.unread:
        return []
    row, cell = next(iter(column.unread.items()))
    if {text.strip() for text in column.unread.values()} == {name}:
        return [f"The header is repeated among the samples, first in row {body.rows[row]}."]
    return [
        f"{name!r} has {len(column.unread)} cell(s) that cannot be read and count as missing. The "
        f"first is {cell[:40]!r} in row {body.rows[row]}. Correct them to keep those samples."
    ]


def _drop_footer(body: Body, layout: TableLayout, decimal: Decimal) -> list[str]:
    end = footer.start(body.columns, layout.filled, decimal)
    if end == len(body.rows):
        return []
    first = body.rows[end]
    body.keep(slice(end))
    return [f"The text or totals below the samples, from row {first} on, were left out."]
