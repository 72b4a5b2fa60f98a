"""The equations of a model of one structure: their regressors, their fit, and their BIC.

In an ARIMAX equation every column is differenced, so a drifting load is part of the noise model and
biases nothing. The noise filter has one more root for that, which moves next to 1 where nothing
drifts. An ARMAX equation has a constant instead.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.data.record import Record
from lpvdfk.identification.armax import ArmaxFit, first_state_price, fit_armax
from lpvdfk.identification.structure import Structure

_NO_DRIFT = 0.9995  # the largest root of the noise filter: 2000 samples of memory
_STATIONARY = 0.998  # and without the root for drift: 500 samples
_FIRST_DRIFT = 0.98  # where that root starts
# Real plants fit no structure exactly, so on a long record every detail would count as evidence.
COUNTED_SAMPLES = 2000
# A pole that a zero all but cancels, or one near the Nyquist frequency, describes a disturbance
# more often than the plant, and a slight error in it makes a resonance. So it must earn this much
# more BIC, as a real mode does.
UNLIKELY = 50.0
RULED_OUT = 1e6
_LASTING = 0.6  # the least radius of such a pole
_BESIDE = 0.2  # how near the zero is, as a share of the pole's distance from 1
_ACTS = 0.1  # of the strongest input's taps; the zeros of a weaker one stand at random
_RESOLVED = 10.0  # time constants that a record must last, to tell a pole or a zero from 1
_DRIFT_SPEED = 0.01  # and however short it is, a root this far from 1 is no drift


@dataclass(frozen=True, eq=False)
class Equations:
    """The equations of the outputs ``group``, each in the lags of the whole group.

    A fit's coefficients are those of the outputs' differences, of ``structure``'s input patterns,
    and of the output's extra columns. ``cost`` is the BIC.
    """

    group: tuple[int, ...]
    structure: Structure
    fits: tuple[ArmaxFit, ...]
    cost: float

    @property
    def n_lags(self) -> int:
        return self.structure.order * len(self.group)

    @property
    def n_linear(self) -> int:
        return self.n_lags + (self.structure.zeros + 1) * len(self.structure.delays)

    @property
    def input_columns(self) -> slice:
        """Those of each fit that hold the inputs alone."""
        return slice(self.n_lags, self.n_linear)

    @property
    def starts(self) -> list[list[Array]]:
        """Its noise filters, for the fit of a similar structure to start from."""
        return [[fit.noise_filter] for fit in self.fits]

    def variance_over(self, other: "Equations") -> float:
        """The largest ratio of an output's innovation variance to that in ``other``."""
        return max(a.variance / b.variance for a, b in zip(self.fits, other.fits, strict=True))

    def poles(self) -> Array:
        """Of a single output's equation."""
        order = self.structure.order
        a = self.fits[0].coefficients[:order] @ differencer(order) + np.eye(order)[0]
        return np.roots(np.append(1.0, -a))

    def taps(self) -> Array:
        """(inputs, lags), in a single output's equation."""
        entries = self.structure.entries(self.structure.depth)
        taps = self.fits[0].coefficients[self.n_lags : self.n_linear] @ entries
        return taps.reshape(self.structure.depth, -1).T

    def unlikely_poles(self) -> int:
        return 0 if len(self.group) > 1 else unlikely_poles(self.poles(), self.taps())

    def differences_twice(self) -> bool:
        if len(self.group) > 1 or not self.structure.zeros:
            return False
        length = self.fits[0].table.shape[1] // self.fits[0].pieces
        return differences_twice(self.poles(), self.taps(), length)


def differences_twice(poles: Array, taps: Array, length: int) -> bool:
    """Whether there are a pole and a zero that a record of that ``length`` cannot tell from 1.

    Such a pair only differences the equation again, and leaves its DC gain to chance.
    """
    near = min(_RESOLVED / length, _DRIFT_SPEED)
    return all((np.abs(roots - 1) < near).any() for roots in [poles, *_zeros(taps)])


def _zeros(taps: Array) -> list[Array]:
    """Those of each input that acts."""
    sizes = np.linalg.norm(taps, axis=1)
    return [np.roots(np.trim_zeros(own)) for own in taps[sizes >= _ACTS * sizes.max()]]


def unlikely_poles(poles: Array, taps: Array) -> int:
    """How many lasting poles alternate in sign, or have a zero of every input beside them."""
    poles = poles[(np.abs(poles) > _LASTING) & (poles.imag >= 0)]
    apart = [np.abs(poles[:, None] - own).min(axis=1, initial=np.inf) for own in _zeros(taps)]
    cancelled = np.max(apart, axis=0) < _BESIDE * np.abs(1 - poles)
    return int(np.sum(cancelled | (poles.real < -_LASTING / 2)))


