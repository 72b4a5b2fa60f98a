"""The sections of the page about the closed loop."""

from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from lpvdfk.report import images
from lpvdfk.report.limits import limit_plots
from lpvdfk.report.loop import plot_model, plot_sensitivity
from lpvdfk.report.markup import number, percent, table, tag
from lpvdfk.report.names import brief_layout
from lpvdfk.report.responses import ResponsePlots, plot_local_steps
from lpvdfk.report.signals import plot_rehearsal
from lpvdfk.results.comparison import SideBySide
from lpvdfk.results.judged import JudgedLoop, each
from lpvdfk.robustness import operating_points
from lpvdfk.robustness.limits import limit_trials
from lpvdfk.robustness.margins import FrozenLoops
from lpvdfk.robustness.rehearsal import Rehearsal

_MOST_SIGNALS = 4
_NO_MODEL = "The experiments are too short or too still to fit a model of the plant."


def present(compared: SideBySide) -> Iterator[Element]:
    if compared.advice:
        yield tag("p", tag("strong", compared.advice))
        headings, rows = compared.table()
        columns = list(zip(headings, *rows, strict=True))[1:-1]
        yield table(["", "New", "Present"], columns)
        yield tag("p", compared.about)
    yield from (tag("p", note) for note in compared.notes)


def margins(result: JudgedLoop, old: FrozenLoops | None) -> Iterator[Element]:
    if result._loops is None:
        yield tag("p", _NO_MODEL)
        return
    count, layout = len(result._loops.plants.models.members), brief_layout(result)
    yield tag(
        "p",
        f"The loop is closed on {count} models that the record does not rule out. The line is the "
        "one that fits best, and the band holds them all. The margins at the top of this page are "
        "the worst over those models and over the operating points.",
    )
    plots, panels = ResponsePlots(result, old), []
    n, m = len(layout.measured), len(layout.inputs)
    for k in range(min(max(n, m), _MOST_SIGNALS)):
        i, j = min(k, n - 1), min(k, m - 1)
        name = layout.measured[i]
        panels += [
            images.pair(plots.step(i, j), f"{name} after a step, and {layout.inputs[j]}"),
            images.pair(plots.load(i, j), f"{name} under a load, and {layout.inputs[j]}"),
        ]
    yield tag("div.panels", *panels)


def limits(result: JudgedLoop) -> Iterator[Element]:
    assert result._plant is not None and result._loops is not None
    trials, names = limit_trials(result._plant.frozen, result._loops.law), brief_layout(result)
    yield tag(
        "p",
        "Each set-point is sent to either end of the record, whether the limits allow that or not, "
        "and a load comes at the limit or later. The table has the worst over the models that "
        "differ most. Each plot has the run that stays longest on the limit.",
    )
    head = ["Signal", "Passed after steps", "Passed under loads", "Ms on the limit"]
    figures = ((one.after_steps, one.after_loads, one.loops.margins.ms) for one in trials)
    labels = [names.measured[one.output] for one in trials]
    yield table(
        head, ([name, *map(number, row)] for name, row in zip(labels, figures, strict=True))
    )
    panels = (
        images.pair(limit_plots(result, one), f"{name} on its limit")
        for name, one in zip(labels, trials, strict=True)
    )
    yield tag("div.panels", *panels)


def points(result: JudgedLoop) -> Iterator[Element]:
    if result._loops is None:
        yield tag("p", _NO_MODEL)
        return
    headings, *rows = operating_points.table(result._loops, result.operating_points)
    yield tag(
        "p",
        "The plant and the loop across the recorded range. One point is that of least margin."
        if len(result.operating_points) > 1
        else "Neither the plant's model nor the controller varies, so one point stands for all.",
    )
    each_point = len(rows) // len(result.operating_points)
    numbered = ([str(1 + k // each_point), *row] for k, row in enumerate(rows))
    yield table(["Point", *headings], numbered)
    yield tag(
        "div.panels",
        images.panel(partial(plot_local_steps, result), "A step at each point", images.HALF),
        images.panel(partial(plot_sensitivity, result), "The sensitivity function", images.HALF),
    )


def model(result: JudgedLoop) -> Iterator[Element]:
    if result._loops is None:
        yield tag("p", _NO_MODEL)
        return
    yield tag(
        "p",
        "The best model, driven by the recorded input alone. It is started afresh from the record "
        "now and then, and often if it integrates or is unstable. A drifting load shows as a slow "
        "gap, and does no harm; steps of the wrong size or speed mean that the margins are unsure. "
        f"The fit is {each(brief_layout(result).measured, result.model_fit / 100, '.1%')}.",
    )
    count = len(result._record.layout.measured)
    yield from images.stacks(plot_model, result, count, "The model's simulation and the record")


def rehearsal(result: JudgedLoop) -> Iterator[Element]:
    layout, loop = brief_layout(result), result.rehearsal
    if loop is None:
        yield tag("p", "Rehearsal was turned off, so nothing shows how the closed loop behaves.")
        return
    yield tag(
        "p",
        _about_divergence(loop),
        "The loop is closed on a model fitted to the record, with the record's noise. It is an "
        "estimate: the plant may do what the record never showed.",
    )
    count = len(layout.measured) + len(layout.inputs)
    yield from images.stacks(plot_rehearsal, result, count, "The rehearsed loop against time")
    if not loop.diverged:
        head = [
            "RMS error, relative to the reference's standard deviation",
            "Best model",
            "Extreme models",
        ]
        errors = map(percent, loop.error), map(percent, loop.stressed_error)
        yield table(head, zip(layout.measured, *errors, strict=True))
        yield _effort_table(result, loop)


def _effort_table(result: JudgedLoop, loop: Rehearsal) -> Element:
    recorded_peak = np.abs(result._record.u).max(axis=0)
    peak = np.abs(loop.u).max(axis=(0, 1))
    peak[peak < 1e-12 * recorded_peak] = 0  # only rounding, as from the zero controller
    columns = (map(number, values) for values in (peak, recorded_peak, loop.chatter))
    head = ["Input", "Peak", "Peak in the record", "Jitter (RMS)"]
    return table(head, zip(brief_layout(result).inputs, *columns, strict=True))


def _about_divergence(loop: Rehearsal) -> Element | None:
    if not loop.diverged:
        return None
    return tag(
        "span",
        tag("strong", "The loop diverges."),
        " Where it runs away, it leaves the plot; if the plot looks calm, errors grow slowly. ",
    )
