"""A set-point benchmark that varies widely: a belt dryer. It is this project's own."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from lpvdfk._arrays import Array, positive_number
from lpvdfk.benchmarks.dynamics import Plant
from lpvdfk.benchmarks.plants import INPUT, RECORD, stream
from lpvdfk.benchmarks.simulation import Simulation, simulate
from lpvdfk.data.dataset import Dataset

_TO_THE_SENSOR = 9.0  # metres from the burner's zone
_LINE = 20  # samples of the product's way that are remembered
_SEGMENT = 200  # samples
# The moisture to reach, the belt's speed, and the feed's moisture after it has changed.
_JOBS = ((12.0, 1.0, 28.0), (9.0, 0.55, 31.0), (15.0, 1.9, 27.0), (11.0, 0.8, 30.0))
_LEAK = 5.0  # per cent of the burner
_AT_REST = (12.0, 40.0, 28.0, *[12.0] * _LINE)
_NAMES = {"u": "burner", "y": "moisture", "p": ["belt_speed", "feed_moisture"]}


def _advance(x: Array, u: Array, p: Array) -> list[float]:
    """One minute of the sensor, the air's heat, the wet feed, and the product on the belt."""
    (sensor, heat, feed, *belt), (speed, wetness) = x.tolist(), p.tolist()[:2]
    whole, part = divmod(min(_TO_THE_SENSOR / speed, _LINE - 2), 1)
    arriving = belt[int(whole)] + part * (belt[int(whole) + 1] - belt[int(whole)])
    dried = belt[0] + (feed - 0.4 * heat / speed**0.7 - belt[0]) * speed / (speed + 5)
    drive = u[0] + sum(p[2:])
    return [
        sensor + (arriving - sensor) / 2,
        heat + (drive - heat) / 2.5,
        feed + (wetness - feed) / 9,
        dried,
        *belt[:-1],
    ]


def _sensor(x: Array) -> Array:
    return x[:1]


@dataclass(frozen=True)
class Dryer:
    """A burner dries a product on a belt, at 60 s.

    The belt's speed is measured, and runs from 0.5 to 2 m/min. The slower it is, the later the
    sensor sees the product, the longer that takes to answer, and the more the burner dries it. The
    feed's moisture is measured too. ``noise`` is the sensor's, in per cent of moisture.
    """

    noise: float = 0.03
    dt: ClassVar[float] = 60.0
    task: ClassVar[str] = "setpoint"
    limits: ClassVar[tuple[float, float]] = (0.0, 100.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise", positive_number(self.noise, "noise", or_zero=True))

    def record(self, seed: int = 0, samples: int = 4000) -> Dataset:
        """The experiment: random levels of the burner and the feed, while the speed sweeps."""
        rng = stream(seed, INPUT)

        def levels(low: float, high: float, longest: int) -> Array:
            holds = rng.integers(longest // 6, longest, samples)
            return np.repeat(rng.uniform(low, high, samples), holds)[:samples]

        speed = 2 ** np.sin(2 * np.pi * np.arange(samples) / 1500)
        u, p = (
            (levels(25, 55, 70) * speed**0.5).round(),
            np.column_stack([speed, levels(26, 32, 150)]),
        )
        x, y = np.array(_AT_REST), np.empty(samples)
        for k in range(samples):
            y[k], x = x[0], np.array(_advance(x, u[k : k + 1], p[k]))
        y += self.noise * stream(seed, RECORD).standard_normal(samples)
        return Dataset(u, y=y.round(3), p=p.round(4), dt=self.dt, names=_NAMES)

    def track(self, controller: Any, seed: int = 0) -> Simulation:
        """Rest; then for each job a new set-point and speed, a change of the feed, and a leak.

        The leak of hot air starts or stops, and the controller is not told.
        """
        k = np.arange(_SEGMENT * (3 * len(_JOBS) - 2))
        job, part = np.divmod(k // _SEGMENT + 2, 3)
        now, before = np.array(_JOBS)[job], np.array(_JOBS)[np.maximum(job - 1, 0)]
        progress = np.where(part == 0, np.minimum(k % _SEGMENT / (_SEGMENT / 4), 1), 1)
        speed = before[:, 1] + progress * (now[:, 1] - before[:, 1])
        leak = -_LEAK * ((job - (part < 2)) % 2)
        p = np.column_stack([speed, np.where(part > 0, now[:, 2], before[:, 2]), leak])

        def start() -> Any:
            run = controller.start(_AT_REST[1])
            return SimpleNamespace(step=lambda r, y, p: run.step(r, y, p[:2]))

        plant = Plant(
            _advance,
            _AT_REST,
            _sensor,
            True,
            None,
            output_names=("moisture",),
            input_names=("burner",),
        )
        # Nobody knows a set-point in advance, so the controller's latency is hidden.
        unwarned = SimpleNamespace(dt=controller.dt, start=start)
        return simulate(
            plant, unwarned, now[:, 0], p=p, noise=self.noise, limits=self.limits, seed=seed
        )

    @staticmethod
    def errors(loop: Simulation) -> tuple[float, float, float]:
        """The integrated absolute errors, in % min, after all new jobs, feeds and leaks."""
        sums = np.abs(loop.y - loop.reference).reshape(-1, _SEGMENT)[1:].sum(axis=1)
        return float(sums[::3].sum()), float(sums[1::3].sum()), float(sums[2::3].sum())
