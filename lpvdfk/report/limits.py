"""The plots of an output on its limits, and of the inputs meanwhile."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.report.names import labelled_layout
from lpvdfk.results.judged import JudgedLoop
from lpvdfk.robustness.limits import LimitTrial


def limit_plots(result: JudgedLoop, trial: LimitTrial) -> list[Callable[[Axes], Axes]]:
    """The limited output, and the input that moves most to go beneath it."""
    labels, law, i = labelled_layout(result), trial.loops.law, trial.output
    assert law.output_limits is not None
    j = int(np.argmax(np.ptp(trial.u, axis=0) / np.ptp(result._record.u, axis=0)))
    return [
        partial(_draw, law.dt, trial.measured[:, i], labels.measured[i], law.output_limits[:, i]),
        partial(_draw, law.dt, trial.u[:, j], labels.inputs[j], np.zeros(0)),
    ]


def _draw(dt: float, values: Array, name: str, limits: Array, ax: Axes) -> Axes:
    time = dt * np.arange(len(values))
    for k, limit in enumerate(limits[np.isfinite(limits)]):
        ax.axhline(limit, color=canvas.ACCENT, ls="--", label=None if k else "limit")
    ax.plot(time, values.clip(-1e100, 1e100), color=canvas.COMPUTED, lw=1.2, label="best model")
    ax.set_xlim(0, time[-1])
    canvas.label(ax, "time after a step, with a load from halfway (s)", name)
    if len(limits):
        canvas.legend(ax)
    return ax
