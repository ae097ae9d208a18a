"""Running independent jobs in other processes, so that one that crashes takes no other with it."""

import multiprocessing
import os
import queue
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ..backends.cores import usable_cores
from ..backends.device import gpu_count
from .cluster import WATCH, connected, dask, local_cluster, threads_of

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


def _attempt(work: Work, job: Any, cores: int | None, gpus: int = 0) -> Result:
    try:
        if gpus:  # the workers of a local cluster are numbered from 0
            import cupy

            cupy.cuda.Device(int(dask().get_worker().name) % gpus).use()
        return Result(work(job, cores))
    except Exception as error:  # whatever one file causes, the others go on
        return Result(failure=f"{type(error).__name__}: {error}")


def _on_cluster(
    address: Any, work: Work, jobs: Sequence[Any], cores: int | None, gpus: int
) -> Generator[tuple[int, Result], None, None]:
    """Dask blames a worker's death on all tasks that it held, so no more are submitted than can run."""
    waiting, numbers, finished = deque(enumerate(jobs)), dict[Any, int](), queue.SimpleQueue[Any]()
    with connected(address) as client:
        while waiting or numbers:
            for _ in range(min(sum(threads_of(client).values()) - len(numbers), len(waiting))):
                k, job = waiting.popleft()
                numbers[future := client.submit(_attempt, work, job, cores, gpus, pure=False)] = k
                future.add_done_callback(finished.put)
            try:
                result = (future := finished.get(timeout=WATCH)).result()
            except queue.Empty:  # workers may have come or gone
                continue
            except dask().KilledWorker:
                result = Result(failure="it killed its worker each time; it may need more memory")
            yield numbers.pop(future), result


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
