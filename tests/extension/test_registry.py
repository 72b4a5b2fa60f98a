"""Finding plugins, and what happens when they are broken, missing or at odds."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpvdfk
from lpvdfk import LpvdfkError, get_basis, get_solver
from lpvdfk.extension.registry import as_solver, describe, offered
from lpvdfk.extension.storage import dump_basis, restore_basis

EXAMPLE = Path(__file__).parents[2] / "examples" / "custom_basis"
PLUGIN = """
import numpy as np
import lpvdfk

class Steps(lpvdfk.Basis):
    def evaluate(self, z):
        return np.where(z > 0, z**2, -z)

@lpvdfk.hookimpl
def lpvdfk_bases():
    return {%r: Steps}
"""
LOAD = """
import lpvdfk
try:
    print(lpvdfk.load_controller("k.json").start().step([0.5], [0.8])[0])
except lpvdfk.LpvdfkError as error:
    print(error)
"""


class Optioned(lpvdfk.Basis):
    def __init__(self, kind="plain", size=1, **rest):
        self.kind, self.size, self.rest = kind, size, rest

    def evaluate(self, z):
        return np.abs(z)


def test_a_basis_with_only_evaluate_designs_saves_and_loads(install, record, tmp_path, python):
    install("their_steps", PLUGIN % "steps")
    controller = lpvdfk.design(record, basis="steps").controller
    assert "Steps1(z1)" in str(controller)
    controller.save(tmp_path / "k.json")
    assert float(python(LOAD)) == controller.start().step([0.5], [0.8])[0]
    assert "'steps' comes from the plugin their_steps (package their-steps), which is missing" in (
        python(LOAD, bare=True)
    )


def test_the_example_package_passes_its_own_tests(install, tmp_path):
    install("lpvdfk_hat", (EXAMPLE / "lpvdfk_hat.py").read_text())
    tests = runpy.run_path(str(EXAMPLE / "test_hat.py"))
    tests["test_the_basis_keeps_the_contract"]()
    tests["test_it_designs_saves_and_loads_in_a_new_process"](tmp_path)


def test_a_fit_may_return_another_class_of_its_plugin(install):
    source = """
class Unplaced(Steps):
    def fit(self, z):
        return Steps()
