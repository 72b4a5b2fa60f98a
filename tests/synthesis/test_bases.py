"""Among several bases, the closed loop decides."""

from unittest import mock

import numpy as np
import pytest
from ordinary_rigs import ORDINARY
from plants import steps

from lpvdfk import Dataset, LpvdfkError, design
from lpvdfk.controller import DesignWarning
from lpvdfk.diagnostics.review import with_warnings
from lpvdfk.identification.result import Identification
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
def test_each_basis_has_a_row_and_the_plant_is_identified_once():
    bases = ["polynomial:degree=0", "polynomial", "gaussian"]
    with mock.patch.object(Identification, "_of", wraps=Identification._of) as identify:
        result = design(FUNNEL.record(), task="setpoint", limits=FUNNEL.limits, basis=bases)
    rows = [line.split("|")[1:-1] for line in str(result).splitlines() if line.startswith("| ")][2:]
    assert [row[0].split()[0] for row in rows] == bases and identify.call_count == 1
    assert "chosen" not in rows[0][0] and all("Ms" in row[3] or "none" in row[3] for row in rows)
    assert FUNNEL.sensitivity_peak(result.controller) < 2.2


def test_a_better_verdict_beats_a_smaller_error_and_a_failure_has_its_row():
    data, alone = narrow_feature(), recipe._in_one_basis

    def spoilt(request):
        if "fourier" in request.bases:
            raise LpvdfkError("It broke.")
        result = alone(request)
        unsafe = [DesignWarning("low_margin", "unsafe", "", "", "")] * ("gaussian" in request.bases)
        object.__setattr__(result, "controller", with_warnings(result.controller, unsafe))
        return result

    with mock.patch.object(recipe, "_in_one_basis", spoilt):
        result = design(data, basis=["gaussian", "fourier", "polynomial"], integral=False)
    assert result.settings["basis"] == "polynomial" and "failed: It broke." in str(result)


def test_an_unknown_name_among_them_is_refused():
    with pytest.raises(LpvdfkError, match="gaussian"):
        design(FUNNEL.record(), basis=["polynomial", "gausian"])
