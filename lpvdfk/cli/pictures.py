"""Saving a command's plot, with the mark by which lpvdfk later knows the file as its own."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import lpvdfk
from lpvdfk._files import write_whole
from lpvdfk.errors import LpvdfkError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The entry of each format's metadata that names the program.
_MAKER = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}


def require_picture(target: Path | None) -> None:
    """Refuse a ``target`` whose name does not tell a format for a plot."""
    if target is not None and target.suffix.lower() not in _MAKER:
        raise LpvdfkError(f"Cannot plot to {target}. Give a name that ends in .png, .pdf or .svg.")


def save_picture(figure: "Figure", target: Path, dpi: int | None = None) -> None:
    suffix, image = target.suffix.lower(), io.BytesIO()
    metadata = {_MAKER[suffix]: f"lpvdfk {lpvdfk.__version__}"}
    figure.savefig(image, format=suffix[1:], dpi=dpi, metadata=metadata)
    write_whole(target, image.getvalue())
