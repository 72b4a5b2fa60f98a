"""The paper's regression, u[k] ≈ K1(p[k]) x[k+1] − K2(p[k]) x[k], and first fits of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.analysis.neighbours import Neighbours
from lpvdfk.analysis.subsets import MOST_INDEPENDENT, Regression, Subset, unit_columns
from lpvdfk.data.record import Record
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis, evaluate_checked
from lpvdfk.extension.placement import place
from lpvdfk.model.normalised import require_few_regressors

_MOST_ENTRIES = 100_000_000  # of Ψ: 0.8 GB
_MOST_PILOT_TERMS = 200
_MOST_PLANT_ROWS = 5000
_MOST_ORTHOGONALISED = 500
MARGIN = 1.25  # at the very edge of feasibility, the LP is dense and fits the noise
_EXACT = 1e-10  # of the input's amplitude
_LEAST_SHARE = 0.1  # of the input's amplitude; see `Regressor.delta`


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of a record that have a next sample in the same experiment."""

    p: Array
    x_next: Array
    x: Array
    u: Array

    @classmethod
    def of(cls, record: Record) -> "Samples":
        rows, x = record.usable(), record.state
        return cls(record.p[rows], record.lagged(x, -1)[rows], x[rows], record.u[rows])

    @property
    def w(self) -> Array:
        """The argument of the inverse function."""
        return np.hstack([self.p, self.x_next, self.x])

    @property
    def amplitude(self) -> Array:
        """Half the range of each input."""
        return np.ptp(self.u, axis=0) / 2

    @cached_property
    def neighbours(self) -> Neighbours:
        """The sets Q_ζ."""
        return Neighbours(np.hstack([self.p, self.x_next]))


