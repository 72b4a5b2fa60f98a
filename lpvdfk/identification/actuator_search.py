"""The search for what stands between a command and its effect.

Each kind of actuator is a few numbers that turn the recorded commands into effects. They are fitted
by prediction error, in turn with an equation of low order: a high one, or a curve, mimics them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record
from lpvdfk.data.rest import is_one_step
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.filtering import roughness
from lpvdfk.identification.fitting import Fit, best_of
from lpvdfk.identification.noise_filter import NoiseFilter
from lpvdfk.identification.observations import Observations
from lpvdfk.identification.peak import Peak
from lpvdfk.identification.scans import other_dead_times
from lpvdfk.identification.selection import pruned
from lpvdfk.identification.starts import filtered_arx
from lpvdfk.identification.terms import CURVES, Term
from lpvdfk.model.actuator import Actuator, Friction

_HIGHEST_ORDER = 3
_CURVE = 4  # the degree of one behind an actuator
_TAPS = 3  # of a candidate, either side of the dead time: a lag that stood in for it may go
_EVIDENCE = 2 * LIKELIHOOD_RATIO  # the best of a hundred candidates, with several taps each
_DIP = 0.3  # a ratio of slopes
_CLEARLY = 0.15  # of the variance without an actuator, which one must explain
_RUNNER_UP = 0.2  # of the best kind's evidence, with which another is fitted too
_MADE_UP = 0.3  # of what a simple equation lacks of the best, which a first guess must make up
_SETTLED = 5.0  # the BIC that a round must gain for another to follow
_ROUNDS, _STEPS = 6, 6  # of a fit, and of Gauss-Newton in each
_GRIDS = (0.2, 0.05, 0.012, 0.003)
_SLIGHT, _LONGEST_STEP = 0.01, 0.5  # changes of an actuator's numbers
_NEGLIGIBLE = 3e-4  # of the log of the variance
_FILTER_SPEED = 3.0  # of the first fit's low-pass filter, over the plant's time scale
_LOPSIDED = np.log(30)  # a larger ratio of the gains up and down is a saturation, and no kink
_STIFF = 10.0  # spreads of the input that stop a spread of a measured speed, as a first guess
_WIDTHS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)  # in spreads of the command
_QUIET = 0.1  # of the RMS speed, which the noise of a difference may be
_NUDGE = 0.05  # of a dead zone's width, for its standard error
_NOISE_PEAK, _FAINT = 6.0, 0.1  # in deviations of an input's noise; and its most, of the spread
_SURE = 2.0  # standard errors

_Maker = Callable[[Array], Actuator | Peak]


class _Kind(NamedTuple):
    """``make`` turns numbers of about 1 into an actuator; ``starts`` are those worth a look.

    The ``optional`` numbers may be zero, and must each earn their place.
    """

    make: _Maker
    starts: Array
    optional: tuple[int, ...] = ()


class Found(NamedTuple):
    """The ``fit`` on the effects of ``actuator``, which takes that many ``parameters``."""

    actuator: Actuator | Peak
    fit: Fit
    parameters: int

    def lead(self, other: Fit) -> float:
        """As `Fit.lead`. An actuator must earn its place, as a scheduling variable does."""
        return self.fit.lead(other) - LIKELIHOOD_RATIO / 2 * (1 + self.parameters)


@dataclass(frozen=True, eq=False)
class ActuatorSearch:
    """For one input of the equation ``best``, which has passed any rate limit that is known.

    If it is ``bent``, a static curve follows the actuator, as on a valve, and no kink is sought.
    """

    best: Fit
    input: int
    bent: bool = False

    @property
    def _record(self) -> Record:
        return self.best.seen.record

    def found(self) -> Found | None:
        """The actuator with which a simple equation does better than ``best``, if there is one."""
        # On one step, a rate limit is only another lag, and a dead zone only another gain.
        if not np.isfinite(self.best.variance) or is_one_step(self._record.u[:, [self.input]]):
            return None
        plain = self._plain(self.best.seen)
        kinds = list(self._kinds(plain))
        bases = [self.best, *[plain] * (self.best.variance < plain.variance < np.inf)]
        tried = [[self._tried(kind.make(x)) for x in kind.starts] for kind in kinds]
        scores = (self._evidence(base, tried) for base in bases)
        each = [np.max(some, axis=0).round(3) for some in zip(*scores, strict=True)]
        # A curve that dips in the middle has taken most of the evidence of a kink for itself.
        least = 0.0 if self._dips else _EVIDENCE
        enough = max(least, _RUNNER_UP * max(one.max() for one in each))
        fitted = [
            self._fitted(kind, kind.starts[evidence.argmax()])
            for kind, evidence in zip(kinds, each, strict=True)
            if evidence.max() > enough
        ]
        sure = (
            one
            for one in fitted
            if _share_left(one.fit, plain) < 1 - _CLEARLY * self._exposure(one.actuator)
            and one.fit.is_surely_better(plain)
            and one.fit.dead_times[self.input] >= _soonest(one.actuator)
            and not self._only_denoises(one.actuator)
            and (not isinstance(one.actuator, Peak) or one.actuator.side is not None)
        )
        best = max(sure, key=lambda one: round(one.lead(self.best), 3), default=None)
        return best if best and best.lead(self.best) > 0 else None

    @property
    def _dips(self) -> bool:
        """Whether the input's curve is far flatter somewhere than on both sides of that."""
        if self.bent or (curve := self.best.seen.curve(self.best.equation, self.input)) is None:
            return False
        slopes = curve.slopes
        sides = np.maximum.accumulate(slopes), np.maximum.accumulate(slopes[::-1])[::-1]
        return bool((slopes < _DIP * np.minimum(*sides)).any())

    def _exposure(self, actuator: Actuator | Peak) -> float:
        """Up to 1. Stiction swallows only the small steps, and the others show nothing of it."""
        if isinstance(actuator, Peak) or not actuator.stiction:
            return 1.0
        stuck = actuator.along(self._record, self.input) != self._record.u[:, self.input]
        return float(stuck.mean())

    def _only_denoises(self, actuator: Actuator | Peak) -> bool:
        """Whether its play merely holds back the noise of a command that was logged by a sensor."""
        u = self._record.u[:, [self.input]]
        noise = roughness(u, self._record.usable())[0]
        play = max(actuator.backlash, actuator.stiction) if isinstance(actuator, Actuator) else 0
        return bool(0 < play < _NOISE_PEAK * noise and noise < _FAINT * u.std())

    def _kinds(self, plain: Fit) -> Iterator[_Kind]:
        u, data = self._record.u[:, self.input], self.best.seen.data
        size, moves, widths = float(u.std()), np.abs(np.diff(u)), np.log(_WIDTHS)[:, None]
        rates = np.log(moves.max() / size * 0.6 ** np.arange(1, 12))[:, None]
        yield _Kind(lambda x: Actuator(rate=size * float(np.exp(x[0]))), rates)
        yield _Kind(lambda x: Actuator(backlash=size * float(np.exp(x[0]))), widths)
        bands = np.log(np.geomspace(_WIDTHS[0], 1.5 * _WIDTHS[-1], 16))[:, None]
        yield _Kind(lambda x: Actuator(stiction=size * float(np.exp(x[0]))), bands)
        if self.bent:
            return

        def zone(x: Array) -> tuple[float, float]:
            return float(size * (x[0] - abs(x[1]))), float(size * (x[0] + abs(x[1])))

        def kinked(x: Array) -> Actuator:
            down, up = np.exp(np.clip(x[2], -_LOPSIDED, _LOPSIDED) * np.array([-0.5, 0.5])).tolist()
            return Actuator(zone=zone(x), gains=(down, up))

        def rubbing(friction: Friction, x: Array) -> Actuator:
            drag = friction.drag * float(np.exp(np.clip(x[2], -3, 3)))
            return Actuator(zone=zone(x), friction=friction._replace(drag=drag))

        usual = np.clip(0, u.min(), u.max()), np.median(u)
        middles = np.unique([*np.quantile(u, [0.1, 0.3, 0.7, 0.9]), *usual]) / size
        starts = [*product(middles, _WIDTHS[2:], [0.0]), *product(middles, [_WIDTHS[0]], [0.3])]
        yield _Kind(kinked, np.array(starts), optional=(1, 2))
        if Peak.could_show_in(u):
            yield _Kind(partial(Peak, u), Peak.starts())
        for output, span in self._speeds():
            push = self._push(plain, bool(span)) * data.y_scale[plain.equation.output]
            drag = float(data.u_scale[self.input] / push)
            if output != plain.equation.output:
                drag = _STIFF * size / float(self._record.measured[:, output].std())
            friction = Friction(output, span, drag, int(plain.dead_times[self.input]))
            starts = [*product([usual[0] / size], _WIDTHS[1:], [0.0])]
            yield _Kind(partial(rubbing, friction), np.array(starts))

    def _push(self, fit: Fit, differenced: bool) -> float:
        """The most speed that a unit of the input gives in one sample. Its inverse stops a unit."""
        from scipy.signal import lfilter

        poles = np.append(1.0, -fit.prediction.denominator.mean(axis=1))
        pulse = lfilter([1.0, -1.0 * differenced], poles, np.eye(1, int(fit.time_scale) + 2)[0])
        return float(
            np.abs(np.median(fit.prediction.gains["input", self.input][0]) * pulse).max() + 1e-12
        )

    def _speeds(self) -> Iterator[tuple[int, int]]:
        """What friction may oppose: an output that passes through zero, or the change of one."""
        record, equation = self._record, self.best.equation
        for i in equation.group:
            if record.measured[:, i].min() < 0 < record.measured[:, i].max():
                yield i, 0
        y, noise = self.best.seen.y[:, equation.output], np.sqrt(2 * self.best.variance)
        spans = (k for k in range(1, 9) if noise < _QUIET * np.std(y[k:] - y[:-k]))
        if equation.order > 1 and (span := next(spans, None)):
            yield equation.output, span

    def _seen(self, actuator: Actuator | Peak, seen: Observations) -> Observations:
        u = self._record.u.copy()
        u[:, self.input] = actuator.along(self._record, self.input)
        actuators = list(seen.data.actuators or [Actuator()] * u.shape[1])
        actuators[self.input] = actuator if isinstance(actuator, Actuator) else Actuator()
        return seen.with_inputs(u, tuple(actuators))

    def _plain(self, seen: Observations, *, lowest: int = 2) -> Fit:
        """The best of the low orders, with only the terms that follow a measured signal.

        Until the actuator is known, a single lag fits about as badly as any, and shows it less.
        """
        equation, exogenous = self.best.equation, {*seen.record.exogenous}
        shapes = equation.of_kind(*CURVES)
        like = equation.without(
            t for t in equation.values if t in shapes or t.variables - exogenous
        )
        if self.bent:
            curve = {Term("curve", self.input, k): 0.0 for k in range(1, _CURVE + 1)}
            like = like.having(curve | equation.of_kind("curve", source=self.input))
        orders = range(min(lowest, equation.order), 1 + min(equation.order, _HIGHEST_ORDER))
        root = np.exp(-_FILTER_SPEED / self.best.time_scale)
        starts = (filtered_arx(like, seen, NoiseFilter.low_pass(order, root)) for order in orders)
        fits = [Fit.of(like, seen, self.best.noise), *(start.freed() for start in starts)]
        return self._polished(best_of(*(fit.improved(3) for fit in fits)))

    def _polished(self, fit: Fit) -> Fit:
        if not np.isfinite(fit.variance):
            return fit
        others = other_dead_times(fit, self.input, 1)
        return best_of(fit, *(fit.solved(other).improved(4) for other in others))

    def _tried(self, actuator: Actuator | Peak) -> tuple[Array, int]:
        """What it changes of the input, in spreads, and the least dead time that it allows."""
        u = self._record.u[:, self.input]
        return (actuator.along(self._record, self.input) - u) / u.std(), _soonest(actuator)

    def _evidence(self, base: Fit, tried: list[list[tuple[Array, int]]]) -> list[Array]:
        """For each start of each kind, twice the log-likelihood that it promises to add."""
        seen, u = base.seen, self._record.u[:, self.input]
        first = max(int(base.dead_times[self.input]) - _TAPS, 0)
        back = np.minimum(seen.age, first + np.arange(2 * _TAPS + 1)[:, None])
        table = base.own_table
        known = np.vstack([table[:-1], base.prediction.filtered(u[seen.at - back])])
        span, behind = _span(known), np.log(base.variance / self.best.variance)
        error = table[-1] - span @ (span.T @ table[-1])

        def gained(change: Array, soonest: int) -> float:
            taps = base.prediction.filtered(
                change[seen.at - back[np.clip(soonest - first, 0, 2 * _TAPS) :]]
            )
            taps = taps - taps @ span @ span.T
            gram, pull = taps @ taps.T, taps @ error
            ridge = (1e-9 * gram.trace() + 1e-12 * len(error)) * np.eye(len(gram))
            share = pull @ np.linalg.solve(gram + ridge, pull) / (error @ error)
            return float(-base.samples * (np.log1p(-min(share, 1 - 1e-9)) + _MADE_UP * behind))

        return [np.array([gained(*start) for start in starts]) for starts in tried]

    def _fitted(self, kind: _Kind, x: Array) -> Found:
        fit, x = self._alternated(kind, x, self._plain(self._seen(kind.make(x), self.best.seen)))
        if not np.isfinite(fit.variance):
            return Found(kind.make(x), fit, len(x))
        found = [Found(kind.make(x), fit, len(x))]
        for k in kind.optional:
            simpler = _Kind(lambda y, k=k: kind.make(np.insert(y, k, 0.0)), kind.starts)  # type: ignore[misc]
            other, y = self._alternated(simpler, np.delete(x, k), fit, fresh=False)
            found.append(Found(simpler.make(y), other, len(y)))
        actuator, fit, count = max(found, key=lambda one: round(one.lead(self.best), 3))
        fit = best_of(fit, self._plain(fit.seen, lowest=1))
        fit = best_of(fit, (pruned(fit) or fit).improved(4))
        if isinstance(actuator, Actuator):
            actuator = self._with_doubt(actuator, fit)
        return Found(actuator, fit, count)

    def _alternated(
        self, kind: _Kind, x: Array, fit: Fit, *, fresh: bool = True
    ) -> tuple[Fit, Array]:
        """The actuator's numbers and the equation, each fitted to the other in turn."""
        for k in range(_ROUNDS if np.isfinite(fit.variance) else 0):
            errors = self._errors(fit)
            x = (_zoomed if len(x) == 1 else _descended)(lambda y: errors(kind.make(y)), x)  # noqa: B023
            seen = self._seen(kind.make(x), fit.seen)
            again = [self._plain(seen)] if fresh and not k else []
            before, fit = (
                fit,
                best_of(self._polished(fit.on(seen).improved(4)), *again),
            )
            if fit.lead(before) < _SETTLED:
                break
        return fit, x

    def _errors(self, fit: Fit) -> Callable[[Actuator | Peak], Array]:
        """Those under another actuator, after a refit of the equation to first order."""
        span = _span(fit.own_table[: len(fit.terms)])

        def errors(actuator: Actuator | Peak) -> Array:
            error = fit.on(self._seen(actuator, fit.seen)).prediction.error
            return np.asarray(error - span @ (span.T @ error))

        return errors

    def _with_doubt(self, actuator: Actuator, fit: Fit) -> Actuator:
        """From how far the errors move with the width of its zone."""
        (low, high), middle = actuator.zone, actuator.middle
        if low == high:
            return actuator
        errors, half = self._errors(fit), (high - middle) * (1 + _NUDGE)
        slope = (
            errors(replace(actuator, zone=(middle - half, middle + half))) - errors(actuator)
        ) / _NUDGE
        information = fit.samples * np.mean(slope**2) / fit.variance
        return replace(actuator, doubt=float(_SURE / np.sqrt(max(information, 1.0))))


