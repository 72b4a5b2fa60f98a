"""The same record in every kind of file, and what reading tells its caller."""

import warnings

import numpy as np
import pandas as pd
import pytest
from record_files import DT, WRITERS, T, U, Y, assert_is_the_record, read, signals

import lpvdfk


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_file_gives_the_same_dataset(kind, tmp_path):
    path = tmp_path / "record.dat"  # the extension says nothing
    WRITERS[kind](path)
    assert_is_the_record(read(path, u="u", y="y"))
    stored = signals(path)["y"]
    np.testing.assert_array_equal(stored.values, Y)
    np.testing.assert_allclose(stored.time, T, atol=1e-12)


def test_files_and_arrays_give_the_same_controller(tmp_path):
    expected = lpvdfk.design(lpvdfk.Dataset(u=U, x=Y, dt=DT)).controller.gains([0.3])
    for kind in ("lvm", "simulink"):
        WRITERS[kind](tmp_path / kind)
        gains = lpvdfk.design(read(tmp_path / kind, u="u", x="y")).controller.gains([0.3])
        np.testing.assert_array_equal([gains.K1, gains.K2], [expected.K1, expected.K2])


def test_a_clean_record_draws_no_warning():
    with warnings.catch_warnings(action="error"):
        data = lpvdfk.read_dataset(pd.DataFrame({"t": T, "u": U, "y": Y}), u="u", y="y")
    assert data.notes == ()


def test_a_split_record_warns_and_goes_straight_into_a_design():
    frame = pd.DataFrame({"t": T, "u": U, "y": Y}).drop(range(150, 175))  # too long to bridge
    with pytest.warns(UserWarning) as caught:
        data = lpvdfk.read_dataset(frame, u="u", x="y")
    assert [str(warning.message) for warning in caught] == list(data.notes) == list(data[1].notes)
    assert caught[0].filename == __file__
    assert (data.dt, data.names) == (DT, {"u": ("u",), "x": ("y",)})
    by_hand = [lpvdfk.Dataset(u=U[part], x=Y[part], dt=DT) for part in np.s_[:150, 175:]]
    np.testing.assert_array_equal(
        lpvdfk.design(data).coefficients, lpvdfk.design(by_hand).coefficients
    )


def test_signals_need_no_time_and_keep_missing_values():
    stored = signals(pd.DataFrame({"a": [1, None, 3], "label": list("xyz")}))
    assert list(stored) == ["a"]
    assert stored["a"].time is None
    np.testing.assert_array_equal(stored["a"].values, [1, np.nan, 3])
    assert "label" not in stored


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "y"}, r"Name the inputs u \(--u\).*Known: t, u, y"),
        ({"u": "u"}, "Name the state x"),
        ({"u": "u", "x": "y", "y": "y"}, "not both"),
        ({"u": "u", "y": "U"}, "named twice"),
        ({"u": U, "y": "y"}, "use lpvdfk.Dataset"),
        ({"u": "u", "y": "y", "dt": -1}, "dt must be"),
        ({"u": "u", "y": "y", "decimate": 2.5}, "whole number"),
        ({"u": "u", "y": "y", "time_unit": "ticks"}, "not a unit of time"),
        ({"u": "u", "y": "y", "decimal": ";"}, "decimal must be"),
        ({"u": "u", "y": "y", "encoding": "rot13"}, "encoding"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lpvdfk.LpvdfkError, match=message):
        read(pd.DataFrame({"t": T, "u": U, "y": Y}), **options)
