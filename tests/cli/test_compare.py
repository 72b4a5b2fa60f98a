"""``lpvdfk compare``."""

import json
import sys

import pytest

from lpvdfk.benchmarks import monte_carlo

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder")]


@pytest.mark.slow
def test_json_has_a_row_for_each_controller(cli, tmp_path):
    status, out, err = cli("compare", "duffing", "--trials", 1, "--jobs", 1, "--json")
    rms = {row["controller"]: row["rms"] for row in json.loads(out)}
    assert status == 0 and "6 of 6" in err
    assert list(rms) == ["dfk", "dfk-x1^2", "dfk-outputs", "algorithm1", "gs", "lti"]
    assert [len(errors) for errors in rms.values()] == [2, 2, 1, 2, 2, 2]
    assert max(rms["dfk"][0], rms["gs"][0]) < rms["lti"][0] < rms["algorithm1"][0]
    assert not list(tmp_path.iterdir())


def test_bases_and_solvers_get_rows_beside_the_paper_s_figures(cli):
    status, out, _ = cli(
        *("compare", "duffing", "--trials", 1, "--jobs", 1, "--controller", "dfk"),
        *("--basis", "chebyshev", "--solver", "glpk", "--solver", "highs"),
    )
    rows = [[cell.strip() for cell in line.split("|")[1:]] for line in out.splitlines()[2:8:2]]
    assert status == 0
    assert [row[0] for row in rows] == ["dfk", "dfk:chebyshev:glpk", "dfk:chebyshev:highs"]
    assert all(float(row[2]) < 0.03 and row[5] == "0.0562" for row in rows)


def test_the_same_command_resumes_after_ctrl_c(cli, monkeypatch, tmp_path):
    seeds, run_trial = [], monte_carlo.run_trial

    def interrupted_once(contender, seed, plugins):
        seeds.append(seed)
        if len(seeds) == 2:
            raise KeyboardInterrupt
        return run_trial(contender, seed, plugins)

    monkeypatch.setattr(monte_carlo, "run_trial", interrupted_once)
    command = "compare", "duffing", "--trials", 2, "--jobs", 1, "--controller", "algorithm1"
    status, out, err = cli(*command)
    assert (status, out) == (130, "") and "same command to resume" in err
    status, out, err = cli(*command)
    assert status == 0 and "Resuming: 1 of 2" in err and "0 of 2" in out
    assert seeds == [0, 1, 1] and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pendulum"], "duffing"),
        (["duffing", "--trials", 0], "trials must be"),
        (["duffing", "--jobs", 0], "jobs must be"),
        (["duffing", "--noise", -1], "noise must be"),
        (["duffing", "--basis", "gausian"], "Did you mean 'gaussian'"),
        (["duffing", "--solver", "higs"], "Did you mean 'highs'"),
        (["manipulator", "--controller", "lqr"], "Known: dfk"),
        (["duffing", "--resume", "missing/trials.jsonl"], "Cannot keep the trials"),
    ],
)
def test_a_mistake_gives_status_2(cli, tmp_path, arguments, message):
    status, out, err = cli("compare", *arguments)
    assert (status, out) == (2, "") and message in err
    assert not list(tmp_path.iterdir())


OWN_PLANT = """
import numpy as np, scipy.signal, lpvdfk
from lpvdfk.benchmarks import Plant, simulate

class Tank:
    task, limits = "setpoint", (-5, 5)
    def record(self, seed):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.uniform(-1, 1, 30), 20)
        y = scipy.signal.lfilter([0, 0.1], [1, -0.9], u) + rng.normal(0, 0.01, 600)
        return lpvdfk.Dataset(u, y=y, dt=1)
    def track(self, controller, seed):
        plant = Plant(lambda x, u: 0.9 * x + 0.1 * u, [0], discrete=True)
        return simulate(plant, controller, np.repeat([0, 0.5], 50), noise=0.01, seed=seed)
"""


def test_a_users_own_plant_is_compared_for_set_points(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "own_tank.py").write_text(OWN_PLANT)
    status, out, _ = cli("compare", "own_tank:Tank", "--trials", 1, "--jobs", 2, "--json")
    rows = json.loads(out)
    assert status == 0 and [row["controller"] for row in rows] == ["dfk", "gs-pid", "pid"]
    assert all(row["rms"][0] < 0.05 and row["verdicts"] == {"ok": 1} for row in rows)
    for name, words in (
        ("own_tank:Pump", "Pump"),
        ("own_tank:np.random.default_rng", "record(seed)"),
    ):
        status, _, err = cli("compare", name)
        assert status == 2 and words in err
