"""Controllers put together by hand, so that a test chooses what is in them."""

import numpy as np

import lpvdfk
from lpvdfk.controller.gains import LawTerm, input_limits
from lpvdfk.controller.law import Law
from lpvdfk.data.schedule import Layout, Schedule, to_unit_range
from lpvdfk.extension.placement import place
from lpvdfk.extension.registry import as_basis

UNSAFE = lpvdfk.DesignWarning("dead_time", "unsafe", "It has a delay.", "δ ≥ 3.", "Sample slower.")
DOUBTFUL = lpvdfk.DesignWarning("poor_fit", "doubtful", "The fit is poor.", "40 %.", "Record more.")
ONE_INPUT = Layout(("u",), ("angle", "speed"))


class Hat(lpvdfk.Basis):
    """A stranger's basis: it has `evaluate`, and nothing else."""

    def evaluate(self, z):
        hats = np.maximum(0, 1 - np.abs(z[:, :, None] - np.linspace(-1, 1, 4)) * 1.5)
        return np.column_stack([hats.reshape(len(z), -1), np.sin(z.sum(axis=1))])


def made_up(
    basis="polynomial",
    layout=ONE_INPUT,
    *,
    schedule=None,
    limits=None,
    scaled=True,
    n_terms=12,
    warnings=(),
):
    """A controller with random terms, in which every signal (r[t] too) has a gain."""
    rng = np.random.default_rng(0)
    schedule = Schedule.choose(schedule, layout)
    n_p = len(schedule.expressions)
    p_range = np.array([rng.uniform(-1.4, -0.8, n_p), rng.uniform(0.9, 1.6, n_p)])
    p = rng.uniform(*p_range, (400, n_p))
    z = to_unit_range(p, p_range) if scaled else p
    placed = place(as_basis(basis), z, with_constant=True)
    features = rng.normal(size=(3, 1 + 3 * layout.n_state))
    functions = np.resize(rng.permutation(placed.evaluate(z).shape[1]), n_terms).tolist()
    terms = tuple(
        LawTerm(i % len(layout.inputs), function, i % 3, rng.normal())
        for i, function in enumerate(functions)
    )
    table = input_limits(limits, len(layout.inputs))
    law = Law(layout, 0.1, schedule, p_range, scaled, placed, features, terms, table)
    return lpvdfk.Controller(law, tuple(warnings))


def signals(controller, steps=1000, size=1.0):
    """Random ``r_next``, ``measured`` and ``p``. At size 1 they often leave the range."""
    layout = controller._law.layout
    widths = len(layout.measured), len(layout.measured), len(layout.external)
    rng = np.random.default_rng(1)
    return [size * rng.normal(size=(steps, width)) for width in widths]
