"""The controllers that an engineer would otherwise build: identify a model, then design on it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._threads import one_thread
from lpvdfk.benchmarks.local_models import LocalFit
from lpvdfk.benchmarks.regulator import Regulator, Stepper, Weights
from lpvdfk.controller.law import input_limits
from lpvdfk.controller.run import step_signals
from lpvdfk.data import Dataset
from lpvdfk.data.record import as_experiments, join
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.registry import get_basis
from lpvdfk.identification.normalised import NormalisedData
from lpvdfk.identification.result import Identification
from lpvdfk.identification.search import identify
from lpvdfk.progress import announce
from lpvdfk.robustness.scenarios import along_record
from lpvdfk.robustness.simulation import SimulationSetup

# 96 sets of weights on each of two models, then up to 27 near the best: no fewer candidates than
# `design` rehearses.
_EFFORTS = np.geomspace(0.01, 1e5, 8).tolist()
_TRANSIENTS = (0.01, 0.2, 4.0, 80.0)
_INTEGRALS = (0.0, 2e-3, 0.08)
_NEARBY = (0.4, 1.0, 2.5)
_ROUGH_NODES, _MOST_NODES = 9, 27
_INPUT_GAINS = (0.8, 1.25)  # of the stressed scenarios, which give an LQR its margin
_AGREEMENT = 0.3
_TIGHTNESS = 0.5  # the default of `design`


@dataclass(frozen=True, eq=False, repr=False)
class Baseline:
    """A controller from `lti` or `gain_scheduled`. It steps like a `lpvdfk.Controller`.

    Attributes
    ----------
    dt : float
    rehearsed_error : ndarray (measured signals,)
        The RMS tracking error in rehearsal, as a share of the reference's spread. A baseline is
        for comparison, and gets none of the checks behind a design's verdict.
    """

    dt: float
    rehearsed_error: Array
    _regulator: Regulator
    _weights: Weights
    _table: Array

    @property
    def n_gain_coefficients(self) -> int:
        """The non-zero numbers in its tables: the gains, and the feedforward's model."""
        models = self._regulator.models
        return sum(int(np.count_nonzero(table)) for table in (self._table, models.c, models.a))

    def start(self) -> "BaselineRun":
        """A new run, with its own memory and ``step(r_next, measured, p=None)``."""
        return BaselineRun(self._regulator, self._table)

    def __repr__(self) -> str:
        weights = ", ".join(f"{k}={v:.3g}" for k, v in self._weights._asdict().items())
        return f"<Baseline: LQR at {len(self._table)} node(s), {weights}>"


class BaselineRun:
    """One run of a `Baseline`."""

    def __init__(self, regulator: Regulator, table: Array) -> None:
        self._layout, self._stepper = regulator.layout, Stepper(regulator, [table])

    def step(self, r_next: Any, measured: Any, p: Any = None) -> Array:
        """The input until the next sample. A step that raises leaves the memory as it was."""
        r_next, measured, external = step_signals(self._layout, r_next, measured, p)
        with np.errstate(all="ignore"):
            u, memory = self._stepper.advance(r_next[None], measured[None, None], external[None])
        if not np.isfinite(u).all():
            raise LpvdfkError(
                f"The input is not finite at measured = {measured}. Check the sensor, and that "
                "the schedule is defined there."
            )
        self._stepper.keep(memory)
        return u[0, 0]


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
    record = join(as_experiments(data), None, lags)
    table = input_limits(limits, len(record.layout.inputs))
    with one_thread():
        identified = Identification.of(record, [get_basis("polynomial")])
        constant = NormalisedData.of(identified.record, get_basis("polynomial", degree=0))
        fitted, average = (
            Regulator.on(model, LocalFit(model, identified.window).constant(), table)
            for model in (identify([constant], identified.window)[0].model, identified.model)
        )
        # A linear fit to a very nonlinear record can misjudge the input's effect, and a rehearsal
        # along a smooth record does not show the wrong feedforward. The LPV model's average can
        # stand in.
        agree = np.allclose(fitted.reach, average.reach, rtol=_AGREEMENT, atol=0)
        return _tuned(_setup(identified), {one: one for one in [fitted] * agree + [average]})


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
    record = join(as_experiments(data), schedule, lags)
    table = input_limits(limits, len(record.layout.inputs))
    with one_thread():
        identified = Identification.of(record, [get_basis("polynomial")])
        fit = LocalFit(identified.model, identified.window)
        coarse, fine = (
            [
                Regulator.on(identified.model, way(nodes), table)
                for way in (fit.from_data, fit.from_slopes)
            ]
            for nodes in (_ROUGH_NODES, _MOST_NODES)
        )
        return _tuned(_setup(identified), dict(zip(coarse, fine, strict=True)))


def _setup(identified: Identification) -> SimulationSetup:
    model = identified.model
    others = [replace(model, b=gain * model.b, kernel=gain * model.kernel) for gain in _INPUT_GAINS]
    return along_record(identified, others)


def _tuned(setup: SimulationSetup, finer: dict[Regulator, Regulator]) -> Baseline:
    """A wide search on each key of ``finer``, then a close one on the value of the best."""
    announce("Rehearsing LQR weights")
    rough = [Weights(*w) for w in itertools.product(_EFFORTS, _TRANSIENTS, _INTEGRALS)]
    found = [one for regulator in finer for one in _rehearsed(regulator, setup, rough)]
    if not found:
        raise LpvdfkError(
            "No LQR on the identified model holds the loop in rehearsal. The warnings of "
            "lpvdfk.design on the same data say what the record lacks."
        )
    lead = min(found, key=itemgetter(0))[1]
    steps = itertools.product(*(sorted({w * f for f in _NEARBY}) for w in lead._weights))
    found += _rehearsed(finer[lead._regulator], setup, [Weights(*w) for w in steps])
    return min(found, key=itemgetter(0))[1]


def _rehearsed(
    regulator: Regulator, setup: SimulationSetup, tried: list[Weights]
) -> list[tuple[float, Baseline]]:
    """Each candidate that holds the loop, after its score."""
    tables = {w: table for w in tried if (table := regulator.gains(w)) is not None}
    if not tables:
        return []
    stepper, dt = Stepper(regulator, list(tables.values())), setup.model.normalised.record.dt
    outcome = setup.run(stepper, len(tables), regulator.limits)
    scores = np.log(outcome.score(_TIGHTNESS)).round(5)  # so that rounding errors break no tie
    return [
        (score, Baseline(dt, error, regulator, weights, tables[weights]))
        for score, error, weights in zip(scores, outcome.error, tables, strict=True)
        if np.isfinite(score)
    ]
