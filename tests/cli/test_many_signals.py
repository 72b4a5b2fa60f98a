"""The options for many sensors and actuators, on the command line."""

import json
import re

import numpy as np
import pytest
from many_signal_rigs import RIGS, many_signal_design

import lpvdfk
from lpvdfk.benchmarks.reactor import Reactor

VESSEL = ["--u", "steam", "--y", "product,wall", "--dt", 1, "--task", "setpoint"]


def logged(folder, name):
    rig = RIGS[name]
    data, header = rig.record(), ",".join([*rig.inputs, *rig.sensors])
    table = np.hstack([data.u, data.y])
    np.savetxt(folder / "run.csv", table, "%.17g", ",", header=header, comments="")
    return folder / "run.csv"


@pytest.mark.parametrize(
    ("name", "flags", "setpoint"),
    [
        ("vessel", [*VESSEL, "--controlled", "product", "--output-limit", "wall=30,75"], 90),
        (
            "valves",
            ["--u", "coarse,fine", "--y", "flow", *VESSEL[4:], "--input-target", "fine=50"],
            60,
        ),
    ],
)
def test_the_flags_mean_what_the_keywords_do(cli, tmp_path, name, flags, setpoint):
    arguments = [logged(tmp_path, name), *flags, "--limits", "0,100", "-o", tmp_path / "k.json"]
    status, out, _ = cli("design", *arguments, "--json")
    controllers = lpvdfk.load_controller(tmp_path / "k.json"), many_signal_design(name).controller
    found, expected = (RIGS[name].closed(one, np.full(150, setpoint)).u for one in controllers)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert status == 0
    assert json.loads(out)["signals"]["controlled"] == [next(iter(RIGS[name].sensors))]


def test_a_preview_a_jitter_and_a_one_sided_limit_reach_the_result_and_the_report(cli, tmp_path):
    flags = ["--controlled", "product", "--output-limit", "wall=,75", "--preview", 30]
    flags += ["--jitter", 0.4, "--limits", "0,100", "--report", tmp_path / "report.html"]
    status, out, _ = cli("design", logged(tmp_path, "vessel"), *VESSEL, *flags, "--json")
    found = json.loads(out)
    assert status == 0 and 5 < found["latency"] <= 30
    assert 0.2 < found["jitter"][0] < 0.44
    assert "Limits on the outputs" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--output-limit", "75"], "takes NAME=LOW,HIGH"),
        (["--output-limit", "wall=hot,75"], "--output-limit"),
        (["--output-limit", "wall=,75", "--output-limit", "wall=30,"], "names 'wall' twice"),
        (["--input-target", "steam"], "takes NAME=VALUE"),
        (["--controlled", "prodcut"], "no such measured signal"),
    ],
)
def test_a_mistake_in_them_is_named(cli, tmp_path, flags, message):
    status, out, err = cli("design", logged(tmp_path, "vessel"), *VESSEL, *flags)
    assert (status, out) == (2, "") and message in " ".join(err.split())


@pytest.mark.slow
def test_the_compared_pid_has_the_tightness_and_the_rate_limit_of_the_design(cli, tmp_path):
    def pid(*flags):
        signals = ["--u", "steam", "--y", "product", *VESSEL[4:], "--limits", "0,100"]
        out = cli("design", logged(tmp_path, "vessel"), *signals, "--compare", *flags)[1]
        cells = re.search(r"^\| PID .*", out, re.MULTILINE)[0].split("|")
        return {"steps": float(cells[2]), "ms": float(cells[5])}

    usual = pid()
    assert pid("--tightness", 0)["ms"] < 1.45 < 1.7 < usual["ms"]
    assert pid("--rate-limit", 0.3)["steps"] > 1.5 * usual["steps"]


@pytest.mark.slow
def test_the_reactors_jacket_keeps_its_limit_where_the_pids_does_not(cli, tmp_path):
    status, out, _ = cli("demo", "reactor", "--out", tmp_path)
    loop = Reactor().track(lpvdfk.load_controller(tmp_path / "reactor.json"))
    assert status == 0 and out.startswith("Verdict: ok")
    assert loop["jacket"].max() == pytest.approx(Reactor.hottest, abs=0.3)
    ours, theirs = (
        [float(cell) for cell in re.search(rf"^ *{name} +([\d. ]+)$", out, re.MULTILINE)[1].split()]
        for name in ("DFK", "PID on the batch")
    )
    assert ours == pytest.approx(Reactor.figures(loop), abs=0.06)
    assert ours[1] < theirs[1] / 2 and theirs[2] > Reactor.hottest + 3
