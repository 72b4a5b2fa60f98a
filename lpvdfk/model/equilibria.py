"""The rests of a model: where its outputs stand still, with the objectives of its record met."""

import numpy as np

from lpvdfk._arrays import Array, times
from lpvdfk.model.allocation import Allocation, steady_push
from lpvdfk.model.curves import FLAT, slopes_at
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.linear import slopes_of

_NEWTON_STEPS = 5
_INSIDE = 1e-3  # standard deviations
_CLEAR = 0.03  # of the room that an output has within its limits and the record, which a rest keeps
_RESTING = 0.2  # spreads of the input, by which a rest may miss its equation or the recorded range
_STIFF = 1e-3  # how freely the signals that should stay may move, beside those that should give way


def equilibria(
    model: PlantModel, y: Array, u: Array, external: Array, *, free: bool = False
) -> tuple[Array, Array, Array]:
    """Nearby equilibria. The input gives way: if ``free``, beyond its recorded range too.

    They keep within any limits on the outputs, and spare inputs are where a law brings them.
    """
    n, recorded, solver = y.shape[1], model.normalised.u, _Newton(model, external)
    is_output = np.arange(n + u.shape[1]) < n
    first = solver.settled(np.hstack([y, u]), np.where(is_output, _STIFF, 1.0))
    within = np.hstack([first[:, :n], first[:, n:].clip(recorded.min(0), recorded.max(0))])
    points = np.where(
        np.logical_or((within == first).all(axis=1)[:, None], free),
        first,
        solver.settled(within, np.where(is_output, 1.0, _STIFF)),
    )
    points = solver.allowed(solver.allocated(points))
    # The functions are clamped at the ends of the record, where they have no slope to speak of.
    outputs = model.normalised.y
    low, high = outputs.min(axis=0) + _INSIDE, outputs.max(axis=0) - _INSIDE
    return points[:, :n].clip(low, high), points[:, n:], external


def at_rest(model: PlantModel, y: Array, u: Array, external: Array, *, free: bool = False) -> Array:
    """Which of those a loop can rest at: unless ``free``, under inputs that the record has.

    Spare inputs rest where their targets put them, wherever the record was.
    """
    n, m, recorded = y.shape[1], u.shape[1], model.normalised.u
    stacks = model.at_rest(y, u)
    drift = np.abs(model.predict(*stacks, external) - y).max(axis=1)
    pushes = model.input_slopes(model.basis_at(model.unbent(stacks[0]), external))
    pushes = np.abs(pushes.reshape(len(y), n, -1, m).sum(axis=2)).max(axis=(1, 2))
    if has_spare_inputs(model):
        return np.asarray(drift <= _RESTING * pushes)
    beyond = np.maximum(u - recorded.max(axis=0), recorded.min(axis=0) - u).max(axis=1)
    acting = slopes_at(model.curves, u) > FLAT * slopes_at(model.curves, recorded).mean(axis=0)
    within = np.logical_or(beyond < _RESTING, free)
    return np.asarray((drift <= _RESTING * pushes) & within & acting.all(axis=1))


def has_spare_inputs(model: PlantModel) -> bool:
    """Whether its record's objectives share the work out among more inputs than set-points."""
    record = model.normalised.record
    return record.objectives is not None and record.u.shape[1] > len(record.layout.referenced)


class _Newton:
    """Moves points (rows, outputs + inputs) onto the rests of ``model``, under ``external``."""

    def __init__(self, model: PlantModel, external: Array) -> None:
        self._model, self._external, self._n = model, external, len(model.a)

    def _drift(self, points: Array, external: Array) -> Array:
        y, u = np.hsplit(points, [self._n])
        return self._model.predict(*self._model.at_rest(y, u), external) - y

    def settled(self, points: Array, freedom: Array, steps: int = _NEWTON_STEPS) -> Array:
        """Each signal moves in proportion to its ``freedom``, (signals,) or (rows, signals)."""
        for _ in range(steps):
            slopes = slopes_of(self._drift, points, self._external) * freedom[..., None, :]
            drift = self._drift(points, self._external)
            step = freedom * times(np.linalg.pinv(slopes, rcond=1e-12), drift)
            points = points - step.clip(-2, 2)
        return points

    def allocated(self, points: Array) -> Array:
        """The rests with the same controlled outputs, and the spare inputs at their targets."""
        data, n = self._model.normalised, self._n
        if not has_spare_inputs(self._model):
            return points
        assert data.record.objectives is not None
        held = np.eye(n)[data.record.layout.referenced]
        freedom = np.append(np.where(held.any(axis=0), _STIFF, 1.0), np.ones(len(data.u_mean)))
        for _ in range(_NEWTON_STEPS):
            points = self.settled(points, freedom, steps=1)
            for point, slopes in zip(
                points, slopes_of(self._drift, points, self._external), strict=True
            ):
                push = steady_push(slopes[:, :n], slopes[:, n:], held)
                point[n:] = Allocation.of(push, data, data.record.objectives).at_rest(point[n:])
        return points

    def allowed(self, points: Array) -> Array:
        """The nearest rests within the limits on the outputs, where there are such rests."""
        data, n = self._model.normalised, self._n
        if (objectives := data.record.objectives) is None or not objectives.limited_outputs:
            return points
        limits = (objectives.output_limits - data.y_mean) / data.y_scale
        room = np.ptp(limits.clip(data.y.min(axis=0), data.y.max(axis=0)), axis=0)
        pulled = points.copy()
        pulled[:, :n] = points[:, :n].clip(*limits + np.outer([_CLEAR, -_CLEAR], room))
        if not (passing := pulled != points).any():
            return points
        pulled = self.allocated(self.settled(pulled, np.where(passing, _STIFF, 1.0)))
        reached = at_rest(self._model, pulled[:, :n], pulled[:, n:], self._external)
        return np.where((reached & passing.any(axis=1))[:, None], pulled, points)
