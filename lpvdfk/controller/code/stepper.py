"""One sample of a law, through the Python functions that its export has too."""

from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

import numpy as np

from lpvdfk.controller.code import python_text
from lpvdfk.controller.code.chains import CHAINS, shifts
from lpvdfk.controller.code.python import Python, law_functions
from lpvdfk.controller.code.written import WrittenLaw
from lpvdfk.controller.formula import trusted_trees
from lpvdfk.controller.law import Law

Floats = list[float]


class Stepper:
    """The compiled chains of ``law``. It keeps no memory, so any number of runs can share it.

    A memory is a flag for "has stepped" and then the system's, less any part that stays zero.
    """

    def __init__(self, law: Law) -> None:
        self.law, self.limits = law, law.limits.tolist()
        written = WrittenLaw(law, trusted_trees(law))
        functions = law_functions(Python(), written, "    g = _from_the_basis(s)")
        names: dict[str, Any] = {"_from_the_basis": _through_the_basis(written)}
        exec(compile(f"{python_text.HEAD}\n{functions}", "<lpvdfk law>", "exec"), names)
        self._start, self._takeover, self._step = (names[f"_{one[0]}"] for one in CHAINS.values())
        self._n_inputs, self._size = len(law.layout.inputs), law.system.size
        self._shifts = shifts(law.system.step, self._n_inputs)
        self._n_results = self._n_inputs + self._size - sum(run.length for run in self._shifts)

    def __reduce__(self) -> tuple[type["Stepper"], tuple[Law]]:
        return Stepper, (self.law,)

    def empty_memory(self, *, takeover: bool = False) -> Floats:
        """The memory of a run that has not yet stepped."""
        return [0.0] * (1 + self._size - (0 if takeover else self.law.system.spare))

    def advance(
        self,
        memory: Floats,
        r_next: Floats,
        measured: Floats,
        external: Floats,
        u0: Floats | None = None,
        limits: Sequence[Floats] | None = None,
    ) -> tuple[Floats, Floats, bool]:
        """The inputs, the next memory, and whether p is outside its range.

        It raises `ArithmeticError` where p is undefined or a result is not finite.
        """
        out, past = [0.0] * self._n_results, memory[1:] + [0.0] * (1 + self._size - len(memory))
        low, high = limits or self.limits
        try:
            if not memory[0]:
                first = self._start if u0 is None else self._takeover
                first(r_next, measured, u0, external, *self.limits, past)
            clamped = self._step(r_next, measured, past, external, low, high, out)
        except ValueError as error:
            raise FloatingPointError(*error.args) from None
        if not (all(map(isfinite, out)) and (memory[0] or all(map(isfinite, past)))):
            raise FloatingPointError
        coming = [1.0, *out[self._n_inputs :]]
        for at, count in self._shifts:
            coming[1 + at : 1 + at] = past[at - 1 : at - 1 + count]
        return out[: self._n_inputs], coming[: len(memory)], clamped


def _through_the_basis(written: WrittenLaw) -> Callable[[Floats], Floats]:
    """The gains of a basis without formulas, as a function of the scheduling variables."""

    @np.errstate(all="ignore")
    def gains(p: Floats) -> Floats:
        return list(written.gains_at(np.array([p]))[0].tolist())

    return gains
