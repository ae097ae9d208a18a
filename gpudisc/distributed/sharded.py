"""The caller's side of a sharded job. It starts the workers, and sees only their progress and the result."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import BackendError, warn
from ..formats.files.locations import absolute
from ..options import reporting
from .cluster import connected, dask
from .links import Lost
from .rank import take_part
from .report import Report
from .runs import ANSWER_SECONDS, Stopped
from .settings import Settings, check_objective
from .shards import Source
from .tasks import WorkerList, WorkerTask, check_connection, stop_all

# A job is given up after this many losses of a worker with no new checkpoint between them.
MOST_LOSSES = 5
# See `Settings`.
CORE_ENTRIES = 2**20


def solve_shards(sources: Sequence[Source], client: Any, settings: Settings, *, began: float) -> Report:
    """Solve a job on this client's cluster. The time limit counts from `began`, by `time.perf_counter`."""
    check_objective(settings.objective)
    with connected(client) as opened:
        return solve_connected(sources, opened, settings, began=began)


def solve_connected(sources: Sequence[Source], client: Any, settings: Settings, *, began: float) -> Report:
    """Solve a job as `solve_shards` does, through a client that `connected` gave."""
    check_objective(settings.objective)
    for_workers = settings._replace(
        options=replace(settings.options, progress=False),
        core_entries=CORE_ENTRIES,
        out_dir=settings.out_dir and absolute(settings.out_dir),
        checkpoint=settings.checkpoint and absolute(settings.checkpoint),
    )
    with reporting(settings.options.progress) as progress:
        reports = _until_done(client, sources, for_workers, progress, began=began)
        progress(1.0)
    result = reports[0].result
    result = replace(result, stats=replace(result.stats, seconds=time.perf_counter() - began))
    if settings.parts is not None:  # they travelled in the fewest bytes
        result = replace(result, labels=result.labels.astype(np.int64))
    return reports[0]._replace(result=result, usage=[each for report in reports for each in report.usage])


def _until_done(
    client: Any,
    sources: Sequence[Source],
    settings: Settings,
    progress: Callable[[float], Any],
    *,
    began: float,
) -> list[Report]:
    """After a worker is lost, the others go on from the latest checkpoint. Their number changes no bit."""
    workers, started = WorkerList(client), list[WorkerTask]()
    losses = checkpoints = 0
    try:
        while True:
            tasks = workers.prepare_tasks(earlier=list(dict.fromkeys(task.name for task in started)))
            started += tasks
            try:
                now = settings._replace(time_used=time.perf_counter() - began)
                return _attempt(client, tasks[: len(sources)], sources, now, progress)
            except Lost as loss:
                address, cause = loss.args
            workers.lost.add(address)
            latest = max(task.checkpoints for task in started)
            losses, checkpoints = losses + 1 if latest == checkpoints else 1, latest
            if losses == MOST_LOSSES:
                raise BackendError(
                    f"workers keep dying or cannot be reached ({address}: {cause}); "
                    "give them more memory, or add some"
                )
    finally:
        stop_all(started)


def _attempt(
    client: Any,
    tasks: list[WorkerTask],
    sources: Sequence[Source],
    settings: Settings,
    progress: Callable[[float], Any],
) -> list[Report]:
    addresses, futures = [task.address for task in tasks], []
    for rank, task in enumerate(tasks):
        own = {k: sources[k] for k in range(rank, len(sources), len(tasks))}
        for k, source in own.items():
            if isinstance(source.content, dask().Future):
                own[k] = source._replace(content=task.deliver(k, source.content))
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
