"""MATLAB's matrices and cell arrays as datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lpvdfk.data.dataset import Dataset
from lpvdfk.errors import LpvdfkError
from lpvdfk.matlab.options import as_flag, in_rows

RECORD_OPTIONS = ("outputs", "p", "setpoint", "input_names", "measured_names", "p_names")


def experiments(
    u: Any, x: Any, dt: Any, options: Mapping[str, Any], *, outputs: bool
) -> list[Dataset]:
    """One dataset, or one for each entry if ``u`` and ``x`` are both cells (lists of arrays).

    ``outputs`` is what ``x`` holds unless the options say.
    """
    measured = "y" if as_flag(options.get("outputs", outputs), "outputs") else "x"
    signals = {"u": u, measured: x} | {g: options[g] for g in ("p", "setpoint") if g in options}
    if not (_is_cell(u) and _is_cell(x)):
        signals = {group: [values] for group, values in signals.items()}
    elif not all(_is_cell(cell) and len(cell) == len(u) for cell in signals.values()):
        raise LpvdfkError(
            "For several experiments, u, x, P and Setpoint must each have one entry for each "
            "experiment."
        )
    labels = {"u": "input_names", measured: "measured_names", "p": "p_names"}
    names = {group: options[option] for group, option in labels.items() if option in options}
    if not all(isinstance(given, str | list | tuple) for given in names.values()):
        raise LpvdfkError(
            "InputNames, MeasuredNames and PNames must be texts, such as {'angle', 'speed'}."
        )
    each: list[dict[str, Any]] = [
        {group: in_rows(cell[i], group) for group, cell in signals.items()}
        for i in range(len(signals["u"]))
    ]
    return [Dataset(**experiment, dt=dt, names=names) for experiment in each]


def _is_cell(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return is_list and all(isinstance(item, np.ndarray) and item.size > 1 for item in value)
