"""`design`: the recipe that works on noisy data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from lpvdfk._memo import sharing
from lpvdfk._threads import one_thread
from lpvdfk.controller.verdict import VERDICTS, DesignWarning, verdict_of
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import join
from lpvdfk.diagnostics.misfit import explains_nothing
from lpvdfk.diagnostics.review import with_warnings
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.registry import is_default, rivals
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.result import Identification
from lpvdfk.identification.structure import LIKELIHOOD_RATIO
from lpvdfk.synthesis.bases import best_of_bases
from lpvdfk.synthesis.guard import numerical_guard
from lpvdfk.synthesis.inverse.design import StaticDesign
from lpvdfk.synthesis.observer.model_choice import plant_of, with_observer
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult
from lpvdfk.synthesis.tuning import Tuning

# Warnings about the loop that a law closes, which another law may not draw. The rest are about the
# record.
_OF_THE_LOOP = {
    "ages_badly",
    "dead_time",
    "gain_changes_sign",
    "hunting",
    "low_margin",
    "model_misfit",
    "noisy_input",
    "non_minimum_phase",
    "poor_tracking",
    "rehearsal_chatters",
    "rehearsal_diverges",
    "steady_error",
    "too_few_lags",
    "unexplained_output",
}


def design(
    data: Dataset | Sequence[Dataset],
    *,
    task: str = "track",
    integral: bool | None = None,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    basis: Any = "polynomial",
    solver: str | Solver = "glpk",
    limits: Any = None,
    rate_limit: Any = None,
    overshoot: float | None = None,
    settling_time: float | None = None,
    max_terms: int | None = None,
    tightness: float = 0.5,
    reference: Any = None,
    rehearse: bool = True,
    tuning: Tuning | None = None,
) -> DesignResult:
    """Design a sparse gain-scheduled controller from logged data, and judge it.

    No option is required. The same data and options always give the same controller.

    Parameters
    ----------
    data : Dataset or list of Dataset
    task : {"track", "setpoint"}
        What the reference will be: a smooth trajectory, or raw steps. ``"setpoint"`` shapes the
        steps within the limits, and leaves no steady error under a constant load.
    integral : bool, optional
        True gives the law integral action, and False keeps it static. By default it has memory
        only where the static law would not be "ok": for dead time, zeros or a steady error.
    schedule : str or list of str, optional
        The scheduling variables, as expressions in the signals' names, in ``x1, x2, …`` for the
        state, or in ``p1, p2, …``. By default ``data.p``, or else the state.
    lags : int, optional
        How many values of each measured signal make the state; 1 for x, and for y chosen from
        the data.
    basis : str, Basis, list of functions or list of names
        ``"auto"`` designs in every installed basis, and a list of names in just those. The best
        closed loop is kept, and the result prints a row for each.
    solver : str or Solver
    limits : float or (low, high), optional
        The actuator's range. The controller is rehearsed within it, and clips its inputs to it.
    rate_limit : float, or one for each input, optional
        The fastest that the actuator moves, in its units a second. The record may hold its command
        or its position. By default it is estimated, if the record shows one. The loop must bear
        an actuator that is a third slower, so the law may use only two thirds of that rate.
    overshoot : float, optional
        For set-points: the most that a step may overshoot, as a share of it.
    settling_time : float, optional
        For set-points: the seconds after which a step must stay within 5 %. The design then takes
        the gentlest loop that does so, and ``tightness`` is only the most that it may use. A
        demand that cannot be met gives a warning, with the cause and what is reachable.
    max_terms : int, optional
        The most terms that the controller may have, over all inputs.
    tightness : float
        From 0, gentle on the actuator, to 1, tight tracking whatever the input does. With an
        observer it sets the margin too: Ms is at most 1.4, 2 and 2.6 at 0, 0.5 and 1.
    reference : array_like (samples, measured signals), optional
        What to follow in rehearsal, at the record's sample time. By default the record's own path.
    rehearse : bool
        False uses fixed rules. That is quicker, but the verdict is then "doubtful" at best, and
        only a dead time brings memory unasked.
    tuning : Tuning, optional
        Choices to make by hand. Any but ``delta`` and ``noise`` keep the law static, unless
        ``integral`` is True.

    Returns
    -------
    DesignResult
        Read its ``verdict`` and ``warnings`` before you use its ``controller``.

    Examples
    --------
    >>> import numpy as np, scipy.signal, lpvdfk
    >>> rng = np.random.default_rng(0)
    >>> u = np.repeat(rng.uniform(-1, 1, 200), 5)
    >>> x = scipy.signal.lfilter([0, 0.5], [1, -0.8], u) + rng.normal(0, 0.01, 1000)
    >>> result = lpvdfk.design(lpvdfk.Dataset(u, x, dt=0.1))
    >>> result.verdict, result.controller.gains([0.0]).K1.round(1)
    ('ok', array([[2.]]))
    """
    options = {name: value for name, value in locals().items() if name != "data"}
    request = Request.of(data, options)
    with one_thread(), numerical_guard(), sharing():
        return best_of_bases(request, _in_one_basis) if rivals(basis) else _in_one_basis(request)


def _in_one_basis(request: Request) -> DesignResult:
    if request.setpoints:
        return with_observer(request, _identified(request, None))
    own = None if is_default(request.basis) else request.basis
    return _for_tracking(request, _identified(request, own))


def _identified(request: Request, basis: Basis | None) -> Identification:
    """The plant, with as many lags as it needs unless they were given."""
    whole, schedule = request.whole, request.options["schedule"]
    identified = Identification.of(whole, basis, request.noise, request.actuators)
    if request.lags is not None or request.setpoints:
        return identified
    needed, past = identified.needed_lags(), range(len(whole.layout.measured), whole.layout.n_state)
    # A schedule may name the older value, which one lag would not have.
    reads_past = schedule is not None and any(c in past for c in whole.schedule.columns())
    if needed > whole.layout.lags or (needed < whole.layout.lags and not reads_past):
        record = join(request.experiments, schedule, needed)
        return Identification.of(record, basis, request.noise, request.actuators)
    return identified


def _for_tracking(request: Request, identified: Identification) -> DesignResult:
    """The simplest law whose loop is sound: static, with integral action, or with an observer."""
    inverse = StaticDesign(request, identified)
    first = inverse.with_integral_action if request.integral else inverse.static
    if request.integral is False or request.by_hand:
        return first()

    failures: list[DesignWarning] = []

    @cache
    def observer(*, unexplained: bool = False) -> list[DesignResult]:
        try:
            with numerical_guard():
                plain = _identified(request, None)
                if unexplained and explains_nothing(plant_of(request, plain).refined.models):
                    return []
                return [with_observer(request, plain)]
        except LpvdfkError as error:  # the other laws then have their say
            remedy = "The law without one was kept, and its own warnings stand."
            cause = "A law with an observer was called for, but could not be designed."
            failures.append(DesignWarning("observer_failed", "doubtful", cause, str(error), remedy))
            return []

    late = identified.models.dead_times.any() and identified.models.evidence > LIKELIHOOD_RATIO
    if (late or request.actuators) and (sound := [r for r in observer() if not _faults(r)]):
        return sound[0]
    tried = [first()]
    if request.rehearse and not _faults(tried[0], {"swapped_signals"}):
        if _faults(tried[0]) == {"steady_error"} and not request.integral:
            tried.append(inverse.with_integral_action())
        if _faults(tried[-1], {"unexplained_output"}):
            tried += observer(unexplained=True)
        elif _faults(tried[-1]):
            tried += observer()
        elif inverse.held_back:
            tried = [*observer(), *tried]

    def rank(result: DesignResult) -> tuple[int, int]:
        own = verdict_of(w for w in result.warnings if w.code in _OF_THE_LOOP)
        return VERDICTS.index(own), len(_faults(result))

    best = min(tried, key=rank)
    return replace(best, controller=with_warnings(best.controller, failures))


def _faults(result: DesignResult, among: set[str] = _OF_THE_LOOP) -> set[str]:
    return {w.code for w in result.warnings if w.severity != "ok"} & among
