"""`identify`: from a record to the one model, with its set, that every law is tuned on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.objectives import no_limits
from lpvdfk.data.record import Record, require_information
from lpvdfk.data.rest import is_one_step
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.registry import is_default
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.actuator_search import ActuatorSearch
from lpvdfk.identification.bases import in_named_basis, with_local_terms
from lpvdfk.identification.filtering import first_noise_estimate, quiet_window
from lpvdfk.identification.fitting import NOISE_DOUBT
from lpvdfk.identification.input_noise import without_input_noise
from lpvdfk.identification.observations import DITHER
from lpvdfk.identification.outputs import (
    continued,
    feeling_most,
    linear_searches,
)
from lpvdfk.identification.peak import Peak, short_of_a_plateau
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.identification.plausible import Ensemble, OutputModels
from lpvdfk.identification.preparation import observations, variables_of
from lpvdfk.identification.preprocessing import excerpt, glitches, without_scraps
from lpvdfk.identification.ramps import rate_limited
from lpvdfk.identification.search import Search
from lpvdfk.model.actuator import Actuator, Actuators, effects_along
from lpvdfk.model.equations import PlantModel
from lpvdfk.progress import announce

# Of the sensor's variance: a prediction or a simulation that leaves less has no more to find.
_UNEXPLAINED, _AT_NOISE = 1.5, 1.15
_LONG_WINDOW = 100  # samples: the blocks of an excerpt are made to hold a longer one


class Knowledge(NamedTuple):
    """What is known beside the record, and the ``solver`` of the LP that proposes terms.

    The measured signals may be the plant's ``full_state``. A sensor ``noise`` (outputs,), in the
    user's units, replaces the estimate. The commands pass those ``actuators``; by default any rate
    limit that their slopes show.
    """

    full_state: bool
    noise: Array | None = None
    actuators: Actuators | None = None
    solver: Solver | None = None


def identify(whole: Record, known: Knowledge, basis: Basis | None = None) -> IdentifiedPlant:
    """The plant of the record ``whole``, whose gains vary in ``basis``.

    Without one they vary in polynomials, and in a local basis where those leave a misfit along p.
    """
    return Identifier(whole, known, local=basis is None).in_basis(basis)


def identify_linear(whole: Record, known: Knowledge) -> IdentifiedPlant:
    """The same search with nothing that varies, and no actuator but a known one."""
    return Identifier(whole, known, varying=False).in_basis(None)


class Identifier:
    """The search in polynomials, from which that in any basis goes on.

    If ``local``, a local basis may join the polynomials.
    """

    def __init__(
        self, whole: Record, knowledge: Knowledge, *, local: bool = True, varying: bool = True
    ) -> None:
        self._full_state, noise, actuators, solver = knowledge
        self._whole, self._given_noise = whole, noise
        self._local, self._varying, self._solver = local, varying, solver
        announce("Estimating the noise")
        known = rate_limited(whole, None) if actuators is None else actuators
        self._faulty = glitches(whole)
        logged = without_scraps(whole.only(~self._faulty) if self._faulty.any() else whole)
        commands, self._input_noise = without_input_noise(logged)
        commands = replace(commands, u=effects_along(known, commands))
        self._commands = excerpt(commands)
        require_information(self._commands)
        self._noise = first_noise_estimate(self._commands) if noise is None else noise
        self._window = quiet_window(self._commands, self._noise)
        if self._window > _LONG_WINDOW:
            self._commands = excerpt(commands, self._window)
        self._limits = no_limits(whole.u.shape[1])
        announce("Identifying the plant")
        self._search(self._commands, known)
        if varying:
            announce("Looking for dead zones, friction, play and rate limits")
            self._search_behind_actuators(known)

    def in_basis(self, basis: Basis | None) -> IdentifiedPlant:
        """The plant, with ``basis`` in place of the polynomials if that is another."""
        searches = self._searches
        if basis is not None and not is_default(basis):
            variables = variables_of(self._commands.schedule, searches[0].best.seen)
            searches = in_named_basis(searches, basis, variables)
        outputs = list(map(OutputModels.of, searches, self._linear))
        if self._given_noise is None:
            # Where a model lacks terms, its error would pass for noise.
            most = np.maximum(
                NOISE_DOUBT * self._noise / searches[0].best.seen.data.y_scale, DITHER / 10
            )
            noise = np.minimum([one.fit.sensor_noise for one in outputs], most)
        else:  # with none at all, no loop would be too fast
            noise = np.maximum(self._given_noise / searches[0].best.seen.data.y_scale, DITHER / 10)
        ensemble = Ensemble(outputs, noise)
        limits = _short_of_plateaus(self._limits, ensemble.models.best)
        faulty = np.flatnonzero(self._faulty)
        return IdentifiedPlant(
            self._whole, faulty, self._commands, self._input_noise, ensemble, limits
        )

    def _search(self, effects: Record, actuators: Actuators) -> None:
        seen = observations(
            effects, actuators, self._noise, self._window, full_state=self._full_state
        )
        seen = replace(seen, solver=self._solver)
        # One step cannot tell a nonlinear plant from one with more lags.
        varying = self._varying and bool(effects.external.size or not is_one_step(effects.u))
        first = linear_searches(seen, self._noise / seen.data.y_scale)
        self._linear, self._searches = continued(first, varying=varying)
        if varying and self._local:
            self._searches = with_local_terms(self._searches)

    def _search_behind_actuators(self, known: Actuators) -> None:
        """Search again, if something stands between a command and its effect."""
        u, actuators = self._commands.u.copy(), list(known or [Actuator()] * len(self._limits.T))
        found = list(_before_the_plant(self._searches))
        for j, one in enumerate(found):
            if isinstance(one, Peak):
                u[:, j], self._limits[:, j] = one.folded(u[:, j]), one.limits()
            elif one is not None:
                given = actuators[j].rate_given and actuators[j].rate <= one.rate
                actuators[j] = replace(one, rate=min(actuators[j].rate, one.rate), rate_given=given)
        if any(found):
            real = () if all(one.is_ideal for one in actuators) else tuple(actuators)
            self._commands = replace(self._commands, u=u)
            self._search(replace(self._commands, u=effects_along(real, self._commands)), real)


def _before_the_plant(searches: Sequence[Search]) -> list[Actuator | Peak | None]:
    """For each input, what the output that feels it most shows of its actuator."""
    each: list[Actuator | Peak | None] = []
    for input_, output in enumerate(feeling_most([one.best for one in searches])):
        best = searches[output].best
        simulated = best.simulated().variance if best.is_finite else np.inf
        is_explained = simulated < _AT_NOISE * searches[output].noise ** 2
        if (is_explained and not best.equation.of_kind("curve")) or not best.strength(input_):
            each.append(None)
            continue
        found = ActuatorSearch(best, input_).found()
        left = (found.fit if found else best).variance
        if not best.equation.is_linear and left > _UNEXPLAINED * best.sensor_noise**2:
            other = ActuatorSearch(best, input_, bent=True).found()
            found = other if other and (not found or other.lead(best) > found.lead(best)) else found
        each.append(found.actuator if found else None)
    return each


def _short_of_plateaus(limits: Array, model: PlantModel) -> Array:
    """``limits`` (2, inputs), narrowed to where each input's curve still rises."""
    data, limits = model.normalised, limits.copy()
    for j, curve in enumerate(model.curves):
        if data.actuators and data.actuators[j].is_kinked:  # its curve is not in the command
            continue
        ends = np.array(short_of_a_plateau(curve, data.u[:, j])) * data.u_scale[j] + data.u_mean[j]
        limits[:, j] = max(limits[0, j], ends[0]), min(limits[1, j], ends[1])
    return limits
