"""The scenarios of a rehearsal: references, noise, loads and disturbances, all from the record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.data.record import Record
from lpvdfk.identification.filtering import smoothed, window_starts
from lpvdfk.identification.lags import dc_window
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.identification.preprocessing import varied
from lpvdfk.model.curves import through
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.equilibria import equilibria
from lpvdfk.model.linear import regulator_gain, state_space
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.simulation import Simulator, push
from lpvdfk.robustness.simulation import SimulationSetup

#: The load of a rehearsal, in spreads of the recorded input. On a model that fits, feedforward
#: alone would do, and nothing would show what a loop with little feedback lets through.
LOAD = 0.3
_STRETCHES = 3
_FEWEST_STEPS, _MOST_STEPS = 300, 1500
_FADE = 0.12  # the share of a scenario in which it leaves its rest
# From which operating point, towards which, and how far: 0 is the middle, and 1 and 2 the ends.
_STEPS = ((0, 1, 0.8), (1, 0, 0.6), (0, 2, 0.8), (2, 0, 0.6), (0, 1, 0.3), (2, 1, 0.65))


def tracking(identified: IdentifiedPlant, reference: Array | None) -> SimulationSetup:
    """Trajectories: on the best model, and on the extremes of the set under steps of a load."""
    return under_loads(along_record(identified, identified.frozen.extremes, reference))


def under_loads(setup: SimulationSetup) -> SimulationSetup:
    """``setup``, with steps of a load in its scenarios on the other models."""
    (steps, scenarios, m), stressed = (
        setup.load.shape,
        np.arange(len(setup.outputs)) >= setup.nominal.stop,
    )
    phases = np.arange(scenarios)[:, None] + 2.0 * np.arange(m)
    swings = np.sin(6 * np.pi * np.arange(steps)[:, None, None] / steps + phases)
    return replace(setup, load=LOAD * np.sign(swings) * stressed[:, None])


def along_record(
    identified: IdentifiedPlant, others: Sequence[PlantModel], reference: Array | None = None
) -> SimulationSetup:
    """Stretches of the record's own path, or of the user's ``reference``."""
    windows = identified.window, dc_window(identified)
    setup, at = _paths(identified.model, windows, reference, 8 * identified.window)
    setup = _made_feasible(setup) if reference is None else setup
    return _on_each(setup, others, identified.noise, identified.models.disturbance[at])


def tracking_from_rest(
    plants: FrozenPlants, window: int, reference: Array | None
) -> SimulationSetup:
    """The same, for a law whose observer must start at rest."""
    length = max(8 * window, int(24 * plants.time_scale))
    setup, at = _paths(plants.models.best, (window, None), reference, length)
    y, u, _ = equilibria(setup.model, setup.reference[0], setup.nominal_input[0], setup.external[0])
    progress = np.minimum(np.arange(len(at)) / (_FADE * len(at)), 1.0)
    share = (0.5 - 0.5 * np.cos(np.pi * progress))[:, None, None]
    faded = y + share * (setup.reference - y), u + share * (setup.nominal_input - u)
    # The liveliest stretches of a record can be several times as large as the whole.
    own = np.maximum(faded[0].std(axis=(0, 1)), 1.0)
    setup = replace(
        _plain(setup.model, *setup.model.at_rest(y, u), *faded, setup.external),
        spread=own if reference is None else setup.spread,
        at_rest=True,
    )
    setup = _made_feasible(setup) if reference is None else setup
    return _with_noisy_p(
        _on_each(setup, plants.extremes, plants.models.noise, plants.models.disturbance[at]), plants
    )


def setpoint_steps(plants: FrozenPlants, steps: int, *, noisy: bool) -> SimulationSetup:
    """Small and large steps between the operating points, each from rest.

    If they are ``noisy``, p also moves to its next operating point, as fast as it did in the
    record.
    """
    setup = _steps(plants, _STEPS, steps, moving=noisy)
    setup = _on_each(setup, plants.extremes, plants.models.noise * noisy)
    return _with_noisy_p(setup, plants) if noisy else setup


def across_the_range(plants: FrozenPlants, steps: int) -> SimulationSetup:
    """On the best model: from end to end, and by small steps. Each comes twice in a row."""
    moves = [(1, 2, 0.9), (2, 1, 0.9), (0, 1, 0.2), (0, 2, 0.2)]
    setup = _steps(plants, [one for one in moves for _ in range(2)], steps, moving=True)
    return _on_each(setup, (), plants.models.noise)


def local_steps(
    plants: FrozenPlants,
    points: FrozenPlants,
    steps: int,
    sizes: Sequence[float],
    others: Sequence[PlantModel],
) -> SimulationSetup:
    """From each of ``points`` towards the far side of the record, by those shares of its range."""
    model, count = plants.models.best, len(points.y)
    y, u, external = (np.tile(v, (len(sizes), 1)) for v in (points.y, points.u, points.external))
    ends = plants.y[plants.ends]
    far = np.linalg.norm(y[:, None] - ends, axis=2).round(6).argmax(axis=1)
    moves = (ends[far] - ends[1 - far]) * np.repeat(sizes, count)[:, None]
    signals = (np.tile(v, (steps, 1, 1)) for v in equilibria(model, y + moves, u, external))
    setup = replace(_plain(model, *model.at_rest(y, u), *signals), at_rest=True, steps=True)
    return _on_each(setup, others, np.zeros(1))


def from_rests(
    plants: FrozenPlants, points: FrozenPlants, targets: Array, steps: int
) -> SimulationSetup:
    """From each of ``points`` to its set-points ``targets``, which need be no rest.

    That is on the best model and on the extremes of the set, with the sensors' noise.
    """
    model = plants.models.best
    signals = (np.tile(v, (steps, 1, 1)) for v in (targets, points.u, points.external))
    setup = _plain(model, *model.at_rest(points.y, points.u), *signals)
    return _on_each(replace(setup, at_rest=True, steps=True), plants.extremes, plants.models.noise)


def single_steps(
    plants: FrozenPlants, points: FrozenPlants, held: Array, steps: int, size: float
) -> SimulationSetup:
    """On the best model: each of the ``held`` outputs in turn, from each of ``points``.

    It steps towards the middle, by that share of its range.
    """
    model, count = plants.models.best, len(held)
    y, u, external = (np.tile(v, (count, 1)) for v in (points.y, points.u, points.external))
    towards = np.where(y.round(6) > plants.y[0].round(6), -size, size) * np.ptp(plants.y, axis=0)
    moves = towards * held.repeat(len(points.y), axis=0)
    signals = (np.tile(v, (steps, 1, 1)) for v in (y + moves, u, external))
    return replace(_plain(model, *model.at_rest(y, u), *signals), at_rest=True, steps=True)


def local_loads(plants: FrozenPlants, points: FrozenPlants, steps: int) -> SimulationSetup:
    """On the best model, at each of ``points``: nothing, and then a load on each input in turn."""
    m = plants.u.shape[1]
    setup = local_steps(plants, points, steps, [0.0] * (1 + m), others=())
    return replace(setup, load=setup.load + LOAD * np.eye(1 + m, m, -1).repeat(len(points.y), 0))


def _with_noisy_p(setup: SimulationSetup, plants: FrozenPlants) -> SimulationSetup:
    drawn = np.random.default_rng(1).standard_normal(setup.external.shape)
    return replace(setup, external_noise=drawn * plants.models.external_noise)


def _speeds(record: Record) -> Array:
    """(signals,): how far each external signal moves in a sample, when it moves."""
    moves = np.abs(record.lagged(record.external, -1) - record.external)[record.usable()]
    return np.asarray(np.sum(moves**3, axis=0) / (np.sum(moves**2, axis=0) + 1e-300))


def step_and_loads(plants: FrozenPlants, steps: int, size: float) -> SimulationSetup:
    """From the middle, on every model: nothing, a step of that ``size``, a load on each input."""
    m = plants.u.shape[1]
    setup = _steps(plants, [(0, 1, 0.0), (0, 1, size), *[(0, 1, 0.0)] * m], steps)
    setup = replace(setup, load=setup.load + LOAD * np.eye(2 + m, m, -2))
    return _on_each(setup, plants.models.members[1:], np.zeros(1))


def _steps(
    plants: FrozenPlants, moves: Sequence[tuple[int, int, float]], steps: int, moving: bool = False
) -> SimulationSetup:
    """If p is ``moving``, it has half of the ``steps`` to go as far as the set-point does."""
    model, (starts, ends, shares) = plants.models.best, map(np.array, zip(*moves, strict=True))
    places = plants.y[:3], plants.u[:3], plants.external[:3]
    if plants.external.size:  # the ends of p need not be those of the outputs
        places = equilibria(model, plants.y[[0, *plants.ends]], *places[1:])
    y, u, external = (v[starts] for v in places)
    to_y, to_u, to_p = (v[starts] + shares[:, None] * (v[ends] - v[starts]) for v in places)
    reach = np.minimum(np.arange(steps), steps // 2)[:, None, None] * _speeds(
        model.normalised.record
    )
    path = external + np.clip(to_p - external, -reach, reach) * moving
    signals = (np.tile(v, (steps, 1, 1)) for v in equilibria(model, to_y, to_u, path[-1])[:2])
    setup = _plain(model, *model.at_rest(y, u), *signals, path)
    spread = np.maximum(rms(setup.reference[0] - y, axis=0), 1.0)
    return replace(setup, spread=spread, at_rest=True, steps=True)


def _plain(model: PlantModel, *signals: Array) -> SimulationSetup:
    """The first stacks, the path, its inputs and the external signals, with nothing to disturb."""
    outputs, inputs, path, commands, external = signals
    quiet, unloaded, spread = np.zeros_like(path), np.zeros_like(commands), np.ones(path.shape[2])
    return SimulationSetup(
        model, outputs, inputs, path, commands, external, unloaded, quiet, quiet, spread
    )


def _paths(
    model: PlantModel, windows: tuple[int, int | None], reference: Array | None, length: int
) -> tuple[SimulationSetup, Array]:
    """Scenarios of about that ``length``, and the samples of the record to replay in them.

    The first of ``windows`` smooths the record. A second makes one more stretch, of slow motion.
    """
    data, (window, slow) = model.normalised, windows
    steps = min(max(_FEWEST_STEPS, length), _MOST_STEPS)
    while not len(starts := window_starts(model.usable, steps, 1 + steps // 4)):
        steps = int(0.8 * steps)
    if reference is not None:
        return _following(model, (reference - data.y_mean) / data.y_scale, steps)
    record = data.record
    y, u = (smoothed(values, window, record.age) for values in (data.y, data.u))
    chosen = varied(starts, steps, np.hstack([y, record.p]), _STRETCHES)
    at = chosen + np.arange(steps)[:, None]
    stretches = [_stretches(model, y, u, at)]
    if slow is not None:
        y, u = (smoothed(values, slow, record.age) for values in (data.y, data.u))
        boost = min(0.7 / rms(y[at[:, 0]], axis=None), 20.0)  # back to most of the record's size
        stretches.append(_stretches(model, boost * y, boost * u, at[:, :1]))
    outputs, inputs, path, commands, at = map(np.hstack, zip(*stretches, strict=True))
    return _plain(model, outputs[0], inputs[0], path, commands, record.external[at]), at


def _stretches(model: PlantModel, y: Array, u: Array, at: Array) -> tuple[Array, ...]:
    """The first stacks, then the path, inputs and samples of ``at``; scenarios are on axis 1."""
    outputs, inputs = model.stacks(y, model.normalised.record.lagged(u, 1), at[0])
    return outputs[None], inputs[None], y[at + 1], u[at], at


def _following(model: PlantModel, reference: Array, steps: int) -> tuple[SimulationSetup, Array]:
    """Scenarios that cover the user's ``reference``, and the samples of the record to replay."""
    normalised, n = model.normalised, reference.shape[1]
    steps = min(max(steps, -(-len(reference) // 8)), _MOST_STEPS, len(reference) - 1)
    count = min(8, -(-(len(reference) - 1) // steps))
    at = np.linspace(0, len(reference) - 1 - steps, count).astype(int) + np.arange(steps)[:, None]
    lags = range(model.a.shape[1] // n)
    outputs = np.hstack([reference[np.maximum(at[0] - lag, 0)] for lag in lags])
    spread = np.where(np.ptp(reference, axis=0) > 1e-9, reference.std(axis=0), 1.0)
    rest = np.zeros((*at.shape, len(normalised.u_mean)))
    inputs, replayed = np.zeros((count, model.b.shape[1])), at % len(normalised.y)
    external = normalised.record.external[replayed]
    setup = _plain(model, outputs, inputs, reference[at + 1], rest, external)
    return replace(setup, spread=spread), replayed


def _made_feasible(setup: SimulationSetup) -> SimulationSetup:
    """Swap the smoothed record for the nearby path that the model takes when steered along it.

    Smoothing leaves noise that no controller can follow, and that would drown their differences.
    """
    model, normalised = setup.model, setup.model.normalised
    n, n_inputs = len(normalised.y_mean), len(normalised.u_mean)
    dynamics, entry = state_space(*model.linearised, n_inputs)
    weight, effort = np.diag(np.arange(len(dynamics)) < n) * 1.0, 0.02 * np.eye(n_inputs)
    gain = regulator_gain(dynamics, entry, weight, effort)
    plant = Simulator(model, setup.outputs, setup.inputs, setup.external[0])
    wanted_outputs, wanted_inputs = plant.linear.copy(), plant.effects.copy()
    linear, effects = model.unbent(setup.reference), model.effect(setup.nominal_input)
    commanded = tuple(curve and curve.inverse() for curve in model.curves)
    path, commands = np.empty_like(setup.reference), np.empty_like(setup.nominal_input)
    with np.errstate(all="ignore"):
        for k in range(len(path)):
            off = plant.linear - wanted_outputs, (plant.effects - wanted_inputs)[:, :-n_inputs]
            commands[k] = through(commanded, effects[k] - np.hstack(off) @ gain.T)
            path[k] = plant.step(commands[k], setup.external[k])
            push(wanted_inputs, effects[k])
            push(wanted_outputs, linear[k])
    near = (rms(path - setup.reference, axis=(0, 2)) < 0.5)[:, None]
    return replace(
        setup,
        reference=np.where(near, path, setup.reference),
        nominal_input=np.where(near, commands, setup.nominal_input),
    )


def _on_each(
    setup: SimulationSetup,
    others: Sequence[PlantModel],
    noise: Array,
    disturbance: Array | None = None,
) -> SimulationSetup:
    """The scenarios for each model, with ``noise`` and any ``disturbance`` of the equations."""
    count = 1 + len(others)
    if disturbance is not None:
        setup = replace(setup, disturbance=disturbance)
    names = ("outputs", "inputs", "reference", "nominal_input", "external", "load", "disturbance")
    tiled: dict[str, Any] = {name: np.tile(getattr(setup, name), (count, 1)) for name in names}
    drawn = noise * np.random.default_rng(0).standard_normal(tiled["reference"].shape)
    return replace(setup, **tiled, noise=drawn, others=tuple(others))
