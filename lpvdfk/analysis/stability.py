"""Theorems 1 and 2, for a known or fitted plant.

Throughout, ``ideal`` is the paper's optimal controller K°, and Δ is its difference from the
controller under study. Both are a `Controller` or a function from p to ``(K1, K2)``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_columns, positive_number, whole_number
from lpvdfk._linear import impulse_norm, largest_norm
from lpvdfk.analysis.inversion import LpvPlant, inversion_error, loop_at
from lpvdfk.analysis.operands import GainLaw, command, feedback_gain, gains_at, points
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.forms import is_its_formula
from lpvdfk.data.dataset import Dataset
from lpvdfk.errors import LpvdfkError


def loop_gain(plant: LpvPlant, controller: GainLaw, p: Any) -> float:
    """λ_S: the ℓ1 norm of the loop's response to an input impulse, at the worst frozen p.

    That is the ℓ∞ gain from an input disturbance to the state while p stands still. A moving p can
    give more, and can even destabilise a loop that is stable at every frozen p. Where p holds
    states, K0(p) is feedback too, and counts as part of K2.

    Parameters
    ----------
    plant : LpvPlant
    controller : Controller or callable
    p : array_like (samples, n_p)
        Values that cover the scheduling range.

    Returns
    -------
    float
        Infinite if the loop is not stable at one of them.

    Examples
    --------
    >>> from lpvdfk.analysis import LpvPlant, loop_gain
    >>> round(loop_gain(LpvPlant(A=0.9, B=1.0), lambda p: (1.0, 0.4), p=[0.0]), 6)
    2.0
    """
    p = finite_columns(p, "p")
    a, b, _, gains = loop_at(plant, controller, p)
    return max(map(impulse_norm, a - b @ feedback_gain(controller, p, gains.K2.shape[1:]), b))


@dataclass(frozen=True)
class SmallGain:
    """The stability condition of Theorem 1, λ2 < 1 / λ_S.

    Attributes
    ----------
    lambda_2 : float
        The largest ‖Δ2(p)‖₁, the error of the feedback gain.
    lambda_s : float
    margin : float
        ``1 − λ2 λ_S``. The condition holds if it is positive. It is only sufficient: a loop with
        a negative margin may still be stable.
    """

    lambda_2: float
    lambda_s: float
    margin: float


def small_gain(
    plant: LpvPlant,
    controller: GainLaw,
    p: Any,
    *,
    ideal: GainLaw | None = None,
    lambda_s: float | None = None,
) -> SmallGain:
    """The small-gain margin of Theorem 1.

    It assumes that ``ideal`` stabilises the plant, that the input is not limited, and that the
    values ``p`` include the worst.

    Parameters
    ----------
    plant : LpvPlant
    controller : Controller or callable
    p : array_like (samples, n_p)
    ideal : Controller or callable, optional
        K°; by default `LpvPlant.inverse`.
    lambda_s : float, optional
        By default the `loop_gain` of the ideal loop, which holds for a frozen p.

    Examples
    --------
    >>> from lpvdfk.analysis import LpvPlant, small_gain
    >>> small_gain(LpvPlant(A=1.0, B=0.5), lambda p: (2.0, 1.5), p=[0.0])
    SmallGain(lambda_2=0.5, lambda_s=0.5, margin=0.75)
    """
    p = finite_columns(p, "p")
    feedback = feedback_gain(controller, p, loop_at(plant, controller, p)[3].K2.shape[1:])
    ideal = plant.inverse if ideal is None else ideal
    error = largest_norm(feedback_gain(ideal, p, feedback.shape[1:]) - feedback)
    gain = loop_gain(plant, ideal, p) if lambda_s is None else positive_number(lambda_s, "lambda_s")
    return SmallGain(error, gain, 1 - error * gain if np.isfinite(gain) else -np.inf)


def tracking_bound(
    plant: LpvPlant, controller: GainLaw, w: Any, e: Any = None, *, ideal: GainLaw | None = None
) -> Array:
    """The bound of Theorem 1 along a trajectory: ``IE(K°, w, e) + λ_B |Δ(w)|``.

    It assumes that the trajectory is one of ``plant`` under ``controller``, with no input limits.
    It holds whatever the margin, but stays finite only in a stable loop.

    Parameters
    ----------
    plant : LpvPlant
    controller : Controller or callable
    w : (p, r_next, x)
        Row t has ``p[t]``, ``r[t+1]`` and ``x[t]``, from the first step of the run on.
    e : array_like (steps, noises), optional
        The noise that acted; by default zero.
    ideal : Controller or callable, optional
        K°; by default `LpvPlant.inverse`.

    Returns
    -------
    ndarray (steps,)
        Entry t bounds ``‖r[t+1] − x[t+1]‖∞``. λ_B is the largest ‖B(p)‖∞ along the trajectory.
    """
    p, r_next, x = points(w)
    _, b, _, gains = loop_at(plant, controller, p)
    ideal = plant.inverse if ideal is None else ideal
    unavoidable = inversion_error(plant, ideal, w, e)
    applied = command(gains, r_next, x, r=np.vstack([x[:1], r_next[:-1]]))
    if isinstance(controller, Controller) and not is_its_formula(controller._law):
        run, n = controller.start(), len(controller._law.layout.measured)
        applied = np.array([run.step(*row) for row in zip(r_next[:, :n], x[:, :n], p, strict=True)])
    residue = command(gains_at(ideal, p, gains.K1.shape[1:]), r_next, x) - applied
    return unavoidable + largest_norm(b) * np.abs(residue).max(axis=1)


def lambda2_by_length(
    design: Callable[[Dataset], Any], data: Dataset, lengths: Sequence[int], ideal: GainLaw, p: Any
) -> Array:
    """Theorem 2: λ2 of the controllers designed from ever longer parts of a record.

    The theorem says that λ2 ends up under λ2s, if the record comes to fill its domain and the
    noise to touch its bound. It gives no rate, so no finite length confirms or refutes it.

    Parameters
    ----------
    design : callable
        From a `Dataset` to a `DesignResult`, such as ``lambda d: algorithm1(d, delta=0.05)``.
    data : Dataset
    lengths : sequence of int
        Each design sees that many of the first samples.
    ideal : Controller or callable
        K° of the known plant, such as ``plant.inverse``.
    p : array_like (samples, n_p)
        Values that cover the scheduling range.

    Returns
    -------
    ndarray (lengths,)
    """
    if not isinstance(data, Dataset):
        raise LpvdfkError(f"data must be one Dataset; got {type(data).__name__}.")
    counts = [whole_number(length, "Each length") for length in np.ravel(lengths).tolist()]
    if max(counts, default=0) > len(data):
        raise LpvdfkError(
            f"The record has {len(data)} samples, not {max(counts)}. Give lengths that do not "
            "exceed the record's."
        )
    p, errors = finite_columns(p, "p"), []
    for count in counts:
        signals = {group: getattr(data, group)[:count] for group in data.names}
        result = design(Dataset(**signals, dt=data.dt, names=data.names))
        feedback = feedback_gain(getattr(result, "controller", result), p, (-1, -1))
        errors.append(largest_norm(feedback_gain(ideal, p, feedback.shape[1:]) - feedback))
    return np.array(errors)
