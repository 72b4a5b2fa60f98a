"""Which terms an equation has: greedy growth, the LP's proposal, and pruning.

All three work to first order about a fit, on the Gram matrix of the prediction's slopes.
"""

from collections.abc import Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.registry import as_solver
from lpvdfk.identification.criterion import COUNTED_SAMPLES, price, term_price
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.least_squares import scaled_gram
from lpvdfk.identification.terms import GAINS, Term, branches
from lpvdfk.lp.constraints import Problem
from lpvdfk.lp.sparse import solve_path

_NEW = 1e-8  # the share of a column's energy that the others must leave, for it to join them
_MOST_JOINING = 14  # terms in a round: further from the fit, its slopes no longer hold
_MOST_TERMS, _SAMPLES_A_TERM = 70, 10
# The LP's path of δ, in the δ at which a term alone just earns its price. Terms that are much alike
# can earn it together at a smaller one.
_PATH = (10.0, 1.0, 0.2, 0.05)
_LP_BUDGET = 3e5


def _room(fit: Fit) -> int:
    return min(_MOST_TERMS, len(fit.seen.at) // _SAMPLES_A_TERM)


def _offered(fit: Fit) -> list[Term]:
    seen = fit.seen
    terms = fit.equation.frontier(seen.dictionary, seen.twins, seen.record.exogenous)
    # A dead time that followed the whole state would be a part of it.
    free = {*seen.record.exogenous} if seen.full_state else {*range(len(seen.dictionary.axes))}
    terms = [term for term in terms if term.kind != "delay" or term.variables <= free]
    # Where a whole state answers at once, a part of a sample only stands in for missing terms.
    prompt = {j for j, whole in enumerate(fit.equation.delays) if fit.is_of_a_state and not whole}
    return [term for term in terms if term.kind != "delay" or term.source not in prompt]


def _gram(fit: Fit, offered: Sequence[Term]) -> tuple[Array, Array]:
    """`scaled_gram` of the fit's terms, the ``offered`` ones and the error, less the noise."""
    count, own = len(fit.terms), fit.own_table
    gram, size = scaled_gram(np.vstack([own[:count], fit.prediction.slopes(offered), own[count:]]))
    for k in range(count + len(offered), len(gram) - 1):
        _sweep(gram, k)
    kept = [*range(count + len(offered)), -1]
    return gram[np.ix_(kept, kept)], size[kept]


def grown(fit: Fit) -> Fit | None:
    """The fit with the terms that promise to earn their price if all samples count."""
    equation, count, offered = fit.equation, len(fit.terms), _offered(fit)
    terms, gram = [*fit.terms, *offered], _gram(fit, offered)[0]
    place, known = {term: k for k, term in enumerate(terms)}, equation.variables
    for k in range(count):
        _sweep(gram, k)
    lines = [tuple(place[one] for one in equation.lineage(term)) for term in offered]
    prices: dict[tuple[int, ...], float] = {}
    joined: list[int] = []
    samples = min(len(fit.seen.at), COUNTED_SAMPLES)
    while len(joined) < min(_MOST_JOINING, _room(fit) - count):
        for line in {*lines} - prices.keys():
            prices[line] = price([terms[k] for k in line], fit.seen, known)
        gains = (samples * _explained(gram, lines) - [prices[one] for one in lines]).round(4)
        if gains.max(initial=0.0) <= 0:
            break
        best = lines[int(gains.argmax())]
        for k in best:
            _sweep(gram, k)
            joined.append(k)
            if terms[k].variables - known:
                known, prices = known | terms[k].variables, {}
        lines = [rest for line in lines if (rest := tuple(k for k in line if k not in best))]
    return fit.with_equation(equation.joined_by(terms[k] for k in joined)) if joined else None


def proposed(fit: Fit) -> Fit | None:
    """The fit with the varying gains that the ℓ1/ℓ∞ LP selects, in place of its own.

    With Ψ the slopes in all of those that are offered, and e what the other terms leave,

        minimise Σ w_j |b_j|      subject to |Ψᵀ (e − Ψ b)| ≤ δ in every row.

    So no term that is left out would earn its price. A bound on each sample of e would be set by
    the largest of its noise.
    """
    equation, offered = fit.equation, [term for term in _offered(fit) if _is_varying_gain(term)]
    terms, (whole, size) = [*fit.terms, *offered], _gram(fit, offered)
    values = np.array([equation.values.get(term, 0.0) for term in terms]) * size[:-1] / size[-1]
    gram, others = whole.copy(), [k for k, term in enumerate(terms) if not _is_varying_gain(term)]
    for k in others:
        _sweep(gram, k)
    if not (free := [k for k, term in enumerate(terms) if gram[k, k] > _NEW]):
        return None
    lengths = np.sqrt(gram.diagonal()[free])
    problem = Problem(
        gram[np.ix_(free, free)] / lengths / lengths[:, None],
        (gram[free, -1] + gram[free, :-1] @ values) / lengths,
        np.array([fit.seen.dictionary.weight(terms[k].function) for k in free]),
    )
    delta = np.sqrt(term_price(fit.seen) / fit.samples)
    solver = fit.seen.solver or as_solver("glpk")
    solutions = list(solve_path(problem, [delta * one for one in _PATH], solver, _LP_BUDGET))
    if not solutions:
        return None
    bare = equation.without(filter(_is_varying_gain, equation.values))
    chosen = (terms[free[k]] for k in np.flatnonzero(solutions[-1][1].coefficients))
    lines = {one for term in chosen for one in bare.lineage(term)}
    kept = [k for k, term in enumerate(terms) if k in others or term in lines]
    # The ℓ1 norm shrinks the coefficients, so they are fitted again by least squares.
    pulls = whole[kept, -1] + whole[kept, :-1] @ values
    found = np.linalg.solve(whole[np.ix_(kept, kept)] + 1e-12 * np.eye(len(kept)), pulls)
    refitted = {terms[k]: v * size[-1] / size[k] for k, v in zip(kept, found.tolist(), strict=True)}
    return fit.with_equation(bare.having(refitted)) if len(kept) <= _room(fit) else None


def _is_varying_gain(term: Term) -> bool:
    return term.varies and term.kind in GAINS


def pruned(fit: Fit) -> Fit | None:
    """The fit without the terms that do not earn their price, if there are any."""
    terms, (gram, size) = fit.terms, scaled_gram(fit.own_table)
    values = np.zeros(len(gram) - 1)
    values[: len(terms)] = [fit.equation.values[term] for term in terms]
    # What the fit would be with no value given to any term.
    pulls = gram[:-1, -1] + gram[:-1, :-1] @ (values * size[:-1] / size[-1])
    kept = list(range(len(values)))
    while True:
        matrix = gram[np.ix_(kept, kept)] + 1e-12 * np.eye(len(kept))
        fits = np.linalg.solve(matrix, pulls[kept])
        present = {terms[k]: i for i, k in enumerate(kept) if k < len(terms)}
        if not (idle := _idle(fit, present, fits, np.linalg.inv(matrix))):
            break
        kept = [k for k in kept if k >= len(terms) or terms[k] not in idle]
    if len(present) == len(terms):
        return None
    found = fits * size[-1] / size[kept]
    thinner = fit.equation.without(set(terms) - set(present))
    refitted = thinner.having({term: float(found[i]) for term, i in present.items()})
    # Far from the fit, its slopes may mislead more than the old values do.
    tried = Fit.of(refitted, fit.seen, fit.noise.moved(found[len(present) :]))
    return min(tried, fit.with_equation(thinner), key=lambda one: one.variance)


def _idle(fit: Fit, present: dict[Term, int], values: Array, covariance: Array) -> list[Term]:
    """The leaf that earns its price least; or else such a term with all that stand on it.

    ``present`` has each term's place in the ``values`` and their ``covariance``.
    """

    def merit(branch: list[Term]) -> float:
        at = [present[term] for term in branch]
        rise = values[at] @ np.linalg.solve(covariance[np.ix_(at, at)], values[at])
        known = set().union(*(term.variables for term in present if term not in branch))
        return round(float(fit.samples * rise / price(branch, fit.seen, known)), 6)

    worst = min(([term] for term in fit.equation.leaves(present)), key=merit, default=[])
    if worst and merit(worst) < 1:
        return worst
    worst = min(branches(present), key=merit, default=[])
    return worst if worst and merit(worst) < 1 else []


def _sweep(gram: Array, column: int) -> None:
    """Take that column's part out of all the others, in place."""
    if gram[column, column] > _NEW / 100:
        gram -= np.outer(gram[column], gram[column] / gram[column, column])


def _explained(gram: Array, lines: list[tuple[int, ...]]) -> Array:
    """The logarithm of the factor by which each set of columns would lower the error's energy."""
    found = np.zeros(len(lines))
    for length in {len(line) for line in lines}:
        which = [i for i, line in enumerate(lines) if len(line) == length]
        at = np.array([lines[i] for i in which])
        blocks = gram[at[:, :, None], at[:, None, :]] + _NEW * np.eye(length)
        drops = np.einsum("ij,ij->i", gram[at, -1], np.linalg.solve(blocks, gram[at, -1:])[..., 0])
        found[which] = -np.log(np.maximum(1 - drops / gram[-1, -1], 1e-9))
    return found
