"""The second, wider search, which gives the LPV model that a law with an observer contains.

A static law needs a model only to rank its candidates. Here the order is not tied to the
controller's lags, each path may have its own dead time, and loads may drift. An ARIMAX search finds
the linear structure. From there, each output gets whatever curves, paths and varying terms pay.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.expressions import Node
from lpvdfk.data.record import STEP_BEFORE_THE_LOG, Record
from lpvdfk.data.schedule import Schedule
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import natural_axis
from lpvdfk.extension.formulas import Formulas
from lpvdfk.identification.armax import equal_pieces
from lpvdfk.identification.equations import RULED_OUT, Equations
from lpvdfk.identification.filtering import spread
from lpvdfk.identification.first_guess import Guess
from lpvdfk.identification.lpv.assembly import Assembly
from lpvdfk.identification.lpv.fitting import Fit
from lpvdfk.identification.lpv.observations import Observations
from lpvdfk.identification.lpv.search import nonlinear_fits
from lpvdfk.identification.lpv.starts import from_armax
from lpvdfk.identification.lpv.terms import Equation, Term
from lpvdfk.identification.preprocessing import without_noise
from lpvdfk.identification.result import Identification
from lpvdfk.identification.search import ModelSearch, Scope
from lpvdfk.identification.structure import forms
from lpvdfk.identification.structure_search import Structures
from lpvdfk.identification.uncertainty import PLAUSIBLE, assembled, parameter_draws, unheld
from lpvdfk.identification.validation import Validation
from lpvdfk.identification.white_fit import WhiteFit
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.progress import announce

_HIGHEST_ORDER = 6  # more lags than these differ from a dead time only where no loop has gain
_MOST_SAMPLES = 8000
_MOST_STRUCTURES = 5  # of those that BIC cannot tell apart; the rest lie between them
# For each input. An order adds a pole, a zero and a root of the noise filter, and BIC favours high
# orders unless each parameter has about ten samples.
_SAMPLES_AN_ORDER = 30
_HIGHEST_SHARED = 3  # of the order, where each output has the lags of all
_BEYOND_THE_GUESS = 1.15  # of the first models' dead time
_FIRST_ORDERS = 3
_VARIES = 1e-9  # of an output's spread: varying terms that add less than this are rounding
_SETTLING_ROUNDS = 3
_MOST_KEPT = 0.8
_DITHER = 3e-4  # of an output's spread: no margin needs a model that is surer than this
_AS_WELL = 1.03  # a ratio of variances that a missing varying term easily makes
_NEARLY_AS_WELL = 1.15  # and one that a real rig's glitches and backlash do
# Shares of the record that a simulation misses beyond the noise. The right kinds of term leave
# about 0.02. More than the second is told as a misfit, and no margin makes up for it.
_ROUGH, _WIDEST = 0.07, 0.25
_ROUGHLY = 4.0  # and one that a rare extreme of the record does


@dataclass(frozen=True, eq=False)
class _Output:
    """One output's ``plausible`` equations, the best first, and the fit of that one.

    ``dead_times`` gives those of the best, and ``lower`` the output at a much lower order.
    """

    plausible: list[Equation]
    white: WhiteFit
    dead_times: Callable[[PlantModel], Array]
    lower: "Callable[[], _Output] | None" = None
    fit: Fit | None = None

    def draws(self) -> Array:
        """A zero shifts the phase as a part of a sample of dead time does, so it moves for both.

        Drawn together, the two would cancel to first order, and go far beyond where that holds.
        """
        terms, slopes = self.plausible[0].parameters, self.white.slopes
        zeros = {term.source for term in terms if term.kind == "input" and term.index}
        fixed = [
            k for k, t in enumerate(terms) if t == Term("delay", t.source) and t.source in zeros
        ]
        free = np.delete(np.arange(len(slopes)), fixed)
        return parameter_draws(replace(self.white, slopes=slopes[free])) @ np.eye(len(slopes))[free]

    def moved(self, move: Array) -> Equation:
        terms = self.plausible[0].parameters
        return self.plausible[0].moved(terms, move[: len(terms)])


class Refined:
    """The ``models`` of those ``outputs``, and the standard deviation of each one's ``innovation``.

    The sensors' ``noise`` is estimated if it is None. A nonlinear model ``is_rough`` if it lacks a
    kind of term. What its simulation misses then widens the set.
    """

    def __init__(
        self,
        identified: Identification,
        seen: Observations,
        outputs: list[_Output],
        noise: Array | None,
    ) -> None:
        self.identified = identified
        self._seen, self._outputs, self._noise = seen, outputs, noise
        rivals = [
            [one.plausible[min(k, len(one.plausible) - 1)] for one in outputs]
            for k in range(max(len(one.plausible) for one in outputs))
        ]
        draws = [[one.moved(move) for move in one.draws()] for one in outputs]
        drawn = list(zip(*draws, strict=True))
        self._assembly = assembly = Assembly(seen, [*rivals, *drawn])
        (best, *others), whites = map(assembly.model, rivals), [one.white for one in outputs]
        if noise is None:
            noise = np.array([_sensor_noise(best, i, white) for i, white in enumerate(whites)])
        noise = np.maximum(noise, _DITHER / 10)  # with none at all, no loop would be too fast
        shortest = np.min([one.dead_times(best) for one in outputs], axis=0)
        models = assembled(best, others, list(map(assembly.model, drawn)), noise, whites, shortest)
        external_noise = spread(identified.record.external - seen.record.external)
        unknown = np.maximum(models.unknown, unheld(seen.record, models.angles))
        self.models = replace(models, unknown=unknown, external_noise=external_noise)
        missed = 0.0
        if not self.is_linear:
            # One measure is lowered by drift, and the other by a coarse sensor.
            found = Validation.of(FrozenPlants.of(self.models))
            missed = 1 - np.maximum(found.explained, found.fit).min() / 100
        self.is_rough = missed > _ROUGH
        if self.is_rough:
            self.models = replace(self.models, unknown=np.maximum(unknown, min(missed, _WIDEST)))
        self.innovation = np.sqrt([one.variance for one in whites])

    def without(self, samples: Array) -> PlantModel:
        """The best model as it would be, to first order, if those ``samples`` had been left out."""
        rows = np.flatnonzero(np.isin(self._seen.at, samples))
        return self._assembly.model([one.moved(one.white.without(rows)) for one in self._outputs])

    @cached_property
    def fits(self) -> list[Fit]:
        """That of each output's best equation, all by one measure."""
        return [
            one.fit or Fit.of(one.plausible[0], self._seen).improved(2) for one in self._outputs
        ]

    @property
    def is_linear(self) -> bool:
        return not any(one.fit for one in self._outputs)

    @property
    def order(self) -> int:
        return max(one.plausible[0].order for one in self._outputs)

    def of_lower_order(self) -> "Refined | None":
        """With fewer lags in each equation, if the search found such."""
        if not any(one.lower for one in self._outputs):
            return None
        outputs = [one.lower() if one.lower else one for one in self._outputs]
        return Refined(self.identified, self._seen, outputs, self._noise)


