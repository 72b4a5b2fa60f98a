"""What every baseline returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lpvdfk._arrays import Array
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.run import Run
from lpvdfk.controller.verdict import DesignWarning, Verdict, warning_line
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import Record
from lpvdfk.diagnostics.review import LoopUnderTest, judge
from lpvdfk.identification.identify import Knowledge, identify
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.robustness.margins import FrozenLoops, Margins
from lpvdfk.robustness.simulation import SimulationSetup

TIGHTNESS = 0.5  # the default of `design`
# These speak of what DFK's inverse can and cannot undo.
_OF_THE_INVERSE = ("dead_time", "non_minimum_phase", "too_few_lags")


class Allowance(NamedTuple):
    """The ``tightness`` and any ``jitter`` of `design`, to which a baseline is held too."""

    tightness: float = TIGHTNESS
    jitter: Array | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Baseline:
    """From `pid`, `scheduled_pid`, `lti` or `gain_scheduled`. It steps like its ``controller``.

    Attributes
    ----------
    controller : Controller
        It has passed the checks of `lpvdfk.design`, and can be saved and exported like any other.
    margins : Margins
        At their worst over frozen p and the models that fit the record.
    dt : float
    rehearsed_error : ndarray (measured signals,)
        The RMS error in rehearsal, as a share of the reference's spread.
    """

    controller: Controller
    margins: Margins
    dt: float
    rehearsed_error: Array

    @property
    def verdict(self) -> Verdict:
        """``"ok"``, ``"doubtful"`` or ``"unsafe"``."""
        return self.controller.verdict

    @property
    def warnings(self) -> list[DesignWarning]:
        """What the checks found, the gravest first."""
        return list(self.controller.warnings)

    @property
    def n_gain_coefficients(self) -> int:
        """The non-zero numbers in its table of gains."""
        return self.controller.n_terms

    def start(self) -> Run:
        """A new run of ``controller``."""
        return self.controller.start()

    def __str__(self) -> str:
        lines = [
            f"Verdict: {self.verdict}",
            "",
            str(self.controller),
            "",
            f"Margins: {self.margins}",
        ]
        return "\n".join([*lines, *map(warning_line, self.warnings)])

    def __repr__(self) -> str:
        lines = [line for line in self.controller._law.system.description if line[0] != " "]
        about = "; ".join(line.partition(",")[0] for line in lines[:-1] or lines)
        return f"<Baseline: {about}, {self.verdict}>"


def judged_baseline(
    plant: IdentifiedPlant,
    loops: FrozenLoops,
    experiments: Sequence[Dataset],
    record: Record,
    setup: SimulationSetup,
) -> Baseline:
    loop = LoopUnderTest(
        plant=plant,
        loops=loops,
        record=record,
        setup=setup,
        setpoints=setup.steps,
        predicts=True,
        ageing=True,
    )
    controller = judge(loop, experiments)
    moot = (*_OF_THE_INVERSE, "ignored_setpoints", "input_jitter", "unused_signal")
    warnings = tuple(warning for warning in controller.warnings if warning.code not in moot)
    assert loop.rehearsal is not None
    return Baseline(
        replace(controller, warnings=warnings), loops.margins, record.dt, loop.rehearsal.error
    )


def plant_of(experiments: Sequence[Dataset], record: Record) -> IdentifiedPlant:
    """The plant that `lpvdfk.design` would identify."""
    return identify(record, Knowledge(experiments[0].y is None))
