"""From the gains at the points to sparse surfaces. The loop is slowed where those cost margin."""

from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis
from lpvdfk.extension.solver import Solver
from lpvdfk.model.velocity import in_mode, with_gain
from lpvdfk.robustness.margins import PENALTY
from lpvdfk.synthesis.observer.loops import spectral_radii
from lpvdfk.synthesis.observer.point_design import PointDesign, Tuned
from lpvdfk.synthesis.observer.surfaces import SparseSurfaces, Surfaces
from lpvdfk.synthesis.observer.tolerances import DELTA, DELTA_IN_MOTION, sensitivities
from lpvdfk.synthesis.request import Request
from lpvdfk.synthesis.sparse_fit.variables import placed_on

# The feedback is slowed by so many decades for each share of excess, at most so far at a time, and
# at most so often.
_RETREAT, _LONGEST_RETREAT, _MOST_RETREATS = 4.0, 0.4, 7
_NO_BETTER, _WORTH_SMOOTHING, _WORSE = 0.005, 0.08, 0.5  # in the logarithm of the error
_GENTLER = (0.0, 0.4, 0.8, 1.3, 2.0)  # decades of the reference model's effort, until its fit holds
_DECAY = 0.3  # the share of its slowest rate of decay that a fitted reference model must keep


@dataclass(frozen=True, eq=False)
class Fitted:
    """The ``surfaces`` that ``fits`` has for ``delta``, and the mean ``cost`` of their loops."""

    tuned: Tuned
    fits: SparseSurfaces
    delta: float
    surfaces: Surfaces
    cost: float


class Fitting:
    """The surfaces of the ``tuned`` gains: by default those that are best at the ``points``."""

    def __init__(self, request: Request, points: PointDesign, tuned: Tuned | None = None) -> None:
        self._request, self._points = request, points
        self._tuned, self._z = tuned or points.tuned(), points.domain.z[: len(points.grid)]

    def in_basis(self, basis: Basis, solver: Solver) -> Fitted:
        """With no more terms than are allowed.

        Where the fit costs the loop much, smoother gains are fitted too.
        """
        fitted, request = self._fitted(basis, solver), self._request
        if len(self._z) == 1 or request.max_terms or request.delta is not None:
            return fitted
        enough = self._tuned.feedback.judged(self._tuned.values)[0] + _WORTH_SMOOTHING
        if fitted.cost < enough:
            return fitted
        smoother = Fitting(request, self._points, self._points.smoother(self._tuned))
        best, other = map(self._between_points, (fitted, smoother._fitted(basis, solver)))
        return other if other.cost < best.cost - _WORTH_SMOOTHING / 2 else best

    def _between_points(self, fitted: Fitted) -> Fitted:
        """With the price of any margin that it loses there."""
        lost = self._points.shortfall(self._points.law(fitted.tuned, fitted.surfaces))
        return replace(fitted, cost=round(fitted.cost + PENALTY * lost, 6))

    def _fitted(self, basis: Basis, solver: Solver) -> Fitted:
        request, points = self._request, self._points
        data, most = (
            placed_on(points.record, basis, points.domain.axes),
            request.max_terms or np.inf,
        )
        usual = DELTA if request.setpoints else DELTA_IN_MOTION
        asked = usual if request.delta is None else float((request.delta / data.u_scale).min())
        fits = None
        for decades in _GENTLER:
            gentler = points.gentler(self._tuned, decades) if decades else self._tuned
            if gentler is None:
                break
            tuned = gentler
            weights = sensitivities(points.local, points.grid, tuned.values, tuned.from_p.felt)
            fits = SparseSurfaces(points.domain, data, tuned.values, weights, asked, solver, fits)
            delta = next((one for one in fits.tolerances if fits.within(one).n_terms <= most), None)
            if delta is None:
                raise LpvdfkError(
                    f"max_terms = {most} is too few for the plant's linear inverse. Allow at least "
                    f"{fits.within(np.inf).n_terms}."
                )
            if len(self._z) == 1:
                return Fitted(tuned, fits, delta, fits.within(delta), 0.0)
            if self._follows(tuned, fits.within(delta)):
                break
        assert delta is not None and fits is not None
        return self._within_margins(tuned, fits, delta)

    def _follows(self, tuned: Tuned, surfaces: Surfaces) -> bool:
        """Whether the reference model still settles, at the points and halfway between them."""
        places, local = self._points.grid.places, self._points.local
        apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(
            np.full(len(places), np.inf)
        )
        around = 3 ** min(places.shape[1], 2) - 1
        neighbours = np.argsort(apart.round(6), axis=1, kind="stable")[:, :around].T
        z = np.vstack([self._z, *(self._z + self._z[neighbours]) / 2])
        both = tuned.values, surfaces.at(z)
        for mode in range(local.form.n_modes):
            form = local.in_mode(mode).form
            exact, fitted = (
                spectral_radii(form, with_gain(in_mode(v, mode)), "shaping").max() for v in both
            )
            if not fitted <= max(exact**_DECAY, exact):
                return False
        return True

    def _within_margins(self, tuned: Tuned, fits: SparseSurfaces, delta: float) -> Fitted:
        """Slowed where it is beyond the limits."""
        tried: list[Fitted] = []

        def beyond(slower: Array) -> Array:
            """Each point's excess; none if a slower loop could not be the best."""
            gains = tuned.feedback.gains(slower)
            if tried and not all(np.isfinite(one).all() for one in gains.values()):
                return 0 * slower  # no Riccati solution is so slow, and the margins judge the rest
            surfaces = fits.within(delta, tuned.values | gains)
            error, excess = tuned.feedback.judged(surfaces.at(self._z))
            cost = round(error + PENALTY * max(excess.max() - DELTA, 0.0), 6)
            tried.append(Fitted(tuned, fits, delta, surfaces, cost))
            # Gains that bend with each retreat may fit ever worse.
            least = min(one.cost for one in tried)
            return excess if error < least - _NO_BETTER and cost < least + _WORSE else 0 * slower

        slower = np.zeros(len(self._z))
        while (excess := beyond(slower)).any() and len(tried) < _MOST_RETREATS:
            step = self._points.grid.spread(np.minimum(_RETREAT * excess, _LONGEST_RETREAT)).clip(0)
            slower = slower + step
        return min(tried, key=lambda one: one.cost)
