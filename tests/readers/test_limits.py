"""Files that declare more than any record holds, and files that try to run code."""

import io
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from record_files import WRITERS, U, signals

from lpvdfk import LpvdfkError
from lpvdfk.readers import limits

MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"


def element(code, data):
    return struct.pack("<2I", code, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, content):
    flags, size = struct.pack("<2I", kind, 0), struct.pack("<2I", *shape)
    return element(14, element(6, flags) + element(5, size) + element(1, b"a") + content)


def huge_file(path):
    with open(path, "wb") as file:
        file.truncate(limits.MOST_BYTES + 1)


def deep_mat(path):
    inner = matrix(6, (0, 0), element(9, b""))
    for _ in range(2000):
        inner = matrix(1, (1, 1), inner)
    path.write_bytes(MAT_HEADER + inner)


def packed_mat(path):
    packed = zlib.compress(struct.pack("<2I", 14, 2**31) + bytes(1000))
    path.write_bytes(MAT_HEADER + struct.pack("<2I", 15, len(packed)) + packed)


def hdf5(change):
    def write(path):
        WRITERS["mat 7.3"](path)
        with h5py.File(path, "r+") as file:
            change(file)

    return write


def circle(file):
    cell = file.create_dataset("c", (1, 1), h5py.ref_dtype)
    cell.attrs["MATLAB_class"], cell[0, 0] = np.bytes_("cell"), cell.ref


def huge_npz(path):
    header = io.BytesIO()
    described = {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
    np.lib.format.write_array_header_1_0(header, described)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("u.npy", header.getvalue())


def content(data):
    return lambda path: path.write_bytes(data)


NESTED_OCTAVE = b"# name: c\n# type: cell\n# rows: 1\n# columns: 1\n"
BEYOND = {
    "file": huge_file,
    "mat nesting": deep_mat,
    "mat unpacked": packed_mat,
    "mat cells": content(MAT_HEADER + matrix(1, (30_000, 30_000), b"")),
    "mat values": content(MAT_HEADER + matrix(6, (30_000, 30_000), element(9, b""))),
    "mat 4": content(struct.pack("<5I", 0, 10**5, 10**5, 0, 2) + b"a\0"),
    "hdf5 values": hdf5(lambda file: file.create_dataset("a", (10**5, 10**5), float, chunks=True)),
    "hdf5 nesting": hdf5(lambda file: file.create_group("/a" * 100)),
    "hdf5 circle": hdf5(circle),
    "npz": huge_npz,
    "octave range": content(b"# name: t\n# type: range\n# base, limit, increment\n0 1e12 1\n"),
    "octave nesting": content(NESTED_OCTAVE * 2000),
    "columns": content(b",".join([b"a"] * 20_000) + (b"\n" + b"1," * 20_000) * 2),
}


@pytest.mark.parametrize("kind", BEYOND)
def test_a_limit_is_stated_before_memory_is_taken(kind, tmp_path):
    BEYOND[kind](tmp_path / "record")
    tracemalloc.start()
    try:
        with pytest.raises(LpvdfkError, match="the limit is"):
            signals(tmp_path / "record")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_mat_file_cannot_pull_in_another_file(tmp_path):
    WRITERS["mat 7.3"](tmp_path / "other")
    link = h5py.ExternalLink(str(tmp_path / "other"), "u")
    hdf5(lambda file: file.__setitem__("link", link))(tmp_path / "record")
    with pytest.raises(LpvdfkError, match="data elsewhere"):
        signals(tmp_path / "record")


class Touching:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", u=U, trap=np.array([Touching(tmp_path / "ran")]))
    stored = signals(tmp_path / "a.npz")
    with pytest.raises(LpvdfkError, match="pickled"):
        stored["trap"]
    assert list(stored) == ["u"]
    assert not (tmp_path / "ran").exists()
