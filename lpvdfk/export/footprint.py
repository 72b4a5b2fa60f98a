"""The RAM that exported C needs, bounded without a compiler.

The stack's bound gives every variable a place of its own, as a compiler does that optimises
nothing, and adds what an optimiser may put aside. The tests hold it against GCC.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from lpvdfk._arrays import Array

_FLAGS = 6  # the ints of the state
_UNO = 2048  # bytes of RAM


class Target(NamedTuple):
    """Bytes of a number, an int and a long; and of the ``calls`` on the deepest path of a step.

    That path has six functions, each with its return address, saved registers and arguments.
    """

    real: int
    int_: int
    long: int
    calls: int


_AVR = Target(real=4, int_=2, long=4, calls=330)  # with the deepest function of avr-libc
_WIDE_CALLS = 900


class Bytes(NamedTuple):
    state: int
    constants: int
    stack: int


@dataclass(frozen=True)
class Footprint:
    """How many numbers the state holds, the constant arrays, and the variables of a step."""

    state: int
    constants: list[Array]
    variables: int

    def on(self, target: Target) -> Bytes:
        sizes = {"f": target.real, "i": target.long}
        return Bytes(
            self.state * target.real + _FLAGS * target.int_,
            sum(one.size * sizes[one.dtype.kind] for one in self.constants),
            self.variables * target.real + target.calls,
        )

    def notes(self, single: bool, on_avr: bool) -> list[str]:
        wide = self.on(Target(4 if single else 8, 4, 8, _WIDE_CALLS))
        notes = [
            f"RAM on a 32- or 64-bit processor: {wide.state} bytes of state, and at most "
            f"{wide.stack} of stack beside what math.h takes."
        ]
        if on_avr:
            avr = self.on(_AVR)
            notes.append(
                f"RAM on an 8-bit AVR: {avr.state} bytes of state, and at most {avr.constants} of "
                f"constants and {avr.stack} of stack. That is {sum(avr)}, "
                f"{'of' if sum(avr) <= _UNO else 'more than'} an Uno's {_UNO}."
            )
        return notes


def scalars(body: str) -> int:
    """How many single numbers that body of a C function may keep on the stack.

    Those are its variables, a copy of each element that it reads again, and the products in its
    longest sum. A product with an element of an argument is added up at once, so the weighted sum
    of a whole delay line takes none. A flag is one byte, and counts as half a number.
    """
    values = [statement.partition(" = ")[2] for statement in body.split(";")]
    variables = re.findall(r"\b(?:float|double) \w+ =", body)
    reads = Counter(re.findall(r"\w+\[\d+\]", " ".join(values)))
    products = max(len(re.findall(r"\*(?![rymp]\[)", value)) for value in values)
    flags = (body.count("signed char") + 1) // 2
    return len(variables) + flags + sum(count > 1 for count in reads.values()) + products
