"""More sensors than inputs: which signal has the set-point, and what the others are good for."""

from dataclasses import replace

import numpy as np
import pytest
from many_signal_rigs import RIGS, held, many_signal_design

import lpvdfk
from lpvdfk import Dataset, LpvdfkError, design
from lpvdfk.benchmarks import Plant, simulate

VESSEL = RIGS["vessel"]


def load_error(rig, controller, which, read=lambda y: y):
    """What a load adds to the error that the same noise leaves without it."""

    def output(size):
        loads, run = np.zeros((600, 2)), controller.start(rig.resting_input)
        loads[100:, which] = size
        return rig.run(lambda k, y: run.step([50], read(y)), loads, seed=1)[0][:, 0]

    return np.abs(output(3.0) - output(0.0)).sum()


def test_an_inner_sensor_rejects_a_load_before_it_reaches_the_output():
    rig = replace(VESSEL, sensors={"product": 0.1, "wall": 0.03}, delay=1)
    record, options = rig.record(), {"task": "setpoint", "limits": (0, 100)}
    alone = design(Dataset(record.u, y=record.y[:, 0], dt=1), **options).controller
    both = design(record, controlled="product", **options).controller
    inner, outer = (
        load_error(rig, both, which) / load_error(rig, alone, which, lambda y: y[:1])
        for which in (0, 1)
    )
    assert inner < 0.6 and outer < 1.3


def test_an_unstable_plant_is_held_by_its_inner_sensor():
    result = many_signal_design("rocket")
    loop = RIGS["rocket"].closed(
        result.controller, held(0, 3, 3, each=400), held(0, 0, 2, each=400)
    )
    assert result.verdict == "ok"
    assert np.abs(loop.y[[790, -1], 0] - 3).max() < 0.02


def test_any_measured_signal_can_be_the_controlled_one():
    result = many_signal_design("vessel", controlled=1, output_limits=None)
    loop = VESSEL.closed(result.controller, held(50, 60, each=60))
    assert loop.y[-1, 1] == pytest.approx(60, abs=0.2) and loop.y[-1, 0] < 58
    with pytest.raises(LpvdfkError, match=r"r_next has 2 value.*needs 1: wall"):
        result.controller.start().step([50, 50], [50, 50])


def test_set_points_come_in_the_order_of_the_names():
    result = many_signal_design("press", controlled=["lower", "upper"])
    loop = RIGS["press"].closed(result.controller, held((74, 80), (70, 95), each=200))
    assert loop.y[-1, :2] == pytest.approx([95, 70], abs=0.2)


def test_without_the_option_the_result_says_which_set_points_it_ignores():
    result = many_signal_design("vessel", controlled=None)
    assert "The loop holds product. The set-points of wall are ignored." in str(result)
    sensible, absurd = (
        VESSEL.closed(result.controller, held((50, other), (60, other), each=100)).u
        for other in (55, -1e6)
    )
    np.testing.assert_array_equal(sensible, absurd)


def test_a_trajectory_needs_only_the_controlled_signal():
    result = many_signal_design("slide", task="track", output_limits=None)
    r = 8 * (1 - np.cos(np.arange(600) / 40))
    loop = RIGS["slide"].closed(result.controller, r, ahead=1 + result.controller.latency)
    assert result.verdict == "ok" and np.abs(loop.y[:, 0] - r).max() < 0.05


def test_simulate_and_python_control_take_the_controlled_signals_alone():
    controller = many_signal_design("slide").controller
    plant = Plant(
        lambda x, u: [*RIGS["slide"].advance(x[:2], x[2:], [0]), *u],
        [0, 0, 0],
        output=lambda x: x[:2],
        discrete=True,
    )
    loop = simulate(plant, controller, held(0, 5, each=100))
    assert loop["y1"][-1] == pytest.approx(5, abs=0.01) and np.isnan(loop.rms_error[1])
    labels = ["r_next[0]", "measured[0]", "measured[1]"]
    assert controller.to_control().input_labels == labels
    assert controller.linearize([0, 0]).input_labels == labels


def test_each_path_is_reported_by_name():
    [point] = many_signal_design("press").operating_points
    gains = {(path.output, path.input): path.gain for path in point.paths}
    true = {"upper": (1.6, 0.4), "lower": (0.3, 1.5), "bolt": (0.7, 0.5)}
    for output, row in true.items():
        assert (gains[output, "top"], gains[output, "bottom"]) == pytest.approx(row, abs=0.02)
    assert all(abs(path.dead_time - 1) <= 1 for path in point.paths)
    assert list(point.settling_times) == ["upper", "lower"]
    assert "gain from bottom" in str(many_signal_design("press"))


def test_a_speed_has_its_own_gain_beside_the_position_that_integrates_it():
    [point] = many_signal_design("slide").operating_points
    assert [path.gain for path in point.paths] == pytest.approx([np.inf, 0.1], rel=0.05)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("vessel", {"controlled": "prodcut"}, "'prodcut', but there is no such measured signal"),
        ("vessel", {"controlled": 2}, "no such measured signal.*from 0 to 1"),
        ("vessel", {"controlled": []}, "is empty"),
        ("vessel", {"controlled": ["product", "wall"]}, "2 signals, but there are only 1 input"),
        ("press", {"controlled": ["upper", 0]}, "'upper' twice"),
        ("vessel", {"output_limits": {"steam": (0, 1)}}, "no such measured signal"),
        ("vessel", {"output_limits": {"wall": (70, 40)}}, "limits of 'wall' cross"),
        ("vessel", {"output_limits": {"wall": (None, 5)}}, "exclude the whole record"),
        ("vessel", {"output_limits": {"wall": (1, 2, 3)}}, r"must be \(low, high\)"),
        ("vessel", {"output_limits": (0, 80)}, "must map the names"),
        ("vessel", {"input_targets": {"steam": 40}}, "is for spare inputs"),
        ("valves", {"input_targets": {"small": 40}}, "no such input"),
        ("valves", {"input_targets": {"fine": 140}}, "'fine', 140, is beyond its limits"),
        ("valves", {"input_targets": {"fine": np.nan}}, "one finite number"),
        ("vessel", {"preview": -1}, "preview must be"),
        ("vessel", {"task": "track", "preview": 5}, "preview is for set-points"),
        ("vessel", {"task": "track", "integral": False}, "only be kept by a law with an observer"),
        ("vessel", {"jitter": 0}, "jitter must be"),
        ("slide", {"controlled": "speed"}, "'speed', which has the same value at every rest"),
    ],
)
def test_a_wish_that_cannot_be_met_is_named(name, options, message):
    with pytest.raises(LpvdfkError, match=message):
        many_signal_design(name, **options)


def test_a_checked_controller_keeps_its_controlled_signal_and_its_limit(tmp_path):
    many_signal_design("vessel").controller.save(tmp_path / "k.json")
    checked = lpvdfk.check(lpvdfk.load_controller(tmp_path / "k.json"), VESSEL.record(seed=3))
    assert checked.verdict == "ok" and "output_limit" in [w.code for w in checked.warnings]
    assert list(checked.operating_points[0].settling_times) == ["product"]
