"""The identification that a law with an observer needs.

A static law needs a model only to rank its candidates. An observer contains one, so the order is
not tied to the controller's lags here, each path may have its own dead time, loads may drift, and
the input may act through a curve.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.controller.law import to_unit_range
from lpvdfk.controller.observer import GAIN_RANGE, Curve
from lpvdfk.identification.armax import equal_pieces, whitened
from lpvdfk.identification.armax_search import (
    COUNTED_SAMPLES,
    Equations,
    Regressors,
    StructureSearch,
)
from lpvdfk.identification.forward import ForwardModel
from lpvdfk.identification.model_set import PLAUSIBLE, InputFit, ModelSet, parameter_draws
from lpvdfk.identification.result import Identification
from lpvdfk.identification.subsets import Regression, unit_columns
from lpvdfk.progress import announce

_HIGHEST_ORDER = 6  # more lags than these differ from a dead time only where no loop has gain
_MOST_SAMPLES = 8000
_MOST_TERMS = 12  # varying ones, for each output
_NOVELTY = 0.05  # nearly equal terms get huge coefficients that cancel on the record alone
_MOST_STRUCTURES = 5
_MOST_ROUNDS = 3
_AS_WELL, _NEARLY = 1.03, 1.15  # ratios of variances
# Noise of this share of an output's spread is added. Without any, every extra lag would win by
# whitening whatever the basis misses, and no margin needs a model that is surer than this.
_DITHER = 3e-4
_KNOTS = 17  # of an input's curve: its slope then steps by a few per cent at each
_POWERS = np.array([2, 3, 4])  # of the input, in that curve

Selected = list[Array]
"""For each output, the products in its equation: signal j times function i is ``j * m + i``."""


@dataclass(frozen=True, eq=False)
class Refined:
    """The model set, and what the fit of an inverse needs of its best member.

    ``predicted`` has the outputs as they were foreseen one sample earlier: free of that sample's
    noise, they serve as instrumental variables. ``filters`` whiten each output's differenced
    equation error, whose standard deviation is then ``innovation``.
    """

    models: ModelSet
    data: Regressors
    predicted: Array
    filters: list[Array]
    innovation: Array


def refine(identified: Identification, *, full_state: bool, noise_given: bool) -> Refined:
    """Identify the plant afresh, starting from the dead times of ``identified``."""
    announce("Identifying the plant")
    search = _Refinement(identified, full_state)
    groups = search.structures()
    for _ in range(_MOST_ROUNDS):  # the terms and the structure each help to find the other
        best = [_simplest(ranked) for ranked in groups]
        if not search.select_terms(best):
            break
        before, groups = groups, search.structures([one.structure.delays for one in best])
        pairs = zip(before, groups, strict=True)
        moved = np.abs(np.log([old[0].variance_over(new[0]) for old, new in pairs])).max()
        if moved < np.log(_NEARLY):
            break
    return search.result(groups, identified.noise if noise_given else None)


class _Refinement:
    def __init__(self, identified: Identification, full_state: bool) -> None:
        self._normalised = normalised = identified.data_at_rest()
        record, n = normalised.record, normalised.y.shape[1]
        self._full_state = full_state and n > 1
        self._guesses = list(dict.fromkeys(one.structure.delays for one in identified.candidates))[
            :2
        ]
        self._longest = min(record.typical_length // 4, max(64, 3 * identified.window), 200)
        room = record.typical_length // 12  # a short experiment cannot carry a high order
        self._highest = int(np.clip(room, 1, _HIGHEST_ORDER))
        most = max(_MOST_SAMPLES, 40 * identified.window)
        pieces = equal_pieces(self._usable(), min(len(record), most), most)
        # Not a small seed: a simulated record may have drawn its input from that very stream.
        dither = np.random.default_rng(0x5EED_D17E).standard_normal(normalised.y.shape)
        y, seeds = normalised.y + _DITHER * dither, _varying_parts(identified.candidates[0].model)
        self._data = Regressors(record, pieces, y, normalised.u, seeds)
        self._curves: list[Curve | None] = [None] * normalised.u.shape[1]
        self._selected: Selected = [np.zeros(0, dtype=int)] * n
        self._kernel = np.zeros((0, normalised.u.shape[1]))
        self._predicted = normalised.y

    def _usable(self) -> Array:
        """The samples to fit. What acted before an experiment is unknown, so its start is left out.

        Where that would lose much of the excitation, the rig is taken to have been at rest.
        """
        record = self._normalised.record
        moves = np.sum((self._normalised.u - record.lagged(self._normalised.u, 1)) ** 2, axis=1)
        for past in (self._longest + self._highest, max(map(max, self._guesses)) + self._highest):
            if moves[record.age > past].sum() > 0.8 * moves.sum():
                return record.usable(past)
        return record.usable()

    def structures(self, guesses: list[tuple[int, ...]] | None = None) -> list[list[Equations]]:
        """For each group of outputs that share their lags, its candidates from the best down."""
        n, guesses = self._data.y.shape[1], [*(guesses or []), *self._guesses]

        def ranked(group: tuple[int, ...], orders: range) -> list[Equations]:
            return StructureSearch(self._data, group, self._longest, orders).ranked(guesses)

        if self._full_state:
            lags = self._normalised.record.layout.lags
            return [ranked(tuple(range(n)), range(lags, lags + 1))]
        apart = [ranked((i,), range(1, self._highest + 1)) for i in range(n)]
        if n == 1:
            return apart
        together = ranked(tuple(range(n)), range(1, min(self._highest, 3) + 1))
        # Equations apart each get their own copy of a shared pole, and no input can steer the
        # difference between the copies. That does no harm only if it dies away.
        slow = 1 - 3 / self._data.pieces.shape[1]
        lasting = sum(np.abs(one[0].poles()).max() > slow for one in apart)
        better = sum(one[0].cost for one in apart) < together[0].cost
        return apart if better and lasting < 2 else [together]

    def _innovations(self, best: list[Equations]) -> Array:
        errors = np.zeros_like(self._data.y)
        for equations in best:
            for i, fit in zip(equations.group, equations.fits, strict=True):
                errors[self._data.pieces.ravel() + 1, i] = fit.error
        return errors

    def select_terms(self, best: list[Equations]) -> bool:
        """Choose the varying terms and the inputs' curves. False if there were and are none."""
        errors, had_terms = self._innovations(best), any(extra.size for extra in self._data.extra)
        self._predicted = self._data.y - errors
        self._kernel, owners = _kernels(best)
        if self._select(best, errors, owners, with_curves=True):  # a curve moved, and ū with it
            refitted = [self._refit(one) for one in best]
            self._select(refitted, errors, owners, with_curves=False)
        return had_terms or any(self._curves) or any(extra.size for extra in self._data.extra)

    def _refit(self, one: Equations) -> Equations:
        return self._data.fit(one.group, one.structure, [[fit.noise_filter] for fit in one.fits])

    def _factors(self) -> tuple[Array, Array]:
        """The basis and the signals that it multiplies, both on the predicted outputs."""
        normalised, record = self._normalised, self._normalised.record
        x = record.stacked(self._predicted, record.layout.lags)
        p = record.schedule.evaluate(
            np.hstack([x * normalised.x_scale + normalised.x_mean, record.external])
        )
        z = to_unit_range(np.where(np.isfinite(p), p, record.p), normalised.p_range)
        depth = self._kernel.shape[1] // len(self._curves)
        entering = record.stacked(self._data.u, depth) @ self._kernel.T
        signals = np.column_stack([np.ones(len(x)), x @ normalised.differencer.T, entering])
        return np.asarray(normalised.basis.evaluate(z)), signals

    def _select(
        self, best: list[Equations], errors: Array, owners: Array, with_curves: bool
    ) -> bool:
        data, normalised = self._data, self._normalised
        (phi, signals), m = self._factors(), normalised.phi.shape[1]
        powers = self._powers() if with_curves else []
        extra, bends = list(data.extra), {}
        for equations in best:
            linear = (
                data.lags(equations.group, equations.structure.order),
                data.entering(equations.structure),
            )
            for i, fit in zip(equations.group, equations.fits, strict=True):
                own = np.append(np.ones(signals.shape[1] - len(owners), bool), owners == i)
                columns = np.flatnonzero(np.outer(own, np.arange(m) != normalised.constant))
                products = signals[:, columns // m] * phi[:, columns % m]
                # The others' noise, as regressors, keeps it from biasing this output's equation.
                others = errors[:, [j for j in equations.group if j != i]]
                others = data.record.stacked(others, equations.structure.order)
                curved = [self._through(equations, fit.coefficients, j, k) for j, k in powers]
                table = data.differenced(products, *curved, *linear, others, data.increment(i))
                weights = np.append(
                    normalised.complexity[columns % m], [k - 1.0 for _, k in powers]
                )
                chosen, values, gains = _chosen(
                    whitened(table, fit.noise_filter), fit.sensitivities(), weights
                )
                varying = chosen[chosen < len(columns)]
                self._selected[i] = columns[varying]
                extra[i] = np.hstack([products[:, varying], others])
                for j in range(len(self._curves)):
                    at = [
                        k
                        for k, c in enumerate(chosen - len(columns))
                        if c >= 0 and powers[c][0] == j
                    ]
                    if at and gains[at].sum() > bends.get(j, (0.0, None))[0]:
                        bends[j] = (
                            gains[at].sum(),
                            {powers[chosen[k] - len(columns)][1]: values[k] for k in at},
                        )
        for j, (_, added) in bends.items():
            self._curves[j] = _bent(self._curves[j], normalised.u[:, j], added)
        u = [
            v if curve is None else curve(v)
            for curve, v in zip(self._curves, normalised.u.T, strict=True)
        ]
        self._data = replace(data, u=np.column_stack(u), extra=tuple(extra))
        return bool(bends)

    def _powers(self) -> list[tuple[int, int]]:
        """Each input with each power of it that the record's levels can tell from the others."""
        levels = [
            np.count_nonzero(np.histogram(u, 20)[0] > len(u) / 200) for u in self._normalised.u.T
        ]
        return [(j, k) for j, count in enumerate(levels) for k in _POWERS if count > 2 * k]

    def _through(self, equations: Equations, coefficients: Array, input_: int, power: int) -> Array:
        """A power of one input, entering an equation as that input does."""
        alone = np.zeros_like(self._data.u)
        alone[:, input_] = self._normalised.u[:, input_] ** power
        patterns = replace(self._data, u=alone).entering(equations.structure)
        return patterns @ coefficients[equations.n_lags : equations.n_linear, None]

    def _model(
        self, parts: list[Equations], moves: list[list[Array]] | None = None
    ) -> ForwardModel:
        """The model of the equations ``parts``, with each fit's coefficients moved by ``moves``."""
        normalised, (n, n_inputs) = self._normalised, (self._data.y.shape[1], len(self._curves))
        m, record = normalised.phi.shape[1], normalised.record
        order = max(record.layout.lags, *(one.structure.order for one in parts))
        depth = max(self._kernel.shape[1] // n_inputs, *(one.structure.depth for one in parts))
        a, b = np.eye(n, order * n).reshape(n, order, n), np.zeros((n, depth * n_inputs))
        functions = np.union1d(np.concatenate(self._selected) % m, [normalised.constant])
        theta = np.zeros((len(functions), n, 1 + record.layout.n_state + len(self._kernel)))
        for g, one in enumerate(parts):
            structure, group = one.structure, list(one.group)
            for k, (i, fit) in enumerate(zip(group, one.fits, strict=True)):
                values = fit.coefficients + (0.0 if moves is None else moves[g][k])
                lags = values[: one.n_lags].reshape(structure.order, -1)
                a[i][: structure.order, group] += differencer(structure.order).T @ lags
                b[i] = values[one.n_lags : one.n_linear] @ structure.entries(depth)
                signal, function = np.divmod(self._selected[i], m)
                theta[np.searchsorted(functions, function), i, signal] = values[one.n_linear :][
                    : len(signal)
                ]
        kernel = np.pad(self._kernel, ((0, 0), (0, b.shape[1] - self._kernel.shape[1])))
        model = ForwardModel(
            normalised, a.reshape(n, -1), b, kernel, functions.tolist(), theta, tuple(self._curves)
        )
        # Differencing hid the constant.
        stacks = model.stacks(normalised.y, normalised.u, np.arange(len(record)))
        residual = record.lagged(normalised.y, -1) - model.predict(*stacks, record.external)
        offset = self._data.level(residual) / normalised.phi[0, normalised.constant]
        theta[np.searchsorted(functions, normalised.constant), :, 0] = offset
        return replace(model, theta=theta)

    def result(self, groups: list[list[Equations]], noise: Array | None) -> Refined:
        best = [ranked[0] for ranked in groups]
        fits = [fit for one in best for fit in one.fits]
        plausible = [_plausible(ranked) for ranked in groups]
        others = [
            self._model([ranked[min(k, len(ranked) - 1)] for ranked in plausible])
            for k in range(1, max(map(len, plausible)))
        ]
        draws = [[parameter_draws(fit) for fit in one.fits] for one in best]
        drawn = [
            self._model(best, [[moves[k] for moves in group] for group in draws])
            for k in range(len(draws[0][0]))
        ]
        model = self._model(best)
        if noise is None:
            noise = np.array(
                [
                    _sensor_noise(model, i, fit.variance, fit.noise_filter)
                    for i, fit in enumerate(fits)
                ]
            )
        delays = [
            one.structure.dead_times(
                model.b[list(one.group)], [rival.structure for rival in rivals]
            )
            for one, rivals in zip(best, plausible, strict=True)
        ]
        inputs = [
            InputFit(fit, slice(one.n_lags, one.n_linear), True) for one in best for fit in one.fits
        ]
        models = ModelSet.of(model, others, drawn, noise, inputs, np.min(delays, axis=0))
        filters, innovation = (
            [fit.noise_filter for fit in fits],
            np.sqrt([f.variance for f in fits]),
        )
        return Refined(
            models, self._data, self._data.y - self._innovations(best), filters, innovation
        )


def _varying_parts(model: ForwardModel) -> tuple[Array, ...]:
    """For each output, what the varying terms of ``model`` add, if anything, as one column.

    The first noise model would otherwise be fitted to those terms' absence.
    """
    data = model.normalised
    outputs, inputs = model.stacks(data.y, data.u, np.arange(len(data.y)))
    parts = (
        model.predict(outputs, inputs, data.record.external)
        - outputs @ model.a.T
        - inputs @ model.b.T
    )
    return tuple(part[:, None][:, : int(np.ptp(part) > 1e-9)] for part in parts.T)


def _simplest(ranked: list[Equations]) -> Equations:
    """The lowest order that fits as well: until there are varying terms, lags stand in for them."""
    alike = (one for one in ranked if one.variance_over(ranked[0]) < _AS_WELL)
    return min(alike, key=lambda one: one.structure.order)


def _plausible(ranked: list[Equations]) -> list[Equations]:
    """The best, those that BIC cannot tell from it, and those of lower order that nearly match it.

    A real rig is of no finite order, and the last per cents of a fit go to whatever it does that
    the model has no term for. They say nothing sure of its response.
    """
    best, lower = ranked[0], {}
    close = [one for one in ranked if one.cost < best.cost + PLAUSIBLE][:_MOST_STRUCTURES]
    for one in reversed([one for one in ranked if one is best or not one.unlikely_poles()]):
        size = one.structure.order, bool(one.structure.zeros)
        if (
            size < (best.structure.order, bool(best.structure.zeros))
            and one.variance_over(best) < _NEARLY
        ):
            lower[size] = one
    return list(dict.fromkeys([*close, *lower.values()]))


def _kernels(best: list[Equations]) -> tuple[Array, Array]:
    """The patterns in which inputs may have a varying gain, and the output that each is for.

    One is the input's own pattern. Where that has a zero, a plain hold is a second, so that the
    zero may move with the operating point.
    """
    depth, rows, owners = max(one.structure.depth for one in best), [], []
    for one in best:
        entries, n_inputs = one.structure.entries(depth), len(one.structure.delays)
        for i, fit in zip(one.group, one.fits, strict=True):
            taps = fit.coefficients[one.n_lags : one.n_linear] @ entries
            own = taps * (np.arange(len(taps)) % n_inputs == np.arange(n_inputs)[:, None])
            found = [*own, *(entries[:n_inputs] if one.structure.zeros else [])]
            rows += [row / (np.linalg.norm(row) + 1e-300) for row in found]
            owners += [i] * len(found)
    return np.array(rows), np.array(owners)


def _chosen(white: Array, slopes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Which of the first columns, which have ``weights``, earn a place beside all of the others.

    Gives them, their coefficients, and how much of the target each explains.
    """
    psi, count = np.vstack([white[:-1], slopes]).T.copy(), len(weights)
    factors, required = unit_columns(psi), np.arange(count, psi.shape[1])
    every = np.append(weights, np.ones(len(required)))
    regression = Regression(psi, white[-1], every, required, min(len(psi), COUNTED_SAMPLES / 2))
    subset = regression.prune(regression.grow(len(required) + _MOST_TERMS, novelty=_NOVELTY))
    subset = regression.confirmed(subset)
    optional = subset.columns < count
    chosen, values = subset.columns[optional], subset.coefficients[optional]
    return chosen, values * factors[chosen], np.abs(values) / subset.residual.std()


def _bent(curve: Curve | None, u: Array, added: dict[int, float]) -> Curve:
    """``curve`` plus the ``added`` powers of the input: rising, and with the input's own spread."""
    knots = np.linspace(u.min(), u.max(), _KNOTS)
    values = knots if curve is None else curve.values
    steps = np.diff(values + sum(value * knots**power for power, value in added.items()))
    steps = np.maximum(steps, np.abs(steps).mean() / GAIN_RANGE)
    raw = Curve(knots, np.append(0.0, np.cumsum(steps)))
    return Curve(knots, (raw.values - raw(u).mean()) / raw(u).std())


def _sensor_noise(model: ForwardModel, output: int, variance: float, noise_filter: Array) -> float:
    """The noise model's level in the upper half of the band, where little else is."""
    shift, n = np.exp(-1j * np.linspace(np.pi / 2, np.pi, 32)), len(model.a)
    poles = np.append(1.0, -model.linearised[0][output, output::n])
    shape = np.polyval(noise_filter[::-1], shift) / np.polyval(poles[::-1], shift) / (1 - shift)
    level = variance * np.median(np.abs(shape) ** 2) - _DITHER**2
    return float(np.sqrt(max(level, _DITHER**2 / 100)))
