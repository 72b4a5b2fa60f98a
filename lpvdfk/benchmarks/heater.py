"""A set-point benchmark: a nonlinear heater with dead time. It is this project's own."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lpvdfk._arrays import Array, positive_number
from lpvdfk.benchmarks.dynamics import Plant
from lpvdfk.benchmarks.plants import INPUT, RECORD, stream
from lpvdfk.benchmarks.simulation import Simulation, simulate
from lpvdfk.data.dataset import Dataset

_DEAD_TIME = 8  # samples
_SEGMENT = 400  # samples for each set-point, and for each load
_SETPOINTS = (45.0, 70.0, 55.0, 85.0)
_DRAUGHT = 4.0  # watts
_AT_REST = (45.0, 45.0, *[47.9] * _DEAD_TIME)
_SETTLED = 0.05  # of a step


def _advance(x: Array, u: Array, p: Array) -> list[float]:
    """One second of the sensor and the block, in °C, and of the commands on their way."""
    sensor, block, *waiting = x.tolist()
    power = 40 * (waiting[-1] / 100) ** 2 - p[0]
    loss = 0.3 * (block - 20) + 6e-10 * ((block + 273) ** 4 - 293.0**4)
    return [sensor + (block - sensor) / 12, block + (power - loss) / 30, u[0], *waiting[:-1]]


def _sensor(x: Array) -> Array:
    return x[:1]


class StepFigures(NamedTuple):
    """The worst of all steps. Errors are in °C, and ``overshoot`` is a share of the step."""

    settling_time: float
    overshoot: float
    load_peak: float
    offset: float


@dataclass(frozen=True)
class Heater:
    """A 40 W heater on a metal block, at 1 s.

    Its power goes with the square of the drive, in per cent, and arrives 8 s late. The block also
    radiates, and the sensor lags it by 12 s. ``noise`` is the sensor's, in °C.
    """

    noise: float = 0.1
    dt: ClassVar[float] = 1.0
    limits: ClassVar[tuple[float, float]] = (0.0, 100.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise", positive_number(self.noise, "noise", or_zero=True))

    @property
    def plant(self) -> Plant:
        """The equations, near rest. p is a draught, in watts, that the controller is not told."""
        names = {"output_names": ("temperature",), "input_names": ("drive",)}
        return Plant(_advance, _AT_REST, _sensor, True, None, **names)

    def record(self, seed: int = 0, samples: int = 2400) -> Dataset:
        """The experiment: random levels of the drive, each held for 40 to 200 s."""
        rng = stream(seed, INPUT)
        levels = rng.uniform(25, 95, samples).round()
        u = np.repeat(levels, rng.integers(40, 200, samples))[:samples, None]
        x, y = np.array(_AT_REST), np.empty(samples)
        for k in range(samples):
            y[k], x = x[0], np.array(_advance(x, u[k], np.zeros(1)))
        y += self.noise * stream(seed, RECORD).standard_normal(samples)
        return Dataset(u, y=y.round(2), dt=self.dt, names={"u": "drive", "y": "temperature"})

    def track(self, controller: Any, seed: int = 0) -> Simulation:
        """Rest; then for each set-point a raw step, and a draught that starts or stops."""
        segment = np.arange(_SEGMENT * (2 * len(_SETPOINTS) - 1)) // _SEGMENT
        reference, draught = np.take(_SETPOINTS, (segment + 1) // 2), _DRAUGHT * (segment // 2 % 2)
        # Nobody knows a set-point in advance, so the controller's latency is hidden.
        unwarned = SimpleNamespace(dt=controller.dt, start=controller.start)
        return simulate(
            self.plant,
            unwarned,
            reference,
            p=draught,
            noise=self.noise,
            limits=self.limits,
            seed=seed,
        )

    @staticmethod
    def errors(loop: Simulation) -> tuple[float, float, float]:
        """The integrated absolute errors after all steps and all loads, and the input's jitter."""
        sums = Heater.dt * np.abs(loop.y - loop.reference).reshape(-1, _SEGMENT)[1:].sum(axis=1)
        # The last input of a segment already answers the next set-point.
        settled = loop.u.reshape(-1, _SEGMENT)[1:, -_SEGMENT // 4 : -1]
        return float(sums[::2].sum()), float(sums[1::2].sum()), float(settled.std(axis=1).mean())

    @staticmethod
    def figures(loop: Simulation) -> StepFigures:
        """Those of a loop from `track`."""
        errors = (loop.y - loop.reference).reshape(-1, _SEGMENT)[1:]
        shares = errors[::2] / np.diff(_SETPOINTS)[:, None]
        last = np.flatnonzero((np.abs(shares) > _SETTLED).any(axis=0)).max()
        offset = np.abs(errors[:, -_SEGMENT // 4 :].mean(axis=1)).max()
        peaks = max(shares.max(), 0.0), np.abs(errors[1::2]).max(), offset
        return StepFigures(Heater.dt * (last + 1), *map(float, peaks))
