"""``lpvdfk design``, from a file to a saved controller."""

import threading

import numpy as np
import pytest
from plants import RIGS, first_order_gains, first_order_lpv, linear_record

import lpvdfk
from lpvdfk.cli import console
from lpvdfk.progress import announce

SIGNALS = ["--u", "volts", "--x", "angle,speed", "--dt", "0.02"]


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    data = RIGS["pendulum"].record(samples=1500)
    return write(tmp_path_factory.mktemp("rig") / "run.csv", "volts,angle,speed", data.u, data.x)


def test_the_saved_controller_tracks_and_the_law_is_printed_in_the_files_names(
    cli, record, tmp_path
):
    status, out, err = cli("design", record, *SIGNALS, "-o", tmp_path / "k.json", "--tradeoff")
    assert (status, "Warning" in err) == (0, False)
    for shown in ("Verdict: ok", "volts[t] =", "angle_ref[t+1]", "window=", "rehearsed error"):
        assert shown in out
    controller = lpvdfk.load_controller(tmp_path / "k.json")
    assert RIGS["pendulum"].track(controller.start().step)[0].max() < 0.04


def test_flags_mean_what_the_keywords_do(cli, record, tmp_path):
    path = 0.2 * np.sin(0.05 * np.arange(200)), 0.5 * np.cos(0.05 * np.arange(200))
    flags = "--limits -2,3 --max-terms 4 --tightness 0.2 --schedule angle^2 --solver highs"
    flags += " --set window=9 --set tracked=5,1 --delta 0.4"
    reference = write(tmp_path / "r.csv", "speed,angle", *path[::-1])
    arguments = [*SIGNALS, *flags.split(), "--reference", reference, "-o", tmp_path / "k.json"]
    assert cli("design", record, record, *arguments)[0] == 0
    expected = lpvdfk.design(
        [lpvdfk.read_dataset(record, u="volts", x=["angle", "speed"], dt=0.02)] * 2,
        schedule="angle^2",
        solver="highs",
        limits=(-2, 3),
        max_terms=4,
        tightness=0.2,
        reference=np.column_stack(path),
        tuning=lpvdfk.Tuning(window=9, tracked=[5, 1], delta=0.4),
    )
    assert str(lpvdfk.load_controller(tmp_path / "k.json")) == str(expected.controller)


@pytest.mark.parametrize(
    ("header", "extra", "message"),
    [
        ("time,angle,other", [], "columns named angle, speed"),
        ("time,angle,speed", [], "sample time 0.5 s"),
        ("time,angle,speed", ["--report", "r.csv"], "also a record"),
    ],
)
def test_a_wrong_reference_is_refused(cli, record, tmp_path, monkeypatch, header, extra, message):
    monkeypatch.chdir(tmp_path)
    time = 0.5 * np.arange(100)
    write("r.csv", header, time, np.sin(time), np.cos(time))
    status, _, err = cli("design", record, *SIGNALS, "--reference", "r.csv", *extra)
    assert (status, message in err) == (2, True)


def test_the_papers_algorithm(cli, tmp_path):
    data = first_order_lpv()
    file = write(tmp_path / "run.csv", "u,x,load", data.u, data.x, data.p)
    flags = "--u u --x x --p load --dt 0.1 --method algorithm1 --delta 1e-9 --set lambda_s=0.5"
    assert cli("design", file, *flags.split(), "-o", tmp_path / "k.json")[0] == 0
    gains = lpvdfk.load_controller(tmp_path / "k.json").gains([2.0])
    assert (gains.K1.item(), gains.K2.item()) == pytest.approx(first_order_gains(2.0))


def test_unsafe_is_status_3_with_a_report_and_no_controller_unless_forced(cli, tmp_path):
    file = write(tmp_path / "run.csv", "u,y", *linear_record([0.1], [1, 0.1], delay=4))
    saved, page = tmp_path / "k.json", tmp_path / "r.html"
    saved.write_text("the old one")
    command = ["design", file, "--u", "u", "--y", "y", "--lags", 1, "--dt", 1, "-o", saved]
    assert cli(*command[:-2])[0] == 0
    command += ["--no-integral", "--set", "alpha=1", "--overwrite"]
    status, out, err = cli(*command, "--report", page)
    assert (status, saved.read_text()) == (3, "the old one")
    assert "Verdict: unsafe" in out
    assert "dead time of 4 samples" in err
    assert "dead time of 4 samples" in page.read_text(encoding="utf-8")
    assert cli(*command, "--force")[0] == 0
    assert lpvdfk.load_controller(saved).verdict == "unsafe"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set alfa=1", "Did you mean 'alpha'"),
        ("--set alpha=half", "Give numbers"),
        ("--set tracked=1,2;3", "real numbers"),
        ("--limits 1,2,3", "MAX or LOW,HIGH"),
        ("--limits 1 --limits 2", "one for each of the 1 input(s)"),
        ("--method algorithm1 --max-terms 3", "--max-terms is not for"),
        ("--schedule torque", "'torque' is unknown"),
        ("--solver glkp", "glpk"),
        ("-o {record}.c", "lpvdfk export"),
        ("-o {record}", "also a record"),
        ("-o {record}/k.json", "folder that exists"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(cli, record, flags, message):
    before = record.read_bytes()
    status, out, err = cli(
        "design", record, *SIGNALS, *(f.format(record=record) for f in flags.split())
    )
    assert (status, out, err.count("\n"), record.read_bytes()) == (2, "", 1, before)
    assert message in err


@pytest.mark.parametrize(
    ("flag", "shown"), [("--integral", "memory=integral"), ("--task=setpoint", "memory=observer")]
)
def test_flags_that_ask_for_memory(cli, record, flag, shown):
    assert shown in cli("design", record, *SIGNALS, flag)[1]
    status, _, err = cli("design", record, *SIGNALS, flag, "--method", "algorithm1")
    assert status == 2 and "is not for --method algorithm1" in err


@pytest.mark.parametrize(
    "step", ["lpvdfk.benchmarks.estimate.with_baselines", "lpvdfk.DesignResult.save_report"]
)
def test_an_interruption_after_the_design_does_not_lose_it(
    cli, record, tmp_path, monkeypatch, step
):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(step, interrupt)
    extra = ["--report", tmp_path / "r.html"] if "report" in step else ["--compare"]
    status, _, _ = cli("design", record, *SIGNALS, "-o", tmp_path / "k.json", *extra)
    assert status != 0
    assert lpvdfk.load_controller(tmp_path / "k.json").verdict == "ok"


def test_long_work_shows_progress_in_a_log(monkeypatch):
    shown = threading.Event()
    monkeypatch.setattr(console, "SECONDS_BETWEEN_LINES", 0.001)
    monkeypatch.setattr(console, "warn", lambda line: line == "Fitting ..." and shown.set())
    with console.progress("Designing"):
        announce("Fitting")
        assert shown.wait(60)  # although the work announces nothing more
