"""Delimited text: CSV in its many dialects, and what oscilloscopes and loggers export."""

import csv
import io
import itertools
import re
from collections.abc import Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers import limits
from lpvdfk.readers.contents import Contents
from lpvdfk.readers.formats import cells, serial, table
from lpvdfk.readers.formats.columns import Decimal
from lpvdfk.readers.formats.decoding import plain_line_ends
from lpvdfk.readers.formats.header import require_same_columns
from lpvdfk.readers.formats.layout import TableLayout, find_layout, is_across
from lpvdfk.readers.formats.lines import (
    SPACES,
    WORD,
    cut_line_note,
    is_cut_number,
    separator_of,
    split_lines,
)
from lpvdfk.readers.timing import listed

_HEAD_BYTES, _ENOUGH_ROWS, _LAST_LINES = 2_000_000, 200, 20
_SAMPLE = re.compile(r'[\s",;]*[-+.]?\d')
_FIRST_BYTES, _PIECE_BYTES = 50_000, 2**18
_QUOTED = re.compile(rb'(?<![^,;\t\n])"[^"\n]*(?:\n[^"\n]*){0,5}"(?=[,;\t\r\n])')
_MARKUP = re.compile(rb"(?i)\s*(<\?xml|<!doctype|<html)")


def read(content: bytes, decimal: str | None) -> Contents:
    """The signals in UTF-8 text."""
    if _MARKUP.match(content):
        raise LpvdfkError("It is XML or HTML, not a table of samples. Give the logged record.")
    if not content or content.isspace():
        raise LpvdfkError("It is empty. Check that the recording was saved.")
    content = _with_plain_head(content)
    lines = _head(content)
    if serial.recognises(lines):
        _require_within(content, ",", limits.MOST_CELLS)
        return serial.read(plain_line_ends(content).decode().split("\n"), decimal)
    separator = separator_of(lines)
    head = split_lines(lines, separator)
    contents = Contents()
    # Counting the lines of a long file takes time, and only a wide one can be the other way round.
    wide = len(head) < max(map(len, head))
    if wide and is_across(head, max(len(head), content.count(b"\n"))):
        _require_within(content, separator, limits.MOST_CELLS)
        table.add_rows(contents, split_lines(_lines(content), separator), decimal)
        return contents
    limits.require_within(max(map(len, head)), limits.MOST_SIGNALS, "columns")
    layout = _layout(head, lines, separator)
    if separator == "," and decimal != ".":
        _require_one_role_for_commas(head, layout)
    content, cut = _without_cut_line(content, separator, layout)
    contents.notes += cut
    _require_within(content, separator, limits.MOST_VALUES)
    proven = table.decimal_marks(head, layout)
    # pandas reads numbers in bulk. What is left as text is then looked at cell by cell.
    comma = decimal == "," or (decimal is None and proven == {","})
    body, notes = _body(content, head, layout, separator, comma)
    contents.notes += notes + _check_rows(body, content, separator, layout)
    table.add_body(contents, body, layout, Decimal(decimal, proven))
    return contents


def _require_within(content: bytes, separator: str, limit: int) -> None:
    """Count the cells, if there are enough bytes for too many. Spaces may be only padding."""
    if len(content) > limit:
        marks = (b"\n",) if separator == SPACES else (b"\n", separator.encode())
        limits.require_within(sum(map(content.count, marks)), limit, "cells")


def _lines(content: bytes) -> list[str]:
    return [line.decode(errors="replace") for line in content.splitlines()]


def _with_plain_head(content: bytes) -> bytes:
    """``content`` with one row on each of its first lines, copied only if need be."""
    if re.search(rb"\r[^\n]", content[:_FIRST_BYTES]):
        content = plain_line_ends(content)
    head = content[:_FIRST_BYTES]
    joined = _QUOTED.sub(lambda cell: re.sub(rb"\r?\n", b" ", cell[0]), head)
    return content if joined == head else joined + content[len(head) :]


def _head(content: bytes) -> list[str]:
    """The first lines, until they are plainly well into the samples."""
    lines: list[str] = []
    size = samples = 0
    for line in io.BytesIO(content):
        limits.require_within(len(line), 4 * limits.MOST_CELLS, "bytes in one line")
        lines.append(line.decode().rstrip("\r\n"))
        size += len(line)
        samples = samples + 1 if _SAMPLE.match(lines[-1]) else 0
        enough = samples >= (_LAST_LINES + 1 if len(lines) >= limits.HEAD_ROWS else _ENOUGH_ROWS)
        is_large = size > _HEAD_BYTES and len(lines) > 2 * limits.FEW_ROWS
        if enough or is_large or len(lines) == limits.MOST_ABOVE:
            break
    return lines


