"""Each fault that a record can have is named, and a sound record draws no warning."""

import warnings

import control
import numpy as np
import pytest
from plants import RIGS, identified, linear_record, noisy, steps
from scipy import signal

import lpvdfk
from lpvdfk import Dataset, Tuning, design
from lpvdfk.diagnostics.signals import excitation

LAG = [0.1], [1, 0.1]
RESONANCE = [0.04], [1, 0.15, 0.04]
THIRD_ORDER = [0.008], [1, 0.35, 0.07, 0.008]
K = np.arange(2000)
STEPS = steps(np.random.default_rng(5), 2000, 8)[:, 0]
SINES = sum(np.sin(w * K + 100 * w) for w in (0.02, 0.05, 0.11, 0.17, 0.29))


def designed(record, lags, **options):
    return design(Dataset(record[0], y=record[1], dt=0.5), lags=lags, **options)


def finding(result, code):
    found = [warning for warning in result.warnings if warning.code == code]
    assert found, [warning.code for warning in result.warnings]
    assert all((found[0].cause, found[0].evidence, found[0].remedy))
    assert str(found[0]) in str(result)
    return found[0]


def zero_in(result):
    return float(finding(result, "non_minimum_phase").evidence.split("z = ")[1][:-1])


@pytest.mark.sweep(every=3)
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    ("plant", "u", "lags"),
    [
        (LAG, STEPS, 1),
        (LAG, STEPS, 2),
        (RESONANCE, SINES, 2),
        (RESONANCE, np.sign(STEPS), 2),
        (([0.05, 0.04], RESONANCE[1]), STEPS, 2),
    ],
)
def test_a_sound_record_draws_no_warning(plant, u, lags, noise):
    result = designed(linear_record(*plant, u=u, noise=noise), lags)
    assert (result.verdict, result.warnings) == ("ok", [])


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("delay", [1, 3, 25])
@pytest.mark.parametrize("plant", [LAG, RESONANCE])
def test_dead_time_is_measured(plant, delay, noise):
    result = designed(linear_record(*plant, delay=delay, noise=noise), len(plant[1]) - 1)
    cause = finding(result, "dead_time").cause
    assert f"of {delay} sample" in cause
    assert f"({delay * 0.5:g} s)" in cause
    assert (result.verdict, result.controller.latency) == ("ok", delay)


@pytest.mark.slow
@pytest.mark.parametrize(("band", "delay"), [(0.15, 3), (0.08, 2), (0.08, 4)])
def test_dead_time_shows_under_a_smooth_input_too(band, delay):
    # Not the seed of the sensor's noise, or the output would hold the input's own source.
    u = signal.lfilter(*signal.butter(3, band), np.random.default_rng(1).normal(size=1500))
    result = designed(linear_record(*LAG, delay=delay, u=u, noise=0.02), 1)
    assert f"of {delay} samples" in finding(result, "dead_time").cause


def test_a_dead_time_that_a_zero_makes_up_for():
    record = linear_record([0.055, 0.016], [1, 0.08, 0.016], delay=4, hold=13)
    assert "of 4 samples" in finding(designed(record, 2), "dead_time").cause


def test_a_negative_zero_that_no_hold_explains_is_non_minimum_phase():
    u = np.random.default_rng(0).normal(size=1500)
    result = designed((u, signal.lfilter([0, 1, 2], [1, -1.5, 0.7], u)), 2)
    assert zero_in(result) == pytest.approx(-2, rel=0.01)


@pytest.mark.slow
def test_dead_time_is_pinned_on_the_input_that_has_it():
    data = RIGS["mixer with two inputs"].record()
    early = np.column_stack([data.u[:-4, 0], data.u[4:, 1]])
    cause = finding(design(Dataset(early, data.x[:-4], dt=data.dt)), "dead_time").cause
    assert "4 samples (0.2 s) on u2" in cause
    assert "u1" not in cause


@pytest.mark.sweep(every=2)
@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("zero", [0.1, 0.6])
def test_non_minimum_phase_has_its_zero_given(zero, noise):
    numerator = [-0.04 / zero, 0.04]
    result = designed(linear_record(numerator, RESONANCE[1], noise=noise), 2)
    true = np.roots(signal.cont2discrete((numerator, RESONANCE[1]), 1.0)[0][0, 1:]).item()
    assert zero_in(result) == pytest.approx(true, rel=0.1)
    assert result.verdict == "ok"


