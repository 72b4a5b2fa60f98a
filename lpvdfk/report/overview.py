"""A design at a glance, in six plots."""

from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.coverage import plot_coverage
from lpvdfk.report.gains import GainEntry, plot_gain, scheduled_entries
from lpvdfk.report.signals import plot_fit, plot_record, plot_rehearsal
from lpvdfk.report.tradeoff import plot_tradeoff
from lpvdfk.results.design import JudgedDesign


def plot_overview(result: JudgedDesign, axes: Any = None) -> Array:
    """See `DesignResult.plot`."""
    axes = _new_axes(result) if axes is None else np.asarray(axes, dtype=object)
    if axes.size != 6:
        raise LpvdfkError(f"The overview has 6 plots; got {axes.size} axes. Try subplots(2, 3).")
    record, coverage, fit, gain, tradeoff, rehearsal = map(canvas.axes_or_new, axes.flat)
    plot_record(result, record, signal=len(result._record.layout.inputs))
    plot_coverage(result, coverage)
    plot_fit(result, fit)
    entry = [*scheduled_entries(result), GainEntry("K2", 0, 0)][0]
    plot_gain(result, gain, gain=entry.gain, entry=(entry.row, entry.column))
    if result.tradeoff is None:
        _leave_empty(tradeoff, f"{result.method} has no trade-off")
    else:
        plot_tradeoff(result, tradeoff)
    if result.rehearsal is None:
        _leave_empty(rehearsal, "Not rehearsed")
    else:
        plot_rehearsal(result, rehearsal)
    record.set_title("The record", fontsize="medium")
    return axes


def _new_axes(result: JudgedDesign) -> Array:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(2, 3, figsize=(13, 7), layout="constrained")
    figure.suptitle(f"Verdict: {result.verdict}")
    return axes


def _leave_empty(ax: canvas.Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
