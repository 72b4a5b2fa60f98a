"""``lpvdfk demo``."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lpvdfk.cli.console import progress, show_warnings
from lpvdfk.cli.outputs import Overwrite, require_writable
from lpvdfk.cli.pictures import save_picture
from lpvdfk.errors import LpvdfkError

if TYPE_CHECKING:
    from lpvdfk._arrays import Array
    from lpvdfk.benchmarks import Contender, Simulation
    from lpvdfk.benchmarks.contenders import Published
    from lpvdfk.benchmarks.dryer import Dryer
    from lpvdfk.benchmarks.reactor import Reactor
    from lpvdfk.data.dataset import Dataset


class Example(enum.StrEnum):
    duffing = "duffing"
    manipulator = "manipulator"
    heater = "heater"
    dryer = "dryer"
    reactor = "reactor"


_SECONDS_PLOTTED = {Example.duffing: 50.0, Example.manipulator: 20.0}
_COUNTING = "Gain coefficients are the paper's way of counting: one term can fill several gains."


def demo(
    plant: Annotated[
        Example,
        typer.Argument(
            help="duffing or manipulator, from the paper; heater; dryer, which varies widely; or "
            "reactor, with two sensors and a limit."
        ),
    ],
    out: Annotated[
        Path, typer.Option(help="The folder for what it saves.", metavar="FOLDER")
    ] = Path("lpvdfk-demo"),
    seed: Annotated[
        int, typer.Option(help="That of the noise and the reference.", metavar="N")
    ] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Run an example from start to end: simulate, design, and close the loop.

    It saves a tracking plot, the report, the controller and the record.
    """
    from lpvdfk._files import write_whole
    from lpvdfk.benchmarks.contenders import InPaper
    from lpvdfk.progress import announce

    dfk = _contender(plant)
    record = dfk.benchmark.record(seed)
    _make_folder(out)
    plot, report, law, table = (out / f"{plant}.{end}" for end in ("png", "html", "json", "csv"))
    require_writable([plot, report, law, table], overwrite=overwrite)
    with progress("Designing"):
        result = dfk.method(record, **dfk.options)
        announce("Closing the loop")
        loop = dfk.benchmark.track(result.controller, seed)
        announce("Saving")
        _draw(loop, _SECONDS_PLOTTED.get(plant), result.controller._law.output_limits, plot)
        result.save_report(report)
        result.controller.save(law)
        write_whole(table, _as_csv(record))
    print(result._summary(), end="\n\n")
    show_warnings(result.warnings)
    if loop.diverged:
        print(loop)
    elif isinstance(dfk, InPaper):
        print(_beside_the_paper(loop, result.controller.n_gain_coefficients, dfk.published))
    elif plant is Example.dryer:
        print(_beside_the_pids(dfk.benchmark, record, loop, seed))
    elif plant is Example.reactor:
        print(_beside_one_loop(dfk.benchmark, record, loop, seed))
    else:
        print(_step_figures(*dfk.benchmark.figures(loop)))
    if plant is Example.manipulator:
        print("The paper gives no model of its arm, so its figures are only a rough guide.")
    print(f"\nTracking plot: {plot}\nReport:        {report}")
    print(f"Controller:    {law}\nRecord:        {table}")


def _contender(plant: Example) -> "Contender":
    from lpvdfk.benchmarks import Contender, lineup
    from lpvdfk.benchmarks.reactor import Reactor

    if plant is not Example.reactor:
        return lineup(plant.value, ["dfk"])[0]
    options = {
        "task": "setpoint",
        "limits": Reactor.limits,
        "controlled": "batch",
        "output_limits": {"jacket": (None, Reactor.hottest)},
    }
    return Contender("dfk", Reactor(), options=options)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LpvdfkError(
            f"Cannot make the folder {folder}: {error.strerror}. Give another --out."
        ) from None


def _beside_the_paper(loop: "Simulation", terms: int, paper: "Published") -> str:
    errors = zip(loop.output_names, loop.rms_error, paper.rms, strict=False)
    rows = [(f"Tracking RMS of {name}", f"{own:.4f}", str(theirs)) for name, own, theirs in errors]
    rows.append(("Gain coefficients", str(terms), str(paper.terms or "-")))
    rows.insert(0, ("In closed loop", "here", "paper"))
    lines = [f"{what:<20}{own:>8}{theirs:>8}" for what, own, theirs in rows]
    return "\n".join([*lines, _COUNTING])


def _beside_the_pids(dryer: "Dryer", record: "Dataset", loop: "Simulation", seed: int) -> str:
    from lpvdfk._text import aligned
    from lpvdfk.benchmarks import scheduled_pid

    with progress("Tuning a scheduled PID"):
        rival = scheduled_pid(record, dryer.limits)
    rows = [["", "new job", "wetter feed", "leak"]]
    for name, one in (("DFK", loop), ("Scheduled PID", dryer.track(rival.controller, seed))):
        rows.append([name, *(f"{error:.1f}" for error in dryer.errors(one))])
    about = "Integrated absolute errors on the true plant, in % min. Both are from the same record:"
    return "\n".join([*rival.controller._law.system.description[:-1], "", about, *aligned(rows)])


def _beside_one_loop(reactor: "Reactor", record: "Dataset", loop: "Simulation", seed: int) -> str:
    from lpvdfk._text import aligned
    from lpvdfk.benchmarks import pid

    with progress("Tuning a PID"):
        rival = reactor.track(pid(record, reactor.limits).controller, seed)
    rows = [["", "steps (°C min)", "loads (°C min)", "hottest jacket (°C)"]]
    for name, one in (("DFK", loop), ("PID on the batch", rival)):
        rows.append([name, *(f"{figure:.1f}" for figure in reactor.figures(one))])
    about = (
        "Integrated absolute errors of the batch on the true plant, whose jacket must stay under "
        f"{reactor.hottest:g} °C.\nThe PID is from the same record, and does not read the jacket:"
    )
    return "\n".join([about, *aligned(rows)])


def _step_figures(settling_time: float, overshoot: float, load_peak: float, offset: float) -> str:
    return (
        "On the true plant, at worst, after larger steps than the one simulated above:\n"
        f"Settling time (5 %) {settling_time:.0f} s\n"
        f"Overshoot           {overshoot:.1%}\n"
        f"Peak under a load   {load_peak:.2f} °C\n"
        f"Steady error        {offset:.3f} °C\n"
        "Between the steps in the plot, a draught starts or stops: that is the load."
    )


def _draw(loop: "Simulation", seconds: float | None, limits: "Array | None", target: Path) -> None:
    import numpy as np
    from matplotlib.figure import Figure

    count = len(loop.output_names) + len(loop.input_names)
    figure = Figure(figsize=(8, 0.6 + 1.5 * count), layout="constrained")
    axes = loop.plot(figure.subplots(count, sharex=True), until=seconds, label="DFK")
    if limits is not None:
        for side, i in np.argwhere(np.isfinite(limits)):
            axes[i].axhline(limits[side, i], color="tab:red", linestyle="--", linewidth=1)
    save_picture(figure, target, dpi=120)


def _as_csv(record: "Dataset") -> str:
    import numpy as np

    samples = np.column_stack(
        [record.u, record.measured, *([] if record.p is None else [record.p])]
    ).tolist()
    lines = [f"{k * record.dt:.10g},{','.join(map(repr, row))}" for k, row in enumerate(samples)]
    names = [name for group in record.names.values() for name in group]
    return "\n".join([",".join(["t", *names]), *lines, ""])
