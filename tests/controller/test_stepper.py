"""`run.step` runs generated code. It must give what the arrays of the law give, and no more."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_laws import Hat, made_up, signals
from varying_rigs import varying_design

from lpvdfk import LpvdfkError, load_controller
from lpvdfk.data.schedule import Layout
from lpvdfk.extension.registry import get_basis


class Faulty(Hat):
    def names(self, names):
        return [f"f{i}" for i in range(4 * len(names) + 1)]

    def formulas(self, names):
        raise RuntimeError("not written yet")


def by_arrays(controller, r_next, measured, p):
    """The inputs from the evaluator of the rehearsals, which shares no code with the stepper."""
    law, inputs = controller._law, []
    memory = law.evaluator("start")(np.r_[r_next[0], measured[0]][None, None], p[:1])[0][0, 0]
    for r, y, external in zip(r_next, measured, p, strict=True):
        result = law.evaluator("step")(np.r_[r, y, memory][None, None], external[None])[0][0, 0]
        u, memory = np.split(result, [len(law.layout.inputs)])
        inputs.append(u)
    return np.array(inputs)


def stepped(controller, *table):
    run = controller.start()
    return np.array([run.step(*row) for row in zip(*table, strict=True)])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    basis=st.sampled_from(["polynomial", "gaussian", "fourier", "wavelet", Hat(), Faulty()]),
    lags=st.integers(1, 7),
    scaled=st.booleans(),
)
def test_any_basis_steps_as_its_arrays_say(basis, lags, scaled):
    layout = Layout(("u", "v"), ("a", "b"), ("load",), lags)
    controller = made_up(basis, layout, schedule="a, load", scaled=scaled, limits=30)
    table = signals(controller, 30)
    np.testing.assert_allclose(
        stepped(controller, *table), by_arrays(controller, *table), atol=1e-9
    )


def test_a_scheduled_observer_steps_as_its_arrays_say():
    result = varying_design("duct")
    record = result._record
    table = record.measured[5:305], record.measured[:300], record.external[:300]
    expected = by_arrays(result.controller, *table)
    np.testing.assert_allclose(stepped(result.controller, *table), expected, atol=1e-6)


def test_a_sum_of_thousands_of_terms_compiles():
    layout = Layout(("u",), tuple("abcde"))
    controller = made_up(get_basis("polynomial", degree=11), layout, n_terms=12_001)
    table = signals(controller, 3)
    np.testing.assert_allclose(stepped(controller, *table), by_arrays(controller, *table))


def test_names_in_a_file_are_never_run(tmp_path):
    trap = f"a'''\"\nopen({str(tmp_path / 'ran')!r}, 'w')\n#"
    controller = made_up(layout=Layout((trap,), (trap + "1", trap + "2")))
    controller.save(tmp_path / "k.json")
    table = signals(controller, 3)
    found = stepped(load_controller(tmp_path / "k.json"), *table)
    np.testing.assert_allclose(found, stepped(made_up(), *table))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_of_a_run_goes_on_by_itself(twin):
    run = made_up().start()
    run.step([1, 2], [0.1, 0.2])
    other = twin(run)
    expected = run.step([3, 1], [0.3, 0.1])
    run.step([9, 9], [0.5, 0.5])
    assert other.step([3, 1], [0.3, 0.1]) == expected


@pytest.mark.parametrize(
    "measured",
    [(1, 2.0), [np.float32(1), 2], np.array([[1], [2]]), np.array([1.0, 0, 2])[::2], [[1.0, 2.0]]],
)
def test_a_signal_may_have_any_numeric_form(measured):
    assert made_up().start().step([0, 0], measured) == made_up().start().step([0, 0], [1.0, 2.0])


@pytest.mark.parametrize(
    "measured", [np.array([1j, 2]), [1j, 2], np.ma.array([1.0, 2], mask=[1, 0])]
)
def test_complex_and_masked_signals_are_refused(measured):
    with pytest.raises(LpvdfkError, match=r"complex|not finite"):
        made_up().start().step([0, 0], measured)
