"""A planned experiment keeps to its limits, and gives a sound loop on the true rig."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from many_signal_rigs import RIGS
from matplotlib.figure import Figure
from ordinary_rigs import ORDINARY, OVEN, setpoint_design
from processes import program
from scipy.signal import lfilter

import lpvdfk
from lpvdfk import Dataset, LpvdfkError, plan_experiment
from lpvdfk.commissioning.pilot import PilotModel, pace_of
from lpvdfk.identification.white_fit import WhiteFit


def pilot(rig, size, samples=300):
    u = np.tile(rig.u0, (samples, 1)) + size * (np.arange(samples) >= 30)[:, None]
    return replace(rig, pilot=None).record(wanted=u)


def test_a_pilot_a_plan_and_a_design_give_a_loop_as_good_as_a_record_by_hand():
    plan = plan_experiment(OVEN.levels, pilot=pilot(OVEN, 25))
    assert plan.dt == 0.5 and len(plan.u) <= OVEN.samples
    assert (plan.u.min(), plan.u.max()) == OVEN.levels
    result = lpvdfk.design(OVEN.record(wanted=plan.u), task="setpoint", limits=OVEN.limits)
    ours, usual = (
        np.abs(OVEN.step_then_load(one.controller)[0]).sum()
        for one in (result, setpoint_design("oven"))
    )
    assert result.verdict == "ok" and ours < 1.1 * usual


def test_an_oversampled_pilot_gets_a_slower_rate_and_a_slow_plant_a_longer_record():
    k = np.arange(9000)
    y = 3 * (1 - np.exp(-(k - 500).clip(0) / 1000)) + np.random.default_rng(0).normal(0, 0.01, 9000)
    step = Dataset(1.0 * (k >= 500), y=y, dt=0.01)
    assert plan_experiment(1, pilot=step).dt == pytest.approx(0.1)
    assert len(plan_experiment(1, pilot=step, dt=0.01).u) == pytest.approx(18_000, rel=0.1)


def test_an_integrator_gets_pulses_that_bring_it_back():
    rig = replace(ORDINARY["integrator, recorded under feedback"], pilot=None)
    plan = plan_experiment(1, pilot=pilot(rig, 0.5), rate_limit=0.4)
    assert abs(plan.u.sum()) < 1e-9 and np.abs(np.diff(plan.u, axis=0)).max() < 0.2 + 1e-12
    assert "kept ramping" in str(plan)
    result = lpvdfk.design(rig.record(wanted=plan.u), task="setpoint", limits=rig.limits)
    assert result.verdict == "ok" and rig.sensitivity_peak(result.controller) < 2.2


def test_a_plant_that_runs_away_is_planned_by_its_set_points():
    rig = ORDINARY["unstable, recorded under feedback"]
    with pytest.raises(LpvdfkError, match="--setpoints"):
        plan_experiment(1, pilot=pilot(rig, 0.01, 130))
    r = 0.5 * (np.arange(200) >= 30)[:, None]
    held = rig.record(wanted=r)
    plan = plan_experiment(1, pilot=Dataset(held.u, y=held.y, dt=0.5, setpoint=r), setpoints=True)
    assert "setpoint from -1 to 1" in str(plan)
    result = lpvdfk.design(rig.record(wanted=plan.u), task="setpoint", limits=rig.limits)
    assert result.verdict == "ok" and rig.sensitivity_peak(result.controller) < 2.3


@given(
    st.floats(-1e4, 1e4), st.floats(-4, 3), st.floats(-3, 4), st.floats(0.3, 30), st.integers(1, 3)
)
def test_any_plan_keeps_to_its_limits_and_its_rate_with_independent_inputs(
    low, span, time, rate, count
):
    span, time = 10.0**span, 10.0**time
    limits = [low] * count, [low + span] * count
    plan = plan_experiment(limits, settling_time=time, rate_limit=rate * span / time)
    assert plan.u.shape[1] == count and 59 < time / plan.dt < 151
    assert limits[0][0] <= plan.u.min() and plan.u.max() <= limits[1][0]
    assert np.ptp(plan.u, axis=0).min() > 0.7 * span
    assert np.abs(np.diff(plan.u, axis=0)).max() <= rate * span / time * plan.dt * (1 + 1e-6)
    assert np.abs(np.atleast_2d(np.corrcoef(plan.u.T)) - np.eye(count)).max() < 0.35


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limits": (0, 1)}, "pilot"),
        ({"limits": (0, None), "settling_time": 9}, "finite"),
        ({"limits": (2, 1), "settling_time": 9}, "low < high"),
        ({"limits": "wide", "settling_time": 9}, "limits"),
        ({"limits": 1, "settling_time": 90, "duration": 100}, "two settling times"),
        ({"limits": 1, "settling_time": 90, "dt": 1e-6}, "at most"),
        ({"limits": 1, "settling_time": 9, "rate_limit": 0}, "rate_limit"),
    ],
)
def test_what_cannot_be_planned_is_refused(options, words):
    with pytest.raises(LpvdfkError, match=words):
        plan_experiment(**options)


def test_a_pilot_without_a_response_is_refused():
    noise = np.random.default_rng(0).normal(size=300)
    with pytest.raises(LpvdfkError, match="no response"):
        plan_experiment(1, pilot=Dataset(1.0 * (np.arange(300) > 40), y=noise, dt=1))


def four_lags(seed):
    u = 1.0 * (np.arange(300) >= 50)
    y = lfilter([0, 0.15**4], np.poly([0.85] * 4), u)
    return Dataset(u, y=y + np.random.default_rng(seed).normal(0, 0.007, 300), dt=1)


def test_a_plain_response_is_found_although_the_step_helps_no_predictor(monkeypatch):
    monkeypatch.setattr(WhiteFit, "evidence", lambda _: 0.0)
    assert pace_of(PilotModel.of([four_lags(0)])).settling == pytest.approx(47, rel=0.15)


def test_a_response_that_came_to_rest_is_believed_although_a_faint_creep_follows():
    pilot = four_lags(0)
    creep = 1e-4 * np.cumsum(pilot.u, axis=0)
    pace = pace_of(PilotModel.of([Dataset(pilot.u, y=pilot.y + creep, dt=1)]))
    assert not pace.drifts and pace.settling == pytest.approx(47, rel=0.2)


PLAYER = """
#include <stdio.h>
#include "signal.h"
int main(void) {
    float u[] = EXCITATION_FIRST, rate[] = EXCITATION_RATE;
    for (unsigned long k = 0, step = 0; k < EXCITATION_SAMPLES; k++) {
        step += k == excitation[step].until;
        for (int j = 0; j < EXCITATION_INPUTS; j++) {
            float move = excitation[step].level[j] - u[j];
            if (k) u[j] += move > rate[j] ? rate[j] : move < -rate[j] ? -rate[j] : move;
            printf("%g ", u[j]);
        }
    }
}
"""


def test_the_files_and_the_plot_hold_the_signal(tmp_path):
    plan = plan_experiment(([0, -5], [100, 5]), settling_time=60, rate_limit=[8, np.inf])
    plan.save(tmp_path / "signal.csv")
    read = lpvdfk.read_signals(tmp_path / "signal.csv")
    np.testing.assert_array_equal(np.c_[read["u1"].values, read["u2"].values], plan.u)
    np.testing.assert_array_equal(
        plan.plot(Figure().subplots(2))[1].lines[0].get_ydata(), plan.u[:, 1]
    )
    program("gcc")
    plan.save(tmp_path / "signal.h")
    (tmp_path / "play.c").write_text(PLAYER)
    played = subprocess.check_output(
        "gcc -Wall -Werror play.c && ./a.out", shell=True, cwd=tmp_path
    )
    np.testing.assert_allclose(np.array(played.split(), float), plan.u.ravel(), atol=1e-3)


def vessel_under(u):
    rig = RIGS["vessel"]
    return rig.run(lambda k, y: u[k], np.zeros((len(u), 2)), seed=0)


def test_a_plan_keeps_an_output_within_its_limits_on_the_true_rig():
    _, y, u = vessel_under(np.where(np.arange(400) < 40, 40.0, 55.0)[:, None])
    step = Dataset(u, y=y, dt=1, names={"y": ["product", "wall"]})
    free, narrowed = (
        plan_experiment((0, 100), pilot=step, dt=1, output_limits=limits)
        for limits in (None, {"wall": (None, 75)})
    )
    assert 68 < vessel_under(narrowed.u)[0][:, 1].max() < 75 < vessel_under(free.u)[0][:, 1].max()
    with pytest.raises(LpvdfkError, match="so near a limit of 'wall'"):
        plan_experiment((0, 100), pilot=step, output_limits={"wall": (None, 50.5)})
    with pytest.raises(LpvdfkError, match="only by a pilot"):
        plan_experiment((0, 100), settling_time=100, output_limits={"wall": (None, 75)})
