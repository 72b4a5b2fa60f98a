"""`compare`: its statistics, its workers, and resuming."""

import json
import subprocess
import sys

import cheap_benchmark
import numpy as np
import pytest
from cheap_benchmark import Gain, Lag, proportional

import lpvdfk
from lpvdfk.benchmarks import Contender, compare, journal, lineup

pytestmark = pytest.mark.slow

FIELD = [Contender("dfk", Lag()), Contender("p", Lag(), proportional)]


def figures(comparison):
    return [{k: v for k, v in row.items() if k != "design_time"} for row in comparison.rows]


@pytest.fixture
def designed(monkeypatch):
    monkeypatch.setattr(cheap_benchmark, "designed", [])
    return cheap_benchmark.designed


def gain(benchmark=None, **options):
    return [Contender("p", benchmark or Lag(), proportional, options)]


def test_a_row_sums_up_the_loops_that_held_and_names_the_others():
    comparison = compare(gain(fails=[4], diverges=[6]), 5, seed=3, jobs=1)
    row, errors = comparison["p"], [Lag().track(Gain(1.0), s).rms_error[0] for s in (3, 5, 7)]
    expected = [np.mean(errors), np.std(errors), max(errors)]
    assert row["rms"] + row["rms_spread"] + row["rms_worst"] == pytest.approx(expected)
    assert (row["trials"], row["diverged"], row["diverged_seeds"], row["failed"]) == (5, 1, [6], 1)
    assert row["failures"] == [{"seed": 4, "error": "ZeroDivisionError: on purpose"}]
    assert "diverged with seed(s) 6" in str(comparison)
    assert "seed(s) 4. ZeroDivisionError" in str(comparison)


@pytest.mark.parametrize("fate", ["diverges", "fails"])
def test_where_no_loop_held_the_error_is_null(fate):
    comparison = compare(gain(**{fate: [0, 1]}), 2, jobs=1)
    assert json.loads(json.dumps(comparison.rows, allow_nan=False))[0]["rms"] == [None]
    assert "nan" not in str(comparison)


@pytest.mark.slow
def test_the_figures_do_not_depend_on_the_workers():
    alone = compare(FIELD, 3, jobs=1)
    assert alone["dfk"]["rms"][0] < 0.02
    assert figures(compare(FIELD, 3, jobs=2)) == figures(alone)
    assert figures(compare(FIELD, 3, seed=3, jobs=1)) != figures(alone)


def test_a_dask_cluster_gives_the_same_figures(designed):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = compare(FIELD, 3, cluster=cluster.scheduler_address)
    assert not designed
    assert figures(remote) == figures(compare(FIELD, 3, jobs=1))


def test_a_worker_that_dies_is_reported():
    with pytest.raises(lpvdfk.LpvdfkError, match="worker process died"):
        compare([Contender("crash", Lag(), cheap_benchmark.crash)], 2, jobs=2)


SCRIPT = """
import json, sys
import numpy as np
import lpvdfk
from lpvdfk.benchmarks import compare, lineup

POWER = int(sys.argv[1])

class Mine(lpvdfk.Basis):
    def evaluate(self, z):
        return z**POWER

lpvdfk.register("mine", Mine)
mine = lineup("duffing", ["dfk"], bases=["mine"])[1:]
print(json.dumps(compare(mine, 1, jobs=int(sys.argv[2]), resume="trials.jsonl").rows[0]))
"""


@pytest.mark.slow
def test_a_basis_from_a_script_runs_on_workers_and_resumes_only_as_itself(tmp_path):
    def run(power, jobs):
        command = [sys.executable, "mine.py", str(power), str(jobs)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return json.loads(done.stdout)

    (tmp_path / "mine.py").write_text(SCRIPT)
    squares = run(2, jobs=2)
    assert squares["failures"] == [] and squares["rms"][0] < 0.03
    assert run(2, jobs=1) == squares  # down to the design time, so it was not run again
    assert run(1, jobs=1)["rms"] != squares["rms"]


def test_an_interrupted_run_resumes_even_from_half_a_line(tmp_path, designed, monkeypatch):
    path = tmp_path / "trials.jsonl"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cheap_benchmark, "interrupt_at", 3)
        compare(gain(), 5, jobs=1, resume=path)
    path.write_bytes(path.read_bytes()[:-20])
    resumed = compare(gain(), 5, jobs=1, resume=path)
    again = compare(gain(), 5, jobs=1, resume=path)
    assert designed == [0, 1, 2, 2, 3, 4]
    assert figures(resumed) == figures(again) == figures(compare(gain(), 5, jobs=1))


def test_other_settings_and_other_code_are_never_mixed_in(tmp_path, designed, monkeypatch):
    def runs(contenders):
        designed.clear()
        compare(contenders, 1, jobs=1, resume=tmp_path / "trials.jsonl")
        return bool(designed)

    assert runs(gain()) and runs(gain(gain=0.5)) and runs(gain(Lag(noise=0.02)))
    assert not runs(gain())
    assert runs(gain(fails=[0])) and runs(gain(fails=[0]))
    nameless = [Contender("p", Lag(), lambda record: proportional(record))]
    assert runs(nameless) and runs(nameless)
    monkeypatch.setattr(journal, "own_code", lambda: "another version")
    assert runs(gain())


def test_a_file_that_holds_something_else_is_left_alone(tmp_path):
    (path := tmp_path / "record.csv").write_text("t,u,y\n")
    with pytest.raises(lpvdfk.LpvdfkError, match="holds something else"):
        compare(gain(), 1, resume=path)
    assert path.read_text() == "t,u,y\n"


def test_the_paper_s_figures_stand_only_beside_its_own_noise():
    def paper(**options):
        return compare(lineup("duffing", ["algorithm1"], **options), 1, jobs=1).rows[0]["paper"]

    assert paper() == {"rms": [0.0562, 0.0859], "terms": 27}
    assert paper(noise=0.1) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("dufing",), "Did you mean 'duffing'"),
        (([],), "at least one"),
        ((gain() * 2,), "same name"),
        ((gain(), 0), "trials must be"),
        ((gain(basis="gausian"),), "Did you mean 'gaussian'"),
    ],
)
def test_mistakes_are_refused_before_any_trial(arguments, message):
    with pytest.raises(lpvdfk.LpvdfkError, match=message):
        compare(*arguments)