def refine(
    identified: Identification, *, full_state: bool, noise_given: bool, varying: bool = True
) -> Refined:
    """Search on from ``identified``: for a ``varying`` model if that pays, or for a linear one."""
    announce("Identifying the plant")
    delays = list(dict.fromkeys(one.structure.delays for one in identified.candidates))[:2]
    guess = Guess(_data(identified), delays, identified.candidates[0].model.varying_part)
    scope = _scope(guess, identified.window, full_state)
    # Where the plant seems to vary, high orders would only stand in for that.
    varies = np.ptp(guess.varying, axis=0) > _VARIES
    search = ModelSearch(guess, scope.up_to(_FIRST_ORDERS) if varies.any() else scope)
    seeds, simplest = search.data.extra, [_simplest(group.ranked()) for group in search.groups]
    simplest, noises = _settled(search, simplest)
    seen, orders = _observations(guess.normalised, search, simplest, scope)
    linear = [from_armax(one, i) for one in simplest for i in one.group]
    nonlinear = (
        nonlinear_fits(linear, seen, identified.noise, orders, varies)
        if varying
        else [[] for _ in linear]
    )
    if not all(nonlinear) and any(extra.size for extra in (*seeds, *noises)):
        # An output that turned out linear must do without the first model's varying terms.
        parts = zip(seeds, noises, nonlinear, strict=True)
        extra = (np.hstack([seed, noise]) if fits else noise for seed, noise, fits in parts)
        search.again(replace(search.data, extra=tuple(extra)), scope)
    rankings = [group.ranked() for group in search.groups]
    groups = [(ranked, i) for ranked in rankings for i in ranked[0].group]
    outputs = [
        _of_lpv(fits) if fits else _of_arimax(*group, seen.at)
        for fits, group in zip(nonlinear, groups, strict=True)
    ]
    return Refined(identified, seen, outputs, identified.noise if noise_given else None)


