"""The two-step baselines: identify a model, then design an LQR on it."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._threads import one_thread
from lpvdfk.benchmarks.baseline import Allowance, Baseline, judged_baseline, plant_of
from lpvdfk.benchmarks.local_models import Hats, local_models
from lpvdfk.benchmarks.regulator import Regulator, Weights
from lpvdfk.controller.gains import input_limits
from lpvdfk.controller.law import Law
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.gaps import whole_experiments
from lpvdfk.data.record import join
from lpvdfk.errors import LpvdfkError
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.progress import announce
from lpvdfk.robustness.ageing import AGED_MS, AgedPlants
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.scenarios import along_record, setpoint_steps, tracking, under_loads
from lpvdfk.robustness.simulation import SimulationSetup
from lpvdfk.synthesis.optimiser import least_cost

# 96 sets of weights, then up to 27 near the best: no fewer candidates than
# `design` rehearses.
_WEIGHTS = np.geomspace(0.01, 1e5, 8).tolist(), [0.01, 0.2, 4.0, 80.0], [0.0, 2e-3, 0.08]
# A dead time or a rate limit allows only weak feedback, which needs its integral action.
_GENTLE_WEIGHTS = (
    np.geomspace(0.1, 1e6, 8).tolist(),
    [0.01, 4.0],
    np.geomspace(1e-4, 0.1, 6).tolist(),
)
_REGULATING, _MOST_STEPS = 30, 3000  # time scales and samples of a step with its loads
_NEARBY = (0.4, 1.0, 2.5)
_ROUGH_NODES, _MOST_NODES = 9, 27
_INPUT_GAINS = (0.8, 1.25)  # of the stressed scenarios, which give an LQR its margin
_AGREEMENT = 0.3


class _Candidate(NamedTuple):
    score: float
    regulator: Regulator
    weights: Weights
    law: Law


def lti(
    data: Dataset | Sequence[Dataset], *, lags: int | None = None, limits: Any = None
) -> Baseline:
    """One identified linear model, with LQR, feedforward and integral action.

    It shares the noise filter of `lpvdfk.design`, and its weights are tuned by the same rehearsal.

    Parameters
    ----------
    data, lags, limits
        As for `lpvdfk.design`.

    Examples
    --------
    >>> from lpvdfk.benchmarks import Duffing, lti
    >>> Duffing().track(lti(Duffing().record())).diverged
    False
    """
    experiments = whole_experiments(data)
    with one_thread():
        plant = plant_of(experiments, join(experiments, None, lags))
        return lti_on(plant, experiments, limits, Allowance())


def lti_on(
    plant: IdentifiedPlant, experiments: Sequence[Dataset], limits: Any, allowance: Allowance
) -> Baseline:
    """`lti`, for a plant that is identified already."""
    table = input_limits(limits, len(plant.limits.T))
    linear = plant.ensemble.model_of([one.linear for one in plant.ensemble.outputs])
    fitted, average = (
        Regulator.on(model, local_models(model, 1), table) for model in (linear, plant.model)
    )
    # A linear fit to a very nonlinear record can misjudge the input's effect, and a rehearsal along
    # a smooth record does not show the wrong feedforward. The LPV model's average can stand in.
    agree = np.allclose(fitted.reach, average.reach, rtol=_AGREEMENT, atol=0)
    regulators = [fitted] * (agree and not plant.is_linear) + [average]
    return _tuned(plant, experiments, allowance.tightness, {one: one for one in regulators})


def gain_scheduled(
    data: Dataset | Sequence[Dataset],
    *,
    schedule: str | Sequence[str] | None = None,
    lags: int | None = None,
    limits: Any = None,
) -> Baseline:
    """The two-step baseline: identify an LPV model, and interpolate its LQR gains over p.

    It has the feedforward, the integral action and the tuning of `lti`.

    Parameters
    ----------
    data, schedule, lags, limits
        As for `lpvdfk.design`. The model may also be scheduled on the measured signals, if that
        explains the record better.

    Examples
    --------
    >>> from lpvdfk.benchmarks import Duffing, gain_scheduled
    >>> loop = Duffing().track(gain_scheduled(Duffing().record()))
    >>> bool(loop.rms_error[0] < 0.03)
    True
    """
    experiments = whole_experiments(data)
    with one_thread():
        plant = plant_of(experiments, join(experiments, schedule, lags))
        return gain_scheduled_on(plant, experiments, limits, Allowance())


def gain_scheduled_on(
    plant: IdentifiedPlant, experiments: Sequence[Dataset], limits: Any, allowance: Allowance
) -> Baseline:
    """`gain_scheduled`, for a plant that is identified already."""
    table, model = input_limits(limits, len(plant.limits.T)), plant.model
    coarse, fine = (
        Regulator.on(model, local_models(model, nodes), table)
        for nodes in (_ROUGH_NODES, _MOST_NODES)
    )
    return _tuned(plant, experiments, allowance.tightness, {coarse: fine})


def _steps(plants: FrozenPlants) -> SimulationSetup:
    """Set-point steps, on which a plant with a dead time or a rate limit is tuned and judged.

    An LQR has no preview, so it follows the record's path late whatever its gains. On that path
    no feedback at all would score best.
    """
    steps = min(int(_REGULATING * plants.time_scale), _MOST_STEPS)
    return setpoint_steps(plants, steps, noisy=True)


def _tuned(
    plant: IdentifiedPlant,
    experiments: Sequence[Dataset],
    tightness: float,
    finer: dict[Regulator, Regulator],
) -> Baseline:
    """A wide search on each key of ``finer``, then a close one on the value of the best."""
    announce("Rehearsing LQR weights")
    aged = AgedPlants(plant.frozen)
    if _is_late(aged):  # the errors count from soon after each step, and under loads
        setup, grid = replace(under_loads(_steps(aged.plants)), steps=False), _GENTLE_WEIGHTS
    else:
        setup, grid = along_record(plant, [*map(plant.model.with_gain, _INPUT_GAINS)]), _WEIGHTS
    rough = [Weights(*w) for w in itertools.product(*grid)]
    found = [one for regulator in finer for one in _rehearsed(regulator, setup, rough, tightness)]
    if not found:
        raise LpvdfkError(
            "No LQR keeps the simulated loop stable on the identified model. The warnings of "
            "lpvdfk.design on the same data say what the record lacks."
        )
    loops_of = cache(partial(FrozenLoops, aged.plants))

    def tuned(aged: AgedPlants) -> Law:
        lead = _best(found, aged, loops_of)
        steps = itertools.product(*(sorted({w * f for f in _NEARBY}) for w in lead.weights))
        near = _rehearsed(finer[lead.regulator], setup, [Weights(*w) for w in steps], tightness)
        _, regulator, _, law = _best([lead, *near], aged, loops_of)
        return replace(law, basis=Hats(regulator.models.grid).stated())

    law = aged.gentle_enough(tuned)
    checked = _steps(aged.plants) if _is_late(aged) else tracking(plant, None)
    record = plant.model.normalised.record.with_lags(law.layout.lags)
    return judged_baseline(plant, FrozenLoops(aged.plants, law), experiments, record, checked)


def _is_late(aged: AgedPlants) -> bool:
    return bool(aged.plants.dead_times.max() >= 1 or aged.has_rate_limit)


def _best(
    candidates: list[_Candidate], aged: AgedPlants, loops_of: Callable[[Law], FrozenLoops]
) -> _Candidate:
    """The best by its score, once each is charged for the margin that it lacks when aged."""

    def shortfall(k: int) -> float:
        loops = loops_of(candidates[k].law)
        lost = _is_late(aged) and not loops.stable[0].all()
        return loops.shortfall(AGED_MS) * lost + aged.shortfall(loops)

    return candidates[least_cost([one.score for one in candidates], shortfall)]


def _rehearsed(
    regulator: Regulator, setup: SimulationSetup, tried: list[Weights], tightness: float
) -> list[_Candidate]:
    """Each candidate that holds the loop."""
    laws = {weights: law for weights in tried if (law := regulator.law(weights)) is not None}
    if not laws:
        return []
    outcome = setup.rehearse(list(laws.values()))
    scores = np.log(outcome.score(tightness)).round(5)  # so that rounding errors break no tie
    return [
        _Candidate(score, regulator, *one)
        for score, one in zip(scores, laws.items(), strict=True)
        if np.isfinite(score)
    ]
