"""Cross-validation of the inverse: each quarter of the record, predicted from the others."""

import numpy as np

from lpvdfk.results.held_out import FOLDS, HeldOut
from lpvdfk.synthesis.inverse.regression import Inverse, InverseProblem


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
