"""The scenarios of a rehearsal: references, noise and disturbances, all from the record."""

from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.identification.filtering import smoothed, window_starts
from lpvdfk.identification.forward import ForwardModel, regulator_gain, state_space
from lpvdfk.identification.preprocessing import varied
from lpvdfk.identification.result import Identification
from lpvdfk.identification.search import LIKELIHOOD_RATIO
from lpvdfk.robustness.simulation import INPUT_GAINS, SimulationSetup, held, push

_STRETCHES = 3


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


def _scenarios(
    model: ForwardModel, noise: Array, windows: tuple[int, int | None], reference: Array | None
) -> SimulationSetup:
    """Scenarios from stretches of the record, or of the user's ``reference``, at each input gain.

    The first of ``windows`` smooths the record. A second makes one more stretch, of slow motion.
    """
    normalised, (window, slow) = model.normalised, windows
    steps = min(max(300, 8 * window), 1500)
    while not len(starts := window_starts(model.usable, steps, 1 + steps // 4)):
        steps = int(0.8 * steps)
    if reference is not None:
        return _following(model, noise, (reference - normalised.y_mean) / normalised.y_scale, steps)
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
    return _made_imperfect(_made_feasible(setup), noise, model.disturbance(noise)[at])


def _stretches(model: ForwardModel, y: Array, u: Array, at: Array) -> tuple[Array, ...]:
    """The first stacks, then the path, inputs and samples of ``at``; scenarios are on axis 1."""
    outputs, inputs = model.stacks(y, model.normalised.record.lagged(u, 1), at[0])
    return outputs[None], inputs[None], y[at + 1], u[at], at


def _following(model: ForwardModel, noise: Array, reference: Array, steps: int) -> SimulationSetup:
    """Scenarios that cover the user's ``reference``, under the record's own disturbance."""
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
    return _made_imperfect(setup, noise, model.disturbance(noise)[replayed])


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
