"""Holding the sign and the size of the input's gain over the whole scheduling range.

Least squares knows only the recorded points, so a scheduled gain can pass through zero just beside
them, and the feedback then pushes the wrong way. The LP takes the range as rows, and so does the
refit.
"""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.basis import probe_points
from lpvdfk.identification.normalised import NormalisedData
from lpvdfk.lp.constraints import Ranges

_GRID_POINTS = 700  # about 26 a side in two variables, which resolves a polynomial of degree 6


def basis_on_range(data: NormalisedData) -> Array:
    """(points, functions): the basis on a grid over the range, with every corner of a few variables."""
    n = data.p_range.shape[1]
    side = min(int(_GRID_POINTS ** (1 / n)), 101)
    z = probe_points(-np.ones(n), np.ones(n), _GRID_POINTS)
    if side >= 2:
        grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * n), axis=-1).reshape(-1, n)
        z = grid if n <= 2 else np.vstack([grid, z])
    return np.asarray(data.basis.evaluate(z), dtype=float)


def fit_within(psi: Array, target: Array, ranges: Ranges) -> Array:
    """Least squares subject to ``ranges``, as a least-distance problem (Lawson and Hanson)."""
    from scipy.optimize import nnls

    size = np.linalg.norm(psi, axis=0) + 1e-300
    left, values, right = np.linalg.svd(psi / size, full_matrices=False)
    kept = values > 1e-11 * values[0]
    back = (
        right[kept].T / values[kept] / size[:, None]
    )  # from coordinates in which Ψ is orthonormal
    free = back @ (left[:, kept].T @ target)
    rows = np.vstack([ranges.matrix, -ranges.matrix])
    shortfall = np.concatenate([ranges.low, -ranges.high]) - rows @ free
    if not (shortfall > 0).any():
        return free
    finite = np.isfinite(shortfall)
    table = np.column_stack([rows[finite] @ back, shortfall[finite]])
    table /= np.linalg.norm(table[:, :-1], axis=1, keepdims=True) + 1e-300
    scale = table[:, -1].max()
    table[:, -1] = np.maximum(table[:, -1] / scale, -1e6)
    aim = np.eye(table.shape[1])[-1]
    residual = table.T @ nnls(table.T, aim, maxiter=30 * len(table))[0] - aim
    return free - scale * back @ residual[:-1] / residual[-1]
