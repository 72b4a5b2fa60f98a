"""One model behind every law: local features, its paths, its set, and ordinary records."""

from collections import deque

import numpy as np
import pytest
from made_once import made_once
from plants import identified, steps
from scipy import signal

import lpvdfk
from lpvdfk import Dataset, design
from lpvdfk.benchmarks import Duffing

POLE, DELAY = 0.88, 2


class Tents(lpvdfk.Basis):
    """As a stranger would write it: only `evaluate`."""

    def evaluate(self, z):
        centres = np.linspace(-1, 1, 41)
        return np.hstack([np.maximum(1 - np.abs(one[:, None] - centres) * 20, 0) for one in z.T])


GAINS = {
    "peak": lambda p: 0.6 + 1.5 * np.exp(-(((p - 0.3) / 0.12) ** 2)),
    "edge": lambda p: 1.1 + 0.6 * np.tanh((p + 0.4) / 0.05),
}


def record(gain, p=None, noise=0.004):
    rng = np.random.default_rng(0)
    u, p = steps(rng, 5000, 18)[:, 0], np.sin(np.arange(5000) / 330) if p is None else p
    y = signal.lfilter([0, 1 - POLE], [1, -POLE], np.roll(u, DELAY) * gain(p))
    return Dataset(u, y=y + rng.normal(0, noise, len(u)), p=p, dt=1)


def true_peak(controller, gain, p):
    """Ms of the true loop at a frozen p."""
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 400))
    plant = gain(p) * (1 - POLE) / (z - POLE) / z**DELAY
    return np.abs(1 / (1 - plant * controller.linearize([p])[0, 1](z))).max()


def error_after_a_step(controller, gain, p):
    run, y, waiting, errors = controller.start(0.0), 0.0, deque([0.0] * DELAY), []
    for _ in range(150):
        waiting.append(run.step(0.3, y, p).item())
        y = POLE * y + (1 - POLE) * gain(p) * waiting.popleft()
        errors.append(abs(y - 0.3) / 0.3)
    return np.array(errors)


@made_once
def local_design(name, basis):
    return design(record(GAINS[name]), task="setpoint", basis=Tents() if basis else None)


@pytest.mark.slow
@pytest.mark.parametrize("plugin", [False, True], ids=["by default", "in a plugin's tents"])
@pytest.mark.parametrize("name", GAINS)
def test_a_gain_that_changes_within_a_small_part_of_p_is_followed(name, plugin):
    result = local_design(name, plugin)
    assert result.verdict == "ok" and result.model_fit > (90 if plugin else 97)
    for p in (-0.8, -0.45, -0.4, -0.35, 0.2, 0.3, 0.4, 0.9):
        errors = error_after_a_step(result.controller, GAINS[name], p)
        assert true_peak(result.controller, GAINS[name], p) < 2.3
        assert errors.sum() < 12 and errors[-20:].max() < 0.01


@pytest.mark.slow
def test_a_law_with_local_gains_is_saved_whole(tmp_path):
    controller = local_design("peak", False).controller
    controller.save(tmp_path / "k.json")
    saved, loaded = (
        error_after_a_step(one, GAINS["peak"], 0.3)
        for one in (controller, lpvdfk.load_controller(tmp_path / "k.json"))
    )
    np.testing.assert_array_equal(saved, loaded)


@pytest.mark.slow
def test_polynomials_that_miss_a_peak_are_not_ok():
    assert design(record(GAINS["peak"]), task="setpoint", basis="polynomial").verdict != "ok"


def test_the_chosen_solver_proposes_the_models_terms():
    class Counting(type(lpvdfk.get_solver("glpk"))):
        opened = 0

        def open(self):
            Counting.opened += 1
            return super().open()

    plant = identified(record(lambda p: 1 + 0.5 * p), solver=Counting())
    assert plant.model.variables and Counting.opened


def test_the_set_is_wider_where_the_record_rarely_goes():
    visit = np.exp(-(((np.arange(5000) - 2500) / 40) ** 2))
    p = (0.7 * np.sin(np.arange(5000) / 90) - 0.3) * (1 - visit) + visit
    plants = identified(record(lambda p: 1 + 0.3 * p, p, noise=0.1)).frozen
    rests = [plants.y[[0, 0]], plants.u[[0, 0]], np.array([[-0.3], [0.8]])]
    usual, rare = plants.at(plants.models, *rests).relative_error(np.array([0.02]))
    assert rare > 0.05 and rare > 3 * usual


