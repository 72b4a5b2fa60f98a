"""The scenarios of a rehearsal: references, noise and disturbances, all from the record."""

from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.identification.filtering import smoothed, window_starts
from lpvdfk.identification.forward import ForwardModel, regulator_gain, state_space
from lpvdfk.identification.model_set import ModelSet
from lpvdfk.identification.preprocessing import varied
from lpvdfk.identification.result import Identification
from lpvdfk.identification.search import LIKELIHOOD_RATIO
from lpvdfk.robustness.operating_points import FrozenPlants, equilibria
from lpvdfk.robustness.simulation import INPUT_GAINS, SimulationSetup, held, push

_STRETCHES = 3
_LOAD = 0.3  # in spreads of the recorded input
# From which operating point, towards which, and how far: 0 is the middle, and 1 and 2 the ends.
_STEPS = ((0, 1, 0.8), (1, 0, 0.6), (0, 2, 0.8), (2, 0, 0.6), (0, 1, 0.3), (2, 1, 0.65))


def simulation_setup(identified: Identification, reference: Array | None = None) -> SimulationSetup:
    """Scenarios for a rehearsal, along the record or along the user's ``reference``."""
    best = identified.model_set[0].cost
    # Those that clearly fit better than the parsimonious one, and any dead time that is not ruled
    # out.
    alternatives = tuple(
        h.model
        for h in identified.model_set
        if h is not identified.parsimonious
        and h.cost < best + LIKELIHOOD_RATIO / 2
        and (best < identified.parsimonious.cost - LIKELIHOOD_RATIO or any(h.structure.delays))
    )
    windows = identified.window, identified.dc_window
    return replace(
        _scenarios(identified.model, identified.noise, windows, reference),
        alternatives=alternatives,
    )


def tracking_from_rest(
    plants: FrozenPlants, window: int, reference: Array | None
) -> SimulationSetup:
    """Scenarios like those of `simulation_setup`, for a law whose observer must start at rest."""
    models = plants.models
    model, length = _widened(models), max(window, int(3 * plants.time_scale))
    setup = _scenarios(model, models.noise, (window, None), reference, length, from_rest=True)
    return replace(setup, others=plants.extremes, at_rest=True)


def setpoint_steps(plants: FrozenPlants, steps: int, *, noisy: bool) -> SimulationSetup:
    """Small and large steps between the operating points, each from rest."""
    model = _widened(plants.models)
    starts, ends, shares = (np.array(column) for column in zip(*_STEPS, strict=True))
    y, u, external = plants.y[starts], plants.u[starts], plants.external[starts]
    aims = (v[starts] + shares[:, None] * (v[ends] - v[starts]) for v in (plants.y, plants.u))
    path, commands, given = (np.tile(v, (steps, 1, 1)) for v in equilibria(model, *aims, external))
    quiet = np.zeros_like(path)
    spread = np.maximum(rms(path[0] - y, axis=0), 1.0)
    setup = SimulationSetup(
        model, *_resting(model, y, u), path, commands, given, quiet, quiet, spread
    )
    setup = _made_imperfect(setup, plants.models.noise * noisy, quiet)
    return replace(setup, others=plants.extremes, at_rest=True, steps=True)


def with_loads(setup: SimulationSetup) -> SimulationSetup:
    """``setup`` under a load that swings slowly: what integral action is for."""
    steps, scenarios, n = setup.reference.shape
    m = setup.nominal_input.shape[2]
    effect = setup.model.linearised[1].reshape(n, -1, m).sum(axis=1)
    phases = np.arange(scenarios)[:, None] + 2.0 * np.arange(m)
    load = _LOAD * np.sin(6 * np.pi * np.arange(steps)[:, None, None] / steps + phases)
    return replace(setup, disturbance=setup.disturbance + load @ effect.T)


def _widened(models: ModelSet) -> ForwardModel:
    """The best model, with stacks as deep as any member needs."""
    every = models.together
    return replace(models.best, a=every.a[0], b=every.b[0], kernel=every.kernel[0])


