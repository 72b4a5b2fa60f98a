"""The command line. Results go to standard output; progress and warnings to standard error."""

import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

import lpvdfk
from lpvdfk.cli import check, compare, demo, design, export, inspect, matlab_path, plan, plugins
from lpvdfk.cli.groups import Grouped
from lpvdfk.cli.standard_output import delivered
from lpvdfk.errors import LpvdfkError

app = typer.Typer(
    help="Design a small gain-scheduled controller from a logged experiment.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_SUMMARIES: dict[Callable[..., None], str] = {
    demo.demo: "Run an example from start to end.",
    plan.plan: "Plan the experiment, and write its test signal.",
    inspect.inspect: "List a file's signals, and propose a design command.",
    design.design: "Design a controller from logged experiments.",
    export.export: "Write a controller as C, Python or MATLAB code.",
    check.check: "Judge a controller on a record of the plant.",
    compare.compare: "Compare controllers on a simulated plant.",
    plugins.plugins: "List the installed bases and solvers.",
    matlab_path.matlab_path: "Print the folder of the MATLAB toolbox.",
}
for _command, _summary in _SUMMARIES.items():
    app.command(cls=Grouped, short_help=_summary)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lpvdfk {lpvdfk.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit: 0 on success, 2 on a user's mistake, 3 on "unsafe"."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page cannot show every signal's name
            stream.reconfigure(errors="backslashreplace")
    try:
        with delivered():
            app(arguments, prog_name="lpvdfk")
    except LpvdfkError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
