"""Constraints (a) and (b), and ranges on the coefficients, as one list of two-sided rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array


@dataclass(frozen=True)
class Pairs:
    """Constraint (b): ``|e[first] − e[second]| <= allowance + 2 noise_bound``, e = u − Ψ b.

    ``allowance`` is λ2s times the distance between the two states. A ``noise_bound`` of None is
    the δ of constraint (a).
    """

    first: Array
    second: Array
    allowance: Array
    noise_bound: float | None = None


NO_PAIRS = Pairs(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class Ranges(NamedTuple):
    """``low <= matrix @ b <= high``, whatever δ is. A side may be infinite."""

    matrix: Array
    low: Array
    high: Array


_BLOCK = 2**15  # entries of Ψ that are scaled at a time, so that they stay in the cache


class Constraints:
    """The rows of the whole LP, with u scaled to a peak of 1 and each column to an RMS of 1.

    Rows 0 … L − 1 are (a), then come (b) and the ranges. Each is a target less a combination of b,
    and few are ever formed. Ψ itself is neither copied nor changed.
    """

    def __init__(
        self, psi: Array, u: Array, pairs: Pairs = NO_PAIRS, ranges: Ranges | None = None
    ) -> None:
        self.psi, self.pairs = psi, pairs
        self.u_scale = float(np.abs(u).max()) or 1.0
        self.u = u / self.u_scale
        rms = _column_rms(psi)
        self.inverse_rms = np.divide(1.0, rms, out=np.zeros(len(rms)), where=rms > 1e-300)
        lengths = _row_lengths(psi, self.inverse_rms)
        matrix, low, high = ranges or Ranges(np.zeros((0, len(rms))), np.zeros(0), np.zeros(0))
        self._ranges = matrix * self.inverse_rms
        size = np.linalg.norm(self._ranges, axis=1, keepdims=True).clip(1e-300)
        self._ranges /= size
        self._range_bounds = np.column_stack([-low, high]) / size / self.u_scale
        self.row_lengths = np.concatenate([lengths, lengths[pairs.first], np.ones(len(low))])
        self._kinds = np.repeat([0, 1, 2], [len(u), len(pairs.first), len(low)])
        self._columns_in_use: dict[int, Array] = {}

    @property
    def has_ranges(self) -> bool:
        return len(self._ranges) > 0

    def bounds(self, delta: float) -> Array:
        """(rows, 2): the largest value that each row may have, and the largest of its negative."""
        noise = delta if self.pairs.noise_bound is None else self.pairs.noise_bound
        limits = np.concatenate([np.full(len(self.u), delta), self.pairs.allowance + 2 * noise])
        return np.vstack([np.column_stack([limits, limits]) / self.u_scale, self._range_bounds])

    def widening(self) -> Array:
        """How far the bounds move for a unit of δ, and for one of what δ has no say in."""
        own = self.pairs.noise_bound is not None
        return np.array([[1.0, 2.0 * (not own), 0.0], [0.0, 2.0 * own, 1.0]])[:, self._kinds]

    def values(self, scaled: Array) -> Array:
        """The value of every row at a sparse, scaled b."""
        error = self.error(scaled)
        pairs = error[self.pairs.first] - error[self.pairs.second]
        return np.concatenate([error, pairs, -self._ranges @ scaled])

    def error(self, scaled: Array) -> Array:
        """u − Ψ b, for a sparse, scaled b."""
        # Reading a column strides through all of Ψ, so those in use are kept from call to call.
        held = self._columns_in_use
        self._columns_in_use = {
            j: held[j] if j in held else self.psi[:, j] * self.inverse_rms[j]
            for j in np.flatnonzero(scaled).tolist()
        }
        error = self.u.copy()
        for j, column in self._columns_in_use.items():
            error -= scaled[j] * column
        return error

    def matrix(self, rows: Array) -> Array:
        """The scaled coefficients of ``rows``, in every column."""
        paired, ranged = self._kinds[rows] == 1, self._kinds[rows] == 2
        pairs = rows[paired] - len(self.u)
        samples = np.where(ranged, 0, rows)
        samples[paired] = self.pairs.first[pairs]
        block = self.psi[samples] * self.inverse_rms
        block[paired] -= self.psi[self.pairs.second[pairs]] * self.inverse_rms
        block[ranged] = self._ranges[rows[ranged] - len(self.u) - len(self.pairs.first)]
        return block


def excess(values: Array, bounds: Array) -> Array:
    """By how much each row is beyond the nearer of its ``bounds``."""
    return np.maximum(values - bounds[:, 0], -values - bounds[:, 1])


def _column_rms(psi: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        size = np.sqrt(np.einsum("ij,ij->j", psi, psi) / len(psi))
    for j in np.flatnonzero((size > 1e140) | (size < 1e-140)):  # the squares left the float range
        peak = np.abs(psi[:, j]).max()
        size[j] = peak and peak * np.sqrt(np.mean((psi[:, j] / peak) ** 2))
    return size


def _row_lengths(psi: Array, inverse_rms: Array) -> Array:
    """The length of each scaled row, kept away from zero."""
    step = max(1, _BLOCK // psi.shape[1])
    blocks = (psi[start : start + step] * inverse_rms for start in range(0, len(psi), step))
    return np.sqrt(np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks]) + 1e-6)
