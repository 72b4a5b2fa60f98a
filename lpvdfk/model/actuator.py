"""What stands between a command and its effect: a rate limit, play, a dead zone, and friction.

In that order, and in the user's units. A position p follows the command u by at most ``rate`` in a
sample. With ``backlash`` it stays until u is that far away, and then trails it by as much. With
``stiction`` it stays until u is that far away, and then jumps to u. Its effect is

    v = middle + gain(p − clip(p, low, high))

where the gain is one number below the dead zone and another above it. Coulomb friction is such a
zone while the plant stands still. While it moves, the whole of the friction opposes it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record


class Friction(NamedTuple):
    """It opposes the ``output``, or its change over ``span`` samples if that is not zero.

    ``drag`` is the input that would stop a unit of that speed in one sample. The input meets the
    friction after its ``dead_time``.
    """

    output: int
    span: int
    drag: float
    dead_time: int


@dataclass(frozen=True)
class Actuator:
    """That of one input. The ``zone`` is known to within the share ``doubt`` of its width.

    ``rate_given`` says that the rate is the user's, and no estimate.
    """

    rate: float = np.inf
    backlash: float = 0.0
    stiction: float = 0.0
    zone: tuple[float, float] = (0.0, 0.0)
    gains: tuple[float, float] = (1.0, 1.0)
    friction: Friction | None = None
    doubt: float = 0.0
    rate_given: bool = False

    @property
    def is_ideal(self) -> bool:
        return self == Actuator()

    @property
    def is_kinked(self) -> bool:
        return self.zone[0] < self.zone[1] or self.gains != (1.0, 1.0)

    @property
    def play(self) -> float:
        """How far the command may move with no effect."""
        return 2 * max(self.backlash, self.stiction) + self.zone[1] - self.zone[0]

    @property
    def soonest(self) -> int:
        """The least dead time. Friction reads the speed on arrival, which must not be foretold."""
        return self.friction.dead_time if self.friction else 0

    @property
    def middle(self) -> float:
        return sum(self.zone) / 2

    def moved(self, u: Array, driven: Array, position: Array) -> tuple[Array, Array]:
        """The next positions, before the play and after it."""
        driven = driven + np.clip(u - driven, -self.rate, self.rate)
        if self.stiction:
            return driven, np.where(np.abs(driven - position) > self.stiction, driven, position)
        return driven, np.clip(position, driven - self.backlash, driven + self.backlash)

    def effect(self, position: Array, speed: Array | float = 0.0) -> Array:
        if not self.is_kinked:
            return position
        taken = np.clip(position, *self.zone)
        if self.friction:
            opposing, stopping = (
                np.where(speed > 0, *self.zone[::-1]),
                self.friction.drag * np.abs(speed),
            )
            braking = (opposing - position) * np.sign(speed)
            moving = stopping / np.maximum(np.maximum(braking, stopping), 1e-300)  # of the sample
            taken = taken + moving * (opposing - taken)
        beyond = position - taken
        return np.asarray(self.middle + beyond * np.where(beyond < 0, *self.gains))

    def position(self, effect: Array, speed: Array | float = 0.0) -> Array:
        """The inverse of `effect`, for a plant that keeps its ``speed``."""
        beyond = (effect - self.middle) / np.where(effect < self.middle, *self.gains)
        heading = np.sign(np.where(speed == 0, beyond, speed))
        return np.asarray(self.middle + beyond + heading * (self.zone[1] - self.middle))

    def along(self, record: Record, input_: int) -> Array:
        """Its effects under one input of ``record``, each experiment from rest."""
        positions = record.each(self._positions, record.u[:, input_])
        if self.friction is None:
            return self.effect(positions)
        output, span, _, dead_time = self.friction
        y = record.measured[:, output]
        # A speed that read a later sample would foretell that sample's noise.
        speeds = (y - record.lagged(y, span)) / span if span else y
        ahead = record.each(lambda one: np.pad(one, (0, dead_time), "edge")[dead_time:], speeds)
        return self.effect(positions, ahead)

    def _positions(self, commands: Array) -> Array:
        """`moved` in plain numbers, which is forty times as quick for one sample."""
        rate, backlash, stiction = self.rate, self.backlash, self.stiction
        if np.isinf(rate) and not (backlash or stiction):
            return commands
        driven = position = float(commands[0])
        # Play trails its driver by the width of the band, and stiction jumps all the way.
        band, left = (stiction, 0.0) if stiction else (backlash, backlash)
        positions = []
        for u in commands.tolist():
            move = u - driven
            driven = driven + rate if move > rate else driven - rate if move < -rate else u
            if driven - position > band:
                position = driven - left
            elif position - driven > band:
                position = driven + left
            positions.append(position)
        return np.array(positions)


Actuators = tuple[Actuator, ...]
"""One for each input, or none if all are ideal."""


def effects_along(actuators: Actuators, record: Record) -> Array:
    """(samples, inputs)."""
    columns = [one.along(record, j) for j, one in enumerate(actuators)]
    return np.column_stack(columns) if columns else record.u


def rates_of(actuators: Actuators, count: int) -> Array:
    """(inputs,): how far each effect can move in a sample."""
    return np.array([one.rate * min(one.gains) for one in actuators] or [np.inf] * count)


def effects_at(actuators: Actuators, positions: Array) -> Array:
    """Those of ``positions`` (…, inputs), from a standstill."""
    columns = [one.effect(positions[..., j]) for j, one in enumerate(actuators)]
    return np.stack(columns, axis=-1) if columns else positions
