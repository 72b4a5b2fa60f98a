"""The gains with which a set-point law follows ramps. See `lpvdfk.controller.ramps`.

With T from the aim of the reference model to its outputs, and F the features of a ramp, the gains K
make ``T (1 + K F)`` as near to a plain delay as a given effort allows. The first of them is fixed
by the demand that no lag remains. The others are a least-squares fit to the corner of a ramp.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from lpvdfk._arrays import Array
from lpvdfk._linear import frequency_response
from lpvdfk.controller.ramps import N_LAGS, RampDetector
from lpvdfk.synthesis.observer.lqg import Lqg
from lpvdfk.synthesis.observer.reference_model import ReferenceModel
from lpvdfk.synthesis.observer.response_costs import ResponseCosts

_SPEEDS = 9  # from one sample to the plant's time scale
_AHEAD = (1.0, 2.0, 3.5)  # of a preview: times that a corner takes, beyond the dead time
_SPAN, _DURATION = 0.5, 2.0  # of a typical ramp: the share of the recorded range, and time scales
_EASILY = 0.25  # of the steepest slope, which a typical ramp keeps under
_LONGEST = 1500  # samples of its simulation
_UNLIMITED = 2.0  # recorded ranges: that of an actuator without limits


@dataclass(frozen=True, eq=False)
class Prefilter:
    """A corner takes about ``time`` samples. The output follows by ``lateness`` samples."""

    detector: RampDetector
    time: float
    lateness: int

    @property
    def latency(self) -> int:
        """The samples beyond the next one, for which the law wants its set-point."""
        return max(self.lateness - 1, 0)

    def gains(self, lqg: Lqg, shaping: Array) -> Array:
        """K (controlled, features × controlled), for the reference model's gain ``shaping``."""
        form, angles = lqg.form, np.append(1e-4 / lqg.plants.time_scale, lqg.loops.angles[::2])
        h, q = len(form.held), np.exp(-1j * angles)
        to_outputs, to_moves = _responses(lqg, shaping, angles)
        lag = -to_outputs[0].imag / angles[0]
        lead = lag - self.lateness * np.eye(h)
        features = self.detector.response(q)[:, :, None, None]
        aim = np.eye(h) + features[:, 0] * lead
        corner = (np.sqrt(np.gradient(angles)) / (1 - q) ** 2)[:, None, None]
        effort = lqg.gain_at(1 / self.time) * self.time
        paths = np.concatenate([to_outputs, effort * to_moves], axis=1) * corner
        wanted = np.eye(h + form.m, h) * q[:, None, None] ** self.lateness * corner
        columns = np.concatenate([paths * features[:, k] for k in range(1, 1 + N_LAGS)], axis=2)
        rows, missed = (
            one[1:].reshape(-1, one.shape[2]) for one in (columns, wanted - paths @ aim)
        )
        rows, missed = (np.vstack([one.real, one.imag]) for one in (rows, missed))
        rounding = np.linalg.lstsq(rows, missed)[0]
        return np.hstack([lead, *np.split(rounding, N_LAGS)])


def best_prefilter(
    model: ReferenceModel, shaping: Array, costs: ResponseCosts, preview: int, horizon: float
) -> Prefilter:
    """The one that follows a typical ramp best on ``model``, within that ``preview`` in samples.

    ``horizon`` is the longest dead time of any point.
    """
    lqg, steepest = model.lqg, _steepest(model)
    tried = []
    for time in np.geomspace(1, max(lqg.time, 2), _SPEEDS).tolist():
        detector = RampDetector(time / (1 + time), steepest, preview > 0)
        ahead = (min(round(horizon + 2 + share * time), preview + 1) for share in _AHEAD)
        tried += [Prefilter(detector, time, late * (preview > 0)) for late in sorted({*ahead})]

    plants, held, plant = lqg.plants, lqg.form.held, lqg.form.plant
    recorded = held @ np.ptp(plants.models.best.linear, axis=0)
    duration = int(min(_DURATION * plants.time_scale, _LONGEST / 3)) + 4
    slopes = np.minimum(_SPAN * recorded / duration, _EASILY * steepest)
    moves = duration * np.vstack([np.diag(slopes), -np.diag(slopes)])
    start = max(one.lateness for one in tried) + 1
    time = np.arange(start + min(3 * duration, _LONGEST) + round(horizon))
    aims = [_aims(one, one.gains(lqg, shaping), time - start, duration, moves) for one in tried]
    w, v = (
        np.repeat(one, len(moves), axis=0)
        for one in (plants.models.best.unbent(plants.y), plants.models.best.effect(plants.u))
    )
    gains = np.repeat(shaping[None, :, plant], len(tried), axis=0)
    ws, vs = model.run(gains, np.stack(aims, axis=1) @ held, w, v)
    # Each row of those outputs is that of the next sample.
    path = np.clip((time + 1 - start) / duration, 0, 1)[:, None, None, None] * moves
    return tried[int(costs.of_ramps(ws @ held.T - path, vs, v).round(5).argmin())]


def _responses(lqg: Lqg, shaping: Array, angles: Array) -> tuple[Array, Array]:
    """(angles, ·, controlled): from the aim to the controlled outputs, and to the increments."""
    form, plant = lqg.form, lqg.form.plant
    kept, gain = form.regulated[plant, plant], shaping[:, plant]
    levels, b = (form.held @ form.outputs)[:, plant], kept @ lqg.b[plant]
    on_aim = gain @ levels.T
    through = np.vstack([np.zeros((len(levels),) * 2), on_aim])
    system = kept @ lqg.a[plant, plant] - b @ gain, b @ on_aim, np.vstack([levels, -gain]), through
    to_outputs, to_moves = np.split(frequency_response(system, angles), [len(levels)], axis=1)
    return to_outputs * np.exp(-1j * angles * lqg.horizon)[:, None, None], to_moves


def _steepest(model: ReferenceModel) -> Array:
    """(controlled,): the mean slope over a time scale, after a step across the actuators' range."""
    lqg, plants = model.lqg, model.lqg.plants
    recorded = np.ptp(plants.models.best.normalised.u, axis=0)
    spans = np.minimum(np.ptp(model.reach, axis=0), 10 * recorded)
    spans = np.where(np.isfinite(model.reach).all(axis=0), spans, _UNLIMITED * recorded)
    state, largest = lqg.b @ lqg.values["gain"], 0.0
    for _ in range(int(lqg.time) + 1):
        largest = np.maximum(largest, np.abs(lqg.form.held @ lqg.form.outputs @ state))
        state = lqg.a @ state
    return np.asarray(largest @ (spans * lqg.form.free) / plants.time_scale)


def _aims(prefilter: Prefilter, gains: Array, time: Array, duration: int, moves: Array) -> Array:
    """(steps, scenarios, controlled): for ramps that start at the ``time`` 0, by ``moves``."""
    pole, previews = prefilter.detector.pole, prefilter.detector.previews
    time = time + prefilter.lateness
    slope = ((time > 1) & (time <= duration + previews)) / duration
    features, leading = [slope], slope
    for _ in range(N_LAGS):
        lag = lfilter([0, 1 - pole], [1, -pole], leading)
        features.append(leading - lag)
        leading = lag
    every = np.einsum("fk,sh->ksfh", features, moves).reshape(len(time), len(moves), -1)
    return np.asarray(np.clip(time / duration, 0, 1)[:, None, None] * moves + every @ gains.T)
