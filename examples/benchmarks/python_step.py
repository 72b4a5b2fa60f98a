"""The time of `run.step`, beside the step of the same controller's exported Python module.

Both replay a closed loop on the identified model, so no reading is frozen or wild.
"""

import argparse
import runpy
import tempfile
import timeit
from pathlib import Path

import numpy as np
from c_step import late_record
from scipy.signal import lfilter

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator
from lpvdfk.export import export_controller


def scheduled_record():
    """A lag behind a dead time, whose gain falls with a measured flow."""
    rng = np.random.default_rng(0)
    u, flow = np.repeat(rng.uniform(20, 80, 75), 40), 2 + np.sin(np.arange(3000) / 200)
    y = lfilter([0] * 6 + [0.1], [1, -0.9], u / flow)
    return lpvdfk.Dataset(u, y=y + rng.normal(0, 0.05, len(u)), p=flow, dt=1)


def rehearsed(result):
    """The controller, and the arguments of each step of its first rehearsal."""
    loop, p = result.rehearsal, [[2.0]] * (result.controller._law.layout.external != ())
    noise = result.settings["noise"] * np.random.default_rng(0).normal(size=loop.measured[0].shape)
    rows = zip(loop.reference[0].tolist(), (loop.measured[0] + noise).tolist(), strict=True)
    return result.controller, [(*row, *p) for row in rows]


def pid():
    readings = np.random.default_rng(0).normal(size=500).tolist()
    return lpvdfk.pid_controller(2, 0.5, 0.1, limits=10), [([1.0], [y]) for y in readings]


CASES = {
    "PID": pid,
    "static, Duffing": lambda: rehearsed(lpvdfk.design(Duffing().record())),
    "scheduled observer": lambda: rehearsed(lpvdfk.design(scheduled_record(), task="setpoint")),
    "observer, 20 late": lambda: rehearsed(lpvdfk.design(late_record(), task="setpoint")),
    "static, manipulator": lambda: rehearsed(lpvdfk.design(Manipulator().record())),
}


def seconds(start, rows):
    """For one step, in the best of nine runs."""

    def replay():
        step = start().step
        for row in rows:
            step(*row)

    return min(timeit.repeat(replay, number=1, repeat=9)) / len(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the PID alone")
    names = list(CASES)[: 1 if parser.parse_args().quick else None]
    print("controller            export  run.step  ratio  with arrays")
    for name in names:
        controller, rows = CASES[name]()
        with tempfile.TemporaryDirectory() as folder:
            export_controller(controller, Path(folder, "k.py"), force=True)
            exported = seconds(runpy.run_path(str(Path(folder, "k.py")))["Controller"], rows)
        own = seconds(controller.start, rows)
        with_arrays = seconds(controller.start, [tuple(map(np.array, row)) for row in rows])
        print(
            f"{name:<20} {1e6 * exported:>4.1f} µs {1e6 * own:>6.1f} µs {own / exported:>6.2f}"
            f" {with_arrays / exported:>12.2f}"
        )


if __name__ == "__main__":
    main()
