"""Which law a trajectory gets, and what its memory is worth on the true plant."""

from dataclasses import replace

import numpy as np
import pytest
from ordinary_rigs import ORDINARY
from plants import RIGS, noisy, steps

import lpvdfk
from lpvdfk import Dataset, Tuning, design
from lpvdfk.benchmarks import Disc, Duffing, Plant, simulate

WAVE = (0.4 * (1 - np.cos(0.03 * np.arange(-100, 600).clip(0))))[:, None]


def follow(rig, controller):
    """The RMS error on `WAVE`, given early by the latency."""
    run, lead = controller.start(), 1 + controller.latency
    y = rig.run(lambda k, y: run.step(WAVE[k + lead], y), 600)[0]
    return np.sqrt(np.mean((y - WAVE[:600]) ** 2))


def test_a_plant_that_the_static_law_serves_gets_exactly_that_law():
    data = RIGS["pendulum"].record()
    controller = design(data).controller
    assert str(controller) == str(design(data, integral=False).controller)
    run, r = controller.start(), data.x[99]
    for r_next, x in zip(data.x[101:120] * 1.01, data.x[99:118], strict=True):
        k0, k1, kr, k2 = controller.gains(x)
        np.testing.assert_allclose(run.step(r_next, x), k0 + k1 @ r_next + kr @ r - k2 @ x)
        r = r_next
    assert controller.latency == 0


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize(
    "name", ["resonance", "long conveyor", "inverse response", "unstable, recorded under feedback"]
)
def test_dead_time_and_zeros_get_an_observer_unasked(name):
    rig = ORDINARY[name]
    result = design(rig.record())
    assert (result.verdict, result.settings["memory"]) == ("ok", "observer")
    assert follow(rig, result.controller) < 0.02
    assert design(rig.record(), integral=False).verdict != "ok"


def test_an_unstable_zero_is_followed_with_a_preview():
    controller = design(ORDINARY["inverse response"].record()).controller
    assert controller.latency > 3


def test_a_load_that_would_leave_a_large_error_gets_integral_action_unasked():
    rig = replace(
        ORDINARY["resonance"], advance=lambda x, u: (0.3 * x[0] + u[0],), x0=(0,), delays=(0,)
    )
    result, static = design(rig.record()), design(rig.record(), integral=False)
    assert (result.verdict, result.settings["memory"]) == ("ok", "integral")
    assert [w.code for w in static.warnings] == ["steady_error"]
    errors = [rig.step_then_load(r.controller)[0][-100:].mean() for r in (result, static)]
    assert abs(errors[0]) < 0.005 and errors[1] > 0.3
    assert str(design(rig.record(), tuning=result.tuning).controller) == str(result.controller)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tank", "pendulum from its angle", "mixer with two inputs"])
def test_integral_action_removes_a_constant_load(name):
    rig, data = RIGS[name], RIGS[name].record()

    def left_over(**options):
        run = design(data, **options).controller.start()
        y = rig.simulate(
            lambda k, x: run.step(0 * x[: rig.outputs], x[: rig.outputs]) + 0.4, np.zeros(900)
        )[1]
        return np.abs(y[-1]).max()

    assert left_over(integral=True) < 0.01 * left_over()


def test_integral_action_does_not_wind_up():
    rig = RIGS["tank"]
    controller = design(rig.record(), integral=True, limits=1).controller

    def returns_after(samples):
        run = controller.start()
        return rig.simulate(
            lambda k, x: run.step([50.0 * (k < samples)], x), np.zeros(samples + 200)
        )[1][samples:]

    np.testing.assert_allclose(returns_after(2000), returns_after(400), atol=0.01)
    assert abs(returns_after(400)[-1].item()) < 0.01


@pytest.mark.parametrize("integral", [False, True])
def test_a_law_without_an_observer_takes_over_without_a_bump(integral):
    run = design(RIGS["pendulum"].record(), integral=integral).controller.start(0.9)
    inputs = np.ravel([run.step([0.1, 0], [0.1, 0]) for _ in range(300)])
    assert inputs[0] == pytest.approx(0.9)
    assert np.abs(np.diff(inputs)).max() < 0.02
    assert inputs[-1] == pytest.approx(0.9 if integral else 9.8 * np.sin(0.1) / 3, abs=0.02)


@pytest.mark.slow
@pytest.mark.sweep(every=2)
@pytest.mark.parametrize("delay", [1, 3])
def test_duffing_with_a_late_input(delay):
    def advance(x, u):
        y = x[:2]
        for _ in range(4):
            middle = y + 0.0125 * np.array(Duffing().plant.dynamics(y, x[-1:]))
            y = y + 0.025 * np.array(Duffing().plant.dynamics(middle, x[-1:]))
        return [*y, u[0], *x[2:-1]]

    rng, x = np.random.default_rng(0), [np.zeros(2 + delay)]
    u = steps(rng, 2000, 8, 1.5)
    for value in u[:-1]:
        x.append(np.array(advance(x[-1], value)))
    result = design(Dataset(u, noisy(rng, np.array(x)[:, :2], 0.02), dt=0.1))
    reference, plant = Duffing().reference(2), Plant(advance, x[0], lambda x: x[:2], discrete=True)
    loop = simulate(plant, result.controller, reference, noise=0.02 * reference.std(axis=0))
    assert (result.verdict, result.controller.latency) == ("ok", delay)
    assert loop.rms_error[0] < 0.01


@pytest.mark.slow
@pytest.mark.sweep(every=2)
@pytest.mark.parametrize("integral", [None, True])
def test_the_measured_disc_keeps_its_margin_and_its_accuracy(measured_data, integral):
    data = lpvdfk.read_dataset(measured_data / "unbalanced_disc.mat", u="u", y="th", time="t")
    result = design(data, lags=2, integral=integral)
    assert result.verdict == "ok" and result.margins.ms < 2.1
    assert Disc().track(result.controller).rms_error[0] < 0.007


def test_feedback_scales_all_of_the_feedback():
    def slopes(share):
        tuning = Tuning(window=15, pole=0.85, alpha=0.35, feedback=share)
        controller = design(Duffing().record(), tuning=tuning, rehearse=False).controller

        def u(error):
            run = controller.start()
            run.step([1.0, 0.0], [1.0, 0.0])
            return run.step([1.0, 0.0], error + np.array([1.0, 0.0])).item()

        return np.array([(u(d) - u(-d)) / 2e-5 for d in 1e-5 * np.eye(2)])

    np.testing.assert_allclose(slopes(0.1), 0.1 * slopes(1.0), rtol=1e-3)


@pytest.mark.slow
def test_the_inputs_gain_keeps_its_sign_where_the_record_never_went():
    # The gain of the inverse is 1 + 0.9 (p1 − p2), and the record keeps p1 − p2 above −0.6.
    rng, k = np.random.default_rng(0), np.arange(2000)
    p = np.column_stack([np.sin(0.01 * k), np.sin(0.01 * k + 0.6)])
    u, x = rng.normal(size=2000), np.zeros(2000)
    for i in k[:-1]:
        x[i + 1] = x[i] + (u[i] - 0.3 * x[i]) / (1 + 0.9 * (p[i, 0] - p[i, 1]))
    data = Dataset(u, noisy(rng, x, 0.005), p=p, dt=1)
    corners = [[-1, 1], [1, -1], [-1, -1], [1, 1]]
    for options in ({"integral": False}, {"task": "setpoint"}):
        controller = design(data, **options).controller
        assert controller.gains(corners).K1[:, 0, 0].min() > 0.1