def _resting(model: ForwardModel, y: Array, u: Array) -> tuple[Array, Array]:
    """The stacks Y and U of signals that have stood still."""
    return np.tile(y, model.a.shape[1] // y.shape[1]), np.tile(u, model.b.shape[1] // u.shape[1])


def _from_rest(setup: SimulationSetup) -> SimulationSetup:
    """``setup``, with each path faded in from a nearby equilibrium."""
    y, u, _ = equilibria(setup.model, setup.reference[0], setup.nominal_input[0], setup.external[0])
    progress = np.minimum(np.arange(len(setup.reference)) / (0.12 * len(setup.reference)), 1.0)
    share = (0.5 - 0.5 * np.cos(np.pi * progress))[:, None, None]
    outputs, inputs = _resting(setup.model, y, u)
    return replace(
        setup,
        outputs=outputs,
        inputs=inputs,
        reference=y + share * (setup.reference - y),
        nominal_input=u + share * (setup.nominal_input - u),
    )


def _scenarios(
    model: ForwardModel,
    noise: Array,
    windows: tuple[int, int | None],
    reference: Array | None,
    time_scale: int = 1,
    from_rest: bool = False,
) -> SimulationSetup:
    """Scenarios from stretches of the record, or of the user's ``reference``, at each input gain.

    The first of ``windows`` smooths the record. A second makes one more stretch, of slow motion.
    """
    normalised, (window, slow) = model.normalised, windows
    steps = min(max(300, 8 * window, 8 * time_scale), 1500)
    while not len(starts := window_starts(model.usable, steps, 1 + steps // 4)):
        steps = int(0.8 * steps)
    if reference is not None:
        standard = (reference - normalised.y_mean) / normalised.y_scale
        setup, replayed = _following(model, standard, steps)
        setup = _from_rest(setup) if from_rest else setup
        return _made_imperfect(setup, noise, model.disturbance(noise)[replayed])
    record = normalised.record
    y, u = (smoothed(values, window, record.age) for values in (normalised.y, normalised.u))
    chosen = varied(starts, steps, np.hstack([y, record.p]), _STRETCHES)
    at = chosen + np.arange(steps)[:, None]
    stretches = [_stretches(model, y, u, at)]
    if slow is not None:
        y, u = (smoothed(values, slow, record.age) for values in (normalised.y, normalised.u))
        boost = min(0.7 / rms(y[at[:, 0]], axis=None), 20.0)  # back to most of the record's size
        stretches.append(_stretches(model, boost * y, boost * u, at[:, :1]))
    outputs, inputs, path, commands, at = map(np.hstack, zip(*stretches, strict=True))
    quiet, external = np.zeros_like(path), record.external[at]
    spread = np.ones_like(normalised.y_mean)
    setup = SimulationSetup(
        model, outputs[0], inputs[0], path, commands, external, quiet, quiet, spread
    )
    setup = _from_rest(setup) if from_rest else setup
    return _made_imperfect(_made_feasible(setup), noise, model.disturbance(noise)[at])


def _stretches(model: ForwardModel, y: Array, u: Array, at: Array) -> tuple[Array, ...]:
    """The first stacks, then the path, inputs and samples of ``at``; scenarios are on axis 1."""
    outputs, inputs = model.stacks(y, model.normalised.record.lagged(u, 1), at[0])
    return outputs[None], inputs[None], y[at + 1], u[at], at


def _following(model: ForwardModel, reference: Array, steps: int) -> tuple[SimulationSetup, Array]:
    """Scenarios that cover the user's ``reference``, and the samples of the record to replay."""
    normalised, n = model.normalised, reference.shape[1]
    steps = min(max(steps, -(-len(reference) // 8)), 1500, len(reference) - 1)
    count = min(8, -(-(len(reference) - 1) // steps))
    at = np.linspace(0, len(reference) - 1 - steps, count).astype(int) + np.arange(steps)[:, None]
    lags = range(model.a.shape[1] // n)
    outputs = np.hstack([reference[np.maximum(at[0] - lag, 0)] for lag in lags])
    spread = np.where(np.ptp(reference, axis=0) > 1e-9, reference.std(axis=0), 1.0)
    rest, quiet = np.zeros((*at.shape, len(normalised.u_mean))), np.zeros((*at.shape, n))
    inputs, replayed = np.zeros((count, model.b.shape[1])), at % len(normalised.y)
    external = normalised.record.external[replayed]
    setup = SimulationSetup(
        model, outputs, inputs, reference[at + 1], rest, external, quiet, quiet, spread
    )
    return setup, replayed


def _made_feasible(setup: SimulationSetup) -> SimulationSetup:
    """Swap the smoothed record for the nearby path that the model takes when steered along it.

    Smoothing leaves noise that no controller can follow, and that would drown their differences.
    """
    model, normalised = setup.model, setup.model.normalised
    n, n_inputs = len(normalised.y_mean), len(normalised.u_mean)
    dynamics, entry = state_space(*model.linearised, n_inputs)
    weight, effort = np.diag(np.arange(len(dynamics)) < n) * 1.0, 0.02 * np.eye(n_inputs)
    gain = regulator_gain(dynamics, entry, weight, effort)
    outputs, inputs = setup.outputs.copy(), setup.inputs.copy()
    wanted_outputs, wanted_inputs = outputs.copy(), inputs.copy()
    path, commands = np.empty_like(setup.reference), np.empty_like(setup.nominal_input)
    with np.errstate(all="ignore"):
        for k in range(len(path)):
            off = np.hstack([outputs - wanted_outputs, (inputs - wanted_inputs)[:, :-n_inputs]])
            commands[k] = setup.nominal_input[k] - off @ gain.T
            push(inputs, commands[k])
            push(wanted_inputs, setup.nominal_input[k])
            path[k] = held(model.predict(outputs, inputs, setup.external[k]))
            push(outputs, path[k])
            push(wanted_outputs, setup.reference[k])
    near = (rms(path - setup.reference, axis=(0, 2)) < 0.5)[:, None]
    return replace(
        setup,
        reference=np.where(near, path, setup.reference),
        nominal_input=np.where(near, commands, setup.nominal_input),
    )


def _made_imperfect(setup: SimulationSetup, noise: Array, disturbance: Array) -> SimulationSetup:
    """Each scenario once for each input gain, with sensor noise and the model's own residual."""
    count = len(INPUT_GAINS)
    reference = np.tile(setup.reference, (1, count, 1))
    return SimulationSetup(
        setup.model,
        np.tile(setup.outputs, (count, 1)),
        np.tile(setup.inputs, (count, 1)),
        reference,
        np.tile(setup.nominal_input, (1, count, 1)),
        np.tile(setup.external, (1, count, 1)),
        np.tile(disturbance, (1, count, 1)),
        noise * np.random.default_rng(0).standard_normal(reference.shape),
        setup.spread,
    )
