"""Many trials, on all cores or on a Dask cluster."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from lpvdfk._arrays import whole_number
from lpvdfk._files import PathLike
from lpvdfk.benchmarks.comparison import Comparison, summarise
from lpvdfk.benchmarks.contenders import Contender, lineup
from lpvdfk.benchmarks.journal import Journal, own_code
from lpvdfk.benchmarks.trials import Trial, registered_plugins, run_trial
from lpvdfk.errors import LpvdfkError
from lpvdfk.extension.registry import as_basis, as_solver, rivals

_SECONDS_BETWEEN_LINES, _SECONDS_TO_CONNECT = 10.0, 10.0


def compare(
    contenders: str | Sequence[Contender],
    trials: int = 10,
    *,
    seed: int = 0,
    jobs: int | None = None,
    cluster: Any = None,
    resume: PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Repeat experiment, design and closed loop for each contender, with new noise each time.

    In one trial all contenders meet the same record, reference and noise. The figures depend on
    the seeds alone, apart from the times. A trial that raises is counted, and the others go on.

    Parameters
    ----------
    contenders : {"duffing", "manipulator"} or sequence of Contender
        A name stands for its `lineup`.
    trials : int
    seed : int
        The first trial's; the others count up from it.
    jobs : int, optional
        How many processes to use; by default one for each core.
    cluster : str or distributed.Client, optional
        A Dask scheduler's address or client, to use instead. It needs the ``dask`` extra.
    resume : path, optional
        A file that keeps each trial as it finishes. Those in it are not run again, if they were
        made with the same settings and the same code.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from lpvdfk.benchmarks import Contender, Duffing, compare
    >>> small = Contender("small", Duffing(), options={"max_terms": 6})
    >>> row = compare([small], trials=2, jobs=1, progress=False)["small"]
    >>> row["trials"], row["diverged"], len(row["rms"])
    (2, 0, 2)
    """
    field = _checked(lineup(contenders) if isinstance(contenders, str) else contenders)
    first = whole_number(seed, "seed", 0)
    seeds = range(first, first + whole_number(trials, "trials"))
    workers = -1 if jobs is None else whole_number(jobs, "jobs")
    total = len(seeds) * len(field)
    with _backend(cluster):
        journal = None if resume is None else Journal(resume, field)
        done = {(t.controller, t.seed): t for t in (journal.finished() if journal else ())}
        pending = [(one, s) for s in seeds for one in field if (one.name, s) not in done]
        with _bar(total - len(pending), total, progress) as advance:
            for trial in _results(pending, workers):
                done[trial.controller, trial.seed] = trial
                if journal:
                    journal.add(trial)
                advance()
    return Comparison([summarise(one, [done[one.name, s] for s in seeds]) for one in field], seeds)


def _checked(contenders: Any) -> list[Contender]:
    """Refuse now what would fail in every trial."""
    field = list(contenders) if isinstance(contenders, list | tuple) else [contenders]
    if not field or not all(isinstance(one, Contender) for one in field):
        raise LpvdfkError("Give a benchmark's name, or a list of at least one Contender.")
    if len({one.name for one in field}) < len(field):
        raise LpvdfkError("Two contenders have the same name. Give each its own.")
    for one in field:
        basis = one.options.get("basis") or "polynomial"
        for each in rivals(basis) or [basis]:
            as_basis(each)
        if "solver" in one.options:
            as_solver(one.options["solver"])
    return field


def _results(pending: list[tuple[Contender, int]], workers: int) -> Iterator[Trial]:
    from joblib import Parallel, delayed

    plugins = registered_plugins()
    # One trial at a time, so that none waits in a batch to be saved.
    parallel = Parallel(workers, return_as="generator_unordered", batch_size=1)
    try:
        yield from parallel(delayed(run_trial)(one, seed, plugins) for one, seed in pending)
    except BrokenExecutor as error:
        raise LpvdfkError(
            f"A worker process died ({type(error).__name__}). It ran out of memory, crashed in a "
            "plugin, or could not import a contender. Try fewer jobs (--jobs); with one, the "
            "cause will show."
        ) from error


@contextmanager
def _backend(cluster: Any) -> Iterator[None]:
    if cluster is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise LpvdfkError(
            'A cluster needs Dask. In a clone of lpvdfk, run: pip install ".[dask]"'
        ) from None
    with ExitStack() as stack:
        try:
            client = cluster
            if not isinstance(client, Client):
                client = stack.enter_context(Client(cluster, timeout=_SECONDS_TO_CONNECT))
            versions = set(client.run(own_code).values())
        except (OSError, ValueError, TypeError, ImportError, RuntimeError) as error:
            raise LpvdfkError(
                f"Cannot use the Dask cluster {cluster}: {error}. Check the scheduler's address, "
                "such as tcp://host:8786, and that its workers have lpvdfk installed."
            ) from None
        if versions - {own_code()}:
            raise LpvdfkError("The cluster has another version of lpvdfk. Install this one there.")
        with parallel_config(backend="dask", client=client):
            yield


@contextmanager
def _bar(done: int, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if shown and done:
        print(f"Resuming: {done} of {total} runs are already done.", file=sys.stderr)
    drawn, last = shown and sys.stderr.isatty(), time.monotonic()
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("Comparing", total=total, completed=done)

    def advance() -> None:
        nonlocal done, last
        done += 1
        bar.advance(task)
        if (
            shown
            and not drawn
            and (done == total or time.monotonic() > last + _SECONDS_BETWEEN_LINES)
        ):
            last = time.monotonic()
            print(f"Comparing: {done} of {total} runs are done.", file=sys.stderr, flush=True)

    with bar if drawn else ExitStack():
        yield advance
