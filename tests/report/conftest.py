"""One design of each kind that a report must show, each made once."""

import functools

import numpy as np
import pytest
from matplotlib.figure import Figure
from ordinary_rigs import setpoint_design
from plants import first_order_lpv, noisy, steps
from scipy.signal import lfilter

import lpvdfk
from lpvdfk.benchmarks import Duffing, Manipulator

AWKWARD = {
    "u": "_$\\frac{a$ </pre><script>document.title='ran'</script>",
    "x": ["角度 (rad)", "speed_" + "very_long_" * 30],
    "p": '"><img src=x> & \udcff\x00',
}


def _duffing():
    return Duffing().record()


def _outputs_only():
    data = _duffing()
    return lpvdfk.design(lpvdfk.Dataset(data.u, y=data.x[:, 0], dt=data.dt), limits=3)


def _awkward():
    """Several experiments with a measured p, and names that HTML and mathtext would act on."""
    experiments = []
    for seed in range(3):
        data, rng = first_order_lpv(seed), np.random.default_rng(seed)
        x = np.column_stack([data.x, lfilter([0, 0.3], [1, -0.7], data.x[:, 0])])
        signals = {"u": data.u, "x": noisy(rng, x, 0.01), "p": data.p}
        experiments.append(lpvdfk.Dataset(**signals, dt=0.1, names=AWKWARD, notes="<b>Cut</b>"))
    return lpvdfk.design(experiments)


def _diverging():
    """An unstable plant, recorded under feedback, and an actuator too weak to hold it."""
    rng = np.random.default_rng(0)
    command = steps(rng, 1000, 8)[:, 0]
    x = lfilter([0, 1], [1, -0.7], command)
    data = lpvdfk.Dataset(command - 1.5 * x, noisy(rng, x, 0.01), dt=0.1)
    return lpvdfk.design(data, limits=0.2)


def _million():
    rng = np.random.default_rng(0)
    u = steps(rng, 1_000_000, 10)[:, 0]
    x = noisy(rng, lfilter([0, 0.2], [1, -0.9], u), 0.01)
    x[654_321] = 50.0
    return lpvdfk.design(lpvdfk.Dataset(u, x, dt=0.01), rehearse=False)


_DESIGNS = {
    "state": lambda: lpvdfk.design(_duffing()),
    "squared": lambda: lpvdfk.design(_duffing(), schedule="x1^2"),
    "outputs": _outputs_only,
    "manipulator": lambda: lpvdfk.design(Manipulator().record()),
    "awkward": _awkward,
    "diverging": _diverging,
    "exact": lambda: lpvdfk.algorithm1(first_order_lpv()),
    "zero": lambda: lpvdfk.algorithm1(_duffing(), schedule="x1^2"),
    "unrehearsed": _million,
    "observer": lambda: setpoint_design("valve"),
}


@pytest.fixture(scope="session")
def designed():
    """``designed(kind)`` is that result."""
    return functools.cache(lambda kind: _DESIGNS[kind]())


@pytest.fixture(scope="session")
def report_of(designed, tmp_path_factory):
    """``report_of(kind)`` is the path of its page."""

    @functools.cache
    def write(kind):
        path = tmp_path_factory.mktemp("report") / f"{kind}.html"
        designed(kind).save_report(path)
        return path

    return write


@pytest.fixture(params=_DESIGNS)
def kind(request):
    return request.param


@pytest.fixture
def ax():
    return Figure().subplots()
