"""Norms and gains of discrete linear systems."""

import numpy as np

from lpvdfk._arrays import Array

_MOST_DOUBLINGS = 16


def impulse_norm(a: Array, b: Array) -> float:
    """The ℓ∞ gain from u to x of ``x⁺ = a x + b u``: the largest row sum of all ``|aᵗ b|``."""
    if np.abs(np.linalg.eigvals(a)).max() >= 1:
        return np.inf
    response, power = b, a
    for _ in range(_MOST_DOUBLINGS):
        response, power = np.hstack([response, power @ response]), power @ power
        if largest_norm(power) < 1e-10:
            break
    # Each later stretch of the response is at most |power| times the one before it.
    if np.abs(np.linalg.eigvals(np.abs(power))).max() >= 1:
        return np.inf
    return float(np.linalg.solve(np.eye(len(a)) - np.abs(power), np.abs(response).sum(1)).max())


def largest_norm(matrices: Array) -> float:
    """The largest induced ℓ∞ norm: for one input, the paper's max ‖B‖∞ and max ‖Δ2‖₁."""
    return float(np.abs(matrices).sum(axis=-1).max())
