"""``lpvdfk export``."""

from pathlib import Path
from typing import Annotated

import typer

from lpvdfk.cli.console import progress, show_warnings, warn
from lpvdfk.cli.outputs import Overwrite, require_writable
from lpvdfk.cli.records import option


def export(
    file: Annotated[
        Path, typer.Argument(help="A controller from `lpvdfk design -o`.", metavar="CONTROLLER")
    ],
    output: Annotated[
        Path,
        option("k.c (k.h goes beside it), k.py, k.m or k.mat.", "--output", "-o", value="FILE"),
    ],
    single: Annotated[bool, option("Write C in single precision.", "--single")] = False,
    grid: Annotated[
        int | None,
        option(
            "Evenly spaced breakpoints for each variable of a lookup table. By default they go "
            "where the gains bend.",
            value="N",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Export an unsafe controller.")] = False,
    self_test: Annotated[
        bool,
        typer.Option(
            "--self-test", help="Also write a program that checks the export where it will run."
        ),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a controller as C, as a Python module, as a MATLAB function or as a MAT file."""
    from lpvdfk.controller.controller import load_controller
    from lpvdfk.export.files import export_controller, files_of

    require_writable(files_of(output, single, self_test), inputs=[file], overwrite=overwrite)
    controller = load_controller(file)
    show_warnings(controller.warnings)
    if controller.verdict == "unsafe" and not force:
        warn("The verdict is unsafe, so nothing was exported. --force exports it anyway.")
        raise typer.Exit(3)
    with progress("Exporting"):
        done = export_controller(
            controller,
            output,
            single=single,
            grid=grid,
            force=force,
            self_test=self_test,
            overwrite=overwrite,
        )
    *others, last = map(str, done.files)
    names = f"{', '.join(others)} and {last}" if others else last
    print(f"Wrote {names} (verdict: {controller.verdict}).")
    notes = list(done.notes)
    if not done.exact:
        warn(f"Warning: {notes.pop(0)}")
    for note in notes:
        print(note)
