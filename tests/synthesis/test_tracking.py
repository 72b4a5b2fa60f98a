"""`design`, judged in closed loop on the true plant."""

import numpy as np
import pytest
from plants import RIGS, first_order_gains, first_order_lpv, linear_record
from scipy import signal

import lpvdfk


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", RIGS)
def test_tracks_every_signal_to_four_percent_with_no_option(name, seed):
    rig = RIGS[name]
    result = lpvdfk.design(rig.record(seed))
    errors, _ = rig.track(result.controller.start().step, seed)
    assert errors.max() < 0.04
    assert result.verdict == "ok"
    assert result.controller.n_terms <= 12 * rig.inputs
    assert result.rehearsal.error.max() == pytest.approx(errors.max(), rel=0.6)


@pytest.mark.parametrize("solver", ["glpk", "highs"])
@pytest.mark.parametrize("rehearse", [True, False])
@pytest.mark.parametrize("seed", [0, 1])
def test_recovers_the_exact_inverse_without_noise(solver, rehearse, seed):
    controller = lpvdfk.design(first_order_lpv(seed), solver=solver, rehearse=rehearse).controller
    for p in (1.1, 2.0, 2.9):
        k1, k2 = first_order_gains(p)
        gains = [gain.item() for gain in controller.gains([p])]
        assert gains == pytest.approx([0, k1, 0, k2], abs=1e-7)


@pytest.mark.sweep(every=3)
@pytest.mark.parametrize(
    "name", ["pendulum from its angle", "winch with a measured load", "mixer with two inputs"]
)
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_and_operating_point_leave_the_loop_the_same(name, scale):
    rig = RIGS[name]
    data = rig.record(samples=1500)
    y_unit = scale ** np.array([1.0, -1.0])[: data.measured.shape[1]]
    u_unit = scale ** np.array([-1.0, 0.5])[: rig.inputs]
    signals = {"y" if rig.outputs else "x": (data.measured + 300) * y_unit}
    p = None if data.p is None else (data.p + 7) * scale
    moved = lpvdfk.Dataset((data.u - 40) * u_unit, **signals, p=p, dt=data.dt * scale)
    run = lpvdfk.design(moved).controller.start()

    def step(r, y, p):
        return run.step((r + 300) * y_unit, (y + 300) * y_unit, (p + 7) * scale) / u_unit + 40

    expected = rig.track(lpvdfk.design(data).controller.start().step)[1]
    np.testing.assert_allclose(rig.track(step)[1], expected, atol=1e-4 * expected.std())


def test_no_row_or_window_straddles_two_experiments():
    # Each experiment starts from rest, so a row across a joint would break the exact fit. There
    # are too many joints for the trimming of a few rows to hide that.
    result = lpvdfk.design([first_order_lpv(seed, samples=25) for seed in range(40)])
    assert result.fit_rms.item() < 1e-9
    assert result.controller.gains([2.0]).K2.item() == pytest.approx(first_order_gains(2.0)[1])


def test_glitches_do_not_spoil_the_controller():
    rig = RIGS["pendulum"]
    data = rig.record()
    x, u = data.x.copy(), data.u.copy()
    x[[400, 1700], [0, 1]], u[2500] = (250, -900), 80
    result = lpvdfk.design(lpvdfk.Dataset(u, x, dt=data.dt))
    assert [warning.code for warning in result.warnings] == ["glitches"]
    assert rig.track(result.controller.start().step)[0].max() < 0.04


def test_a_long_and_mostly_idle_record_is_mined_for_its_lively_part():
    rig = RIGS["tank"]
    lively = rig.record()
    idle = np.random.default_rng(0).normal(0, 0.02 * lively.x.std(), (150_000, 1))
    data = lpvdfk.Dataset(np.vstack([0 * idle, lively.u]), np.vstack([idle, lively.x]), dt=rig.dt)
    assert rig.track(lpvdfk.design(data).controller.start().step)[0].max() < 0.04


def test_tightness_trades_chatter_for_error():
    rig = RIGS["pendulum from its angle"]
    data = rig.record()
    (gentle_error, gentle_u), (tight_error, tight_u) = (
        rig.track(lpvdfk.design(data, tightness=tightness).controller.start().step)
        for tightness in (0, 1)
    )
    assert np.diff(gentle_u, axis=0).std() < 0.6 * np.diff(tight_u, axis=0).std()
    assert tight_error < gentle_error < 0.08


def test_rehearsal_beats_the_fixed_rules():
    rig = RIGS["pendulum from its angle"]
    data = rig.record()
    (tuned_error, tuned_u), (fixed_error, fixed_u) = (
        rig.track(lpvdfk.design(data, rehearse=rehearse).controller.start().step)
        for rehearse in (True, False)
    )
    assert tuned_error < 0.8 * fixed_error
    assert tuned_u.std() < 0.8 * fixed_u.std()


@pytest.mark.parametrize("denominator", [[1, 0.1], [1, 0.15, 0.04], [1, 0.35, 0.07, 0.008]])
def test_the_lag_count_comes_from_the_data(denominator):
    u, y = linear_record([denominator[-1]], denominator)
    result = lpvdfk.design(lpvdfk.Dataset(u, y=y, dt=1))
    assert result.controller.lags == len(denominator) - 1
    assert result.verdict == "ok"


def test_a_set_point_is_held_despite_a_zero():
    zero, u = 0.5, np.random.default_rng(0).normal(size=2000)
    data = lpvdfk.Dataset(u, y=signal.lfilter([0, 1, -zero], [1, -1.5, 0.7], u), dt=1)
    run, y, u = lpvdfk.design(data, lags=2).controller.start(), [0.0, 0.0], [0.0]
    for k in range(300):
        u.append(run.step([min(k / 50, 1.0)], [y[-1]]).item())
        y.append(1.5 * y[-1] - 0.7 * y[-2] + u[-1] - zero * u[-2])
    assert y[-1] == pytest.approx(1, abs=0.04)


def test_more_inputs_than_states():
    rng = np.random.default_rng(0)
    u, x = rng.normal(size=(1000, 2)), np.zeros(1000)
    for k in range(999):
        x[k + 1] = 0.9 * x[k] + u[k] @ [0.3, -0.1]
    gains = lpvdfk.design(lpvdfk.Dataset(u, x, dt=1)).controller.gains([0.0])
    assert [0.3, -0.1] @ gains.K1[:, 0] == pytest.approx(1, abs=0.03)
