"""The search for one output's LPV equation: its order, its curves, its paths and its terms."""

from dataclasses import replace
from itertools import product

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.identification.lpv.fitting import Fit, best_of
from lpvdfk.identification.lpv.observations import Observations
from lpvdfk.identification.lpv.starts import from_arx, solved, with_other_dead_time, with_path
from lpvdfk.identification.lpv.terms import Equation, Kind, Term

_MOST_ROUNDS = 6  # of adding terms
_SCANS = 3  # the rounds that scan the dead times again
_WORTH_A_ROUND = 30.0  # the BIC that a round must gain for another to follow
_AT_NOISE = 1.1  # of the sensor's variance: a fit that leaves no more has little left to find
_FIRST_CURVE = 4  # the degree that a curve starts with
_MOVING: tuple[Kind, ...] = ("offset", "lag", "input")
# A fit is rough if it leaves this many times the noise's variance, and this share of each move.
_ROUGH, _UNFOLLOWED = 3.0, 0.05
_MODEST_DEGREE = 1
_CROWDED = 24  # terms: a bent plant that takes more lacks a kind of term, and not another lag
_DEVELOPED = 2  # of the ways of being nonlinear
_QUICKEST_LAG = 0.2  # the least pole that may stand behind a sensor's curve
_FILTER_SPEEDS = (1.5, 4.0)  # of the first fit's low-pass filters, over the plant's time scale


def nonlinear_fits(
    linear: list[Equation], seen: Observations, noise: Array, orders: range, suspected: Array
) -> list[list[Fit]]:
    """For each output, its fits, the best first; none if its ``linear`` equation is enough.

    An input has one curve for all outputs. Where it barely acts, any curve fits, so the output
    that feels it most decides.
    """
    fits, inputs = [Fit.of(one, seen).improved() for one in linear], range(seen.data.u.shape[1])
    owners = [
        int(np.argmax([round(np.log(f.strength(j) + 1e-9), 6) for f in fits])) for j in inputs
    ]
    found: list[list[Fit]] = [[] for _ in fits]
    searched: dict[int, set[int]] = {}
    for i in [*range(len(fits))] * 2:
        others = [one[0].equation for k, one in enumerate(found) if one and k != i]
        fixed = {t: v for one in others for t, v in one.values.items() if t.kind == "curve"}
        if searched.get(i) != (bent := {term.source for term in fixed}):
            own = tuple(j for j in inputs if owners[j] == i)
            start = Fit.of(replace(fits[i].equation, fixed=fixed, own_curves=own), seen)
            search = _Search(start.improved(), noise[i], orders, suspected=suspected[i])
            found[i], searched[i] = search.ranked(), bent
    return found


