"""The design of a law with an observer: for set-points, dead time and zeros, and whatever varies.

Its gains are found at each point of a grid, and the LP then fits sparse surfaces to them. A plant
that does not vary has one point, and constant gains.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._memo import shared
from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import VERDICTS
from lpvdfk.diagnostics.actuators import kept_from_a_peak
from lpvdfk.diagnostics.demands import unmet
from lpvdfk.diagnostics.misfit import on_a_simpler
from lpvdfk.diagnostics.review import review, with_warnings
from lpvdfk.extension.registry import describe
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.peak import on_one_side
from lpvdfk.identification.plant import Plant, searched
from lpvdfk.identification.refinement import Refined, refine
from lpvdfk.identification.result import Identification
from lpvdfk.identification.validation import Validation
from lpvdfk.model.grid import JUDGED_AT, Grid
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.progress import announce
from lpvdfk.robustness.demands import recovers
from lpvdfk.robustness.margins import FRAGILE, FrozenLoops
from lpvdfk.synthesis.observer.fitting import Fitted, Fitting
from lpvdfk.synthesis.observer.input_fit import InputFit
from lpvdfk.synthesis.observer.point_design import PointDesign
from lpvdfk.synthesis.observer.text import description
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult, coefficient_table
from lpvdfk.synthesis.thresholds import guard_for
from lpvdfk.synthesis.tradeoff import Tradeoff, TradeoffPoint
from lpvdfk.synthesis.tuning import Tuning

_MOSTLY = 0.75  # of the operating points: all but the two ends of the range
_AS_TRUE = 1.5  # a ratio of the simulations' errors
_GENTLER = (0.0, 0.5)  # shares of the tightness
_SIZES = 5  # of the trade-off


def plant_of(request: Request, identified: Identification) -> Plant:
    return searched(identified, full_state=request.experiments[0].y is None, noise=request.noise)


def with_observer(request: Request, identified: Identification) -> DesignResult:
    """On the model that fits best; or on a simpler one, if that is as true or alone is sound.

    Many varying terms can chase a rare extreme of the record, and cancel each other elsewhere. No
    smooth gains suit such a model. And a short record leaves surplus lags so open that no gains
    hold all of the set. The other's law must still hold the best model at most points, which it
    would not if those terms or lags were a real resonance.
    """
    full_state, noise = request.experiments[0].y is None, request.noise
    refined, side = plant_of(request, identified)
    request = replace(request, limits=on_one_side(request.limits, side), side=side)

    @cache
    def on(models: Refined) -> DesignResult:
        return _gentlest(request, identified, models)

    def holds_the_best(result: DesignResult) -> bool:
        plants = FrozenPlants.of(refined.models)
        crossed = FrozenLoops(Grid.of(plants, JUDGED_AT).after(plants), result.controller._law)
        if refined.is_linear:  # it has no rare extremes to excuse
            return crossed.nominal_ms < FRAGILE
        return bool(crossed.stable[0].mean() > _MOSTLY)

    def doubted(result: DesignResult, model: str) -> DesignResult:
        return replace(result, controller=with_warnings(result.controller, [on_a_simpler(model)]))

    tried, rich = [refined], not refined.is_linear and refined.order > 2
    lower = refined.of_lower_order() if rich or _peak(on(refined)) >= FRAGILE else None
    as_true = rich and lower is not None and all(_misfit(lower) < _AS_TRUE * _misfit(refined))
    if lower and (as_true or _peak(on(refined)) >= FRAGILE) and holds_the_best(on(lower)):
        if _peak(on(lower)) < FRAGILE and on(lower).verdict != "unsafe":
            return on(lower)
        tried.append(lower)
    best = min(map(on, tried), key=lambda one: VERDICTS.index(one.verdict))
    if best.verdict != "unsafe":
        return best
    # A model that not even its own law holds is no test of another's.
    if lower and on(lower).verdict == "ok" and not holds_the_best(on(refined)):
        return doubted(on(lower), "a model of lower order")
    if refined.is_linear or not request.setpoints:
        return best
    given = noise is not None
    linear = on(refine(refined.identified, full_state=full_state, noise_given=given, varying=False))
    if linear.verdict == "unsafe" or not holds_the_best(linear):
        return best
    return doubted(linear, "a linear model")


def _gentlest(request: Request, identified: Identification, models: Refined) -> DesignResult:
    """With a settling time to meet, the least tightness that meets it, after loads too."""

    def at(share: float) -> DesignResult:
        gentler = replace(request, tightness=share * request.tightness)
        return ObserverDesign(gentler, identified, models).result(request.solver)

    def faults(result: DesignResult) -> set[tuple[str, str]]:
        return {(warning.code, warning.severity) for warning in result.warnings}

    tightest, settling = at(1.0), request.demands.settling
    if not (settling and request.tightness) or ("demand_not_met", "doubtful") in faults(tightest):
        return tightest
    for result in map(at, _GENTLER):
        assert result._loops is not None
        if faults(result) <= faults(tightest) and recovers(result._loops, settling):
            return result
    return tightest


def _misfit(refined: Refined) -> Array:
    return 100 - Validation.of(FrozenPlants.of(refined.models)).owed_to_inputs


def _peak(result: DesignResult) -> float:
    assert result.margins is not None
    return result.margins.ms


class ObserverDesign:
    def __init__(self, request: Request, identified: Identification, refined: Refined) -> None:
        self._request, self._identified, self._refined = request, identified, refined
        # Only the surfaces depend on the basis.
        key = refined, request.tightness, request.whole
        self._points = points = shared(("points", *key), lambda: PointDesign(request, refined))
        self._fitting = shared(("fitting", *key), lambda: Fitting(request, points))
        self._input_fit = InputFit(
            self._refined, points.local.form, points.record, identified.window
        )

    def result(self, solver: Solver | None) -> DesignResult:
        """Without a ``solver``, the surfaces are greedy fits."""
        announce("Selecting terms")
        request, points, data = self._request, self._points, self._refined.models.best.normalised
        best = self._fitting.in_basis(request.basis, solver)
        guard = guard_for(points.plants, request.limits)
        law = points.law(best.tuned, best.surfaces, guard)
        text = description(
            law, points.local, best.surfaces, request.setpoints, best.tuned.shaping.rate
        )
        law = replace(law, memory=replace(law.system, description=(*text, guard.description)))
        loops = FrozenLoops(points.judged_at, law)
        controller, rehearsal = review(
            loops,
            request.experiments,
            self._identified,
            points.record,
            best.tuned.setup if request.rehearse else None,
            more=[
                *kept_from_a_peak(law.layout.inputs, request.side),
                *unmet(request.demands, loops),
            ],
            setpoints=request.setpoints,
            fed_forward=[*points.local.form.sources, *best.surfaces.acting_directly()],
        )
        scheduled = bool(best.surfaces.fits)
        return DesignResult(
            controller=controller,
            method="design",
            settings={
                "task": "setpoint" if request.setpoints else "track",
                "memory": "observer",
                "inverse": "direct" if scheduled else "model",
                "lags": controller.lags,
                "basis": describe(request.basis),
                "solver": describe(request.solver),
                **dict.fromkeys(("window", "pole", "alpha", "feedback", "tracked")),
                "delta": best.delta * data.u_scale if scheduled else None,
                "noise": self._refined.models.noise * data.y_scale,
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
            _loops=loops,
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
