"""``lpvdfk inspect``."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lpvdfk.cli import records
from lpvdfk.cli.console import progress, warn
from lpvdfk.cli.outputs import Overwrite, require_writable
from lpvdfk.cli.pictures import require_picture, save_picture
from lpvdfk.progress import announce

if TYPE_CHECKING:
    from lpvdfk.readers.overview import Row

_MOST_LISTED, _MOST_PLOTTED = 200, 24


def inspect(
    file: Annotated[
        list[Path],
        typer.Argument(help="One experiment, in one file or in several.", metavar="FILE..."),
    ],
    plot: Annotated[
        Path | None, records.option("Plot the signals to a .png, .pdf or .svg file.", value="FILE")
    ] = None,
    time_unit: records.TimeUnit = None,
    decimal: records.DecimalMark = None,
    encoding: records.Encoding = None,
    overwrite: Overwrite = False,
) -> None:
    """List a file's signals and problems, and print a design command to start from."""
    from lpvdfk.readers.assembly import Sampling
    from lpvdfk.readers.formats import TextOptions, load_all
    from lpvdfk.readers.overview import overview_of

    require_picture(plot)
    require_writable([plot], inputs=file, overwrite=overwrite)
    with progress("Reading"):
        contents = load_all(file, TextOptions(decimal, encoding))
        announce("Looking for the inputs and outputs")
        overview = overview_of(contents, Sampling(time_unit=time_unit).time_unit)
        if plot is not None:
            announce("Plotting")
            _plot(overview.rows, plot)
    print(_table(overview.rows))
    _section("Not signals", [f"{name} {reason}." for name, reason in contents.left_out.items()])
    _section("Problems", overview.problems or ["None found."])
    if (proposal := overview.proposal) is None:
        no_pair = (
            "no pair of signals looks like an actuator's command and a response to it. If there "
            "is one, name it yourself with --u and --y."
        )
        print(f"\nNo design command: {overview.obstacle or no_pair}")
        return
    _section("About the command", proposal.remarks)
    given = [("decimal", decimal), ("encoding", encoding)]
    print(f"\nStart from:\n  {_command(file, [*proposal.flags, *given])}")


def _section(title: str, lines: Sequence[str]) -> None:
    if lines:
        print(f"\n{title}:", *_shortened(lines), sep="\n  ")


def _shortened(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return [*lines[:_MOST_LISTED], *([f"... and {more} more"] if more > 0 else [])]


def _table(rows: "Sequence[Row]") -> str:
    table = [["Column", "Signal", "Samples", "Unit", "Sample time", "Range", ""]]
    for row in rows:
        entry, (low, high) = row.entry, row.span
        role = "time" if entry.is_time else {"u": "input", "y": "output"}.get(entry.role or "", "")
        step = f"{row.step:.7g} s" if row.step else "unknown"
        described = (row.name, str(len(entry.values)), entry.unit or "", step)
        table.append([str(entry.column or ""), *described, f"{low:.6g} to {high:.6g}", role])
    if not any(row.entry.column for row in rows):
        table = [line[1:] for line in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
    return "\n".join(_shortened(lines))


def _command(files: Sequence[Path], options: Sequence[tuple[str, str | None]]) -> str:
    words = ["lpvdfk", "design"]
    words += [f".{os.sep}{one}" if str(one).startswith("-") else str(one) for one in files]
    for option, value in options:
        words += [] if value is None else [f"--{option}", value]
    words += ["-o", "controller.json"]
    return subprocess.list2cmdline(words) if os.name == "nt" else " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """For a POSIX shell. What a terminal would obey is spelled out, for printf to restore."""
    if word.isprintable():
        return shlex.quote(word)
    octal = "".join(f"\\{byte:03o}" for byte in os.fsencode(word))
    return f"\"$(printf '{octal}')\""


def _plot(rows: "Sequence[Row]", target: Path) -> None:
    from matplotlib.figure import Figure

    signals = [row for row in rows if not row.entry.is_time] or list(rows)
    if len(signals) > _MOST_PLOTTED:
        warn(f"Note: The plot shows the first {_MOST_PLOTTED} of {len(signals)} signals.")
        signals = signals[:_MOST_PLOTTED]
    figure = Figure(figsize=(10, 0.6 + 1.7 * len(signals)), layout="constrained")
    for row, (axes,) in zip(signals, figure.subplots(len(signals), squeeze=False), strict=True):
        values, clock = row.entry.values, row.entry.clock
        axes.plot(clock.seconds if clock else range(len(values)), values, linewidth=0.7)
        axes.set_title(row.name, loc="left", fontsize="medium", parse_math=False)
        axes.set_ylabel(row.entry.unit or "", parse_math=False)
        axes.set_xlabel("time (s)" if clock else "sample")
    save_picture(figure, target)
