"""Checks of where the record has been, against where the loop goes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from lpvdfk._arrays import Array
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.record import Record
from lpvdfk.data.schedule import Schedule

_GAP = 0.2  # of a variable's range
_FAR = 0.075  # of the ranges, from the nearest sample: the middle part of such a gap


def reach(record: Record, followed: Array) -> Iterator[DesignWarning]:
    """Whether the reference ``followed`` (samples, signals) asks for more than the record shows."""
    low, high = record.measured.min(axis=0), record.measured.max(axis=0)
    beyond = np.maximum(followed - high, low - followed) / (high - low)
    if np.mean(beyond.max(axis=1) > 0.15) > 0.02:
        i = int(beyond.max(axis=0).argmax())
        yield DesignWarning(
            "beyond_record",
            "doubtful",
            "The reference goes far beyond the record, where the identified model is only a guess.",
            f"It takes {record.layout.measured[i]} to {followed[beyond[:, i].argmax(), i]:.3g}, "
            f"and the record stays within [{low[i]:.3g}, {high[i]:.3g}].",
            "Record an experiment that goes as far, or use a smaller reference.",
        )


def gaps(record: Record, visited: Array | None, variables: list[int]) -> Iterator[DesignWarning]:
    """Gaps in the range of those ``variables``. They count if ``visited`` goes there."""
    if not variables:
        return
    record = replace(
        record, schedule=Schedule(tuple(record.schedule.expressions[j] for j in variables))
    )
    names, visited = (
        record.schedule.texts(record.layout.variable_names()),
        None if visited is None else visited[:, variables],
    )
    low, span = record.p.min(axis=0), np.ptp(record.p, axis=0)
    remedy = "Record there too, and give both experiments; or keep the loop out of that part."
    if visited is not None and len(visited := visited[np.isfinite(visited).all(axis=1)]):
        # In more variables any record is sparser, so near must mean further.
        near = _FAR * np.sqrt(len(names))
        distance = cKDTree((record.p - low) / span).query((visited - low) / span, p=np.inf)[0]
        if (share := np.mean(distance > near)) > 0.05:
            farthest = zip(names, visited[distance.argmax()], strict=True)
            yield DesignWarning(
                "schedule_gap",
                "doubtful",
                "The simulated loop goes to a part of the scheduling range with no data.",
                f"It is far from every sample for {share:.0%} of the time, farthest at "
                f"{', '.join(f'{name} = {value:.3g}' for name, value in farthest)}.",
                remedy,
            )
            return
    holes = []
    for name, values in zip(names, np.sort(record.p, axis=0).T, strict=True):
        skip = len(values) // 400  # a quick pass through a gap does not fill it
        widths = values[skip + 1 :] - values[: len(values) - skip - 1]
        inner = slice(len(values) // 50, len(widths) - len(values) // 50)  # thin tails are no gap
        at = inner.start + int(widths[inner].argmax())
        if widths[at] > _GAP * (values[-1] - values[0]):
            holes.append(f"{name} from {values[at]:.3g} to {values[at] + widths[at]:.3g}")
    if holes:
        yield DesignWarning(
            "schedule_gap",
            "ok",
            "Part of the scheduling range has no data, so the gains there are a guess.",
            f"The record has next to no samples with {', or '.join(holes)}.",
            remedy,
        )
