"""Small plants of our own, with a closed loop that shares no code with the package."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

import lpvdfk


def steps(rng, samples, hold, size=1.0, count=1):
    """Random levels, each held for ``hold`` samples."""
    levels = rng.uniform(-size, size, (samples // hold + 1, count))
    return np.repeat(levels, hold, axis=0)[:samples]


def noisy(rng, values, share):
    return values + share * values.std(axis=0) * rng.standard_normal(values.shape)


def linear_record(numerator, denominator, *, delay=0, noise=0.01, seed=0, u=None, hold=8):
    """The input and output of a transfer function in s, sampled once a second under a hold."""
    rng = np.random.default_rng(seed)
    u = steps(rng, 2000, hold)[:, 0] if u is None else u
    b, a, _ = signal.cont2discrete((numerator, denominator), 1.0)
    return u, noisy(rng, signal.lfilter(np.append(np.zeros(delay), b[0]), a, u), noise)


def first_order_lpv(seed=0, samples=600):
    """A noise-free record of a plant whose exact inverse is `first_order_gains`."""
    rng = np.random.default_rng(seed)
    u, p, x = rng.uniform(-1, 1, samples), rng.uniform(1, 3, samples), np.zeros(samples)
    for k in range(samples - 1):
        k1, k2 = first_order_gains(p[k])
        x[k + 1] = (u[k] + k2 * x[k]) / k1
    return lpvdfk.Dataset(u, x, p=p, dt=0.1)


def first_order_gains(p):
    return 2 + 0.5 * p, 1.2 - 0.4 * p + 0.1 * p**3


@dataclass(frozen=True)
class Rig:
    """``rate(x, u, p)``, with an experiment of random steps on top of ``feedback``."""

    rate: Callable
    states: int
    dt: float
    size: float
    hold: int
    inputs: int = 1
    feedback: Callable = lambda x: 0.0
    outputs: int | None = None
    scheduled: bool = False

    def simulate(self, policy, p):
        x, h, states, inputs = np.zeros(self.states), self.dt / 2, [], []
        for k in range(len(p)):
            states.append(x)
            inputs.append(u := policy(k, x))
            for _ in range(2):
                k1 = np.array(self.rate(x, u, p[k]))
                k2 = np.array(self.rate(x + h / 2 * k1, u, p[k]))
                k3 = np.array(self.rate(x + h / 2 * k2, u, p[k]))
                x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.rate(x + h * k3, u, p[k]))
        return np.array(inputs), np.array(states)[:, : self.outputs]

    def _experiment(self, rng, samples, smooth):
        levels = steps(rng, samples, self.hold, self.size, self.inputs)
        if smooth:
            levels = signal.lfilter(*signal.butter(2, min(0.08, 0.6 / self.hold)), levels, axis=0)
        p = np.sin(0.013 * np.arange(samples) + rng.uniform(0, 6))
        return *self.simulate(lambda k, x: levels[k] + self.feedback(x), p), p

    def record(self, seed=0, noise=0.02, samples=3000):
        rng = np.random.default_rng([seed, 0])
        u, y, p = self._experiment(rng, samples, smooth=False)
        signals = {"y" if self.outputs else "x": noisy(rng, y, noise)}
        return lpvdfk.Dataset(u, **signals, p=p if self.scheduled else None, dt=self.dt)

    def track(self, step, seed=0, noise=0.02):
        """Each signal's RMS error over its reference's spread, and the inputs, under ``step``."""
        rng = np.random.default_rng([seed, 1])
        _, reference, p = self._experiment(rng, 801, smooth=True)
        sensor = noisy(rng, reference, noise) - reference
        u, y = self.simulate(
            lambda k, x: step(reference[k + 1], x[: self.outputs] + sensor[k], p[k]), p[:-1]
        )
        return np.sqrt(np.mean((y - reference[:-1]) ** 2, axis=0)) / reference.std(axis=0), u


def _pendulum(x, u, p):
    return x[1], -9.8 * math.sin(x[0]) - 0.8 * x[1] + 3 * u[0]


def _inverted(x, u, p):
    return x[1], 9.8 * math.sin(x[0]) - 0.3 * x[1] + 4 * u[0]


def _tank(x, u, p):
    return (1 - 0.5 * math.sqrt(max(x[0] + 4, 0)) + 0.4 * u[0],)


def _winch(x, u, p):
    return x[1], (u[0] - (4 + 3 * p) * x[0] - 0.8 * x[1]) / (1.5 + 0.7 * p)


def _motor(x, u, p):
    return x[1], 5 * x[2] - 2 * math.sin(x[0]) - x[0] - 1.5 * x[1], 8 * (u[0] - x[2]) - 0.5 * x[1]


def _mixer(x, u, p):
    first = 0.5 * x[1] - x[0] - 0.3 * x[0] ** 3 + u[0] + 0.4 * u[1]
    return first, (1 + 0.3 * math.tanh(x[0])) * u[1] - 0.3 * u[0] - 0.5 * x[0] - 0.7 * x[1]


RIGS = {
    "pendulum": Rig(_pendulum, 2, 0.02, 1.2, 15),
    "pendulum from its angle": Rig(_pendulum, 2, 0.04, 1.2, 8, outputs=1),
    "inverted pendulum": Rig(_inverted, 2, 0.02, 3, 20, feedback=lambda x: -5 * x[0] - 1.2 * x[1]),
    "tank": Rig(_tank, 1, 0.2, 1.2, 30),
    "winch with a measured load": Rig(_winch, 2, 0.05, 2, 10, scheduled=True),
    "motor with its current": Rig(_motor, 3, 0.02, 1, 25),
    "mixer with two inputs": Rig(_mixer, 2, 0.05, 2, 12, inputs=2),
}


def identified(data, lags=None, **known):
    """The plant that `design` would identify."""
    from lpvdfk.data.record import join
    from lpvdfk.identification.identify import Knowledge, identify

    return identify(join([data], None, lags), Knowledge(data.y is None, **known))
