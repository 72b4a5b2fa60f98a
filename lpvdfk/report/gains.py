"""The gains along the scheduling variables, as curves or surfaces."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.controller.controller import Gains
from lpvdfk.data.schedule import Layout
from lpvdfk.errors import LpvdfkError
from lpvdfk.report import canvas
from lpvdfk.report.canvas import Axes
from lpvdfk.report.coverage import Variables, variables
from lpvdfk.report.names import labelled_layout, schedule_labels
from lpvdfk.results.design import JudgedDesign

_ROUNDING = 1e-9
_CURVE_POINTS, _SURFACE_POINTS, _PROBES = 300, 70, 1000
_NEAR = 0.04  # of the ranges: a point further than this from every sample has no data


@dataclass(frozen=True)
class GainEntry:
    """One number of the gains: ``controller.gains(p).<gain>[row, column]``."""

    gain: str
    row: int
    column: int

    def of(self, gains: Gains) -> Array:
        """Its value at each sample of ``gains``."""
        return np.atleast_3d(getattr(gains, self.gain))[:, self.row, self.column]

    def name(self, layout: Layout) -> str:
        target = layout.inputs[self.row]
        if self.gain == "K0":
            return f"K0: offset of {target}"
        signals = layout.state_names("_ref" * (self.gain != "K2"), ahead=self.gain == "K1")
        return f"{self.gain}: {signals[self.column]} → {target}"


def entries(result: JudgedDesign) -> list[GainEntry]:
    layout = result._record.layout
    return [
        GainEntry(gain, row, column)
        for row in range(len(layout.inputs))
        for gain in Gains._fields
        for column in range(1 if gain == "K0" else layout.n_state)
    ]


def scheduled_entries(result: JudgedDesign) -> list[GainEntry]:
    """Those that vary over the record; first the one whose variation moves its input the most."""
    record, effects = result._record, {}
    gains = result.controller.gains(record.p)
    for entry in entries(result):
        if _varies(values := entry.of(gains)):
            size = 1.0 if entry.gain == "K0" else record.state[:, entry.column].std()
            effects[entry] = values.std() * size / record.u[:, entry.row].std()
    return sorted(effects, key=lambda entry: -effects[entry])


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > _ROUNDING * np.abs(values).max())


def plot_gain(
    result: JudgedDesign,
    ax: Axes = None,
    *,
    gain: str = "K2",
    entry: tuple[str | int, str | int] = (0, 0),
    over: Variables = None,
) -> Axes:
    """Draw one gain as a curve over one scheduling variable, or as a surface over two.

    The other variables are held at their medians. Where the record has no samples the curve is
    dashed and the surface is pale: the gain there is a guess.

    Parameters
    ----------
    result : DesignResult
    ax : matplotlib.axes.Axes, optional
    gain : str
        ``"K0"``, ``"K1"``, ``"Kr"`` or ``"K2"``, as in `Controller.gains`.
    entry : (input, state)
        The row and column of that matrix, by name or index. ``K0`` has one column.
    over : str or int, or a pair of them, optional
        Scheduling variables, by name or index. By default the two that move this gain the most,
        or one if no other moves it.

    Returns
    -------
    matplotlib.axes.Axes
    """
    chosen = _entry(result, gain, entry)
    along = _influential(result, chosen) if over is None else variables(result, over)
    ax, labels = canvas.axes_or_new(ax), schedule_labels(result)
    grid, near = _grid(result._record.p, along)
    values = chosen.of(result.controller.gains(grid.reshape(near.size, -1))).reshape(near.shape)
    if len(along) == 1:
        _curve(ax, grid[:, along[0]], values, near)
        canvas.label(ax, labels[along[0]], gain)
    else:
        canvas.label(ax, *(labels[j] for j in along))
        _surface(ax, grid[..., along], values, near)
    ax.locator_params(axis="x", nbins=4, min_n_ticks=3)
    title = textwrap.fill(chosen.name(labelled_layout(result)), 36)
    ax.set_title(title, fontsize="medium", **canvas.PLAIN)
    return ax


def _entry(result: JudgedDesign, gain: str, entry: Any) -> GainEntry:
    layout = result._record.layout
    gain = Gains._fields[canvas.position(gain, Gains._fields, "gain")]
    if not isinstance(entry, list | tuple) or len(entry) != 2:
        raise LpvdfkError(f"entry is a pair (input, state), such as (0, 1); got {entry!r}.")
    columns = ["1"] if gain == "K0" else layout.variable_names()[: layout.n_state]
    row = canvas.position(entry[0], layout.inputs, "input")
    return GainEntry(gain, row, canvas.position(entry[1], columns, f"column of {gain}"))


def _influential(result: JudgedDesign, entry: GainEntry) -> list[int]:
    """The variables, two at most, whose shuffling changes ``entry`` the most."""
    p, rng = result._record.p, np.random.default_rng(0)
    points, others = p[rng.integers(len(p), size=(2, _PROBES))]
    usual, changes = entry.of(result.controller.gains(points)), []
    for moved in np.eye(p.shape[1], dtype=bool):
        shuffled = entry.of(result.controller.gains(np.where(moved, others, points)))
        changes.append(rms(shuffled - usual))
    leading = np.argsort(np.negative(changes), kind="stable")[:2].tolist()
    return sorted(j for j in leading if changes[j] > _ROUNDING * rms(usual)) or [0]


def _grid(p: Array, along: list[int]) -> tuple[Array, Array]:
    """Points (…, n_p) across the range of the variables ``along``, and which have samples near."""
    from scipy.spatial import cKDTree

    count = _CURVE_POINTS if len(along) == 1 else _SURFACE_POINTS
    low, span = p[:, along].min(axis=0), np.ptp(p[:, along], axis=0)
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * len(along)), axis=-1)
    grid = np.tile(np.median(p, axis=0), (*shares.shape[:-1], 1))
    grid[..., along] = low + shares * span
    return grid, cKDTree((p[:, along] - low) / span).query(shares)[0] < _NEAR


def _curve(ax: Axes, p: Array, values: Array, near: Array) -> None:
    ax.plot(p, values, "--", color=canvas.COMPUTED, linewidth=0.9)
    ax.plot(p, np.where(near, values, np.nan), color=canvas.COMPUTED, linewidth=2)
    ax.ticklabel_format(axis="y", useOffset=False)


def _surface(ax: Axes, grid: Array, values: Array, near: Array) -> None:
    from matplotlib.ticker import MaxNLocator

    x, y = grid[..., 0], grid[..., 1]
    # The colours span the values where there are data: a polynomial may be wild elsewhere.
    levels = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(
        values[near].min(), values[near].max()
    )
    if not _varies(values[near]):
        levels = values[near].mean() + (abs(values[near].mean()) or 1) * np.array([-0.1, 0.1])
    surface = ax.contourf(x, y, values, levels, cmap="viridis", extend="both")
    if not near.all():
        ax.contourf(x, y, near * 1.0, [-1, 0.5], colors="white", alpha=0.75)
        ax.contour(x, y, near * 1.0, [0.5], colors="#1f2933", linewidths=0.6)
    ax.figure.colorbar(surface, ax=ax, ticks=levels[:: 1 + len(levels) // 8], pad=0.03)
    ax.grid(False)
