"""Where the fit of an LPV equation starts: from an ARMAX fit, or from a filtered ARX fit."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.signal import lfilter

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.identification.equations import Equations
from lpvdfk.identification.least_squares import least_squares, left_by, unexplained
from lpvdfk.identification.lpv.fitting import Fit
from lpvdfk.identification.lpv.observations import Observations
from lpvdfk.identification.lpv.prediction import Prediction
from lpvdfk.identification.lpv.terms import GAINS, Equation, Term
from lpvdfk.identification.structure import LIKELIHOOD_RATIO, hold_pattern
from lpvdfk.model.curves import lagged

_BANDS = 6  # of a scheduling variable, in each of which the dead time is scanned
_FEWEST_ROWS = 60  # of a band
_MOVES = 0.1  # the log of the variance that a dead time must save by moving, before any fine fit
_A_ZERO = 0.15  # and that each zero must save
_FIRST_DEGREE = 2  # of the gains
_SHIFTS = 8  # samples, either way, over which a fitted dead time is scanned again
_PATH_LAGS = (0.15, 0.6, 2.5)  # in time scales of the plant
_PATH_DELAYS = 16
_PATH_EVIDENCE = 3 * LIKELIHOOD_RATIO  # the best of many lags and dead times, with five parameters


def from_armax(equations: Equations, output: int) -> Equation:
    """The linear part of one of ``equations``."""
    structure, group = equations.structure, equations.group
    coefficients, m = equations.fits[group.index(output)].coefficients, len(structure.delays)
    values = {Term("offset"): 0.0}
    for (index, source), value in zip(
        product(range(structure.order), group), coefficients, strict=False
    ):
        values[Term("lag", source, index)] = value - (source == output and index > 0)
    for k, value in enumerate(coefficients[equations.input_columns]):
        values[Term("input", k % m, k // m)] = value
    width = structure.depth - max(structure.delays)
    return Equation(output, group, structure.order, width, structure.delays, values)


def from_arx(like: Equation, order: int, seen: Observations, root: float) -> Fit:
    """An equation of that ``order``, with the curves, paths and variables of ``like``.

    Both sides pass ``order`` low-pass filters with that ``root``.
    """
    kept = like.of_kind("curve", "sensor", "sensor_lag", "path_lag", "path_delay")
    values = {Term("offset"): 0.0} | {t: v for t, v in kept.items() if t not in like.fixed}
    signals = [Term("lag", *pair) for pair in product(like.group, range(order))]
    signals += [term.signal for term in like.of_kind("path") if term.index <= order]
    plain = replace(like, order=order, width=order, values=values | dict.fromkeys(signals, 0.0))
    for j in list(range(len(like.delays))) * min(len(like.delays), 2):
        plain = _with_input(plain, j, seen, root, like)
    varying = {}
    for term, j in product(plain.of_kind("offset", "lag", "input"), like.variables):
        degree = max(
            (t.powers[j] for t in like.values if j in t.variables and t.kind == term.kind),
            default=int(j in seen.record.exogenous),
        )
        for power in range(1, 1 + min(degree, _FIRST_DEGREE + (term.kind == "offset"))):
            if term[:3] != ("lag", seen.twins.get(j), 0):
                varying[term.times(j, power)] = 0.0
    moving = set().union(*(term.variables for term in like.of_kind("motion")))
    varying |= {term: 0.0 for term in plain.motions(moving) if term.degree == 1}
    linear = Fit(Prediction(plain.having(varying), seen, root=root))
    return Fit.of(solved(linear, linear.equation).improved(steps=4).equation, seen)


def solved(near: Fit, equation: Equation) -> Fit:
    """``equation`` under the predictor of ``near``, with least squares for its gains of zero."""
    old, terms = near.prediction, [t for t in equation.parameters if t.kind in GAINS]
    terms = [term for term in terms if not equation.values[term]]
    new = Prediction(equation, old.seen, old.leak, old.root, old.noise_weights)
    if not np.isfinite(new.variance):
        return Fit(new)
    table = np.vstack([new.slopes(terms), new.error])
    size = np.linalg.norm(table[:-1], axis=1) + 1e-150
    step = least_squares((table[:-1] / size[:, None]).T, table[-1]) / size
    return near.with_equation(equation.moved(terms, step))


def _with_input(
    equation: Equation, input_: int, seen: Observations, root: float, like: Equation
) -> Equation:
    """With the zeros and the dead time of one input that local linear fits favour."""
    others = equation.without([*equation.of_kind("input", "delay", source=input_)])
    prediction, order = Prediction(others, seen, root=root), equation.order
    bent = [
        t for t in like.of_kind("offset") if t.powers and not t.variables & {*seen.record.exogenous}
    ]
    known = prediction.slopes([*others.of_kind(*GAINS), *bent])
    effect = seen.record.each(_low_pass, prediction.effect(input_), root, order)
    # A weak input among several fits by chance at some far dead time, so it stays near its own.
    free = len(like.delays) == 1 or any(t.powers for t in like.of_kind("delay", source=input_))
    longest = seen.longest if free else min(seen.longest, like.delays[input_] + like.order + 1)
    taps = seen.past(effect, longest + order)
    table = np.vstack([taps, prediction.error])
    found = []
    bands = min(_BANDS, len(seen.at) // (_FEWEST_ROWS + 2 * len(known)))
    variables = [j for j in seen.record.exogenous if j in like.variables and bands > 2 and free]
    for j in [*variables, None][: len(variables) or 1]:
        z = np.zeros(len(seen.at)) if j is None else seen.z[:, j]
        parts = np.array_split(np.argsort(z.round(9), kind="stable"), 1 if j is None else bands)
        centres = np.array([z[rows].mean() for rows in parts])
        grams = [_local_gram(known[:, rows], table[:, rows]) for rows in parts]
        for zeros in sorted({0, min(1, order - 1), order - 1}):
            misfits = np.array([_misfits(gram, order, zeros) for gram in grams])
            cost, low, high = _best_line(misfits, centres)
            found.append((round(cost + _A_ZERO * zeros, 6), zeros, low, high, j or 0))
    _, zeros, low, high, j = min(found)
    whole = round(float(np.expm1((low + high) / 2)))
    values = {Term("input", input_, index): 0.0 for index in range(zeros + 1)}
    values[Term("delay", input_)] = (low + high) / 2 - np.log1p(whole)
    if low != high:
        values[Term("delay", input_).times(j)] = (high - low) / 2
    delays = (*equation.delays[:input_], whole, *equation.delays[input_ + 1 :])
    return replace(others.having(values), delays=delays)


def _low_pass(values: Array, root: float, order: int) -> Array:
    return np.asarray(lfilter([1.0], np.poly([root] * order), values - values[0]))


def _local_gram(known: Array, table: Array) -> Array:
    known = np.vstack([known, np.ones(known.shape[1])])
    size = np.linalg.norm(known, axis=1)
    rest = unexplained(known[size > 1e-9 * size.max()].T, table.T)
    return np.asarray(rest.T @ rest)


def _misfits(gram: Array, order: int, zeros: int) -> Array:
    """For each dead time, the log of what is left of the last column of ``gram`` by the taps."""
    patterns = np.array([hold_pattern(order, power) for power in range(zeros + 1)])
    at = np.arange(len(gram) - order)[:, None] + np.arange(order)
    return np.log(left_by(gram, at, patterns))


def _best_line(misfits: Array, centres: Array) -> tuple[float, float, float]:
    """The mean misfit of the best line of log(1 + dead time) in z, and its values at −1 and 1."""
    logs = np.log1p(np.arange(misfits.shape[1]))
    steady = misfits.mean(axis=0)
    # A periodic input fits at many dead times, so the shortest that is nearly best is taken.
    at = int(np.argmax(steady <= steady.min() + 0.02))
    ends = np.unique(np.append(logs[:12], np.linspace(logs[:12][-1], logs[-1], 30)))
    lines = ends[:, None, None] * (1 - centres) / 2 + ends[:, None] * (1 + centres) / 2
    costs = np.mean([np.interp(lines[..., b], logs, one) for b, one in enumerate(misfits)], axis=0)
    low, high = np.unravel_index(costs.round(6).argmin(), costs.shape)
    if len(centres) == 1 or costs[low, high] + _MOVES > steady[at]:
        return float(steady[at]), logs[at], logs[at]
    return float(costs[low, high]) + _MOVES, ends[low], ends[high]


def _table_without(fit: Fit, gone: dict[Term, float]) -> Array:
    """`Fit.table` of the other terms, with the effect of those that are ``gone`` in the error."""
    terms, table = fit.terms, fit.table(fit.terms)
    rows = [k for k, term in enumerate(terms) if term in gone]
    table[-1] += np.array([gone[terms[k]] * (terms[k].kind in GAINS) for k in rows]) @ table[rows]
    return np.delete(table, rows, axis=0)


def with_other_dead_time(fit: Fit, input_: int, *, still: bool = False) -> Equation | None:
    """With the dead time and the zeros of one input that promise most, if those are new.

    A gradient finds only the nearest of the minima that each whole sample makes. A zero that moves
    looks much like a dead time that does, so one that moves may be made to stand ``still``.
    """
    seen, equation, order = fit.seen, fit.equation, fit.equation.order
    gone = equation.of_kind("input", "delay", source=input_)
    powers = sorted({t.powers for t in gone if t.kind == "input" and t.degree <= _FIRST_DEGREE})
    if not powers:  # the input does not act on this output, so it has no dead time
        return None
    moving = sorted({t.powers for t in gone if t.kind == "delay"} | {()})
    present = fit.prediction.dead_times(input_)
    if still:
        if len(moving) == 1:
            return None
        powers, moving = sorted({*powers, *(one for one in moving if sum(one) < 2)}), [()]
    base = present if len(moving) > 1 else np.full(len(present), np.round(np.median(present)))
    first = -min(_SHIFTS, int(np.floor(base.min() + 0.5)))
    taps = fit.prediction.arriving(input_, base + first, _SHIFTS - first + order + 1)
    columns = np.array([tap * seen.monomial(one) for tap in taps for one in powers])
    table = _table_without(fit, gone)
    gram = _local_gram(table[:-1], np.vstack([fit.prediction.filtered(columns), table[-1]]))
    starts = np.arange(len(taps) - order)
    at = (starts[:, None] * len(powers) + np.arange((order + 1) * len(powers))).astype(int)
    found = []
    for zeros, share in product(range(order), (0.0, 0.5)):
        patterns = [
            np.convolve(hold_pattern(order, k), [1 - share, share]) for k in range(zeros + 1)
        ]
        left = left_by(gram, at, np.kron(patterns, np.eye(len(powers))))
        count = (zeros + 1) * len(powers) + bool(share)
        costs = (fit.samples * np.log(left) + count * np.log(fit.samples)).round(4)
        found.append((costs.min(), zeros, first + int(costs.argmin()) + share))
    _, zeros, shift = min(found)
    gains = {Term("input", input_, k, one): 0.0 for k in range(zeros + 1) for one in powers}
    same = zeros == max((t.index for t in gone if t.kind == "input"), default=-1)
    if same and not still and abs(np.median(base + shift - present)) < 0.5:
        return None
    wanted, whole = np.log1p(np.maximum(base + shift, -0.5)), max(round(np.median(base + shift)), 0)
    logs = np.linalg.lstsq(np.array([*map(seen.monomial, moving)]).T, wanted - np.log1p(whole))[0]
    if len(moving) > 1 or shift % 1:
        gains |= {Term("delay", input_, 0, one): v for one, v in zip(moving, logs, strict=True)}
    delays = (*equation.delays[:input_], whole, *equation.delays[input_ + 1 :])
    wider = [term for term in equation.of_kind("input") if term.index >= order]
    return replace(equation.without([*gone, *wider]).having(gains), delays=delays, width=order)


def with_path(fit: Fit, source: int, time_scale: float) -> Equation | None:
    """With a new path from one external signal, if one promises to do better than what it has."""
    seen, gone = fit.seen, fit.equation.of_kind("path", "path_lag", "path_delay", source=source)
    equation, count = (
        fit.equation.without(gone),
        min(seen.path_width(source, fit.equation.order, time_scale), 3),
    )
    table = _table_without(fit, gone)
    delays = np.unique(np.geomspace(1, seen.longest + 1, _PATH_DELAYS).round().astype(int)) - 1
    lags, columns = np.multiply(_PATH_LAGS, time_scale), []
    for lag in lags:
        past = seen.past(
            seen.record.each(lagged, seen.external[:, source], lag), seen.longest + count
        )
        columns += [differencer(count) @ past[delay : delay + count] for delay in delays]
    gram = _local_gram(
        table[:-1], np.vstack([fit.prediction.filtered(np.vstack(columns)), table[-1]])
    )
    left = left_by(gram, np.arange(len(gram) - 1).reshape(-1, count), np.eye(count))
    best = int(np.log(left).round(6).argmin())
    evidence = fit.samples * np.log(np.sum(fit.prediction.error**2) / left[best])
    if evidence < (LIKELIHOOD_RATIO if gone else _PATH_EVIDENCE):
        return None
    lag, delay = lags[best // len(delays)], delays[best % len(delays)]
    shape = {Term("path_lag", source): np.log(lag), Term("path_delay", source): np.log1p(delay)}
    return equation.having(shape | {Term("path", source, index): 0.0 for index in range(count)})
