"""What is learnt from a record before any controller is fitted: noise, filter and forward model."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._memo import shared
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import Record, require_information
from lpvdfk.data.schedule import Schedule
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.registry import describe, get_basis
from lpvdfk.identification.candidates import CandidateModel, candidates, model_set
from lpvdfk.identification.filtering import first_noise_estimate, longest_window, quiet_window
from lpvdfk.identification.first_guess import first_guess
from lpvdfk.identification.input_noise import InputNoise, without_input_noise
from lpvdfk.identification.preprocessing import excerpt, glitches, without_scraps
from lpvdfk.identification.residual import sensor_noise
from lpvdfk.identification.structure import LIKELIHOOD_RATIO
from lpvdfk.identification.uncertainty import PLAUSIBLE
from lpvdfk.model.actuator import Actuators, effects_along
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.model_set import ModelSet
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.progress import announce

# Shares of the frequency response: no difference at all, and too little to call for more lags.
ALIKE, _ENOUGH_LAGS = 0.025, 0.1
_CLOSE = 700.0  # of cost, for each output: a third more variance


@dataclass(frozen=True, eq=False)
class Identification:
    """``normalised`` has the data in the basis that was asked for; ``noise`` is in standard units.

    ``glitches`` are the samples of the ``whole`` record, which has the commands, that were left
    out.
    """

    normalised: NormalisedData
    noise: Array
    window: int
    candidates: list[CandidateModel]
    glitches: Array
    whole: Record
    input_noise: tuple[InputNoise, ...]

    @classmethod
    def of(
        cls,
        whole: Record,
        basis: Basis | None = None,
        noise: Array | None = None,
        actuators: Actuators = (),
    ) -> "Identification":
        """Identify the plant. A given ``noise``, in the user's units, replaces the estimate.

        The inputs of ``whole`` are commands, which first pass those ``actuators``. The model may
        use a ``basis`` besides the polynomials.
        """
        if basis is not None:
            return cls._of(whole, basis, noise, actuators)
        signals = whole.u, whole.measured, whole.external, whole.age, np.array(noise, float)
        key = whole.layout, whole.dt, whole.schedule, actuators, *map(_digest, signals)
        return shared(key, lambda: cls._of(whole, get_basis("polynomial"), noise, actuators))

    @classmethod
    def _of(
        cls, whole: Record, basis: Basis, noise: Array | None, actuators: Actuators
    ) -> "Identification":
        announce("Estimating the noise")
        faulty = glitches(whole)
        logged = without_scraps(whole.only(~faulty) if faulty.any() else whole)
        commands, noisy = without_input_noise(logged)
        clean = replace(commands, u=effects_along(actuators, commands))
        record = excerpt(clean)
        require_information(record)
        guess = first_noise_estimate(record) if noise is None else noise
        window = quiet_window(record, guess)
        record = excerpt(clean, window) if window > 100 else record

        announce("Fitting ARMAX models")
        normalised = NormalisedData.of(record, basis, actuators)
        plain, richer = _data_for_model(normalised)
        plain = [replace(one, actuators=actuators) for one in plain]
        found = candidates(first_guess(plain, window, richer), window)
        standard = guess / normalised.y_scale
        if noise is None:
            standard = sensor_noise(found[0].model, standard)
        window = quiet_window(record, standard * normalised.y_scale)
        return cls(normalised, standard, window, found, np.flatnonzero(faulty), whole, noisy)

    @property
    def record(self) -> Record:
        return self.normalised.record

    @cached_property
    def parsimonious(self) -> CandidateModel:
        """The simplest candidate model that answers the input as the best supported one does.

        Whatever a basis misses is soaked up by extra lags and zeros, which then stand at random in
        the frequencies that the record never reached, and those decide a fast loop's stability.
        """
        best, lags = self.candidates[0], self.record.layout.lags
        close = best.cost + _CLOSE * len(self.noise)
        alike = [h for h in self.candidates if h.cost < close and self.gap(h) < ALIKE]
        short = [h for h in self.candidates if h.structure.order <= lags]
        if all(h not in alike for h in short):
            alike += [h for h in short if self.gap(h) < _ENOUGH_LAGS][:1]

        def intricacy(h: CandidateModel) -> tuple[int, ...]:
            s = h.structure
            return max(s.order, lags), any(s.delays), s.zeros + s.late, -s.order

        return min(alike, key=intricacy)

    @cached_property
    def models(self) -> ModelSet:
        """The models that the record does not rule out, for a law that has no observer."""
        chosen, least = self.parsimonious, self.candidates[0].cost
        close = [h for h in self.candidates if h.cost < least + PLAUSIBLE]
        return model_set(list(dict.fromkeys([chosen, *close])), self.noise)

    @property
    def dc_window(self) -> int | None:
        """A window that leaves only slow motion, for outputs that have a zero; else None.

        A law with no memory of its inputs cannot match such a plant at all speeds, so its DC gain
        must be fitted, and rehearsed, apart from its fast response.
        """
        if not self.parsimonious.structure.zeros or self.record.layout.lags == 1:
            return None
        return min(max(81, 2 * self.window + 1), longest_window(self.record))

    def needed_lags(self) -> int:
        """The lowest order that explains the record about as well as any does."""
        best, lags = self.candidates[0], self.record.layout.lags
        short = [h for h in self.candidates if h.structure.order <= lags]
        lead = short[0].cost - best.cost
        if lead > 4 * LIKELIHOOD_RATIO and min(map(self.gap, short)) > _ENOUGH_LAGS:
            return min(
                h.structure.order for h in self.candidates if h.cost <= best.cost + lead / 10
            )
        fewer = [
            h
            for h in short
            if h.cost < short[0].cost + LIKELIHOOD_RATIO and self.gap(h) < _ENOUGH_LAGS
        ]
        return min([lags, *(h.structure.order for h in fewer if not any(h.structure.delays))])

    def gap(self, candidate: CandidateModel) -> float:
        """How far its frequency response is from the best one's, where the outputs move."""
        best, other = (h.model.response(self.band) for h in (self.candidates[0], candidate))
        sizes = np.linalg.norm(best, axis=(1, 2)) + 1e-300
        return float(np.quantile(np.linalg.norm(best - other, axis=(1, 2)) / sizes, 0.85))

    @cached_property
    def band(self) -> Array:
        """Frequencies, in radians a sample, that share out the power of the outputs' moves."""
        y = self.normalised.y
        moves = (self.record.lagged(y, -1) - y) * self.record.usable()[:, None]
        power = np.sum(np.abs(np.fft.rfft(moves, axis=0)) ** 2, axis=1)
        angles = 2 * np.pi * np.fft.rfftfreq(len(moves))
        floor = len(moves) * np.sum(self.noise**2) * (2 * np.sin(angles / 2)) ** 2
        share = np.cumsum(np.maximum(power - 6 * floor, 0.0)) + 1e-300
        return angles[np.searchsorted(share / share[-1], np.linspace(0.05, 0.95, 19)).clip(1)]

    @property
    def model(self) -> PlantModel:
        return self.parsimonious.model