@pytest.mark.parametrize(("plant", "lags"), [(RESONANCE, 1), (THIRD_ORDER, 2)])
def test_too_few_lags_names_the_count(plant, lags):
    result = designed(linear_record(*plant), lags, integral=False)
    assert f"lags={lags + 1}" in finding(result, "too_few_lags").remedy
    assert result.verdict != "ok"


@pytest.mark.sweep(every=2)
@pytest.mark.slow
@pytest.mark.parametrize("u", [STEPS, SINES])
@pytest.mark.parametrize("plant", [LAG, RESONANCE])
def test_swapped_signals(plant, u):
    result = designed(linear_record(*plant, u=u)[::-1], len(plant[1]) - 1)
    assert finding(result, "swapped_signals").severity == "unsafe"


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["another experiment", "noise", "drift"])
def test_an_output_that_the_input_does_not_explain(kind):
    white = np.random.default_rng(0).normal(size=2000)
    y = {"another experiment": linear_record(*LAG)[1], "noise": white, "drift": white.cumsum()}
    assert finding(designed((STEPS, y[kind]), 2), "unexplained_output").severity == "unsafe"


@pytest.mark.slow
@pytest.mark.parametrize("u", [np.sin(0.1 * K), 1.0 * (K > 500), K / 1000])
@pytest.mark.parametrize("plant", [LAG, RESONANCE])
def test_too_little_excitation(plant, u):
    result = designed(linear_record(*plant, u=u), len(plant[1]) - 1)
    assert "richer" in finding(result, "poor_excitation").remedy
    assert result.verdict != "ok"


def test_feedback_alone_is_no_excitation():
    rng, x = np.random.default_rng(0), np.zeros(2000)
    for k in range(1999):
        x[k + 1] = 1.05 * x[k] + 0.5 * (-0.4 * x[k]) + rng.normal()
    assert finding(design(Dataset(-0.4 * x, x, dt=1)), "poor_excitation").severity == "unsafe"


@pytest.mark.slow
def test_feedback_that_hides_an_unstable_pole():
    rng = np.random.default_rng(0)
    plant = signal.zpk2ss([], [0.25, -0.17, -0.18, -0.19], 1.5e-3)
    a, b, c, *_ = signal.cont2discrete(plant, 1.0)
    gain, x, u, y = control.dlqr(a, b, c.T @ c, 1)[0], np.zeros(4), [], []
    for level in steps(rng, 3000, 3):
        u.append(level - gain @ x)
        y.append(c @ x)
        x = a @ x + b @ (u[-1] + rng.normal(0, 0.15))
    result = designed((np.array(u), noisy(rng, np.array(y), 0.05)), 4)
    run, x = result.controller.start(), np.full(4, 0.01)
    for _ in range(600):
        x = (a @ x + b @ run.step([0.0], c @ x)).clip(-1e9, 1e9)
    assert result.verdict != "ok" or abs(c @ x) < 0.05 * np.std(y)


def test_a_record_under_feedback_is_trusted_where_steps_from_outside_explain_it():
    b, a, _ = signal.cont2discrete(([0.05, 0.04], RESONANCE[1]), 1.0)
    y = signal.lfilter(b[0], a + 2 * b[0], STEPS)
    result = designed((STEPS - 2 * y, noisy(np.random.default_rng(0), y, 0.01)), 2)
    assert "closed_loop_record" not in [warning.code for warning in result.warnings]


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize("by_relay", [True, False])
def test_gains_that_vary_are_doubtful_if_a_relay_switched_the_input(by_relay):
    rng, (u, y), sign = np.random.default_rng(0), np.zeros((2, 2500)), 1.0
    for k in range(2499):
        sign = -sign if sign * y[k] > 1 or (not by_relay and rng.random() < 0.02) else sign
        u[k] = sign * (1 + k / 1000)
        y[k + 1] = y[k] + 0.02 * u[k] * (1 - 0.5 * y[k] ** 2)
    result = designed((u, y + rng.normal(0, 0.002, 2500)), None, task="setpoint")
    assert any("relay" in warning.cause for warning in result.warnings) == by_relay


