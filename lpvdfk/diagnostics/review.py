"""The checks that both designs pass their controller through."""

from collections.abc import Iterable, Sequence

import numpy as np

from lpvdfk.controller.law import Controller, Law
from lpvdfk.controller.verdict import VERDICTS, DesignWarning, verdict_of
from lpvdfk.data import Dataset
from lpvdfk.data.record import Record
from lpvdfk.diagnostics import coverage, feedback, plant, signals
from lpvdfk.diagnostics.limitations import limitations
from lpvdfk.diagnostics.loop import rehearsal_warnings, steady_error
from lpvdfk.diagnostics.margins import margin_warnings
from lpvdfk.identification.result import Identification
from lpvdfk.progress import announce
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.rehearsal import Rehearsal, rehearse
from lpvdfk.robustness.simulation import SimulationSetup

NOT_REHEARSED = DesignWarning(
    "not_rehearsed",
    "doubtful",
    "The controller has never been tried in closed loop.",
    "It was not rehearsed, and a good fit does not show that a loop is stable.",
    "Design with rehearsal, or simulate the loop, before you connect it.",
)


def review(
    law: Law,
    experiments: Sequence[Dataset],
    identified: Identification,
    setup: SimulationSetup | None,
    own: Iterable[DesignWarning],
    *,
    loads: bool = False,
) -> tuple[Controller, Rehearsal | None]:
    """``law`` with its warnings, among them the design's ``own``, and its rehearsal."""
    announce("Checking the record and the controller")
    rehearsal, of_loop = None, [NOT_REHEARSED]
    if setup is not None:
        rehearsal = rehearse(setup, law)
        followed = np.concatenate(rehearsal.reference)
        of_loop = [
            *rehearsal_warnings(rehearsal, setup, law),
            *coverage.reach(identified.record, followed),
            *(() if rehearsal.diverged else steady_error(setup, law, loads=loads)),
        ]
    excitation, failing = list(signals.excitation(identified)), verdict_of(of_loop) == "unsafe"
    warnings = [*plant.causality(identified, excited=not excitation, failing=failing), *excitation]
    if verdict_of(warnings) != "unsafe":
        # Otherwise the model is fitted to noise, and its structure would only mislead.
        delay = list(plant.dead_time(identified))
        warnings += [
            *plant.minimum_phase(identified, delayed=verdict_of(delay) == "unsafe"),
            *delay,
            *plant.alignment(identified),
            *plant.enough_lags(identified),
            *feedback.hidden_instability(identified),
        ]
    warnings += [*signals.saturation(identified, law.limits), *own, *of_loop]
    visited = None if rehearsal is None or rehearsal.diverged else rehearsal._p
    warnings += [
        *coverage.gaps(identified.record, visited),
        *signals.bookkeeping(experiments, identified),
    ]
    return judged(law, warnings), rehearsal


def review_observer(
    loops: FrozenLoops,
    experiments: Sequence[Dataset],
    identified: Identification,
    record: Record,
    setup: SimulationSetup | None,
) -> tuple[Controller, Rehearsal | None]:
    """`review` for a law with an observer, whose ``record`` has its own lags and schedule."""
    announce("Checking the record and the controller")
    law, rehearsal = loops.law, None
    of_loop = [*margin_warnings(loops), *[NOT_REHEARSED] * (setup is None)]
    if setup is not None:
        rehearsal = rehearse(setup, law, loops)
        if verdict_of(of_loop) != "unsafe":
            of_loop += rehearsal_warnings(rehearsal, setup, law)
        of_loop += coverage.reach(record, np.concatenate(rehearsal.reference))
    excitation, failing = list(signals.excitation(identified)), verdict_of(of_loop) == "unsafe"
    warnings = [*plant.causality(identified, excited=not excitation, failing=failing), *excitation]
    if verdict_of(warnings) != "unsafe":
        warnings += [
            *limitations(loops.plants, law.system.latency),
            *plant.alignment(identified),
            *feedback.hidden_instability(identified),
        ]
    warnings += [*signals.saturation(identified, law.limits), *of_loop]
    visited = None if rehearsal is None or rehearsal.diverged else rehearsal._p
    warnings += [*coverage.gaps(record, visited), *signals.bookkeeping(experiments, identified)]
    return judged(law, warnings), rehearsal


def judged(law: Law, warnings: Iterable[DesignWarning]) -> Controller:
    """``law`` with ``warnings``, the gravest first."""
    return Controller(law, tuple(sorted(warnings, key=lambda w: -VERDICTS.index(w.severity))))
