"""The check for a loop that relies on frequencies at which the logged input holds only noise."""

from collections.abc import Iterator

import numpy as np

from lpvdfk._linear import largest_gain
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.robustness.margins import FrozenLoops

_RELIED_ON = 0.7  # |T|: the loop's bandwidth reaches as far as this
_REMEDY = "Log the command itself, or record an experiment in open loop with more steps in it."


def input_noise(
    identified: IdentifiedPlant, loops: FrozenLoops, *, predicts: bool
) -> Iterator[DesignWarning]:
    """The record cannot tell noise that was only logged from noise that did reach the plant.

    Where it stays on, a slower loop is no safe answer: the fit is biased at lower frequencies too.
    Where it was taken off, the model can still mistake a dead time for other lags, which only a law
    that ``predicts`` bears.
    """
    record, first = identified.record, not predicts
    for j, edge, smoothed in identified.input_noise:
        name, sensitivity = record.layout.inputs[j], loops.sensitivity[0]
        followed = largest_gain(np.eye(sensitivity.shape[-1]) - sensitivity).max(axis=0)
        band = f"Above {edge / record.dt:.2g} rad/s that input is a faint white noise."
        if smoothed:
            yield DesignWarning(
                "noisy_input",
                "doubtful" if first else "ok",
                f"The recorded input {name!r} was smoothed, because its noise may never have "
                "reached the plant.",
                f"{band} The record shows nothing of the plant there"
                + (", which a law without an observer is not safe from." if first else "."),
                _REMEDY,
            )
        elif (followed[loops.angles > edge] > _RELIED_ON).any():
            yield DesignWarning(
                "noisy_input",
                "doubtful",
                f"The loop's bandwidth reaches frequencies at which the recorded input {name!r} "
                "holds only noise.",
                f"{band} If the noise was only logged and never reached the plant, the model is "
                "wrong there, and so are the margins.",
                _REMEDY,
            )