def test_an_input_on_its_rails_asks_for_limits():
    record = linear_record(*RESONANCE, u=STEPS.clip(-0.6, 0.6))
    assert finding(designed(record, 2), "saturated_input").severity == "doubtful"


@pytest.mark.slow
def test_a_saturation_that_the_log_does_not_show():
    y = linear_record(*RESONANCE, u=STEPS.clip(-0.5, 0.5))[1]
    evidence = finding(designed((STEPS, y), 2), "saturated_input").evidence
    ends = [float(v) for v in evidence.split("[")[1].split("]")[0].split(",")]
    assert ends == pytest.approx([-0.5, 0.5], abs=0.1)


def test_a_saturated_sensor():
    u, y = linear_record(*RESONANCE)
    assert finding(designed((u, y.clip(None, 0.5)), 2), "saturated_output").severity == "doubtful"


def test_an_input_that_is_logged_late():
    u, y = linear_record(*LAG)
    assert finding(designed((np.roll(u, 1), y), 1), "input_logged_late").severity == "doubtful"


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize(("start", "factor"), [(1000, 3), (1450, 2.5), (1500, -1)])
def test_a_plant_that_changes_fails_on_the_held_out_stretch(start, factor):
    y = linear_record(*LAG, u=STEPS * np.where(start < K, factor, 1))[1]
    assert finding(designed((STEPS, y), 1), "held_out_fit").severity != "ok"


@pytest.mark.slow
def test_a_gain_that_passes_through_zero():
    p = np.sin(0.01 * K)
    result = design(Dataset(STEPS, linear_record(*LAG, u=STEPS * p)[1], p=p, dt=1))
    assert finding(result, "gain_changes_sign").severity != "ok"


def test_a_gap_lowers_the_verdict_only_where_the_loop_goes():
    inputs = [level + 0.25 * STEPS for level in (-1, 1)]
    data = [Dataset(u[100:], linear_record(*LAG, u=u)[1][100:], dt=1) for u in inputs]
    within = design(data)
    assert finding(within, "schedule_gap").severity == within.verdict == "ok"
    across = design(data, reference=np.sin(0.02 * K[:600]))
    assert finding(across, "schedule_gap").severity == across.verdict == "doubtful"


def test_a_reference_beyond_the_record_is_doubtful():
    result = designed(linear_record(*LAG), 1, reference=3 * np.sin(0.02 * K[:600]))
    assert finding(result, "schedule_gap").severity == "doubtful"


def test_a_far_reference_is_doubtful_whatever_the_schedule():
    data = Dataset(*linear_record(*LAG), p=SINES, dt=1)
    result = design(data, reference=5 * np.sin(0.02 * K[:600]))
    assert finding(result, "beyond_record").severity == "doubtful"


def test_a_tuning_that_diverges_on_the_true_plant_diverges_in_rehearsal():
    u, y = linear_record(*THIRD_ORDER, noise=0.001)
    result = designed((u, y), 3, tuning=Tuning(alpha=1, pole=0))
    assert finding(result, "rehearsal_diverges").severity == "unsafe"
    b, a, _ = signal.cont2discrete(THIRD_ORDER, 1.0)
    feedback = np.convolve(b[0], result.controller.gains([0, 0, 0]).K2[0])
    assert np.abs(np.roots(np.pad(a, (0, 2)) + feedback)).max() > 1


@pytest.mark.slow
def test_a_zero_too_slow_for_a_law_without_memory_is_not_ok():
    u = np.random.default_rng(0).normal(size=2000)
    record = u, signal.lfilter([0, 1, -0.9], [1, -1.5, 0.7], u)
    assert finding(designed(record, 2, integral=False), "poor_tracking").severity != "ok"
    assert designed(record, 2).verdict == "ok"


def test_chatter():
    record = linear_record([0.0016], [1, 0.03, 0.0016], noise=0.05, hold=40)
    result = designed(record, 2, tuning=Tuning(alpha=1))
    assert finding(result, "rehearsal_chatters").severity == "doubtful"


def test_an_unused_scheduling_signal():
    u, y = linear_record(*LAG)
    result = design(Dataset(u, y, p=SINES, dt=1, names={"p": "load"}), schedule="x")
    assert "load" in finding(result, "unused_p").evidence
    assert result.controller.start().step([0.0], [0.0]).shape == (1,)


