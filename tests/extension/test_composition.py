"""Sums, products, formulas and plain functions."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf

import lpvdfk
from lpvdfk import LpvdfkError, get_basis
from lpvdfk.extension.basis import weights_checked
from lpvdfk.extension.placement import place
from lpvdfk.extension.registry import as_basis, describe
from lpvdfk.extension.storage import dump_basis, restore_basis
from lpvdfk.testing import check_basis

Z = np.random.default_rng(0).uniform(-1, 1, (300, 2))
A, B = Z.T


def placed(basis):
    return place(as_basis(basis), Z, with_constant=False)


def reloaded(basis):
    return restore_basis(json.loads(json.dumps(dump_basis(basis), allow_nan=False)))


def test_a_sum_lists_and_a_product_pairs():
    left, right = as_basis(["z1", "1 - z2"]), as_basis(["1", "z2^2"])
    assert_allclose(placed(left + right).evaluate(Z).T, [A, 1 - B, A**0, B**2])
    assert_allclose(placed(left * right).evaluate(Z).T, [A, A * B**2, 1 - B, (1 - B) * B**2])
    assert placed(left * right).names(["a", "b"]) == ["a", "a*b^2", "(1 - b)", "(1 - b)*b^2"]


def test_either_side_may_be_a_name_or_a_list():
    linear = get_basis("polynomial", degree=1)
    assert describe(["z1^3"] + linear * "gaussian") == "[z1^3]+polynomial:degree=1*gaussian"
    assert describe("sigmoid" * (linear + [np.sin])) == "sigmoid*(polynomial:degree=1+sin)"  # noqa: RUF005


leaves = st.sampled_from(
    [
        "polynomial:degree=1",
        "chebyshev:degree=2",
        "gaussian:count=2,width=1e+0",
        "sigmoid:count=1",
        "fourier:harmonics=1",
        "wavelet:levels=1",
        "[-z1, z1/3 + 2*z2, max(z1, z2)]",
    ]
)
trees = st.recursive(
    leaves,
    lambda parts: st.builds("({}{}{})".format, parts, st.sampled_from(["+", " * "]), parts),
    max_leaves=3,
)


@given(trees)
def test_any_composite_keeps_the_contract_and_reads_back(text):
    check_basis(text, [2])
    basis = placed(text)
    assert basis.formulas(["a", "b"]) is not None
    assert weights_checked(basis, len(basis.names(["a", "b"]))).max() <= 12 + 1e-9
    assert_array_equal(reloaded(basis).evaluate(Z), basis.evaluate(Z))
    assert_array_equal(placed(describe(basis)).evaluate(Z), basis.evaluate(Z))


def test_a_running_controller_leaves_unselected_parts_alone():
    class Counted(lpvdfk.Basis):
        calls = 0

        def evaluate(self, z):
            Counted.calls += 1
            return z

    evaluator = placed(as_basis(["z1", "z2^2"]) + Counted()).evaluator([1])
    Counted.calls = 0
    assert_array_equal(evaluator(Z)[:, 0], B**2)
    assert Counted.calls == 0


def test_a_huge_product_is_refused_before_it_is_built():
    with pytest.raises(LpvdfkError, match=r"28 × 28 × 28 functions.*smaller"):
        placed("polynomial*polynomial*polynomial")


@pytest.mark.parametrize(
    "function",
    [
        np.sin,
        lambda z: 2.5,
        lambda z: np.ones(len(z)),
        lambda z: z[:, 0] ** 2,
        lambda z: (-0.1) ** 2 - z[:, :1] / -3,
        lambda z: np.clip(z, -0.5, 1 / 3),
        lambda z: np.exp(-np.sum(np.square(z - [0.2, -0.1]), axis=1)),
        lambda z: np.maximum(np.column_stack([z[:, 0], z.prod(axis=1)]), 0),
        lambda z: np.tanh(z @ np.array([[1.0, 2.0], [-2.0, 0.5]])),
        lambda z: np.hypot(*z.T) + np.log1p(abs(z[:, 1])) * np.sign(z[:, 0]),
        lambda z: np.polyval([1, -2, 3], z[:, 1]),
    ],
)
def test_a_plain_function_is_saved_as_formulas(function):
    expected = np.transpose(np.transpose(function(Z)) + np.zeros(len(Z))).reshape(len(Z), -1)
    basis = placed([function])
    assert set(dump_basis(basis)) == {"formulas"}
    assert_allclose(reloaded(basis).evaluate(Z), expected, atol=1e-14)


def test_formulas_functions_and_numbers_mix_in_order():
    basis = placed([1, "z2", np.cos, get_basis("polynomial", degree=0), "z1.^2"])
    assert reloaded(basis).names(["a", "b"]) == ["1", "b", "cos(a)", "cos(b)", "1", "a^2"]


def two_faced(z):
    return z[:, 0] if z.dtype == float else z[:, 1]


@pytest.mark.parametrize("function", [erf, two_faced, lambda z: np.where(z > 0, z, z**2)])
def test_a_function_with_no_true_formula_works_but_is_not_saved(function):
    basis = placed([function])
    assert_array_equal(basis.evaluate(Z), function(Z).reshape(len(Z), -1))
    assert basis.formulas(["a", "b"]) is None
    with pytest.raises(LpvdfkError, match=r"cannot be saved.*lpvdfk\.register"):
        dump_basis(basis, Z)


def test_a_failed_save_keeps_the_old_file_and_the_controller(record, tmp_path):
    controller = lpvdfk.design(record, basis=[erf, lambda z: z**2]).controller
    (tmp_path / "k.json").write_text("old")
    with pytest.raises(LpvdfkError, match="erf cannot be saved"):
        controller.save(tmp_path / "k.json")
    assert (tmp_path / "k.json").read_text() == "old"
    assert controller.start().step([0.5], [0.0])[0] > 0


def test_a_list_designs_and_loads_in_a_new_process(record, tmp_path, python):
    controller = lpvdfk.design(record, basis=["z1", lambda z: z[:, 0] ** 2]).controller
    controller.save(tmp_path / "k.json")
    printed = python(
        "import lpvdfk; print(lpvdfk.load_controller('k.json').start().step([0.5], [0.8])[0])"
    )
    assert float(printed) == controller.start().step([0.5], [0.8])[0]


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ([], "empty list"),
        (None, "A basis is a name"),
        (["z1", {}], "got {}"),
        (["x1"], "'x1' is unknown"),
        (["z3"], "uses z3, but there are only 2"),
        (["__import__('os')"], "Cannot read the expression"),
        (["z1", "log(z2)"], r"\[z1, log\(z2\)\] returned NaN.*function 2"),
        ([f"sqrt(abs(z1 - {(A.min() + A.max()) / 2}) - 1e-9)"], "returned NaN"),
        (["polynomial", "gaussian"], r"Join bases with \+"),
        ([lambda z: z[0] ** 2], r"function1 returned shape \(2,\).*z\[:, 0\]"),
        ([lambda z: z[:, 5]], "function1 failed in evaluate.*IndexError"),
        ([lambda z: z / z.max()], "other values alone than among others"),
        ([lambda z: z.sum()], "other values alone than among others"),
        ([lambda z: 1j * z], "complex"),
        ([dict], "subclass of lpvdfk.Basis"),
        ("polynomial+", "a part of it is empty"),
        ("", "empty"),
        ("(polynomial", "brackets"),
        ("(" * 5000 + "polynomial" + ")" * 5000, "brackets"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else None,
)
def test_a_bad_basis_is_explained(basis, message):
    with pytest.raises(LpvdfkError, match=message):
        placed(basis)
