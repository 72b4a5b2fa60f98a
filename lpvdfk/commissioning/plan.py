"""What `plan_experiment` returns: a test signal, how to run it, and its files."""

import csv
import io
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._files import PathLike, file_path, write_whole
from lpvdfk.errors import LpvdfkError


@dataclass(frozen=True, eq=False, repr=False)
class ExperimentPlan:
    """A test signal. ``print`` shows it, with how to run the experiment.

    Attributes
    ----------
    u : ndarray (samples, inputs)
        Apply each row for one sample.
    dt : float
        The sample time in seconds, which is also that of the controller to come.
    """

    u: Array
    dt: float
    # The levels that ``u`` heads for, by at most those rates in a sample.
    _levels: Array
    _rates: Array
    _names: tuple[str, ...]
    _advice: tuple[str, ...]

    def save(self, path: PathLike) -> None:
        """Write it to ``path``: a ``.csv`` with a row for each sample, or a ``.h`` of its steps."""
        writers = {".csv": self._as_csv, ".h": self._as_header}
        if (suffix := file_path(path).suffix.lower()) not in writers:
            raise LpvdfkError(f"Cannot tell a format from {path}. End its name in .csv or .h.")
        write_whole(path, writers[suffix]())

    def plot(self, axes: Any = None) -> Array:
        """Draw each input against time, on the matplotlib ``axes`` or in a new figure."""
        from lpvdfk.report.plan import plot_plan

        return plot_plan(self.u, self.dt, self._names, axes)

    def _as_csv(self) -> str:
        text = io.StringIO()
        rows = ([f"{k * self.dt:.10g}", *map(repr, row)] for k, row in enumerate(self.u.tolist()))
        csv.writer(text, lineterminator="\n").writerows([["time_s", *self._names], *rows])
        return text.getvalue()

    def _as_header(self) -> str:
        def floats(values: Array) -> str:
            return ", ".join(f"{value:#.8g}f" for value in np.minimum(values, 1e30))

        ends = np.append(np.flatnonzero(np.diff(self._levels, axis=0).any(axis=1)) + 1, len(self.u))
        steps = [f"    {{{end}ul, {{{floats(self._levels[end - 1])}}}}}," for end in ends]
        return "\n".join(
            [
                "/* A test signal from lpvdfk. Before the sample `until`, each input heads for its",
                "   `level`, by at most its EXCITATION_RATE in a sample. */",
                f"#define EXCITATION_DT {self.dt:#.8g}f",
                f"#define EXCITATION_SAMPLES {len(self.u)}ul",
                f"#define EXCITATION_INPUTS {self.u.shape[1]}",
                f"#define EXCITATION_FIRST {{{floats(self.u[0])}}}",
                f"#define EXCITATION_RATE {{{floats(self._rates)}}}",
                "static const struct { unsigned long until; float level[EXCITATION_INPUTS]; }",
                "excitation[] = {",
                *steps,
                "};",
                "",
            ]
        )

    def __str__(self) -> str:
        changes = [np.flatnonzero(np.diff(one)) for one in self._levels.T]
        holds = np.concatenate(
            [np.diff(one, prepend=-1, append=len(self.u) - 1) for one in changes]
        )
        ranges = (
            f"{name} from {one.min():.6g} to {one.max():.6g}, in {len(steps)} steps"
            for name, one, steps in zip(self._names, self.u.T, changes, strict=True)
        )
        facts = {
            "Sample time": f"{self.dt:g} s",
            "Duration": f"{len(self.u) * self.dt:g} s, {len(self.u)} samples",
            "Levels": "; ".join(ranges),
            "Holds": f"{holds.min() * self.dt:.4g} to {holds.max() * self.dt:.4g} s",
        }
        lines = [f"{label + ':':<14}{text}" for label, text in facts.items()]
        advice = (textwrap.fill(f"- {one}", 96, subsequent_indent="  ") for one in self._advice)
        return "\n".join([*lines, "", *advice])

    def __repr__(self) -> str:
        return (
            f"<ExperimentPlan: {len(self.u)} samples of {', '.join(self._names)}, dt={self.dt:g}>"
        )
