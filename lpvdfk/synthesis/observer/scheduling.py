"""The feedback all over the grid: tuned at a few points, and smooth between them.

What is smoothed are the weights, and not the gains. So the gains at every point are those of an LQR
and a Kalman filter for that very point.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.model.grid import Grid
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.velocity import for_mode, in_mode, with_gain
from lpvdfk.robustness.specification import Specification
from lpvdfk.synthesis.observer.feedback import FeedbackTuner
from lpvdfk.synthesis.observer.loops import ObserverLoops, spectral_radii
from lpvdfk.synthesis.observer.lqg import Lqg

_SLOWER = np.array([-0.5, -0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3, 0.5, 0.8, 1.2])  # decades
_FINER = np.linspace(-0.08, 0.08, 7)
_SMOOTHER = 0.4  # decades of effort, which bring a gain's peak within the reach of a surface
_STAYING = 0.1  # the share of the error that it is worth to change the speed by a decade


class FeedbackSchedule:
    """``parameters`` (points, ·) are those of the ``tuners``.

    They keep the shape of those of ``like``, which was tuned for other limits or another mode.
    An end of the grid also serves the rests ``beyond`` it, and the nearest of the ``trends``.
    """

    def __init__(
        self,
        grid: Grid,
        lqgs: list[Lqg],
        limits: Specification,
        beyond: dict[int, FrozenPlants],
        trends: Sequence[FrozenPlants],
        like: "FeedbackSchedule | None" = None,
    ) -> None:
        roll_off = min(lqg.roll_off for lqg in lqgs) if len(grid) > 1 else None
        self.grid, self._form = grid, lqgs[0].form
        self.tuners = [
            FeedbackTuner(lqg, limits, roll_off, beyond.get(k), grid.nearest_to(k, trends))
            for k, lqg in enumerate(lqgs)
        ]
        middle = self.tuners[0].tuned()
        self.parameters = middle[None]
        if len(grid) > 1:
            shape = (
                self._outward(middle)
                if like is None
                else like.parameters - like.parameters[0] + middle
            )
            self.parameters = self._at_speed(shape)

    def _outward(self, middle: Array) -> Array:
        """Each coarse point starts from the nearest that is tuned, in its own scales."""
        grid, tuned = self.grid, {0: middle}
        for point in grid.coarse[1:]:
            apart = np.linalg.norm(grid.places[list(tuned)] - grid.places[point], axis=1)
            nearest = list(tuned)[int(apart.round(6).argmin())]
            shift = self.tuners[point].bounds[1] - self.tuners[nearest].bounds[1]
            tuned[point] = self.tuners[point].tuned(tuned[nearest] + shift)
        return grid.smoothed(np.array(list(tuned.values())), list(tuned))

    def _at_speed(self, parameters: Array) -> Array:
        """With the speed that each point bears. Between two, the gentler has more say."""
        slower, direction = np.zeros(len(parameters)), self.tuners[0].gentler
        for k, tuner in enumerate(self.tuners):
            for steps in (_SLOWER, _FINER):
                tried = slower[k] + steps
                judged = tuner.judged(*tuner.gains(parameters[k] + tried[:, None] * direction))
                best = int((judged.cost + _STAYING * tried**2).round(6).argmin())
                slower[k] = tried[best]
        smooth = self.grid.spread(np.maximum(slower, self.grid.spread(slower)))
        return np.asarray(parameters + smooth[:, None] * direction)

    def smoother(self) -> "FeedbackSchedule":
        """With more weight on the effort everywhere."""
        other = copy(self)
        other.parameters = self.parameters + _SMOOTHER * np.eye(self.parameters.shape[1])[0]
        return other

    def gains(self, slower: Array | float = 0.0) -> dict[str, Array]:
        """(points, ·, ·) on the whole state, for a loop that is that many decades ``slower``."""
        form, direction = self._form, self.tuners[0].gentler
        parameters = self.parameters + np.reshape(slower, (-1, 1)) * direction
        pairs = [tuner.gains(one[None]) for tuner, one in zip(self.tuners, parameters, strict=True)]
        feedback, kalman = map(np.concatenate, zip(*pairs, strict=True))
        places = np.eye(form.size)[form.plant]
        return for_mode({"feedback": feedback @ places, "kalman": places.T @ kalman}, form.mode)

    def judged(self, values: dict[str, Array]) -> tuple[float, Array]:
        """The mean log of the errors under those gains, and each point's excess over the limits."""
        form, values = self._form, with_gain(in_mode(values, self._form.mode))
        sizes, excess = [], []
        for k, tuner in enumerate(self.tuners):
            own = {name: table[[k]] for name, table in values.items()}
            gains = own["feedback"][..., form.plant], own["kalman"][:, form.plant]
            judged = tuner.judged(*gains, ObserverLoops(form, own, tuner.lqg.loops.angles))
            sizes.append(judged.size[0])
            excess.append(judged.excess.max())
        # That test takes the LQR's and the observer's own loops to be stable, as exact gains make
        # them.
        radii = np.maximum(*(spectral_radii(form, values, gain) for gain in ("feedback", "kalman")))
        return float(np.mean(sizes)), np.array(excess) + (radii > 1)

    @property
    def jitter(self) -> Array:
        """(inputs,): at the middle point."""
        tuner = self.tuners[0]
        return np.asarray(tuner.judged(*tuner.gains(self.parameters[:1]), members=[0]).jitter[0])

    @property
    def settled(self) -> float:
        """The sample by which a load has done most of its harm, at the slowest point."""
        return max(self.tuners[k].settled(self.parameters[k]) for k in self.grid.coarse)


@dataclass(frozen=True, eq=False)
class ModeSchedules:
    """One of the ``schedules`` for each mode of any spare inputs. See `FeedbackSchedule`."""

    schedules: list[FeedbackSchedule]

    def smoother(self) -> "ModeSchedules":
        return ModeSchedules([one.smoother() for one in self.schedules])

    def gains(self, slower: Array | float = 0.0) -> dict[str, Array]:
        return {name: gain for one in self.schedules for name, gain in one.gains(slower).items()}

    def judged(self, values: dict[str, Array]) -> tuple[float, Array]:
        sizes, excess = zip(*(one.judged(values) for one in self.schedules), strict=True)
        return float(np.mean(sizes)), np.max(excess, axis=0)

    @property
    def jitter(self) -> Array:
        return np.asarray(np.max([one.jitter for one in self.schedules], axis=0))

    @property
    def settled(self) -> float:
        return max(one.settled for one in self.schedules)
