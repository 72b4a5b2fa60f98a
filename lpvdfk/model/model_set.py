"""The models that a record does not rule out. Loops are tuned and judged on their worst case."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.model.equations import PlantModel, together


class Region(NamedTuple):
    """A part of the record, and a ``factor`` by which the inputs' effect there surely differs.

    The ``likeliest`` factor is further from 1.
    """

    name: str
    factor: float
    likeliest: float


@dataclass(frozen=True, eq=False)
class ModelSet:
    """``members`` start with the best. ``noise`` is the sensors', in standard units.

    ``unknown`` (angles, inputs) bounds the relative error of each input's effect at ``angles``.
    ``dead_times`` are those that no plain chain of lags can stand in for. ``evidence`` is twice the
    log-likelihood that the outputs owe to the inputs, and ``missed`` (angles,) is the part of
    ``unknown`` that the residual shows, in all or in one of the ``regions``.
    ``rare`` (signals of p, 2, knots) has a further bound at values of p that were seldom recorded.
    ``faint`` (angles, outputs) has one for each output's own response, if any is needed.
    ``external_noise`` is what the models' record lacks of the measured p, in its own units.
    ``disturbance`` (samples, outputs) is what acted on the equations along the record, unexplained.
    """

    members: tuple[PlantModel, ...]
    noise: Array
    angles: Array
    unknown: Array
    dead_times: Array
    evidence: float
    regions: tuple[Region, ...]
    missed: Array
    rare: Array
    faint: Array | None = None
    external_noise: Array | float = 0.0
    disturbance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def best(self) -> PlantModel:
        return self.members[0]

    @cached_property
    def together(self) -> PlantModel:
        """All members as one model with a leading axis."""
        return together(self.members)

    def relative_error(self, angles: Array) -> Array:
        """(angles, inputs): `unknown` at other angles."""
        return self._at(angles, self.unknown)

    def output_errors(self, angles: Array) -> Array | None:
        """(angles, outputs): `faint` at other angles."""
        return None if self.faint is None else self._at(angles, self.faint)

    def _at(self, angles: Array, bounds: Array) -> Array:
        return np.column_stack([np.interp(angles, self.angles, one) for one in bounds.T])
