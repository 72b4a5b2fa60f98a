"""Which files lpvdfk takes for its own, and so replaces."""

import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from made_up_laws import made_up
from matplotlib.figure import Figure

import lpvdfk
from lpvdfk._files import write_together
from lpvdfk._own_files import is_foreign
from lpvdfk.export import export_controller
from lpvdfk.matlab import dfksave

pytestmark = pytest.mark.usefixtures("in_empty_folder")

FIXTURES = Path(__file__).parent / "fixtures"
FILE = Path("file")


def pilot(names, drifting=False):
    u = np.zeros((150 * len(names), len(names)))
    for i in range(len(names)):
        u[150 * i + 30 :, i] = 1
    y = scipy.signal.lfilter([0, 0.1], [1, -1 if drifting else -0.9], u, axis=0)
    y += np.random.default_rng(0).normal(0, 0.002, y.shape)
    return lpvdfk.Dataset(u, y=y, dt=1, names={"u": names})


def test_every_stored_controller_is_own():
    stored = [*FIXTURES.glob("format-*/*.controller.json"), *FIXTURES.glob("format-*/*.mat")]
    assert stored and [file.name for file in stored if is_foreign(file)] == []


@pytest.mark.parametrize(
    "start",
    [
        "/*\n * Gain-scheduled controller, exported by lpvdfk 0.1.0.\n",
        "/*\r\n * Feedback controller, exported by lpvdfk 0.1.0.\r\n",
        "function [u, mem] = k(r_next, measured, p, mem)\n"
        "% Gain-scheduled controller, exported by lpvdfk 0.1.0.\n",
    ],
)
def test_the_code_of_earlier_releases_is_own(start):
    FILE.write_bytes(start.encode())
    assert not is_foreign(FILE)


@pytest.mark.parametrize("suffix", ["c", "py", "m"])
def test_a_self_test_is_own_wherever_its_comment_wraps(suffix):
    done = export_controller(made_up(), f"{'k' * 54}.{suffix}", self_test=True)
    assert not any(map(is_foreign, done.files))


@pytest.mark.parametrize(
    "text",
    [
        "# Logged for lpvdfk 0.1.0\ntime,u,y\n0,1,2\n",
        "#define PIN 3\n/*\n * Feedback controller, exported by lpvdfk 0.1.0.\n */\n",
        "/* Calls the controller exported by lpvdfk 0.1.0. */\n",
        '{"notes": {"format": "lpvdfk-controller"}}',
        '{"format": "lpvdfk-controller"}\n{"t": 0, "y": 1}\n',
        "<!DOCTYPE html>\n<html><body>Written by lpvdfk 0.1.0.</body></html>\n",
        "time_s,u\n0,1.0\n1,2.0\n",
        "time_s,\n",
        "t,u,x1,x2\n" + "".join(f"{k},1.0,2.0,3.0\n" for k in range(2000)),
        "\n",
    ],
    ids=lambda text: text[:20],
)
def test_a_file_that_only_resembles_an_output_is_foreign(text):
    FILE.write_text(text)
    assert is_foreign(FILE)


def test_a_controller_with_the_users_notes_is_foreign():
    made_up().save(FILE)
    FILE.write_text(json.dumps(json.loads(FILE.read_text()) | {"notes": "tuned on Monday"}))
    assert is_foreign(FILE)


def test_a_struct_with_more_variables_is_foreign():
    (file,) = export_controller(made_up(), "k.mat").files
    scipy.io.savemat("log.mat", {"K": np.arange(9.0)}, do_compression=True)
    assert not is_foreign(file) and is_foreign(Path("log.mat"))
    with file.open("ab") as appended:
        scipy.io.savemat(appended, {"y": np.arange(9.0)}, do_compression=True)
    assert {"K", "y"} <= scipy.io.loadmat(file).keys() and is_foreign(file)


@pytest.mark.parametrize("form", ["png", "pdf", "svg"])
def test_the_users_own_plot_is_foreign(form):
    figure = Figure(figsize=(10, 4))
    figure.suptitle("lpvdfk 0.1.0")
    figure.savefig(FILE, format=form)
    assert is_foreign(FILE)


def test_the_demos_plot_from_an_earlier_release_is_own():
    Figure(figsize=(8, 0.6 + 1.5 * 2)).savefig(FILE, format="png", dpi=120)
    assert not is_foreign(FILE)


@pytest.mark.parametrize(
    "options",
    [
        {"limits": (0, 9), "settling_time": 30},
        {"limits": (0, 9), "settling_time": 1, "dt": 1 / 3},
        {"limits": (0, 9), "settling_time": 30, "rate_limit": 0.05},
        {"limits": ([0, -1e-5], [9, 1e-5]), "settling_time": 30, "setpoints": True},
        {"limits": (0, 9), "pilot": pilot(["valve, θ"])},
        {"limits": (0, 9), "pilot": pilot(["pump", "heater"])},
        {"limits": (-1, 1), "pilot": pilot(["volts"], drifting=True)},
    ],
)
def test_a_plan_is_own_until_a_column_is_logged_beside_it(options):
    plan, file = lpvdfk.plan_experiment(**options), Path("plan.csv")
    plan.save(file)
    assert not is_foreign(file)

    header, *rows = file.read_text(encoding="utf-8").splitlines()
    u = plan.u[:, 0]
    y = scipy.signal.lfilter([0, 0.1], [1, -0.9], u)
    noise = np.random.default_rng(0).normal(0, 0.01, len(y))
    relay = np.arange(len(y)) // 7 % 2 * 1.0
    for logged in (y + noise, y, y.round(1), 2 * u, 0 * u, relay):
        lines = (f"{row},{value!r}" for row, value in zip(rows, logged.tolist(), strict=True))
        file.write_text("\n".join([f"{header},speed", *lines, ""]), encoding="utf-8")
        assert is_foreign(file)


@pytest.mark.parametrize("start", [b"time_s,u\n", b'{"format": "lpvdfk-controller", ', b"MATLAB"])
def test_a_huge_file_is_not_read_whole(start):
    FILE.write_bytes(start)
    os.truncate(FILE, 2**28)
    tracemalloc.start()
    try:
        assert is_foreign(FILE)
        write_together({FILE: b"new", Path("other"): b"new"})
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_failure_at_the_last_file_restores_those_before_it(monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).name == "locked":
            raise PermissionError(13, "Permission denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    FILE.write_text("old")
    with pytest.raises(lpvdfk.LpvdfkError, match="Cannot write locked"):
        write_together({FILE: b"new", Path("fresh"): b"new", Path("locked"): b"new"})
    assert (os.listdir(), FILE.read_text()) == (["file"], "old")


@pytest.mark.parametrize("companion", ["motor.h", "motor_selftest.c"])
@pytest.mark.parametrize(
    ("save", "remedy"), [(export_controller, "add overwrite=True"), (dfksave, "add 'Overwrite'")]
)
def test_python_writes_the_named_path_but_guards_its_companions(save, remedy, companion):
    Path("motor.c").write_text("mine")
    Path(companion).write_text("mine")
    with pytest.raises(lpvdfk.LpvdfkError, match=f"^{companion} would be replaced.*{remedy}"):
        save(made_up(), "motor.c", self_test=True)
    assert [path.read_text() for path in Path().iterdir()] == ["mine", "mine"]

    save(made_up(), "motor.c", self_test=True, overwrite=True)
    assert "lpvdfk" in Path(companion).read_text()
    Path("motor.c").write_text("mine")
    save(made_up(), "motor.c", self_test=True)
    assert "motor_step" in Path("motor.c").read_text()
