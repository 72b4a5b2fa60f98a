"""Several experiments end to end, with the bookkeeping that keeps them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, whole_number
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.objectives import Objectives
from lpvdfk.data.schedule import Layout, Schedule
from lpvdfk.errors import LpvdfkError

FEWEST_SAMPLES = 40
MOST_STATES = 24
STEP_BEFORE_THE_LOG = (
    " If it was stepped just as the log began, give its value before the step as u0 (--u0) when "
    "the file is read, or add a first row with that input and the first measurement."
)


@dataclass(frozen=True, eq=False)
class Record:
    """The samples of all experiments, in the user's units.

    ``age`` counts the samples of the same experiment before each one. A shifted signal is
    meaningful only where `usable` says so, which is how no row straddles two experiments. The
    samples that are ``missing`` only bridge a gap, and no model is fitted to them. The
    ``objectives`` decide at which rests of the plant a loop is tuned and judged.
    """

    layout: Layout
    dt: float
    schedule: Schedule
    u: Array
    measured: Array
    external: Array
    age: Array
    missing: Array | None = None
    objectives: Objectives | None = None

    def __len__(self) -> int:
        return len(self.age)

    def usable(self, past: int = 0) -> Array:
        """Which samples have a next one, a whole state and ``past`` earlier ones."""
        has_next = np.append(self.age[1:] > 0, False)
        return has_next & (self.age >= max(past, self.layout.lags - 1))

    @cached_property
    def state(self) -> Array:
        """(samples, states). Before an experiment's first sample, that sample is repeated."""
        return self.stacked(self.measured, self.layout.lags)

    @cached_property
    def p(self) -> Array:
        """(samples, n_p): the scheduling variables."""
        return self.schedule.evaluate(np.hstack([self.state, self.external]))

    @cached_property
    def exogenous(self) -> list[int]:
        """The scheduling variables that read no output."""
        first, expressions = self.layout.n_state, self.schedule.expressions
        return [j for j, node in enumerate(expressions) if min(node.columns()) >= first]

    def lagged(self, values: Array, lag: int) -> Array:
        """``values`` as they were ``lag`` samples earlier; −1 is the next sample."""
        if lag < 0:
            return np.roll(values, lag, axis=0)
        return values[np.arange(len(self)) - np.minimum(self.age, lag)]

    def each(self, function: Any, values: Array, *more: Any) -> Array:
        """``function`` of each experiment's part of ``values`` (…, samples), joined again."""
        parts = np.split(values, np.flatnonzero(self.age == 0)[1:], axis=-1)
        return np.concatenate([function(part, *more) for part in parts], axis=-1)

    def stacked(self, values: Array, depth: int) -> Array:
        """``values`` now, one sample earlier, and so on, ``depth`` times side by side."""
        return np.hstack([self.lagged(values, lag) for lag in range(depth)])

    def past(self, values: Array, lags: int, at: Array) -> Array:
        """A constant, and ``lags`` of ``values`` before each sample ``at``, to regress on."""
        return np.column_stack([np.ones(len(at)), self.stacked(values, lags)[at - 1]])

    def differences(self, values: Array, count: int) -> Array:
        """``values``, their difference and so on: the span of ``count`` lags, but less alike."""
        columns = [values]
        for _ in range(count - 1):
            columns.append(columns[-1] - self.lagged(columns[-1], 1))
        return np.hstack(columns)

    @cached_property
    def typical_length(self) -> int:
        """A length that the experiments holding a good share of the samples reach."""
        return int(np.quantile(self.age, 0.75)) + 1

    def with_lags(self, lags: int) -> "Record":
        """With the same scheduling variables, which must not read older values than that."""
        layout = replace(self.layout, lags=lags)
        schedule = self.schedule.shifted(self.layout.n_state, layout.n_state)
        return replace(self, layout=layout, schedule=schedule)

    def only(self, keep: Array) -> "Record":
        """The samples where ``keep`` is true. Each hole starts a new experiment."""
        at = np.flatnonzero(keep)
        starts = (np.diff(at, prepend=-2) > 1) | (self.age[at] == 0)
        count = np.arange(len(at))
        age = count - np.maximum.accumulate(np.where(starts, count, 0))
        signals = self.u[at], self.measured[at], self.external[at]
        missing = None if self.missing is None else self.missing[at]
        return Record(self.layout, self.dt, self.schedule, *signals, age, missing, self.objectives)


