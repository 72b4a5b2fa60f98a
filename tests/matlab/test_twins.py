"""Whatever Python's design, check, plan and PID take and give, MATLAB has too."""

import dataclasses
import inspect
import re

import pytest
from other_languages import TOOLBOX

import lpvdfk
from lpvdfk import matlab
from lpvdfk.matlab.commissioning import check_options, plan_options
from lpvdfk.matlab.designing import all_design_options
from lpvdfk.matlab.encoding import result_struct
from lpvdfk.matlab.spelling import matlab_name

pytestmark = pytest.mark.filterwarnings("ignore::lpvdfk.matlab.functions.Notice")

# Arguments whose twin has another name, or is not an option but has a position.
RENAMED = {"names": "input_names", "y": "outputs", "tuning": "window", "path": "report"}
BY_POSITION = {"self", "data", "controller", "u", "x", "dt", "kp", "ki", "kd"}
# Methods, with the field or the option that stands for each.
METHODS = {"plant_model": "linear", "save_report": "Report", "save": "File"}
# A Pyomo model and matplotlib's axes cannot leave Python, and notes are a file reader's.
NO_TWIN = {"constrain", "lp_model", "plot", "notes"}


def in_the_help(function):
    """The names that head a line of the help text's lists."""
    text = (TOOLBOX / f"{function}.m").read_text().partition("Example:")[0]
    return {n for line in re.findall(r"(?m)^%     (\w+(?:, \w+)*)", text) for n in line.split(", ")}


def arguments(*functions):
    names = {name for one in functions for name in inspect.signature(one).parameters}
    return {RENAMED.get(name, name) for name in names - BY_POSITION - NO_TWIN}


RECORD_AND_REPORT = lpvdfk.Dataset, lpvdfk.DesignResult.save_report


@pytest.mark.parametrize(
    ("function", "options", "python"),
    [
        (
            "dfkdesign",
            all_design_options(),
            arguments(lpvdfk.design, lpvdfk.algorithm1, lpvdfk.Tuning, *RECORD_AND_REPORT),
        ),
        ("dfkcheck", check_options(), arguments(lpvdfk.check, *RECORD_AND_REPORT)),
        ("dfkplan", plan_options(), arguments(lpvdfk.plan_experiment) - {"limits"}),
        ("dfkpid", ["limits"], arguments(lpvdfk.pid_controller)),
    ],
)
def test_every_option_has_a_twin_that_the_help_lists(function, options, python):
    assert python <= set(options)
    listed = {name for name in in_the_help(function) if name[0].isupper()}
    assert listed == set(map(matlab_name, options))


@pytest.mark.parametrize("kind", [lpvdfk.DesignResult, lpvdfk.CheckResult])
def test_every_field_of_a_result_has_a_twin_that_the_help_lists(kind, record):
    K, info = matlab.dfkdesign(record["u"], record["x"], 0.1, "P", record["p"])
    function = "dfkdesign"
    if kind is lpvdfk.CheckResult:
        function = "dfkcheck"
        info = matlab.dfkcheck(K, record["u"], record["x"], 0.1, "P", record["p"], "Outputs", 0)
    struct, listed = result_struct(info), in_the_help(function)
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))} - NO_TWIN
    assert {METHODS.get(name, name) for name in names if name[0] != "_"} <= listed
    assert {name for name in listed if name[0].islower()} - {"u", "info"} == set(struct)
    assert set(struct["margins"]) == set(vars(info.margins))
    points = struct["operating_points"]
    assert points.dtype.names == (
        "p",
        "gain",
        "dead_time",
        "ms",
        "settling_time",
        "paths",
        "settling_times",
    )
    assert points.shape == struct["linear"].shape == (1, len(info.operating_points))


def test_so_has_every_field_of_a_plan():
    plan = matlab.dfkplan(1, "SettlingTime", 10)
    names = {name for name in dir(plan) if name[0] != "_"} - NO_TWIN
    assert {METHODS.get(name, name) for name in names} <= {*result_struct(plan), "File"}