def _layout(head: list[list[str]], lines: Sequence[str], separator: str) -> TableLayout:
    """The layout, once the lines above the samples are split in whichever way fits them."""
    layout = find_layout(head)
    start, width = layout.start, len(head[layout.start])
    if start and len(head[start - 1]) == width - 1 and _has_row_names(head, lines, layout):
        named = find_layout([*head[: start - 1], ["row names", *head[start - 1]], *head[start:]])
        if named.header.names:
            named.header.notes.append(
                "The header is one name short, so the first column was taken for row names, as R "
                "writes them."
            )
            return named
    above = [
        _split_to_fit(line, separator, width) if separator == SPACES or len(row) == 1 else row
        for line, row in zip(lines[:start], head, strict=False)
    ]
    return layout if above == head[:start] else find_layout(above + head[start:])


def _has_row_names(head: list[list[str]], lines: Sequence[str], layout: TableLayout) -> bool:
    """Whether each row starts with a label of its own: a word, or a count that alone is quoted.

    A bare count proves nothing: it may be the first signal, and the last one have no name.
    """
    labels = []
    for line, row in zip(lines[layout.start :], head[layout.start :], strict=True):
        if not table.is_blank(row):
            counted = re.match(r'"\d+"', line) and re.search(r"\d", re.sub(r'"[^"]*"', "", line))
            labels.append(row[0] if counted or cells.kind(row[0]) is cells.Kind.TEXT else None)
    return None not in labels and len(set(labels)) == len(labels)


def _split_to_fit(line: str, separator: str, width: int) -> list[str]:
    """Names may hold spaces, or have another separator than the numbers below them."""
    mark = "#" if line.lstrip().startswith(cells.COMMENT_MARKS) else ""
    line = line.lstrip("#%/! ").rstrip()
    ways = [line.split(","), re.split(r"\s{2,}|\t", line)]
    if separator == SPACES:
        ways += [WORD.findall(line), line.split()]
    first, *rest = next((way for way in ways if len(way) == width), [line])
    return [mark + first, *rest]


def _require_one_role_for_commas(head: list[list[str]], layout: TableLayout) -> None:
    """Whole numbers under too few names are likely the two halves of decimal numbers."""
    names, samples = head[layout.start - 1], head[layout.start :]
    too_few = layout.start and not layout.header.names and 2 * len(names) >= len(layout.filled)
    if too_few and all(re.fullmatch(r"-?\d*", cell) for row in samples for cell in row):
        raise LpvdfkError(
            f"Line {layout.start} has {len(names)} name(s) above {len(layout.filled)} whole "
            "numbers, so commas may be both separators and decimal marks. If so, export it with "
            "semicolons; if not, give decimal (--decimal) as '.'."
        )


def _without_cut_line(
    content: bytes, separator: str, layout: TableLayout
) -> tuple[bytes, list[str]]:
    """A capture stops wherever it was ended, also in the middle of a line."""
    if content.endswith((b"\n", b"\r")):
        return content, []
    lines = _lines(content[-100_000:])[-_LAST_LINES:]
    *before, last = split_lines(lines, separator)
    short = len(last) <= layout.filled[-1] < min(map(len, before[-3:]), default=0)
    if not _SAMPLE.match(lines[-1]) or not (short or is_cut_number([*before, last])):
        return content, []
    return content[: content.rfind(b"\n") + 1], [cut_line_note(lines[-1])]


def _is_message(row: Sequence[str], layout: TableLayout) -> bool:
    """Whether ``row`` is too long for the table, and starts with a word where that has a number."""
    if layout.filled[0] or not any(row[layout.filled[-1] + 1 :]) or _SAMPLE.match(row[0]):
        return False
    is_word = cells.kind(row[0]) is cells.Kind.TEXT and cells.switch_state(row[0]) is None
    return is_word and row[0] not in layout.header.names.values()


