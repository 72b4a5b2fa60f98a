"""Limits on measured signals, on the true plants."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from many_signal_rigs import RIGS, held, many_signal_design

VESSEL = RIGS["vessel"]


def note(result):
    [found] = [warning for warning in result.warnings if warning.code == "output_limit"]
    return found


@settings(max_examples=12)
@given(st.lists(st.floats(-50, 200), min_size=3, max_size=3), st.integers(20, 200))
def test_no_steps_of_the_set_point_pass_a_limit(setpoints, each):
    loop = VESSEL.closed(many_signal_design("vessel").controller, held(*setpoints, each=each))
    assert loop.y[:, 1].min() > 29.7 and loop.y[:, 1].max() < 75.3 and not loop.suspect


def test_a_forbidden_set_point_is_approached_and_left_without_windup_or_chatter():
    controller = many_signal_design("vessel").controller
    long, short = (
        VESSEL.closed(controller, np.append(np.full(samples, 90), np.full(150, 60)))
        for samples in (3000, 400)
    )
    assert long.y[2500:3000] == pytest.approx(75, abs=0.1)
    assert long.u[2500:3000].std() < 3
    np.testing.assert_allclose(long.y[-150:, 0], short.y[-150:, 0], atol=0.15)


def test_a_load_passes_the_limit_only_as_far_as_the_dead_time_forces():
    loads = held((0, 0), (6, 0), each=300)
    loop = VESSEL.closed(many_signal_design("vessel").controller, held(90, each=600), loads)
    # The steam cannot act for its dead time and one sample, and then has a lag of three.
    forced = 6 * (1 - (7 / 8) ** (VESSEL.delay + 1 + 3))
    assert 0 < loop.y[:, 1].max() - 75 < forced
    assert loop.y[400:, 1] == pytest.approx(75, abs=0.1)


def test_the_verdict_says_how_far_the_rehearsal_passed_and_what_margin_is_left():
    found = note(many_signal_design("vessel"))
    steps, loads = map(float, re.findall(r"by ([\d.e-]+)", found.cause))
    assert found.severity == "ok" and steps < 0.3 < loads < 5
    assert 1 < float(re.search(r"Ms ([\d.]+)", found.evidence)[1]) < 2.2


@pytest.mark.parametrize("delay", [3, 5])
def test_the_loop_on_a_limit_bears_another_dead_time(delay):
    controller = many_signal_design("vessel").controller
    loop = VESSEL.closed(controller, held(90, each=400), delay=delay, noise=0.0)
    assert loop.y[-100:, 1] == pytest.approx(75, abs=0.02)


def test_a_limit_on_the_controlled_signal_itself():
    result = many_signal_design("vessel", output_limits={"product": (None, 65)})
    loop = VESSEL.closed(result.controller, held(100, 100, 55, each=250))
    assert loop.y[:, 0].max() < 65.2
    assert loop.y[[499, -1], 0] == pytest.approx([65, 55], abs=0.1)


@pytest.mark.parametrize(("name", "target", "limit"), [("slide", 40, 0.3), ("rocket", 8, 0.8)])
def test_a_speed_or_a_tilt_is_used_up_to_its_limit(name, target, limit):
    result = many_signal_design(name)
    loop = RIGS[name].closed(result.controller, held(target, each=600))
    assert result.verdict == "ok"
    assert np.abs(loop.y[:, 1]).max() == pytest.approx(limit, rel=0.025)
    assert loop.y[-1, 0] == pytest.approx(target, abs=0.02)


def test_a_trajectory_keeps_to_the_limit_too():
    result = many_signal_design("slide", task="track")
    r = np.append(12 * (1 - np.cos(np.arange(377) / 30)), np.zeros(200))  # it asks for 0.4
    loop = RIGS["slide"].closed(result.controller, r, ahead=1 + result.controller.latency)
    assert result.verdict == "ok"
    assert 0.29 < np.abs(loop.y[:, 1]).max() < 0.31 and abs(loop.y[-1, 0]) < 0.02


def test_two_inputs_share_a_limit():
    result = many_signal_design("press")
    loop = RIGS["press"].closed(result.controller, held((160, 140), (100, 110), each=400))
    assert loop.y[:, 2].max() < 85.3 and loop.y[399, 2] > 84.8
    assert np.linalg.norm(loop.y[399, :2] - [160, 140]) < 1.1 * nearest_on_the_limit([160, 140])
    assert loop.y[-1, :2] == pytest.approx([100, 110], abs=0.2)


def nearest_on_the_limit(setpoints):
    slope = np.array([0.7, 0.5]) @ np.linalg.inv([[1.6, 0.4], [0.3, 1.5]])
    return (slope @ (np.array(setpoints) - 20) - 65) / np.linalg.norm(slope)


def test_a_limit_that_the_inputs_cannot_keep_lowers_the_verdict():
    result = many_signal_design("vessel", limits=(60, 100), output_limits={"wall": (None, 55)})
    assert result.verdict != "ok"


@pytest.mark.parametrize("targets", [None, {"main": 30}, {"boost": 0}])
def test_a_spare_input_takes_over_from_the_one_that_a_limit_stops(targets):
    result = many_signal_design("furnace", input_targets=targets)
    loop = RIGS["furnace"].closed(result.controller, held(25, 60, 80, 100, 40, each=200))
    assert result.verdict == "ok" and loop.y[:, 1].max() < 70.7
    # With the wall at its limit and the boost at full power, 90 is the most that can be had.
    assert loop.y[199::200, 0] == pytest.approx([25, 60, 80, 90, 40], abs=0.15)


def test_a_jacket_that_is_heated_and_cooled_keeps_both_limits_without_a_fight():
    result = many_signal_design("bath")
    loop = RIGS["bath"].closed(result.controller, held(70, 100, 5, -20, each=300))
    assert result.verdict == "ok" and loop.y[:, 1].min() > -0.4 and loop.y[:, 1].max() < 80.4
    assert loop.y[299::300, 0] == pytest.approx([70, 80, 5, 0], abs=0.15)
    assert loop.u[299::300].min(axis=1).max() < 1


def test_the_stated_excess_covers_a_load_that_comes_while_the_limit_binds():
    rig, result = RIGS["vessel"], many_signal_design("vessel", output_limits={"wall": (None, 82)})
    [cause] = (warning.cause for warning in result.warnings if warning.code == "output_limit")
    stated, size = float(re.search(r"by (\S+) under loads", cause)[1]), 0.3 * rig.record().u.std()
    loads = np.outer(np.arange(150) >= 40, [size, 0])
    passed = rig.closed(result.controller, np.full(150, 75), loads).y[:, 1].max() - 82
    assert passed > 0.5 and stated == pytest.approx(passed, rel=0.5)
