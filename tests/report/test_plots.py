"""Each plot draws the numbers that it claims to."""

import dataclasses
from itertools import pairwise

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from plants import first_order_gains, first_order_lpv

import lpvdfk
from lpvdfk import report
from lpvdfk.synthesis import Tradeoff, TradeoffPoint

# A UserWarning may be a missing glyph.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def drawn(ax, label=None):
    """The points of the line with that label, or of the first line, without its gaps."""
    line = next(line for line in ax.lines if label is None or line.get_label().startswith(label))
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)].T


@pytest.mark.parametrize("name", report.__all__)
def test_a_plot_returns_its_axes_and_changes_no_setting(designed, ax, name):
    result, before = designed("state"), matplotlib.rcParams.copy()
    assert getattr(report, name)(result, ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_without_axes_a_plot_makes_a_figure_that_pyplot_can_show(designed):
    from matplotlib import pyplot

    for axes in designed("state").tradeoff.plot(), designed("state").plot()[0, 0]:
        assert pyplot.fignum_exists(axes.figure.number)
        pyplot.close(axes.figure)


@pytest.mark.parametrize("kind", ["manipulator", "awkward", "diverging", "zero", "unrehearsed"])
def test_the_overview_fills_each_of_its_axes_or_says_why_not(designed, kind):
    axes = Figure().subplots(3, 2)
    assert designed(kind).plot(axes) is axes
    assert all(ax.has_data() or ax.texts for ax in axes.flat)
    axes[0, 0].figure.draw_without_rendering()


def test_experiments_are_drawn_end_to_end_and_not_joined(designed, ax):
    time, values = drawn(report.plot_record(designed("awkward"), ax, signal=3))
    np.testing.assert_array_equal(values, np.vstack([first_order_lpv(s).p for s in range(3)])[:, 0])
    np.testing.assert_allclose(time, 0.1 * np.arange(1800))
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 2


def test_a_million_samples_are_thinned_but_keep_a_single_spike(designed, ax):
    time, values = drawn(report.plot_record(designed("unrehearsed"), ax, signal="x"))
    assert len(time) <= 4000
    assert (time[values.argmax()], values.max()) == pytest.approx((6543.21, 50.0))


def test_a_close_up_has_every_sample(designed, ax):
    report.plot_record(designed("unrehearsed"), ax, signal="x", during=(6540, 6550))
    time, values = drawn(ax)
    assert len(time) == 1000 and ax.get_xlim() == (6540, 6550)
    assert time[values.argmax()] == pytest.approx(6543.21)


def test_an_exact_inverse_is_drawn_on_the_recorded_input(designed, ax):
    report.plot_fit(designed("exact"), ax)
    np.testing.assert_allclose(drawn(ax, "fitted"), drawn(ax, "recorded"), atol=1e-4)


def test_the_fit_shows_the_held_out_prediction_where_it_is_worst(designed, ax):
    result = designed("unrehearsed")
    predicted = result._held_out.predicted.copy()
    predicted[-7] = 99.0
    held_out = dataclasses.replace(result._held_out, predicted=predicted)
    report.plot_fit(dataclasses.replace(result, _held_out=held_out), ax)
    assert drawn(ax, "predicted")[1].max() == 99.0


@pytest.mark.parametrize(("gain", "which"), [("K1", 0), ("K2", 1)])
def test_a_curve_is_the_known_gain_of_the_plant(designed, ax, gain, which):
    p, values = drawn(report.plot_gain(designed("exact"), ax, gain=gain, entry=("u", "x")))
    assert (p.min(), p.max()) == pytest.approx((1, 3), abs=0.02)
    np.testing.assert_allclose(values, first_order_gains(p)[which], atol=1e-3)


def test_a_curve_is_only_dashed_where_there_were_no_data(designed, ax):
    result = designed("exact")
    record = result._record.only(np.abs(result._record.p[:, 0] - 2) > 0.4)
    report.plot_gain(dataclasses.replace(result, _record=record), ax)
    dashed, solid = ax.lines
    p = dashed.get_xdata()
    assert dashed.get_linestyle() == "--" and np.isfinite(dashed.get_ydata()).all()
    assert np.isnan(solid.get_ydata()[np.abs(p - 2) < 0.3]).all()
    assert np.isfinite(solid.get_ydata()[np.abs(p - 2) > 0.4]).all()


def test_a_surface_is_the_known_gain_over_the_variables_that_move_it(ax):
    rng = np.random.default_rng(0)
    p, u, x = rng.uniform(0, 1, (2000, 3)), rng.uniform(-1, 1, 2000), np.zeros(2000)
    p[:, 2] *= p[:, 0]  # so there are no data above the diagonal
    for k in range(1999):
        x[k + 1] = u[k] / (2 + p[k, 0] + 3 * p[k, 2])
    result = lpvdfk.algorithm1(lpvdfk.Dataset(u, x, p=p, dt=1), basis="polynomial:degree=1")
    report.plot_gain(result, ax, gain="K1")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("p1", "p3")
    surface, veil = ax.collections[:2]
    for (low, high), band in zip(pairwise(surface.levels), surface.get_paths()[1:], strict=False):
        gain = 2 + band.vertices @ [1, 3]
        assert ((gain > low - 1e-3) & (gain < high + 1e-3)).all()
    assert veil.get_paths()[0].contains_point((0.2, 0.8))
    assert not veil.get_paths()[0].contains_point((0.6, 0.3))


def test_a_gain_that_is_zero_everywhere_can_still_be_drawn_as_a_surface(ax):
    data = first_order_lpv()
    result = lpvdfk.algorithm1(data, schedule=["p", "x"], basis="polynomial:degree=3")
    assert report.plot_gain(result, ax, gain="K0", over=(0, 1)).collections


def test_coverage_maps_the_record_and_the_rehearsed_loop(designed, ax):
    result = designed("manipulator")
    report.plot_coverage(result, ax, over=("w2", "q1"))
    np.testing.assert_array_equal(drawn(ax, "record").T, result._record.measured[:, [3, 0]])
    went = result.rehearsal.measured[:, :-1, [3, 0]].reshape(-1, 2)
    np.testing.assert_array_equal(drawn(ax, "rehearsal").T, went)


def test_coverage_of_one_variable_counts_its_samples(designed, ax):
    report.plot_coverage(designed("squared"), ax)
    shares, edges, _ = ax.patches[0].get_data()
    squares = designed("squared")._record.measured[:, 0] ** 2
    assert shares.sum() == pytest.approx(100)
    assert shares[0] == pytest.approx(100 * np.mean(squares < edges[1]))


def test_the_rehearsal_shows_reference_response_and_input(designed):
    result, (output, effort) = designed("outputs"), Figure().subplots(2)
    report.plot_rehearsal(result, output, signal="y")
    report.plot_rehearsal(result, effort, signal="u")
    np.testing.assert_array_equal(drawn(output, "reference")[1], result.rehearsal.reference.ravel())
    np.testing.assert_array_equal(drawn(output, "rehearsed")[1], result.rehearsal.measured.ravel())
    np.testing.assert_array_equal(drawn(effort)[1], result.rehearsal.u.ravel())


def test_a_loop_that_runs_away_leaves_the_plot(designed):
    result, (output, coverage, effort) = designed("diverging"), Figure().subplots(3)
    assert np.abs(result.rehearsal.measured).max() > 1000
    assert np.ptp(report.plot_rehearsal(result, output).get_ylim()) < 30
    assert np.ptp(report.plot_coverage(result, coverage).get_xlim()) < 30
    assert coverage.patches[1].get_data().values.sum() == pytest.approx(100)  # none is hidden
    assert set(drawn(report.plot_rehearsal(result, effort, signal="u"), "limit")[1]) == {-0.2}


def test_the_trade_off_marks_the_chosen_size_and_the_lost_loops(ax):
    rows = [(2, 0.8, np.inf), (4, 0.2, 0.05), (9, 0.1, 0.04)]
    points = (TradeoffPoint(n, np.ones(1), np.array([f]), e, n == 4) for n, f, e in rows)
    Tradeoff(points).plot(ax)
    np.testing.assert_allclose(drawn(ax, "fit"), [[2, 4, 9], [400, 100, 50]])
    np.testing.assert_allclose(drawn(ax, "rehearsed"), [[4, 9], [5, 4]])
    assert (set(drawn(ax, "diverges")[0]), set(drawn(ax, "chosen")[0])) == ({2}, {4})


def renamed(result, names):
    data = result._experiments[0]
    experiment = lpvdfk.Dataset(data.u, data.x, dt=data.dt, names={"x": names})
    return dataclasses.replace(result, _experiments=(experiment,))


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["$x_1$", r"_a\b $\bad$"], ["$x_1$", r"_a\b $\bad$"]),
        (["Угол θ (°)", "\U0010fffd"], ["Угол θ (°)", "x2"]),
        (["a" * 50 + "1" + "z" * 50, "a" * 50 + "2" + "z" * 50], ["x1", "x2"]),
    ],
)
def test_a_name_is_drawn_as_it_is_or_else_by_position(designed, names, labels):
    result, axes = renamed(designed("state"), names), Figure().subplots(2)
    texts = [report.plot_record(result, ax, signal=i).yaxis.label for i, ax in enumerate(axes, 1)]
    assert [text.get_text() for text in texts] == labels
    assert not any(text.get_parse_math() for text in texts)
    axes[0].figure.draw_without_rendering()


