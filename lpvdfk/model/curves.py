"""Static curves: how an input acts, and how a sensor reads."""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array

#: The share of a curve's mean slope under which an input does nothing, so that no loop rests there.
#: An equal-percentage valve is nowhere so flat.
FLAT = 0.03


class Curve(NamedTuple):
    """A rising, piecewise-linear map through the points ``(knots, values)``, straight outside."""

    knots: Array
    values: Array

    def inverse(self) -> "Curve":
        return Curve(self.values, self.knots)

    @property
    def slopes(self) -> Array:
        return np.diff(self.values) / np.diff(self.knots)

    def slope(self, x: Array) -> Array:
        return self.slopes[np.searchsorted(self.knots[1:-1], x, side="right")]

    def __call__(self, x: Array) -> Array:
        knots, values = self
        inside = np.interp(x, knots, values)
        if not ((x < knots[0]) | (x > knots[-1])).any():
            return np.asarray(inside)
        first = (values[1] - values[0]) / (knots[1] - knots[0])
        last = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
        return inside + first * np.minimum(x - knots[0], 0) + last * np.maximum(x - knots[-1], 0)

    def thinned(self, step: float) -> "Curve":
        """With only as many knots as keep each change of the slope near the share ``step``."""
        travelled = np.append(0.0, np.cumsum(np.abs(np.diff(np.log(self.slopes)))))
        inner = 1 + np.flatnonzero(np.diff(np.floor(travelled / step + 0.5)))
        kept = np.concatenate([[0], inner, [len(self.knots) - 1]])
        return Curve(self.knots[kept], self.values[kept])


class Sensor(NamedTuple):
    """A static ``curve`` from a linear signal w to the reading, and then a ``lag`` in samples.

    w is taken to have passed that lag too, so that for small signals the sensor is a plain gain:
    ``(1 + lag Δ) y = curve((1 + lag Δ) w)``. Without a lag this is a Wiener model.
    """

    curve: Curve
    lag: float = 0.0

    def inverse(self) -> "Sensor":
        return Sensor(self.curve.inverse(), self.lag)

    def step(self, w: Array, last_w: Array, last_y: Array) -> Array:
        return (self.lag * last_y + self.curve(w + self.lag * (w - last_w))) / (1 + self.lag)

    def __call__(self, w: Array) -> Array:
        """The readings of a signal (…, samples) that starts at rest."""
        return lagged(self.curve(led(w, self.lag)), self.lag)


def led(values: Array, lead: float) -> Array:
    """``(1 + lead Δ) values`` along the last axis, from rest."""
    return values + lead * np.diff(values, prepend=values[..., :1]) if lead else values


def lagged(values: Array, lag: float) -> Array:
    """The inverse of `led`."""
    from scipy.signal import lfilter

    if not lag:
        return values
    first = values[..., :1]
    return np.asarray(first + lfilter([1.0], [1 + lag, -lag], values - first))


def through(curves: tuple[Curve | None, ...], stack: Array) -> Array:
    """``stack`` (…, lags × signals) with each signal passed through its curve, if it has one."""
    if not any(curves):
        return stack
    stack = stack.copy()
    for j, curve in enumerate(curves):
        if curve is not None:
            stack[..., j :: len(curves)] = curve(stack[..., j :: len(curves)])
    return stack


def slopes_at(curves: tuple[Curve | None, ...], values: Array) -> Array:
    """The slope of each signal's curve at ``values`` (…, signals)."""
    slopes = np.ones_like(values)
    for j, curve in enumerate(curves):
        if curve is not None:
            slopes[..., j] = curve.slope(values[..., j])
    return slopes