def _digest(values: Array) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(values).tobytes()).digest()


def _is_polynomial(data: NormalisedData) -> bool:
    return describe(data.basis) == describe(get_basis("polynomial").fit(data.record.p))


def _polynomial_in(record: Record, variables: tuple[Node, ...]) -> NormalisedData | None:
    """``record`` scheduled on other ``variables``; None if one of them never moves."""
    degree = 5 if len(variables) <= 2 else 3 if len(variables) <= 6 else 1
    other = replace(record, schedule=Schedule(variables))
    if not np.ptp(other.p, axis=0).all():
        return None
    return NormalisedData.of(other, get_basis("polynomial", degree=degree))


def _data_for_model(
    given: NormalisedData,
) -> tuple[list[NormalisedData], list[NormalisedData]]:
    """Data for the forward model, whose basis must not share the blind spots of the controller.

    Polynomials come first. A richer family can mimic the input's effect along a single orbit.
    """
    record, richer = given.record, [] if _is_polynomial(given) else [given]
    plain = [NormalisedData.of(record, get_basis("polynomial")) if richer else given]
    layout, present = record.layout, record.schedule.expressions
    n = len(layout.measured)
    state = [Node("variable", value=i) for i in range(layout.n_state)]
    # Friction and drag depend on rates, which two nearly equal lags hide from a basis.
    rates = [Node("-", (state[i], state[n + i])) for i in range(n) if layout.lags > 1]
    wider = (*(node for node in present if node not in state), *state[:n], *rates)
    if set(wider) != set(present) and (widened := _polynomial_in(record, wider)):
        plain.append(widened)
    return plain, richer
