"""The searches of all outputs, and what they share: lags, dead times and the inputs' curves."""

from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.observations import DITHER, Observations
from lpvdfk.identification.preparation import HIGHEST_ORDER
from lpvdfk.identification.search import Search
from lpvdfk.identification.starts import first_equation
from lpvdfk.identification.terms import Equation
from lpvdfk.identification.variables import with_few_variables

# For each input. An order adds a pole, a zero and a root of the noise filter, and BIC favours high
# orders unless each parameter has about ten samples.
_SAMPLES_AN_ORDER = 30
_LENGTH_AN_ORDER = 12  # samples of an experiment
_HIGHEST_SHARED = 3  # of the order, where each output has the lags of all
_AS_WELL = 1.1  # a ratio of variances that the noise of the other outputs easily makes
_FIRST_ORDERS = 3  # where the plant varies, higher ones of a linear model only stand in for that


def linear_searches(seen: Observations, noise: Array) -> list[Search]:
    """One for each output, at the first orders. ``noise`` bounds the sensors', in standard units.

    Each output has its own lags, or those of all outputs: whichever costs less. With more outputs
    than inputs, the second form also shows how a load passes from one to another, and is taken
    unless it predicts clearly worse.
    """
    record, n, lags = seen.record, seen.y.shape[1], seen.record.layout.lags
    affordable = max(len(record) // (_SAMPLES_AN_ORDER * seen.data.u.shape[1]), 2)
    highest = int(np.clip(record.typical_length // _LENGTH_AN_ORDER, 1, affordable))
    own = range(1, min(highest, HIGHEST_ORDER) + 1)
    shared = range(1, min(highest, _HIGHEST_SHARED) + 1)
    noise, every = np.hypot(noise, DITHER), [tuple(range(n))] * n
    if n > 1 and seen.full_state:
        return _searches(seen, noise, every, range(lags, lags + 1 + (highest > lags)))
    apart = _searches(seen, noise, [(i,) for i in range(n)], own)
    if n == 1:
        return apart
    together = _searches(seen, noise, every, shared)
    pairs = [(one.best, other.best) for one, other in zip(apart, together, strict=True)]
    if n > seen.data.u.shape[1] and all(b.variance < _AS_WELL * a.variance for a, b in pairs):
        return together
    lead = sum(own.lead(shared) for own, shared in pairs)
    return apart if lead > 0 and _are_steerable([one.best for one in apart]) else together


def _searches(
    seen: Observations, noise: Array, groups: list[tuple[int, ...]], orders: range
) -> list[Search]:
    return [_linear(seen, i, group, orders, noise[i]) for i, group in enumerate(groups)]


def _linear(
    seen: Observations, output: int, group: tuple[int, ...], orders: range, noise: float
) -> Search:
    search = Search.linear(first_equation(output, group, seen), seen, orders, noise)
    search.with_lags_up_to(_FIRST_ORDERS)
    return search


def feeling_most(fits: list[Fit]) -> list[int]:
    """For each input, which of the outputs' ``fits`` feels it most."""
    inputs = range(len(fits[0].equation.delays))
    strengths = np.array([[fit.strength(j) for fit in fits] for j in inputs])
    return list(np.log(strengths + 1e-9).round(6).argmax(axis=1).tolist())


def _are_steerable(fits: list[Fit]) -> bool:
    """Whether the inputs can steer all lasting poles of equations that have their own lags.

    Each gets its own copy of a shared pole, and the inputs can steer no more copies than there are
    inputs. The rest do no harm only if they die away.
    """
    slow = 1 - 3 / fits[0].seen.pieces.shape[1]
    lasting = np.array([np.sum(np.abs(fit.poles) > slow) for fit in fits])
    return bool(np.count_nonzero(lasting) < 2 or lasting.sum() <= len(fits[0].equation.delays))


def continued(first: list[Search], *, varying: bool) -> tuple[list[Search], list[Search]]:
    """Each output's finished linear search, and that with what varies, if it is ``varying``.

    An output that hardly feels an input shows neither its dead time nor its curve. So the output
    that feels it most decides the curve and the usual dead time, and is searched first.
    """
    few = with_few_variables([one.simplest for one in first]) if varying else None
    if few and few.free != first[0].best.seen.dictionary.free:
        seen = replace(first[0].best.seen, dictionary=few)
        first = [one.on(seen) for one in first]
    owners, linear, found = feeling_most([one.best for one in first]), list(first), list(first)
    searched: dict[int, set[int]] = {}
    for i in sorted(range(len(first)), key=lambda i: i not in owners) * 2:
        if i not in searched and len(first) > 1:
            usual = (
                None if k == i else int(found[k].best.dead_times[j]) for j, k in enumerate(owners)
            )
            linear[i] = _near_the_usual(first[i], tuple(usual))
        others = [one.best.equation for k, one in enumerate(found) if k != i]
        fixed = {t: v for one in others for t, v in one.values.items() if t.kind == "curve"}
        if searched.get(i) == (bent := {term.source for term in fixed}):
            continue
        own, searched[i] = tuple(j for j, owner in enumerate(owners) if owner == i), bent
        if varying:
            like = replace(linear[i].best.equation, fixed=fixed, own_curves=own)
            # Outputs that share their lags mostly vary with the same signals.
            shared = [one for one in others if one.group == like.group]
            like = like.joined_by(t for one in shared for t in one.of_kind("input") if t.varies)
            found[i] = _varying(linear[i], like)
        else:
            linear[i].with_lags_up_to(HIGHEST_ORDER)
            found[i] = linear[i]
    return linear, found


def _near_the_usual(search: Search, usual: tuple[int | None, ...]) -> Search:
    best, seen = search.best, replace(search.best.seen, usual=usual)
    if all(one in (None, own) for one, own in zip(usual, best.dead_times, strict=True)):
        return search.on(seen)
    return _linear(seen, best.equation.output, best.equation.group, search.orders, search.noise)


def _varying(linear: Search, like: Equation) -> Search:
    found, before = linear.varying(like), linear.best
    if found and before.is_of_a_state and found.best.equation.order < before.equation.order:
        return found if found.best.lead(before) > 0 else linear
    if found is None or not found.is_surely_not_linear(linear.best):
        linear.with_lags_up_to(HIGHEST_ORDER)
    return found if found and found.is_surely_not_linear(linear.best) else linear
