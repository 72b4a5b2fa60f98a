"""The options for many sensors and actuators, under MATLAB's names."""

import sys

import numpy as np
import pytest
from many_signal_rigs import RIGS, many_signal_design
from other_languages import octave

import lpvdfk
from lpvdfk.matlab import dfkdesign

SETPOINTS = ("Outputs", True, "Task", "setpoint", "Limits", [0, 100])


def assert_alike(name, controller, setpoint):
    found, expected = (
        RIGS[name].closed(one, np.full(150, setpoint)).u
        for one in (controller, many_signal_design(name).controller)
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_signals_are_counted_from_one():
    data = RIGS["valves"].record()
    assert_alike("valves", dfkdesign(data.u, data.y, 1, *SETPOINTS, "InputTargets", [2, 50])[0], 60)
    with pytest.raises(lpvdfk.LpvdfkError, match="Controlled counts the signals from 1"):
        dfkdesign(data.u, data.y, 1, *SETPOINTS, "Controlled", 0)


@pytest.mark.slow
@pytest.mark.parametrize("limits", ["{2, [30 75]}", "struct('y2', [30 75])"])
def test_the_toolbox_designs_and_steps_with_one_set_point(tmp_path, monkeypatch, limits):
    monkeypatch.setenv("LPVDFK_PYTHON", sys.executable)
    data = RIGS["vessel"].record()
    script = f"""
        K = dfkdesign(u, y, 1, 'Outputs', true, 'Task', 'setpoint', 'Limits', [0 100], ...
            'Controlled', 1, 'OutputLimits', {limits});
        dfksave(K, 'k.json');
        first = dfkstep(K, 55, [50 50], [], []);
    """
    found = octave(tmp_path, script, u=data.u, y=data.y)
    controller = lpvdfk.load_controller(tmp_path / "k.json")
    assert_alike("vessel", controller, 90)
    assert found["first"].item() == pytest.approx(controller.start().step([55], [50, 50])[0])
