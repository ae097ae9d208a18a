"""The caller's side of work on a cluster: finding workers, starting a run on each, and noticing a loss."""

import asyncio
import pickle
import time
import uuid
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from .. import __version__
from ..errors import BackendError
from . import runs
from .cluster import as_task, dask, silence
from .links import Lost
from .runs import ANSWER_SECONDS, Readiness, RunOutcome

# Seconds to wait for a cluster's first worker, or for one in place of those that died; and for one to resume.
WORKER_PATIENCE = 120
PAUSE_PATIENCE = 10


class WorkerTask:
    """One run on one worker. Its futures raise `Lost` if the worker dies or falls silent."""

    def __init__(self, client: Any, address: str, name: str, *, threads: int) -> None:
        self._client, self.address, self.name = client, address, name
        self.threads = threads
        self.done, self.checkpoints = 0.0, 0
        self._following: Future[RunOutcome] | None = None
        self._hold = None
        self._deliveries: list[Any] = []

    def prepare(self, earlier: Sequence[str]) -> Future[Readiness]:
        return self._soon(self._call(runs.prepare, list(earlier), silence()))

    def deliver(self, number: int, future: Any) -> Callable[[], Any]:
        """Have Dask bring a task's result to this run. Return a function by which the work takes it, once."""
        delivery = as_task(runs.deliver, self.address, self.name, number)
        self._deliveries.append(self._client.submit(delivery, future, workers=[self.address], pure=False))
        return partial(runs.take_delivered, self.address, self.name, number)

    def start(self, work: Callable[..., Any], *arguments: Any) -> Future[RunOutcome]:
        """Call work(run, *arguments) there."""

        def hold(name: str) -> None:
            """A task that lasts as long as the run, so that Dask sees a worker and a cluster that are in use.

            As an inner function it travels by value, so the scheduler does not need gpudisc.
            """
            import distributed

            from gpudisc.distributed.runs import run_named

            if run := run_named(name, distributed.get_worker()):
                distributed.secede()
                run.is_over.wait()

        async def upload() -> None:
            try:
                for delivery in deliveries:
                    await delivery
            except dask().KilledWorker as error:
                raise Lost(self.address, "its shards could not be made") from error
            await self._call(runs.start, work, list(arguments), may_be_slow=True)

        async def follow() -> RunOutcome:
            """An upload may take any time, for as long as the worker answers other questions."""
            uploading, outcome = asyncio.ensure_future(upload()), None
            try:
                while outcome is None:
                    self.done, self.checkpoints, outcome = await self._call(runs.ask)
                    if uploading.done():
                        uploading.result()
            finally:
                uploading.cancel()
            return pickle.loads(outcome)

        deliveries, self._deliveries = self._deliveries, []
        self._hold = self._client.submit(hold, self.name, workers=[self.address], pure=False)
        self._following = self._soon(follow())
        return self._following

    def stop(self) -> Future[None]:
        self._hold = None
        if self._following is not None:
            self._following.cancel()
        return self._soon(self._call(runs.stop))

    async def _call(self, function: Callable[..., Any], *arguments: Any, may_be_slow: bool = False) -> Any:
        call = self._client.run(function, self.name, *arguments, workers=[self.address])
        try:
            return (await asyncio.wait_for(call, None if may_be_slow else silence()))[self.address]
        except ImportError as error:
            raise BackendError(
                f"the worker at {self.address} lacks a package ({error}); install gpudisc there"
            ) from None
        except TimeoutError:
            raise Lost(self.address, f"it was silent for {silence():g} s") from None
        except (OSError, KeyError) as error:
            raise Lost(self.address, f"{type(error).__name__} {error!s:.200}") from None

    def _soon(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)


class WorkerList:
    """The workers of a cluster, less those that were lost."""

    def __init__(self, client: Any) -> None:
        self._client, self.lost = client, set[str]()

    def prepare_tasks(
        self, *, without: set[str] | None = None, earlier: Sequence[str] = ()
    ) -> list[WorkerTask]:
        """A task, all of one name, for each worker that can take one.

        Unless others are at work, wait for one. The tasks inherit the checkpoints of the `earlier` names.
        """
        began, demand = time.monotonic(), None
        while True:
            tasks, paused = self._ready(self.lost | (without or set()), earlier)
            if tasks or without:
                return tasks
            if paused and time.monotonic() > began + PAUSE_PATIENCE:
                raise BackendError(
                    f"every worker, such as {paused[0]}, is paused for lack of memory; free some"
                )
            if time.monotonic() > began + WORKER_PATIENCE:
                raise BackendError(f"the cluster has had no worker for {WORKER_PATIENCE} s; start one")
            if demand is None or demand.done():  # an adaptive cluster grows only for tasks
                demand = self._client.submit(time.sleep, ANSWER_SECONDS, pure=False)
            time.sleep(ANSWER_SECONDS / 5)

    def _ready(self, left_out: set[str], earlier: Sequence[str]) -> tuple[list[WorkerTask], list[str]]:
        name, ready, paused = uuid.uuid4().hex, [], []
        tasks = [
            WorkerTask(self._client, address, name, threads=threads)
            for address, threads in sorted(self._client.nthreads().items())
            if address not in left_out
        ]
        for task, answer in [(task, task.prepare(earlier)) for task in tasks]:
            try:
                version, status = result_of(self._client, answer)
            except Lost:
                self.lost.add(task.address)
                continue
            if version != __version__:
                raise BackendError(
                    f"the worker at {task.address} has gpudisc {version}, but this is {__version__}"
                )
            if status == "running":
                ready.append(task)
            else:
                paused += [task.address] * (status == "paused")
                task.stop()
        return ready, paused


def check_connection(client: Any) -> None:
    if client.status != "running":
        raise dask().comm.CommClosedError


def result_of(client: Any, future: Future[Any]) -> Any:
    while not wait([future], timeout=ANSWER_SECONDS).done:
        check_connection(client)
    return future.result()


def stop_all(tasks: list[WorkerTask]) -> None:
    """A worker that does not hear of it stops by itself, once nobody asks."""
    wait([task.stop() for task in tasks], timeout=2 * ANSWER_SECONDS)
