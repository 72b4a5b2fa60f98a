"""How well the law's inverse gives the recorded input back."""

from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array, rms
from lpvdfk.controller.law import Law
from lpvdfk.data.record import Record
from lpvdfk.identification.filtering import averager, longest_window
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.velocity import VelocityForm, reach_of
from lpvdfk.results.held_out import FOLDS, HeldOut


class InputFit:
    """All is (rows, inputs), in the user's units, and has passed the filter against noise."""

    def __init__(self, plant: IdentifiedPlant, form: VelocityForm, record: Record) -> None:
        self._plant, self._model, self._form, self._record = plant, plant.model, form, record
        self._filter = averager(record.usable(), min(plant.window, longest_window(record)))
        self._at = np.arange(len(record))

    @cached_property
    def _reach(self) -> Array:
        """(samples, inputs, outputs): the input that a move takes, trusting quiet outputs most."""
        model, weights = self._model, 1 / self._plant.innovation
        phi = model.basis_at(self._stacks[0], model.normalised.record.external)
        pushes = model.input_slopes(phi[: None if model.variables else 1])
        pushes = pushes.reshape(len(pushes), self._form.n, -1, self._form.m).sum(axis=2)
        return reach_of(pushes, self._form.blends, weights)

    @cached_property
    def _stacks(self) -> tuple[Array, Array]:
        model = self._model
        return model.stacks(model.linear, model.effect(model.normalised.u), self._at)

    def _as_input(self, moves: Array) -> Array:
        inputs = (self._reach @ moves[..., None])[..., 0]
        return np.asarray(self._filter @ inputs * self._model.normalised.u_scale)

    @cached_property
    def recorded(self) -> Array:
        """The input after its curve, dead time and zeros, and with the measured disturbances."""
        model, (linear, effects) = self._model, self._stacks
        external, felt = model.normalised.record.external, model.felt(self._at)
        unforced = model.advance(linear, 0 * effects, external, None if felt is None else 0 * felt)
        forced = model.advance(linear, effects, external, felt)
        return np.asarray(self._as_input(forced - unforced) + model.normalised.u_mean)

    def given(self, law: Law) -> Array:
        """What the inverse of ``law`` gives for the recorded moves."""
        record, data = self._record, self._model.normalised
        state = record.stacked(self._model.linear * data.y_scale + data.y_mean, record.layout.lags)
        signals = np.column_stack([np.ones(len(state)), record.lagged(state, -1), state, state])
        return np.asarray(self._filter @ np.einsum("kiw,kw->ki", law.matrix(record.p), signals))

    def misfit(self, law: Law) -> Array:
        """(inputs,): the RMS of what `given` misses."""
        return rms(self.recorded - self.given(law))

    def held_out(self, law: Law, *, refit: bool) -> HeldOut:
        """With ``refit``, each part of the record is given by a model of the other parts."""
        filter_, given = self._filter, self.given(law)
        sample = filter_.indices[filter_.indptr[:-1]] + np.diff(filter_.indptr) // 2
        fold, predicted = np.arange(len(sample)) * FOLDS // len(sample), given.copy()
        for k in np.unique(fold) if refit else ():
            own = sample[fold == k]
            other = self._plant.ensemble.without(np.arange(own[0], own[-1] + 1))
            predicted[fold == k] += self._as_input(other.residual - self._model.residual)[fold == k]
        return HeldOut(sample, fold, self.recorded, given, predicted)
