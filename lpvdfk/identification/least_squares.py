"""Least squares on tall tables, by the normal equations wherever those are accurate.

They are several times faster than a QR or a singular value decomposition, which take over where the
columns are nearly dependent.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lpvdfk._arrays import Array

_WELL_CONDITIONED = 1e-8  # the reciprocal condition of a Gram matrix that leaves eight digits
_RANK = 1e-11  # of the largest singular value: a smaller one is rounding


def cholesky_factor(table: Array) -> Array | None:
    """R of ``table = Q R``, from the Gram matrix; None if that would lose too many digits."""
    gram = table.T @ table
    size = np.sqrt(gram.diagonal())
    if not (len(size) and size.all() and np.isfinite(size).all()):
        return None
    gram = gram / size / size[:, None]
    triangle, failed = lapack.dpotrf(gram)
    if failed or lapack.dpocon(triangle, np.abs(gram).sum(axis=0).max())[0] < _WELL_CONDITIONED:
        return None
    return np.asarray(triangle * size)


def projected(onto: Array, table: Array) -> Array:
    """``Qᵀ table``, where Q is an orthonormal basis of the columns ``onto``."""
    if (triangle := cholesky_factor(onto)) is None:
        return np.asarray(np.linalg.qr(onto)[0].T @ table)
    return np.asarray(solve_triangular(triangle, onto.T @ table, trans="T", check_finite=False))


def unexplained(onto: Array, table: Array) -> Array:
    """What is left of each column of ``table`` after a fit by the columns ``onto``."""
    if (triangle := cholesky_factor(onto)) is None:
        span = np.linalg.qr(onto)[0]
        return np.asarray(table - span @ (span.T @ table))
    return np.asarray(table - onto @ lapack.dpotrs(triangle, onto.T @ table)[0])


def least_squares(psi: Array, target: Array) -> Array:
    """The b that minimises ``|target − psi b|``; of several, the shortest."""
    if (triangle := cholesky_factor(psi)) is None:
        return np.asarray(np.linalg.lstsq(psi, target, rcond=_RANK)[0])
    b = lapack.dpotrs(triangle, target @ psi)[0]
    # One step of refinement wins the lost digits back.
    return np.asarray(b + lapack.dpotrs(triangle, (target - psi @ b) @ psi)[0])


def left_by(gram: Array, columns: Array, patterns: Array) -> Array:
    """The energy that is left of the last column of ``gram``, by each row of ``columns``.

    Those enter the fit only in the combinations ``patterns`` (·, columns in a row).
    """
    small = patterns @ gram[columns[:, :, None], columns[:, None, :]] @ patterns.T
    size = np.sqrt(np.abs(np.einsum("dii->di", small))) + 1e-150
    small = small / size[:, :, None] / size[:, None, :] + 1e-9 * np.eye(len(patterns))
    right = gram[columns, -1] @ patterns.T / size
    explained = np.sum(right * np.linalg.solve(small, right[..., None])[..., 0], axis=1)
    return np.maximum(gram[-1, -1] - explained, 1e-12 * gram[-1, -1] + 1e-300)


def scaled_gram(table: Array) -> tuple[Array, Array]:
    """The Gram matrix of ``table``'s rows at unit length, and their sizes. The error is last."""
    gram = table @ table.T
    size = np.sqrt(gram.diagonal()) + 1e-150
    # A row that is only rounding, as that of a constant which the first states absorb.
    size[:-1] = np.maximum(size[:-1], 1e-9 * size[-1])
    return gram / size / size[:, None], size


def gram_beside(known: Array, table: Array) -> Array:
    """The Gram matrix of the rows of ``table``, less their part in the rows ``known``."""
    size = np.linalg.norm(known, axis=1)
    rest = unexplained(known[size > 1e-12 * size.max()].T, table.T)
    return np.asarray(rest.T @ rest)
