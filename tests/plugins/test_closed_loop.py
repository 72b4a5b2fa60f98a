"""Each basis, by name alone, on the plants of the table in the docs."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator

pytestmark = pytest.mark.slow

TABLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "benchmarks" / "bases.py"))
each_basis = pytest.mark.parametrize("basis", TABLE["BASES"])


@pytest.mark.slow
@each_basis
@pytest.mark.parametrize(
    ("benchmark", "of_the_paper"),
    [(Duffing(), [0.0562]), (Manipulator(), [0.172, 0.148])],
    ids=["duffing", "manipulator"],
)
def test_it_tracks_better_than_the_paper(basis, benchmark, of_the_paper):
    result = lpvdfk.design(benchmark.record(), basis=basis)
    errors = benchmark.track(result.controller).rms_error
    assert (errors[: len(of_the_paper)] < of_the_paper).all()
    assert result.verdict != "unsafe"


def test_local_bases_beat_polynomials_on_a_local_force():
    smooth, *local = (
        TABLE["trial"](TABLE["Detent"](), basis, seed=0)[0]
        for basis in ("polynomial", "gaussian", "wavelet")
    )
    assert max(local) < smooth / 2


@each_basis
def test_the_law_does_not_depend_on_the_units(basis, record):
    converted = lpvdfk.Dataset(u=1e-3 * record.u, x=57.3 * record.x + 20, dt=record.dt)
    own, other = (lpvdfk.design(data, basis=basis).controller for data in (record, converted))
    first, second = own.start(), other.start()
    for x in np.linspace(-1, 1, 9)[:, None]:
        expected = 1e-3 * first.step(x + 0.1, x)
        assert_allclose(second.step(57.3 * (x + 0.1) + 20, 57.3 * x + 20), expected, atol=1e-9)
