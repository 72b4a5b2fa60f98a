"""Ranking candidate laws: by their score in rehearsal, and by their margin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.forms import Form
from lpvdfk.controller.law import Law
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.ageing import AgedPlants
from lpvdfk.robustness.margins import FRAGILE, PENALTY, FrozenLoops
from lpvdfk.robustness.simulation import SimulationSetup
from lpvdfk.synthesis.inverse.regression import Inverse
from lpvdfk.synthesis.optimiser import least_cost

_MS = (2.0, 3.0, FRAGILE)  # the limit at a tightness of 0, 0.5 and 1
# Integral action works through the scheduled gains, and so magnifies their error where the record
# is thin. It keeps more margin for that.
_INTEGRAL_MS = (1.8, 2.3, FRAGILE)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted inverse with its α and feedback. ``pole`` is None where C was not made from one."""

    inverse: Inverse
    pole: float | None
    alpha: float
    feedback: float
    limits: Array
    rate: float = 0.0
    """Of its integral action."""

    @cached_property
    def _bare(self) -> Law:
        return self.inverse.law(self.alpha, self.feedback, self.limits)

    @property
    def form(self) -> Form:
        law = self._bare
        reads_state = min(law.schedule.columns()) < law.layout.n_state and len(law.functions) > 1
        share = self.feedback if reads_state else 1.0
        return Form(share, self.rate, self.inverse.problem.first_gain if self.rate else 0)

    @cached_property
    def law(self) -> Law:
        law, form = self._bare, self.form
        return law if form == Form() else replace(law, memory=form.system(law))


class Ranking:
    """Rehearses each candidate once, and works out its margin only if it might win.

    For each, ``error`` has that of its worst signal; see `Outcome`. More ``jitter`` than the
    user allows counts as a lost margin.
    """

    def __init__(
        self, setup: SimulationSetup, plants: FrozenPlants, tightness: float, jitter: Array | None
    ) -> None:
        self._jitter = np.inf if jitter is None else jitter / plants.models.best.normalised.u_scale
        self._setup, self._plants, self.tightness = setup, plants, tightness
        self._aged = AgedPlants(plants)
        self.score: dict[Candidate, float] = {}
        self.error: dict[Candidate, float] = {}
        self._loops: dict[Candidate, FrozenLoops] = {}
        self._shortfalls: dict[tuple[Candidate, bool], float] = {}

    def rehearse(self, candidates: Sequence[Candidate]) -> None:
        """Those that are new must share their form."""
        if new := [one for one in candidates if one not in self.score]:
            outcome = self._setup.rehearse([one.law for one in new])
            self.score.update(zip(new, outcome.score(self.tightness), strict=True))
            self.error.update(zip(new, outcome.error.max(axis=1), strict=True))

    def errors(self, candidates: Sequence[Candidate]) -> Array:
        self.rehearse(candidates)
        return np.array([self.error[one] for one in candidates])

    def best(self, candidates: Sequence[Candidate]) -> Candidate:
        """The best by its score, once each is charged for Ms beyond the limit."""
        self.rehearse(candidates)
        best = least_cost(
            list(map(self._cost, candidates)),
            lambda k: self._shortfall(candidates[k], exact=False),
            lambda k: self._shortfall(candidates[k], exact=True),
        )
        return candidates[best]

    def first_within(self, candidates: Sequence[Candidate], factor: float) -> Candidate:
        """The first whose score, with that charge, is within a ``factor`` of the `best` one's."""

        def charged(one: Candidate) -> float:
            return self._cost(one) + PENALTY * self._shortfall(one, exact=True)

        most = charged(self.best(candidates)) + np.log(factor)
        return next(one for one in candidates if self._cost(one) <= most and charged(one) <= most)

    def _cost(self, candidate: Candidate) -> float:
        return float(np.log(min(self.score[candidate], 1e30)))

    def _shortfall(self, candidate: Candidate, *, exact: bool) -> float:
        if (candidate, exact) not in self._shortfalls:
            loops = self._loops.pop(candidate, None) or FrozenLoops(self._plants, candidate.law)
            limit = np.interp(self.tightness, (0, 0.5, 1), _INTEGRAL_MS if candidate.rate else _MS)
            if exact:
                shortfall = loops.shortfall(limit) + self._aged.shortfall(loops)
                if np.isfinite(self._jitter).all():
                    shortfall += float(np.log(np.max(loops.noise / self._jitter, initial=1.0)))
            else:
                self._loops[candidate], shortfall = loops, loops.least_shortfall(limit)
            self._shortfalls[candidate, exact] = shortfall
        return self._shortfalls[candidate, exact]
