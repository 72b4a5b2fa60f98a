"""One output's equation as a set of named parameters, and which of them may join or leave it.

With w the output before any sensor curve, and v an input after any curve of its own,

    Δⁿ w[k+1] = offset(z) + Σ lag_i(z) Δⁱ w[k] + Σ input_i(z) hold_i(v[k − delay(z)])
                          + Σ path_i(z) Δⁱ d[k − path_delay(z)] + Σ Δmotion_i(z) Δⁱ w[k]

Each gain is a polynomial in the scheduling variables z, and so is ``log(1 + delay)``. d is a
measured disturbance after a lag. A term that is absent is zero, so an exact integrator needs none.

The motion terms vanish while z stands still. An equation in the lags of an output needs them where
z moves as fast as the plant, because the states that it eliminates were made under earlier z.
Without them, the frozen gains would bend to make up for that.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from lpvdfk._arrays import Array

Kind = Literal[
    "offset", "lag", "input", "path", "delay", "path_delay", "path_lag", "curve", "sensor",
    "sensor_lag", "motion",
]  # fmt: skip
#: The prediction is linear in these. Each multiplies a signal.
GAINS = ("offset", "lag", "input", "path")
# Higher powers follow the ends of the record's range, and not the plant.
_HIGHEST_DEGREE = {"offset": 7, "delay": 3, "path_delay": 2, "path": 2, "motion": 2}
_USUAL_DEGREE, _MIXED_DEGREE, _CURVE_DEGREE = 5, 4, 8
_LOOK_AHEAD = 2  # degrees: an odd or an even function skips every second one


class Term(NamedTuple):
    """A parameter. ``source`` is its output, input or external signal.

    ``index`` counts a signal's differences, or is the degree of a term of a curve's log-slope.
    ``powers`` has that of each scheduling variable, and is empty for a constant.
    """

    kind: Kind
    source: int = 0
    index: int = 0  # type: ignore[assignment]
    powers: tuple[int, ...] = ()

    @property
    def signal(self) -> "Term":
        """The constant term of the same gain."""
        return self._replace(powers=())

    @property
    def variables(self) -> set[int]:
        return {j for j, power in enumerate(self.powers) if power}

    @property
    def degree(self) -> int:
        return sum(self.powers)

    def times(self, variable: int, power: int = 1) -> "Term":
        powers = [*self.powers, *[0] * (variable + 1 - len(self.powers))]
        powers[variable] += power
        while powers and not powers[-1]:
            powers.pop()
        return self._replace(powers=tuple(powers))

    def parents(self) -> list["Term"]:
        """The terms that must be present beside it. The centre of z is arbitrary, for one thing."""
        if self.kind == "motion" and self.degree == 1:
            return [self.signal._replace(kind="lag")]
        if self.powers:
            return [self.times(j, -1) for j in self.variables]
        if self.kind in ("input", "path") and self.index:
            return [self._replace(index=self.index - 1)]
        if self.kind in ("curve", "sensor") and self.index > 1:
            return [self._replace(index=self.index - 1)]
        needs: dict[Kind, Term] = {
            "delay": Term("input", self.source),
            "curve": Term("input", self.source),
            "path_delay": Term("path", self.source),
            "path_lag": Term("path", self.source),
            "sensor_lag": Term("sensor", self.source, 1),
        }
        return [needs[self.kind]] if self.kind in needs else []


@dataclass(frozen=True, eq=False)
class Equation:
    """That of ``output``, in ``order`` lags of the outputs ``group``.

    Each input enters in hold patterns of ``width`` samples (see `Structure`). Its dead time is
    ``delays``, unless delay terms move it. This fit may bend the inputs ``own_curves``, and the
    ``fixed`` terms are the curves that belong to another output's.
    """

    output: int
    group: tuple[int, ...]
    order: int
    width: int
    delays: tuple[int, ...]
    values: Mapping[Term, float]
    fixed: Mapping[Term, float] = field(default_factory=dict)
    own_curves: tuple[int, ...] = ()

    def of_kind(self, *kinds: str, source: int | None = None) -> dict[Term, float]:
        every = {**self.fixed, **self.values}.items()
        return {t: v for t, v in every if t.kind in kinds and source in (None, t.source)}

    @property
    def parameters(self) -> list[Term]:
        """The terms to fit: all but the constant, as a constant load counts as no error."""
        return [term for term in self.values if term != Term("offset")]

    @property
    def variables(self) -> set[int]:
        """Those that any term depends on."""
        return set().union(*(term.variables for term in self.values))

    @property
    def is_linear(self) -> bool:
        """Whether it is an ARMAX equation's equal: constant, and with no measured disturbance."""
        return not (self.variables or self.of_kind("curve", "sensor", "path"))

    def moved(self, terms: Iterable[Term], steps: Array) -> "Equation":
        values = dict(self.values)
        for term, step in zip(terms, steps.tolist(), strict=True):
            values[term] = values.get(term, 0.0) + step
        return replace(self, values=values)

    def having(self, values: Mapping[Term, float]) -> "Equation":
        return replace(self, values={**self.values, **values})

    def without(self, terms: Iterable[Term]) -> "Equation":
        gone = set(terms)
        return replace(self, values={t: v for t, v in self.values.items() if t not in gone})

    def lineage(self, term: Term) -> list[Term]:
        """``term``, and those of its ancestors that are not yet present."""
        missing = [term]
        for one in missing:
            missing += [p for p in one.parents() if p not in self.values and p not in missing]
        return missing

    def leaves(self, among: Iterable[Term]) -> list[Term]:
        """Those of ``among`` that may leave it first."""
        present = list(among)
        needed = {parent for term in present for parent in term.parents()}
        needed |= {Term("offset"), *(t for t in present if t.kind in ("path_lag", "path_delay"))}
        needed -= {t for t in present if t.powers} - {p for t in present for p in t.parents()}
        # Only the level and the rate may go, in that order: a plant may integrate, or twice.
        own = sorted(t for t in present if t[:2] == ("lag", self.output) and not t.powers)
        needed |= {t for t in own if t != own[0] or t.index > 1}
        levels = [t for t in present if t.kind == "input" and not (t.index or t.powers)]
        return [t for t in present if t not in needed and [t] != levels]

    def frontier(
        self,
        variables: Iterable[int],
        n_inputs: int,
        twins: Mapping[int, int],
        exogenous: Iterable[int] = (),
    ) -> list[Term]:
        """The terms that may join next.

        ``twins`` gives, for each variable that is just an output, which output that is. The
        ``exogenous`` ones read no output.
        """
        signals = [Term("offset"), *self._plain_signals(n_inputs)]
        found = dict.fromkeys(signals)
        roots = [*signals, *(t for t in self.values if t.powers and t.kind != "motion")]
        # An output's level is the first power of its twin, so a cubic spring is in sight at once.
        roots += [Term("offset").times(j) for j in twins]
        for root, j, step in product(roots, variables, range(1, _LOOK_AHEAD + 1)):
            term = root.times(j, step)
            highest = _HIGHEST_DEGREE.get(term.kind, _USUAL_DEGREE)
            if len(term.variables) > 1:
                highest = min(highest, _MIXED_DEGREE) * (step == 1)
            if term.degree <= highest and not self._repeats(term, twins):
                found[term] = None
        found |= dict.fromkeys(self.motions(self.variables.intersection(exogenous)))
        for j in self.own_curves:
            found |= dict.fromkeys(self._next_of_curve("curve", j))
        if self.of_kind("sensor"):
            found |= dict.fromkeys(self._next_of_curve("sensor", self.output))
        new = [term for term in found if term not in self.values]
        lines = (self.lineage(term) for term in new)
        return sorted({one for line in lines if len(line) <= 1 + _LOOK_AHEAD for one in line})

    def motions(self, variables: Iterable[int]) -> list[Term]:
        """All motion terms in those. None has an output's level, whose effect is a path's."""
        degrees = range(1, _HIGHEST_DEGREE["motion"] + 1)
        every = product(self.group, range(1, self.order), variables, degrees)
        return [Term("motion", source, index).times(j, k) for source, index, j, k in every]

    def _repeats(self, term: Term, twins: Mapping[int, int]) -> bool:
        """Whether it is an offset by another name, as ``z y`` is where z is y."""
        is_level = term.kind == "lag" and not term.index
        return is_level and any(twins.get(j) == term.source for j in term.variables)

    def _plain_signals(self, n_inputs: int) -> Iterator[Term]:
        for source, index in product(self.group, range(self.order)):
            yield Term("lag", source, index)
        for j in range(n_inputs):
            count = len({term.index for term in self.of_kind("input", source=j)})
            yield from (Term("input", j, i) for i in range(min(count + _LOOK_AHEAD, self.width)))
            yield from [Term("delay", j)] * bool(count)
        for j in {term.source for term in self.of_kind("path")}:
            yield from {term.signal for term in self.of_kind("path", source=j)}
            yield Term("path_delay", j)

    def _next_of_curve(self, kind: Kind, source: int) -> list[Term]:
        first = 1 + len(self.of_kind(kind, source=source))
        last = min(first + _LOOK_AHEAD, _CURVE_DEGREE + 1)
        return [Term(kind, source, degree) for degree in range(first, last)]


def monomials(z: Array, powers: tuple[int, ...]) -> Array:
    """The product of the columns of ``z``, each to its power."""
    value = np.ones(len(z))
    for column, power in zip(z.T, powers, strict=False):
        for _ in range(power):
            value = value * column
    return value
