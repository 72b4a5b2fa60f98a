"""Fitting an LPV equation: Gauss-Newton steps on its values, and BIC on its set of terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.equations import (
    COUNTED_SAMPLES,
    RULED_OUT,
    UNLIKELY,
    differences_twice,
    unlikely_poles,
)
from lpvdfk.identification.lpv.observations import Observations
from lpvdfk.identification.lpv.prediction import Prediction
from lpvdfk.identification.lpv.terms import Equation, Term
from lpvdfk.identification.structure import LIKELIHOOD_RATIO, hold_pattern
from lpvdfk.identification.white_fit import WhiteFit
from lpvdfk.model.linear import poles_of

_MOST_STEPS = 12
# A gain in BIC, and one as a share of all the gain so far, below which steps are not worth taking.
_NEGLIGIBLE, _DIMINISHED = 1.0, 0.002
# Each is a ridge on the scaled Gram matrix, and the share of the step to take.
_ATTEMPTS = ((1e-11, 1.0), (1e-11, 0.3), (1e-6, 1.0), (1e-4, 1.0), (1e-2, 1.0), (1.0, 1.0))
_SLOWEST = 0.99  # the largest radius of a pole after the leak
_NEW = 1e-8  # the share of a column's energy that the others must leave, for it to join them
_MOST_JOINING = 14  # terms in a round: further from the fit, its slopes no longer hold
# No polynomial is quite the plant's own function, and a further lag soaks up some of the rest. So
# it must lower the variance by this share.
_AN_ORDER = 0.04
_A_TERM = np.log(COUNTED_SAMPLES)
_BURST = 20  # samples
_FEWEST_COUNTED = 150.0  # with fewer, not even the terms of a plant that surely varies would pay
_MOST_TERMS = 70
_STRETCHES = 20  # that must agree; fewer would lose a rare end of the range in a single one
_AGREED = 2.0  # standard errors between them; a gain that rests on one alone reaches about 1
_PLAINLY = 1.5  # a ratio of the errors in a stretch, which no coincidence elsewhere brings about
_NOISE_DOUBT = 1.4  # the factor by which the variance of the noise may be more than its estimate


@dataclass(frozen=True, eq=False)
class Fit:
    """An equation with its prediction, from which it can be improved."""

    prediction: Prediction

    @classmethod
    def of(cls, equation: Equation, seen: Observations) -> "Fit":
        """With the leak that its poles need."""
        # A rigid filter makes this first look cheap and safe, whatever the poles are.
        denominator = Prediction(equation, seen, root=0.0).denominator
        some = denominator[:, :: 1 + denominator.shape[1] // 40].T[:, None]
        radius = np.quantile(np.abs(poles_of(some)).max(axis=1), 0.9)
        leak = min(1.0, _SLOWEST / max(radius, 1e-9))
        tried = [Prediction(equation, seen, leak)]
        if radius > _SLOWEST**3:  # near the edge, a few unstable stretches can run away
            tried.append(Prediction(equation, seen, min(leak, _SLOWEST / radius) * _SLOWEST**4))
        return cls(min(tried, key=lambda one: one.variance))

    @property
    def equation(self) -> Equation:
        return self.prediction.equation

    @property
    def seen(self) -> Observations:
        return self.prediction.seen

    @property
    def variance(self) -> float:
        return self.prediction.variance

    @cached_property
    def terms(self) -> list[Term]:
        return self.equation.parameters

    @cached_property
    def samples(self) -> float:
        """As many as count for BIC.

        What a model misses of a real rig comes in bursts, and a burst is one piece of evidence.
        Counted by the spread of the error's energy, white noise keeps all of its samples.
        """
        error = self.prediction.error
        if not np.isfinite(self.variance):
            return float(COUNTED_SAMPLES)
        energy = np.add.reduceat(error**2, np.arange(0, len(error), _BURST)) / self.variance
        bursts = energy.sum() ** 2 / (energy @ energy + 1e-300) * (1 + 2 / _BURST)
        evenness = min(bursts / len(energy), 1.0)
        return max(round(min(len(error), COUNTED_SAMPLES) * evenness**2), _FEWEST_COUNTED)

    def price(self, terms: Sequence[Term], known: Iterable[int] = ()) -> float:
        """Their share of the BIC. A variable beyond those ``known`` must earn a place too."""
        new = set().union(*(term.variables for term in terms)).difference(known)
        shapes = sum(term.kind in ("curve", "sensor") and term.index == 1 for term in terms)
        return len(terms) * _A_TERM + (len(new) + shapes) * LIKELIHOOD_RATIO / 2

    def cost(self, samples: float) -> float:
        """The BIC, if that many ``samples`` count."""
        if not np.isfinite(self.variance):
            return np.inf
        misfit = samples * (np.log(self.variance) + _AN_ORDER * self.equation.order)
        return float(round(misfit + self._prior, 4))

    @cached_property
    def _prior(self) -> float:
        data = self.seen.data
        impossible = bool(data.actuators) and data.foretells(self.dead_times)
        unlikely = self.unlikely_poles + 2 * self._reverses()
        return self.price(self.terms) + UNLIKELY * unlikely + RULED_OUT * impossible

    def _reverses(self) -> bool:
        """Whether an input's gain changes its sign, as that of a polynomial run wild does."""
        gains = [self.prediction.gains["input", j][0] for j in range(len(self.equation.delays))]
        strongest = max(gains, key=lambda one: float(np.abs(one).mean()))
        return bool(np.prod(np.quantile(strongest, [0.01, 0.99])) < 0)

    def lead(self, other: "Fit", *, simple: bool = True) -> float:
        """By how much its BIC is the lower, by the samples that the closer fit counts.

        Unless it is ``simple``, a further lag of the other's has no price but that of its terms.
        """
        if not np.isfinite(self.variance):
            return -np.inf
        samples = min(self, other, key=lambda one: one.variance).samples
        further = 0 if simple else max(other.equation.order - self.equation.order, 0)
        return other.cost(samples) - self.cost(samples) - samples * _AN_ORDER * further

    @cached_property
    def poles(self) -> Array:
        """Those of the output's own lags, in the middle of the record."""
        return poles_of(np.median(self.prediction.denominator, axis=1)[None])

    @cached_property
    def unlikely_poles(self) -> int:
        equation = self.equation
        if len(equation.group) > 1:
            return 0
        patterns = np.array([hold_pattern(equation.width, i) for i in range(equation.width)])
        gains = [self.prediction.gains["input", j] for j in range(len(equation.delays))]
        taps = np.median(gains, axis=2) @ patterns
        length = self.seen.pieces.shape[1]
        return unlikely_poles(self.poles, taps) + 2 * differences_twice(self.poles, taps, length)

    @property
    def dead_times(self) -> Array:
        """(inputs,): in whole samples, in the middle of the record."""
        arriving = (self.prediction.dead_times(j) for j in range(len(self.equation.delays)))
        return np.array([max(round(float(np.median(one))), 0) for one in arriving])

    @property
    def time_scale(self) -> float:
        """That of its slowest pole, in samples, but no more than the output takes to move."""
        y = self.seen.estimate[self.seen.pieces, self.equation.output]
        spans = np.unique(np.geomspace(2, max(y.shape[1] // 4, 2), 24).astype(int))
        moves = np.array([np.mean((y[:, span:] - y[:, :-span]) ** 2) for span in spans])
        moving = spans[np.argmax(moves > moves.max() / 4)]
        return float(np.clip(1 / np.abs(np.log(self.poles + 1e-9 + 0j)).min(initial=1), 2, moving))

    def strength(self, input_: int) -> float:
        """The signal-to-noise ratio of one input's effect."""
        terms = self.equation.of_kind("input", source=input_)
        effect = np.array(list(terms.values())) @ self.prediction.slopes(list(terms))
        return float(np.mean(effect**2) / self.variance)

    def with_equation(self, equation: Equation) -> "Fit":
        old = self.prediction
        return Fit(Prediction(equation, old.seen, old.leak, old.root))

    def table(self, terms: Sequence[Term]) -> Array:
        """The slopes in ``terms`` and in the noise filter, and last the error."""
        prediction = self.prediction
        return np.vstack([prediction.slopes(terms), prediction.noise_slopes, prediction.error])

    def white(self) -> WhiteFit:
        prediction, terms = self.prediction, self.terms
        table, values = self.table(terms), np.array([self.equation.values[t] for t in terms])
        of_inputs = np.flatnonzero([t.kind in ("input", "delay", "curve") for t in terms])
        gains = np.array([term.kind == "input" for term in terms])
        effect = values[gains] @ table[: len(terms)][gains]
        return WhiteFit(table[:-1], table[-1], of_inputs, effect, prediction.colour, self.seen.at)

    def _gram(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """That of the slopes in ``terms`` and the error, less the noise filter's part; and sizes.

        Each column is scaled by its size, to a length of 1.
        """
        gram, size = _scaled_gram(self.table(terms))
        for k in range(len(terms), len(gram) - 1):
            _sweep(gram, k)
        kept = [*range(len(terms)), -1]
        return gram[np.ix_(kept, kept)], size[kept]

    def improved(self, steps: int = _MOST_STEPS) -> "Fit":
        fit, total = self, 0.0
        for _ in range(steps if np.isfinite(self.variance) else 0):
            gram, size = fit._gram(fit.terms)
            for k, (ridge, share) in enumerate(_ATTEMPTS):
                step = np.linalg.solve(
                    gram[:-1, :-1] + ridge * np.eye(len(size) - 1), gram[:-1, -1]
                )
                if not k and COUNTED_SAMPLES * step @ gram[:-1, -1] < _NEGLIGIBLE:
                    return fit
                trial = fit.with_equation(
                    fit.equation.moved(fit.terms, share * step * size[-1] / size[:-1])
                )
                if trial.variance < fit.variance:
                    break
            else:
                return fit
            gain, fit = COUNTED_SAMPLES * np.log(fit.variance / trial.variance), trial
            if gain < max(_NEGLIGIBLE, _DIMINISHED * (total := total + gain)):
                break
        return fit

    def renewed(self, noise: float) -> "Fit":
        """With a new leak, and z from its own estimate of an output with that much ``noise``."""
        seen, output = self.seen, self.equation.output
        errors = np.zeros(len(seen.y))
        errors[seen.at + 1] = self.prediction.error
        # What is not the sensor's noise is the model's own error, and the reading knows better.
        estimate = seen.y[:, output] - errors * min(1.0, _NOISE_DOUBT * noise**2 / self.variance)
        return Fit.of(self.equation, seen.with_estimate(output, estimate))

    def grown(self, variables: Iterable[int]) -> "Fit | None":
        """With the terms that promise to earn their price, if there are any."""
        equation, count = self.equation, len(self.terms)
        seen = self.seen
        offered = equation.frontier(
            variables, len(equation.delays), seen.twins, seen.record.exogenous
        )
        terms = [*self.terms, *offered]
        gram, place = self._gram(terms)[0], {term: k for k, term in enumerate(terms)}
        for k in range(count):
            _sweep(gram, k)
        lines = [[place[one] for one in equation.lineage(term)] for term in offered]
        joined: list[int] = []
        while len(joined) < min(_MOST_JOINING, _MOST_TERMS - count):
            lines = [rest for line in lines if (rest := [k for k in line if k not in joined])]
            known = set().union(*(terms[k].variables for k in [*range(count), *joined]))
            prices = [self.price([terms[k] for k in line], known) for line in lines]
            gains = (self.samples * _explained(gram, lines) - prices).round(4)
            if gains.max(initial=0.0) <= 0:
                break
            for k in lines[int(gains.argmax())]:
                _sweep(gram, k)
                joined.append(k)
        return (
            self.with_equation(equation.having({terms[k]: 0.0 for k in joined})) if joined else None
        )

    def is_surely_better(self, other: "Fit") -> bool:
        """Whether stretches of the record agree that ``other`` leaves the larger error."""
        if not np.isfinite(other.variance):
            return True
        # Under its own noise filter, a misfit in one stretch would raise the error in all of them.
        theirs, weights = other.prediction, self.prediction.noise_weights
        theirs = Prediction(other.equation, other.seen, theirs.leak, None, weights)
        own, their = (
            np.array([part.sum() for part in np.array_split(one.error**2, _STRETCHES)])
            for one in (self.prediction, theirs)
        )
        agreed = np.mean(their - own) > _AGREED * np.std(their - own, ddof=1) / np.sqrt(_STRETCHES)
        # A vast gain in a few stretches must not hide a plain one in most.
        plainly = np.median(their - _PLAINLY * own) > 0
        return bool((agreed or plainly) and self.lead(other) > 0)

    def pruned(self) -> "Fit":
        """Less the terms that do not earn their price."""
        terms = self.terms
        gram, size = _scaled_gram(self.table(terms))
        values = np.zeros(len(gram) - 1)
        values[: len(terms)] = [self.equation.values[term] for term in terms]
        # What the fit would be with no value given to any term.
        pulls = gram[:-1, -1] + gram[:-1, :-1] @ (values * size[:-1] / size[-1])
        kept = list(range(len(values)))
        while True:
            matrix = gram[np.ix_(kept, kept)] + 1e-12 * np.eye(len(kept))
            fits = np.linalg.solve(matrix, pulls[kept])
            rise = self.samples * fits**2 / np.linalg.inv(matrix).diagonal()
            present = {terms[k]: i for i, k in enumerate(kept) if k < len(terms)}
            merits = {}
            for term in self.equation.leaves(present):
                others = set().union(*(one.variables for one in present if one != term))
                merits[term] = rise[present[term]] / self.price([term], others)
            worst = min(merits, key=lambda term: round(merits[term], 6), default=None)
            if worst is None or merits[worst] >= 1:
                break
            del kept[present[worst]]
        if len(present) == len(terms):
            return self
        found = {t: float(fits[i] * size[-1] / size[kept[i]]) for t, i in present.items()}
        thinner = self.equation.without(set(terms) - set(present))
        # Far from the fit, its slopes may mislead more than the old values do.
        return min(
            map(self.with_equation, (thinner.having(found), thinner)), key=lambda one: one.variance
        )


def best_of(*fits: Fit) -> Fit:
    """The one of least BIC; the earlier on a tie."""
    return reduce(lambda one, other: other if other.lead(one) > 0 else one, fits)


def _scaled_gram(table: Array) -> tuple[Array, Array]:
    gram = table @ table.T
    size = np.sqrt(gram.diagonal()) + 1e-150
    # A column that is only rounding, as that of a constant which the pieces' own absorb.
    size[:-1] = np.maximum(size[:-1], 1e-5 * size[-1])
    return gram / size / size[:, None], size


def _sweep(gram: Array, column: int) -> None:
    """Take that column's part out of all the others, in place."""
    if gram[column, column] > _NEW / 100:
        gram -= np.outer(gram[column], gram[column] / gram[column, column])


def _explained(gram: Array, lines: list[list[int]]) -> Array:
    """The logarithm of the factor by which each set of columns would lower the error's energy."""
    found = np.zeros(len(lines))
    for length in {len(line) for line in lines}:
        which = [i for i, line in enumerate(lines) if len(line) == length]
        at = np.array([lines[i] for i in which])
        blocks = gram[at[:, :, None], at[:, None, :]] + _NEW * np.eye(length)
        drops = np.einsum("ij,ij->i", gram[at, -1], np.linalg.solve(blocks, gram[at, -1:])[..., 0])
        found[which] = -np.log(np.maximum(1 - drops / gram[-1, -1], 1e-9))
    return found
