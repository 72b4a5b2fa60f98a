"""Whether the model explains the record. Its margins are worth nothing unless it does."""

from collections.abc import Iterator

import numpy as np

from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.identification.criterion import LIKELIHOOD_RATIO
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.model.local import held_outputs

# Per cent that the simulation explains. Under the first, the error is near half of the signal,
# which is all that a loop with Ms 2 can bear; under the second, chance does as well.
POOR, _NOTHING = 62.0, 15.0
_BEYOND_CHANCE = 5 * LIKELIHOOD_RATIO  # what the search finds even in an output that only drifts
# A factor on the gain, sure beyond doubt, that takes a good share of the margin. Half of it counts
# too, where twice as much is likely.
_CHANGED = 1.2
_RICHER = (
    "Look at the record there, and at the model beside it in the report. Cut out what does not "
    "belong, give what else acts on the plant as p (--p), or record with larger steps."
)


def explains_nothing(plant: IdentifiedPlant) -> bool:
    """Whether any loop on it would be unsafe, because the inputs explain none of the outputs."""
    return bool(
        plant.models.evidence < _BEYOND_CHANCE and plant.validation.owed_to_inputs.max() < _NOTHING
    )


def misfit_warnings(plant: IdentifiedPlant) -> Iterator[DesignWarning]:
    models, found = plant.models, plant.validation
    record, held = (
        models.best.normalised.record,
        np.flatnonzero(held_outputs(plant.frozen).any(axis=0)),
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
    elif explained < POOR:
        yield DesignWarning(
            "model_misfit",
            "unsafe" if explained < 0 else "doubtful",
            "The model does not explain the record, so its margins cannot be trusted.",
            evidence,
            _RICHER,
        )
    where, factor, likeliest = max(
        models.regions, key=lambda one: round(abs(np.log(max(one.factor, 1e-3))), 6)
    )
    sure, likely = (abs(np.log(max(one, 1e-3))) for one in (factor, likeliest))
    if sure > np.log(_CHANGED) or (sure > np.log(_CHANGED) / 2 and likely > 2 * np.log(_CHANGED)):
        yield DesignWarning(
            "held_out_fit",
            "doubtful",
            "The plant seems to change during the record.",
            f"In {where}, the input's effect differs from the model's by a factor of {factor:.2g} "
            "or worse.",
            "Schedule on a measured signal that shows the change (--p), or cut that stretch out.",
        )