class _Search:
    """Starts from the ``linear`` fit of an output with that much sensor ``noise``.

    Its equation may take any of the ``orders``. Where the output is
    ``suspected`` of varying, the search goes on even if its first round finds nothing.
    """

    def __init__(self, linear: Fit, noise: float, orders: range, *, suspected: bool) -> None:
        self._suspected = (
            (linear.seen.record.exogenous or range(len(linear.seen.axes))) if suspected else []
        )
        self._noise, self._time_scale, self._orders = noise, linear.time_scale, orders
        self._variables = list(range(len(linear.seen.axes)))
        self.fits = [linear]

    def ranked(self) -> list[Fit]:
        """All that it finished, the best first; none if that is linear."""
        if not np.isfinite(self.best.variance):
            return []
        linear, first = self.best, self._developed(self.best, rounds=1)
        self._like = first.equation
        if not first.equation.is_linear and first.is_surely_better(linear):
            self._keep(first)
        elif self._suspected and not self._is_at_noise:
            # From a linear fit, no gradient leads to a resonance that moves far.
            moving = [Term(kind).times(j, 2) for kind in _MOVING for j in self._suspected]
            self._like = linear.equation.having(dict.fromkeys(moving, 0.0))
        else:
            return []
        if len(first.equation.group) > 1:
            self._keep(self._developed(first))
            # In the linear fit, further lags stood in for what varies.
            for order in range(self._orders[0], first.equation.order):
                self._keep(self._developed(self._start(self._like, order)))
                if self._is_at_noise and self.best.equation.order == order:
                    break
        else:
            self._search()
        self._without_zeros()
        if self._is_rough:
            self.fits = _ranked([linear, *map(_modest, self.fits)])
        best = self.best
        if best.equation.is_linear or not best.is_surely_better(self._straight(linear, best)):
            return []
        return self.fits

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def _keep(self, fit: Fit) -> None:
        self.fits = _ranked([*self.fits, fit])
        if not self.best.equation.is_linear:
            self._like = self.best.equation

    def _search(self) -> None:
        usual = min(2, self._orders[-1])
        self._shapes(usual)
        for order in self._orders:
            # A resonance takes two orders at once, so one that adds nothing does not end it.
            if order > self.best.equation.order + (1 if self._is_at_noise else 2):
                break
            if self._is_crowded:
                break
            if order != usual or not self._is_bent:
                self._keep(self._developed(self._start(self._like, order)))
        if self.best.unlikely_poles and self.best.equation.order > 1:
            # A pole that a zero cancels: one order less may do, now that the terms are known.
            self._keep(self._developed(self._start(self._like, self.best.equation.order - 1)))
        self._into_a_path()
        if self.best.equation.order > usual and not (self._is_at_noise or self._is_crowded):
            self._shapes(self.best.equation.order)

    def _without_zeros(self) -> None:
        """Two zeros can undo a dead time that is too long, at all frequencies that a record shows.

        Each scan of the dead time leads back to them, so this rival gets none.
        """
        alike = (fit for fit in self.fits if fit.variance < _AT_NOISE * self.best.variance)
        near = min(alike, key=lambda fit: fit.equation.order)
        equation, (late, *others) = near.equation, near.dead_times
        zeros = [term for term in equation.of_kind("input") if term.index]
        if others or equation.is_linear or max((term.index for term in zeros), default=0) < 2:
            return
        moves = any(term.powers for term in equation.of_kind("delay"))
        plain = equation.without(zeros if moves else [*zeros, *equation.of_kind("delay")])
        sooner = range(max(late - equation.order, 0), late + 1)
        starts = (replace(plain, delays=(whole,)) for whole in sooner)
        start = best_of(*(near.with_equation(one).improved(4) for one in starts))
        self._keep(self._developed(start, scans=0))

    def _into_a_path(self) -> None:
        """A disturbance's lag can pass for a pole of the plant, which the input's zero hides."""
        equation, poles = self.best.equation, self.best.poles
        poles = poles[(poles.imag == 0) & (poles.real > 0) & (poles.real < 1)].real
        starts = [
            self._start(equation.having({lag: np.log(pole / (1 - pole))}), equation.order - 1)
            for lag, pole in product(equation.of_kind("path_lag"), poles)
            if equation.order > 1
        ]
        if starts and (best := _ranked(starts)[0]).variance < _AT_NOISE * self.best.variance:
            self._keep(self._developed(best))

    @property
    def _is_bent(self) -> bool:
        """Whether the plant is nonlinear, and does not only follow an external signal."""
        equation = self._like
        bent = equation.variables - {*self.best.seen.record.exogenous}
        return bool(bent or equation.of_kind("curve", "sensor"))

    @property
    def _is_crowded(self) -> bool:
        return self._is_bent and len(self.best.terms) > _CROWDED

    def _shapes(self, order: int) -> None:
        """Try each way of being nonlinear on its own first. Each can mimic the others in part."""
        if not self._is_bent:
            return
        best, exogenous = self._like, {*self.best.seen.record.exogenous}
        curves = best.of_kind("curve", "sensor", "sensor_lag")
        plain = best.without(t for t in best.values if t in curves or t.variables - exogenous)
        own = [j for j in self._variables if j not in exogenous]
        gains = [Term("offset"), Term("input"), Term("lag", best.output, 1)]
        degrees = range(1, _FIRST_CURVE + 1)
        at_inputs = [Term("curve", j, k) for j in best.own_curves for k in degrees]
        shapes = [
            [term.times(j, _FIRST_CURVE) for term in gains for j in own],
            at_inputs,
            [Term("sensor", best.output, k) for k in degrees],
        ]
        starts = [
            self._start(plain.having(dict.fromkeys(one, 0.0)), order) for one in shapes if one
        ]
        wiener = starts[-1]
        poles = wiener.poles[wiener.poles.real > _QUICKEST_LAG].real.clip(max=0.99)
        for lag in np.unique(poles / (1 - poles))[: 2 * (order > 1)]:
            lagging = wiener.equation.having({Term("sensor_lag", best.output): np.log(lag)})
            starts.append(wiener.with_equation(lagging).improved())
        for start in _ranked(starts)[:_DEVELOPED]:
            self._keep(self._developed(start))
            if self._is_at_noise and self.best.equation.order == order:
                break
        # With the plant's own lag behind it, a sensor's curve is the input's by another name.
        if at_inputs and self.best.equation.of_kind("sensor_lag"):
            like = plain.having(dict.fromkeys(at_inputs, 0.0))
            for lags in range(max(order - 1, 1), order + 1):
                self._keep(self._developed(self._start(like, lags)))

    def _start(self, like: Equation, order: int) -> Fit:
        roots = np.exp(-np.array(_FILTER_SPEEDS) / self._time_scale)
        starts = [from_arx(like, order, self.best.seen, root).improved(1) for root in roots]
        return best_of(*starts).improved()

    @property
    def _is_at_noise(self) -> bool:
        return self.best.variance < _AT_NOISE * self._noise**2

    @property
    def _is_rough(self) -> bool:
        """Whether much is left that no term follows, such as friction or a clipped reading."""
        seen, left = self.best.seen, self.best.variance - self._noise**2
        moves = np.diff(seen.estimate[seen.pieces, self.best.equation.output])
        return bool(left > _ROUGH * self._noise**2 and left > _UNFOLLOWED**2 * np.mean(moves**2))

    def _developed(self, fit: Fit, rounds: int = _MOST_ROUNDS, scans: int = _SCANS) -> Fit:
        """With the dead times, the paths and the terms that pay, round by round."""
        for k in range(rounds if np.isfinite(fit.variance) else 0):
            before, fit = fit, fit.renewed(self._noise)
            if not np.isfinite(fit.variance):
                return before
            fit = self._rescanned(fit, dead_times=rounds > 1) if k < scans else fit
            if (grown := fit.grown(self._variables)) is not None:
                fit = best_of(fit, grown.improved())
            fit = best_of(fit, fit.pruned().improved())
            gain, behind = fit.lead(before), self.best.lead(fit)
            if gain < max(_WORTH_A_ROUND, behind):
                break
        return fit

    def _rescanned(self, fit: Fit, *, dead_times: bool) -> Fit:
        for source in range(fit.seen.external.shape[1]):
            if found := with_path(fit, source, self._time_scale):
                fit = best_of(fit, solved(fit, found).improved())
        for input_, still in product(range(len(fit.equation.delays) * dead_times), (True, False)):
            if found := with_other_dead_time(fit, input_, still=still):
                fit = best_of(fit, solved(fit, found).improved())
        return fit

    def _straight(self, linear: Fit, best: Fit) -> Fit:
        """The linear fit to beat. Varying terms must not win by mending a poor start of that."""
        equation = best.equation
        bent = equation.of_kind("curve", "sensor", "sensor_lag", "path", "path_lag", "path_delay")
        plain = equation.without(t for t in equation.values if t.powers or t in bent)
        plain = plain.having({Term("lag", equation.output): 0.0})
        return best_of(linear, solved(best, plain).improved())


def _modest(fit: Fit) -> Fit:
    """With low degrees only. High ones chase a kink, and have wild slopes all around it."""
    if not np.isfinite(fit.variance):
        return fit
    values, shapes = fit.equation.values, ("curve", "sensor")
    high = (t for t in values if (t.index if t.kind in shapes else t.degree) > _MODEST_DEGREE)
    fit = Fit.of(fit.equation.without(high), fit.seen).improved()
    return best_of(fit, fit.pruned().improved()) if np.isfinite(fit.variance) else fit


def _ranked(fits: list[Fit]) -> list[Fit]:
    samples = min(fits, key=lambda one: one.variance).samples
    return sorted(fits, key=lambda one: one.cost(samples))
