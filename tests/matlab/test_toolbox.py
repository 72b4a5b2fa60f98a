"""The .m files, in real Octave. tests/export/test_agreement.py holds dfkstep against Python."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from made_up_laws import UNSAFE, Hat, made_up
from other_languages import TOOLBOX, octave

import lpvdfk
from lpvdfk import matlab
from lpvdfk.benchmarks import Duffing
from lpvdfk.data.schedule import Layout

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples" / "three_ways"
FUNCTIONS = [name for name in matlab.__all__ if name.startswith("dfk")]
AWKWARD = 'it\'s a "θ" $(touch x) `touch y` %PATH% ; & dir'
OUTCOME = """
function text = outcome(action)
    try
        action();
        text = 'no error';
    catch failure
        text = [failure.identifier, ' ', failure.message];
    end
end
"""


@pytest.fixture(autouse=True)
def this_python(monkeypatch):
    monkeypatch.setenv("LPVDFK_PYTHON", sys.executable)


def assert_errors(folder, expected, setup="", **variables):
    """Each call, a key of ``expected``, fails with an identifier and a message like its value."""
    calls = "\n".join(f"e{i} = outcome(@() {call});" for i, call in enumerate(expected))
    got = octave(folder, f"{OUTCOME}{setup}\n{calls}", **variables)
    for i, pattern in enumerate(expected.values()):
        assert re.match(f"(?s)lpvdfk:{pattern}", got[f"e{i}"].item()), got[f"e{i}"]


@pytest.mark.slow
def test_the_example_designs_from_a_noisy_duffing_record_and_closes_the_loop(tmp_path):
    got = octave(tmp_path, (EXAMPLES / "duffing_matlab.m").read_text())
    assert 0 < got["tracking"] <= 0.03
    assert "position" in str(lpvdfk.load_controller(tmp_path / "duffing_k.json"))
    assert (tmp_path / "duffing_k.h").is_file()


def test_the_papers_duffing_experiment_closes_the_loop(tmp_path):
    data, r = Duffing().record(), Duffing().reference()[:1000]
    script = """K = dfkdesign(u, x, 0.1);
    f = @(x, u) [x(2); x(1) - x(1)^3 - 0.2*x(2) + u];
    plant = @(x, u) x + 0.1*f(x + 0.05*f(x, u), u);
    rng(0); noise = 0.05*std(r)';
    x = dfksim(K, plant, r, [0 0], 'Measure', @(x) x + noise.*randn(2, 1));"""
    x = octave(tmp_path, script, u=data.u, x=data.x, r=r)["x"]
    assert np.sqrt(np.mean((x - r)[:, 0] ** 2)) <= 0.03


@pytest.mark.parametrize("script", ["duffing_ported.py", "duffing_idiomatic.py"])
def test_so_do_its_ports(tmp_path, script):
    output = subprocess.check_output([sys.executable, EXAMPLES / script], cwd=tmp_path)
    assert 0 < float(output.split()[-1]) <= 0.03


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize(
    ("call", "pairs"),
    [
        (
            "u', x, 0.1, 'p', single(p'), 'SCHEDULE', {'p1', 'x1'}, 'basis', @(a, b) [a b a.*b]",
            ["Schedule", ["p1", "x1"], "Basis", matlab.polyBasis("canonical", 1, 2)],
        ),
        (
            "u, x, 0.1, 'P', p, 'Lags', int8(1), 'Limits', [-2 3], 'Window', 7, 'Rehearse', false",
            ["Lags", 1, "Limits", (-2, 3), "Window", 7, "Rehearse", False],
        ),
        (
            "u, x, 0.1, 'P', p, 'MaxTerms', 3, 'Tightness', 0, 'Reference', sin(0.1*(0:199))",
            ["max_terms", 3, "tightness", 0, "reference", np.sin(0.1 * np.arange(200))],
        ),
        (
            "u, x, 0.1, 'P', p, 'Method', 'algorithm1', 'Delta', 0.5, 'Basis', {'1', 'z1'}",
            ["Method", "algorithm1", "Delta", 0.5, "Basis", ["1", "z1"]],
        ),
    ],
    ids=["handle", "outputs", "rehearsal", "paper"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_dfkdesign_gives_pythons_controller(tmp_path, record, call, pairs):
    record = record | {"p": record["p"].astype("f4").astype(float)}
    K, info = matlab.dfkdesign(record["u"], record["x"], 0.1, "P", record["p"], *pairs)
    script = f"""[K, info] = dfkdesign({call});
    [K0, K1, Kr, K2] = dfkgains(K, 0.3*ones(size(K.schedule)));
    limits = K.limits; verdict = info.verdict; fit = info.fit_rms; b = info.coefficients;
    assert(isstruct(info.settings) && strncmp(info.summary, 'Verdict', 7));"""
    got = octave(tmp_path, script, **record)
    for name, gain in K.gains(np.full(K._law.p_range.shape[1], 0.3))._asdict().items():
        np.testing.assert_allclose(got[name].ravel(), gain.ravel(), atol=1e-9)
    np.testing.assert_array_equal(got["limits"], K._law.limits)
    np.testing.assert_allclose(got["b"], info.coefficients, atol=1e-9)
    np.testing.assert_allclose(got["fit"][0], info.fit_rms, atol=1e-9)
    assert got["verdict"] == info.verdict


def test_awkward_paths_and_texts_stay_text_and_nothing_is_left(tmp_path, record):
    folder = tmp_path / AWKWARD
    (folder / "temp").mkdir(parents=True)
    shutil.copytree(TOOLBOX, folder / "toolbox")
    python = folder / "python"
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    (folder / "numpy.py").write_text("raise SystemExit('imported from the current folder')")
    script = f"""addpath('toolbox'); name = '{AWKWARD.replace("'", "''")}';
    cells = @(v) {{v(1:250), v(251:end)'}};
    K = dfkdesign(cells(u), cells(x), 0.1, 'P', cells(p), 'InputNames', name);
    dfksave(K, [name, '.json']);
    assert(isempty(getenv('LPVDFK_RUN')));"""
    environment = {"LPVDFK_PYTHON": str(python), "TMPDIR": str(folder / "temp")}
    octave(folder, script, toolbox="", environment=environment, **record)
    assert lpvdfk.load_controller(folder / f"{AWKWARD}.json")._law.layout.inputs == (AWKWARD,)
    assert not list((folder / "temp").iterdir())
    assert not (folder / "x").exists() and not (folder / "y").exists()


def test_pythons_errors_arrive_with_identifiers(tmp_path, record):
    errors = {
        "dfkdesign(u, x, 0.1, 'Lag', 2)": "badInput .*Did you mean 'Lags'",
        "dfkdesign(u, x, 0.1, 'Schedule', '%s\\n; touch x')": r"badInput .*%s\\\\n; touch x",
        "dfkdesign(u, x, 0.1, 'Method', 'algorithm1', 'Delta', 1e-9)": "infeasible ",
        "dfkdesign(u, x, 0.1, 'Basis', @(x) erf(x))": "badInput .*cannot be passed",
        "dfkdesign(u, x, 0.1, 'Basis', @(x) x(2))": "badInput The handle",
        "dfkdesign(u, 1i*x, 0.1)": "badInput .*real numbers",
        "dfkdesign(u, x)": "badInput .*sample time",
        "dfkload('missing.json')": "badInput Cannot read missing.json",
    }
    assert_errors(tmp_path, errors, **record)


def test_mistakes_in_pure_m(tmp_path):
    matlab.dfksave(made_up(layout=Layout(("u",), ("a", "b"), ("load",))), tmp_path / "k.mat")
    errors = {
        "dfkstep(K, [0 0], [0 0], 0)": "badInput Give all five",
        "dfkstep(K, [0 0], 0, 0, [])": "badInput measured must be 2 real number.*a, b",
        "dfkstep(K, [0 0], [0 0], [], [])": "badInput p must be 1 .*load",
        "dfkstep(K, [0 0], [0 0], 0, 1)": "badInput mem does not belong",
        "dfkstep(struct('a', 1), 0, 0, 0, [])": "badInput K is not a controller",
        "dfkstep(setfield(K, 'limits', 3), [0 0], [0 0], 0, [])": "badInput K.limits",
        "dfkgains(K, ones(2, 3))": "badInput p must be",
        "dfkgains(K, NaN)": "notFinite",
        "dfksim(K, @(x, u) x/0, ones(5, 2), [1 1], 'p', 1:5)": "notFinite .*diverged.*sample 2",
        "dfksim(K, @(x, u) 1, ones(5, 2), [1 1], 'p', 1:5)": "badInput The plant returned 1",
        "dfksim(K, @(x, u) x, ones(5, 2), [1 1], 'p', 1:4)": "badInput P has 4",
        "dfksim(K, @(x, u) x, ones(5, 2), [1 1], 'Noise', 1)": "badInput Options",
        "dfksim(K, 3, ones(5, 2), [1 1])": "badInput The plant",
        "dfksave('k.json', K)": "badInput Give the controller, then",
        "dfkcheck(K, 1:9, 1:9)": "badInput Give a controller and a record",
        "dfkcheck(1:9, 1:9, 1, K)": "badInput K is not a controller",
        "dfkpid(2)": "badInput Give the gains",
        "dfkplan()": "badInput Give the range",
    }
    assert_errors(tmp_path, errors, "load k.mat")


def test_files_pass_between_the_languages_with_verdict_and_edited_limits(tmp_path):
    K = made_up("gaussian", Layout(("u1", "u2"), ("a", "b")), warnings=[UNSAFE])
    K.save(tmp_path / "k.json")
    setup = """K = dfkload('k.json');
    [~, last] = lastwarn; assert(last, 'lpvdfk:unsafe');
    assert(K.verdict, 'unsafe'); assert(K.warnings(1).code, 'dead_time');
    warning('error', 'lpvdfk:dead_time');
    dfksave(K, 'same.json');
    K.limits = [-1 -Inf; 2 3];
    save('-v7', 'own.mat', 'K');
    dfksave(K, 'forced.c', 'FORCE', true, 'single', true);"""
    errors = {
        "dfkload('own.mat')": "dead_time It has a delay",
        "dfksave(K, 'k.c')": "unsafe",
        "dfksave(setfield(K, 'weights', 2*K.weights), 'k.json')": "badInput The field weights",
    }
    assert_errors(tmp_path, errors, setup)
    assert (tmp_path / "same.json").read_text() == (tmp_path / "k.json").read_text()
    assert "float forced_u_high[] = {2.0f, 3.0f}" in (tmp_path / "forced.c").read_text()
    with pytest.warns(UserWarning):
        assert str(matlab.dfkload(tmp_path / "own.mat")) == str(
            K.with_limits(([-1, -np.inf], [2, 3]))
        )


@pytest.mark.filterwarnings("ignore:The basis")
@pytest.mark.parametrize(("basis", "tolerance"), [("wavelet", 1e-9), (Hat(), 0.02)])
def test_gains_and_simulation_match_python_and_need_none(tmp_path, basis, tolerance):
    K = made_up(basis, Layout(("u1", "u2"), ("y",), ("p", "q"), lags=2), limits=5)
    matlab.dfksave(K, tmp_path / "k.mat")
    r, p = np.sin(np.arange(20)), np.random.default_rng(0).normal(size=(20, 2))
    script = """load k.mat
    [K0, K1, Kr, K2] = dfkgains(K, p');
    [x, u] = dfksim(K, @(x, u, p) 0.5*x + 0.01*u*p(1), r, [1 2], 'measure', @(x) x(2), 'P', p');"""
    got = octave(tmp_path, script, environment={"LPVDFK_PYTHON": "none"}, r=r, p=p)
    expected = matlab.dfkgains(K, p)._asdict()
    expected["x"], expected["u"] = matlab.dfksim(
        K, lambda x, u, p: 0.5 * x + 0.01 * u * p[0], r, [1, 2], "Measure", lambda x: x[1], "P", p
    )
    for name, values in expected.items():
        np.testing.assert_allclose(got[name], values, rtol=0, atol=tolerance * np.abs(values).max())


class TestFindingPython:
    """Each fake Python leaves its own name in the error, so the error tells which one ran."""

    def found(self, tmp_path, toolbox, override=""):
        environment = {"LPVDFK_PYTHON": override}
        script = f"{OUTCOME}text = outcome(@() dfkload('k.json'));"
        text = octave(tmp_path, script, toolbox=toolbox, environment=environment)["text"].item()
        assert text.startswith("lpvdfk:python") and "LPVDFK_PYTHON" in text
        return re.search(r"I am (\w+)", text)[1]

    def fake(self, path, name):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\necho I am {name}; exit 1\n")
        path.chmod(0o755)
        return str(path)

    def test_the_override_then_the_note_then_the_environment_around_it(self, tmp_path):
        toolbox = tmp_path / "my env/lib/python3.12/site-packages/lpvdfk/matlab/toolbox"
        shutil.copytree(TOOLBOX, toolbox)
        self.fake(tmp_path / "my env/bin/python3.12", "installed")
        note = toolbox / "private" / "python.txt"
        note.write_text(str(tmp_path / "removed since"))
        assert self.found(tmp_path, toolbox) == "installed"
        note.write_text(self.fake(tmp_path / "é" / "python", "noted"), encoding="utf-8")
        assert self.found(tmp_path, toolbox) == "noted"
        assert self.found(tmp_path, toolbox, self.fake(tmp_path / "other", "chosen")) == "chosen"

    def test_this_install_works_without_its_environment_on_the_path(self, tmp_path, cli):
        made_up().save(tmp_path / "k.json")
        environment = {"LPVDFK_PYTHON": "", "PATH": os.defpath}
        script = "K = dfkload('k.json'); n = K.n_terms;"
        folder = cli("matlab-path")[1].strip()
        assert octave(tmp_path, script, toolbox=folder, environment=environment)["n"] == 12


@pytest.mark.slow
def test_every_function_has_help_whose_example_runs(tmp_path):
    order = ["dfkdesign", "dfksave", "dfkload", "dfksim", "dfkgains", "dfkstep"]
    order = ["dfkplan", "dfkpid", "dfkcheck", *order]
    assert sorted(order) == sorted(FUNCTIONS) == sorted(f.stem for f in TOOLBOX.glob("dfk*.m"))
    helps = octave(tmp_path, "\n".join(f"{name} = get_help_text('{name}');" for name in order))
    examples = [re.search(r"(?s)Example:(.*)See also", helps[n].item())[1] for n in order]
    script = "rng(0); plot = @(a, b) 0;" + "x = 0;".join(examples)
    assert octave(tmp_path, script)["x"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "file", [*TOOLBOX.rglob("*.m"), *EXAMPLES.glob("*.m")], ids=lambda f: f.name
)
def test_no_syntax_that_only_octave_accepts(file):
    text = file.read_bytes().decode("ascii")
    code = re.sub(r"(?<![\w)\]}.'])'([^'\n]|'')*'|%.*", "", text)
    octave_only = (
        r'[#"!]|\+\+|\*\*|[-+*/]=|\)\(|\]\(|\)\{'
        r"|\b(end(if|for|while|function|switch|_\w+)|unwind_protect|until|printf|puts|rows|columns)\b"
    )
    assert not re.search(octave_only, code)


def test_dfksave_keeps_the_users_header_unless_told_to_overwrite(tmp_path):
    for name in ("motor.h", "spare.h"):
        (tmp_path / name).write_text("#define PIN 3\n")
    assert_errors(
        tmp_path,
        {"dfksave(K, 'motor.c')": "badInput motor.h would be replaced.*add 'Overwrite', true.$"},
        setup="K = dfkpid(2, 1); dfksave(K, 'spare.c', 'Overwrite', true);",
    )
    assert (tmp_path / "motor.h").read_text() == "#define PIN 3\n"
    assert not (tmp_path / "motor.c").exists()
    assert "spare_step" in (tmp_path / "spare.h").read_text()
