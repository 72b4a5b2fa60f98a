"""Scans for what no gradient finds: an input's dead time and zeros, and a disturbance's path.

Each is screened to first order about a fit, and only the promising equations are returned.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO, delay_price, term_price
from lpvdfk.identification.fitting import Fit
from lpvdfk.identification.functions import CONSTANT, Function
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.least_squares import gram_beside, left_by
from lpvdfk.identification.terms import GAINS, PATHS, Equation, Term
from lpvdfk.model.curves import lagged

#: The samples, either way, over which a fitted dead time is scanned again.
SHIFTS = 8
_SCANNED_DEGREE = 2  # of the input's gains
_PROMISING = 25.0  # of cost behind the most promising form: first order is no surer than this
_PATH_LAGS = (0.15, 0.6, 2.5)  # in time scales of the plant
_PATH_DELAYS = 16
_PATH_EVIDENCE = 3 * LIKELIHOOD_RATIO  # the best of many lags and dead times, with five parameters


class _Entry(NamedTuple):
    """How an input enters: its ``cost``, the ``shift`` of its dead time, its taps and its zeros."""

    cost: float
    shift: float
    width: int
    zeros: int


def _gram_without(fit: Fit, gone: dict[Term, float], columns: Array) -> Array:
    """The Gram matrix of the error and of ``columns`` that replace the terms that are ``gone``."""
    table, rows = fit.own_table, [k for k, term in enumerate(fit.terms) if term in gone]
    values = np.array([gone[fit.terms[k]] * (fit.terms[k].kind in GAINS) for k in rows])
    error, known = table[-1] + values @ table[rows], np.delete(table[:-1], rows, axis=0)
    return gram_beside(known, np.vstack([fit.prediction.filtered(columns), error]))


def other_dead_times(fit: Fit, input_: int, count: int, *, still: bool = False) -> list[Equation]:
    """Up to ``count`` equations with another dead time or other zeros of one input, the best first.

    If there are several, the best without zeros is among them. A zero that moves looks much like a
    dead time that does, so one that moves may be made to stand ``still``.
    """
    seen, equation = fit.seen, fit.equation
    gone = equation.of_kind("input", "delay", source=input_)
    gains = {t.function for t in gone if t.kind == "input" and t.function.degree <= _SCANNED_DEGREE}
    moving = sorted({term.function for term in gone if term.kind == "delay"} | {CONSTANT})
    if not gains or (still and len(moving) == 1):
        return []
    if still:
        gains, moving = gains | {one for one in moving if one.degree < 2}, [CONSTANT]
    present = fit.prediction.dead_times(input_)
    base = present if len(moving) > 1 else np.full(len(present), np.round(np.median(present)))
    entries = _entries(fit, input_, gone, base, sorted(gains))
    chosen = [*entries[:count], *[one for one in entries if not one.zeros][: count > 1]]
    zeros = max(term.index for term in gone if term.kind == "input")

    def is_new(entry: _Entry) -> bool:
        moves = abs(np.median(base - present) + entry.shift) >= 0.5
        return bool(still or moves or (entry.width, entry.zeros) != (equation.width, zeros))

    found = []
    for entry in filter(is_new, dict.fromkeys(chosen)):
        whole = max(round(np.median(base) + entry.shift), 0)
        terms = {
            Term("input", input_, k, one): 0.0 for k in range(entry.zeros + 1) for one in gains
        }
        if len(moving) > 1 or entry.shift % 1:
            wanted = np.log1p(np.maximum(base + entry.shift, -0.5)) - np.log1p(whole)
            logs = np.linalg.lstsq(np.array([*map(seen.function, moving)]).T, wanted)[0]
            terms |= {Term("delay", input_, 0, f): v for f, v in zip(moving, logs, strict=True)}
        delays = (*equation.delays[:input_], whole, *equation.delays[input_ + 1 :])
        other = equation.without(gone).having(dict(sorted(terms.items())))
        found.append(replace(other, delays=delays, width=entry.width))
    return found


def at_the_usual_dead_time(fit: Fit, input_: int) -> list[Equation]:
    """The equation with that input's usual dead time, if it has another: with a zero, and none."""
    equation, usual = fit.equation, fit.seen.usual_dead_time(input_) or 0
    if fit.dead_times[input_] == usual:
        return []
    delays = (*equation.delays[:input_], usual, *equation.delays[input_ + 1 :])
    bare = replace(
        equation.without(equation.of_kind("input", "delay", source=input_)), delays=delays
    )
    return [
        bare.having({Term("input", input_, k): 0.0 for k in range(taps)})
        for taps in range(1, min(equation.width, 2) + 1)
    ]


