"""The design of a law with an observer: for set-points, dead time and zeros, and whatever varies.

Its gains are found at each point of a grid, and the LP then fits sparse surfaces to them. A plant
that does not vary has one point, and constant gains.
"""

from dataclasses import replace

import numpy as np

from lpvdfk._memo import shared
from lpvdfk.controller.law import Law
from lpvdfk.diagnostics.actuators import kept_from_a_peak
from lpvdfk.diagnostics.demands import unmet
from lpvdfk.diagnostics.review import review
from lpvdfk.extension.registry import describe
from lpvdfk.extension.solver import Solver
from lpvdfk.identification.refinement import Refined
from lpvdfk.identification.result import Identification
from lpvdfk.progress import announce
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.synthesis.observer.fitting import Fitted, Fitting
from lpvdfk.synthesis.observer.input_fit import InputFit
from lpvdfk.synthesis.observer.point_design import PointDesign
from lpvdfk.synthesis.observer.text import description
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult, coefficient_table
from lpvdfk.synthesis.thresholds import guard_for
from lpvdfk.synthesis.tradeoff import Tradeoff, TradeoffPoint
from lpvdfk.synthesis.tuning import Tuning

_SIZES = 5  # of the trade-off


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
        law = points.final_law(best.tuned, best.surfaces, guard)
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
            ageing=True,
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
