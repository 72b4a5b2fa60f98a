"""How a set-point law tells a ramp from a step, and what it makes of the ramp's slope.

The slope σ is the median of three numbers: the last two changes of the set-point, and zero. A step
changes it only once, so it has no slope. With a preview the third number is one more change, which
costs a sample and keeps all of the ramp. The law then aims beyond the set-point r, at

    r + K [σ,  σ − f₁,  f₁ − f₂,  …],      fᵢ⁺ = fᵢ + (1 − pole) (fᵢ₋₁ − fᵢ),   f₀ = σ

The first gain takes away the lag behind a ramp, and the others round its corners.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.system import Builder, Signals, joined

#: The lags f, each of which has a gain.
N_LAGS = 3
# Of the steepest slope. A flatter ramp leaves no lag to speak of, and is not led, so that the law
# is linear for small signals.
_FLAT = 1e-4


class RampDetector(NamedTuple):
    """For set-points whose ``steepest`` slopes (controlled,) the actuators can follow.

    At twice that slope a change is a step again, and is not led.
    """

    pole: float
    steepest: Array
    previews: bool

    @property
    def sizes(self) -> list[int]:
        """Of its memory: the last set-point, its last changes, and the lags."""
        return [len(self.steepest)] * (2 + self.previews + N_LAGS)

    def first_memory(self, setpoints: Signals) -> list[Signals]:
        return [setpoints, *[setpoints * 0.0] * (len(self.sizes) - 1)]

    def features(
        self, chain: Builder, setpoints: Signals, memory: list[Signals]
    ) -> tuple[Signals, list[Signals]]:
        """``[σ, σ − f₁, …]``, and the next memory."""
        last, *earlier = memory[:-N_LAGS]
        changes = [setpoints - last, *earlier]
        third = changes[2] if self.previews else last * 0.0
        slope = self._followed(chain, _median(chain, changes[0], changes[1], third))
        lags = memory[-N_LAGS:]
        gaps = [leading - lag for leading, lag in pairwise([slope, *lags])]
        lags = [lag + gap * (1 - self.pole) for lag, gap in zip(lags, gaps, strict=True)]
        return joined(slope, *gaps), [setpoints, *changes[:-1], *lags]

    def response(self, q: Array) -> Array:
        """(angles, features): from a ramp to those, at values of the shift q⁻¹."""
        lag = (1 - self.pole) * q / (1 - self.pole * q)
        gaps = [lag**k * (1 - lag) for k in range(N_LAGS)]
        return np.column_stack([np.ones_like(q), *gaps]) * ((1 - q) * q**self.previews)[:, None]

    def _followed(self, chain: Builder, slope: Signals) -> Signals:
        bounds = np.outer([-1, 1], np.outer([_FLAT, 1, 2], self.steepest))
        clipped = chain.add("switch", slope, slope, slope, numbers=bounds)
        return chain.add("linear", np.kron([[-1, 2, -1]], np.eye(len(slope))) @ clipped)


def _median(chain: Builder, first: Signals, second: Signals, third: Signals) -> Signals:
    ones = np.ones(len(first))
    above, below = np.outer([0, np.inf], ones), np.outer([-np.inf, 0], ones)
    gap = chain.add("switch", first - second, numbers=above)
    lower, higher = first - gap - third, second + gap - third
    both = chain.add("switch", lower, higher, numbers=np.hstack([above, below]))
    return third + np.tile(np.eye(len(first)), 2) @ both
