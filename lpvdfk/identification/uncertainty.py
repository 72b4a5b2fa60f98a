"""The uncertainty of a fit, as a `ModelSet`.

The set has four parts: competing structures, draws from the covariance of the best one's
parameters, a bound on whatever the plant does at frequencies that the record never excited, and
one on what the residual shows the model to miss.
"""

from collections.abc import Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record
from lpvdfk.identification.misfit import rarely_visited, regions, relative_error, widening
from lpvdfk.identification.white_fit import WhiteFit
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.linear import poles_of
from lpvdfk.model.model_set import ModelSet
from lpvdfk.model.normalised import NormalisedData

# Standard deviations: for the parameters, and for a band, of which there are many.
CONFIDENCE, _BAND_CONFIDENCE = 2.0, 2.5
_GROWTH = 1.4  # the power of the frequency in that band: 1 for a missed lag, and 2 for a mode
_SMOOTH = 0.01  # of the power of an input's moves, in the upper half of the band; steps have half
_SILENT = 1e-4  # of the power that steps would have: no more than a window or a logger leaks
_RUNS_AWAY = 10.0
_BENT = 0.5  # of what one band alone leaves open, since an equation also ties it to the others
_DRAWS = 4  # each is also used with its sign reversed
_BLOCKS = 8  # of the record, whose disagreement shows what the structure misses
_SAMPLED = 12  # points of the record, for the mean gain of a plant that varies
_BAND = np.sqrt(2)  # a frequency is known from those within this factor below it, and above it


def assembled(
    best: PlantModel,
    others: Sequence[PlantModel],
    drawn: Sequence[PlantModel],
    noise: Array,
    fits: Sequence[WhiteFit],
    dead_times: Array,
    *,
    full_state: bool,
) -> ModelSet:
    # A surplus pole and zero cancel on the record, wherever they are. Outside the unit circle
    # no feedback could move them, which says nothing of the plant.
    kept = [
        one
        for one in others
        if _unstable_poles(one) <= _unstable_poles(best) or _order(one) <= _order(best)
    ]
    # The draws are to first order, and the record rules out one that would have run away in it.
    drawn = [one for one in drawn if _unstable_poles(one, _RUNS_AWAY) <= _unstable_poles(best)]
    evidence = max(one.evidence() for one in fits)
    (angles, energies), parts = _energies(best, fits), regions(fits, best.normalised)
    unknown, faint = _unexcited(angles, energies.sum(axis=1)), None
    # An outer sensor shows nothing of the frequencies at which a loop uses an inner one. Terms that
    # vary are free to bend its equation there, further than their covariance says.
    if best.variables and energies.shape[1] > energies.shape[2] and not full_state:
        faint = _unexcited(angles, energies.sum(axis=2)) - unknown.max(axis=1)[:, None]
        faint = _BENT * faint.clip(0)
    # The whole state leaves no room for a mode that the input never shook.
    unknown = unknown if full_state else np.maximum(unknown, _silent(best.normalised))
    # An output that hardly feels the inputs has a large relative error, and no say in the loop.
    felt = max(
        fits, key=lambda one: round(float(np.log(np.var(one.effect) / one.variance + 1e-300)), 6)
    )
    missed = np.maximum(relative_error(felt, angles), widening(parts))
    unknown = np.maximum(unknown, missed[:, None])
    rare = rarely_visited(felt, best.normalised)
    return ModelSet(
        (best, *kept, *drawn),
        noise,
        angles,
        unknown,
        dead_times,
        evidence,
        parts,
        missed,
        rare,
        faint,
    )


def _order(model: PlantModel) -> int:
    return int(np.flatnonzero(model.a.any(axis=0)).max(initial=0)) // len(model.a)


def _unstable_poles(model: PlantModel, growth: float = 1.0) -> int:
    """How many poles would make an error grow by more than that factor within the record."""
    radius = growth ** (1 / model.normalised.record.typical_length)
    return int(np.sum(np.abs(poles_of(model.linearised[0])) > radius))


