"""Running independent jobs in other processes, so that one that crashes takes no other with it."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

from ..backends.cpu.cores import usable_cores
from ..backends.gpu.device import gpu_count
from .cluster import connected, local_cluster
from .links import Lost
from .runs import ANSWER_SECONDS, Run, RunOutcome
from .tasks import WorkerList, WorkerTask, check_connection, stop_all

# A job fails once this many workers have died under it.
MOST_DEATHS = 3
# A job and the cores that it may use, if it must share the machine.
Work = Callable[[Any, int | None], Any]


class Result(NamedTuple):
    value: Any = None
    failure: str | None = None


def map_jobs(
    work: Work, jobs: Sequence[Any], scheduler: str | None, workers: int | None
) -> Generator[tuple[int, Result], None, None]:
    """Each job's number and result, as they finish."""
    if not jobs:
        return
    if scheduler is not None:
        yield from _on_cluster(scheduler, work, jobs, None, 0)
        return
    gpus = gpu_count()
    if (workers := min(workers or gpus or 1, len(jobs))) == 1:
        yield from _in_one_process(work, jobs)
        return
    with local_cluster(workers) as cluster:
        yield from _on_cluster(cluster, work, jobs, max(usable_cores() // workers, 1), gpus)


def _attempt(work: Work, job: Any, cores: int | None, gpu: int | None = None) -> Result:
    try:
        if gpu is not None:
            import cupy

            cupy.cuda.Device(gpu).use()
        return Result(work(job, cores))
    except Exception as error:  # whatever one file causes, the others go on
        return Result(failure=f"{type(error).__name__}: {error}")


def _on_worker(run: Run, work: Work, job: Any, cores: int, gpus: int) -> Result:
    """The workers of a local cluster are numbered from 0."""
    return _attempt(work, job, cores, int(run.worker.name) % gpus if gpus else None)


def _on_cluster(
    address: Any, work: Work, jobs: Sequence[Any], cores: int | None, gpus: int
) -> Generator[tuple[int, Result], None, None]:
    """Each worker has one job at a time, with all its threads. So its death is blamed on that job alone."""
    waiting, deaths = deque(range(len(jobs))), Counter[int]()
    running: dict[Future[RunOutcome], tuple[int, WorkerTask]] = {}
    with connected(address) as client:
        workers = WorkerList(client)
        try:
            while waiting or running:
                for task in (
                    workers.prepare_tasks(without={own.address for _, own in running.values()})
                    if waiting
                    else ()
                ):
                    if waiting:
                        k = waiting.popleft()
                        running[task.start(_on_worker, work, jobs[k], cores or task.threads, gpus)] = (
                            k,
                            task,
                        )
                    else:
                        task.stop()
                finished, _ = wait(running, timeout=ANSWER_SECONDS, return_when=FIRST_COMPLETED)
                check_connection(client)
                for future in finished:
                    k, task = running.pop(future)
                    task.stop()
                    try:
                        yield k, future.result().value
                    except Lost:
                        workers.lost.add(task.address)
                        deaths[k] += 1
                        if deaths[k] < MOST_DEATHS:
                            waiting.append(k)
                        else:
                            yield k, Result(failure="it killed its worker each time; it may need more memory")
        finally:
            stop_all([task for _, task in running.values()])


def _in_one_process(work: Work, jobs: Sequence[Any]) -> Generator[tuple[int, Result], None, None]:
    context, done = multiprocessing.get_context("spawn"), 0
    while done < len(jobs):
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=_serve, args=(work, jobs[done:], theirs), daemon=True)
        process.start()
        theirs.close()
        try:
            with suppress(EOFError, OSError):
                while done < len(jobs):
                    yield done, ours.recv()
                    done += 1
        finally:
            process.kill()
            process.join()
            ours.close()
        if done < len(jobs):
            yield (
                done,
                Result(failure=f"its worker died with status {process.exitcode}; it may need more memory"),
            )
            done += 1


def _serve(work: Work, jobs: Sequence[Any], results: Any) -> None:
    def end_with_parent(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    threading.Thread(target=end_with_parent, args=(multiprocessing.parent_process(),), daemon=True).start()
    for job in jobs:
        results.send(_attempt(work, job, None))
