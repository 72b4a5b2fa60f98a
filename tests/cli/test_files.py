"""Empty, truncated and wrong-type files: one message, status 2, and nothing lost."""

import gzip
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from record_files import DT, WRITERS, U, Y, signals

import lpvdfk

WRONG = {
    "empty": b"",
    "blank": b" \r\n\n",
    "only a mark": b"\xef\xbb\xbf",
    "only names": b"t,u,y\n",
    "one row": b"t,u,y\n0,1,2\n",
    "prose": b"Dear colleague,\nthe 2 logs follow.\n",
    "json": b'{"name": "rig",\n"tags": ["a", "b"]}',
    "deep json": b"[" * 100_000,
    "html": b"<!DOCTYPE html><html>404</html>",
    "image": b"\x89PNG\r\n\x1a\n" + bytes(range(256)),
    "noise": np.random.default_rng(0).bytes(5000),
    "zeros": bytes(5000),
    "pickle": pickle.dumps({"u": U, "y": Y}),
    "gzip": gzip.compress(b"t,u,y\n"),
    "old excel": b"\xd0\xcf\x11\xe0" + bytes(500),
}


@pytest.fixture(scope="module")
def saved_controller(tmp_path_factory):
    path = tmp_path_factory.mktemp("controller") / "k.json"
    lpvdfk.design(lpvdfk.Dataset(u=U, x=Y, dt=DT)).controller.save(path)
    return path


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    for kind, write in WRITERS.items():
        write(folder / kind)
    return folder


@pytest.fixture
def refuses(cli, tmp_path):
    def check(command, path):
        output = tmp_path / ("out.m" if command == "export" else "out.png")
        output.write_text("precious")
        options = {
            "design": ["--u", "u", "--y", "y", "-o"],
            "inspect": ["--plot"],
            "export": ["-o"],
        }
        status, out, err = cli(command, path, *options[command], output, "--overwrite")
        assert (status, out) == (2, "")
        assert err.startswith("Error: ")
        assert err.count("\n") == 1
        assert path.name in err
        assert output.read_text() == "precious"
        return err

    return check


@pytest.mark.parametrize("command", ["design", "inspect", "export"])
@pytest.mark.parametrize("kind", WRONG)
def test_a_file_of_the_wrong_type(refuses, tmp_path, command, kind):
    (tmp_path / "file.mat").write_bytes(WRONG[kind])
    refuses(command, tmp_path / "file.mat")


@pytest.mark.parametrize("command", ["design", "inspect", "export"])
def test_a_missing_file_and_a_folder(refuses, tmp_path, command):
    assert "No such file" in refuses(command, tmp_path / "missing")
    refuses(command, tmp_path)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "csv"])
def test_a_truncated_record(refuses, whole_files, tmp_path, kind, share):
    content = (whole_files / kind).read_bytes()
    end = int(share * len(content))
    (tmp_path / "cut").write_bytes(content[:end])
    assert "cut short" in refuses("design", tmp_path / "cut")


def test_a_text_record_that_is_cut_in_a_line_is_read_with_a_note(cli, whole_files, tmp_path):
    content = (whole_files / "csv").read_bytes()
    (tmp_path / "cut").write_bytes(content[: content.index(b"\n", len(content) // 2) + 3])
    status, _, err = cli("design", tmp_path / "cut", "--u", "u", "--y", "y")
    assert status == 0
    assert "cut short" in err


@pytest.mark.parametrize("share", [0.02, 0.5, 0.99])
def test_a_truncated_controller(refuses, saved_controller, tmp_path, share):
    content = saved_controller.read_bytes()
    (tmp_path / "cut.json").write_bytes(content[: int(share * len(content))])
    assert "cut short" in refuses("export", tmp_path / "cut.json")


def test_a_record_and_a_controller_mixed_up(refuses, saved_controller, whole_files):
    assert "JSON" in refuses("design", saved_controller)
    refuses("export", whole_files / "mat 7")


@pytest.mark.parametrize("kind", ["csv", "lvm", "octave", "npz", "mat 4", "mat 7", "dspace"])
@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 255)), min_size=1, max_size=4))
def test_damage_gives_signals_or_a_message_and_nothing_else(whole_files, kind, changes):
    content = bytearray((whole_files / kind).read_bytes())
    for at, byte in changes:
        content[at] = byte
    (whole_files / "damaged").write_bytes(content)
    try:
        assert len(signals(whole_files / "damaged")) > 0
    except lpvdfk.LpvdfkError as error:
        assert str(error).isprintable()
