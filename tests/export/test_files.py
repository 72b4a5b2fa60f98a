"""What `export_controller` writes, and what it refuses."""

import ast
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from made_up_laws import DOUBTFUL, UNSAFE, Hat, made_up, signals
from other_languages import RUNNERS, STRICT, in_python, octave
from processes import program
from scipy.interpolate import RegularGridInterpolator

import lpvdfk
from lpvdfk.controller.gains import LawTerm
from lpvdfk.data.schedule import Layout
from lpvdfk.export import export_controller
from lpvdfk.export.table import Table

ENDS = ("c", "m", "py")
AWKWARD = [
    "a */ b /* c",
    "line\nbreak\r%{\n'quote' \"too\" ...",
    "θ (°) 角度\u2028\0 ??/",
    "%} {k} %s \\",
]


def struct_of(path):
    return scipy.io.loadmat(path, simplify_cells=True)["K"]


@pytest.mark.parametrize("suffix", RUNNERS)
def test_names_and_warnings_stay_text(tmp_path, suffix):
    layout = Layout((AWKWARD[0],), tuple(AWKWARD[1:3]), (AWKWARD[3],))
    controller = made_up(layout=layout, warnings=[replace(DOUBTFUL, remedy=" ".join(AWKWARD))])
    export_controller(controller, tmp_path / f"k.{suffix}")
    inputs = signals(controller, 5)
    RUNNERS[suffix](tmp_path, *inputs).assert_follows(in_python(controller, *inputs))


@pytest.mark.slow
@given(st.lists(st.sampled_from([*"*/\\?%{}.\n\r \x0b\x85", "x" * 95]) | st.characters()))
def test_no_name_changes_the_code(tmp_path, letters):
    def code(name):
        controller = made_up(["z1"], Layout((name,), ("y",)))
        export_controller(controller, tmp_path / "k.c")
        export_controller(controller, tmp_path / "k.m")
        export_controller(controller, tmp_path / "k.py")
        c, m, py = ((tmp_path / f"k.{end}").read_bytes().decode("ascii") for end in ENDS)
        comment, rest = c.split("*/", 1)
        assert not re.search(r"/\*|\\|\?\?", comment[2:])
        m_code = [line for line in m.splitlines() if not re.match(r"%( |$)", line)]
        return rest, m_code, ast.dump(ast.parse(py))

    assert code("".join(letters)) == code("u")


@pytest.mark.parametrize("name", ["k.c", "k.m", "k.mat", "k.py"])
def test_an_unsafe_controller_needs_force_and_carries_its_verdict(tmp_path, name):
    controller = made_up(warnings=[UNSAFE])
    with pytest.raises(lpvdfk.LpvdfkError, match=r"unsafe.*It has a delay"):
        export_controller(controller, tmp_path / name)
    assert not list(tmp_path.iterdir())
    for file in export_controller(controller, tmp_path / name, force=True).files:
        if name == "k.mat":
            assert struct_of(file)["verdict"] == "unsafe"
            assert struct_of(file)["warnings"]["code"] == "dead_time"
        else:
            assert "Verdict: unsafe. DO NOT CONNECT" in file.read_text()
            assert "It has a delay. delta >= 3. Sample slower." in file.read_text()


@pytest.mark.parametrize("basis", ["polynomial", Hat()], ids=["formulas", "table"])
def test_c_has_no_writable_globals_and_calls_only_mathematics(tmp_path, basis):
    export_controller(made_up(basis, schedule="x1"), tmp_path / "pitch_2.c")
    subprocess.run([program("gcc"), *STRICT, "-c", "pitch_2.c"], cwd=tmp_path, check=True)
    listing = subprocess.check_output([program("nm"), tmp_path / "pitch_2.o"], text=True)
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    assert {name for kind, name in symbols if kind == "T"} == {
        "pitch_2_init",
        "pitch_2_init_at",
        "pitch_2_step",
        "pitch_2_step_within",
    }
    others = {name for kind, name in symbols if kind not in "Ttr"}
    assert others <= {"__stack_chk_fail", "_GLOBAL_OFFSET_TABLE_"}


