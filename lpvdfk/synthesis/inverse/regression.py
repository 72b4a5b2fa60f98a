"""The inverse regression: u[k] from 1, x[k] and C (x[k+1] − x[k]), each times the basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.analysis.subsets import unit_columns
from lpvdfk.controller.gains import LawTerm
from lpvdfk.controller.law import Law
from lpvdfk.identification.filtering import averager
from lpvdfk.identification.least_squares import least_squares, projected
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.synthesis.inverse.gain_floor import GainFloor
from lpvdfk.synthesis.sparse_fit.refit import fit_within
from lpvdfk.synthesis.sparse_fit.selection import well_fitted


@dataclass(frozen=True, eq=False)
class Support:
    """The columns of each input's regression, and the δ (in standard units) that selected them.

    ``lps`` state the LP that did so, for each input.
    """

    columns: tuple[Array, ...]
    delta: Array
    lps: tuple[Callable[[], Any], ...] = ()

    @property
    def n_terms(self) -> int:
        return sum(map(len, self.columns))

    @property
    def key(self) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(sorted(columns.tolist())) for columns in self.columns)


class InverseProblem:
    """The regression for one filter ``window`` and one ``tracked`` combination C.

    Least squares shrinks the gain on the increment by whatever noise the filter leaves in it. Given
    ``innovation``, a forward model's one-step prediction error, the fit uses the predicted
    increment as an instrumental variable, which removes that bias. Given
    ``dc_window``, the terms that act at rest are fitted through that window instead.
    """

    def __init__(
        self,
        normalised: NormalisedData,
        window: int,
        tracked: Array,
        innovation: Array | None = None,
        dc_window: int | None = None,
    ) -> None:
        self.normalised, self.window, self.tracked = normalised, window, tracked
        record = normalised.record
        known = np.column_stack([np.ones(len(record)), normalised.x @ normalised.differencer.T])
        increment = (record.lagged(normalised.x, -1) - normalised.x) @ tracked.T
        self.signals = np.hstack([known, increment])
        self._instruments = None
        if innovation is not None:
            predicted = increment - innovation @ tracked[:, : innovation.shape[1]].T
            self._instruments = np.hstack([known, predicted])
        self.averager = averager(record.usable(), window)
        self.targets = self.averager @ normalised.u
        self._slow = InverseProblem(normalised, dc_window, tracked) if dc_window else None
        self.first_gain = known.shape[1]
        """The first signal that is an increment."""

    @cached_property
    def gain_floor(self) -> GainFloor:
        return GainFloor(self.normalised, self.first_gain)

    def columns(self, columns: Array) -> Array:
        """Those columns of the filtered Ψ."""
        return self.averager @ self.normalised.chosen_products(self.signals, columns)

    def fit(self, support: Support, rows: Array | slice = slice(None)) -> "Inverse":
        """Fit ``support`` on ``rows``, less the few that fit worst."""
        fits = [
            self._fit_one(columns, target, rows)
            for columns, target in zip(support.columns, self.targets.T, strict=True)
        ]
        coefficients, misfit = zip(*fits, strict=True)
        if self._slow is not None:
            m, n = self.normalised.phi.shape[1], self.normalised.y.shape[1]
            # With all constant gains, so that none of the motion is mistaken for DC gain.
            constants = self.normalised.constant + m * np.arange(self.signals.shape[1])
            for b, columns, target in zip(
                coefficients, support.columns, self._slow.targets.T, strict=True
            ):
                every = np.append(columns, np.setdiff1d(constants, columns))
                at_rest = np.flatnonzero(columns // m <= n)
                b[at_rest] = self._slow._fit_one(every, target, slice(None))[0][at_rest]
        return Inverse(self, support, coefficients, np.array(misfit))

    def _fit_one(self, columns: Array, target: Array, rows: Array | slice) -> tuple[Array, float]:
        psi, target = self.columns(columns)[rows], target[rows]
        factors, instruments = unit_columns(psi), psi
        if self._instruments is not None:
            products = self.normalised.chosen_products(self._instruments, columns)
            instruments = (self.averager @ products)[rows]
        kept = well_fitted(target - psi @ least_squares(psi, target))
        both = np.column_stack([psi, target])[kept]
        small = projected(instruments[kept], both)
        coefficients = least_squares(small[:, :-1], small[:, -1])
        floor = self.gain_floor.rows(columns, coefficients * factors, columns)
        if floor is not None and (floor.matrix @ (coefficients * factors) < floor.low).any():
            floor = floor._replace(matrix=floor.matrix * factors)
            coefficients = fit_within(small[:, :-1], small[:, -1], floor)
        return coefficients * factors, float(rms(both @ np.append(coefficients, -1.0)))


@dataclass(frozen=True, eq=False)
class Inverse:
    """A fitted inverse, in standard units. ``misfit`` is the RMS residual of each input."""

    problem: InverseProblem
    support: Support
    coefficients: tuple[Array, ...]
    misfit: Array

    def predicted(self) -> Array:
        """(rows, inputs): the filtered inputs as this inverse gives them."""
        pairs = zip(self.support.columns, self.coefficients, strict=True)
        return np.column_stack([self.problem.columns(columns) @ b for columns, b in pairs])

    def law(self, alpha: float, feedback: float, limits: Array) -> Law:
        """The controller, in the user's units.

        It asks for the increment ``C (r[t+1] − r[t]) + alpha C (r[t] − x[t])``: all of the
        reference's move, and the share ``alpha`` of the error. Wherever it needs the state, it
        takes ``r + feedback (x − r)``.
        """
        normalised = self.problem.normalised
        record, m = normalised.record, normalised.phi.shape[1]
        features, sizes = self._features(alpha * feedback, feedback)
        terms = []
        for i, columns in enumerate(self.support.columns):
            values = self.coefficients[i] * sizes[columns // m] * normalised.u_scale[i]
            values[columns == normalised.constant] += (
                normalised.u_mean[i] / normalised.phi[0, normalised.constant]
            )
            terms += [
                LawTerm(i, column % m, column // m, value)
                for column, value in sorted(zip(columns.tolist(), values.tolist(), strict=True))
                if value
            ]
        return Law(
            layout=record.layout,
            dt=record.dt,
            schedule=record.schedule,
            p_range=normalised.p_range,
            scaled=True,
            basis=normalised.basis,
            features=features,
            terms=tuple(terms),
            limits=limits,
        )

    def _features(self, alpha: float, feedback: float) -> tuple[Array, Array]:
        """The signals as rows over [1, r[t+1], r[t], x[t]], and the size taken out of each.

        Each is left with a leading 1, so that the printed law reads in the user's units.
        """
        normalised = self.problem.normalised
        states, tracked = (
            normalised.differencer / normalised.x_scale,
            self.problem.tracked / normalised.x_scale,
        )
        n = len(states)
        centre = np.where(
            np.arange(n) < len(normalised.y_mean), -normalised.x_mean / normalised.x_scale, 0.0
        )
        features = np.block(
            [
                [np.ones((1, 1)), np.zeros((1, 3 * n))],
                [centre[:, None], np.zeros((n, n)), (1 - feedback) * states, feedback * states],
                [np.zeros((len(tracked), 1)), tracked, (alpha - 1) * tracked, -alpha * tracked],
            ]
        )
        lead = np.abs(self.problem.tracked[:, : len(normalised.y_mean)]).argmax(axis=1)
        leads = tracked[np.arange(len(tracked)), lead]
        sizes = np.concatenate([[1.0], 1 / normalised.x_scale, np.where(leads == 0, 1.0, leads)])
        return features / sizes[:, None] + 0.0, sizes
