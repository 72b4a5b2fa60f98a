"""The options of `design`, and what it says to bad ones."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from plants import RIGS, linear_record

import lpvdfk
from lpvdfk import Dataset, LpvdfkError, Tuning, design
from lpvdfk.controller.controller import to_json

RIG = RIGS["winch with a measured load"]


@pytest.fixture(scope="module")
def data():
    return RIG.record(samples=1500)


@pytest.fixture(scope="module")
def result(data):
    return design(data)


def test_the_same_data_give_the_same_controller(data, result):
    np.random.seed(1)
    assert to_json(design(data).controller) == to_json(result.controller)


def test_its_tuning_given_back_repeats_a_design(data, result):
    again = design(data, tuning=result.tuning).controller
    for first, second in zip(result.controller.gains([0.3]), again.gains([0.3]), strict=True):
        np.testing.assert_allclose(second, first, rtol=1e-8, atol=1e-10)


def test_a_tuning_brings_its_lag_count_back():
    u, y = linear_record([0.1], [1, 0.1])
    data = Dataset(u, y=y, dt=1)
    first = design(data)
    assert str(design(data, tuning=first.tuning).controller) == str(first.controller)


def test_each_choice_can_be_overridden_and_is_shown(data):
    tuning = Tuning(window=21, pole=0.6, alpha=0.4, delta=0.5, noise=[0.01, 0.02])
    result = design(data, tuning=tuning)
    for shown in ("window=21", "pole=0.6", "alpha=0.4", "delta=0.5", "noise=[0.01, 0.02]"):
        assert shown in str(result)
    gains = result.controller.gains([0.0])
    np.testing.assert_allclose(gains.Kr, -0.6 * gains.K1)
    # The pole is that of the error which is left when C e = 0: e1' = e2 = −(C1 / C2) e1.
    half_step = data.dt / 2 * gains.K1[0, 0] / gains.K1[0, 1]
    assert (1 - half_step) / (1 + half_step) == pytest.approx(0.6, abs=0.02)


def test_a_given_combination_is_the_one_tracked(data):
    gains = design(data, tuning=Tuning(tracked=[3, 1])).controller.gains([0.5])
    assert gains.K1[0, 0] / gains.K1[0, 1] == pytest.approx(3)


def test_too_small_a_delta_names_one_that_works(data):
    with pytest.raises(lpvdfk.InfeasibleError) as error:
        design(data, rehearse=False, tuning=Tuning(delta=1e-4))
    enough = Tuning(delta=1.01 * error.value.smallest_delta)
    assert design(data, rehearse=False, tuning=enough).controller.n_terms > 2


def test_the_tradeoff_lists_sizes_that_max_terms_can_pick(data, result):
    points = result.tradeoff
    sizes = [point.n_terms for point in points]
    assert sizes == sorted(set(sizes))
    assert [point.n_terms for point in points if point.chosen] == [result.controller.n_terms]
    assert points[0].fit_rms > 2 * points[-1].fit_rms
    assert points[0].rehearsed_error > points[-1].rehearsed_error
    assert len(str(points).splitlines()) == len(points) + 1
    for most in (2, 5):
        small = design(data, max_terms=most).controller
        assert small.n_terms <= most < result.controller.n_terms
        assert RIG.track(small.start().step)[0].max() < 0.25


@pytest.mark.slow
def test_limits_bind_the_controller_and_its_rehearsal(data):
    result = design(data, limits=(-0.2, 0.3))
    u = RIG.track(result.controller.start().step)[1]
    assert (u.min(), u.max()) == (-0.2, 0.3)
    assert result.verdict != "ok"
    assert any("limits" in warning.remedy for warning in result.warnings)


def test_a_given_reference_is_the_one_rehearsed():
    reference = 0.3 * np.sin(0.05 * np.arange(301))
    result = design(RIGS["tank"].record(samples=1000), reference=reference)
    np.testing.assert_allclose(result.rehearsal.reference[0, :, 0], reference[1:], atol=1e-12)
    assert result.verdict == "ok"


def test_a_design_that_was_not_rehearsed_is_never_ok(data):
    result = design(data, rehearse=False)
    assert (result.verdict, result.rehearsal) == ("doubtful", None)
    assert [warning.code for warning in result.warnings] == ["not_rehearsed"]


def test_a_result_is_frozen_and_can_cross_to_another_process(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.method = "other"
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert np.count_nonzero(result.coefficients) == result.controller.n_terms


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schedule": "speed"}, "'speed' is unknown"),
        ({"schedule": "log(x1)"}, "not finite"),
        ({"schedule": "x1 - x1"}, "constant"),
        ({"schedule": []}, "empty"),
        ({"lags": 0}, "lags must be a whole number"),
        ({"lags": 50}, "limit is 24"),
        ({"basis": "polinomial"}, "polynomial"),
        ({"basis": "auto", "rehearse": False}, "by rehearsal"),
        ({"limits": (1, -1)}, "low < high"),
        ({"max_terms": 1}, "too few"),
        ({"tightness": 2}, "from 0"),
        ({"reference": np.zeros(100)}, "a column for each of x1, x2"),
        ({"reference": np.full((100, 2), np.nan)}, "not finite"),
        ({"tuning": {"window": 3}}, "lpvdfk.Tuning"),
        ({"tuning": Tuning(window=900)}, "too long"),
        ({"tuning": Tuning(delta=2.5)}, r"max\|u\|"),
        ({"tuning": Tuning(noise=[1, 2, 3])}, "one for each of the 2"),
        ({"tuning": Tuning(tracked=[0, 0])}, "independent row"),
    ],
)
def test_a_bad_option_is_named(data, options, message):
    with pytest.raises(LpvdfkError, match=message):
        design(data, **options)


@pytest.mark.parametrize(
    "choice",
    [{"window": 2.5}, {"pole": 1}, {"alpha": 0}, {"alpha": 1.5}, {"delta": -1}, {"noise": np.nan}],
)
def test_a_bad_tuning_is_named(choice):
    with pytest.raises(LpvdfkError, match=next(iter(choice))):
        Tuning(**choice)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: d.x, "must be a Dataset"),
        (lambda d: [], "must be a Dataset"),
        (lambda d: Dataset(d.u[:20], d.x[:20], dt=1), "Too few samples"),
        (lambda d: [Dataset(d.u[i : i + 4], d.x[i : i + 4], dt=1) for i in range(99)], "in a row"),
        (lambda d: Dataset(0 * d.u + 3, d.x, dt=1), "input 'u' is constant"),
        (lambda d: Dataset(d.u, d.x * [1, 0], dt=1), "'x2' is constant"),
        (lambda d: Dataset(d.u, d.x * 1e200, dt=1), "Change its unit"),
        (lambda d: [d, Dataset(d.u, d.x, p=d.p, dt=2 * d.dt)], "sample time"),
        (lambda d: [d, Dataset(d.u, d.x, dt=d.dt)], "other signals"),
    ],
)
def test_bad_data_are_named(data, make, message):
    with pytest.raises(LpvdfkError, match=message):
        design(make(data))


def from_senseless_signals(seed, inputs, outputs, lags):
    rng = np.random.default_rng(seed)
    shapes = [lambda v: v, lambda v: v.cumsum(axis=0), np.sign, lambda v: 1.0 * (v > 1)]
    u, y = (shapes[rng.integers(4)](rng.normal(size=(120, n))) for n in (inputs, outputs))
    return design(Dataset(u, y=y, dt=1), lags=lags, basis="polynomial:degree=2")


def test_no_observer_is_tuned_on_a_model_that_explains_nothing(monkeypatch):
    """The search also meets an equation here that has no term of one input."""
    monkeypatch.setattr("lpvdfk.synthesis.laws.with_observer", lambda *_: pytest.fail("tuned"))
    assert from_senseless_signals(165, 2, 2, 1).verdict == "unsafe"


@pytest.mark.filterwarnings("error")
@settings(max_examples=20, phases=[Phase.explicit, Phase.generate])  # shrinking takes minutes
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2), st.integers(1, 3))
@pytest.mark.slow
def test_senseless_signals_never_pass_as_ok(seed, inputs, outputs, lags):
    result = from_senseless_signals(seed, inputs, outputs, lags)
    assert result.verdict != "ok"
    assert json.loads(to_json(result.controller))["verdict"] == result.verdict
