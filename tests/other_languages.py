"""Running a controller in Python, Octave, MicroPython and compiled C, on the same signals."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
from processes import program

import lpvdfk

TOOLBOX = Path(lpvdfk.__file__).parent / "matlab" / "toolbox"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wdouble-promotion"]

_DRIVER = """\
#include <stdio.h>
#include "k.h"
int main(void)
{
    k_state state;
    REAL in[K_N_CONTROLLED + K_N_MEASURED + K_N_P + 2 * K_N_INPUTS], u[K_N_INPUTS];
    const REAL *y = in + K_N_CONTROLLED, *p = K_N_P ? y + K_N_MEASURED : NULL;
    const REAL *low = y + K_N_MEASURED + K_N_P;
#ifdef U0
    const REAL u0[] = {U0};
    k_init_at(&state, u0);
#else
    k_init(&state);
#endif
    while (fread(in, sizeof in, 1, stdin)) {
        if (*low != *low) k_step(&state, in, y, p, u);
        else k_step_within(&state, in, y, p, low, low + K_N_INPUTS, u);
        for (int i = 0; i < K_N_INPUTS; i++) printf("%.17g ", (double)u[i]);
        printf("%d %d %d %d\\n", state.clamped, state.faults, state.rejected, state.suspect);
    }
    return 0;
}
"""

_MODULE_DRIVER = """\
import json
import k
with open("given.json") as file:
    u0, steps = json.load(file)
u = k._within(u0 or [0.0] * len(k._U_LOW))
run, faults = k.Controller(u0), 0
for step in steps:
    r, y, p, limits = [[float(value) for value in signal] for signal in step]
    half = len(limits) // 2
    try:
        u = run.step(r, y, p, (limits[:half], limits[half:]) if limits[0] == limits[0] else None)
        faults = 0
    except ValueError:
        faults += 1
    print(*[repr(value) for value in u], int(run.clamped), faults, run.rejected, int(run.suspect))
"""


class Trace(NamedTuple):
    """For each step: the input, whether p was out of range, the refusals, and the guard's flags."""

    u: np.ndarray
    clamped: np.ndarray
    faults: np.ndarray
    rejected: np.ndarray
    suspect: np.ndarray

    @classmethod
    def of(cls, rows):
        rows = np.asarray(rows, dtype=float)
        return cls(rows[:, :-4], *rows[:, -4:].T)

    def assert_follows(self, expected, tolerance=1e-9):
        np.testing.assert_allclose(self.u, expected.u, rtol=0, atol=tolerance, equal_nan=False)
        np.testing.assert_array_equal(self[1:], expected[1:])


