"""Plots of the closed loop over the model set, and of the best model beside the record."""

import numpy as np

from lpvdfk._linear import largest_gain
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.report.names import labelled_layout
from lpvdfk.report.responses import with_spread
from lpvdfk.report.signals import end_to_end, keep_scale
from lpvdfk.results.judged import JudgedLoop
from lpvdfk.robustness.margins import FrozenLoops


def _loops(result: JudgedLoop) -> FrozenLoops:
    if result._loops is None:
        raise LpvdfkError(
            "There is no model of the plant, because the experiments are too short or too still "
            "to fit one. Record for longer without a break."
        )
    return result._loops


def plot_step(result: JudgedLoop, ax: Axes = None, *, signal: str | int = 0) -> Axes:
    """Draw the response to a step of the reference, with its spread over the model set.

    The step starts at rest in the middle of the record, and meets the limits but no noise. For a
    set-point design it is about a quarter of the recorded range, and otherwise a tenth of that.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    signal : str or int
        The name or index of a measured signal.

    Returns
    -------
    matplotlib.axes.Axes
    """
    layout = _loops(result).law.layout
    at, found = canvas.position(signal, layout.measured, "measured signal"), result._responses
    ax, time = canvas.axes_or_new(ax), result.controller.dt * np.arange(len(found.step))
    ax.axhline(found.target[at], color=canvas.RECORDED, linewidth=2.8, label="reference", zorder=1)
    with_spread(ax, time, found.step[..., at])
    keep_scale(ax, result._record.measured[:, at])
    canvas.label(ax, "time after a step (s)", labelled_layout(result).measured[at])
    canvas.legend(ax)
    return ax


def plot_load(
    result: JudgedLoop, ax: Axes = None, *, signal: str | int = 0, input: str | int = 0
) -> Axes:
    """Draw the error after a step of a load, with its spread over the model set.

    The load is added to one input, and is 0.3 of that input's spread in the record.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    signal, input : str or int
        The name or index of a measured signal, and of the input that is loaded.

    Returns
    -------
    matplotlib.axes.Axes
    """
    layout, found, labels = _loops(result).law.layout, result._responses, labelled_layout(result)
    at = canvas.position(signal, layout.measured, "measured signal")
    on = canvas.position(input, layout.inputs, "input")
    ax, time = canvas.axes_or_new(ax), result.controller.dt * np.arange(len(found.load))
    ax.axhline(0, color=canvas.RECORDED, linewidth=2.8, zorder=1)
    with_spread(ax, time, found.load[:, :, on, at])
    keep_scale(ax, result._record.measured[:, at] - result._record.measured[:, at].mean())
    when = f"time after a load of {found.loads[on]:.3g} on {labels.inputs[on]} (s)"
    canvas.label(ax, when, f"change in {labels.measured[at]}")
    canvas.legend(ax)
    return ax


def plot_sensitivity(result: JudgedLoop, ax: Axes = None) -> Axes:
    """Draw the sensitivity function at its worst frozen p, with its spread over the model set.

    The dashed line is `Margins.ms`. It lies above the spread where the record leaves frequencies
    unexcited that the loop relies on.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    loops, ax = _loops(result), canvas.axes_or_new(ax)
    sizes = np.fmin(largest_gain(loops.sensitivity).max(axis=1), 1e6).clip(1e-6)
    with_spread(ax, loops.angles / result.controller.dt, sizes.T)
    if np.isfinite(ms := loops.margins.ms):
        ax.axhline(ms, color=canvas.ALARM, linewidth=0.8, ls="--", label=f"Ms = {ms:.2f}")
    ax.set(xscale="log", yscale="log")
    ax.set_ylim(bottom=max(min(sizes.min(), 0.5), 0.01))
    canvas.label(
        ax, "frequency (rad/s)", "sensitivity |S|" + " (unstable)" * (not loops.stable.all())
    )
    canvas.legend(ax)
    return ax


def plot_model(result: JudgedLoop, ax: Axes = None, *, signal: str | int = 0) -> Axes:
    """Draw a recorded signal, and the best model's simulation of it from the recorded input.

    The simulation starts afresh from the record now and then, and far more often if the model
    integrates or is unstable. A drifting load shows as a gap between the two.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    signal : str or int
        The name or index of a measured signal.

    Returns
    -------
    matplotlib.axes.Axes
    """
    assert result._plant is not None
    data, found = result._plant.model.normalised, result._plant.validation
    record, samples, simulated = data.record, found.samples, found.y * data.y_scale + data.y_mean
    at, ax = (
        canvas.position(signal, record.layout.measured, "measured signal"),
        canvas.axes_or_new(ax),
    )
    recorded = record.measured[samples.ravel(), at]
    end_to_end(ax, [recorded], record.dt, color=canvas.RECORDED, linewidth=2.8, label="recorded")
    end_to_end(
        ax, simulated[..., at], record.dt, color=canvas.COMPUTED, linewidth=0.8, label="model"
    )
    keep_scale(ax, recorded)
    ax.set_xlim(0, record.dt * len(recorded))
    canvas.label(ax, "time (s)", labelled_layout(result).measured[at])
    canvas.legend(ax)
    return ax
