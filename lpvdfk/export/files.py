"""`export_controller`: choose the format, check the name, and write."""

import re
from dataclasses import dataclass
from pathlib import Path

from lpvdfk._arrays import whole_number
from lpvdfk._files import PathLike, file_path, write_together
from lpvdfk._own_files import require_own
from lpvdfk.controller.controller import Controller
from lpvdfk.errors import LpvdfkError
from lpvdfk.export import c_source, m_source, mat_struct, py_source, self_tests
from lpvdfk.export.plan import Plan
from lpvdfk.export.table import MOST_VARIABLES

SUFFIXES = (".m", ".c", ".h", ".mat", ".py")
_LONGEST_NAME = 63  # MATLAB's namelengthmax
_WIDE_ONLY = (
    "This controller needs floats of 64 bits, as on a Raspberry Pi. It refuses to load on a "
    "board whose floats have 32."
)


class UnsafeError(LpvdfkError):
    """A controller was not exported, because its verdict is unsafe."""


@dataclass(frozen=True)
class Export:
    """What `export_controller` did.

    Attributes
    ----------
    files : tuple of pathlib.Path
        What was written.
    exact : bool
        False if the exported law reads its gains from a lookup table.
    table_error : float or None
        If there is a table, its largest interpolation error as a share of a gain's largest value.
    notes : tuple of str
        The same in words, for the user, with any inexactness first. For C, also the RAM it needs.
    """

    files: tuple[Path, ...]
    exact: bool
    table_error: float | None
    notes: tuple[str, ...]


def export_controller(
    controller: Controller,
    path: PathLike,
    *,
    single: bool = False,
    grid: int | None = None,
    force: bool = False,
    self_test: bool = False,
    overwrite: bool = False,
) -> Export:
    """Write ``controller`` in a form that needs no lpvdfk, whole or not at all.

    Parameters
    ----------
    controller : Controller
    path : path
        ``k.m`` for a MATLAB function, ``k.c`` for C99 with the header ``k.h`` beside it,
        ``k.py`` for a class ``Controller`` that imports only ``math``, or ``k.mat`` for a struct
        ``K``. The stem names the function, or is the prefix in C.
    single : bool
        Write C in ``float`` instead of ``double``.
    grid : int, optional
        Evenly spaced breakpoints for each scheduling variable of a lookup table. By default they
        are placed where the gains bend, for an error near 0.1 % within 20,000 points.
    force : bool
        Export even if the verdict is unsafe.
    self_test : bool
        Also write ``k_selftest.c``, ``.m`` or ``.py``: a program that steps the export on your own
        compiler or board, and compares its inputs with Python's.
    overwrite : bool
        Replace a companion of ``path``, such as ``k.h`` or the self-test, even if lpvdfk did not
        write it. ``path`` itself is replaced in any case.

    Returns
    -------
    Export

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np, scipy.signal
    >>> import lpvdfk
    >>> from lpvdfk.export import export_controller
    >>> u = np.convolve(np.random.default_rng(0).normal(size=600), np.hanning(9), "same")
    >>> x = scipy.signal.lfilter([0, 0.1], [1, -0.9], u)
    >>> controller = lpvdfk.design(lpvdfk.Dataset(u=u, x=x, dt=0.1)).controller
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export = export_controller(controller, pathlib.Path(folder, "k.c"))
    >>> [file.name for file in export.files], export.exact
    (['k.c', 'k.h'], True)
    """
    target = file_path(path)
    suffix = target.suffix.lower()
    if not isinstance(controller, Controller):
        raise LpvdfkError(
            f"Cannot export a {type(controller).__name__}. Give a Controller: result.controller, "
            "or what load_controller returns."
        )
    files = files_of(target, single, self_test)
    if not overwrite:
        require_own(
            (file for file in files if file != target),
            f"Give the export another name than {target.name}, which decides the names of its "
            "companions, or add overwrite=True ('Overwrite', true in MATLAB).",
        )
    if controller.verdict == "unsafe" and not force:
        causes = " ".join(w.cause for w in controller.warnings if w.severity == "unsafe")
        raise UnsafeError(
            f"The verdict is unsafe, so nothing was exported. {causes} Design it again as its "
            "warnings say, or export it anyway with force=True ('Force', true in MATLAB)."
        )
    plan = Plan.of(controller, None if grid is None else whole_number(grid, "grid", 2))
    exact, notes = plan.functions is not None, plan.inexactness()
    with_table = not exact
    if suffix == ".mat":
        with_table = with_table or plan.law.p_range.shape[1] <= MOST_VARIABLES
        struct = mat_struct.as_struct(plan, with_table=with_table)
        contents = [mat_struct.mat_bytes({"K": struct})]
        if exact:
            table = f"a {plan.table}" if with_table else "empty: there are too many variables"
            notes.append(f"The struct K is exact. K.table is {table}.")
    elif suffix == ".m":
        contents = [m_source.m_function(plan, target.stem).encode("ascii")]
    elif suffix == ".py":
        wide_only = c_source.needs_64_bits(plan)
        contents = [py_source.py_module(plan, wide_only).encode("ascii")]
        notes += [_WIDE_ONLY] * wide_only
    else:
        c = c_source.c_files(plan, target.stem, single, self_test)
        contents = [c.source.encode("ascii"), c.header.encode("ascii")]
        notes += c.notes
    if self_test:
        contents.append(self_tests.program(plan, target, single).encode("ascii"))
    # A new source beside an old header would compile, and be wrong.
    write_together(dict(zip(files, contents, strict=True)))
    return Export(files, exact, plan.table.error if with_table else None, tuple(notes))


