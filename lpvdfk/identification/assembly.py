"""From the outputs' equations to a `PlantModel`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._linear import differencer
from lpvdfk.data.schedule import to_unit_range
from lpvdfk.identification.functions import CONSTANT, Dictionary
from lpvdfk.identification.hold import hold_patterns
from lpvdfk.identification.observations import Observations
from lpvdfk.identification.terms import Equation, Term
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.paths import Disturbances, Paths

Equations = Sequence[Equation]
"""One for each output."""


class ModelAssembly:
    """Makes models that share their basis and their signals, so that they can run `together`.

    ``members`` are all the sets of equations that must fit that form. The first is the best, and
    decides which disturbances have a path.
    """

    def __init__(
        self, seen: Observations, dictionary: Dictionary, members: Sequence[Equations]
    ) -> None:
        self._seen, self._m = seen, seen.data.u.shape[1]
        every = [equation for member in members for equation in member]
        terms = {term for equation in every for term in equation.values}
        functions = sorted(
            {CONSTANT} | {term.function for term in terms},
            key=lambda one: (one.member, one.degree, one.powers),
        )
        self._function = {one: k for k, one in enumerate(functions)}
        basis, data = dictionary.basis_of(functions), seen.data
        record = data.record.with_lags(max(data.record.layout.lags, *(e.order for e in every)))
        phi = basis.evaluate(to_unit_range(record.p, data.p_range))
        self._data = replace(data, record=record, basis=basis, phi=phi)
        self._width = max(equation.width for equation in every)
        self._longest = max(self._reach(self._delays(member)) for member in members)
        self._inputs_vary = any(t.varies and t.kind in ("input", "delay") for t in terms)
        self._has_motion = any(term.kind == "motion" for term in terms)
        self._channels = [
            (equation.output, term.source)
            for equation in members[0]
            for term in equation.of_kind("path_lag")
        ]
        self._disturbances = self._disturbances_of(members[0]) if self._channels else None

    def _weights(self, terms: dict[Term, float]) -> Array:
        """(functions,): those of the terms of one gain or dead time."""
        values = np.zeros(len(self._function))
        for term, value in terms.items():
            values[self._function[term.function]] += value
        return values

    def _delays(self, member: Equations) -> Array:
        """(functions, outputs × inputs): see `Paths`."""
        columns = [
            self._weights(equation.of_kind("delay", source=j))
            + self._weights({Term("delay"): np.log1p(whole)})
            for equation in member
            for j, whole in enumerate(equation.delays)
        ]
        return np.column_stack(columns)

    def _reach(self, delays: Array) -> int:
        """The whole samples that the longest of those dead times needs on the record."""
        largest = min((self._data.phi @ delays).max(), np.log1p(self._seen.longest))
        return max(int(np.ceil(np.expm1(largest) - 1e-9)), 0)

    def _disturbances_of(self, member: Equations) -> Disturbances:
        pairs = [(member[i], j) for i, j in self._channels]
        delays = np.column_stack(
            [self._weights(equation.of_kind("path_delay", source=j)) for equation, j in pairs]
        )
        width = 1 + max(term.index for one in member for term in one.of_kind("path"))
        paths = Paths(len(pairs), np.arange(len(pairs)), delays, width, self._reach(delays))
        lags = [self._seen.lag(equation.values[Term("path_lag", j)]) for equation, j in pairs]
        columns = np.array([j for _, j in pairs])
        signals = self._data.record.external[:, columns]
        return Disturbances(columns, signals.mean(0), signals.std(0), np.array(lags), paths)

    def _entries(self, equation: Equation, first_felt: int) -> Iterator[tuple[Term, int, Array]]:
        """Each gain, the first of the signals of ``theta`` that it weighs, and their weights."""
        n, size = self._data.y.shape[1], self._data.record.layout.n_state
        for term, value in equation.values.items():
            if term.kind == "offset":
                yield term, 0, np.array([value])
            elif term.kind == "lag":
                yield term, 1 + term.index * n + term.source, np.array([value])
            elif term.kind == "input":
                first = 1 + size + (equation.output * self._m + term.source) * self._width
                yield term, first, value * hold_patterns(equation.width)[term.index]
            elif term.kind == "path" and (equation.output, term.source) in self._channels:
                assert self._disturbances is not None
                width = self._disturbances.paths.width
                first = first_felt + self._channels.index((equation.output, term.source)) * width
                if term.index < width:
                    yield term, first, value * differencer(width)[term.index]

    def _motion(self, member: Equations) -> Array:
        n = len(member)
        motion = np.zeros((len(self._function), n, self._data.record.layout.n_state))
        for i, equation in enumerate(member):
            for term, value in equation.of_kind("motion").items():
                motion[self._function[term.function], i, term.index * n + term.source] = value
        return motion

    def model(self, member: Equations) -> PlantModel:
        data, seen, m, n = self._data, self._seen, self._m, len(member)
        paths = Paths(m, np.tile(np.arange(m), n), self._delays(member), self._width, self._longest)
        state = slice(1, 1 + data.record.layout.n_state)
        inputs = slice(state.stop, state.stop + paths.size)
        felt = self._disturbances.paths.size if self._disturbances else 0
        theta = np.zeros((len(self._function), n, inputs.stop + felt))
        for i, equation in enumerate(member):
            theta[0, i, 1 + i : 1 + equation.order * n : n] = 1.0
            for term, first, weights in self._entries(equation, inputs.stop):
                theta[self._function[term.function], i, first : first + len(weights)] += weights
        a, theta[0, :, state] = theta[0, :, state] @ data.differencer, 0.0
        b = np.zeros((n, paths.depth * m))
        if not self._inputs_vary:  # plain taps are quicker to simulate
            b = paths.spread(theta[0, :, inputs], paths.dead_times(data.phi[0]), paths.depth)
            theta = np.delete(theta, inputs, axis=2)
        owners = [next((e for e in member if j in e.own_curves), member[0]) for j in range(m)]
        model = PlantModel(
            data,
            a,
            b,
            theta,
            tuple(sorted(set().union(*(equation.variables for equation in member)))),
            tuple(seen.curve(owner, j) for j, owner in enumerate(owners)),
            tuple(map(seen.sensor, member)),
            paths if self._inputs_vary else None,
            self._disturbances,
            self._motion(member) if self._has_motion else None,
        )
        # The fit takes a constant load for no error, so it leaves the constant open.
        level = _tapered_mean(model.missed(seen.at).reshape(*seen.pieces.shape, n))
        theta[0, :, 0] += level
        return model


def _tapered_mean(errors: Array) -> Array:
    """The mean of equation ``errors`` (pieces, samples, ·), under a taper.

    They hold high differences of the noise, whose ends would swamp a plain mean.
    """
    taper = np.hanning(errors.shape[1] + 2)[1:-1] ** 2
    return np.tensordot(taper / taper.sum(), errors.mean(axis=0), 1)
