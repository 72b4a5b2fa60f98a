"""The recorded inputs beside what the law makes of them."""

import numpy as np

from lpvdfk.results.design import JudgedDesign
from lpvdfk.results.held_out import HeldOut


def input_fit(result: JudgedDesign) -> HeldOut:
    """The fit on held-out stretches; or, where none was held out, on all rows as one fold."""
    if result._held_out is not None:
        return result._held_out
    record, at = result._record, np.flatnonzero(result._record.usable())
    state = record.state
    # The law is an inverse: asked for the path that the plant took, it should give the same input.
    signals = np.column_stack([np.ones(len(at)), state[at + 1], state[at], state[at]])
    fitted = np.einsum("kiw,kw->ki", result.controller._law.matrix(record.p[at]), signals)
    return HeldOut(at, np.zeros(len(at), dtype=int), record.u[at], fitted, fitted)
