"""The checks that both designs pass their controller through."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import VERDICTS, DesignWarning, Verdict, verdict_of
from lpvdfk.data import Dataset
from lpvdfk.data.record import Record
from lpvdfk.diagnostics import coverage, feedback, plant, signals
from lpvdfk.diagnostics.actuators import actuator_notes
from lpvdfk.diagnostics.ageing import ageing_warnings
from lpvdfk.diagnostics.input_noise import input_noise
from lpvdfk.diagnostics.limitations import limitations
from lpvdfk.diagnostics.loop import lasting_error, rehearsal_warnings, steady_error
from lpvdfk.diagnostics.margins import margin_warnings
from lpvdfk.diagnostics.misfit import misfit_warnings
from lpvdfk.diagnostics.unused import unused_signals
from lpvdfk.extension.axes import axes_of
from lpvdfk.identification.result import Identification
from lpvdfk.progress import announce
from lpvdfk.robustness.changes import origin_of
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


def review(
    loops: FrozenLoops,
    experiments: Sequence[Dataset],
    identified: Identification,
    record: Record,
    setup: SimulationSetup | None,
    of_algorithm1: Iterable[DesignWarning] | None = None,
    fed_forward: Sequence[int] = (),
    final: Law | None = None,
    more: Iterable[DesignWarning] = (),
    setpoints: bool | None = None,
    ageing: bool = False,
) -> tuple[Controller, Rehearsal | None]:
    """The law of ``loops`` with its warnings, and its rehearsal. ``record`` has the law's lags.

    The controller gets the ``final`` law, if that is another: the same behind a guard. Whether
    it is for ``setpoints`` shows in the ``setup``, if there is one. A law that lpvdfk has tuned is
    also judged under ``ageing``.
    """
    announce("Checking the record and the controller")
    law, models, rehearsal = loops.law, loops.plants.models, None
    of_loop = [*margin_warnings(loops), *[NOT_REHEARSED] * (setup is None)]
    if setup is not None:
        rehearsal = rehearse(setup, loops, final if models.best.normalised.actuators else None)
        if verdict_of(of_loop) != "unsafe":
            of_loop += rehearsal_warnings(rehearsal, identified, law)
        if setup.steps and verdict_of(of_loop) != "unsafe":
            of_loop += lasting_error(loops.plants, final or law, len(setup.reference))
        of_loop += coverage.reach(record, np.concatenate(rehearsal.reference))
    if verdict_of(of_loop) != "unsafe":
        if ageing and loops.margins.ms <= FRAGILE:
            of_loop += ageing_warnings(loops, final or law)
        # The paper's inverse promises nothing about loads.
        of_loop += steady_error(loops, loads=of_algorithm1 is None)
    excitation, failing = list(signals.excitation(identified)), verdict_of(of_loop) == "unsafe"
    warnings = [
        *feedback.regulation(identified),
        *plant.causality(identified, models, excited=not excitation, failing=failing),
        *excitation,
    ]
    if verdict_of(warnings) != "unsafe":
        warnings += misfit_warnings(loops)
    if verdict_of(warnings) != "unsafe":
        # Otherwise the model is fitted to noise, and its structure would only mislead.
        predicts = models.best is not identified.model  # an observer has a model of its own
        severity: Verdict = "ok" if predicts else "doubtful" if of_algorithm1 is None else "unsafe"
        late = list(plant.alignment(identified))  # the outputs then foretell the input, too
        warnings += [
            *limitations(loops.plants, law.system.latency, severity),
            *late,
            *(() if predicts else plant.enough_lags(identified)),
            *input_noise(identified, loops),
            *feedback.relay(models.best),
            *(() if late else feedback.hidden_instability(identified, loops, experiments)),
        ]
    warnings += [
        *signals.saturation(identified, law.limits, models),
        *(of_algorithm1 or ()),
        *of_loop,
    ]
    scheduled = list(range(record.p.shape[1])) if len(law.functions) > 1 or law.is_static else []
    # Set-point scenarios choose their own p, so where they go says nothing of where the rig will.
    along_a_path = rehearsal is not None and not (rehearsal.diverged or rehearsal._setup.steps)
    visited = rehearsal._p if rehearsal and along_a_path else None
    warnings += [
        *coverage.gaps(record, visited, list(axes_of(law.basis)) or scheduled),
        *signals.bookkeeping(experiments, identified),
    ]
    warnings += unused_signals(law, experiments, fed_forward)
    warnings += [*actuator_notes(models.best.normalised), *more]
    setpoints = bool(setup and setup.steps) if setpoints is None else setpoints
    origin = origin_of(loops, setpoints=setpoints, full_state=experiments[0].y is None)
    return with_warnings(Controller(final or law, (), origin), warnings), rehearsal


def with_warnings(controller: Controller, more: Iterable[DesignWarning]) -> Controller:
    """``controller`` with those too, the gravest first."""
    every = sorted([*controller.warnings, *more], key=lambda w: -VERDICTS.index(w.severity))
    return replace(controller, warnings=tuple(every))
