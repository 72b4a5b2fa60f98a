"""The benchmark plants, each with its experiment, its reference and its sensor."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lpvdfk._arrays import Array, frozen, positive_number, whole_number
from lpvdfk.benchmarks.dynamics import Plant, sample
from lpvdfk.benchmarks.simulation import Simulation, simulate
from lpvdfk.data.dataset import Dataset

# One seed gives a trial all of its randomness, in streams that share nothing.
RECORD, INPUT, _REFERENCE = range(1, 4)


def stream(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([whole_number(seed, "seed", 0), purpose])


def _duffing(x: Array, u: Array) -> list[float]:
    position, speed = x.tolist()
    return [speed, position - position**3 - 0.2 * speed + u[0]]


def _manipulator(x: Array, u: Array) -> list[float]:
    (q1, q2, w1, w2), (u1, u2) = x.tolist(), u.tolist()
    s, c = 1.12 * math.sin(q1 - q2), 1.12 * math.cos(q1 - q2)
    f1 = u1 - s * w2 * w2 - 15 * w1 - 35.316 * math.sin(q1)
    f2 = u2 + s * w1 * w1 - 15 * w2 - 13.734 * math.sin(q2)
    det = 2.88 * 0.98 - c * c
    return [w1, w2, (0.98 * f1 - c * f2) / det, (2.88 * f2 - c * f1) / det]


def _disc(x: Array, u: Array) -> list[float]:
    angle, speed = x.tolist()
    friction = 1.3328 * speed + 6.0627 * math.tanh(speed / 0.05)
    return [speed, -128.59 * math.sin(angle) - friction + 28.136 * u[0]]


def _position(x: Array) -> Array:
    return x[:1]


@dataclass(frozen=True)
class Duffing:
    """The paper's first example: ``x1' = x2``, ``x2' = x1 − x1³ − 0.2 x2 + u``, at 0.1 s.

    Attributes
    ----------
    noise : float
        Gaussian sensor noise, as a share of each signal's standard deviation: the state's in the
        record, and the reference's in the loop.
    outputs_only : bool
        Measure and track x1 alone.

    Examples
    --------
    >>> import lpvdfk
    >>> from lpvdfk.benchmarks import Duffing
    >>> duffing = Duffing()
    >>> controller = lpvdfk.design(duffing.record(seed=1)).controller
    >>> bool(duffing.track(controller, seed=1).rms_error[0] < 0.03)
    True
    """

    noise: float = 0.05
    outputs_only: bool = False
    dt: ClassVar[float] = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise", positive_number(self.noise, "noise", or_zero=True))

    @property
    def plant(self) -> Plant:
        """The equations, at rest."""
        plant = Plant(_duffing, (0.0, 0.0), output_names=("x1", "x2"), input_names=("u",))
        if self.outputs_only:
            return replace(plant, output=_position, output_names=("x1",))
        return plant

    def record(self, seed: int = 0, samples: int = 2000, *, validation: bool = False) -> Dataset:
        """The experiment, with ``u = 0.4 sin t``.

        That input locks onto one orbit after about 1400 samples, so a longer record shows more
        only with the ``validation`` input: ``0.3 sin 0.5t`` plus white noise of spread 0.3.
        """
        samples = whole_number(samples, "samples")
        if validation:
            wave = 0.3 * np.sin(0.5 * self.dt * np.arange(samples))
            drive = wave + stream(seed, INPUT).normal(0, 0.3, samples)
            u, x = _open_loop(self.plant, self.dt, samples, lambda k, x: drive[k : k + 1])
        else:
            u, x = _duffing_experiment(samples)
        x = x + self.noise * x.std(axis=0) * stream(seed, RECORD).standard_normal(x.shape)
        if self.outputs_only:
            return Dataset(u, y=x[:, 0], dt=self.dt, names={"y": "x1"})
        return Dataset(u, x, dt=self.dt)

    def reference(self, seed: int = 0) -> Array:
        """(2000, outputs): uniform values in [−5, 5] through a low-pass at 1 rad/s."""
        levels = stream(seed, _REFERENCE).uniform(-5, 5, (2000, 1))
        return _low_pass(levels, 1.0, 0.707, self.dt)[:, : 1 if self.outputs_only else 2]

    def track(self, controller: Any, seed: int = 0) -> Simulation:
        """The paper's test of ``controller``: follow `reference` from rest, under noise."""
        reference = self.reference(seed)
        noise = self.noise * reference.std(axis=0)
        return simulate(self.plant, controller, reference, noise=noise, seed=seed)


