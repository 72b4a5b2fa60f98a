"""The arithmetic of a law as statements, for any language with C's operators."""

import textwrap
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.code.written import WrittenLaw
from lpvdfk.data.expressions import FUNCTIONS, Node

_ROUNDING = 1e-15  # what a few operations leave of a weight of 1
_HIGHEST_UNROLLED_POWER = 32
_LEAVES = ("number", "variable")


class Language(ABC):
    """The spelling of one language. Its subclass writes the code around these parts."""

    first_index: int
    brackets: str
    continuation = ""
    #: For operations whose result differs from NumPy's outside some domain: the test for that
    #: domain, in the operands {0} and {1}. Outside it the result is NaN.
    domains: Mapping[str, str]

    def __init__(self) -> None:
        self.helpers: set[str] = set()
        #: The arrays that curves read, by their bytes: each with its name.
        self.tables: dict[bytes, tuple[str, Array]] = {}

    @abstractmethod
    def number(self, value: float) -> str:
        """A literal."""

    @abstractmethod
    def call(self, function: str, operands: Sequence[str]) -> str:
        """A function of the expression language, or ``^``."""

    @abstractmethod
    def define(self, name: str, value: str, domain: str | None = None) -> list[str]:
        """Statements that make ``name`` the ``value``, or NaN where ``domain`` is false."""

    @abstractmethod
    def clip(self, name: str, value: str, low: str, high: str) -> list[str]:
        """Like `define`, within the bounds. NaN passes through, so that it is noticed."""

    @abstractmethod
    def limits(self, input_: int) -> tuple[str, str]:
        """The names of one input's limits."""

    @abstractmethod
    def flag(self, name: str, condition: str) -> list[str]:
        """Like `define`, for a value that is 1 where ``condition`` holds, and else 0."""

    @abstractmethod
    def variable(self, name: str, value: str) -> list[str]:
        """Like `define`, for a value that will change."""

    @abstractmethod
    def loop(self, condition: str, body: list[str]) -> list[str]:
        """Statements that repeat ``body`` while the ``condition`` holds."""

    @abstractmethod
    def fill(self, array: str, first: int, count: int, value: str) -> list[str]:
        """Statements that give a run of ``array`` one value."""

    @abstractmethod
    def scheduled(self, array: str) -> list[str]:
        """Statements that fill ``array`` with the gains at ``x``: the state, and then p."""

    @abstractmethod
    def helper(self, name: str, *arguments: str) -> str:
        """A call of "curve", "read" or "delayed", which the file must then define."""

    @abstractmethod
    def line(self, first: int, count: int) -> list[str]:
        """The arguments that give a helper that run of the memory."""

    def read(self, position: str, first: int, count: int) -> str:
        return self.helper("read", position, *self.line(first, count))

    def delayed(self, position: str, newest: str, first: int, count: int) -> str:
        self.helpers.add("read")
        return self.helper("delayed", position, newest, *self.line(first, count))

    def curve(self, value: str, knots: Array, values: Array) -> str:
        names = [
            self.tables.setdefault(one.tobytes(), (self.table_name(len(self.tables) + 1), one))[0]
            for one in (knots, values)
        ]
        return self.helper("curve", value, *names, str(len(knots)))

    def table_name(self, number: int) -> str:
        return f"knots{number}"

    def signal(self, index: int) -> str:
        """The name of a chain's signal."""
        return f"w{index}"

    def element(self, array: str, index: int) -> str:
        return f"{array}{self.brackets[0]}{index + self.first_index}{self.brackets[1]}"

    def elements(self, array: str, count: int) -> list[str]:
        return [self.element(array, i) for i in range(count)]

    def numbers(self, values: Array) -> str:
        return ", ".join(map(self.number, np.ravel(values).tolist()))

    def block(self, statements: Iterable[str], indent: int) -> str:
        """``statements`` indented, with long ones broken between words."""
        margin = " " * indent
        wrapper = textwrap.TextWrapper(
            96, margin, margin + "    ", break_long_words=False, break_on_hyphens=False
        )
        return "\n".join(f"{self.continuation}\n".join(wrapper.wrap(s)) for s in statements)

    def schedule(self, written: WrittenLaw) -> list[str]:
        """Statements that fill ``s``, the scheduling variables, from ``x``: the state, then p."""
        layout = written.law.layout
        variables = self.elements("x", layout.n_state + len(layout.external))
        writer = _Writer(self, written.law.schedule.expressions, variables, "a")
        values = [writer.text(tree) for tree in writer.trees]
        return writer.statements + self.assign("s", values)

    def gains_from_schedule(self, written: WrittenLaw, clipped: str, array: str) -> list[str]:
        """`gains`, after ``z`` is made from ``s`` if they read it.

        The pattern ``clipped`` keeps a value within ±1, and ``array`` defines ``z`` from a list.
        """
        lines, z = self.gains(written), self.elements("s", written.law.p_range.shape[1])
        if not any("z[" in line for line in lines):
            return lines
        if written.law.scaled:
            for j, (low, high) in enumerate(written.law.p_range.T.tolist()):
                middle, radius = self.number((high + low) / 2), self.number((high - low) / 2)
                z[j] = clipped.format(f"({z[j]} - {middle})/{radius}").replace("- -", "+ ")
        return [array.format(", ".join(z)), *lines]

    def gains(self, written: WrittenLaw) -> list[str]:
        """Statements that fill ``g``, the gains, from ``z``."""
        assert written.functions is not None
        variables = self.elements("z", written.law.p_range.shape[1])
        writer = _Writer(self, written.functions, variables, "b")
        phi = [
            None if tree == Node("number", value=1.0) else writer.name(tree)
            for tree in writer.trees
        ]
        return writer.statements + self.assign(
            "g", [self.sum(column, phi) for column in written.coefficients.T]
        )

    def assign(self, array: str, values: Sequence[str]) -> list[str]:
        """Statements that fill ``array``. An empty text stands for zero."""
        zero = self.number(0.0)
        return [f"{self.element(array, i)} = {value or zero};" for i, value in enumerate(values)]

    def sum(self, weights: Array, names: Sequence[str | None]) -> str:
        """The weighted sum of ``names``, in which None stands for 1.

        It opens with a term that is added, since each operator costs MicroPython's compiler memory.
        """
        text, terms = "", list(zip(weights.tolist(), names, strict=True))
        if (weights > 0).any():
            terms.insert(0, terms.pop(int(np.argmax(weights > 0))))
        for weight, name in terms:
            if weight:
                size, is_one = self.number(abs(weight)), abs(abs(weight) - 1) < _ROUNDING
                product = size if name is None else name if is_one else f"{size}*{name}"
                text += f" - {product}" if weight < 0 else f" + {product}"
        return "-" + text[3:] if text.startswith(" -") else text[3:] or self.number(0.0)


