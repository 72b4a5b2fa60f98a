"""`lpvdfk.matlab` translates its arguments, and gives what the core gives."""

import functools

import numpy as np
import pytest
from made_up_laws import UNSAFE, Hat, made_up, signals
from other_languages import in_python

import lpvdfk
from lpvdfk.data.schedule import Layout
from lpvdfk.matlab import dfkdesign, dfkgains, dfkload, dfksave, dfksim, dfkstep


@pytest.fixture
def passed(monkeypatch, record):
    """Call dfkdesign, and give the data and keywords that the core would get."""

    def spy(method):
        @functools.wraps(method)
        def record_call(data, **keywords):
            raise InterruptedError(data, keywords)

        return record_call

    for name in ("design", "algorithm1"):
        monkeypatch.setattr(f"lpvdfk.{name}", spy(getattr(lpvdfk, name)))

    def call(*pairs, u=record["u"], x=record["x"], **keywords):
        with pytest.raises(InterruptedError) as stop:
            dfkdesign(u, x, 0.1, *pairs, **keywords)
        return stop.value.args

    return call


def test_it_is_the_cores_design(record):
    K, info = dfkdesign(record["u"][None], record["x"], 0.1, "p", record["p"][None], "LIMITS", 4)
    expected = lpvdfk.design(lpvdfk.Dataset(**record, dt=0.1), limits=4)
    assert str(info) == str(expected) and K is info.controller


def test_options_find_their_place(passed):
    (data,), keywords = passed("LAGS", 2, "pole", 0.5, "Pole", 0.7, "Solver", [], Input_Names="v")
    assert data.x is None and data.y.shape == (500, 1) and data.names["u"] == ("v",)
    assert keywords == {"lags": 2, "tuning": lpvdfk.Tuning(pole=0.7)}
    (data,), keywords = passed("Outputs", 1.0, "Setpoint", np.ones((1, 500)), "SettlingTime", 9)
    assert data.x is None and data.setpoint.shape == (500, 1) and keywords == {"settling_time": 9}
    assert passed("Outputs", False, "Lags", 2)[0][0].y is None
    assert passed("Rehearse", "off")[1]["rehearse"] is False
    _, keywords = passed("Method", "Algorithm1", "Delta", 0.1, "Lambda2S", 2, lambda_s=3)
    assert keywords == {"delta": 0.1, "lambda_2s": 2, "lambda_s": 3}


def test_lists_of_arrays_are_experiments(passed, record):
    u, x, p = (np.split(record[name], [200]) for name in "uxp")
    data, _ = passed("P", p, u=u, x=x)
    assert [(len(one), len(one.p)) for one in data] == [(200, 200), (300, 300)]


@pytest.mark.parametrize("limits", [[[-1, 3], [-2, 4]], [[-1, -2], [3, 4]]])
def test_limits_by_rows_or_columns(passed, limits):
    _, keywords = passed("Limits", np.array(limits), u=np.ones((2, 500)))
    np.testing.assert_array_equal(keywords["limits"], [[-1, -2], [3, 4]])


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (("Lag", 2), "Did you mean 'Lags'"),
        (("Lags",), "pairs"),
        ((2, "Lags"), "pairs"),
        (("Method", "cvx"), "algorithm1"),
        (("LambdaS", 2), "belongs to the method 'algorithm1'"),
        (("Limits", np.array([[0, 1], [2, 3]])), "by rows or by columns"),
        (("InputNames", 3), "texts"),
        (("Lags", "auto"), "give 'Outputs', true"),
        (("Present", (2, 1, 0)), r"Give dfkpid\("),
        (("Present", lpvdfk.pid_controller(1, 1)), "Give the same signals"),
        (("Report", True), "Report must be the name of a file"),
        (("Report", "no such folder/report.html"), "there is no folder"),
        (("Compare", "pid"), "Compare must be true or false"),
    ],
)
def test_mistaken_options(record, pairs, message):
    with pytest.raises(lpvdfk.LpvdfkError, match=message):
        dfkdesign(np.ones((500, 2)), record["x"], 0.1, *pairs)


