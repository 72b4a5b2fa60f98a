"""Dates and times of day, as seconds since the first one."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.readers.formats.cells import STAMP, tidy

_DAY = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def elapsed(values: Array) -> Array:
    """NumPy durations as seconds, or NumPy dates as seconds since the first."""
    if values.dtype.kind == "M":
        values = values - values[np.argmax(~np.isnat(values))]
    if np.datetime_data(values.dtype)[0] in ("Y", "M"):
        values = values.astype("timedelta64[s]")
    return np.asarray(values / np.timedelta64(1, "s"))


def parse(cells: Sequence[Any]) -> Array:
    """Seconds since the first stamp in ``cells``; NaN where there is none."""
    import pandas as pd

    first = next((cell for cell in cells if isinstance(cell, str)), "")
    if re.match(r"\d{4}-\d\d-\d\d", first):
        stamps = pd.to_datetime(
            pd.Series(cells, dtype=object), format="ISO8601", utc=True, errors="coerce", cache=False
        )
        if stamps.notna().mean() > 0.99:
            return elapsed(stamps.dt.tz_localize(None).to_numpy())
    dates, clock = zip(*map(_split, cells), strict=True)
    seconds = np.array(clock)
    if any(dates):
        days = _days(dict.fromkeys(filter(None, dates)))
        seconds += _DAY * np.array([days.get(date, np.nan) for date in dates])
    else:
        _unwrap_midnight(seconds)
    return np.asarray(np.round(seconds - seconds[np.argmax(np.isfinite(seconds))], 9))


def _split(cell: Any) -> tuple[str, float]:
    """The date of ``cell``, if any, and its seconds since midnight."""
    if isinstance(cell, datetime.timedelta):
        return "", cell.total_seconds()
    match = STAMP.fullmatch(tidy(str(cell)))
    if not (match and (match["date"] or match["s"])):
        return "", np.nan
    hours, minutes = int(match["h"] or 0), int(match["m"] or 0)
    seconds = float((match["s"] or "0").replace(",", "."))
    if match["h"] is None and (match["date"] or match["half"]):  # hours and minutes, then
        hours, minutes, seconds = minutes, int(seconds), 0
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    if zone := match["zone"]:
        hours, minutes = hours - int(zone), minutes - int(zone[0] + (match["zone_m"] or "0"))
    return match["date"] or "", 3600 * hours + 60 * minutes + seconds


def _days(dates: Iterable[str]) -> dict[str, int]:
    """Days since the first date. 01/02/2024 is read the way that keeps the record together."""
    readings = []
    for order in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):  # where year, month and day stand
        days = {date: day for date in dates if (day := _ordinal(date, order))}
        first = next(iter(days.values()), 0)
        readings.append({date: day - first for date, day in days.items()})
    return min(readings, key=lambda days: (-len(days), sum(map(abs, days.values()))))


def _ordinal(date: str, order: tuple[int, int, int]) -> int | None:
    fields = re.split(r"[-/. ]", date)
    year, month, day = (fields[at] for at in order)
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        return datetime.date(int(year) + 2000 * (len(year) < 3), number, int(day)).toordinal()
    except ValueError:
        return None


def _unwrap_midnight(seconds: Array) -> None:
    known = np.flatnonzero(np.isfinite(seconds))
    wraps = np.diff(seconds[known]) < -0.9 * _DAY
    seconds[known[1:]] += _DAY * np.cumsum(wraps)
