"""What a design returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._text import markdown_table
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.diagnostics.review import LoopUnderTest
from lpvdfk.errors import LpvdfkError
from lpvdfk.robustness.margins import Margins
from lpvdfk.synthesis.judged import JudgedLoop, each
from lpvdfk.synthesis.sparse_fit.cross_validation import HeldOut
from lpvdfk.synthesis.tradeoff import Tradeoff
from lpvdfk.synthesis.tuning import Tuning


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
class DesignResult(JudgedLoop):
    """A controller, with how it was made and what to think of it. ``print`` shows all of that.

    Attributes
    ----------
    controller : Controller
    method : str
        ``"design"`` or ``"algorithm1"``.
    settings : dict
        Every choice that was made, given or automatic.
    fit_rms : ndarray (inputs,)
        The RMS error with which the law reproduces the recorded inputs, in their units; from
        `design`, after the filter.
    coefficients : ndarray (inputs, regressors)
        The fitted coefficients. From `algorithm1` they are in the paper's order; from `design`
        they go signal by signal (1, the state, the tracked increments), each over the whole basis.
    rehearsal : Rehearsal or None
        The loop on a model fitted to the record, unless rehearsal was turned off.
    tuning : Tuning or None
        From `design`: its choices, ready to be changed and given back.
    tradeoff : Tradeoff or None
        From `design`: terms, fit and rehearsed error of smaller and larger controllers.
    """

    method: str
    settings: Mapping[str, Any]
    fit_rms: Array
    coefficients: Array
    tuning: Tuning | None = None
    tradeoff: Tradeoff | None = None
    # For the plots and the report: the fit on held-out stretches, the keywords that repeat the
    # design, and what states each input's LP.
    _held_out: HeldOut | None = None
    _options: Mapping[str, Any]
    _bases: tuple[BasisRow, ...] = ()
    _lps: tuple[Callable[[], Any], ...] = ()

    def lp_model(self, input: int = 0) -> Any:
        """The LP that selected one input's terms, whole, as a ``pyomo.environ.ConcreteModel``.

        Its parts are those of `lpvdfk.lp.build_model`. From `algorithm1`, ``b`` is that input's row
        of ``coefficients``, ``b_slope[k, l]`` is the paper's constraint (b), and whatever
        ``constrain`` adds is in it. From `design`, the data are filtered and scaled, ``gain_range``
        holds the input's gain, and the law is a least-squares refit of the selected terms, with
        which those of a greedy fit compete. A law with an observer has one LP, which holds all
        of its gain surfaces, with a row for each at each operating point.

        Parameters
        ----------
        input : int
            Counted from 0.
        """
        if isinstance(input, bool) or input not in range(len(self._lps)):
            raise LpvdfkError(
                f"input must be a whole number from 0 to {len(self._lps) - 1}; got {input!r}."
            )
        return self._lps[int(input)]()

    def plot(self, axes: Any = None) -> Array:
        """Draw the design at a glance, and return the matplotlib axes.

        The six plots are the record, coverage, the fit, the most scheduled gain, the trade-off and
        the rehearsed loop, each for its first signal. `lpvdfk.report` draws them one by one.

        Parameters
        ----------
        axes : array_like of six matplotlib.axes.Axes, optional
            By default those of a new pyplot figure, (2, 3).
        """
        from lpvdfk.report.overview import plot_overview

        return plot_overview(self, axes)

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
            errors = each(layout.measured, rehearsal.error, ".1%")
            facts["Rehearsed error"] = f"{errors} of the reference's standard deviation"
            facts["Input jitter (RMS)"] = each(layout.inputs, rehearsal.chatter)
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
        notes = [f"Note: {w.cause}" for w in self.warnings if w.code == "unused_signal"]
        lines = self._lines(self._facts() | {"Settings": ", ".join(settings)})
        if self._bases:
            lines += ["", markdown_table(*self._basis_table())]
        return "\n".join([f"Verdict: {self.verdict}", *notes, "", str(self.controller), "", *lines])

    def __repr__(self) -> str:
        return f"<DesignResult of {self.method}: {self.controller.n_terms} terms, {self.verdict}>"


def coefficient_table(law: Law, functions: int) -> Array:
    """`DesignResult.coefficients` of ``law``, whose basis has that many ``functions``."""
    table = np.zeros((len(law.layout.inputs), len(law.features), functions))
    for term in law.terms:
        table[term.input, term.feature, term.function] = term.coefficient
    return table.reshape(len(table), -1)


def brief(value: Any) -> str:
    """A setting as short text."""
    if isinstance(value, np.ndarray | list | tuple):
        return brief(value[0]) if len(value) == 1 else f"[{', '.join(map(brief, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Draft(NamedTuple):
    """A law that is tuned. ``result`` makes the design's result, once its ``loop`` is judged."""

    loop: LoopUnderTest
    result: Callable[[Controller], DesignResult]