@dataclass(frozen=True)
class Manipulator:
    """The paper's second example: a two-link arm, at 0.02 s.

    The paper gives no equations, so the model is this project's: point masses at the ends of the
    links, angles from hanging, and viscous friction of 15 N m s in each.

    Attributes
    ----------
    noise : float
        The amplitude of the uniform noise on each state.
    """

    noise: float = 0.01
    dt: ClassVar[float] = 0.02

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise", positive_number(self.noise, "noise", or_zero=True))

    @property
    def plant(self) -> Plant:
        """The equations, at rest: two angles, then their rates."""
        names = ("q1", "q2", "w1", "w2")
        return Plant(_manipulator, (0.0,) * 4, output_names=names, input_names=("u1", "u2"))

    def record(self, seed: int = 0, samples: int = 5000) -> Dataset:
        """The experiment: two sines on each joint, with pauses, and a push back past 1.75 rad."""
        u, x = _manipulator_experiment(whole_number(samples, "samples"))
        names = {"x": self.plant.output_names or ()}
        return Dataset(u, self._sense(x, stream(seed, RECORD)), dt=self.dt, names=names)

    def reference(self, seed: int = 0) -> Array:
        """(5000, 4): a new pose in [−π, π] every 5 s, through a low-pass at 10 rad/s."""
        rng = stream(seed, _REFERENCE)
        first = rng.uniform(-np.pi, np.pi, 20)
        poses = np.column_stack([first, first + rng.uniform(-0.3, 0.3, 20)])
        return _low_pass(np.repeat(poses, 250, axis=0), 10.0, 1.0, self.dt)

    def track(self, controller: Any, seed: int = 0) -> Simulation:
        """The paper's test of ``controller``: follow `reference` from rest, under noise."""
        return simulate(self.plant, controller, self.reference(seed), noise=self._sense, seed=seed)

    def _sense(self, x: Array, rng: np.random.Generator) -> Array:
        return x + rng.uniform(-self.noise, self.noise, x.shape)


@dataclass(frozen=True)
class Disc:
    """A motor that swings an unbalanced disc, at 0.025 s: a model to test a controller on.

    Design from the rig's measured record, with the input ``u``, the angle ``th`` and two lags.
    Record and model are by Gerben Beintema (TU Eindhoven), under BSD-3-Clause, at
    https://github.com/GerbenBeintema/gym-unbalanced-disk. The friction is smoothed here.
    """

    dt: ClassVar[float] = 0.025

    @property
    def plant(self) -> Plant:
        """The equations, at rest. The angle is the output."""
        return Plant(_disc, (0.0, 0.0), _position, output_names=("th",), input_names=("u",))

    def reference(self) -> Array:
        """(1200, 1): three sines that fade in."""
        t = self.dt * np.arange(1200)
        waves = 0.35 * np.sin(1.3 * t) + 0.25 * np.sin(5 * t) + 0.7 * np.sin(10.5 * t)
        return ((1 - np.exp(-t)) * waves)[:, None]

    def track(self, controller: Any) -> Simulation:
        """Follow `reference` from rest, within ±3 V and with an encoder of 2000 steps."""
        step = np.pi / 1000

        def encoder(angle: Array, rng: np.random.Generator) -> Array:
            return step * np.round(angle / step)

        return simulate(self.plant, controller, self.reference(), noise=encoder, limits=3.0)


@functools.lru_cache(maxsize=4)
def _duffing_experiment(samples: int) -> tuple[Array, Array]:
    u = 0.4 * np.sin(Duffing.dt * np.arange(samples))
    return _open_loop(Duffing().plant, Duffing.dt, samples, lambda k, x: u[k : k + 1])


@functools.lru_cache(maxsize=4)
def _manipulator_experiment(samples: int) -> tuple[Array, Array]:
    frequencies = np.array([[0.07, 0.8], [0.08, 0.9]])

    def command(k: int, x: Array) -> Array:
        sweep = 100 * np.sin(Manipulator.dt * k * frequencies).sum(axis=1)
        paused = any(start < k <= start + 500 for start in (500, 1500, 2500, 3500))
        return np.where(np.abs(x[:2]) >= 1.75, -20 * x[:2], 0.0 if paused else sweep)

    return _open_loop(Manipulator().plant, Manipulator.dt, samples, command)


def _open_loop(
    plant: Plant, dt: float, samples: int, command: Callable[[int, Array], Array]
) -> tuple[Array, Array]:
    """The inputs and the states under ``command(k, x)``."""
    x, no_p = np.array(plant.x0), np.zeros(0)
    sampled, states, inputs = sample(plant, dt, x, command(0, x), no_p), [], []
    for k in range(samples):
        states.append(x)
        inputs.append(command(k, x))
        x = sampled.advance(k * dt, x, inputs[-1], no_p)
    return frozen(inputs), frozen(states)


def _low_pass(levels: Array, frequency: float, damping: float, dt: float) -> Array:
    """``levels`` (samples, signals) through a second-order filter, then their derivatives."""
    from scipy.signal import cont2discrete, lfilter

    poles = [1.0, 2 * damping * frequency, frequency**2]
    filters = [cont2discrete((top, poles), dt) for top in ([poles[2]], [poles[2], 0.0])]
    return np.hstack([lfilter(top[0], bottom, levels, axis=0) for top, bottom, _ in filters])
