"""The plant just beyond the recorded range of each scheduling signal, as its trend predicts it.

A model is only known within the record, and its polynomials mean nothing outside. So each of its
numbers goes on in a straight line: by as much as it changed over the last share of the range.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.extension.axes import natural_axis
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants, at_rest, equilibria

_EDGE = 0.002  # the share of samples beyond each end, which is their noise
_UNCHANGED = 1e-3  # of a plant's slopes: a signal that changes them less is not followed


def beyond_the_record(plants: FrozenPlants, share: float) -> list[FrozenPlants]:
    """One plant for each end of each signal that matters, that ``share`` of its range further.

    Each has the best model alone, and one operating point. That is the rest at the end of the
    record, where a law has the gains that it keeps beyond it.
    """
    model = plants.models.best
    found: list[FrozenPlants] = []
    if not share or model.functions == [model.normalised.constant]:
        return found
    models = replace(plants.models, members=(model,))
    for y, u, external in _ends(plants, share):
        both = FrozenPlants.at(models, y, u, external)
        slopes = np.concatenate([both.a[0], both.b[0] / np.abs(both.b).max()], axis=2)
        if np.abs(slopes[0] - slopes[1]).max() > _UNCHANGED * np.abs(slopes).max():
            step = _short_of_no_gain(both)
            phi = model.basis_at(model.at_rest(model.unbent(y), u)[0], external)
            moved = replace(models, members=(_shifted(model, step * (phi[0] - phi[1])),))
            further = FrozenPlants.at(moved, y[:1], u[:1], external[:1])
            end, inside = both.a[:, :1], both.a[:, 1:]
            further = replace(further, models=models, a=end + step * (end - inside))
            # A pole that a zero cancels wanders freely with p, and its trend says nothing.
            if further.flipping().item() <= both.flipping()[0, 0]:
                found.append(further)
    return found


def _ends(plants: FrozenPlants, share: float) -> Iterator[tuple[Array, Array, Array]]:
    """Outputs, inputs and p of two rests: at an end of one signal, and that ``share`` inside it."""
    model, n = plants.models.best, plants.y.shape[1]
    data, points = model.normalised, np.hstack([plants.y, plants.external])
    recorded = np.hstack([data.y, data.record.external])
    # A model in polynomials of every state has no range of its own, and no trend at its edges.
    outputs = [] if model.known_range is None else held_outputs(plants).argmax(axis=1).tolist()
    for column in [*outputs, *range(n, points.shape[1])]:
        low, high = np.quantile(recorded[:, column], [_EDGE, 1 - _EDGE])
        axis = natural_axis(0, recorded[:, column].clip(low, high), external=column >= n)
        for side in (-1, 1) if low < high else ():
            nearest = [int(np.argmax(side * points[:, column].round(9)))] * 2
            pair, unit = points[nearest], axis.inverse(side * np.array([1, 1 - 2 * share]))
            pair[:, column] = low + (high - low) * (unit + 1) / 2
            rests = equilibria(model, pair[:, :n], plants.u[nearest], pair[:, n:])
            if at_rest(model, *rests).all():
                yield rests


def _short_of_no_gain(both: FrozenPlants) -> float:
    """The share of the straight line to take, so that a gain falls by the same factor again.

    A gain that falls steeply levels off, where the line would pass through zero.
    """
    n, m = both.y.shape[1], both.u.shape[1]
    end, inside = both.b[0].reshape(2, n, -1, m).sum(axis=2)
    return float(np.clip(np.sum(end * inside) / (np.sum(inside**2) + 1e-300), 0, 1))


def _shifted(model: PlantModel, step: Array) -> PlantModel:
    """``model`` with ``step`` added to its basis functions, and room for a longer dead time."""
    data, paths = model.normalised, model.paths
    constant = np.equal(model.functions, data.constant) / data.phi[0, data.constant]
    shift = np.eye(len(step)) + np.outer(constant, step)
    model = replace(model, theta=np.tensordot(shift, model.theta, 1))
    if paths is None:
        return model
    room = ((0, 0), (0, paths.longest * paths.channels))
    paths = replace(paths, delays=shift @ paths.delays, longest=2 * paths.longest)
    return replace(model, b=np.pad(model.b, room), kernel=np.pad(model.kernel, room), paths=paths)
