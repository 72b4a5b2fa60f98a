"""Random plants, each with an experiment. `verdicts.py` uses them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import coupled_plants
import numpy as np
from scipy import linalg, signal

import lpvdfk

RECORDS = ("plain", "short", "noisy", "drifting", "too smooth")
HARD = (
    "scheduled",
    "long dead time",
    "gain reverses",
    "wild rows",
    "one step",
    "one set-point",
    "input not held",
    "no effect",
    "slow valve",
    "sticky valve",
    "unstable and late",
    "scheduled",
    "local feature",
    "rare region",
    "two inputs",
)
BEYOND = 1.2  # p is recorded within ±1, so this is a tenth of its range further
_PEAK = 1.2  # the input at which an effect reverses; the record goes to 1.7


class Feature(NamedTuple):
    """A ``factor`` on the gain: within a ``width`` of p about the ``centre``, or from there on."""

    centre: float
    width: float
    factor: float
    is_edge: bool

    def __call__(self, p):
        distance = (p - self.centre) / self.width
        share = (1 + np.tanh(distance)) / 2 if self.is_edge else np.exp(-(distance**2))
        return 1 + (self.factor - 1) * share


@dataclass(frozen=True)
class Plant:
    """ẋ = pace^p (a x + b (gain(p) v − softening tanh(y)³ + disturbance)), y = c x.

    v is the input's effect, ``delay / pace^p`` samples after it passed the valve. The gain is
    ``1 + varying p``, times that of any ``feature``.
    """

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
    task: str
    pace: float = 1.0
    bend: float = 0.0
    rate: float = np.inf
    stiction: float = 0.0
    feature: Feature | None = None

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
        return np.linalg.eigvals(self.a).real.max() < 0

    @property
    def has_ideal_actuator(self):
        return np.isinf(self.rate) and not self.stiction

    def aged(self):
        """The plants with a dead time a quarter off, or a valve a third slower, that differ."""
        delays = {round(share * self.delay) for share in (0.75, 1.25)} - {self.delay}
        slower = [replace(self, rate=self.rate * 2 / 3)] if np.isfinite(self.rate) else []
        return [*(replace(self, delay=delay) for delay in sorted(delays)), *slower]

    def gain(self, p):
        return (1 + self.varying * p) * (self.feature(p) if self.feature else 1.0)

    def sense(self, x):
        return x if self.full_state else x @ self.c[:, None]

    def sampled(self, dt):
        both = linalg.expm(dt * np.vstack([np.c_[self.a, self.b], np.zeros(self.order + 1)]))
        return both[:-1, :-1], both[:-1, -1]

    @cached_property
    def _table(self):
        paces = self.pace ** np.linspace(-BEYOND, BEYOND, 241 if self.pace > 1 else 1)
        return [(*self.sampled(pace), round(self.delay / pace)) for pace in paces]

    def at(self, p):
        """The discrete a and b, and the dead time."""
        return self._table[round((p / BEYOND + 1) / 2 * (len(self._table) - 1))]

    def run(self, policy, p, disturbance, x0=None, u0=0.0):
        """States and inputs under ``policy(k, x, inputs on their way)``, until they blow up."""
        x = np.zeros(self.order) if x0 is None else x0
        passed, states, inputs = [u0] * (1 + self.at(-1)[2]), [], []
        for k in range(len(p)):
            a, b, delay = self.at(p[k])
            states.append(x)
            inputs.append(policy(k, x, passed[len(passed) - delay :]))
            move = min(max(inputs[-1] - passed[-1], -self.rate), self.rate)
            passed.append(passed[-1] + move * (abs(move) > self.stiction))
            v = passed[-1 - delay]
            force = self.gain(p[k]) * (v - self.bend * v**2) + disturbance[k]
            x = a @ x + b * (force - self.softening * np.tanh(self.c @ x) ** 3)
            if not np.abs(x).max() < 1e8:
                break
        return np.array(states), np.array(inputs)

    def stabiliser(self):
        """Gentle LQR on the true state and the inputs on their way."""
        n, (own, entry, delay) = self.order + self.delay, self.at(0)
        a, b = np.eye(n, k=1), np.eye(n)[:, -1:]
        a[: self.order] = 0
        a[: self.order, : self.order] = own
        if delay:
            a[: self.order, self.order] = entry
        else:
            b = entry[:, None]
        c = np.append(self.c, np.zeros(delay))
        cost = linalg.solve_discrete_are(a, b, np.outer(c, c), np.eye(1))
        return np.linalg.solve(1 + b.T @ cost @ b, b.T @ cost @ a)[0]


def draw(seed):
    """Three in five seeds give an ordinary plant, and the others one of the `HARD` kinds."""
    rng = np.random.default_rng([seed, 0])
    if seed % 5 < 3:
        task = "track" if seed % 2 else "setpoint"
        return ordinary(seed, rng, RECORDS[seed // 10 % len(RECORDS)], task, rng.random() < 0.25)
    kind = HARD[(seed // 5 * 2 + seed % 5) % len(HARD)]
    if kind == "two inputs":
        return coupled_plants.draw(seed, rng)
    if kind == "unstable and late":
        plant = ordinary(seed, rng, kind, "track", unstable=True)
        return replace(plant, delay=int(rng.integers(1, 7)))
    plant = ordinary(seed, rng, kind, "setpoint", unstable=False)
    plant = replace(plant, full_state=False, input_noise=0.0, noise=max(plant.noise, 0.002))
    steady = replace(plant, varying=0.0, softening=0.0)
    slow = replace(steady, hold=int(2 / plant.speed))
    if kind in ("local feature", "rare region"):
        factor = rng.uniform(2, 3) ** rng.choice([-1, 1])
        centre = 0.75 if kind == "rare region" else rng.uniform(-0.6, 0.6)
        is_edge = kind == "rare region" or rng.random() < 0.4
        return replace(plant, feature=Feature(centre, rng.uniform(0.06, 0.2), factor, is_edge))
    return {
        "scheduled": replace(plant, pace=rng.uniform(1.3, 2.5), delay=2 * plant.delay),
        "long dead time": replace(slow, delay=int(rng.integers(60, 300))),
        "gain reverses": replace(slow, bend=0.5 / _PEAK),
        "one step": replace(steady, process_noise=0.0, delay=int(rng.integers(0, 60))),
        "one set-point": replace(steady, process_noise=0.15),
        "input not held": replace(steady, delay=0),
        "slow valve": replace(slow, rate=plant.speed * rng.uniform(0.5, 2)),
        "sticky valve": replace(slow, stiction=rng.uniform(0.1, 0.5)),
    }.get(kind, plant)


def ordinary(seed, rng, kind, task, unstable):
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
    if unstable:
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
    return Plant(
        seed,
        a.real,
        b.real[:, 0],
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
        task=task,
    )


def experiment(plant, rng, samples, smooth, disturbed):
    levels = np.repeat(rng.uniform(-1.7, 1.7, samples // plant.hold + 1), plant.hold)[:samples]
    if smooth:
        levels = signal.lfilter(*signal.butter(2, min(0.3 / plant.hold, 0.1)), levels)
    p = np.sin(np.arange(samples) * rng.uniform(0.01, 0.03) + rng.uniform(0, 6))
    if plant.record == "rare region":  # p leaves its usual range once, for 3 % of the record
        visit = np.exp(-(((np.arange(samples) / samples - rng.uniform(0.2, 0.8)) / 0.025) ** 2))
        p = (0.7 * p - 0.3) * (1 - visit) + visit
    disturbance = disturbed * plant.process_noise * levels.std() * rng.standard_normal(samples)
    if disturbed and plant.record == "drifting":
        disturbance += levels.std() * np.cumsum(rng.standard_normal(samples)) / np.sqrt(samples)
    if plant.record == "one step":
        levels = 1.0 * (np.arange(samples) > rng.integers(5, 60))
    gain = None if plant.stable else plant.stabiliser()

    def policy(k, x, waiting):
        return levels[k] - (0 if gain is None else gain @ np.append(x, waiting))

    x, u = plant.run(policy, p, disturbance)
    return u, plant.sense(x), p


def _regulated(plant, rng, samples):
    """A slow PI holds zero against a drifting load, and reads the noise that is logged."""
    load = plant.process_noise * np.cumsum(rng.standard_normal(samples)) / 10
    sign, noise = _sign(plant), 0.3 * plant.noise * load.std() * rng.standard_normal(samples)
    reset, total = 0.05 / (plant.order / plant.speed + plant.delay), np.zeros(1)

    def policy(k, x, waiting):
        error = -sign * (plant.c @ x + noise[k])
        total[0] += reset * error
        return total[0] + 0.1 * error

    x, u = plant.run(policy, np.zeros(samples), load)
    return u, plant.sense(x) + noise[: len(x), None], np.zeros(samples)


def _unheld(plant, rng, samples):
    """A sum of sines from a generator, in the steady state."""
    s = 2j * np.pi * np.fft.rfftfreq(samples)
    spectrum = np.exp(2j * np.pi * rng.random(len(s))) * (np.abs(s) < 4 * plant.speed) * (s != 0)
    gains = np.linalg.solve(s[:, None, None] * np.eye(plant.order) - plant.a, plant.b) @ plant.c
    u, y = np.fft.irfft(spectrum), np.fft.irfft(spectrum * gains)
    return u / u.std(), y[:, None] / u.std(), np.zeros(samples)


def _sign(plant):
    return np.sign(-plant.c @ np.linalg.solve(plant.a, plant.b))


def record(plant):
    """The dataset, and low, middle and high pairs of its output and p; None if it ran away."""
    rng, kind = np.random.default_rng([plant.seed, 1]), plant.record
    brief = max(150, int(25 / plant.speed))
    samples = {"short": brief, "one step": brief + 120, "long dead time": 3000}.get(kind, 2000)
    own = {"one set-point": _regulated, "input not held": _unheld}.get(kind)
    u, y, p = (
        own(plant, rng, samples)
        if own
        else experiment(plant, rng, samples, smooth=kind == "too smooth", disturbed=True)
    )
    if len(u) < samples or np.abs(u).max() > 100:
        return None
    u = u + plant.input_noise * u.std() * rng.standard_normal(u.shape)
    outputs = np.quantile(y @ plant.c if plant.full_state else y, [0.15, 0.5, 0.85])
    if kind in ("gain reverses", "one step"):  # which rest at few of their outputs
        outputs = _sign(plant) * np.array([-1.0, -0.4, 0.2] if plant.bend else [0.2, 0.5, 0.8])
    if kind == "no effect":
        y = signal.lfilter([0.1], [1, -0.98], rng.standard_normal(y.shape), axis=0)
    y = y + (kind != "one set-point") * plant.noise * y.std(axis=0) * rng.standard_normal(y.shape)
    for start in rng.integers(0, samples, 3 * (kind == "wild rows")):
        y[start : start + rng.integers(1, 5)] = rng.choice([-20, 50]) * y.std()
    measured = plant.varying or plant.pace > 1 or plant.feature
    signals = {"x" if plant.full_state else "y": y, "p": p if measured else None}
    points = np.column_stack([outputs, np.quantile(p, [0.15, 0.5, 0.85])])
    if plant.feature:
        across = plant.feature.centre + plant.feature.width * np.array([-1.0, 0.0, 1.0])
        points = np.vstack([points, np.column_stack([np.full(3, outputs[1]), across])])
    return lpvdfk.Dataset(u, **signals, dt=1.0), points
