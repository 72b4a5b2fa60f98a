"""Choosing window, tracked combination, α and terms: by fixed rules, or by rehearsal."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array, per_signal
from lpvdfk.analysis.subsets import EXACT
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.filtering import averager, longest_window
from lpvdfk.identification.lags import dc_window
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.progress import announce
from lpvdfk.results.tuning import Tuning
from lpvdfk.robustness.simulation import SimulationSetup
from lpvdfk.synthesis.inverse.ranking import Candidate, Ranking
from lpvdfk.synthesis.inverse.regression import Inverse, InverseProblem, Support
from lpvdfk.synthesis.inverse.selection import Selection
from lpvdfk.synthesis.inverse.surface import has_free_directions, optimal_surface, surface

_AS_GOOD = 1.015  # a ratio of scores that the noise of a rehearsal could make
_HELD_BACK = 1.15  # and one that a user would notice
# The grids below rise by about a factor of two in speed; the second round then looks between.
_USUAL_POLE = 0.85
_POLES = (0.3, 0.55, 0.73, _USUAL_POLE, 0.93, 0.97)
_ALPHAS = (1.0, 0.6, 0.35, 0.2, 0.1, 0.05)
_NEARBY = (0.55, 0.78, 1.0, 1.3)  # factors on the α and the rate that led
_USUAL_RATE = 0.1  # without a rehearsal: slow enough to take little from a deadbeat loop's margin
_RATES = (0.03, _USUAL_RATE, 0.22, 0.4)  # of integral action
# Regressors of all inputs. With more, the window and the rate of integral action are tuned after C
# and not along with it, and the LP waits for the final window and C.
_LARGE = 1000
_NO_NOISE = 1e-3  # of a signal's spread

_Surface = tuple[float | None, Array]
"""The tracked combination C, after the pole that it was made from, if any."""


@dataclass(frozen=True)
class Choice:
    """The chosen candidate, and the others of its tuning with fewer or more terms.

    ``errors`` has the rehearsed error of each of those ``siblings``. ``held_back`` says that the
    limit on Ms cost much of the accuracy that the law could have had.
    """

    candidate: Candidate
    siblings: list[Candidate]
    errors: Array | None = None
    held_back: bool = False


@dataclass(frozen=True, eq=False)
class Tuner:
    """Makes the choices that ``tuning`` leaves open, for one ``normalised`` of ``plant``."""

    plant: IdentifiedPlant
    normalised: NormalisedData
    solver: Solver
    tuning: Tuning
    limits: Array
    max_terms: int | None
    jitter: Array | None

    def by_rule(self) -> Choice:
        """The quiet window, the usual pole, α = 1, and the terms of least BIC."""
        pole, tracked = self._usual_surface
        problem = InverseProblem(self.normalised, self.tuning.window or self.plant.window, tracked)
        selection = self._select(problem)
        siblings = [
            Candidate(
                problem.fit(support),
                pole,
                self.tuning.alpha or 1.0,
                self.tuning.feedback or 1.0,
                self.limits,
            )
            for support in self._supports([selection])
        ]
        chosen = next(c for c in siblings if self._affordable(c.inverse.support))
        return Choice(chosen, siblings)

    def by_rehearsal(self, setup: SimulationSetup, tightness: float) -> Choice:
        """First window, surface and α, on the terms of the rules; then the terms for those."""
        window, tracked = self.plant.window, self._usual_surface[1]
        first = self._select(InverseProblem(self.normalised, window, tracked), quick=self._is_large)
        closest = self._problem(window, tracked).fit(first.best())
        alphas: tuple[float, ...] = _ALPHAS if self.tuning.alpha is None else (self.tuning.alpha,)
        flawless = self._is_exact(closest) and self.plant.noise.max() < _NO_NOISE
        if flawless and tightness >= 0.5 and self.tuning.alpha is None:
            alphas = (1.0,)  # no noise to pass on, and no uncertainty in the gain
        announce("Rehearsing windows and poles")
        ranking = Ranking(setup, self.plant.frozen, tightness, self.jitter)
        lead = self._lead(ranking, next(s for s in first.thinned() if self._affordable(s)), alphas)
        boldest, problem = min(ranking.score.values()), lead.inverse.problem

        inverses = [problem.fit(s) for s in self._supports([self._select(problem), first])]
        announce("Rehearsing sets of terms")
        alphas = _near(lead.alpha) if len(alphas) > 1 else alphas
        fine = [replace(lead, inverse=inverse, alpha=a) for inverse in inverses for a in alphas]
        ranking.rehearse(fine)
        score = ranking.score
        allowed = [one for one in fine if self._affordable(one.inverse.support)]
        perfect = [one for one in allowed if self._is_exact(one.inverse)]
        among = perfect if any(np.isfinite(score[one]) for one in perfect) else allowed
        # The same rule as for any sparse fit: the fewest terms that do as well, within the scatter.
        by_size = sorted(among, key=lambda one: (one.inverse.support.n_terms, score[one]))
        best = ranking.first_within(by_size, _AS_GOOD)
        siblings = [one for one in fine if one.alpha == best.alpha]
        held_back = tightness >= 0.5 and bool(score[best] > _HELD_BACK * boldest)
        return Choice(best, siblings, ranking.errors(siblings), held_back)

    def integrating(
        self, choice: Choice, setup: SimulationSetup | None, tightness: float
    ) -> Choice:
        """``choice`` with integral action."""
        chosen = choice.candidate
        ranking = (
            None if setup is None else Ranking(setup, self.plant.frozen, tightness, self.jitter)
        )
        found = self._with_rate(ranking, chosen) if ranking else replace(chosen, rate=_USUAL_RATE)
        problem = found.inverse.problem
        siblings = [
            found if one is chosen else replace(found, inverse=problem.fit(one.inverse.support))
            for one in choice.siblings
        ]
        return Choice(found, siblings, ranking.errors(siblings) if ranking else None)

    def _with_rate(self, ranking: Ranking, static: Candidate) -> Candidate:
        """Integral action takes margin, so α and C are chosen anew along with its rate."""
        announce("Rehearsing the integral action")
        window, support = static.inverse.problem.window, static.inverse.support
        alphas: tuple[float, ...] = (self.tuning.alpha,) if self.tuning.alpha else _ALPHAS[:4]
        first = (_USUAL_RATE,) if self._is_large else _RATES
        tried = [
            replace(static, inverse=inverse, pole=pole, alpha=alpha, rate=rate)
            for pole, tracked in self._surfaces
            for inverse in [self._problem(window, tracked).fit(support)]
            for alpha in alphas
            for rate in first
        ]
        lead = ranking.best(tried)
        later = [replace(lead, alpha=a, rate=r) for a in alphas for r in _RATES if r not in first]
        lead = ranking.best([lead, *later])
        alphas = _near(lead.alpha) if len(alphas) > 1 else alphas
        return ranking.best(
            [replace(lead, alpha=a, rate=r) for a in alphas for r in _near(lead.rate)]
        )

    def _lead(self, ranking: Ranking, support: Support, alphas: tuple[float, ...]) -> Candidate:
        """The best window, surface and α."""

        def grid(windows: list[int], surfaces: list[_Surface]) -> list[Candidate]:
            return [
                Candidate(inverse, pole, alpha, self.tuning.feedback or 1.0, self.limits)
                for window in windows
                for pole, tracked in surfaces
                for inverse in [self._problem(window, tracked).fit(support)]
                for alpha in alphas
            ]

        windows = self._windows()
        first = [self.tuning.window or self.plant.window] if self._is_large else windows
        best = ranking.best(tried := grid(first, self._surfaces))
        surface = best.pole, best.inverse.problem.tracked
        tried += grid([window for window in windows if window not in first], [surface])
        return ranking.best(tried)

    @property
    def _is_large(self) -> bool:
        data = self.normalised
        signals = 1 + data.x.shape[1] + len(self._usual_surface[1])
        return signals * data.phi.shape[1] * data.u.shape[1] > _LARGE

    def _problem(self, window: int, tracked: Array) -> InverseProblem:
        return InverseProblem(
            self.normalised,
            window,
            tracked,
            self.plant.model.missed_readings,
            dc_window(self.plant),
        )

    def _select(self, problem: InverseProblem, quick: bool = False) -> Selection:
        """``quick`` takes the greedy fit's terms, unless the user gave the LP's δ."""
        announce("Selecting terms")
        deltas = per_signal(self.tuning.delta, "delta", self.normalised.u.shape[1])
        if deltas is None:
            return Selection(problem, None if quick else self.solver, None)
        return Selection(problem, self.solver, deltas / self.normalised.u_scale)

    @staticmethod
    def _is_exact(inverse: Inverse) -> bool:
        return bool(inverse.misfit.max() < 1e3 * EXACT)

    def _affordable(self, support: Support) -> bool:
        return self.max_terms is None or support.n_terms <= self.max_terms

    def _supports(self, selections: list[Selection]) -> list[Support]:
        """The best by BIC, then thinner and thinner ones, then the rest of the paths of δ."""
        ladder = selections[0].thinned()
        rungs = set(np.geomspace(1, len(ladder), 5).round().astype(int) - 1)
        rungs.add(next(i for i, support in enumerate(ladder) if self._affordable(support)))
        others = [
            s for selection in selections for s in (selection.best(), *selection.along_path())
        ]
        return _distinct([*(ladder[i] for i in sorted(rungs)), *others])

    def _windows(self) -> list[int]:
        if self.tuning.window:
            return [self.tuning.window]
        window, longest = self.plant.window, longest_window(self.normalised.record)
        windows = {min(window // 2 | 1, window), window, min(2 * window + 1, longest)}
        # A zero of the plant makes the gain of slow data too high for a fast loop.
        fast = {1, 3} if dc_window(self.plant) else set()
        return sorted(windows | fast)

    @cached_property
    def _linear_model(self) -> tuple[Array, Array]:
        """A and B on the controller's state: the forward model's if it has that state."""
        normalised = self.normalised
        n, n_inputs = normalised.x.shape[1], normalised.u.shape[1]
        a, b = self.plant.model.linearised
        if a.shape == (n, n):
            return a, b.reshape(n, -1, n_inputs).sum(axis=1)
        filter_ = averager(normalised.record.usable(), self.plant.window)
        known = filter_ @ np.column_stack([normalised.x, normalised.u, np.ones(len(normalised.x))])
        fit = np.linalg.lstsq(
            known, filter_ @ normalised.record.lagged(normalised.x, -1), rcond=1e-10
        )[0].T
        return fit[:, :n], fit[:, n:-1]

    @cached_property
    def _usual_surface(self) -> _Surface:
        layout = self.normalised.record.layout
        if self.tuning.tracked is not None:
            return None, self._given_surface(np.array(self.tuning.tracked))
        pole = _USUAL_POLE if self.tuning.pole is None else self.tuning.pole
        tracked = surface(layout, *self._linear_model, pole)
        return (pole if has_free_directions(layout) else None), tracked

    def _given_surface(self, tracked: Array) -> Array:
        layout = self.normalised.record.layout
        shape = min(len(layout.inputs), len(layout.measured)), layout.n_state
        if (
            tracked.shape != shape
            or np.linalg.matrix_rank(tracked * self.normalised.x_scale) < shape[0]
        ):
            raise LpvdfkError(
                f"tracked must have {shape[0]} independent row(s), with a column for each of "
                f"{', '.join(layout.state_names())}; got shape {tracked.shape}."
            )
        return tracked * self.normalised.x_scale

    @cached_property
    def _surfaces(self) -> list[_Surface]:
        layout, (pole, _) = self.normalised.record.layout, self._usual_surface
        if pole is None or self.tuning.pole is not None:
            return [self._usual_surface]
        # A record that needs a long window is sampled fast, so its poles may lie nearer to 1.
        poles = (*_POLES[1:], 0.99) if self.plant.window > 60 else _POLES
        surfaces: list[_Surface] = [
            (pole, surface(layout, *self._linear_model, pole)) for pole in poles
        ]
        if len(layout.measured) > len(layout.inputs):
            surfaces.append((None, optimal_surface(*self._linear_model)))
        return surfaces


def _near(share: float) -> tuple[float, ...]:
    return tuple(sorted({min(1.0, round(share * factor, 3)) for factor in _NEARBY}))


def _distinct(supports: Iterable[Support]) -> list[Support]:
    found: dict[object, Support] = {}
    for support in supports:
        found.setdefault(support.key, support)
    return list(found.values())