@dataclass(frozen=True, eq=False)
class Regressors:
    """The signals ``y`` and ``u`` of ``record`` in standard units, at the samples ``pieces``.

    ``extra`` has further columns (samples, ·) for each output's equation. The equations are ARIMAX
    if the load may be ``drifting``, and otherwise ARMAX. ``prior`` is a cost on top of the BIC.
    """

    record: Record
    pieces: Array
    y: Array
    u: Array
    extra: tuple[Array, ...]
    drifting: bool = True
    prior: Callable[[Structure], float] | None = None

    def table(self, *columns: Array) -> Array:
        """(columns, pieces, samples), as they enter an equation, from tables along the record."""
        rows = np.vstack([part.T for part in columns]) if len(columns) > 1 else columns[0].T
        table = rows.take(self.pieces, axis=1)
        if self.drifting:
            table -= rows.take(self.pieces - (self.record.age[self.pieces] > 0), axis=1)
        return table

    @property
    def constant(self) -> Array:
        """(samples, 1), or no column where differencing would remove it."""
        return np.ones((len(self.y), int(not self.drifting)))

    def first_filter(self, order: int, root: float) -> Array:
        """A noise filter to start from. With several outputs, a further root serves their noise."""
        further = [_FIRST_DRIFT] if self.drifting else [0.0] * (self.y.shape[1] > 1)
        return np.poly([root] * order + further)

    def lags(self, group: Sequence[int], order: int) -> Array:
        return self.record.differences(self.y[:, list(group)], order)

    def entering(self, structure: Structure) -> Array:
        """The inputs in each pattern of ``structure``."""
        entries, n = structure.entries(structure.depth), self.u.shape[1]
        used = np.flatnonzero(entries.any(axis=0))
        taps = [self.record.lagged(self.u[:, j % n], j // n) for j in used]
        return np.column_stack(taps) @ entries[:, used].T

    def increment(self, output: int) -> Array:
        y = self.y[:, [output]]
        return self.record.lagged(y, -1) - y

    def tables(self, group: Sequence[int], structure: Structure) -> list[Array]:
        linear = self.table(self.lags(group, structure.order), self.entering(structure))
        own = (self.table(self.extra[i], self.constant, self.increment(i)) for i in group)
        return [np.concatenate([linear, table]) for table in own]

    def fit(
        self, group: tuple[int, ...], structure: Structure, starts: Sequence[list[Array]]
    ) -> Equations:
        """``starts`` has, for each output, noise filters to start from."""
        pairs = zip(self.tables(group, structure), starts, strict=True)
        largest = _NO_DRIFT if self.drifting else _STATIONARY
        fits = tuple(fit_armax(table, own, largest) for table, own in pairs)
        variances = np.array([fit.variance for fit in fits])
        found = Equations(group, structure, fits, float(self.cost(structure, variances)))
        # An ARMAX equation is not differenced yet, and its pieces are too short to be sure.
        price = (RULED_OUT if self.drifting else UNLIKELY) * found.differences_twice()
        price += UNLIKELY * found.unlikely_poles()
        # BIC allows for one first state of the noise filter, but a split record has several.
        further = (len(self.pieces) - 1) * min(1.0, COUNTED_SAMPLES / self.pieces.size)
        if further:
            length = self.pieces.shape[1]
            price += further * sum(first_state_price(fit.noise_filter, length) for fit in fits)
        # The best of many dead times fits an input that does nothing, by chance alone.
        price += 2 * np.log1p(np.subtract(structure.delays, min(structure.delays))).sum()
        return replace(found, cost=found.cost + price)

    def innovations(self, best: Sequence[Equations]) -> Array:
        """(samples, outputs): the prediction errors of ``best``, each at the sample it foretold."""
        errors = np.zeros_like(self.y)
        for equations in best:
            for i, fit in zip(equations.group, equations.fits, strict=True):
                errors[self.pieces.ravel() + 1, i] = fit.error
        return errors

    def others(self, equations: Equations, errors: Array, output: int) -> Array:
        """The other outputs' noise, which as regressors keeps it from biasing this equation."""
        others = errors[:, [j for j in equations.group if j != output]]
        return self.record.stacked(others, equations.structure.order)

    def refitted(self, equations: Equations) -> Equations:
        return self.fit(equations.group, equations.structure, equations.starts)

    def cost(self, structure: Structure, variances: Array) -> Array:
        """The BIC, for ``variances`` (outputs of the group, …)."""
        samples, n = min(self.pieces.size, COUNTED_SAMPLES), len(variances)
        count = structure.order * (n + 1) + (structure.zeros + 1) * len(structure.delays)
        # Each piece spends one sample on each entry of the noise filter's first state.
        kept = max(1 - (structure.order + self.drifting) / self.pieces.shape[1], 0.1)
        price = count + bool(structure.short) / 2  # a hold's pattern is likelier than plain taps
        bic = samples * np.log(variances / kept).sum(axis=0) + n * price * np.log(samples)
        return bic + (self.prior(structure) if self.prior else 0.0)


def tapered_mean(errors: Array) -> Array:
    """The mean of equation ``errors`` (pieces, samples, ·), under a taper.

    They hold high differences of the noise, whose ends would swamp a plain mean.
    """
    taper = np.hanning(errors.shape[1] + 2)[1:-1] ** 2
    return np.tensordot(taper / taper.sum(), errors.mean(axis=0), 1)