def _entries(
    fit: Fit, input_: int, gone: dict[Term, float], base: Array, gains: list[Function]
) -> list[_Entry]:
    """The promising ways for an input to enter near the dead times ``base``, the best first."""
    seen, equation, order = fit.seen, fit.equation, fit.equation.order
    first = -min(SHIFTS, int(np.floor(base.min() + 0.5)))
    taps = fit.prediction.arriving(input_, base + first, SHIFTS - first + order + 1)
    shapes = np.array([*map(seen.function, gains)])
    if any(one.is_member for one in gains):  # the many members of a gain count as one function
        shapes = fit.prediction.gains["input", input_][:1]
    gram = _gram_without(fit, gone, (taps[:, None] * shapes).reshape(-1, taps.shape[1]))
    starts, each = np.arange(len(taps) - order), len(shapes)
    # A plant that is discrete by nature has fewer taps than a hold gives. All inputs share those.
    widths = range(1, order + 1) if len(equation.delays) == 1 else [equation.width]
    forms = [(width, width - 1, 0.0) for width in widths if width < order]
    forms += product([max(widths)], range(max(widths)), (0.0, 0.5))
    found = []
    for width, zeros, share in forms:
        patterns = [
            np.convolve(one, [1 - share, share]) for one in hold_patterns(width)[: zeros + 1]
        ]
        at = starts[:, None] * each + np.arange((width + 1) * each)
        left = left_by(gram, at, np.kron(patterns, np.eye(each)))
        shifts, count = (
            first + starts + share,
            (zeros + 1) * each + bool(share) + (width < order) / 2,
        )
        costs = fit.scales[0] * np.log(left) + count * term_price(seen)
        costs = (costs + delay_price(np.median(base) + shifts, input_, seen)).round(4)
        best = np.argsort(costs, kind="stable")[:2]
        found += [_Entry(costs[k], float(shifts[k]), width, zeros) for k in best]
    least, found = min(found).cost, sorted(found)
    plain = next(one for one in found if not one.zeros)
    return [one for one in found if one.cost < least + _PROMISING or one is plain]


def other_path(fit: Fit, source: int) -> Equation | None:
    """The equation with a new path from one external signal, if one promises to do better."""
    seen, gone = fit.seen, fit.equation.of_kind(*PATHS, source=source)
    count = min(seen.path_width(source, fit.equation.order, fit.time_scale), 3)
    delays = np.unique(np.geomspace(1, seen.longest + 1, _PATH_DELAYS).round().astype(int)) - 1
    lags, columns = np.multiply(_PATH_LAGS, fit.time_scale), []
    for lag in lags:
        felt = seen.record.each(lagged, seen.external[:, source], lag)
        columns += [differencer(count) @ seen.past(felt, count, delay) for delay in delays]
    gram = _gram_without(fit, gone, np.vstack(columns))
    left = left_by(gram, np.arange(len(gram) - 1).reshape(-1, count), np.eye(count))
    best = int(np.log(left).round(6).argmin())
    evidence = fit.samples * np.log(np.sum(fit.prediction.error**2) / left[best])
    if evidence < (LIKELIHOOD_RATIO if gone else _PATH_EVIDENCE):
        return None
    lag, delay = lags[best // len(delays)], delays[best % len(delays)]
    shape = {Term("path_lag", source): np.log(lag), Term("path_delay", source): np.log1p(delay)}
    gains = {Term("path", source, index): 0.0 for index in range(count)}
    return fit.equation.without(gone).having(shape | gains)