def files_of(target: Path, single: bool, self_test: bool) -> tuple[Path, ...]:
    """The files that an export to ``target`` writes. A name that cannot serve is refused."""
    _check_request(target, single, self_test)
    files = [target]
    if target.suffix.lower() in (".c", ".h"):
        files = [target.with_suffix(".c"), target.with_suffix(".h")]
    return (*files, self_tests.file_for(target)) if self_test else tuple(files)


def _check_request(target: Path, single: bool, self_test: bool) -> None:
    suffix = target.suffix.lower()
    if suffix not in SUFFIXES:
        raise LpvdfkError(
            f"Cannot tell a format from {target.name!r}. Give a name that ends in .py, .m, .c or "
            ".mat."
        )
    if single and suffix not in (".c", ".h"):
        raise LpvdfkError(
            "Single precision is for C only. Export to a .c file, or leave out single=True "
            "(--single)."
        )
    if suffix != ".mat" or self_test:
        _check_name(target, self_test)


def _check_name(target: Path, self_test: bool) -> None:
    stem, suffix, better = target.stem, target.suffix.lower(), f"{target.stem}_k"
    longest = _LONGEST_NAME - len(self_tests.ENDING) * self_test
    if suffix in (".c", ".h") and stem.lower() in c_source.RESERVED:
        cause = f"it is taken, and {stem}.h would hide the system's header"
    elif suffix == ".py" and stem in py_source.RESERVED:
        cause = "it is taken by a keyword or a module of Python"
    elif suffix == ".m" and (
        stem in m_source.RESERVED or (self_test and stem in self_tests.MATLAB_WORDS)
    ):
        cause = "it is taken by a keyword, function or variable that the MATLAB code uses"
    elif len(stem) > longest or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", stem):
        cause = (
            f"a name must start with a letter, and have at most {longest} letters, digits "
            "and underscores"
        )
        better = re.sub(r"^(?![A-Za-z])", "k", re.sub(r"[^A-Za-z0-9]+", "_", stem))[:longest]
    else:
        return
    raise LpvdfkError(
        f"The exported code is named after the file, and {stem!r} cannot be its name: "
        f"{cause}. Call the file {better}{target.suffix}, for example."
    )
