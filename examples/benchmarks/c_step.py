"""The time of one step of exported C, beside Python's step of the same controller.

The compiler is that of the environment variable CC, or cc. The controller is compiled on its own
at -O2, so the timing loop cannot inline it.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator
from lpvdfk.export import export_controller

TIMER = """\
#include <stdio.h>
#include <time.h>
#include "k.h"
enum { SAMPLES = 1000 };
int main(void)
{
    static REAL x[SAMPLES + 1][K_N_MEASURED];
    REAL u[K_N_INPUTS];
    k_state state;
    if (fread(x, sizeof x, 1, stdin) != 1) return 1;
    k_init(&state);
    for (int repeat = 0; repeat < 5; repeat++) {
        const clock_t start = clock();
        for (long i = 0; i < STEPS; i++) k_step(&state, x[i % SAMPLES + 1], x[i % SAMPLES], 0, u);
        printf("%g\\n", (double)(clock() - start) / CLOCKS_PER_SEC / STEPS);
    }
    return state.faults;
}
"""


def c_seconds(compiler, controller, states, single, steps):
    """The best of five timings of a step."""
    with tempfile.TemporaryDirectory() as folder:
        export_controller(controller, Path(folder, "k.c"), single=single, force=True)
        Path(folder, "timer.c").write_text(TIMER)
        settings = [f"-DREAL={'float' if single else 'double'}", f"-DSTEPS={steps}"]
        build = [compiler, "-std=c99", "-O2", *settings, "timer.c", "k.c", "-lm", "-o", "timer"]
        subprocess.run(build, cwd=folder, check=True)
        samples = states[:1001].astype("f4" if single else "f8").tobytes()
        output = subprocess.check_output([Path(folder, "timer")], input=samples)
    return min(map(float, output.split()))


def python_seconds(controller, states):
    run = controller.start()
    return min(timeit.repeat(lambda: run.step(states[1], states[0]), number=200, repeat=5)) / 200


def late_record():
    """A plant of two lags, with 20 samples of dead time and a curved actuator."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(0.3, 1, 60), 50)
    y = lfilter([0] * 21 + [0.005, 0.005], [1, -1.8, 0.81], u**2)
    return lpvdfk.Dataset(u, y=y + rng.normal(0, 0.002, len(u)), dt=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one controller, and fewer steps")
    quick = parser.parse_args().quick
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        sys.exit("There is no C compiler. Install one, or name it in CC.")
    cases = [
        ("Duffing", Duffing().record, "polynomial"),
        ("Duffing", Duffing().record, "gaussian"),
        ("manipulator", Manipulator().record, "polynomial"),
        ("20 late", late_record, "polynomial"),
    ]
    print("plant        basis       terms  C double  C float  Python / C double")
    for plant, record, basis in cases[:1] if quick else cases:
        data = record()
        controller = lpvdfk.design(
            data, basis=basis, task="track" if data.y is None else "setpoint"
        ).controller
        double, single = (
            c_seconds(compiler, controller, data.measured, single, 100_000 if quick else 2_000_000)
            for single in (False, True)
        )
        print(
            f"{plant:<12} {basis:<11} {controller.n_terms:>5} {1e9 * double:>6.0f} ns"
            f" {1e9 * single:>5.0f} ns {python_seconds(controller, data.measured) / double:>18.0f}"
        )


if __name__ == "__main__":
    main()
