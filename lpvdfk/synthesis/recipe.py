"""`design`: the recipe that works on noisy data."""

from collections.abc import Mapping, Sequence
from typing import Any

from lpvdfk._numerical import numerical_guard
from lpvdfk._threads import one_thread
from lpvdfk.data.dataset import Dataset
from lpvdfk.diagnostics.review import judge
from lpvdfk.extension.registry import rivals
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.identify import Identifier, identify
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.results.tuning import Tuning
from lpvdfk.synthesis.bases import best_of_bases
from lpvdfk.synthesis.laws import tune
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult


def design(
    data: Dataset | Sequence[Dataset],
    *,
    task: str = "track",
    integral: bool | None = None,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    basis: Any = None,
    solver: str | Solver = "glpk",
    limits: Any = None,
    rate_limit: Any = None,
    controlled: str | int | Sequence[str | int] | None = None,
    output_limits: Mapping[Any, Any] | None = None,
    input_targets: Mapping[Any, float] | None = None,
    preview: float | None = None,
    jitter: Any = None,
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
    basis : str, Basis, list of functions or list of names, optional
        The functions in which the model and the gains vary. By default polynomials, and a local
        basis where they leave a misfit along p. ``"auto"`` fits a model in every installed basis,
        and a list of names in just those. Of the bases whose models are close, the one with the
        best closed loop is kept, and the result prints a row for each.
    solver : str or Solver
    limits : float or (low, high), optional
        The actuator's range. The controller is rehearsed within it, and clips its inputs to it.
    rate_limit : float, or one for each input, optional
        The fastest that the actuator moves, in its units a second. The record may hold its command
        or its position. By default it is estimated, if the record shows one. The loop must bear
        an actuator that is a third slower, so the law may use only two thirds of that rate.
    controlled : str, int or a list of those, optional
        The measured signals that have set-points, by name or by index from 0. A step then takes
        one set-point for each, in this order, and the other signals only inform the observer. By
        default the design holds as many signals as there are inputs, and says which.
    output_limits : dict, optional
        ``{name: (low, high)}`` for any measured signals, with None for a side that has no limit.
        A set-point that a limit forbids is approached as closely as the limit allows.
    input_targets : dict, optional
        ``{name: value}``: where inputs rest, if there are more of them than controlled signals.
        By default they rest as near zero as they can, which makes a split range of a heater and a
        cooler.
    preview : float, optional
        For set-points: the seconds for which they are known in advance. The law then acts ahead of
        the corners of a profile, and its ``latency`` says how much of that time it uses.
    jitter : float, or one for each input, optional
        The most RMS noise that the sensors may cause on each input, in its own units. By default
        it follows from ``tightness``.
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
    with one_thread(), numerical_guard():
        if rivals(basis):
            identifier = Identifier(request.whole, request.knowledge, local=False)
            return best_of_bases(request, identifier, _designed)
        return _designed(identify(request.whole, request.knowledge, request.basis), request)


def _designed(plant: IdentifiedPlant, request: Request) -> DesignResult:
    draft = tune(plant, request)
    return draft.result(judge(draft.loop, request.experiments))
