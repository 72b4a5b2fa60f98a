"""The verdict, its reasons and the law: the top of the page, and all that a notebook shows."""

from xml.etree.ElementTree import Element

from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.report import style
from lpvdfk.report.markup import definitions, serialise, tag
from lpvdfk.results.judged import JudgedLoop

_MEANINGS = {
    "ok": "No check found a reason to doubt this controller. That is an estimate from the record, "
    "not a guarantee: make the first run with input limits and a way to stop.",
    "doubtful": "This controller may work, but the record does not show that it will. Deal with "
    "the reasons below before you connect it.",
    "unsafe": "Do not connect this controller to the plant. Deal with the reasons below, and "
    "design again.",
}


def verdict(result: JudgedLoop) -> Element:
    word = result.verdict
    banner = tag(f"div.verdict.{word}", tag("h2", f"Verdict: {word}"), tag("p", _MEANINGS[word]))
    reasons = map(_reason, result.warnings)
    return tag("section", banner, *reasons, definitions(result._facts()), id="verdict")


def _reason(warning: DesignWarning) -> Element:
    level = "note" if warning.severity == "ok" else warning.severity
    return tag(
        f"div.reason.{level}",
        tag("div.level", f"{level.capitalize()} ({warning.code})"),
        tag("h3", warning.cause),
        definitions({"Evidence": warning.evidence, "Remedy": warning.remedy}),
    )


def notebook_html(result: JudgedLoop) -> str:
    """A fragment with no plots, so that showing a result takes no time."""
    parts = tag("style", style.SUMMARY), verdict(result), tag("pre", str(result.controller))
    return serialise(tag("div.lpvdfk", *parts))
