"""The optimiser of every tuner. It minimises

    log(error) + PENALTY · (excess over the limits)

`worst_case_search` does so over a box of parameters, by a small evolution strategy whose candidates
are scored many at a time, and whose excess over several plants is that of `penalty`. `least_cost`
does so over a list of laws that were rehearsed together. Both look at a margin only where it could
change the choice.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.robustness.margins import PENALTY

_ELITE = 0.25  # the share of a generation that shapes the next
_FIRST_STEP = 0.3  # of each parameter, from a given start
_CHECK_EVERY = 3  # generations; then the plant on which the leader is worst joins the others
_CLEARLY_WORSE = 0.003  # in the excess: as a share of Ms, this would hardly show in print

Plant = tuple[int, int]
"""A member of the model set, and an operating point."""
_Costs = Callable[[Array, list[Plant]], tuple[Array, Array]]


class Effort(NamedTuple):
    """The sizes of the generations and their number. In the last ``polishing``, no plant joins.

    Rival searches have ``apart`` candidates each, for ``racing`` generations. Each keeps that share
    of its old covariance as its ``memory``.
    """

    first: int
    later: int
    generations: int
    polishing: int
    apart: int = 0
    racing: int = 0
    memory: float = 0.5


def worst_case_search(
    bounds: Array,
    costs: _Costs,
    plants: list[Plant],
    effort: Effort,
    start: Array | None = None,
    regions: Sequence[Array] = (),
) -> Array:
    """The best parameters for ``plants``, of which only the worst few are ever scored.

    The first is the nominal one. ``costs(parameters, plants)`` gives the cost of each candidate,
    and its excess over the limits on each of those plants. The search stays near a given ``start``.

    One search stays in the first valley that it finds. So a rival begins in each of the
    ``regions``, which are boxes within the bounds, and the best of them goes on alone.
    """
    rng, active = np.random.default_rng(0), plants[:1]
    rivals = [_Evolution(bounds, box, start, rng, effort.memory) for box in (*regions, bounds)]
    for generation in range(effort.generations):
        if generation == effort.racing:
            rivals = [min(rivals, key=lambda one: one.cost)]
        later = effort.later if len(rivals) == 1 else effort.apart
        tried = [one.proposed(later if generation else effort.first) for one in rivals]
        with np.errstate(all="ignore"):
            found = costs(np.vstack(tried), active)[0]
        if not np.isfinite(found).any():
            raise FloatingPointError("no candidate of the tuning has a finite cost")
        for one, own in zip(rivals, np.split(found, len(rivals)), strict=True):
            one.learn(own)
        if generation % _CHECK_EVERY == 0 and generation < effort.generations - effort.polishing:
            for excess in costs(np.array([one.best for one in rivals]), plants)[1].round(4):
                if excess.max() > max(excess[plants.index(one)] for one in active) + _CLEARLY_WORSE:
                    active.append(plants[int(excess.argmax())])
                    for one in rivals:
                        one.widen()
    return rivals[0].best


def least_cost(costs: Sequence[float], *excesses: Callable[[int], float]) -> int:
    """Which candidate has the least of its ``costs`` plus the price of its excess.

    The last of the ``excesses`` gives that for a candidate, and any before it ever closer lower
    bounds. Each is asked only while the candidate's bound is the least of all.
    """
    queue = [(round(cost, 5), k, 0) for k, cost in enumerate(costs)]
    heapq.heapify(queue)
    while True:
        _, k, looks = heapq.heappop(queue)
        if looks == len(excesses):
            return k
        heapq.heappush(queue, (round(costs[k] + PENALTY * excesses[looks](k), 5), k, looks + 1))


def penalty(excess: Array) -> Array:
    """The price of ``excess`` (candidates, plants).

    The mean counts too, so that one plant that no candidate holds does not hide the others.
    """
    return PENALTY * (excess.max(axis=1) + excess.mean(axis=1) / 2)


class _Evolution:
    """Searches the box ``bounds`` (2, parameters) by covariance adaptation.

    It begins at ``start``, or else all over the box ``region``. ``cost`` is that of its `best`.
    """

    def __init__(
        self,
        bounds: Array,
        region: Array,
        start: Array | None,
        rng: np.random.Generator,
        memory: float,
    ) -> None:
        self._low, self._span = bounds[0], bounds[1] - bounds[0]
        self._region, self._rng, self._memory = (region - self._low) / self._span, rng, memory
        self._mean: Array | None = None
        self._covariance = np.eye(len(self._low)) * 0.2**2
        self._elite = self._tried = np.zeros((0, len(self._low)))
        self.cost = np.inf
        if start is not None:
            self._mean = ((start - self._low) / self._span).clip(0, 1)
            self._elite = np.tile(self._mean, (2, 1))
            self._covariance = np.diag((_FIRST_STEP / self._span) ** 2)

    @property
    def best(self) -> Array:
        return self._low + self._span * self._elite[0]

    def widen(self) -> None:
        """Search more widely again, because the cost has changed."""
        self._covariance = self._covariance + 0.02**2 * np.eye(len(self._low))

    def proposed(self, size: int) -> Array:
        """That many candidates, among them the best so far."""
        shape = size, len(self._low)
        if self._mean is None:  # a Latin hypercube
            shares = (self._rng.random(shape).argsort(axis=0) + 0.5) / size
            self._tried = self._region[0] + shares * np.ptp(self._region, axis=0)
        else:
            steps = self._rng.standard_normal(shape) @ np.linalg.cholesky(self._covariance).T
            self._tried = (self._mean + steps).clip(0, 1)
            self._tried[:2] = self._elite[:2]
        return self._low + self._span * self._tried

    def learn(self, costs: Array) -> None:
        """From the ``costs`` of those candidates."""
        # Rounding must not break a tie, or a change of units would change the choice.
        costs = np.where(np.isfinite(costs), costs, np.inf).round(6)
        order = np.argsort(costs, kind="stable")[: max(2, int(_ELITE * min(len(costs), 48)))]
        weights = np.log((len(order) + 0.5) / np.arange(1, len(order) + 1))
        weights, self._elite = weights / weights.sum(), self._tried[order]
        self.cost = float(costs[order[0]])
        if self._mean is not None:
            moves = self._elite - self._mean
            learnt = (moves.T * weights) @ moves + 1e-8 * np.eye(len(self._low))
            self._covariance = self._memory * self._covariance + (1 - self._memory) * learnt
        self._mean = weights @ self._elite