def _body(
    content: bytes, head: list[list[str]], layout: TableLayout, separator: str, comma: bool
) -> tuple[table.Body, list[str]]:
    """One row for each line from the first sample on, and notes."""
    import pandas as pd

    start, notes = layout.start, []
    samples = (row for row in head[start:] if not (table.is_blank(row) or _is_message(row, layout)))
    width = max(map(len, samples), default=len(head[start]))

    def parse(content: bytes) -> "pd.DataFrame":
        stream = io.BytesIO(content)
        for _ in range(start):
            stream.readline()
        return pd.read_csv(
            stream,
            sep=r"\s+" if separator == SPACES else separator,
            names=range(width),
            index_col=False,
            decimal="," if comma and separator != "," else ".",
            skipinitialspace=b' "' in content[:_FIRST_BYTES],
            skip_blank_lines=False,
        )

    try:
        frame = parse(content)
    except pd.errors.ParserError:  # a line is longer than the first ones, or has an open quote
        content = re.sub(rb"(?m)^[ \t]*(#|%|//|!).*", b"", content)
        rows = split_lines(_lines(content)[start:], separator)
        if messages := [k for k, row in enumerate(rows, start + 1) if _is_message(row, layout)]:
            places = listed([str(number) for number in messages], len(messages))
            notes.append(f"Text that is no row of the table was left out: line {places}.")
        for number, row in enumerate(rows, start + 1):
            if _is_message(row, layout):
                row.clear()
            if any(cells.kind(cell) in cells.VALUES for cell in row[width:]):
                raise _too_long(number, len(row), width) from None
        plain = ([cell.replace('"', "") for cell in row[:width]] for row in rows)
        joined = (separator.join(f'"{c}"' if separator in c else c for c in row) for row in plain)
        frame = parse(("\n" * start + "\n".join(joined)).encode())
    columns = [np.asarray(frame[j].array) for j in range(width)]
    return table.Body(columns, np.arange(len(frame)) + start + 1), notes


def _too_long(number: int, count: int, width: int) -> LpvdfkError:
    return LpvdfkError(
        f"Line {number} has {count} cells where others have {width}, so its numbers cannot be "
        "matched to the columns. Correct or delete that line. A number that contains a comma must "
        "be in quotes."
    )


def _check_rows(body: table.Body, content: bytes, separator: str, layout: TableLayout) -> list[str]:
    """Drop blank lines and remarks, and void lines whose cells may have slipped sideways."""
    import pandas as pd

    width = next(j for j in itertools.count(layout.filled[-1] + 1) if j not in layout.header.names)
    odd = pd.isna(body.columns[layout.filled[-1]])
    first = body.columns[0]
    if first.dtype == object and any(mark.encode() in content for mark in cells.COMMENT_MARKS):
        odd |= [isinstance(cell, str) and cell.startswith(cells.COMMENT_MARKS) for cell in first]
    for spare in body.columns[width : width + 1]:  # further right, numbers are settings
        extra = pd.to_numeric(pd.Series(spare), errors="coerce").notna().to_numpy()
        if 0 < extra.mean() < 0.1:
            raise _too_long(body.rows[np.argmax(extra)], len(body.columns), width)
    if not odd.any():
        return []
    rows = _rows_at(content, np.flatnonzero(odd), body, separator)
    blank = {i for i, row in rows.items() if table.is_blank(row) or _is_message(row, layout)}
    for i, row in rows.items():
        if row and row[0] and not _SAMPLE.match(row[0]):
            require_same_columns(layout.header, row, body.rows[i])
    last_full = len(odd) - 1 - np.argmin(odd[::-1])
    within = (i for i in rows if i < last_full and i not in blank)
    short = [i for i in within if len(rows[i]) <= layout.filled[-1]]
    notes = []
    if short and (len(short) < 0.1 * len(odd) or separator == SPACES):
        notes.append(
            f"{len(short)} line(s) have too few cells and count as missing samples. The first is "
            f"line {body.rows[short[0]]}. Correct them to keep those samples."
        )
        body.columns = [_voided(column, short) for column in body.columns]
    body.drop(blank)
    return notes


def _rows_at(content: bytes, at: Array, body: table.Body, separator: str) -> dict[int, list[str]]:
    """The cells of the rows ``at`` of ``body``, as the file has them."""
    starts = _line_starts(content)[body.rows[0] - 1 :]
    if len(starts) == len(body.rows) + 1:
        spans = zip(starts[at].tolist(), starts[at + 1].tolist(), strict=True)
        lines = (content[first:end].decode().rstrip("\r\n") for first, end in spans)
        return dict(zip(at.tolist(), split_lines(lines, separator), strict=True))
    # Lines and rows differ, because quoted text holds line breaks or line ends are mixed.
    rest = io.StringIO(content[starts[0] :].decode(), newline=None)
    rows = list(csv.reader(rest, delimiter=separator, skipinitialspace=True))
    return {i: rows[i] for i in at.tolist()}


def _line_starts(content: bytes) -> Array:
    """Where each line starts, and the last one ends. Pieces that fit the cache are faster."""
    codes = np.frombuffer(content, dtype=np.uint8)[:-1]
    after_feeds = (
        np.flatnonzero(codes[at : at + _PIECE_BYTES] == ord("\n")) + (at + 1)
        for at in range(0, len(codes), _PIECE_BYTES)
    )
    return np.concatenate([[0], *after_feeds, [len(content)]])


def _voided(column: Array, rows: list[int]) -> Array:
    column = column.astype(object if column.dtype == object else float)
    column[rows] = np.nan
    return column
