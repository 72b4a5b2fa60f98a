"""Failures of the arithmetic, as errors that a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lpvdfk.errors import LpvdfkError


@contextmanager
def numerical_guard() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise LpvdfkError(
            "The design ran out of memory. Use fewer lags, signals or scheduling variables, or a "
            "smaller basis."
        ) from None
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise LpvdfkError(
            f"The design broke down numerically ({error}). That happens when signals repeat one "
            "another, hardly move, or grow without bound. Check them with `lpvdfk inspect`, and "
            "leave such signals or stretches out."
        ) from error
