"""The numbers of the velocity form at each operating point, from the best model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space, qr

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.model.allocation import Allocation, steady_push
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.equilibria import has_spare_inputs
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.velocity import GAIN_RANGE, Values, VelocityForm, blends_of, reach_of, with_gain
from lpvdfk.model.waiting import remembered

# Spreads of the input for one of p. An effect that is not surely larger is left to the feedback.
_NEGLIGIBLE = 0.03
_NUDGE = 0.25  # standard deviations of an output, over which the effect of p is taken as linear
# Of the second tap: a first one this small is dead time, or feedforward would come a sample late.
_WHOLE = 0.05
_PARALLEL = 0.05  # radians between the pushes of two inputs that act on the same stage


@dataclass(frozen=True, eq=False)
class LocalModels:
    """``values`` has matrices (points, ·, ·) for ``form``, at the points of ``plants``.

    Beside those of `VelocityForm`: the inverse is ``v = offset + state D + inverse × move``, about
    the middle, and ``unreached`` is the change of the lags that it cannot express. ``late`` has the
    disturbances' dead times. A step of p adds ``direct + tilt w`` times itself to s.
    """

    plants: FrozenPlants
    form: VelocityForm
    values: dict[str, Array]

    @classmethod
    def of(cls, plants: FrozenPlants, least_order: int, scheduled: Array) -> "LocalModels":
        """``scheduled`` (outputs,) says which outputs the values may follow as p."""
        model, (count, n), m = plants.models.best, plants.y.shape, plants.u.shape[1]
        w, v = model.unbent(plants.y), model.effect(plants.u)
        linear, effects = model.at_rest(w, v)
        phi = model.basis_at(linear, plants.external)
        lags = _lags(model.output_slopes(linear, effects, plants.external), least_order)
        horizon, taps = _input_taps(model, phi)
        pushes = np.stack([one.sum(axis=2) for one in taps], axis=2)
        held = held_outputs(plants)
        inverse = _inverse_gains(pushes, shared=m > len(held))
        taps = [one * inverse[:, j, None, None] for j, one in enumerate(taps)]
        late, felt = _disturbance_taps(model, phi)
        taps += felt
        remainders = (-np.cumsum(one[..., :1:-1], axis=2)[..., ::-1] for one in taps)
        poles, later = zip(*map(remembered, remainders), strict=True)
        weights = 1 / np.maximum(plants.models.noise, 1e-9)
        paths, blends = model.disturbances, blends_of(pushes[0], _rank(pushes[0], len(held)))
        form = VelocityForm(
            lags[0],
            pushes[0],
            blends.shape[1],
            reach_of(pushes[0], blends, weights),
            w[0],
            held,
            poles,
            paths.columns if paths else np.zeros(0, dtype=int),
            paths.lags if paths else np.zeros(0),
            _allocation(model, steady_push(lags[0, :, :n], pushes[0], held)),
        )
        change = lags - lags[0]
        values = {
            "inverse": inverse[..., None],
            "state": -inverse[..., None] * (form.reach @ change),
            "unreached": (change - form.push @ form.reach @ change) * (n > form.rank),
            "push": np.stack([one.sum(axis=2) for one in taps], axis=2),
            "first": np.stack([one[..., 0] for one in taps], axis=2),
            "later": np.concatenate(later, axis=2),
            "horizon": horizon.reshape(count, 1, 1),
            "late": late[..., None],
            "offset": np.zeros((count, m, 1)),
        }
        levels = paths.levels(plants.external) if paths else np.zeros((count, 0))
        resting = resting_input(
            form, values, w[..., None], levels[..., None], np.eye(m) * inverse[:, None]
        )
        values["offset"] = v[..., None] - resting
        local = cls(plants, form, values)
        values["direct"], values["tilt"] = local._direct(w, v, scheduled)
        return local

    def in_mode(self, mode: int) -> "LocalModels":
        return replace(self, form=replace(self.form, mode=mode))

    def mode_at(self, inputs: Array) -> int:
        """That of a rest under those ``inputs``."""
        allocation = self.form.allocation
        return allocation.mode_at(self.plants.models.best.effect(inputs)) if allocation else 0

    def at(self, point: int) -> dict[str, Array]:
        return with_gain({name: table[point] for name, table in self.values.items()})

    def _effect(self, model: PlantModel, w: Array, v: Array) -> Array:
        slopes = model.external_slopes(*model.at_rest(w, v), self.plants.external)
        return np.asarray(self.form.undrive @ slopes * model.normalised.record.external.std(axis=0))

    def _direct(self, w: Array, v: Array, scheduled: Array) -> tuple[Array, Array]:
        """(points, outputs, signals) and (points, outputs × signals, outputs), in spreads of p."""
        model, form, external = self.plants.models.best, self.form, self.plants.external
        tilt = np.zeros((len(w), form.n, external.shape[1], form.n))
        if not external.size:
            return tilt[..., 0], tilt.reshape(len(w), 0, form.n)

        effect = partial(self._effect, model)
        moves = [form.to_rest(self.at(k)) for k in range(len(w))]
        for i in np.flatnonzero(form.held.any(axis=0) & ~scheduled):
            dw, dv = (-_NUDGE * np.array([one[k][:, i] for one in moves]) for k in (0, 1))
            dv = dv * self.values["inverse"][..., 0]
            tilt[..., i] = (effect(w + dw, v + dv) - effect(w - dw, v - dv)) / (2 * _NUDGE)
        effects = np.array([self._effect(one, w, v) for one in self.plants.models.members])
        sizes = np.abs(effects[0]) + np.abs(tilt).sum(axis=3)
        doubt = np.abs(effects - effects[0]).max(axis=0)
        acts = ((sizes - doubt) * self.values["inverse"].max(axis=1)[:, None] > _NEGLIGIBLE).any(
            axis=0
        )
        direct = effects[0] - np.einsum("kije,ke->kij", tilt, w - form.middle)
        return direct * acts, (tilt * acts[..., None]).reshape(len(w), -1, form.n)


def resting_input(form: VelocityForm, values: Values, w: Any, levels: Any, inverse: Any) -> Any:
    """The effect v at which the inverse holds ``w`` still, under disturbances at ``levels``.

    ``inverse`` is the diagonal matrix of the inverse gains.
    """
    away = np.eye(form.lags.shape[1], form.n) @ (w - form.middle[:, None])
    pushed = values["push"] @ (np.eye(len(form.waiting))[:, form.m :] @ levels)
    return (
        values["offset"]
        + values["state"] @ away
        - inverse @ (form.reach @ (form.lags @ away + pushed))
    )


def _lags(slopes: Array, least_order: int) -> Array:
    """Those of Δw⁺ in the differences, from the ``slopes`` of w⁺ in its lags."""
    n = slopes.shape[1]
    order = max(least_order, 1 + np.flatnonzero(slopes.any(axis=(0, 1))).max(initial=0) // n)
    slopes = np.pad(slopes, ((0, 0), (0, 0), (0, order * n)))[..., : order * n]
    return np.asarray(slopes @ differencer(order, n) - np.eye(n, order * n))


def _rank(push: Array, n_held: int) -> int:
    """Spare inputs may all act on one stage, as a heater and a cooler do on a jacket."""
    values = np.linalg.svd(push / (np.linalg.norm(push, axis=0) + 1e-300), compute_uv=False)
    return min(max(int(np.count_nonzero(values > _PARALLEL)), n_held), *push.shape)


def _trimmed(taps: Array) -> Array:
    """``taps`` (points, outputs, lags) without the zeros at their end."""
    return taps[..., : 1 + np.flatnonzero(taps.any(axis=(0, 1))).max(initial=0)]


def _input_taps(model: PlantModel, phi: Array) -> tuple[Array, list[Array]]:
    """The dead time (points,) that all inputs share, and each one's taps after it.

    One that moves by less than a sample is left to the taps.
    """
    (count, _), n, m = phi.shape, len(model.a), len(model.normalised.u_mean)
    taps = model.input_slopes(phi).reshape(count, n, -1, m)
    first = int(taps.any(axis=(0, 1, 3)).argmax())
    horizon, acts = np.full(count, float(first)), taps.any(axis=(0, 2)).ravel()
    taps = taps[:, :, first:].copy()
    if model.paths is not None and acts.any():
        shortest = model.paths.dead_times(phi)[:, acts].min(axis=1).clip(0)
        if np.ptp(shortest) > 1:
            horizon = shortest
            taps = model.input_slopes(phi, shortest[:, None]).reshape(count, n, -1, m)
    sizes = np.abs(taps[:, :, :2]).max(axis=(0, 1, 3))
    if model.disturbances and not np.ptp(horizon) and sizes[0] < _WHOLE * sizes[-1]:
        taps[:, :, 1] += taps[:, :, 0]
        horizon, taps = horizon + 1, taps[:, :, 1:]
    return horizon, [_trimmed(taps[..., j]) for j in range(m)]


def _disturbance_taps(model: PlantModel, phi: Array) -> tuple[Array, list[Array]]:
    """Each one's dead time (points, disturbances), and its taps after that."""
    if model.disturbances is None:
        return np.zeros((len(phi), 0)), []
    paths = model.disturbances.paths
    dead_times = paths.dead_times(phi)
    late = dead_times.clip(0)
    taps = paths.spread(model.gains(phi)[..., -paths.size :], dead_times - late, paths.width + 1)
    return late, [_trimmed(taps[..., c :: paths.channels]) for c in range(paths.channels)]


