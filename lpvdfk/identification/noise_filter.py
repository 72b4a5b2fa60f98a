"""The noise model of an equation: ``Δ residual = C(q) innovation``.

C has one more root than the equation has lags. That root lets a load drift, and moves next to 1
where nothing does.
"""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer

_LARGEST_ROOT, _FORGETS = 0.9995, 0.99  # 2000 samples of memory, and 100
_FIRST_DRIFT, _DRIFT_SPEED = (
    0.98,
    0.05,
)  # the least such root at a start, and its share of the speed
_SLOW_DRIFT = 0.995


class NoiseFilter(NamedTuple):
    """C is the monic ``polynomial`` in q⁻¹.

    A sensor's noise passes the equation's own lags, so where those vary, C ``follows`` their
    departure from the mean. A ``rigid`` filter is not fitted, and the fit is then a filtered ARX
    fit: linear in the gains, and so a start that needs no guess. A ``slow`` one keeps a root next
    to 1, so that it takes only a slow misfit for drift.
    """

    polynomial: Array
    follows: bool = False
    rigid: bool = True
    slow: bool = False

    @classmethod
    def low_pass(cls, order: int, root: float) -> "NoiseFilter":
        """A rigid filter for an equation of that ``order``, with all other roots at ``root``."""
        drift = np.clip(root**_DRIFT_SPEED, _FIRST_DRIFT, _LARGEST_ROOT)
        return cls(np.poly([root] * order + [drift]))

    @classmethod
    def of_output_error(cls, poles: Array) -> "NoiseFilter":
        """The rigid filter that leaves the error of a simulation, once it is made to forget."""
        inward = np.minimum(1.0, _FORGETS / np.abs(poles).clip(1e-9))
        return cls(np.poly([*(poles * inward), _FORGETS]).real, follows=True)

    def resized(self, order: int, root: float) -> "NoiseFilter":
        """A rigid filter for another ``order``, with its slowest roots and more at ``root``."""
        roots = np.roots(self.polynomial)
        roots = roots[np.argsort(-np.abs(roots).round(9), kind="stable")][: order + 1]
        if roots.imag.sum().round(9):  # half of a pair is left
            roots[-1] = roots[-1].real
        return NoiseFilter(np.poly([*roots, *[root] * (order + 1 - len(roots))]).real)

    def slowed(self) -> "NoiseFilter":
        """The ``slow`` filter that is nearest to this one."""
        if self.slow:
            return self
        roots = np.roots(self.polynomial)
        others = np.delete(roots, np.abs(roots - 1).argmin())
        return self._replace(polynomial=np.poly([*others, _SLOW_DRIFT]).real, slow=True)

    @property
    def directions(self) -> Array:
        """(parameters, order + 1): how each free one changes the coefficients after the first."""
        count = len(self.polynomial) - 1
        if not self.slow:
            return differencer(count)
        return np.array([np.convolve(row, [1, -_SLOW_DRIFT]) for row in differencer(count - 1)])

    def moved(self, steps: Array) -> "NoiseFilter":
        """The filter after ``steps`` in its `directions`.

        Roots are reflected into the unit circle, which keeps the spectrum.
        """
        if not len(steps):
            return self
        polynomial = self.polynomial + np.append(0.0, steps @ self.directions)
        roots = np.roots(polynomial)
        size = np.maximum(np.abs(roots), 1e-100)
        if size.max() > _LARGEST_ROOT:
            inside = np.minimum(np.minimum(size, 1 / size), _LARGEST_ROOT)
            polynomial = np.poly(roots / size * inside).real
        return self._replace(polynomial=polynomial)

    def response(self, shift: Array) -> Array:
        """C at values of q⁻¹."""
        return np.polyval(self.polynomial[::-1], shift)
