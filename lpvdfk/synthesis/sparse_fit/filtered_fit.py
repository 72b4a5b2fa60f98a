"""How well a basis explains a record, by least squares on filtered rows."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.analysis.subsets import MOST_INDEPENDENT, NOVELTY, Regression, unit_columns
from lpvdfk.identification.filtering import averager
from lpvdfk.model.normalised import NormalisedData

_MOST_VARYING_TERMS = 30  # for each output
_MOST_ROWS = 3000


def filtered_bic(data: NormalisedData, window: int, dead_times: Array) -> float:
    """The BIC of the outputs' moves, with the terms that earn a place."""
    record, m, depth = data.record, data.phi.shape[1], int(dead_times.max()) + 1
    usable = record.usable(depth - 1)
    window = min(window, max(1, (record.typical_length - depth) // 2))
    filter_ = averager(usable, window)
    filter_ = filter_[:: 1 + filter_.shape[0] // _MOST_ROWS]
    entering = [record.lagged(u, delay) for u, delay in zip(data.u.T, dead_times, strict=True)]
    signals = np.column_stack([np.ones(len(record)), data.x @ data.differencer.T, *entering])
    psi, weights = data.products(filter_, signals), np.tile(data.complexity, signals.shape[1])
    unit_columns(psi)
    linear = data.constant + m * np.arange(signals.shape[1])
    independent = max(3.0, min(2 * usable.sum() / window, MOST_INDEPENDENT, len(psi)))
    bic = 0.0
    for target in (filter_ @ (record.lagged(data.y, -1) - data.y)).T:
        regression = Regression(psi, target, weights, linear, independent)
        bic += regression.bic(
            regression.prune(regression.grow(len(linear) + _MOST_VARYING_TERMS, NOVELTY))
        )
    return bic
