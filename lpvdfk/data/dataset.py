"""One logged experiment."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array, as_columns, finite_columns, frozen, positive_number, real_array
from lpvdfk.errors import LpvdfkError, suggest

_GROUPS = ("u", "x", "y", "p")


class Place(NamedTuple):
    """The ``sample`` at which a stretch begins, in the ``log`` that those bytes stand for."""

    log: bytes
    sample: float


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Dataset:
    """The signals of one experiment, sampled together at a fixed rate.

    Signals have their samples in rows, or are 1-D. ``u[k]`` acts between ``x[k]`` and ``x[k+1]``.

    Parameters
    ----------
    u : array_like (samples, inputs)
    x : array_like (samples, states), optional
        The full state. Give this or ``y``.
    y : array_like (samples, outputs), optional
        Outputs only; a design then feeds back their last few values.
    p : array_like (samples, variables), optional
        Measured scheduling signals.
    dt : float
        The sample time in seconds.
    names : mapping, optional
        Names of the columns, such as ``{"u": "volts", "x": ["angle", "speed"]}``.
    notes : sequence of str, optional
        What was done to the samples on the way here. `read_dataset` fills it in.
    setpoint : array_like (samples, set-points), optional
        If a controller was running: what the first measured signals were asked to be. It shows
        that the loop was excited from outside, and lets that controller be estimated.

    Examples
    --------
    >>> import lpvdfk
    >>> lpvdfk.Dataset(u=[0, 1, 0], y=[0.0, 0.0, 0.5], dt=0.1, names={"y": "angle"})
    Dataset(3 samples, dt=0.1; u: u; y: angle)
    """

    u: Array
    x: Array | None
    y: Array | None
    p: Array | None
    dt: float
    names: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]
    setpoint: Array | None

    def __init__(
        self,
        u: Any,
        x: Any = None,
        y: Any = None,
        p: Any = None,
        *,
        dt: float,
        names: Mapping[str, str | Sequence[str]] | None = None,
        notes: Sequence[str] = (),
        setpoint: Any = None,
    ) -> None:
        if u is None or (x is None) == (y is None):
            raise LpvdfkError("Give the input u, and either the full state x or the outputs y.")
        given = {
            g: frozen(as_columns(real_array(v, g), g))
            for g, v in zip(_GROUPS, (u, x, y, p), strict=True)
            if v is not None
        }
        _require_equal_lengths(given)
        labels = _labels(given, names or {})
        for group, values in given.items():
            if not np.isfinite(values).all():
                sample, column = np.argwhere(~np.isfinite(values))[0]
                raise LpvdfkError(
                    f"The signal {labels[group][column]!r} is not finite: it has NaN or infinity, "
                    f"first at sample {sample}, counting from 0. Cut the record there, and give "
                    "the parts as a list of datasets."
                )
        for group in _GROUPS:
            object.__setattr__(self, group, given.get(group))
        object.__setattr__(self, "dt", positive_number(dt, "The sample time dt"))
        object.__setattr__(self, "names", labels)
        object.__setattr__(self, "notes", (notes,) if isinstance(notes, str) else tuple(notes))
        object.__setattr__(self, "setpoint", _setpoint(setpoint, self.measured))

    @property
    def measured(self) -> Array:
        """``x`` or ``y``, whichever was given."""
        measured = self.x if self.x is not None else self.y
        assert measured is not None
        return measured

    @cached_property
    def _units(self) -> dict[str, str]:
        """By name, as far as a file gave them. The reader fills it in."""
        return {}

    @cached_property
    def _place(self) -> Place | None:
        """Where it begins in a log that has gaps. The reader sets it."""
        return None

    @cached_property
    def _missing(self) -> Array:
        """(samples,): which only bridge a gap. See `lpvdfk.data.gaps`."""
        return np.zeros(len(self), dtype=bool)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        groups = "; ".join(f"{group}: {', '.join(names)}" for group, names in self.names.items())
        return f"Dataset({len(self)} samples, dt={self.dt:g}; {groups})"


class Experiments(list[Dataset]):
    """The list of datasets that one file gave, with what they have in common."""

    @property
    def dt(self) -> float:
        return self[0].dt

    @property
    def names(self) -> Mapping[str, tuple[str, ...]]:
        return self[0].names

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for dataset in self for note in dataset.notes))


def changed(data: Dataset, **changes: Any) -> Dataset:
    """``data`` with other values for some of the arguments that made it."""
    given = {name: getattr(data, name) for name in (*_GROUPS, "dt", "names", "notes", "setpoint")}
    given |= changes
    given["names"] = {g: names for g, names in given["names"].items() if given[g] is not None}
    other = Dataset(**given)
    other._units.update(data._units)
    if len(other) >= len(data):  # a rest may have been put before it
        other._missing[len(other) - len(data) :] = data._missing
    return other


def _setpoint(given: Any, measured: Array) -> Array | None:
    if given is None:
        return None
    values = finite_columns(given, "setpoint")
    if len(values) != len(measured) or values.shape[1] > measured.shape[1]:
        raise LpvdfkError(
            f"setpoint has shape {values.shape}, and the measured signals {measured.shape}. Give "
            "it a row for each sample, and a column for each of the first measured signals."
        )
    return frozen(values)


def _require_equal_lengths(given: Mapping[str, Array]) -> None:
    if len({len(values) for values in given.values()}) > 1:
        lengths = ", ".join(f"{group} has {len(values)}" for group, values in given.items())
        wide = [group for group, values in given.items() if values.shape[1] > len(values)]
        remedy = f"Samples go in rows: transpose {wide[0]}." if wide else "Cut them to one length."
        raise LpvdfkError(f"The signals differ in length: {lengths} samples. {remedy}")


def _labels(
    given: Mapping[str, Array], names: Mapping[str, str | Sequence[str]]
) -> dict[str, tuple[str, ...]]:
    if not isinstance(names, Mapping):
        raise LpvdfkError('names must be a mapping, such as {"u": "volts", "y": "angle"}.')
    for group in names:
        if group not in given:
            raise LpvdfkError(f"names has the unknown key {group!r}. {suggest(str(group), given)}")
    return {g: column_names(names.get(g), g, values.shape[1]) for g, values in given.items()}


def column_names(chosen: Any, group: str, count: int) -> tuple[str, ...]:
    """The ``chosen`` names of ``count`` columns; by default ``u``, or ``u1, u2, …``."""
    if chosen is None:
        return (group,) if count == 1 else tuple(f"{group}{i + 1}" for i in range(count))
    several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
    names = tuple(map(str, chosen if several else [chosen]))
    if len(names) != count:
        raise LpvdfkError(
            f"{group} has {count} column(s) but {len(names)} name(s). Give one name for each "
            "column."
        )
    return names
