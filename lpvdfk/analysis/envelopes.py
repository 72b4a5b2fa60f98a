"""The Feasible Inverse Function Set, and the worst cases of Theorem 3."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_columns, per_signal, positive_number
from lpvdfk.analysis.neighbours import distance, lowest_cones
from lpvdfk.analysis.operands import GainLaw, command, gains_at, points
from lpvdfk.analysis.regressor import Samples
from lpvdfk.analysis.validation import neighbour_noise, smallest_slope
from lpvdfk.controller.controller import Controller
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import as_experiments, join
from lpvdfk.errors import LpvdfkError

_ROUNDING = 1e-6  # of max|u|: the LP meets δ to this accuracy


class FeasibleSet:
    """FIFS: every inverse ``controller + Δ`` that the data and two bounds leave possible.

    Its members fit each recorded input within δ, and their Δ has the Lipschitz constant γ_Δ in the
    ℓ∞ norm of w = (p, r[t+1], x[t]). The true inverse is a member if both bounds are true. Their
    defaults are the least that the data allow, so the set is then an optimistic estimate.

    Each method takes ``w = (p, r_next, x)``, three arrays with one row for each point. With lags,
    ``r_next`` and ``x`` are stacked as the controller stacks them.

    Parameters
    ----------
    data : Dataset or list of Dataset
    controller : Controller
        The paper's K̂, without input limits. A gain on ``r[t]`` sees ``r[t] = x``.
    delta : float or array_like (inputs,), optional
        By default, half the spread of the controller's residual between close neighbours.
    gamma_delta : float or array_like (inputs,), optional
        By default γ(δ) of that residual. A smaller one is an error, as the set would be empty.

    Attributes
    ----------
    delta, gamma_delta : ndarray (inputs,)
    contains_controller : bool
        Whether the controller is itself a member, as Theorem 3 assumes. One from `algorithm1` is,
        for the δ of its design.

    Examples
    --------
    >>> import numpy as np, scipy.signal, lpvdfk.analysis
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> data = lpvdfk.Dataset(u, scipy.signal.lfilter([0, 0.5], [1, -0.8], u), dt=1)
    >>> controller = lpvdfk.algorithm1(data, delta=0.05).controller
    >>> feasible = lpvdfk.analysis.FeasibleSet(data, controller, delta=0.05, gamma_delta=0.5)
    >>> lower, upper = feasible.envelopes(([0.0], [0.25], [0.0]))
    >>> bool(lower[0, 0] <= 0.25 / 0.5 <= upper[0, 0])
    True
    """

    def __init__(
        self,
        data: Dataset | Sequence[Dataset],
        controller: Controller,
        *,
        delta: Any = None,
        gamma_delta: Any = None,
    ) -> None:
        samples = _samples(data, controller)
        self._controller, self._w = controller, samples.w
        self._shape = samples.u.shape[1], samples.x.shape[1]
        residual = samples.u - self._command(controller, (samples.p, samples.x_next, samples.x))
        self._residuals, rounding = residual.T, _ROUNDING * np.abs(samples.u).max(axis=0)

        delta = per_signal(delta, "delta", len(rounding))
        if delta is None:
            delta = np.array([neighbour_noise(self._w, column) for column in self._residuals])
        self.delta: Array = delta
        given = per_signal(gamma_delta, "gamma_delta", len(rounding))
        least = self._least_slopes(delta if given is None else delta + rounding)
        self.gamma_delta: Array = least if given is None else given
        if (self.gamma_delta < least).any() or np.isinf(least).any():
            raise LpvdfkError(
                f"The data falsify these bounds, so no function is feasible: with delta = {delta}, "
                f"gamma_delta would have to be at least {least}. Raise one of them."
            )
        self.contains_controller = bool((np.abs(residual) <= delta + rounding).all())

    def envelopes(self, w: Any) -> tuple[Array, Array]:
        """The lowest and the highest input that any member gives, each (points, inputs)."""
        own, at = self._command(self._controller, w), np.hstack(points(w))
        return own - self._ceiling(-self._residuals, at), own + self._ceiling(self._residuals, at)

    def radius(self, w: Any) -> Array:
        """(points, inputs): half the gap of the envelopes, the least AE of any law."""
        lower, upper = self.envelopes(w)
        return np.maximum(upper - lower, 0.0) / 2

    def approximation_error(self, w: Any, controller: GainLaw | None = None) -> Array:
        """AE (points, inputs): how far ``controller``, by default K̂, can be from a member."""
        lower, upper = self.envelopes(w)
        u = self._command(self._controller if controller is None else controller, w)
        return np.maximum(upper - u, u - lower)

    def tracking_error(self, w: Any, lambda_b: float, inversion_error: Any = 0.0) -> Array:
        """WE (points,): the worst tracking error at the next step, ``IE + λ_B AE``.

        ``inversion_error`` is that of the optimal controller, one number or one for each point.
        Data cannot show it. The default, zero, assumes an exact inverse and no noise.
        """
        worst = self.approximation_error(w).max(axis=1)
        unavoidable = finite_columns(inversion_error, "inversion_error").ravel()
        if len(unavoidable) not in (1, len(worst)) or (unavoidable < 0).any():
            raise LpvdfkError(
                f"inversion_error must be one number, or one for each of the {len(worst)} "
                "point(s), and none may be negative."
            )
        return unavoidable + positive_number(lambda_b, "lambda_b") * worst

    def is_almost_optimal(self, w: Any, controller: GainLaw | None = None) -> bool:
        """Whether AE is at most twice the `radius` at every point.

        Theorem 3 says so of every member. Its other condition, stability, is `small_gain`.
        """
        lower, upper = self.envelopes(w)
        rounding = _ROUNDING * np.abs([lower, upper]).max(axis=(0, 1))
        return bool((self.approximation_error(w, controller) <= upper - lower + rounding).all())

    def _command(self, controller: GainLaw, w: Any) -> Array:
        p, r_next, x = points(w)
        if x.shape[1] != self._shape[1]:
            raise LpvdfkError(
                f"x has shape {x.shape}, but the state has {self._shape[1]} entries. Give r_next "
                "and x one row for each point."
            )
        return command(gains_at(controller, p, self._shape), r_next, x)

    def _least_slopes(self, delta: Array) -> Array:
        pairs = zip(self._residuals, delta, strict=True)
        return np.array([smallest_slope(self._w, *pair) for pair in pairs])

    def _ceiling(self, residuals: Array, at: Array) -> Array:
        """(points, inputs): the least of ``residual + δ + γ ‖at − w‖∞`` over the samples."""
        columns = []
        for residual, slope in zip(residuals, self.gamma_delta, strict=True):
            best = lowest_cones(self._w, residual, slope, at)
            columns.append(residual[best] + slope * distance(at, self._w[best]))
        return np.column_stack(columns) + self.delta


def _samples(data: Dataset | Sequence[Dataset], controller: Controller) -> Samples:
    """The data as ``controller`` sees them: with its lags and its scheduling variables."""
    if not isinstance(controller, Controller):
        raise LpvdfkError("controller must be a Controller, such as result.controller.")
    law = controller._law
    record = join(as_experiments(data), None if law.layout.external else "x1", controller.lags)
    found, needed = (
        (len(layout.inputs), len(layout.measured), len(layout.external))
        for layout in (record.layout, law.layout)
    )
    if found != needed:
        raise LpvdfkError(
            f"Counting inputs, measured signals and scheduling signals, the data have {found}, "
            f"but the controller has {needed}. Give a record of the plant that it was designed "
            "for."
        )
    return Samples.of(replace(record, schedule=law.schedule))
