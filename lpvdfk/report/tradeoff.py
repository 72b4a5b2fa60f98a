"""The plot of what fewer terms cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.results.design import JudgedDesign
from lpvdfk.results.tradeoff import TradeoffPoint


def plot_tradeoff(tradeoff: Sequence[TradeoffPoint] | JudgedDesign, ax: Axes = None) -> Axes:
    """Draw the fit and the rehearsed error against the number of terms.

    The rehearsed error is in per cent of the reference's spread. The error of the fit is in per
    cent of the chosen controller's, so that inputs in different units share one curve: their mean.
    A cross at the top marks a loop that diverged.

    Parameters
    ----------
    tradeoff : Tradeoff, or a DesignResult that has one
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    points = tradeoff.tradeoff if isinstance(tradeoff, JudgedDesign) else tradeoff
    if not (isinstance(points, tuple) and points and isinstance(points[0], TradeoffPoint)):
        raise LpvdfkError(
            "There is no trade-off to plot. Give a result of design; algorithm1 makes only one "
            "controller."
        )
    ax, terms = canvas.axes_or_new(ax), np.array([point.n_terms for point in points])
    chosen = next((point for point in points if point.chosen), points[-1])
    fits = np.array([np.mean((p.fit_rms + 1e-300) / (chosen.fit_rms + 1e-300)) for p in points])
    errors = np.array([point.rehearsed_error for point in points], dtype=float)
    _series(ax, terms, fits, "s--", color=canvas.ACCENT, label="fit (chosen = 100)")
    if np.isfinite(errors).any():
        _series(ax, terms, errors, "o-", color=canvas.COMPUTED, label="rehearsed")
    if (lost := terms[np.isinf(errors)]).size:
        top = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(lost, np.full(len(lost), 0.97), "x", color=canvas.ALARM, label="diverges", **top)
    if chosen.chosen:
        ax.axvline(chosen.n_terms, color=canvas.RECORDED, lw=6, alpha=0.4, zorder=1, label="chosen")
    _scale(ax, terms)
    canvas.label(ax, "terms", "RMS error (%)")
    canvas.legend(ax)
    return ax


def _series(ax: Axes, terms: Array, shares: Array, form: str, **style: Any) -> None:
    ax.plot(terms, np.where(np.isfinite(shares), 100 * shares, np.nan), form, ms=4, lw=1.2, **style)


def _scale(ax: Axes, terms: Array) -> None:
    from matplotlib import ticker

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(low / 1.5, high * 1.5)
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    room = 0.5 + 0.03 * np.ptp(terms)
    ax.set_xlim(terms.min() - room, terms.max() + room)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
