"""A fit by prediction error, as its uncertainty and its validation need it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.least_squares import least_squares


@dataclass(frozen=True, eq=False)
class WhiteFit:
    """One output's fit by prediction error, to first order about its optimum.

    ``slopes`` (parameters, rows) are those of the prediction, and end with the noise filter's.
    ``effect`` is the part of the prediction that the parameters ``of_inputs`` make. ``colour``
    gives the filter from the white ``error`` to the equation's differenced error, at values of q⁻¹.
    """

    slopes: Array
    error: Array
    of_inputs: Array
    effect: Array
    colour: Callable[[Array], Array]
    samples: Array
    """Those of the record that its rows are."""

    @cached_property
    def variance(self) -> float:
        return float(np.mean(self.error**2)) + 1e-300

    @cached_property
    def others(self) -> Array:
        """(rows, ·): the slopes in all but the inputs' parameters, each of unit length."""
        others = np.delete(self.slopes, self.of_inputs, axis=0)
        return np.asarray(others.T / (np.linalg.norm(others, axis=1) + 1e-150))

    def evidence(self) -> float:
        """Twice the log-likelihood that is lost without the inputs."""
        target = self.error + self.effect
        left = target - self.others @ least_squares(self.others, target)
        # A fit that ends at a bound could still gain to first order, with the inputs or without.
        every = (self.slopes / (np.linalg.norm(self.slopes, axis=1, keepdims=True) + 1e-150)).T
        least = np.mean((self.error - every @ least_squares(every, self.error)) ** 2) + 1e-300
        return float(len(left) * np.log(max(np.mean(left**2) / least, 1.0)))

    def without(self, rows: Array) -> Array:
        """The move of the parameters if those ``rows`` were left out."""
        size = np.linalg.norm(self.slopes, axis=1) + 1e-150
        kept = np.delete(self.slopes.T / size, rows, axis=0)
        return np.asarray(np.linalg.lstsq(kept, np.delete(self.error, rows), rcond=1e-7)[0] / size)