def parameter_draws(fit: WhiteFit) -> Array:
    """(draws, parameters): moves that the record cannot tell from none, the same on every call.

    The covariance is the usual one of a prediction-error fit plus that between blocks of the record
    (a wild bootstrap), which grows where the plant is not quite of the model's structure. The
    largest of the draws in any one direction is about `CONFIDENCE` standard deviations.
    """
    size = np.linalg.norm(fit.slopes, axis=1) + 1e-150
    span, triangle = np.linalg.qr((fit.slopes / size[:, None]).T)
    signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)  # which rounding must not choose
    span, triangle = span * signs, triangle * signs[:, None]
    blocks = np.array(
        [part.sum(axis=0) for part in np.array_split(span * fit.error[:, None], _BLOCKS)]
    )
    scatter = np.linalg.eigh(blocks.T @ blocks)
    root = scatter[1] * np.sqrt(np.maximum(scatter[0], fit.variance)) @ scatter[1].T
    normal = np.random.default_rng(len(fit.error)).standard_normal((len(root), _DRAWS))
    normal *= CONFIDENCE / 1.5 * np.sqrt(len(root)) / np.linalg.norm(normal, axis=0)
    moves = np.linalg.lstsq(triangle, root @ normal, rcond=1e-9)[0] / size[:, None]
    return np.vstack([moves.T, -moves.T])


def _energies(model: PlantModel, fits: Sequence[WhiteFit]) -> tuple[Array, Array]:
    """Angles, and (angles, outputs, inputs) the signal-to-noise energy of each path there."""
    normalised = model.normalised
    record, u = normalised.record, normalised.u
    moves = (u - record.lagged(u, 1)) * record.usable()[:, None]
    angles = 2 * np.pi * np.fft.rfftfreq(len(u))[1:]
    shift = np.exp(-1j * angles)
    power = 2 * np.abs(np.fft.rfft(moves, axis=0)[1:]) ** 2 / len(u)
    energies = []
    # Where the dead time varies, the mean of the taps would lack their high frequencies.
    at = np.flatnonzero(model.usable)[:: 1 + model.usable.sum() // _SAMPLED]
    every = model.jacobians(at)[1] if model.paths else model.linearised[1][None]
    for taps, fit in zip(every.swapaxes(0, 1), fits, strict=True):
        paths = np.fft.rfft(taps.reshape(len(taps), -1, u.shape[1]), len(u), axis=1)[:, 1:]
        gains = np.mean(np.abs(paths) ** 2, axis=0) / np.abs(fit.colour(shift)[:, None]) ** 2
        energies.append(power * gains / fit.variance)
    return angles, np.stack(energies, axis=1)


def _unexcited(angles: Array, energy: Array) -> Array:
    """(angles, signals): the relative error that a record allows, where it has that ``energy``.

    The gain in a band is known to one over the root of the signal-to-noise energy there. Beyond the
    excited band the bound rises as the effect of dynamics that were missed does, and it ends at 1:
    there the plant may as well not answer.
    """
    above = np.cumsum(energy[::-1], axis=0)[::-1]
    error = _BAND_CONFIDENCE / np.sqrt(above[np.searchsorted(angles, angles / _BAND)] + 1e-300)
    growth = angles[:, None] ** _GROWTH
    error = np.minimum.accumulate(error / growth, axis=0) * growth
    return np.asarray(np.minimum(error, 1.0))


def _silent(data: NormalisedData) -> Array:
    """(angles, inputs): a relative error of 1 where an input has no power, however little noise."""
    moves = (data.u - data.record.lagged(data.u, 1)) * data.record.usable()[:, None]
    power = np.abs(np.fft.rfft(moves * np.hanning(len(moves) + 2)[1:-1, None], axis=0)[1:]) ** 2
    above = np.cumsum(power[::-1], axis=0)[::-1] + 1e-300
    of_steps = np.linspace(1, 1 / len(above), len(above))[:, None] * above[0]
    return np.minimum(_SILENT * of_steps / above, 1.0)


def unheld(record: Record, angles: Array) -> Array:
    """(angles, inputs): the relative error that a smooth input leaves open.

    It may have come from a generator, and not have been held between samples. The controller's hold
    then adds half a sample of delay that the record never had.
    """
    moves = (record.u - record.lagged(record.u, 1)) * record.usable()[:, None]
    power = np.abs(np.fft.rfft(moves * np.hanning(len(moves))[:, None], axis=0)) ** 2
    fast = power[len(power) // 2 :].sum(axis=0) / (power.sum(axis=0) + 1e-300)
    bends = np.median(np.abs(np.diff(moves, axis=0)), axis=0) > 1e-9 * np.abs(moves).max(axis=0)
    return np.outer(np.minimum(2 * np.sin(angles / 4), 1.0), (fast < _SMOOTH) & bends)
