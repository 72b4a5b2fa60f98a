"""A controller with the models on which it was judged: what a design and a check both return."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpvdfk._arrays import Array, finite_array
from lpvdfk._text import aligned
from lpvdfk._threads import one_thread
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.linear import rest_at
from lpvdfk.controller.verdict import DesignWarning, Verdict, warning_line
from lpvdfk.data.dataset import Dataset
from lpvdfk.data.record import Record
from lpvdfk.errors import LpvdfkError
from lpvdfk.identification.plant import IdentifiedPlant
from lpvdfk.robustness import as_control
from lpvdfk.robustness.margins import FrozenLoops, Margins
from lpvdfk.robustness.operating_points import OperatingPoint, operating_points, table
from lpvdfk.robustness.rehearsal import Rehearsal
from lpvdfk.robustness.responses import SETTLED, Responses
from lpvdfk.robustness.steady_state import steady_errors


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JudgedLoop:
    """``_record`` is the part of the ``_experiments`` that was used, as the law sees it."""

    controller: Controller
    rehearsal: Rehearsal | None
    _experiments: tuple[Dataset, ...]
    _record: Record
    _loops: FrozenLoops | None = None
    _plant: IdentifiedPlant | None = None

    @property
    def warnings(self) -> list[DesignWarning]:
        """What was found, the gravest first."""
        return list(self.controller.warnings)

    @property
    def verdict(self) -> Verdict:
        """``"ok"``, ``"doubtful"`` or ``"unsafe"``."""
        return self.controller.verdict

    @property
    def margins(self) -> Margins | None:
        """The loop's `Margins`, at their worst over frozen p and the models that fit the record.

        None only if the record gave no model: from `algorithm1` on very short experiments, or from
        `check` on a record that cannot tell.
        """
        return None if self._loops is None else self._loops.margins

    @cached_property
    def operating_points(self) -> tuple[OperatingPoint, ...]:
        """The plant and the loop across the recorded range: a few `OperatingPoint`, by rising p.

        Where nothing varies there is one. There is none if no model was identified.
        """
        if self._loops is None:
            return ()
        with one_thread():
            return operating_points(self._loops, setpoints=self._setpoints)

    @property
    def model_fit(self) -> Array:
        """(measured signals,): the per cent of the record that the model's simulation explains.

        That is 100 (1 − RMS error / standard deviation), so noise and drift lower it too. A model
        that integrates or is unstable is simulated in short runs. It is NaN without a model.
        """
        count = len(self._record.layout.measured)
        return np.full(count, np.nan) if self._plant is None else self._plant.validation.fit.copy()

    def plant_model(self, p: Any = None, name: str | None = None) -> Any:
        """The identified model, as a discrete python-control system in the user's units.

        Its inputs are ``u[i]`` and any ``p[i]``, and its outputs ``measured[i]``, so
        ``control.interconnect`` joins it to ``controller.to_control()``. It is nonlinear, and its
        zero state is a rest in the middle of the record. It holds only within the record's range.

        Parameters
        ----------
        p : array_like (n_p,), optional
            Gives a ``control.StateSpace`` instead: the model at the rest of
            ``controller.linearize(p)``, between deviations from it. Outputs beyond the record's
            range are taken at its edge.
        name : str, optional
        """
        if self._loops is None:
            raise LpvdfkError(
                "No model was identified from this record. Record for longer, with steps in it."
            )
        if p is None:
            return as_control.nonlinear(self._loops.plants, name)
        plants, law, values = self._loops.plants, self._loops.law, finite_array(p, "p").ravel()
        unread, count = plants.external[0, len(law.layout.external) :], len(law.p_range.T)
        if len(unread) and len(values) == count + len(unread):
            values, unread = values[:count], values[count:]
        y, external = rest_at(law, values)
        return as_control.linearised(plants, y, np.append(external, unread), name)

    @property
    def _setpoints(self) -> bool:
        origin = self.controller._origin
        return bool(origin and origin.setpoints)

    @cached_property
    def _responses(self) -> Responses:
        assert self._loops is not None
        return Responses.of(self._loops, setpoints=self._setpoints)

    def _facts(self) -> dict[str, str]:
        """What is printed, and heads the report."""
        if self._loops is None:
            return {}
        facts, record = {"Margins": str(self.margins)}, self._record
        facts["Model fit"] = each(record.layout.measured, self.model_fit / 100, ".1%")
        if not self._loops.stable[0].all():
            return facts
        time, size = self._responses.settling_time, "" if self._setpoints else "small "
        facts["Settling time"] = (
            f"{time:.3g} s after a {size}step, to {SETTLED:.0%}"
            if np.isfinite(time)
            else "too long to simulate"
        )
        if self._loops.law.is_static:
            errors = steady_errors(self._loops)[1] * np.ptp(record.measured, axis=0)
            facts["Steady error"] = (
                f"{each(record.layout.measured, errors)} under a load of one standard deviation "
                "of the input"
            )
        elif self._loops.spectral_radii[0].max() < 1 - 1e-9 or self._loops.law.system.watching:
            facts["Steady error"] = "none under a constant load"
        return facts

    def _lines(self, facts: Mapping[str, str]) -> list[str]:
        """``facts``, and the operating points if the plant varies or has several paths."""
        lines = [f"{label + ':':<20}{text}" for label, text in facts.items()]
        if self._loops is not None and sum(len(one.paths) for one in self.operating_points) > 1:
            lines += ["", "Operating points:", *aligned(table(self._loops, self.operating_points))]
        return lines

    def _summary(self) -> str:
        """All that ``str`` shows but the warnings, which the command line sends elsewhere."""
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n".join([self._summary(), *map(warning_line, self.warnings)])


def each(names: tuple[str, ...], values: Array, form: str = ".3g") -> str:
    return ", ".join(f"{name} {value:{form}}" for name, value in zip(names, values, strict=True))
