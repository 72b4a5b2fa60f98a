"""The report as one HTML page."""

import threading
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

import lpvdfk
from lpvdfk._files import PathLike, write_whole
from lpvdfk.controller.controller import Controller
from lpvdfk.report import loop_sections, sections, style, summary
from lpvdfk.report.markup import counted, serialise, tag
from lpvdfk.report.names import brief_layout
from lpvdfk.results.comparison import PRESENT, SideBySide
from lpvdfk.results.design import JudgedDesign
from lpvdfk.results.judged import JudgedLoop

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

# matplotlib does not promise to be safe from several threads, even on separate figures.
_drawing = threading.Lock()


def save_report(result: JudgedLoop, path: PathLike, present: Controller | None) -> None:
    """See `DesignResult.save_report`."""
    logged = isinstance(result, JudgedDesign) and result._experiments[0].setpoint is not None
    compared = SideBySide.of(result, present) if result.rehearsal and (present or logged) else None
    with _drawing:
        page = _page(result, compared)
    write_whole(path, f"<!DOCTYPE html>\n{serialise(page)}\n")


def _sections(
    result: JudgedLoop, compared: SideBySide | None
) -> Iterator[tuple[str, str, Iterable[Element]]]:
    """The anchor, the title and the contents of each, in the order in which they matter."""
    old = None
    if compared is not None:
        old = compared.figures[PRESENT].loops if PRESENT in compared.figures else None
        yield "present", "The present loop against the new one", loop_sections.present(compared)
    yield "margins", "A step and a load", loop_sections.margins(result, old)
    if result._loops is not None and result._loops.law.output_limits is not None:
        yield "limits", "Limits on the outputs", loop_sections.limits(result)
    yield "points", "Operating points", loop_sections.points(result)
    yield "model", "The model against the record", loop_sections.model(result)
    yield "record", "The record", sections.record(result)
    if isinstance(result, JudgedDesign):
        yield "rehearsal", "Rehearsed loop", loop_sections.rehearsal(result)
        yield "coverage", "Coverage of the scheduling range", sections.coverage(result)
        yield "fit", "Fit on held-out data", sections.fit(result)
        yield "gains", "Gains", sections.gains(result)
        yield "tradeoff", "Sparsity trade-off", sections.tradeoff(result)
    yield "law", "Control law", sections.law(result)
    if isinstance(result, JudgedDesign):
        yield "settings", "Settings to repeat it", sections.settings(result)


def _page(result: JudgedLoop, compared: SideBySide | None) -> Element:
    kind, made = (
        ("design", "Made from") if isinstance(result, JudgedDesign) else ("check", "Checked on")
    )
    layout = brief_layout(result)
    subject = f"{', '.join(layout.inputs)} from {', '.join(layout.measured)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", {"name": "viewport", "content": "width=device-width, initial-scale=1"}),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", f"Controller {kind} ({result.verdict}): {subject}"),
        tag("style", style.SUMMARY, style.PAGE),
    )
    samples = counted(sum(map(len, result._experiments)), "sample")
    parts = list(_sections(result, compared))
    body = tag(
        "body.lpvdfk",
        tag(
            "header",
            tag("h1", f"Controller {kind} report"),
            tag("p", f"Computes {subject}, every {result.controller.dt:g} s. {made} {samples}."),
        ),
        summary.verdict(result),
        tag("nav", *(tag("a", title, href=f"#{anchor}") for anchor, title, _ in parts)),
        *(tag("section", tag("h2", title), *inside, id=anchor) for anchor, title, inside in parts),
        tag("footer", f"Written by lpvdfk {lpvdfk.__version__}."),
    )
    return tag("html", head, body, lang="en")
