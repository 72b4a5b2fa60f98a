"""The design of a law with an observer: for set-points, dead time and zeros, and whatever varies.

Its gains are found at each point of a grid, and the LP then fits sparse surfaces to them. A plant
that does not vary has one point, and constant gains.
"""

from dataclasses import replace

import numpy as np

from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import verdict_of
from lpvdfk.diagnostics.actuators import kept_from_a_peak
from lpvdfk.diagnostics.demands import unmet
from lpvdfk.diagnostics.review import LoopUnderTest
from lpvdfk.extension.registry import describe
from lpvdfk.identification.peak import on_one_side
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.progress import announce
from lpvdfk.results.tradeoff import TradeoffPoint
from lpvdfk.results.tuning import Tuning
from lpvdfk.robustness.demands import recovers
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.synthesis.objectives import require_controllable
from lpvdfk.synthesis.observer.fitting import Fitted, Fitting
from lpvdfk.synthesis.observer.input_fit import InputFit
from lpvdfk.synthesis.observer.point_design import PointDesign
from lpvdfk.synthesis.observer.text import description
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult, Draft, coefficient_table
from lpvdfk.synthesis.thresholds import guard_for
from lpvdfk.synthesis.tradeoff import Tradeoff

_SIZES = 5  # of the trade-off
_GENTLER = (0.0, 0.5)  # shares of the tightness


def with_observer(plant: IdentifiedPlant, request: Request) -> Draft:
    """With a settling time to meet, the least tightness that meets it, after loads too."""
    require_controllable(plant.frozen)
    request = replace(request, limits=on_one_side(request.limits, plant.limits))

    def at(share: float) -> Draft:
        return _ObserverDesign(plant, replace(request, tightness=share * request.tightness)).draft

    def faults(draft: Draft) -> set[tuple[str, str]]:
        return {(one.code, one.severity) for one in (*draft.loop.faults, *draft.loop.more)}

    tightest, settling = at(1.0), request.demands.settling
    if not (settling and request.tightness) or verdict_of(tightest.loop.more) != "ok":
        return tightest
    for draft in map(at, _GENTLER):
        if faults(draft) <= faults(tightest) and recovers(draft.loop.loops, settling):
            return draft
    return tightest


class _ObserverDesign:
    def __init__(self, plant: IdentifiedPlant, request: Request) -> None:
        self._plant, self._request, self._basis = plant, request, request.basis_for(plant)
        self._points = points = PointDesign(request, plant)
        announce("Selecting terms")
        self._best = best = Fitting(request, points).in_basis(self._basis, request.solver)
        guard = guard_for(points.plants, request.limits)
        law = points.final_law(best.tuned, best.surfaces, guard)
        text = description(
            law, points.local, best.surfaces, request.setpoints, best.tuned.shaping.rate
        )
        law = replace(law, memory=replace(law.system, description=(*text, guard.description)))
        loops = FrozenLoops(points.judged_at, law)
        self._loop = LoopUnderTest(
            plant=plant,
            loops=loops,
            record=points.record,
            setup=best.tuned.setup if request.rehearse else None,
            setpoints=request.setpoints,
            predicts=True,
            ageing=True,
            jitter=request.jitter,
            fed_forward=[*points.local.form.sources, *best.surfaces.acting_directly()],
            more=[
                *kept_from_a_peak(law.layout.inputs, plant.limits),
                *unmet(request.demands, loops),
            ],
        )
        self._input_fit = InputFit(plant, points.local.form, points.record)

    @property
    def draft(self) -> Draft:
        return Draft(self._loop, self._result)

    def _result(self, controller: Controller) -> DesignResult:
        request, points, best = self._request, self._points, self._best
        law, rehearsal, data = self._loop.law, self._loop.rehearsal, self._plant.model.normalised
        scheduled = bool(best.surfaces.fits)
        return DesignResult(
            controller=controller,
            method="design",
            settings={
                "task": "setpoint" if request.setpoints else "track",
                "memory": "observer",
                "inverse": "direct" if scheduled else "model",
                "lags": controller.lags,
                "basis": describe(self._basis),
                "solver": describe(request.solver),
                **dict.fromkeys(("window", "pole", "alpha", "feedback", "tracked")),
                "delta": best.delta * data.u_scale if scheduled else None,
                "noise": self._plant.noise * data.y_scale,
                "tightness": request.tightness,
            },
            fit_rms=self._input_fit.misfit(law),
            coefficients=coefficient_table(law, best.surfaces.data.phi.shape[1]),
            rehearsal=rehearsal,
            tuning=Tuning(delta=request.tuning.delta, noise=request.tuning.noise),
            tradeoff=self._tradeoff(best, law, float(rehearsal.error.max()) if rehearsal else None),
            _experiments=tuple(request.experiments),
            _record=points.record,
            _held_out=self._input_fit.held_out(law, refit=scheduled),
            _options=request.options,
            _loops=self._loop.loops,
            _plant=self._plant,
            _lps=(best.fits.lp_model,) * len(data.u_mean),
        )

    def _tradeoff(self, best: Fitted, law: Law, error: float | None) -> Tradeoff:
        """The chosen ``law`` with its rehearsed ``error``, and a few sizes down to the smallest."""
        tolerances, u_scale = best.fits.tolerances, best.surfaces.data.u_scale
        found = {}
        for k in np.geomspace(1, len(tolerances), _SIZES).round().astype(int) - 1:
            other = self._points.assembly.inverse(best.fits.within(tolerances[k]))[0]
            found[other.n_terms] = (
                tolerances[k] * u_scale,
                self._input_fit.misfit(other),
                None,
                False,
            )
        chosen = TradeoffPoint(
            law.n_terms, best.delta * u_scale, self._input_fit.misfit(law), error, True
        )
        return Tradeoff(
            chosen if size == law.n_terms else TradeoffPoint(size, *found[size])
            for size in sorted({*found, law.n_terms})
        )
