"""The whole search for the model that a law with an observer contains, actuators included."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._memo import shared
from lpvdfk.identification.actuator_search import ActuatorSearch
from lpvdfk.identification.peak import Peak, short_of_a_plateau
from lpvdfk.identification.refinement import Refined, refine
from lpvdfk.identification.result import Identification
from lpvdfk.model.actuator import Actuator
from lpvdfk.progress import announce

_UNEXPLAINED = 1.5  # of the sensor's variance: a fit that leaves less has no more to find


class Plant(NamedTuple):
    """Its models; and ``limits`` (2, inputs) that keep each input from a peak of its effect."""

    refined: Refined
    limits: Array


def searched(identified: Identification, *, full_state: bool, noise: Array | None) -> Plant:
    """From the first models. A given ``noise`` is in the user's units."""
    return shared(("searched", identified), lambda: _searched(identified, full_state, noise))


def _searched(identified: Identification, full_state: bool, noise: Array | None) -> Plant:
    refined = refine(identified, full_state=full_state, noise_given=noise is not None)
    whole, count = identified.whole, identified.whole.u.shape[1]
    known = identified.model.normalised.actuators or (Actuator(),) * count
    actuators, u, limits = list(known), whole.u.copy(), np.outer([-np.inf, np.inf], np.ones(count))
    announce("Looking for dead zones, friction, play and rate limits")
    found = [_before_the_plant(refined, j) for j in range(count)]
    for j, one in enumerate(found):
        if isinstance(one, Peak):
            u[:, j], limits[:, j] = one.folded(u[:, j]), one.limits()
        elif one is not None:
            rate = min(known[j].rate, one.rate)
            actuators[j] = replace(
                one, rate=rate, rate_given=known[j].rate_given and rate == known[j].rate
            )
    if any(found):
        real = () if all(one.is_ideal for one in actuators) else tuple(actuators)
        again = Identification.of(replace(whole, u=u), None, noise, real)
        refined = refine(again, full_state=full_state, noise_given=noise is not None)
    data = refined.models.best.normalised
    for j, curve in enumerate(refined.models.best.curves):
        if actuators[j].is_kinked:  # its curve is in the effect, and not in the command
            continue
        ends = np.array(short_of_a_plateau(curve, data.u[:, j])) * data.u_scale[j] + data.u_mean[j]
        limits[:, j] = max(limits[0, j], ends[0]), min(limits[1, j], ends[1])
    return Plant(refined, limits)


def _before_the_plant(refined: Refined, input_: int) -> Actuator | Peak | None:
    """What the output that feels an input most shows of it."""
    fits = [
        fit
        for fit in refined.fits
        if np.isfinite(fit.variance) and fit.equation.of_kind("input", source=input_)
    ]
    best = max(fits, key=lambda fit: round(np.log(fit.strength(input_) + 1e-9), 6), default=None)
    if best is None:
        return None
    found = ActuatorSearch(best, input_).found()
    noise = refined.models.noise[best.equation.output]
    left = (found.fit if found else best).variance
    if not best.equation.is_linear and left > _UNEXPLAINED * noise**2:
        other = ActuatorSearch(best, input_, bent=True).found()
        found = other if other and (not found or other.lead(best) > found.lead(best)) else found
    return found.actuator if found else None