def test_each_path_has_its_own_dead_time():
    rng, delays = np.random.default_rng(0), [[1, 9], [6, 3]]
    u = np.column_stack([steps(rng, 2000, hold)[:, 0] for hold in (13, 19)])
    paths = [
        [
            signal.lfilter([0] * (1 + d) + [0.1], [1, -0.9], one)
            for d, one in zip(row, u.T, strict=True)
        ]
        for row in delays
    ]
    y = np.einsum("ij,ijk->ki", [[1, 0.6], [-0.5, 1]], paths) + rng.normal(0, 0.01, (2000, 2))
    outputs = identified(Dataset(u, y=y, dt=1)).ensemble.outputs
    assert [one.fit.dead_times.tolist() for one in outputs] == delays


@pytest.mark.slow
def test_no_loop_relies_on_a_band_that_a_multisine_left_out():
    """The record has next to no noise, and the plant has a mode just beyond the band."""
    rng, spectrum = np.random.default_rng(0), np.zeros(1025, complex)
    spectrum[1:400] = np.exp(2j * np.pi * rng.random(399))
    u = np.fft.irfft(spectrum)
    y = signal.lfilter([0, 0.3], [1, -0.7], np.tile(u, 2))[2048:] + rng.normal(0, 1e-7, 2048)
    controller = design(Dataset(u, y=y, dt=1), task="setpoint", tightness=1).controller
    z = np.exp(1j * np.linspace(0.45 * np.pi, np.pi, 100))
    loop = -controller.linearize([0.0])[0, 1](z) * 0.3 / (z - 0.7)
    assert np.abs(loop / (1 + loop)).max() < 0.7


def test_dropped_rows_are_missing_samples_of_one_experiment(tmp_path):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(20, 80, 8), 120)
    y = 50 + signal.lfilter([0, 0, 0, 0.03], [1, -0.97], u - u[0]) + rng.normal(0, 0.05, len(u))
    kept = (np.arange(len(u)) % 24 < 18) | (np.arange(len(u)) % 120 > 100)
    table = np.column_stack([np.arange(len(u)), u, y])[kept]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,u,y", comments="")
    parts = lpvdfk.read_dataset(tmp_path / "log.csv", u="u", y="y")
    result = design(parts, task="setpoint", limits=(0, 100))
    model = result.plant_model([50.0])
    assert len(parts) > 30 and (result.verdict, result.operating_points[0].dead_time) == ("ok", 2)
    assert model.dcgain() == pytest.approx(1, abs=0.01)
    assert result.settings["noise"] == pytest.approx(0.05, rel=0.15)


@pytest.mark.slow
def test_columns_of_p_that_do_not_matter_change_nothing():
    data, rng = record(lambda p: 1 + 0.5 * p), np.random.default_rng(1)
    idle = [steps(rng, len(data), hold) for hold in (70, 130, 210)]
    alone, beside = (
        design(Dataset(data.u, y=data.y, p=p, dt=1), task="setpoint")
        for p in (data.p, np.hstack([data.p, *idle]))
    )
    assert beside.verdict == "ok" and beside.model_fit == pytest.approx(alone.model_fit, abs=0.05)
    gains = alone.controller.gains([0.5]).K1, beside.controller.gains([0.5, 1, -1, 1]).K1
    np.testing.assert_allclose(*gains, rtol=0.02)


@pytest.mark.slow
def test_a_signal_of_p_that_the_input_drives_is_told_of():
    rng = np.random.default_rng(0)
    u = steps(rng, 2500, 90)[:, 0]
    jacket = signal.lfilter([0, 0.06], [1, -0.94], u + steps(rng, 2500, 140)[:, 0])
    y = signal.lfilter([0, 0.02], [1, -0.98], jacket) + rng.normal(0, 0.002, len(u))
    result = design(Dataset(u, y=y, p=jacket + rng.normal(0, 0.002, len(u)), dt=1), task="setpoint")
    assert "inner_sensor" in [warning.code for warning in result.warnings]
    assert result.verdict != "ok"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("basis", "outputs_only"), [("chebyshev", False), ("gaussian", False), (None, True)]
)
def test_a_periodic_input_gives_no_dead_time_of_half_its_period(basis, outputs_only):
    rig = Duffing(outputs_only=outputs_only)
    result = design(rig.record(0), basis=basis, integral=False)
    assert "dead_time" not in [warning.code for warning in result.warnings]
    assert rig.track(result.controller).rms_error[0] < 0.03


