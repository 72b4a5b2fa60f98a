"""Large steps and loads on the nonlinear model. Margins do not show a loop that sticks or hunts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.model.local import held_outputs
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.scenarios import across_the_range

_LOAD = 1.0  # spreads of the recorded input
_HEADROOM = 0.6  # the share of what the limits leave that a load may take
_LONGER, _LONGEST = (1.5, 3), 5000  # than a rehearsal, and in samples
_DECAYING = 0.7  # from one quarter of the run to the next: an error that falls so is on its way out
_LASTING = 0.003  # of the recorded range: an error that a user would notice
_WANDER = 2.0  # standard deviations of the sensor's noise, by which a loop may move the output
_ABSURD = 100.0  # spreads of an output
_STEADY = 0.3  # of its mean size: an error that moves less than this sticks, and does not swing


class Endurance(NamedTuple):
    """The worst mean ``error`` that lasts and shows, in the user's units, and its ``output``."""

    output: int
    error: float
    swings: bool


def endurance(plants: FrozenPlants, law: Law, steps: int) -> Endurance:
    """Where an error is left after a little longer than ``steps``, the runs are made longer."""
    first = error_after(plants, law, int(_LONGER[0] * steps))
    return error_after(plants, law, int(_LONGER[1] * steps)) if first.error else first


def error_after(plants: FrozenPlants, law: Law, steps: int) -> Endurance:
    """The error at the end of that many ``steps``, with the sensors' noise.

    Noise shakes a sticking actuator loose, and its estimate may be too high. So that runs without.
    """
    noisy = not any(one.stiction for one in plants.models.best.normalised.actuators)
    data, held = plants.models.best.normalised, held_outputs(plants)
    setup, (low, high) = across_the_range(plants, min(steps, _LONGEST)), data.reach(law.limits)
    rest = setup.nominal_input[-1]
    signs = np.resize([1.0, -1.0], len(rest))[:, None]
    room = np.where(signs > 0, rest - low, high - rest)
    late = np.arange(len(setup.load))[:, None, None] >= len(setup.load) // 6
    setup = replace(setup, load=late * signs * np.clip(_HEADROOM * room, 0, _LOAD))
    setup = replace(setup, noise=setup.noise * noisy)
    errors = (setup.rehearse([law]).y[:, 0] - setup.reference) * held.any(axis=0)
    errors *= ((low < rest) & (rest < high)).all(axis=1)[:, None]  # the others are out of reach
    *_, before, last = np.array_split(errors, 4)
    # Beyond the record a model may flip at every sample and grow, which no plant would do.
    flips = (last[1:] * last[:-1] < 0).all(axis=0) & (_size(last) > _ABSURD)
    noticed = _LASTING * np.ptp(data.y, axis=0) + _WANDER * plants.models.noise * noisy
    lasts = _size(last) > np.maximum(noticed, _DECAYING * _size(before))
    sizes = _size(last) * lasts * ~flips.any(axis=1, keepdims=True)
    scenario, output = np.unravel_index(sizes.round(9).argmax(), sizes.shape)
    size = float(sizes[scenario, output])
    swings = last[:, scenario, output].std() > _STEADY * size
    return Endurance(int(output), size * float(data.y_scale[output]), bool(swings))


def _size(errors: Array) -> Array:
    return np.asarray(np.abs(errors).mean(axis=0))