@dataclass(frozen=True, eq=False)
class Regressor:
    """Samples in the user's units, with the basis ``phi`` (samples, m) evaluated on their p."""

    samples: Samples
    n_measured: int
    basis: Basis
    phi: Array

    @classmethod
    def of(cls, record: Record, basis: Basis) -> "Regressor":
        samples = Samples.of(record)
        placed = place(basis, samples.p, with_constant=False)
        _require_computable(placed, samples)
        phi = evaluate_checked(placed, samples.p)
        return cls(samples, len(record.layout.measured), placed, phi)

    def psi(self) -> Array:
        """Ψ in the order of the index formula: the blocks of x[k+1], then those of −x[k].

        With lags, the older entries of x[k+1] repeat entries of x[k], and the LP is indifferent
        between the two. The loop is not: a gain on the first is feedforward, and leaves the plant's
        own dynamics uncancelled. So those blocks are zero, which picks the optimum that inverts.
        """
        signals = np.hstack([self.samples.x_next, -self.samples.x])
        signals[:, self.n_measured : self.samples.x.shape[1]] = 0.0
        return _products(signals, self.phi)

    @cached_property
    def residual(self) -> Array:
        """(samples, inputs): what a sparse least-squares fit in the span of Ψ leaves of u."""
        # A signal and its next value are nearly equal, and a greedy search cannot see the worth of
        # either. Their differences span the same space.
        values = np.hstack([self.samples.x_next[:, : self.n_measured], self.samples.x])
        blocks = np.array(np.hsplit(values, values.shape[1] // self.n_measured))
        signals = np.hstack([np.diff(blocks, order, axis=0)[0] for order in range(len(blocks))])
        fits, _ = _sparse_fits(signals, _well_conditioned(self.phi), self.samples.u)
        return np.column_stack([fit.residual for fit in fits])

    @property
    def misfit(self) -> Array:
        """For each input, a δ at which constraint (a) is known to be feasible, with some room."""
        return MARGIN * np.abs(self.residual).max(axis=0)

    @property
    def delta(self) -> Array:
        """The estimate of δ for each input.

        With more measured signals than inputs, the data fix the gains only along the plant's own
        trajectories. A tight fit buys its last digits with huge gains across them, and the loop
        diverges. So there, unless the fit is exact, δ is at least a share of the input.
        """
        amplitude = self.samples.amplitude
        loose = (self.n_measured > len(amplitude)) & (self.misfit > _EXACT * amplitude)
        return np.maximum(self.misfit, loose * _LEAST_SHARE * amplitude)

    @cached_property
    def lambda_b(self) -> float:
        """λ_B: the largest ‖B(p)‖∞ on the data, in a sparse fit of x⁺ = c(p) + A(p) x + B(p) u."""
        count = len(self.phi)
        # At random, since even steps can beat with a periodic input.
        rows = np.random.default_rng(0).permutation(count)[:_MOST_PLANT_ROWS]
        u, x = self.samples.u[rows], self.samples.x[rows]
        ones = np.ones(len(rows))
        phi = _well_conditioned(np.column_stack([ones, self.phi[rows]]))
        signals = np.column_stack([u - u.mean(axis=0), x - x.mean(axis=0), ones])
        fits, factors = _sparse_fits(
            signals, phi, (self.samples.x_next[rows] - x)[:, : self.n_measured]
        )
        largest = np.finfo(float).tiny
        for fit in fits:
            b = np.bincount(fit.columns, fit.coefficients, len(factors)) * factors
            row = phi @ b.reshape(-1, phi.shape[1])[: u.shape[1]].T
            largest = max(largest, np.abs(row).sum(axis=1).max())
        return float(largest)


def _products(signals: Array, phi: Array) -> Array:
    """Column ``j * m + i`` is signal j times function i."""
    return np.einsum("kj,ki->kji", signals, phi, order="C").reshape(len(phi), -1)


def _by_peak(columns: Array) -> Array:
    """Factors that bring each column to a peak of 1.

    Unscaled powers span so many decades that `unit_columns` would take the small ones for zero.
    """
    return 1 / np.where(columns.any(axis=0), np.abs(columns).max(axis=0), 1.0)


def _well_conditioned(phi: Array) -> Array:
    """Functions with the span of ``phi``. Powers of a p that stays far from zero are all alike."""
    scaled = phi * _by_peak(phi)
    count = phi.shape[1]
    if count > _MOST_ORTHOGONALISED:
        return scaled
    every = np.arange(count)
    problem = Regression(scaled, scaled[:, 0], np.ones(count), every, len(phi))
    return np.linalg.qr(scaled[:, problem.independent_columns(every)])[0]


def _sparse_fits(signals: Array, phi: Array, targets: Array) -> tuple[list[Subset], Array]:
    """A greedy fit of each target on the scaled products, and the factors that scaled them."""
    by_signal = _by_peak(signals)
    psi = _products(signals * by_signal, phi)
    factors = unit_columns(psi) * np.repeat(by_signal, phi.shape[1])
    required = phi.shape[1] * np.arange(signals.shape[1])
    weights, independent = np.ones(psi.shape[1]), min(len(psi), MOST_INDEPENDENT)
    problems = [Regression(psi, target, weights, required, independent) for target in targets.T]
    return [problem.fit(problem.grow(_MOST_PILOT_TERMS)) for problem in problems], factors


def _require_computable(basis: Basis, samples: Samples) -> None:
    """Refuse a Ψ that is too large, in size or in value, before any of it is formed."""
    extremes = samples.p[np.concatenate([samples.p.argmin(axis=0), samples.p.argmax(axis=0)])]
    values = evaluate_checked(basis, extremes)
    if np.abs(values).max() > 1e80:
        raise LpvdfkError(
            f"The basis overflows on scheduling values up to {np.abs(extremes).max():.3g}, which "
            "the paper's algorithm does not scale. Change their unit, or use the default method, "
            "lpvdfk.design (--method design), which scales them."
        )
    columns = 2 * samples.x.shape[1] * values.shape[1]
    require_few_regressors(columns)
    if len(samples.p) * columns > _MOST_ENTRIES:
        raise LpvdfkError(
            f"The regressor matrix would have {len(samples.p)} rows and {columns} columns, and "
            f"the limit is {_MOST_ENTRIES:,} entries. Use a smaller basis or a shorter record, or "
            "use the default method, lpvdfk.design (--method design), which fits a subset of the "
            "samples."
        )
