"""The plot of a planned experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.markup import printable
from lpvdfk.report.signals import end_to_end


def plot_plan(u: Array, dt: float, names: Sequence[str], axes: Any) -> Array:
    """Each column of ``u`` against time, on axes of its own."""
    count = u.shape[1]
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").subplots(count, sharex=True)
    if len(axes := np.ravel(axes)) != count:
        raise LpvdfkError(f"Give one matplotlib Axes for each of the {count} input(s).")
    for ax, values, name in zip(map(canvas.axes_or_new, axes), u.T, names, strict=True):
        end_to_end(ax, [values], dt, color=canvas.ACCENT, drawstyle="steps-post")
        ax.set_xlim(0, dt * len(values))
        canvas.label(ax, "time (s)", printable(name))
    return np.asarray(axes)
