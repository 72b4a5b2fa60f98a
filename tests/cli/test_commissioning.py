"""``plan``, ``check`` and retuning, from the command line."""

import json
import shlex
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from looped_rigs import firmware_pid, looped
from ordinary_rigs import OVEN

import lpvdfk
from lpvdfk.identification import identify as identification

pytestmark = pytest.mark.usefixtures("in_empty_folder")
SIGNALS = "--u", "heat", "--y", "temp"
SETPOINTS = "--task", "setpoint", "--limits", "0,100"


def logged(name, data):
    columns = [
        0.5 * np.arange(len(data)),
        data.u,
        data.y,
        data.y if data.setpoint is None else data.setpoint,
    ]
    header = "time_s,heat (%),temp (°C),target (°C)"
    np.savetxt(
        name, np.column_stack(columns), "%.5f", ",", header=header, comments="", encoding="utf-8"
    )
    return name


def test_a_plan_from_a_pilot_is_printed_written_and_drawn(cli):
    step = logged("step.csv", OVEN.record(wanted=np.repeat([[40.0], [65]], [30, 270], axis=0)))
    status, out, _ = cli(
        "plan", step, *SIGNALS, "--limits", "10,90", "-o", "u.csv", "--plot", "u.png"
    )
    assert status == 0 and "heat from 10 to 90" in out and "as p" in out
    assert len(lpvdfk.read_signals("u.csv")["heat"].values) == 1500
    assert cli("plan", step, *SIGNALS, "--limits", "10,90", "-o", step)[0] == 2
    assert cli("plan", "--limits", "10,90", "--settling-time", "60", "-o", "u.xls")[0] == 2


@pytest.mark.slow
def test_a_retuned_loop_is_compared_saved_and_later_checked(cli):
    log = logged("pi.csv", looped(OVEN, firmware_pid(1.5, 0.1)))
    status, out, _ = cli(
        "design", log, *SIGNALS, *SETPOINTS, "--setpoint", "target", "-o", "k.json"
    )
    assert (
        status == 0 and "| Present " in out and "Load error (°C × s)" in out and "Kp = 1.55" in out
    )
    stronger = replace(OVEN, effect=lambda u: 40 + 1.7 * (u - 40))
    log = logged("later.csv", looped(stronger, lpvdfk.load_controller("k.json").start(40).step))
    status, out, err = cli("check", "k.json", log, "--setpoint", "target", "--report", "r.html")
    assert status == 0 and out.startswith("Verdict: doubtful") and "gain has risen by" in out
    assert "low_margin" in err


def test_a_pid_is_checked_and_an_unsafe_one_is_status_3(cli):
    log = logged("run.csv", OVEN.record())
    status, out, _ = cli("check", log, *SIGNALS, "--pid", "12,1", "--json")
    found = json.loads(out)
    assert (status, found["verdict"], found["margins"]["ms"]) == (3, "unsafe", None)
    assert cli("check", log, *SIGNALS)[0] == cli("check", log, *SIGNALS, "--pid", "1")[0] == 2


@pytest.mark.slow
def test_compare_takes_a_given_pid_identifies_once_and_prints_json(cli):
    log = logged("run.csv", OVEN.record())
    with mock.patch.object(
        identification, "Identifier", wraps=identification.Identifier
    ) as identify:
        status, out, _ = cli(
            "design", log, *SIGNALS, *SETPOINTS, "--pid", "1.5,0.1", "--compare", "--json"
        )
    loops = json.loads(out)["comparison"]["loops"]
    assert status == 0 and identify.call_count == 1
    assert list(loops) == ["DFK", "Present", "PID", "LTI", "GS"]
    assert loops["DFK"]["load_error"] < loops["PID"]["load_error"] < loops["Present"]["load_error"]


def test_the_version_and_the_help_are_conventional(cli):
    assert cli("--version")[:2] == (0, f"lpvdfk {lpvdfk.__version__}\n")
    overview = cli("-h")[1]
    assert "--install-completion" in overview and "..." not in overview.partition("Commands:")[2]
    for line in overview.partition("Commands:\n")[2].splitlines():
        assert "<" not in cli(line.split()[0], "-h")[1]
    assert "\nSignals:\n  --u NAMES" in cli("design", "-h")[1]


def test_files_that_each_hold_a_signal_are_joined_on_their_time(cli):
    data, time = OVEN.record(), 0.5 * np.arange(OVEN.samples)
    for name, values, first in (("heat", data.u, 0), ("temp", data.y, 9)):
        rows = np.column_stack([time, values])[first:]
        np.savetxt(f"{name}.csv", rows, delimiter=",", header=f"time_s,{name}", comments="")
    status, out, _ = cli("check", "heat.csv", "temp.csv", *SIGNALS, "--pid", "1.5,0.1", "--json")
    assert status == 0 and json.loads(out)["operating_points"][0]["dead_time"] == pytest.approx(
        3, abs=0.6
    )


def test_a_proposed_set_point_brings_in_the_present_loop(cli):
    out = cli("inspect", logged("pi.csv", looped(OVEN, firmware_pid(1.5, 0.1))))[1]
    status, out, _ = cli(*shlex.split(out.splitlines()[-1])[1:])
    assert status == 0 and "| Present " in out
