"""Octave's default text format, which is named .mat too."""

import io
import math
import re
from typing import Any

import numpy as np

from lpvdfk.errors import LpvdfkError
from lpvdfk.readers import limits
from lpvdfk.readers.contents import Contents
from lpvdfk.readers.formats import tree
from lpvdfk.readers.formats.variables import Cell, Unusable

_START = re.compile(rb"(?<![^\r\n])[#%] name: [^\r\n]+[\r\n]+[#%] type: ")
_FIRST_BYTES = 4096
_KEYWORD = re.compile(rb"\s*[#%] ([^:\n]+)(?:: *([^\n]*))?\n")
_NEXT_KEYWORD = re.compile(rb"\n[#%] ")
_NUMERIC = re.compile(r"((float|u?int\d+|bool) )?(scalar|matrix)|bool|null_matrix")


def recognises(content: bytes) -> bool:
    return bool(_START.search(content[:_FIRST_BYTES]))


def read(content: bytes) -> Contents:
    start = _START.search(content)
    if not (start and content.endswith(b"\n")):
        raise _cut_short()
    parser = _OctaveParser(content, start.start())
    variables = {}
    while parser.has_more():
        name, value = parser.variable(1)
        variables[name] = value
    return tree.read(variables)


def _cut_short() -> LpvdfkError:
    return LpvdfkError("It is cut short or damaged: a variable is incomplete. Save it again.")


class _OctaveParser:
    """Each variable is a few ``# keyword: value`` lines and then its values."""

    def __init__(self, content: bytes, start: int) -> None:
        self._content = content
        self._at = start
        self._values = 0

    def has_more(self) -> bool:
        return bool(_KEYWORD.match(self._content, self._at))

    def variable(self, depth: int) -> tuple[str, Any]:
        limits.require_shallow(depth)
        name, kind = self._keyword("name"), self._keyword("type")
        if name is None or kind is None:
            raise _cut_short()
        kind = kind.removeprefix("global ")
        if _NUMERIC.fullmatch(kind):
            return name, self._array()
        if kind.endswith("range"):
            return name, self._range()
        if kind.endswith("string"):
            return name, self._string()
        if kind == "cell":
            count = math.prod(self._shape())
            return name, Cell(self.variable(depth + 1)[1] for _ in range(count))
        if kind.endswith("struct") or kind == "class":
            return name, self._struct(kind, depth)
        self._skip(depth)
        return name, Unusable(f"is of the type {kind!r}")

    def _keyword(self, key: str) -> str | None:
        match = _KEYWORD.match(self._content, self._at)
        if not match or match[1].decode() != key:
            return None
        self._at = match.end()
        return (match[2] or b"").decode().strip()

    def _block(self) -> bytes:
        """Everything up to the next keyword."""
        match = _NEXT_KEYWORD.search(self._content, self._at - 1)
        start, self._at = self._at, match.start() + 1 if match else len(self._content)
        return self._content[start : self._at]

    def _shape(self) -> tuple[int, ...]:
        if self._keyword("ndims") is not None:
            start, self._at = self._at, self._content.index(b"\n", self._at) + 1
            return tuple(map(int, self._content[start : self._at].split()))
        rows, columns = self._keyword("rows"), self._keyword("columns")
        return (int(rows), int(columns)) if rows and columns else ()

    def _count(self, values: int) -> None:
        self._values += values
        limits.require_within(self._values, limits.MOST_VALUES, "values")

    def _array(self) -> Any:
        by_column = self._content.startswith(b"ndims", self._at + 2)
        shape = self._shape()
        self._count(count := math.prod(shape))
        block = self._block().replace(b"NA", b"NaN").replace(b"\n", b" ")
        values = np.loadtxt(io.BytesIO(block), ndmin=1) if count else np.empty(0)
        if values.size != count:
            raise _cut_short()
        return values.reshape(shape, order="F" if by_column else "C")

    def _range(self) -> Any:
        self._keyword("base, limit, increment")
        base, limit, step = map(float, self._block().split()[:3])
        count = max(0, math.floor((limit - base) / step * (1 + 1e-14)) + 1) if step else int(limit)
        self._count(count)
        return base + step * np.arange(count)

    def _string(self) -> str:
        rows = []
        for _ in range(int(self._keyword("elements") or 0)):
            if (length := self._keyword("length")) is None:
                raise _cut_short()
            start, self._at = self._at, self._at + int(length) + 1
            rows.append(self._content[start : self._at - 1].decode(errors="replace"))
        if not rows:
            self._shape()
            self._block()
        return "\n".join(rows)

    def _struct(self, kind: str, depth: int) -> Any:
        classname = self._keyword("classname")
        count = math.prod(self._shape())
        limits.require_within(count, limits.MOST_ITEMS, "cells and fields")
        fields = dict(self.variable(depth + 1) for _ in range(int(self._keyword("length") or 0)))
        if classname:
            return Unusable(f"is an object of the class {classname!r}")
        if kind == "scalar struct":
            return fields
        structs = [{name: cell[k] for name, cell in fields.items()} for k in range(count)]
        return structs[0] if count == 1 else structs

    def _skip(self, depth: int) -> None:
        """Pass over a value that is no signal, such as a function and the variables it holds."""
        self._block()
        while (match := _KEYWORD.match(self._content, self._at)) and match[1] != b"name":
            self._at = match.end()
            for _ in range(int(match[2]) if match[1] == b"length" else 0):
                self.variable(depth + 1)
            self._block()
