"""Reading records: `read_signals` and `read_dataset`."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lpvdfk._arrays import Array
from lpvdfk.data.dataset import Dataset, Experiments
from lpvdfk.readers.assembly import Sampling, assemble
from lpvdfk.readers.contents import Contents, clocks_of
from lpvdfk.readers.formats import TextOptions, load_all
from lpvdfk.readers.lookup import AmbiguousName, find
from lpvdfk.readers.selection import Names


class ReadingWarning(UserWarning):
    """Reading changed, left out or assumed something. `Dataset.notes` has the same sentences."""


@dataclass(frozen=True, eq=False)
class Signal:
    """One signal as its file stores it.

    Attributes
    ----------
    values : ndarray (samples,) or (samples, columns)
        A missing value is NaN. Dates are seconds since the first one.
    time : ndarray (samples,) or None
        The time of each sample in seconds, if the file shows it.
    unit : str or None
    """

    values: Array
    time: Array | None = None
    unit: str | None = None


class _Signals(Mapping[str, Signal]):
    """Lists signals by their full names, and finds them by any name that `read_dataset` takes."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._entries = {entry.name: entry for entry in contents.entries}

    def __getitem__(self, name: str | int) -> Signal:
        found = [self._entries[name]] if name in self._entries else find(self._contents, name)
        if len(found) > 1:
            names = ", ".join(entry.name for entry in found)
            raise AmbiguousName(f"{name!r} stands for several signals. Give one of these: {names}.")
        entry = found[0]
        return Signal(entry.values, entry.clock.seconds if entry.clock else None, entry.unit)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<signals: {', '.join(self)}>"


def read_signals(
    path: Any, *, decimal: str | None = None, encoding: str | None = None
) -> Mapping[str, Signal]:
    r"""The numeric signals of a file as stored, with the oldest sample first, never resampled.

    Parameters
    ----------
    path : path, pandas.DataFrame or control.TimeResponseData
        A MAT, Octave, text, JSON, LabVIEW, Excel, NumPy, HDF5, TDMS, Parquet or MDF file, known by
        its content. It may be compressed. A list of files that each hold some signals of one
        experiment is joined on their time.
    decimal : {".", ","}, optional
        The decimal mark of a text file, if the file leaves it open.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1251"``.

    Returns
    -------
    mapping of str to Signal
        Its keys are full names, and it also takes every name that `read_dataset` does.

    Examples
    --------
    >>> import pathlib, tempfile, lpvdfk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     _ = path.write_text("t (ms);Angle (rad)\n0;0,5\n10;0,75\n")
    ...     signals = lpvdfk.read_signals(path)
    >>> list(signals)
    ['t (ms)', 'Angle (rad)']
    >>> signals["angle"]
    Signal(values=array([0.5 , 0.75]), time=array([0.  , 0.01]), unit='rad')
    """
    contents = load_all(path, TextOptions(decimal, encoding))
    clocks = clocks_of(contents.entries)
    _warn([*contents.all_notes(), *(n for c in clocks for n in (*c.notes, c.unit_guess) if n)])
    return _Signals(contents)


def read_dataset(
    path: Any,
    u: Names = None,
    x: Names = None,
    y: Names = None,
    p: Names = None,
    *,
    time: str | int | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    decimate: int = 1,
    u0: float | Sequence[float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    setpoint: Names = None,
) -> Dataset | Experiments:
    """The named signals of a file, on one even time grid, ready for a design.

    Whatever reading changed, left out or assumed is issued as a warning and kept in ``notes``.

    Parameters
    ----------
    path : path, pandas.DataFrame or control.TimeResponseData
        As for `read_signals`.
    u, x, y, p : name or list of names
        The inputs; the full state or else the outputs; measured scheduling signals. A name may be
        in any letter case, with or without its unit, a path such as ``"out.speed"``, a column
        number from 1, ``"data(:,2)"``, or ``"rate(angle)"``. A file that says which signals are
        inputs and outputs needs none.
    time : name, optional
        The time signal, if it is not found by itself.
    dt : float, optional
        The sample time in seconds, if the file has none. For irregular time, the grid's step.
    time_unit : str, optional
        The unit of the time, such as ``"ms"``, if the file does not state it.
    decimate : int, optional
        Low-pass filter, then keep one sample in so many.
    u0 : float or one for each input, optional
        The input under which the plant rested before the first sample. Give it for a step test
        whose log begins with the step already made.
    decimal, encoding : str, optional
        As for `read_signals`.
    setpoint : name or list of names, optional
        If a controller was running: the set-points of the first measured signals.

    Returns
    -------
    Dataset or list of Dataset
        A list if the file holds several experiments, or gaps or missing values split it. `design`
        takes either, and both have ``dt``, ``names`` and ``notes``.

    Examples
    --------
    >>> import lpvdfk, pandas
    >>> log = pandas.DataFrame({"time_ms": [0, 20, 40], "Volts": [1, 0, 1], "th": [0, 0.1, 0.1]})
    >>> lpvdfk.read_dataset(log, u="volts", y="th")
    Dataset(3 samples, dt=0.02; u: volts; y: th)
    """
    sampling = Sampling(time, dt, time_unit, decimate, u0)
    contents = load_all(path, TextOptions(decimal, encoding))
    experiments = assemble(
        contents, {"u": u, "x": x, "y": y, "p": p, "setpoint": setpoint}, sampling
    )
    _warn(experiments.notes)
    return experiments if len(experiments) > 1 else experiments[0]


def _warn(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, ReadingWarning, stacklevel=3)
