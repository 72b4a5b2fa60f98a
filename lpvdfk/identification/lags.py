"""How many lags of the outputs a law without an observer needs, by what the models say."""

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.filtering import longest_window
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.equations import PlantModel

# Shares of the frequency response that are too little to call for more lags: of one output, and of
# several.
_ENOUGH_LAGS, _ENOUGH_OF_SEVERAL = 0.1, 0.05
_SLOW_WINDOW = 81


def needed_lags(plant: IdentifiedPlant) -> int:
    """The lowest order whose model answers the input as the best one does.

    That is fewer than the record's own lags only if the best model has fewer, and no dead time.
    """
    layout, order = plant.record.layout, plant.order
    if order <= layout.lags:
        return layout.lags if plant.models.dead_times.any() else order
    alone = len(layout.measured) == 1
    enough, most = (
        (_ENOUGH_LAGS, layout.lags + 2) if alone else (_ENOUGH_OF_SEVERAL, layout.lags + 1)
    )
    tried = range(layout.lags, min(order, most))
    return next((lags for lags in tried if gap(plant, lags) < enough), min(order, most))


def with_lags(plant: IdentifiedPlant, lags: int) -> PlantModel:
    """The best model of up to that order."""
    if lags >= plant.order:
        return plant.model
    orders = (one.by_order for one in plant.ensemble.outputs)
    return plant.ensemble.model_of([one[min(lags, max(one))] for one in orders])


def gap(plant: IdentifiedPlant, lags: int) -> float:
    """The share by which the best model of those ``lags`` misses the best one's response."""
    band = _band(plant)
    best, other = (one.response(band) for one in (plant.model, with_lags(plant, lags)))
    sizes = np.linalg.norm(best, axis=(1, 2)) + 1e-300
    return float(np.quantile(np.linalg.norm(best - other, axis=(1, 2)) / sizes, 0.85))


def _band(plant: IdentifiedPlant) -> Array:
    """Frequencies, in radians a sample, that share out the power of the outputs' moves."""
    y, record = plant.normalised.y, plant.record
    moves = (record.lagged(y, -1) - y) * record.usable()[:, None]
    power = np.sum(np.abs(np.fft.rfft(moves, axis=0)) ** 2, axis=1)
    angles = 2 * np.pi * np.fft.rfftfreq(len(moves))
    floor = len(moves) * np.sum(plant.noise**2) * (2 * np.sin(angles / 2)) ** 2
    share = np.cumsum(np.maximum(power - 6 * floor, 0.0)) + 1e-300
    return angles[np.searchsorted(share / share[-1], np.linspace(0.05, 0.95, 19)).clip(1)]


def dc_window(plant: IdentifiedPlant) -> int | None:
    """A window that leaves only slow motion, for outputs that have a zero; else None.

    A law with no memory of its inputs cannot match such a plant at all speeds, so its DC gain must
    be fitted, and rehearsed, apart from its fast response.
    """
    if not plant.has_zeros or plant.record.layout.lags == 1:
        return None
    return min(max(_SLOW_WINDOW, 2 * plant.window + 1), longest_window(plant.record))
