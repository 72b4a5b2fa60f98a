"""Plots of a design. `DesignResult.save_report` puts all of them on one page.

Each function draws on the matplotlib axes ``ax`` and returns them. Without ``ax`` it makes a pyplot
figure; with it, pyplot is not used. None changes a matplotlib setting.

A signal's name is drawn as plain text, shortened if it is long. If the font lacks its characters,
its position stands for it (``u1``, ``x2``, ``p1``): choose a font that has them in ``font.family``.
"""

from lpvdfk.report.coverage import plot_coverage
from lpvdfk.report.gains import plot_gain
from lpvdfk.report.loop import plot_load, plot_model, plot_sensitivity, plot_step
from lpvdfk.report.signals import plot_fit, plot_record, plot_rehearsal
from lpvdfk.report.tradeoff import plot_tradeoff

__all__ = [
    "plot_coverage",
    "plot_fit",
    "plot_gain",
    "plot_load",
    "plot_model",
    "plot_record",
    "plot_rehearsal",
    "plot_sensitivity",
    "plot_step",
    "plot_tradeoff",
]
