"""Excel workbooks. Formulas are never evaluated: only the values that Excel stored are read."""

import io
from typing import Any

from lpvdfk.errors import LpvdfkError
from lpvdfk.readers import limits
from lpvdfk.readers.contents import Contents
from lpvdfk.readers.formats import table
from lpvdfk.readers.formats.cells import Row


def read(content: bytes, decimal: str | None) -> Contents:
    """The signals of every sheet; under the sheet's name if several have some."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    contents = Contents()
    try:
        for sheet in book.worksheets:
            try:
                table.add_rows(contents, _rows(sheet), decimal, (sheet.title,))
            except limits.LimitError:
                raise
            except LpvdfkError as error:  # such as a cover page
                contents.leave_out((sheet.title,), f"is not a table. {str(error).rstrip('.')}")
    finally:
        book.close()
    if len({entry.path[0] for entry in contents.entries}) == 1:
        for entry in contents.entries:
            entry.path, entry.aliases = entry.path[1:], (entry.path,)
    return contents


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # writers state them wrongly, and rows would be cut to them
    rows, widest = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(row)
        widest = max(widest, len(row), 1)
        limits.require_within(len(rows) * widest, limits.MOST_CELLS, "cells in a sheet")
    return [(*row, *[None] * (widest - len(row))) for row in rows]
