"""Choosing among bases: their models are compared first, and then the loops of the close ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import VERDICTS
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.registry import is_default
from lpvdfk.identification.identify import Identifier
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.local import held_outputs
from lpvdfk.progress import announce
from lpvdfk.results.design import BasisRow
from lpvdfk.robustness.performance import Performance, performances
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult

# Shares of the error: what a term must save, and by how much a basis must beat the first, which is
# about how far the estimates of two equal loops differ.
_A_TERM, _CLEARLY = 0.001, 0.03
_EXPLAINED = 90.0  # per cent of the record
_CLOSE = 1.05  # a ratio of the models' RMS prediction errors


def best_of_bases(
    request: Request,
    identifier: Identifier,
    design: Callable[[IdentifiedPlant, Request], DesignResult],
) -> DesignResult:
    """The best verdict, and then the least error that is not bought with margin."""
    plants, results, failures = {}, {}, {}
    for name, basis in request.bases.items():
        announce(f"Identifying the plant in the basis {name}")
        try:
            plants[name] = identifier.in_basis(basis)
        except LpvdfkError as error:  # it has a row that says so
            failures[name] = error
    passed_over = _passed_over(plants, request)
    for name in (name for name in plants if name not in passed_over):
        announce(f"Designing in the basis {name}")
        try:
            results[name] = design(
                plants[name], replace(request, bases={name: request.bases[name]})
            )
        except LpvdfkError as error:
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

    best, reasons = (
        min(results, key=rank),
        passed_over | {name: f"failed: {error}" for name, error in failures.items()},
    )
    rows = [
        BasisRow(name, reasons[name])
        if name in reasons
        else _row(name, results[name], figures[name], name == best)
        for name in request.bases
    ]
    return replace(results[best], _bases=tuple(rows))


def _passed_over(plants: dict[str, IdentifiedPlant], request: Request) -> dict[str, str]:
    """The bases that get no design, each with the reason."""
    errors = {name: np.exp(np.log(one.innovation).mean()) for name, one in plants.items()}
    least, reasons = min(errors.values(), default=0.0), {}
    for name, plant in plants.items():
        if errors[name] > _CLOSE * least:
            reasons[name] = (
                f"no design: its model's error is {errors[name] / least:.2f} of the least."
            )
        elif plant.model.variables and not (plant.has_members or is_default(request.bases[name])):
            reasons[name] = "no design: the model needs polynomials, which do better."
    close = [name for name in plants if name not in reasons] or list(plants)
    for name in close[1:] if close and _is_plainly_linear(plants[close[0]]) else ():
        reasons[name] = "no design: the plant is linear, so the basis plays no part."
    return {name: reason for name, reason in reasons.items() if len(reasons) < len(plants)}


def _is_plainly_linear(plant: IdentifiedPlant) -> bool:
    return plant.is_linear and bool(plant.validation.explained.min() > _EXPLAINED)


def _performance(result: DesignResult) -> Performance:
    assert result._loops is not None and result.rehearsal is not None
    return performances(result._loops.plants, [result._loops.law], result.rehearsal._setup)[0]


def _row(name: str, result: DesignResult, figures: Performance, chosen: bool) -> BasisRow:
    errors: tuple[Array, Array] = figures.error, figures.load_error
    return BasisRow(
        name, result.verdict, chosen, result.controller.n_terms, result.margins, *errors
    )
