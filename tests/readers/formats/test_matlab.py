"""What is particular to MATLAB's and Octave's files."""

import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
from processes import program
from record_files import (
    COUNT,
    DT,
    T,
    U,
    Y,
    assert_is_the_record,
    column,
    iddata,
    instance,
    read,
    save_objects,
    signals,
    simulink_output,
    struct,
    timeseries,
)
from scipy.io import savemat

from lpvdfk import LpvdfkError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.mat"


def test_iddata_needs_no_names(path):
    savemat(path, {"z": iddata((U, Y)), "other": 2 * Y})
    assert_is_the_record(read(path))
    assert_is_the_record(read(path, x="z.OutputData"))
    assert signals(path)["z.y"].unit == "rad"


@pytest.mark.parametrize("names", [{}, {"u": "u", "y": "y"}])
def test_merged_iddata_gives_each_experiment(path, names):
    savemat(path, {"z": iddata((U[:100], Y[:100]), (U[100:], Y[100:]))})
    first, second = read(path, **names)
    np.testing.assert_array_equal(np.vstack([first.y, second.y])[:, 0], Y)
    assert len(read(path, y="Exp2.y")) == 200


def test_two_iddata_objects_need_a_choice(path):
    savemat(path, {"ze": iddata((U, Y)), "zv": iddata((-U, -Y))})
    with pytest.raises(LpvdfkError, match=r"several records.*ze.u, zv.u"):
        read(path)
    assert_is_the_record(read(path, y="ze.y"))


def test_frequency_domain_iddata_is_refused_as_such(path):
    savemat(path, {"z": iddata((U, Y), domain="Frequency")})
    with pytest.raises(LpvdfkError, match="frequency-domain"):
        read(path)


def test_a_vector_signal_has_time_as_its_last_dimension(path):
    save_objects(
        path, {"x": timeseries(np.array([U, Y])[:, None, :], 20, time_unit="milliseconds")}
    )
    assert_is_the_record(read(path, u="x(:,1)", y="x.Data(:,2)", time="x.Time"))


def test_a_bus_is_reached_by_its_path(path):
    bus = struct({"speed": timeseries(Y, unit="rpm"), "cmd": timeseries(U)})
    save_objects(path, {"out": simulink_output(motor=bus)})
    assert list(signals(path)) == ["out.logsout.motor.speed", "out.logsout.motor.cmd"]
    assert signals(path)["speed"].unit == "rpm"
    assert_is_the_record(read(path, u="motor.cmd", y="out.speed"))


def test_structures_with_time_without_labels_go_by_their_variables(path):
    def logged(values):
        return {"time": column(T), "signals": {"values": column(values), "label": ""}}

    savemat(path, {"volts": logged(U), "angle": logged(Y)})
    assert_is_the_record(read(path, u="volts", y="angle.signals.values", time="time"))


def test_dspace_signals_take_their_block_name_and_their_own_raster(path):
    fast = {"Name": "Value", "Path": "Model Root/angle", "Data": Y, "XIndex": 1}
    slow = {"Name": "Value", "Path": "Model Root/volts", "Data": U[::3], "XIndex": 2}
    savemat(path, {"rec": {"X": struct({"Data": T}, {"Data": T[::3]}), "Y": struct(fast, slow)}})
    assert_is_the_record(read(path, u="volts/Value", y="Y(1).Data"))


def test_each_run_of_a_struct_array_has_its_own_time(path):
    savemat(path, {"run": struct({"t": 2 * T, "u": -U, "y": -Y}, {"t": T, "u": U, "y": Y})})
    assert_is_the_record(read(path, u="run(2).u", y="run(2).y"))


def test_the_first_row_of_a_bare_matrix_is_its_time_if_it_rises_evenly(path):
    savemat(path, {"ans": np.array([T, U, Y])}, format="4")
    data = read(path, u=2, y=3)
    assert_is_the_record(data)
    assert "taken for the time" in data.notes[0]


def test_integers_do_not_wrap_and_a_model_gives_no_sample_time(path):
    counts = column([200, 10, 250]).astype(np.uint8)
    save_objects(path, {"u": counts, "y": counts[::-1].copy(), "G": instance("tf", Ts=column(DT))})
    assert np.diff(signals(path)["u"].values).tolist() == [-190, 240]
    assert signals(path)["u"].time is None


def test_an_unreadable_variable_does_not_take_the_others_with_it(path):
    save_objects(path, {"t": column(T), "u": column(U), "y": column(Y)}, "v7.3")
    with h5py.File(path, "r+") as file:
        file.create_dataset("odd", data=U).attrs["MATLAB_class"] = np.bytes_("unheard of")
    assert_is_the_record(read(path, u="u", y="y"))
    with pytest.raises(LpvdfkError, match=r"'odd'.*cannot be read"):
        read(path, u="odd", y="y")


def test_a_signal_logged_as_a_timetable_goes_by_its_own_name(path):
    def timetable(values):
        return pd.DataFrame({"Data": values}, index=pd.to_timedelta(T, unit="s").rename("Time"))

    save_objects(path, {"log": struct({"u": timetable(U), "y": timetable(Y)})})
    assert_is_the_record(read(path, u="u", y="y"))


OCTAVE_SCRIPT = r"""
load in.mat; t = 0:0.02:5.98;
a = @(x) x + u; b = @sin; c = {1, 'x'; [1 2], {}}; d = eye(2); e = []; f = sparse([1 0; 0 2]);
g = [1+2i 3]; h = sprintf('a\n# name: q\n'); k = ['ab'; 'cd']; l = ''; m = ones(2, 2, 2);
n = int16([1 2; 3 4; 5 6]); o = [true false]; p = [1 NA Inf]; q = struct('v', {[1 2], [3 4]});
r = struct(); global s; s.log.w = single([1.5; 2]);
save text.mat; save -v7 v7.mat t u y n o p q s f g; save -v6 v6.mat t u y n o p q s
save -v4 v4.mat t u y; table = [t' u y]; save -ascii -double ascii.mat table
save -binary binary.mat
"""


def test_what_octave_itself_saves(tmp_path):
    savemat(tmp_path / "in.mat", {"u": column(U), "y": column(Y)})
    command = [program("octave-cli"), "--norc", "--quiet", "--eval", OCTAVE_SCRIPT]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for name in ("text", "v7", "v6", "v4"):
        assert_is_the_record(read(tmp_path / f"{name}.mat", u="u", y="y"))
    for name in ("text", "v7", "v6"):
        stored = signals(tmp_path / f"{name}.mat")
        assert stored["n"].values.tolist() == [[1, 2], [3, 4], [5, 6]]
        assert stored["q(2).v"].values.tolist() == [3, 4]
        assert stored["s.log.w"].values.tolist() == [1.5, 2]
        np.testing.assert_array_equal(stored["p"].values, [1, np.nan, np.inf])
    assert len(read(tmp_path / "ascii.mat", u=2, y=3)) == COUNT
    with pytest.raises(LpvdfkError, match="Octave's binary format"):
        signals(tmp_path / "binary.mat")
