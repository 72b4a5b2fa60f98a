"""The best model's simulation against the record. One-step prediction hides a wrong model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.identification.filtering import equal_pieces, hann, smoothed
from lpvdfk.model.curves import through
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.simulation import Simulator

_MOST_SAMPLES, _LONGEST_RUN = 6000, 1500
_RUN, _SHORT_RUN = 30, 6  # time scales: of a model that forgets its start, and of another
_FORGOTTEN = 0.05  # what is left of its start within a record
_GROWTH = 2.0  # time constants for which an unstable model runs
_DRIFT = 12  # time scales: integral action removes an error that is slower than this window
_STRAYS, _SHORTER = 75.0, 0.3  # per cent explained, and the share of the usual run
_LOST = 30.0  # spreads of an output: a run that goes so far has met an instability
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Validation:
    """The model's outputs ``y`` (runs, steps, outputs) at those ``samples``, in standard units.

    Each run starts from the state that suits it best. ``errors`` are what it misses. The two
    ``under_loads`` are those errors and the ones with no input at all, if each run may have a
    constant load. They are smoothed, which leaves that variance of the sensors' ``noise``.
    """

    samples: Array
    y: Array
    errors: Array
    under_loads: tuple[Array, Array]
    noise: Array

    @classmethod
    def of(cls, plants: FrozenPlants) -> "Validation":
        """An unstable model may stray where it is most unstable, and then gets shorter runs."""
        tried = [cls._in_runs(plants, 1.0)]
        is_unstable = np.abs(plants.poles).max() > 1 or np.abs(tried[0].errors).max() > _LOST
        if is_unstable and tried[0].explained.min() < _STRAYS:
            tried.append(cls._in_runs(plants, _SHORTER))
        return max(tried, key=lambda one: one.explained.min().round(6))

    @classmethod
    def _in_runs(cls, plants: FrozenPlants, share: float) -> "Validation":
        model, data = plants.models.best, plants.models.best.normalised
        record, (n, m) = data.record, (data.y.shape[1], data.u.shape[1])
        usable = model.usable if model.usable.mean() > 0.5 else record.usable()
        radius, scale = np.abs(plants.poles).max(), plants.time_scale
        forgets = record.typical_length * np.log(radius + 1e-300) < np.log(_FORGOTTEN)
        length = (
            _RUN * scale if forgets else min(_SHORT_RUN * scale, _GROWTH / max(radius - 1, 1e-9))
        )
        size = model.a.shape[1]
        length = int(min(max(share * length, 4 * (size // n + 1)), _LONGEST_RUN, usable.sum()))
        at = equal_pieces(usable, length, _MOST_SAMPLES)

        # Beside each run: one with each difference of its first state moved, and one with each
        # load.
        count, starts = 1 + size + m, at[:, 0].repeat(1 + size + m)
        moved = np.tile(_NUDGE * np.eye(count, size + m, -1), (len(at), 1))
        calm = smoothed(data.y, min(int(scale / 3), 4 * size // n) | 1, record.age)
        outputs, inputs = model.stacks(calm, record.lagged(data.u, 1), starts)
        outputs = outputs + moved[:, :size] @ differencer(size // n, n).T
        felt = model.felt(np.maximum(starts - 1, 0))
        plant = Simulator(model, outputs, inputs, record.external[starts], felt)
        with np.errstate(all="ignore"):
            rows = at.repeat(count, axis=0).T
            # A load adds to the effect. Before a curve, its response would copy the input's own.
            inverse = tuple(curve and curve.inverse() for curve in model.curves)
            commands = through(inverse, model.effect(data.u[rows]) + moved[:, size:])
            y = np.stack(list(map(plant.step, commands, record.external[rows])), 1)
        y = y.reshape(len(at), count, -1)
        slopes, recorded = (y[:, 1:] - y[:, :1]).mT / _NUDGE, data.y[at + 1]
        # What a run would be with no input is any free response, about any level.
        levels = np.broadcast_to(np.tile(np.eye(n), (at.shape[1], 1)), (*slopes.shape[:2], n))
        missed = recorded - y[:, 0].reshape(recorded.shape)
        own = slopes[..., : size if forgets else None]
        errors = _outside(own, missed)
        loaded = _outside(slopes, missed), _outside(np.dstack([slopes, levels]), recorded)
        window = min(int(scale / 2), at.shape[1] // 4) | 1
        calmer = _band(loaded[0], window, scale), _band(loaded[1], window, scale)
        noise = plants.models.noise**2 * np.sum(hann(window) ** 2)
        return cls(at + 1, recorded - errors, errors, calmer, noise)

    @cached_property
    def fit(self) -> Array:
        """(outputs,): in per cent, one less the ratio of the RMS error to the output's spread."""
        recorded = self.y + self.errors
        return _fit(self.errors, recorded - recorded.mean(axis=(0, 1)))

    @cached_property
    def owed_to_inputs(self) -> Array:
        """The same against the error with no input, and not against the output's spread."""
        return _fit(*self.under_loads)

    @cached_property
    def explained(self) -> Array:
        """That, less the error which the sensors' noise makes under any model."""
        return _fit(*self.under_loads, self.noise)

    def worst(self, output: int) -> tuple[int, int]:
        """The first and the last sample of the tenth of the record that is missed most."""
        errors, samples = self.under_loads[0][..., output].ravel(), self.samples.ravel()
        parts = np.array_split(np.arange(len(errors)), min(10, len(errors)))
        rows = max(parts, key=lambda part: round(float(np.mean(errors[part] ** 2)), 9))
        return int(samples[rows[0]]), int(samples[rows[-1]])


def _outside(slopes: Array, values: Array) -> Array:
    """``values`` (runs, steps, outputs), less their part in each run's ``slopes``."""
    flat = values.reshape(len(values), -1, 1)
    slopes = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-9)
    return np.asarray(
        (flat - slopes @ (np.linalg.pinv(slopes, rcond=1e-4) @ flat)).reshape(values.shape)
    )


def _band(values: Array, window: int, scale: float) -> Array:
    """``values`` (runs, steps, outputs) at the speeds that matter to a loop."""
    from scipy.ndimage import convolve1d

    calm, drift = (
        convolve1d(values, hann(one), axis=1) for one in (window, 1 + 2 * int(_DRIFT * scale / 2))
    )
    return np.asarray(calm - drift * (values.shape[1] > _DRIFT * scale))


def _fit(errors: Array, free: Array, noise: Array | float = 0.0) -> Array:
    left = np.maximum(np.mean(errors**2, axis=(0, 1)) - noise, 0)
    return np.asarray(100 * (1 - np.sqrt(left / (np.mean(free**2, axis=(0, 1)) + 1e-300))))
