"""Piecewise-linear interpolation along one variable, as a basis."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.basis import Basis


class Tents(Basis):
    """One function for each of the rising ``knots`` of a ``column``: 1 there, 0 at the others."""

    def __init__(self, knots: Array, column: int = 0) -> None:
        self.knots, self.column = knots, column

    def evaluate(self, z: Array) -> Array:
        counts = np.arange(len(self.knots))
        places = np.interp(z[:, self.column], self.knots, counts)
        return np.maximum(1 - np.abs(places[:, None] - counts), 0)
