"""A benchmark with two sensors and a limit: a jacketed batch reactor. It is this project's own."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lpvdfk._arrays import Array, positive_number
from lpvdfk.benchmarks.dynamics import Plant
from lpvdfk.benchmarks.plants import INPUT, RECORD, stream
from lpvdfk.benchmarks.simulation import Simulation, simulate
from lpvdfk.data.dataset import Dataset

_SEGMENT = 300  # samples for each set-point, and for each load
_SETPOINTS = (45.0, 70.0, 55.0, 76.0)
# The loads take turns, in °C: a colder supply to the jacket, and the heat of a reaction.
_LOADS = ((0.0, 0.0), (-7.0, 0.0), (-7.0, 3.0), (0.0, 3.0))
_AT_REST = (45.0, 47.0, 45.0, 33.3, 33.3)


def _advance(x: Array, u: Array, p: Array) -> list[float]:
    """Five seconds of the batch's sensor, the jacket and the batch, in °C; and of the valve."""
    sensor, jacket, batch, flow, command = x.tolist()
    supply = 15 + flow + p[0]
    return [
        sensor + (batch - sensor) / 5,
        jacket + (supply - jacket + 0.65 * (batch - jacket)) / 14,
        batch + (jacket - batch - 0.08 * (batch - 20) + p[1]) / 55,
        flow + (command - flow) / 2.5,
        u[0],
    ]


def _sensors(x: Array) -> Array:
    return x[:2]


class ReactorFigures(NamedTuple):
    """The integrated absolute errors in °C min, and the ``hottest`` that the jacket got."""

    after_steps: float
    after_loads: float
    hottest: float


@dataclass(frozen=True)
class Reactor:
    """A valve heats the jacket of a vessel, and the jacket heats the batch, at 5 s.

    Both temperatures are measured. The batch has the set-point, and the jacket must stay under
    82 °C, or the batch would scorch on the wall. ``noise`` is the sensors', in °C.
    """

    noise: float = 0.03
    dt: ClassVar[float] = 5.0
    limits: ClassVar[tuple[float, float]] = (0.0, 100.0)
    hottest: ClassVar[float] = 82.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise", positive_number(self.noise, "noise", or_zero=True))

    def record(self, seed: int = 0, samples: int = 3000) -> Dataset:
        """The experiment: random levels of the valve, each held for one to ten minutes."""
        rng = stream(seed, INPUT)
        levels = rng.uniform(15, 75, samples).round()
        u = np.repeat(levels, rng.integers(12, 120, samples))[:samples, None]
        x, y = np.array(_AT_REST), np.empty((samples, 2))
        for k in range(samples):
            y[k], x = x[:2], np.array(_advance(x, u[k], np.zeros(2)))
        y += self.noise * stream(seed, RECORD).standard_normal(y.shape)
        return Dataset(u, y=y.round(2), dt=self.dt, names={"u": "valve", "y": ["batch", "jacket"]})

    def track(self, controller: Any, seed: int = 0) -> Simulation:
        """Rest; then for each set-point a raw step, and a load that starts or stops."""
        segment = np.arange(_SEGMENT * (2 * len(_SETPOINTS) - 1)) // _SEGMENT
        reference, loads = np.take(_SETPOINTS, (segment + 1) // 2), np.array(_LOADS)[segment // 2]
        names = {"output_names": ("batch", "jacket"), "input_names": ("valve",)}
        plant = Plant(_advance, _AT_REST, _sensors, True, None, **names)
        if len(controller._law.layout.referenced) > 1:  # it ignores the jacket's
            reference = np.column_stack([reference, reference])
        options = {"p": loads, "noise": self.noise, "limits": self.limits}
        return simulate(plant, controller, reference, seed=seed, **options)

    @staticmethod
    def figures(loop: Simulation) -> ReactorFigures:
        """Those of a loop from `track`."""
        errors = np.abs(loop.y - loop.reference)[:, 0].reshape(-1, _SEGMENT)[1:]
        sums = errors.sum(axis=1) * Reactor.dt / 60
        return ReactorFigures(float(sums[::2].sum()), float(sums[1::2].sum()), loop.y[:, 1].max())
