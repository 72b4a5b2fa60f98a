"""`algorithm1`: the paper's Algorithm 1, literally."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, per_signal, rms
from lpvdfk._numerical import numerical_guard
from lpvdfk._threads import one_thread
from lpvdfk.analysis.program import Bounds, Program, given_delta
from lpvdfk.analysis.regressor import Regressor
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.gains import LawTerm, input_limits
from lpvdfk.controller.law import Law
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import Record, as_experiments, join
from lpvdfk.diagnostics.paper import fit_warnings, small_gain_warnings
from lpvdfk.diagnostics.review import NOT_REHEARSED, LoopUnderTest, judge, with_warnings
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.registry import as_basis, as_solver, describe
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.identify import Knowledge, identify
from lpvdfk.progress import announce
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import tracking
from lpvdfk.synthesis.result import DesignResult

_SMALL_GAIN = 0.8  # λ2s λ_S, which the paper only asks to be under 1


@numerical_guard()
def algorithm1(
    data: Dataset | Sequence[Dataset],
    *,
    delta: Any = None,
    noise_bound: Any = None,
    lambda_s: Any = None,
    lambda_2s: Any = None,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    basis: Any = "polynomial",
    solver: str | Solver = "glpk",
    limits: Any = None,
    constrain: Callable[[Any], Any] | None = None,
) -> DesignResult:
    """The paper's Algorithm 1: the sparsest ``u = K1(p) r[t+1] − K2(p) x[t]`` that fits the data.

    It neither scales, clamps nor filters, so it needs nearly noise-free data, and warns when it
    does not get them. For a measured record, use `design`.

    Each of the four numbers is one value, or one for each input. Those left out are estimated.

    Parameters
    ----------
    data : Dataset or list of Dataset
    delta : float or array_like (inputs,), optional
        δ of constraint (a): how far the law may miss each recorded input. Under ``max|u|``.
    noise_bound : float or array_like (inputs,), optional
        δ of constraint (b); by default ``delta``. (b) has an effect only if this is the smaller.
    lambda_s : float or array_like (inputs,), optional
        λ_S, the gain from an input disturbance to the state in the ideal loop. By default the
        estimate of λ_B, as in the paper, which is too low with more states than inputs.
    lambda_2s : float or array_like (inputs,), optional
        λ2s, the slope that (b) allows the residual. Under ``1 / lambda_s``; by default 0.8 of it.
    schedule : str or list of str, optional
        The scheduling variables; by default ``data.p``, or else the state.
    lags : int, optional
        How many values of each measured signal make the state; by default 1 for x and 2 for y.
    basis : str or Basis
        It is evaluated on p in its own units.
    solver : str or Solver
    limits : float or (low, high), optional
        The controller clips its inputs to these.
    constrain : callable, optional
        Called with each input's Pyomo model, to add linear constraints as for `solve_sparse`.
        ``model.K1(p)`` and ``model.K2(p)`` are that input's gains at p, an expression for each
        entry of the state, and ``model.input`` is its index.

    Returns
    -------
    DesignResult
        ``coefficients`` is (inputs, 2 × states × functions): K1, then K2, each state by state.
        ``settings`` has the four numbers and ``zeta``, the radius of the neighbour sets.

    Raises
    ------
    InfeasibleError
        If a given ``delta`` or ``noise_bound`` is too small for the data, or the added
        constraints cannot be met.

    Examples
    --------
    The inverse of ``x[k+1] = 0.8 x[k] + 0.5 u[k]`` is ``u = 2 r[t+1] − 1.6 x[t]``:

    >>> import numpy as np, scipy.signal, lpvdfk
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> x = scipy.signal.lfilter([0, 0.5], [1, -0.8], u)
    >>> gains = lpvdfk.algorithm1(lpvdfk.Dataset(u, x, dt=0.1)).controller.gains([0.0])
    >>> gains.K1.round(6), gains.K2.round(6)
    (array([[2.]]), array([[1.6]]))
    """
    options = {name: value for name, value in locals().items() if name != "data"}
    experiments = as_experiments(data)
    record = join(experiments, schedule, lags)
    n_inputs = len(record.layout.inputs)
    table, solver = input_limits(limits, n_inputs), as_solver(solver)
    delta = given_delta(delta, record.u[record.usable()])
    noise_bound = per_signal(noise_bound, "noise_bound", n_inputs)
    basis = as_basis(basis)
    regressor = Regressor.of(record, basis)

    announce("Estimating the bounds")
    lambda_s, lambda_2s = _gain_bounds(regressor, lambda_s, lambda_2s)
    program = Program(regressor, Bounds(delta, noise_bound, lambda_2s), solver, constrain)
    optimum = program.solve()

    law = _law(record, regressor, optimum.coefficients, table)
    warnings = [
        *fit_warnings(record.layout.inputs, regressor, optimum, estimated=delta is None),
        *small_gain_warnings(lambda_s, lambda_2s),
    ]
    loop = None
    with one_thread():
        try:
            plant = identify(record, Knowledge(experiments[0].y is None, actuators=()))
        except LpvdfkError:  # the paper's regression can use scraps that no filter fits into
            controller = with_warnings(Controller(law), [*warnings, NOT_REHEARSED])
        else:
            loop = LoopUnderTest(
                plant=plant,
                loops=FrozenLoops(plant.frozen, law),
                record=plant.record,
                setup=tracking(plant, None),
                setpoints=False,
                predicts=False,
                of_algorithm1=warnings,
            )
            controller = judge(loop, experiments)
    return DesignResult(
        controller=controller,
        method="algorithm1",
        settings={
            "lags": record.layout.lags,
            "basis": describe(basis),
            "solver": describe(solver),
            "delta": optimum.delta,
            "noise_bound": optimum.delta if noise_bound is None else noise_bound,
            "lambda_s": lambda_s,
            "lambda_2s": lambda_2s,
            "zeta": program.neighbours.zeta,
        },
        fit_rms=rms(optimum.residual),
        coefficients=optimum.coefficients,
        rehearsal=loop.rehearsal if loop else None,
        _experiments=tuple(experiments),
        _record=record,
        _options=options,
        _loops=loop.loops if loop else None,
        _plant=loop.plant if loop else None,
        _lps=tuple(statement.model for statement in program.statements),
    )


def _gain_bounds(regressor: Regressor, lambda_s: Any, lambda_2s: Any) -> tuple[Array, Array]:
    """λ_S and λ2s for each input, as given or chosen."""
    n_inputs = regressor.samples.u.shape[1]
    gain = per_signal(lambda_s, "lambda_s", n_inputs, or_zero=False)
    slope = per_signal(lambda_2s, "lambda_2s", n_inputs)
    if gain is None:
        gain = np.full(n_inputs, regressor.lambda_b)
    elif slope is not None and (slope * gain >= 1).any():
        raise LpvdfkError(
            f"The stability condition needs lambda_2s < 1 / lambda_s; got lambda_2s = {lambda_2s} "
            f"and lambda_s = {lambda_s}. Lower lambda_2s, or leave it out."
        )
    return gain, _SMALL_GAIN / gain if slope is None else slope


def _law(record: Record, regressor: Regressor, b: Array, limits: Array) -> Law:
    n, m, p = record.layout.n_state, regressor.phi.shape[1], regressor.samples.p
    signals = np.eye(1 + 3 * n)
    features = np.vstack([signals[1 : 1 + n], signals[1 + 2 * n :]])  # r[t+1], then x[t]
    signed = b * np.repeat([1.0, -1.0], n * m)
    terms = tuple(
        LawTerm(i, j % m, j // m, float(signed[i, j])) for i, j in np.argwhere(b).tolist()
    )
    return Law(
        layout=record.layout,
        dt=record.dt,
        schedule=record.schedule,
        p_range=np.array([p.min(axis=0), p.max(axis=0)]),
        scaled=False,
        basis=regressor.basis,
        features=features,
        terms=terms,
        limits=limits,
    )
