"""The shape of a forward equation: its order, its dead time and how the input enters."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array, frozen
from lpvdfk.identification.filtering import difference

# Structures are compared by costs, which are twice a log-likelihood.
LIKELIHOOD_RATIO = 30.0  # what a search over many structures finds in pure noise
UNEXPECTED = 10.0  # by which a dead time, or an order other than the user's, must win

Delays = tuple[int, ...]
"""The dead time of each input, in samples."""


@dataclass(frozen=True, order=True)
class Structure:
    """``order`` lags of the outputs, and each input after its ``delays``.

    A zero-order hold on ``1/s^order`` spreads the input over ``order`` samples in a fixed pattern.
    Smooth data cannot show that pattern, yet its zeros decide whether a fast loop is stable, so it
    is assumed. Each of the plant's own ``zeros`` adds the pattern of one more power of s. If
    ``late``, the patterns are one sample wider, as a delay of part of a sample makes them;
    they are ``short`` samples narrower in a plant that is discrete by nature.
    """

    order: int
    delays: Delays
    zeros: int = 0
    late: bool = False
    short: int = 0

    @property
    def depth(self) -> int:
        """How many values of each input the equation reaches."""
        return max(self.delays) + self.order + self.late - self.short

    def dead_times(self, b: Array, rivals: Iterable["Structure"]) -> Array:
        """Those of the taps ``b``; none if one of ``rivals`` is a plain chain of lags.

        A first tap that is all but zero counts as a further sample.
        """
        delays = np.array(self.delays)
        if any(not (any(one.delays) or one.zeros or one.short) for one in rivals):
            return 0 * delays
        held = hold_pattern(self.order, 0)  # whose first tap is small too
        taps = np.linalg.norm(b.reshape(len(b), -1, len(delays)), axis=0)
        first = taps[delays, np.arange(len(delays))]
        return delays + (first < 0.1 * held[0] / held.max() * taps.max(axis=0))

    def entries(self, depth: int) -> Array:
        """(coefficients, depth × inputs): what each multiplies in the stack u[k], u[k-1], …"""
        width, n = self.order + self.late - self.short, len(self.delays)
        patterns = [hold_pattern(width, power) for power in range(self.zeros + 1)]
        rows = np.zeros((len(patterns), n, depth, n))
        for i, delay in enumerate(self.delays):
            rows[:, i, delay : delay + width, i] = patterns
        return rows.reshape(-1, depth * n)


def forms(order: int, n_inputs: int, *, late: bool, short: bool) -> list[Structure]:
    """The ways in which inputs without dead time may enter at one order; see `Structure`."""
    none = (0,) * n_inputs
    return [
        *(Structure(order, none, zeros) for zeros in range(order)),
        *(Structure(order, none, zeros, True) for zeros in sorted({1, order}) if late),
        *(Structure(order, none, n - 1, False, order - n) for n in range(1, order) if short),
    ]


@functools.cache
def hold_pattern(order: int, power: int) -> Array:
    """The numerator of ``s^power / s^order`` under a hold: [1], [1 1]/2, [1 4 1]/6, … for 0."""
    rest = order - power
    eulerian = np.convolve(np.arange(1.0, rest + 1) ** rest, difference(rest + 1))[:rest]
    return frozen(np.convolve(eulerian / math.factorial(rest), difference(power)))
