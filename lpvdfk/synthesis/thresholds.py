"""What a controller's guard takes for impossible: from the record, the model and the limits."""

import math
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.guard import FADING_SCALES, Guard
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants

_ABSURD = 3000.0  # recorded ranges of an output: single precision still resolves one there
_COLD = 30.0  # recorded ranges from the record: no rig starts further away, even from cold
_REAL_JUMP = 2.0  # recorded ranges by which the reading of an integrator may jump for good
_LIVELIER = 2.0  # than the record, which a loop may make the plant
_NOISE_PEAK = 6.0  # standard deviations, which chance passes once in a billion samples
# Shares of an output's recorded range. The first is still, even if the record had no noise at all.
_STILL, _NEAR, _FAR = 0.01, 0.02, 0.25
# Recorded ranges of an input: the range of an actuator that has no limits is taken to be the first,
# and can be up to the second. Limits that are wider than the third say nothing of it.
_USUAL_RANGE, _WIDEST_RANGE, _NO_LIMITS = 2.0, 30.0, 300.0
_FADING_LOAD = 0.6  # of the range: the most load that an offset may look like while it fades
_INTEGRATES = 3.0  # the growth of the gain over the lowest decade of frequencies


def guard_for(plants: FrozenPlants, limits: Array) -> Guard:
    model, scale = plants.models.best, plants.time_scale
    data, record = model.normalised, model.normalised.record
    recorded, allowed = np.ptp(record.u, axis=0), np.ptp(limits, axis=0)
    limited = allowed <= _NO_LIMITS * recorded
    span = np.where(limited, np.maximum(allowed, recorded), _USUAL_RANGE * recorded)
    widest = np.where(limited, span, _WIDEST_RANGE * recorded)
    play = np.array([one.play for one in data.actuators] or [0.0])

    ranges, units = np.ptp(record.measured, axis=0), data.y_scale[:, None] / data.u_scale
    moves = np.abs(record.lagged(record.measured, -1) - record.measured)[record.usable()]
    noise = _NOISE_PEAK * np.sqrt(2) * plants.models.noise * data.y_scale
    steepest, (gains, integrates) = _steepest(plants), _largest_gains(plants)
    fastest = steepest * units @ span
    reach = np.where(integrates, _REAL_JUMP * ranges, gains * units @ widest)
    reach = reach.clip(ranges, _ABSURD * ranges) + noise
    # Through two equal lags, an offset falls by at most 1 / e of itself in the time of one.
    faded = np.minimum(gains * units @ span, math.e * FADING_SCALES * scale * fastest)
    # An observer measures its load behind the inputs' curves.
    reached = data.reach(limits) if limited.all() else data.u
    effects = np.ptp(model.effect(reached), axis=0) * data.u_scale
    return Guard(
        recorded=np.array([record.measured.min(axis=0), record.measured.max(axis=0)]),
        external=np.array([record.external.min(axis=0), record.external.max(axis=0)]),
        noise=np.maximum(noise, _STILL * ranges),
        near=noise + _NEAR * ranges,
        far=noise + _FAR * ranges,
        jump=np.maximum(_LIVELIER * moves.max(axis=0), fastest) + noise,
        reach=reach,
        credible=np.maximum(_COLD * ranges, reach * limited.all()),
        fading=_FADING_LOAD * faded,
        held=held_outputs(plants).sum(axis=0),
        acting=steepest.argmax(axis=1),
        span=span,
        play=play,
        overload=np.maximum(span, effects) + play,
        limited=bool(limited.all()),
        settles=not integrates.any(),
        time_scale=scale,
    )


def lenient(guard: Guard) -> Guard:
    """For a static law, which people check against its formula on any values within its range.

    Such a law reads p only through its gains, which are clamped, so p needs no guard.
    """
    ranges = np.ptp(guard.recorded, axis=0)
    jump = np.maximum(guard.jump, _LIVELIER * ranges)
    return replace(guard, jump=jump, credible=_ABSURD * ranges, external=np.zeros((2, 0)))


def _largest_gains(plants: FrozenPlants) -> tuple[Array, Array]:
    """(outputs, inputs): the peak of the response at any point; and which outputs integrate."""
    angles, responses = plants.fine_responses
    sizes = np.abs(responses[0])
    slowest, quicker = sizes[:, 0], sizes[:, np.searchsorted(angles, 10 * angles[0])]
    integrates = slowest.max(axis=2) > _INTEGRATES * quicker.max(axis=2)
    return sizes.max(axis=(0, 1)), integrates.any(axis=0)


def _steepest(plants: FrozenPlants) -> Array:
    """(outputs, inputs): the largest move in a sample, soon after a unit step, at any point."""
    n, found = plants.y.shape[1], []
    for point in range(len(plants.y)):
        a, pulse = plants.system(0, point)
        for _ in range(int(plants.time_scale) + 1):
            found.append(np.abs(pulse[:n]))
            pulse = a @ pulse
    return np.asarray(np.max(found, axis=0))
