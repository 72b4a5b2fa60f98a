"""The PID baseline: tuned on the models of `lpvdfk.design`, under its limits on Ms and on noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpvdfk._numerical import numerical_guard
from lpvdfk._threads import one_thread
from lpvdfk.benchmarks.baseline import Allowance, Baseline, judged_baseline, plant_of
from lpvdfk.benchmarks.pid_search import WEIGHTS, PidTuner
from lpvdfk.benchmarks.pid_table import PidTable
from lpvdfk.controller.gains import input_limits
from lpvdfk.controller.law import Law
from lpvdfk.controller.pid import Pid
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.gaps import whole_experiments
from lpvdfk.data.record import Record, join
from lpvdfk.data.schedule import Schedule
from lpvdfk.identification.peak import on_one_side
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.grid import Grid, judged_points, scheduled_record
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.progress import announce
from lpvdfk.robustness.ageing import AgedPlants
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import setpoint_steps
from lpvdfk.robustness.simulation import SimulationSetup
from lpvdfk.robustness.specification import Specification
from lpvdfk.synthesis.observer.surfaces import Domain

# Factors on all gains, until the loop between the rows is within that share of its margin too.
_BETWEEN_ROWS, _SLIGHT = (1.0, 0.93, 0.85, 0.7, 0.5), 0.04
_TRACKING_TIMES = (0.05, 0.15, 0.4, 1.0)  # of the anti-windup, in integral times


def pid(data: Dataset | Sequence[Dataset], limits: Any = None) -> Baseline:
    """The best PID for set-point steps and loads, from the same record as `lpvdfk.design`.

    It has a filtered derivative, a set-point weight and anti-windup. Its gains minimise the
    integrated absolute error on the identified model, with Ms at most 2 on every model that the
    record allows and with the same limit on the input's jitter. ``print`` shows them. With several
    inputs, each gets a loop of its own, paired by the relative gain array.

    Parameters
    ----------
    data, limits
        As for `lpvdfk.design`.

    Examples
    --------
    >>> import numpy as np, scipy.signal, lpvdfk
    >>> rng = np.random.default_rng(0)
    >>> u = np.repeat(rng.uniform(0, 100, 30), 40)
    >>> y = scipy.signal.lfilter([0, 0, 0, 0.04], [1, -0.95], u) + rng.normal(0, 0.1, 1200)
    >>> lpvdfk.benchmarks.pid(lpvdfk.Dataset(u, y=y, dt=1), limits=(0, 100))
    <Baseline: PID from y to u, ok>
    """
    with one_thread(), numerical_guard():
        return pid_on(*_identified(data, None), limits, Allowance())


def pid_on(
    plant: IdentifiedPlant, experiments: Sequence[Dataset], limits: Any, allowance: Allowance
) -> Baseline:
    """`pid`, for a plant that is identified already."""
    task = _Task(plant, experiments, limits, allowance)
    announce("Tuning the PID")
    layout = replace(plant.record.layout, lags=1, external=())
    record = replace(plant.record, layout=layout, schedule=Schedule.newest(layout))
    record = replace(record, external=record.external[:, :0])
    span = np.array([record.measured.min(axis=0), record.measured.max(axis=0)])

    def tuned(aged: AgedPlants) -> Law:
        best = PidTuner(task.plants, task.specification, aged.slips(task.plants), aged.beyond)
        return task.finished(
            [best.tuned()], lambda pids: pids[0].law(layout, record.dt, task.limits, span)
        )

    return task.judged(tuned, record, task.plants)


def _identified(
    data: Dataset | Sequence[Dataset], schedule: str | Sequence[str] | None
) -> tuple[IdentifiedPlant, list[Dataset]]:
    experiments = whole_experiments(data)
    return plant_of(experiments, join(experiments, schedule, None)), experiments


def scheduled_pid(
    data: Dataset | Sequence[Dataset],
    limits: Any = None,
    *,
    schedule: str | Sequence[str] | None = None,
) -> Baseline:
    """The PID of `pid`, with a table of gains over whatever the identified plant varies with.

    Each row of the table is tuned like `pid`, on the model at that operating point. Between the
    rows the gains are interpolated, without a bump. ``print`` shows the table.

    Parameters
    ----------
    data, limits, schedule
        As for `lpvdfk.design`.
    """
    with one_thread(), numerical_guard():
        return scheduled_pid_on(
            *_identified(data, schedule), limits, Allowance(), given=schedule is not None
        )


def scheduled_pid_on(
    plant: IdentifiedPlant,
    experiments: Sequence[Dataset],
    limits: Any,
    allowance: Allowance,
    *,
    given: bool,
) -> Baseline:
    """`scheduled_pid`, for an identified plant, on a schedule that may be ``given``."""
    task = _Task(plant, experiments, limits, allowance)
    announce("Tuning the PID at each operating point")
    grid = Grid.for_tuning(task.plants)
    record = scheduled_record(plant.record, grid, given=given, lags=1)
    table = PidTable.over(record, Domain(record, grid))
    plants = judged_points(task.plants)
    return task.judged(partial(_tuned_table, task, grid, table, plants), record, plants)


def _tuned_table(
    task: "_Task", grid: Grid, table: PidTable, judged_on: FrozenPlants, aged: AgedPlants
) -> Law:
    """Each row is tuned from the nearest that is known, outward from the middle."""

    def tuned_at(point: int, like: Pid | None = None) -> Pid:
        own, trends = grid.plants.only([point]), grid.nearest_to(point, aged.beyond)
        return PidTuner(own, task.specification, aged.slips(own), trends, like).tuned()

    def apart(point: int, other: int) -> float:
        return float(np.abs(grid.places[point] - grid.places[other]).sum().round(6))

    tuned = {0: tuned_at(0)}
    for point in sorted(table.points, key=partial(apart, 0)):
        if point not in tuned:
            tuned[point] = tuned_at(point, tuned[min(tuned, key=partial(apart, point))])
    law_of = partial(table.law, limits=task.limits)
    for share in _BETWEEN_ROWS:
        pids = [tuned[point].scaled(share) for point in table.points]
        loops = FrozenLoops(judged_on, law_of(pids))
        if loops.shortfall(task.specification.ms) + aged.shortfall(loops) < _SLIGHT:
            break
    return task.finished(pids, law_of)


class _Task:
    """What a PID on ``plant`` must meet."""

    def __init__(
        self,
        plant: IdentifiedPlant,
        experiments: Sequence[Dataset],
        limits: Any,
        allowance: Allowance,
    ) -> None:
        self.plant, self.plants, self.experiments = plant, plant.frozen, experiments
        self.limits = on_one_side(input_limits(limits, len(plant.limits.T)), plant.limits)
        self.specification = Specification.of(
            plant, self.limits, allowance.tightness, jitter=allowance.jitter, kicks=False
        )
        self._setups: dict[Law, SimulationSetup] = {}

    def judged(
        self, tuned: Callable[[AgedPlants], Law], record: Record, plants: FrozenPlants
    ) -> Baseline:
        """The law that is ``tuned`` for the aged plant, with its margins on ``plants``."""
        law = AgedPlants(self.plants).gentle_enough(tuned)
        setup = self._setups[law]
        return judged_baseline(
            self.plant, FrozenLoops(plants, law), self.experiments, record, setup
        )

    def finished(self, tuned: list[Pid], law_of: Callable[[list[Pid]], Law]) -> Law:
        """With the set-point weight and the anti-windup, which only a simulation shows."""
        plants, slowest = self.plants, max(one.ti.max() for one in tuned)
        steps = np.clip(4 * slowest + 4 * plants.time_scale + 4 * plants.b.shape[3], 60, 3000)
        setup = setpoint_steps(plants, int(steps), noisy=True)
        laws = [
            law_of(
                [replace(one, b=b + 0 * one.b, tt=np.maximum(share * one.ti, 1.0)) for one in tuned]
            )
            for b in WEIGHTS
            for share in _TRACKING_TIMES
        ]
        errors = np.abs(setup.rehearse(laws).y - setup.reference[:, None])[..., tuned[0].outputs]
        law = laws[int(np.log(errors.mean(axis=(0, 2, 3))).round(5).argmin())]
        self._setups[law] = setup
        return law
