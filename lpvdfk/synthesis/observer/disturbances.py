"""The feedforward from p: the reference model meets each of its steps as it would a set-point.

A signal that acts sooner than the input can leaves an error for as long as it moves. Where the
record shows that its moves last, the law leads them too. All of that passes on the signal's noise,
so each signal is smoothed as far as pays, and until it causes only a part of the jitter.
"""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.observer import Tracker
from lpvdfk.data.record import Record
from lpvdfk.model.grid import Grid
from lpvdfk.model.local import LocalModels
from lpvdfk.model.velocity import with_gain
from lpvdfk.robustness.frequency import rms_of
from lpvdfk.robustness.margins import PENALTY
from lpvdfk.robustness.specification import Specification
from lpvdfk.synthesis.observer.loops import ObserverLoops, steps_ahead

_SMOOTHINGS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # samples
_JITTER = 0.5  # the share of the limit on jitter that the noise of p may cause
_MOVE, _WATCHED = 2.0, 30.0  # time scales: of one move of p, and from one to the next
_ANGLES = np.geomspace(0.01, np.pi, 40)


class FromP(NamedTuple):
    """``ahead``, ``answer`` and ``lead`` of `ObserverLaw`, and its tracker.

    ``felt`` is that tracker as the disturbances and the net drive feel it.
    """

    gains: dict[str, Array]
    tracker: Tracker
    felt: Tracker


def no_feedforward(local: LocalModels) -> FromP:
    form, count = local.form, len(local.plants.y)
    steps, signals = len(form.sources) + form.n, local.plants.external.shape[1]
    rows = {"ahead": form.size, "answer": form.m, "lead": form.m}
    gains = {name: np.zeros((count, size, steps)) for name, size in rows.items()}
    return FromP(gains, Tracker(*np.zeros((2, signals))), Tracker(*np.zeros((2, steps))))


def from_p(
    local: LocalModels,
    grid: Grid,
    gains: dict[str, Array],
    on_step: Array,
    limits: Specification,
    like: FromP | None = None,
) -> FromP:
    """Beside the other ``gains``, and the reference model's LQR, which answers a known step by
    ``on_step`` (points, inputs, state). The tracker is that of ``like``, if one is given."""
    form, values, models = local.form, with_gain(local.values), local.plants.models
    record, effects = models.best.normalised.record, _effects(local)
    if not effects.any():
        return no_feedforward(local)
    ahead = steps_ahead(form, values) * form.steered[:, None] * effects.any(axis=(0, 2))
    plain = {"ahead": ahead, "answer": on_step @ ahead, "lead": 0 * on_step @ ahead}
    slowest = ObserverLoops(form, values, np.array([1e-3 / local.plants.time_scale]))
    coarse = ObserverLoops(form, {name: v[grid.coarse] for name, v in values.items()}, _ANGLES)
    noise = effects[grid.coarse] * models.external_noise / record.external.std(axis=0)
    unforeseen = values["horizon"][:, 0] - np.pad(values["late"][..., 0], ((0, 0), (0, form.n)))
    shares = np.sum(effects**2, axis=0)
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    allowed = local.plants.curve_slopes[grid.coarse] * limits.jitter * _JITTER
    allowed = allowed[..., None] / np.sqrt(effects.any(axis=(0, 1)).sum())

    def with_smoothing(smoothing: Array) -> FromP:
        reach = max(unforeseen.max(), 0.0) + 1 + smoothing
        lasting = np.array([_persistence(record, one)[j] for j, one in enumerate(reach)])
        felt = Tracker(shares @ smoothing, shares @ lasting)
        lead = _lead(slowest, gains | plain, felt) * shares.any(axis=1)
        return FromP(plain | {"lead": lead}, Tracker(smoothing, lasting), felt)

    def costs(found: FromP) -> Array:
        """(signals,)."""
        some = {name: value[grid.coarse] for name, value in (gains | found.gains).items()}
        closed = coarse.closed(some, coarse, found.felt, real=False)
        wander, jitter = (_rms(part[..., 2 * form.n :] @ noise[:, None]) for part in closed)
        # The error while each signal crosses its spread in a few time scales, or at once.
        q, scale = np.exp(-1j * _ANGLES)[:, None, None], local.plants.time_scale
        pole = np.exp(-1 / (_MOVE * scale)) * (found.tracker.lasting > 0.5)
        moved = coarse.closed(some, coarse, found.felt).w[..., 2 * form.n :]
        moved = moved @ effects[grid.coarse][:, None] * (1 - pole) / ((1 - q) * (1 - pole * q))
        error = _rms(moved) / np.sqrt(_WATCHED * scale)
        cost = np.log(form.held @ (error + wander) + 1e-12).mean(axis=(0, 1))
        return np.asarray(
            cost + PENALTY * np.log(np.maximum((jitter / allowed).max(axis=(0, 1)), 1))
        )

    if like is not None:
        return with_smoothing(like.tracker.smoothing)
    each = [costs(with_smoothing(np.full(effects.shape[2], one))) for one in _SMOOTHINGS]
    return with_smoothing(np.take(_SMOOTHINGS, np.round(each, 6).argmin(axis=0)))


def _rms(responses: Array) -> Array:
    """(cases, rows, columns) under white noise."""
    return rms_of(np.moveaxis(responses, 3, 1)[..., None], _ANGLES).mT


def _effects(local: LocalModels) -> Array:
    """(points, disturbances + outputs, signals): how far one spread of each signal moves those."""
    form, values = local.form, local.values
    away = local.plants.models.best.unbent(local.plants.y) - form.middle
    direct = values["direct"] + (values["tilt"] @ away[..., None]).reshape(values["direct"].shape)
    own = np.eye(direct.shape[2])[form.sources]
    return np.hstack([np.tile(own, (len(direct), 1, 1)), direct])


def _lead(slowest: ObserverLoops, gains: dict[str, Array], tracker: Tracker) -> Array:
    """The ``lead``, for a ramp of each signal to leave no error."""
    form, angle = slowest.form, slowest.angles[0]
    error = slowest.closed(gains, slowest, tracker).w[:, 0, :, 2 * form.n :].imag / angle
    # To the reference model, an error that stays is a set-point.
    return np.asarray(gains["shaping"] @ form.outputs.T @ error)


def _persistence(record: Record, samples: float) -> Array:
    """(signals,): the share of its present speed that each keeps over the next ``samples``."""
    ahead, external = round(samples), record.external
    at = np.flatnonzero(record.age > ahead)
    speeds, moves = (
        external[at - ahead] - external[at - ahead - 1],
        external[at] - external[at - ahead],
    )
    return np.clip(
        np.sum(speeds * moves, axis=0) / (ahead * np.sum(speeds**2, axis=0) + 1e-300), 0, 1
    )
