"""The sections of the page that follow the verdict: each gives its words, plots and tables."""

import itertools
from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from lpvdfk._arrays import rms
from lpvdfk.report import images
from lpvdfk.report.coverage import plot_coverage, rehearsed_values
from lpvdfk.report.fit import input_fit
from lpvdfk.report.gains import entries, plot_gain, scheduled_entries
from lpvdfk.report.markup import counted, definitions, extremes, number, percent, table, tag
from lpvdfk.report.names import brief_layout, signal_labels, signal_names
from lpvdfk.report.repeat import python_call
from lpvdfk.report.signals import plot_fit, plot_record, recorded
from lpvdfk.report.tradeoff import plot_tradeoff
from lpvdfk.results.design import JudgedDesign, brief
from lpvdfk.results.judged import JudgedLoop

_MOST_PANELS = 12
_CLOSE_UP = 800
_SETTINGS = {
    "task": "whether the reference is a smooth trajectory or a set-point",
    "memory": "what stands around the inverse: integral action, or an observer",
    "inverse": "fitted directly to the record, or that of the identified linear model",
    "integral_rate": "the share of a load that the integral action finds in one sample",
    "lags": "values of each measured signal in the state",
    "window": "samples in the filter that takes the noise out of the fit",
    "pole": "how slowly the error that is not steered directly dies away",
    "alpha": "α, the share of the error that feedback removes in one sample",
    "delta": "δ, the tolerance of the fit, in the inputs' units",
    "noise": "the standard deviation of each sensor's noise",
    "tracked": "the combination of the state that each input steers",
    "tightness": "from 0, gentle on the actuator, to 1, tight tracking",
    "noise_bound": "δ of constraint (b)",
    "lambda_s": "the gain from an input disturbance to the state",
    "lambda_2s": "the slope that constraint (b) allows the residual",
    "zeta": "the radius of the neighbour sets",
}


def law(result: JudgedLoop) -> Iterator[Element]:
    controller = result.controller
    if controller.n_terms:
        yield tag(
            "p",
            f"It has {counted(controller.n_terms, 'term')} and runs every {controller.dt:g} s. "
            "Signals are in the units of the record; t counts samples, and _ref marks a reference.",
        )
    else:
        yield tag("p", "This is the zero controller: it has no terms, and ignores the plant.")
    yield tag("pre", str(controller))


def record(result: JudgedLoop) -> Iterator[Element]:
    experiments, used = result._experiments, len(result._record)
    total, names = sum(map(len, experiments)), signal_names(result)
    text = (
        f"{counted(total, 'sample')} in {counted(len(experiments), 'experiment')}, "
        f"{number(total * result._record.dt, 6)} s in all."
    )
    if used < total:
        text += (
            f" The checks and the plots after this one use {used:,} of them: glitches are left "
            "out, and a long record is cut to its most varied parts."
        )
    yield tag("p", text)
    yield from images.stacks(plot_record, result, len(names), "The recorded signals against time")
    if total > 10 * _CLOSE_UP:
        during = result._record.dt * (total + np.array([-_CLOSE_UP, _CLOSE_UP])) / 2
        yield tag("p", f"A close-up of {_CLOSE_UP:,} samples from the middle:")
        close_up = partial(plot_record, during=tuple(during))
        yield from images.stacks(close_up, result, len(names), "A close-up of the recorded signals")
    yield _signal_table(result)


def _signal_table(result: JudgedLoop) -> Element:
    experiments, names = result._experiments, signal_names(result)
    roles = {"u": "input", "x": "state", "y": "output", "p": "scheduling"}
    kinds = [roles[group] for group, own in experiments[0].names.items() for _ in own]
    rows = []
    for i, (name, shown) in enumerate(zip(names, signal_labels(result), strict=True)):
        values = np.concatenate(recorded(result, i))
        title = name if shown == name else f"{name} (in plots: {shown})"
        rows.append([title, kinds[i], *extremes(values.min(), values.max()), number(values.std())])
    return table(["Signal", "Role", "Lowest", "Highest", "Spread (SD)"], rows)


def coverage(result: JudgedDesign) -> Iterator[Element]:
    law, visited = result.controller._law, rehearsed_values(result)
    names, (low, high) = law.schedule.texts(brief_layout(result).variable_names()), law.p_range
    outside = "they keep their values at its edge" if law.scaled else "they are extrapolated"
    yield tag(
        "p",
        f"The gains are known only where the record has been. Outside its range {outside}.",
        " The rehearsed loop should stay among the record's samples; if it strays far, it is drawn "
        "at the plot's edge."
        if len(visited)
        else None,
    )
    views = _views(len(names))
    panels = [
        images.panel(
            partial(plot_coverage, result, over=view),
            f"Coverage of {' and '.join(names[j] for j in view)}",
            images.THIRD if len(views) > 2 else images.HALF,
        )
        for view in views
    ]
    yield tag("div.panels.small" if len(views) > 2 else "div.panels", *panels)
    head = ["Scheduling variable", "Lowest", "Highest"]
    rows = [[name, *extremes(*ends)] for name, ends in zip(names, law.p_range.T, strict=True)]
    if len(visited):
        head.append("Rehearsal's time outside")
        inside = ((low <= visited) & (visited <= high)).mean(axis=0)
        rows = [[*row, percent(1 - share)] for row, share in zip(rows, inside, strict=True)]
    yield table(head, rows)


