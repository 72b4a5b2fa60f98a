"""What a user asks of set-point steps, and what a loop achieves of that."""

from typing import NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.model.local import held_outputs
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.responses import Responses, StepQuality, steps_to_settle
from lpvdfk.robustness.scenarios import local_steps

USUAL_STEP, LARGE_STEP = 0.25, 0.6  # of the recorded range
_UNSEEN = 0.01  # of a step: an overshoot this small is lost in any sensor's noise
_MOST_POINTS = 7
_RECOVERED = 0.2  # of a load's largest error


class Demands(NamedTuple):
    """The ``overshoot`` as a share of the step, and the samples of ``settling``. None is free."""

    overshoot: float | None = None
    settling: float | None = None

    @property
    def any(self) -> bool:
        return self != Demands()

    def missed(self, overshoot: float, settling: float) -> tuple[bool, bool]:
        """Whether those figures miss the one, and the other."""
        return (
            self.overshoot is not None and not overshoot <= self.overshoot + _UNSEEN,
            self.settling is not None and not settling <= self.settling,
        )


class Achieved(NamedTuple):
    """The worst of all operating points, as (models, 2): the best model and the usual step first.

    ``settling`` is infinite if it takes too long. ``limited`` and ``slowed`` are the most samples
    that an input spends at its limits, and at its rate limit.
    """

    overshoot: Array
    settling: Array
    limited: Array
    slowed: Array

    @classmethod
    def of(cls, loops: FrozenLoops, demands: Demands) -> "Achieved":
        plants, law, held = loops.plants, loops.law, held_outputs(loops.plants)
        data, count = plants.models.best.normalised, min(len(plants.y), _MOST_POINTS)
        points = plants.only(np.arange(count))
        steps = max(steps_to_settle(loops), min(int(2 * (demands.settling or 0)), 5000))
        setup = local_steps(plants, points, steps, (0, USUAL_STEP, LARGE_STEP), plants.extremes)
        outcome = setup.rehearse([law])
        y, u = (v.reshape(steps, -1, 3, count, v.shape[3]) for v in (outcome.y, outcome.u))
        targets = setup.reference[0].reshape(y.shape[1:])[0]
        asked = ((targets[1:] - targets[:1]) @ held.T).reshape(2 * count, -1)
        # A model other than the best is not quite at rest there, and that is no response.
        moves = ((y[:, :, 1:] - y[:, :, :1]) @ held.T).reshape(steps, -1, *asked.shape)
        overshoot, settled = StepQuality.of(moves - asked, asked)
        low, high = (law.limits - data.u_mean) / data.u_scale
        limited = (u <= low + 1e-9) | (u >= high - 1e-9)
        slowed = np.abs(np.diff(u, axis=0)) >= 0.999 * data.rates
        return cls(
            overshoot.reshape(-1, 2, count).max(axis=2),
            np.where(settled < 0.9 * steps, settled, np.inf).reshape(-1, 2, count).max(axis=2),
            *(one.sum(axis=0).max(axis=(2, 3))[:, 1:] for one in (limited, slowed)),
        )


def recovers(loops: FrozenLoops, samples: float) -> bool:
    """Whether most of a load's error is gone that long after the load."""
    sizes = np.abs(Responses.of(loops, setpoints=True).load[:, 0])
    sizes = (sizes / loops.plants.models.best.normalised.y_scale).max(axis=2)
    return bool((sizes[min(int(samples), len(sizes) - 1) :] <= _RECOVERED * sizes.max(0)).all())
