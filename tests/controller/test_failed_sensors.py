"""`suspect`, and what each kind of law does meanwhile, on a true plant of one lag."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from made_once import made_once
from ordinary_rigs import ORDINARY, setpoint_design
from scipy.signal import lfilter
from varying_rigs import VARYING, varying_design

from lpvdfk import Dataset, design

POLE, NOISE = np.exp(-1 / 25), 0.04
KINDS = {
    "observer": {"task": "setpoint"},
    "integral": {"integral": True},
    "static": {"integral": False},
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@made_once
def controller(kind, levels=(25, 75)):
    rng = np.random.default_rng(3)
    u = np.repeat(rng.uniform(*levels, 30), 50)
    y = 50 + lfilter([0, 1 - POLE], [1, -POLE], u - 50) + rng.normal(0, NOISE, len(u))
    return design(Dataset(u, y=y, dt=1), limits=(0, 100), **KINDS[kind]).controller


class Loop(NamedTuple):
    y: np.ndarray
    u: np.ndarray
    suspect: np.ndarray


def closed(law, r, read=lambda k, y: y, load=lambda k: 0, valve=lambda u, last: u, noise=NOISE):
    """A thousand samples from rest at 50. The plant's gain is 1."""
    run, y, position, rng, rows = law.start(50), 50.0, 50.0, np.random.default_rng(4), []
    for k in range(1000):
        u = run.step(r(k), read(k, y + noise * rng.standard_normal())).item()
        rows.append((y, u, run.suspect))
        position = valve(u, position)
        y = POLE * y + (1 - POLE) * (position + load(k))
    return Loop(*map(np.array, zip(*rows, strict=True)))


def stuck(first, last, value=None):
    """A sensor that repeats its reading of the sample ``first``, or gives ``value``."""
    kept = {}
    return lambda k, y: (
        (kept.setdefault(0, y) if value is None else value) if first <= k < last else y
    )


def ramp(k):
    return 50 + np.clip((k - 350) / 10, 0, 8)


@each_kind
@pytest.mark.parametrize("value", [None, -127, 1372, 9.9e37])
def test_a_failed_sensor_leaves_the_plant_on_its_reference_under_the_known_load(kind, value):
    loop = closed(controller(kind), ramp, stuck(300, 700, value), lambda k: -12 * (k > 40))
    assert not loop.suspect[:300].any() and loop.suspect[420:700].all()
    assert np.abs(loop.y[600:700] - 58).max() < 1.5 and loop.u[300:].min() > 0
    assert loop.u[300:].max() < 100 and not loop.suspect[705:].any()


@each_kind
def test_the_readings_are_taken_up_without_a_bump(kind):
    loop = closed(controller(kind), ramp, stuck(300, 700), lambda k: 10 * (k > 500), noise=0.002)
    assert loop.y[699] == pytest.approx(68, abs=0.5) and not loop.suspect[702:].any()
    # The input must fall by 10 in all. A loop that saw the whole error at once would go to zero.
    assert np.abs(np.diff(loop.u[690:])).max() < 2.5 and loop.u[690:].min() > 40
    assert loop.y[-1] == pytest.approx(58, abs=1.2 if kind == "static" else 0.2)


@each_kind
@pytest.mark.parametrize("value", [-127, 0, 850])
def test_an_error_code_from_the_first_sample_is_a_failure(kind, value):
    loop = closed(controller(kind), ramp, stuck(0, 1000, value))
    assert loop.suspect[30:].all() and np.abs(loop.y[-300:] - 58).max() < 1
    assert np.abs(loop.y - 54).max() < 25


@each_kind
def test_a_sensor_that_keeps_its_noise_but_has_lost_the_plant_is_found(kind):
    rng = np.random.default_rng(5)
    loop = closed(controller(kind), lambda k: 50 + 8 * (k > 5), lambda k, y: rng.normal(50, NOISE))
    assert loop.suspect[120:].all() and loop.y[-1] == pytest.approx(58, abs=5)


@each_kind
def test_a_frozen_sensor_is_found_where_the_actuator_has_little_room(kind):
    law, sensor = controller(kind), stuck(400, 1000)
    loop = closed(law, lambda k: 88 + 4 * (k > 450), lambda k, y: sensor(k, round(y)), noise=0)
    assert loop.suspect[600:].all() and loop.u[600:].max() < 100


@each_kind
def test_a_load_beyond_the_whole_range_is_suspect_until_it_ends(kind):
    loop = closed(controller(kind), lambda k: 50, load=lambda k: -160 * (200 < k < 500))
    assert loop.suspect[280:500].all() and not loop.suspect[600:].any()
    assert loop.y[-1] == pytest.approx(50, abs=0.3)