def test_the_memory_is_a_value():
    K = made_up(layout=Layout(("u",), ("y",), ("p",), lags=2))
    inputs, mem, got = signals(K, 6), [], []
    for step in zip(*inputs, strict=True):
        dfkstep(K, 9, 9, 9, mem)
        u, mem = dfkstep(K, *step, mem)
        got.append(u)
    np.testing.assert_array_equal(got, in_python(K, *inputs).u)
    with pytest.raises(lpvdfk.LpvdfkError, match="does not belong"):
        dfkstep(K, 0, 0, 0, mem[1:])


def test_gains_of_several_samples_are_pages():
    K = made_up(schedule="x1")
    K0, _, _, K2 = dfkgains(K, [0.1, 0.2, 0.3])
    assert (K0.shape, K2.shape) == ((1, 3), (1, 2, 3))
    np.testing.assert_allclose(K2[:, :, 1], K.gains([0.2]).K2)
    np.testing.assert_array_equal(dfkgains(K, 0.2).K1, K.gains([0.2]).K1)


def test_a_value_for_each_variable_of_a_static_law_is_one_sample():
    K = made_up(layout=Layout(("u",), ("y",), ("p",)), schedule=["p1", "x1"])
    np.testing.assert_array_equal(dfkgains(K, [0.1, 0.2]).K2, K.gains([0.1, 0.2]).K2)


def test_the_simulated_state_follows_the_reference_of_the_same_row(record):
    K, _ = dfkdesign(record["u"], record["x"], 0.1, "P", record["p"])
    r, p = np.sin(0.2 * np.arange(200)), np.cos(0.03 * np.arange(200))
    x, u = dfksim(K, lambda x, u, p: 0.9 * x + (0.1 + 0.03 * p) * u, r, 0, "P", p)
    np.testing.assert_allclose(x[1:, 0], (0.9 * x[:, 0] + (0.1 + 0.03 * p) * u[:, 0])[:-1])
    assert np.abs(x[:, 0] - r).max() < 0.05  # a sample early or late is 0.2
    with pytest.raises(lpvdfk.LpvdfkError, match=r"diverged.*sample 2"):
        dfksim(K, lambda x, u: np.inf, r, 0, "P", p)


@pytest.mark.parametrize("name", ["k.json", "k.mat"])
def test_files_come_back_with_their_verdict(tmp_path, name):
    K = made_up(limits=(-1, 2), warnings=[UNSAFE])
    dfksave(K, tmp_path / name, "force", 1)
    with pytest.warns(UserWarning) as raised:
        loaded = dfkload(tmp_path / name)
    assert str(loaded) == str(K) and loaded.warnings == K.warnings
    assert [w.message.code for w in raised] == ["dead_time", "unsafe"]


def test_a_lookup_table_is_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="not exact"):
        dfksave(made_up(Hat(), schedule="x1"), tmp_path / "k.m")


def test_mistaken_files(tmp_path):
    (tmp_path / "k.mat").write_text("not a MAT file")
    for mistake, message in [
        (lambda: dfkload(tmp_path / "k.mat"), "not a MAT file with one"),
        (lambda: dfkload(tmp_path / "no.mat"), "Cannot read"),
        (lambda: dfksave(made_up(), tmp_path / "k"), r"\.json"),
        (lambda: dfksave("k.json", made_up()), "controller comes first"),
        (lambda: dfksave(made_up(), tmp_path / "k.c", "Single", "no"), "true or false"),
        (lambda: dfkstep((made_up(), None), 0, 0), "K, info = "),
    ]:
        with pytest.raises(lpvdfk.LpvdfkError, match=message):
            mistake()


@pytest.mark.filterwarnings("ignore::lpvdfk.matlab.functions.Notice")
def test_task_and_integral_reach_the_design_and_dfksim_minds_the_latency():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 100), 12)
    x = np.convolve(u, 0.1 * 0.9 ** np.arange(200))[: len(u)]
    prompt, late = np.append(0, x[:-1]), np.append([0, 0, 0], x[:-3])
    assert dfkdesign(u, prompt, 1, "Integral", 1.0)[1].settings["memory"] == "integral"
    assert dfkdesign(u, late, 1, "Task", "setpoint")[1].settings["task"] == "setpoint"
    r = 0.3 * (1 - np.cos(0.1 * np.arange(-10, 200).clip(0)))
    x = dfksim(
        dfkdesign(u, late, 1)[0], lambda x, u: [0.9 * x[0] + 0.1 * x[2], u[0], x[1]], r, [0, 0, 0]
    )[0]
    np.testing.assert_allclose(x[:, 0], r, atol=0.003)
