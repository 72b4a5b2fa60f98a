"""Plots against time: the record, the fit of the input, and the rehearsed loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.report.fit import input_fit
from lpvdfk.report.names import signal_labels, signal_names
from lpvdfk.results.design import JudgedDesign
from lpvdfk.results.judged import JudgedLoop

_BINS = 2000  # more than a plot has pixels
_MOST_JOINS = 40
_ALL = slice(0, None)
_STRETCH_ROWS = 300


def plot_record(
    result: JudgedLoop,
    ax: Axes = None,
    *,
    signal: str | int = 0,
    during: tuple[float, float] | None = None,
) -> Axes:
    """Draw one recorded signal against time, with the experiments end to end.

    A long record is thinned to its highs and lows, so no peak is lost.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    signal : str or int
        A name, or an index into the inputs, then the measured signals, then the measured p.
    during : (start, end), optional
        The seconds to show; by default all.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, scipy.signal, lpvdfk, lpvdfk.report
    >>> from matplotlib.figure import Figure
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> x = scipy.signal.lfilter([0, 0.5], [1, -0.8], u)
    >>> result = lpvdfk.design(lpvdfk.Dataset(u, x, dt=0.1, names={"x": "speed"}))
    >>> lpvdfk.report.plot_record(result, Figure().subplots(), signal="speed").get_ylabel()
    'speed'
    """
    at = canvas.position(signal, signal_names(result), "signal")
    pieces, dt = recorded(result, at), result._record.dt
    shown = _samples_during(during, dt, sum(map(len, pieces)))
    ax, is_input = canvas.axes_or_new(ax), at < len(result._record.layout.inputs)
    colour = canvas.ACCENT if is_input else canvas.COMPUTED
    end_to_end(ax, pieces, dt, shown, color=colour, linewidth=0.8)
    _finish(ax, pieces, dt, signal_labels(result)[at], "experiments")
    ax.set_xlim(shown.start * dt, shown.stop * dt)
    return ax


def _samples_during(during: Any, dt: float, count: int) -> slice:
    ends = np.array([0, count]) if during is None else finite_array(during, "during") / dt
    ends = np.clip(ends, 0, count).round().astype(int)
    if ends.shape != (2,) or ends[1] - ends[0] < 2:
        raise LpvdfkError(
            f"during must be (start, end) in seconds, and hold some of the record, which runs from "
            f"0 to {count * dt:g}; got {during!r}."
        )
    return slice(*ends.tolist())


def recorded(result: JudgedLoop, signal: int) -> list[Array]:
    """One signal of each experiment, by its index in `signal_names`."""
    groups = result._experiments[0].names
    group, column = [(g, i) for g, names in groups.items() for i in range(len(names))][signal]
    return [getattr(experiment, group)[:, column] for experiment in result._experiments]


def plot_fit(result: JudgedDesign, ax: Axes = None, *, signal: str | int = 0) -> Axes:
    """Draw a recorded input, and what the law gives for the path that the plant took.

    From `design`, both are filtered, and each quarter is predicted by a fit to the other three.
    `algorithm1` holds nothing out, so its own fit is drawn. A long part is cut to the stretch where
    the fit is worst.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    signal : str or int
        The name or index of an input.

    Returns
    -------
    matplotlib.axes.Axes
    """
    at = canvas.position(signal, result._record.layout.inputs, "input")
    ax, fit = canvas.axes_or_new(ax), input_fit(result)
    step = result._record.dt * np.median(np.diff(fit.sample))
    misses = np.square(fit.recorded - fit.predicted) / (fit.recorded.var(axis=0) + 1e-300)
    parts = [_worst(np.flatnonzero(fit.fold == k), misses.sum(axis=1)) for k in np.unique(fit.fold)]
    given, found = (
        [values[rows, at] for rows in parts] for values in (fit.recorded, fit.predicted)
    )
    name = "fitted" if result._held_out is None else "predicted, held out"
    end_to_end(ax, given, step, color=canvas.RECORDED, linewidth=2.8, label="recorded")
    end_to_end(ax, found, step, color=canvas.COMPUTED, linewidth=0.8, label=name)
    _finish(ax, given, step, signal_labels(result)[at], "stretches")
    canvas.legend(ax)
    return ax


def _worst(rows: Array, misses: Array) -> Array:
    count = min(len(rows), _STRETCH_ROWS)
    start = int(np.convolve(misses[rows], np.ones(count), "valid").argmax())
    return rows[start : start + count]


def plot_rehearsal(result: JudgedLoop, ax: Axes = None, *, signal: str | int = 0) -> Axes:
    """Draw one signal of the rehearsed loop, with the scenarios end to end.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    signal : str or int
        A name, or an index into the measured signals, then the inputs. A measured signal is drawn
        with its reference, and an input with its recorded range and the limits that it nears.

    Returns
    -------
    matplotlib.axes.Axes
    """
    layout, rehearsal, dt = result._record.layout, result.rehearsal, result._record.dt
    if rehearsal is None:
        raise LpvdfkError("This design was not rehearsed. Design again with rehearse=True.")
    at = canvas.position(signal, [*layout.measured, *layout.inputs], "signal")
    ax, labels = canvas.axes_or_new(ax), signal_labels(result)
    if at < len(layout.measured):
        name, values = labels[len(layout.inputs) + at], rehearsal.measured[..., at]
        wanted, usual = rehearsal.reference[..., at], result._record.measured[:, at]
        end_to_end(ax, wanted, dt, color=canvas.RECORDED, linewidth=2.8, label="reference")
        end_to_end(ax, values, dt, color=canvas.COMPUTED, linewidth=0.8, label="rehearsed")
        usual = np.append(usual, wanted)
    else:
        at -= len(layout.measured)
        name, values, usual = labels[at], rehearsal.u[..., at], result._record.u[:, at]
        end_to_end(ax, values, dt, color=canvas.ACCENT, linewidth=0.7)
        ax.axhspan(
            usual.min(), usual.max(), color=canvas.RECORDED, alpha=0.2, label="recorded range"
        )
        _mark_limits(ax, result.controller._law.limits[:, at])
    canvas.legend(ax)
    if not np.isfinite(rehearsal.error).all():
        keep_scale(ax, usual)
    _finish(ax, values, dt, name, "scenarios")
    return ax


def _mark_limits(ax: Axes, limits: Array) -> None:
    low, high = ax.get_ylim()
    near = limits[np.abs(limits - (low + high) / 2) < high - low]
    for i, limit in enumerate(near):
        ax.axhline(limit, color=canvas.ALARM, linewidth=0.8, ls="--", label=None if i else "limit")


def keep_scale(ax: Axes, usual: Array) -> None:
    """Let a loop that runs away leave the plot, rather than flatten all that came before."""
    (low, high), room = ax.get_ylim(), 1.5 * np.ptp(usual)
    shown = max(low, usual.min() - room), min(high, usual.max() + room)
    if shown[0] < shown[1]:
        ax.set_ylim(shown)


def end_to_end(
    ax: Axes, pieces: Sequence[Array] | Array, step: float, part: slice = _ALL, **style: Any
) -> None:
    values = np.concatenate(list(pieces))
    at = part.start + _extremes(values[part])
    # A gap at each join: the plant never made that jump.
    joins = np.searchsorted(at, _joins(pieces))
    shown = np.clip(values[at], -1e100, 1e100)  # matplotlib cannot scale an axis to much more
    ax.plot(np.insert(at * step, joins, np.nan), np.insert(shown, joins, np.nan), **style)


def _extremes(values: Array) -> Array:
    """The indices of all samples; or, if there are many, of the lowest and highest in each bin."""
    if len(values) <= 2 * _BINS:
        return np.arange(len(values))
    size = -(-len(values) // _BINS)
    bins = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    starts = size * np.arange(len(bins))
    return np.union1d(starts + bins.argmin(axis=1), starts + bins.argmax(axis=1))


def _joins(pieces: Sequence[Array] | Array) -> Array:
    ends = np.cumsum([len(piece) for piece in pieces])
    return ends[:-1] if len(ends) <= _MOST_JOINS else ends[:0]


def _finish(ax: Axes, pieces: Sequence[Array] | Array, step: float, name: str, kind: str) -> None:
    for join in _joins(pieces):
        ax.axvline(join * step, color="#52606d", linewidth=0.8, linestyle=":")
    ax.set_xlim(0, step * sum(map(len, pieces)))
    canvas.label(ax, f"time (s), {kind} end to end" if len(pieces) > 1 else "time (s)", name)
