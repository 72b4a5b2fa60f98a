"""All that is known of a plant before any law is tuned."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.data.record import Record
from lpvdfk.extension.formulas import Formulas
from lpvdfk.identification.filtering import quiet_window, spread
from lpvdfk.identification.input_noise import InputNoise
from lpvdfk.identification.plausible import Ensemble
from lpvdfk.identification.uncertainty import unheld
from lpvdfk.identification.validation import Validation
from lpvdfk.model.equations import PlantModel
from lpvdfk.model.model_set import ModelSet
from lpvdfk.model.normalised import NormalisedData
from lpvdfk.model.operating_points import FrozenPlants

# Shares of the record that a simulation misses beyond the noise. The right kinds of term leave
# about 0.02. More than the second is told as a misfit, and no margin makes up for it.
_ROUGH, _WIDEST = 0.07, 0.25


@dataclass(frozen=True, eq=False)
class IdentifiedPlant:
    """One model with its set, and the record that it was fitted to.

    Attributes
    ----------
    whole
        The record as it was given. Its ``glitches`` are the samples that were left out.
    commands
        The part of it that was used. Its inputs have passed any rate limit that was known, and
        have lost their ``input_noise``.
    limits : (2, inputs)
        Those that keep each input from a peak or a plateau of its effect.
    """

    whole: Record
    glitches: Array
    commands: Record
    input_noise: tuple[InputNoise, ...]
    ensemble: Ensemble
    limits: Array

    @property
    def model(self) -> PlantModel:
        """The best one."""
        return self.ensemble.models.best

    @cached_property
    def record(self) -> Record:
        """``commands`` with the inputs' effects, after the whole of the actuators."""
        return replace(self.commands, u=self.model.normalised.record.u)

    @cached_property
    def normalised(self) -> NormalisedData:
        return NormalisedData.of(self.record, Formulas(["1"]), self.model.normalised.actuators)

    @property
    def noise(self) -> Array:
        """(outputs,): that of the sensors, in standard units."""
        return self.ensemble.models.noise

    @property
    def innovation(self) -> Array:
        """(outputs,): the RMS error of the prediction, in standard units."""
        return np.sqrt([one.white.variance for one in self.ensemble.outputs])

    @cached_property
    def window(self) -> int:
        """The length of a Hann filter that quiets the noise."""
        return quiet_window(self.record, self.noise * self.normalised.y_scale)

    @property
    def is_linear(self) -> bool:
        return all(one.fit.equation.is_linear for one in self.ensemble.outputs)

    @property
    def order(self) -> int:
        return max(one.fit.equation.order for one in self.ensemble.outputs)

    @property
    def has_zeros(self) -> bool:
        return any(one.fit.equation.zeros for one in self.ensemble.outputs)

    @property
    def has_members(self) -> bool:
        """Whether the model has functions of a basis other than the monomials."""
        return any(t.function.is_member for one in self.ensemble.outputs for t in one.fit.terms)

    @cached_property
    def _first_points(self) -> FrozenPlants:
        return FrozenPlants.of(self.ensemble.models)

    @cached_property
    def validation(self) -> Validation:
        """How well the best model follows the record."""
        return Validation.of(self._first_points)

    @cached_property
    def _missed(self) -> float:
        # One measure is lowered by drift, and the other by a coarse sensor.
        fit = np.maximum(self.validation.explained, self.validation.fit).min()
        return 0.0 if self.is_linear else float(1 - fit / 100)

    @property
    def is_rough(self) -> bool:
        """Whether a nonlinear model lacks a kind of term. What it misses then widens the set."""
        return self._missed > _ROUGH

    @cached_property
    def frozen(self) -> FrozenPlants:
        """The set at a few operating points that span the record."""
        models, seen = self._first_points.models, self.model.normalised.record
        unknown = np.maximum(models.unknown, unheld(seen, models.angles))
        unknown = np.maximum(unknown, self.is_rough * min(self._missed, _WIDEST))
        external_noise = spread(self.commands.external - seen.external)
        models = replace(models, unknown=unknown, external_noise=external_noise)
        return replace(self._first_points, models=models)

    @property
    def models(self) -> ModelSet:
        return self.frozen.models

    def seen_as(self, record: Record) -> "IdentifiedPlant":
        """The same plant, for a law with the lags and the schedule of ``record``."""
        layout = replace(record.layout, controlled=self.whole.layout.controlled)
        whole, commands = (
            replace(one, layout=layout, schedule=record.schedule)
            for one in (self.whole, self.commands)
        )
        other = replace(self, whole=whole, commands=commands)
        kept = "_first_points", "validation", "frozen"
        vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return other
