"""The time of a whole design: with and without rehearsal, against CVXPY, and as records grow.

Each figure is CPU time on one thread. Each record length runs in its own process, for its memory.
"""

import argparse
import importlib.util
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator
from lpvdfk.benchmarks.heater import Heater


def seconds(work, repeats=3):
    """The best of a few runs, after one that pays for the imports."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times[1:])


def rehearsal(plants):
    print("\n| Record | Fixed rules, s | Rehearsed, s | Ratio |\n|---|--:|--:|--:|")
    for plant in plants:
        data = plant.record(0)
        fixed = seconds(lambda data=data: lpvdfk.design(data, rehearse=False))
        tuned = seconds(lambda data=data: lpvdfk.design(data))
        print(f"| {type(plant).__name__} | {fixed:.2f} | {tuned:.2f} | {tuned / fixed:.1f} |")


def setpoints():
    duffing, heater = Duffing().record(0), Heater().record(0)
    usual = seconds(lambda: lpvdfk.design(duffing))
    own = seconds(lambda: lpvdfk.design(heater, task="setpoint", limits=Heater.limits))
    print(
        f"\nA set-point design for the heater takes {own:.2f} s: {own / usual:.1f} Duffing designs."
    )


def against_cvxpy():
    import lp

    data, problem = Duffing().record(0), lp.small()
    ours = seconds(lambda: lpvdfk.design(data))
    theirs = seconds(lambda: lp.cvxpy(*problem), repeats=1)
    print(f"\nOne CVXPY solve of the small LP takes {theirs / ours:.1f} whole Duffing designs.")


def at_length(u, x):
    plant, data = Duffing(), lpvdfk.Dataset(u, x, dt=0.1)
    time_ = seconds(lambda: lpvdfk.design(data), repeats=1)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    controller = lpvdfk.design(data).controller
    return (
        time_,
        memory,
        np.mean([plant.track(controller, seed).rms_error for seed in range(3)], axis=0),
    )


def scale(lengths):
    print("| Samples | Seconds | Peak MB | Tracking RMS |\n|--:|--:|--:|--:|")
    whole = Duffing().record(0, max(lengths), validation=True)
    for length in lengths:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            time_, memory, error = pool.submit(
                at_length, whole.u[:length], whole.x[:length]
            ).result()
        print(f"| {length:,} | {time_:.2f} | {memory:.0f} | {error[0]:.4f}, {error[1]:.4f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Duffing and the shortest record only")
    quick = parser.parse_args().quick
    # This goes first, because a child process inherits its parent's peak of memory.
    scale([10**4] if quick else [10**4, 10**5, 10**6])
    rehearsal([Duffing()] if quick else [Duffing(), Manipulator()])
    setpoints()
    if not quick and importlib.util.find_spec("cvxpy"):
        against_cvxpy()
