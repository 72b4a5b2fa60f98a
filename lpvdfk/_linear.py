"""Norms and gains of discrete linear systems."""

import math

import numpy as np

from lpvdfk._arrays import Array

_VAST = 1e40  # an entry whose powers overflow
_MOST_DOUBLINGS = 16
_TAIL = 1e-7  # the share of the response that is only bounded, and not summed


@np.errstate(over="ignore", invalid="ignore")
def impulse_norm(a: Array, b: Array, weights: Array | float = 1.0) -> float:
    """The ℓ∞ gain from u to ``weights * x`` of ``x⁺ = a x + b u``, from all ``|aᵗ b|``."""
    if np.abs(np.linalg.eigvals(a)).max() >= 1:
        return np.inf
    response, power = b, a
    for _ in range(_MOST_DOUBLINGS):
        response, power = np.hstack([response, power @ response]), power @ power
        if largest_norm(power) < _TAIL:
            break
    # Each later stretch of the response is at most |power| times the one before it.
    if not np.isfinite(power).all() or np.abs(np.linalg.eigvals(np.abs(power))).max() >= 1:
        return np.inf
    sums = np.linalg.solve(np.eye(len(a)) - np.abs(power), np.abs(response).sum(1))
    return float(np.max(weights * sums))


def largest_norm(matrices: Array) -> float:
    """The largest induced ℓ∞ norm: for one input, the paper's max ‖B‖∞ and max ‖Δ2‖₁."""
    return float(np.abs(matrices).sum(axis=-1).max())


def differencer(lags: int, signals: int = 1) -> Array:
    """Turns y[k], y[k-1], … into y, Δy, …, and those back again."""
    rows = [[(-1) ** j * math.comb(order, j) for j in range(lags)] for order in range(lags)]
    return np.kron(np.array(rows, dtype=float), np.eye(signals))


def product(left: Array, right: Array) -> Array:
    """``left @ right`` for stacks of tiny matrices, for which matmul is slow."""
    (rows, inner), columns = left.shape[-2:], right.shape[-1]
    if inner > 4 or rows * columns > 9:
        return left @ right
    if rows * inner * columns == 1:
        return left * right
    total = _planes(
        np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), rows, columns, left, right
    )
    for i, j in np.ndindex(rows, columns):
        entry = np.multiply(left[..., i, 0], right[..., 0, j], out=total[..., i, j])
        for k in range(1, inner):
            entry += left[..., i, k] * right[..., k, j]
    return total


def _planes(stack: tuple[int, ...], rows: int, columns: int, *like: Array) -> Array:
    """An empty ``stack`` of matrices, with each entry's values side by side in memory.

    NumPy then loops over the stack, and not over the two or three entries of a row.
    """
    empty = np.empty((rows, columns, *stack), np.result_type(*like))
    return empty.transpose(*range(2, empty.ndim), 0, 1)


def largest_gain(matrices: Array) -> Array:
    """The largest singular value of each square matrix."""
    if matrices.shape[-1] == 1:
        return np.abs(matrices[..., 0, 0])
    if matrices.shape[-1] > 2:
        sound = (np.abs(matrices) < _VAST).all(axis=(-2, -1))
        finite = np.where(np.expand_dims(sound, (-2, -1)), matrices, 0.0)
        return np.where(
            sound, np.sqrt(_largest_eigenvalue(product(finite, finite.conj().mT))), np.inf
        )
    entries = (matrices[..., i, j] for i, j in np.ndindex(2, 2))
    half = sum(entry.real**2 + entry.imag**2 for entry in entries) / 2
    area = np.abs(determinant(matrices))
    return np.sqrt(half + np.sqrt(np.maximum(half**2 - area**2, 0.0)))


def _largest_eigenvalue(hermitian: Array) -> Array:
    """By the trigonometric solution of the cubic, for three rows; LAPACK is ten times slower."""
    if hermitian.shape[-1] > 3:
        return np.asarray(np.linalg.eigvalsh(hermitian)[..., -1])
    mean = np.einsum("...ii", hermitian).real / 3
    centred = hermitian - mean[..., None, None] * np.eye(3)
    radius = np.sqrt(np.sum(centred.real**2 + centred.imag**2, axis=(-2, -1)) / 6)
    cosine = (determinant(centred).real / (2 * radius**3 + 1e-300)).clip(-1, 1)
    return np.asarray(mean + 2 * radius * np.cos(np.arccos(cosine) / 3))


def frequency_response(system: tuple[Array, ...], angles: Array) -> Array:
    """(angles, outputs, inputs) of (A, B, C, D), by one Schur form and not a solve an angle."""
    from scipy.linalg import lapack, schur

    a, b, c, d = system
    if not len(a):
        return np.tile(d + 0j, (len(angles), 1, 1))
    if not np.isfinite(a).all():
        raise np.linalg.LinAlgError("A system's matrix is not finite")
    a, _, _, scale, _ = lapack.dgebal(a, scale=1, permute=0)
    triangle, unitary = schur(a, output="complex")
    right, z = unitary.conj().T @ (b / scale[:, None]), np.exp(1j * angles)[:, None]
    states = np.zeros((len(a), len(angles), b.shape[1]), dtype=complex)
    flat = states.reshape(len(a), -1)
    for i in reversed(range(len(a))):
        later = (triangle[i, i + 1 :] @ flat[i + 1 :]).reshape(states.shape[1:])
        states[i] = (right[i] + later) / (z - triangle[i, i])
    return np.tensordot((c * scale) @ unitary, states, 1).swapaxes(0, 1) + d


def inverted(matrices: Array) -> Array:
    """Each inverse. LAPACK's call costs far more than the work of a tiny matrix."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    if matrices.shape[-1] == 3:
        cofactors = np.cross(matrices[..., [1, 2, 0], :], matrices[..., [2, 0, 1], :])
        return np.asarray(cofactors.mT / determinant(matrices)[..., None, None])
    if matrices.shape[-1] > 3:
        return np.linalg.inv(matrices + 1e-14 * np.eye(matrices.shape[-1]))
    inverse, scale = _planes(matrices.shape[:-2], 2, 2, matrices), 1 / determinant(matrices)
    for i, j in np.ndindex(2, 2):
        factor = scale if i == j else -scale
        np.multiply(matrices[..., 1 - j, 1 - i], factor, out=inverse[..., i, j])
    return inverse


def determinant(m: Array) -> Array:
    if m.shape[-1] == 3:
        return np.asarray(np.sum(m[..., 0, :] * np.cross(m[..., 1, :], m[..., 2, :]), axis=-1))
    if m.shape[-1] > 3:
        return np.linalg.det(m)
    return (
        m[..., 0, 0]
        if m.shape[-1] == 1
        else m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]
    )