def _share_left(fit: Fit, plain: Fit) -> float:
    """Of the variance of ``plain``: in prediction or in simulation, whichever is less."""
    if not (fit.is_finite and plain.is_finite):
        return 1.0 if plain.is_finite else 0.0
    return min(fit.variance / plain.variance, fit.simulated().variance / plain.simulated().variance)


def _soonest(actuator: Actuator | Peak) -> int:
    return actuator.soonest if isinstance(actuator, Actuator) else 0


def _span(columns: Array) -> Array:
    return np.linalg.qr((columns / (np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300)).T)[0]


def _size(errors: Array) -> float:
    return round(float(np.log(errors @ errors)), 7)


def _zoomed(errors: Callable[[Array], Array], x: Array) -> Array:
    """One logarithm, by ever finer grids: the errors of stiction jump, and have no slope."""
    for step in _GRIDS:
        x = min((x + k * step for k in (0, -1, 1, -2, 2)), key=lambda y: _size(errors(y)))
    return x


def _descended(errors: Callable[[Array], Array], x: Array) -> Array:
    """Several numbers, by Gauss-Newton steps."""
    error = errors(x)
    for _ in range(_STEPS):
        slopes = np.column_stack([errors(x + step) - error for step in _SLIGHT * np.eye(len(x))])
        step = -_SLIGHT * np.linalg.lstsq(slopes, error, rcond=1e-4)[0]
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        tried = ((x + share * step, errors(x + share * step)) for share in (1.0, 0.3))
        better = next((one for one in tried if _size(one[1]) < _size(error) - _NEGLIGIBLE), None)
        if better is None:
            break
        x, error = better
    return x
