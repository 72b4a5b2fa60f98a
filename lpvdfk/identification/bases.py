"""The model in a basis: the user's, or a local one where polynomials leave a misfit along p."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.extension.axes import Axis, OnAxes
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.composite import Sum
from lpvdfk.extension.placement import on_axes, place
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.criterion import COUNTED_SAMPLES, LIKELIHOOD_RATIO
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.least_squares import gram_beside, left_by
from lpvdfk.identification.observations import Observations
from lpvdfk.identification.search import Search, is_much_better
from lpvdfk.model.tents import Tents

# Layers of smooth steps. One of them follows a switch, and two a peak.
_LOCAL = "sigmoid:count=7 + sigmoid:count=15 + sigmoid:count=31 + sigmoid:count=63"
_TENTS = 16  # along a variable, with which a misfit is sought
_AS_WELL = 1.1  # a ratio of variances within which the user's basis expresses the plant


def local_basis() -> Basis:
    """The bundled basis for gains that change within a small part of their range."""
    return get_basis(_LOCAL)


def with_local_terms(searches: list[Search]) -> list[Search]:
    """``searches``, continued with local functions of each variable along which they misfit."""
    seen = searches[0].best.seen
    exogenous = sorted({*seen.record.exogenous} & {*seen.dictionary.free})
    # Further lags can hide a misfit, and so can the error that too few of them leave.
    misfits = [
        {
            start: [j for j in exogenous if _misfit_along(start.best, j) > 0]
            for start in {one.best: one for one in (search, search.of_fewest_lags())}.values()
            if not start.is_at_noise
        }
        for search in searches
    ]
    if not (variables := sorted({j for one in misfits for along in one.values() for j in along})):
        return searches
    parts = [OnAxes(local_basis(), [seen.dictionary.axes[j]]) for j in variables]
    basis = place(Sum(parts), _unit(seen), with_constant=False)
    found = list(searches)
    for i, starts in enumerate(misfits):
        for start in filter(starts.get, starts):
            new = start.in_basis(basis)
            # For a small gain they only follow what the equation misses while p moves, and a law
            # that followed them would be thrown about by p.
            pays = new.best.is_surely_better(start.best) and is_much_better(new.best, start.best)
            if pays and _has_members(new.best) and new.best.lead(found[i].best) > 0:
                found[i] = new
                if new.is_at_noise:
                    break
    return found


def in_named_basis(searches: list[Search], basis: Basis, variables: list[int]) -> list[Search]:
    """``searches``, with the user's ``basis`` of those ``variables`` in place of their monomials.

    Every verdict rests on the model, so the monomials stay where the basis cannot do as well.
    """
    seen, fits = searches[0].best.seen, [one.best for one in searches]
    used = set().union(*(fit.equation.variables for fit in fits))
    unsure = [one.best for one in searches if not one.is_at_noise]
    wanted = [
        j
        for j in dict.fromkeys(variables)
        if j in used or any(_misfit_along(fit, j) > 0 for fit in unsure)
    ]
    if not wanted:
        return searches
    z = _unit(seen)
    placed = on_axes(basis, z, [seen.dictionary.axes[j] for j in wanted])
    placed = placed or place(OnAxes(basis, [Axis(j) for j in variables]), z, with_constant=False)
    found = [one.of_fewest_lags().in_basis(placed, instead_of=wanted) for one in searches]

    def serves(new: Fit, old: Fit) -> bool:
        if old.equation.is_linear:
            return _has_members(new) and new.is_surely_better(old)
        # A periodic input fits as well a period later, where it stands in for missing functions.
        moved = np.abs(new.dead_times - old.dead_times).max() > 1
        return new.variance < (1 / _AS_WELL if moved else _AS_WELL) * old.variance

    return [
        new if serves(new.best, old.best) else old for new, old in zip(found, searches, strict=True)
    ]


def _unit(seen: Observations) -> Array:
    return to_unit_range(seen.record.p, seen.data.p_range)


def _has_members(fit: Fit) -> bool:
    return any(term.function.is_member for term in fit.terms)


def _misfit_along(fit: Fit, variable: int) -> float:
    """What gains that are piecewise linear in that variable would save, beyond what chance does."""
    if not fit.is_finite:
        return 0.0
    z, signals = fit.seen.function.z, fit.prediction.signals
    tents = Tents(np.linspace(-1, 1, _TENTS), variable).evaluate(z).T
    kinds = [("offset", 0), ("lag", fit.equation.output)]
    kinds += [("input", j) for j in range(len(fit.equation.delays))]
    columns = np.vstack([tents * signals[kind][0] for kind in kinds])
    table = fit.own_table
    gram = gram_beside(table[:-1], np.vstack([fit.prediction.filtered(columns), table[-1]]))
    # A local misfit comes in bursts, and all samples count until it is explained.
    samples = min(len(z), COUNTED_SAMPLES)

    def saved(at: Array, patterns: Array) -> float:
        left = left_by(gram, at, patterns).min()
        return float(samples * np.log(gram[-1, -1] / left) - len(patterns) - LIKELIHOOD_RATIO)

    # A single step of an input's gain, as at a rarely visited end, would be lost among them all.
    of_inputs = np.arange(2 * _TENTS, len(columns)).reshape(-1, _TENTS)
    steps = (saved(of_inputs, step[None]) for step in np.tri(_TENTS)[:-1])
    together = saved(np.arange(len(columns))[None], np.eye(len(columns))) - LIKELIHOOD_RATIO
    return max(together, *steps)
