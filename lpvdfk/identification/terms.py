"""One output's equation as a set of named parameters, and which of them may join or leave it.

With w the output before any sensor curve, and v an input after any curve of its own,

    Δⁿ w[k+1] = offset(z) + Σ lag_i(z) Δⁱ w[k] + Σ input_i(z) hold_i(v[k − delay(z)])
                          + Σ path_i(z) Δⁱ d[k − path_delay(z)] + Σ Δmotion_i(z) Δⁱ w[k]

Each gain is a sparse sum of functions of the scheduling variables z, and so is ``log(1 + delay)``.
d is a measured disturbance after a lag. A term that is absent is zero, so an exact integrator needs
none. The lags may be those of other outputs too, whose innovations then have "noise" terms.

The motion terms vanish while z stands still. An equation in the lags of an output needs them where
z moves as fast as the plant, because the states that it eliminates were made under earlier z.
Without them, the frozen gains would bend to make up for that.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal, NamedTuple

from lpvdfk._arrays import Array
from lpvdfk.identification.functions import CONSTANT, Dictionary, Function

Kind = Literal[
    "offset", "lag", "input", "path", "noise", "delay", "path_delay", "path_lag", "curve", "sensor",
    "sensor_lag", "motion",
]  # fmt: skip
#: The equation is linear in these. Each multiplies a signal.
GAINS = ("offset", "lag", "input", "path", "noise")
#: The parts of the static curves, and those of the paths from measured disturbances.
CURVES, PATHS = ("curve", "sensor", "sensor_lag"), ("path", "path_lag", "path_delay")
# Higher powers follow the ends of the record's range, and not the plant.
_HIGHEST_DEGREE = {"offset": 7, "delay": 3, "path_delay": 2, "path": 2, "motion": 2}
_USUAL_DEGREE, _MIXED_DEGREE, _CURVE_DEGREE = 5, 4, 8
_LOOK_AHEAD = 2  # degrees: an odd or an even function skips every second one


class Term(NamedTuple):
    """A parameter: the weight of one ``function`` in a gain, a dead time or a curve.

    ``source`` is its output, input or external signal. ``index`` counts a signal's differences, or
    is the degree of a term of a curve's log-slope.
    """

    kind: Kind
    source: int = 0
    index: int = 0  # type: ignore[assignment]
    function: Function = CONSTANT

    @property
    def signal(self) -> "Term":
        """The constant term of the same gain."""
        return self.of(CONSTANT)

    @property
    def varies(self) -> bool:
        return bool(self.function.powers)

    @property
    def variables(self) -> set[int]:
        return self.function.variables

    def of(self, function: Function) -> "Term":
        """The term of the same gain with another function."""
        return Term(self.kind, self.source, self.index, function)

    def times(self, variable: int, power: int = 1) -> "Term":
        return self.of(self.function.times(variable, power))

    def parents(self) -> list["Term"]:
        """The terms that must be present beside it."""
        if self.kind == "motion" and self.function.degree == 1:
            return [Term("lag", self.source, self.index)]
        if self.varies:
            return [self.of(parent) for parent in self.function.parents()]
        if self.kind in ("input", "path") and self.index:
            return [self._replace(index=self.index - 1)]
        if self.kind in ("curve", "sensor") and self.index > 1:
            return [self._replace(index=self.index - 1)]
        if self.kind in ("delay", "curve"):
            return [Term("input", self.source)]
        if self.kind in ("path_delay", "path_lag"):
            return [Term("path", self.source)]
        return [Term("sensor", self.source, 1)] if self.kind == "sensor_lag" else []


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation of ``output``, in ``order`` lags of the outputs ``group``.

    Each input enters in `hold_patterns` of ``width`` samples. Its dead time is ``delays``, unless
    delay terms move it. This fit may bend the inputs ``own_curves``, and the ``fixed`` terms are
    the curves that belong to another output's. The ``aliases`` never join: each is the level of an
    output by another name, and no record could decide between the two.
    """

    output: int
    group: tuple[int, ...]
    order: int
    width: int
    delays: tuple[int, ...]
    values: Mapping[Term, float]
    fixed: Mapping[Term, float] = field(default_factory=dict)
    own_curves: tuple[int, ...] = ()
    aliases: frozenset[Term] = frozenset()

    def of_kind(self, *kinds: str, source: int | None = None) -> dict[Term, float]:
        every = {**self.fixed, **self.values}.items()
        return {t: v for t, v in every if t.kind in kinds and source in (None, t.source)}

    @property
    def parameters(self) -> list[Term]:
        """The terms to fit: all but the constant, as a constant load counts as no error."""
        return [term for term in self.values if term != Term("offset")]

    @property
    def variables(self) -> set[int]:
        """The scheduling variables that any term depends on."""
        return set().union(*(term.variables for term in self.values))

    @property
    def zeros(self) -> int:
        """The most that any input has, beside those of the hold."""
        return max((term.index for term in self.of_kind("input")), default=0)

    @property
    def is_linear(self) -> bool:
        """Whether it is constant, and has no curve and no measured disturbance."""
        return not (self.variables or self.of_kind(*CURVES, *PATHS))

    def moved(self, terms: Iterable[Term], steps: Array) -> "Equation":
        values = dict(self.values)
        for term, step in zip(terms, steps.tolist(), strict=True):
            values[term] = values.get(term, 0.0) + step
        return replace(self, values=values)

    def having(self, values: Mapping[Term, float]) -> "Equation":
        return replace(self, values={**self.values, **values})

    def joined_by(self, terms: Iterable[Term]) -> "Equation":
        """The same equation, in which those of ``terms`` that are new start at zero."""
        new = (term for term in terms if term not in self.values and term not in self.aliases)
        return self.having(dict.fromkeys(new, 0.0))

    def without(self, terms: Iterable[Term]) -> "Equation":
        gone = set(terms)
        return replace(self, values={t: v for t, v in self.values.items() if t not in gone})

    def lineage(self, term: Term) -> list[Term]:
        """``term``, and those of its ancestors that are not yet present."""
        missing = [term]
        for one in missing:
            missing += [p for p in one.parents() if p not in self.values and p not in missing]
        return [one for one in missing if one not in self.aliases]

    def leaves(self, among: Iterable[Term]) -> list[Term]:
        """The terms ``among`` those present that may leave first."""
        present = list(among)
        needed = {parent for term in present for parent in term.parents()}
        needed |= {t for t in present if t.kind in ("path_lag", "path_delay") and not t.varies}
        # Only the level and the rate may go, in that order: a plant may integrate, or twice.
        own = sorted(t for t in present if t[:2] == ("lag", self.output) and not t.varies)
        needed |= {t for t in own if t != own[0] or t.index > 1}
        levels = [t for t in present if t.kind == "input" and not (t.index or t.varies)]
        return [t for t in present if t not in needed and [t] != levels]

    def frontier(
        self, dictionary: Dictionary, twins: Mapping[int, int], exogenous: Iterable[int]
    ) -> list[Term]:
        """The terms that may join next.

        ``twins`` gives, for each variable that is just an output, which output that is. The
        ``exogenous`` ones read no output.
        """
        signals = [Term("offset"), *self._plain_signals()]
        found = [*signals, *self._next_monomials(signals, dictionary.free, twins)]
        present = [term for term in signals if term in self.values or term.kind == "delay"]
        found += [term.of(member) for term in present for member in dictionary.members]
        found += self.motions(self.variables.intersection(exogenous, dictionary.free))
        for j in self.own_curves:
            found += self._next_of_curve("curve", j)
        if self.of_kind("sensor"):
            found += self._next_of_curve("sensor", self.output)
        lines = (self.lineage(term) for term in dict.fromkeys(found) if term not in self.values)
        return sorted({one for line in lines if len(line) <= 1 + _LOOK_AHEAD for one in line})

    def motions(self, variables: Iterable[int]) -> list[Term]:
        """All motion terms in those variables. An output's level has none: its effect is a path."""
        degrees = range(1, _HIGHEST_DEGREE["motion"] + 1)
        every = product(self.group, range(1, self.order), variables, degrees)
        return [Term("motion", source, index).times(j, k) for source, index, j, k in every]

    def noise_terms(self, noisy: Iterable[int]) -> list[Term]:
        """The gains on the innovations of other, ``noisy`` outputs, which would else bias it."""
        others = sorted({*self.group} & {*noisy} - {self.output})
        return [Term("noise", *pair) for pair in product(others, range(self.order))]

    def _next_monomials(
        self, signals: list[Term], variables: Iterable[int], twins: Mapping[int, int]
    ) -> Iterator[Term]:
        varying = (t for t in self.values if t.varies and not t.function.is_member)
        roots = [*signals, *(term for term in varying if term.kind != "motion")]
        # An output's level is the first power of its twin, so a cubic spring is in sight at once.
        roots += [Term("offset").times(j) for j in twins.keys() & {*variables}]
        for root, j, step in product(roots, variables, range(1, _LOOK_AHEAD + 1)):
            term = root.times(j, step)
            highest = _HIGHEST_DEGREE.get(term.kind, _USUAL_DEGREE)
            if len(term.variables) > 1:
                highest = min(highest, _MIXED_DEGREE) * (step == 1)
            if term.function.degree <= highest and not is_an_offset(term, twins):
                yield term

    def _plain_signals(self) -> Iterator[Term]:
        for source, index in product(self.group, range(self.order)):
            yield Term("lag", source, index)
        for j in range(len(self.delays)):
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


def is_an_offset(term: Term, twins: Mapping[int, int]) -> bool:
    """Whether ``term`` is an offset by another name, as ``z y`` is where z is y."""
    is_level = term.kind == "lag" and not term.index
    return is_level and any(twins.get(j) == term.source for j in term.variables)


def branches(terms: Iterable[Term]) -> list[list[Term]]:
    """Each of the ``terms`` that varies or bends, with all that stand on it, if there are any."""
    present = list(terms)
    children: dict[Term, list[Term]] = {}
    for term in present:
        for parent in term.parents():
            children.setdefault(parent, []).append(term)

    def above(term: Term) -> set[Term]:
        return {term}.union(*map(above, children.get(term, [])))

    roots = (term for term in present if term.varies or term.kind in CURVES)
    return [sorted(above(term)) for term in roots if term in children]
