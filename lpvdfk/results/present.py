"""The PID that was running, from a record with its set-point.

For a given filter its input is linear in its gains. The fit is to that input's level, in stretches
that each have an offset of their own: so neither rounding nor an unknown anti-windup biases it.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from lpvdfk._arrays import Array
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.pid import Pid
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import Record, runs, unchecked
from lpvdfk.errors import LpvdfkError

_LONGEST, _SHORTEST = 300, 8  # samples of a stretch
_FILTERS = np.append(0.0, np.geomspace(0.1, 50, 28))  # samples
_EXPLAINS = 0.9  # of the input's motion: another kind of controller, or a hand, leaves more
_EARNS = 0.8  # of the error: a further part of a PID must leave less than this
_EXACT = 1e-4  # of the input's motion, which rounding may leave
_MOST_SAMPLES = 30_000


class _FittedPid(NamedTuple):
    """``missed`` is a share of the input's motion. The gains are as `Pid` has them."""

    missed: float
    kp: float
    ki: float
    kd: float
    tf: float
    b: float
    c: float


def estimated_pid(experiments: Sequence[Dataset], limits: Array) -> tuple[Controller, float]:
    """With the share of the input's motion that it explains. An error says why there is none."""
    if any(one.setpoint is None for one in experiments):
        raise LpvdfkError("The record has no set-point.")
    record = unchecked(experiments, None, 1)
    r = np.vstack([one.setpoint for one in experiments if one.setpoint is not None])
    inputs, tried = np.arange(record.u.shape[1]), []
    for late in (False, True):
        table = [
            [_fitted(record, r, j, i, late) for i in range(r.shape[1])] for j in inputs.tolist()
        ]
        outputs = np.array([np.argmin([one.missed for one in row]) for row in table])
        loops = [row[i] for row, i in zip(table, outputs, strict=True)]
        tried.append((max(one.missed for one in loops) / _EARNS**late, late, outputs, loops))
    _, late, outputs, loops = min(tried, key=lambda one: one[:2])
    missed, kp, ki, kd, tf, b, c = np.array(loops).T
    if not 1 - missed.max() > _EXPLAINS:
        raise LpvdfkError(
            f"The best PID explains only {max(1 - missed.max(), 0):.0%} of the input's motion, so "
            "another kind of controller was running, or the input was also moved by hand. Give its "
            "gains (--pid), or judge a saved controller with `lpvdfk check`."
        )
    rest = record.u.mean(axis=0)
    tt = Pid.usual(inputs, outputs, rest, kp, ki, kd).tt
    pid = Pid(inputs, outputs, rest, kp, ki, kd, tf, b, tt, c, late)
    return Controller(pid.law(record.layout, record.dt, limits)), float(1 - missed.max())


def _stretches(record: Record, input_: int) -> list[Array]:
    """Those in which the input is off the ends of its range, within one experiment."""
    u = record.u[:_MOST_SAMPLES, input_]
    free = (u.min() < u) & (u < u.max()) & (record.age[:_MOST_SAMPLES] > 1)
    whole = (np.arange(*ends) for ends in runs(free) if ends[1] - ends[0] >= _SHORTEST)
    return [part for one in whole for part in np.array_split(one, -(-len(one) // _LONGEST))]


def _fitted(record: Record, setpoints: Array, input_: int, output: int, late: bool) -> _FittedPid:
    if not (stretches := _stretches(record, input_)):
        return _FittedPid(1.0, 0, 0, 0, 0, 1, 0)
    r, y = (record.lagged(v[:, output], late) for v in (setpoints, record.measured))

    def rows(signal: Array) -> Array:
        return np.concatenate([signal[at] - signal[at].mean() for at in stretches])

    def rate(signal: Array, tf: float) -> Array:
        moves = signal - record.lagged(signal, 1)
        return rows(record.each(lambda part: lfilter([1.0], [1 + tf, -tf], part), moves))

    target = rows(record.u[:, input_])
    error, integral, level = rows(r - y), rows(np.cumsum(r - y) - (r - y)), rows(r)

    def solved(*columns: Array) -> tuple[float, Array]:
        table = np.column_stack(columns)
        sizes = np.linalg.norm(table, axis=0) + 1e-300
        gains = np.linalg.lstsq(table / sizes, target, rcond=1e-9)[0] / sizes
        left = np.linalg.norm(target - table @ gains) / (np.linalg.norm(target) + 1e-300)
        return max(float(left), _EXACT), gains

    # From the simplest form on; each further part must earn its place.
    best, parts = None, 0
    rates = [(tf, rate(r, tf), rate(y, tf)) for tf in _FILTERS]
    for derives, weighs, integrates in sorted(product((0, 1), repeat=3), key=sum):
        forms = [(tf, c, c * of_r - of_y) for tf, of_r, of_y in rates for c in (0, 1)]
        fits = (
            (*solved(error, integral * integrates, level * weighs, slope), tf, c)
            for tf, c, slope in (forms if derives else [(0.0, 0, 0 * error)])
        )
        missed, (kp, ki, weight, kd), tf, c = min(fits, key=lambda one: one[0])
        count = derives + weighs + integrates
        # A derivative of the wrong sign is a delay by another name.
        if best is None or (kp * kd >= 0 and missed < best.missed * _EARNS ** (count - parts)):
            b = 1 + weight / kp if kp else 1.0
            best, parts = _FittedPid(missed, kp, ki * integrates, kd * derives, tf, b, c), count
    assert best is not None
    return best
