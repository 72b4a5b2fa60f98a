"""Reading a file, and writing one whole or not at all."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lpvdfk.errors import LpvdfkError

PathLike = str | os.PathLike[str]


def file_path(path: PathLike) -> Path:
    """``path`` as a `Path`, which would silently turn the name of a folder into that of a file."""
    if not isinstance(path, str | os.PathLike):
        raise LpvdfkError(f"Give the path of a file; got a {type(path).__name__}.")
    if not os.path.basename(path):
        raise LpvdfkError(
            f"The path {os.fspath(path)!r} names no file. Add the name of a file to it."
        )
    return Path(path)


def read_file(path: PathLike, most_bytes: int = -1) -> bytes:
    """The content of ``path``, or its first ``most_bytes``."""
    try:
        with file_path(path).open("rb") as file:
            return file.read(most_bytes)
    except OSError as error:
        raise LpvdfkError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def is_stream(path: Path) -> bool:
    """Whether ``path`` leads to a terminal, a pipe or a device like ``/dev/null``."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace ``path`` with ``content``; on any failure the old file stays as it was."""
    payload = content.encode("utf-8") if isinstance(content, str) else content
    write_together({file_path(path): payload})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """`write_whole` for all of the files, or for none."""
    with ExitStack() as spares, ExitStack() as undo:
        drafts = {}
        for path, content in contents.items():
            with _writing(path):
                if is_stream(path):  # it cannot be replaced, only written to
                    path.write_bytes(content)
                    continue
                target = Path(os.path.realpath(path))
                if target.is_dir():
                    raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
                draft = spares.enter_context(_spare_beside(target))
                draft.write_bytes(content)
                if target.is_file():
                    shutil.copymode(target, draft)
                drafts[path] = draft, target
        for count, (path, (draft, target)) in enumerate(drafts.items(), 1):
            with _writing(path):
                if not target.exists():
                    undo.callback(target.unlink, missing_ok=True)
                elif count < len(drafts):  # a later file may still fail
                    old = spares.enter_context(_spare_beside(target))
                    os.replace(target, old)
                    undo.callback(os.replace, old, target)
                os.replace(draft, target)
        undo.pop_all()


@contextmanager
def _spare_beside(target: Path) -> Iterator[Path]:
    """An unused name in the folder of ``target``. A file that is left under it is removed."""
    spare = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        yield spare
    finally:
        if os.path.lexists(spare):
            spare.unlink()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Choose a file in a folder that exists and that you may write to."
        if error.errno == errno.ENOSPC:
            remedy = "Free some space, or choose a file on another disk."
        raise LpvdfkError(f"Cannot write {path}: {error.strerror}. {remedy}") from None
