"""The report as one HTML page."""

import threading
from xml.etree.ElementTree import Element

import lpvdfk
from lpvdfk._files import PathLike, write_whole
from lpvdfk.report import loop_sections, sections, style, summary
from lpvdfk.report.markup import counted, serialise, tag
from lpvdfk.report.names import brief_layout
from lpvdfk.synthesis import DesignResult

_SECTIONS = {
    "Control law": sections.law,
    "Step, load and sensitivity": loop_sections.margins,
    "The record": sections.record,
    "The model against the record": loop_sections.model,
    "Coverage of the scheduling range": sections.coverage,
    "Fit on held-out data": sections.fit,
    "Gains": sections.gains,
    "Sparsity trade-off": sections.tradeoff,
    "Rehearsed loop": loop_sections.rehearsal,
    "Settings to repeat it": sections.settings,
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

# matplotlib does not promise to be safe from several threads, even on separate figures.
_drawing = threading.Lock()


def save_report(result: DesignResult, path: PathLike) -> None:
    """See `DesignResult.save_report`."""
    with _drawing:
        page = _page(result)
    write_whole(path, f"<!DOCTYPE html>\n{serialise(page)}\n")


def _page(result: DesignResult) -> Element:
    layout = brief_layout(result)
    subject = f"{', '.join(layout.inputs)} from {', '.join(layout.measured)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", {"name": "viewport", "content": "width=device-width, initial-scale=1"}),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", f"Controller design ({result.verdict}): {subject}"),
        tag("style", style.SUMMARY, style.PAGE),
    )
    samples = counted(sum(map(len, result._experiments)), "sample")
    anchors = {title: write.__name__ for title, write in _SECTIONS.items()}
    body = tag(
        "body.lpvdfk",
        tag(
            "header",
            tag("h1", "Controller design report"),
            tag("p", f"Computes {subject}, every {result.controller.dt:g} s. Made from {samples}."),
        ),
        summary.verdict(result),
        tag("nav", *(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items())),
        *(
            tag("section", tag("h2", title), *write(result), id=anchors[title])
            for title, write in _SECTIONS.items()
        ),
        tag("footer", f"Written by lpvdfk {lpvdfk.__version__}."),
    )
    return tag("html", head, body, lang="en")
