"""Among several bases, the closed loop decides."""

from unittest import mock

import numpy as np
import pytest
from ordinary_rigs import ORDINARY
from plants import steps

from lpvdfk import Dataset, LpvdfkError, design
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.diagnostics.review import with_warnings
from lpvdfk.report.repeat import python_call
from lpvdfk.synthesis import recipe

FUNNEL = ORDINARY["funnel"]


def narrow_feature():
    rng = np.random.default_rng(0)
    u, p, x = steps(rng, 2500, 3)[:, 0], np.sin(0.011 * np.arange(2500)), np.zeros(2500)
    for k in range(2499):
        x[k + 1] = 0.8 * x[k] + 0.2 * u[k] + 0.4 * np.exp(-(((p[k] - 0.2) / 0.12) ** 2))
    return Dataset(u, x + rng.normal(0, 0.002, 2500), p=p, dt=1)


def test_a_local_basis_wins_on_a_narrow_feature():
    chosen, plain = (
        design(narrow_feature(), basis=basis, integral=False)
        for basis in (["polynomial", "gaussian"], "polynomial")
    )
    assert chosen.settings["basis"] == "gaussian" and chosen.fit_rms < 0.5 * plain.fit_rms
    assert "basis=['polynomial', 'gaussian']," in python_call(chosen)


@pytest.mark.slow
def test_each_basis_has_a_row_and_only_those_with_close_models_get_a_design():
    bases = ["polynomial:degree=1", "gaussian:count=25", "gaussian:count=31"]
    result = design(narrow_feature(), basis=bases, integral=False)
    rows = [line.split("|")[1:-1] for line in str(result).splitlines() if line.startswith("| ")][2:]
    assert [row[0].split()[0] for row in rows] == bases
    assert "no design" in rows[0][1] and any("Ms" in row[3] for row in rows[1:])


def test_a_better_verdict_beats_a_smaller_error():
    judge = recipe.judge

    def spoilt(loop, experiments):
        unsafe = [DesignWarning("low_margin", "unsafe", "", "", "")]
        judged.append(loop)
        return with_warnings(judge(loop, experiments), unsafe * (len(judged) == 1))

    judged, bases = [], ["gaussian:count=32", "gaussian:count=32,width=0.1"]
    with mock.patch.object(recipe, "judge", spoilt):
        result = design(narrow_feature(), basis=bases, integral=False)
    assert result.settings["basis"] == bases[1] and result.verdict != "unsafe"


def test_a_basis_that_fails_has_its_row():
    result = design(narrow_feature(), basis=["gaussian", "[log(z1)]"], integral=False)
    assert result.settings["basis"] == "gaussian" and "failed: The basis" in str(result)


def test_an_unknown_name_among_them_is_refused():
    with pytest.raises(LpvdfkError, match="gaussian"):
        design(FUNNEL.record(), basis=["polynomial", "gausian"])
