"""The options that say which signals of which files to use."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lpvdfk.cli.console import warn

if TYPE_CHECKING:
    from lpvdfk.data.dataset import Dataset

_SIGNALS, _READING = "Signals", "Reading the files"


def option(help: str, *names: str, value: str | None = None, group: str | None = None) -> Any:
    """A flag that the help lists under ``group``, with a name for its ``value``."""
    return typer.Option(*names, help=help, metavar=value, show_default=False, rich_help_panel=group)


def _names(flag: str, help: str) -> Any:
    return option(help, flag, value="NAMES", group=_SIGNALS)


def _reading(flag: str, value: str, help: str) -> Any:
    return option(help, flag, value=value, group=_READING)


Files = Annotated[
    list[Path], typer.Argument(help="Experiments, or the signals of one.", metavar="FILE...")
]
_Texts = list[str] | None
Inputs = Annotated[_Texts, _names("--u", "The inputs: names or column numbers, with commas.")]
States = Annotated[_Texts, _names("--x", "The full state. rate(NAME) derives a rate.")]
Outputs = Annotated[_Texts, _names("--y", "The outputs, if the state is not known.")]
Externals = Annotated[_Texts, _names("--p", "What else is measured and changes the plant.")]
Setpoints = Annotated[_Texts, _names("--setpoint", "The set-points, if a controller was running.")]
Time = Annotated[str | None, _reading("--time", "NAME", "The time signal, if it is not found.")]
SampleTime = Annotated[float | None, _reading("--dt", "SECONDS", "The sample time.")]
TimeUnit = Annotated[
    str | None, _reading("--time-unit", "UNIT", "That of the time, such as ms, if none is stated.")
]
Decimate = Annotated[
    int, _reading("--decimate", "N", "Low-pass filter, then keep one sample in N.")
]
InputBefore = Annotated[
    list[float] | None,
    _reading("--u0", "VALUE", "The input before the log began: once, or once for each input."),
]
DecimalMark = Annotated[
    str | None, _reading("--decimal", "MARK", "'.' or ',', if a text file is ambiguous.")
]
Encoding = Annotated[
    str | None, _reading("--encoding", "NAME", "The code page of a text file, such as cp1251.")
]


def read_all(
    files: list[Path],
    signals: Mapping[str, Sequence[str] | None],
    unless_timed: float | None = None,
    **options: Any,
) -> "list[Dataset]":
    """The experiments in ``files``, with what reading did to them told on standard error.

    ``signals`` has the values of --u, --x, --y, --p and --setpoint; ``options`` are
    `read_dataset`'s. A file that has no sample time gets ``unless_timed``.
    """
    from lpvdfk.readers.lookup import AmbiguousName, UnknownName

    # A tuple holds whole names, which may have commas of their own.
    options |= {g: v if isinstance(v, tuple) else ",".join(v) for g, v in signals.items() if v}
    try:
        records = [(file.name, _read(file, options, unless_timed)) for file in files]
    except UnknownName as lacking:  # each file may hold some signals of one experiment
        if len(files) == 1:
            raise
        try:
            records = [("", _read(files, options, unless_timed))]
        except AmbiguousName:  # the files share signals, so they are experiments after all
            raise lacking from None
    experiments = []
    for name, data in records:
        for note in data.notes:
            warn(f"Note ({name!r}): {note}" if len(records) > 1 else f"Note: {note}")
        experiments += data if isinstance(data, list) else [data]
    return experiments


def _read(source: Any, options: dict[str, Any], unless_timed: float | None) -> Any:
    import warnings

    from lpvdfk.readers.reading import ReadingWarning, read_dataset
    from lpvdfk.readers.selection import UnknownSampleTime

    with warnings.catch_warnings(action="ignore", category=ReadingWarning):
        try:
            return read_dataset(source, **options)
        except UnknownSampleTime:
            if unless_timed is None:
                raise
    return _read(source, options | {"dt": unless_timed}, None)
