"""More inputs than set-points: split range, mid-ranging, and taking over at a limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from many_signal_rigs import RIGS, held, many_signal_design
from scipy.optimize import minimize

import lpvdfk

CHAMBER = RIGS["chamber"]


def at_the_ends(values, each):
    """The mean over the last fifth of each stretch."""
    return values.reshape(-1, each, values.shape[1])[:, -each // 5 :].mean(axis=1)


@settings(max_examples=12)
@given(st.lists(st.floats(-5, 80), min_size=2, max_size=2), st.floats(-5, 5))
def test_a_heater_and_a_cooler_never_run_against_each_other(setpoints, load):
    controller = many_signal_design("chamber").controller
    loop = CHAMBER.closed(controller, held(*setpoints, each=300), load)
    assert loop.u.min(axis=1).max() == 0 and not loop.suspect
    np.testing.assert_allclose(at_the_ends(loop.y, 300)[:, 0], setpoints, atol=0.15)


def test_where_neither_is_needed_the_inputs_stay_near_zero():
    result = many_signal_design("chamber")
    loop = CHAMBER.closed(result.controller, held(22, each=1500))
    assert result.verdict == "ok"
    assert loop.u[300:].mean(axis=0).max() < 3 and np.abs(loop.y[300:] - 22).mean() < 0.1


def test_inputs_that_the_record_never_reverses_are_not_asked_to_without_limits():
    result = many_signal_design("chamber", limits=None)
    loop = CHAMBER.closed(result.controller, held(36, 15, each=400))
    assert "cooler is limited to [0, inf]" in str(result)
    np.testing.assert_allclose(at_the_ends(loop.u, 400), [[20, 0], [0, 17.5]], atol=1)


def test_a_trajectory_is_split_between_them_too():
    result = many_signal_design("chamber", task="track")
    r = 22 + 14 * np.cos(np.arange(1200) / 120)
    loop = CHAMBER.closed(result.controller, r, ahead=1 + result.controller.latency)
    assert loop.u.min(axis=1).max() == 0 and np.abs(loop.y[:, 0] - r).mean() < 0.15


def test_a_fine_valve_returns_to_its_target_unless_the_coarse_one_is_at_a_limit():
    result = many_signal_design("valves")
    loop = RIGS["valves"].closed(result.controller, held(70, 115, 40, 5, each=250))
    expected = [[60, 50], [100, 75], [30, 50], [0, 25]]
    np.testing.assert_allclose(at_the_ends(loop.u, 250), expected, atol=1)
    np.testing.assert_allclose(at_the_ends(loop.y - loop.r, 250), 0, atol=0.05)


def test_a_booster_runs_only_when_the_main_input_is_not_enough():
    loop = RIGS["boiler"].closed(
        many_signal_design("boiler").controller, held(50, 56, 70, 40, each=250)
    )
    expected = [[87.5, 0], [100, 3.3], [100, 50], [62.5, 0]]
    np.testing.assert_allclose(at_the_ends(loop.u, 250), expected, atol=1.5)


def test_an_input_that_is_held_by_hand_is_made_up_for():
    def limits(k):
        return ([20, 0], [20, 100]) if 100 <= k < 400 else None

    controller = many_signal_design("boiler").controller
    loop = RIGS["boiler"].closed(controller, held(35, each=700), limits=limits)
    np.testing.assert_allclose(at_the_ends(loop.u, 100)[[3, 6]], [[20, 40], [50, 0]], atol=2)
    assert np.abs(loop.y - 35).max() < 1


def test_a_takeover_from_inputs_that_fight_ends_the_fight_without_a_bump():
    run, x, rows = many_signal_design("chamber").controller.start([60, 70]), [36, 42, 28], []
    waiting = [[60, 70]] * CHAMBER.delay
    for _ in range(400):
        waiting.append(run.step([36], [x[0] + 0.01 * (-1) ** len(rows)]))
        x = CHAMBER.advance(x, waiting.pop(0), [0])
        rows.append(x[0])
    assert np.abs(np.array(rows) - 36).max() < 0.5
    assert np.mean(waiting, axis=0) == pytest.approx([20, 0], abs=1)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.floats(0, 70), st.floats(0, 70), st.floats(0, 70))
def test_three_inputs_rest_as_near_zero_as_two_set_points_allow(first, second, third):
    rig = RIGS["rooms"]
    gains = np.linalg.solve([[1.3, -0.3], [-0.3, 1.3]], [[0.25, 0, -0.15], [0, 0.2, -0.105]])
    moves = gains @ [first, second, third]
    best = minimize(
        lambda u: u @ u / 1e3,
        [first, second, third],
        bounds=[(0, 100)] * 3,
        constraints={"type": "eq", "fun": lambda u: gains @ u - moves},
    ).x
    loop = rig.closed(many_signal_design("rooms").controller, held(20 + moves, each=500))
    np.testing.assert_allclose(at_the_ends(loop.y - loop.r, 500), 0, atol=0.1)
    np.testing.assert_allclose(at_the_ends(loop.u, 500)[0], best, atol=3)


@pytest.mark.parametrize("delay", [3, 5])
def test_each_mode_bears_another_dead_time(delay):
    controller = many_signal_design("chamber").controller
    loop = CHAMBER.closed(controller, held(50, 5, each=400), delay=delay, noise=0.0)
    assert np.abs((loop.y - loop.r).reshape(2, -1)[:, -50:]).max() < 0.02


def test_a_check_finds_the_margin_of_a_mode_that_no_rest_is_in():
    record = RIGS["boiler"].record(seed=2)
    stronger = lpvdfk.Dataset(record.u / [1, 4], y=record.y, dt=1, names=record.names)
    checked = lpvdfk.check(many_signal_design("boiler").controller, stronger)
    assert checked.verdict != "ok"


@pytest.mark.parametrize("seed", [0, 1])
def test_a_heater_and_a_cooler_with_an_inner_sensor_are_calm_where_they_hand_over(seed):
    result = many_signal_design("cabinet", seed)
    r = held(20, 20.3, 21, 19.7, 19, each=200)
    loop = RIGS["cabinet"].closed(result.controller, r)
    settled = np.arange(len(r)) % 200 >= 100
    assert result.verdict == "ok"
    assert np.abs(loop.y[:, 0] - r)[settled].max() < 0.5 and loop.u[settled].max() < 20
