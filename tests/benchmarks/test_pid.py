"""The PID baseline, and every baseline as a controller that can be saved and exported."""

import re
from dataclasses import replace

import numpy as np
import pytest
from actuator_rigs import REAL
from ordinary_rigs import ORDINARY, OVEN
from other_languages import in_c, in_python
from plants import first_order_lpv, identified

import lpvdfk
from lpvdfk.benchmarks import gain_scheduled, lti, pid
from lpvdfk.benchmarks.baseline import Allowance
from lpvdfk.benchmarks.pid_tuning import _Task
from lpvdfk.export import export_controller

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def oven():
    return pid(OVEN.record(), OVEN.limits)


class Textbook:
    """A PID from its gains alone, written apart from the package."""

    def __init__(self, Kp, Ki, Kd, Tf, b, Tt, **_):
        self.gains = Kp, Ki, Kd, Tf, b, Tt

    def start(self, u0):
        self.integral, self.u0, self.derivative = None, u0[0], 0.0
        return self

    def step(self, r, y, h=0.5):
        (kp, ki, kd, tf, b, tt), (r,), (y,) = self.gains, r, y
        if self.integral is None:
            self.integral, self.last = self.u0 - kp * (b * r - y), y
        self.derivative = (tf * self.derivative - kd * (y - self.last)) / (tf + h)
        v = kp * (b * r - y) + self.integral + self.derivative
        u, self.last = np.clip(v, *OVEN.limits), y
        self.integral += ki * h * (r - y) + (u - v) * h / tt
        return [u]


def test_the_printed_gains_are_the_controller(oven):
    text = " ".join(str(oven).split()).partition("PID from")[2]
    gains = {name: float(value) for name, value in re.findall(r"(\w+) = (-?[\d.e+-]*\d)", text)}
    far = replace(OVEN, target=(95,))
    ours, theirs = (far.step_then_load(k)[1] for k in (oven.controller, Textbook(**gains)))
    assert ours.max() == 100  # so the anti-windup acts
    np.testing.assert_allclose(ours, theirs, atol=0.5)


def test_it_beats_a_textbook_tuning_within_the_margin(oven):
    # SIMC for the oven's gain of 0.8, lags of 12.2 and 4.7 s, and dead time of 3.5 s.
    kp = 12.2 / 0.8 / 7
    simc = Textbook(kp * (1 + 4.7 / 12.2), kp / 12.2, kp * 4.7, 0.5, 1.0, 12.2)
    ours, theirs = (np.abs(OVEN.step_then_load(k)[0])[300:].sum() for k in (oven.controller, simc))
    assert ours < theirs
    assert oven.verdict == "ok"
    assert OVEN.sensitivity_peak(oven.controller) == pytest.approx(oven.margins.ms, abs=0.15)
    assert oven.margins.ms < 2.05


def test_it_may_use_the_jitter_that_a_kick_across_a_dead_zone_would_take():
    rig = REAL["dead zone"]
    kinked, plain = (identified(one.record()) for one in (rig, replace(rig, effect=lambda u: u)))
    assert any(one.is_kinked for one in kinked.model.normalised.actuators)
    jitters = [
        _Task(plant, [], rig.limits, Allowance()).specification.jitter * plant.normalised.u_scale
        for plant in (kinked, plain)
    ]
    np.testing.assert_allclose(*jitters, rtol=0.1)


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize(
    "name",
    [
        "valve",
        "long conveyor",
        "unstable, recorded under feedback",
        "two inputs, each with its delay",
    ],
)
def test_it_holds_other_rigs(name):
    rig = ORDINARY[name]
    controller = pid(rig.record(), rig.limits).controller
    assert np.abs(rig.step_then_load(controller, 600, noise=0)[0][-1]).max() < 0.01
    assert rig.sensitivity_peak(controller, 1200) < 2.3


@pytest.mark.parametrize("method", [pid, lti, gain_scheduled])
def test_every_baseline_is_saved_and_exported_whole(tmp_path, method):
    baseline = method(first_order_lpv(), limits=1.5)
    assert baseline.margins.ms < np.inf
    baseline.controller.save(tmp_path / "k.json")
    loaded = lpvdfk.load_controller(tmp_path / "k.json")
    assert loaded.warnings == baseline.controller.warnings
    export_controller(loaded, tmp_path / "k.c", force=True)
    r, y, p = np.random.default_rng(0).uniform(-1, 1, (3, 200, 1))
    p = p[:, : len(loaded._law.layout.external)]
    expected = in_python(baseline.controller, r, y, p, u0=[0.4])
    assert expected.u[0] == pytest.approx(0.4)
    in_c(tmp_path, r, y, p, u0=[0.4]).assert_follows(expected)


@pytest.mark.slow
def test_design_compare_prints_an_estimate(cli, tmp_path):
    data = ORDINARY["valve"].record()
    np.savez(tmp_path / "a.npz", u=data.u, y=data.y)
    options = "--u", "u", "--y", "y", "--dt", "0.5", "--task", "setpoint", "--limits", "15,80"
    status, out, _ = cli("design", tmp_path / "a.npz", *options, "--compare")
    rows = {
        row[0]: row for row in (re.findall(r"[^|\s]+", line) for line in out.splitlines()) if row
    }
    assert status == 0
    assert {"LTI", "GS"} <= set(rows)
    assert "estimate" in out
    assert "Kp =" in out
    load = [
        float(line.split("|")[3]) for line in out.splitlines() if re.match(r"\| (DFK|PID)", line)
    ]
    assert load[0] < load[1]  # the valve's gain varies threefold, which no PID can follow
