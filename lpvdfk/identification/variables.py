"""Which outputs an equation's gains may follow.

A record is one path through its outputs. It fills a plane of them but no more, and polynomials in a
third run wild wherever a loop leaves that path. So beyond two, an output must matter much.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from lpvdfk.identification.criterion import term_price
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.functions import CONSTANT, Dictionary
from lpvdfk.identification.least_squares import gram_beside, left_by
from lpvdfk.identification.terms import Term

_FEW = 2
_ENOUGH = 0.85  # the share of what all variables save that the kept ones must save


def with_few_variables(fits: Sequence[Fit]) -> Dictionary:
    """The dictionary of the outputs' linear ``fits``, less the outputs that they can do without."""
    seen = fits[0].seen
    # On a tie the last goes first, so the user's own variables and the first outputs stay.
    outputs = [j for j in seen.dictionary.free[::-1] if j not in seen.record.exogenous]
    if len(outputs) <= _FEW:
        return seen.dictionary
    savings = [_saving(fit) for fit in fits if fit.is_finite]

    def saved(gone: set[int]) -> float:
        return round(sum(max(saving(gone), 0.0) for saving in savings), 4)

    gone: set[int] = set()
    most = saved(gone)
    while len(outputs) - len(gone) > _FEW:
        fewer = max((gone | {j} for j in outputs if j not in gone), key=saved)
        if saved(fewer) < _ENOUGH * most:
            break
        gone, most = fewer, max(most, saved(fewer))
    return replace(seen.dictionary, free=tuple(j for j in seen.dictionary.free if j not in gone))


def _saving(fit: Fit) -> Callable[[set[int]], float]:
    """Gives the cost that the `_quadratic_terms` save, without those in some variables."""
    terms, table = _quadratic_terms(fit), fit.own_table
    gram = gram_beside(table[:-1], np.vstack([fit.prediction.slopes(terms), table[-1]]))

    def saving(gone: set[int]) -> float:
        columns = np.flatnonzero([not term.variables & gone for term in terms])
        left = left_by(gram, columns[None], np.eye(len(columns)))[0]
        gain = len(fit.seen.at) * np.log(gram[-1, -1] / left)
        return float(gain - len(columns) * term_price(fit.seen))

    return saving


def _quadratic_terms(fit: Fit) -> list[Term]:
    """All of up to the second degree in the main gains, and the offset's cubes."""
    equation, free = fit.equation, fit.seen.dictionary.free
    gains = [Term("offset"), Term("lag", equation.output)]
    gains += [Term("input", j) for j in range(len(equation.delays))]
    functions = [CONSTANT.times(j) for j in free]
    functions += [CONSTANT.times(i).times(j) for i, j in combinations_with_replacement(free, 2)]
    terms = [gain.of(function) for gain in gains for function in functions]
    return terms + [Term("offset").times(j, 3) for j in free]