def _allocation(model: PlantModel, push: Array) -> Allocation | None:
    """That of the inputs' effects, behind their curves."""
    data = model.normalised
    if not has_spare_inputs(model):
        return None
    assert data.record.objectives is not None
    plain = Allocation.of(push, data, data.record.objectives)
    return replace(plain, targets=model.effect(plain.targets), limits=model.effect(plain.limits))


def _inverse_gains(pushes: Array, *, shared: bool) -> Array:
    """(points, inputs): the push in the middle over that at each point.

    Spare inputs mix in the state, so they have one that is ``shared``.
    """
    m, axes = pushes.shape[2], (1, 2) if shared else 1
    along = np.sum(pushes * pushes[0], axis=axes, keepdims=True)[:, 0]
    gains = np.clip(np.abs(along) / (along[0] + 1e-300), 1 / GAIN_RANGE, GAIN_RANGE)
    return np.broadcast_to(1 / gains, (len(pushes), m))


def held_outputs(plants: FrozenPlants) -> Array:
    """(·, outputs): the outputs that follow their set-points.

    Unless the user named them, they are as many as there are inputs. Of more outputs, those are
    taken that move most at rest for what they move at once. That picks a position over its speed,
    and a speed over the current that drives it.
    """
    n, m = plants.y.shape[1], plants.u.shape[1]
    layout = plants.models.best.normalised.record.layout
    if n <= m or layout.controlled:
        return np.eye(n)[layout.referenced]
    push = plants.b[0, 0].reshape(n, -1, m).sum(axis=1)
    poles = np.eye(n) - plants.a[0, 0].reshape(n, -1, n).sum(axis=1)
    steady = np.linalg.svd(null_space(np.hstack([poles, -push]))[:n])[0][:, :m]
    prompt = np.linalg.norm(push, axis=1)
    merit = steady / np.sqrt(prompt + 0.03 * prompt.max() + 1e-300)[:, None]
    return np.eye(n)[np.sort(qr(merit.T.round(6), mode="r", pivoting=True)[1][:m])]
