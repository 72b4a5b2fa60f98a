"""Plain HDF5 files, as h5py, pandas and Octave write them, with netCDF's attributes."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.readers import clocks, limits
from lpvdfk.readers.contents import Clock, Contents, Path
from lpvdfk.readers.formats import hdf5_frames, stamps, tree
from lpvdfk.readers.formats.variables import Unusable, numbers, scalar
from lpvdfk.readers.labels import loose, seconds_per_tick

_USER_BLOCKS = (0, *(2**bits for bits in range(9, 31)))  # the sizes that the format allows
_STARTS = ("t0", "starttime", "startingtime", "tstart", "timeoffset")
_MARKS = ("fillvalue", "missingvalue", "nodata")
_APPLIED = {*_STARTS, *_MARKS, "scalefactor", "addoffset", "validrange", "validmin", "validmax"}
_MAY_MATTER = re.compile(r"(^|_)(scal|gain|slope|conver|multi|factor$|offset|interc|calib\w*n$)")
_DESCRIBES = re.compile(r"^_|chan|num|serial|id$|index|actual|min|max|version|count|length|date")
_LATEST = 1e11  # seconds; a start that is later is in another unit
_NUMBER = re.compile(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?")
_About = dict[str, Any]


def recognises(content: bytes) -> bool:
    return any(content.startswith(b"\x89HDF", size) for size in _USER_BLOCKS)


def read(content: bytes) -> Contents:
    """The datasets, with the time, the scale and the validity that their attributes state."""
    import h5py

    walk = _Hdf5Walk()
    with h5py.File(io.BytesIO(content), "r") as file:
        variables = walk.group(file, ())
    own = {path: a.get("units", a.get("unit", "")) for path, a in walk.attributes.items()}
    contents = tree.read(variables, {path: str(u).split(" since ")[0] for path, u in own.items()})
    # The nearest sample time applies, unless the signal has a time beside it.
    untimed = {e for e in contents.entries if not (e.clock and e.clock.stored is not None)}
    all_start = all(_start(walk.inherited(entry.path)) for entry in untimed)
    for entry in contents.entries:
        about, count = walk.attributes.get(entry.path, {}), len(entry.values)
        inherited = walk.inherited(entry.path)
        # A lone T0 may be a temperature.
        start = _start(inherited) if all_start or _clock(about, count) else None
        if entry in untimed:
            entry.clock = _clock(inherited, count, start) or entry.clock
        unused = [k for k in about if loose(k) in _STARTS and k != start]
        entry.notes += (*walk.notes.get(entry.path, ()), *_not_applied(entry.name, unused))
    return contents


class _Hdf5Walk:
    def __init__(self) -> None:
        self.attributes: dict[Path, _About] = {}
        self.notes: dict[Path, list[str]] = {}
        self._values = self._items = 0
        self._seen: set[Any] = set()

    def inherited(self, path: Path) -> _About:
        """The attributes at ``path``, and then the others of each group above it."""
        own = self.attributes.get(path, {})
        return own | self.inherited(path[:-1]) | own if path else own

    def group(self, group: Any, path: Path) -> Any:
        import h5py

        limits.require_shallow(len(path))
        self._seen.add(group.id)
        self.attributes[path] = _attributes(group)
        fields: dict[str, Any] = {}
        for name in group:
            self._items += 1
            limits.require_within(self._items, limits.MOST_ITEMS, "groups and datasets")
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                fields[name] = Unusable("is a link, which is not followed")
            elif isinstance(node := group[name], h5py.Dataset):
                fields[name] = self._dataset(node, (*path, name))
            elif isinstance(node, h5py.Group) and node.id not in self._seen:
                fields[name] = self.group(node, (*path, name))
        if path and "OCTAVE_NEW_FORMAT" in group.attrs:
            return fields.get("value")
        if path and ("pandas_type" in group.attrs or "block0_items" in fields):
            about = {name: self.attributes.get((*path, name), {}) for name in fields}
            return hdf5_frames.frame(fields, about | {"": self.attributes[path]})
        return fields

    def _dataset(self, node: Any, path: Path) -> Any:
        import h5py

        if node.external or node.is_virtual:
            return Unusable("refers to data in another file")
        if node.dtype.hasobject or not node.size:
            return Unusable("holds no numbers")
        # A chunk is unpacked whole, even if the dataset uses a corner of it.
        size = max(node.size, int(np.prod(node.chunks or 1, dtype=float)))
        self._values += size * max(1, node.dtype.itemsize // 8)
        limits.require_within(self._values, limits.MOST_VALUES, "values")
        filters = node.id.get_create_plist()
        for code, *_ in map(filters.get_filter, range(filters.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                return Unusable(f"has the unknown compression filter {code}; save it with gzip")
        about = self.attributes[path] = _attributes(node)
        if names := (values := np.asarray(node[()])).dtype.names:
            return {name: values[name] for name in names}
        if values.dtype.kind in "fiu":
            if node.fillvalue and node.id.get_space_status() != h5py.h5d.SPACE_STATUS_ALLOCATED:
                about = {"fillvalue": node.fillvalue[None]} | about  # in what was never written
            above = [key for key in self.inherited(path[:-1]) if _MAY_MATTER.search(key)]
            values, self.notes[path] = _decoded(".".join(path), values, about, above)
        return values


def _attributes(node: Any) -> _About:
    """Numbers as arrays, and text as str, under names in lower case. Other kinds are left out."""
    import h5py

    found: _About = {}
    for key, kind in ((key, node.attrs.get_id(key)) for key in node.attrs):
        is_text = h5py.check_string_dtype(kind.dtype)
        if (is_text or kind.dtype.kind in "fiu") and kind.shape is not None and all(kind.shape):
            first = (value := np.ravel(node.attrs[key]))[0]
            text = first.decode(errors="replace") if isinstance(first, bytes) else str(first)
            is_number = is_text and "unit" not in key.lower() and _NUMBER.fullmatch(text)
            found[key.lower()] = np.ravel(float(text)) if is_number else text if is_text else value
    return found


def _start(about: _About) -> str | None:
    return next((k for k in about if loose(k) in _STARTS and scalar(about[k]) < _LATEST), None)


def _not_applied(name: str, keys: list[str]) -> list[str]:
    return [f"The attribute {key!r} of {name!r} was not applied." for key in keys]


def _clock(about: _About, count: int, start: str | None = None) -> Clock | None:
    began = about.get(start or "")
    for key, value in about.items():
        units = (about.get(f"{of}_unit{s}") for of in (key, "dt", "time") for s in ("", "s"))
        unit = next((unit for unit in units if isinstance(unit, str)), None)
        if any(steps := [clocks.stored_step(key, scalar(value), one) for one in (unit, None)]):
            step = next(filter(None, steps))
            clock = Clock.even(key, step, count, scalar(began) * (seconds_per_tick(unit) or 1))
            dating = stamps.parse([began])[2] if isinstance(began, str) else None
            note = f"The sample time {step:g} s was taken from the attribute {key!r}."
            note += f" The start was taken from {start!r}." * bool(start)
            return replace(clock, notes=(note,), start=dating.start if dating else None)
    return None


def _decoded(name: str, values: Array, about: _About, above: list[str]) -> tuple[Array, list[str]]:
    """The physical values, and notes on what else may be a scale, also of a group ``above``."""
    given = {loose(key): value for key, value in about.items() if numbers(value).size}
    invalid = np.isin(values, [mark for key in _MARKS for mark in given.get(key, ())])
    if str(about.get("_unsigned")).lower() == "true":
        values = values.view(values.dtype.str.replace("i", "u"))
    ends = given.get("validrange", (-np.inf, np.inf))
    invalid |= values < given.get("validmin", ends)[0]
    invalid |= values > given.get("validmax", ends)[-1]
    unused = (k for k in about if loose(k) not in _APPLIED and not clocks.stored_step(k, 1))
    numeric = {k for k in about if loose(k) in given and not _DESCRIBES.search(k)}
    notes = _not_applied(name, [k for k in unused if k in numeric or _MAY_MATTER.search(k)] + above)
    if invalid.any():
        values = np.where(invalid, np.nan, values)
        notes.append(f"{name!r} is marked invalid in {invalid.sum()} sample(s).")
    if "scalefactor" in given or "addoffset" in given:
        factor, offset = scalar(given.get("scalefactor"), 1), scalar(given.get("addoffset"))
        values = values.astype(float) * factor + offset
    return values, notes
