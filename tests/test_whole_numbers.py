"""Every whole-number option takes 2.0 as it takes 2, since MATLAB has no other, and refuses 2.5."""

import functools
import inspect
import re

import numpy as np
import pandas
import pytest
import scipy.signal
from matplotlib.figure import Figure
from test_public_interface import RETURNED, public_objects

import lpvdfk
from lpvdfk import analysis, benchmarks, matlab, report, testing
from lpvdfk.benchmarks import Contender, Duffing, Manipulator, Plant
from lpvdfk.export import export_controller
from lpvdfk.extension.registry import offered

_RNG = np.random.default_rng(0)
U = np.repeat(_RNG.uniform(-1, 1, 50), 8)
Y = scipy.signal.lfilter([0, 0.2], [1, -0.8], U) + _RNG.normal(0, 0.003, len(U))
DATA, FULL = lpvdfk.Dataset(U, y=Y, dt=1), lpvdfk.Dataset(U, Y, dt=1)
SHORT = lpvdfk.Dataset(U[:80], y=Y[:80], dt=1)
LOG = pandas.DataFrame({"a": U, "b": Y, "c": Y**2, "clock": np.arange(len(U))})
LAG = Plant(lambda x, u: u - x, [0])
PID = lpvdfk.pid_controller(1, 0.1)


@functools.cache
def designed():
    return lpvdfk.design(FULL)


def quickly(**options):
    return str(lpvdfk.design(DATA, rehearse=False, **options))


def read(**options):
    given = {"u": "a", "dt": 1} | ({} if "x" in options else {"y": "b"}) | options
    data = lpvdfk.read_dataset(LOG, **given)
    return repr(data), data.setpoint


def drawn(plot, **options):
    axes = Figure().add_subplot()
    plot(designed(), axes, **options)
    return [line.get_ydata() for line in axes.lines], axes.get_xlabel(), axes.get_ylabel()


def compared(**options):
    one = Contender("still", Duffing(), method=lambda data: Still())
    found = benchmarks.compare([one], **{"trials": 1, "jobs": 1, "progress": False} | options)
    return list(found.seeds), found["still"]["rms"]


class Still:
    """A controller that stops a simulation at once."""

    def __init__(self, benchmark=Duffing, inputs=1):
        self.dt, self._u = benchmark.dt, np.full(inputs, 1e200)

    def start(self):
        return self

    def step(self, r_next, measured, p=None):
        return self._u


def tracked(benchmark, inputs, seed):
    return benchmark().track(Still(benchmark, inputs), seed).reference


def exported(grid):
    return export_controller(designed().controller, "k.mat", grid=grid).notes


def by_length(length):
    def design(data):
        return lpvdfk.algorithm1(data, basis="polynomial:degree=0").controller

    ideal = designed().controller
    return analysis.lambda2_by_length(design, FULL, [length], ideal, np.zeros((1, 1)))