def simplified(node: Node) -> Node:
    """``node`` with its constants worked out, and whole powers as products, which are cheaper."""
    if node.kind in _LEAVES:
        return node
    node = Node(node.kind, tuple(map(simplified, node.operands)))
    if all(operand.kind == "number" for operand in node.operands):
        with np.errstate(all="ignore"):
            return Node("number", value=float(node.evaluate(np.zeros(0))))
    if node.kind == "^" and node.operands[1].kind == "number":
        base, exponent = node.operands[0], node.operands[1].value
        # Nested powers stay calls: unrolled, their trees would grow exponentially.
        if exponent in range(1, _HIGHEST_UNROLLED_POWER + 1) and _size(base) < 64:
            return _power(base, int(exponent))
    return node


def _size(node: Node) -> int:
    return 1 + sum(map(_size, node.operands))


def _power(base: Node, exponent: int) -> Node:
    if exponent == 1:
        return base
    return Node("*", (_power(base, exponent - exponent // 2), _power(base, exponent // 2)))


class _Writer:
    """Writes trees as expressions, and names what they share so that it is computed once."""

    def __init__(
        self, language: Language, trees: Iterable[Node], variables: Sequence[str], stem: str
    ) -> None:
        self._language, self._variables, self._stem = language, variables, stem
        self._names: dict[Node, str] = {}
        self._uses: Counter[Node] = Counter()
        self.statements: list[str] = []
        self.trees = [simplified(tree) for tree in trees]
        for tree in self.trees:
            self._count(tree)

    def _count(self, node: Node) -> None:
        self._uses[node] += 1
        if self._uses[node] == 1:
            for operand in node.operands:
                self._count(operand)

    def name(self, node: Node) -> str:
        """A literal or a variable that holds ``node``, defined now if need be."""
        if node.kind == "variable":
            return self._variables[int(node.value)]
        if node.kind == "number":
            literal = self._language.number(node.value)
            return f"({literal})" if literal.startswith("-") else literal
        if node not in self._names:
            domain = self._language.domains.get(node.kind)
            if domain is None:
                value = self._operation(node)
            else:
                operands = [self.name(operand) for operand in node.operands]
                value, domain = self._language.call(node.kind, operands), domain.format(*operands)
            self._names[node] = f"{self._stem}{len(self._names) + 1}"
            self.statements += self._language.define(self._names[node], value, domain)
        return self._names[node]

    def text(self, node: Node) -> str:
        """An expression for ``node``."""
        return self.name(node) if self._is_named(node) else self._operation(node)

    def _is_named(self, node: Node) -> bool:
        return node.kind in _LEAVES or self._uses[node] > 1 or node.kind in self._language.domains

    def _operation(self, node: Node) -> str:
        if _is_call(node):
            return self._language.call(node.kind, [self.text(part) for part in node.operands])
        atoms: list[str] = []

        # `Node.text` knows where brackets belong. It sees all but + - * / as variables.
        def skeleton(part: Node) -> Node:
            if part is node or not (self._is_named(part) or _is_call(part)):
                return Node(part.kind, tuple(map(skeleton, part.operands)))
            atoms.append(self.text(part))
            return Node("variable", value=len(atoms) - 1)

        return skeleton(node).text(atoms)


def _is_call(node: Node) -> bool:
    return node.kind in FUNCTIONS or node.kind == "^"
