"""Laws with memory give the same inputs in Python, from their file, in C and in Octave."""

from dataclasses import replace

import control
import numpy as np
import pytest
from made_once import made_once
from made_up_laws import Hat
from ordinary_rigs import ORDINARY, setpoint_design
from other_languages import RUNNERS, in_c, in_python
from plants import RIGS

import lpvdfk
from lpvdfk import Tuning
from lpvdfk.controller.forms import is_its_formula
from lpvdfk.export import export_controller
from lpvdfk.matlab import dfkload, dfkstep

SETPOINTS = ["valve", "funnel", "long conveyor", "two inputs, each with its delay"]
TRAJECTORIES = {
    "static": {"tuning": Tuning(feedback=1)},
    "a share of feedback": {"tuning": Tuning(feedback=0.5)},
    "integral": {"integral": True},
}


def stiffening(x, u, p):
    return x[1], -4 * x[0] - 20 * x[0] ** 3 - 0.8 * x[1] + 3 * u[0]


@made_once
def closed_loop(name, takeover):
    """A controller, the signals of its closed loop, and the input that it took over from."""
    if name in TRAJECTORIES:
        rig, seen = replace(RIGS["pendulum"], rate=stiffening, size=4), []
        controller = lpvdfk.design(
            rig.record(), limits=(-1.5, 1.8), **TRAJECTORIES[name]
        ).controller
        assert is_its_formula(controller._law) == (name == "static")
        u0 = [0.3] if takeover else None
        run = controller.start(u0)
        rig.track(lambda r, y, p: (seen.append((r, y)), run.step(r, y))[1])
        r, y = np.array(seen[:300]).swapaxes(0, 1)
    else:
        rig, controller = ORDINARY[name], setpoint_design(name).controller
        u0 = rig.u0 if takeover else None
        run, start = controller.start(u0), np.array(rig.x0[: len(rig.target)])
        r = start + np.outer(np.repeat([0, 1, 9, 0.3], 70), rig.target - start)
        y = rig.run(lambda k, y: run.step(r[k], y), len(r), lambda k: rig.load)[1]
    return controller, (r, y, np.zeros((len(r), 0))), u0


@pytest.mark.slow
@pytest.mark.sweep(every=3)
@pytest.mark.parametrize("takeover", [False, True])
@pytest.mark.parametrize("suffix", RUNNERS)
@pytest.mark.parametrize("name", [*SETPOINTS, *TRAJECTORIES])
def test_exports_agree_in_closed_loop_and_while_saturated(tmp_path, name, suffix, takeover):
    controller, signals, u0 = closed_loop(name, takeover)
    expected = in_python(controller, *signals, u0=u0)
    assert 0.03 < np.isin(expected.u, controller._law.limits).mean() < 0.9
    export_controller(controller, tmp_path / f"k.{suffix}", grid=2, force=True)
    RUNNERS[suffix](tmp_path, *signals, u0=u0).assert_follows(expected)


@pytest.mark.parametrize("name", [*SETPOINTS, "integral"])
def test_single_precision_stays_close(tmp_path, name):
    controller, signals, u0 = closed_loop(name, True)
    export_controller(controller, tmp_path / "k.c", single=True, force=True)
    found, expected = (
        in_c(tmp_path, *signals, real="float", u0=u0),
        in_python(controller, *signals, u0=u0),
    )
    np.testing.assert_allclose(found.u, expected.u, atol=2e-3 * np.ptp(expected.u))


@pytest.mark.parametrize("suffix", RUNNERS)
def test_a_bad_signal_leaves_the_observer_as_it_was(tmp_path, suffix):
    controller, (r, y, p), u0 = closed_loop("valve", True)
    y = y.copy()
    y[[0, 30, 31]] = np.nan
    expected = in_python(controller, r, y, p, u0=u0)
    assert expected.u[0] == u0 and expected.faults[31] == 2
    export_controller(controller, tmp_path / f"k.{suffix}")
    RUNNERS[suffix](tmp_path, r, y, p, u0=u0).assert_follows(expected)


@pytest.mark.sweep(every=2)
@pytest.mark.slow
@pytest.mark.parametrize("suffix", RUNNERS)
def test_an_observer_around_a_strangers_basis_reads_its_table(tmp_path, suffix):
    rig, signals = ORDINARY["funnel"], closed_loop("funnel", False)[1]
    controller = lpvdfk.design(
        rig.record(), task="setpoint", limits=rig.limits, basis=Hat()
    ).controller
    assert controller.n_terms > 2
    assert not export_controller(controller, tmp_path / f"k.{suffix}").exact
    np.testing.assert_allclose(
        RUNNERS[suffix](tmp_path, *signals).u, in_python(controller, *signals).u, atol=0.05
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lpvdfk.matlab.functions.Notice")
@pytest.mark.parametrize("name", [*SETPOINTS, *TRAJECTORIES])
def test_the_files_and_the_other_python_faces_agree(tmp_path, name):
    controller, (r, y, p), u0 = closed_loop(name, True)
    expected = in_python(controller, r, y, p, u0=u0).u
    controller.save(tmp_path / "k.json")
    export_controller(controller, tmp_path / "k.mat", force=True)
    for loaded in (lpvdfk.load_controller(tmp_path / "k.json"), dfkload(tmp_path / "k.mat")):
        assert (str(loaded), loaded.latency) == (str(controller), controller.latency)
        mem = {"u0": u0}
        for k in range(len(r)):
            u, mem = dfkstep(loaded, r[k], y[k], [], mem)
            np.testing.assert_allclose(u, expected[k], rtol=0, atol=1e-9)
    time = controller.dt * np.arange(len(r))
    response = control.input_output_response(
        controller.to_control(), time, np.hstack([r, y]).T, squeeze=False
    )
    np.testing.assert_allclose(
        response.outputs.T, in_python(controller, r, y, p).u, rtol=0, atol=1e-9
    )
