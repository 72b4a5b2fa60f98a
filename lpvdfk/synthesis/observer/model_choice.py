"""Which model an observer is designed on: the one that fits best, or a simpler one.

Many varying terms can chase a rare extreme of the record, and cancel each other elsewhere. No
smooth gains suit such a model. And a short record leaves surplus lags so open that no gains hold
all of the set. A simpler model's law must still hold the best model at most points, which it would
not if those terms or lags were a real resonance.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import VERDICTS
from lpvdfk.diagnostics.misfit import on_a_simpler
from lpvdfk.diagnostics.review import with_warnings
from lpvdfk.identification.peak import on_one_side
from lpvdfk.identification.plant import Plant, searched
from lpvdfk.identification.refinement import Refined, refine
from lpvdfk.identification.result import Identification
from lpvdfk.identification.validation import Validation
from lpvdfk.model.grid import judged_points
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.demands import recovers
from lpvdfk.robustness.margins import FRAGILE, FrozenLoops
from lpvdfk.synthesis.observer.design import ObserverDesign
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.result import DesignResult

_MOSTLY = 0.75  # of the operating points: all but the two ends of the range
_AS_TRUE = 1.5  # a ratio of the simulations' errors
_GENTLER = (0.0, 0.5)  # shares of the tightness


def plant_of(request: Request, identified: Identification) -> Plant:
    return searched(identified, full_state=request.experiments[0].y is None, noise=request.noise)


def with_observer(request: Request, identified: Identification) -> DesignResult:
    """The preferred design. Where that is unsafe, a simpler model may stand in, with a warning."""
    best, side = plant_of(request, identified)
    request = replace(request, limits=on_one_side(request.limits, side), side=side)
    designs = _Designs(request, identified, best)
    result = designs.preferred()
    if result.verdict != "unsafe" or not (found := next(designs.stand_ins(), None)):
        return result
    model, other = found
    return replace(other, controller=with_warnings(other.controller, [on_a_simpler(model)]))


class _Designs:
    """Those on the ``best`` models and on simpler ones, each made when it is first needed."""

    def __init__(self, request: Request, identified: Identification, best: Refined) -> None:
        self._request, self._best = request, best
        self._on = cache(lambda models: _gentlest(request, identified, models))
        self._is_rich = not best.is_linear and best.order > 2

    @cached_property
    def _lower(self) -> Refined | None:
        """The models of a lower order, if there is cause to want them."""
        wanted = self._is_rich or _is_fragile(self._on(self._best))
        return self._best.of_lower_order() if wanted else None

    @cached_property
    def _best_plants(self) -> FrozenPlants:
        return judged_points(FrozenPlants.of(self._best.models))

    def _holds_the_best(self, models: Refined) -> bool:
        """Whether the law that is designed on ``models`` does."""
        crossed = FrozenLoops(self._best_plants, self._on(models).controller._law)
        if self._best.is_linear:  # it has no rare extremes to excuse
            return crossed.nominal_ms < FRAGILE
        return bool(crossed.stable[0].mean() > _MOSTLY)

    def preferred(self) -> DesignResult:
        """On the lower order, if that is as true or alone is sound."""
        best, lower, on = self._best, self._lower, self._on
        if lower is None:
            return on(best)
        as_true = self._is_rich and all(_misfit(lower) < _AS_TRUE * _misfit(best))
        if not ((as_true or _is_fragile(on(best))) and self._holds_the_best(lower)):
            return on(best)
        if not _is_fragile(on(lower)) and on(lower).verdict != "unsafe":
            return on(lower)
        return min(on(best), on(lower), key=lambda one: VERDICTS.index(one.verdict))

    def stand_ins(self) -> Iterator[tuple[str, DesignResult]]:
        """Each with the words for its model, the nearest to the best first."""
        best, lower, on, request = self._best, self._lower, self._on, self._request
        # A model that not even its own law holds is no test of another's.
        if lower and on(lower).verdict == "ok" and not self._holds_the_best(best):
            yield "a model of lower order", on(lower)
        if request.setpoints and not best.is_linear:
            full_state, given = request.experiments[0].y is None, request.noise is not None
            linear = refine(
                best.identified, full_state=full_state, noise_given=given, varying=False
            )
            if on(linear).verdict != "unsafe" and self._holds_the_best(linear):
                yield "a linear model", on(linear)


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


def _is_fragile(result: DesignResult) -> bool:
    assert result.margins is not None
    return result.margins.ms >= FRAGILE
