"""Cross-validation of the inverse: each quarter of the record, predicted from the others."""

from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.synthesis.inverse import Inverse, InverseProblem

FOLDS = 4


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The filtered inputs (rows, inputs) in the user's units, and the ``sample`` of each row.

    ``fitted`` comes from all rows; ``predicted`` from a fit that left out the row's ``fold``.
    """

    sample: Array
    fold: Array
    recorded: Array
    fitted: Array
    predicted: Array


def held_out(inverse: Inverse) -> HeldOut:
    chosen, normalised = inverse.problem, inverse.problem.normalised
    problem = InverseProblem(
        normalised, chosen.window, chosen.tracked
    )  # least squares: the best fit
    count = len(problem.targets)
    fold = np.arange(count) * FOLDS // count
    predicted = np.empty_like(problem.targets)
    for i in np.unique(fold):
        predicted[fold == i] = problem.fit(inverse.support, fold != i).predicted()[fold == i]
    sample = problem.averager.indices[problem.averager.indptr[:-1]] + problem.window // 2
    tables = problem.targets, problem.fit(inverse.support).predicted(), predicted
    return HeldOut(
        sample, fold, *(table * normalised.u_scale + normalised.u_mean for table in tables)
    )
