"""Work that several designs on one record can share, such as identifying the plant."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_Made = TypeVar("_Made")
_kept: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Within it, `shared` makes each thing once. Nothing is kept beyond the outermost."""
    token = _kept.set({} if _kept.get() is None else _kept.get())
    try:
        yield
    finally:
        _kept.reset(token)


def shared(key: Hashable, make: Callable[[], _Made]) -> _Made:
    if (kept := _kept.get()) is None:
        return make()
    if key not in kept:
        kept[key] = make()
    made: _Made = kept[key]
    return made
