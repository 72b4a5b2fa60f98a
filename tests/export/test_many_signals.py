"""Every stepper agrees while a limit binds, while the inputs hand over, and along a ramp."""

import numpy as np
import pytest
from many_signal_rigs import RIGS, held, many_signal_design
from other_languages import RUNNERS, in_python

import lpvdfk
from lpvdfk.export import export_controller

TASKS = {
    "vessel": np.append(held(90, each=60), 50 - 0.1 * np.arange(60)),
    "chamber": held(36, 15, 22, each=50),
    "press": held((160, 140), (90, 100), each=50),
}


@pytest.mark.parametrize("suffix", [*RUNNERS, "json"])
@pytest.mark.parametrize("name", TASKS)
def test_it_gives_the_inputs_of_the_closed_loop(tmp_path, name, suffix):
    controller, rig = many_signal_design(name).controller, RIGS[name]
    loop = rig.closed(controller, TASKS[name])
    signals = loop.r, loop.measured, np.zeros((len(loop.r), 0))
    given = {
        "u0": list(rig.resting_input),
        "limits": np.full((len(loop.r), 2 * len(rig.inputs)), np.nan),
    }
    if suffix == "json":
        controller.save(tmp_path / "k.json")
        found = in_python(lpvdfk.load_controller(tmp_path / "k.json"), *signals, **given)
    else:
        export_controller(controller, tmp_path / f"k.{suffix}")
        found = RUNNERS[suffix](tmp_path, *signals, **given)
    np.testing.assert_allclose(found.u, loop.u, rtol=0, atol=1e-6)
    if name == "chamber":
        assert (loop.u > 5).any(axis=0).all()
    else:
        [(_, high)] = rig.options["output_limits"].values()
        assert loop.y[:, -1].max() == pytest.approx(high, abs=0.3)
