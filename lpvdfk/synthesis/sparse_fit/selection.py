"""Which terms to keep: the LP selects them along a path of δ, beside a greedy fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.analysis.subsets import EXACT, Regression, Subset
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.least_squares import least_squares
from lpvdfk.lp.constraints import Problem, Ranges
from lpvdfk.lp.sparse import solve, solve_path
from lpvdfk.synthesis.sparse_fit.refit import fit_within

_TOLERANCES = (4.0, 2.5, 1.7, 1.25, 1.0)  # the path of δ, in floors
_MOST_TERMS = 40  # for each input
_LP_BUDGET = 6e5

_TRIMMED = 0.005


def well_fitted(residual: Array) -> Array:
    """All rows but the worst 0.5 %. One glitch would otherwise set δ."""
    count = len(residual) - int(np.ceil(_TRIMMED * len(residual)))
    return np.sort(np.argpartition(np.abs(residual), count)[:count])


def most_terms(whole: Regression) -> int:
    return max(_MOST_TERMS, 2 * len(whole.required))


def selection_lp(
    whole: Regression, rows_for: Callable[[Subset], Ranges | None]
) -> tuple[Regression, Problem, Subset]:
    """``whole`` without its worst rows, the LP on that, and the greedy fit that showed those rows.

    ``rows_for`` gives the LP's rows on the input's gain, from a free fit.
    """
    greedy = whole.fit(whole.grow(most_terms(whole)))
    kept = well_fitted(greedy.residual)
    regression = replace(whole, psi=whole.psi[kept], target=whole.target[kept])
    problem = Problem(regression.psi, regression.target, whole.weights, ranges=rows_for(greedy))
    return regression, problem, greedy


def floor_of(problem: Problem, greedy: Subset) -> float:
    """The δ that a good sparse fit leaves, so that the LP is feasible there and not yet dense."""
    psi, ranges = problem.psi[:, greedy.columns], problem.ranges
    if ranges is None:
        fit = least_squares(psi, problem.u)
    else:
        fit = fit_within(psi, problem.u, ranges._replace(matrix=ranges.matrix[:, greedy.columns]))
    return float(max(np.abs(problem.u - psi @ fit).max(), 1e3 * EXACT))


def lp_path(
    problem: Problem, greedy: Subset, solver: Solver, delta: float | None, unit: float
) -> list[tuple[float, Array]]:
    """The columns that the LP selects at each δ.

    A given ``delta`` is in the user's units, of which the target's is ``unit``.
    """
    if delta is not None:
        ranges = problem.ranges
        ranges = ranges and Ranges(ranges.matrix, ranges.low * unit, ranges.high * unit)
        given = solve(replace(problem, u=problem.u * unit, ranges=ranges), delta, solver)
        return [(delta / unit, np.flatnonzero(given.coefficients))]
    floor = floor_of(problem, greedy)
    solutions = solve_path(problem, [factor * floor for factor in _TOLERANCES], solver, _LP_BUDGET)
    supports = [(at, np.flatnonzero(solution.coefficients)) for at, solution in solutions]
    # The greedy fit takes what helps most on average, and the LP what the worst rows need. Pruning
    # their union often ends better than either.
    found = [columns for _, columns in supports[-1:]]
    return [*supports, (floor, np.unique(np.concatenate([greedy.columns, *found])))]


def pyomo_model(problem: Problem, delta: float) -> Any:
    from lpvdfk.lp.model import whole_model

    return whole_model(problem, delta)
