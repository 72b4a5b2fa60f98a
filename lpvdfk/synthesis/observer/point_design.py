"""All gains of a law with an observer, at each point of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.drive import Drive
from lpvdfk.controller.guard import Guard
from lpvdfk.controller.law import Law
from lpvdfk.controller.linear import without_output_limits
from lpvdfk.controller.ramps import RampDetector
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.grid import Grid, judged_points, scheduled_record
from lpvdfk.model.local import LocalModels
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.velocity import for_mode, modal_name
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
from lpvdfk.synthesis.observer.overrides import Overrides
from lpvdfk.synthesis.observer.prefilter import Prefilter, best_prefilter
from lpvdfk.synthesis.observer.reference_model import ReferenceModel
from lpvdfk.synthesis.observer.response_costs import ResponseCosts
from lpvdfk.synthesis.observer.scheduling import FeedbackSchedule, ModeSchedules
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

    feedback: ModeSchedules
    shaping: Shaping
    values: dict[str, Array]
    from_p: FromP
    preview: int
    ramps: RampDetector | None
    setup: SimulationSetup


class PointDesign:
    """``record`` has the law's lags and schedule, and ``domain`` is where its gains are fitted."""

    def __init__(self, request: Request, plant: IdentifiedPlant) -> None:
        self._request, self._window = request, plant.window
        self.plants = plant.frozen
        self.grid = grid = Grid.for_tuning(self.plants, moving=not request.setpoints)
        n, given = self.plants.y.shape[1], request.options["schedule"] is not None
        record = scheduled_record(plant.record, grid, given=given, lags=request.lags or 1)
        read = {c % n for c in record.schedule.columns() if c < record.layout.n_state}
        scheduled = grid.read[:n] & np.isin(np.arange(n), list(read))
        self.local = LocalModels.of(grid.plants, record.layout.lags, scheduled)
        self.record = record.with_lags(self.local.form.order)
        self.domain = Domain(self.record, grid)
        modes = map(self.local.in_mode, range(self.local.form.n_modes))
        self._lqgs = [[Lqg(local, point) for point in range(len(grid))] for local in modes]
        self._resting = list(map(self.local.mode_at, grid.plants.u))
        # That of the middle's rest comes first.
        self._modes = list(dict.fromkeys([self._resting[0], *range(len(self._lqgs))]))
        wishes = request.limits, request.tightness
        self._costs = ResponseCosts(self.plants, *wishes, request.demands, plant.is_rough)
        self._limits = limits = Specification.of(plant, *wishes, jitter=request.jitter)
        if not request.setpoints:
            busier = _TRACKING_JITTER if request.jitter is None else 1.0
            self._limits = replace(limits, jitter=limits.jitter * busier, missed=_MISSED[0])

        announce("Tuning the feedback")
        self._aged = AgedPlants(self.judged_at)
        self._beyond = grid.beyond(self.judged_at), self._aged.beyond
        self._feedback = self._schedules(self._limits)
        self._overrides: dict[ModeSchedules, Overrides] = {}
        jitter = self._feedback.jitter * plant.model.normalised.u_scale
        drive = Drive(slowed(plant.model.normalised.actuators), jitter)
        self.assembly = Assembly(
            self.local, request.limits, not request.setpoints, grid.read, drive
        )

    def _schedules(self, limits: Specification, like: ModeSchedules | None = None) -> ModeSchedules:
        """The mode of the middle's rest comes first, and gives the others their shape over p."""
        found: dict[int, FeedbackSchedule] = {}
        for mode in self._modes:
            shape = like.schedules[mode] if like else found.get(self._resting[0])
            found[mode] = FeedbackSchedule(
                self.grid, self._lqgs[mode], limits, *self._beyond, shape
            )
        return ModeSchedules([found[mode] for mode in sorted(found)])

    def tuned(self) -> Tuned:
        return self._for_setpoints() if self._request.setpoints else self._for_tracking()

    def gentler(self, tuned: Tuned, decades: float) -> Tuned | None:
        """With that much more weight on the reference model's effort, if such an LQR is found."""
        parameters = tuned.shaping.parameters
        shaping = replace(
            tuned.shaping, parameters=parameters + decades * np.eye(parameters.shape[2])[0]
        )
        each = (self._shaped([shaping], mode)[0][0] for mode in range(len(self._lqgs)))
        if not all(np.isfinite(gains["shaping"]).all() for gains in each):
            return None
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
        assembly = assembly or self.assembly
        return assembly.law(surfaces, rate, tracker, tuned.preview, tuned.ramps, guard)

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

    def _overridden(self, feedback: ModeSchedules) -> Overrides:
        if feedback not in self._overrides:
            self._overrides[feedback] = Overrides(feedback, self.plants, self._request.limits)
        return self._overrides[feedback]

    def _model_at(self, point: int) -> ReferenceModel:
        """In the mode of its rest."""
        mode = self._resting[point]
        overrides = self._overridden(self._feedback).at(mode, point)
        return ReferenceModel(self._lqgs[mode][point], self._request.limits, overrides)

    def _shaper(self, settled: float) -> Shaper:
        models = list(map(self._model_at, self.grid.coarse))
        return Shaper(self.plants, self.grid, self._lqgs, models, self._costs, settled)

    def _loops(self, feedback: ModeSchedules, shaping: Array | None = None) -> dict[str, Array]:
        """The model, and the gains of all loops: the main one, and those on the outputs' limits."""
        return self.local.values | feedback.gains() | self._overridden(feedback).tables(shaping)

    def _shaped(self, shapings: list[Shaping], mode: int) -> list[tuple[dict[str, Array], Array]]:
        """For each, the reference model's gains without feedforward, and that on a known step."""
        form, parameters = self.local.form, np.array([one.parameters[mode] for one in shapings])
        pairs = map(Lqg.regulator, self._lqgs[mode], parameters.swapaxes(0, 1))
        gains, on_steps = (np.stack(part, axis=1) for part in zip(*pairs, strict=True))
        none = no_feedforward(self.local).gains | {
            "forward": np.zeros((len(self.grid), form.m, form.n))
        }
        return [
            ({"shaping": k} | none, on_step) for k, on_step in zip(gains, on_steps, strict=True)
        ]

    def _completed(
        self, feedback: ModeSchedules, shaping: Shaping, setup: SimulationSetup
    ) -> Tuned:
        """With the feedforwards from the reference and from p.

        The mode of the middle's rest comes first, and decides what all modes must share.
        """
        loops, values = self._loops(feedback), dict[str, Array]()
        prefilter = preview = first = None
        for mode in self._modes:
            ((gains, on_step),), lqgs = self._shaped([shaping], mode), self._lqgs[mode]
            if self._request.setpoints:
                prefilter = prefilter or self._prefilter(gains["shaping"][0])
                gains["ramp"] = np.array(list(map(prefilter.gains, lqgs, gains["shaping"])))
                preview = prefilter.latency
            else:
                gains["forward"], preview = self._forward(lqgs, gains["shaping"], setup, preview)
            gains |= {name: loops[modal_name(name, mode)] for name in ("feedback", "kalman")}
            every = self.local.values | gains
            own = from_p(self.local.in_mode(mode), self.grid, every, on_step, self._limits, first)
            first = first or own
            values |= for_mode(gains | own.gains, mode)
        assert first is not None and preview is not None
        ramps = prefilter.detector if prefilter else None
        values |= self._overridden(feedback).tables(values["shaping"])
        return Tuned(feedback, shaping, loops | values, first, preview, ramps, setup)

    def _prefilter(self, shaping: Array) -> Prefilter:
        longest, preview = float(self.local.values["horizon"].max()), self._request.preview
        return best_prefilter(self._model_at(0), shaping, self._costs, preview, longest)

    def _forward(
        self, lqgs: list[Lqg], shaping: Array, setup: SimulationSetup, preview: int | None
    ) -> tuple[Array, int]:
        """The taps at each point, and the ``preview``. If that is open, the middle chooses it."""
        path, taps = self.plants.models.best.unbent(setup.reference), []
        for lqg, gain in zip(lqgs, shaping, strict=True):
            found = feedforward(lqg, gain, path, self._request.tightness, preview)
            taps.append(found.taps)
            preview = found.preview
        return np.array(taps), found.preview

    def _for_setpoints(self) -> Tuned:
        announce("Shaping the set-point steps")
        feedback, still = self._feedback, no_feedforward(self.local).tracker
        shaper = self._shaper(settled := feedback.settled)
        finalists = shaper.finalists()
        tried = [self._loops(feedback)] * len(finalists)
        for mode in range(len(self._lqgs)):
            shaped = zip(tried, self._shaped(finalists, mode), strict=True)
            tried = [values | for_mode(gains, mode) for values, (gains, _) in shaped]
        dense = self.domain.dense(tried)
        laws = [
            self.assembly.law(s, one.rate, still) for s, one in zip(dense, finalists, strict=True)
        ]
        length = int(np.clip(2 * settled, 1.5 * shaper.length, 3 * shaper.length))
        setup = setpoint_steps(self.plants, length, noisy=True)
        return self._completed(feedback, finalists[shaper.best(laws)], setup)

    def _for_tracking(self) -> Tuned:
        announce("Fitting the feedforward")
        setup = tracking_from_rest(self.plants, self._window, self._request.reference)
        lead = self._completed(self._feedback, self._shaper(0.0).for_corrections(), setup)
        tried = [lead]
        for missed in _MISSED[1:]:
            quieter = self._schedules(replace(self._limits, missed=missed), self._feedback)
            tried.append(replace(lead, feedback=quieter, values=lead.values | quieter.gains()))
        dense = self.domain.dense([one.values for one in tried])
        laws = [without_output_limits(law) for law in map(self.law, tried, dense)]
        outcome = setup.rehearse(laws)
        errors = np.minimum(outcome.error + outcome.stressed_error, 1e9) @ self.local.form.held.T

        def at_the_points(k: int) -> float:
            return float(tried[k].feedback.judged(tried[k].values)[1].max())

        def between_too(k: int) -> float:
            return at_the_points(k) + (self.shortfall(laws[k]) if len(self.grid) > 1 else 0.0)

        best = tried[least_cost(np.log(errors.sum(axis=1)).tolist(), at_the_points, between_too)]
        loops = self._loops(best.feedback, best.values["shaping"])
        return replace(best, values=best.values | loops)
