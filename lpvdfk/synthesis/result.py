"""What a design returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.diagnostics.review import LoopUnderTest
from lpvdfk.errors import LpvdfkError
from lpvdfk.results.design import JudgedDesign
from lpvdfk.synthesis.reported import ReportedLoop
from lpvdfk.synthesis.tradeoff import Tradeoff


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignResult(ReportedLoop, JudgedDesign):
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

    tradeoff: Tradeoff | None = None
    _lps: tuple[Callable[[], Any], ...] = ()  # each states one input's LP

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

    def __repr__(self) -> str:
        return f"<DesignResult of {self.method}: {self.controller.n_terms} terms, {self.verdict}>"


def coefficient_table(law: Law, functions: int) -> Array:
    """`DesignResult.coefficients` of ``law``, whose basis has that many ``functions``."""
    table = np.zeros((len(law.layout.inputs), len(law.features), functions))
    for term in law.terms:
        table[term.input, term.feature, term.function] = term.coefficient
    return table.reshape(len(table), -1)


class Draft(NamedTuple):
    """A law that is tuned. ``result`` makes the design's result, once its ``loop`` is judged."""

    loop: LoopUnderTest
    result: Callable[[Controller], DesignResult]
