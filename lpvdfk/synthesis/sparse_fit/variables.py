"""A basis on just those scheduling variables that pay."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from lpvdfk.data.record import Record
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.composite import Composite
from lpvdfk.extension.formulas import Formulas, Function
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.first_guess import filtered_fit
from lpvdfk.identification.result import Identification
from lpvdfk.model.normalised import NormalisedData

# In up to two variables a record fills the range, and the choice of terms is choice enough.
_FEW, _MOST_IN_PAIRS = 2, 6
# The share of all that scheduling gains which the kept variables must gain. The rest is not worth
# polynomials in more variables, which run wild wherever the loop goes and the record did not.
_ENOUGH = 0.9


def placed_on(record: Record, basis: Basis, axes: Sequence[Axis]) -> NormalisedData:
    """``basis`` on ``axes``; but on all variables if there are none, or it is written for those."""
    if axes and not _names_its_variables(basis):
        # If it is faulty, and does not only need them all, it fails again below.
        with suppress(LpvdfkError):
            return NormalisedData.of(record, OnAxes(basis, axes))
    return NormalisedData.of(record, basis)


def _names_its_variables(basis: Basis) -> bool:
    if isinstance(basis, Composite):
        return any(map(_names_its_variables, basis.parts))
    return isinstance(basis, Formulas | Function)


def paying(identified: Identification) -> list[Axis]:
    """The fewest variables that explain nearly as much as all; none if that takes all or none."""
    record, count = identified.record, identified.record.p.shape[1]
    if count <= _FEW or len(identified.model.functions) == 1:
        return []
    structure = identified.parsimonious.structure

    def bic(variables: Sequence[int]) -> float:
        basis = get_basis("polynomial", degree=3 if len(variables) <= _MOST_IN_PAIRS else 1)
        on = OnAxes(basis, [Axis(j) for j in variables]) if variables else Formulas(["1"])
        return round(
            filtered_fit(NormalisedData.of(record, on), identified.window, structure)[0], 4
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
