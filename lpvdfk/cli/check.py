"""``lpvdfk check``."""

from pathlib import Path
from typing import Annotated

import typer

from lpvdfk.cli import records
from lpvdfk.cli.console import progress, show_warnings, warn
from lpvdfk.cli.outputs import Overwrite, require_writable
from lpvdfk.cli.records import option
from lpvdfk.errors import LpvdfkError


def check(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="A saved controller, unless you give --pid; then the records.",
            metavar="[CONTROLLER] FILE...",
        ),
    ],
    u: records.Inputs = None,
    x: records.States = None,
    y: records.Outputs = None,
    p: records.Externals = None,
    setpoint: records.Setpoints = None,
    time: records.Time = None,
    dt: records.SampleTime = None,
    time_unit: records.TimeUnit = None,
    decimate: records.Decimate = 1,
    u0: records.InputBefore = None,
    decimal: records.DecimalMark = None,
    encoding: records.Encoding = None,
    pid: Annotated[
        list[str] | None,
        option("Judge this PID: parallel form, in seconds; once for each loop.", value="KP,KI,KD"),
    ] = None,
    limits: Annotated[
        list[str] | None, option("The actuator's range, in place of its own.", value="LOW,HIGH")
    ] = None,
    report: Annotated[Path | None, option("Write an HTML report here.", value="FILE")] = None,
    as_json: Annotated[bool, option("Print the result as JSON.", "--json")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Judge a controller on the plant as a record shows it, and say what has changed.

    The signals are by default those that the controller names. Exits with status 3 if the loop is
    unsafe.
    """
    from lpvdfk.cli import design_options as parse
    from lpvdfk.commissioning.checking import check as checked
    from lpvdfk.controller.controller import load_controller

    require_writable([report], inputs=files, overwrite=overwrite)
    if not pid and len(files) < 2:
        raise LpvdfkError("Give a saved controller and then a record, or a record and --pid.")
    saved = None if pid else load_controller(files[0])
    signals = {"u": u, "x": x, "y": y, "p": p, "setpoint": setpoint}
    own = {}
    if saved is not None:
        layout, origin = saved._law.layout, saved._origin
        group = (
            "x"
            if (origin.full_state if origin else len(layout.measured) > len(layout.inputs))
            else "y"
        )
        own = {"u": layout.inputs, "p": layout.external, group: () if x or y else layout.measured}
    data = records.read_all(
        files[saved is not None :],
        {group: names or own.get(group) for group, names in signals.items()},
        time=time,
        dt=dt,
        time_unit=time_unit,
        decimate=decimate,
        u0=u0 or None,
        decimal=decimal,
        encoding=encoding,
        unless_timed=saved.dt / decimate if saved and decimate > 0 else None,
    )
    controller = saved or parse.pid(pid or [], data[0].dt, None)
    if limits:
        controller = controller.with_limits(parse.limits(limits))
    with progress("Checking"):
        result = checked(controller, data)
        if report is not None:
            result.save_report(report)
    if as_json:
        from lpvdfk.cli.as_json import document

    print(document(result) if as_json else result._summary(), flush=True)
    show_warnings(warning for warning in result.warnings if warning.code != "record_adjusted")
    if report is not None:
        warn(f"Wrote {report}")
    if result.verdict == "unsafe":
        raise typer.Exit(3)