# For each option: a value, and a call whose result can be compared.
OPTIONS = {
    "design.lags": (2, lambda n: str(lpvdfk.design(DATA, task="setpoint", lags=n))),
    "design.controlled": (0, lambda n: quickly(controlled=n)),
    "design.max_terms": (3, lambda n: quickly(max_terms=n)),
    "Tuning.window": (5, lambda n: quickly(tuning=lpvdfk.Tuning(window=n))),
    "algorithm1.lags": (2, lambda n: str(lpvdfk.algorithm1(SHORT, lags=n))),
    "DesignResult.lp_model.input": (0, lambda n: designed().lp_model(n).nconstraints()),
    **{
        f"read_dataset.{name}": (3, lambda n, name=name: read(**{name: n}))
        for name in ("u", "x", "y", "p", "setpoint", "decimate")
    },
    "read_dataset.time": (4, lambda n: read(time=n, time_unit="s", dt=None)),
    "check_stabilisability.lags": (2, lambda n: str(analysis.check_stabilisability(SHORT, lags=n))),
    "estimate_bounds.lags": (2, lambda n: str(analysis.estimate_bounds(SHORT, lags=n))),
    "lambda2_by_length.lengths": (80, by_length),
    "Duffing.record.seed": (2, lambda n: Duffing().record(n, 20).x),
    "Duffing.record.samples": (20, lambda n: Duffing().record(0, n).x),
    "Duffing.reference.seed": (2, Duffing().reference),
    "Duffing.track.seed": (2, functools.partial(tracked, Duffing, 1)),
    "Manipulator.record.seed": (2, lambda n: Manipulator().record(n, 20).x),
    "Manipulator.record.samples": (20, lambda n: Manipulator().record(0, n).x),
    "Manipulator.reference.seed": (2, Manipulator().reference),
    "Manipulator.track.seed": (2, functools.partial(tracked, Manipulator, 2)),
    "Plant.substeps": (
        2,
        lambda n: benchmarks.simulate(Plant(LAG.dynamics, [0], substeps=n), PID, U[:9]).y,
    ),
    "simulate.seed": (2, lambda n: benchmarks.simulate(LAG, PID, U[:9], noise=0.1, seed=n).y),
    "compare.trials": (2, lambda n: compared(trials=n)),
    "compare.seed": (2, lambda n: compared(seed=n)),
    "compare.jobs": (1, lambda n: compared(jobs=n)),
    "lti.lags": (2, lambda n: str(benchmarks.lti(DATA, lags=n).controller)),
    "gain_scheduled.lags": (2, lambda n: str(benchmarks.gain_scheduled(DATA, lags=n).controller)),
    "export_controller.grid": (5, exported),
    "fourierBasis.N": (2, lambda n: matlab.fourierBasis(n)(0.3)),
    "fourierBasis.nvars": (2, lambda n: matlab.fourierBasis(1, n)(0.3, 0.4)),
    "polyBasis.degree": (2, lambda n: matlab.polyBasis("canonical", n)(0.3)),
    "polyBasis.nvars": (2, lambda n: matlab.polyBasis("canonical", 1, n)(0.3, 0.4)),
    **{
        f"plot_{plot}.{name}": (
            0,
            lambda n, plot=plot, name=name: drawn(getattr(report, f"plot_{plot}"), **{name: n}),
        )
        for name, plots in {
            "signal": ("fit", "load", "model", "record", "rehearsal", "step"),
            "over": ("coverage", "gain"),
            "input": ("load",),
        }.items()
        for plot in plots
    },
    "plot_gain.entry": (0, lambda n: drawn(report.plot_gain, entry=(n, n))),
    "check_basis.variables": (2, lambda n: testing.check_basis("polynomial", [n])),
}
# Only the package calls this, and the others are `design` again.
NOT_OPTIONS = {
    "Basis.evaluator.indices",
    "Contender.method.controlled",
    "Contender.method.lags",
    "Contender.method.max_terms",
}


def whole_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [one.name for one in parameters if re.search(r"\bint\b", str(one.annotation))]


def assert_whole(value, call):
    np.testing.assert_equal(call(float(value)), call(value))
    with pytest.raises(lpvdfk.LpvdfkError, match=r"whole number|an index|a column number"):
        call(value + 0.5)


def test_no_option_is_missing_here():
    found = set()
    for _, thing, _ in public_objects():
        functions = {thing.__name__: thing} if inspect.isfunction(thing) else {}
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            methods = inspect.getmembers(thing, inspect.isfunction)
            functions = {f"{thing.__name__}.{name}": f for name, f in methods if name[0] != "_"}
            functions |= {} if thing.__name__ in RETURNED else {thing.__name__: thing}
        found |= {f"{name}.{one}" for name, f in functions.items() for one in whole_parameters(f)}
    assert "design.lags" in found and found - NOT_OPTIONS - OPTIONS.keys() == set()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The signals were low-pass filtered")
@pytest.mark.usefixtures("in_empty_folder")
@pytest.mark.parametrize("option", OPTIONS)
def test_an_option(option):
    assert_whole(*OPTIONS[option])


@pytest.mark.parametrize(
    ("basis", "option"),
    [(name, one) for name, kind in offered("bases").items() for one in whole_parameters(kind)],
)
def test_an_option_of_a_basis_by_keyword_and_in_its_name(basis, option):
    z = np.linspace(-1, 1, 50)[:, None]
    assert_whole(2, lambda n: lpvdfk.get_basis(basis, **{option: n}).fit(z).evaluate(z))
    assert_whole(2, lambda n: lpvdfk.get_basis(f"{basis}:{option}={n}").fit(z).evaluate(z))
