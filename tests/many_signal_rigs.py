"""True plants with several sensors or actuators, and their closed loops. Times are in samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from made_once import made_once

import lpvdfk


class Loop(NamedTuple):
    """(samples, ·) each. ``y`` is the true output, and ``measured`` has the sensors' noise."""

    r: np.ndarray
    y: np.ndarray
    measured: np.ndarray
    u: np.ndarray
    suspect: bool


@dataclass(frozen=True)
class ManySignalRig:
    """``advance(x, u, loads)`` is the next state, whose first entries the sensors read.

    ``inputs`` has the limits of each, and ``sensors`` the noise. The experiment holds random
    ``levels`` of the inputs; or of the set-point, if a ``stabiliser`` closes the loop.
    """

    advance: Callable
    rest: tuple
    resting_input: tuple
    inputs: dict
    sensors: dict
    levels: tuple
    holds: tuple
    options: dict = field(default_factory=dict)
    delay: int = 1
    n_loads: int = 1
    stabiliser: Callable | None = None

    @property
    def limits(self):
        return np.array(list(self.inputs.values()), float).T

    def run(self, step, loads, seed, noise=1.0, delay=None):
        rng, sizes = np.random.default_rng(seed), noise * np.array([*self.sensors.values()])
        x, waiting = np.array(self.rest, float), [self.resting_input] * (delay or self.delay)
        rows = []
        for k, load in enumerate(loads):
            y = x[: len(sizes)]
            measured = y + sizes * rng.standard_normal(len(sizes))
            waiting.append(np.clip(step(k, measured), *self.limits))
            rows.append((y, measured, waiting[-1]))
            x = np.array(self.advance(x, waiting.pop(0), load))
        return [np.array(column) for column in zip(*rows, strict=True)]

    def record(self, seed=0, samples=2500):
        rng, seen = np.random.default_rng([seed, 1]), []
        wanted = np.column_stack(
            [
                np.repeat(rng.uniform(*ends, samples), rng.integers(*self.holds, samples))[:samples]
                for ends in self.levels
            ]
        )

        def step(k, y):
            seen.append(y)
            return self.stabiliser(wanted[k], y, seen[-2:][0]) if self.stabiliser else wanted[k]

        _, y, u = self.run(step, np.zeros((samples, self.n_loads)), seed)
        return lpvdfk.Dataset(u, y=y, dt=1, names={"u": [*self.inputs], "y": [*self.sensors]})

    def closed(self, controller, r, loads=0.0, *, ahead=0, limits=None, **changes):
        """From rest. ``limits(k)`` gives those of one sample."""
        r, run, flags = np.reshape(r, (len(r), -1)), controller.start(self.resting_input), []

        def step(k, y):
            u = run.step(r[min(k + ahead, len(r) - 1)], y, limits=limits and limits(k))
            flags.append(run.suspect)
            return u

        loads = np.broadcast_to(np.transpose(loads), (self.n_loads, len(r))).T
        return Loop(r, *self.run(step, loads, seed=7, **changes), any(flags))


def held(*levels, each):
    """Each of the ``levels`` for that many samples."""
    return np.repeat(np.array(levels, float), each, axis=0)


def _lag(x, target, time):
    return x + (target - x) / time


def _vessel(x, u, loads):
    product, wall, steam = x
    return [
        _lag(product, wall + loads[1], 45),
        _lag(wall, 10 + steam + loads[0], 8),
        _lag(steam, u[0], 3),
    ]


def _chamber(x, u, loads):
    air, heat, cold = x
    return [
        _lag(air, 22 + heat - cold + loads[0], 40),
        _lag(heat, 0.7 * u[0], 9),
        _lag(cold, 0.4 * u[1], 3),
    ]


def _valves(x, u, loads):
    _, coarse, fine = x
    return [
        _lag(x[0], coarse + 0.2 * fine + loads[0], 2.5),
        _lag(coarse, u[0], 20),
        _lag(fine, u[1], 2),
    ]


def _boiler(x, u, loads):
    water, pump, element = x
    return [
        _lag(water, 15 + pump + element + loads[0], 30),
        _lag(pump, 0.4 * u[0], 6),
        _lag(element, 0.3 * u[1], 3),
    ]


def _rooms(x, u, loads):
    east, west, chill = x
    return [
        _lag(east, 20 + 0.25 * u[0] - chill + 0.3 * (west - east) + loads[0], 25),
        _lag(west, 20 + 0.2 * u[1] - 0.7 * chill + 0.3 * (east - west), 35),
        _lag(chill, 0.15 * u[2], 4),
    ]


def _slide(x, u, loads):
    position, speed = x
    coming = _lag(speed, 0.1 * (u[0] + loads[0]), 12)
    return [position + (speed + coming) / 2, coming]


def _rocket(x, u, loads):
    """It tips over unless it is held, and it drifts the way that it leans."""
    drift, tilt, speed, turn = x
    push, torque = 0.002 * tilt, 0.0025 * tilt + 0.002 * (u[0] + loads[0])
    return [drift + speed + push / 2, tilt + turn + torque / 2, speed + push, turn + torque]


