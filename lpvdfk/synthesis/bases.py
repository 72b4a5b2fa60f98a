"""Choosing among bases: each gets a whole design, and the closed loop decides."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import VERDICTS
from lpvdfk.errors import LpvdfkError
from lpvdfk.model.local import held_outputs
from lpvdfk.progress import announce
from lpvdfk.robustness.performance import Performance, performances
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import BasisRow, DesignResult

# Shares of the error: what a term must save, and by how much a basis must beat the first, which is
# about how far the estimates of two equal loops differ.
_A_TERM, _CLEARLY = 0.001, 0.03


def best_of_bases(request: Request, design: Callable[[Request], DesignResult]) -> DesignResult:
    """The best verdict, and then the least error that is not bought with margin."""
    results, failures = {}, {}
    for name, basis in request.bases.items():
        announce(f"Designing in the basis {name}")
        try:
            results[name] = design(replace(request, bases={name: basis}))
        except LpvdfkError as error:  # it has a row that says so
            failures[name] = error
    if not results:
        raise next(iter(failures.values()))
    figures = {name: _performance(result) for name, result in results.items()}
    first, least_ms = next(iter(results)), min(one.loops.margins.ms for one in figures.values())

    def rank(name: str) -> tuple[int, float]:
        one, result = figures[name], results[name]
        held = held_outputs(one.loops.plants).any(axis=0)
        errors = [one.error[held], *[one.load_error[held]] * request.setpoints]
        lost = np.log(max(one.loops.margins.ms / least_ms, 1)) if np.isfinite(least_ms) else 0.0
        cost = np.log(np.concatenate(errors) + 1e-300).mean() + lost * request.setpoints
        cost += _A_TERM * result.controller.n_terms - _CLEARLY * (name == first)
        return VERDICTS.index(result.verdict), round(float(cost), 6)

    best = min(results, key=rank)
    rows = [
        BasisRow(name, str(failures[name]))
        if name in failures
        else _row(name, results[name], figures[name], name == best)
        for name in request.bases
    ]
    return replace(results[best], _bases=tuple(rows))


def _performance(result: DesignResult) -> Performance:
    assert result._loops is not None and result.rehearsal is not None
    return performances(result._loops.plants, [result._loops.law], result.rehearsal._setup)[0]


def _row(name: str, result: DesignResult, figures: Performance, chosen: bool) -> BasisRow:
    errors: tuple[Array, Array] = figures.error, figures.load_error
    return BasisRow(
        name, result.verdict, chosen, result.controller.n_terms, result.margins, *errors
    )
