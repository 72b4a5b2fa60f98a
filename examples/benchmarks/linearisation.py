"""A controller's slopes, taken through its public step alone."""

import numpy as np

from lpvdfk.matlab import dfkstep


def linearised(controller, measured, u, p):
    """A, B, C and D from the measurements to the input, by differences of whole steps."""
    memory = dfkstep(controller, measured, measured, [p], {"u0": u})[1]
    point, n, m = np.concatenate([measured, memory[1:]]), len(measured), np.size(u)

    def step(values):
        u, memory = dfkstep(controller, measured, values[:n], [p], np.append(1.0, values[n:]))
        return np.concatenate([u, memory[1:]])

    slopes = np.column_stack(
        [(step(point + d) - step(point - d)) / 2e-6 for d in 1e-6 * np.eye(len(point))]
    )
    return slopes[m:, n:], slopes[m:, :n], slopes[:m, n:], slopes[:m, :n]
