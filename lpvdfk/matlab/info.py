"""``info``: a result, with what Python asks of it later and MATLAB must ask for at once.

The toolbox's Python ends with each call, and the identified model with it.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from lpvdfk._arrays import Array
from lpvdfk._files import file_path
from lpvdfk.commissioning.checking import CheckResult
from lpvdfk.controller.controller import Controller
from lpvdfk.data.dataset import Dataset
from lpvdfk.errors import LpvdfkError
from lpvdfk.matlab.options import as_flag, schedule_rows
from lpvdfk.results.comparison import SideBySide
from lpvdfk.results.fitted import law_for
from lpvdfk.synthesis.reported import ReportedLoop
from lpvdfk.synthesis.result import DesignResult

INFO_OPTIONS = ("at", "present", "report")


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """``plant_model(p)`` and ``controller.linearize(p)``; None where ``p`` gives no rest."""

    p: Array
    plant: Any
    controller: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Info(ReportedLoop):
    """``comparison`` is the table that ``'Compare'`` or ``'Present'`` asks for."""

    comparison: str
    _asked: tuple[LinearLoop, ...]

    @cached_property
    def linear(self) -> tuple[LinearLoop, ...]:
        """At each row of ``'At'``, or else at each operating point."""
        return self._asked or tuple(self._if_at_rest(one.p) for one in self.operating_points)

    def _if_at_rest(self, p: Array) -> LinearLoop:
        try:
            return _linear_loop(self, p)
        except LpvdfkError:  # nobody asked for this point, so it must not cost the result
            return LinearLoop(p, None, None)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignInfo(Info, DesignResult):
    """What ``dfkdesign`` returns."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckInfo(Info, CheckResult):
    """What ``dfkcheck`` returns."""


Kind = TypeVar("Kind", bound=Info)


@dataclass(frozen=True, eq=False)
class Extras:
    """The options that act on a result, checked as far as can be before the long work starts."""

    at: Any
    present: Controller | None
    report: Path | None
    compare: bool

    @classmethod
    def of(cls, options: Mapping[str, Any], data: Dataset) -> "Extras":
        present, report = options.get("present"), options.get("report")
        if present is not None:
            if not isinstance(present, Controller):
                raise LpvdfkError(
                    "Present must be a controller. Give dfkpid(kp, ki, kd, Ts), or what dfkload "
                    "returns."
                )
            law_for(present, data)
        if report is not None:
            report = file_to_write(report, "Report", "report.html")
        compare = as_flag(options.get("compare", False), "compare")
        return cls(options.get("at"), present, report, compare)

    def added_to(self, result: ReportedLoop, kind: type[Kind]) -> Kind:
        """``result`` as a ``kind``. This also writes the report."""
        rows = () if self.at is None else schedule_rows(result.controller, self.at, "At")
        asked = tuple(_linear_loop(result, p) for p in rows)
        if self.report is not None:
            result.save_report(self.report, self.present)
        own = {field.name: getattr(result, field.name) for field in fields(result)}
        return kind(**own, comparison=self._comparison(result), _asked=asked)

    def _comparison(self, result: ReportedLoop) -> str:
        if self.compare and isinstance(result, DesignResult):
            from lpvdfk.benchmarks.estimate import beside_baselines

            return beside_baselines(result, self.present)
        if self.present is None:
            return ""
        if result.rehearsal is None:
            return "There is no comparison, because the loop was not rehearsed."
        return str(SideBySide.of(result, self.present))


def file_to_write(given: Any, option: str, example: str) -> Path:
    """The file that an option names, with ``~`` read as MATLAB reads it."""
    if not isinstance(given, str | os.PathLike):
        raise LpvdfkError(f"{option} must be the name of a file, such as {example!r}.")
    path = file_path(os.path.expanduser(given))
    if not path.parent.is_dir():
        raise LpvdfkError(
            f"{option} cannot be written, because there is no folder {path.parent}. Make it first."
        )
    return path


def _linear_loop(result: ReportedLoop, p: Array) -> LinearLoop:
    return LinearLoop(p, result.plant_model(p), result.controller.linearize(p))
