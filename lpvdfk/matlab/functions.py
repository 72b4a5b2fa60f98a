"""The toolbox's functions that design, run and store a controller. They translate arguments."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvdfk._arrays import Array, finite_array
from lpvdfk._files import PathLike, file_path
from lpvdfk.controller import Gains
from lpvdfk.controller.controller import Controller, load_controller
from lpvdfk.errors import LpvdfkError
from lpvdfk.export import export_controller
from lpvdfk.export.files import SUFFIXES
from lpvdfk.export.mat_struct import read_mat
from lpvdfk.matlab.options import as_flag, in_rows, is_empty, name_values, schedule_rows
from lpvdfk.matlab.spelling import matlab_errors, respelled

if TYPE_CHECKING:
    from lpvdfk.matlab.info import DesignInfo


class Notice(UserWarning):
    """A warning with the code that makes its identifier in MATLAB, ``lpvdfk:code``."""

    def __init__(self, message: str, code: str = "python") -> None:
        super().__init__(message)
        self.code = code


def dfkdesign(
    u: Any, x: Any, Ts: float, *pairs: Any, **keywords: Any
) -> tuple[Controller, "DesignInfo"]:
    """``[K, info] = dfkdesign(u, x, Ts, ...)``: design a controller from a logged experiment.

    What the design finds, and an unsafe verdict, are raised as Python warnings.

    Parameters
    ----------
    u, x : array_like
        Inputs and states, with the samples along the longer side. With ``'Outputs', True`` or with
        ``'Lags'``, ``x`` holds outputs. For several experiments, each is a list of NumPy arrays.
    Ts : float
        The sample time in seconds.
    *pairs, **keywords
        Options in any letter case, as ``'Lags', 2`` or ``lags=2``: those of `design`, `Tuning` or
        `algorithm1`, and ``Method`` (``'design'`` or ``'algorithm1'``). ``Outputs``, ``P``,
        ``Setpoint``, ``InputNames``, ``MeasuredNames`` and ``PNames`` describe the record.
        ``Report`` names an HTML file to write, ``Present`` is the controller that runs today, and
        ``Compare`` adds a PID and two LQRs to the comparison. ``At`` has a row for each p at
        which to linearise; by default those are the operating points.

    Returns
    -------
    K : Controller
    info : DesignResult
        It also has ``comparison``, a text, and ``linear``, whose entries each have ``p``, and the
        ``plant`` and the ``controller`` there as ``control.StateSpace``.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> from lpvdfk.matlab import dfkdesign, dfksim
    >>> u = np.convolve(np.random.default_rng(0).normal(size=600), np.hanning(9), "same")
    >>> x = scipy.signal.lfilter([0, 0.1], [1, -0.9], u)
    >>> K, info = dfkdesign(u, x, 0.1, "Limits", 5)
    >>> x, u = dfksim(K, lambda x, u: 0.9 * x + 0.1 * u, np.ones(100), 0)
    >>> print(x[-1].round(1))
    [1.]
    """
    from lpvdfk.matlab.designing import all_design_options, run_design  # which loads Pyomo

    options = name_values(pairs, keywords, all_design_options())
    with matlab_errors(all_design_options()):
        info = run_design(u, x, Ts, options)
    announce(info.controller)
    return info.controller, info


def dfkstep(
    K: Controller, r_next: Any, measured: Any, p: Any = None, mem: Any = None, limits: Any = None
) -> tuple[Array, Any]:
    """``[u, mem] = dfkstep(K, r_next, measured, p, mem)``: the input for one sample.

    Parameters
    ----------
    K : Controller
    r_next, measured, p : array_like
        As in ``Run.step``; ``p`` is ``[]`` or None if unused.
    mem : array_like
        ``[]`` or None at first, then what the last step returned. It is not changed.
        ``{"u0": u0}`` takes over from that input without a bump.
    limits : array_like, optional
        ``[low, high]`` for this sample alone, as in ``Run.step``.

    Returns
    -------
    u : ndarray (inputs,)
    mem : ndarray
    """
    takeover = isinstance(mem, Mapping) and "u0" in mem
    run = checked(K).start(mem["u0"] if takeover else None)
    if not takeover and not is_empty(mem):
        memory = finite_array(mem, "mem").ravel()
        if len(memory) not in (len(run._memory), 1 + K._law.system.size):
            raise LpvdfkError(
                "mem does not belong to this controller. Give [] at first, then what dfkstep "
                "returned."
            )
        run._memory = memory.tolist()
    u = run.step(r_next, measured, p, None if is_empty(limits) else limits)
    return u, np.array(run._memory) if run._memory[0] else {"u0": u}


def dfkgains(K: Controller, p: Any) -> Gains:
    """``[K0, K1, Kr, K2] = dfkgains(K, p)``: the gains of ``u = K0 + K1 r[t+1] + Kr r[t] − K2 x``.

    Parameters
    ----------
    K : Controller
    p : array_like (n_p,) or (samples, n_p)
        The scheduling variables in their own units. As in MATLAB, several samples add a *last*
        axis to each gain.

    Returns
    -------
    K0, K1, Kr, K2 : ndarray
        (inputs,) for the first, and (inputs, states) for the others.
    """
    rows = schedule_rows(checked(K), p, "p")
    if len(rows) == 1:
        return K.gains(rows[0])
    return Gains(*(np.moveaxis(gain, 0, -1) for gain in K.gains(rows)))


def dfksim(
    K: Controller, plant: Callable[..., Any], r: Any, x0: Any, *pairs: Any, **keywords: Any
) -> tuple[Array, Array]:
    """``[x, u] = dfksim(K, plant, r, x0, ...)``: close the loop on a discrete-time plant.

    Parameters
    ----------
    K : Controller
    plant : callable
        ``plant(x, u)`` gives the state one sample later. If it takes a third argument, that is
        the sample of ``P``.
    r : array_like (samples, controlled signals)
        The reference for each sample. The controller is given it early by its latency.
    x0 : array_like (plant's states,)
    *pairs, **keywords
        ``Measure``: ``measure(x)`` gives what the sensors read; by default the first entries of
        ``x``. ``P``: the measured scheduling signals, one row for each sample.

    Returns
    -------
    x : ndarray (samples, plant's states)
        ``x[k]`` should follow ``r[k]``.
    u : ndarray (samples, inputs)
    """
    options, layout = name_values(pairs, keywords, ("measure", "p")), checked(K)._law.layout
    measure = options.get("measure", lambda x: x[: len(layout.measured)])
    if not callable(plant) or not callable(measure):
        raise LpvdfkError("The plant and Measure must be functions: plant(x, u) and measure(x).")
    r = in_rows(r, "r", len(layout.referenced))
    p = in_rows(options["p"], "P") if "p" in options else np.zeros((len(r), 0))
    if len(p) != len(r):
        raise LpvdfkError(f"P has {len(p)} samples and r has {len(r)}. Give as many of each.")
    takes_p = "p" in options and len(inspect.signature(plant).parameters) == 3
    run, state = K.start(), finite_array(x0, "x0").ravel()
    x, u = np.empty((len(r), len(state))), np.empty((len(r), len(layout.inputs)))
    for k in range(len(r)):
        if len(state) != x.shape[1]:
            raise LpvdfkError(
                f"The plant returned {len(state)} states, and x0 has {x.shape[1]}. Give x0 one "
                "value for each state."
            )
        if not np.isfinite(state).all():
            raise LpvdfkError(
                f"The loop diverged: the state is not finite at sample {k + 1}. Check the plant, "
                "its sample time, and the design's warnings."
            )
        x[k] = state
        u[k] = run.step(r[min(k + 1 + K.latency, len(r) - 1)], measure(x[k].copy()), p[k])
        state = np.ravel(plant(x[k].copy(), u[k].copy(), *([p[k]] if takes_p else [])))
    return x, u


def dfksave(K: Controller, file: PathLike, *pairs: Any, **keywords: Any) -> None:
    """``dfksave(K, file, ...)``: save as ``.json``, or export: ``.m``, ``.c``, ``.py``, ``.mat``.

    Parameters
    ----------
    K : Controller
    file : path
    *pairs, **keywords
        ``Single``, ``Grid``, ``Force``, ``SelfTest`` and ``Overwrite``, as in
        `lpvdfk.export.export_controller`.
    """
    if isinstance(K, str | Path):  # the order of MATLAB's own save
        raise LpvdfkError("The controller comes first: dfksave(K, file).")
    options = name_values(pairs, keywords, ("single", "grid", "force", "self_test", "overwrite"))
    options |= {name: as_flag(options[name], name) for name in options.keys() - {"grid"}}
    suffix = file_path(file).suffix.lower()
    if suffix == ".json":
        checked(K).save(file)
        return
    if suffix not in SUFFIXES:
        raise LpvdfkError(
            f"Cannot tell a format from {file}. End its name in .json, {', '.join(SUFFIXES)}."
        )
    with matlab_errors(options):
        export = export_controller(K, file, **options)
    if not export.exact:
        warnings.warn(Notice(export.notes[0], "lookupTable"), stacklevel=2)


def dfkload(file: PathLike) -> Controller:
    """``K = dfkload(file)``: the controller in a ``.json`` or ``.mat`` file.

    The warnings of its design are raised again. Loading runs no code from the file.

    Parameters
    ----------
    file : path

    Returns
    -------
    Controller
    """
    is_mat = file_path(file).suffix.lower() == ".mat"
    controller = read_mat(file) if is_mat else load_controller(file)
    announce(controller)
    return controller


def checked(K: Any) -> Controller:
    if not isinstance(K, Controller):
        raise LpvdfkError(
            f"K is a {type(K).__name__}, not a controller. Write K, info = dfkdesign(...), or "
            "K = dfkload(file)."
        )
    return K


def announce(controller: Controller) -> None:
    for warning in controller.warnings:
        warnings.warn(Notice(respelled(str(warning)), warning.code), stacklevel=3)
    if controller.verdict == "unsafe":
        message = "The verdict is unsafe. Do not connect this controller to a plant."
        warnings.warn(Notice(message, "unsafe"), stacklevel=3)
