"""A design with its settings and its figures, as the report and the printed result show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._text import markdown_table
from lpvdfk.results.held_out import HeldOut
from lpvdfk.results.judged import JudgedLoop, each
from lpvdfk.results.tradeoff import TradeoffPoint
from lpvdfk.results.tuning import Tuning
from lpvdfk.robustness.margins import Margins
from lpvdfk.robustness.specification import USUAL_JITTER

_NOTED = ("ignored_setpoints", "output_limit", "unused_signal")  # beneath the verdict


class BasisRow(NamedTuple):
    """How one of several bases did. If it gave no design, its ``verdict`` says why."""

    basis: str
    verdict: str
    chosen: bool = False
    n_terms: int | None = None
    margins: Margins | None = None
    error: Array | None = None
    load_error: Array | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JudgedDesign(JudgedLoop):
    """The data of a `DesignResult`, which describes each attribute."""

    method: str
    settings: Mapping[str, Any]
    fit_rms: Array
    coefficients: Array
    tuning: Tuning | None = None
    tradeoff: Sequence[TradeoffPoint] | None = None
    # For the plots and the report: the fit on held-out stretches, the keywords that repeat the
    # design, and the bases that were compared.
    _held_out: HeldOut | None = None
    _options: Mapping[str, Any]
    _bases: tuple[BasisRow, ...] = ()

    def _facts(self) -> dict[str, str]:
        layout, rehearsal = self._record.layout, self.rehearsal
        facts = {
            **super()._facts(),
            "Terms": str(self.controller.n_terms),
            "Input fit (RMS)": each(layout.inputs, self.fit_rms),
        }
        if rehearsal is not None and rehearsal.diverged:
            facts["Rehearsal"] = "diverges"
        elif rehearsal is not None:
            errors = each(layout.references, rehearsal.error[layout.referenced], ".1%")
            facts["Rehearsed error"] = f"{errors} of the reference's standard deviation"
            facts["Input jitter (RMS)"] = each(layout.inputs, rehearsal.chatter)
            share = np.max(rehearsal.chatter / np.ptp(self._record.u, axis=0))
            if share > USUAL_JITTER and not np.isfinite(self.controller._law.limits).all():
                facts["Input jitter (RMS)"] += f", which is up to {share:.0%} of the recorded range"
        return facts

    @property
    def _setpoints(self) -> bool:
        return self.settings.get("task") == "setpoint"

    def _basis_table(self) -> tuple[list[str], list[list[str]]]:
        """The errors are estimates: integrated ones, or the mean along a trajectory."""
        task = "Set-point" if self._setpoints else "Tracking"
        headings = ["Basis", "Verdict", "Terms", "Margins", f"{task} error", "Load error"]
        rows = []
        for row in self._bases:
            errors = (", ".join(f"{v:.3g}" for v in one) for one in row[-2:] if one is not None)
            figures = [str(row.n_terms), str(row.margins), *errors] if row.margins else ["-"] * 4
            verdict = row.verdict
            rows.append([row.basis + " (chosen)" * row.chosen, verdict, *figures])
        return headings, rows

    def _summary(self) -> str:
        settings = (f"{k}={brief(v)}" for k, v in self.settings.items() if v is not None)
        notes = [f"Note: {w.cause}" for w in self.warnings if w.code in _NOTED]
        lines = self._lines(self._facts() | {"Settings": ", ".join(settings)})
        if self._bases:
            lines += ["", markdown_table(*self._basis_table())]
        return "\n".join([f"Verdict: {self.verdict}", *notes, "", str(self.controller), "", *lines])


def brief(value: Any) -> str:
    """A setting as short text."""
    if isinstance(value, np.ndarray | list | tuple):
        return brief(value[0]) if len(value) == 1 else f"[{', '.join(map(brief, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