def test_two_controllers_link_together_and_a_missing_p_is_a_fault(tmp_path):
    export_controller(made_up(), tmp_path / "one.c")
    export_controller(made_up(layout=Layout(("u",), ("y",), ("p",))), tmp_path / "two.h")
    (tmp_path / "main.c").write_text("""
        #include "one.h"
        #include "two.h"
        int main(void) {
            one_state a; two_state b; double x[2] = {0.1, 0.2}, u[1];
            one_init(&a); one_step(&a, x, x, 0, u);
            two_init(&b); two_step(&b, x, x, 0, u);
            return 10 * a.faults + b.faults;
        }""")
    build = [program("gcc"), *STRICT, "main.c", "one.c", "two.c", "-lm", "-o", "main"]
    subprocess.run(build, cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 1


def test_only_the_selected_terms_are_written(tmp_path):
    controller = made_up([f"sin({k}*z1)" for k in range(2, 60)], n_terms=3)
    for name in ("k.c", "k.m"):
        export_controller(controller, tmp_path / name)
        written = re.findall(r"sin\((\d+)[.0]*\*z[(\[]", (tmp_path / name).read_text())
        assert sorted(map(int, written)) == [f + 1 for f in controller._law.functions if f]


def test_the_function_keeps_to_the_simulink_subset_and_starts_from_zeros(tmp_path):
    controller = made_up("gaussian", Layout(("u",), ("y",), lags=2), schedule="sqrt(abs(x2))")
    export_controller(controller, tmp_path / "k.m")
    text = (tmp_path / "k.m").read_text()
    code = re.sub(r"%.*", "", text)
    assert text.startswith(
        "function [u, mem, rejected, suspect] = k(r_next, measured, p, mem, limits)"
    )
    assert "%#codegen" in text
    assert not re.search(r"[@{}'\"!#]|\b(eval|try|global|struct|cell|end\w+)\b", code)
    initial = re.search(r"zeros\(\d+, 1\)", text)[0]  # the Unit Delay's, as the header gives it
    script = f"[a, m] = k(0.3, 0.1, [], []); [b, n] = k(0.3, 0.1, 0, {initial}); z = {initial};"
    got = octave(tmp_path, script, toolbox="")
    assert got["a"] == got["b"] and got["m"].shape == got["n"].shape == got["z"].shape


@pytest.mark.parametrize("grid", [None, 5])
def test_the_mat_file_has_the_gains_on_a_grid_and_their_true_error(tmp_path, grid):
    controller = made_up("gaussian", Layout(("u1", "u2"), ("a", "b", "c")), schedule=["a", "b"])
    export = export_controller(controller, tmp_path / "k.mat", grid=grid)
    table = struct_of(tmp_path / "k.mat")["table"]
    p = np.random.default_rng(5).uniform(*controller._law.p_range, (20_000, 2))
    errors = []
    for name, exact in controller.gains(p)._asdict().items():
        interpolated = RegularGridInterpolator(tuple(table["breakpoints"]), table[name])(p)
        errors.append((np.abs(interpolated - exact) / np.abs(exact).max(axis=0)).max())
    assert export.exact and "interpolation error" in export.notes[0]
    assert table["interpolation_error"] == export.table_error == pytest.approx(max(errors), rel=0.2)
    assert table["K1"].shape[:2] == (5, 5) if grid else export.table_error < 0.003


def test_breakpoints_gather_at_kinks_and_a_jump_is_reported(tmp_path):
    class Step(lpvdfk.Basis):
        def evaluate(self, z):
            return np.column_stack([z > 0.3, z**2])

    kinked = export_controller(made_up(Hat(), schedule="x1"), tmp_path / "k.mat")
    assert kinked.table_error < 2e-3
    assert len(struct_of(tmp_path / "k.mat")["table"]["breakpoints"]) < 150  # even ones: 1,000s
    assert export_controller(made_up(Step(), schedule="x1"), tmp_path / "k.mat").table_error > 0.1


def test_too_many_variables_for_a_table(tmp_path):
    layout = Layout(("u",), ("y",), lags=16)
    export = export_controller(made_up("polynomial:degree=1", layout), tmp_path / "k.mat")
    assert export.exact and export.table_error is None and "too many" in export.notes[0]
    with pytest.raises(lpvdfk.LpvdfkError, match="16 scheduling variables is too large"):
        export_controller(made_up(Hat(), layout), tmp_path / "k.c")


def test_a_table_is_announced_in_the_result_and_in_the_file(tmp_path):
    export = export_controller(made_up(Hat(), schedule="x1", scaled=False), tmp_path / "k.m")
    assert re.search("not exact.*lookup table.*Python extrapolates", export.notes[0])
    assert "not exact" in re.sub(r"\s*\n%\s*", " ", (tmp_path / "k.m").read_text())


@pytest.mark.parametrize(
    ("formula", "exact"), [("tanh(z1)", True), ("z1", False), ("np.tanh(z1)", False)]
)
def test_a_strangers_formulas_are_used_only_if_they_are_right(tmp_path, formula, exact):
    class Warped(lpvdfk.Basis):
        def evaluate(self, z):
            return np.tanh(z)

        def formulas(self, variables):
            return [formula]

    assert export_controller(made_up(Warped(), schedule="x1"), tmp_path / "k.c").exact == exact


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("k.txt", {}, r"\.m, \.c or \.mat"),
        ("my law.c", {}, "my_law.c"),
        ("2dof.m", {}, "k2dof.m"),
        ("régler.c", {}, "r_gler.c"),
        ("k" * 64 + ".m", {}, "at most 63"),
        ("end.m", {}, "taken"),
        ("exp.m", {}, "taken"),
        ("math.c", {}, "taken"),
        ("math.py", {}, "module of Python.*math_k.py"),
        ("class.py", {}, "keyword"),
        ("my-law.py", {}, "my_law.py"),
        ("my law.mat", {"self_test": True}, "my_law.mat"),
        ("row.m", {"self_test": True}, "taken"),
        ("k" * 60 + ".m", {"self_test": True}, "at most 54"),
        ("k.m", {"single": True}, "C only"),
        ("k.mat", {"grid": 1}, "2 or more"),
        ("k.c", {"grid": 1}, "2 or more"),
        ("k.mat", {"grid": 5000}, "Lower it"),
        ("missing/k.c", {}, "Cannot write"),
    ],
)
def test_mistakes_are_named_and_write_nothing(tmp_path, name, options, message):
    with pytest.raises(lpvdfk.LpvdfkError, match=message):
        export_controller(made_up(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("p_range", "coefficients", "message"),
    [
        ((-1, 1), [1e40], "holds the number"),
        ((-1, 1), [1e-50], "holds the number"),
        ((1e6, 1e6 + 1), [1], "varies too little"),
        ((299, 301), [300**2, -600, 1], "differences of large terms"),  # (p - 300)^2
    ],
)
def test_what_single_precision_cannot_hold_is_refused(tmp_path, p_range, coefficients, message):
    law = made_up(["1", "z1", "z1^2"], schedule="x1", scaled=False)._law
    terms = tuple(LawTerm(0, i, 0, float(value)) for i, value in enumerate(coefficients))
    controller = lpvdfk.Controller(replace(law, terms=terms, p_range=np.c_[list(p_range)]))
    with pytest.raises(lpvdfk.LpvdfkError, match=f"{message}.*double precision"):
        export_controller(controller, tmp_path / "k.c", single=True)
    assert export_controller(controller, tmp_path / "k.c").exact


def test_the_source_is_kept_if_its_header_cannot_be_written(tmp_path):
    (tmp_path / "k.c").write_text("old")
    (tmp_path / "k.h").mkdir()
    with pytest.raises(lpvdfk.LpvdfkError, match=r"k\.h"):
        export_controller(made_up(), tmp_path / "k.c")
    assert (tmp_path / "k.c").read_text() == "old"


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (0.0, "no interpolation error was found"),
        (2e-16, "no interpolation error was found"),
        (1.234e-7, "up to 0.000012 %"),
        (0.0456, "up to 4.6 %"),
        (1.23, "up to 120 %"),
    ],
)
def test_a_tables_error_has_significant_digits(error, words):
    assert words in str(Table((np.arange(2.0),), error))
