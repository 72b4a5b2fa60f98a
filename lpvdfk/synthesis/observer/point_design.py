"""All gains of a law with an observer, at each point of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.drive import Drive
from lpvdfk.controller.guard import Guard
from lpvdfk.controller.law import Law
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.grid import Grid, judged_points, scheduled_record
from lpvdfk.model.local import LocalModels
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.progress import announce
from lpvdfk.robustness.ageing import AgedPlants, slowed
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import setpoint_steps, tracking_from_rest
from lpvdfk.robustness.simulation import SimulationSetup
from lpvdfk.robustness.specification import Specification
from lpvdfk.synthesis.observer.assembly import Assembly
from lpvdfk.synthesis.observer.disturbances import FromP, from_p, no_feedforward
from lpvdfk.synthesis.observer.feedforward import feedforward
from lpvdfk.synthesis.observer.lqg import Lqg
from lpvdfk.synthesis.observer.scheduling import FeedbackSchedule
from lpvdfk.synthesis.observer.shaping import Shaper, Shaping
from lpvdfk.synthesis.observer.surfaces import Domain, Surfaces
from lpvdfk.synthesis.optimiser import least_cost
from lpvdfk.synthesis.request import Request

# A trajectory is followed by feedback on small errors, so the input may be this much busier.
_TRACKING_JITTER = 4.0
_BEYOND = 1.1  # of the limit on Ms, which the loop may reach away from the points of its tuning
_MISSED = (0.4, 0.1, 0.025, 0.006)  # see `Specification`; the rehearsal chooses among these


@dataclass(frozen=True, eq=False)
class Tuned:
    """A law at the points of the grid, and the scenarios to judge it in."""

    feedback: FeedbackSchedule
    shaping: Shaping
    values: dict[str, Array]
    from_p: FromP
    preview: int
    setup: SimulationSetup


class PointDesign:
    """``record`` has the law's lags and schedule, and ``domain`` is where its gains are fitted."""

    def __init__(self, request: Request, plant: IdentifiedPlant) -> None:
        self._request, self._window = request, plant.window
        self.plants = plant.frozen
        self._rough = plant.is_rough
        self.grid = grid = Grid.for_tuning(self.plants, moving=not request.setpoints)
        n, given = self.plants.y.shape[1], request.options["schedule"] is not None
        record = scheduled_record(plant.record, grid, given=given, lags=request.lags or 1)
        read = {c % n for c in record.schedule.columns() if c < record.layout.n_state}
        scheduled = grid.read[:n] & np.isin(np.arange(n), list(read))
        self.local = LocalModels.of(grid.plants, record.layout.lags, scheduled)
        self.record = record.with_lags(self.local.form.order)
        self.domain = Domain(self.record, grid)
        self._lqgs = [Lqg(self.local, point) for point in range(len(grid))]
        self._limits = limits = Specification.of(plant, request.limits, request.tightness)
        if not request.setpoints:
            self._limits = replace(
                limits, jitter=limits.jitter * _TRACKING_JITTER, missed=_MISSED[0]
            )

        announce("Tuning the feedback")
        self._aged = AgedPlants(self.judged_at)
        self._beyond = grid.beyond(self.judged_at), self._aged.beyond
        self._feedback = FeedbackSchedule(grid, self._lqgs, self._limits, *self._beyond)
        jitter = self._feedback.jitter * plant.model.normalised.u_scale
        drive = Drive(slowed(plant.model.normalised.actuators), jitter)
        self.assembly = Assembly(
            self.local, request.limits, not request.setpoints, grid.read, drive
        )

    def tuned(self) -> Tuned:
        feedback = self._feedback
        return (self._for_setpoints if self._request.setpoints else self._for_tracking)(feedback)

    def gentler(self, tuned: Tuned, decades: float) -> Tuned:
        """With that much more weight on the effort of the reference model."""
        parameters = tuned.shaping.parameters
        shaping = replace(
            tuned.shaping, parameters=parameters + decades * np.eye(parameters.shape[1])[0]
        )
        return self._completed(tuned.feedback, shaping, tuned.setup)

    def smoother(self, tuned: Tuned) -> Tuned:
        """With a feedback whose gains peak less."""
        return self._completed(tuned.feedback.smoother(), tuned.shaping, tuned.setup)

    @cached_property
    def judged_at(self) -> FrozenPlants:
        """Between the points too, and at rare extremes of the record that lie beyond them."""
        return judged_points(self.plants)

    def shortfall(self, law: Law) -> float:
        """Of its margins there, today and on the aged plant. See `FrozenLoops.shortfall`."""
        loops = FrozenLoops(self.judged_at, law)
        return loops.shortfall(_BEYOND * self._limits.ms) + self._aged.shortfall(loops, _BEYOND)

    def law(
        self,
        tuned: Tuned,
        surfaces: Surfaces,
        guard: Guard | None = None,
        assembly: Assembly | None = None,
    ) -> Law:
        rate, tracker = tuned.shaping.rate, tuned.from_p.tracker
        return (assembly or self.assembly).law(surfaces, rate, tracker, tuned.preview, guard)

    def final_law(self, tuned: Tuned, surfaces: Surfaces, guard: Guard) -> Law:
        """The law behind its ``guard``, with all of an actuator's rate where that is safe.

        It was tuned for the rate that an aged actuator still has, and by keeping to that it cannot
        notice the ageing. A plant that settles by itself may bear a faster command all the same.
        """
        drive, actuators = self.assembly.drive, self.plants.models.best.normalised.actuators
        if drive.actuators != actuators and guard.settles:
            at_full_rate = replace(self.assembly, drive=drive._replace(actuators=actuators))
            bold = self.law(tuned, surfaces, guard, at_full_rate)
            if not self._aged.hunting(bold):
                return bold
        return self.law(tuned, surfaces, guard)

    def _shaper(self, settled: float) -> Shaper:
        request = self._request
        wishes = request.limits, request.tightness, request.demands
        return Shaper(self.plants, self.grid, self._lqgs, *wishes, settled, self._rough)

    def _shaped(self, shapings: list[Shaping]) -> list[tuple[dict[str, Array], Array]]:
        """For each, the reference model's gains without feedforward, and that on a known step."""
        form, parameters = self.local.form, np.array([one.parameters for one in shapings])
        pairs = map(Lqg.regulator, self._lqgs, parameters.swapaxes(0, 1))
        gains, on_steps = (np.stack(part, axis=1) for part in zip(*pairs, strict=True))
        none = no_feedforward(self.local).gains | {
            "forward": np.zeros((len(self.grid), form.m, form.n))
        }
        return [
            ({"shaping": k} | none, on_step) for k, on_step in zip(gains, on_steps, strict=True)
        ]

    def _completed(
        self, feedback: FeedbackSchedule, shaping: Shaping, setup: SimulationSetup
    ) -> Tuned:
        """With the feedforwards from the reference and from p."""
        ((gains, on_step),), models = self._shaped([shaping]), self.plants.models
        gains = self.local.values | feedback.gains() | gains
        preview = max(0, int(models.dead_times.min()) - round(self._lqgs[0].horizon))
        if not self._request.setpoints:
            path, tightness = models.best.unbent(setup.reference), self._request.tightness
            found = [feedforward(self._lqgs[0], gains["shaping"][0], path, tightness)]
            preview = found[0].preview
            for lqg, gain in zip(self._lqgs[1:], gains["shaping"][1:], strict=True):
                found.append(feedforward(lqg, gain, path, tightness, preview))
            gains["forward"] = np.array([one.taps for one in found])
        forward = from_p(self.local, self.grid, gains, on_step, self._limits)
        return Tuned(feedback, shaping, gains | forward.gains, forward, preview, setup)

    def _for_setpoints(self, feedback: FeedbackSchedule) -> Tuned:
        announce("Shaping the set-point steps")
        settled, base = feedback.settled, self.local.values | feedback.gains()
        shaper, still = self._shaper(settled), no_feedforward(self.local).tracker
        finalists = shaper.finalists()
        dense = self.domain.dense([base | gains for gains, _ in self._shaped(finalists)])
        laws = [
            self.assembly.law(s, one.rate, still) for s, one in zip(dense, finalists, strict=True)
        ]
        length = int(np.clip(2 * settled, 1.5 * shaper.length, 3 * shaper.length))
        setup = setpoint_steps(self.plants, length, noisy=True)
        return self._completed(feedback, finalists[shaper.best(laws)], setup)

    def _for_tracking(self, first: FeedbackSchedule) -> Tuned:
        announce("Fitting the feedforward")
        setup = tracking_from_rest(self.plants, self._window, self._request.reference)
        tried = [lead := self._completed(first, self._shaper(0.0).for_corrections(), setup)]
        for missed in _MISSED[1:]:
            quieter = FeedbackSchedule(
                self.grid, self._lqgs, replace(self._limits, missed=missed), *self._beyond, first
            )
            tried.append(replace(lead, feedback=quieter, values=lead.values | quieter.gains()))
        laws = [*map(self.law, tried, self.domain.dense([one.values for one in tried]))]
        outcome = setup.rehearse(laws)
        errors = np.minimum(outcome.error + outcome.stressed_error, 1e9) @ self.local.form.held.T

        def at_the_points(k: int) -> float:
            return float(tried[k].feedback.judged(tried[k].values)[1].max())

        def between_too(k: int) -> float:
            return at_the_points(k) + (self.shortfall(laws[k]) if len(self.grid) > 1 else 0.0)

        return tried[least_cost(np.log(errors.sum(axis=1)).tolist(), at_the_points, between_too)]
