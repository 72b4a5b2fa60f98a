"""The search over structures: the order, the dead time of each input, and the zeros.

Fitting every structure would take too long. So all are screened, to first order about a fitted one,
and only the promising ones are fitted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.armax import whitened
from lpvdfk.identification.equations import Equations, Regressors
from lpvdfk.identification.least_squares import left_by, unexplained
from lpvdfk.identification.structure import Delays, Structure

_FIRST_ROOTS = (0.5, 0.85, 0.96)  # of the noise filter, for fast, usual and slow sampling
_ROUNDS = 3  # of screening and fitting, at one order; nearly always the second finds nothing new
_FITTED_A_ROUND = 3


@dataclass(frozen=True)
class Structures:
    """Those that a search tries: dead times up to ``longest``, in the ``forms`` of each order.

    A ``thorough`` search fits the promising structures of each order. Another fits only the widest
    form, at the promising dead times, and in the end the most promising structure of all.
    """

    orders: range
    longest: int
    forms: Callable[[int], list[Structure]]
    thorough: bool


class StructureSearch:
    """Fits the equations of ``group`` at rising orders. ``guesses`` are dead times worth a try.

    It starts from the noise filters and dead times of an ``earlier`` search, if given.
    """

    def __init__(
        self,
        data: Regressors,
        group: tuple[int, ...],
        tried: Structures,
        guesses: Sequence[Delays],
        earlier: "StructureSearch | None" = None,
    ) -> None:
        self._data, self._group, self._tried = data, group, tried
        self._taps = data.table(data.record.stacked(data.u, tried.longest + tried.orders[-1] + 1))
        self._found: dict[Structure, Equations] = {}
        self._at: dict[int, Equations] = {}  # the best of each order
        self._screened: dict[Structure, float] = {}
        guesses = [tuple(min(d, tried.longest) for d in delays) for delays in guesses]
        lower = None
        for order in tried.orders:
            # A resonance takes two orders at once, so one that adds nothing does not end it.
            if tried.thorough and self._found and order > self._best().structure.order + 2:
                break
            self._begin(order, guesses, lower, earlier._at.get(order) if earlier else None)
            lower = self._at[order] = self._improved(order)
        if not tried.thorough:
            self.fitted(self.screened()[0])

    def ranked(self) -> list[Equations]:
        """All that were fitted, the best first."""
        return sorted(self._found.values(), key=lambda one: one.cost)

    def screened(self) -> list[Structure]:
        """The promising ones, with and without dead time, the most promising first."""
        return sorted(self._screened, key=self._screened.__getitem__)

    def fitted(self, structure: Structure) -> Equations:
        if structure not in self._found:
            self._fit([structure], self._best(structure.order).starts)
        return self._found[structure]

    def _best(self, order: int | None = None) -> Equations:
        among = (one for s, one in self._found.items() if order in (None, s.order))
        return min(among, key=lambda one: round(one.cost, 4))

    def _begin(
        self, order: int, guesses: list[Delays], lower: Equations | None, earlier: Equations | None
    ) -> None:
        """The first fits of an order, from the best of a ``lower`` one or an ``earlier`` search."""
        thorough = self._tried.thorough
        cold = [self._data.first_filter(order, root) for root in _FIRST_ROOTS]
        starts = earlier.starts if earlier else [list(cold) for _ in self._group]
        if lower is not None and (thorough or not earlier):
            if len(starts) > 1 and not thorough:  # with several outputs, a further lag adds little
                starts = [[] for _ in starts]
            for own, fit in zip(starts, lower.fits, strict=True):
                own += [np.convolve(fit.noise_filter, [1, -root]) for root in (0.0, 0.6)]
            guesses = [lower.structure.delays, *(guesses[:1] if thorough else guesses)]
        if earlier is not None:
            guesses = [earlier.structure.delays, *(guesses[:1] if thorough else [])]
        first = [self._widest(order, delays) for delays in guesses]
        if thorough and earlier is None:
            # Before there is a noise model, a low-pass filter shows the dead time best.
            first.insert(0, self._screen(order, guesses[0], [cold[1]] * len(starts), None)[0])
        self._fit(first, starts)

    def _widest(self, order: int, delays: Delays) -> Structure:
        return replace(max(self._tried.forms(order), key=lambda form: form.zeros), delays=delays)

    def _improved(self, order: int) -> Equations:
        """The best of an order, once screening about it finds no better."""
        for _ in range(_ROUNDS):
            best = self._best(order)
            filters = [fit.noise_filter for fit in best.fits]
            likely = self._screen(order, best.structure.delays, filters, best)
            if self._tried.thorough:
                all_pole = [one for one in likely if not one.zeros][:1]  # for the model set
                self._fit([*likely[:_FITTED_A_ROUND], *all_pole], best.starts)
            else:
                self._fit([self._widest(order, likely[0].delays)], best.starts)
            if self._best(order) is best:
                break
        return self._best(order)

    def _fit(self, structures: Sequence[Structure], starts: Sequence[list[Array]]) -> None:
        for structure in dict.fromkeys(structures):
            known = self._found.get(structure)
            if known is None or known is not self._best(structure.order):
                new = self._data.fit(self._group, structure, starts)
                if known is None or new.cost < known.cost:
                    self._found[structure] = new

    def _screen(
        self, order: int, delays: Delays, filters: list[Array], near: Equations | None
    ) -> list[Structure]:
        """Structures by their cost to first order about ``near``, input by input."""
        data, grams, forms = self._data, [], self._tried.forms(order)
        lags = data.table(data.lags(self._group, order))
        for k, output in enumerate(self._group):
            known = np.concatenate([lags, data.table(data.extra[output], data.constant)])
            target = data.table(data.increment(output))
            white = whitened(np.concatenate([known, self._taps, target]), filters[k])
            slopes = white[:0] if near is None else near.fits[k].sensitivities()
            rest = unexplained(np.vstack([white[: len(known)], slopes]).T, white[len(known) :].T).T
            grams.append(rest @ rest.T / rest.shape[1])

        def cheapest(form: Structure, tried: Array) -> dict[Structure, float]:
            variances = np.array([_variances(gram, form, tried) for gram in grams])
            at = np.argsort(np.log(variances).sum(axis=0).round(7), kind="stable")
            found = {
                d: replace(form, delays=tuple(tried[d].tolist())) for d in at[:_FITTED_A_ROUND]
            }
            return {s: round(float(data.cost(s, variances[:, d])), 4) for d, s in found.items()}

        costs: dict[Structure, float] = {}
        for i in list(range(len(delays))) * min(len(delays), 2):
            tried = np.tile(delays, (self._tried.longest + 1, 1))
            tried[:, i] = np.arange(len(tried))
            for form in forms:
                costs |= cheapest(form, tried)
            delays = min(costs, key=costs.__getitem__).delays
        if near is not None:
            self._screened |= costs
            for form in forms:
                self._screened |= cheapest(form, np.array([form.delays]))
        return sorted(costs, key=costs.__getitem__)


def _variances(gram: Array, form: Structure, delays: Array) -> Array:
    """What ``form`` leaves at each row of ``delays``. ``gram`` is of all taps, then the target."""
    n, patterns = delays.shape[1], form.entries(form.depth)
    lag, input_ = np.divmod(np.arange(patterns.shape[1]), n)
    taps = (lag + delays[:, input_]) * n + input_
    return left_by(gram, taps, patterns)
