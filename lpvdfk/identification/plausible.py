"""From the searches to the set of models that the record does not rule out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.assembly import ModelAssembly
from lpvdfk.identification.criterion import unlikely_poles
from lpvdfk.identification.fitting import NOISE_DOUBT, Fit
from lpvdfk.identification.functions import Dictionary
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.observations import DITHER
from lpvdfk.identification.outputs import feeling_most
from lpvdfk.identification.search import Search
from lpvdfk.identification.smoothing import smoothed_fit
from lpvdfk.identification.terms import CURVES, GAINS, Equation, Term
from lpvdfk.identification.uncertainty import assembled, parameter_draws
from lpvdfk.identification.white_fit import WhiteFit
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.model_set import ModelSet

# A structure stays in the set up to this much more cost than the best. That is a little over what
# one more order costs, so the next order is in even where it explains nothing more.
_PLAUSIBLE = 20.0
_MOST_STRUCTURES = 5  # of those; the rest lie between them
_FAINT = 0.1  # of what a hold gives it: a first tap that is smaller is a further sample of delay


@dataclass(frozen=True, eq=False)
class OutputModels:
    """One output's best ``fit``, and the plausible ``equations``, which start with its own.

    ``by_order`` has the best equation of up to each order, and ``linear`` the best linear one.
    """

    fit: Fit
    equations: list[Equation]
    by_order: dict[int, Equation]
    linear: Equation
    may_be_lags: bool
    """Whether a plain chain of lags is plausible too, so that it shows no dead time."""
    smoothing: Array
    """See `smoothed_fit`."""

    @classmethod
    def of(cls, search: Search, linear: Search) -> "OutputModels":
        fits, plausible = [*search.fits, *linear.fits], _plausible(search.fits)
        by_order = {
            order: next(fit.equation for fit in fits if fit.equation.order <= order)
            for order in range(search.orders[0], search.best.equation.order + 1)
        }
        lags = any(
            not (fit.dead_times.any() or fit.equation.zeros)
            and fit.equation.width == fit.equation.order
            for fit in plausible
        )
        (best, smoothing), *others = map(smoothed_fit, plausible)
        equations = [best.equation, *(fit.equation for fit, _ in others)]
        return cls(best, equations, by_order, linear.best.equation, lags, smoothing)

    @cached_property
    def white(self) -> WhiteFit:
        return self.fit.white()

    @property
    def evidence_of_all(self) -> float:
        """Twice the log-likelihood that the output owes to all other signals."""
        equation, terms = self.fit.equation, self.fit.terms
        own = ("lag", equation.output), ("offset", 0)
        others = np.flatnonzero([t.kind in GAINS and t[:2] not in own for t in terms])
        effect = np.array([equation.values[terms[k]] for k in others]) @ self.white.slopes[others]
        return replace(self.white, of_inputs=others, effect=effect).evidence()

    def disturbance(self, noise: float) -> Array:
        """(samples,): the equation's residual, less the share that the sensor's ``noise`` explains.

        What is left is process noise and the model's own error. It is made from the innovation,
        because the residual's fast part would leak into the slow one that a plant answers.
        """
        fit, count = self.fit, len(self.fit.seen.y)
        innovation = np.zeros(count)
        innovation[fit.seen.at] = fit.prediction.error
        shift = np.exp(-2j * np.pi * np.fft.rfftfreq(count)[1:])
        colour = fit.noise.response(shift) / (1 - shift)
        lags = np.polyval(np.append(1.0, -fit.prediction.denominator.mean(axis=1))[::-1], shift)
        explained = NOISE_DOUBT * (noise**2 + DITHER**2) * np.abs(lags / colour) ** 2 / fit.variance
        spectrum = np.fft.rfft(innovation)[1:] * colour * np.sqrt(np.clip(1 - explained, 0, 1))
        return np.fft.irfft(np.append(0.0, spectrum), count)

    def draws(self) -> list[Equation]:
        """Equations from the covariance of the parameters.

        A zero shifts the phase as a part of a sample of dead time does, so it moves for both. Drawn
        together, the two would cancel to first order, and go far beyond where that holds.
        """
        terms, slopes = self.fit.terms, self.white.slopes
        zeros = {term.source for term in terms if term.kind == "input" and term.index}
        fixed = [
            k for k, t in enumerate(terms) if t == Term("delay", t.source) and t.source in zeros
        ]
        free = np.delete(np.arange(len(slopes)), fixed)
        moves = parameter_draws(replace(self.white, slopes=slopes[free]))
        return list(map(self.moved, moves @ np.eye(len(slopes))[free]))

    def moved(self, move: Array) -> Equation:
        return self.fit.equation.moved(self.fit.terms, self.smoothing @ move[: len(self.smoothing)])

    @property
    def dead_times(self) -> Array:
        """(inputs,): the whole samples that no plain chain of lags can stand in for."""
        equation, found = self.fit.equation, self.fit.dead_times * (not self.may_be_lags)
        held = hold_patterns(equation.order)[0]  # whose first tap is small too
        for j in range(len(found) * (equation.is_linear and not self.may_be_lags)):
            gains = self.fit.prediction.gains["input", j][:, 0]
            taps = np.abs(gains @ hold_patterns(equation.width))
            found[j] += taps[0] < _FAINT * held[0] / held.max() * taps.max()
        return np.asarray(found)


def _plausible(ranked: list[Fit]) -> list[Fit]:
    """The best, and those that the criterion cannot tell from it.

    A real rig is of no finite order, and the last per cents of a fit go to whatever it does that
    the model has no term for. So here a burst of errors counts once, even for a linear equation.
    """
    best = ranked[0]

    def parts(fit: Fit) -> set[tuple[str, int]]:
        return {term[:2] for term in fit.equation.of_kind(*CURVES, "path")}

    def size(fit: Fit) -> tuple[int, bool]:
        return fit.equation.order, bool(fit.equation.zeros)

    def is_close(fit: Fit) -> bool:
        # A further lag stays plausible, though it would have had to save more to be chosen.
        further = fit.equation.order > best.equation.order and not fit.seen.full_state
        lag_price = 0.0 if further else best.scales[1]
        scales = best.samples, lag_price
        return fit.cost(*scales) < best.cost(*scales) + _PLAUSIBLE

    most = unlikely_poles(best.prediction)
    close = [fit for fit in ranked if parts(fit) == parts(best) and is_close(fit)]
    close = [fit for fit in close if fit.equation.order <= best.equation.order + 1]
    close = [fit for fit in close if unlikely_poles(fit.prediction) <= most]
    simpler = {size(fit): fit for fit in reversed(close) if size(fit) < size(best)}
    return list(dict.fromkeys([best, *close[:_MOST_STRUCTURES], *simpler.values()]))


class Ensemble:
    """The models of those ``outputs``. Their sensors have that ``noise``, in standard units."""

    def __init__(self, outputs: list[OutputModels], noise: Array) -> None:
        self.outputs, self._seen = outputs, outputs[0].fit.seen
        rivals = [
            [one.equations[min(k, len(one.equations) - 1)] for one in outputs]
            for k in range(max(len(one.equations) for one in outputs))
        ]
        drawn = list(zip(*(one.draws() for one in outputs), strict=True))
        self._assembly = ModelAssembly(self._seen, self._dictionary, [*rivals, *drawn])
        best, *others = map(self._assembly.model, rivals)
        feeling = feeling_most([one.fit for one in outputs])
        dead_times = np.array([outputs[i].dead_times[j] for j, i in enumerate(feeling)])
        whites, draws = [one.white for one in outputs], list(map(self._assembly.model, drawn))
        left = np.column_stack(
            [one.disturbance(size) for one, size in zip(outputs, noise, strict=True)]
        )
        models = assembled(
            best, others, draws, noise, whites, dead_times, full_state=self._seen.full_state
        )
        self.models: ModelSet = replace(models, disturbance=left)

    @property
    def _dictionary(self) -> Dictionary:
        """The outputs that use a basis all use the same."""
        every = [one.fit.seen.dictionary for one in self.outputs]
        return next((one for one in every if one.basis is not None), every[0])

    def model_of(self, equations: list[Equation]) -> PlantModel:
        """The model of one of the `OutputModels`' equations for each output."""
        return ModelAssembly(self._seen, self._dictionary, [equations]).model(equations)

    def without(self, samples: Array) -> PlantModel:
        """The best model as it would be, to first order, if those ``samples`` had been left out."""
        rows = np.flatnonzero(np.isin(self._seen.at, samples))
        return self._assembly.model([one.moved(one.white.without(rows)) for one in self.outputs])
