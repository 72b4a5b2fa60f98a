"""What `design` was asked for, with every option checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpvdfk._arrays import (
    Array,
    finite_columns,
    per_signal,
    positive_number,
    real_array,
    whole_number,
)
from lpvdfk.controller.gains import input_limits
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.gaps import whole_experiments
from lpvdfk.data.record import Record, join
from lpvdfk.data.rest import is_one_step
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.registry import as_basis, as_solver, describe, get_basis, rivals
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.bases import local_basis
from lpvdfk.identification.identify import Knowledge
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.identification.ramps import rate_limited
from lpvdfk.model.actuator import Actuators
from lpvdfk.results.tuning import Tuning
from lpvdfk.robustness.demands import Demands
from lpvdfk.synthesis.objectives import with_objectives

TASKS = ("track", "setpoint")
# One step shows one operating point, and little of the high frequencies that limit a fast loop.
_GENTLER = 0.5
_LONGEST_PREVIEW = 1000  # samples, which no corner needs
_OF_THE_STATIC_LAW = ("window", "pole", "alpha", "feedback", "tracked")


@dataclass(frozen=True, eq=False)
class Request:
    """``options`` are the keywords as they were given. ``lags`` is None if the data may choose."""

    options: Mapping[str, Any]
    experiments: list[Dataset]
    whole: Record
    lags: int | None
    bases: dict[str, Basis]
    """Those that were named, by their names. A design is made in the first."""
    solver: Solver
    limits: Array
    actuators: Actuators
    max_terms: int | None
    tightness: float
    reference: Array | None
    rehearse: bool
    tuning: Tuning
    setpoints: bool
    integral: bool | None
    demands: Demands
    jitter: Array | None
    preview: int
    """In samples."""

    @classmethod
    def of(cls, data: Any, options: Mapping[str, Any]) -> "Request":
        experiments = whole_experiments(data)
        lags, rehearse = options["lags"], options["rehearse"]
        lags = None if lags is None else whole_number(lags, "lags")
        solver, tuning = as_solver(options["solver"]), _tuning(options["tuning"])
        if lags is None and experiments[0].y is not None and tuning.tracked is not None:
            lags = max(1, len(tuning.tracked[0]) // experiments[0].y.shape[1])
        whole = join(experiments, options["schedule"], lags)
        limits = input_limits(options["limits"], len(whole.layout.inputs))
        whole = with_objectives(whole, limits, options)
        rates = options["rate_limit"]
        rates = None if rates is None else rates_per_sample(rates, whole.u.shape[1], whole.dt)
        request = cls(
            options=options,
            experiments=experiments,
            whole=whole,
            lags=1 if lags is None and experiments[0].y is None else lags,
            solver=solver,
            limits=whole.objectives.input_limits if whole.objectives else limits,
            actuators=rate_limited(whole, rates),
            max_terms=_max_terms(options["max_terms"], whole),
            tightness=_tightness(options["tightness"]),
            reference=_reference(options["reference"], whole, rehearse),
            bases=_bases(options["basis"], rehearse),
            rehearse=rehearse,
            tuning=tuning,
            setpoints=_is_setpoint(options["task"]),
            integral=_integral(options["integral"]),
            demands=_demands(options["overshoot"], options["settling_time"], whole.dt),
            jitter=per_signal(options["jitter"], "jitter", len(limits.T), or_zero=False),
            preview=_preview(options["preview"], whole.dt),
        )
        request._require_agreement()
        if request.setpoints and is_one_step(whole.u):
            return replace(request, tightness=max(0.0, request.tightness - _GENTLER))
        return request

    @property
    def basis(self) -> Basis | None:
        return next(iter(self.bases.values()), None)

    def basis_for(self, plant: IdentifiedPlant) -> Basis:
        """The basis of the law's gains: the one that was named, or else that of the model."""
        polynomials = get_basis("polynomial")
        return self.basis or (polynomials + local_basis() if plant.has_members else polynomials)

    @property
    def knowledge(self) -> Knowledge:
        return Knowledge(self.experiments[0].y is None, self.noise, self.actuators, self.solver)

    @property
    def by_hand(self) -> list[str]:
        """The choices of ``tuning`` that only the static inverse has."""
        return [name for name in _OF_THE_STATIC_LAW if getattr(self.tuning, name) is not None]

    @property
    def noise(self) -> Array | None:
        return per_signal(self.tuning.noise, "noise", len(self.whole.layout.measured))

    @property
    def delta(self) -> Array | None:
        return per_signal(self.tuning.delta, "delta", len(self.whole.layout.inputs))

    @property
    def for_an_observer(self) -> list[str]:
        """The options that no static inverse can keep to."""
        named = "controlled", "output_limits", "input_targets"
        objectives, layout = self.whole.objectives, self.whole.layout
        acting = (
            layout.controlled,
            objectives and objectives.limited_outputs,
            objectives and np.isfinite(objectives.input_targets).any(),
        )
        return [name for name, acts in zip(named, acting, strict=True) if acts]

    def _require_agreement(self) -> None:
        if self.for_an_observer and not self.setpoints and (self.integral is False or self.by_hand):
            raise LpvdfkError(
                f"{' and '.join(self.for_an_observer)} can only be kept by a law with an observer. "
                "Leave out integral=False (--no-integral) and any tuning by hand (--set)."
            )
        if self.options["preview"] is not None and not self.setpoints:
            raise LpvdfkError(
                "preview is for set-points. A tracking design chooses its own, which is its "
                "controller's latency. Ask for the task 'setpoint' (--task setpoint), or leave "
                "preview (--preview) out."
            )
        if self.demands.any and not self.setpoints:
            raise LpvdfkError(
                "overshoot and settling_time are those of set-point steps. Ask for the task "
                "'setpoint' (--task setpoint), or leave them out."
            )
        if not self.setpoints:
            return
        if self.integral is False:
            raise LpvdfkError(
                "The set-point task needs integral action to leave no steady error. Leave out "
                "integral=False (--no-integral), or ask for the task 'track' (--task track)."
            )
        if self.by_hand:
            raise LpvdfkError(
                f"The set-point task uses an observer, which has no {', '.join(self.by_hand)}. "
                "Leave that out of the tuning (--set), and use tightness (--tightness) to trade "
                "speed against margin."
            )
        if self.reference is not None:
            raise LpvdfkError(
                "reference is a trajectory for the simulated loop, but the set-point task "
                "simulates steps. Leave out reference (--reference), or ask for the task 'track' "
                "(--task track)."
            )


