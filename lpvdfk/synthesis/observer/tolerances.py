"""How closely each gain must be fitted: by what an error in it does to the closed loop."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.observer import Tracker
from lpvdfk.model.grid import Grid
from lpvdfk.model.local import LocalModels
from lpvdfk.model.velocity import for_mode, in_mode, with_gain
from lpvdfk.synthesis.observer.loops import Closed, ObserverLoops

#: The share by which the fit of one gain may change the loop. The errors of a dozen add up to
#: about as much as the record leaves open.
DELTA = 0.02
#: Along a trajectory no rest comes in which feedback could remove what those errors leave.
DELTA_IN_MOTION = 0.006
_ANGLES = 24
_NUDGE = 1e-6
_ONE_VALUE = 1e-9  # of a gain: one that varies by less than this is constant
# Shares of the tolerance that count. The observer takes up an error of the first input or of the
# feedforward like any load, and at no cost in margin.
_OFFSET, _FEEDFORWARD, _RINGING = 0.2, 0.4, 0.25
_BESIDE_THE_LOOP = ("ramp", "heading", "on_moves", "retreat")
_SMALL = 0.2  # of its largest value: where such a gain is smaller, it need not be any more exact


def varying(values: Array) -> Array:
    """Which entries of ``values`` (points, …) are not the same at all points."""
    return np.asarray(np.ptp(values, axis=0) > _ONE_VALUE * np.abs(values).max(axis=0))


def sensitivities(
    local: LocalModels, grid: Grid, values: dict[str, Array], tracker: Tracker
) -> dict[str, Array]:
    """For each entry of ``values`` at each point, the relative change that a unit of it makes.

    That is the largest in the sensitivity function, and in the responses to a reference and to p.
    """
    if len(grid) == 1:
        return {name: np.ones_like(table) for name, table in values.items()}
    found: dict[str, Array] = {}
    for mode in range(local.form.n_modes):
        own = _in_one_mode(local.in_mode(mode), grid, in_mode(values, mode), tracker)
        for name, table in for_mode(own, mode).items():
            found[name] = np.maximum(found.get(name, 0.0), table)
    return found


def _in_one_mode(
    local: LocalModels, grid: Grid, values: dict[str, Array], tracker: Tracker
) -> dict[str, Array]:
    beside = {name: values[name] for name in _BESIDE_THE_LOOP if name in values}
    values = {name: table for name, table in values.items() if name not in beside}
    each = [_at_point(local, point, values, tracker) for point in grid.coarse]
    found = {}
    for name in values:
        logs = np.log(np.array([one[name] for one in each]) + 1e-300)
        # Where a gain has no say at one point, it is not free between the points for that.
        logs = np.maximum(logs, logs.max(axis=0) - np.log(100))
        found[name] = np.exp(grid.smoothed(logs, grid.coarse))
    form, model = local.form, local.plants.models.best
    away = np.abs(model.unbent(local.plants.y) - form.middle)[:, None]
    inverse = values["inverse"].max(axis=1, keepdims=True)
    found["inverse"] = np.maximum(found["inverse"], _FEEDFORWARD / values["inverse"])
    found["offset"] = _OFFSET * np.ones_like(values["offset"])
    found["state"][..., : form.n] = np.maximum(found["state"][..., : form.n], _OFFSET * away)
    sizes = np.abs(values["direct"]).max(axis=1, keepdims=True) * inverse
    found["direct"] = _FEEDFORWARD * inverse / (1 + sizes) * np.ones_like(values["direct"])
    found["tilt"] = found["direct"].reshape(len(grid), -1, 1) * np.ones(form.n)
    return found | {name: _relative(name, table) for name, table in beside.items()}


def _relative(name: str, table: Array) -> Array:
    """For a gain that is not in the main loop, by its own size.

    Those of a ramp are samples by which the output leads, so they share one scale.
    """
    sizes = np.abs(table)
    if name == "ramp":
        return _FEEDFORWARD / sizes.max(axis=(1, 2), keepdims=True).clip(1) * np.ones_like(table)
    return np.asarray(_FEEDFORWARD / (sizes + _SMALL * sizes.max(axis=0) + 1e-300))


def _at_point(
    local: LocalModels, point: int, values: dict[str, Array], tracker: Tracker
) -> dict[str, Array]:
    form, n, plants = local.form, local.form.n, local.plants.only([point])
    poles = np.abs(np.angle(plants.poles[0]))
    angles = np.append(
        np.geomspace(0.1 / plants.time_scale, np.pi, _ANGLES), poles[(poles > 0) & (poles < 3)]
    )
    exact = {name: table[[point]] for name, table in values.items()}
    true = ObserverLoops(form, with_gain(exact), angles)
    base = true.closed(exact, true, tracker)
    # A step has little at frequencies far above the plant's own.
    of_references = np.minimum(1.0, 3 / (angles * plants.time_scale))[:, None, None]
    of_noise = 1 / np.linalg.norm(base.w[0, ..., n : 2 * n], axis=(1, 2), keepdims=True)
    # The reference model may ring at the Nyquist frequency, where no output shows it.
    of_inputs = np.linalg.norm(base.v[0, ..., :n], axis=(1, 2), keepdims=True)
    of_inputs = _RINGING / np.maximum.accumulate(of_inputs + 1e-300)
    alone = base.w[..., n : 2 * n] @ true.disturbed
    of_p = _FEEDFORWARD / np.abs(form.held @ alone).max(axis=(0, 1, 2)).clip(1e-300)
    of_p = of_p * values["ahead"].any(axis=(0, 1))

    def change(closed: Closed) -> Array:
        moved = np.abs(closed.w - base.w)
        held = form.held @ moved
        parts = (
            held[..., :n] * of_references,
            moved[..., n : 2 * n] * of_noise,
            held[..., 2 * n :] * of_p,
            np.abs(closed.v - base.v)[..., :n] * of_inputs,
        )
        return np.max([part.max(axis=(1, 2, 3)) for part in parts], axis=0)

    found = {}
    for name, table in values.items():
        found[name] = np.zeros(table.shape[1:])
        if name in ("offset", "direct", "tilt") or not len(at := np.flatnonzero(varying(table))):
            continue
        steps = _NUDGE * np.abs(table).max(axis=0).ravel()[at]
        moved = np.repeat(exact[name], len(at), axis=0)
        moved.reshape(len(at), -1)[np.arange(len(at)), at] += steps
        loops = true
        if name in local.values:
            models = {key: np.repeat(exact[key], len(at), axis=0) for key in local.values}
            loops = ObserverLoops(form, with_gain(models | {name: moved}), angles)
        found[name].flat[at] = change(loops.closed(exact | {name: moved}, true, tracker)) / steps
    return found
