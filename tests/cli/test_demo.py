"""``lpvdfk demo``."""

import re

import numpy as np
import pytest
from matplotlib.image import imread

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator
from lpvdfk.benchmarks.dryer import Dryer

pytestmark = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "benchmark", "paper"),
    [("duffing", Duffing(), [0.0562, 0.0859]), ("manipulator", Manipulator(), [0.172, 0.148])],
)
def test_it_prints_the_errors_of_what_it_saves(cli, tmp_path, plant, benchmark, paper):
    stem = tmp_path / "new" / "folder" / plant
    status, out, _ = cli("demo", plant, "--out", stem.parent)
    here, theirs = np.array(re.findall(r"Tracking RMS of \w+ +(\S+) +(\S+)", out), float).T
    assert status == 0 and out.startswith("Verdict: ok")
    assert theirs.tolist() == paper and (here < theirs).all()
    assert "Gain coefficients are the paper's way of counting" in out

    saved = lpvdfk.load_controller(stem.with_suffix(".json"))
    assert benchmark.track(saved).rms_error[:2] == pytest.approx(here, abs=1e-4)
    record = benchmark.record()
    read = lpvdfk.read_dataset(
        stem.with_suffix(".csv"), u=list(record.names["u"]), x=list(record.names["x"]), time="t"
    )
    np.testing.assert_allclose(read.x, record.x, rtol=1e-12)
    assert read.dt == pytest.approx(record.dt)
    assert imread(stem.with_suffix(".png")).std() > 0.05
    assert "<html" in stem.with_suffix(".html").read_text(encoding="utf-8")


def test_a_file_in_place_of_the_folder_is_refused(cli, tmp_path):
    (taken := tmp_path / "taken").write_text("mine")
    status, out, err = cli("demo", "duffing", "--out", taken)
    assert (status, out, taken.read_text()) == (2, "", "mine") and "another --out" in err


def test_the_heater_settles_and_holds_against_a_load(cli, tmp_path):
    status, out, _ = cli("demo", "heater", "--out", tmp_path)
    assert status == 0 and out.startswith("Verdict: ok")
    overshoot, offset = re.search(r"Overshoot +(\S+)%\n.*\nSteady error +(\S+)", out).groups()
    assert float(overshoot) < 8 and float(offset) < 0.05
    saved = str(lpvdfk.load_controller(tmp_path / "heater.json"))
    assert re.search(r"a\s+delay\s+of\s+[89]\s+samples", saved)
    assert list(lpvdfk.read_signals(tmp_path / "heater.csv")) == ["t", "drive", "temperature"]


@pytest.mark.slow
def test_the_dryer_is_scheduled_and_beats_the_scheduled_pid(cli, tmp_path):
    status, out, _ = cli("demo", "dryer", "--out", tmp_path)
    assert status == 0 and out.startswith("Verdict: ok") and "Operating points:" in out
    loop = Dryer().track(lpvdfk.load_controller(tmp_path / "dryer.json"))
    rows = (re.search(rf"{name}((?: +[\d.]+){{3}})\n", out)[1] for name in ("DFK", "Scheduled PID"))
    ours, theirs = (np.array(row.split(), float) for row in rows)
    np.testing.assert_allclose(ours, Dryer.errors(loop), rtol=0.02)
    # After a load there is least to win, since the loop must bear a dead time a quarter off.
    assert (ours < [0.9, 0.9, 0.95] * theirs).all()
