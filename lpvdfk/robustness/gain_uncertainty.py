"""How wrong a controller's loop gain may be where the record has not been.

A record traces a few curves through its range, and a new reference goes between and beyond them.
The controller and the forward model are fitted in different ways, so where the data do not pin the
gain down they disagree about it, and the size of that disagreement is the margin to keep.
"""

from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.law import Law
from lpvdfk.identification.forward import ForwardModel
from lpvdfk.robustness.simulation import INPUT_GAINS

_POINTS = 200
_WIDEST = (0.4, 2.5)
_UNBIASED = 0.05  # the model's own gain is no surer than this


@dataclass(frozen=True)
class GainMismatch:
    """How a law and the model disagree.

    ``input_gains`` are `INPUT_GAINS`, widened by the scatter of the loop gain. ``bias`` is how far
    the typical gain is from 1, as a logarithm. ``reversed_share`` is of the points where the gain
    changes sign.
    """

    input_gains: Array
    bias: float
    reversed_share: float


class GainUncertainty:
    """Compares laws with ``model`` on the lines through pairs of recorded points."""

    def __init__(self, model: ForwardModel) -> None:
        normalised, rng = model.normalised, np.random.default_rng(0)
        outputs, inputs = model.stacks(
            normalised.y, normalised.u, at := np.flatnonzero(model.usable)
        )
        points = np.hstack([outputs, normalised.record.external[at]])
        one, other = points[rng.integers(len(at), size=(2, _POINTS))]
        reach = rng.uniform(-0.5, 1.5, (_POINTS, 1))
        between = one + reach * (other - one)
        outputs, external = np.hsplit(between, [outputs.shape[1]])
        slopes = model.jacobians(outputs, np.zeros((_POINTS, inputs.shape[1])), external)[1]
        summed = slopes.reshape(_POINTS, len(normalised.y_mean), -1, len(normalised.u_mean)).sum(
            axis=2
        )
        self._effect = summed * normalised.y_scale[:, None] / normalised.u_scale
        state = outputs[:, : len(normalised.x_mean)] * normalised.x_scale + normalised.x_mean
        self._variables = np.hstack([state, external])
        inside = summed[np.abs(reach[:, 0] - 0.5) < 0.5]
        usual = inside[np.argsort(np.linalg.norm(inside, axis=(1, 2)))[3 * len(inside) // 4]]
        relative = np.linalg.eigvals(np.linalg.pinv(usual) @ inside).real
        self._reversed = float(np.mean(relative.min(axis=1) < -1e-6))

    def about(self, law: Law) -> GainMismatch:
        p = law.schedule.evaluate(self._variables)
        known = np.isfinite(p).all(axis=1)
        effect = self._effect[known]
        asked = law.matrix(p[known])[:, :, 1 : 1 + effect.shape[1]]
        loop = asked @ effect if asked.shape[1] <= asked.shape[2] else effect @ asked
        typical = np.median(loop, axis=0)
        sizes = np.abs(np.linalg.eigvals(typical))
        if sizes.min() < 1e-9 * (1 + sizes.max()):  # the law does not close this loop at all
            return GainMismatch(np.array(INPUT_GAINS), 1.0, self._reversed)
        ratios = np.linalg.eigvals(np.linalg.pinv(typical) @ loop).real
        ends = np.quantile(ratios.min(axis=1), 0.03), np.quantile(ratios.max(axis=1), 0.97)
        low, high = np.clip(np.sqrt(INPUT_GAINS[1:]) * ends, *_WIDEST)
        return GainMismatch(
            np.array([1.0, min(low, INPUT_GAINS[1]), max(high, INPUT_GAINS[2])]),
            float(np.clip(np.abs(np.log(sizes)).max() - _UNBIASED, 0.0, 1.0)),
            max(self._reversed, float(np.mean(ratios.min(axis=1) < 0))),
        )