def _press(x, u, loads):
    """Two platens, and a bolt between them that both heaters warm."""
    upper, lower, bolt = x
    return [
        _lag(upper, 20 + 1.6 * u[0] + 0.4 * u[1] + loads[0], 40),
        _lag(lower, 20 + 0.3 * u[0] + 1.5 * u[1], 30),
        _lag(bolt, 20 + 0.7 * u[0] + 0.5 * u[1], 8),
    ]


def _cabinet(x, u, loads):
    """The heater warms the air directly, and the cooler chills it through a coil."""
    air, coil = x
    return [_lag(air, 4 + 0.6 * u[0] + 0.8 * coil + loads[0], 30), _lag(coil, 20 - 0.4 * u[1], 4)]


def _furnace(x, u, loads):
    """The main burner heats the charge through a wall, and the boost heats it directly."""
    charge, wall = x
    return [_lag(charge, 8 + 0.6 * wall + 0.4 * u[1] + loads[0], 25), _lag(wall, 20 + u[0], 6)]


def _bath(x, u, loads):
    batch, jacket = x
    return [_lag(batch, jacket + loads[0], 40), _lag(jacket, 20 + 0.9 * u[0] - 0.4 * u[1], 8)]


_PERCENT = (0, 100)
RIGS = {
    "vessel": ManySignalRig(
        _vessel, (50, 50, 40), (40,), {"steam": _PERCENT}, {"product": 0.02, "wall": 0.03},
        [(15, 75)], (10, 100), {"controlled": "product", "output_limits": {"wall": (30, 75)}},
        delay=4, n_loads=2,
    ),
    "chamber": ManySignalRig(
        _chamber, (36, 14, 0), (20, 0), {"heater": _PERCENT, "cooler": _PERCENT}, {"air": 0.02},
        [(0, 70), (0, 80)], (10, 90), delay=4,
    ),
    "valves": ManySignalRig(
        _valves, (50, 40, 50), (40, 50), {"coarse": _PERCENT, "fine": _PERCENT}, {"flow": 0.05},
        [(20, 70), (10, 90)], (8, 70), {"input_targets": {"fine": 50}},
    ),
    "boiler": ManySignalRig(
        _boiler, (35, 20, 0), (50, 0), {"pump": _PERCENT, "element": _PERCENT}, {"water": 0.02},
        [(10, 95), (0, 80)], (10, 80), {"input_targets": {"element": 0}},
    ),
    "rooms": ManySignalRig(
        _rooms, (25, 25, 0), (20, 25, 0),
        dict.fromkeys(["east_heater", "west_heater", "chiller"], _PERCENT),
        {"east": 0.02, "west": 0.02}, [(0, 80)] * 3, (10, 80),
    ),
    "slide": ManySignalRig(
        _slide, (0, 0), (0,), {"volts": (-10, 10)}, {"position": 0.002, "speed": 0.002},
        [(-30, 30)], (40, 150), {"controlled": "position", "output_limits": {"speed": 0.3}},
        stabiliser=lambda r, y, last: 0.2 * (r - y[0]),
    ),
    "rocket": ManySignalRig(
        _rocket, (0, 0, 0, 0), (0,), {"nozzle": (-20, 20)}, {"drift": 0.002, "tilt": 0.002},
        [(-5, 5)], (80, 250), {"controlled": "drift", "output_limits": {"tilt": 0.8}},
        stabiliser=lambda r, y, last: 1.2 * (r - y[0]) - 9 * y[1] - (y - last) @ [110, 90],
    ),
    "press": ManySignalRig(
        _press, (80, 74, 56), (30, 30), {"top": _PERCENT, "bottom": _PERCENT},
        {"upper": 0.05, "lower": 0.05, "bolt": 0.05}, [(10, 80)] * 2, (10, 90),
        {"controlled": ["upper", "lower"], "output_limits": {"bolt": (None, 85)}},
    ),
    "cabinet": ManySignalRig(
        _cabinet, (20, 20), (0, 0), {"heater": _PERCENT, "cooler": _PERCENT},
        {"air": 0.05, "coil": 0.1}, [_PERCENT] * 2, (10, 60), {"controlled": "air"},
    ),
    "furnace": ManySignalRig(
        _furnace, (40, 40), (20, 20), {"main": _PERCENT, "boost": _PERCENT},
        {"charge": 0.05, "wall": 0.2}, [_PERCENT] * 2, (10, 60),
        {"controlled": "charge", "output_limits": {"wall": (None, 70)}},
    ),
    "bath": ManySignalRig(
        _bath, (20, 20), (0, 0), {"heater": _PERCENT, "cooler": _PERCENT},
        {"batch": 0.05, "jacket": 0.1}, [_PERCENT] * 2, (10, 60),
        {"controlled": "batch", "output_limits": {"jacket": (0, 80)}}, delay=2,
    ),
}  # fmt: skip


@made_once
def many_signal_design(name, seed=0, **changes):
    rig = RIGS[name]
    options = {"task": "setpoint", "limits": rig.limits.tolist(), **rig.options, **changes}
    return lpvdfk.design(rig.record(seed), **options)