def _is_setpoint(task: Any) -> bool:
    if not isinstance(task, str) or task.strip().lower().replace("-", "") not in TASKS:
        raise LpvdfkError(
            f"task must be 'track', for trajectories, or 'setpoint', for steps; got {task!r}."
        )
    return task.strip().lower() != "track"


def _integral(integral: Any) -> bool | None:
    if integral is not None and not isinstance(integral, bool | np.bool_):
        raise LpvdfkError(
            f"integral must be True, False, or None to let the design decide; got {integral!r}."
        )
    return None if integral is None else bool(integral)


def _tuning(tuning: Any) -> Tuning:
    if tuning is not None and not isinstance(tuning, Tuning):
        raise LpvdfkError(f"tuning must be an lpvdfk.Tuning; got {type(tuning).__name__}.")
    return tuning or Tuning()


def _tightness(tightness: Any) -> float:
    if (value := positive_number(tightness, "tightness", or_zero=True)) > 1:
        raise LpvdfkError(f"tightness runs from 0 (gentle) to 1 (tight); got {tightness!r}.")
    return value


def _demands(overshoot: Any, settling_time: Any, dt: float) -> Demands:
    if overshoot is not None:
        overshoot = positive_number(overshoot, "overshoot", or_zero=True)
        if overshoot >= 1:
            raise LpvdfkError(
                f"overshoot is a share of the step, under 1; got {overshoot:g}. For 5 %, give 0.05."
            )
    if settling_time is None:
        return Demands(overshoot)
    return Demands(overshoot, positive_number(settling_time, "settling_time") / dt * (1 + 1e-9))


def _preview(seconds: Any, dt: float) -> int:
    if seconds is None:
        return 0
    samples = positive_number(seconds, "preview", or_zero=True) / dt
    return int(min(samples * (1 + 1e-9), _LONGEST_PREVIEW))


def rates_per_sample(rate_limit: Any, count: int, dt: float) -> Array:
    """For ``count`` inputs. One without a limit has an infinite one."""
    given = real_array(rate_limit, "rate_limit").ravel()
    if len(given) not in (1, count) or not (given > 0).all():
        raise LpvdfkError(
            f"rate_limit must be one number above zero, or one for each of the {count} input(s), "
            f"in their units a second; got {rate_limit!r}. Give inf for an input that has none."
        )
    return np.broadcast_to(given * dt, count)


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
        raise LpvdfkError(
            "reference is only for the rehearsal, the closed-loop simulation. Leave out "
            "reference (--reference), or leave out rehearse=False (--no-rehearsal)."
        )
    values, names = finite_columns(reference, "reference"), record.layout.measured
    if record.layout.controlled and values.shape[1] == len(record.layout.controlled):
        given, values = values, np.tile(record.measured.mean(axis=0), (len(values), 1))
        values[:, record.layout.referenced] = given
    if values.shape[1] != len(names) or len(values) < 30:
        raise LpvdfkError(
            f"reference has shape {values.shape}. Give at least 30 samples in rows, with a column "
            f"for each of {', '.join(record.layout.references)}."
        )
    return values


def _bases(basis: Any, rehearse: bool) -> dict[str, Basis]:
    if basis is None:
        return {}
    if not (names := rivals(basis)):
        one = as_basis(basis)
        return {describe(one): one}
    if not rehearse:
        raise LpvdfkError(
            "Several bases, or 'auto', are chosen among by rehearsal, the closed-loop simulation. "
            "Name one basis (--basis), or leave out rehearse=False (--no-rehearsal)."
        )
    return {name: get_basis(name) for name in names}
