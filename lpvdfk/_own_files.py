"""Telling the files that lpvdfk wrote, which it may replace, from those of the user.

A file is known by its content, and in doubt it is the user's. The marks cover what every release
wrote, so a mark may be added here but never removed.
"""

import json
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from lpvdfk._files import is_stream
from lpvdfk._own_tables import is_own_table
from lpvdfk.errors import LpvdfkError

_END = 2**16  # the bytes that are read at each end of a file
_LARGEST_PARSED = 64 * 2**20

# What stands before the first words of exported code, in C, Python and MATLAB.
_COMMENT = rb"(/\*\r?\n \*|#|function [^\n]*\n%) "
_PNG = rb"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
# Each is how a file starts, and what its last part holds.
_MARKS = (
    (_COMMENT + rb"(Feedback|Gain-scheduled) controller, exported by lpvdfk \d", b""),
    (_COMMENT + rb"Checks that \S+ gives the inputs that[\s*#%]+lpvdfk[\s*#%]+gave\.", b""),
    (rb"/\* A test signal from lpvdfk\. Before the sample ", b""),
    (rb'\{"format": "lpvdfk trials", "version": \d+\}\n', b""),
    (rb"<!DOCTYPE html>", rb"<footer>Written by lpvdfk [^<]+</footer></body></html>\s*\Z"),
    (_PNG + rb".{21}tEXtSoftware\0lpvdfk \d", b""),
    (rb"%PDF-", rb"/Creator \(lpvdfk \d"),
    (rb"<\?xml .{,1500}<dc:creator>\s*<cc:Agent>\s*<dc:title>lpvdfk \d", b""),
    # The demo's plots that do not name lpvdfk: 960 pixels by 432, 612, 792 or 1152, at 120 dpi.
    (
        _PNG + rb"\0\0\x03\xc0\0\0(\x01\xb0|\x02\x64|\x03\x18|\x04\x80).{13}"
        rb"tEXtSoftware\0Matplotlib .{,80}pHYs\0\0\x12\x74",
        b"",
    ),
)
_CONTROLLER_KEYS = {"format", "version", "verdict", "warnings", "dt", "signals", "schedule"}
_CONTROLLER_KEYS |= {"p_range", "scaled", "basis", "features", "terms", "limits"}
_CONTROLLER_KEYS |= {"surfaces", "memory", "design", "output_limits", "input_targets"}
# SciPy's header, which MATLAB and Octave do not write, and the length of the first variable.
_MAT_START = rb"MATLAB 5\.0 MAT-file Platform: .{96}IM\x0f\0\0\0(?P<length>.{4})"


def require_own(paths: Iterable[Path], remedy: str) -> None:
    """Raise an error that ends in ``remedy`` if writing ``paths`` would cost the user a file."""
    if foreign := [str(path) for path in paths if is_foreign(path)]:
        one = len(foreign) == 1
        raise LpvdfkError(
            f"{' and '.join(foreign)} would be replaced, but lpvdfk does not recognise "
            f"{'it as a file' if one else 'them as files'} that it wrote. Nothing was written. "
            f"{remedy}"
        )


def is_foreign(path: Path) -> bool:
    """Whether ``path`` leads to content that lpvdfk did not write, or that it cannot read."""
    if not os.path.exists(path) or os.path.isdir(path) or is_stream(path):
        return False
    if not os.path.isfile(path):
        return True
    try:
        with path.open("rb") as file:
            return not _is_own(file)
    except OSError:
        return True


def _is_own(file: BinaryIO) -> bool:
    head, size = file.read(_END), file.seek(0, os.SEEK_END)
    file.seek(max(size - _END, 0))
    tail = file.read(_END)
    marked = (re.match(start, head, re.DOTALL) and re.search(end, tail) for start, end in _MARKS)
    if not head or any(marked) or _is_lone_struct(head, size):
        return True
    if size > _LARGEST_PARSED:
        return False
    file.seek(0)
    if re.match(rb'\s*\{.*"format":\s*"lpvdfk-controller"', head, re.DOTALL):
        return _is_lone_controller(file)
    return is_own_table(file)


def _is_lone_controller(file: BinaryIO) -> bool:
    """Whether the JSON in ``file`` is a controller to which the user has added nothing."""
    try:
        document = json.load(file)
    except (ValueError, RecursionError):
        return False
    return document.get("format") == "lpvdfk-controller" and document.keys() <= _CONTROLLER_KEYS


def _is_lone_struct(head: bytes, size: int) -> bool:
    """Whether a MAT file of ``size`` bytes has an exported struct, and no variable after it."""
    start = re.match(_MAT_START, head, re.DOTALL)
    if start is None or start.end() + int.from_bytes(start["length"], "little") != size:
        return False
    try:
        variable = zlib.decompressobj().decompress(head[start.end() :], _END)
    except zlib.error:
        return False
    return bool(re.match(rb".{44}K\0.{18}format\0.*lpvdfk-struct", variable, re.DOTALL))
