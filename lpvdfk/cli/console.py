"""What the commands share: progress and warnings."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lpvdfk.progress import listening

if TYPE_CHECKING:
    from lpvdfk.controller.verdict import DesignWarning

SECONDS_BETWEEN_LINES = 2.0


def warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show_warnings(warnings: "Iterable[DesignWarning]") -> None:
    from lpvdfk.controller.verdict import warning_line

    for warning in warnings:
        warn(warning_line(warning))


@contextmanager
def progress(activity: str) -> Iterator[None]:
    """Show what is being done: a spinner on a terminal, and a line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with (
            Console(stderr=True).status(Text(activity)) as status,
            listening(lambda now: status.update(Text(now))),
        ):
            yield
        return
    doing, done = [activity], threading.Event()

    def log() -> None:
        while not done.wait(SECONDS_BETWEEN_LINES):
            warn(f"{doing[0]} ...")

    ticker = threading.Thread(target=log, daemon=True)
    ticker.start()
    try:
        with listening(lambda now: doing.__setitem__(0, now)):
            yield
    finally:
        done.set()
        ticker.join()