def test_lambda_s_is_the_loops_gain_from_a_disturbance():
    # With a share alpha of the error removed each sample, an impulse adds up to b / alpha.
    y = noisy(np.random.default_rng(0), signal.lfilter([0, 50], [1, -0.8], STEPS), 0.002)
    result = design(Dataset(STEPS, y, dt=1), tuning=Tuning(alpha=0.25))
    assert result.rehearsal.lambda_s == pytest.approx(50 / 0.25, rel=0.03)


def test_the_papers_algorithm_is_rehearsed_too():
    u, y = linear_record(*RESONANCE, delay=4, noise=0)
    assert finding(lpvdfk.algorithm1(Dataset(u, y=y, dt=1)), "dead_time").severity == "unsafe"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "signals", "lags", "verdict", "code"),
    [
        ("unbalanced_disc.mat", {"u": "u", "y": "th", "time": "t"}, 2, "ok", None),
        ("unbalanced_disc.mat", {"u": "th", "y": "u", "time": "t"}, 2, "unsafe", "swapped_signals"),
        ("ball_and_hoop.mat", {"u": "u", "y": "y", "time": "time"}, 1, "ok", None),
        (
            "cascaded_tanks.csv",
            {"u": "uEst", "y": "yEst", "dt": 4},
            2,
            "doubtful",
            "saturated_output",
        ),
    ],
)
def test_measured_records(measured_data, file, signals, lags, verdict, code):
    with warnings.catch_warnings(action="ignore"):
        result = design(lpvdfk.read_dataset(measured_data / file, **signals), lags=lags)
    assert result.verdict == verdict
    assert code is None or finding(result, code)


def test_plain_lags_are_not_called_dead_time():
    record = linear_record([0.2**4], np.poly([-0.2] * 4), hold=25, noise=0.005)
    for task in ("track", "setpoint"):
        assert "dead_time" not in [w.code for w in designed(record, None, task=task).warnings]


@pytest.mark.parametrize("task", ["track", "setpoint"])
def test_a_two_level_step_test_is_a_sound_record(task):
    record = linear_record(*LAG, u=np.repeat([0.0, 1, 0, 1, 0], 120))
    assert designed(record, None, task=task).verdict == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("u", [1.0 * (K > 500), K / 1000, 1.0 * (K // 700 == 1)])
def test_steps_and_ramps_are_no_single_frequency(u):
    assert "single frequency" not in str(designed(linear_record(*LAG, u=u), 1))


@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_pulse_test_has_no_glitches(delay, noise):
    u = np.where(K % 400 == 100, 1.0 + K / 2000, 0.0)
    x = noisy(np.random.default_rng(0), signal.lfilter([0] * delay + [0, 1], [1, -0.5], u), noise)
    result = design(Dataset(u, x, dt=1))
    assert result.verdict != "unsafe" and "glitches" not in [w.code for w in result.warnings]
    assert result.controller.gains([0.0]).K1.item() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("failure", [np.linalg.LinAlgError("SVD did not converge"), MemoryError()])
@pytest.mark.parametrize("method", [design, lpvdfk.algorithm1])
def test_a_numerical_failure_is_an_error_with_a_remedy(monkeypatch, failure, method):
    def fail(*arguments, **keywords):
        raise failure

    monkeypatch.setattr(np.linalg, "lstsq", fail)
    with pytest.raises(lpvdfk.LpvdfkError, match=r"broke down numerically|out of memory"):
        method(Dataset(*linear_record(*LAG), dt=1))


@pytest.mark.slow
def test_a_record_that_once_broke_the_arithmetic(cli, measured_data):
    status, out, _ = cli("design", measured_data / "flexible_ruler.txt", "--u", "v", "--y", "5")
    assert status in (0, 3) and out.startswith("Verdict:")


def test_a_fast_plant_with_many_states_follows_its_input_and_is_still_excited():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(12, 12))
    a, b = 0.9 * a / np.abs(np.linalg.eigvals(a)).max(), 0.3 * rng.normal(size=(12, 3))
    u = steps(rng, 2000, 5, count=3)
    x = signal.dlsim((a, b, np.eye(12), np.zeros((12, 3)), 1), u)[1]
    assert not list(excitation(identified(Dataset(u, noisy(rng, x, 0.03), p=SINES, dt=1))))
