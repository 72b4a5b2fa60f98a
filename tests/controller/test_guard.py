"""Limits for one sample, and readings that are wild or frozen."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from ordinary_rigs import ORDINARY, OVEN, setpoint_design
from varying_rigs import VARYING, varying_design

from lpvdfk import LpvdfkError, design, load_controller
from lpvdfk.controller.guard import MOST_SKIPPED

TANK = replace(
    OVEN, advance=lambda x, u: (x[0] + 0.05 * (20 + 0.8 * u[0] - x[0]),), x0=(52,), delays=(0,)
)


@functools.cache
def loop(kind):
    """A rig, and its controller with that kind of memory."""
    if kind == "observer":
        return OVEN, setpoint_design("oven").controller
    return TANK, design(TANK.record(), integral=kind == "integral", limits=TANK.limits).controller


def held(kind, reading=lambda k, y: y, limits=lambda k: None, target=lambda k: 52.0, **options):
    """Outputs, inputs, and the rows (rejected, suspect) of 500 samples."""
    (rig, controller), flags = loop(kind), []
    run = controller.start(rig.u0)

    def policy(k, y):
        u = run.step(target(k), reading(k, y), limits=limits(k))
        flags.append((run.rejected, run.suspect))
        return u

    y, _, u = rig.run(policy, 500, **options)
    return y[:, 0], u[:, 0], np.array(flags)


KINDS = ("observer", "integral", "static")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("wild", [-127, 65535, 9.9e37, 1e300])
def test_one_wild_reading_is_skipped_and_counted(kind, wild):
    y, _, flags = held(kind, lambda k, y: wild if k == 100 else y)
    assert np.abs(y - held(kind)[0]).max() < 2.5 * OVEN.noise
    assert flags[:, 0].tolist() == [0] * 100 + [1] + [0] * 399 and not flags[:, 1].any()


@pytest.mark.parametrize("wild", [65535, 9.9e37])
def test_a_wild_first_reading_is_not_believed(wild):
    y, _, flags = held("observer", lambda k, y: wild if k == 0 else y)
    assert np.abs(y - 52).max() < 3 * OVEN.noise and flags[:, 0].tolist() == [1] + [0] * 499


@pytest.mark.parametrize("name", ["duct", "oven door"])
@pytest.mark.parametrize(("wild", "at"), [(-127, 50), (65535, 50), (9.9e37, 50), (9.9e37, 0)])
def test_a_wild_reading_of_p_is_skipped_too(name, wild, at):
    rig, rejected = VARYING[name], []
    (target, p), first = rig.jobs[0], rig.rest(0)
    run = varying_design(name).controller.start(first[1])

    def policy(k, y, p):
        u = run.step(target, y, [wild, *p[1:]] if k == at else p)
        rejected.append(run.rejected)
        return u

    y = rig.run(policy, np.tile(p, (200, 1)), first=first)[0]
    assert np.flatnonzero(rejected).tolist() == [at]
    # A first reading has no last one to stand in, so p seems to step from the record's middle.
    assert np.abs(y - target)[0 if at else 120 :].max() < 5 * rig.noise


def test_a_real_jump_is_followed_after_a_few_samples():
    y, _, flags = held("observer", lambda k, y: y + 15 * (k >= 100))
    assert flags[100:, 0].tolist() == [*range(1, MOST_SKIPPED + 1)] + [0] * (400 - MOST_SKIPPED)
    assert y[-50:].mean() == pytest.approx(37, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_lasting_absurd_reading_leaves_no_trace(kind):
    y, u, _ = held(kind, lambda k, y: 3e38 if 50 <= k < 60 else y)
    assert np.isfinite(u).all() and y[-50:].mean() == pytest.approx(52, abs=0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frozen_sensor_is_suspected_and_the_model_takes_its_place(kind):
    y, _, flags = held(
        kind, lambda k, y: 52.0 if k >= 100 else y, target=lambda k: 52 + 20 * (k > 100)
    )
    assert not flags[:100].any() and flags[200:, 1].all() and y[-1] == pytest.approx(72, abs=2)


def test_a_dead_actuator_and_a_detached_sensor_are_suspected():
    dead = held("observer", load=lambda k: -150.0 * (k >= 100))[2]
    loose = held("observer", lambda k, y: y if k < 100 else 20 + 32 * 0.95 ** (k - 100) + y % 0.1)[
        2
    ]
    assert dead[200:, 1].all() and loose[250:, 1].all()


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_steps_and_loads_raise_no_flag(name):
    rig = ORDINARY[name]
    run, flags = setpoint_design(name).controller.start(rig.u0), []

    def policy(k, y):
        flags.append(run.rejected or run.suspect)
        return run.step(rig.target, y)

    rig.run(policy, 600, lambda k: rig.load * (k >= 300))
    assert not any(flags)


@pytest.mark.parametrize("kind", ["observer", "integral"])
def test_limits_of_one_sample_hold_and_wind_nothing_up(kind):
    y, u, _ = held(kind, limits=lambda k: (0, 45) if k < 300 else None, target=lambda k: 70.0)
    assert u[:300].max() == 45 and y.max() < 71 and y[-50:].mean() == pytest.approx(70, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_manual_mode_ends_without_a_bump(kind):
    y, u, _ = held(
        kind, limits=lambda k: (60, 60) if k < 300 else None, target=lambda k: 68.0, noise=0
    )
    assert (u[:300] == 60).all() and np.abs(u[300:] - 60).max() < 1 and abs(y[-1] - 68) < 0.3


def test_limits_of_one_sample_never_widen_those_of_the_controller():
    assert loop("observer")[1].start().step(1000, 52, limits=(-500, 500)) <= 100
    assert loop("observer")[1].start().step(52, 52, limits=(300, 500)) == 100


@pytest.mark.parametrize("limits", [(5, 1), (np.nan, 3), ([1, 2], [3, 4]), "low"])
def test_limits_that_make_no_sense_leave_the_memory_intact(limits):
    runs = [loop("observer")[1].start() for _ in range(2)]
    with pytest.raises(LpvdfkError, match="limits"):
        runs[0].step(60, 50, limits=limits)
    assert runs[0].step(60, 52) == runs[1].step(60, 52)


def test_a_controller_of_an_earlier_format_takes_limits_and_has_no_guard(request):
    file = request.config.rootpath / "tests/fixtures/format-2/observer-curve.controller.json"
    run = load_controller(file).start()
    assert run.step(1, 1, limits=(30, 30)) == 30
    run.step(1, 65535)
    assert (run.rejected, run.suspect) == (0, False)
