"""From the contents of a file to datasets."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array, positive_number, real_array, whole_number
from lpvdfk.data.dataset import Dataset, Experiments, Place
from lpvdfk.data.rest import after_rest, missing_rest
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers.contents import Clock, Contents, in_unit
from lpvdfk.readers.decimation import REACH, advised_factor, decimated
from lpvdfk.readers.grid import Channel, Gridded, to_grid
from lpvdfk.readers.labels import seconds_per_tick
from lpvdfk.readers.repair import repaired
from lpvdfk.readers.selection import ChosenColumn, Names, choose, named_clock, no_sample_time
from lpvdfk.readers.timeline import turn_oldest_first
from lpvdfk.readers.timing import analyse

_FINGERPRINT = 100  # samples, by which one log is told from another
_SAME_STEP = 0.01


@dataclass(frozen=True)
class Sampling:
    """What the user said about time: the options of `read_dataset` with these names."""

    time: str | int | None = None
    dt: float | None = None
    time_unit: str | None = None
    decimate: int = 1
    u0: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.dt is not None:
            object.__setattr__(self, "dt", positive_number(self.dt, "The sample time dt"))
        if isinstance(self.time, float):
            object.__setattr__(self, "time", whole_number(self.time, "The column number time", 0))
        object.__setattr__(self, "decimate", whole_number(self.decimate, "decimate"))
        if self.time_unit is not None and not seconds_per_tick(str(self.time_unit)):
            raise LpvdfkError(
                f"{self.time_unit!r} is not a unit of time. Give time_unit (--time-unit) as ns, "
                "us, ms, s, min, h or days."
            )


def assemble(
    contents: Contents, wanted: Mapping[str, Names], sampling: Sampling, *, advise: bool = True
) -> Experiments:
    """The experiments that the signals ``wanted`` for u, x, y and p make up.

    With ``advise``, an oversampled record gets a note on how far to decimate it.
    """
    experiments = Experiments()
    for choices in choose(contents, wanted):
        choices = [replace(c, entry=repaired(c.entry, c.group in ("x", "y"))) for c in choices]
        notes = [*contents.notes, *(note for choice in choices for note in choice.entry.notes)]
        gridded = _on_grid(contents, choices, sampling)
        gridded = _after_rest(gridded, choices, sampling)
        gridded = _thinned(gridded, choices, sampling.decimate)
        if advise:
            gridded = _with_advice(gridded, choices, sampling.decimate)
        gridded = _with_rates(gridded, choices)
        notes = list(dict.fromkeys([*notes, *gridded.notes]))
        log = hashlib.sha256(gridded.parts[0][:_FINGERPRINT].tobytes()).digest()
        for part, start in zip(gridded.parts, gridded.starts, strict=True):
            experiments.append(_dataset(part, choices, gridded.dt, notes))
            vars(experiments[-1])["_place"] = Place(log, start)
    return experiments


def _on_grid(contents: Contents, choices: list[ChosenColumn], sampling: Sampling) -> Gridded:
    dt = sampling.dt
    clocks, notes = _clocks(contents, choices, sampling)
    timed = [replace(c.entry, clock=clock) for c, clock in zip(choices, clocks, strict=True)]
    notes += turn_oldest_first(timed)  # the user may have named a time that was not found before
    parts = zip(choices, timed, clocks, strict=True)
    channels = [Channel(c.name, c.group, e.values, e.clock or clock) for c, e, clock in parts]
    gridded = to_grid(channels, dt)
    if dt is not None and abs(gridded.dt - dt) > _SAME_STEP * dt:
        conflict = f"dt is {dt:g} s, but {clocks[0].name!r} gives a step of {gridded.dt:g} s."
        thinning = "To use fewer samples, give decimate (--decimate)."
        if sampling.time is not None:
            raise LpvdfkError(f"{conflict} Give either time (--time) or dt (--dt). {thinning}")
        notes.append(
            f"{conflict} The record was not resampled: its samples were taken to be dt apart. "
            f"{thinning}"
        )
    return replace(gridded, dt=dt or gridded.dt, notes=notes + gridded.notes)


def _clocks(
    contents: Contents, choices: list[ChosenColumn], sampling: Sampling
) -> tuple[list[Clock], list[str]]:
    """A clock for each choice, and notes."""
    entries = [choice.entry for choice in choices]
    named = None if sampling.time is None else named_clock(contents, sampling.time, choices)
    found = [named if named and len(named.ticks) == len(e.values) else e.clock for e in entries]
    guessed = any(clock and clock.guess for clock in found)
    lengths = {choice.name: len(choice.entry.values) for choice in choices}
    if named and (guessed or named not in found or None in found):
        lengths[named.name] = len(named.ticks)
    if (guessed or None in found) and len(set(lengths.values())) > 1:
        counts = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise LpvdfkError(
            f"The signals differ in length: {counts} samples. Name signals of one recording, or "
            "cut them to one length."
        )
    clocks = [clock for clock in found if clock is not None]
    restated = in_unit(clocks, sampling.time_unit)
    clocks = [restated[clock] for clock in clocks]
    if not clocks and sampling.dt is None:
        raise no_sample_time(contents)
    if len(clocks) < len(found):  # equally long, so sampled along with the signals that have one
        clocks = [clocks[0]] * len(found) if clocks else []
    notes = []
    if sampling.dt is not None and sampling.time is None and len(set(lengths.values())) == 1:
        notes = _reason_to_ignore(clocks)
        if notes or not clocks:
            clocks = [Clock.even("dt", sampling.dt, len(entries[0].values))] * len(found)
    return clocks, notes


def _reason_to_ignore(clocks: list[Clock]) -> list[str]:
    """With dt given, a clock that nobody named still shows the gaps, unless it is faulty."""
    for clock in dict.fromkeys(clocks):
        try:
            timing = analyse(clock)
        except LpvdfkError as error:
            fault = str(error).partition(". ")[0]
            return [f"{fault}. That time signal was ignored, since dt is given."]
        if not timing.even and clock.unit is None and timing.step >= 1:
            return [
                f"The time {clock.name!r} is irregular and has no unit. It was ignored, since dt "
                "is given."
            ]
    return []


def _after_rest(gridded: Gridded, choices: list[ChosenColumn], sampling: Sampling) -> Gridded:
    """Put the rest before the first sample, under the input ``u0``, in front of the record."""
    if sampling.u0 is None:
        return gridded
    is_input = np.array([choice.group == "u" for choice in choices])
    u0 = real_array(sampling.u0, "u0").ravel()
    if len(u0) not in (1, is_input.sum()) or not np.isfinite(u0).all():
        raise LpvdfkError(
            f"u0 (--u0) must be one finite number, or one for each of {is_input.sum()} input(s)."
        )
    first, *others = gridded.parts
    rest = first[:1].copy()
    rest[:, is_input] = u0
    given = ", ".join(f"{value:g}" for value in u0)
    note = f"The plant was taken to be at rest before the first sample, with the input at {given}."
    starts = [gridded.starts[0] - 1, *gridded.starts[1:]]
    return Gridded([np.vstack([rest, first]), *others], gridded.dt, [*gridded.notes, note], starts)


def _thinned(gridded: Gridded, choices: list[ChosenColumn], factor: int) -> Gridded:
    if factor == 1:
        return gridded
    is_input = [choice.group == "u" for choice in choices]
    rests = [_rest_before(part[:, is_input], factor) for part in gridded.parts]
    thinned = [decimated(part, factor, is_input) for part in map(after_rest, gridded.parts, rests)]
    parts, dt = [part for part in thinned if len(part)], float(f"{gridded.dt * factor:.12g}")
    if not parts:
        raise LpvdfkError(
            f"Decimating by {factor} leaves too few samples. Give a lower factor as decimate "
            "(--decimate)."
        )
    notes = [f"The signals were low-pass filtered and decimated by {factor}, to {dt:g} s."]
    if any(rests):
        notes.append("The input steps early, so the plant was taken to be at rest before the log.")
    if short := len(thinned) - len(parts):
        notes.append(f"{short} experiment(s) too short to decimate were left out.")
    each = zip(gridded.starts, rests, thinned, strict=True)
    starts = [(start - rest) / factor for start, rest, part in each if len(part)]
    return Gridded(parts, dt, gridded.notes + notes, starts)


def _rest_before(u: Array, factor: int) -> int:
    """An early step must stay clear of the filter's reach, also one that decimating makes early."""
    missing = missing_rest(u[::factor])
    return factor * max(missing, 2 * REACH) if missing or missing_rest(u) else 0


