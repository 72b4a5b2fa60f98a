"""The plan, the PID, the check and what ``info`` adds, in `lpvdfk.matlab`."""

import numpy as np
import pytest

import lpvdfk
from lpvdfk.matlab import dfkcheck, dfkdesign, dfkpid, dfkplan, dfksave
from lpvdfk.matlab.encoding import result_struct
from lpvdfk.matlab.spelling import matlab_errors, respelled

pytestmark = pytest.mark.filterwarnings("ignore::lpvdfk.matlab.functions.Notice")


def test_a_plan_is_pythons_and_is_saved(tmp_path):
    plan = dfkplan([20, 80], "SettlingTime", 60, "RATELIMIT", 9, file=tmp_path / "u.csv")
    expected = lpvdfk.plan_experiment((20, 80), settling_time=60, rate_limit=9)
    np.testing.assert_array_equal(plan.u, expected.u)
    saved = np.loadtxt(tmp_path / "u.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(saved[:, 1:], expected.u)


def test_a_plan_from_a_pilot_is_pythons(lag):
    plan = dfkplan([20, 80], "Pilot", [lag["u"][None], lag["y"], 0.5, -lag["u"]])
    pilot = lpvdfk.Dataset(lag["u"], y=lag["y"], p=-lag["u"], dt=0.5)
    np.testing.assert_array_equal(plan.u, lpvdfk.plan_experiment((20, 80), pilot=pilot).u)


@pytest.mark.parametrize("name", ["Ts", "dt"])
def test_a_plan_takes_a_table_of_limits_and_either_name_of_the_sample_time(name):
    plan = dfkplan(np.array([[0, 1], [5, 9], [-2, 2]]), "SettlingTime", 60, name, 3)
    assert plan.dt == 3 and np.ptp(plan.u, axis=0).tolist() == [1, 4, 4]


def test_a_check_is_pythons_and_warns_of_an_unsafe_loop(lag):
    with pytest.warns(UserWarning) as raised:
        info = dfkcheck(dfkpid(20, 0.2, [], 1, "Limits", [0, 100]), lag["u"][None], lag["y"], 1)
    mine = lpvdfk.pid_controller(20, 0.2, limits=(0, 100))
    assert str(info) == str(lpvdfk.check(mine, lpvdfk.Dataset(**lag, dt=1)))
    assert isinstance(info, lpvdfk.CheckResult) and raised[-1].message.code == "unsafe"


def test_a_record_that_cannot_tell_gives_empty_fields(lag):
    info = dfkcheck(dfkpid(4, 0.2), np.ones(600), lag["y"], 1, "Present", dfkpid(1, 0.1))
    struct = result_struct(info)
    assert [struct[name].size for name in ("margins", "operating_points", "linear")] == [0, 0, 0]
    assert struct["verdict"] == "doubtful" and "no comparison" in struct["comparison"]


def test_a_pid_is_checked_on_a_plant_that_varies_with_a_signal_it_does_not_read(record):
    info = dfkcheck(dfkpid(2, 2, 0, 0.1), record["u"], record["x"], 0.1, "P", record["p"])
    struct = result_struct(info)
    # The true Ms is 1.15. The smooth input says nothing of the upper band, where the plant may
    # be wrong by all of its gain. The bound |S| / (1 − |T|) is then 1.4.
    assert 1.14 < struct["margins"]["ms"] < 1.4
    assert struct["linear"].size == len(info.operating_points)


def test_the_linear_loops_are_at_the_rows_of_at(record):
    K, info = dfkdesign(record["u"], record["x"], 0.1, "P", record["p"], "At", [-1, 0.5])
    gains = [one.plant["measured[0]", "u[0]"].dcgain() for one in info.linear]
    np.testing.assert_allclose(gains, [0.7, 1.15], rtol=0.01)
    np.testing.assert_array_equal(info.linear[1].controller.D, K.linearize(0.5).D)


def test_a_point_without_a_rest_does_not_cost_the_design(record):
    options = "Lags", 2, "Schedule", ["x1", "x2 - x1", "x1*x2"], "Rehearse", False
    _, info = dfkdesign(record["u"], record["x"], 0.1, *options)
    assert info._if_at_rest(np.array([1.0, 1.0, -1.0])).plant is None
    with pytest.raises(lpvdfk.LpvdfkError, match="no equilibrium"):
        dfkdesign(record["u"], record["x"], 0.1, *options, "At", [1, 1, -1])


@pytest.mark.slow
def test_compare_has_a_row_for_the_present_loop_and_each_baseline(lag):
    options = "Outputs", True, "Task", "setpoint", "Compare", True, "Present", dfkpid(4, 0.2)
    table = dfkdesign(lag["u"], lag["y"], 1, *options)[1].comparison
    names = [line.split("|")[1].strip() for line in table.splitlines() if line.startswith("|")]
    assert names[2:] == ["DFK", "Present", "PID", "LTI", "GS"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda u, y: dfkdesign(u, y, 1, "MaxTerms", 2.5), "^MaxTerms must be a whole number"),
        (lambda u, y: dfkdesign(u, y, 1, "Overshoot", 0), r"SettlingTime .*\('Task', 'setpoint'\)"),
        (
            lambda u, y: dfkdesign(u, y, 1, "Task", "setpoint", "Integral", 0),
            "Leave out 'Integral', false, or",
        ),
        (lambda u, y: dfkplan([0, 1]), "a rough 'SettlingTime' in seconds"),
        (lambda u, y: dfkplan([1, 0], "SettlingTime", 9), "^Limits must be"),
        (lambda u, y: dfkplan([0, 1], "Pilot", [u, y]), r"\{u, y, Ts\}"),
        (lambda u, y: dfkplan([0, 1], "SettlingTime", 9, "File", 1), "File must be the name"),
        (lambda u, y: dfkpid(2, 1, "Ts", 0.1), "before any option"),
        (lambda u, y: dfkcheck(u, y, 1, dfkpid(2, 1)), "not a controller"),
        (lambda u, y: dfkcheck(dfkpid(2, 1), u, y, 0.2), "Keep one sample in 5"),
        (lambda u, y: dfksave(dfkpid(2, 1), "k.m", "Single", 1), "leave out 'Single', true"),
    ],
)
def test_mistakes_are_told_in_matlabs_spelling(lag, mistake, message):
    with pytest.raises(lpvdfk.LpvdfkError, match=message) as raised:
        mistake(**lag)
    assert "--" not in str(raised.value)


def test_the_users_own_words_are_not_respelled():
    text = "There is no signal 'rate_limit' in logs/rate_limit.csv, so limits stay."
    with pytest.raises(lpvdfk.LpvdfkError) as raised, matlab_errors(["rate_limit", "limits"]):
        raise lpvdfk.LpvdfkError(text)
    assert str(raised.value) == text
    assert respelled("Judge it with check (`lpvdfk check`).") == "Judge it with dfkcheck."


def test_a_controller_is_saved_for_python_with_its_self_test(tmp_path):
    dfksave(dfkpid(2, 1), tmp_path / "k.py", "SelfTest", 1)
    assert sorted(path.name for path in tmp_path.glob("*.py")) == ["k.py", "k_selftest.py"]
