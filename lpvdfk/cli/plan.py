"""``lpvdfk plan``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lpvdfk.cli import records
from lpvdfk.cli.console import progress, warn
from lpvdfk.cli.outputs import Overwrite, require_writable
from lpvdfk.cli.pictures import require_picture, save_picture
from lpvdfk.cli.records import option
from lpvdfk.errors import LpvdfkError

if TYPE_CHECKING:
    from lpvdfk.commissioning.plan import ExperimentPlan


def plan(
    limits: Annotated[
        list[str],
        option("Where the signal may go: once, or once for each input.", value="LOW,HIGH"),
    ],
    pilot: Annotated[
        list[Path] | None, typer.Argument(help="A recorded step from rest.", metavar="[PILOT]...")
    ] = None,
    u: records.Inputs = None,
    x: records.States = None,
    y: records.Outputs = None,
    p: records.Externals = None,
    time: records.Time = None,
    time_unit: records.TimeUnit = None,
    u0: records.InputBefore = None,
    decimal: records.DecimalMark = None,
    encoding: records.Encoding = None,
    dt: Annotated[
        float | None, option("The sample time; also the pilot's, if it has none.", value="SECONDS")
    ] = None,
    settling_time: Annotated[
        float | None, option("Roughly the plant's, if there is no pilot.", value="SECONDS")
    ] = None,
    rate_limit: Annotated[
        list[float] | None, option("The fastest that the signal may move, a second.", value="RATE")
    ] = None,
    output_limit: Annotated[
        list[str] | None,
        option("Keep a measured signal of the pilot within these.", value="NAME=LOW,HIGH"),
    ] = None,
    duration: Annotated[float | None, option("How long to record.", value="SECONDS")] = None,
    setpoints: Annotated[
        bool, option("Plan set-points, for a plant that needs a loop around it.", "--setpoints")
    ] = False,
    output: Annotated[
        list[Path] | None,
        option(
            "Write the signal as .csv, or as a .h for C. May repeat.",
            "--output",
            "-o",
            value="FILE",
        ),
    ] = None,
    plot: Annotated[
        Path | None, option("Draw the signal to a .png, .pdf or .svg file.", value="FILE")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Plan the experiment from one pilot step, or from a rough settling time."""
    from lpvdfk.cli import design_options as parse
    from lpvdfk.commissioning.planning import plan_experiment

    for path in output or ():
        if path.suffix.lower() not in (".csv", ".h"):
            raise LpvdfkError(f"Cannot write {path}. End its name in .csv or .h.")
    require_picture(plot)
    require_writable([*(output or ()), plot], inputs=pilot or (), overwrite=overwrite)
    reading: dict[str, Any] = {
        "time": time,
        "time_unit": time_unit,
        "decimal": decimal,
        "encoding": encoding,
    }
    signals = {"u": u, "x": x, "y": y, "p": p}
    steps = records.read_all(pilot or [], signals, u0=u0 or None, unless_timed=dt, **reading)
    bounds = parse.limits(limits)
    with progress("Planning"):
        planned = plan_experiment(
            bounds,
            pilot=steps or None,
            dt=dt,
            settling_time=settling_time,
            rate_limit=rate_limit or None,
            duration=duration,
            setpoints=setpoints,
            output_limits=parse.output_limits(output_limit or []),
        )
        for path in output or ():
            planned.save(path)
        if plot is not None:
            _draw(planned, plot)
    print(planned, flush=True)
    for path in filter(None, [*(output or ()), plot]):
        warn(f"Wrote {path}")
    if not output:
        warn("The signal was not saved. To save it, add -o FILE.csv.")


def _draw(planned: "ExperimentPlan", target: Path) -> None:
    from matplotlib.figure import Figure

    count = planned.u.shape[1]
    figure = Figure(figsize=(10, 1 + 2 * count), layout="constrained")
    planned.plot(figure.subplots(count, sharex=True))
    save_picture(figure, target)
