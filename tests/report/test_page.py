"""What the page says, as Python's own HTML parser reads it."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import first_order_lpv

import lpvdfk
from lpvdfk.report.markup import extremes
from lpvdfk.report.repeat import python_call

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::UserWarning"),
]  # such as a missing glyph

SECTIONS = ["verdict", "margins", "points", "model", "record", "rehearsal", "coverage", "fit"]
SECTIONS += ["gains", "tradeoff", "law"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text, self.blocks, self._section = [], {None: ""}, [], None
        self.feed(html if isinstance(html, str) else html.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        if tag == "section":
            self._section = dict(attributes)["id"]
            self.text[self._section] = ""
        self.elements.append((self._section, tag, dict(attributes)))

    def handle_data(self, data):
        self.text[self._section] += data + " "
        if self.lasttag == "pre":
            self.blocks.append(data)

    def images(self, section):
        return [a for where, tag, a in self.elements if (where, tag) == (section, "img")]


@pytest.mark.sweep(every=3)
def test_the_verdict_and_every_reason_come_first(designed, report_of, kind):
    result, page = designed(kind), Page(report_of(kind))
    assert list(page.text)[1:] == [*SECTIONS, "settings"]
    assert page.text["verdict"].startswith(f"Verdict: {result.verdict}")
    for warning in result.warnings:
        for part in warning.cause, warning.evidence, warning.remedy:
            assert part in page.text["verdict"]


def test_the_page_stands_alone_and_stays_small(report_of, kind):
    page = Page(report_of(kind))
    assert not {tag for _, tag, _ in page.elements} & {"script", "link", "iframe", "object", "b"}
    for _, tag, attributes in page.elements:
        if tag in ("img", "source"):
            assert (attributes.get("src") or attributes["srcset"]).startswith("data:image/png;")
        if tag == "a":
            assert attributes["href"][1:] in page.text
        assert tag != "img" or attributes["alt"]
    assert report_of(kind).stat().st_size < (2e6 if kind == "manipulator" else 1.2e6)


def test_a_full_design_has_a_plot_in_each_section(designed, report_of):
    page = Page(report_of("manipulator"))
    assert all(page.images(section) for section in SECTIONS[1:-1])
    assert len(page.images("coverage")) == 6  # each pair of four variables
    assert page.blocks[0] == str(designed("manipulator").controller)


@pytest.mark.parametrize(
    ("kind", "section", "words"),
    [
        ("zero", "law", "the zero controller"),
        ("zero", "fit", "holds no data out"),
        ("zero", "tradeoff", "nothing to compare"),
        ("exact", "fit", "Fitted to all 0.0%"),
        ("exact", "coverage", "extrapolated"),
        ("diverging", "verdict", "Do not connect"),
        ("diverging", "rehearsal", "The loop diverges"),
        ("unrehearsed", "rehearsal", "turned off"),
        ("unrehearsed", "tradeoff", "not rehearsed"),
        ("unrehearsed", "record", "1,000,000 samples in 1 experiment, 10000 s"),
        ("awkward", "record", "1,800 samples in 3 experiments"),
    ],
)
def test_the_page_says_what_is_special(report_of, kind, section, words):
    assert words in Page(report_of(kind)).text[section]


def test_names_stay_text(designed, report_of):
    names, page = designed("awkward")._experiments[0].names, Page(report_of("awkward"))
    for name in *names["u"], *names["x"], '"><img src=x> &':
        assert name in page.text["record"]


def test_a_notebook_gets_the_verdict_the_reasons_and_the_law(designed):
    page = Page(designed("zero")._repr_html_())
    assert "Verdict: unsafe" in page.text["verdict"]
    assert designed("zero").warnings[0].remedy in page.text["verdict"]
    assert page.blocks == [str(designed("zero").controller)]
    tags = {tag for _, tag, _ in Page(designed("awkward")._repr_html_()).elements}
    assert not tags & {"script", "img", "b"}


@pytest.mark.slow
def test_threads_write_the_same_pages_and_change_no_setting(designed, report_of, tmp_path):
    kinds, before = ["zero", "exact", "zero"], matplotlib.rcParams.copy()
    paths = [tmp_path / f"{i}.html" for i in range(3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lpvdfk.DesignResult.save_report, [designed(k) for k in kinds], paths))
    assert [p.read_bytes() for p in paths] == [report_of(k).read_bytes() for k in kinds]
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.slow
def test_the_page_needs_no_display_and_prints_nothing(designed, tmp_path):
    script = (
        "import pickle, sys; result = pickle.load(sys.stdin.buffer); result._repr_html_();"
        "assert 'matplotlib' not in sys.modules; result.save_report(sys.argv[1]);"
        "from matplotlib import pyplot; assert not pyplot.get_fignums()"
    )
    environment = {k: v for k, v in os.environ.items() if "DISPLAY" not in k}
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "r.html"],
        input=pickle.dumps(designed("awkward")),
        env=environment | {"MPLBACKEND": "TkAgg"},
        capture_output=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert Page(tmp_path / "r.html").images("record")


def test_a_path_that_cannot_be_written_is_named(designed, tmp_path):
    with pytest.raises(lpvdfk.LpvdfkError, match=r"Cannot write .*missing"):
        designed("zero").save_report(tmp_path / "missing" / "r.html")


def assert_repeats(result, code, **variables):
    variables["data"] = list(result._experiments)
    exec(code, variables)
    first, second = result.controller, variables["result"].controller
    np.testing.assert_array_equal(variables["result"].coefficients, result.coefficients)
    assert (str(second), second.warnings) == (str(first), first.warnings)


@pytest.mark.parametrize("kind", ["squared", "outputs", "awkward", "exact"])
def test_the_call_on_the_page_gives_the_same_controller(designed, report_of, kind):
    assert_repeats(designed(kind), Page(report_of(kind)).blocks[-1])


def test_the_call_holds_objects_arrays_and_every_digit():
    result = lpvdfk.design(
        first_order_lpv(),
        schedule=("p^2", "x"),
        basis=lpvdfk.get_basis("polynomial", degree=2) + ["sin(z1)"],  # noqa: RUF005
        solver=lpvdfk.get_solver("highs"),
        limits=(np.array([-np.pi]), np.inf),
        max_terms=np.int64(6),
        tightness=np.float32(0.3),
        tuning=lpvdfk.Tuning(window=3, alpha=np.float64(1 / 3), noise=np.array([0.01])),
    )
    assert_repeats(result, python_call(result))


def test_the_call_asks_for_what_text_cannot_hold():
    own = {"basis": ["1", lambda z: np.sinc(z[:, 0])], "reference": np.sin(np.arange(200) / 9)}
    result = lpvdfk.design(first_order_lpv(), **own)
    assert python_call(result).count("# your own") == 2
    assert_repeats(result, python_call(result), **own)


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e6))
def test_the_ends_of_a_range_are_told_apart_on_any_offset(low, span):
    shown = [float(text) for text in extremes(low, low + span)]
    assert shown == pytest.approx([low, low + span], rel=0, abs=0.01 * span)