def _rescales(node: Node, values: Array, record: Record) -> bool:
    """Whether a variable is one output on another scale. The two would cancel within the record."""
    first, *others = node.columns() or [0]
    if others or first >= record.measured.shape[1]:
        return False
    steps = np.diff(values[np.argsort(record.measured[:, first], kind="stable")])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _data(identified: Identification) -> NormalisedData:
    """The record, scheduled on the user's variables and on the newest outputs.

    The model must not share the blind spots of the controller. It is linearised at rest, where
    older values of the outputs have no say of their own.
    """
    record, layout = identified.record, identified.record.layout
    past = {Node("variable", value=i) for i in range(layout.n_state)}
    variables = zip(record.schedule.expressions, record.p.T, strict=True)
    own = [node for node, p in variables if node not in past and not _rescales(node, p, record)]
    schedule = Schedule((*own, *Schedule.newest(layout).expressions))
    return NormalisedData.of(
        replace(record, schedule=schedule), Formulas(["1"]), identified.model.normalised.actuators
    )


def _scope(guess: Guess, window: int, full_state: bool) -> Scope:
    data, record = guess.normalised, guess.normalised.record
    n, n_inputs, lags = data.y.shape[1], data.u.shape[1], record.layout.lags
    longest = min(record.typical_length // 4, max(64, 3 * window), 200)
    longest = max(longest, int(_BEYOND_THE_GUESS * max(map(max, guess.delays))))
    affordable = max(len(record) // (_SAMPLES_AN_ORDER * n_inputs), 2)
    highest = int(np.clip(min(record.typical_length // 12, affordable), 1, _HIGHEST_ORDER))
    usable = _usable(data, [past + highest for past in (longest, max(map(max, guess.delays)))])
    most = max(_MOST_SAMPLES, 40 * window)

    def orders(first: int, last: int) -> Structures:
        entering = partial(forms, n_inputs=n_inputs, late=True, short=True)
        return Structures(range(first, last + 1), longest, entering, thorough=True)

    shared = orders(lags, lags) if full_state else orders(1, min(highest, _HIGHEST_SHARED))
    return Scope(
        apart=None if full_state and n > 1 else orders(1, highest),
        together=shared if n > 1 else None,
        pieces=equal_pieces(usable, min(len(record), most), most),
        dither=_DITHER,
        drifting=True,
        prior=lambda structure: RULED_OUT * data.foretells(structure.delays),
    )


def _usable(data: NormalisedData, pasts: list[int]) -> Array:
    """The samples to fit. What acted before an experiment is unknown, so its start is left out.

    That is the first of ``pasts`` that keeps most of the record and of its excitation. If none
    does, the rig is taken to have been at rest.
    """
    record = data.record
    moves = np.sum((data.u - record.lagged(data.u, 1)) ** 2, axis=1)
    if not moves.any():
        raise LpvdfkError(
            "The input never changes within an experiment, so the record does not show how the "
            f"plant answers it.{STEP_BEFORE_THE_LOG}"
        )
    for past in pasts:
        kept = record.age > past
        if min(moves[kept].sum() / moves.sum(), kept.mean()) > _MOST_KEPT:
            return record.usable(past)
    return record.usable()


def _simplest(ranked: list[Equations]) -> Equations:
    """The lowest order that fits as well: until there are varying terms, lags stand in for them."""
    alike = (one for one in ranked if one.variance_over(ranked[0]) < _AS_WELL)
    return min(alike, key=lambda one: one.structure.order)


def _settled(search: ModelSearch, best: list[Equations]) -> tuple[list[Equations], list[Array]]:
    """``best``, fitted along with each other's noise; and that noise, for each equation."""
    data = search.data
    for k in range(1 + _SETTLING_ROUNDS * any(len(one.group) > 1 for one in best)):
        errors = data.innovations(best)
        noises = [data.others(one, errors, i) for one in best for i in one.group]
        if k < _SETTLING_ROUNDS and noises[0].size:
            extra = tuple(map(np.hstack, zip(search.data.extra, noises, strict=True)))
            best = list(map(replace(data, extra=extra).refitted, best))
    return best, noises


def _observations(
    data: NormalisedData, search: ModelSearch, best: list[Equations], scope: Scope
) -> tuple[Observations, range]:
    """What the LPV equations are fitted to, and the orders that one output alone may have."""
    record, y, tried = data.record, search.data.y, scope.apart or scope.together
    assert tried is not None
    axes = tuple(
        natural_axis(j, values, external=j in record.exogenous)
        for j, values in enumerate(record.p.T)
    )
    data = replace(data, record=replace(record, external=without_noise(record)))
    estimate = y - search.data.innovations(best)
    return Observations(data, scope.pieces, y, estimate, axes, tried.longest), tried.orders


def _is_much_lower(order: int, best: int, variance_ratio: float) -> bool:
    """Whether an equation of that ``order`` could stand in for one of the ``best`` order."""
    return order < best and order <= max(best - 2, 2) and variance_ratio < _ROUGHLY


def _of_arimax(ranked: list[Equations], output: int, samples: Array) -> _Output:
    best, plausible = ranked[0], _plausible(ranked)
    lower = [
        one
        for one in ranked
        if _is_much_lower(one.structure.order, best.structure.order, one.variance_over(best))
    ]
    white = WhiteFit.of(
        best.fits[best.group.index(output)], best.input_columns, samples, differenced=True
    )
    equations = [from_armax(one, output) for one in plausible]
    simpler = partial(_of_arimax, lower, output, samples) if lower else None
    return _Output(equations, white, partial(_dead_times, plausible), simpler)


def _of_lpv(ranked: Sequence[Fit]) -> _Output:
    """With the rivals of `_plausible`, if they have the same curves and paths as the best."""
    best = ranked[0]

    def parts(fit: Fit) -> set[tuple[str, int]]:
        return {term[:2] for term in fit.equation.of_kind("curve", "sensor", "sensor_lag", "path")}

    def size(fit: Fit) -> tuple[int, bool]:
        return fit.equation.order, any(term.index for term in fit.equation.of_kind("input"))

    def is_plausible(fit: Fit) -> bool:
        simpler = size(fit) < size(best)
        nearly = fit.variance < _NEARLY_AS_WELL * best.variance
        if fit.unlikely_poles > best.unlikely_poles:
            return False
        return best.lead(fit, simple=False) < PLAUSIBLE or (simpler and nearly)

    alike = [fit.equation for fit in ranked if parts(fit) == parts(best) and is_plausible(fit)]
    lower = [
        fit
        for fit in ranked
        if _is_much_lower(fit.equation.order, best.equation.order, fit.variance / best.variance)
    ]
    simpler = partial(_of_lpv, lower) if lower else None
    return _Output(alike[:_MOST_STRUCTURES], best.white(), lambda _: best.dead_times, simpler, best)


def _plausible(ranked: list[Equations]) -> list[Equations]:
    """The best, those that BIC cannot tell from it, and those of lower order that nearly match it.

    A real rig is of no finite order, and the last per cents of a fit go to whatever it does that
    the model has no term for. They say nothing sure of its response.
    """
    best, lower = ranked[0], {}
    close = [one for one in ranked if one.cost < best.cost + PLAUSIBLE][:_MOST_STRUCTURES]
    for one in reversed(
        [one for one in ranked if not (one.unlikely_poles() or one.differences_twice())]
    ):
        size = one.structure.order, bool(one.structure.zeros)
        if (
            size < (best.structure.order, bool(best.structure.zeros))
            and one.variance_over(best) < _NEARLY_AS_WELL
        ):
            lower[size] = one
    return list(dict.fromkeys([*close, *lower.values()]))


def _dead_times(plausible: list[Equations], model: PlantModel) -> Array:
    best, structures = plausible[0], [one.structure for one in plausible]
    return best.structure.dead_times(model.linearised[1][list(best.group)], structures)


def _sensor_noise(model: PlantModel, output: int, fit: WhiteFit) -> float:
    """The noise model's level in the upper half of the band, where little else is."""
    shift, n = np.exp(-1j * np.linspace(np.pi / 2, np.pi, 32)), len(model.a)
    poles = np.append(1.0, -model.linearised[0][output, output::n])
    shape = fit.colour(shift) / np.polyval(poles[::-1], shift) / (1 - shift)
    level = fit.variance * np.median(np.abs(shape) ** 2) - _DITHER**2
    return float(np.sqrt(max(level, _DITHER**2 / 100)))
