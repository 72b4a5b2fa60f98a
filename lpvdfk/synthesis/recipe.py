"""`design`: the recipe that works on noisy data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_columns, per_signal, positive_number, whole_number
from lpvdfk._threads import one_thread
from lpvdfk.analysis.program import given_delta
from lpvdfk.controller.law import input_limits
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import Record, as_experiments, join
from lpvdfk.diagnostics.held_out import held_out_warnings
from lpvdfk.diagnostics.review import review
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.registry import as_basis, as_solver, describe, get_basis, offered
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.filtering import window_starts
from lpvdfk.identification.result import Identification
from lpvdfk.robustness.scenarios import simulation_setup
from lpvdfk.synthesis.cross_validation import held_out
from lpvdfk.synthesis.result import DesignResult
from lpvdfk.synthesis.tradeoff import tradeoff_of
from lpvdfk.synthesis.tuner import Candidate, Tuner
from lpvdfk.synthesis.tuning import Tuning


def design(
    data: Dataset | Sequence[Dataset],
    *,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    basis: Any = "polynomial",
    solver: str | Solver = "glpk",
    limits: Any = None,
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
    schedule : str or list of str, optional
        The scheduling variables, as expressions in the signals' names, in ``x1, x2, …`` for the
        state, or in ``p1, p2, …``. By default ``data.p``, or else the state.
    lags : int, optional
        How many values of each measured signal make the state; 1 for x, and for y chosen from
        the data.
    basis : str, Basis or list of functions
        ``"auto"`` tries every installed basis, and keeps the one that rehearses best.
    solver : str or Solver
    limits : float or (low, high), optional
        The actuator's range. The controller is rehearsed within it, and clips its inputs to it.
    max_terms : int, optional
        The most terms that the controller may have, over all inputs.
    tightness : float
        From 0, gentle on the actuator, to 1, tight tracking whatever the input does.
    reference : array_like (samples, measured signals), optional
        What to follow in rehearsal, at the record's sample time. By default the record's own path.
    rehearse : bool
        False uses fixed rules. That is quicker, but the verdict is then "doubtful" at best.
    tuning : Tuning, optional
        Choices to make by hand.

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
    experiments = as_experiments(data)
    solver, tuning = as_solver(solver), _tuning(tuning)
    if lags is None and experiments[0].y is not None and tuning.tracked is not None:
        lags = max(1, len(tuning.tracked[0]) // experiments[0].y.shape[1])
    whole = join(experiments, schedule, lags)
    layout = whole.layout
    limits = input_limits(limits, len(layout.inputs))
    max_terms, tightness = _max_terms(max_terms, whole), _tightness(tightness)
    reference, bases = _reference(reference, whole, rehearse), _bases(basis, rehearse)

    with one_thread():
        noise = per_signal(tuning.noise, "noise", len(layout.measured))
        identified = Identification.of(whole, bases, noise)
        if lags is None and experiments[0].y is not None:
            needed = identified.needed_lags()
            # A schedule may name the older value, which one lag would not have.
            if needed > layout.lags or (needed < layout.lags and not _reads_past(whole, schedule)):
                identified = Identification.of(join(experiments, schedule, needed), bases, noise)
        _require_fitting(tuning, identified.record)
        tuners = [
            Tuner(identified, f, solver, tuning, limits, max_terms)
            for f in identified.normalised_by_basis
        ]
        setup = simulation_setup(identified, reference) if rehearse else None
        choices = [c.by_rehearsal(setup, tightness) if setup else c.by_rule() for c in tuners]
        best = int(np.argmin([round(float(np.log(choice.score)), 5) for choice in choices]))
        chosen = choices[best].candidate
        own = held_out_warnings(held_out(choices[best].closest), layout.inputs)
        controller, rehearsal = review(chosen.law, experiments, identified, setup, own)

    normalised, problem = identified.normalised_by_basis[best], chosen.inverse.problem
    tracked = problem.tracked / normalised.x_scale
    return DesignResult(
        controller=controller,
        method="design",
        settings={
            "lags": controller.lags,
            "basis": describe(bases[best]),
            "solver": describe(solver),
            "window": problem.window,
            "pole": chosen.pole,
            "alpha": chosen.alpha,
            "feedback": chosen.feedback,
            "delta": chosen.inverse.support.delta * normalised.u_scale,
            "noise": identified.noise * normalised.y_scale,
            "tracked": tracked / np.abs(tracked).max(axis=1, keepdims=True),
            "tightness": tightness if rehearse else None,
        },
        fit_rms=chosen.inverse.misfit * normalised.u_scale,
        coefficients=_coefficients(chosen),
        rehearsal=rehearsal,
        tuning=Tuning(
            window=problem.window,
            pole=chosen.pole,
            alpha=chosen.alpha,
            feedback=chosen.feedback,
            delta=tuning.delta,
            noise=tuning.noise,
            tracked=tracked if chosen.pole is None else None,
        ),
        tradeoff=tradeoff_of(choices[best]),
        _experiments=tuple(experiments),
        _record=identified.record,
        _held_out=held_out(chosen.inverse),
        _options=options,
    )


def _reads_past(record: Record, schedule: Any) -> bool:
    past = range(len(record.layout.measured), record.layout.n_state)
    return schedule is not None and any(column in past for column in record.schedule.columns())


def _coefficients(chosen: Candidate) -> Array:
    law, functions = chosen.law, chosen.inverse.problem.normalised.phi.shape[1]
    table = np.zeros((len(law.layout.inputs), len(law.features), functions))
    for term in law.terms:
        table[term.input, term.feature, term.function] = term.coefficient
    return table.reshape(len(table), -1)


def _tuning(tuning: Any) -> Tuning:
    if tuning is not None and not isinstance(tuning, Tuning):
        raise LpvdfkError(f"tuning must be an lpvdfk.Tuning; got {type(tuning).__name__}.")
    return tuning or Tuning()


def _tightness(tightness: Any) -> float:
    if (value := positive_number(tightness, "tightness", or_zero=True)) > 1:
        raise LpvdfkError(f"tightness runs from 0 (gentle) to 1 (tight); got {tightness!r}.")
    return value


def _max_terms(max_terms: Any, record: Record) -> int | None:
    if max_terms is None:
        return None
    n_inputs, count = len(record.layout.inputs), whole_number(max_terms, "max_terms")
    least = n_inputs * (1 + min(n_inputs, len(record.layout.measured)))
    if count < least:
        raise LpvdfkError(
            f"max_terms = {count} is too few: the offsets and the constant gains alone take "
            f"{least}. Allow at least that many."
        )
    return count


def _reference(reference: Any, record: Record, rehearse: bool) -> Array | None:
    if reference is None:
        return None
    if not rehearse:
        raise LpvdfkError("reference is only for the rehearsal. Leave it out, or rehearse.")
    values, names = finite_columns(reference, "reference"), record.layout.measured
    if values.shape[1] != len(names) or len(values) < 30:
        raise LpvdfkError(
            f"reference has shape {values.shape}. Give at least 30 samples in rows, with a column "
            f"for each of {', '.join(names)}."
        )
    return values


def _bases(basis: Any, rehearse: bool) -> list[Basis]:
    if not (isinstance(basis, str) and basis.strip().lower() == "auto"):
        return [as_basis(basis)]
    if not rehearse:
        raise LpvdfkError('basis="auto" picks by rehearsal. Name a basis, or rehearse.')
    # The default comes first, and so wins a tie.
    return [get_basis(n) for n in sorted(offered("bases"), key=lambda n: n != "polynomial")]


def _require_fitting(tuning: Tuning, record: Record) -> None:
    """Refuse a given window or δ that leaves nothing to fit."""
    if tuning.window and len(window_starts(record.usable(), tuning.window)) < 5 * tuning.window:
        raise LpvdfkError(
            f"window = {tuning.window} is too long for experiments of up to "
            f"{record.age.max() + 1} samples. Use a shorter one, or record for longer."
        )
    given_delta(tuning.delta, record.u)
