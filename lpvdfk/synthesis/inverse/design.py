"""The design of the static law, and of the same with integral action."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpvdfk.analysis.program import given_delta
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.drive import Drive
from lpvdfk.controller.guarded_inverse import guarded
from lpvdfk.data.record import Record
from lpvdfk.diagnostics.review import LoopUnderTest
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.registry import describe
from lpvdfk.identification.filtering import window_starts
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.results.tradeoff import TradeoffPoint
from lpvdfk.results.tuning import Tuning
from lpvdfk.robustness.ageing import slowed
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import tracking
from lpvdfk.robustness.simulation import SimulationSetup
from lpvdfk.synthesis.inverse.held_out import held_out
from lpvdfk.synthesis.inverse.tuner import Choice, Tuner
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult, Draft, coefficient_table
from lpvdfk.synthesis.sparse_fit.variables import followed, placed_on
from lpvdfk.synthesis.thresholds import guard_for, lenient
from lpvdfk.synthesis.tradeoff import Tradeoff


class StaticDesign:
    """Both laws share their inverse, which is chosen once."""

    def __init__(self, plant: IdentifiedPlant, request: Request) -> None:
        _require_fitting(request.tuning, plant.record)
        self._plant, self._request, self._basis = plant, request, request.basis_for(plant)

    @cached_property
    def _setup(self) -> SimulationSetup | None:
        return tracking(self._plant, self._request.reference) if self._request.rehearse else None

    @cached_property
    def _chosen(self) -> tuple[Tuner, Choice]:
        """The inverse is fitted to the commands, so it only averages a curve or a dead zone."""
        request, setup, plant = self._request, self._setup, self._plant
        axes = followed(plant) if request.options["schedule"] is None else []
        data = placed_on(plant.commands, self._basis, axes)
        wishes = request.solver, request.tuning, request.limits, request.max_terms, request.jitter
        tuner = Tuner(plant, data, *wishes)
        return tuner, tuner.by_rehearsal(setup, request.tightness) if setup else tuner.by_rule()

    @property
    def held_back(self) -> bool:
        """Whether its margin costs the law much accuracy, which an observer would win back.

        From lags of an output, a law that forgets its last input cannot undo the hold's delay. Nor
        can it filter the noise, to keep within a given jitter.
        """
        forgetful = self._plant.record.layout.lags > 1 or self._request.jitter is not None
        return self._chosen[1].held_back and forgetful

    def static(self) -> Draft:
        return self._draft(self._chosen[1], self._result)

    def with_integral_action(self) -> Draft:
        request, (tuner, choice) = self._request, self._chosen

        def result(*arguments: Any) -> DesignResult:
            # Choices by hand keep a law static, so they would not repeat a design that added
            # memory.
            found = self._result(*arguments)
            return found if request.integral else replace(found, tuning=request.tuning)

        return self._draft(tuner.integrating(choice, self._setup, request.tightness), result)

    def _draft(self, choice: Choice, result: Callable[..., DesignResult]) -> Draft:
        request, plant, chosen = self._request, self._plant, choice.candidate
        guard = lenient(guard_for(plant.frozen, request.limits))
        loop = LoopUnderTest(
            plant=plant,
            loops=FrozenLoops(plant.frozen, chosen.law),
            final=guarded(chosen.law, chosen.form, guard, Drive(slowed(request.actuators))),
            record=plant.record,
            setup=self._setup,
            setpoints=False,
            predicts=False,
            ageing=True,
            jitter=request.jitter,
        )
        return Draft(loop, partial(result, choice, loop))

    def _result(self, choice: Choice, loop: LoopUnderTest, controller: Controller) -> DesignResult:
        request, plant, chosen = self._request, self._plant, choice.candidate
        problem = chosen.inverse.problem
        normalised = problem.normalised
        tracked = problem.tracked / normalised.x_scale
        return DesignResult(
            controller=controller,
            method="design",
            settings={
                "task": "track",
                "memory": "integral" if chosen.rate else None,
                "inverse": "direct",
                "lags": controller.lags,
                "basis": describe(self._basis),
                "solver": describe(request.solver),
                "window": problem.window,
                "pole": chosen.pole,
                "alpha": chosen.alpha,
                "feedback": chosen.feedback,
                "integral_rate": chosen.rate or None,
                "delta": chosen.inverse.support.delta * normalised.u_scale,
                "noise": plant.noise * normalised.y_scale,
                "tracked": tracked / np.abs(tracked).max(axis=1, keepdims=True),
                "tightness": request.tightness if request.rehearse else None,
            },
            fit_rms=chosen.inverse.misfit * normalised.u_scale,
            coefficients=coefficient_table(chosen.law, normalised.phi.shape[1]),
            rehearsal=loop.rehearsal,
            tuning=Tuning(
                window=problem.window,
                pole=chosen.pole,
                alpha=chosen.alpha,
                feedback=chosen.feedback,
                delta=request.tuning.delta,
                noise=request.tuning.noise,
                tracked=tracked if chosen.pole is None else None,
            ),
            tradeoff=tradeoff_of(choice),
            _experiments=tuple(request.experiments),
            _record=plant.record,
            _held_out=held_out(chosen.inverse),
            _options=request.options,
            _loops=loop.loops,
            _plant=plant,
            _lps=chosen.inverse.support.lps,
        )


def _require_fitting(tuning: Tuning, record: Record) -> None:
    """Refuse a given window or δ that leaves nothing to fit."""
    if tuning.window and len(window_starts(record.usable(), tuning.window)) < 5 * tuning.window:
        raise LpvdfkError(
            f"window = {tuning.window} is too long for experiments of up to "
            f"{record.age.max() + 1} samples. Use a shorter one, or record for longer."
        )
    given_delta(tuning.delta, record.u)


def tradeoff_of(choice: Choice) -> Tradeoff:
    """The chosen candidate, and the best of each other size."""
    points = []
    for i, candidate in enumerate(choice.siblings):
        inverse, scale = candidate.inverse, candidate.inverse.problem.normalised.u_scale
        error = None if choice.errors is None else float(choice.errors[i])
        delta, fit = inverse.support.delta * scale, inverse.misfit * scale
        points.append(
            TradeoffPoint(
                len(candidate.law.terms), delta, fit, error, candidate is choice.candidate
            )
        )
    points.sort(key=lambda p: (p.n_terms, not p.chosen, p.rehearsed_error or p.fit_rms.sum()))
    return Tradeoff(p for i, p in enumerate(points) if not i or p.n_terms > points[i - 1].n_terms)
