"""Python, C and Octave agree under wild readings, a frozen sensor and limits for one sample."""

import numpy as np
import pytest
from actuator_rigs import REAL, real_design
from made_once import made_once
from ordinary_rigs import ORDINARY, OVEN, setpoint_design
from other_languages import RUNNERS, in_c, in_python

from lpvdfk import design
from lpvdfk.export import export_controller

TWO = "two inputs, each with its delay"
NAMES = ("slow valve", "dead zone", "friction", "unequal gains", TWO, "static", "integral")


@made_once
def faulty_loop(name):
    """The controller, the signals of its closed loop, and the limits of each step."""
    rig = REAL.get(name) or ORDINARY.get(name, OVEN)
    if rig is OVEN:
        result = design(rig.record(), integral=name == "integral", limits=rig.limits, rate_limit=40)
    else:
        result = real_design(name) if name in REAL else setpoint_design(name)
    run, count, m = result.controller.start(), 220, len(rig.u0)
    low, high = rig.limits
    limits, readings = np.full((count, 2 * m), np.nan), []
    limits[60:70] = np.repeat([low, 0.6 * low + 0.4 * high], m)
    limits[80:90] = 0.3 * low + 0.7 * high
    wild = {20: 65535, 30: -127, 31: 9.9e37, **dict.fromkeys(range(40, 46), 500)}

    def policy(k, y):
        readings.append(np.array(rig.x0[: len(y)]) * 1.0 if k > 110 else y * 0 + wild.get(k, y))
        row = None if np.isnan(limits[k, 0]) else limits[k].reshape(2, -1)
        return run.step(rig.target, readings[-1], limits=row)

    rig.run(policy, count)
    signals = np.tile(rig.target, (count, 1)) * 1.0, np.array(readings), np.zeros((count, 0))
    return result.controller, signals, limits


@pytest.mark.slow
@pytest.mark.sweep(every=3)
@pytest.mark.parametrize("suffix", RUNNERS)
@pytest.mark.parametrize("name", NAMES)
def test_exports_agree_with_faults_injected(tmp_path, name, suffix):
    controller, signals, limits = faulty_loop(name)
    expected = in_python(controller, *signals, limits=limits)
    assert expected.rejected.max() == 3 and expected.suspect[-1] and not expected.faults.any()
    export_controller(controller, tmp_path / f"k.{suffix}", grid=2, force=True)
    RUNNERS[suffix](tmp_path, *signals, limits=limits).assert_follows(expected, 1e-8)


@made_once
def recovering_loop(name):
    """A code at power-up, a frozen sensor and a detached one. It is sound after each."""
    rig, controller = REAL.get(name, OVEN), faulty_loop(name)[0]
    run, count, readings = controller.start(), 900, []
    start, target = rig.x0[0], rig.target[0]
    references = np.where(np.arange(count)[:, None] < 200, start, target) * 1.0
    rng = np.random.default_rng(0)

    def policy(k, y):
        if k < 90:
            y = y * 0 - 127
        elif 190 < k < 330:
            y = readings[-1]
        elif 500 < k < 700:
            y = rng.normal(start, rig.noise, 1)
        readings.append(y)
        return run.step(references[k], y)

    rig.run(policy, count)
    return controller, (references, np.array(readings), np.zeros((count, 0)))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", RUNNERS)
@pytest.mark.parametrize("name", ["slow valve", "static", "integral"])
def test_exports_agree_on_taking_a_sensor_up_again(tmp_path, name, suffix):
    controller, signals = recovering_loop(name)
    expected = in_python(controller, *signals)
    assert expected.suspect[[89, 329, 699]].all() and not expected.suspect[[189, 499, -1]].any()
    export_controller(controller, tmp_path / f"k.{suffix}", grid=2, force=True)
    RUNNERS[suffix](tmp_path, *signals).assert_follows(expected, 1e-8)


@pytest.mark.parametrize("name", ["slow valve", "static", "integral"])
def test_no_finite_reading_makes_single_precision_refuse_the_later_ones(tmp_path, name):
    controller, (r, y, p), _ = faulty_loop(name)
    y = np.where((np.arange(len(y)) // 10 == 5)[:, None], 3e38, y)
    export_controller(controller, tmp_path / "k.c", single=True, force=True)
    found = in_c(tmp_path, r, y, p, real="float")
    assert not found.faults.any() and np.isfinite(found.u).all()
