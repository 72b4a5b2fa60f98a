"""The identified model as a python-control system, in the user's units."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.as_control import labels
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.equilibria import equilibria
from lpvdfk.model.linear import slopes_of
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.model.simulation import Commanded


class _FromRest:
    """``model`` with a flat state, which is zero at the rest ``y``, ``u``, ``external`` (1, ·).

    The state has the past outputs, before any sensor curve; the past inputs, after their curves;
    the past disturbances; the readings of any sensor that lags behind its curve; with
    actuators, their positions and the last outputs; and with motion terms, the last p.
    """

    def __init__(self, model: PlantModel, y: Array, u: Array, external: Array) -> None:
        self._model, data = model, model.normalised
        self._first = *model.at_rest(y, u), external
        self._lagging = [i for i, sensor in enumerate(model.sensors) if sensor and sensor.lag]
        parts, one = self._parts(Commanded(model, *self._first)), np.ones(1)
        scales = data.y_scale, data.u_scale, one, data.y_scale[self._lagging], one, data.y_scale
        self.units = np.concatenate(
            [np.resize(s, p.shape[1]) for s, p in zip((*scales, one), parts, strict=True)]
        )
        self._rest, self._ends = np.hstack(parts), np.cumsum([part.shape[1] for part in parts])
        self.given = np.hstack([u * data.u_scale + data.u_mean, external])
        layout = data.record.layout
        self.signals = {
            "inputs": labels("u", layout.inputs) + labels("p", layout.external),
            "outputs": labels("measured", layout.measured),
        }

    def _parts(self, plant: Commanded) -> list[Array]:
        felt = plant.y[:, :0] if plant.felt is None else plant.felt
        m = len(self._model.normalised.u_mean)
        own = slice(None if self._model.normalised.actuators else 0)
        parts = [plant.linear, plant.effects[:, :-m], felt, plant.y[:, self._lagging]]
        earlier = plant.earlier[:, : 0 if self._model.motion is None else None]
        return [*parts, plant.positions[:, own], plant.last_y[:, own], earlier]

    def _at(self, states: Array) -> Commanded:
        plant = Commanded(self._model, *(part.repeat(len(states), axis=0) for part in self._first))
        linear, effects, felt, lagging, positions, last_y, earlier = np.hsplit(
            self._rest + states / self.units, self._ends[:-1]
        )
        plant.linear, plant.effects[:, : effects.shape[1]] = linear, effects
        plant.felt, plant.y = felt, self._model.reading(linear[:, : plant.y.shape[1]]).copy()
        plant.y[:, self._lagging] = lagging
        plant.positions, plant.last_y, plant.earlier = positions, last_y, earlier
        return plant

    def update(self, states: Array, given: Array) -> Array:
        data, plant = self._model.normalised, self._at(states)
        u, external = np.hsplit(given, [len(data.u_mean)])
        plant.drive((u - data.u_mean) / data.u_scale, external)
        return np.asarray((np.hstack(self._parts(plant)) - self._rest) * self.units)

    def outputs(self, states: Array) -> Array:
        data = self._model.normalised
        return np.asarray(self._at(states).y * data.y_scale + data.y_mean)


def nonlinear(plants: FrozenPlants, name: str | None) -> Any:
    """Its zero state is the middle operating point."""
    import control

    plant = _FromRest(plants.models.best, plants.y[:1], plants.u[:1], plants.external[:1])
    return control.nlsys(
        lambda t, state, given, params: plant.update(state[None], given[None])[0],
        lambda t, state, given, params: plant.outputs(state[None])[0],
        **plant.signals,
        states=len(plant.units),
        dt=plants.models.best.normalised.record.dt,
        name=name,
    )


def linearised(plants: FrozenPlants, y: Array, external: Array, name: str | None) -> Any:
    """At the equilibrium nearest to the outputs ``y``, from the effects of any actuators."""
    import control

    model, data = plants.models.best, plants.models.best.normalised
    model = replace(model, normalised=replace(data, actuators=()))
    y = ((y - data.y_mean) / data.y_scale)[None]
    plant = _FromRest(model, *equilibria(model, y, plants.u[:1], external[None]))
    size, units = (
        len(plant.units),
        np.concatenate([plant.units, data.u_scale, data.record.external.std(axis=0)]),
    )

    def both(moves: Array, given: Array) -> Array:
        states, moves = np.hsplit(moves * units, [size])
        return np.hstack([plant.update(states, given + moves), plant.outputs(states)])

    slopes = slopes_of(both, np.zeros((1, len(units))), plant.given)[0] / units
    a, b, c = slopes[:size, :size], slopes[:size, size:], slopes[size:, :size]
    return control.ss(a, b, c, 0, data.record.dt, **plant.signals, name=name)
