"""Any controller, made ready to run on the models of a record."""

from dataclasses import replace

from lpvdfk.controller.controller import Controller
from lpvdfk.controller.law import Law
from lpvdfk.data.dataset import Dataset
from lpvdfk.errors import LpvdfkError

_SAME_STEP = 0.01


def law_for(controller: Controller, data: Dataset) -> Law:
    """Its law under the names of ``data``, whose signals must be those that it reads and drives."""
    if not isinstance(controller, Controller):
        raise LpvdfkError(
            f"Give a Controller; got {type(controller).__name__}. It comes from a design's "
            ".controller, from load_controller or from pid_controller."
        )
    law, names = controller._law, data.names
    layout, measured = law.layout, names.get("x") or names["y"]
    given = names["u"], measured, names.get("p", ()) if layout.external else ()
    own = layout.inputs, layout.measured, layout.external
    for kind, theirs, ours in zip(("input", "measured signal", "p"), given, own, strict=True):
        if len(theirs) != len(ours) or (theirs != ours and sorted(theirs) == sorted(ours)):
            raise LpvdfkError(
                f"As its {kind}, the controller has {', '.join(ours)}, and the record has "
                f"{', '.join(theirs) or 'none'}. Give the same signals, in the same order."
            )
    if abs((ratio := law.dt / data.dt) - 1) > _SAME_STEP:
        whole = ratio > 1 and abs(ratio / round(ratio) - 1) < _SAME_STEP
        raise LpvdfkError(
            f"The controller runs every {law.dt:g} s, and the record has the sample time "
            f"{data.dt:g} s. "
            + (
                f"Read it with decimate={round(ratio)} (--decimate {round(ratio)})."
                if whole
                else "Record at the controller's rate."
            )
        )
    return replace(
        law, layout=replace(layout, inputs=given[0], measured=given[1], external=given[2])
    )
