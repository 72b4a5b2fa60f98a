"""Set-point designs on ramps, on known profiles, and within a budget for jitter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from many_signal_rigs import RIGS, held, many_signal_design

from lpvdfk import Dataset, design

VESSEL, SLIDE = RIGS["vessel"], RIGS["slide"]


def profile(start, slope, samples):
    return start + slope * np.clip(np.arange(samples + 300) - 100, 0, samples)


def vessel(**options):
    return many_signal_design("vessel", output_limits=None, **options)


@settings(max_examples=10)
@given(st.floats(0.02, 0.12), st.sampled_from([-1, 1]))
def test_a_live_ramp_leaves_no_lasting_lag(size, sign):
    r = profile(50, sign * size, 200)
    loop = VESSEL.closed(vessel().controller, r, noise=0.0)
    assert np.abs(loop.y[220:300, 0] - r[220:300]).max() < 0.5 * size  # half a sample
    assert abs(loop.y[-1, 0] - r[-1]) < 0.01


def test_an_integrator_follows_a_live_ramp():
    r = profile(0, 0.2, 200)
    loop = SLIDE.closed(many_signal_design("slide").controller, r)
    assert np.abs(loop.y[200:300, 0] - r[200:300]).max() < 0.05


@pytest.mark.parametrize("preview", [None, 60])
@pytest.mark.parametrize("samples", [1, 3])
def test_a_raw_step_or_a_very_steep_ramp_is_not_led(preview, samples):
    loop = VESSEL.closed(vessel(preview=preview).controller, profile(50, 12 / samples, samples))
    assert loop.y[:, 0].max() < 62.5 and loop.y[-1, 0] == pytest.approx(62, abs=0.05)


def test_a_preview_takes_the_corners_of_a_profile():
    r, errors = profile(50, 0.15, 120), {}
    for preview in (None, 60):
        controller = vessel(preview=preview).controller
        loop = VESSEL.closed(controller, r, ahead=(1 + controller.latency) * bool(preview))
        errors[preview] = np.abs(loop.y[:, 0] - r)
    assert VESSEL.delay < controller.latency <= 60
    assert errors[60].sum() < 0.5 * errors[None].sum() and errors[60].max() < 0.3


@pytest.mark.parametrize("preview", [None, 2, 1e9])
def test_giving_the_reference_early_by_the_latency_is_on_time(preview):
    controller, r = vessel(preview=preview).controller, profile(50, 0.1, 250)
    loop = VESSEL.closed(controller, r, ahead=1 + controller.latency, noise=0.0)
    assert controller.latency <= (preview or 0)
    assert np.abs(loop.y[250:300, 0] - r[250:300]).max() < (0.02 if preview else 0.12)


def test_a_ramp_stops_at_a_limit():
    loop = VESSEL.closed(
        many_signal_design("vessel", preview=60).controller, profile(50, 0.15, 300)
    )
    assert loop.y[:, 1].max() < 75.3


@pytest.mark.parametrize("task", ["setpoint", "track"])
@pytest.mark.parametrize("budget", [0.3, 6.0])
def test_the_jitter_on_the_true_plant_keeps_to_its_budget(task, budget):
    result = vessel(task=task, jitter=budget)
    jitter = VESSEL.closed(result.controller, held(50, each=3000)).u[300:].std()
    assert result.verdict == "ok" and jitter < 1.1 * budget
    assert task == "track" or jitter > 0.5 * budget


def noisy_lag():
    rng, x = np.random.default_rng(0), np.zeros(2000)
    u = np.repeat(rng.uniform(-1, 1, 100), 20)
    for k in range(1999):
        x[k + 1] = 0.95 * x[k] + 0.05 * u[k]
    return Dataset(u, x + rng.normal(0, 0.01, 2000), dt=1)


def true_jitter(controller):
    run, rng, x, inputs = controller.start(), np.random.default_rng(1), 0.0, []
    for _ in range(3000):
        inputs.append(run.step(0, x + rng.normal(0, 0.01))[0])
        x = 0.95 * x + 0.05 * inputs[-1]
    return np.std(inputs)


def test_a_tracking_design_says_when_it_spends_over_three_per_cent_of_the_range():
    result = design(noisy_lag(), limits=1.2)
    [found] = [warning for warning in result.warnings if warning.code == "input_jitter"]
    share = true_jitter(result.controller) / 2.4
    assert share > 0.03
    assert float(found.cause.split(" by ")[1].split("%")[0]) == pytest.approx(100 * share, rel=0.15)


def test_a_static_law_keeps_to_a_budget_too():
    result = design(noisy_lag(), limits=1.2, jitter=0.04, integral=False)
    assert true_jitter(result.controller) < 0.044
    assert "input_jitter" not in [warning.code for warning in result.warnings]
