"""`check`: any controller, judged on the plant as a record shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._numerical import numerical_guard
from lpvdfk._threads import one_thread
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.dataset import Dataset, changed
from lpvdfk.data.gaps import whole_experiments
from lpvdfk.data.record import Record, require_information, unchecked
from lpvdfk.diagnostics.changes import changes
from lpvdfk.diagnostics.review import LoopUnderTest, judge, with_warnings
from lpvdfk.errors import LpvdfkError
from lpvdfk.identification.identify import Knowledge, identify
from lpvdfk.model.grid import judged_points
from lpvdfk.results.fitted import law_for
from lpvdfk.robustness.margins import FRAGILE, FrozenLoops, Margins
from lpvdfk.robustness.responses import PATIENT, steps_to_settle
from lpvdfk.robustness.scenarios import setpoint_steps, tracking_from_rest
from lpvdfk.synthesis.reported import ReportedLoop

# These are about making a law, and this one is made.
_OF_A_DESIGN = {
    "dead_time",
    "ignored_setpoints",
    "non_minimum_phase",
    "schedule_gap",
    "too_few_lags",
    "unused_p",
    "unused_signal",
}
# If one of these is "unsafe", the model is worth nothing, and so are the margins on it.
_OF_THE_RECORD = {
    "closed_loop_record",
    "model_misfit",
    "poor_excitation",
    "swapped_signals",
    "unexplained_output",
}
_FLICKER = 1e-9  # of a signal's size
_STEP_IT = "Record again, and step the set-point or the input ten times or more."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckResult(ReportedLoop):
    """What `check` found. ``print`` shows all of it.

    Attributes
    ----------
    controller : Controller
        The one that was checked, with the verdict and the warnings of this check.
    rehearsal : Rehearsal or None
        The loop on the model of this record; None if the record cannot tell.
    """

    _designed: Margins | None = None

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        then = {} if self._designed is None else {"As designed": str(self._designed)}
        return {"Margins": facts.pop("Margins", "unknown"), **then, **facts}

    def _summary(self) -> str:
        found = [w.cause for w in self.warnings if w.code in ("plant_changed", "cannot_tell")]
        return "\n".join([f"Verdict: {self.verdict}", *found, "", *self._lines(self._facts())])

    def __repr__(self) -> str:
        return f"<CheckResult: {self.verdict}>"


def check(controller: Controller, data: Dataset | Sequence[Dataset]) -> CheckResult:
    """Judge a controller on the plant as it is now, by the tests that `design` uses.

    A saved design also says what has changed since. A record that cannot tell gives "doubtful".

    Parameters
    ----------
    controller : Controller
        From a design, from `load_controller` or from `pid_controller`.
    data : Dataset or list of Dataset
        Any record of the plant at the controller's sample time, in open loop or under any
        controller. Under feedback it needs steps of the set-point.

    Returns
    -------
    CheckResult

    Examples
    --------
    >>> import numpy as np, scipy.signal, lpvdfk
    >>> rng = np.random.default_rng(0)
    >>> u = np.repeat(rng.uniform(0, 100, 30), 40)
    >>> y = scipy.signal.lfilter([0, 0, 0, 0.04], [1, -0.95], u) + rng.normal(0, 0.1, 1200)
    >>> data = lpvdfk.Dataset(u, y=y, dt=1)
    >>> [lpvdfk.check(lpvdfk.pid_controller(kp, 0.2), data).verdict for kp in (4, 20)]
    ['ok', 'unsafe']
    """
    experiments = whole_experiments(data)
    law, origin = law_for(controller, experiments[0]), controller._origin
    experiments = _with_moving_p(experiments)
    whole = unchecked(experiments, None, None)
    layout = replace(whole.layout, controlled=law.layout.controlled)
    whole = replace(whole, layout=layout, objectives=law.objectives)
    designed = None
    if origin is not None:
        ms, least, most, delay = origin.margins
        designed = Margins(ms, (least, most), delay)
    blind = CheckResult(
        controller=replace(controller, warnings=()),
        rehearsal=None,
        _experiments=tuple(experiments),
        _record=whole,
        _designed=designed,
    )
    try:
        require_information(whole)
    except LpvdfkError as error:
        return _unable(blind, str(error).partition(". ")[0] + ".", _STEP_IT)
    with one_thread(), numerical_guard():
        return _judged(blind, law)


def _with_moving_p(experiments: list[Dataset]) -> list[Dataset]:
    """A check is often run at one p. A model needs each signal to move, so that one flickers."""
    if experiments[0].p is None:
        return experiments
    p, rng = (
        np.vstack([one.p for one in experiments if one.p is not None]),
        np.random.default_rng(0),
    )
    sizes = _FLICKER * np.where(p[0] == 0, 1.0, p[0]) * (np.ptp(p, axis=0) == 0)
    return [
        changed(one, p=one.p + sizes * rng.standard_normal((len(one), len(sizes))))
        for one in experiments
    ]


def _judged(blind: CheckResult, law: Law) -> CheckResult:
    whole, experiments, origin = blind._record, blind._experiments, blind.controller._origin
    plant = identify(whole, Knowledge(experiments[0].y is None))
    loops = FrozenLoops(judged_points(plant.frozen), law)
    setpoints = origin.setpoints if origin else not law.is_static
    setup = (
        setpoint_steps(plant.frozen, steps_to_settle(loops, PATIENT), noisy=True)
        if setpoints
        else tracking_from_rest(plant.frozen, plant.window, None)
    )
    record = _as_read(plant.record, law)
    loop = LoopUnderTest(
        plant=plant, loops=loops, record=record, setup=setup, setpoints=setpoints, predicts=True
    )
    judged = judge(loop, experiments)
    found = [w for w in judged.warnings if w.code not in _OF_A_DESIGN]
    if faults := [w for w in found if w.code in _OF_THE_RECORD and w.severity == "unsafe"]:
        return _unable(blind, f"{faults[0].cause} {faults[0].evidence}", faults[0].remedy)
    if loops.nominal_ms < FRAGILE:
        # A controller's inverse would have no margin at all, so this model is the plant's.
        found = [w for w in found if (w.code, w.severity) != ("closed_loop_record", "doubtful")]
        found = [_unsure(w) if w.code == "low_margin" else w for w in found]
    found += changes(origin, loops) if origin else []
    controller = with_warnings(replace(blind.controller, _origin=origin or judged._origin), found)
    return replace(
        blind, controller=controller, rehearsal=loop.rehearsal, _loops=loops, _plant=plant
    )


def _as_read(record: Record, law: Law) -> Record:
    external = record.external[:, : len(law.layout.external)]
    return replace(record, layout=law.layout, schedule=law.schedule, external=external)


def _cannot_tell(evidence: str, remedy: str) -> DesignWarning:
    cause = "This record cannot tell whether the loop is sound."
    return DesignWarning("cannot_tell", "doubtful", cause, evidence, remedy)


def _unsure(low_margin: DesignWarning) -> DesignWarning:
    """The margin is low only on the models that a richer record would rule out."""
    return _cannot_tell(low_margin.evidence, low_margin.remedy)


def _unable(blind: CheckResult, evidence: str, remedy: str) -> CheckResult:
    return replace(
        blind, controller=with_warnings(blind.controller, [_cannot_tell(evidence, remedy)])
    )
