"""NumPy's .npz and .npy files. Pickled objects, which could run code, are never loaded."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np

from lpvdfk.readers import limits
from lpvdfk.readers.contents import Contents
from lpvdfk.readers.formats import tree
from lpvdfk.readers.formats.variables import Unusable

ARRAY_MARK = b"\x93NUMPY"


def read(archive: zipfile.ZipFile) -> Contents:
    variables, count = {}, 0
    for name in archive.namelist():
        with archive.open(name) as member:
            count += _declared_size(member)
            limits.require_within(count, limits.MOST_VALUES, "values")
    for name in archive.namelist():
        with archive.open(name) as member:
            variables[name.removesuffix(".npy")] = _variable(member)
    return tree.read(variables)


def read_array(content: bytes) -> Contents:
    limits.require_within(_declared_size(io.BytesIO(content)), limits.MOST_VALUES, "values")
    return tree.read({"data": _variable(io.BytesIO(content))})


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    reader = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = reader(stream)
    return shape, dtype


def _declared_size(stream: IO[bytes]) -> int:
    shape, dtype = _header(stream)
    return math.prod(shape) * max(1, dtype.itemsize // 8)


def _variable(stream: IO[bytes]) -> Any:
    if _header(stream)[1].hasobject:
        return Unusable("holds pickled objects, which are not loaded")
    stream.seek(0)
    array = np.lib.format.read_array(stream, allow_pickle=False)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else array
