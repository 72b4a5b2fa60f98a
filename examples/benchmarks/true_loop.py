"""A controller on its true random plant: stability, Ms, the steady error and tracking."""

import numpy as np
from random_plants import experiment

from lpvdfk.matlab import dfkstep

TEST_SAMPLES = 1500
ANGLES = np.geomspace(1e-4, np.pi, 700)


def _rest(plant, y, p):
    """The state and the input at which the plant holds the output ``y``."""
    n = plant.order
    matrix = np.block([[plant.a - np.eye(n), plant.b[:, None]], [plant.c, 0.0]])
    *x, force = np.linalg.solve(matrix, np.eye(n + 1)[n] * y)
    return np.array(x), (force + plant.softening * np.tanh(y) ** 3) / (1 + plant.varying * p)


def _linearised(controller, measured, u, p):
    """A, B, C and D from the measurements to the input, by differences of whole steps."""
    memory = dfkstep(controller, measured, measured, [p], {"u0": u})[1]
    point, n = np.concatenate([measured, memory[1:]]), len(measured)

    def step(values):
        u, memory = dfkstep(controller, measured, values[:n], [p], np.append(1.0, values[n:]))
        return np.concatenate([u, memory[1:]])

    slopes = np.column_stack(
        [(step(point + d) - step(point - d)) / 2e-6 for d in 1e-6 * np.eye(len(point))]
    )
    return slopes[1:, n:], slopes[1:, :n], slopes[:1, n:], slopes[:1, :n]


def sensitivity_peak(plant, controller, points):
    """Ms at the input, at the worst of the ``points`` (y, p); infinite if it is unstable."""
    controller, peak, n, d = controller.with_limits(None), 0.0, plant.order, plant.delay
    for y, p in points:
        x, u = _rest(plant, y, p)
        slope = 3 * plant.softening * np.tanh(y) ** 2 / np.cosh(y) ** 2
        a, b = np.eye(n + d, k=1), np.eye(n + d)[:, -1:]
        entry = np.outer(plant.b * (1 + plant.varying * p), np.eye(1, max(d, 1)))
        a[:n] = np.hstack([plant.a - slope * np.outer(plant.b, plant.c), entry[:, :d]])
        b, c = b if d else entry, np.pad(plant.sense(np.eye(n)).T, ((0, 0), (0, d)))
        ak, bk, ck, dk = _linearised(controller, plant.sense(x), u, p)
        closed = np.block([[a + b @ dk @ c, b @ ck], [bk @ c, ak]])
        if np.abs(np.linalg.eigvals(closed)).max() >= 1:
            return np.inf
        shifted = np.exp(1j * ANGLES)[:, None, None] * np.eye(len(closed)) - closed
        states = np.linalg.solve(shifted, np.pad(b, ((0, len(ak)), (0, 0)))[None] + 0j)
        peak = max(peak, np.abs(1 + np.hstack([dk @ c, ck]) @ states).max())
    return float(peak)


def offset(plant, controller, points, load):
    """The error, as a share of the step, that is left long after a step and a ``load``."""
    (low, p), high = points[1], points[2, 0]
    (start, u), (target, _) = _rest(plant, low, p), _rest(plant, high, p)
    run, samples = controller.start(u), int(150 / plant.speed)
    states, _ = plant.run(
        lambda k, x, waiting: run.step(plant.sense(target), plant.sense(x), [p])[0],
        np.full(samples, p),
        load * (np.arange(samples) > samples // 5),
        start,
        u,
    )
    if len(states) < samples:
        return np.inf
    # With the whole state measured, one input can hold only one combination of it.
    sizes = np.abs(plant.sense(target - start))
    errors = np.abs(plant.sense((states[-samples // 10 :] - target).mean(axis=0)))
    return float(errors[sizes.argmax()] / sizes.max())


def tracking_error(plant, controller):
    """The worst signal's RMS error over its reference's spread, on a reference that is feasible."""
    rng, lead = np.random.default_rng([plant.seed, 2]), 1 + controller.latency
    u, reference, p = experiment(plant, rng, TEST_SAMPLES + lead, smooth=True, disturbed=False)
    size = reference.std(axis=0)
    noise = plant.noise * size * rng.standard_normal(reference.shape)
    disturbance = plant.process_noise * u.std() * rng.standard_normal(len(p))
    run = controller.start()

    def policy(k, x, waiting):
        return run.step(reference[k + lead], plant.sense(x) + noise[k], p[k])[0]

    x, _ = plant.run(policy, p[: len(reference) - lead], disturbance)
    if len(x) < TEST_SAMPLES:
        return np.inf
    errors = plant.sense(x) - reference[:-lead]
    return float((np.sqrt(np.mean(errors**2, axis=0)) / size).max())
