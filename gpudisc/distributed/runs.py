"""The worker's side: work runs in a thread of its own, while the caller asks how far it is.

It needs none of Dask's task slots, so it starts at once on a busy worker, and all workers start together.
`Client.run` calls the functions that take `dask_worker`, in the worker's event loop.
"""

import asyncio
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from .. import __version__
from ..engine.resumable import State
from ..errors import collected_warnings
from ..formats.files.limits import MEMORY_LIMIT
from .links import Frames, Link, Lost, check_worker, listen

# A question is answered after this many seconds, or sooner if the work has ended,
ANSWER_SECONDS = 0.5
# or has done this share more.
ANSWER_PROGRESS = 0.2


class Stopped(Exception):
    """The caller has ended the run, or is gone."""


class RunOutcome(NamedTuple):
    value: Any
    error: BaseException | None
    warnings: list[str]


class Readiness(NamedTuple):
    version: str
    status: str


@contextmanager
def within_memory_of(worker: Any) -> Iterator[None]:
    """Let this thread's checks of memory go by the worker's `memory_limit`, beyond which Dask kills it."""
    token = MEMORY_LIMIT.set(worker.memory_manager.memory_limit)
    try:
        yield
    finally:
        MEMORY_LIMIT.reset(token)


class Run:
    """One attempt at a job, on one worker."""

    def __init__(self, worker: Any, name: str, *, kept: State | None) -> None:
        self.worker, self.name = worker, name
        self.kept = kept  # the latest checkpoint, which the job's next attempt inherits
        self.checkpoints = 0
        self.done = self.told = 0.0
        self.outcome: RunOutcome | None = None
        self.heard = time.monotonic()  # from the caller
        self.has_news, self.is_over = asyncio.Event(), threading.Event()
        self.inbox = queue.SimpleQueue[Any]()
        self.delivered: dict[int, Any] = {}  # results of Dask's tasks, which the work needs
        self.sent = 0  # bytes
        self._links: dict[str, Link] = {}
        self._loop = asyncio.get_running_loop()

    def report(self, done: float) -> None:
        """Every step of the engine calls this, which is where a run stops."""
        if self.is_over.is_set():
            raise Stopped
        if self.done < self.told + ANSWER_PROGRESS <= done:
            self._loop.call_soon_threadsafe(self.has_news.set)
        self.done = done

    def send(self, address: str, label: Any, content: Frames) -> None:
        """Without waiting. A failure arrives in the inbox."""

        def in_loop() -> None:
            if self.is_over.is_set():
                return
            if address not in self._links:
                self._links[address] = Link(self.worker, address, self.name, on_loss=self.inbox.put)
            self._links[address].send(label, content)

        self.sent += sum(map(len, content))
        self._loop.call_soon_threadsafe(in_loop)

    def receive(self) -> tuple[Any, Frames]:
        while True:
            self.report(self.done)
            with suppress(queue.Empty):
                if isinstance(message := self.inbox.get(timeout=ANSWER_SECONDS), Lost):
                    raise message
                return message

    def perform(self, work: Callable[..., Any], arguments: list[Any]) -> None:
        value, failure = None, None
        with collected_warnings() as notes, within_memory_of(self.worker):
            try:
                value = work(self, *arguments)
            except Exception as error:
                failure = error.with_traceback(None)
        self.outcome = RunOutcome(value, failure, notes)
        with suppress(RuntimeError):  # the worker has closed
            self._loop.call_soon_threadsafe(self.has_news.set)

    def end(self) -> None:
        self.is_over.set()
        for link in self._links.values():
            link.close()


# By the worker's address and the run's name. Several workers may share a process.
_RUNS: dict[tuple[str, str], Run] = {}


def run_named(name: str, worker: Any) -> Run | None:
    return _RUNS.get((worker.address, name))


def prepare(name: str, earlier: list[str], silence: float, dask_worker: Any) -> Readiness:
    """From now on, the run takes messages. It takes the place of the job's `earlier` attempts.

    It stops by itself if the caller is silent for twice so many seconds.
    """
    check_worker(dask_worker)

    def receive(name: str, message: Any) -> None:
        if run := run_named(name, dask_worker):
            run.inbox.put(message)

    def expire() -> None:
        run = run_named(name, dask_worker)
        if run is not None and time.monotonic() <= run.heard + 2 * silence:
            asyncio.get_running_loop().call_later(silence, expire)
        else:
            stop(name, dask_worker)

    kept = None
    for each in earlier:
        if run := run_named(each, dask_worker):
            kept = run.kept
            stop(each, dask_worker)
    _RUNS[dask_worker.address, name] = Run(dask_worker, name, kept=kept)
    listen(dask_worker, receive)
    expire()
    return Readiness(__version__, dask_worker.status.name)


def deliver(address: str, name: str, number: int, value: Any) -> None:
    """Hand a task's result to a run. This is itself a task, so Dask brings the result to the run's worker."""
    if run := _RUNS.get((address, name)):
        run.delivered[number] = value


def take_delivered(address: str, name: str, number: int) -> Any:
    """Return what was delivered under this number, and forget it."""
    return _RUNS[address, name].delivered.pop(number)


def start(name: str, work: Callable[..., Any], arguments: list[Any], dask_worker: Any) -> None:
    run = _RUNS[dask_worker.address, name]
    threading.Thread(target=run.perform, args=(work, arguments), daemon=True).start()


async def ask(name: str, dask_worker: Any) -> tuple[float, int, bytes | None]:
    """The share that is done, the latest checkpoint's number, and at the end the pickled outcome."""
    run = _RUNS[dask_worker.address, name]
    run.heard = time.monotonic()
    with suppress(TimeoutError):
        await asyncio.wait_for(run.has_news.wait(), ANSWER_SECONDS)
    run.has_news.clear()
    run.told = run.done
    return run.done, run.checkpoints, None if run.outcome is None else pickle.dumps(run.outcome, protocol=5)


def stop(name: str, dask_worker: Any) -> None:
    if run := _RUNS.pop((dask_worker.address, name), None):
        run.end()
