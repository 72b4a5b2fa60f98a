"""`judge`: the checks of the record, the model and the loop, which every controller passes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.controller.linear import without_output_limits
from lpvdfk.controller.verdict import VERDICTS, DesignWarning, Verdict, verdict_of
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import Record
from lpvdfk.diagnostics import coverage, feedback, signals
from lpvdfk.diagnostics.actuators import actuator_notes
from lpvdfk.diagnostics.ageing import ageing_warnings
from lpvdfk.diagnostics.inner_sensor import inner_sensors
from lpvdfk.diagnostics.input_noise import input_noise
from lpvdfk.diagnostics.jitter import busy_input, over_budget
from lpvdfk.diagnostics.limitations import limitations
from lpvdfk.diagnostics.loop import lasting_error, rehearsal_warnings, steady_error
from lpvdfk.diagnostics.margins import margin_warnings
from lpvdfk.diagnostics.misfit import misfit_warnings
from lpvdfk.diagnostics.plant import alignment, causality, enough_lags
from lpvdfk.diagnostics.selectors import limit_warnings, mode_warnings
from lpvdfk.diagnostics.unused import ignored_setpoints, unused_signals
from lpvdfk.extension.axes import axes_of
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.progress import announce
from lpvdfk.robustness.changes import origin_of
from lpvdfk.robustness.limits import limit_trials
from lpvdfk.robustness.margins import FRAGILE, FrozenLoops
from lpvdfk.robustness.rehearsal import Rehearsal, rehearse
from lpvdfk.robustness.simulation import SimulationSetup

NOT_REHEARSED = DesignWarning(
    "not_rehearsed",
    "doubtful",
    "The controller has never been tried in closed loop.",
    "It was not rehearsed (simulated on the identified model), and a good fit does not show that "
    "a loop is stable.",
    "Design with rehearsal, which rehearse=False (--no-rehearsal) or very short experiments "
    "prevent. Or simulate the loop yourself before you connect it.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopUnderTest:
    """A law closed around the models of ``plant``, with what shows in that loop alone.

    Attributes
    ----------
    loops
        The law at frozen operating points.
    final
        The law that the controller gets, if that is another: the same behind a guard.
    record
        The record with the law's lags and schedule.
    setup
        The scenarios of its rehearsal, if it is to have one.
    setpoints
        Whether it is for steps, and not for trajectories.
    predicts
        Whether it is tuned for the plant's dead time and zeros, as an inverse is not.
    ageing
        Whether it must bear an aged plant, as every law must that lpvdfk has tuned.
    of_algorithm1
        The paper's own warnings, if it is the paper's law.
    fed_forward
        The signals of p that it answers directly.
    jitter
        The most that the user allows of it.
    more
        What its design has found besides.
    """

    plant: IdentifiedPlant
    loops: FrozenLoops
    final: Law | None = None
    record: Record
    setup: SimulationSetup | None
    setpoints: bool
    predicts: bool
    ageing: bool = False
    of_algorithm1: Sequence[DesignWarning] | None = None
    fed_forward: Sequence[int] = ()
    jitter: Array | None = None
    more: Sequence[DesignWarning] = ()

    @property
    def law(self) -> Law:
        return self.final or self.loops.law

    @cached_property
    def rehearsal(self) -> Rehearsal | None:
        """A recorded path ignores any limits on the outputs, so those have a trial of their own."""
        if self.setup is None:
            return None
        law = self.law if self.plant.model.normalised.actuators else self.loops.law
        return rehearse(
            self.setup, self.loops, law if self.setup.steps else without_output_limits(law)
        )

    @cached_property
    def in_motion(self) -> list[DesignWarning]:
        """The warnings of its margins and its rehearsal, today and on the aged plant."""
        announce("Checking the controller")
        loops, setup = self.loops, self.setup
        found = [*margin_warnings(loops), *[NOT_REHEARSED] * (setup is None)]
        if setup is not None and self.rehearsal is not None:
            if verdict_of(found) != "unsafe":
                found += rehearsal_warnings(self.rehearsal, self.plant, loops.law)
            if setup.steps and verdict_of(found) != "unsafe":
                found += lasting_error(loops.plants, self.law, len(setup.reference))
        if self.ageing and verdict_of(found) != "unsafe" and loops.margins.ms <= FRAGILE:
            found += ageing_warnings(loops, self.law)
        if verdict_of(found) != "unsafe":
            found += over_budget(loops, self.jitter)
            found += mode_warnings(self.plant.frozen, self.law)
            found += limit_warnings(limit_trials(self.plant.frozen, self.law))
        return found

    @cached_property
    def at_rest(self) -> list[DesignWarning]:
        """The warnings of a steady error. The paper's inverse promises nothing about loads."""
        if verdict_of(self.in_motion) == "unsafe":
            return []
        return list(steady_error(self.loops, loads=self.of_algorithm1 is None))

    @cached_property
    def of_structure(self) -> list[DesignWarning]:
        """The warnings of what the plant has, and this kind of law may not cope with."""
        paper, latency = self.of_algorithm1 is not None, self.loops.law.system.latency
        severity: Verdict = "ok" if self.predicts else "unsafe" if paper else "doubtful"
        return [
            *limitations(self.loops.plants, None if self.setpoints else latency, severity),
            *(() if self.predicts else enough_lags(self.plant)),
            *input_noise(self.plant, self.loops, predicts=self.predicts),
        ]

    @property
    def faults(self) -> list[DesignWarning]:
        """All of those that lower its verdict, and that another law might not draw."""
        every = *self.in_motion, *self.at_rest, *self.of_structure
        return [one for one in every if one.severity != "ok" and one is not NOT_REHEARSED]


