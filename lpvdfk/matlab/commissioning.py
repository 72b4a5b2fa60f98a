"""The toolbox's functions for before and after a design: the plan, the present PID, the check."""

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

import lpvdfk  # whose names load on use, so saving and stepping do not wait for Pyomo
from lpvdfk.controller.controller import Controller
from lpvdfk.data.dataset import Dataset
from lpvdfk.errors import LpvdfkError
from lpvdfk.matlab.functions import announce, checked
from lpvdfk.matlab.options import as_flag, as_limits, by_signal, is_empty, name_values
from lpvdfk.matlab.records import RECORD_OPTIONS, experiments
from lpvdfk.matlab.spelling import matlab_errors

if TYPE_CHECKING:
    from lpvdfk.commissioning.plan import ExperimentPlan
    from lpvdfk.matlab.info import CheckInfo


def dfkplan(limits: Any, *pairs: Any, **keywords: Any) -> "ExperimentPlan":
    """``plan = dfkplan(limits, ...)``: the experiment to record for a design.

    Parameters
    ----------
    limits : float or [low, high]
        The range in which the experiment may move the input.
    *pairs, **keywords
        The options of `plan_experiment`, with ``Ts`` for ``dt``. ``Pilot`` is ``[u, y, Ts]``,
        ``[u, y, Ts, p]`` or a `Dataset`. ``File`` also writes the signal as ``.csv`` or ``.h``.

    Returns
    -------
    ExperimentPlan

    Examples
    --------
    >>> from lpvdfk.matlab import dfkplan
    >>> plan = dfkplan([20, 80], "SettlingTime", 120)
    >>> plan.dt, plan.u.shape
    (2.0, (1500, 1))
    """
    from lpvdfk.matlab.info import file_to_write

    options = name_values(pairs, keywords, plan_options())
    file = file_to_write(options.pop("file"), "File", "plan.csv") if "file" in options else None
    with matlab_errors(["limits", *plan_options()]):
        if "pilot" in options:
            options["pilot"] = _pilot(options["pilot"])
        if "setpoints" in options:
            options["setpoints"] = as_flag(options["setpoints"], "setpoints")
        if "output_limits" in options:
            options["output_limits"] = by_signal(options["output_limits"], "output_limits")
        plan = lpvdfk.plan_experiment(as_limits(limits), **options)
    if file is not None:
        plan.save(file)
    return plan


def dfkpid(kp: Any, ki: Any, kd: Any = 0, Ts: Any = 1, *pairs: Any, **keywords: Any) -> Controller:
    """``K = dfkpid(kp, ki, kd, Ts, ...)``: your own PID, to check, compare, simulate or export.

    Parameters
    ----------
    kp, ki, kd : float, or one for each loop
        As in `pid_controller`: the parallel form, in seconds.
    Ts : float
        The sample time in seconds.
    *pairs, **keywords
        ``Limits``: the actuator's range.

    Returns
    -------
    Controller
    """
    if isinstance(kd, str) or isinstance(Ts, str) or is_empty(Ts):
        raise LpvdfkError(
            "Give the three gains and the sample time before any option: "
            "dfkpid(kp, ki, kd, Ts, 'Limits', [low, high])."
        )
    limits = name_values(pairs, keywords, ["limits"]).get("limits")
    with matlab_errors(["limits"]):
        return lpvdfk.pid_controller(kp, ki, 0 if is_empty(kd) else kd, Ts, as_limits(limits))


def dfkcheck(K: Controller, u: Any, y: Any, Ts: float, *pairs: Any, **keywords: Any) -> "CheckInfo":
    """``info = dfkcheck(K, u, y, Ts, ...)``: judge a controller on the plant as a record shows it.

    What the check finds, and an unsafe verdict, are raised as Python warnings.

    Parameters
    ----------
    K : Controller
    u, y : array_like
        Inputs and outputs, as for `dfkdesign`. With ``'Outputs', False``, ``y`` is the full state.
    Ts : float
        The record's sample time in seconds.
    *pairs, **keywords
        ``Outputs``, ``P``, ``Setpoint``, ``InputNames``, ``MeasuredNames``, ``PNames``, ``At``,
        ``Present`` and ``Report``, as for `dfkdesign`.

    Returns
    -------
    CheckResult
        It also has ``linear`` and ``comparison``, like the ``info`` of `dfkdesign`.
    """
    from lpvdfk.matlab.info import CheckInfo, Extras

    options = name_values(pairs, keywords, check_options())
    with matlab_errors(check_options()):
        controller, data = checked(K), experiments(u, y, Ts, options, outputs=True)
        extras = Extras.of(options, data[0])
        info = extras.added_to(lpvdfk.check(controller, data), CheckInfo)
    announce(info.controller)
    return info


def plan_options() -> list[str]:
    return [*list(inspect.signature(lpvdfk.plan_experiment).parameters)[1:], "file"]


def check_options() -> list[str]:
    from lpvdfk.matlab.info import INFO_OPTIONS

    return [*RECORD_OPTIONS, *INFO_OPTIONS]


def _pilot(pilot: Any) -> list[Dataset]:
    parts = list(pilot) if isinstance(pilot, list | tuple) else [pilot]
    if all(isinstance(part, Dataset) for part in parts):
        return parts
    if len(parts) not in (3, 4) or not np.isscalar(parts[2]):
        raise LpvdfkError(
            "Pilot must be one recorded step: {u, y, Ts}, or {u, y, Ts, p} with scheduling signals."
        )
    u, y, dt, p = [*parts, None][:4]
    return experiments(u, y, dt, {} if is_empty(p) else {"p": p}, outputs=True)
