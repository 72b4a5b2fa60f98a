"""Whether the model explains the record. Its margins are worth nothing unless it does."""

from collections.abc import Iterator

import numpy as np

from lpvdfk.controller import DesignWarning
from lpvdfk.identification.structure import LIKELIHOOD_RATIO
from lpvdfk.identification.validation import Validation
from lpvdfk.model.local import held_outputs
from lpvdfk.model.model_set import ModelSet
from lpvdfk.model.operating_points import FrozenPlants
from lpvdfk.robustness.margins import FrozenLoops

# Per cent that the simulation explains. Under the first, the error is nearly half of the signal,
# which is all that a loop with Ms 2 can bear; under the second, chance does as well.
_POOR, _NOTHING = 55.0, 15.0
_BEYOND_CHANCE = 5 * LIKELIHOOD_RATIO  # what the search finds even in an output that only drifts
_CHANGED = 1.2  # a factor on the gain, sure beyond doubt, that takes a good share of the margin
_RICHER = (
    "Look at the record there, and at the model beside it in the report. Cut out what does not "
    "belong, give what else acts on the plant as p (--p), or record with larger steps."
)


def on_a_simpler(model: str) -> DesignWarning:
    return DesignWarning(
        "model_misfit",
        "doubtful",
        f"The controller rests on {model}, although the plant seems not to be that simple.",
        "A richer model fits the record better, but no sound loop was found on that one.",
        _RICHER,
    )


def explains_nothing(models: ModelSet) -> bool:
    """Whether any loop on them would be unsafe, because the inputs explain none of the outputs."""
    return bool(
        models.evidence < _BEYOND_CHANCE
        and Validation.of(FrozenPlants.of(models)).owed_to_inputs.max() < _NOTHING
    )


def misfit_warnings(loops: FrozenLoops) -> Iterator[DesignWarning]:
    models, found = loops.plants.models, loops.validation
    record, held = (
        models.best.normalised.record,
        np.flatnonzero(held_outputs(loops.plants).any(axis=0)),
    )
    i = int(held[found.explained[held].round(6).argmin()])
    name, explained, (first, last) = record.layout.measured[i], found.explained[i], found.worst(i)
    evidence = (
        f"Its simulation fits {name} to {found.fit[i]:.0f} %. With noise and drift set aside, it "
        f"explains {explained:.0f} % of what the input would have to do. It is worst from "
        f"{first * record.dt:.4g} to {last * record.dt:.4g} s."
    )
    if found.owed_to_inputs[held].min() < _NOTHING and models.evidence < _BEYOND_CHANCE:
        yield DesignWarning(
            "unexplained_output",
            "unsafe",
            f"No model was found in which the input explains {name}.",
            evidence,
            "Check that these are the right signals, from the same experiment, or repeat it with "
            "a larger, richer input.",
        )
    elif explained < _POOR:
        yield DesignWarning(
            "model_misfit",
            "unsafe" if explained < 0 else "doubtful",
            "The model does not explain the record, so its margins cannot be trusted.",
            evidence,
            _RICHER,
        )
    where, factor = max(
        models.regions, key=lambda one: round(abs(np.log(max(one.factor, 1e-3))), 6)
    )
    if not 1 / _CHANGED < factor < _CHANGED:
        yield DesignWarning(
            "held_out_fit",
            "doubtful",
            "The plant seems to change during the record.",
            f"In {where}, the input's effect differs from the model's by a factor of {factor:.2g} "
            "or worse.",
            "Schedule on a measured signal that shows the change (--p), or cut that stretch out.",
        )
