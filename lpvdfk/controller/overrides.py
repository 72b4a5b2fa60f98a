"""Override control: how a law keeps an output within its limits, with no solver.

Each limited output has an LQR of its own, which would take it to a set-point without overshoot.
The law's move Δ is the one that this LQR would make for the set-point

    heading = H x + c Δ

where x is the predicted state. If that heading lies beyond a limit, the move is cut back along the
direction d until it does not:

    Δ ← Δ − d (heading − clip(heading)) / (c d)

At rest the heading is the output itself. So the output comes to its limit as to a set-point, and
leaves it as soon as the law asks for that.
"""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.algebra import Matrix
from lpvdfk.controller.system import Builder


def overridden(
    chain: Builder,
    gains: tuple[Matrix, Matrix, Matrix],
    limits: Array,
    state: Matrix,
    moves: Matrix,
) -> tuple[Matrix, list[int]]:
    """``moves`` within the ``limits`` (2, limited outputs), and the blocks that clip the headings.

    The ``gains`` are H and c, with a row for each limited output, and d, with a column for each.
    """
    on_state, on_moves, directions = gains
    blocks = []
    for row, bounds in zip(np.eye(limits.shape[1])[:, None], limits.T, strict=True):
        heading = (row @ on_state @ state + row @ on_moves @ moves).named().entries
        blocks.append(chain.n_blocks)
        excess = heading - chain.add("clip", heading, numbers=bounds[:, None])
        direction = directions @ row.T
        strength = (row @ on_moves @ direction).entries
        if strength.varies.any():
            excess = chain.add("quotient", excess, strength)
        else:
            excess = excess / strength.rows[:, 0]
        moves = (moves - direction @ Matrix(chain, excess)).named()
    return moves, blocks
