"""The verdict and the margins of `design` against the true closed loop, on random plants.

The plants are designed for with no option but their task. The method was developed on seeds below
800,000, so a fresh study starts there.
"""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np
import true_loop
from coupled_plants import CoupledPlant
from joblib import Parallel, delayed
from random_plants import BEYOND, HARD, RECORDS, Plant, draw, record

import lpvdfk

VERDICTS = ("ok", "doubtful", "unsafe", "refused")
GOOD, BAD = ("sound", "usable"), ("misses its set-point", "Ms over 4", "unstable")
SOUND_MS, FRAGILE_MS, NO_OFFSET, GOOD_TRACKING = 2.5, 4.0, 0.015, 0.3
ERROR_CODE, NEAR = -4.0, 0.15  # in recorded ranges
ACTUATORS = {"rate_limit", "dead_zone", "unequal_gains", "friction", "backlash", "stiction"}


class Trial(NamedTuple):
    """``error`` is the offset for set-points, and the tracking error for trajectories.

    ``mean_error`` is that all along the test.
    ``failures`` are the loops with a frozen sensor and with an error code. ``ages`` and ``beyond``
    say whether it settles on an aged plant and past the range of p, or are None if nothing changes.
    """

    plant: Plant
    verdict: str
    reported: float = np.inf
    ms: float = np.inf
    error: float = np.inf
    codes: tuple = ()
    false_alarm: bool = False
    failures: tuple = ()
    ages: bool | None = None
    beyond: bool | None = None
    mean_error: float = np.inf

    @property
    def loop(self):
        setpoints = self.plant.task == "setpoint"
        if self.ms > FRAGILE_MS:
            return "unstable" if np.isinf(self.ms) else "Ms over 4"
        if setpoints and self.error > NO_OFFSET:
            return "misses its set-point"
        return "sound" if self.ms < SOUND_MS and self.error < GOOD_TRACKING else "usable"


def trial(seed, faults=True):
    """With ``faults``, the loop is also tried with a failed sensor and on an aged plant."""
    plant = draw(seed)
    coupled = isinstance(plant, CoupledPlant)
    if (experiment := (plant.recorded(), None) if coupled else record(plant)) is None:
        return None
    data, points = experiment
    try:
        result = lpvdfk.design(data, task=plant.task)
    except lpvdfk.LpvdfkError as error:
        return Trial(plant, "refused", codes=(str(error),))
    controller = result.controller
    codes = [w.code for w in result.warnings if w.severity != "ok" or w.code in ACTUATORS]
    if coupled:
        ms = plant.sensitivity_peak(controller, data)
    else:
        ms = true_loop.sensitivity_peak(plant, controller, points)
    one = Trial(
        plant,
        result.verdict,
        result.margins.ms,
        ms,
        codes=(result.settings["memory"] or "static", *codes),
    )
    if ms > FRAGILE_MS:
        return one
    error, false_alarm, mean_error = closed(plant, controller, points, data)
    one = one._replace(error=error, false_alarm=false_alarm, mean_error=mean_error)
    if coupled or not faults:
        return one
    failures = tuple(
        true_loop.failed_sensor(plant, controller, points, data, code)
        for code in (None, ERROR_CODE)
    )
    # Any error that the loop had before is no fault of the ageing.
    allowed = max(2 * error, NO_OFFSET if plant.task == "setpoint" else 1.0)
    settles = [
        true_loop.is_stable(aged, controller, points)
        and closed(aged, controller, points, data).error <= allowed
        for aged in plant.aged()
    ]
    further = [(points[1, 0], p) for p in (-BEYOND, BEYOND)]
    return one._replace(
        failures=failures,
        ages=all(settles) if settles else None,
        beyond=None if data.p is None else true_loop.is_stable(plant, controller, further),
    )


def closed(plant, controller, points, data):
    if isinstance(plant, CoupledPlant):
        return true_loop.Regulation(*plant.regulation(controller, data))
    if plant.task == "track":
        return true_loop.tracking(plant, controller)
    return true_loop.regulation(plant, controller, points, data)


def share(trials, condition):
    count = sum(map(condition, trials))
    return f"{count} of {len(trials)} ({count / max(len(trials), 1):.0%})"


