"""The plant just beyond the recorded range of each signal of p, as its model's trend predicts it.

A model is only known within the record, and its polynomials mean nothing outside. Nor do its
coefficients have a trend, since a surplus pole and zero wander freely with p. So the trend is that
of the frequency response: it changes by the same factor again as over the last share of the range.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.axes import natural_axis
from lpvdfk.model.equilibria import at_rest, equilibria
from lpvdfk.model.operating_points import FrozenPlants

_EDGE = 0.002  # the share of samples beyond each end, which is their noise
_UNCHANGED = 1e-3  # of the response: a signal that changes it less is not followed
_STEEPEST = 2.5  # a larger factor comes from a resonance or a notch, and says nothing of a trend
_SLOW = 0.1  # of the plant's speed: below that, a phase only shows how an integrator's model leaks


@dataclass(frozen=True, eq=False)
class Trend(FrozenPlants):
    """The best model at one rest at an end of the record, with the response beyond that end.

    That is ``G × G / G_inside``, for each path. Its matrices and poles remain those of the end.
    """

    inside: FrozenPlants
    speed: float

    def _transfer(self, poles: Array, angles: Array) -> Array:
        end = super()._transfer(poles, angles)
        factors = (end + 1e-300) / (self.inside.transfer(angles) + 1e-300)
        phases = np.angle(factors) * np.minimum(angles / (_SLOW * self.speed), 1)[:, None, None]
        return np.asarray(
            end * np.abs(factors).clip(1 / _STEEPEST, _STEEPEST) * np.exp(1j * phases)
        )

    def at_the_end(self) -> FrozenPlants:
        return FrozenPlants(**_parts(self))


def _parts(plants: FrozenPlants) -> dict[str, Any]:
    return {one.name: getattr(plants, one.name) for one in fields(FrozenPlants)}


def beyond_the_record(plants: FrozenPlants, share: float) -> list[Trend]:
    """One plant for each end of each signal of p that matters, that ``share`` of its range further.

    A law keeps the gains of the record's end out there.
    """
    models, speed = replace(plants.models, members=(plants.models.best,)), 1 / plants.time_scale
    found = []
    for rests in _ends(plants, share):
        both = FrozenPlants.at(models, *rests)
        end, inside = both.transfer(speed * np.array([0.3, 1.0, 1.5]))[0]
        if np.abs(end - inside).max() > _UNCHANGED * np.abs(end).max():
            found.append(Trend(**_parts(both.only([0])), inside=both.only([1]), speed=speed))
    return found


def _ends(plants: FrozenPlants, share: float) -> Iterator[tuple[Array, Array, Array]]:
    """Outputs, inputs and p of two rests: at an end of one signal, and that ``share`` inside it."""
    model = plants.models.best
    for column, recorded in enumerate(model.normalised.record.external.T):
        low, high = np.quantile(recorded, [_EDGE, 1 - _EDGE])
        for side in (-1, 1) if low < high else ():
            axis = natural_axis(0, recorded.clip(low, high), external=True)
            nearest = [int(np.argmax(side * plants.external[:, column].round(9)))] * 2
            external, unit = plants.external[nearest], side * np.array([1, 1 - 2 * share])
            external[:, column] = low + (high - low) * (axis.inverse(unit) + 1) / 2
            rests = equilibria(model, plants.y[nearest], plants.u[nearest], external)
            if at_rest(model, *rests).all():
                yield rests
