"""Where every fit starts: from a filtered ARX fit, with a scan over all dead times."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.signal import lfilter

from lpvdfk._arrays import Array
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.least_squares import gram_beside, left_by
from lpvdfk.identification.noise_filter import NoiseFilter
from lpvdfk.identification.observations import Observations
from lpvdfk.identification.terms import CURVES, GAINS, Equation, Term, is_an_offset

_BANDS = 6  # of a scheduling variable, in each of which the dead time is scanned
_FEWEST_ROWS = 60  # of a band
# The logarithm of the variance that a dead time must save by moving, that a zero must save, and
# within which dead times fit alike, before any fine fit.
_MOVES, _A_ZERO, _ALIKE = 0.1, 0.15, 0.02
_FIRST_DEGREE = 2  # of the gains


def first_equation(output: int, group: tuple[int, ...], seen: Observations) -> Equation:
    """An equation with no terms, for a linear start to be like."""
    delays = tuple(seen.usual_dead_time(j) or 0 for j in range(seen.data.u.shape[1]))
    aliases = frozenset(
        Term("offset").times(j)
        for j, twin in seen.twins.items()
        if twin in group and seen.dictionary.axes[j].pivot is None
    )
    return Equation(output, group, 1, 1, delays, {Term("offset"): 0.0}, aliases=aliases)


def filtered_arx(like: Equation, seen: Observations, noise: NoiseFilter) -> Fit:
    """An equation with the curves, paths and variables of ``like``, under the rigid ``noise``.

    That filter decides its order.
    """
    order = len(noise.polynomial) - 2
    kept = like.of_kind(*CURVES, "path_lag", "path_delay")
    values = {Term("offset"): 0.0} | {t: v for t, v in kept.items() if t not in like.fixed}
    signals = [Term("lag", *pair) for pair in product(like.group, range(order))]
    signals += [term.signal for term in like.of_kind("path") if term.index <= order]
    plain = replace(like, order=order, width=order, values=values)
    plain = plain.joined_by([*signals, *plain.noise_terms(seen.noisy)])
    for j in list(range(len(like.delays))) * min(len(like.delays), 2):
        plain = _with_input(plain, j, seen, noise, like)
    equation = plain.joined_by(_varying_like(like, plain, seen))
    fit = Fit.of(equation, seen, noise)
    fit = fit.solved(equation)
    return fit.improved(steps=4) if any(t.kind not in GAINS for t in equation.values) else fit


def of_the_next_order(fit: Fit, noise: NoiseFilter) -> Fit:
    """The filtered ARX fit with a lag more or less, and with the dead times and terms of ``fit``.

    The ``noise`` filter decides that order. A further lag comes with a further zero.
    """
    like, order = fit.equation, len(noise.polynomial) - 2
    width = max(like.width + order - like.order, 1)
    kept = {
        term: value * (term.kind not in GAINS)
        for term, value in like.values.items()
        if term.kind in CURVES or term.index < (width if term.kind == "input" else order)
    }
    equation = replace(like, order=order, width=width, values=kept)
    if order > like.order:
        equation = equation.joined_by(Term("lag", i, order - 1) for i in like.group)
        taps = (term for term in like.of_kind("input") if not term.varies)
        equation = equation.joined_by(term._replace(index=term.index + 1) for term in taps)
    return Fit.of(equation, fit.seen, noise).solved(equation)


def _varying_like(like: Equation, plain: Equation, seen: Observations) -> list[Term]:
    """The first varying terms of ``plain``: low degrees, and the members that ``like`` has."""
    monomials = [term for term in like.values if not term.function.is_member]
    variables = set().union(*(term.variables for term in monomials))
    terms = [t for t in like.of_kind(*GAINS) if t.function.is_member and t.signal in plain.values]
    for term, j in product(plain.of_kind("offset", "lag", "input"), variables):
        degree = max(
            (t.function.powers[j] for t in monomials if j in t.variables and t.kind == term.kind),
            default=int(j in seen.record.exogenous),
        )
        degrees = range(1, 1 + min(degree, _FIRST_DEGREE + (term.kind == "offset")))
        terms += [one for k in degrees if not is_an_offset(one := term.times(j, k), seen.twins)]
    moving = set().union(*(term.variables for term in like.of_kind("motion")))
    return terms + [term for term in plain.motions(moving) if term.function.degree == 1]


def _with_input(
    equation: Equation, input_: int, seen: Observations, noise: NoiseFilter, like: Equation
) -> Equation:
    """``equation`` with the zeros and the dead time of one input that local linear fits favour."""
    others = equation.without([*equation.of_kind("input", "delay", source=input_)])
    prediction, order = Fit.of(others, seen, noise).prediction, equation.order
    exogenous = {*seen.record.exogenous}
    bent = [t for t in like.of_kind("offset") if t.varies and not t.variables & exogenous]
    known = prediction.slopes([*(t for t in others.parameters if t.kind in GAINS), *bent])
    effect = seen.record.each(_whitened, prediction.effect(input_), noise)
    table = np.vstack([seen.past(effect, seen.longest + order), prediction.error])
    bands = min(_BANDS, len(seen.at) // (_FEWEST_ROWS + 2 * len(known)))
    variables = sorted(exogenous & like.variables) if bands > 2 else []
    usual, found = seen.usual_dead_time(input_) or 0, []
    for j in variables or [None]:  # type: ignore[list-item]
        if j is None:
            centres, grams = np.zeros(1), [gram_beside(known, table)]
        else:
            z = seen.function.z[:, j]
            parts = np.array_split(np.argsort(z.round(9), kind="stable"), bands)
            centres = np.array([z[rows].mean() for rows in parts])
            known_or_level = np.vstack([known, np.ones(len(z))])
            grams = [gram_beside(known_or_level[:, rows], table[:, rows]) for rows in parts]
        for zeros in sorted({0, min(1, order - 1), order - 1}):
            misfits = np.array([_misfits(gram, order, zeros) for gram in grams])
            cost, low, high = _best_line(misfits, centres, usual)
            found.append((round(cost + _A_ZERO * zeros, 6), zeros, low, high, j or 0))
    _, zeros, low, high, j = min(found)
    whole = round(float(np.expm1((low + high) / 2)))
    values = {Term("input", input_, index): 0.0 for index in range(zeros + 1)}
    if low != high:
        values[Term("delay", input_)] = (low + high) / 2 - np.log1p(whole)
        values[Term("delay", input_).times(j)] = (high - low) / 2
    delays = (*equation.delays[:input_], whole, *equation.delays[input_ + 1 :])
    return replace(others.having(values), delays=delays)


def _whitened(values: Array, noise: NoiseFilter) -> Array:
    return np.asarray(lfilter([1.0, -1.0], noise.polynomial, values - values[0]))


def _misfits(gram: Array, order: int, zeros: int) -> Array:
    """For each dead time, the log of what is left of the last column of ``gram`` by the taps."""
    at = np.arange(len(gram) - order)[:, None] + np.arange(order)
    return np.log(left_by(gram, at, hold_patterns(order)[: zeros + 1]))


def _best_line(misfits: Array, centres: Array, usual: int) -> tuple[float, float, float]:
    """The mean misfit of the best line of log(1 + dead time) in z, and its values at −1 and 1."""
    logs, steady = np.log1p(np.arange(misfits.shape[1])), misfits.mean(axis=0)
    # A periodic or a weak input fits at many dead times, so the nearest to the usual one is taken.
    alike = np.flatnonzero(steady <= steady.min() + _ALIKE)
    at = alike[np.abs(alike - usual).argmin()]
    if len(centres) == 1:
        return float(steady[at]), logs[at], logs[at]
    ends = np.unique(np.append(logs[:12], np.linspace(logs[:12][-1], logs[-1], 30)))
    lines = ends[:, None, None] * (1 - centres) / 2 + ends[:, None] * (1 + centres) / 2
    costs = np.mean([np.interp(lines[..., b], logs, one) for b, one in enumerate(misfits)], axis=0)
    low, high = np.unravel_index(costs.round(6).argmin(), costs.shape)
    if costs[low, high] + _MOVES > steady[at]:
        return float(steady[at]), logs[at], logs[at]
    return float(costs[low, high]) + _MOVES, ends[low], ends[high]
