"""Residual analysis: what a fit's error still owes to the inputs, and where in the record.

No real rig fits exactly. So a misfit is measured as the relative error of the inputs' effect, and
only the part that chance cannot explain counts. The model set is widened by that.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.white_fit import WhiteFit
from lpvdfk.model.model_set import Region
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.model.tents import Tents

_SURE = 4.0  # standard errors: many regions and frequencies are tried
_QUARTERS, _SLICES = 4, 10
_KNOTS = 13  # along a signal of p
_BINS = 14  # of lags, each about half as wide again as the one before
_BLOCKS = 20
_MOST = 0.7  # of the effect: a larger misfit is told, and no margin can make up for it
_FEWEST_ROWS = 40
_DOUBT = 2.0  # standard errors, and times the usual doubt


def regions(fits: Sequence[WhiteFit], data: NormalisedData) -> tuple[Region, ...]:
    """The factor nearest to 1 on the inputs' effect that each part of the record allows.

    The model is a blend of the quarters, and leans to the one that shows most. So if one of them
    outweighs the rest, it is compared with those.
    """
    parts = dict(_parts(data, fits[0].samples))
    pulls = {name: _pull(fits, inside) for name, inside in parts.items() if _counts(name, inside)}
    quarters = [pulls[name] for name in pulls if name.startswith("quarter")]
    found = []
    for name, (pull, energy) in pulls.items():
        change, scatter = pull / energy, _SURE / np.sqrt(energy)
        other_pull, other_energy = np.sum(quarters, axis=0) - (pull, energy)
        if name.startswith("quarter") and energy > other_energy > 0:
            change -= other_pull / other_energy
            scatter = np.hypot(scatter, _SURE / np.sqrt(other_energy))
        sure = change - np.clip(change, -scatter, scatter)
        found.append(Region(name, float(1 + sure), float(1 + change)))
    return tuple(found)


def _counts(name: str, inside: Array) -> bool:
    return bool(inside.sum() > _FEWEST_ROWS or name.startswith("quarter"))


def _pull(fits: Sequence[WhiteFit], inside: Array) -> tuple[float, float]:
    """How the errors of those rows go with the inputs' effect, and its signal-to-noise energy."""
    pull, energy = 0.0, 1e-12
    for fit in fits:
        others, both = fit.others[inside], np.column_stack([fit.effect, fit.error])[inside]
        own, error = (both - others @ np.linalg.lstsq(others, both)[0]).T
        # Friction and backlash leave their errors just where the input acts.
        left = error - own * (own @ error) / (own @ own + 1e-300)
        there = (own * left) @ (own * left) / (own @ own + 1e-300)
        variance = max(np.mean(error**2), there, fit.variance)
        pull, energy = pull + own @ error / variance, energy + own @ own / variance
    return pull, energy


def _parts(data: NormalisedData, samples: Array) -> Iterator[tuple[str, Array]]:
    """Names and rows: each quarter, and the low, middle and high thirds of each signal.

    A signal of p also has narrow slices, since a plant may change within one.
    Within a dead zone or friction, the input has no effect whose size could be judged.
    """
    for k in range(_QUARTERS):
        yield (
            f"quarter {k + 1} of the record",
            np.arange(len(samples)) * _QUARTERS // len(samples) == k,
        )
    record, layout = data.record, data.record.layout
    held = {layout.inputs[j]: one.zone for j, one in enumerate(data.actuators)}
    signals = np.hstack([record.u, record.external])[samples].T
    for name, values in zip((*layout.inputs, *layout.external), signals, strict=True):
        edges = np.quantile(values, np.linspace(0, 1, 4), method="nearest")
        slices = np.linspace(edges[0], edges[-1], 0 if name in layout.inputs else _SLICES + 1)
        for low, high in dict.fromkeys([*pairwise(edges.tolist()), *pairwise(slices)]):
            if name in held and held[name][0] < low and high < held[name][1]:
                continue
            yield (
                f"the part with {name} from {low:.3g} to {high:.3g}",
                (low <= values) & (values <= high),
            )


def rarely_visited(fit: WhiteFit, data: NormalisedData) -> Array:
    """(signals of p, 2, knots): values of each, and the doubt of the inputs' effect near them.

    The functions of the model reach from the well recorded parts of the range into the others. So
    there the effect is taken to be only as sure as the nearby samples make it, beyond what is
    usual.
    """
    found = np.zeros((data.record.external.shape[1], 2, _KNOTS))
    for j, values in enumerate(data.record.external[fit.samples].T):
        knots = np.linspace(values.min(), values.max(), _KNOTS)
        energy = fit.effect**2 @ Tents(knots).evaluate(values[:, None]) / fit.variance
        doubt = _DOUBT / np.sqrt(energy + 1e-12)
        found[j] = knots, np.clip(doubt - _DOUBT * np.median(doubt), 0, _MOST)
    return found


def relative_error(fit: WhiteFit, angles: Array) -> Array:
    """(angles,): that of a model of the error, which sums the inputs' effect over bins of lags.

    It reads only the past, so it holds for a record under feedback too.
    """
    count = len(fit.error)
    edges = np.unique(np.geomspace(1, max(count // 8, 2), _BINS).round().astype(int)) - 1
    if count < _BLOCKS * len(edges):
        return np.zeros(len(angles))
    total = np.concatenate([np.zeros(edges[-1] + 1), np.cumsum(fit.effect - fit.effect.mean())])
    past = np.array([total[len(total) - count - lag : len(total) - lag] for lag in edges])
    bins = (-np.diff(past, axis=0) / np.diff(edges)[:, None]).T
    bins = bins - fit.others @ np.linalg.lstsq(fit.others, bins, rcond=1e-9)[0]
    inverse = np.linalg.pinv(bins, rcond=1e-7)
    weights = inverse @ fit.error
    shift = np.exp(-1j * angles)[:, None]
    shapes = -np.diff(shift**edges, axis=1) / (1 - shift) / np.diff(edges)
    # The scatter between blocks allows for errors that come in bursts.
    left = inverse * (fit.error - bins @ weights)
    blocks = np.column_stack([part.sum(axis=1) for part in np.array_split(left, _BLOCKS, axis=1)])
    white = np.transpose(np.linalg.qr(inverse.T, mode="r")) * np.sqrt(fit.variance)
    spreads = np.hstack([white, blocks]) / np.sqrt(2)
    scatter = _SURE * np.linalg.norm(shapes @ spreads, axis=1)
    return np.asarray(np.clip(np.abs(shapes @ weights) - scatter, 0, _MOST))


def widening(found: Sequence[Region]) -> float:
    """The relative error that covers those regions."""
    return min(max(abs(one.factor - 1) for one in found), _MOST)
