"""Where identification starts: a basis, dead times and varying terms, from filtered rows.

There is no noise model yet, so a Hann filter quiets the noise for plain least squares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.delays import scan
from lpvdfk.identification.filtering import averager
from lpvdfk.identification.structure import LIKELIHOOD_RATIO, UNEXPECTED, Delays, Structure
from lpvdfk.identification.subsets import MOST_INDEPENDENT, NOVELTY, Regression, unit_columns
from lpvdfk.model.normalised import NormalisedData

MOST_VARYING_TERMS = 30  # for each output
SHORTEST_WITH_DELAY = 30  # samples: a shorter experiment has no room for a dead time or a spare lag
_MOST_ROWS = 3000


class Guess(NamedTuple):
    """``varying`` (samples, outputs) is what the varying terms add to each next output.

    The first noise model would otherwise be fitted to those terms' absence.
    """

    normalised: NormalisedData
    delays: list[Delays]
    varying: Array


def first_guess(
    plain: Sequence[NormalisedData], window: int, richer: Sequence[NormalisedData] = ()
) -> Guess:
    """That on the basis which suits the record best. One of ``richer`` must suit it far better."""
    record = plain[0].record
    none = (0,) * record.u.shape[1]
    scanned = scan(plain[0], window) if record.typical_length >= SHORTEST_WITH_DELAY else [none]
    guesses = []
    for i, normalised in enumerate([*plain, *richer]):
        for delays in sorted({none, scanned[0]}):
            bic, varying = filtered_fit(normalised, window, Structure(record.layout.lags, delays))
            # On a near tie the earlier basis, and no dead time, is the safer reading.
            bic += UNEXPECTED / 2 * (min(i, len(plain)) + any(delays))
            bic += 3 * LIKELIHOOD_RATIO * (i >= len(plain))
            guesses.append(
                (bic, Guess(normalised, list(dict.fromkeys([delays, *scanned, none])), varying))
            )
    return min(guesses, key=lambda one: one[0])[1]


def filtered_fit(data: NormalisedData, window: int, structure: Structure) -> tuple[float, Array]:
    """The BIC of ``structure`` with the terms that earn a place, and what those terms add."""
    record, m = data.record, data.phi.shape[1]
    usable = record.usable(structure.depth - 1)
    window = min(window, max(1, (record.typical_length - structure.depth) // 2))
    filter_ = averager(usable, window)
    filter_ = filter_[:: 1 + filter_.shape[0] // _MOST_ROWS]
    entering = record.stacked(data.u, structure.depth) @ structure.entries(structure.depth).T
    signals = np.column_stack([np.ones(len(record)), data.x @ data.differencer.T, entering])
    psi = data.products(filter_, signals)
    factors, weights = unit_columns(psi), np.tile(data.complexity, signals.shape[1])
    linear = data.constant + m * np.arange(signals.shape[1])
    independent = max(3.0, min(2 * usable.sum() / window, MOST_INDEPENDENT, len(psi)))
    bic, varying = 0.0, np.zeros_like(data.y)
    for i, target in enumerate((filter_ @ (record.lagged(data.y, -1) - data.y)).T):
        regression = Regression(psi, target, weights, linear, independent)
        subset = regression.prune(regression.grow(len(linear) + MOST_VARYING_TERMS, NOVELTY))
        bic += regression.bic(subset)
        varies = subset.columns % m != data.constant
        columns = subset.columns[varies]
        values = subset.coefficients[varies] * factors[columns]
        varying[:, i] = data.chosen_products(signals, columns) @ values
    return bic, varying