def _views(count: int) -> list[tuple[int, ...]]:
    """Every pair of variables while they are few; else each variable in one pair."""
    if count <= 2:
        return [(0,)] if count == 1 else [(0, 1), (0,), (1,)]
    if count <= 4:
        return list(itertools.combinations(range(count), 2))
    return [(j, j + 1) if j + 1 < count else (j,) for j in range(0, count, 2)]


def fit(result: JudgedDesign) -> Iterator[Element]:
    names, found = brief_layout(result).inputs, input_fit(result)
    if result._held_out is None:
        text = (
            f"{result.method} holds no data out. This is its fit to the samples that it was made "
            "from, which flatters it."
        )
    else:
        text = (
            "Given the path that the plant took, the law should give back the recorded input, "
            "both filtered alike. Each quarter of the record is predicted by a least-squares fit "
            "of the same terms to the other three."
        )
    yield tag("p", text + " Where a part is long, the plot shows its worst stretch.")
    yield from images.stacks(plot_fit, result, len(names), "The recorded inputs and the law's")
    misses = {"Fitted to all": rms(found.recorded - found.fitted)}
    if result._held_out is not None:
        missed = found.recorded - found.predicted
        misses |= {
            f"Quarter {k + 1} held out": rms(missed[found.fold == k]) for k in np.unique(found.fold)
        }
    shares = np.array(list(misses.values())) / (found.recorded.std(axis=0) + 1e-300)
    rows = [[part, *map(percent, row)] for part, row in zip(misses, shares, strict=True)]
    yield table(["RMS error, relative to the input's standard deviation", *names], rows)


def gains(result: JudgedDesign) -> Iterator[Element]:
    if not result.controller.n_terms:
        yield tag("p", "Every gain is zero.")
        return
    layout, scheduled = brief_layout(result), scheduled_entries(result)
    yield tag(
        "p",
        ("The law" if result.controller._law.is_static else "The law's inverse")
        + ", as u = K0(p) + K1(p) r[t+1] + Kr(p) r[t] − K2(p) x[t]. "
        + _about_gain_plots(len(scheduled), result._record.p.shape[1]),
    )
    panels = [
        images.panel(
            partial(plot_gain, result, gain=entry.gain, entry=(entry.row, entry.column)),
            f"{entry.name(layout)}, over the scheduling range",
            images.THIRD,
        )
        for entry in entries(result)
        if entry in scheduled[:_MOST_PANELS]
    ]
    yield tag("div.panels.small", *panels)
    rows, everywhere = [], result.controller.gains(result._record.p)
    for entry in entries(result):
        if (values := entry.of(everywhere)).any():
            middle, *ends = map(number, np.quantile(values, [0.5, 0, 1]))
            span = " to ".join(ends) if entry in scheduled else "constant"
            rows.append([entry.name(layout), middle, span])
    yield table(["Gain, unless it is zero", "Median", "Range over the record"], rows)


def _about_gain_plots(n_scheduled: int, n_variables: int) -> str:
    if not n_scheduled:
        return "No gain varies over the record, so the law is linear and there is no curve to draw."
    text = "Each gain that varies is plotted"
    if n_scheduled > _MOST_PANELS:
        text = (
            f"Of the {n_scheduled} gains that vary, the {_MOST_PANELS} that matter most are plotted"
        )
    if n_variables > 2:
        text += ", over the one or two variables that move it most, with the rest at their medians"
    guess = "a curve is dashed" + " or a surface is pale" * (n_variables > 1)
    return f"{text}. Where {guess}, the record has no samples and the gain is a guess."


def tradeoff(result: JudgedDesign) -> Iterator[Element]:
    if result.tradeoff is None:
        yield tag("p", f"{result.method} makes one controller, so there is nothing to compare.")
        return
    yield tag(
        "p",
        "The best controller of each size that was tried. A larger tolerance δ leaves fewer terms; "
        "max_terms asks for a smaller controller. The rehearsed error is that of the worst signal, "
        "as a share of its reference's standard deviation; the fit is plotted relative to the "
        "chosen one.",
    )
    rows = [
        [
            f"{point.n_terms}{' (chosen)' * point.chosen}",
            *(", ".join(number(v, 3) for v in each) for each in (point.delta, point.fit_rms)),
            "not rehearsed" if point.rehearsed_error is None else percent(point.rehearsed_error),
        ]
        for point in result.tradeoff
    ]
    description = "Fit and rehearsed error against the number of terms"
    plot = images.panel(partial(plot_tradeoff, result), description, images.HALF)
    yield tag("div.panels", plot, table(["Terms", "δ", "Fit (RMS)", "Rehearsed error"], rows))


def settings(result: JudgedDesign) -> Iterator[Element]:
    yield tag("p", "On the same data, this call gives the same controller:")
    yield tag("pre", python_call(result))
    if result._bases:
        yield tag("p", "Each basis got a whole design. The errors are estimates on the model.")
        yield table(*result._basis_table())
    yield tag("p", "These are the choices that were made, given or automatic:")
    made = {name: value for name, value in result.settings.items() if value is not None}
    yield definitions(
        {
            name: tag("span", brief(value), " ", tag("span.aside", _SETTINGS.get(name)))
            for name, value in made.items()
        }
    )
