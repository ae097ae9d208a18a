"""The caller's side of a sharded job. It starts the workers, and sees only their progress and the result."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import replace
from typing import Any

from ..errors import BackendError, warn
from ..options import OBJECTIVES, Options, check_choice, reporting
from ..problems.results import Balance
from .cluster import connected
from .rank import Report, take_part
from .runs import ANSWER_SECONDS, Lost, Stopped
from .search import Settings
from .shards import Source, sources_of
from .tasks import WorkerList, WorkerTask, check_connection, stop_all

# A job is given up after this many losses of a worker.
ATTEMPTS = 5
# See `Settings`.
CORE_ENTRIES = 2**20


def balance_shards(
    matrix: Any,
    client: Any,
    *,
    objective: str,
    equal_sizes: bool = False,
    shards: int | None = None,
    reading: dict[str, Any] | None = None,
    **common: Any,
) -> tuple[Balance, list[Report]]:
    """The result, and each worker's report. `reading` goes to `read` for each path."""
    check_choice("objective", objective, OBJECTIVES)
    began, options = time.perf_counter(), Options(**common)
    sources = sources_of(matrix, shards, reading or {})
    settings = Settings(objective, bool(equal_sizes), replace(options, progress=False), CORE_ENTRIES)
    with connected(client) as opened, reporting(options.progress) as progress:
        reports = _until_done(opened, sources, settings, progress, began=began)
        progress(1.0)
    result = reports[0].result
    assert result is not None
    return replace(result, stats=replace(result.stats, seconds=time.perf_counter() - began)), reports


def _until_done(
    client: Any, sources: list[Source], settings: Settings, progress: Callable[[float], Any], *, began: float
) -> list[Report]:
    """After a worker is lost, the others start again. Their number does not change the result."""
    workers = WorkerList(client)
    for _ in range(ATTEMPTS):
        tasks = workers.prepare_tasks()
        try:
            now = settings._replace(options=settings.options.less_time_since(began))
            return _attempt(client, tasks[: len(sources)], sources, now, progress)
        except Lost as loss:
            address, cause = loss.args
            workers.lost.add(address)
        finally:
            stop_all(tasks)
    raise BackendError(
        f"workers keep dying or cannot be reached ({address}: {cause}); give them more memory, or add some"
    )


def _attempt(
    client: Any,
    tasks: list[WorkerTask],
    sources: list[Source],
    settings: Settings,
    progress: Callable[[float], Any],
) -> list[Report]:
    addresses, futures = [task.address for task in tasks], []
    for rank, task in enumerate(tasks):
        own = {k: sources[k] for k in range(rank, len(sources), len(tasks))}
        options = replace(settings.options, threads=settings.options.threads or task.threads)
        futures.append(task.start(take_part, addresses, rank, own, settings._replace(options=options)))
    pending = set(futures)
    while pending:
        finished, pending = wait(pending, timeout=ANSWER_SECONDS / 4, return_when=FIRST_COMPLETED)
        check_connection(client)
        for future in finished:
            if isinstance(error := future.result().error, Stopped):
                raise Lost(addresses[futures.index(future)], "it stopped hearing from this process")
            if error is not None:
                raise error
        progress(tasks[0].done)
    outcomes = [future.result() for future in futures]
    for note in dict.fromkeys(note for outcome in outcomes for note in outcome.warnings):
        warn(note)
    return [outcome.value for outcome in outcomes]
