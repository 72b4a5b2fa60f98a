"""How a zero-order hold spreads an input over the samples of an equation."""

import functools
import math

import numpy as np

from lpvdfk._arrays import Array, frozen
from lpvdfk.identification.filtering import difference


@functools.cache
def hold_patterns(width: int) -> Array:
    """(width, width): row k is the numerator of ``s^k / s^width`` under a hold.

    Row 0 is [1], [1 1]/2, [1 4 1]/6, and so on. Smooth data cannot show that pattern, yet its
    zeros decide whether a fast loop is stable, so it is assumed. Each of the plant's own zeros adds
    the next row.
    """
    rows = []
    for power in range(width):
        rest = width - power
        eulerian = np.convolve(np.arange(1.0, rest + 1) ** rest, difference(rest + 1))[:rest]
        rows.append(np.convolve(eulerian / math.factorial(rest), difference(power)))
    return frozen(np.array(rows))
