"""A control law: its gains, and the system around them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from lpvdfk.controller import forms
from lpvdfk.controller.evaluation import Evaluator
from lpvdfk.controller.gains import ScheduledGains
from lpvdfk.controller.system import System


@dataclass(frozen=True, eq=False)
class Law(ScheduledGains):
    """The numbers of a controller, shared by the stepper, the file format and the exporters.

    ``memory`` is the system around the inverse. Without one the law is static, and is the inverse
    itself.
    """

    memory: System | None = None

    @cached_property
    def system(self) -> System:
        """What every stepper and exporter works from."""
        return self.memory or forms.Form().system(self)

    @property
    def is_static(self) -> bool:
        """Whether it remembers only past references and measurements."""
        return self.system.spare > 0

    @cached_property
    def _chains(self) -> dict[str, Evaluator]:
        return {}

    def evaluator(self, chain: str) -> Evaluator:
        """That of the chain "start", "takeover" or "step"."""
        if chain not in self._chains:
            self._chains[chain] = evaluator([self], chain)
        return self._chains[chain]


def evaluator(laws: Sequence[Law], chain: str, dtype: type = float) -> Evaluator:
    """That of the chain "start", "takeover" or "step" of several laws at once."""
    return Evaluator(laws, [getattr(law.system, chain) for law in laws], dtype)