@each_kind
@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    load=st.floats(-70, 70),
    step=st.floats(-45, 70),
    quantum=st.sampled_from([1e-9, 0.1, 0.5]),
    noise=st.sampled_from([0, NOISE]),
)
@example(load=9.2, step=1, quantum=1e-9, noise=0)  # the reading comes to rest exactly
@example(load=8.9, step=-2.7, quantum=1e-9, noise=0)
@example(load=-56.6, step=-28.7, quantum=0.1, noise=0)
@example(load=-53.9, step=0, quantum=0.1, noise=NOISE)  # the load holds the input at a limit
@example(load=55, step=2, quantum=1e-9, noise=NOISE)
@example(load=55.3, step=2, quantum=0.1, noise=0)
@example(load=-36, step=15.5, quantum=0.5, noise=NOISE)
@example(load=8.2, step=-42.2, quantum=0.5, noise=0)
def test_no_step_or_load_is_suspect_after_a_cautious_experiment(kind, load, step, quantum, noise):
    loop = closed(
        controller(kind, (46, 54)),
        lambda k: 50 + step * (100 < k < 700),
        lambda k, y: np.round(y / quantum) * quantum,
        lambda k: load * (k > 400),
        noise=noise,
    )
    assert not loop.suspect.any()


@pytest.mark.parametrize("kind", ["observer", "integral"])
@pytest.mark.parametrize(("noise", "quantum"), [(0, 1e-9), (0, 0.25), (NOISE, 1e-9)])
def test_a_valve_that_has_become_sticky_is_pushed_free(kind, noise, quantum):
    loop = closed(
        controller(kind),
        lambda k: 50 + 0.5 * (k > 100),
        lambda k, y: np.round(y / quantum) * quantum,
        valve=lambda u, last: u if abs(u - last) > 12 else last,
        noise=noise,
    )
    assert not loop.suspect.any() and loop.y[100:].max() > 50.45


@cache
def axis(task):
    rng = np.random.default_rng(6)
    u = np.repeat(rng.uniform(-2, 2, 70), 30)
    y = 0.01 * np.cumsum(lfilter([0, 1], [1, -0.85], u)) + rng.normal(0, 0.003, len(u))
    return design(Dataset(u, y=y, dt=0.01), task=task, limits=5).controller


def moved(law, start, samples=1, frozen=1000):
    """An encoder without noise. From the sample 200 it is asked to move by 2 in ``samples``."""
    run, angle, speed, rows = law.start(), start, 0.0, []
    for k in range(600):
        target = start + 2 * np.clip((k - 200) / samples, 0, 1)
        reading = angle if k <= frozen else rows[frozen][0]
        u = run.step(target, reading).item()
        rows.append((angle, u, run.suspect))
        speed = 0.85 * speed + u
        angle += 0.01 * speed
    return Loop(*map(np.array, zip(*rows, strict=True)))


@pytest.mark.parametrize("start", [0, 5e3, -2e6, 4e8])
def test_an_axis_may_start_anywhere(start):
    loop = moved(axis("setpoint"), start)
    assert not loop.suspect.any() and np.abs(loop.y[:200] - start).max() < 0.01
    assert loop.y[-1] - start == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("task", ["setpoint", "track"])
def test_a_far_start_is_not_suspect_in_any_task(task):
    loop = moved(axis(task), 3e5, 50)
    assert not loop.suspect.any() and loop.y[-1] - 3e5 == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("task", ["setpoint", "track"])
def test_an_axis_does_not_run_away_from_a_frozen_encoder(task):
    loop = moved(axis(task), 0.0, 1 if task == "setpoint" else 50, frozen=150)
    assert loop.suspect[300:].all() and np.abs(loop.u[400:]).max() < 0.1
    assert 0 < loop.y[-1] < 8


