"""The arguments that the theory's functions share: controllers, scheduling values and points w."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array, finite_columns, times
from lpvdfk.controller import Gains
from lpvdfk.controller.controller import Controller
from lpvdfk.errors import LpvdfkError

_QUADRATURE_POINTS = 48

GainLaw = Controller | Callable[[Array], Any]
"""A controller, or a function from one p to ``(K1, K2)``. Of a law with memory, its inverse."""


def points(w: Any) -> tuple[Array, Array, Array]:
    """The paper's w = (p, r[t+1], x[t]), checked."""
    if not isinstance(w, tuple | list) or len(w) != 3:
        raise LpvdfkError("w must be the three arrays (p, r_next, x), each with samples in rows.")
    p, r_next, x = (
        finite_columns(w[0], "p"),
        finite_columns(w[1], "r_next"),
        finite_columns(w[2], "x"),
    )
    if r_next.shape != x.shape or len(p) != len(x):
        raise LpvdfkError(
            f"p, r_next and x have shapes {p.shape}, {r_next.shape} and {x.shape}. Each must have "
            "one row for each sample, and r_next must have the shape of x."
        )
    return p, r_next, x


def stacked(matrices: list[Any], what: str, shape: tuple[int, int]) -> Array:
    """(samples, *shape). A single row or column may be 1-D, and a length of −1 is free."""
    table = finite_array(matrices, what)
    found = table.shape[1:]
    if table.ndim < 3 and (-1 in shape or 1 in shape):
        is_row = shape[0] == 1 or (shape[0] == -1 and shape[1] != 1)
        table = table.reshape(len(table), *((1, -1) if is_row else (-1, 1)))
    if table.ndim != 3 or any(
        a not in (-1, b) for a, b in zip(shape, table.shape[1:], strict=True)
    ):
        wanted = ", ".join("any" if length < 0 else str(length) for length in shape)
        raise LpvdfkError(f"{what} has shape {found}, and must have shape ({wanted}).")
    return table


def gains_at(law: GainLaw, p: Array, shape: tuple[int, int]) -> Gains:
    """The gains at each row of ``p``, checked to be ``shape`` = (inputs, states)."""
    if isinstance(law, Controller):
        if np.isfinite(law._law.limits).any():
            raise LpvdfkError(
                "The paper's theory does not cover input limits. Pass "
                "controller.with_limits(None) to study the loop while it does not saturate."
            )
        gains = law.gains(p)
        stacked([gains.K1[0]], "The controller's K1", shape)
        return gains
    pairs = [law(row) for row in p] if callable(law) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise LpvdfkError(
            "A controller must be a Controller, such as result.controller, or a function from p "
            "to the pair (K1, K2)."
        )
    k1 = stacked([pair[0] for pair in pairs], "K1", shape)
    k2 = stacked([pair[1] for pair in pairs], "K2", (k1.shape[1], k1.shape[2]))
    return Gains(np.zeros(k1.shape[:2]), k1, np.zeros(k1.shape), k2)


def feedback_gain(law: GainLaw, p: Array, shape: tuple[int, int]) -> Array:
    """K2 at each row of ``p``, with the part of K0(p) that follows the state.

    That part is written as a gain times the state, as the plant's A(p) x is: the gain is K0's mean
    slope on the straight way from where those states are zero.
    """
    gain = gains_at(law, p, shape).K2.copy()
    if not isinstance(law, Controller):
        return gain
    variables = enumerate(law._law.schedule.expressions)
    states = {
        j: int(v.value) for j, v in variables if v.kind == "variable" and v.value < gain.shape[2]
    }
    is_state, span = np.isin(np.arange(p.shape[1]), list(states)), np.ptp(law._law.p_range, axis=0)
    shares, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    for j, state in states.items():
        nudge = 1e-6 * span[j] * np.eye(p.shape[1])[j]
        for share, weight in zip((1 + shares) / 2, weights / 2, strict=True):
            at = np.where(is_state, share * p, p)
            rise = law.gains(at + nudge).K0 - law.gains(at - nudge).K0
            gain[:, :, state] -= weight * rise / (2 * nudge[j])
    return gain


def command(gains: Gains, r_next: Array, x: Array, r: Array | None = None) -> Array:
    """(samples, inputs): K(w). Without ``r``, the loop is taken to be on its reference."""
    feedforward = times(gains.K1, r_next) + times(gains.Kr, x if r is None else r)
    return gains.K0 + feedforward - times(gains.K2, x)
