"""Lookup tables: where to put the breakpoints, and what linear interpolation then costs."""

import math
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis

TOLERANCE = 1e-3
_USUAL_POINTS, _MOST_POINTS = 20_000, 1_000_000
MOST_VARIABLES = int(math.log2(_USUAL_POINTS))
_PROBES = 4096
_FEW_VARIABLES = 4  # with more, they share the probes of this many
_MOST_CORNERS = 1_000_000  # of all the cells in which the error is measured
_ROUNDING = 1e-12
# A jump is never interpolated well: stop splitting around it at this share of the range.
_NARROWEST = 2.0**-16


@dataclass(frozen=True, eq=False)
class Table:
    """A grid over the scheduling range, in the variables' own units.

    ``error`` is the largest error found when the gains are interpolated linearly on it, as a share
    of the largest magnitude of the same gain.
    """

    breakpoints: tuple[Array, ...]
    error: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.breakpoints))

    @property
    def strides(self) -> Array:
        """How many rows of `points` lie between neighbours along each variable."""
        return np.array([math.prod(self.shape[j + 1 :]) for j in range(len(self.shape))])

    def points(self) -> Array:
        """(points, n_p): the whole grid, with the last variable changing fastest."""
        return _points(self.breakpoints)

    def __str__(self) -> str:
        text = f"lookup table of {' x '.join(map(str, self.shape))} points, "
        if self.error < _ROUNDING:
            return text + "in which no interpolation error was found beyond rounding"
        percent = np.format_float_positional(100 * self.error, 2, fractional=False, trim="-")
        text += f"with an interpolation error of up to {percent} % of a gain's largest value"
        return text + (" (a finer grid lowers it)" if self.error > 2 * TOLERANCE else "")


class Interpolated(Basis):
    """The basis of ``law`` as its export reads it from ``table``."""

    def __init__(self, law: Law, table: Table) -> None:
        z = law.z(table.points())
        self._edges = [np.unique(column) for column in z.T]
        self._values = law.basis_at(table.points()).reshape(*table.shape, -1)
        self._functions = law.functions

    def evaluate(self, z: Array) -> Array:
        phi = np.zeros((len(z), 1 + max(self._functions)))
        for row, point in zip(phi, z, strict=True):
            values = self._values
            for edges, at in zip(self._edges, point, strict=True):
                place = np.interp(at, edges, np.arange(len(edges)))
                low = min(int(place), len(edges) - 2)
                values = values[low] + (place - low) * (values[low + 1] - values[low])
            row[self._functions] = values
        return phi


def tabulate(law: Law, grid: int | None = None) -> Table:
    """The table with ``grid`` even breakpoints a variable; by default they go where gains bend."""
    n = law.p_range.shape[1]
    if n > MOST_VARIABLES:
        raise LpvdfkError(
            f"A lookup table in {n} scheduling variables is too large. Schedule on at most "
            f"{MOST_VARIABLES}, or use a basis that has formulas."
        )
    count = grid or 2
    if count**n > _MOST_POINTS:
        raise LpvdfkError(
            f"A grid of {count} in {n} variable(s) has over {_MOST_POINTS} points. Lower it with "
            "grid (--grid)."
        )
    gains = _RelativeGains(law)
    breakpoints = [np.linspace(low, high, count) for low, high in law.p_range.T]
    while grid is None and _refine(gains, breakpoints):
        pass
    return Table(tuple(breakpoints), _interpolation_error(gains, breakpoints))


