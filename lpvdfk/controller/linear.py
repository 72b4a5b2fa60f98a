"""A law at rest: where that is, and its slopes there."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array
from lpvdfk.controller.formula import schedule_texts
from lpvdfk.controller.law import Law
from lpvdfk.controller.system import Block, Kind
from lpvdfk.data.objectives import no_limits
from lpvdfk.data.schedule import Schedule
from lpvdfk.errors import LpvdfkError

_REACHED = 1e-6  # of a scheduling variable's range
_TRIED = np.geomspace(1e-9, 1e9, 55)  # distances of a rest from the first guess


def unlimited(law: Law) -> Law:
    """``law`` with no limits on its inputs."""
    return replace(law, limits=no_limits(len(law.layout.inputs)))


def without_output_limits(law: Law, binding: int | None = None) -> Law:
    """``law`` as it is while no output is on a limit, or while one of them is ``binding``.

    That counts the limited outputs, and then their second cuts. Its limit then lies wherever the
    output rests.
    """
    if not (blocks := law.system.selectors.limits):
        return law
    step = list(law.system.step)
    for k, at in enumerate(blocks, -1):
        # A switch with no bounds passes the value on, and none of its changes.
        kind: Kind = "switch" if k == binding else "clip"
        step[at] = Block(kind, step[at].matrix, no_limits(step[at].size))
    return replace(law, memory=replace(law.system, step=tuple(step)))


def slopes_at_rest(
    law: Law, y: Array, u: Array, external: Array, mode: int | None = None
) -> tuple[Array, Array]:
    """For each row of the signals: the Jacobian of ``[u, m⁺]`` in ``[r_next, measured, m]``, and m.

    The Jacobian leaves out the memory that only a takeover uses, and that which only watches.
    Spare inputs are in that ``mode``, or else in the one that ``u`` shows.
    """
    with np.errstate(all="ignore"):
        memory = law.evaluator("takeover")(np.hstack([y, y, u])[None], external)[0][0]
        if mode is not None:
            _, modes, first = law.system.selectors
            memory[:, first : first + len(modes)] = np.eye(len(modes))[mode]
        slopes = law.evaluator("step").slopes(np.hstack([y, y, memory])[None], external)[0]
    kept = in_the_loop(law)
    rows, columns = (np.append(np.arange(k), k + kept) for k in (u.shape[1], 2 * y.shape[1]))
    if not np.isfinite(slopes := slopes[:, rows][..., columns]).all():
        raise LpvdfkError(
            "The controller has no finite slopes at an operating point, so it has no margins. "
            "Check that its schedule and its basis are smooth there."
        )
    return slopes, memory


def in_the_loop(law: Law) -> Array:
    """The entries of the memory that a linearisation has."""
    return np.arange(law.system.watching, law.system.size - law.system.spare)


def rest_at(law: Law, p: Any) -> tuple[Array, Array]:
    """Constant measured and external signals at which the scheduling variables are ``p``."""
    wanted, n = _scheduling_values(law, p), len(law.layout.measured)
    point, missed = nearest_rest(law, wanted)
    if missed > _REACHED:
        raise LpvdfkError(
            f"No constant signals give p = {wanted} for {', '.join(schedule_texts(law))}, so "
            "there is no equilibrium to linearise at. Give a p at which each signal's past "
            "values equal its newest."
        )
    return point[:n], point[n:]


def nearest_rest(law: Law, wanted: Array) -> tuple[Array, float]:
    """The measured and external signals, and by what share of its range p misses ``wanted``.

    What p leaves open stays where the law's features vanish, which is the middle of the record.
    """
    from scipy.optimize import least_squares

    layout, n = law.layout, len(law.layout.measured)
    span = np.ptp(law.p_range, axis=0)
    at_rest = law.features[:, 1:].reshape(len(law.features), -1, n).sum(axis=1)
    sizes = np.abs(law.features[:, 1:]).max(axis=1, keepdims=True)
    at_rest = np.where(np.abs(at_rest) > 1e-9 * sizes, at_rest, 0.0)
    point = np.append(np.linalg.lstsq(at_rest, -law.features[:, 0])[0], [0] * len(layout.external))
    read = {c % n if c < layout.n_state else c - layout.n_state + n for c in law.schedule.columns()}
    moves = np.eye(len(point))[sorted(read)]

    def miss(points: Array) -> Array:
        variables = np.concatenate([np.tile(points[..., :n], layout.lags), points[..., n:]], -1)
        # Where the schedule is undefined, it is as far off as can be.
        return np.fmin((law.schedule.evaluate(variables) - wanted) / span, 1e9).clip(-1e9)

    # The signals' units are unknown, and a schedule may be flat or undefined at the first guess.
    steps = np.append(0, np.outer(_TRIED, [1, -1]))[:, None]
    for move in [moves.sum(axis=0), *moves]:
        tried = point + steps * move
        point = tried[np.linalg.norm(miss(tried), axis=1).round(12).argmin()]
    scaled = moves * np.where(point == 0, 1.0, np.abs(point))
    found = least_squares(lambda s: miss(point + s @ scaled), np.zeros(len(moves)), gtol=1e-14)
    return point + found.x @ scaled, float(np.abs(found.fun).max())


def _scheduling_values(law: Law, p: Any) -> Array:
    values = law.completed(finite_array(p, "p").ravel())
    layout, names = law.layout, schedule_texts(law)
    if len(values) == layout.n_state and law.schedule == Schedule.newest(layout):
        return values[: len(names)]
    if len(values) == len(layout.measured) and law.schedule == Schedule.choose(
        None, replace(layout, external=())
    ):
        return np.tile(values, layout.lags)
    if len(values) != len(names):
        raise LpvdfkError(
            f"p has {len(values)} value(s), but the controller is scheduled on {len(names)} "
            f"variable(s): {', '.join(names)}. Give one value each."
        )
    return values
