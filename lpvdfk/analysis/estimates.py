"""What a record alone says about the paper's constants, and about stabilisability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, per_signal
from lpvdfk.analysis.program import USELESS, Bounds, Program, given_delta
from lpvdfk.analysis.regressor import Regressor
from lpvdfk.analysis.validation import neighbour_noise, smallest_slope
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import as_experiments, join
from lpvdfk.errors import InfeasibleError
from lpvdfk.extension.registry import as_basis, as_solver
from lpvdfk.extension.solver import Solver

_NEARLY_ONE = 0.999  # λ2s λ_S: if any admissible λ2s is feasible, the largest is


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimates of the paper's constants, in the units of the data. None is a guarantee.

    Attributes
    ----------
    delta : ndarray (inputs,)
        δ as `algorithm1` takes it: a bound at which the residual needs no Δ at all.
    noise_bound, gamma_delta : ndarray (inputs,)
        A tighter reading of the same residual: ε from its spread between close neighbours, and
        γ_Δ = γ(ε), the smallest Lipschitz constant of Δ that explains the rest.
    lambda_b : float
        λ_B, the largest ‖B(p)‖∞ of a plant fitted to the data.
    lambda_s : float
        λ_S as the paper's example takes it, which is λ_B. That is right for an exact inverse with
        as many inputs as states, and otherwise too low, the unsafe side: see `loop_gain`.
    """

    delta: Array
    noise_bound: Array
    gamma_delta: Array
    lambda_b: float
    lambda_s: float


def estimate_bounds(
    data: Dataset | Sequence[Dataset],
    *,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    basis: Any = "polynomial",
) -> Estimates:
    """Estimate δ, γ_Δ, λ_B and λ_S from a record.

    The validation procedure is applied to what a sparse least-squares inverse leaves of the input,
    since that residual is the noise plus Δ. It assumes bounded noise, a record that shows the noise
    at its worst, and an input that is not a function of the state. ``data``, ``schedule``,
    ``lags`` and ``basis`` are as in `algorithm1`.

    Examples
    --------
    >>> import numpy as np, scipy.signal, lpvdfk.analysis
    >>> rng = np.random.default_rng(0)
    >>> u = rng.uniform(-1, 1, 2000)
    >>> x = scipy.signal.lfilter([0, 0.5], [1, -0.8], u)
    >>> data = lpvdfk.Dataset(u + rng.uniform(-0.1, 0.1, 2000), x, dt=1)
    >>> found = lpvdfk.analysis.estimate_bounds(data)
    >>> print(f"{found.noise_bound[0]:.1f} {found.lambda_b:.1f}")
    0.1 0.5
    """
    regressor = Regressor.of(join(as_experiments(data), schedule, lags), as_basis(basis))
    w, residuals = regressor.samples.w, regressor.residual.T
    noise = np.array([neighbour_noise(w, residual) for residual in residuals])
    slopes = np.array([smallest_slope(w, *pair) for pair in zip(residuals, noise, strict=True)])
    return Estimates(regressor.delta, noise, slopes, regressor.lambda_b, regressor.lambda_b)


@dataclass(frozen=True, eq=False)
class Stabilisability:
    """The outcome of `check_stabilisability`. It is true if the check passed.

    Attributes
    ----------
    passed : bool
    reason : str
    lambda_s, lambda_2s : ndarray (inputs,)
        The λ_S that was given or estimated, and the λ2s that was tried.
    """

    passed: bool
    reason: str
    lambda_s: Array
    lambda_2s: Array

    def __bool__(self) -> bool:
        return self.passed


def check_stabilisability(
    data: Dataset | Sequence[Dataset],
    *,
    delta: Any = None,
    noise_bound: Any = None,
    lambda_s: Any = None,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    basis: Any = "polynomial",
    solver: str | Solver = "glpk",
) -> Stabilisability:
    """The check of the paper's Duffing section: is the LP feasible for some λ2s < 1 / λ_S?

    ``data``, ``delta``, ``noise_bound``, ``lambda_s``, ``schedule``, ``lags``, ``basis`` and
    ``solver`` are as in `algorithm1`.

    Any LP is feasible at a large enough δ, so the check also fails if δ exceeds half the input's
    amplitude. With an estimated δ, that is the only way it can fail: give the noise bound that you
    know, as ``delta`` or ``noise_bound``, to test more.

    Passing says that the data do not falsify the paper's assumptions. It cannot show an unstable
    zero, or an unstable mode that the input does not reach.
    """
    regressor = Regressor.of(join(as_experiments(data), schedule, lags), as_basis(basis))
    u = regressor.samples.u
    delta, noise_bound = given_delta(delta, u), per_signal(noise_bound, "noise_bound", u.shape[1])
    gain = per_signal(lambda_s, "lambda_s", u.shape[1], or_zero=False)
    gain = np.full(u.shape[1], regressor.lambda_b) if gain is None else gain
    slope = _NEARLY_ONE / gain
    try:
        optimum = Program(regressor, Bounds(delta, noise_bound, slope), as_solver(solver)).solve()
    except InfeasibleError as error:
        return Stabilisability(False, str(error), gain, slope)
    share = float((optimum.delta / regressor.samples.amplitude).max())
    reason = f"The LP is feasible with delta at {share:.0%} of the input's amplitude"
    if share > USELESS:
        return Stabilisability(False, f"{reason}, which is too loose to say anything.", gain, slope)
    return Stabilisability(True, f"{reason}: the data do not falsify stabilisability.", gain, slope)
