"""A design beside the baselines, on the model that was identified from the user's own record."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from lpvdfk._arrays import per_signal
from lpvdfk._numerical import numerical_guard
from lpvdfk.benchmarks.baseline import TIGHTNESS, Allowance, Baseline
from lpvdfk.benchmarks.lqr import gain_scheduled_on, lti_on
from lpvdfk.benchmarks.pid_tuning import pid_on, scheduled_pid_on
from lpvdfk.controller.controller import Controller
from lpvdfk.errors import LpvdfkError
from lpvdfk.results.comparison import SideBySide
from lpvdfk.synthesis.result import DesignResult


def beside_baselines(result: DesignResult, present: Controller | None = None) -> str:
    """A table, with the ``present`` loop if that is known, and the PIDs' gains."""
    if result.rehearsal is None or result._loops is None:
        return "There is no comparison, because the design was not rehearsed."
    return str(with_baselines(result, present))


def with_baselines(result: DesignResult, present: Controller | None) -> SideBySide:
    controllers, notes = {}, []
    for name, make in _baselines(result).items():
        try:
            with numerical_guard():
                controllers[name] = make().controller
        except LpvdfkError as error:
            notes.append(f"{name} has no row. {error}")
    gains = [
        line
        for name, one in controllers.items()
        if "PID" in name
        for line in one._law.system.description
    ]
    told = {warning.cause for warning in result.warnings}
    for name, one in controllers.items():
        if one.verdict != "ok" and (cause := one.warnings[0].cause) not in told:
            notes.append(f"{name} is {one.verdict} on its own models: {cause}")
            told.add(cause)
    kinds = "LTI is an LQR on one linear model, and GS a gain-scheduled LQR."
    kinds += " A GS PID has a table of gains." * ("GS PID" in controllers)
    law = result.controller._law
    kinds += " Only DFK keeps to the limits on the outputs." * (law.output_limits is not None)
    kinds += " A PID moves one input for each set-point." * (law.input_targets is not None)
    compared = SideBySide.of(result, present, controllers)
    return replace(compared, notes=[*compared.notes, kinds, *notes, *dict.fromkeys(gains)])


def _baselines(result: DesignResult) -> dict[str, Callable[[], Baseline]]:
    """Each on the design's own plant, with any rate limit, and held to the same demands."""
    assert result._plant is not None
    task = result._plant, list(result._experiments), result.controller._law.limits
    jitter = per_signal(result._options.get("jitter"), "jitter", len(task[2].T))
    tightness = result.settings.get("tightness")
    allowance = Allowance(TIGHTNESS if tightness is None else tightness, jitter)
    given = result._options["schedule"] is not None
    scheduled = {"GS PID": partial(scheduled_pid_on, *task, allowance, given=given)}
    return {
        "PID": partial(pid_on, *task, allowance),
        **(scheduled if len(result.controller._law.functions) > 1 else {}),
        "LTI": partial(lti_on, *task, allowance),
        "GS": partial(gain_scheduled_on, *task, allowance),
    }
