"""What a self-test holds: short runs across a law's range, and the inputs that Python gives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code.chains import InPlace
from lpvdfk.controller.law import Law, evaluator
from lpvdfk.controller.linear import nearest_rest
from lpvdfk.errors import LpvdfkError
from lpvdfk.export.plan import Plan
from lpvdfk.export.table import Interpolated

_PLACES = (0.1, 0.37, 0.63, 0.9)  # of the runs, as shares of the scheduling range
_ROWS = 8  # of a run
_LEAST_HOLD = 3  # steps for each row, so that it passes through the memory before it is checked
_LINES = 1.25  # a run lasts this many delay lines, so that what went in comes out again
# Sizes of the signals' moves, as shares of their range. The largest is taken that leaves the share
# _FREE of the inputs off their limits, where they would hide any error.
_SIZES, _FREE = 0.25 ** np.arange(1, 8), 0.75
_TOLERANCE = 1e-8  # of an input's size: far above the rounding of 64 bits, in any order of the sums
# Short floats may be off by this share of an input's size, and by this many times what rounding to
# 32 bits did here. CircuitPython has two bits fewer, and cuts off where others round.
_SHORT_TOLERANCE, _ROUNDINGS = 1e-4, 50


@dataclass(frozen=True, eq=False)
class RecordedRuns:
    """``rows`` (runs, rows, ·) are ``[r_next, measured, p, u]``: u follows after ``hold`` steps.

    Every second run, from the second on, takes over from ``u0``. The tolerances are for each
    input, in 64 bits and in 32.
    """

    rows: Array
    hold: int
    u0: Array
    tolerance: Array
    short_tolerance: Array

    @classmethod
    def of(cls, plan: Plan) -> "RecordedRuns":
        law = plan.law
        if plan.functions is None:
            law = replace(law, basis=Interpolated(law, plan.table), memory=law.system)
        line = max((run.length for run in InPlace.of(law).moving), default=0)
        hold = max(_LEAST_HOLD, math.ceil(_LINES * line / _ROWS))
        candidates = _candidates(law)
        with np.errstate(all="ignore"):
            starting = _best(law, candidates[::2], hold, None)
            u0 = _applied(law, starting)
            taking_over = _best(law, candidates[1::2], hold, u0)
            rows = np.stack([starting, taking_over], axis=1).reshape(len(_PLACES), _ROWS, -1)
            signals, u = np.split(rows, [-len(u0)], axis=2)
            rounding = [
                np.abs(_inputs(law, signals[k::2], hold, first, np.float32)[0] - u[k::2])
                for k, first in enumerate([None, u0])
            ]
        size = np.abs(u).max(axis=(0, 1))
        # A law that fails in 32 bits does not run there at all, so its tolerance is never read.
        rounded = np.nan_to_num(rounding, posinf=0.0).max(axis=(0, 1, 2))
        return cls(
            rows, hold, u0, _TOLERANCE * size, _SHORT_TOLERANCE * size + _ROUNDINGS * rounded
        )


def _candidates(law: Law) -> Array:
    """(runs, sizes, rows, signals): random moves about a rest at each of the places."""
    n, n_schedule = len(law.layout.measured), law.p_range.shape[1]
    shares = np.column_stack([np.roll(_PLACES, j) for j in range(n_schedule)])
    points = law.p_range[0] + shares * np.ptp(law.p_range, axis=0)
    rests = np.array([nearest_rest(law, p)[0] for p in points])
    rests = np.hstack([rests[:, :n], rests])
    spans, sizes = np.ptp(rests, axis=0), np.abs(rests).max(axis=0)
    ranges = np.where(spans > _TOLERANCE * sizes, spans, np.maximum(sizes, 1.0))
    moves = np.random.default_rng(0).uniform(-1, 1, (len(rests), 1, _ROWS, len(ranges)))
    return rests[:, None, None] + _SIZES[:, None, None] * ranges * moves


def _best(law: Law, candidates: Array, hold: int, u0: Array | None) -> Array:
    """(runs, rows, ·): for each run, the signals of its most telling size, and their inputs."""
    u, skipped = _inputs(law, candidates.reshape(-1, *candidates.shape[2:]), hold, u0)
    free = ((law.limits[0] < u) & (u < law.limits[1])).mean(axis=(1, 2))
    merit = np.where(np.isfinite(u).all(axis=(1, 2)), np.minimum(free, _FREE) - skipped, -np.inf)
    merit, u = merit.reshape(candidates.shape[:2]), u.reshape(*candidates.shape[:3], -1)
    if not np.isfinite(merit.max(axis=1)).all():
        raise LpvdfkError(
            "There is no self-test for this controller, because its input is not finite near a "
            "rest within the range of the data. Check that the schedule is defined there, or "
            "leave out self_test=True (--self-test)."
        )
    return np.concatenate([candidates, u], axis=3)[np.arange(len(u)), merit.argmax(axis=1)]


def _applied(law: Law, rows: Array) -> Array:
    """An input to take over from: between the limits, or else a usual one of ``rows``."""
    usual = rows[..., -len(law.layout.inputs) :].mean(axis=(0, 1))
    return np.where(np.isfinite(law.limits).all(axis=0), law.limits.mean(axis=0), usual)


def _inputs(
    law: Law, signals: Array, hold: int, u0: Array | None, dtype: type = float
) -> tuple[Array, Array]:
    """(runs, rows, inputs), NaN from a refused step on; and which runs raised a flag."""
    given, external = np.split(signals, [2 * len(law.layout.measured)], axis=2)
    first = given[:, 0] if u0 is None else np.hstack([given[:, 0], np.tile(u0, (len(given), 1))])
    start = evaluator([law], "start" if u0 is None else "takeover", dtype)
    step, m = evaluator([law], "step", dtype), len(law.layout.inputs)
    memory = start(first[None], external[:, 0])[0][0]
    u, (refused, skipped) = np.zeros((*given.shape[:2], m)), np.zeros((2, len(given)), bool)
    for row in np.arange(_ROWS).repeat(hold):
        (result,), (p,) = step(np.hstack([given[:, row], memory])[None], external[:, row])
        memory = result[:, m:]
        refused |= ~np.isfinite(result).all(axis=1) | np.isnan(p).any(axis=1)
        skipped |= (memory[:, :2] > 0).any(axis=1) & bool(law.system.watching)
        u[:, row] = np.where(refused[:, None], np.nan, result[:, :m])
    return u, skipped
