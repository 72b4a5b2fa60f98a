"""From a log under the present loop: a design, that loop's gains, and what the change is worth."""

import functools
import re
from dataclasses import replace

import numpy as np
import pytest
from looped_rigs import firmware_pid, looped
from ordinary_rigs import ORDINARY, OVEN, setpoint_design

from lpvdfk import Dataset, LpvdfkError, design, pid_controller
from lpvdfk.results.comparison import NEW, PRESENT, SideBySide
from lpvdfk.results.present import estimated_pid

LIMITS = np.array([[0.0], [100.0]])


@functools.cache
def retuned():
    return design(looped(OVEN, firmware_pid(1.5, 0.1)), task="setpoint", limits=OVEN.limits)


def gains_of(controller):
    text = controller._law.system.description[0]
    return [float(re.search(rf"{name} = (\S+?),? ", text)[1]) for name in ("Kp", "Ki", "Kd")], text


@pytest.mark.parametrize(
    ("gains", "form", "words"),
    [
        ((1.5, 0.1, 0), {}, "b = 1,"),
        ((2, 0, 0), {}, "Ki = 0 "),
        ((4, 0.3, 8), {"tf": 1.0}, "b = 1,"),
        ((3, 0.2, 5), {"tf": 2.0, "on_error": True}, "on the error"),
        ((3, 0.2, 0), {"late": True}, "a sample late"),
    ],
)
def test_the_pid_that_was_running_is_found(gains, form, words):
    controller, share = estimated_pid([looped(OVEN, firmware_pid(*gains, **form))], LIMITS)
    found, text = gains_of(controller)
    # The integral of this sample counts as proportional, under forward Euler.
    assert found == pytest.approx([gains[0] + 0.5 * gains[1], *gains[1:]], rel=0.04)
    assert words in text and share > 0.99


def test_another_kind_of_controller_is_not_passed_off_as_a_pid():
    data = looped(OVEN, setpoint_design("oven").controller.start(40).step)
    with pytest.raises(LpvdfkError, match="another kind"):
        estimated_pid([data], LIMITS)


def test_the_predicted_gain_over_the_present_loop_is_the_true_one():
    result, present = retuned(), pid_controller(1.55, 0.1, dt=0.5, limits=OVEN.limits)
    compared = SideBySide.of(result, None)
    load = 0.3 * result._record.u.std()

    def areas(controller):
        run = controller.start(40)  # the step comes later, or the takeover would soften it
        y = OVEN.run(
            lambda k, y: run.step(52 + 10 * (k > 0), y), 1000, lambda k: load * (k >= 500), noise=0
        )[0]
        return 0.5 * np.add.reduceat(np.abs(y[:, 0] - 62), [1, 500])

    new, old = areas(result.controller), areas(present)
    ours, theirs = compared.figures[NEW], compared.figures[PRESENT]
    predicted = np.append(ours.error / theirs.error, ours.load_error / theirs.load_error)
    assert result.verdict == "ok" and predicted == pytest.approx(new / old, rel=0.15)
    assert theirs.load_error == pytest.approx(old[1], rel=0.05)  # in °C s
    assert theirs.loops.margins.ms == pytest.approx(OVEN.sensitivity_peak(present), rel=0.05)
    assert "is worth the change" in str(compared)


def test_a_loop_that_is_as_good_is_not_worth_the_change():
    assert (
        "not worth the change"
        in SideBySide.of(retuned(), setpoint_design("oven").controller).advice
    )
    wild = pid_controller(30, 3, dt=0.5)
    assert "present loop is unstable" in SideBySide.of(retuned(), wild).advice


def test_the_report_leads_with_the_present_loop_and_ends_with_the_formula(tmp_path):
    retuned().save_report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections[:5] == ["verdict", "present", "margins", "points", "model"]
    assert page.index("<pre>") > page.rindex("<img") and "Load error (y × s)" in page


def test_the_jitter_is_that_of_the_worst_operating_point():
    rig, result = ORDINARY["valve"], setpoint_design("valve")

    def jitter(level):
        u0 = 30 * np.log(level / 4)
        run = result.controller.start(u0)
        u = replace(rig, x0=(level,), u0=(u0,)).run(lambda k, y: run.step(level, y), 1500)[2]
        return np.diff(u[:, 0]).std() / 2**0.5

    true = [jitter(level) for level in (9.5, 20, 48)]
    assert result.rehearsal.chatter[0] == pytest.approx(max(true), rel=0.2)


def test_a_set_point_must_suit_the_outputs():
    with pytest.raises(LpvdfkError, match="setpoint has shape"):
        Dataset([0, 1, 2], y=[0, 1, 2], dt=1, setpoint=np.zeros((3, 2)))