def octave(folder, script, *, toolbox=TOOLBOX, environment=None, **variables):
    """Run ``script`` in ``folder`` on ``variables``. Gives its numeric and text variables back."""
    executable = program("octave-cli")
    scipy.io.savemat(folder / "given.mat", {"toolbox": str(toolbox), **variables})
    (folder / "script.m").write_text(
        f"load given.mat\nif ~isempty(toolbox), addpath(toolbox); end\n{script}\n"
        "listed = whos;\n"
        "listed = {listed(ismember({listed.class}, {'double', 'char', 'logical'})).name};\n"
        "save('-v6', 'returned.mat', listed{:});\n",
        encoding="utf-8",
    )
    done = subprocess.run(
        [executable, "--norc", "--no-history", "--quiet", "script.m"],
        cwd=folder,
        env={**os.environ, **(environment or {})},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return scipy.io.loadmat(folder / "returned.mat", chars_as_strings=True) | {"log": done.stderr}


def in_python(controller, r, y, p, u0=None, limits=None):
    """Where Python raises, the trace holds what exported code promises: the last input.

    ``limits`` is (steps, 2 × inputs): the lows and the highs, or NaN for a step that has none.
    """
    run, faults, rows = controller.start(u0), 0, []
    u = np.clip(0.0 if u0 is None else u0, *controller._law.limits)
    for *signals, row in zip(r, y, p, _within(limits, r), strict=True):
        try:
            u, faults = run.step(*signals, None if np.isnan(row[0]) else row.reshape(2, -1)), 0
        except lpvdfk.LpvdfkError:
            faults += 1
        rows.append([*u, run.clamped, faults, run.rejected, run.suspect])
    return Trace.of(rows)


def in_c(folder, r, y, p, real="double", u0=None, limits=None):
    """Compile and run k.c."""
    (folder / "driver.c").write_text(_DRIVER)
    build = [program("gcc"), *STRICT, "-O1", f"-DREAL={real}", "driver.c", "k.c", "-lm", "-o", "k"]
    build += [] if u0 is None else ["-DU0=" + ",".join(f"({real}){value}" for value in u0)]
    compiled = subprocess.run(build, cwd=folder, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stderr
    inputs = int(re.search(r"K_N_INPUTS +(\d+)", (folder / "k.h").read_text("utf-8"))[1])
    table = np.hstack([r, y, p, _within(limits, r, inputs)])
    signals = table.astype({"double": "f8", "float": "f4"}[real]).tobytes()
    done = subprocess.run([folder / "k"], input=signals, capture_output=True, check=True)
    return Trace.of([line.split() for line in done.stdout.decode().splitlines()])


def in_module(folder, r, y, p, u0=None, limits=None):
    """Run k.py in a bare Python. MicroPython must give the same, if it is here or required."""
    signals = (np.asarray(one, float).astype(str).tolist() for one in (r, y, p, _within(limits, r)))
    given = [None if u0 is None else list(map(float, u0)), list(zip(*signals, strict=True))]
    (folder / "given.json").write_text(json.dumps(given))
    (folder / "driver.py").write_text(_MODULE_DRIVER)

    def trace(*command):
        done = subprocess.run([*command, "driver.py"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return Trace.of([line.split() for line in done.stdout.splitlines()])

    found = trace(sys.executable, "-S", "-E", "-B")
    if shutil.which("micropython") or os.environ.get("LPVDFK_REQUIRE_TOOLS"):
        trace(program("micropython"), "-X", "heapsize=32M").assert_follows(found)
    return found


_WITHIN = "more = {}; if ~isnan(limits(t, 1)), more = {reshape(limits(t, :), [], 2)'}; end"


def in_m(folder, r, y, p, u0=None, limits=None):
    """Run k.m, without the toolbox."""
    script = f"""
    mem = [];
    if numel(u0) > 1, mem = [0; 0; -1; u0(2:end)']; end
    for t = 1:size(r, 1)
        {_WITHIN}
        [u, mem, rejected, suspect] = k(r(t, :), y(t, :)', p(t, 2:end), mem, more{{:}});
        assert(isreal(u) && iscolumn(u));
        trace(t, :) = [u', mem(1), mem(2), rejected, suspect];
    end"""
    return Trace.of(octave(folder, script, toolbox="", **_given(r, y, p, u0, limits))["trace"])


def in_toolbox(folder, r, y, p, u0=None, limits=None):
    """Run the struct of k.mat with dfkstep."""
    script = f"""
    load k.mat
    mem = []; faults = 0; clamped = false; rejected = 0; suspect = 0;
    u = min(max(0, K.limits(1, :)), K.limits(2, :))';
    if numel(u0) > 1, u = u0(2:end)'; mem = struct('u0', u); end
    for t = 1:size(r, 1)
        {_WITHIN}
        try
            [u, mem, clamped, rejected, suspect] = ...
                dfkstep(K, r(t, :)', y(t, :), p(t, 2:end), mem, more{{:}});
            faults = 0;
        catch failure
            assert(failure.identifier, 'lpvdfk:notFinite');
            faults = faults + 1;
        end
        trace(t, :) = [u', clamped, faults, rejected, suspect];
    end"""
    return Trace.of(octave(folder, script, **_given(r, y, p, u0, limits))["trace"])


def _within(limits, r, inputs=1):
    return np.full((len(r), 2 * inputs), np.nan) if limits is None else limits


def _given(r, y, p, u0, limits):
    return {
        "r": r,
        "y": y,
        "p": _padded(p),
        "u0": _padded([u0 or []]),
        "limits": _within(limits, r),
    }


def _padded(p):
    """SciPy does not keep the shape of an empty array."""
    return np.column_stack([np.zeros(len(p)), p])


RUNNERS = {"c": in_c, "m": in_m, "mat": in_toolbox, "py": in_module}
