"""Bringing signals to one even grid, and cutting the record where it has holes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import runs
from lpvdfk.errors import LpvdfkError
from lpvdfk.readers import limits
from lpvdfk.readers.changes import on_change
from lpvdfk.readers.contents import Clock
from lpvdfk.readers.timing import Timing, analyse, clock_warnings, listed, require_believable

_HELD = ("u", "setpoint")  # a program sets these, and they stay until it sets them again
_SAME_INSTANT = 1e-6  # of a step: the rounding of two clocks that are meant to agree
_AT_ONCE = 0.1  # of a step: an input that is set this soon after a sample belongs to that sample
_SELDOM = 2.0  # times the step of the measured signals


@dataclass(frozen=True, eq=False)
class Channel:
    """One column that a dataset needs; ``group`` is "u", "x", "y", "p" or "setpoint"."""

    name: str
    group: str
    values: Array
    clock: Clock


@dataclass(frozen=True, eq=False)
class Gridded:
    """Unbroken stretches of (samples, channels), ``dt`` apart, and what it took to get them.

    Each has one of the ``starts``, in samples of the log.
    """

    parts: list[Array]
    dt: float
    notes: list[str]
    starts: list[float]


def to_grid(channels: Sequence[Channel], dt: float | None) -> Gridded:
    """Put ``channels`` on the clock of the slowest measured one, so that none is made up.

    If that clock is irregular, the grid is a new one with the step ``dt``, or else a typical step.
    """
    channels = [_on_own_rows(channel) for channel in channels]
    timings = _on_change(channels, _timings(channels))
    measured = [timings[c.clock] for c in channels if c.group in ("x", "y")]
    base = max(measured, key=lambda timing: timing.step)
    notes = [note for timing in timings.values() for note in timing.notes]
    for clock, timing in timings.items() if dt is None else ():
        require_believable(clock, timing.step)
        notes += clock_warnings(clock, timing.step)

    grid = base if base.even else _even_grid(base, dt or base.step, len(channels))
    table = np.array([_sample(c, timings[c.clock], grid) for c in channels]).T
    if moved := [channel for channel in channels if timings[channel.clock] is not grid]:
        ways = ", ".join(f"{c.name!r} {_way(c, timings[c.clock], grid)}" for c in moved)
        notes += [f"The signals were resampled to one grid with a step of {grid.step:g} s: {ways}."]
    parts, starts = _cut(table, grid, [channel.name for channel in channels], notes)
    return Gridded(parts, grid.step, notes, starts)


def _on_own_rows(channel: Channel) -> Channel:
    """A signal that fills only every n-th row of a table is a slower one, not one with holes."""
    filled = ~np.isnan(channel.values)
    if filled.all() or filled.sum() < 3 or np.median(np.diff(np.flatnonzero(filled))) < 2:
        return channel
    return replace(channel, values=channel.values[filled], clock=channel.clock.at(filled))


def _timings(channels: Sequence[Channel]) -> dict[Clock, Timing]:
    """The timing of each clock: one and the same for clocks that agree."""
    timings: dict[Clock, Timing] = {}
    clocks = list(dict.fromkeys(channel.clock for channel in channels))
    ends = (end(c.seconds) for c in clocks for end in (np.nanmin, np.nanmax))
    span = np.ptp([*ends]) if len(clocks) > 1 else None
    for clock in clocks:
        twins = (timing for other, timing in timings.items() if _agree(clock, other, timing.step))
        timings[clock] = next(twins, None) or analyse(clock, span)
    if len({timing.runs for timing in timings.values()}) > 1:
        raise LpvdfkError(
            "The time runs backwards for some of the signals and not for others, so their runs "
            "cannot be paired. Save each run in a file of its own."
        )
    return timings


def _on_change(channels: Sequence[Channel], timings: dict[Clock, Timing]) -> dict[Clock, Timing]:
    """Only a signal with times of its own can be one that is written when it changes."""
    users = Counter(timings[channel.clock] for channel in channels)
    lone = [channel for channel in channels if users[timings[channel.clock]] == 1]
    for c in (c for c in lone if c.group not in _HELD):
        timings[c.clock] = on_change(c.values, timings[c.clock], False)
    measured = [timings[c.clock] for c in channels if c.group in ("x", "y")]
    step, held = max(timing.step for timing in measured), any(timing.held for timing in measured)
    for c in (c for c in lone if c.group not in ("x", "y")):
        is_seldom = (timing := timings[c.clock]).step > _SELDOM * step
        if held or (is_seldom and timing.gaps.any()):
            timings[c.clock] = on_change(c.values, timing, is_seldom or c.group in _HELD)
    return timings


def _agree(one: Clock, other: Clock, step: float) -> bool:
    return len(one.ticks) == len(other.ticks) and np.allclose(
        one.seconds, other.seconds, rtol=0, atol=_SAME_INSTANT * step, equal_nan=True
    )


def _even_grid(base: Timing, step: float, width: int) -> Timing:
    stretches = [(base.times[first], base.times[last]) for first, last in runs(~base.gaps)]
    counts = [int((end - start) / step + _SAME_INSTANT) + 1 for start, end in stretches]
    if not 2 <= sum(counts) <= limits.MOST_VALUES // width:
        raise LpvdfkError(
            f"A step of {step:g} s would give {sum(counts):,} sample(s). Give a dt (--dt) near the "
            f"record's own steps, such as {base.step:g}."
        )
    times = [start + step * np.arange(n) for (start, _), n in zip(stretches, counts, strict=True)]
    gaps = np.diff(np.repeat(np.arange(len(counts)), counts)) > 0
    return Timing(np.arange(sum(counts)), np.concatenate(times), gaps, step, True, ())


def _way(channel: Channel, timing: Timing, grid: Timing) -> str:
    if timing.held:
        return "(written only when it changes) was held"
    rate = f"(every {timing.step:g} s)" if timing.even else "(irregular)"
    if channel.group not in _HELD:
        return f"{rate} was interpolated"
    return f"{rate} was held" + (" and averaged over each step" * _is_faster(timing, grid))


def _is_faster(timing: Timing, grid: Timing) -> bool:
    return timing.step < 0.75 * grid.step


def _sample(channel: Channel, timing: Timing, grid: Timing) -> Array:
    """``channel`` at the times of ``grid``; NaN where it was not recorded."""
    values = channel.values[timing.rows]
    if timing is grid:
        return values
    times, slack = timing.times, _SAME_INSTANT * grid.step
    is_input = channel.group in _HELD
    faster = is_input and _is_faster(timing, grid)
    if timing.held and not is_input:  # the grid is meant to be that of the polls
        slack = grid.step / 2
    elif is_input and not faster and (timing.even or timing.held):
        slack = _AT_ONCE * grid.step
    latest = np.maximum(np.searchsorted(times, grid.times + slack, side="right") - 1, 0)
    waited = grid.times - times[latest]
    stopped = np.append(timing.gaps, not timing.held)[latest]
    if not (is_input or timing.held):
        sampled, lasts = np.interp(grid.times, times, values), slack
    else:
        sampled = _held_mean(times, values, grid) if faster else values[latest]
        # An input that is logged only when it changes holds for as long as nothing is logged.
        lasts = timing.step - slack if timing.even else np.inf if is_input else slack
    return np.where((waited < -slack) | (stopped & (waited > lasts)), np.nan, sampled)


def _held_mean(times: Array, values: Array, grid: Timing) -> Array:
    """The mean of a held input from each time of ``grid`` to the next: what acted on the plant."""
    known = np.isfinite(values)
    edges = np.append(times, max(times[-1], grid.times[-1]) + 2 * grid.step)

    def mean(signal: Array) -> Array:
        area = np.append(0, np.cumsum(signal * np.diff(edges)))
        ends = np.interp([grid.times, grid.times + grid.step], edges, area)
        return np.asarray(ends[1] - ends[0]) / grid.step

    offset = values[np.argmax(known)]  # keeps a constant input exactly constant
    spoilt = mean(~known) > _SAME_INSTANT
    return np.where(spoilt, np.nan, offset + mean(np.where(known, values - offset, 0)))


def _cut(
    table: Array, grid: Timing, names: Sequence[str], notes: list[str]
) -> tuple[list[Array], list[float]]:
    """The stretches of ``table`` without a gap or a missing value, and their starts."""
    finite = np.isfinite(table)
    whole = np.asarray(finite.all(axis=1))
    if not whole.all():
        lacking = ", ".join(repr(name) for j, name in enumerate(names) if not finite[:, j].all())
        holes = runs(~whole)
        places = listed([str(grid.rows[first] + 1) for first, _ in holes], len(holes))
        notes.append(
            f"In {lacking}, values are missing or not finite (NaN, infinity) in {np.sum(~whole)} "
            f"sample(s), starting at sample {places}. Those samples were left out."
        )
    joined = whole[:-1] & whole[1:] & ~grid.gaps
    parts = [table[first : last + 1] for first, last in runs(joined)]
    if not parts:
        cause = " ".join(["No two samples in a row have all the signals.", *notes])
        raise LpvdfkError(f"{cause} Choose signals that were recorded together, on one clock.")
    if lone := whole.sum() - sum(map(len, parts)):
        notes.append(f"{lone} lone sample(s) between gaps were left out.")
    if len(parts) > 1:
        sizes = listed([str(len(part)) for part in parts], len(parts))
        notes.append(f"The record was split into {len(parts)} experiments, of {sizes} samples.")
    # Runs that were only moved to after each other are no one experiment.
    apart = len(table) * (grid.runs > 1) * np.append(0, np.cumsum(grid.gaps))
    return parts, [grid.times[first] / grid.step + apart[first] for first, _ in runs(joined)]
