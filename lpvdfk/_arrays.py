"""Array types, and the checks that turn a user's numbers into them."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvdfk.errors import LpvdfkError

Array = NDArray[Any]


def real_array(values: Any, what: str) -> Array:
    """``values`` as floats, without a copy if they already are."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        if np.iscomplexobj(values):
            raise LpvdfkError(f"{what} is complex. Give real numbers.")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise LpvdfkError(f"{what} must be an array of real numbers ({error}).") from None


def finite_array(values: Any, what: str) -> Array:
    """``values`` as floats, refusing NaN and infinity by position."""
    array = real_array(values, what)
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        raise LpvdfkError(
            f"{what} is not finite: it has {len(bad)} NaN or infinite value(s), the first at "
            f"index {bad[0][0]}. Remove or replace them."
        )
    return array


def positive_number(value: Any, what: str, *, or_zero: bool = False) -> float:
    """``value`` as a finite float above zero."""
    array = real_array(value, what)
    if array.size != 1 or not np.isfinite(array) or array < 0 or (array == 0 and not or_zero):
        least = "zero or more" if or_zero else "above zero"
        raise LpvdfkError(f"{what} must be one finite number, {least}; got {value!r}.")
    return float(array.item())


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """``value`` as an int. Floats such as 2.0 pass, because MATLAB has no others."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not float(value).is_integer()
        or value < least
    ):
        raise LpvdfkError(f"{what} must be a whole number, {least} or more; got {value!r}.")
    return int(float(value))


def per_signal(value: Any, what: str, count: int, *, or_zero: bool = True) -> Array | None:
    """One number for all of ``count`` signals or one for each, as (count,). None stays None."""
    if value is None:
        return None
    given = real_array(np.nan if isinstance(value, dict) else value, what).ravel()
    in_range = np.isfinite(given) & (given >= 0 if or_zero else given > 0)
    if len(given) not in (1, count) or not in_range.all():
        raise LpvdfkError(
            f"{what} must be one finite number, or one for each of the {count} signal(s), "
            f"{'none negative' if or_zero else 'all above zero'}; got {value!r}."
        )
    return np.broadcast_to(given, count).copy()


def low_and_high(value: Any, what: str, count: int) -> Array:
    """(2, count) from a magnitude, or from ``(low, high)`` of numbers or of one for each signal.

    A side that is None is infinite. Any other form gives NaN, which fails the caller's test of the
    order, so that one message describes the forms.
    """
    try:
        if isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0:
            value = -float(value), float(value)
        low, high = value
        sides = -np.inf if low is None else low, np.inf if high is None else high
        return np.array([np.broadcast_to(real_array(side, what), count) for side in sides])
    except (TypeError, ValueError):
        return np.full((2, count), np.nan)


def as_columns(array: Array, what: str) -> Array:
    """``array`` as (samples, signals). One dimension is one signal."""
    if array.ndim not in (1, 2) or not array.size:
        raise LpvdfkError(
            f"{what} has shape {array.shape}. Give it as (samples,) or (samples, signals), with "
            "at least one sample."
        )
    return array.reshape(len(array), -1)


def finite_columns(values: Any, what: str) -> Array:
    """`finite_array` as (samples, signals). One number is one sample."""
    return as_columns(np.atleast_1d(finite_array(values, what)), what)


def frozen(values: Any, dtype: type = float) -> Array:
    """A read-only copy."""
    array: Array = np.array(values, dtype=dtype, order="C")
    array.setflags(write=False)
    return array


def rms(values: Array, axis: int | tuple[int, ...] | None = 0) -> Array:
    """Root mean square, by default of each column."""
    return np.sqrt(np.mean(np.square(values), axis=axis))


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]
