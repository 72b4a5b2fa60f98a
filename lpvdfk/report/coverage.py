"""Where the record has been in the scheduling range, and where the rehearsed loop went."""

from collections.abc import Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.formula import schedule_texts
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.report.names import schedule_labels
from lpvdfk.results.design import JudgedDesign

Variables = str | int | Sequence[str | int] | None

_BINS = 40
_BEYOND = 0.5  # of the range


def plot_coverage(result: JudgedDesign, ax: Axes = None, *, over: Variables = None) -> Axes:
    """Draw the scheduling values of the samples that were used, and those of the rehearsed loop.

    A loop that strays by more than half the range is drawn at that distance, at the plot's edge.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    over : str or int, or a pair of them, optional
        Scheduling variables, by name or index: one for a histogram, or two for a map. By default
        the first two.

    Returns
    -------
    matplotlib.axes.Axes
    """
    p, labels = result._record.p, schedule_labels(result)
    chosen = [0, 1][: p.shape[1]] if over is None else variables(result, over)
    ax, p, visited = canvas.axes_or_new(ax), p[:, chosen], rehearsed_values(result)[:, chosen]
    visited, room = visited[~np.isnan(visited).any(axis=1)], _BEYOND * np.ptp(p, axis=0)
    visited = np.clip(visited, p.min(axis=0) - room, p.max(axis=0) + room)
    if len(chosen) == 1:
        _histograms(ax, p[:, 0], visited[:, 0])
        canvas.label(ax, labels[chosen[0]], "share of samples (%)")
    else:
        ax.plot(*p.T, ".", color=canvas.RECORDED, ms=6, mew=0, label="record", rasterized=True)
        if len(visited):
            ax.plot(*visited.T, ".", color=canvas.COMPUTED, ms=3, mew=0, label="rehearsal")
        canvas.label(ax, *(labels[j] for j in chosen))
    ax.locator_params(axis="x", nbins=5, min_n_ticks=3)
    canvas.legend(ax, markerscale=2.5)
    return ax


def _histograms(ax: Axes, p: Array, visited: Array) -> None:
    edges = np.histogram_bin_edges(np.append(p, visited), _BINS)
    shares = 100 * np.histogram(p, edges)[0] / len(p)
    ax.stairs(shares, edges, fill=True, color=canvas.RECORDED, label="record")
    if len(visited):
        shares = 100 * np.histogram(visited, edges)[0] / len(visited)
        ax.stairs(shares, edges, color=canvas.COMPUTED, linewidth=1.4, label="rehearsal")


def rehearsed_values(result: JudgedDesign) -> Array:
    """(samples, n_p): where the rehearsed loop went. It has no rows without a rehearsal."""
    return result._record.p[:0] if result.rehearsal is None else result.rehearsal._p


def variables(result: JudgedDesign, over: Variables) -> list[int]:
    """The indices of the one or two scheduling variables that a user names."""
    names = schedule_texts(result.controller._law)
    given: list = list(over) if isinstance(over, list | tuple | np.ndarray) else [over]
    chosen = [canvas.position(one, names, "scheduling variable") for one in given]
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise LpvdfkError(f"over takes one scheduling variable, or two that differ; got {over!r}.")
    return chosen
