"""Flags inside a chain: signals that are 1 or 0, with the conditions and choices made from them.

A *condition* is a signal that holds where it is above zero. Several go into one block, because a
simulation takes its time for each block, and not for each signal.
"""

from functools import reduce
from operator import add

import numpy as np

from lpvdfk._arrays import Array
from lpvdfk.controller.system import Builder, Signals


def flags(chain: Builder, *conditions: Signals) -> list[Signals]:
    """For each of the ``conditions``, 1 where it holds."""
    return chain.add("step", *conditions).split(*map(len, conditions))[:-1]


def beyond(chain: Builder, *pairs: tuple[Signals, Array | float]) -> list[Signals]:
    """For each pair of values and sizes, 1 where a value is further from zero than its size."""
    sides = flags(chain, *(values * sign - sizes for values, sizes in pairs for sign in (1, -1)))
    return [high + low for high, low in zip(sides[::2], sides[1::2], strict=True)]


def no(flag: Signals) -> Signals:
    return flag * -1.0 + 1.0


def every(*parts: Signals) -> Signals:
    """The condition that all of the flags ``parts`` are 1. A single flag serves each entry."""
    return reduce(add, parts) - (len(parts) - 0.5)


def some(*parts: Signals) -> Signals:
    """The condition that at least one of the flags ``parts`` is 1."""
    return reduce(add, parts) - 0.5


def count(entries: Signals) -> Signals:
    """How many of the flags ``entries`` are 1, as one signal."""
    return np.ones((1, len(entries))) @ entries


def products(chain: Builder, *pairs: tuple[Signals, Signals]) -> list[Signals]:
    """Each pair of factors and values, multiplied. A single factor serves each value."""
    left = (factors[np.arange(len(values)) % len(factors)] for factors, values in pairs)
    right = [values for _, values in pairs]
    return chain.add("product", *left, *right).split(*map(len, right))[:-1]


def chosen(chain: Builder, *choices: tuple[Signals, Signals, Signals]) -> list[Signals]:
    """For each flag and two values: the first where the flag is 1, and else the second.

    The result is exact, however large the value that is not chosen.
    """
    pairs = (pair for flag, one, other in choices for pair in ((flag, one), (no(flag), other)))
    parts = products(chain, *pairs)
    return [one + other for one, other in zip(parts[::2], parts[1::2], strict=True)]
