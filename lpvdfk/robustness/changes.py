"""The plant as a design found it, and how the plant of a later record differs from that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import largest_gain
from lpvdfk.controller.law import Law
from lpvdfk.controller.origin import Origin
from lpvdfk.model.equilibria import equilibria
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.margins import FrozenLoops

_SLOW = 0.05  # of the angle at which the margin is decided
_SENSITIVE = 0.7  # |S| passes this at the loop's bandwidth
_FASTEST = 2.0  # bandwidths: beyond that a record says little, and a phase may have wrapped
_MOST_POINTS = 32
_NEARBY = 0.1  # of the range of the design's rests: a record this near to one speaks for it


def origin_of(loops: FrozenLoops, *, setpoints: bool, full_state: bool) -> Origin | None:
    """None if the model or the loop is too wild to be described."""
    plants, points = loops.plants, loops.distinct[:_MOST_POINTS]
    data, sizes = plants.models.best.normalised, largest_gain(loops.sensitivity[0, : len(points)])
    bandwidths = loops.angles[(sizes > _SENSITIVE).argmax(axis=1)].clip(0.1 / plants.time_scale)
    fast = np.minimum(_FASTEST * bandwidths, 1.5)
    angles = np.column_stack([_SLOW * fast, fast])
    some = plants.only(points)
    outputs, inputs = some.y * data.y_scale + data.y_mean, some.u * data.u_scale + data.u_mean
    rests = np.hstack([outputs, inputs, some.external[:, : len(loops.law.layout.external)]])
    responses, margins = _responses(some, angles)[0], loops.margins
    if not np.isfinite(responses).all():
        return None
    figures = margins.ms, *margins.gain, margins.delay
    return Origin(setpoints, full_state, figures, rests, angles, responses)


def _responses(plants: FrozenPlants, angles: Array) -> Array:
    """(members, points, angles, outputs, inputs) in the user's units, each at its own angles."""
    data = plants.models.best.normalised
    each = [plants.only([k]).transfer(own)[:, 0] for k, own in enumerate(angles)]
    slopes = plants.curve_slopes[:, None, None] * data.y_scale[:, None] / data.u_scale
    return np.asarray(np.stack(each, axis=1) * slopes)


class Change(NamedTuple):
    """(members, inputs) each, the best model first.

    ``gain`` and ``quick_gain`` are factors on an input's effect, in slow moves and at the loop's
    speed. ``lag`` is how much later the outputs answer there, and ``period`` the loop's, in
    samples.
    """

    gain: Array
    quick_gain: Array
    lag: Array
    period: float


def change_since(origin: Origin, loops: FrozenLoops) -> Change | None:
    """The median over the design's rests that the record visits; None if it visits none."""
    plants = loops.plants
    data, (n, m) = plants.models.best.normalised, origin.responses.shape[2:]
    y, u, known = np.hsplit(origin.rests, [n, n + m])
    places, count = np.hstack([y, known]), known.shape[1]
    recorded = np.hstack([data.record.measured, data.record.external[:, :count]])
    nearest = places.clip(recorded.min(axis=0), recorded.max(axis=0))
    # A signal that is the same at all rests is one that the plant did not vary with.
    spans = np.where(np.ptp(places, axis=0) > 0, np.ptp(places, axis=0), np.inf)
    at = np.flatnonzero((np.abs(nearest - places) <= _NEARBY * spans).all(axis=1))
    if not len(at):
        return None
    external = np.tile(plants.external[0], (len(at), 1))
    external[:, :count] = nearest[at, n:]
    standard = (nearest[at, :n] - data.y_mean) / data.y_scale, (u[at] - data.u_mean) / data.u_scale
    there = FrozenPlants.at(plants.models, *equilibria(plants.models.best, *standard, external))
    now, then = (
        one / data.y_scale[:, None]
        for one in (_responses(there, origin.angles[at]), origin.responses[at])
    )
    ratios = np.sum(now * then.conj(), axis=-2) / (np.sum(np.abs(then) ** 2, axis=-2) + 1e-300)
    # The same output may now rest at another input, where the law expects another slope.
    ratios *= (_strength(there, loops.law) / _strength(replace(there, u=standard[1]), loops.law))[
        :, None
    ]
    slow, quick, fast = ratios[:, :, 0], ratios[:, :, 1], origin.angles[at, 1:]
    signs = np.where(slow.real < 0, -1.0, 1.0)
    # The slow phase tells how many turns the quick one has made.
    expected = np.angle(slow * signs) / _SLOW
    phase = np.angle(quick * signs)
    phase -= 2 * np.pi * ((phase > np.pi / 4) & (expected < -np.pi))
    parts = signs * np.abs(slow), np.abs(quick), -phase / fast
    gain, quick_gain, lag = (np.median(part, axis=1) for part in parts)
    return Change(gain, quick_gain, lag, float(2 * np.pi / np.median(fast)))


def _strength(plants: FrozenPlants, law: Law) -> Array:
    """(points, inputs): how strongly the law moves each input at those rests."""
    rows = [np.hstack([c, d]) for _, _, c, d in FrozenLoops(plants, law).controllers]
    return np.asarray(np.linalg.norm(rows, axis=2) + 1e-300)
