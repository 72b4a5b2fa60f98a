"""Standard output whose failure, as on a full disk, is one message and no traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from lpvdfk.errors import LpvdfkError


class _Unwritable(Exception):
    """Standard output did not take what was written, because of ``error``."""

    def __init__(self, error: OSError) -> None:
        super().__init__(error)
        self.error = error


class _Watched:
    """A stream whose errors can be told from those of every other file."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "_Watched":
        """The bytes under the text, to which Typer writes the help if the encoding is ASCII."""
        return _Watched(self._stream.buffer)

    def write(self, content: Any) -> Any:
        try:
            return self._stream.write(content)
        except OSError as error:
            raise _Unwritable(error) from None

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise _Unwritable(error) from None


@contextmanager
def delivered() -> Iterator[None]:
    """Raise an `LpvdfkError` unless all that is printed inside reaches standard output.

    A reader that has gone away, as ``head`` does, ends the command in silence with status 1.
    """
    if sys.stdout is None:  # it is closed, and Python discards what is printed
        yield
        return
    try:
        with redirect_stdout(_Watched(sys.stdout)) as stream:
            try:
                yield
            finally:
                stream.flush()
    except _Unwritable as failure:
        # Python flushes once more at exit, and would complain of what is left in the buffer.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if isinstance(failure.error, BrokenPipeError):
            sys.exit(1)
        raise LpvdfkError(
            f"Cannot write to standard output: {failure.error.strerror}. "
            "Free some space on its disk, or send it to another place."
        ) from None