def runs(mask: Array) -> list[tuple[int, int]]:
    """Start and end of each unbroken stretch of ``mask``."""
    edges = np.flatnonzero(np.diff(mask.astype(np.int8), prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def as_experiments(data: Any) -> list[Dataset]:
    """One dataset or several, as a list of alike ones."""
    given = data if isinstance(data, list | tuple) else [data]
    # A file that was split at its gaps is read as a list.
    experiments = [one for item in given for one in (item if isinstance(item, list) else [item])]
    if not experiments or not all(isinstance(one, Dataset) for one in experiments):
        raise LpvdfkError(
            f"data must be a Dataset or a list of them; got {type(data).__name__}. Make one with "
            "lpvdfk.Dataset or lpvdfk.read_dataset."
        )
    first = experiments[0]
    for number, other in enumerate(experiments[1:], 2):
        sizes = [{g: len(names) for g, names in one.names.items()} for one in (first, other)]
        reordered = any(
            names != other.names.get(g) and sorted(names) == sorted(other.names.get(g, ()))
            for g, names in first.names.items()
        )
        if sizes[0] != sizes[1] or reordered:
            raise LpvdfkError(
                f"Experiment {number}, {other!r}, has other signals than the first, {first!r}. "
                "Give the same signals, in the same order, in each."
            )
        if abs(other.dt - first.dt) > 0.01 * first.dt:
            raise LpvdfkError(
                f"Experiment {number} has the sample time {other.dt:g} s and the first has "
                f"{first.dt:g} s. Bring them to one sample time."
            )
    return experiments


def join(
    experiments: Sequence[Dataset], schedule: str | Sequence[str] | None, lags: int | None
) -> Record:
    """The record of ``experiments``, checked. ``lags`` defaults to 1 for x and to 2 for y."""
    record = unchecked(experiments, schedule, lags)
    require_information(record)
    return record


def unchecked(
    experiments: Sequence[Dataset], schedule: str | Sequence[str] | None, lags: int | None
) -> Record:
    """The same, though it may be too short or too still to show anything."""
    first = experiments[0]
    lags = (1 if first.y is None else 2) if lags is None else whole_number(lags, "lags")
    names = first.names
    layout = Layout(names["u"], names.get("x") or names["y"], names.get("p", ()), lags)
    if layout.n_state > MOST_STATES:
        raise LpvdfkError(
            f"The state would have {layout.n_state} entries, and the limit is {MOST_STATES}. Use "
            "fewer measured signals or lags (--lags), and check that samples are in rows."
        )
    chosen = Schedule.choose(schedule, layout)
    age = np.concatenate([np.arange(len(one)) for one in experiments])
    if any(column >= layout.n_state for column in chosen.columns()):
        external = np.vstack([one.p for one in experiments if one.p is not None])
    else:
        layout, external = replace(layout, external=()), np.zeros((len(age), 0))
    u = np.vstack([one.u for one in experiments])
    measured = np.vstack([one.measured for one in experiments])
    missing = np.concatenate([one._missing for one in experiments])
    return Record(
        layout, first.dt, chosen, u, measured, external, age, missing if missing.any() else None
    )


def require_information(record: Record) -> None:
    """Refuse a record that is too short, or in which something never moves."""
    layout, usable = record.layout, record.usable()
    needed = max(FEWEST_SAMPLES, 8 * layout.n_state)
    if usable.sum() < needed:
        raise LpvdfkError(
            f"Too few samples: {usable.sum()} are usable, and a design needs at least {needed}. "
            "Record for longer, and check that samples are in rows."
        )
    texts = record.schedule.texts(layout.variable_names())
    for text, values in zip(texts, record.p.T, strict=True):
        if not np.isfinite(values).all():
            raise LpvdfkError(
                f"The scheduling variable {text!r} is not finite at sample "
                f"{np.argmin(np.isfinite(values))}. Give a schedule (--schedule) that is defined "
                "on all the data."
            )
    for kind, names, table in (
        ("input", layout.inputs, record.u),
        ("measured signal", layout.measured, record.measured),
        ("scheduling variable", texts, record.p),
    ):
        for name, values in zip(names, table[usable].T, strict=True):
            peak = np.abs(values).max()
            if np.ptp(values) <= 1e-14 * peak:
                raise LpvdfkError(
                    f"The {kind} {name!r} is constant ({values[0]:g}), so it shows nothing of the "
                    "plant. Leave it out, or record an experiment in which it moves."
                    + STEP_BEFORE_THE_LOG
                    * (kind == "input")
                )
            if not 1e-60 < peak < 1e60:
                raise LpvdfkError(
                    f"The {kind} {name!r} peaks at {peak:g}, which is too large or too small to "
                    "compute with. Change its unit, or remove the faulty samples."
                )
