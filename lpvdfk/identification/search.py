"""The search for one output's equation: a greedy loop over a table of moves.

A *move* proposes equations near a fit, and the criterion decides. What no such move reaches is a
*start* of its own: another order, or another way of being nonlinear. A linear model is the same
search with no scheduling variable, path or curve to offer.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lpvdfk.extension.basis import Basis
from lpvdfk.identification.fitting import Fit, best_of, ranked
from lpvdfk.identification.functions import Dictionary
from lpvdfk.identification.noise_filter import NoiseFilter
from lpvdfk.identification.observations import DITHER, Observations
from lpvdfk.identification.scans import SHIFTS, at_the_usual_dead_time, other_dead_times, other_path
from lpvdfk.identification.selection import grown, proposed, pruned
from lpvdfk.identification.starts import filtered_arx, of_the_next_order
from lpvdfk.identification.terms import CURVES, PATHS, Equation, Term

_MOST_ROUNDS = 10
_WORTH_A_ROUND = 30.0  # the cost that a round must save for another to follow
_MUCH_LESS = 0.75  # of the variance
_AS_WELL = 1.03  # a ratio of variances that a missing varying term easily makes
_AT_NOISE = 1.1  # of the sensor's variance: a fit that leaves no more has little left to find
_FIRST_ROOTS = (0.5, 0.85, 0.96)  # of the noise filter, for fast, usual and slow sampling
_FILTER_SPEED = 2.5  # of a later start's low-pass filter, over the plant's time scale
_RIVALS = 3  # ways for an input to enter a linear equation that are fitted, for the model set
_FIRST_CURVE = 4  # the degree that a curve starts with
_DEVELOPED = 2  # of the ways of being nonlinear
_QUICKEST_LAG = 0.2  # the least pole that may stand behind a sensor's curve
# A fit is rough if it leaves this many times the noise's variance, and this share of each move.
_ROUGH, _UNFOLLOWED = 3.0, 0.05
_NOTICED = 0.03  # of an output's spread
_STRAYS = 9.0  # times the variance that another fit's simulation leaves
_NO_KINK = 10.0  # a ratio of variances: high degrees that save this much follow a real curve

Move = Callable[[Fit], Iterable[Fit]]


def _dead_times(fit: Fit) -> Iterator[Fit]:
    count = _RIVALS if fit.equation.is_linear else 1
    for input_, still in product(range(len(fit.equation.delays)), (True, False)):
        for other in other_dead_times(fit, input_, count, still=still):
            yield fit.solved(other).improved()


def _usual_dead_times(fit: Fit) -> Iterator[Fit]:
    """A periodic input fits at many dead times, and no scan nearby leads back from a far one."""
    for input_ in range(len(fit.equation.delays)):
        tried = (fit.solved(other) for other in at_the_usual_dead_time(fit, input_))
        yield from (one.improved() for one in tried if _MUCH_LESS * one.variance < fit.variance)


def _paths(fit: Fit) -> Iterator[Fit]:
    found = (other_path(fit, source) for source in range(fit.seen.external.shape[1]))
    return (fit.solved(other).improved() for other in found if other)


def _terms(fit: Fit) -> Iterator[Fit]:
    if more := grown(fit):
        yield (fit := more.improved())
    yield from _fewer_terms(fit)


def _terms_of_the_lp(fit: Fit) -> Iterator[Fit]:
    if fit.equation.variables and (other := proposed(fit)):
        yield (other := other.improved())
        yield from _fewer_terms(other) if other.is_finite else ()


def _fewer_terms(fit: Fit) -> Iterator[Fit]:
    if fewer := pruned(fit):
        yield fewer.improved()


_LINEAR_MOVES: tuple[Move, ...] = (_dead_times,)
_MOVES: tuple[Move, ...] = (_paths, _dead_times, _terms, _usual_dead_times)


class Search:
    """The ``fits`` of one output, the best first. Its sensor has at most that ``noise``.

    Its equation may take any of the ``orders``.
    """

    def __init__(self, fits: Sequence[Fit], orders: range, noise: float) -> None:
        self.fits, self.orders, self.noise = list(fits), orders, noise

    @classmethod
    def linear(cls, like: Equation, seen: Observations, orders: range, noise: float) -> "Search":
        """The search of the lowest order. See `with_lags_up_to`."""
        search = cls([], orders, noise)
        filters = [NoiseFilter.low_pass(orders[0], root) for root in _FIRST_ROOTS]
        search._develop(_started(like, seen, filters), _LINEAR_MOVES)
        if search.best.is_of_a_state:  # or a further lag would stand in for the load
            search._develop(search.best.drifting().improved(), _LINEAR_MOVES)
        return search

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @property
    def simplest(self) -> Fit:
        """The best fit of the lowest order."""
        return min(self.fits, key=lambda fit: fit.equation.order)

    @property
    def is_at_noise(self) -> bool:
        return self.best.variance < _AT_NOISE * self.noise**2

    def with_lags_up_to(self, highest: int) -> None:
        """Try the further orders of a linear equation."""
        tried = max(fit.equation.order for fit in self.fits)
        for order in range(tried + 1, min(highest, self.orders[-1]) + 1):
            if not self._may_need(order):
                break
            self._develop(self._start(self.best.equation, order), _LINEAR_MOVES)

    def _may_need(self, order: int) -> bool:
        # A resonance takes two orders at once, so one that adds nothing does not end the search.
        return order <= self.best.equation.order + (1 if self.is_at_noise else 2)

    def varying(self, like: Equation) -> "Search | None":
        """The search with terms, paths and curves, if a first look shows any that pay.

        ``like`` says which curves this output owns, and which it takes from another. Any terms
        that vary in it are a further start.
        """
        # Until there are varying terms, lags stand in for them.
        near = [fit for fit in self.fits if fit.variance < _AS_WELL * self.best.variance]
        fewest = min(near, key=lambda fit: fit.equation.order)
        linear = self.simplest if self.best.is_of_a_state else fewest
        owned = replace(linear.equation, fixed=like.fixed, own_curves=like.own_curves)
        search = Search([linear.with_equation(owned).improved()], self.orders, self.noise)
        straight = search.best
        search._first_look(like)
        much_less = search.best.variance < _MUCH_LESS * straight.variance
        if search.best.equation.is_linear or not (
            much_less or search.best.is_surely_better(straight)
        ):
            return None
        search._shapes(search._usual_order)
        search._other_orders(done=search._usual_order if search._is_bent else None)
        search.fits = _that_simulate(search.fits)
        if search._is_rough:
            modest = ranked([straight, *map(_of_low_degree, search.fits)])
            if modest[0].variance < _NO_KINK * search.best.variance:
                search.fits = modest
        return search

    def of_fewest_lags(self) -> "Search":
        """The search with only the simplest fit that is not far behind.

        Further lags make up for some of what a basis misses.
        """
        near = [fit for fit in self.fits if _MUCH_LESS * fit.variance < self.best.variance]
        simplest = min(near or self.fits[:1], key=lambda fit: fit.equation.order)
        return Search([simplest], self.orders, self.noise)

    def in_basis(self, basis: Basis, instead_of: Collection[int] = ()) -> "Search":
        """The search again from the best fit, with a placed ``basis``.

        That stands beside the monomials, but ``instead_of`` those in some variables.
        """
        before, equation = self.best, self.best.equation
        free = tuple(j for j in before.seen.dictionary.free if j not in instead_of)
        dictionary = Dictionary(before.seen.dictionary.axes, free, basis)
        covered = set().union(*(member.variables for member in dictionary.members))
        foreign = (
            term
            for term in equation.values
            if term.function.is_member
            or not term.variables <= {*dictionary.free}
            or (term.variables & covered and term.function.degree > 1)
        )
        seen = replace(before.seen, dictionary=dictionary)
        # Without those terms the rest may be no predictor at all, so it is also fitted afresh.
        bare = equation.without(foreign)
        afresh = filtered_arx(bare, seen, self._low_pass(equation.order)).freed()
        start = best_of(Fit.of(bare, seen, before.noise).improved(), afresh.improved())
        search = Search([], self.orders, self.noise)
        # The new terms come first, or a wrong dead time would make up for the old ones.
        search._develop(_next([start, *_terms(start)]) if start.is_finite else start, _MOVES)
        # Where something was missing, the order and the dead time had made up for it.
        if search.best.variance * _AS_WELL < before.variance:
            search._other_orders(done=equation.order)
        return search

    def on(self, seen: Observations) -> "Search":
        """The same fits, on observations that price them anew."""
        return Search(ranked([fit.on(seen) for fit in self.fits]), self.orders, self.noise)

    def is_surely_not_linear(self, linear: Fit) -> bool:
        """Whether the best beats ``linear``. It must not win by mending a poor start of that.

        A rough fit may owe its lead to a few bursts, so it must also simulate much better.
        """
        best, equation = self.best, self.best.equation
        is_suspect = self._is_rough and best.has_bursts
        if is_suspect and _simulation_error(best) > _MUCH_LESS * _simulation_error(linear):
            return False
        bent = equation.of_kind(*CURVES, *PATHS)
        plain = equation.without(term for term in equation.values if term.varies or term in bent)
        plain = plain.joined_by([Term("lag", equation.output)])
        return not equation.is_linear and best.is_surely_better(
            best_of(linear, best.solved(plain).improved())
        )

    @property
    def _usual_order(self) -> int:
        return self.orders[0] if len(self.best.equation.group) > 1 else min(2, self.orders[-1])

    @property
    def _is_rough(self) -> bool:
        """Whether much is left that no term follows, such as friction or a clipped reading."""
        seen, left = self.best.seen, self.best.variance - self.noise**2
        moves = np.diff(seen.estimate[seen.pieces, self.best.equation.output])
        return bool(left > _ROUGH * self.noise**2 and left > _UNFOLLOWED**2 * np.mean(moves**2))

    def _first_look(self, like: Equation) -> None:
        """One round of moves; and the terms that pay under a rigid noise filter.

        A fitted filter takes much of what varies for noise. And from a linear fit, no gradient
        leads to a resonance that moves far.
        """
        linear = self.best
        self._develop(linear, (_paths, _terms), rounds=1)
        if self.is_at_noise:
            return
        low_pass = self._low_pass(max(self._usual_order, min(linear.equation.order, 2)))
        rigid = filtered_arx(like if like.variables else self.best.equation, linear.seen, low_pass)
        if rigid.is_finite and (more := grown(rigid)) is not None:
            self._develop(more.improved(2).freed().improved(), (_fewer_terms,), rounds=1)

    def _other_orders(self, done: int | None) -> None:
        orders = self.orders
        if len(self.best.equation.group) > 1:
            self._develop(self.best, _MOVES)
            done, seen = self.best.equation.order, self.best.seen
            # With the lags of all outputs, a further one would only stand in for what varies. But
            # behind an inner sensor stands a stage with lags of its own.
            has_stages = seen.y.shape[1] > seen.data.u.shape[1] and not seen.full_state
            orders = orders if has_stages and not self.is_at_noise else range(orders[0], done)
        for order in orders:
            if not self._may_need(order):
                break
            if order != done:
                self._develop(self._start(self.best.equation, order), _MOVES)

    @property
    def _is_bent(self) -> bool:
        """Whether one output is nonlinear in itself, apart from following an external signal."""
        equation = self.best.equation
        bent = equation.variables - {*self.best.seen.record.exogenous}
        return len(equation.group) == 1 and bool(bent or equation.of_kind(*CURVES))

    def _shapes(self, order: int) -> None:
        """Try each way of being nonlinear on its own first. Each can mimic the others in part."""
        if not self._is_bent:
            return
        best, seen = self.best.equation, self.best.seen
        own = [j for j in seen.dictionary.free if j not in seen.record.exogenous]
        plain = best.without(t for t in best.values if t.kind in CURVES or t.variables & {*own})
        gains = [Term("offset"), Term("input"), Term("lag", best.output, 1)]
        degrees = range(1, _FIRST_CURVE + 1)
        at_inputs = [Term("curve", j, k) for j in best.own_curves for k in degrees]
        shapes = [
            [term.times(j, _FIRST_CURVE) for term in gains for j in own],
            at_inputs,
            [Term("sensor", best.output, k) for k in degrees],
        ]
        starts = [self._start(plain.joined_by(one), order) for one in shapes if one]
        wiener = starts[-1]
        poles = wiener.poles[wiener.poles.real > _QUICKEST_LAG].real.clip(max=0.99)
        for lag in np.unique(poles / (1 - poles))[: 2 * (order > 1)]:
            lagging = wiener.equation.having({Term("sensor_lag", best.output): np.log(lag)})
            starts.append(wiener.with_equation(lagging).improved())
        for start in ranked(starts)[:_DEVELOPED]:
            self._develop(start, _MOVES)
            if self.is_at_noise and self.best.equation.order == order:
                break

    def _low_pass(self, order: int) -> NoiseFilter:
        return NoiseFilter.low_pass(order, np.exp(-_FILTER_SPEED / self.best.time_scale))

    def _start(self, like: Equation, order: int) -> Fit:
        """A fit of that ``order``, from a low-pass filter or from the best fit's own.

        Where their scan for dead times leads astray, the next order keeps the best one's.
        """
        own = self.best.noise.resized(order, np.exp(-(_FILTER_SPEED**2) / self.best.time_scale))
        start = _started(like, self.best.seen, [self._low_pass(order), own])
        is_lost = not _AS_WELL * self.best.variance > start.variance
        if order > like.order and start.is_finite:  # a higher order may just not be needed
            is_lost &= np.abs(start.dead_times - self.best.dead_times).max() > SHIFTS
        if is_lost and like is self.best.equation and abs(order - like.order) == 1:
            kept = of_the_next_order(self.best, self._low_pass(order))
            return best_of(start, kept.freed().improved()) if kept.is_finite else start
        return start

    def _develop(self, fit: Fit, moves: Sequence[Move], rounds: int = _MOST_ROUNDS) -> None:
        """Make the ``moves`` that pay, round by round, and keep the result.

        Where greedy steps end, and the fit is not far behind, the LP selects all terms anew.
        """
        rivals: list[Fit] = []
        for _ in range(rounds if fit.is_finite else 0):
            before = fit
            if fit.equation.variables and (renewed := fit.renewed(self.noise)).is_finite:
                fit = renewed
            for move in moves:
                tried = [fit, *move(fit)]
                fit, rivals = _next(tried), rivals + tried * (moves is _LINEAR_MOVES)
            behind = self.best.lead(fit) if self.fits else 0.0
            has_a_chance = not self.fits or _MUCH_LESS * fit.variance < self.best.variance
            if moves is _MOVES and has_a_chance and not _has_gained(fit, before, behind):
                fit = _next([fit, *_terms_of_the_lp(fit)])
            if not _has_gained(fit, before, self.best.lead(fit) if self.fits else 0.0):
                break
        self.fits = ranked(list(dict.fromkeys([*self.fits, fit, *rivals])))
        if self.best.is_finite:
            self.noise = min(self.noise, float(np.hypot(self.best.sensor_noise, DITHER)))


def _next(tried: list[Fit]) -> Fit:
    """The best of a fit and those that a move proposes after it.

    What an equation lacks shows in bursts, so few samples count until most of it is found. A move
    that leaves much less error is therefore made at any price.
    """
    much = [one for one in tried if one.variance < _MUCH_LESS * tried[0].variance]
    return best_of(*(much or tried))


def _has_gained(fit: Fit, before: Fit, behind: float) -> bool:
    """Whether another round may pay, for a fit whose cost is that much ``behind`` the best."""
    enough = max(_WORTH_A_ROUND, behind)
    return fit.lead(before) >= enough or fit.variance < _MUCH_LESS * before.variance


def _started(like: Equation, seen: Observations, filters: Iterable[NoiseFilter]) -> Fit:
    """The most promising of the filtered ARX fits, fitted by prediction error."""
    starts = [filtered_arx(like, seen, one) for one in filters]
    return best_of(*(one.freed().improved(2) for one in starts)).improved()


def _that_simulate(fits: list[Fit]) -> list[Fit]:
    """``fits``, less those whose simulation is far worse than one's with no more lags.

    A predictor can follow the record with gains that no plant has, and its simulation cannot.
    """
    errors = {fit: _simulation_error(fit) for fit in fits}

    def least(order: int) -> float:
        return min(error for fit, error in errors.items() if fit.equation.order <= order)

    return [fit for fit in fits if errors[fit] <= _STRAYS * least(fit.equation.order)]


def is_much_better(fit: Fit, other: Fit) -> bool:
    """Whether it predicts much better, or its simulation gains what a loop would notice."""
    gain = _simulation_error(other) - _simulation_error(fit)
    return fit.variance < _MUCH_LESS * other.variance or gain > _NOTICED**2


def _simulation_error(fit: Fit) -> float:
    return fit.simulated().variance if fit.is_finite else np.inf


def _of_low_degree(fit: Fit) -> Fit:
    """``fit`` in the first degree. High ones chase a kink, and have wild slopes all around it."""
    high = [t for t in fit.terms if (t.index if t.kind in CURVES else t.function.degree) > 1]
    if not (high and fit.is_finite):
        return fit
    fit = fit.with_equation(fit.equation.without(high)).improved()
    return best_of(fit, *_fewer_terms(fit)) if fit.is_finite else fit
