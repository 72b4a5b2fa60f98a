"""A basis on just those scheduling variables that pay."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lpvdfk.data.record import Record
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.formulas import Formulas
from lpvdfk.extension.placement import on_axes
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.synthesis.sparse_fit.filtered_fit import filtered_bic

# In up to two variables a record fills the range, and the choice of terms is choice enough.
_FEW, _MOST_IN_PAIRS = 2, 6
# The share of all that scheduling gains which the kept variables must gain. The rest is not worth
# polynomials in more variables, which run wild wherever the loop goes and the record did not.
_ENOUGH = 0.9


def placed_on(record: Record, basis: Basis, axes: Sequence[Axis]) -> NormalisedData:
    """``basis`` on ``axes``; but on all variables if there are none, or it is written for those."""
    z = to_unit_range(record.p, np.array([record.p.min(axis=0), record.p.max(axis=0)]))
    return NormalisedData.of(record, OnAxes(basis, axes) if on_axes(basis, z, axes) else basis)


def paying(plant: IdentifiedPlant) -> list[Axis]:
    """The fewest variables that explain nearly as much as all; none if that takes all or none."""
    record, count = plant.record, plant.record.p.shape[1]
    if count <= _FEW or not plant.model.variables:
        return []

    def bic(variables: Sequence[int]) -> float:
        basis = get_basis("polynomial", degree=3 if len(variables) <= _MOST_IN_PAIRS else 1)
        on = OnAxes(basis, [Axis(j) for j in variables]) if variables else Formulas(["1"])
        return round(
            filtered_bic(NormalisedData.of(record, on), plant.window, plant.models.dead_times), 4
        )

    linear, every = bic([]), bic(range(count))
    chosen: tuple[int, ...] = ()
    while len(chosen) < count - 1 and every < linear:
        sets = [tuple(sorted((*chosen, j))) for j in range(count) if j not in chosen]
        if len(chosen) == 1 and count <= _MOST_IN_PAIRS:  # two may matter only together
            sets = list(combinations(range(count), 2))
        costs = list(map(bic, sets))
        chosen = sets[int(np.argmin(costs))]
        if linear - min(costs) >= _ENOUGH * (linear - every):
            return [Axis(j) for j in chosen]
    return []