def test_an_idle_column_of_p_does_not_cost_a_static_law_its_feedforward():
    rng, k = np.random.default_rng(0), np.arange(2000)
    u, p = steps(rng, 2000, 8)[:, 0], np.c_[np.sin(k / 70), steps(rng, 2000, 40), np.sin(k / 47)]

    def advance(x, u, p):
        return 0.85 * x + (0.3 + 0.12 * p[0]) * u + 0.1 * p[1]

    x = np.zeros(2000)
    for i in range(1999):
        x[i + 1] = advance(x[i], u[i], p[i])
    controller = design(Dataset(u, rng.normal(x, 0.005), p=p, dt=0.1)).controller
    run, state, reference, errors = controller.start(), 0.0, 0.5 * np.sin(k / 30), []
    for i in range(800):
        state = advance(state, run.step(reference[i + 1], state, p[i]).item(), p[i])
        errors.append(state - reference[i + 1])
    assert np.std(errors[50:]) < 0.01


@pytest.mark.slow
def test_a_heavy_drift_does_not_hide_a_gain_that_varies():
    rng = np.random.default_rng(0)
    u, p = steps(rng, 3000, 20)[:, 0], np.sin(np.arange(3000) / 90)
    load = np.cumsum(rng.normal(0, 0.05, 3000))
    y = signal.lfilter([0, 0.1], [1, -0.9], 2**p * u + load) + rng.normal(0, 0.003, 3000)
    result = design(Dataset(u, y=y, p=p, dt=1), task="setpoint")
    low, high = (result.plant_model([one]).dcgain()[0, 0] for one in (-0.9, 0.9))
    assert high / low == pytest.approx(2**1.8, rel=0.2)


@pytest.mark.slow
def test_a_path_whose_dead_time_alone_varies_is_held_in_a_few_states():
    """The second output is 6 to 24 samples late by p, and the first answers at once."""

    def late(p):
        return np.round(12 * 2.0**p).astype(int)

    rng, k, push = np.random.default_rng(0), np.arange(3000), np.array([[1, 0.6], [0.5, -0.8]])
    u, p = np.hstack([steps(rng, 3000, hold) for hold in (37, 53)]), np.sin(k / 250)
    drive = u @ push.T
    drive[:, 1] = drive[np.maximum(k - late(p), 0), 1]
    y = signal.lfilter([0, 0.1], [1, -0.9], drive, axis=0) + rng.normal(0, 0.005, (3000, 2))
    result = design(Dataset(u, y=y, p=p, dt=1), task="setpoint")
    assert result.verdict == "ok"
    for frozen in (-0.9, 0.0, 0.9):
        run, y, waiting = result.controller.start([0, 0]), np.zeros(2), deque([0.0] * late(frozen))
        for _ in range(500):
            first, second = push @ run.step([0.3, -0.2], y, frozen) + 0.1
            waiting.append(second)
            y = 0.9 * y + 0.1 * np.array([first, waiting.popleft()])
        np.testing.assert_allclose(y, [0.3, -0.2], atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_gain_that_doubles_where_p_went_only_once_is_found(seed):
    def gain(p):
        return 1.6 + 0.6 * np.tanh((p - 0.75) / 0.08)

    rng, k = np.random.default_rng(seed), np.arange(2000)
    visit = np.exp(-(((k - 900) / 50) ** 2))
    u, p = steps(rng, 2000, 12)[:, 0], (0.7 * np.sin(k / 50) - 0.3) * (1 - visit) + visit
    y = signal.lfilter([0, 0, 0.008], np.poly([0.92, 0.9]), gain(p) * u)
    result = design(Dataset(u, y=rng.normal(y, 0.03 * y.std()), p=p, dt=1), task="setpoint")
    for frozen in (-0.5, 0.95):
        found = result.plant_model([frozen]).dcgain()[0, 0]
        assert found == pytest.approx(gain(frozen), rel=0.25)
