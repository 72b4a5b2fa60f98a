"""The check that a command makes of its output files, before its work starts."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from lpvdfk._files import is_stream
from lpvdfk.cli.records import option
from lpvdfk.errors import LpvdfkError

OVERWRITE_HELP = "Replace an output file even if lpvdfk did not write it."
Overwrite = Annotated[bool, option(OVERWRITE_HELP, "--overwrite")]


def require_writable(
    targets: Iterable[Path | None], *, inputs: Iterable[Path | None] = (), overwrite: bool
) -> None:
    """Refuse ``targets`` that cannot be written, or whose writing would cost the user a file.

    Not even ``overwrite`` lets a command replace one of its own ``inputs``.
    """
    from lpvdfk._own_files import require_own

    files = [target for target in targets if target is not None and not is_stream(target)]
    taken = list(filter(None, inputs))
    for target in files:
        if any(_are_one_file(target, other) for other in taken):
            raise LpvdfkError(
                f"{target} is also a record, a controller or another output of this command, and "
                "would be overwritten. Choose another name."
            )
        if os.path.isdir(target) or not os.path.isdir(target.parent):
            raise LpvdfkError(f"Cannot write {target}. Name a file in a folder that exists.")
        taken.append(target)
    if not overwrite:
        require_own(files, "Write to another place, or add --overwrite.")


def _are_one_file(one: Path, other: Path) -> bool:
    try:
        return os.path.samefile(one, other)  # also where a file system ignores the letter case
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