class _RelativeGains:
    """Every gain of a law as a share of its own largest magnitude, and where to probe them."""

    def __init__(self, law: Law) -> None:
        self._law, self._peak = law, np.ones(1)
        self._rng = np.random.default_rng(0)
        self._probes = int(_PROBES * min(1, _FEW_VARIABLES / law.p_range.shape[1]) ** 2)
        weights = law.weights.reshape(-1, law.weights[:1].size or 1)
        weights = np.hstack(
            [weights, law.gain_table[:, law.gain_table.shape[1] - len(law.surfaces) :]]
        )
        # Equal gains, such as the many zeros, are judged once.
        self._weights = np.unique(weights, axis=1) if law.terms else np.zeros((0, 1))
        peak = np.abs(self(self._anywhere(_PROBES))).max(axis=0)
        self._peak = np.where(peak > 0, peak, 1.0)

    def __call__(self, p: Array) -> Array:
        # In pieces, because a basis without an evaluator of its own computes all its functions.
        pieces = np.array_split(p, 1 + len(p) // _PROBES)
        values = np.vstack([self._law.basis_at(piece) @ self._weights for piece in pieces])
        if not np.isfinite(values).all():
            raise LpvdfkError(
                "The gains are not finite everywhere in the scheduling range, so they have no "
                "lookup table. Use a basis that is defined on the whole range."
            )
        return values / self._peak

    def _anywhere(self, count: int) -> Array:
        low, high = self._law.p_range
        return self._rng.uniform(low, high, (count, len(low)))

    def probes(self, axis: int, edges: Array) -> Array:
        """(intervals, samples, n_p): random points, with as many in each interval of ``axis``."""
        intervals = len(edges) - 1
        each = max(self._probes // intervals, 16)
        p = self._anywhere(intervals * each).reshape(intervals, each, -1)
        p[..., axis] = self._rng.uniform(edges[:-1, None], edges[1:, None], (intervals, each))
        return p


def _points(breakpoints: tuple[Array, ...] | list[Array]) -> Array:
    return np.stack(np.meshgrid(*breakpoints, indexing="ij"), axis=-1).reshape(-1, len(breakpoints))


def _bend(gains: _RelativeGains, axis: int, edges: Array) -> Array:
    """For each interval of ``axis``, how far the gains stray from a straight line across it."""
    inside = gains.probes(axis, edges)
    left, right = inside.copy(), inside.copy()
    left[..., axis], right[..., axis] = edges[:-1, None], edges[1:, None]
    share = ((inside - left)[..., axis] / np.diff(edges)[:, None]).reshape(-1, 1)
    exact, low, high = (gains(p.reshape(len(share), -1)) for p in (inside, left, right))
    stray = np.abs(low + share * (high - low) - exact).reshape(len(inside), -1).max(axis=1)
    return np.where(np.diff(edges) > _NARROWEST * np.ptp(edges), stray, 0.0)


def _refine(gains: _RelativeGains, breakpoints: list[Array]) -> bool:
    """Halve the worst intervals, in place, while the size allows. False if none was halved."""
    bends = [_bend(gains, axis, edges) for axis, edges in enumerate(breakpoints)]
    threshold = max(TOLERANCE / len(bends), max(bend.max() for bend in bends) / 3)
    candidates = [
        (bend[i], axis, (edges[i] + edges[i + 1]) / 2)
        for axis, (bend, edges) in enumerate(zip(bends, breakpoints, strict=True))
        for i in np.flatnonzero(bend > threshold)
    ]
    before = math.prod(map(len, breakpoints))
    size = before
    for _, axis, middle in sorted(candidates, reverse=True):
        grown = size + size // len(breakpoints[axis])
        if grown <= _USUAL_POINTS:
            breakpoints[axis] = np.union1d(breakpoints[axis], middle)
            size = math.prod(map(len, breakpoints))
    return size > before


def _interpolation_error(gains: _RelativeGains, breakpoints: list[Array]) -> float:
    from scipy import sparse

    n, values = len(breakpoints), gains(_points(breakpoints))
    probes = [gains.probes(axis, edges) for axis, edges in enumerate(breakpoints)]
    centres = _points([(edges[:-1] + edges[1:]) / 2 for edges in breakpoints])
    p = np.vstack([centres, *(probe.reshape(-1, n) for probe in probes)])
    p = p[:: 1 + len(p) * 2**n // _MOST_CORNERS]
    # SciPy's interpolator visits the 2^n corners of a cell in a loop, which takes minutes.
    weights, corners = np.ones((len(p), 1)), np.zeros((len(p), 1), dtype=np.int32)
    for edges, at in zip(breakpoints, p.T, strict=True):
        low = (np.searchsorted(edges, at) - 1).clip(0, len(edges) - 2).astype(np.int32)
        share = ((at - edges[low]) / np.diff(edges)[low])[:, None]
        weights = np.hstack([weights * (1 - share), weights * share])
        corners = corners * len(edges) + low[:, None]
        corners = np.hstack([corners, corners + 1])
    rows = weights.ravel(), corners.ravel(), np.arange(len(p) + 1) * 2**n
    return float(np.abs(sparse.csr_array(rows, (len(p), len(values))) @ values - gains(p)).max())
