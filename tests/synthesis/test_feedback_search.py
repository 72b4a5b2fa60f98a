"""The search for the feedback's weights, and what it does for gains that surfaces must follow."""

import numpy as np
import pytest
from varying_rigs import VaryingRig

from lpvdfk import design
from lpvdfk.synthesis.optimiser import Effort, worst_case_search


def test_a_rival_search_finds_a_narrow_valley_beside_a_wide_one():
    def costs(tried, plants):
        wide, narrow = (np.sum((tried - centre) ** 2, axis=1) for centre in (0.7, 0.1))
        return np.minimum(1 + 0.1 * wide, 20 * narrow), np.zeros((len(tried), len(plants)))

    bounds, effort = np.outer([0, 1], np.ones(6)), Effort(64, 30, 22, 2, apart=20, racing=10)
    alone = worst_case_search(bounds, costs, [(0, 0)], effort)
    raced = worst_case_search(bounds, costs, [(0, 0)], effort, regions=[0.3 * bounds])
    np.testing.assert_allclose(alone, 0.7, atol=0.1)
    np.testing.assert_allclose(raced, 0.1, atol=0.02)


def _swelling(x, late, p):
    """Two lags, and a zero that moves from the left half plane to the right as p grows."""
    fast = x[2] + 0.15 * (late(1)[0] - x[2])
    slow = x[1] + 0.095 * ((x[2] + fast) / 2 - x[1])
    return slow + (0.6 - 0.4 * p[0]) * (fast - slow), slow, fast


SWELLING = VaryingRig(
    _swelling, (50,) * 3, (25, 75), 60, (0.6,), (3.5,), ((50, (1.4,)), (45, (3.3,))), -4, 0.05
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_margin_holds_where_a_zero_crosses_over(seed):
    result = design(SWELLING.record(seed), task="setpoint", limits=SWELLING.limits)
    assert result.verdict == "ok" and result.margins.ms < 2.2
    assert max(SWELLING.sensitivity_peak(result.controller, job) for job in range(2)) < 2.2
