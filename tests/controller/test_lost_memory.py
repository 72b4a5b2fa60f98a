"""A controller that has lost its memory, or whose version is not that of its content."""

import json
import re
import sys
from pathlib import Path

import matio
import numpy as np
import pytest
import scipy.io
from made_up_laws import made_up
from other_languages import octave

from lpvdfk import LpvdfkError, load_controller
from lpvdfk.matlab import dfkload

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore::lpvdfk.matlab.functions.Notice"),
]

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = sorted(FIXTURES.glob("format-*/*.controller.json"))
STRUCTS = sorted(FIXTURES.glob("format-*/*.mat"))


def assert_refused(document, cause):
    Path("k.json").write_text(json.dumps(document))
    with pytest.raises(LpvdfkError, match=f"k.json is damaged: .*{cause}.*Restore it"):
        load_controller("k.json")


def without(document, key):
    return {name: value for name, value in document.items() if name != key}


@pytest.mark.parametrize("file", STORED, ids=lambda file: file.name)
def test_a_stored_controller_opens_only_with_its_own_version_and_memory(file):
    document = json.loads(file.read_text())
    # Each version holds all that the one before does, and has the memory that version 1 lacks.
    others = {1: (2, 3, 4), 2: (1,), 3: (1, 2), 4: (1, 2, 3)}[document["version"]]
    for version in (0, *others, True, "2", 2.5, None, [1]):
        assert_refused(document | {"version": version}, "version")
    assert_refused(without(document, "version"), "version")
    for nothing in (None, [], False):
        assert_refused(document | {"memory": nothing}, "memory")
    for key in {"memory", "surfaces"} & document.keys():
        assert_refused(without(document, key), "memory" if key == "memory" else "")


@pytest.mark.parametrize("name", ["format-2/scheduled-lqr", "format-3/scheduled-pid"])
def test_gains_that_need_a_memory_do_not_pass_as_version_1(name):
    document = json.loads((FIXTURES / f"{name}.controller.json").read_text())
    assert_refused(without(document, "memory") | {"version": 1}, "version")


def test_a_static_law_is_saved_with_its_memory():
    saved = made_up()
    saved.save("k.json")
    found = load_controller("k.json").start().step([1, 0], [0, 1])
    assert found == pytest.approx(saved.start().step([1, 0], [0, 1]))
    assert_refused(without(json.loads(Path("k.json").read_text()), "memory"), "memory")


@pytest.mark.parametrize("command", ["export k.json -o k.c", "check k.json run.csv"])
def test_the_commands_refuse_it(cli, command):
    document = json.loads((FIXTURES / "format-3/friction.controller.json").read_text())
    Path("k.json").write_text(json.dumps(without(document, "memory")))
    status, out, err = cli(*command.split())
    assert (status, out) == (2, "") and "lacks the memory" in err


@pytest.mark.parametrize("form", ["v7", "v7.3"])
@pytest.mark.parametrize("file", STRUCTS, ids=lambda file: file.name)
def test_a_struct_opens_only_with_its_own_version_and_system(file, form):
    stored = scipy.io.loadmat(file, mat_dtype=True)["K"]
    K = {name: stored[name][0, 0] for name in stored.dtype.names}

    def load(fields):
        struct = np.empty((1, 1), [(name, object) for name in fields])
        struct[0, 0] = tuple(fields.values())
        matio.save_to_mat("k.mat", {"K": struct}, version=form)
        return dfkload("k.mat")

    assert load(K).n_terms == K["n_terms"].item()
    versions = *{1.0, 2.0, 3.0} - {K["version"].item()}, True
    damaged = [K | {"version": np.array([[one]])} for one in versions] + [without(K, "version")]
    if "system" in K:
        damaged += [without(K, "system"), K | {"system": np.zeros((0, 0))}]
    for fields in damaged:
        with pytest.raises(LpvdfkError, match=r"k\.mat is damaged: its field (version|system)"):
            load(fields)


@pytest.mark.slow
@pytest.mark.parametrize("file", STRUCTS[1:], ids=lambda file: file.name)
def test_the_toolbox_refuses_it(file, tmp_path, monkeypatch):
    monkeypatch.setenv("LPVDFK_PYTHON", sys.executable)
    Path("k.mat").write_bytes(file.read_bytes())
    script = """
        load('k.mat');
        bare = rmfield(K, 'system');
        save('-v7', 'bare.mat', 'bare');
        zero = zeros(size(K.measured));
        r = zero;
        if K.version > 3, r = zero(K.referenced); end
        step = @(K) @() dfkstep(K, r, zero, ones(size(K.external)), []);
        calls = {step(K), step(bare), step(setfield(bare, 'version', 1)), ...
            step(setfield(K, 'system', [])), step(setfield(K, 'version', 5 - K.version)), ...
            step(setfield(K, 'version', true)), step(rmfield(K, 'version')), ...
            step(setfield(K, 'system', rmfield(K.system, 'step'))), ...
            @() dfksave(bare, 'k.json'), @() dfkload('bare.mat')};
        said = '';
        for i = 1:numel(calls)
            try
                calls{i}();
                said = [said, 'ran|'];
            catch failure
                said = [said, failure.identifier, ' ', failure.message, '|'];
            end
        end
        clear -x said
    """
    whole, *others, _ = octave(tmp_path, script)["said"].item().split("|")
    assert whole == "ran" and len(others) == 9
    assert [one for one in others if not re.match(r"lpvdfk:badInput \S+ is damaged", one)] == []
