"""The worker's side: work runs in a thread of its own, while the caller asks how far it is.

It needs none of Dask's task slots, so it starts at once on a busy worker, and all workers start together.
`Client.run` calls the functions that take `dask_worker`, in the worker's event loop.
"""

import asyncio
import pickle
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from .. import __version__
from ..errors import collected_warnings

# A question is answered after this many seconds, or sooner if the work has ended,
ANSWER_SECONDS = 0.5
# or has done this share more.
ANSWER_PROGRESS = 0.2

# A pickle, and then the memory of its arrays, which is not copied on the way.
Frames: TypeAlias = list[bytes | memoryview]


class Stopped(Exception):
    """The caller has ended the run, or is gone."""


class Lost(Exception):
    """The worker at args[0] has died or cannot be reached, for the cause in args[1]."""


class RunOutcome(NamedTuple):
    value: Any
    error: BaseException | None
    warnings: list[str]


class Readiness(NamedTuple):
    version: str
    status: str
    threads: int


class Run:
    def __init__(self, worker: Any, name: str, silence: float) -> None:
        """It stops if the caller, or a worker that it sends to, is silent for so many seconds."""
        self.worker, self.name, self._silence = worker, name, silence
        self.done = self.told = 0.0
        self.outcome: RunOutcome | None = None
        self.heard, self.has_news, self.sent = time.monotonic(), asyncio.Event(), 0
        self.inbox, self.is_over = queue.SimpleQueue[Any](), threading.Event()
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
        from distributed.protocol import to_serialize

        async def deliver() -> None:
            try:
                call = self.worker.rpc(address).gpudisc_receive(
                    name=self.name, label=label, content=list(map(to_serialize, content))
                )
                await asyncio.wait_for(call, self._silence)
            except Exception as error:
                self.inbox.put(Lost(address, f"{type(error).__name__} {error!s:.200}"))

        self.sent += sum(map(len, content))
        asyncio.run_coroutine_threadsafe(deliver(), self._loop)

    def receive(self) -> tuple[Any, Frames]:
        while True:
            self.report(self.done)
            with suppress(queue.Empty):
                if isinstance(message := self.inbox.get(timeout=ANSWER_SECONDS), Lost):
                    raise message
                return message

    def perform(self, work: Callable[..., Any], arguments: list[Any]) -> None:
        value, failure = None, None
        with collected_warnings() as notes:
            try:
                value = work(self, *arguments)
            except Exception as error:
                failure = error.with_traceback(None)
        self.outcome = RunOutcome(value, failure, notes)
        with suppress(RuntimeError):  # the worker has closed
            self._loop.call_soon_threadsafe(self.has_news.set)


def _runs_of(worker: Any) -> dict[str, Run]:
    return vars(worker).setdefault("gpudisc_runs", {})


def prepare(name: str, silence: float, dask_worker: Any) -> Readiness:
    """From now on, the run takes messages."""
    runs = _runs_of(dask_worker)

    def receive(name: str, label: Any, content: Frames) -> None:
        if name in runs:
            runs[name].inbox.put((label, content))

    def expire() -> None:
        if name in runs and time.monotonic() <= runs[name].heard + 2 * silence:
            asyncio.get_running_loop().call_later(silence, expire)
        else:
            stop(name, dask_worker)

    dask_worker.handlers["gpudisc_receive"], runs[name] = receive, Run(dask_worker, name, silence)
    expire()
    return Readiness(__version__, dask_worker.status.name, dask_worker.state.nthreads)


def start(name: str, work: Callable[..., Any], arguments: list[Any], dask_worker: Any) -> None:
    threading.Thread(target=_runs_of(dask_worker)[name].perform, args=(work, arguments), daemon=True).start()


async def ask(name: str, dask_worker: Any) -> float | bytes:
    """The share that is done, or else the pickled outcome, which the scheduler passes on unread."""
    run = _runs_of(dask_worker)[name]
    run.heard = time.monotonic()
    with suppress(TimeoutError):
        await asyncio.wait_for(run.has_news.wait(), ANSWER_SECONDS)
    run.has_news.clear()
    run.told = run.done
    return run.done if run.outcome is None else pickle.dumps(run.outcome, protocol=5)


def stop(name: str, dask_worker: Any) -> None:
    if run := _runs_of(dask_worker).pop(name, None):
        run.is_over.set()
