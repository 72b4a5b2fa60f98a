"""Cross-validation: each quarter of the record, predicted from the others."""

from dataclasses import dataclass

from lpvdfk._arrays import Array

FOLDS = 4


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The filtered inputs (rows, inputs) in the user's units, and the ``sample`` of each row.

    ``fitted`` comes from all rows; ``predicted`` from a fit that left out the row's ``fold``.
    """

    sample: Array
    fold: Array
    recorded: Array
    fitted: Array
    predicted: Array
