"""The part of `_own_files` that knows lpvdfk's CSV files: a plan's signal and a demo's record.

They carry no mark, because a comment would trip the programs that play them. They are known by
their header, by the spelling of every row, and by the shape of their signals.
"""

import csv
import itertools
import math
import re
import statistics
from array import array
from collections.abc import Iterable, Sequence
from typing import BinaryIO

_LONGEST_HEADER = 4096
# The header of each demo's record, with its last time and its number of rows.
_DEMO_RECORDS = {
    "t,u,x1,x2\n": (199.9, 2000),
    "t,u1,u2,q1,q2,w1,w2\n": (99.98, 5000),
    "t,drive,temperature\n": (2399.0, 2400),
    "t,burner,moisture,belt_speed,feed_moisture\n": (239940.0, 4000),
}
_FEWEST_PLANNED = 100  # rows
_LEAST_STEADY = 0.35  # the share of a planned signal's samples that hold, or move at its full rate
_LEAST_STEP = 0.1  # the median step of a planned signal, as a share of its range
_MANY_LEVELS = 50  # a plan with fewer has a new one in every other step, unlike a switch
_MOST_ALIKE = 0.4  # the correlation between two inputs of a plan


def is_own_table(file: BinaryIO) -> bool:
    """Whether ``file`` is a CSV as lpvdfk wrote it, with no logged column added."""
    try:
        header = file.readline(_LONGEST_HEADER).decode()
        if header not in _DEMO_RECORDS and not header.startswith("time_s,"):
            return False
        names = next(csv.reader([header]))[1:]
        time, *signals = _columns(file, 1 + len(names))
    except (ValueError, csv.Error):
        return False
    if len(time) < _FEWEST_PLANNED:
        return False
    if not all(math.isclose(t, k * time[1], rel_tol=1e-8) for k, t in enumerate(time)):
        return False
    if header in _DEMO_RECORDS:
        return (time[-1], len(time)) == _DEMO_RECORDS[header]
    return all(map(_is_planned, signals)) and _are_all_inputs(names, signals)


def _columns(lines: Iterable[bytes], count: int) -> list[Sequence[float]]:
    """The numbers in ``lines``. The first row that lpvdfk would spell otherwise is a ValueError."""
    numbers = array("d")
    for line in lines:
        time, *values = map(float, line.split(b","))
        spelled = ",".join([f"{time:.10g}", *map(repr, values)])
        if 1 + len(values) != count or line != f"{spelled}\n".encode():
            raise ValueError("another program wrote this row")
        numbers.extend([time, *values])
    return [numbers[i::count] for i in range(count)]


def _are_all_inputs(names: list[str], signals: list[Sequence[float]]) -> bool:
    """Whether no signal was added to a plan. Its default names tell, but a pilot's do not."""
    if len(names) > 1 and (default := re.fullmatch(r"(u|setpoint)1?", names[0])):
        return names == [f"{default[1]}{i + 1}" for i in range(len(names))]
    pairs = itertools.combinations(signals, 2)  # a response resembles its input
    return all(abs(statistics.correlation(*pair)) < _MOST_ALIKE for pair in pairs)


def _is_planned(signal: Sequence[float]) -> bool:
    """Whether ``signal`` jumps or ramps between distant levels. A measurement creeps or jitters."""
    moves = [abs(new - old) for old, new in itertools.pairwise(signal)]
    fastest = max(moves)
    steady = sum(move == 0 or math.isclose(move, fastest, rel_tol=1e-6) for move in moves)
    # A ramp that is cut short turns back without holding its level.
    triples = zip(signal, signal[1:], signal[2:], strict=False)
    reached = [now for before, now, after in triples if (now - before) * (after - now) <= 0]
    levels = [signal[0], *reached, signal[-1]]
    steps = [abs(new - old) for old, new in itertools.pairwise(levels) if new != old]
    return (
        bool(steps)
        and len(set(levels)) > min(len(steps) / 3, _MANY_LEVELS)
        and steady >= _LEAST_STEADY * len(moves)
        and statistics.median(steps) >= _LEAST_STEP * (max(signal) - min(signal))
    )
