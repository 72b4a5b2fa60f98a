"""`check` against the true loop, on plants that have changed and on those that have not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from looped_rigs import firmware_pid, looped
from ordinary_rigs import ORDINARY, OVEN, setpoint_design
from varying_rigs import VARYING, varying_design

import lpvdfk
from lpvdfk import Dataset, LpvdfkError, check, pid_controller
from lpvdfk.controller.controller import from_json, to_json

STRONGER = replace(OVEN, effect=lambda u: 40 + 1.7 * (u - 40))


def designed():
    return from_json(to_json(setpoint_design("oven").controller), "k.json")


def under(controller, rig, **options):
    return looped(rig, controller.start(40).step, **options)


def codes(result):
    return {warning.code: warning for warning in result.warnings}


@pytest.mark.parametrize("setpoint", [True, False])
def test_a_controllers_own_log_of_the_same_plant_is_ok(setpoint):
    result = check(designed(), under(designed(), OVEN, setpoint=setpoint))
    assert result.verdict == "ok" and "plant_changed" not in codes(result)
    assert result.margins.ms == pytest.approx(OVEN.sensitivity_peak(designed()), rel=0.12)
    remembered = replace(setpoint_design("oven").margins, shorter_delay=np.nan)  # not in the file
    assert f"As designed:        {remembered}\n" in str(result)


def test_a_gain_that_has_risen_is_told_and_flagged():
    result = check(designed(), under(designed(), STRONGER))
    told = codes(result)["plant_changed"].cause
    assert float(told.split("the gain has risen by ")[1].split()[0]) == pytest.approx(70, abs=4)
    assert result.verdict == "doubtful" and "dead time" not in told
    assert result._loops.nominal_ms == pytest.approx(
        STRONGER.sensitivity_peak(designed()), rel=0.15
    )


def test_a_dead_time_that_has_grown_is_told_from_an_open_loop_record():
    result = check(designed(), replace(OVEN, delays=(14,)).record())
    told = codes(result)["plant_changed"].cause
    assert float(told.split("dead time has grown by about ")[1].split()[0]) == pytest.approx(
        4, abs=0.4
    )
    assert result.verdict != "ok" and "gain" not in told


@pytest.mark.slow
def test_a_gain_is_compared_as_the_loop_feels_it_behind_the_laws_curve():
    rig, controller = ORDINARY["valve"], setpoint_design("valve").controller
    stronger = replace(rig, advance=lambda x, u: (x[0] + 0.12 * (6 * np.exp(u[0] / 30) - x[0]),))
    told = codes(check(controller, stronger.record()))["plant_changed"].cause
    assert float(told.split("risen by ")[1].split()[0]) == pytest.approx(50, abs=8)


def test_a_reversed_plant_is_unsafe():
    result = check(designed(), replace(OVEN, effect=lambda u: 80 - u).record())
    assert result.verdict == "unsafe" and "changed its sign" in str(result)


@pytest.mark.parametrize(
    ("gains", "verdict"), [((1.5, 0.1), "ok"), ((3, 0.25, 6), "ok"), ((12, 1), "unsafe")]
)
def test_a_users_pid_gets_its_true_margins(gains, verdict):
    pid = pid_controller(*gains, dt=0.5, limits=OVEN.limits)
    result = check(pid, OVEN.record())
    assert (pid.verdict, result.verdict) == ("doubtful", verdict)
    assert result.margins.ms == pytest.approx(OVEN.sensitivity_peak(pid), rel=0.06)


def test_a_record_that_cannot_tell_is_doubtful_with_that_reason(tmp_path):
    step, rng = firmware_pid(1.5, 0.1), np.random.default_rng(0)
    drift = np.cumsum(rng.normal(0, 0.3, 1500))
    _, y, u = OVEN.run(lambda k, y: step(52, y), 1500, drift.__getitem__)
    for data in Dataset(u, y=y, dt=0.5), Dataset(0 * u + 40, y=y, dt=0.5):
        result = check(designed(), data)
        assert (result.verdict, list(codes(result)), result.margins) == (
            "doubtful",
            ["cannot_tell"],
            None,
        )
    result.save_report(tmp_path / "check.html")
    assert "cannot tell" in (tmp_path / "check.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_scheduled_controller_is_checked_at_one_p():
    rig, controller = VARYING["duct"], varying_design("duct").controller
    run, r = controller.start(rig.rest(0)[1]), np.repeat([40, 44, 37, 42, 36, 45, 39, 43] * 2, 80)
    _, y, _, u = rig.run(lambda k, y, p: run.step(r[k], y, 1.0), np.ones((len(r), 1)))
    result = check(controller, Dataset(u, y=y, p=np.ones(len(r)), dt=2, setpoint=r))
    assert result.verdict == "ok" and "plant_changed" not in codes(result)
    assert result.margins.ms == pytest.approx(rig.sensitivity_peak(controller, 0), rel=0.12)


def test_a_fixed_pid_is_judged_at_each_p_that_it_does_not_read():
    result = check(pid_controller(0.5, 0.01, dt=2), VARYING["duct"].record())
    flows, gains = np.array([(one.p[-1], one.gain) for one in result.operating_points]).T
    assert np.ptp(flows) > 1.5 and gains == pytest.approx(0.6 / flows, rel=0.05)
    point = result.operating_points[0]
    assert result.plant_model(point.p).dcgain()[0, 0] == pytest.approx(point.gain, rel=0.02)
    assert result.plant_model([40]).ninputs == 2 and " p " in str(result)


def test_a_controller_of_an_earlier_format_is_checked_without_a_past():
    document = json.loads(to_json(designed()))
    del document["design"]
    result = check(from_json(json.dumps(document), "k.json"), STRONGER.record())
    assert result.verdict == "doubtful" and "As designed" not in str(result)


@pytest.mark.parametrize("part", ["task", "margins", "rests", "angles", "responses"])
@pytest.mark.parametrize("junk", [None, "text", [], [[1.0]]])
def test_a_damaged_record_of_the_design_is_refused(part, junk):
    document = json.loads(to_json(designed()))
    document["design"][part] = junk
    with pytest.raises(LpvdfkError, match=r"k\.json"):
        from_json(json.dumps(document), "k.json")


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (pid_controller(1, 1, dt=2), "decimate=4"),
        (pid_controller(1, 1, dt=0.2), "controller's rate"),
        (pid_controller([1, 1], 1, dt=0.5), "same signals"),
        ("k.json", "load_controller"),
    ],
)
def test_a_controller_that_does_not_suit_the_record_is_refused(controller, words):
    with pytest.raises(LpvdfkError, match=words):
        check(controller, OVEN.record())


@pytest.mark.parametrize("gains", [(2, 0.5, 0), (2, 0, 0), (0, 0.5, 0), (-2, -0.5, -3)])
def test_a_pid_is_the_parallel_form_in_seconds(gains, tmp_path):
    (kp, ki, kd), z = gains, np.exp(0.3j)
    pid_controller(*gains, dt=0.1).save(tmp_path / "pid.json")
    found = -lpvdfk.load_controller(tmp_path / "pid.json").linearize([0])["u[0]", "measured[0]"](z)
    rate, tf = (1 - 1 / z) / 0.1, kd / kp / 10 if kp else 0
    assert found == pytest.approx(kp + ki * 0.1 / (z - 1) + kd * rate / (1 + tf * rate))


@pytest.mark.parametrize("gains", [(0, 0, 1), (1, -1, 0), ([1, 2], [1, 2, 3], 0), (np.nan, 1, 0)])
def test_gains_that_make_no_pid_are_refused(gains):
    with pytest.raises(LpvdfkError, match=r"k[pi]"):
        pid_controller(*gains)