def table(title, rows):
    """``rows`` has the trials of each, by its name."""
    print(f"| {title} |", " | ".join(VERDICTS), "|\n|---|--:|--:|--:|--:|")
    for name, trials in rows.items():
        counts = Counter(one.verdict for one in trials)
        print(f"| {name} | {' | '.join(str(counts[v]) for v in VERDICTS)} |")
    print()


def report_failures(task, trials):
    print(f"False alarms in sound loops, task {task}:", share(trials, lambda t: t.false_alarm))
    trials = [one for one in trials if one.failures]
    for k, kind in enumerate(("Frozen sensors", "Error codes") if trials else ()):
        times = [
            t.failures[k].alarm / (t.plant.order / t.plant.speed + t.plant.delay) for t in trials
        ]
        half, most = np.quantile(times, [0.5, 0.9], method="nearest")
        errors = [t.failures[k].error for t in trials if t.plant.stable]
        print(
            f"  {kind} found: {share(times, np.isfinite)}; half within {half:.1f}, nine tenths "
            f"within {most:.1f} of the plant's time. Stable plants that end within {NEAR:.0%} of "
            f"their range: {share(errors, lambda error: error < NEAR)}"
        )


def report(trials):
    table("True loop", {loop: [t for t in trials if t.loop == loop] for loop in GOOD + BAD})
    print("| Kind | Sound | Called ok, of those |\n|---|--:|--:|")
    for kind in dict.fromkeys(RECORDS + HARD):
        own = [t for t in trials if t.plant.record == kind]
        sound = [t for t in own if t.loop == "sound"]
        called = share(sound, lambda t: t.verdict == "ok")
        print(f"| {kind} | {share(own, lambda t: t.loop == 'sound')} | {called} |")
    passed, sound = (
        [t for t in trials if t.verdict == "ok"],
        [t for t in trials if t.loop == "sound"],
    )
    ideal = [t for t in trials if t.plant.has_ideal_actuator]
    print("\nCalled ok, of the sound loops:", share(sound, lambda t: t.verdict == "ok"))
    close = share(passed, lambda t: t.ms <= 1.25 * t.reported)
    print("True Ms within 1.25 times the reported, of all called ok:", close)
    print("Ideal actuators taken for others:", share(ideal, lambda t: bool(ACTUATORS & {*t.codes})))
    aged, beyond = (
        [t for t in passed if getattr(t, one) is not None] for one in ("ages", "beyond")
    )
    print("Settle on the aged plant, of all called ok:", share(aged, lambda t: t.ages))
    print("Stable beyond the range of p, of all called ok:", share(beyond, lambda t: t.beyond))
    for task in ("setpoint", "track"):
        report_failures(task, [t for t in sound if t.plant.task == task and t.verdict != "unsafe"])
    missed = [t for t in passed if t.loop in BAD]
    print("Bad loops, of all called ok:", share(passed, lambda t: t.loop in BAD))
    for one in missed:
        print(f"  {one.plant}: {one.loop}, Ms {one.ms:.2f}, reported {one.reported:.2f}")
    return len(missed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1, help="by default one for each core")
    parser.add_argument("--plants", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=920_000)
    parser.add_argument("--list", action="store_true", help="also show each plant")
    parser.add_argument("--quick", action="store_true", help="two plants")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (2 if options.quick else options.plants))
    trials = []
    parallel = Parallel(options.jobs, return_as="generator")
    for one in filter(None, parallel(map(delayed(trial), seeds))):
        trials.append(one)
        if options.list:
            figures = f"Ms {one.ms:.2f} ({one.reported:.2f}), error {one.error:.3f}"
            print(
                f"{one.plant}: {one.plant.task}, {one.loop}, {figures}, {one.verdict}",
                *(f"alarm {alarm:.0f} leaves {error:.2f}" for alarm, error in one.failures),
                *["false alarm"] * bool(one.false_alarm),
                *["ages badly"] * (one.ages is False),
                *["lost beyond p"] * (one.beyond is False),
                *one.codes,
                flush=True,
            )
    print(f"{len(trials)} plants; {len(seeds) - len(trials)} more ran away while being recorded\n")
    raise SystemExit(report(trials) > 0 and not options.quick)


if __name__ == "__main__":
    main()
