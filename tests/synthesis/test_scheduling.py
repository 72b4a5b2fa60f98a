"""Plants that vary with p, or that p disturbs, judged in closed loop on their true equations."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_laws import Hat
from ordinary_rigs import setpoint_design
from scipy.optimize import linprog
from varying_rigs import VARYING, varying_design

import lpvdfk
from lpvdfk import Dataset, design
from lpvdfk.benchmarks import pid, scheduled_pid
from lpvdfk.controller import observer_step
from lpvdfk.model.grid import TUNED_AT
from lpvdfk.synthesis.sparse_fit.surfaces import SurfaceProblem

DUCT = VARYING["duct"]


def assert_sound(rig, result):
    assert result.verdict == "ok"
    errors = rig.closed(result.controller)[0]
    assert np.abs(errors[:, -30:]).mean(axis=1).max() < 3 * rig.noise
    peaks = [rig.sensitivity_peak(result.controller, job) for job in range(len(rig.jobs))]
    # A loop that is tuned for its worst point alone would be far under its limit at the others.
    # Where a sensor's curve is flat, the limit on jitter binds before that on Ms.
    assert 1.5 < min(peaks) <= max(peaks) < min(2.3, 1.15 * result.margins.ms)


def areas(rig, controller):
    """The integrated absolute error of each segment: a load, then in turn a new job and a load."""
    return np.abs(rig.closed(controller)[0]).sum(axis=(1, 2))


@pytest.mark.parametrize("name", VARYING)
def test_a_rig_that_varies_gets_a_loop_that_is_tight_at_every_operating_point(name):
    assert_sound(VARYING[name], varying_design(name))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", VARYING)
def test_so_it_does_from_other_records(name, seed):
    assert_sound(VARYING[name], varying_design(name, seed))


def test_the_operating_points_are_those_of_the_true_plant():
    result = varying_design("duct")
    flow, gain, dead_time, ms, settling = np.array(
        [
            (*one.p, one.gain, one.dead_time, one.ms, one.settling_time)
            for one in result.operating_points
        ]
    ).T
    assert len(flow) >= 5 and (np.diff(flow) > 0).all()
    np.testing.assert_allclose(flow[[0, -1]], [*DUCT.low, *DUCT.high], rtol=0.02)
    np.testing.assert_allclose(gain, 0.6 / flow, rtol=0.04)
    # The duct's second lag reads the first one's new value, which saves a sample.
    np.testing.assert_allclose(dead_time, 2.0 * (8 / flow - 1), atol=0.3)
    assert ms.max() == pytest.approx(result.margins.ms)
    assert (settling > dead_time).all() and settling[0] > 2 * settling[-1]
    assert "Operating points:" in str(result) and "dead time (s)" in str(result)


def test_a_plant_that_does_not_vary_has_one_point_and_constant_gains():
    result = setpoint_design("oven")
    [point] = result.operating_points
    assert (point.gain, point.dead_time) == pytest.approx((0.8, 3.25), rel=0.1)
    assert "Operating points" not in str(result)
    assert result.controller.n_terms == 2 and not result.controller._law.surfaces
    [cart] = setpoint_design("integrator, recorded under feedback").operating_points
    assert cart.gain == np.inf


def test_both_of_two_variables_schedule_and_two_inputs_have_a_matrix_of_gains():
    p = np.array([one.p for one in varying_design("winch").operating_points])
    np.testing.assert_allclose(
        [one.gain for one in varying_design("winch").operating_points], p[:, 1] / 24, rtol=0.04
    )
    assert (np.ptp(p[:, :2], axis=0) > [3, 17]).all()
    for one in varying_design("mixer").operating_points:
        true = [[0.5 / one.p[0], 0.2 / one.p[0]], [-0.25, 0.6]]
        np.testing.assert_allclose(one.gain, true, atol=0.04)


def test_the_model_follows_a_moving_dead_time_on_a_record_that_it_has_not_seen():
    import control

    data, plant = DUCT.record(9), varying_design("duct").plant_model()
    given = np.hstack([data.u, data.p])[:900].T
    simulated = control.input_output_response(plant, 2.0 * np.arange(900), given).outputs
    assert np.std(np.ravel(simulated)[200:] - data.y[200:900, 0]) < 3 * DUCT.noise


def test_a_signal_that_disturbs_is_fed_forward_and_one_that_does_nothing_draws_a_note():
    rig, result = VARYING["oven door"], varying_design("oven door")
    [note] = [warning for warning in result.warnings if warning.code == "unused_signal"]
    assert (note.severity, note.cause) == ("ok", "The controller does not use 'p2'.")
    assert str(result).splitlines()[1] == f"Note: {note.cause}"
    assert "Feedforward: it answers p1" in str(result.controller)
    assert not [w for w in varying_design("winch").warnings if w.code == "unused_signal"]
    data = rig.record()
    blind = design(Dataset(data.u, y=data.y, dt=data.dt), task="setpoint", limits=rig.limits)
    assert (areas(rig, result.controller)[1::2] < 0.25 * areas(rig, blind.controller)[1::2]).all()


def test_the_rehearsal_moves_p_as_fast_as_the_record_did():
    moves = np.abs(np.diff(varying_design("duct").rehearsal._setup.external[..., 0], axis=0))
    recorded = np.abs(np.diff(DUCT.record().p[::20, 0])).max() / 20
    assert 0.5 * recorded < moves.max() < 1.2 * recorded


def test_the_margins_are_taken_between_the_tuned_points_and_at_the_ends():
    flow = np.unique(varying_design("duct")._loops.plants.external)
    assert np.diff(np.log(flow)).max() < 0.7 * np.log(flow[-1] / flow[0]) / (TUNED_AT - 1)
    np.testing.assert_allclose(flow[[0, -1]], [*DUCT.low, *DUCT.high], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.03, 0.1, 0.25])
def test_a_disturbance_that_comes_late_is_cancelled_whatever_its_own_lag(share):
    def advance(x, late, p):
        own, other = x[1] + 0.06 * (0.5 * late(3)[0] - x[1]), x[2] + share * (x[-1] - x[2])
        return own + other, own, other, p[0], *x[3:-1]

    rig = replace(VARYING["oven door"], advance=advance, x0=(45, 25, *[20] * 10))
    controller = design(rig.record(), task="setpoint", limits=rig.limits).controller
    run, p = controller.start(50), np.repeat([[20, 1.5], [23, 1.5]], 80, axis=0)
    y = rig.run(lambda k, y, p: run.step(45, y, p), p, noise=0)[0]
    assert np.abs(y - 45).max() < 0.06 * 3


def test_the_gains_do_not_follow_the_noise_of_p():
    def wobble(controller):
        step, rng = controller._law.evaluator("step"), np.random.default_rng(0)
        memory = controller._law.evaluator("start")(np.array([[[40.0, 40.0]]]), np.ones((1, 1)))[0]
        seen = []
        for p in 1 + 1.7e-3 * rng.standard_normal((200, 1, 1)):
            result, scheduled = step(np.concatenate([[[[40.0, 40.0]]], memory], axis=2), p)
            memory, seen = result[..., 1:], [*seen, scheduled[0, 0, 0]]
        return np.std(np.diff(seen))

    assert observer_step._CALM > 0 and wobble(varying_design("duct").controller) < 0.3 * 1.7e-3


@pytest.mark.slow
def test_gains_take_the_measured_signals_alone_where_the_design_has_added_an_output():
    rig = replace(VARYING["thermistor"], low=(1,), high=(2,), stepping=(0,), samples=1500)
    result = design(rig.record(), task="setpoint", limits=rig.limits)
    controller, middle = result.controller, result.controller._law.p_range[:, 1].mean()
    np.testing.assert_array_equal(controller.gains([1.5]).K1, controller.gains([1.5, middle]).K1)
    np.testing.assert_allclose(controller.linearize([1.5]).D, controller.linearize([1.5, middle]).D)
    assert result.plant_model([1.5]).ninputs == 2


@pytest.mark.sweep(every=3)
@pytest.mark.slow
@pytest.mark.parametrize("options", [{"basis": "gaussian"}, {"basis": Hat()}, {"solver": "highs"}])
def test_any_basis_and_solver_fits_the_surfaces(options):
    result = design(DUCT.record(), task="setpoint", limits=DUCT.limits, **options)
    assert_sound(DUCT, result)
    usual = varying_design("duct").controller._law.surfaces
    assert result.controller._law.surfaces and (
        "solver" in options or result.controller._law.surfaces != usual
    )


@pytest.mark.slow
def test_fewer_terms_cost_speed_and_not_margin():
    result = design(DUCT.record(), task="setpoint", limits=DUCT.limits, max_terms=16)
    assert result.controller.n_terms <= 16 < varying_design("duct").controller.n_terms
    assert max(DUCT.sensitivity_peak(result.controller, job) for job in range(3)) < 2.3


def test_a_surface_has_the_fewest_terms_within_its_tolerance():
    z = np.linspace(-1, 1, 15)
    phi, weights = np.vander(z, 7, increasing=True), 1 + z**2
    problem = SurfaceProblem(
        phi, 2 + z - 3 * z**4 + 1e-4 * np.cos(40 * z), weights, np.arange(1.0, 8), 0
    )
    ladder = problem.ladder(0.01, lpvdfk.get_solver("glpk"))
    assert [sorted(fit.functions) for fit in ladder] == [[0, 1, 4], [0, 4], [0]]
    # The least largest error of the two-term fit, by SciPy's LP.
    psi, target = phi[:, [0, 4]] * weights[:, None], problem.target * weights
    rows = np.block([[psi, -np.ones((15, 1))], [-psi, -np.ones((15, 1))]])
    least = linprog([0, 0, 1], rows, np.append(target, -target), bounds=(None, None)).fun
    assert least <= ladder[1].error < 1.05 * least


@pytest.mark.slow
def test_it_beats_a_scheduled_pid_which_beats_a_fixed_one():
    data = DUCT.record()
    table, fixed = scheduled_pid(data, DUCT.limits), pid(data, DUCT.limits)
    assert max(DUCT.sensitivity_peak(table.controller, job) for job in range(3)) < 2.3
    ours, scheduled, plain = (
        areas(DUCT, one.controller) for one in (varying_design("duct"), table, fixed)
    )
    assert (
        np.exp(np.log(ours / scheduled).mean()) < 0.85
        and np.exp(np.log(scheduled / plain).mean()) < 0.7
    )
    rows = [
        line.split()
        for line in str(table).splitlines()
        if line.startswith("  ") and line.split()[0][0].isdigit()
    ]
    flow, kp = np.array(rows, dtype=float).T[:2]
    assert len(flow) == 7 and kp[-1] > 2.5 * kp[0] and "Ki (/s)" in str(table)
