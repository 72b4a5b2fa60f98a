"""A controller on its true random plant: stability, Ms, the steady error and tracking."""

from typing import NamedTuple

import numpy as np
from linearisation import linearised
from random_plants import experiment
from scipy import linalg
from scipy.stats import median_abs_deviation

TEST_SAMPLES = 1500
ANGLES = np.geomspace(1e-4, np.pi, 700)


def _rest(plant, y, p):
    """The state and the input at which the plant holds the output ``y``."""
    n = plant.order
    matrix = np.block([[plant.a, plant.b[:, None]], [plant.c, 0.0]])
    *x, force = np.linalg.solve(matrix, np.eye(n + 1)[n] * y)
    v = (force + plant.softening * np.tanh(y) ** 3) / plant.gain(p)
    return np.array(x), 2 * v / (1 + np.sqrt(1 - 4 * plant.bend * v))


def sensitivity_peak(plant, controller, points, angles=ANGLES):
    """Ms at the input, at the worst of the ``points`` (y, p); infinite if it is unstable."""
    controller, peak, n = controller.with_limits(None), 0.0, plant.order
    varies = plant.varying or plant.softening or plant.bend or plant.pace > 1 or plant.feature
    for y, p in points[: None if varies or controller.n_terms > 2 else 1]:
        (x, u), (own, entry, d) = _rest(plant, y, p), plant.at(p)
        slope = 3 * plant.softening * np.tanh(y) ** 2 / np.cosh(y) ** 2
        gain = plant.gain(p) * (1 - 2 * plant.bend * u) * (plant.record != "no effect")
        a, b = np.eye(n + d, k=1), np.eye(n + d)[:, -1:]
        driven = np.outer(entry * gain, np.eye(1, max(d, 1)))
        a[:n] = np.hstack([own - slope * np.outer(entry, plant.c), driven[:, :d]])
        b, c = b if d else driven, np.pad(plant.sense(np.eye(n)).T, ((0, 0), (0, d)))
        ak, bk, ck, dk = linearised(controller, plant.sense(x), u, p)
        closed, basis = linalg.schur(np.block([[a + b @ dk @ c, b @ ck], [bk @ c, ak]]), "complex")
        if np.abs(closed.diagonal()).max() >= 1:
            return np.inf
        into, out = basis[: len(b)].conj().T @ b, np.hstack([dk @ c, ck]) @ basis
        for z in np.exp(1j * angles):
            state = linalg.solve_triangular(
                z * np.eye(len(closed)) - closed, into, check_finite=False
            )
            peak = max(peak, abs(1 + (out @ state).item()))
    return float(peak)


def is_stable(plant, controller, points):
    return bool(sensitivity_peak(plant, controller, points, ANGLES[:0]) < np.inf)


class Regulation(NamedTuple):
    """The error as a share of the step or of the spread; and whether `suspect` ever rose.

    For set-points that is the error at the end, and ``mean_error`` the one all along.
    """

    error: float
    false_alarm: bool = False
    mean_error: float = np.inf


def _step(plant, points):
    """p, the rest to start from, the state to go to, and the samples that this may take."""
    (low, p), high = points[1], points[2, 0]
    samples = int(100 / plant.speed * plant.pace**0.5) + 15 * plant.delay
    return p, _rest(plant, low, p), _rest(plant, high, p)[0], samples


def regulation(plant, controller, points, data):
    """Long after a step and a load, with the sensor's noise."""
    rng, (p, (start, u), target, samples) = (
        np.random.default_rng([plant.seed, 3]),
        _step(plant, points),
    )
    noise = plant.noise * median_abs_deviation(data.measured, scale="normal")
    run, flags = controller.start(u), []

    def policy(k, x, waiting):
        flags.append(run.suspect)
        return run.step(plant.sense(target), rng.normal(plant.sense(x), noise), [p])[0]

    load = 0.2 * data.u.std() * (np.arange(samples) > samples // 5)
    states, _ = plant.run(policy, np.full(samples, p), load, start, u)
    if len(states) < samples:
        return Regulation(np.inf)
    # With the whole state measured, one input can hold only one combination of it.
    sizes, last = np.abs(plant.sense(target - start)), states[-len(states) // 5 :] - target
    # A loop that hunts misses its set-point too. The noise's own share of that is set aside.
    i, errors = sizes.argmax(), plant.sense(last)
    swing = max(np.abs(errors[:, i]).mean() - 2 * noise[i], 0)
    left = max(swing, abs(errors[:, i].mean()) - noise[i] / 3)
    all_along = np.abs(plant.sense(states - target)[:, i]).mean()
    return Regulation(left / sizes[i], any(flags), all_along / sizes[i])


class Failure(NamedTuple):
    """The samples until `suspect` rises, and the last error as a share of the recorded range."""

    alarm: float
    error: float


def failed_sensor(plant, controller, points, data, code=None):
    """The readings freeze, or turn to ``code`` recorded ranges, and then the reference moves.

    It moves by a step for set-points, and by a ramp for tracking.
    """
    p, (start, u), target, samples = _step(plant, points)
    rng, fails = np.random.default_rng([plant.seed, 4]), samples // 5
    noise = plant.noise * median_abs_deviation(data.measured, scale="normal")
    ranges, ramp = np.ptp(data.measured, axis=0), 1 if plant.task == "setpoint" else 5 / plant.speed
    run, flags, readings = controller.start(u), [], []

    def policy(k, x, waiting):
        if k <= fails:
            readings.append(rng.normal(plant.sense(x), noise))
        elif code is not None:
            readings.append(code * ranges)
        share = np.clip((k - fails) / ramp, 0, 1)
        command = run.step(plant.sense(start + share * (target - start)), readings[-1], [p])[0]
        flags.append(run.suspect)
        return command

    states, _ = plant.run(policy, np.full(samples, p), np.zeros(samples), start, u)
    alarm = np.argmax(flags[fails:]) if any(flags[fails:]) else np.inf
    return Failure(alarm, np.abs(plant.sense(states[-1] - target) / ranges).max())


def tracking(plant, controller):
    """The worst signal's RMS error, on a reference that is feasible."""
    rng, lead = np.random.default_rng([plant.seed, 2]), 1 + controller.latency
    u, reference, p = experiment(plant, rng, TEST_SAMPLES + lead, smooth=True, disturbed=False)
    size = reference.std(axis=0)
    noise = plant.noise * size * rng.standard_normal(reference.shape)
    disturbance = plant.process_noise * u.std() * rng.standard_normal(len(p))
    run, flags = controller.start(), []

    def policy(k, x, waiting):
        flags.append(run.suspect)
        return run.step(reference[k + lead], plant.sense(x) + noise[k], p[k])[0]

    x, _ = plant.run(policy, p[: len(reference) - lead], disturbance)
    if len(x) < TEST_SAMPLES:
        return Regulation(np.inf)
    errors = plant.sense(x) - reference[:-lead]
    error = (np.sqrt(np.mean(errors**2, axis=0)) / size).max()
    return Regulation(error, any(flags), error)
