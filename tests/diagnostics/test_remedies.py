"""Each remedy that names an option is followed, and the result is better."""

import re

import numpy as np
import pytest
from ordinary_rigs import ORDINARY
from plants import RIGS, linear_record, steps

import lpvdfk
from lpvdfk import Dataset, Tuning, design

RESONANCE = [0.04], [1, 0.15, 0.04]
STEPS = steps(np.random.default_rng(5), 2000, 8)[:, 0]


def data_of(record):
    return Dataset(record[0], y=record[1], dt=1)


def remedy(result, code):
    [warning] = [w for w in result.warnings if w.code == code and w.severity != "ok"]
    return warning.remedy


def faults(result):
    return {warning.code for warning in result.warnings if warning.severity != "ok"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "code"), [("resonance", "dead_time"), ("inverse response", "non_minimum_phase")]
)
def test_letting_the_design_add_an_observer(name, code):
    data = ORDINARY[name].record()
    assert "integral=False" in remedy(design(data, integral=False), code)
    assert not faults(design(data))


@pytest.mark.parametrize("option", [{"integral": True}, {"task": "setpoint"}])
def test_asking_for_memory(option):
    data = data_of(linear_record([1.0], [1, 1.0]))
    [(name, value)] = option.items()
    assert f"{name}={value!r}" in remedy(design(data, integral=False), "steady_error")
    assert not faults(design(data, **option))


def test_the_lag_count():
    data = data_of(linear_record(*RESONANCE))
    lags = re.search(r"lags=(\d)", remedy(design(data, lags=1, integral=False), "too_few_lags"))[1]
    assert not faults(design(data, lags=int(lags), integral=False))


def test_giving_the_limits():
    data = data_of(linear_record(*RESONANCE, u=STEPS.clip(-0.4, 0.4)))
    assert "limits" in remedy(design(data), "saturated_input")
    assert "saturated_input" not in [w.code for w in design(data, limits=0.4).warnings]


@pytest.mark.slow
def test_widening_the_limits():
    data = RIGS["winch with a measured load"].record(samples=1500)
    assert "widen" in remedy(design(data, limits=0.25), "poor_tracking")
    assert not faults(design(data, limits=5))


def test_leaving_the_tuning_to_the_design():
    data = data_of(linear_record(*RESONANCE, noise=0.001))
    assert "let design choose" in remedy(
        design(data, tuning=Tuning(alpha=1, pole=0.1, feedback=1)), "low_margin"
    )
    assert not faults(design(data))


def test_lowering_the_tightness_or_decimating(tmp_path):
    u, y = linear_record([0.0016], [1, 0.03, 0.0016], noise=0.05, hold=40)
    tight = {"lags": 2, "integral": False, "tightness": 1, "tuning": Tuning(alpha=1)}
    first = design(data_of((u, y)), **tight)
    text = remedy(first, "rehearsal_chatters")
    assert "tightness" in text
    assert (
        design(data_of((u, y)), lags=2, integral=False, tightness=0.3).rehearsal.chatter
        < 0.2 * first.rehearsal.chatter
    )
    np.savez(tmp_path / "run.npz", u=u, y=y)
    factor = int(re.search(r"decimate=(\d+)", text)[1])
    slower = lpvdfk.read_dataset(tmp_path / "run.npz", u="u", y="y", dt=1, decimate=factor)
    assert design(slower, **tight).rehearsal.chatter < 0.2 * first.rehearsal.chatter


@pytest.mark.slow
def test_scheduling_on_what_changed():
    p = np.where(np.arange(2000) > 1300, 2.5, 1.0)
    y = linear_record([0.1], [1, 0.1], u=STEPS * p)[1]
    assert "Schedule on" in remedy(design(Dataset(STEPS, y=y, dt=1)), "held_out_fit")
    assert not faults(design(Dataset(STEPS, y=y, p=p, dt=1)))


def test_rehearsing():
    data = data_of(linear_record(*RESONANCE))
    assert "with rehearsal" in remedy(design(data, rehearse=False), "not_rehearsed")
    assert not faults(design(data))