def judge(loop: LoopUnderTest, experiments: Sequence[Dataset]) -> Controller:
    """The law of ``loop``, with all warnings. Its plant was identified from the ``experiments``."""
    plant, law = loop.plant, loop.loops.law
    of_loop = [*loop.in_motion, *loop.at_rest]
    announce("Checking the record")
    excitation, failing = list(signals.excitation(plant)), verdict_of(of_loop) == "unsafe"
    warnings = [
        *feedback.regulation(plant),
        *causality(plant, excited=not excitation, failing=failing),
        *excitation,
    ]
    late: list[DesignWarning] = []
    if verdict_of(warnings) != "unsafe":
        late = list(alignment(plant))  # it explains a misfit, and the outputs foretell the input
        warnings += [*late, *misfit_warnings(plant)]
    if verdict_of(warnings) != "unsafe":
        # Otherwise the model is fitted to noise, and its structure would only mislead.
        warnings += [
            *loop.of_structure,
            *inner_sensors(plant, loop.fed_forward),
            *feedback.relay(plant.model),
            *(() if late else feedback.hidden_instability(plant, experiments)),
        ]
    warnings += [
        *signals.saturation(plant, law.limits, undone=loop.predicts),
        *(loop.of_algorithm1 or ()),
        *of_loop,
        *_coverage(loop),
        *signals.bookkeeping(experiments, plant),
        *unused_signals(law, experiments, loop.fed_forward),
        *(ignored_setpoints(loop.loops) if loop.setpoints else ()),
        *(
            busy_input(loop.loops)
            if loop.ageing and not loop.setpoints and loop.jitter is None
            else ()
        ),
        *actuator_notes(plant.model.normalised),
        *loop.more,
    ]
    full_state = experiments[0].y is None
    origin = origin_of(loop.loops, setpoints=loop.setpoints, full_state=full_state)
    return with_warnings(Controller(loop.law, (), origin), warnings)


def _coverage(loop: LoopUnderTest) -> list[DesignWarning]:
    law, record, rehearsal = loop.loops.law, loop.record, loop.rehearsal
    scheduled = list(range(record.p.shape[1])) if len(law.functions) > 1 or law.is_static else []
    # Set-point scenarios choose their own p, so where they go says nothing of where the rig will.
    along_a_path = rehearsal is not None and not (rehearsal.diverged or rehearsal._setup.steps)
    visited = rehearsal._p if rehearsal and along_a_path else None
    return [
        *(coverage.reach(record, np.concatenate(rehearsal.reference)) if rehearsal else ()),
        *coverage.gaps(record, visited, list(axes_of(law.basis)) or scheduled),
    ]


def with_warnings(controller: Controller, more: Iterable[DesignWarning]) -> Controller:
    """``controller`` with those too, the gravest first."""
    every = sorted([*controller.warnings, *more], key=lambda w: -VERDICTS.index(w.severity))
    return replace(controller, warnings=tuple(every))
