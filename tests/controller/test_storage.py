"""Saved controllers open, whole, for good. The fixtures are never written again."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_laws import UNSAFE, made_up, signals
from other_languages import in_toolbox
from processes import run_python

from lpvdfk import LpvdfkError, load_controller
from lpvdfk.controller.controller import from_json, to_json
from lpvdfk.controller.storage import VERSION
from lpvdfk.data.schedule import Layout
from lpvdfk.matlab import dfkload

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = sorted(FIXTURES.glob("format-*/*.controller.json"))
RICH = Layout(("volts (V)",), ("θ",), ("load",), lags=2)


def outputs(controller, table):
    run = controller.start()
    return [run.step(*arguments).tolist() for arguments in zip(*table, strict=True)]


@pytest.mark.parametrize("file", STORED, ids=lambda file: file.name)
def test_a_stored_controller_still_gives_the_inputs_that_it_gave(file):
    then = json.loads(file.with_name(file.name.replace(".controller.", ".steps.")).read_text())
    controller = load_controller(file)
    np.testing.assert_allclose(outputs(controller, then["arguments"]), then["u"], rtol=1e-9)
    assert [controller.verdict, controller.n_terms] == [then["verdict"], then["n_terms"]]


@pytest.mark.filterwarnings("ignore::lpvdfk.matlab.functions.Notice")
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("format-*/*.mat")), ids=lambda f: f.name)
def test_a_stored_struct_still_steps_in_python_and_in_octave(file, tmp_path):
    then = json.loads(file.with_suffix(".steps.json").read_text())
    np.testing.assert_allclose(outputs(dfkload(file), then["arguments"]), then["u"], rtol=1e-9)
    (tmp_path / "k.mat").write_bytes(file.read_bytes())
    found = in_toolbox(tmp_path, *map(np.array, then["arguments"]))
    np.testing.assert_allclose(found.u, then["u"], rtol=1e-9)


@given(st.data(), st.sampled_from([None, "text", -1, 1e999, [[]], {}, [None], [[[10**6, 1]]]]))
def test_no_damage_to_a_memory_escapes_as_another_error(data, junk):
    document = json.loads((FIXTURES / "format-2" / "observer-curve.controller.json").read_text())
    part = document["memory"]
    key = data.draw(st.sampled_from(sorted(part)))
    if key in ("start", "takeover", "step") and data.draw(st.booleans()):
        part = data.draw(st.sampled_from(part[key]))
        key = data.draw(st.sampled_from(sorted(part)))
    part[key] = junk
    with pytest.raises(LpvdfkError):
        from_json(json.dumps(document), "k.json")


def test_every_format_version_has_fixtures():
    assert all(list(FIXTURES.glob(f"format-{v}/*.controller.json")) for v in range(1, VERSION + 1))


@pytest.mark.parametrize("file", STORED, ids=lambda file: file.name)
def test_a_stored_controller_is_saved_again_in_the_newest_version(file):
    then = json.loads(Path(str(file).replace(".controller.", ".steps.")).read_text())
    text = to_json(load_controller(file))
    assert json.loads(text)["version"] == VERSION
    found = outputs(from_json(text, "k.json"), then["arguments"])
    np.testing.assert_allclose(found, then["u"], rtol=1e-9)


def test_a_round_trip_loses_nothing(tmp_path):
    saved = made_up(
        layout=RICH, schedule=["-(θ - x2)^2", "load"], limits=(None, 2), warnings=[UNSAFE]
    )
    saved.save(tmp_path / "k.json")
    loaded = load_controller(tmp_path / "k.json")
    assert outputs(loaded, signals(saved, 50)) == outputs(saved, signals(saved, 50))
    assert (loaded.verdict, loaded.warnings, str(loaded)) == ("unsafe", (UNSAFE,), str(saved))


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(LpvdfkError, match="Cannot write"):
        made_up().save(tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade lpvdfk"),
        ({"format": "other"}, "not a saved lpvdfk controller"),
        ({"schedule": ["__import__('os')", "x1"]}, "Cannot read the expression"),
        ({"terms": [[0, 9999, 0, 1.0]]}, "not there"),
        ({"terms": [[0, 0, 0, float("nan")]]}, "not finite"),
        ({"p_range": [[1, 1], [0, 0]]}, "low and a high"),
        ({"verdict": "ok"}, "does not follow"),
    ],
)
def test_a_damaged_file_is_named_as_such(change, message):
    document = json.loads(to_json(made_up(warnings=[UNSAFE]))) | change
    with pytest.raises(LpvdfkError, match=message):
        from_json(json.dumps(document), "k.json")


@given(st.data(), st.sampled_from([None, "text", -1, 1e999, [], [[]], {}, [None], {"name": 3}]))
def test_no_damage_escapes_as_another_error(data, junk):
    document = json.loads(to_json(made_up(warnings=[UNSAFE])))
    document[data.draw(st.sampled_from(sorted(set(document) - {"terms"})))] = junk
    with pytest.raises(LpvdfkError):
        from_json(json.dumps(document), "k.json")


@pytest.mark.parametrize(
    "program",
    [
        "import lpvdfk; lpvdfk.load_controller(sys.argv[1]).start().step([0, 0], [0, 0])",
        "import lpvdfk.cli, contextlib\n"
        "with contextlib.suppress(SystemExit): lpvdfk.cli.main(['--help'])",
    ],
)
def test_stepping_and_help_import_nothing_heavy(tmp_path, program):
    made_up().save(tmp_path / "k.json")
    heavy = "{'pyomo', 'control', 'pandas', 'matplotlib', 'scipy', 'swiglpk', 'highspy'}"
    script = f"import sys\n{program}\nprint(sorted({heavy} & set(sys.modules)))"
    assert run_python(script, tmp_path / "k.json").splitlines()[-1] == "[]"


@pytest.mark.parametrize("path", [None, 3, "", "folder/"])
def test_what_names_no_file_is_refused(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for use in (made_up().save, load_controller):
        with pytest.raises(LpvdfkError, match="file"):
            use(path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "path", "junk"),
    [
        ("output-limit", ["version"], 3),
        ("output-limit", ["signals", "controlled"], [2]),
        ("output-limit", ["signals", "controlled"], []),
        ("output-limit", ["output_limits"], [[0, 75], [100, 30]]),
        ("output-limit", ["output_limits"], [[None, None], [None, None]]),
        ("output-limit", ["memory", "selectors"], None),
        ("output-limit", ["memory", "selectors", "limits"], [0, 10**6]),
        ("mid-ranging", ["input_targets"], [50]),
        ("mid-ranging", ["memory", "selectors", "modes"], [[0, 7]]),
        ("mid-ranging", ["memory", "selectors", "first_flag"], 10**6),
    ],
)
def test_damage_to_the_limits_the_targets_or_the_controlled_signals_is_refused(name, path, junk):
    part = document = json.loads((FIXTURES / "format-4" / f"{name}.controller.json").read_text())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = junk
    with pytest.raises(LpvdfkError, match="damaged"):
        from_json(json.dumps(document), "k.json")
