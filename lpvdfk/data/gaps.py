"""Rows that a logger dropped. They are missing samples of one experiment, and do not cut it up.

A reader gives the stretches between them as datasets, and each knows its place in the log.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lpvdfk.data.dataset import Dataset, changed
from lpvdfk.data.record import as_experiments
from lpvdfk.data.rest import from_rest

# Samples. The input may have done anything in a longer gap, so another experiment begins after it.
_LONGEST_GAP = 20


def whole_experiments(data: Any) -> list[Dataset]:
    """The experiments of ``data`` as a model is fitted to them: from rest, with gaps bridged."""
    groups: list[list[Dataset]] = []
    for one in as_experiments(data):
        if groups and _gap(groups[-1][-1], one) is not None:
            groups[-1].append(one)
        else:
            groups.append([one])
    return [from_rest(_bridged(group)) for group in groups]


def _gap(earlier: Dataset, later: Dataset) -> int | None:
    """The samples that are missing between two stretches; None if they are two experiments."""
    if earlier._place is None or later._place is None or earlier._place.log != later._place.log:
        return None
    gap = round(later._place.sample - earlier._place.sample) - len(earlier)
    return gap if 0 < gap <= _LONGEST_GAP else None


def _bridged(stretches: Sequence[Dataset]) -> Dataset:
    """One dataset, with straight lines in the gaps. An input or a set-point steps halfway."""
    first = stretches[0]
    if len(stretches) == 1:
        return first
    gaps = [_gap(*pair) or 0 for pair in pairwise(stretches)]
    skipped = np.repeat(np.cumsum([0, *gaps]), list(map(len, stretches)))
    logged = np.arange(len(skipped)) + skipped
    rows = np.interp(np.arange(logged[-1] + 1), logged, np.arange(len(logged)))
    signals = {}
    for group in [*first.names, *["setpoint"] * (first.setpoint is not None)]:
        values = np.vstack([getattr(one, group) for one in stretches])
        at = np.round(rows) if group in ("u", "setpoint") else rows
        columns = [np.interp(at, np.arange(len(values)), column) for column in values.T]
        signals[group] = np.column_stack(columns)
    note = f"{sum(gaps)} sample(s) in {len(gaps)} short gap(s) of an experiment count as missing."
    whole = changed(first, **signals, notes=[*first.notes, note])
    whole._missing[:] = rows % 1 != 0
    return whole