@pytest.mark.parametrize("name", ["duct", "oven door"])
@pytest.mark.parametrize("hold", [3, 11, 40])
def test_a_p_that_switches_across_its_record_is_not_suspect(name, hold):
    rig, result, flags = VARYING[name], varying_design(name), []
    ends = np.quantile(result._record.external, [0, 1], axis=0)
    (target, _), first = rig.jobs[0], rig.rest(0)
    run = result.controller.start(first[1])

    def policy(k, y, p):
        flags.append(run.suspect)
        return run.step(target, y, p)

    rig.run(policy, ends[np.arange(600) // hold % 2], first=first)
    assert not any(flags)


@pytest.mark.parametrize("frozen, found_by", [(0, 300), (1, 599)])
def test_one_frozen_sensor_of_two_leaves_both_outputs_near_their_set_points(frozen, found_by):
    """Only the first set-point moves. The second output just drifts, so it is found later."""
    name = "two inputs, each with its delay"
    rig, sensor, flags = ORDINARY[name], stuck(150, 1000), []
    run = setpoint_design(name).controller.start(rig.u0)
    start, target = np.array(rig.x0[:2]), np.array(rig.target)

    def policy(k, y):
        flags.append(run.suspect)
        readings = np.array(y)
        readings[frozen] = sensor(k, y[frozen])
        return run.step(target if k > 200 else start, readings)

    y = rig.run(policy, 600)[0]
    assert all(flags[found_by:])
    assert np.abs(y[-1] - target).max() < 0.2 * np.abs(target - start).max()


@made_once
def fast_controller(kind):
    rng = np.random.default_rng(7)
    u = np.repeat(rng.uniform(20, 80, 150), 8)
    y = 50 + lfilter([0, 0.4], [1, -0.6], u - 50) + rng.normal(0, NOISE, len(u))
    return design(Dataset(u, y=y, dt=1), limits=(0, 100), **KINDS[kind]).controller


@each_kind
@pytest.mark.parametrize("code", [25, 85])
def test_a_code_that_a_fast_plant_could_have_reached_leaves_no_false_load(kind, code):
    run, y, rng = fast_controller(kind).start(50), 50.0, np.random.default_rng(8)
    for k in range(300):
        u = run.step(50, code if k >= 60 else rng.normal(y, NOISE)).item()
        y = 0.6 * y + 0.4 * u
    assert run.suspect and y == pytest.approx(50, abs=1.5)


@each_kind
def test_a_coarse_sensor_is_taken_up_again_though_its_reading_is_steady(kind):
    sensor = stuck(100, 500, -127)
    loop = closed(
        controller(kind),
        lambda k: 50,
        lambda k, y: sensor(k, round(2 * y) / 2),
        lambda k: -10 * (k > 200),
        noise=0,
    )
    assert not loop.suspect[501:].any() and loop.y[-1] == pytest.approx(50, abs=1)


@pytest.mark.parametrize("task", ["setpoint", "track"])
@pytest.mark.parametrize("u0", [None, 0])
def test_an_oven_heats_from_cold_to_a_record_that_is_far_away(task, u0):
    rng = np.random.default_rng(9)
    u = np.repeat(rng.uniform(49.5, 50.5, 30), 50)
    y = 800 + 15.6 * lfilter([0, 1 - POLE], [1, -POLE], u - 50) + rng.normal(0, NOISE, len(u))
    run, y = design(Dataset(u, y=y, dt=1), task=task, limits=(0, 100)).controller.start(u0), 20.0
    for _ in range(500):
        y = POLE * y + (1 - POLE) * (20 + 15.6 * run.step(800, rng.normal(y, NOISE)).item())
        assert not run.suspect
    assert y == pytest.approx(800, abs=0.5)


@made_once
def tank(task):
    rng = np.random.default_rng(10)
    u = 50 + np.repeat(np.tile([1, -1], 30) * rng.uniform(4, 12, 60), 30)
    y = 50 + 0.01 * lfilter([0, 1], [1, -1], u - 50) + rng.normal(0, NOISE / 4, len(u))
    return design(Dataset(u, y=y, dt=1), task=task, limits=(0, 100)).controller


def filled(law, u0=50, read=lambda k, y: y, load=0):
    run, y, rng, rows = law.start(u0), 50.0, np.random.default_rng(11), []
    for k in range(900):
        u = run.step(50, read(k, rng.normal(y, NOISE / 4))).item()
        rows.append((y, u, run.suspect))
        y += 0.01 * (u - 50 + load * (k > 100))
    return Loop(*map(np.array, zip(*rows, strict=True)))


@pytest.mark.parametrize("task", ["setpoint", "track"])
def test_a_tank_is_neither_filled_nor_drained_on_a_code_from_power_up(task):
    loop = filled(tank(task), 0, stuck(0, 1000, -127))
    assert loop.suspect[60:].all() and np.ptp(loop.y[100:]) < 2 and abs(loop.y[-1] - 50) < 20


@pytest.mark.parametrize("task", ["setpoint", "track"])
def test_a_code_that_flickers_is_no_real_jump_of_a_level(task):
    loop = filled(tank(task), read=lambda k, y: y if k < 100 else -127 + k % 2 / 16)
    assert loop.suspect[104:].all() and abs(loop.y[-1] - 50) < 5


@pytest.mark.parametrize("quantum", [1e-9, 0.2])
@pytest.mark.parametrize("load", [-33, 33])
def test_the_offset_of_a_static_law_under_a_load_is_not_suspect(load, quantum):
    loop = filled(tank("track"), read=lambda k, y: round(y / quantum) * quantum, load=load)
    assert not loop.suspect.any()


def test_a_reading_that_dithers_between_two_steps_may_still_wait_for_a_sticky_valve():
    def dithering(k, y):
        return 50 + k % 2 / 2 if k < 100 else round(2 * y) / 2

    loop = closed(
        controller("observer"),
        lambda k: 50.25 + (k > 100),
        dithering,
        valve=lambda u, last: u if abs(u - last) > 15 else last,
        noise=0,
    )
    assert not loop.suspect.any() and loop.y[100:].max() > 51


def test_a_static_law_that_takes_over_below_its_reference_does_not_turn_the_heater_off():
    rig = ORDINARY["oven"]
    law = design(rig.record(), integral=False, limits=rig.limits).controller
    run, start = law.start(rig.u0), rig.x0[0]
    y, _, u = rig.run(lambda k, y: run.step(start + 6, y), 200)
    assert u[0] == pytest.approx(rig.u0) and y.min() > start - 0.5
