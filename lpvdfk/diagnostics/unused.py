"""The note on measured signals that a law does not use."""

from collections.abc import Iterator, Sequence

import numpy as np

from lpvdfk.controller.formula import variables_in_use
from lpvdfk.controller.law import Law
from lpvdfk.controller.verdict import DesignWarning
from lpvdfk.data.dataset import Dataset
from lpvdfk.model.local import held_outputs
from lpvdfk.robustness.margins import FrozenLoops


def unused_signals(
    law: Law, experiments: Sequence[Dataset], fed_forward: Sequence[int]
) -> Iterator[DesignWarning]:
    """Those of p that neither schedule ``law`` nor are ``fed_forward``."""
    layout, expressions = law.layout, law.schedule.expressions
    read = {c - layout.n_state for j in variables_in_use(law) for c in expressions[j].columns()}
    names = experiments[0].names.get("p", ())
    if unused := [name for j, name in enumerate(names) if j not in {*read, *fed_forward}]:
        left_out = not layout.external
        yield DesignWarning(
            "unused_signal",
            "ok",
            f"The controller does not use {', '.join(map(repr, unused))}.",
            "The schedule that was given reads no signal of p."
            if left_out
            else "No gain follows it and nothing is fed forward from it, because that did not pay "
            "on this record.",
            "If it does matter, record an experiment in which it moves more, and apart from the "
            "input. A disturbance is fed forward with task='setpoint' (--task setpoint).",
        )


def ignored_setpoints(loops: FrozenLoops) -> Iterator[DesignWarning]:
    """Whether a step takes set-points that the law cannot hold, and which signals it does hold."""
    layout, held = loops.law.layout, held_outputs(loops.plants).any(axis=0)
    if layout.controlled or held.all():
        return
    holds, others = (", ".join(np.array(layout.measured)[some]) for some in (held, ~held))
    yield DesignWarning(
        "ignored_setpoints",
        "ok",
        f"The loop holds {holds}. The set-points of {others} are ignored.",
        "Each input holds one signal, and the other signals only inform the observer.",
        "To choose, and to step with those set-points alone, give controlled (--controlled).",
    )
