"""A record in standard units, with its basis evaluated: what every fit starts from.

Each signal has zero mean and unit spread here, so that no later choice can depend on the user's
units or operating point.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.axes import axes_of
from lpvdfk.extension.basis import Basis, evaluate_checked, probe_points, weights_checked
from lpvdfk.extension.placement import place
from lpvdfk.model.actuator import Actuators, effects_at, rates_of

MOST_REGRESSORS = 20_000
_GRID_POINTS = 700  # about 26 a side in two variables, which resolves a polynomial of degree 6


@dataclass(frozen=True, eq=False)
class NormalisedData:
    """``y`` and ``u`` are the measured signals and inputs, and ``phi`` (samples, m) the basis.

    Where there are ``actuators``, the inputs are their effects and not the commands.
    """

    record: Record
    basis: Basis
    p_range: Array
    phi: Array
    y_mean: Array
    y_scale: Array
    u_mean: Array
    u_scale: Array
    actuators: Actuators = ()

    @classmethod
    def of(cls, record: Record, basis: Basis, actuators: Actuators = ()) -> "NormalisedData":
        p_range = np.array([record.p.min(axis=0), record.p.max(axis=0)])
        z = to_unit_range(record.p, p_range)
        placed = place(basis, z, with_constant=True)
        count = evaluate_checked(placed, z[:2]).shape[1]
        require_few_regressors(count * (1 + record.layout.n_state + len(record.layout.inputs)))
        y, u = record.measured, record.u
        phi = np.ascontiguousarray(evaluate_checked(placed, z))
        return cls(
            record, placed, p_range, phi, y.mean(0), y.std(0), u.mean(0), u.std(0), actuators
        )

    @cached_property
    def y(self) -> Array:
        return (self.record.measured - self.y_mean) / self.y_scale

    @cached_property
    def u(self) -> Array:
        return (self.record.u - self.u_mean) / self.u_scale

    def reach(self, limits: Array) -> Array:
        """(2, inputs): the range of `u` under commands within the user's ``limits``."""
        return (effects_at(self.actuators, limits) - self.u_mean) / self.u_scale

    @property
    def rates(self) -> Array:
        """(inputs,): how far `u` can move in a sample."""
        return rates_of(self.actuators, len(self.u_mean)) / self.u_scale

    def foretells(self, dead_times: Iterable[int]) -> bool:
        """Whether an equation with those would read its own output in an input's effect."""
        return any(d < one.soonest for d, one in zip(dead_times, self.actuators, strict=False))

    @cached_property
    def x_mean(self) -> Array:
        return np.tile(self.y_mean, self.record.layout.lags)

    @cached_property
    def x_scale(self) -> Array:
        return np.tile(self.y_scale, self.record.layout.lags)

    @cached_property
    def x(self) -> Array:
        return (self.record.state - self.x_mean) / self.x_scale

    @cached_property
    def differencer(self) -> Array:
        """Turns y[k], y[k-1], … into y, Δy, …, which are less alike and so need fewer terms."""
        return differencer(self.record.layout.lags, self.y.shape[1])

    @cached_property
    def constant(self) -> int:
        """Which basis function is constant."""
        return int(np.argmax((np.ptp(self.phi, axis=0) == 0) & (self.phi[0] != 0)))

    @cached_property
    def _phi_by_function(self) -> Array:
        return np.ascontiguousarray(self.phi.T)

    @cached_property
    def phi_on_range(self) -> Array:
        """(points, functions): the basis all over the scheduling range."""
        columns = list(axes_of(self.basis)) or list(range(self.p_range.shape[1]))
        n = len(columns)
        side = min(int(_GRID_POINTS ** (1 / n)), 101)
        z = probe_points(-np.ones(n), np.ones(n), _GRID_POINTS)
        if side >= 2:
            grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * n), axis=-1).reshape(-1, n)
            z = grid if n <= 2 else np.vstack([grid, z])
        return np.asarray(
            self.basis.evaluate(z @ np.eye(self.p_range.shape[1])[columns]), dtype=float
        )

    @cached_property
    def complexity(self) -> Array:
        """The basis's weights, with the lightest at 1, and steeper in three variables or more.

        There a record is thin, so many heavy terms fit it by luck and go wild beside it.
        """
        weights = weights_checked(self.basis, self.phi.shape[1])
        return (weights / weights.min()) ** np.clip(self.p_range.shape[1] / 2, 1, 2)

    def products(self, averager: sparse.csr_array, signals: Array) -> Array:
        """Ψ: each basis function times each column of ``signals``, and only then filtered.

        The relation is linear in its coefficients, so filtering the products keeps it exact.
        Column ``j * m + i`` has signal j and function i.
        """
        m = self.phi.shape[1]
        psi = np.empty((averager.shape[0], signals.shape[1] * m))
        weighted = averager.copy()
        for j, signal in enumerate(signals.T):
            weighted.data = averager.data * signal[averager.indices]
            psi[:, j * m : (j + 1) * m] = weighted @ self.phi
        return psi

    def chosen_products(self, signals: Array, columns: Array) -> Array:
        """Those ``columns`` of `products`, unfiltered."""
        signal, function = np.divmod(columns, self.phi.shape[1])
        return (np.ascontiguousarray(signals.T)[signal] * self._phi_by_function[function]).T


def require_few_regressors(count: int) -> None:
    if count > MOST_REGRESSORS:
        raise LpvdfkError(
            f"The design would have {count} regressors, and the limit is {MOST_REGRESSORS}. Use a "
            "smaller basis, or fewer scheduling variables or lags."
        )
