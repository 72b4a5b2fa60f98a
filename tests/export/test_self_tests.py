"""Each format's self-test passes where the export is whole, and fails where it is damaged."""

import ast
import re
import struct
import subprocess
from pathlib import Path

import pytest
from made_up_laws import Hat, made_up
from many_signal_rigs import many_signal_design
from other_languages import RUNNERS, STRICT, TOOLBOX
from processes import program
from varying_rigs import varying_design

import lpvdfk
from lpvdfk.export import export_controller

STORED = sorted(Path(__file__).parents[1].glob("fixtures/format-*/*.controller.json"))
LAWS = {
    "duct": lambda: varying_design("duct").controller,
    "limit": lambda: many_signal_design("vessel").controller,
    "split range": lambda: many_signal_design("chamber").controller,
    "pid": lambda: lpvdfk.pid_controller(2, 0.1, 3, limits=(0, 100)),
    "table": lambda: made_up(Hat(), limits=(None, 3)),
}


def self_test(folder, suffix, *options):
    """Whether it passed. Its words and its exit status must say the same."""
    if suffix == "c":
        build = [program("gcc"), *STRICT, *options, "k.c", "k_selftest.c", "-lm", "-o", "k"]
        subprocess.run(build, cwd=folder, check=True)
        command = [folder / "k"]
    elif suffix == "py":
        command = [program("micropython"), "-X", "heapsize=8M", *options, "k_selftest.py"]
    else:
        toolbox = ["--path", TOOLBOX] * (suffix == "mat")
        command = [program("octave-cli"), "--norc", "--no-history", *toolbox, "--eval=k_selftest"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    said = done.stdout + done.stderr
    assert f"k.{suffix} {'FAILED' if done.returncode else 'passed'} its self-test" in said, said
    return done.returncode == 0


def damage(file, share):
    """Make the constant of the first gain larger by that share."""
    text = file.read_text()
    found = re.search(r"^ *g[\[(]\d[\])] = -?([\d.]+)", text, re.MULTILINE)
    file.write_text(f"{text[: found.start(1)]}{float(found[1]) * (1 + share)}{text[found.end() :]}")


@pytest.mark.parametrize("suffix", RUNNERS)
@pytest.mark.parametrize("name", LAWS)
def test_it_passes_in_every_format(tmp_path, name, suffix):
    export = export_controller(LAWS[name](), tmp_path / f"k.{suffix}", grid=5, self_test=True)
    assert export.files[-1].stem == "k_selftest" and self_test(tmp_path, suffix)


@pytest.mark.parametrize(
    ("suffix", "single", "share"),
    [("c", False, 1e-5), ("c", True, 1e-2), ("m", False, 1e-5), ("py", False, 1e-5)],
)
def test_it_fails_when_a_coefficient_is_damaged(tmp_path, suffix, single, share):
    export_controller(LAWS["duct"](), tmp_path / f"k.{suffix}", single=single, self_test=True)
    damage(tmp_path / f"k.{suffix}", share)
    assert not self_test(tmp_path, suffix)


def test_it_fails_for_the_struct_of_another_controller(tmp_path):
    export_controller(LAWS["pid"](), tmp_path / "k.mat", self_test=True)
    export_controller(lpvdfk.pid_controller(2, 0.1001, 3, limits=(0, 100)), tmp_path / "k.mat")
    assert not self_test(tmp_path, "mat")


def test_it_fails_where_c_takes_nan_for_a_number(tmp_path):
    export_controller(LAWS["pid"](), tmp_path / "k.c", self_test=True)
    source = (tmp_path / "k.c").read_text()
    careless = source.replace("size)) return 0;", "size)) return 1;").replace("isnan(s[j])", "0")
    (tmp_path / "k.c").write_text(careless)
    assert not self_test(tmp_path, "c")


def test_a_schedule_that_is_undefined_at_rest_has_none(tmp_path):
    controller = made_up(["1"], schedule="sqrt(-1 - x1^2)")
    with pytest.raises(lpvdfk.LpvdfkError, match=r"no self-test.*leave out self_test"):
        export_controller(controller, tmp_path / "k.m", self_test=True)
    assert not list(tmp_path.iterdir())


def cut(value):
    """To 30 bits, as CircuitPython keeps a float."""
    if not isinstance(value, float) or not abs(value) < 3e38:
        return value
    (bits,) = struct.unpack("I", struct.pack("f", value))
    return struct.unpack("f", struct.pack("I", bits & ~3))[0]


class ShortFloats(ast.NodeTransformer):
    """Passes every number that is written, computed or returned through `cut`."""

    def visit(self, node):
        self.generic_visit(node)
        is_float = isinstance(node, ast.Constant) and isinstance(node.value, float)
        if is_float or isinstance(node, ast.BinOp | ast.Call):
            return ast.Call(ast.Name("cut", ast.Load()), [node], [])
        return node


def with_short_floats(*files):
    """Run them as one module. There is no build of MicroPython with such floats for a PC."""
    text = "".join(file.read_text() for file in files).replace("from k import Controller", "")
    tree = ast.fix_missing_locations(ShortFloats().visit(ast.parse(text)))
    exec(compile(tree, "k.py", "exec"), {"cut": cut})


def test_a_module_serves_the_short_floats_of_a_board_and_damage_still_shows(tmp_path, capsys):
    files = export_controller(LAWS["duct"](), tmp_path / "k.py", self_test=True).files
    with_short_floats(*files)
    assert "passed" in capsys.readouterr().out
    damage(files[0], 1e-2)
    with pytest.raises(AssertionError, match="FAILED"):
        with_short_floats(*files)


def test_a_module_that_needs_long_floats_refuses_short_ones(tmp_path):
    export = export_controller(lpvdfk.pid_controller(1e40, 1), tmp_path / "k.py", self_test=True)
    assert "needs floats of 64 bits" in export.notes[0] and self_test(tmp_path, "py")
    with pytest.raises(ImportError, match="needs 64"):
        with_short_floats(export.files[0])


def test_a_scheduled_module_loads_and_runs_in_a_small_heap(tmp_path):
    """Compiling takes most of it, and pointers are twice as long here as on a board."""
    export_controller(LAWS["duct"](), tmp_path / "k.py", self_test=True)
    assert self_test(tmp_path, "py", "-X", "heapsize=128K")


@pytest.mark.slow
@pytest.mark.parametrize("file", STORED, ids=lambda file: file.name)
def test_every_stored_controller_passes_in_micropython_and_in_short_floats(tmp_path, file):
    controller = lpvdfk.load_controller(file)
    export = export_controller(controller, tmp_path / "k.py", force=True, self_test=True)
    assert self_test(tmp_path, "py")
    with_short_floats(*export.files)
