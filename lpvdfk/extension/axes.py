"""A basis on some of the scheduling variables, each on a scale of its own."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.basis import Basis, evaluate_checked, fit_checked, label
from lpvdfk.extension.composite import Composite

_NEAREST_PIVOT = 1.05  # in half ranges from the middle, so that a scale stretches fortyfold at most
_LOPSIDED = 0.2  # of the half range: a median that is further from the middle calls for a scale
_WIDE = 2.0  # the ratio of a signal's ends from which its logarithm is a natural scale


class Axis(NamedTuple):
    """Maps ``low`` to ``high`` of one ``column`` of z onto [−1, 1], and clamps what lies beyond.

    With a ``pivot``, which lies outside that range, the scale is that of ``log |z − pivot|``.
    """

    column: int
    low: float = -1.0
    high: float = 1.0
    pivot: float | None = None

    def _line(self) -> tuple[float, float]:
        """The slope and the offset that finish the map."""
        low, high = (
            end if self.pivot is None else math.log(abs(end - self.pivot))
            for end in (self.low, self.high)
        )
        return 2 / (high - low), (low + high) / (low - high)

    def __call__(self, z: Array) -> Array:
        values, (slope, offset) = np.minimum(np.maximum(z, self.low), self.high), self._line()
        if self.pivot is not None:
            values = np.log(np.abs(values - self.pivot))
        return slope * values + offset

    def inverse(self, scaled: Array) -> Array:
        slope, offset = self._line()
        values = (scaled - offset) / slope
        if self.pivot is None:
            return values
        return self.pivot + np.sign(self.low - self.pivot) * np.exp(values)

    def formula(self, variable: str) -> str:
        if self[1:] == (-1, 1, None):
            return variable
        if (self.low, self.high) != (-1, 1):
            variable = f"min(max({variable}, {self.low!r}), {self.high!r})"
        if self.pivot is not None:
            variable = f"log(abs({variable} - ({self.pivot!r})))"
        slope, offset = self._line()
        return f"({slope!r}*{variable} + ({offset!r}))"


def natural_axis(column: int, values: Array, *, external: bool) -> Axis:
    """The scale of a variable with those recorded ``values``.

    Gains, lags and dead times often go as a power of an ``external`` signal, such as a flow or a
    speed, so one that keeps its sign gets its logarithm. An output's zero is arbitrary. It gets the
    logarithmic scale that puts its median in the middle, if it is far from there.
    """
    low, high = values.min(), values.max()
    if external and low * high > 0 and max(low / high, high / low) > _WIDE:
        return _logarithmic(column, (low + high) / (low - high))
    return centred_axis(column, float(2 * np.median(values) - low - high) / (high - low))


def centred_axis(column: int, middle: float) -> Axis:
    """The scale that takes that place in [−1, 1] to 0: a plain one, if it is near there anyway."""
    if abs(middle) > _LOPSIDED:
        return _logarithmic(column, (1 + middle**2) / (2 * middle))
    return Axis(column)


def _logarithmic(column: int, pivot: float) -> Axis:
    return Axis(column, pivot=float(np.sign(pivot) * max(abs(pivot), _NEAREST_PIVOT)))


class OnAxes(Basis):
    """``basis``, whose variables are the ``axes``."""

    def __init__(self, basis: Basis, axes: Sequence[Axis]) -> None:
        self.basis, self.axes = basis, tuple(axes)

    def __str__(self) -> str:
        return label(self.basis)

    def scaled(self, z: Array) -> Array:
        scaled = np.empty((len(z), len(self.axes)))
        for j, axis in enumerate(self.axes):
            scaled[:, j] = axis(z[:, axis.column])
        return scaled

    def fit(self, z: Array) -> Basis:
        return OnAxes(fit_checked(self.basis, self.scaled(z)), self.axes)

    def evaluate(self, z: Array) -> Array:
        return evaluate_checked(self.basis, self.scaled(z))

    def evaluator(self, indices: Sequence[int]) -> Callable[[Array], Array]:
        inner = self.basis.evaluator(indices)
        return lambda z: inner(self.scaled(z))

    def names(self, variables: Sequence[str]) -> list[str]:
        """In the variables after their scales, which whoever prints them must state."""
        return self.basis.names([variables[axis.column] for axis in self.axes])

    def formulas(self, variables: Sequence[str]) -> list[str] | None:
        return self.basis.formulas([axis.formula(variables[axis.column]) for axis in self.axes])

    def lipschitz(self, low: Array, high: Array) -> Array:
        ends, slopes = np.array([low, high], dtype=float), [0.0]
        for axis in self.axes:
            distance = (
                1.0 if axis.pivot is None else min(abs(end - axis.pivot) for end in axis[1:3])
            )
            slopes.append(abs(axis._line()[0]) / distance)
        return self.basis.lipschitz(*self.scaled(ends)) * max(slopes)

    def complexity(self) -> Array | None:
        return self.basis.complexity()


def axes_of(basis: Basis) -> dict[int, Axis]:
    """The scales of ``basis`` by their columns, if it has any."""
    if isinstance(basis, Composite):
        return {j: axis for part in basis.parts for j, axis in axes_of(part).items()}
    return {axis.column: axis for axis in basis.axes} if isinstance(basis, OnAxes) else {}
