"""A basis on just those scheduling variables that matter."""

from collections.abc import Sequence

import numpy as np

from lpvdfk.data.record import Record
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.placement import on_axes
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.normalised import NormalisedData

_FEW = 2  # in so many variables a record fills the range, and the choice of terms is choice enough


def placed_on(record: Record, basis: Basis, axes: Sequence[Axis]) -> NormalisedData:
    """``basis`` on ``axes``; but on all variables if there are none, or it is written for those."""
    z = to_unit_range(record.p, np.array([record.p.min(axis=0), record.p.max(axis=0)]))
    return NormalisedData.of(record, OnAxes(basis, axes) if on_axes(basis, z, axes) else basis)


def followed(plant: IdentifiedPlant) -> list[Axis]:
    """The law's variables that vary or disturb the model; none if those are all or none.

    Of the lags of one output, that is the newest.
    """
    model = plant.model.normalised.record
    wanted = [_signals(model, j) for j in plant.model.variables]
    if (paths := plant.model.disturbances) is not None:
        wanted += [{len(model.layout.measured) + int(j)} for j in paths.columns]
    own = [_signals(plant.record, j) for j in range(plant.record.p.shape[1])]
    chosen = sorted({own.index(one) for one in wanted if one in own})
    return [Axis(j) for j in chosen] if len(own) > max(len(chosen), _FEW) else []


def _signals(record: Record, variable: int) -> set[int]:
    """Which of the outputs and then the external signals a scheduling variable reads."""
    n, size = len(record.layout.measured), record.layout.n_state
    columns = record.schedule.expressions[variable].columns()
    return {c % n if c < size else c - size + n for c in columns}
