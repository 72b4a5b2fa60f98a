"""What fewer terms cost."""

from collections.abc import Sequence
from typing import Any

from lpvdfk._arrays import Array
from lpvdfk._text import aligned
from lpvdfk.results.tradeoff import TradeoffPoint


class Tradeoff(tuple[TradeoffPoint, ...]):
    """The `TradeoffPoint` of each size, the fewest terms first. ``print`` shows them as a table."""

    def plot(self, ax: Any = None) -> Any:
        """Draw fit and rehearsed error against the terms, and return the matplotlib axes."""
        from lpvdfk.report import plot_tradeoff

        return plot_tradeoff(self, ax)

    def __str__(self) -> str:
        def numbers(values: Sequence[float] | Array) -> str:
            return ", ".join(f"{value:.3g}" for value in values)

        rows = [("terms", "delta", "fit RMS", "rehearsed error", "")]
        for point in self:
            error = "-" if point.rehearsed_error is None else f"{point.rehearsed_error:.1%}"
            cells = numbers(point.delta), numbers(point.fit_rms), error.replace("inf%", "diverges")
            rows.append((str(point.n_terms), *cells, "chosen" * point.chosen))
        return "\n".join(aligned(rows))
