"""``lpvdfk compare``."""

import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from lpvdfk._files import write_whole
from lpvdfk.cli.console import warn
from lpvdfk.cli.outputs import Overwrite, require_writable
from lpvdfk.cli.records import option

_USUAL_TRIALS, _FOR_DUFFING = 3, 20
_Names = list[str] | None


def compare(
    plant: Annotated[
        str,
        typer.Argument(
            help="duffing, manipulator, heater or dryer; or your own, as module:name.",
            metavar="PLANT",
        ),
    ],
    trials: Annotated[
        int | None, option("By default 20 for duffing and 3 for the others.", value="N")
    ] = None,
    seed: Annotated[int, option("That of the first trial; the others count up.", value="N")] = 0,
    controller: Annotated[
        _Names, option("Only this row, such as dfk, pid or gs. May repeat.", value="NAME")
    ] = None,
    basis: Annotated[
        _Names, option("Add a DFK row with this basis. May repeat.", value="NAME")
    ] = None,
    solver: Annotated[
        _Names, option("Add a DFK row with this solver. May repeat.", value="NAME")
    ] = None,
    noise: Annotated[
        float | None, option("The noise level, in place of the plant's own.", value="NUMBER")
    ] = None,
    jobs: Annotated[
        int | None, option("How many processes; by default one for each core.", value="N")
    ] = None,
    cluster: Annotated[str | None, option("Run on this Dask scheduler.", value="ADDRESS")] = None,
    resume: Annotated[
        Path | None, option("Keep the trials in this file, and reuse those in it.", value="FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare DFK with PIDs, LQRs and the paper, in closed loop on the true plant.

    If it is interrupted, the same command in the same folder carries on where it stopped.
    """
    from lpvdfk import benchmarks
    from lpvdfk._own_files import is_foreign

    if ":" in plant and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # the workers inherit it
    contenders = benchmarks.lineup(
        plant, controller or (), bases=basis or (), solvers=solver or (), noise=noise
    )
    if trials is None:
        trials = _FOR_DUFFING if plant == "duffing" else _USUAL_TRIALS
    journal = resume or _own_journal([plant, trials, seed, controller, basis, solver, noise])
    if journal is not None and is_foreign(journal):
        require_writable([journal], overwrite=overwrite)
        write_whole(journal, b"")  # the comparison only ever adds to its journal
    try:
        comparison = benchmarks.compare(
            contenders, trials, seed=seed, jobs=jobs, cluster=cluster, resume=journal
        )
    except KeyboardInterrupt:
        kept = f" The finished trials are in {journal}: run the same command to resume."
        warn("Interrupted." + kept * (journal is not None))
        raise typer.Exit(130) from None
    shown = json.dumps(comparison.rows, indent=2, allow_nan=False) if as_json else comparison
    print(shown, flush=True)  # if that fails, the journal must still be there
    for row in comparison.rows if as_json else ():
        if row["failed"]:
            warn(
                f"Warning: {row['failed']} trial(s) of {row['controller']} failed. Its row in the "
                "output gives the errors."
            )
    if journal is not None and resume is None:
        journal.unlink(missing_ok=True)


def _own_journal(settings: list[object]) -> Path | None:
    """A file for this very command, which lasts only until it has finished."""
    if not os.access(".", os.W_OK):
        warn(
            "This folder is read-only, so an interrupted run cannot resume. To keep the finished "
            "trials, give --resume FILE with a file in another folder."
        )
        return None
    return Path(f".lpvdfk-compare-{hashlib.sha256(repr(settings).encode()).hexdigest()[:8]}.jsonl")