@pytest.mark.slow
@given(st.lists(st.text(max_size=80) | st.text("$\\_{}^ a%\n"), min_size=2, max_size=2))
def test_any_name_is_drawn_without_a_complaint(designed, names):
    figure = Figure((3.6, 2.8), layout="constrained")
    ax = report.plot_gain(renamed(designed("state"), names), figure.subplots(), over=(0, 1))
    figure.draw_without_rendering()
    assert ax.get_xlabel() and ax.get_ylabel()


@pytest.mark.parametrize(
    ("kind", "plot", "options", "message"),
    [
        ("state", "plot_record", {"signal": "x3"}, "no signal 'x3'.*Known: u, x1, x2"),
        ("state", "plot_record", {"during": (500, 600)}, "from 0 to 200"),
        ("state", "plot_fit", {"signal": 1}, "index from 0 to 0"),
        ("state", "plot_fit", {"ax": "left"}, "one matplotlib Axes"),
        ("state", "plot_gain", {"gain": "k1"}, "Did you mean 'K1'"),
        ("state", "plot_gain", {"entry": 1}, "a pair"),
        ("state", "plot_coverage", {"over": (0, 0)}, "two that differ"),
        ("zero", "plot_tradeoff", {}, "algorithm1 makes only one"),
        ("unrehearsed", "plot_rehearsal", {}, "rehearse=True"),
    ],
)
def test_a_mistake_is_named(designed, ax, kind, plot, options, message):
    with pytest.raises(lpvdfk.LpvdfkError, match=message):
        getattr(report, plot)(designed(kind), **{"ax": ax} | options)


def test_the_loops_plots_show_what_the_result_reports(designed):
    result, axes = designed("observer"), Figure().subplots(4)
    step = drawn(report.plot_step(result, axes[0]), "best model")[1]
    assert step[-1] == pytest.approx(axes[0].lines[0].get_ydata()[0], rel=1e-3) != step[0]
    load = drawn(report.plot_load(result, axes[1]), "best model")[1]
    assert abs(load[-1]) < 0.01 * load.max()
    peak = drawn(report.plot_sensitivity(result, axes[2]), "best model")[1].max()
    assert 0.9 * result.margins.ms < peak <= result.margins.ms
    recorded, model = (
        drawn(report.plot_model(result, axes[3]), name)[1] for name in ("recorded", "model")
    )
    assert np.std(recorded - model[: len(recorded)]) < 0.03 * recorded.std()
    assert all(ax.collections for ax in axes[:3])
