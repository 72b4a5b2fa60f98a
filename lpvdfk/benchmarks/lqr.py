"""The two-step baselines: identify a model, then design an LQR on it."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._threads import one_thread
from lpvdfk.benchmarks.baseline import TIGHTNESS, Baseline, reviewed
from lpvdfk.benchmarks.local_models import Hats, LocalFit
from lpvdfk.benchmarks.regulator import Regulator, Weights
from lpvdfk.controller.gains import input_limits
from lpvdfk.controller.law import Law
from lpvdfk.data import Dataset
from lpvdfk.data.record import Record, as_experiments, join
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.candidates import candidates
from lpvdfk.identification.first_guess import first_guess
from lpvdfk.identification.plant import searched
from lpvdfk.identification.ramps import rate_limited
from lpvdfk.identification.result import Identification
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.progress import announce
from lpvdfk.robustness.ageing import AGED_MS, AgedPlants
from lpvdfk.robustness.margins import PENALTY, FrozenLoops
from lpvdfk.robustness.scenarios import along_record, setpoint_steps, tracking, under_loads
from lpvdfk.robustness.simulation import SimulationSetup

# 96 sets of weights on each of two models, then up to 27 near the best: no fewer candidates than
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
    experiments = as_experiments(data)
    record = join(experiments, None, lags)
    table = input_limits(limits, len(record.layout.inputs))
    with one_thread():
        identified, aged = _identified(experiments, record)
        constant = NormalisedData.of(identified.record, get_basis("polynomial", degree=0))
        linear = candidates(first_guess([constant], identified.window), identified.window)[0]
        fitted, average = (
            Regulator.on(model, LocalFit(model, identified.window).constant(), table)
            for model in (linear.model, identified.model)
        )
        # A linear fit to a very nonlinear record can misjudge the input's effect, and a rehearsal
        # along a smooth record does not show the wrong feedforward. The LPV model's average can
        # stand in.
        agree = np.allclose(fitted.reach, average.reach, rtol=_AGREEMENT, atol=0)
        regulators = {one: one for one in [fitted] * agree + [average]}
        return _tuned(experiments, identified, aged, regulators)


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
    experiments = as_experiments(data)
    record = join(experiments, schedule, lags)
    table = input_limits(limits, len(record.layout.inputs))
    with one_thread():
        identified, aged = _identified(experiments, record)
        fit = LocalFit(identified.model, identified.window)
        coarse, fine = (
            [
                Regulator.on(identified.model, way(nodes), table)
                for way in (fit.from_data, fit.from_slopes)
            ]
            for nodes in (_ROUGH_NODES, _MOST_NODES)
        )
        return _tuned(experiments, identified, aged, dict(zip(coarse, fine, strict=True)))


def _identified(experiments: list[Dataset], record: Record) -> tuple[Identification, AgedPlants]:
    """The LQR's own models, behind any rate limit; and the plant that its loop must bear.

    Those models are poor at a dead time, so the plant is then the one that an observer would get.
    """
    first = Identification.of(record, None, None, rate_limited(record, None))
    refined = searched(first, full_state=experiments[0].y is None, noise=None).refined
    aged = AgedPlants(FrozenPlants.of(refined.models))
    if aged.has_rate_limit:
        return refined.identified, aged
    late = any(first.candidates[0].structure.delays) and _is_late(aged)
    return first, aged if late else AgedPlants(FrozenPlants.of(first.models))


def _setup(identified: Identification) -> SimulationSetup:
    model = identified.model
    others = [replace(model, b=gain * model.b, kernel=gain * model.kernel) for gain in _INPUT_GAINS]
    return along_record(identified, others)


def _steps(plants: FrozenPlants) -> SimulationSetup:
    """Set-point steps, on which a plant with a dead time or a rate limit is tuned and judged.

    An LQR has no preview, so it follows the record's path late whatever its gains. On that path
    no feedback at all would score best.
    """
    steps = min(int(_REGULATING * plants.time_scale), _MOST_STEPS)
    return setpoint_steps(plants, steps, noisy=True)


def _tuned(
    experiments: list[Dataset],
    identified: Identification,
    aged: AgedPlants,
    finer: dict[Regulator, Regulator],
) -> Baseline:
    """A wide search on each key of ``finer``, then a close one on the value of the best."""
    announce("Rehearsing LQR weights")
    if _is_late(aged):  # the errors count from soon after each step, and under loads
        setup, grid = replace(under_loads(_steps(aged.plants)), steps=False), _GENTLE_WEIGHTS
    else:
        setup, grid = _setup(identified), _WEIGHTS
    rough = [Weights(*w) for w in itertools.product(*grid)]
    found = [one for regulator in finer for one in _rehearsed(regulator, setup, rough)]
    if not found:
        raise LpvdfkError(
            "No LQR keeps the simulated loop stable on the identified model. The warnings of "
            "lpvdfk.design on the same data say what the record lacks."
        )
    loops_of = cache(partial(FrozenLoops, aged.plants))

    def tuned(aged: AgedPlants) -> Law:
        lead = _best(found, aged, loops_of)
        steps = itertools.product(*(sorted({w * f for f in _NEARBY}) for w in lead.weights))
        near = _rehearsed(finer[lead.regulator], setup, [Weights(*w) for w in steps])
        _, regulator, _, law = _best([lead, *near], aged, loops_of)
        return replace(law, basis=Hats(regulator.models.grid).stated())

    law = aged.gentle_enough(tuned)
    checked = _steps(aged.plants) if _is_late(aged) else tracking(aged.plants, identified, None)
    record = identified.model.normalised.record.with_lags(law.layout.lags)
    return reviewed(FrozenLoops(aged.plants, law), experiments, identified, record, checked)


def _is_late(aged: AgedPlants) -> bool:
    return bool(aged.plants.dead_times.max() >= 1 or aged.has_rate_limit)


def _best(
    candidates: list[_Candidate], aged: AgedPlants, loops_of: Callable[[Law], FrozenLoops]
) -> _Candidate:
    """The best by its score, once each is charged for the margin that it lacks when aged."""
    costs: dict[int, float] = {}
    ranked = sorted(candidates, key=itemgetter(0))
    for k, one in enumerate(ranked):
        if one.score >= min(costs.values(), default=np.inf):
            break
        loops = loops_of(one.law)
        lost = _is_late(aged) and not loops.stable[0].all()
        shortfall = loops.shortfall(AGED_MS) * lost + aged.shortfall(loops)
        costs[k] = round(one.score + PENALTY * shortfall, 5)
    return ranked[min(costs, key=costs.__getitem__)]


def _rehearsed(
    regulator: Regulator, setup: SimulationSetup, tried: list[Weights]
) -> list[_Candidate]:
    """Each candidate that holds the loop."""
    laws = {weights: law for weights in tried if (law := regulator.law(weights)) is not None}
    if not laws:
        return []
    outcome = setup.rehearse(list(laws.values()))
    scores = np.log(outcome.score(TIGHTNESS)).round(5)  # so that rounding errors break no tie
    return [
        _Candidate(score, regulator, *one)
        for score, one in zip(scores, laws.items(), strict=True)
        if np.isfinite(score)
    ]
