"""Names."""

import numpy as np
import pytest
from record_files import COUNT, T, U, Y, read, rows, signals
from scipy.io import savemat

from lpvdfk import LpvdfkError


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "table.csv"
    header = 'Time (s),"Motor, left [V]",angulo_deg,Time (s) again,V+,V-,T\n'
    path.write_text(header + rows("{t},{u},{y},0,1,2,3"))
    return path


@pytest.fixture
def nested(tmp_path):
    matrix = np.column_stack([U, Y, 2 * Y])
    run = {"left": {"speed": Y, "cmd": U}, "right": {"speed": -Y, "cmd": U}, "t": T, "m": matrix}
    savemat(tmp_path / "nested.mat", {"run": run, "gain": 3.0, "z": U + 1j})
    return tmp_path / "nested.mat"


@pytest.mark.parametrize(
    "name", ["Motor, left [V]", "motor, LEFT", "Motor,_left (v)", 2, "2", "column 2", np.int64(2)]
)
def test_a_name_in_any_case_with_or_without_unit_or_a_number(table, name):
    np.testing.assert_array_equal(read(table, u=name, y="angulo").u[:, 0], U)


def test_a_list_with_commas_keeps_a_name_that_has_one(table):
    data = read(table, u="Motor, left,V-", y="3")
    assert data.names == {"u": ("Motor, left", "V-"), "y": ("angulo_deg",)}
    assert data.u[0, 1] == 2


def test_another_unit_is_not_the_same_signal(table):
    with pytest.raises(LpvdfkError, match=r"Did you mean 'angulo_deg'.*Known: Time"):
        read(table, u=2, y="angulo (rad)")


def test_exact_case_wins_when_a_file_has_both(tmp_path):
    (tmp_path / "a.csv").write_text("t,U,u\n" + rows())
    data = read(tmp_path / "a.csv", u="U", y="u")
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), np.column_stack([U, Y]))


@pytest.mark.parametrize(
    "name",
    ["run.left.speed", "LEFT/speed", "m(:,2)", "run.m(2,:)", "m(2)", "m:2", "m2", 2],
)
def test_paths_and_columns(nested, name):
    np.testing.assert_array_equal(read(nested, u="cmd", y=name).y[:, 0], Y)


def test_a_matrix_gives_all_its_columns_or_a_range(nested):
    assert read(nested, u="cmd", x="m").names["x"] == ("m1", "m2", "m3")
    data = read(nested, u="m(:,1)", x="m(:,2:3)")
    np.testing.assert_array_equal(data.x, np.column_stack([Y, 2 * Y]))
    assert data.names["x"] == ("m2", "m3")
    assert signals(nested)["m"].values.shape == (COUNT, 3)


def test_signals_of_one_name_keep_their_paths(nested):
    data = read(nested, u="cmd", x=["left.speed", "right.speed"])
    assert data.names["x"] == ("run.left.speed", "run.right.speed")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("speed", "ambiguous.*run.left.speed, run.right.speed"),
        ("left", "run.left.speed, run.left.cmd"),
        ("sped", "no signal 'sped'.*Known: run.left.speed"),
        ("", "no signal"),
        ("gain", "single number 3"),
        ("z", "complex"),
        ("m(:,4)", "no column 4.*1 to 3"),
        (0, "numbered from 1"),
    ],
)
def test_unknown_and_ambiguous_names_list_the_candidates(nested, name, message):
    with pytest.raises(LpvdfkError, match=message):
        read(nested, u="cmd", y=name)


def test_repeated_names_are_numbered(tmp_path):
    (tmp_path / "a.csv").write_text("t,v,v\n" + rows())
    with pytest.raises(LpvdfkError, match="v#1, v#2"):
        read(tmp_path / "a.csv", u="v", y=3)
    np.testing.assert_array_equal(read(tmp_path / "a.csv", u="v#1", y="v#2").y[:, 0], Y)
