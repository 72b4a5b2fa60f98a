"""A new loop beside the present one and any others, on the model of the new one's record."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk._numerical import numerical_guard
from lpvdfk._text import markdown_table
from lpvdfk._threads import one_thread
from lpvdfk.controller.controller import Controller
from lpvdfk.errors import LpvdfkError
from lpvdfk.model.local import held_outputs
from lpvdfk.results.fitted import law_for
from lpvdfk.results.judged import JudgedLoop
from lpvdfk.results.present import estimated_pid
from lpvdfk.robustness.margins import FRAGILE
from lpvdfk.robustness.performance import Performance, performances
from lpvdfk.robustness.scenarios import LOAD

NEW, PRESENT = "DFK", "Present"
# The estimates themselves are off by up to a fifth, and a change of firmware has its price.
_WORTH = 0.8
_MUCH_QUIETER = 0.5
_ROBUST = 2.4  # an Ms that nobody would retune for


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The ``figures`` of each loop by its name, that of ``result`` first."""

    result: JudgedLoop
    figures: dict[str, Performance]
    verdicts: dict[str, str]
    notes: list[str]

    @classmethod
    def of(
        cls,
        result: JudgedLoop,
        present: Controller | None,
        others: Mapping[str, Controller] | None = None,
    ) -> "SideBySide":
        """Without a ``present`` controller, that is estimated if the record has its set-point."""
        assert result._loops is not None and result.rehearsal is not None
        data, notes = result._experiments[0], []
        if present is None and data.setpoint is not None:
            try:
                present, share = estimated_pid(result._experiments, result._loops.law.limits)
                notes.append(
                    f"The present controller was estimated from the record, and explains "
                    f"{share:.1%} of the input's motion."
                )
            except LpvdfkError as error:
                notes.append(f"The present controller is unknown. {error}")
        laws = {NEW: result._loops.law}
        if present is not None:
            laws[PRESENT] = law_for(present, data)
            loops = (line for line in laws[PRESENT].system.description if line.startswith("PID"))
            notes += [f"The present PID has Kp{line.rpartition(', with Kp')[2]}" for line in loops]
        laws |= {name: one._law for name, one in (others or {}).items()}
        with one_thread(), numerical_guard():
            found = performances(result._loops.plants, [*laws.values()], result.rehearsal._setup)
        verdicts = {NEW: result.verdict} | {k: one.verdict for k, one in (others or {}).items()}
        return cls(result, dict(zip(laws, found, strict=True)), dict(verdicts), notes)

    @property
    def _steps(self) -> bool:
        return self.result._setpoints

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Headings with their units, and a row of texts for each loop."""
        layout, known = self.result._record.layout, self.result._experiments[0]._units

        def units(names: tuple[str, ...], times: str = "") -> str:
            return ", ".join(dict.fromkeys(known.get(name, name) + times for name in names))

        integrated = units(layout.measured, " × s")
        headings = [
            "Controller",
            f"Set-point error ({integrated})"
            if self._steps
            else f"Tracking error ({units(layout.measured)})",
            f"Load error ({integrated})",
            f"Input jitter ({units(layout.inputs)})",
            "Ms",
            "Gain margin",
            "Delay margin (s)",
            "Settling time (s)",
            "Verdict",
        ]
        return headings, [
            [name, *_texts(one), self.verdicts.get(name, "-")] for name, one in self.figures.items()
        ]

    @property
    def about(self) -> str:
        errors = "integrated absolute errors" if self._steps else "a mean, and an integral"
        return (
            "This is an estimate: every loop was closed on the model that was identified for DFK, "
            f"and not on your rig. The errors are {errors}, averaged over the recorded range. The "
            f"load is {LOAD:g} times the standard deviation of the recorded input. The margins and "
            "the jitter are the worst over that range."
        )

    @property
    def advice(self) -> str | None:
        """Whether the new loop is worth the change."""
        if PRESENT not in self.figures:
            return None
        new, old = self.figures[NEW], self.figures[PRESENT]
        if self.result.verdict == "unsafe" or not np.isfinite(new.error).all():
            return "Keep the present loop: the new one is unsafe."
        if not np.isfinite(old.error).all():
            return (
                "The present loop is unstable on this model. If it runs well on your rig, distrust "
                "the model or check the gains, and do not change."
            )
        held = held_outputs(new.loops.plants).any(axis=0)
        steps, loads = (
            _ratio(new.error[held], old.error[held]),
            _ratio(new.load_error[held], old.load_error[held]),
        )
        jitter, (ms, old_ms) = (
            _ratio(new.jitter, old.jitter),
            (o.loops.margins.ms for o in (new, old)),
        )
        facts = (
            f"It leaves {_times(steps)} {'set-point' if self._steps else 'tracking'} error and "
            f"{_times(loads)} load error, with {_times(jitter)} input jitter, and Ms {ms:.2f} in "
            f"place of {old_ms:.2f}."
        )
        tighter = min(steps, loads) < _WORTH and steps * loads < 1
        calmer = jitter < _MUCH_QUIETER and max(steps, loads) < 1 / _WORTH
        if tighter or calmer or (old_ms > _ROBUST and ms < min(_WORTH * old_ms, FRAGILE)):
            return f"The new loop is worth the change. {facts}"
        return f"The new loop is not worth the change: keep the present one. {facts}"

    def __str__(self) -> str:
        lines = [markdown_table(*self.table()), "", *filter(None, [self.advice]), self.about]
        return "\n".join([*lines, *self.notes])


def _texts(one: Performance) -> list[str]:
    if not np.isfinite(one.error).all():
        return ["diverges", "-", "-", "unstable", "-", "-", "-"]
    sizes = [
        ", ".join(f"{v:.3g}" for v in part) for part in (one.error, one.load_error, one.jitter)
    ]
    margins, time = one.loops.margins, one.settling_time
    robust = [f"{margins.ms:.2f}", f"x{margins.gain[1]:.2g}", f"{margins.delay:.3g}"]
    return [
        *sizes,
        *(robust if np.isfinite(margins.ms) else ["unstable", "-", "-"]),
        f"{time:.4g}" if np.isfinite(time) else "too long",
    ]


def _ratio(new: Array, old: Array) -> float:
    """The geometric mean, since the signals' units differ."""
    return float(np.exp(np.log((new + 1e-300) / (old + 1e-300)).mean()))


def _times(ratio: float) -> str:
    if ratio > 2:
        return f"{ratio:.3g} times the"
    return f"{abs(ratio - 1) * 100:.0f} % {'less' if ratio < 1 else 'more'}"
