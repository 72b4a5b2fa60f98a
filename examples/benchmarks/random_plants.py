"""Random plants, each with an experiment. `verdicts.py` uses them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

import lpvdfk

RECORDS = ("plain", "short", "noisy", "drifting", "too smooth")


@dataclass
class Plant:
    """x⁺ = a x + b ((1 + varying p) u[k − delay] − softening tanh(y)³ + disturbance), y = c x."""

    seed: int
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    delay: int
    minimum_phase: bool
    full_state: bool
    varying: float
    softening: float
    noise: float
    process_noise: float
    input_noise: float
    hold: int
    speed: float
    record: str

    def __str__(self):
        traits = [
            f"{self.record} record",
            f"order {self.order}",
            "state" if self.full_state else "output",
            f"noise {self.noise:.1%}",
            "unstable" * (not self.stable),
            "non-minimum phase" * (not self.minimum_phase),
            f"delay {self.delay}" * bool(self.delay),
        ]
        return f"seed {self.seed} ({', '.join(filter(None, traits))})"

    @property
    def order(self):
        return len(self.a)

    @property
    def stable(self):
        return np.abs(np.linalg.eigvals(self.a)).max() < 1

    def sense(self, x):
        return x if self.full_state else x @ self.c[:, None]

    def run(self, policy, p, disturbance, x0=None, u0=0.0):
        """States and inputs under ``policy(k, x, inputs on their way)``, until they blow up."""
        x = np.zeros(self.order) if x0 is None else x0
        waiting, states, inputs = [u0] * self.delay, [], []
        for k in range(len(p)):
            states.append(x)
            inputs.append(policy(k, x, waiting))
            waiting.append(inputs[-1])
            force = (1 + self.varying * p[k]) * waiting.pop(0) + disturbance[k]
            x = self.a @ x + self.b * (force - self.softening * np.tanh(self.c @ x) ** 3)
            if not np.abs(x).max() < 1e8:
                break
        return np.array(states), np.array(inputs)

    def stabiliser(self):
        """The feedback under which an unstable plant is recorded: gentle LQR on the true state."""
        n = self.order + self.delay
        if self.stable:
            return np.zeros(n)
        a, b = np.eye(n, k=1), np.eye(n)[:, -1:]
        a[: self.order] = 0
        a[: self.order, : self.order] = self.a
        if self.delay:
            a[: self.order, self.order] = self.b
        else:
            b = self.b[:, None]
        c = np.append(self.c, np.zeros(self.delay))
        cost = linalg.solve_discrete_are(a, b, np.outer(c, c), np.eye(1))
        return np.linalg.solve(1 + b.T @ cost @ b, b.T @ cost @ a)[0]


def draw(seed):
    rng = np.random.default_rng([seed, 0])
    order = int(rng.integers(1, 5))
    speed = np.exp(rng.uniform(np.log(0.04), np.log(0.35)))  # radians a sample
    poles = []
    while len(poles) < order:
        size = speed * np.exp(rng.uniform(-0.6, 0.6))
        if order - len(poles) > 1 and rng.random() < 0.6:
            angle = np.arccos(rng.uniform(0.1, 0.9))
            poles += [-size * np.exp(1j * angle), -size * np.exp(-1j * angle)]
        else:
            poles.append(-size + 0j)
    if rng.random() < 0.25:
        last = 2 if poles[-1].imag else 1
        poles[-last:] = [-0.5 * pole.real + 1j * pole.imag for pole in poles[-last:]]
    minimum_phase = order == 1 or rng.random() < 0.75
    zeros = [] if minimum_phase else [speed * rng.uniform(0.7, 3)]
    if minimum_phase and order > 1 and rng.random() < 0.3:
        zeros = [-speed * rng.uniform(1, 5)]
    gain = np.abs(np.prod(poles) / np.prod(zeros)) * rng.choice([-1, 1])
    a, b, c, _ = signal.zpk2ss(zeros, poles, gain)
    # States of like size, and mixed, so that the plant is no plain chain of integrators.
    basis = np.diag(speed ** np.arange(order)[::-1] / speed**order)
    basis = basis @ (np.eye(order) + rng.choice([0, 0.3]) * rng.standard_normal((order, order)))
    a, b, c = np.linalg.solve(basis, a @ basis), np.linalg.solve(basis, b), c @ basis
    a, b, *_ = signal.cont2discrete((a.real, b.real, c.real, 0), 1.0)
    kind = RECORDS[seed // 2 % len(RECORDS)]
    return Plant(
        seed,
        a,
        b[:, 0],
        c.real[0],
        delay=int(rng.integers(1, 7)) if rng.random() < 0.4 else 0,
        minimum_phase=minimum_phase,
        full_state=rng.random() < 0.5,
        varying=rng.choice([0, 0.2, 0.35]),
        softening=rng.choice([0, 0.3]),
        noise=rng.choice([0.1, 0.2] if kind == "noisy" else [0, 0.005, 0.01, 0.02, 0.05]),
        process_noise=rng.choice([0, 0, 0.05, 0.15]),
        input_noise=rng.choice([0, 0, 0.02, 0.05]),
        hold=int(np.ceil(rng.choice([0.2, 0.7, 2]) / speed)),
        speed=speed,
        record=kind,
    )


def experiment(plant, rng, samples, smooth, disturbed):
    levels = np.repeat(rng.uniform(-1.7, 1.7, samples // plant.hold + 1), plant.hold)[:samples]
    if smooth:
        levels = signal.lfilter(*signal.butter(2, min(0.3 / plant.hold, 0.1)), levels)
    p = np.sin(np.arange(samples) * rng.uniform(0.01, 0.03) + rng.uniform(0, 6))
    gain = plant.stabiliser()
    disturbance = disturbed * plant.process_noise * levels.std() * rng.standard_normal(samples)
    if disturbed and plant.record == "drifting":
        disturbance += levels.std() * np.cumsum(rng.standard_normal(samples)) / np.sqrt(samples)
    x, u = plant.run(lambda k, x, waiting: levels[k] - gain @ np.append(x, waiting), p, disturbance)
    return u, plant.sense(x), p


def record(plant):
    """The dataset, and low, middle and high pairs of its output and p; None if it ran away."""
    rng = np.random.default_rng([plant.seed, 1])
    samples = max(150, int(25 / plant.speed)) if plant.record == "short" else 2000
    u, y, p = experiment(plant, rng, samples, smooth=plant.record == "too smooth", disturbed=True)
    if len(u) < samples or np.abs(u).max() > 100:
        return None
    u = u + plant.input_noise * u.std() * rng.standard_normal(u.shape)
    outputs = np.quantile(y @ plant.c if plant.full_state else y, [0.15, 0.5, 0.85])
    y = y + plant.noise * y.std(axis=0) * rng.standard_normal(y.shape)
    signals = {"x" if plant.full_state else "y": y, "p": p if plant.varying else None}
    return lpvdfk.Dataset(u, **signals, dt=1.0), np.column_stack(
        [outputs, np.quantile(p, [0.15, 0.5, 0.85])]
    )
