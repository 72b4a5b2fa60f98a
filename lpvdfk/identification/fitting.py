"""The one fit: Gauss-Newton steps on the prediction error of an equation and its noise filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification import criterion
from lpvdfk.identification.criterion import COUNTED_SAMPLES, LIKELIHOOD_RATIO
from lpvdfk.identification.least_squares import least_squares, scaled_gram
from lpvdfk.identification.noise_filter import NoiseFilter
from lpvdfk.identification.observations import DITHER, Observations
from lpvdfk.identification.prediction import Prediction
from lpvdfk.identification.terms import GAINS, Equation, Term
from lpvdfk.identification.white_fit import WhiteFit

_MOST_STEPS = 12
# A gain in the cost, and one as a share of all the gain so far, below which no step is worth
# taking.
_NEGLIGIBLE, _DIMINISHED = 1.0, 0.002
# Each is a ridge on the scaled Gram matrix, and the share of the step to take.
_ATTEMPTS = ((1e-11, 1.0), (1e-11, 0.3), (1e-6, 0.3), (1e-3, 0.3), (1e-1, 0.3))
_STRETCHES = 20  # that must agree; fewer would lose a rare end of the range in a single one
_AGREED = 2.0  # standard errors between them; a gain that rests on one alone reaches about 1
_PLAINLY = 1.5  # a ratio of the errors in a stretch, which no coincidence elsewhere brings about
_LARGE = 1.4  # a factor on the gain, which takes most of the margin of a loop with Ms 2
_MANY = 0.25  # of the stretches
#: The factor by which the variance of a sensor's noise may be more than its estimate.
NOISE_DOUBT = 1.4


@dataclass(frozen=True, eq=False)
class Fit:
    """An equation with its prediction, from which it can be improved."""

    prediction: Prediction

    @classmethod
    def of(cls, equation: Equation, seen: Observations, noise: NoiseFilter) -> "Fit":
        return cls(Prediction(equation, seen, noise))

    @property
    def equation(self) -> Equation:
        return self.prediction.equation

    @property
    def seen(self) -> Observations:
        return self.prediction.seen

    @property
    def noise(self) -> NoiseFilter:
        return self.prediction.noise

    @property
    def variance(self) -> float:
        return self.prediction.variance

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.variance))

    @property
    def is_of_a_state(self) -> bool:
        """Whether it is one of several equations of a whole state."""
        return self.seen.full_state and len(self.equation.group) > 1

    @cached_property
    def terms(self) -> list[Term]:
        return self.equation.parameters

    @cached_property
    def samples(self) -> float:
        """As many as are evidence of anything but a linear equation."""
        return criterion.counted_samples(self.prediction)

    @property
    def has_bursts(self) -> bool:
        """Whether under half of its samples count."""
        return self.samples < min(len(self.seen.at), COUNTED_SAMPLES) / 2

    def cost(self, samples: float, lag_price: float = 0.0) -> float:
        """The criterion, with those values of N and κ."""
        if not self.is_finite:
            return np.inf
        drifts = self.is_of_a_state and not (self.noise.slow or self.noise.rigid)
        misfit = np.log(self.variance) + lag_price * (self.equation.order + drifts / 2)
        return float(round(samples * misfit + self._prior, 4))

    @property
    def scales(self) -> tuple[float, float]:
        """N and κ. Fits are compared by those of the one that leaves the least error.

        A linear equation has too few terms to follow single bursts, so all of its samples count.
        """
        every = min(len(self.seen.at), COUNTED_SAMPLES)
        samples = every if self.equation.is_linear else self.samples
        return samples, criterion.lag_price(self.equation, self.seen, self.variance)

    @cached_property
    def _prior(self) -> float:
        return criterion.prior(self.prediction)

    def lead(self, other: "Fit") -> float:
        """By how much its cost is the lower."""
        scales = min(self, other, key=lambda one: one.variance).scales
        own = self.cost(*scales)
        return other.cost(*scales) - own if np.isfinite(own) else -np.inf

    def is_surely_better(self, other: "Fit") -> bool:
        """Whether it leads, and stretches of the record agree that ``other`` leaves more error.

        One stretch is enough to show a large change of the gain with p. If that is a coincidence,
        the loop is a little slow there; and if it is not, to ignore it may lose the loop.
        """
        if not other.is_finite:
            return True
        if not self.lead(other) > 0:
            return False
        if self.lead(other) > LIKELIHOOD_RATIO and self._gain_range > _LARGE * other._gain_range:
            return True
        if other.equation.order == self.equation.order:
            # Under its own noise filter, a misfit in one stretch would raise the error in all.
            alike = Fit.of(other.equation, other.seen, self.noise)
            other = alike if alike.is_finite else other
        own, their = (
            np.array([part.sum() for part in np.array_split(one.prediction.error**2, _STRETCHES)])
            for one in (self, other)
        )
        agreed = np.mean(their - own) > _AGREED * np.std(their - own, ddof=1) / np.sqrt(_STRETCHES)
        # A vast gain in a few stretches must not hide a plain one in many.
        return bool(agreed or np.mean(their > _PLAINLY * own) > _MANY)

    @property
    def _gain_range(self) -> float:
        """The largest factor by which the external signals alone change an input's gain."""
        exogenous, ranges = {*self.seen.record.exogenous}, [1.0]
        for j in range(len(self.equation.delays)):
            terms = self.equation.of_kind("input", source=j).items()
            gain = self.seen.total(
                {t: v for t, v in terms if not t.index and t.variables <= exogenous}
            )
            if (gain * gain[0] > 0).all():
                ranges.append(float(np.abs(gain).max() / np.abs(gain).min()))
        return max(ranges)

    @cached_property
    def poles(self) -> Array:
        return criterion.middle_poles(self.prediction)

    @cached_property
    def dead_times(self) -> Array:
        return criterion.middle_dead_times(self.prediction)

    @cached_property
    def time_scale(self) -> float:
        """The samples of its slowest pole, but no more than the output takes to move."""
        slowest = 1 / np.abs(np.log(self.poles + 1e-9 + 0j)).min(initial=1)
        return float(np.clip(slowest, 2, self.seen.time_to_move(self.equation.output)))

    @cached_property
    def sensor_noise(self) -> float:
        """The noise model's level in the upper half of the band, where little else is."""
        shift = np.exp(-1j * np.linspace(np.pi / 2, np.pi, 32))
        poles = np.append(1.0, -self.prediction.denominator.mean(axis=1))
        shape = self.noise.response(shift) / np.polyval(poles[::-1], shift) / (1 - shift)
        level = self.variance * np.median(np.abs(shape) ** 2) - DITHER**2
        return float(np.sqrt(max(level, DITHER**2 / 100)))

    def strength(self, input_: int) -> float:
        """The signal-to-noise ratio of one input's effect."""
        terms = self.equation.of_kind("input", source=input_)
        if not (terms and self.is_finite):
            return 0.0
        effect = np.array(list(terms.values())) @ self.prediction.slopes(list(terms))
        return float(np.mean(effect**2) / self.variance)

    def with_equation(self, equation: Equation) -> "Fit":
        return Fit.of(equation, self.seen, self.noise)

    def on(self, seen: Observations) -> "Fit":
        return Fit.of(self.equation, seen, self.noise)

    def solved(self, equation: Equation) -> "Fit":
        """``equation`` under this noise filter, with least squares for its gains of zero."""
        terms = [t for t in equation.parameters if t.kind in GAINS and not equation.values[t]]
        new = Prediction(equation, self.seen, self.noise)
        if not (terms and np.isfinite(new.variance)):
            return Fit(new)
        slopes = new.slopes(terms)
        size = np.linalg.norm(slopes, axis=1) + 1e-150
        step = least_squares((slopes / size[:, None]).T, new.error) / size
        return self.with_equation(equation.moved(terms, step))

    def table(self, terms: Sequence[Term]) -> Array:
        """(·, rows): the slopes in ``terms`` and in the noise filter, and last the error."""
        prediction = self.prediction
        return np.vstack([prediction.slopes(terms), prediction.noise_slopes, prediction.error])

    @cached_property
    def own_table(self) -> Array:
        """`table` of its own terms."""
        return self.table(self.terms)

    def white(self) -> WhiteFit:
        terms, table = self.terms, self.own_table
        values = np.array([self.equation.values[term] for term in terms])
        of_inputs = np.flatnonzero([term.kind in ("input", "delay", "curve") for term in terms])
        gains = np.array([term.kind == "input" for term in terms])
        effect = values[gains] @ table[: len(terms)][gains]
        return WhiteFit(table[:-1], table[-1], of_inputs, effect, self.noise.response, self.seen.at)

    def improved(self, steps: int = _MOST_STEPS) -> "Fit":
        """The fit after up to that many Gauss-Newton steps."""
        fit, total = self, 0.0
        for _ in range(steps if self.is_finite else 0):
            if (better := fit._stepped()) is None:
                break
            gain, fit = COUNTED_SAMPLES * np.log(fit.variance / better.variance), better
            if gain < max(_NEGLIGIBLE, _DIMINISHED * (total := total + gain)):
                break
        return fit

    def _stepped(self) -> "Fit | None":
        (gram, size), count = scaled_gram(self.own_table), len(self.terms)
        for k, (ridge, share) in enumerate(_ATTEMPTS):
            step = np.linalg.solve(gram[:-1, :-1] + ridge * np.eye(len(size) - 1), gram[:-1, -1])
            if not k and COUNTED_SAMPLES * step @ gram[:-1, -1] < _NEGLIGIBLE:
                return None
            step *= share * size[-1] / size[:-1]
            equation = self.equation.moved(self.terms, step[:count])
            trial = Fit.of(equation, self.seen, self.noise.moved(step[count:]))
            if trial.variance < self.variance:
                return trial
        return None

    def simulated(self) -> "Fit":
        """The fit under the rigid filter that leaves the error of its simulation."""
        return Fit.of(self.equation, self.seen, NoiseFilter.of_output_error(self.poles))

    def freed(self) -> "Fit":
        """The fit whose noise filter is fitted too, and follows the lags if that is stable."""
        noise = self.noise.slowed() if self.is_of_a_state and self.noise.rigid else self.noise
        follows = Fit.of(self.equation, self.seen, noise._replace(follows=True, rigid=False))
        if follows.variance < 2 * self.variance:
            return follows
        return Fit.of(self.equation, self.seen, follows.noise._replace(follows=False))

    def drifting(self) -> "Fit":
        """The fit whose noise filter may take a fast misfit for a drifting load too."""
        return Fit.of(self.equation, self.seen, self.noise._replace(slow=False))

    def renewed(self, noise: float) -> "Fit":
        """The fit with z from its own estimate of an output that has that much sensor ``noise``."""
        seen, output = self.seen, self.equation.output
        errors = np.zeros(len(seen.y))
        errors[seen.at + 1] = self.prediction.error
        # What is not the sensor's noise is the model's own error, and the reading knows better.
        estimate = seen.y[:, output] - errors * min(1.0, NOISE_DOUBT * noise**2 / self.variance)
        other = self.on(seen.with_estimate(output, estimate))
        return other if other.noise.follows else other.freed()


def best_of(*fits: Fit) -> Fit:
    """The fit of least cost; the earlier on a tie."""
    return reduce(lambda one, other: other if other.lead(one) > 0 else one, fits)


def ranked(fits: Sequence[Fit]) -> list[Fit]:
    """``fits`` by rising cost."""
    scales = min(fits, key=lambda one: one.variance).scales
    return sorted(fits, key=lambda one: one.cost(*scales))
