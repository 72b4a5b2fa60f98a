"""Random plants with two coupled inputs, and a controller's loop on them. For `verdicts.py`."""

from dataclasses import dataclass

import numpy as np
from linearisation import linearised
from scipy import linalg

import lpvdfk

_SAMPLES = 2500
_ANGLES = np.geomspace(1e-4, np.pi, 400)


@dataclass(frozen=True)
class CoupledPlant:
    """Each path (outputs, inputs) has a gain, a lag and a dead time of its own, in samples."""

    seed: int
    gains: np.ndarray
    lags: np.ndarray
    delays: np.ndarray
    noise: float

    record = "two inputs"
    task = "setpoint"
    has_ideal_actuator = True

    def __str__(self):
        return (
            f"seed {self.seed} (two inputs, noise {self.noise:.1%}, delays {self.delays.ravel()})"
        )

    def system(self):
        """A, B and C. The state is that of each path, and then the past inputs."""
        depth, poles = int(self.delays.max()) + 1, np.exp(-1 / self.lags)
        a, b = np.zeros((4 + 2 * depth,) * 2), np.zeros((4 + 2 * depth, 2))
        a[:4, :4], a[6:, 4:-2], b[4:6] = np.diag(poles.ravel()), np.eye(2 * depth - 2), np.eye(2)
        for (i, j), delay in np.ndenumerate(self.delays):
            a[2 * i + j, 4 + 2 * delay + j] = self.gains[i, j] * (1 - poles[i, j])
        return a, b, np.pad(np.kron(np.eye(2), [1, 1]), ((0, 0), (0, 2 * depth)))

    def run(self, policy, loads):
        """The outputs and the inputs under ``policy(k, y)``, from rest at zero."""
        (a, b, c), rows = self.system(), []
        x = np.zeros(len(a))
        for k, load in enumerate(loads):
            rows.append((c @ x, policy(k, c @ x)))
            x = (a @ x + b @ (rows[-1][1] + load)).clip(-1e8, 1e8)
        return map(np.array, zip(*rows, strict=True))

    def recorded(self):
        rng, hold = np.random.default_rng([self.seed, 1]), 2 * self.lags.mean()
        steps = [
            np.repeat(rng.uniform(-1.7, 1.7, _SAMPLES), rng.integers(3, hold, _SAMPLES))[:_SAMPLES]
            for _ in range(2)
        ]
        y, u = self.run(lambda k, y: np.array(steps)[:, k], np.zeros((_SAMPLES, 2)))
        y = y + self.noise * y.std(axis=0) * rng.standard_normal(y.shape)
        return lpvdfk.Dataset(u, y=y, dt=1.0)

    def sensitivity_peak(self, controller, data):
        """Ms at the outputs, each in its recorded spread; infinite if the loop is unstable."""
        (a, b, c), scale = self.system(), data.y.std(axis=0)
        ak, bk, ck, dk = linearised(controller.with_limits(None), np.zeros(2), np.zeros(2), 0.0)
        closed, basis = linalg.schur(np.block([[a + b @ dk @ c, b @ ck], [bk @ c, ak]]), "complex")
        if np.abs(closed.diagonal()).max() >= 1:
            return np.inf
        into = basis.conj().T @ np.vstack([b @ dk, bk]) * scale
        out = c @ basis[: len(a)] / scale[:, None]
        states = (
            linalg.solve_triangular(z * np.eye(len(closed)) - closed, into, check_finite=False)
            for z in np.exp(1j * _ANGLES)
        )
        return float(max(np.linalg.norm(np.eye(2) + out @ state, 2) for state in states))

    def regulation(self, controller, data):
        """After a step and a load: the last error, any false alarm, and the error all along."""
        rng, samples = np.random.default_rng([self.seed, 3]), int(60 * self.lags.max())
        scale, run, flags = data.y.std(axis=0), controller.start(np.zeros(2)), []
        target, noise = self.gains @ [0.6, -0.3], self.noise * scale

        def policy(k, y):
            flags.append(run.suspect)
            return run.step(target, rng.normal(y, noise))

        y, _ = self.run(policy, np.outer(np.arange(samples) > samples // 5, [0.2, 0.1]))
        errors = np.abs(y - target) / scale
        left = max(errors[-samples // 5 :].mean(axis=0).max() - 2 * self.noise, 0)
        return left, any(flags), errors.mean()


def draw(seed, rng):
    """The cross paths have up to 0.7 of the gain, so the relative gains lie between 0.67 and 2."""
    across = rng.uniform(0.2, 0.7, (2, 2)) * rng.choice([-1, 1], (2, 2))
    gains = np.where(np.eye(2), 1.0, across) * rng.choice([-1, 1], 2)
    lags = np.exp(rng.uniform(np.log(5), np.log(25)) + rng.uniform(-0.5, 0.5, (2, 2)))
    delays = rng.integers(0, 5, (2, 2)) + rng.integers(0, 8, (2, 2)) * (1 - np.eye(2, dtype=int))
    return CoupledPlant(seed, gains, lags, delays, rng.choice([0.002, 0.005, 0.02, 0.05]))
