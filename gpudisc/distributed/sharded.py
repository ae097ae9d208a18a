"""The caller's side of a sharded job. It starts a team, and sees only its progress and the result."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import replace
from typing import Any

from ..errors import BackendError, warn
from ..options import OBJECTIVES, Options, check_choice, reporting
from ..problems.results import Balance
from .cluster import connected
from .errands import Errand, Roster, check_connection, stop_all
from .improvement import Task
from .member import Report, take_part
from .runs import WATCH, Lost, Stopped
from .shards import Source, sources_of

# A job is given up after this many losses of a worker.
ATTEMPTS = 5
# See `Task`.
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
    """The result, and each member's report. `reading` goes to `read` for each path."""
    check_choice("objective", objective, OBJECTIVES)
    began, options = time.perf_counter(), Options(**common)
    sources = sources_of(matrix, shards, reading or {})
    task = Task(objective, bool(equal_sizes), replace(options, progress=False), CORE_ENTRIES)
    with connected(client) as opened, reporting(options.progress) as progress:
        reports = _until_done(opened, sources, task, progress)
        progress(1.0)
    result = reports[0].result
    assert result is not None
    return replace(result, stats=replace(result.stats, seconds=time.perf_counter() - began)), reports


def _until_done(
    client: Any, sources: list[Source], task: Task, progress: Callable[[float], Any]
) -> list[Report]:
    """A team that loses a member starts again without it. Its size does not change the result."""
    roster = Roster(client)
    for _ in range(ATTEMPTS):
        errands = roster.enlist()
        try:
            return _attempt(client, errands[: len(sources)], sources, task, progress)
        except Lost as loss:
            address, cause = loss.args
            roster.lost.add(address)
        finally:
            stop_all(errands)
    raise BackendError(
        f"workers keep dying or cannot be reached ({address}: {cause}); give them more memory, or add some"
    )


def _attempt(
    client: Any, team: list[Errand], sources: list[Source], task: Task, progress: Callable[[float], Any]
) -> list[Report]:
    addresses, futures = [errand.address for errand in team], []
    for rank, errand in enumerate(team):
        own = {k: sources[k] for k in range(rank, len(sources), len(team))}
        options = replace(task.options, threads=task.options.threads or errand.threads)
        futures.append(errand.start(take_part, addresses, rank, own, task._replace(options=options)))
    pending = set(futures)
    while pending:
        finished, pending = wait(pending, timeout=WATCH / 4, return_when=FIRST_COMPLETED)
        check_connection(client)
        for future in finished:
            if isinstance(error := future.result().error, Stopped):
                raise Lost(addresses[futures.index(future)], "it stopped hearing from this process")
            if error is not None:
                raise error
        progress(team[0].done)
    outcomes = [future.result() for future in futures]
    for note in dict.fromkeys(note for outcome in outcomes for note in outcome.warnings):
        warn(note)
    return [outcome.value for outcome in outcomes]
