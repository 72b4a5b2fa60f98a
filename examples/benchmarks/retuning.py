"""Retuning and `check` against the true closed loop, on random plants under a PI.

Each plant is logged under a PI with set-point steps, and designed for from that log. The new
controller is then logged on the same plant, and on one whose gain or dead time has grown until Ms
is over 4. Every second of those logs lacks its set-point. The method was developed on seeds below
500,000, so the figures in the docs start there.
"""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import true_loop
from joblib import Parallel, delayed
from random_plants import ordinary
from verdicts import FRAGILE_MS, share

import lpvdfk
from lpvdfk.results.comparison import NEW, PRESENT, SideBySide

LIMITS, SAMPLES = (-6, 6), 1500
CLOSE = 0.3
POINTS = np.array([(-0.7, 0.0), (0.0, 0.0), (0.7, 0.0)])


class Trial(NamedTuple):
    """The ratios are the new loop's errors over the PI's, after set-point steps and after loads."""

    name: str
    verdict: str
    predicted: np.ndarray
    true: np.ndarray
    unchanged: str | None = None
    changed: str | None = None
    told: bool = False
    codes: tuple = ()

    def is_close(self, kind):
        return abs(self.predicted[kind] / self.true[kind] - 1) <= CLOSE


def draw(seed):
    plant = ordinary(seed, np.random.default_rng([seed, 0]), "plain", "setpoint", unstable=False)
    noise = np.clip(plant.noise, 0.002, 0.02)
    return replace(plant, full_state=False, varying=0.0, noise=noise)


def a_pi(plant):
    """The one with the most integral action at an Ms from 1.3 to 1.8, as a careful hand has it."""
    (a, b, delay), z = plant.at(0), np.exp(1j * true_loop.ANGLES)
    response = np.linalg.solve(z[:, None, None] * np.eye(plant.order) - a, b) @ plant.c / z**delay
    sign, ms = np.sign(response[0].real), np.random.default_rng(plant.seed).uniform(1.3, 1.8)
    kp, ki = (v.reshape(-1, 1) for v in np.meshgrid(*np.geomspace([0.02, 2e-4], [4, 1], 30).T))
    difference = 1 + sign * (kp + ki / (z - 1)) * response
    stable = np.abs(np.unwrap(np.angle(difference))[:, -1]) < 1
    best = np.argmax(ki[:, 0] * (stable & (np.abs(difference).min(axis=1) > 1 / ms)))
    return lpvdfk.pid_controller(sign * kp[best], sign * ki[best], limits=LIMITS)


def closed(plant, controller, r, load, noise):
    run, y = controller.start(0), []

    def policy(k, x, waiting):
        y.append(plant.c @ x + noise[k])
        return run.step(r[k], y[-1])[0]

    u = plant.run(policy, np.zeros(len(r)), load)[1]
    return u, np.array(y)


def logged(plant, controller, stream, *, setpoint=True):
    rng, time = np.random.default_rng([plant.seed, stream]), plant.order / plant.speed + plant.delay
    holds = rng.uniform(2, 6, SAMPLES) * min(time, 35)
    r = np.repeat(rng.uniform(-1, 1, SAMPLES), holds.astype(int))[:SAMPLES]
    load, noise = (
        0.6 * np.array([[plant.process_noise], [plant.noise]]) * rng.standard_normal((2, SAMPLES))
    )
    u, y = closed(plant, controller, r, load, noise)
    return lpvdfk.Dataset(u, y=y, dt=1, setpoint=r if setpoint else None)


def errors(plant, controller, load):
    """Integrated, without noise: after a step up and one down, and after a load."""
    calm = np.zeros(int(40 * (plant.order / plant.speed + plant.delay)))
    # From the second sample: a takeover would soften a step in the first.
    levels = np.outer([0.6, -0.6], np.arange(len(calm)) > 0)
    steps = [closed(plant, controller, r, calm, calm)[1] - r for r in levels]
    return np.array(
        [np.abs(steps).sum(), np.abs(closed(plant, controller, calm, calm + load, calm)[1]).sum()]
    )


def worn(plant, controller):
    """With the least rise of its gain, or else of its dead time, that puts Ms over 4."""
    for k in range(1, 40):
        other = replace(plant, b=plant.b * 1.12**k)
        other = replace(plant, delay=plant.delay + k) if plant.seed % 4 < 2 else other
        if true_loop.sensitivity_peak(other, controller, POINTS) > FRAGILE_MS:
            return other
    return None


def trial(seed):
    plant = draw(seed)
    present = a_pi(plant)
    data = logged(plant, present, 1)
    result = lpvdfk.design(data, task="setpoint", limits=LIMITS)
    controller, figures = result.controller, SideBySide.of(result, None).figures
    new, old = (
        np.append(figures[name].error, figures[name].load_error) if name in figures else np.nan
        for name in (NEW, PRESENT)
    )
    true = np.divide(*(errors(plant, one, 0.3 * data.u.std()) for one in (controller, present)))
    one = Trial(str(plant), result.verdict, new / old, true, codes=faults(result))
    if result.verdict != "ok" or true_loop.sensitivity_peak(plant, controller, POINTS) > FRAGILE_MS:
        return one
    same = lpvdfk.check(controller, logged(plant, controller, 2, setpoint=seed % 2))
    one = one._replace(unchanged=same.verdict, codes=faults(same, "plant_changed"))
    if (other := worn(plant, controller)) is None:
        return one
    later = lpvdfk.check(controller, logged(other, controller, 3, setpoint=seed % 2))
    words = "dead time has grown" if other.delay > plant.delay else "gain has risen"
    return one._replace(changed=later.verdict, told=words in str(later))


def faults(result, also=None):
    return tuple(w.code for w in result.warnings if w.severity != "ok" or w.code == also)


def report(trials):
    print("Designs that are ok:", share(trials, lambda t: t.verdict == "ok"))
    for kind, name in enumerate(("set-point", "load")):
        close = share(trials, lambda t, kind=kind: t.is_close(kind))
        median = np.median([t.true[kind] for t in trials])
        print(f"Predicted {name} ratio within {CLOSE:.0%}: {close}; true median {median:.2f}")
    same, other = [t for t in trials if t.unchanged], [t for t in trials if t.changed]
    print("Unchanged plants that check flags:", share(same, lambda t: t.unchanged != "ok"))
    print("  and that it says have changed:", share(same, lambda t: "plant_changed" in t.codes))
    print("Changed plants that check flags:", share(other, lambda t: t.changed != "ok"))
    print("  and whose change it names:", share(other, lambda t: t.told))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=500_000)
    parser.add_argument("--list", action="store_true", help="also show each plant")
    parser.add_argument("--quick", action="store_true", help="one plant")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.plants))
    trials = []
    for one in Parallel(-1, return_as="generator")(map(delayed(trial), seeds)):
        trials.append(one)
        if options.list:
            print(
                one._replace(predicted=one.predicted.round(2), true=one.true.round(2))[:],
                flush=True,
            )
    report(trials)


if __name__ == "__main__":
    main()