"""
    install("two_classes", PLUGIN.replace(": Steps}", ": Unplaced}") % "steps" + source)
    z = np.array([[-2.0], [3.0]])
    stored = dump_basis(get_basis("steps").fit(z))
    assert restore_basis(stored).evaluate(z).tolist() == [[2], [9]]
    with pytest.raises(LpvdfkError, match="no longer has the basis class 'np'"):
        restore_basis(stored | {"class": "np"})


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("import a_library_that_is_absent", "ModuleNotFoundError: No module named 'a_library"),
        ("def (", "SyntaxError"),
        ("raise SystemExit('no licence')", "SystemExit: no licence"),
        (PLUGIN.replace("{%r: Steps}", "1 / 0"), "ZeroDivisionError"),
        (PLUGIN.replace("{%r: Steps}", "[Steps]"), "must return a dict"),
        (PLUGIN.replace("{%r: Steps}", "{'steps': Steps()}"), "subclass of lpvdfk.Basis"),
        (PLUGIN % "a+b", "cannot name a plugin"),
        (PLUGIN.replace("lpvdfk_bases", "lpvdfk_basis") % "steps", "unknown hook 'lpvdfk_basis'"),
        (PLUGIN.replace("@lpvdfk.hookimpl", "") % "steps", "marked @lpvdfk.hookimpl"),
    ],
    ids=range(9),
)
def test_a_broken_plugin_is_named_and_the_rest_work(install, cli, source, error):
    install("broken_one", source)
    install("sound_one", PLUGIN % "sound")
    with pytest.warns(RuntimeWarning, match="broken_one") as warned:
        assert {"polynomial", "sound"} <= set(offered("bases"))
    assert error in str(warned[0].message)
    assert isinstance(get_solver("glpk"), lpvdfk.Solver)
    with pytest.raises(LpvdfkError, match=r"called 'steps'.*broken_one"):
        get_basis("steps")
    status, out, _ = cli("plugins")
    working, failed = out.split("Failed to load:")
    assert status == 0 and "package broken-one" in failed and error in failed
    assert "package sound-one" in working and "options: count, width" in working


def test_a_contested_name_is_an_error_only_when_asked_for(install, cli):
    saved = dump_basis(get_basis("gaussian", count=2).fit(np.eye(2)))
    install("rival", PLUGIN % "gaussian")
    assert describe(get_basis("polynomial")) == "polynomial"
    assert "gaussian" not in offered("bases")
    with pytest.raises(LpvdfkError, match="claimed by several") as caught:
        get_basis("gaussian")
    assert "(package rival)" in str(caught.value) and "(package lpvdfk)" in str(caught.value)
    assert cli("plugins")[1].count("another plugin claims this name") == 2
    assert describe(restore_basis(saved)) == "gaussian:count=2"  # the file says whose it is


@pytest.mark.parametrize(
    ("get", "text", "message"),
    [
        (get_basis, "gausian", "Did you mean 'gaussian'"),
        (get_basis, "polynomial+Wavelets:levels=2", "Did you mean 'wavelet'"),
        (get_basis, "gaussian:widht=1", "no option 'widht'. Did you mean 'width'"),
        (get_basis, "gaussian:count=1,count=2", "given twice"),
        (get_basis, "polynomial:1,2", "Its options are: degree"),
        (get_basis, 3, "is text"),
        (get_solver, "glkp", "Did you mean 'glpk'"),
        (get_solver, "cbc", "pyomo"),
        (get_solver, "pyomo", "as in pyomo:cbc"),
        (get_solver, "pyomo:cbcc", "Did you mean 'cbc'"),
        (as_solver, None, "A solver is a name"),
    ],
)
def test_a_slip_gets_a_suggestion(get, text, message):
    with pytest.raises(LpvdfkError, match=message):
        get(text)


def test_options_may_be_keywords_or_in_the_name():
    assert describe(get_basis("gaussian:count=20.0", width=0.5)) == "gaussian:count=20,width=0.5"
    assert describe(get_basis(" polynomial : 3 ")) == "polynomial:degree=3"
    with pytest.raises(LpvdfkError, match="Did you mean 'degree'"):
        get_basis("polynomial", degre=2)


option_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@given(kind=option_values, size=option_values, extra=option_values)
def test_any_options_survive_their_description(kind, size, extra):
    lpvdfk.register("optioned", Optioned)
    text = describe(Optioned(kind, size, extra=extra) + "polynomial")
    assert vars(get_basis(text).parts[0]) == {"kind": kind, "size": size, "rest": {"extra": extra}}


def test_a_script_registers_without_packaging(record, tmp_path, python):
    lpvdfk.register("mine", type("Draft", (Optioned,), {}))
    lpvdfk.register("mine", Optioned)  # as when a cell runs again
    controller = lpvdfk.design(record, basis="mine:size=3").controller
    controller.save(tmp_path / "k.json")
    assert str(lpvdfk.load_controller(tmp_path / "k.json")) == str(controller)
    assert "Call lpvdfk.register('mine', its class) before loading" in python(LOAD)


@pytest.mark.parametrize(
    ("name", "plugin", "message"),
    [
        ("polynomial", Optioned, "already offers 'polynomial'"),
        ("auto", Optioned, "cannot name"),
        ("my basis", Optioned, "cannot name"),
        ("mine", Optioned(), "the class itself"),
        ("mine", np.sin, "subclass"),
    ],
)
def test_a_bad_registration_is_refused(name, plugin, message):
    with pytest.raises(LpvdfkError, match=message):
        lpvdfk.register(name, plugin)


def test_options_reach_a_basis_from_the_command_line(cli, record, tmp_path):
    table = np.column_stack([record.u, record.x])
    np.savetxt(tmp_path / "run.csv", table, delimiter=",", header="u,x", comments="")
    arguments = ["design", tmp_path / "run.csv", "--u", "u", "--x", "x", "--dt", "0.1", "--basis"]
    status, out, _ = cli(*arguments, "gaussian:count=3,width=0.75")
    assert status == 0 and "/0.75^2)" in out
    status, _, err = cli(*arguments, "gaussian:cuont=3")
    assert status == 2 and "Did you mean 'count'" in err


def test_finding_plugins_imports_no_solver(python):
    script = """
        import sys, lpvdfk
        lpvdfk.get_basis("gaussian")
        print([m for m in ("pyomo", "swiglpk", "highspy", "pandas") if m in sys.modules])
    """
    assert python(script) == "[]\n"
