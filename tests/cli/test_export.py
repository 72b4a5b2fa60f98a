"""``lpvdfk export`` and ``lpvdfk matlab-path``."""

import json
from pathlib import Path

import pytest
from made_up_laws import DOUBTFUL, UNSAFE, made_up

import lpvdfk.export.plan


@pytest.fixture(autouse=True)
def saved(in_empty_folder):
    made_up().save("k.json")


@pytest.mark.parametrize(
    ("name", "files"), [("k.m", "m"), ("k.c", "c h"), ("k.mat", "mat"), ("k.py", "py")]
)
def test_each_format_replaces_its_files(cli, name, files):
    Path(name).touch()
    status, out, err = cli("export", "k.json", "-o", name)
    assert (status, err) == (0, "")
    for suffix in files.split():
        assert f"k.{suffix}" in out and Path(f"k.{suffix}").stat().st_size > 500


def test_options_reach_the_export(cli):
    assert cli("export", "k.json", "-o", "k.c", "--single")[0] == 0
    assert "const float *r_next" in Path("k.h").read_text()
    out = cli("export", "k.json", "-o", "k.mat", "--grid", 7)[1]
    assert "7 x 7 points, with an interpolation error" in out


def test_c_comes_with_its_ram_and_on_request_its_self_test(cli):
    status, out, err = cli("export", "k.json", "-o", "k.c", "--single", "--self-test")
    assert (status, err) == (0, "") and "k.c, k.h and k_selftest.c" in out
    assert "RAM on an 8-bit AVR: 36 bytes of state" in out


def test_a_stored_latency_that_no_memory_holds_is_refused(cli):
    stored = Path(__file__).parents[1] / "fixtures/format-2/observer-curve.controller.json"
    document = json.loads(stored.read_text())
    document["memory"]["latency"] = 10**9
    Path("k.json").write_text(json.dumps(document))
    status, _, err = cli("export", "k.json", "-o", "k.c")
    assert status == 2 and "latency is far longer than its memory" in err


def test_a_lookup_table_is_a_warning(cli, monkeypatch):
    monkeypatch.setattr(lpvdfk.export.plan, "function_trees", lambda law: None)
    status, out, err = cli("export", "k.json", "-o", "k.c", "--grid", 3)
    assert status == 0 and "not exact" in err and "lookup table" in err
    assert "RAM" in out and "RAM" not in err


def test_warnings_are_repeated(cli):
    made_up(warnings=[DOUBTFUL]).save("k.json")
    status, out, err = cli("export", "k.json", "-o", "k.m")
    assert status == 0 and "doubtful" in out and "The fit is poor." in err


def test_unsafe_is_status_3_unless_forced(cli):
    made_up(warnings=[UNSAFE]).save("k.json")
    status, _, err = cli("export", "k.json", "-o", "k.m")
    assert status == 3 and "--force" in err and not Path("k.m").exists()
    status, _, err = cli("export", "k.json", "-o", "k.m", "--force")
    assert status == 0 and "It has a delay." in err and "unsafe" in Path("k.m").read_text()


@pytest.mark.parametrize("arguments", [("no.json", "-o", "k.c"), ("k.json", "-o", "k.json")])
def test_a_mistake_is_one_message(cli, arguments):
    before = Path("k.json").read_text()
    status, out, err = cli("export", *arguments)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert Path("k.json").read_text() == before


def test_matlab_path_prints_only_the_folder(cli):
    status, out, err = cli("matlab-path")
    assert (status, err) == (0, "")
    assert Path(out.removesuffix("\n"), "dfkdesign.m").is_file()