def _with_advice(gridded: Gridded, choices: list[ChosenColumn], factor: int) -> Gridded:
    """``gridded``, with a note if it is still oversampled after decimating by ``factor``."""
    dt, measured = gridded.dt, [choice.group in ("x", "y") for choice in choices]
    if (more := advised_factor([part[:, measured] for part in gridded.parts])) == 1:
        return gridded
    note = (
        f"The record is heavily oversampled: the measured signals barely move in {dt:g} s, so "
        f"noise hides what the input does. Consider decimate={more * factor} (--decimate "
        f"{more * factor}), and running the controller every {more * dt:g} s."
    )
    return replace(gridded, notes=[*gridded.notes, note])


def _with_rates(gridded: Gridded, choices: list[ChosenColumn]) -> Gridded:
    """Backward differences: a running controller cannot look ahead, so its data must not."""
    is_rate = [choice.is_rate for choice in choices]
    if not any(is_rate):
        return gridded
    dt = gridded.dt
    parts = [np.where(is_rate, np.diff(part, axis=0) / dt, part[1:]) for part in gridded.parts]
    notes = [
        f"{choice.name!r} is the change of {choice.entry.path[-1]!r} since the sample before, "
        f"divided by {dt:g} s. Compute it the same way for the running controller. The first "
        "sample has no rate and was left out."
        for choice in choices
        if choice.is_rate
    ]
    return replace(gridded, parts=parts, notes=gridded.notes + notes)


def _dataset(part: Array, choices: list[ChosenColumn], dt: float, notes: list[str]) -> Dataset:
    names: dict[str, list[str]] = {}
    for choice in choices:
        names.setdefault(choice.group, []).append(choice.name)
    groups = {group: part[:, [choice.group == group for choice in choices]] for group in names}
    names.pop("setpoint", None)
    data = Dataset(**groups, dt=dt, names=names, notes=notes)
    data._units.update({c.name: c.entry.unit for c in choices if c.entry.unit and not c.is_rate})
    return data
