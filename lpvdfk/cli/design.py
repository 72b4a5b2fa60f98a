"""``lpvdfk design``."""

import enum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lpvdfk.cli import records
from lpvdfk.cli.console import progress, show_warnings, warn
from lpvdfk.cli.outputs import OVERWRITE_HELP, require_writable
from lpvdfk.errors import LpvdfkError

if TYPE_CHECKING:
    from lpvdfk.controller.controller import Controller
    from lpvdfk.results.comparison import SideBySide
    from lpvdfk.synthesis.result import DesignResult


class Method(enum.StrEnum):
    design = "design"
    algorithm1 = "algorithm1"


class Task(enum.StrEnum):
    track = "track"
    setpoint = "setpoint"


_goal, _law, _result = (
    partial(records.option, group=title)
    for title in ("What the loop must do", "The law", "Results")
)
_Number = float | None
_Texts = list[str] | None


def design(
    files: records.Files,
    u: records.Inputs = None,
    x: records.States = None,
    y: records.Outputs = None,
    p: records.Externals = None,
    setpoint: records.Setpoints = None,
    task: Annotated[
        Task | None,
        _goal("track, for smooth trajectories (the default); setpoint, for steps.", value="TASK"),
    ] = None,
    limits: Annotated[
        _Texts,
        _goal(
            "The actuator's range, or its largest size: once, or once for each.", value="LOW,HIGH"
        ),
    ] = None,
    rate_limit: Annotated[
        list[float] | None,
        _goal("The fastest that the actuator moves, in its units a second.", value="RATE"),
    ] = None,
    controlled: Annotated[
        _Texts, _goal("The measured signals that have set-points.", value="NAMES")
    ] = None,
    output_limit: Annotated[
        _Texts,
        _goal("Keep a measured signal within these; either may be empty.", value="NAME=LOW,HIGH"),
    ] = None,
    input_target: Annotated[
        _Texts, _goal("Where a spare input rests; near zero if not given.", value="NAME=VALUE")
    ] = None,
    preview: Annotated[
        _Number, _goal("For how long the set-points are known ahead.", value="SECONDS")
    ] = None,
    jitter: Annotated[
        list[float] | None,
        _goal("The most RMS noise on the input: once, or once for each.", value="NUMBER"),
    ] = None,
    overshoot: Annotated[
        _Number, _goal("The most that a step may overshoot, such as 0.05.", value="SHARE")
    ] = None,
    settling_time: Annotated[
        _Number, _goal("When a step must be within 5 %.", value="SECONDS")
    ] = None,
    tightness: Annotated[
        _Number, _goal("From 0 (gentle) to 1 (tight); 0.5 if not given.", value="NUMBER")
    ] = None,
    reference: Annotated[
        Path | None,
        _goal("A trajectory to rehearse, with a column for each measured signal.", value="FILE"),
    ] = None,
    output: Annotated[
        Path | None, _result("Save the controller here, as JSON.", "--output", "-o", value="FILE")
    ] = None,
    report: Annotated[Path | None, _result("Write an HTML report here.", value="FILE")] = None,
    as_json: Annotated[bool, _result("Print the result as JSON.", "--json")] = False,
    pid: Annotated[
        _Texts,
        _result("The present PID, to compare with: parallel form, in seconds.", value="KP,KI,KD"),
    ] = None,
    compare: Annotated[
        bool, _result("Estimate how the best PIDs and LQRs would do.", "--compare")
    ] = False,
    tradeoff: Annotated[bool, _result("List what fewer terms would cost.", "--tradeoff")] = False,
    force: Annotated[bool, _result("Save the controller even if it is unsafe.", "--force")] = False,
    overwrite: Annotated[bool, _result(OVERWRITE_HELP, "--overwrite")] = False,
    integral: Annotated[
        bool | None,
        _law(
            "Add integral action, or keep the law static. By default the plant decides.",
            "--integral/--no-integral",
        ),
    ] = None,
    lags: Annotated[
        int | None, _law("How many values of each output make the state.", value="N")
    ] = None,
    schedule: Annotated[
        _Texts, _law("The scheduling variables, such as x1^2,x2.", value="EXPRESSIONS")
    ] = None,
    basis: Annotated[
        _Texts,
        _law(
            "One of `lpvdfk plugins`; by default polynomials, and local functions where those "
            "misfit. Repeat it, or give auto, to compare bases and keep the best.",
            value="NAME",
        ),
    ] = None,
    solver: Annotated[
        str, _law("One of `lpvdfk plugins`; glpk if not given.", value="NAME")
    ] = "glpk",
    max_terms: Annotated[int | None, _law("The most terms that it may have.", value="N")] = None,
    method: Annotated[
        Method, _law("design, or algorithm1 for the paper's own.", value="METHOD")
    ] = Method.design,
    no_rehearsal: Annotated[
        bool, _law("Tune by fixed rules, without simulating the closed loop.", "--no-rehearsal")
    ] = False,
    delta: Annotated[
        list[float] | None,
        _law("The LP's fit tolerance: once, or once for each input.", value="NUMBER"),
    ] = None,
    choices: Annotated[
        _Texts,
        _law(
            "Make a choice by hand: window, pole, alpha, feedback, noise or tracked; for "
            "algorithm1, noise_bound, lambda_s or lambda_2s.",
            "--set",
            value="NAME=VALUE",
        ),
    ] = None,
    time: records.Time = None,
    dt: records.SampleTime = None,
    time_unit: records.TimeUnit = None,
    decimate: records.Decimate = 1,
    u0: records.InputBefore = None,
    decimal: records.DecimalMark = None,
    encoding: records.Encoding = None,
) -> None:
    """Design a controller from logged experiments. Exits with status 3 if it is unsafe."""
    import lpvdfk
    from lpvdfk.cli import design_options as parse
    from lpvdfk.results.fitted import law_for

    if output is not None and output.suffix.lower() in (".c", ".h", ".m", ".mat", ".py"):
        raise LpvdfkError(
            f"-o writes JSON, not {output.suffix}. Save a .json file, then use `lpvdfk export`."
        )
    require_writable([output, report], inputs=[*files, reference], overwrite=overwrite)
    numbers = parse.choices(choices or [], method.value) | ({"delta": delta} if delta else {})
    given = {
        "--task": task is Task.setpoint,
        "--integral": bool(integral),
        "--rate-limit": bool(rate_limit),
        "--controlled": bool(controlled),
        "--output-limit": bool(output_limit),
        "--input-target": bool(input_target),
        "--preview": preview is not None,
        "--jitter": bool(jitter),
        "--overshoot": overshoot is not None,
        "--settling-time": settling_time is not None,
        "A second --basis": len(basis or ()) > 1,
        "--max-terms": max_terms is not None,
        "--tightness": tightness is not None,
        "--reference": reference is not None,
        "--no-rehearsal": no_rehearsal,
        "--tradeoff": tradeoff,
    }
    if method is Method.algorithm1 and any(given.values()):
        flag = next(flag for flag, used in given.items() if used)
        raise LpvdfkError(
            f"{flag} is not for --method algorithm1, which has no such option. Leave out that "
            "or --method."
        )
    if (compare or pid) and no_rehearsal:
        raise LpvdfkError(
            f"{'--compare' if compare else '--pid'} needs the closed-loop simulation that "
            "--no-rehearsal turns off. Leave out one of the two."
        )
    reading: dict[str, Any] = {"decimal": decimal, "encoding": encoding}
    data = records.read_all(
        files,
        {"u": u, "x": x, "y": y, "p": p, "setpoint": setpoint},
        time=time,
        dt=dt,
        time_unit=time_unit,
        decimate=decimate,
        u0=u0 or None,
        **reading,
    )
    options: dict[str, Any] = {"schedule": schedule, "lags": lags, "solver": solver}
    if basis:
        options["basis"] = basis if len(basis) > 1 else basis[0]
    options["limits"] = parse.limits(limits or [])
    held = parse.controlled(controlled or [], data[0])
    present = parse.pid(pid, data[0].dt, options["limits"]) if pid else None
    if present is not None:
        law_for(present, data[0])  # fails before the work, and not after it
    with progress("Designing"):
        if method is Method.algorithm1:
            result = lpvdfk.algorithm1(data, **options, **parse.single(numbers))
        else:
            result = lpvdfk.design(
                data,
                **options,
                task=(task or Task.track).value,
                integral=integral,
                rate_limit=rate_limit or None,
                controlled=held,
                output_limits=parse.output_limits(output_limit or []),
                input_targets=parse.input_targets(input_target or []),
                preview=preview,
                jitter=jitter or None,
                overshoot=overshoot,
                settling_time=settling_time,
                max_terms=max_terms,
                tightness=0.5 if tightness is None else tightness,
                reference=None
                if reference is None
                else parse.reference(reference, data[0], held, **reading),
                rehearse=not no_rehearsal,
                tuning=lpvdfk.Tuning(**parse.single(numbers)),
            )
    refused = result.verdict == "unsafe" and not force
    # Files first: if the reader of standard output goes away, an old file must not pass as new.
    saved = _written(result, None if refused else output, report, present)
    if not as_json:
        print(result._summary(), *[result.tradeoff] * tradeoff, sep="\n\n", flush=True)
    # What reading did was told at the time.
    show_warnings(warning for warning in result.warnings if warning.code != "record_adjusted")
    for path in saved:
        warn(f"Wrote {path}")
    # Last, so that a failure or Ctrl-C in it cannot lose the design.
    compared = _compared(result, present, baselines=compare)
    if as_json:
        from lpvdfk.cli.as_json import document

        print(document(result, compared), flush=True)
    elif compared is not None:
        print(f"\n{compared}", flush=True)
    if refused:
        warn("The verdict is unsafe, so no controller was written. --force writes it anyway.")
        raise typer.Exit(3)
    if output is None:
        warn("The controller was not saved. To save it, add -o FILE.json.")


def _written(
    result: "DesignResult", output: Path | None, report: Path | None, present: "Controller | None"
) -> list[Path]:
    if output is not None:
        result.controller.save(output)
    if report is not None:
        with progress("Writing the report"):
            result.save_report(report, present)
    return list(filter(None, (report, output)))


def _compared(
    result: "DesignResult", present: "Controller | None", *, baselines: bool
) -> "SideBySide | None":
    from lpvdfk.results.comparison import SideBySide

    known = present is not None or result._experiments[0].setpoint is not None
    if result.rehearsal is None or not (baselines or known):
        if baselines:
            warn("There is no comparison, because the design was not rehearsed.")
        return None
    with progress("Comparing"):
        if not baselines:
            return SideBySide.of(result, present)
        from lpvdfk.benchmarks.estimate import with_baselines

        return with_baselines(result, present)
