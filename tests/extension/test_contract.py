"""What the core does with a stranger's basis, and what check_basis says of a wrong one."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf

import lpvdfk
from lpvdfk import LpvdfkError
from lpvdfk.extension.placement import place
from lpvdfk.extension.storage import dump_basis, restore_basis
from lpvdfk.testing import check_basis

Z = np.random.default_rng(0).uniform(-1, 1, (200, 2))


class Waves(lpvdfk.Basis):
    def __init__(self, rate=2.0):
        self.rate = rate

    def evaluate(self, z):
        return np.sin(self.rate * z)


def variant(**methods):
    return type("Faulty", (Waves,), methods)()


def test_evaluate_is_all_that_is_needed():
    check_basis(Waves)
    assert Waves().names(["a", "b"]) == ["Waves1(a, b)", "Waves2(a, b)"]
    assert_allclose(Waves(3.0).lipschitz(np.array([-1, 0.4]), np.array([1, 0.5])), [3, 1.087], 1e-2)


@pytest.mark.parametrize(
    ("function", "added"),
    [
        (lambda z: z, 1),
        (lambda z: np.column_stack([z, np.zeros(len(z))]), 1),
        (lambda z: np.column_stack([z, 1 + (z[:, 0] == Z[1, 0])]), 1),
        (lambda z: np.column_stack([z, np.full(len(z), 3.0)]), 0),
    ],
)
def test_a_constant_is_added_only_where_none_is(function, added):
    basis = variant(evaluate=lambda self, z: function(z))
    values = place(basis, Z, with_constant=True).evaluate(Z)
    assert_array_equal(values, np.column_stack([np.ones((len(Z), added)), function(Z)]))
    assert_array_equal(place(basis, Z, with_constant=False).evaluate(Z), function(Z))


def test_the_users_object_and_samples_are_neither_changed_nor_shared():
    class Careless(Waves):
        def fit(self, z):
            self.rate *= 2
            z[:] = 0
            return self

    mine, z = Careless(np.array([1.0, 2.0])), Z.copy()
    basis = place(mine, z, with_constant=False)
    assert mine.rate.tolist() == [1, 2]
    mine.rate[:] = 0
    assert_array_equal(basis.evaluate(z), np.sin([2, 4] * Z))


FAULTS = [
    ({"evaluate": lambda self, z: z[:, 0]}, "returned shape"),
    ({"evaluate": lambda self, z: np.vstack([z, z])}, "returned shape"),
    ({"evaluate": lambda self, z: None}, "returned None"),
    ({"evaluate": lambda self, z: np.sqrt(z)}, "NaN"),
    ({"evaluate": lambda self, z: 1 / 0}, "ZeroDivisionError"),
    ({"evaluate": lambda self, z: z - z.mean(axis=0)}, "alone than among others"),
    ({"fit": lambda self, z: None}, "must return the placed basis"),
    ({"complexity": lambda self: [0.0] * 9}, "complexity must"),
    ({"names": lambda self, variables: []}, "names"),
    ({"evaluator": lambda self, indices: lambda z: z[:, indices]}, "evaluator"),
]


@pytest.mark.parametrize("method", ["design", "algorithm1"])
@pytest.mark.parametrize(("methods", "message"), FAULTS)
def test_a_design_names_the_faulty_basis(record, method, methods, message):
    with pytest.raises(LpvdfkError, match=message) as caught:
        getattr(lpvdfk, method)(record, basis=variant(**methods))
    assert "Faulty" in str(caught.value)


def test_in_a_sum_the_faulty_part_is_named(record):
    with pytest.raises(LpvdfkError, match="The basis Faulty returned NaN"):
        lpvdfk.design(record, basis="polynomial" + variant(evaluate=lambda self, z: np.log(z)))


def refit_in_place(self, z):
    self.rate = float(np.abs(z).max())
    return self


def scribble(self, z):
    z *= 0.5
    return z


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        *FAULTS,
        ({"evaluate": scribble}, "must not change z"),
        ({"fit": lambda self, z: Waves(np.random.default_rng().random())}, "Seed random"),
        ({"fit": refit_in_place}, "must return a new basis"),
        ({"formulas": lambda self, names: [f"sin(2.0001*{z})" for z in names]}, "full precision"),
        ({"formulas": lambda self, names: [f"np.sin(2*{z})" for z in names]}, "Cannot read"),
        ({"lipschitz": lambda self, low, high: np.full(len(low), 1.9)}, "has a slope of 2"),
        ({"lipschitz": lambda self, low, high: 2.0}, "one number"),
        ({"to_dict": lambda self: {"rate": 1.0}}, "from_dict"),
        ({"to_dict": lambda self: {"rate": object()}}, "JSON"),
    ],
)
def test_check_basis_fails_a_wrong_basis(methods, message):
    with pytest.raises(AssertionError, match=message):
        check_basis(variant(**methods))


attributes = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.builds(range, st.integers(0, 5))
    | st.frozensets(st.integers(0, 5), max_size=1)
    | arrays.arrays(
        st.sampled_from(["float64", "float32", "int16", "bool", "complex128"]),
        arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(st.sampled_from(["a", "$type", 1, (2, 3)]), inner)
    ),
    max_leaves=6,
)


@given(attributes)
def test_attributes_come_back_with_their_types(value):
    state = json.loads(json.dumps(Waves(value).to_dict(), allow_nan=False))
    with np.printoptions(floatmode="unique"):
        assert repr(Waves.from_dict(state).rate) == repr(value)


def test_a_frozen_dataclass_with_slots_is_stored():
    @dataclasses.dataclass(frozen=True, slots=True)
    class Tidy(lpvdfk.Basis):
        rate: float = np.float32(0.5)

        def evaluate(self, z):
            return self.rate * z

    check_basis(Tidy)


def test_an_attribute_that_is_code_is_named():
    with pytest.raises(LpvdfkError, match=r"attribute 'rate' holds a function.*to_dict"):
        Waves(lambda: 1).to_dict()


@pytest.mark.parametrize(
    "state",
    [
        {"__class__": "x"},
        {"rate": {"$type": "eval", "items": "1"}},
        {"rate": {"$type": "array", "dtype": "object", "shape": [1], "items": [1]}},
    ],
)
def test_a_state_holds_only_data(state):
    with pytest.raises(ValueError, match="a basis"):
        Waves.from_dict(state)


def test_a_class_that_nobody_offers_is_stored_as_formulas_or_refused():
    assert dump_basis(Waves(), Z) == {"formulas": ["sin(2*z1)", "sin(2*z2)"]}
    with pytest.raises(LpvdfkError, match=r"lpvdfk\.register\('faulty', Faulty\)"):
        dump_basis(variant(evaluate=lambda self, z: erf(z)), Z)


def test_a_lossy_to_dict_is_caught_when_saving():
    basis = variant(to_dict=lambda self: {"rate": 1.0})
    lpvdfk.register("lossy", type(basis))
    with pytest.raises(LpvdfkError, match="gives other values"):
        dump_basis(basis, Z)


@pytest.mark.parametrize("changed", [lambda v: 1.001 * v, lambda v: v[:, ::-1], lambda v: -v])
def test_a_plugin_that_changed_since_saving_is_caught_when_loading(changed):
    lpvdfk.register("waves", Waves)
    stored = dump_basis(Waves(), Z)
    assert_array_equal(restore_basis(stored).evaluate(Z), np.sin(2 * Z))
    lpvdfk.register("waves", type(variant(evaluate=lambda self, z: changed(np.sin(2 * z)))))
    with pytest.raises(LpvdfkError, match=r"'waves'.*other values than when this was saved"):
        restore_basis(stored)
