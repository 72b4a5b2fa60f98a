"""The gains of the inverse u = K0(p) + K1(p) r[t+1] + Kr(p) r[t] − K2(p) x[t]."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpvdfk._arrays import Array, frozen, low_and_high
from lpvdfk.data.expressions import Node
from lpvdfk.data.objectives import Objectives, no_limits
from lpvdfk.data.schedule import Layout, Schedule, to_unit_range
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.basis import Basis


class LawTerm(NamedTuple):
    """``coefficient`` × basis function ``function`` × row ``feature``, added to input ``input``."""

    input: int
    function: int
    feature: int
    coefficient: float


class Surface(NamedTuple):
    """A further gain that follows p: ``coefficients`` times the basis functions ``functions``."""

    name: str
    functions: tuple[int, ...]
    coefficients: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class ScheduledGains:
    """The gains of a law as functions of p, with the signals and limits that go with them.

    A row of ``features`` is a linear combination of the signals ``w = [1, r[t+1], r[t], x[t]]``.
    A row of zeros stands for a signal that the memory supplies.
    ``p_range`` (2, n_p) holds the lowest and highest scheduling values in the data. If ``scaled``,
    the basis sees that range mapped to [−1, 1] and clamped; otherwise it sees p itself.
    ``limits`` (2, inputs) may be infinite. The ``surfaces`` are those gains of the law's memory
    that vary. A law with an observer may also keep to ``output_limits`` (2, measured signals), and
    bring spare inputs to their ``input_targets``, which are NaN where the user named none.
    """

    layout: Layout
    dt: float
    schedule: Schedule
    p_range: Array
    scaled: bool
    basis: Basis
    features: Array
    terms: tuple[LawTerm, ...]
    limits: Array
    surfaces: tuple[Surface, ...] = field(default=(), kw_only=True)
    output_limits: Array | None = field(default=None, kw_only=True)
    input_targets: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("p_range", "features", "limits"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __getstate__(self) -> dict[str, Any]:
        # The evaluators hold closures, which would keep a controller from going to another process.
        return {
            name: value
            for name, value in vars(self).items()
            if not name.startswith("_") and name != "system"
        }

    @property
    def objectives(self) -> Objectives | None:
        """Those that it keeps to, if it has any besides its set-points."""
        if self.output_limits is None and self.input_targets is None:
            return None
        n, m = len(self.layout.measured), len(self.layout.inputs)
        return Objectives(
            self.limits,
            no_limits(n) if self.output_limits is None else self.output_limits,
            np.full(m, np.nan) if self.input_targets is None else self.input_targets,
        )

    @cached_property
    def gain_table(self) -> Array:
        """(functions in use, gains): one for each input and feature, and then the surfaces."""
        count, first = len(self.features), len(self.layout.inputs) * len(self.features)
        table = np.zeros((len(self.functions), first + len(self.surfaces)))
        for column, surface in enumerate(self.surfaces, first):
            table[np.searchsorted(self.functions, surface.functions), column] = surface.coefficients
        for term in self.terms:
            table[self.functions.index(term.function), term.input * count + term.feature] += (
                term.coefficient
            )
        return frozen(table)

    @cached_property
    def functions(self) -> list[int]:
        """The basis functions in use."""
        further = (surface.functions for surface in self.surfaces)
        return sorted({term.function for term in self.terms}.union(*further))

    @property
    def n_terms(self) -> int:
        """A gain of the memory has one number in any case, so only its further terms count."""
        return len(self.terms) + sum(len(surface.functions) - 1 for surface in self.surfaces)

    def completed(self, p: Array) -> Array:
        """``p`` (…, ·) with all scheduling variables, if it has just the measured ones.

        The design may have added outputs after those, and they are put in the middle of their
        range.
        """
        count, first = len(self.layout.external), self.layout.n_state
        external = tuple(Node("variable", value=first + j) for j in range(count))
        if not count or p.shape[-1] != count or self.schedule.expressions[:count] != external:
            return p
        middle = self.p_range[:, count:].mean(axis=0)
        return np.concatenate([p, np.broadcast_to(middle, (*p.shape[:-1], len(middle)))], axis=-1)

    @cached_property
    def weights(self) -> Array:
        """(functions in use, inputs, 1 + 3 states): what each function multiplies ``w`` by."""
        weights = np.zeros((len(self.functions), len(self.layout.inputs), self.features.shape[1]))
        for term in self.terms:
            at = self.functions.index(term.function)
            weights[at, term.input] += term.coefficient * self.features[term.feature]
        return frozen(weights)

    @cached_property
    def _evaluator(self) -> Callable[[Array], Array]:
        return self.basis.evaluator(self.functions)

    def z(self, p: Array) -> Array:
        """What the basis sees for the scheduling values ``p`` (samples, n_p)."""
        return to_unit_range(p, self.p_range) if self.scaled else p

    def basis_at(self, p: Array) -> Array:
        """(samples, functions in use)."""
        return self._evaluator(self.z(p)) if self.terms else np.zeros((len(p), 0))

    def matrix(self, p: Array) -> Array:
        """(samples, inputs, 1 + 3 states): ``[K0, K1, Kr, −K2]`` at each row of ``p``."""
        phi = self.basis_at(p)
        _, n_inputs, width = self.weights.shape
        return (phi @ self.weights.reshape(-1, n_inputs * width)).reshape(len(p), n_inputs, width)


def input_limits(limits: Any, n_inputs: int) -> Array:
    """(2, inputs) from None, a magnitude, or ``(low, high)`` of numbers or of one an input."""
    table = low_and_high(np.inf if limits is None else limits, "limits", n_inputs)
    if not (table[0] < table[1]).all():
        raise LpvdfkError(
            f"limits must be one positive number, or (low, high) with low < high; got {limits!r}. "
            f"Each of low and high is a number, or a list with one for each of the {n_inputs} "
            "input(s). On the command line, give --limits MAX or --limits LOW,HIGH, once for all "
            "inputs or once for each."
        )
    return table
