"""Workbooks, DataFrames and python-control responses."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from record_files import COUNT, DT, T, U, Y, assert_is_the_record, read, signals

from lpvdfk import LpvdfkError


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_table_anywhere_on_any_sheet(tmp_path):
    start = datetime.datetime(2024, 5, 1, 12)
    samples = [
        [None, start + datetime.timedelta(seconds=t), u, str(y)]
        for t, u, y in zip(T, U, Y, strict=True)
    ]
    top = [["Rig 3"], [], [None, "when", "u", "y"], [None, None, "V", "rad"]]
    path = workbook(tmp_path / "a.xlsx", Cover=[["Notes"]], Log=top + samples)
    assert_is_the_record(read(path, u="u", y="Log.y"))
    assert [signal.unit for signal in signals(path).values()] == ["s", "V", "rad"]


def test_several_sheets_with_the_same_names(tmp_path):
    def table(sign):
        return [["t", "u", "y"], *zip(T, sign * U, sign * Y, strict=True)]

    path = workbook(tmp_path / "a.xlsx", first=table(-1), second=table(1))
    with pytest.raises(LpvdfkError, match=r"first\.u, second\.u"):
        read(path, u="u", y="y")
    assert_is_the_record(read(path, u="second.u", y="second.y"))


def test_formulas_are_not_evaluated(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Log=[["a", "b"], [1, "=A2+1"], [2, "=A3+1"]])
    assert list(signals(path)) == ["a"]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(T),
        pd.Index(1000 * T, name="time_ms"),
        pd.to_timedelta(np.arange(COUNT) * 20, unit="ms"),
        pd.date_range("2024-01-01", periods=COUNT, freq="20ms", tz="UTC"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_the_index_of_a_frame_is_its_time(index):
    frame = pd.DataFrame({"u": pd.array(U, dtype="Float64"), "y": Y.astype(object)}, index=index)
    assert_is_the_record(read(frame, u="u", y="y"))


def test_a_frames_own_labels_come_before_column_numbers():
    data = read(pd.DataFrame(np.column_stack([U, Y])), u=0, y=1, dt=DT)
    assert_is_the_record(data)
    assert "'1' was taken as a name" in data.notes[1]


def test_a_time_response_says_what_its_signals_are():
    import control

    plant = control.ss([[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]], 0, DT, outputs="angle")
    response = control.forced_response(plant, T, U)
    data = read(response)
    assert (data.dt, data.names["y"]) == (DT, ("angle",))
    np.testing.assert_array_equal(np.hstack([data.u, data.y]).T, [U, response.outputs])
    np.testing.assert_array_equal(read(response, x="x").x.T, response.states)
    np.testing.assert_array_equal(read(response, y="x[1]").y[:, 0], response.states[1])


def test_each_trace_of_a_response_is_an_experiment():
    import control

    response = control.step_response(control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), T)
    first, second = read(response)
    assert (first.u[0].tolist(), second.u[0].tolist()) == ([1, 0], [0, 1])
    np.testing.assert_allclose(second.y[:, 1], 1 - np.exp(-T), atol=1e-9)


@pytest.mark.parametrize("source", [None, 3, np.zeros((5, 2))])
def test_anything_else_is_refused(source):
    with pytest.raises(LpvdfkError, match="Give a path, a pandas DataFrame"):
        signals(source)
