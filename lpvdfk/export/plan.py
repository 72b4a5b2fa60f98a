"""What every format needs to know about a controller: its formulas or its table, and its header."""

import textwrap
from dataclasses import dataclass
from functools import cached_property

from lpvdfk import __version__
from lpvdfk._arrays import Array
from lpvdfk.controller.code.written import WrittenLaw
from lpvdfk.controller.controller import Controller
from lpvdfk.controller.formula import function_trees
from lpvdfk.controller.verdict import warning_line
from lpvdfk.export.table import Table, tabulate
from lpvdfk.export.text import ascii_text
from lpvdfk.extension.basis import label


@dataclass(frozen=True, eq=False)
class Plan(WrittenLaw):
    """How a controller is exported. A basis without formulas has its gains read from `table`."""

    controller: Controller
    grid: int | None

    @classmethod
    def of(cls, controller: Controller, grid: int | None = None) -> "Plan":
        return cls(controller._law, function_trees(controller._law), controller, grid)

    @cached_property
    def table(self) -> Table:
        return tabulate(self.law, self.grid)

    def tabulated_gains(self) -> Array:
        """(points, gains): `gains` at the points of `table`."""
        return self.gains_at(self.table.points())

    def inexactness(self) -> list[str]:
        """What the user must know about how the exported law differs from Python's."""
        if self.functions is not None:
            return []
        note = (
            f"The basis {label(self.law.basis)} has no formulas that reproduce it, so the "
            f"export is not exact: it reads the gains from a {self.table}."
        )
        edges = (
            " Outside the scheduling range it keeps the edge's gains, where Python extrapolates."
        )
        return [note if self.law.scaled else note + edges]

    def header(self, usage: str) -> list[str]:
        """The lines of the opening comment, in printable ASCII."""
        layout, verdict = self.law.layout, self.controller.verdict
        alarm = ". DO NOT CONNECT THIS CONTROLLER TO A PLANT." if verdict == "unsafe" else ""
        later = (
            f"in {1 + latency} samples"
            if (latency := self.law.system.latency)
            else "at the next sample"
        )
        paragraphs = [
            f"Feedback controller, exported by lpvdfk {__version__}.",
            f"Verdict: {verdict}{alarm}",
            *map(warning_line, self.controller.warnings),
            *self.inexactness(),
            "",
            f"Step it once every {self.law.dt:.9g} s, with",
            f"  r_next    the set-point of these, or where they should be {later}: "
            f"{', '.join(layout.references)}",
            f"  measured  the newest readings: {', '.join(layout.measured)}",
            f"  p         {', '.join(layout.external) or 'unused'}",
            f"  u         the result: {', '.join(layout.inputs)}",
            "",
            *usage.splitlines(),
            "",
            *str(self.controller).split("\n"),
        ]
        wrapper = textwrap.TextWrapper(100, subsequent_indent="    ", break_on_hyphens=False)
        return [line for text in paragraphs for line in wrapper.wrap(ascii_text(text)) or [""]]
