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

# For each input. An order adds a pole, a zero and a root of the noise filter, and BIC favours high
# orders unless each parameter has about ten samples.
_SAMPLES_AN_ORDER = 30
_LENGTH_AN_ORDER = 12  # samples of an experiment
_HIGHEST_SHARED = 3  # of the order, where each output has the lags of all
_FIRST_ORDERS = 3  # where the plant varies, higher ones of a linear model only stand in for that


def linear_searches(seen: Observations, noise: Array) -> list[Search]:
    """One for each output, at the first orders. ``noise`` bounds the sensors', in standard units.

    Each output has its own lags, or those of all outputs: whichever costs less.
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
    lead = sum(one.best.lead(other.best) for one, other in zip(apart, together, strict=True))
    return apart if lead > 0 and _are_steerable([one.best for one in apart]) else together


def _searches(
    seen: Observations, noise: Array, groups: list[tuple[int, ...]], orders: range
) -> list[Search]:
    def searched(seen: Observations, highest: int) -> list[Search]:
        found = [
            Search.linear(first_equation(i, group, seen), seen, orders, noise[i])
            for i, group in enumerate(groups)
        ]
        for one in found:
            one.with_lags_up_to(highest)
        return found

    found = searched(seen, _FIRST_ORDERS)
    if len(groups) > 1:
        fits = [one.best for one in found]
        usual = tuple(int(fits[i].dead_times[j]) for j, i in enumerate(feeling_most(fits)))
        # An output that hardly feels an input shows no dead time of its own.
        seen = replace(seen, usual=usual)
        same = all(tuple(fit.dead_times) == usual for fit in fits)
        found = [one.on(seen) for one in found] if same else searched(seen, _FIRST_ORDERS)
    return found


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


def varying_searches(linear: list[Search]) -> list[Search]:
    """Each output's search with whatever varies; or its ``linear`` one, if nothing does.

    An input has one curve for all outputs. Where it barely acts, any curve fits, so the output
    that feels it most decides.
    """
    owners, found = feeling_most([one.best for one in linear]), list(linear)
    searched: dict[int, set[int]] = {}
    for i in [*range(len(linear))] * 2:
        others = (one.best.equation for k, one in enumerate(found) if k != i)
        fixed = {t: v for one in others for t, v in one.values.items() if t.kind == "curve"}
        if searched.get(i) != (bent := {term.source for term in fixed}):
            own = tuple(j for j, owner in enumerate(owners) if owner == i)
            like = replace(linear[i].best.equation, fixed=fixed, own_curves=own)
            found[i], searched[i] = _varying(linear[i], like), bent
    return found


def _varying(linear: Search, like: Equation) -> Search:
    found, before = linear.varying(like), linear.best
    if found is None or not found.is_surely_not_linear(linear.best):
        linear.with_lags_up_to(HIGHEST_ORDER)
        if found is None and linear.best is not before:
            found = linear.varying(like)
    return found if found and found.is_surely_not_linear(linear.best) else linear
