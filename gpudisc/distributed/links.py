"""Messages from one worker to another, over Dask's own ports and with its security settings.

Dask has no public way to do this on a busy worker: an actor needs a free task slot. So, like Dask's own
shuffle, we add a handler to `Worker.handlers`. Connections are those of the public `distributed.comm`.
All of this runs in the worker's event loop.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

from ..errors import BackendError

OPERATION = "gpudisc_listen"
# What we use of a worker that its documentation does not promise.
PRIVATE_NAMES = "handlers", "memory_manager", "security", "status"

# A pickle, and then the memory of its arrays, which is not copied on the way.
Frames: TypeAlias = list[bytes | memoryview]


class Lost(Exception):
    """The worker at args[0] has died or cannot be reached, for the cause in args[1]."""


def check_worker(worker: Any) -> None:
    import distributed

    if missing := [name for name in PRIVATE_NAMES if not hasattr(worker, name)]:
        raise BackendError(
            f"gpudisc needs Worker.{missing[0]}, which distributed {distributed.__version__} lacks; "
            "install a newer gpudisc, or an older Dask"
        )


def listen(worker: Any, deliver: Callable[[str, Any], None]) -> None:
    """From now on, each message to this worker goes to deliver(the name of its run, the message)."""
    from distributed.comm import CommClosedError

    async def read_all(comm: Any, name: str) -> None:
        with suppress(CommClosedError):
            while True:
                deliver(name, await comm.read())

    worker.handlers[OPERATION] = read_all


class Link:
    """One run's connection to another worker. Messages go one way, and nothing is sent back."""

    def __init__(self, worker: Any, address: str, name: str, *, on_loss: Callable[[Lost], None]) -> None:
        self._outbox = asyncio.Queue[tuple[Any, Frames]]()
        self._task = asyncio.create_task(self._serve(worker, address, name, on_loss))

    def send(self, label: Any, content: Frames) -> None:
        self._outbox.put_nowait((label, content))

    def close(self) -> None:
        self._task.cancel()

    async def _serve(self, worker: Any, address: str, name: str, on_loss: Callable[[Lost], None]) -> None:
        from distributed.comm import connect

        comm, tasks = None, []
        try:
            comm = await connect(address, **worker.security.get_connection_args("worker"))
            await comm.write({"op": OPERATION, "name": name, "reply": False})
            # The reading ends only when the connection breaks, or when Dask's TCP timeout gives it up.
            tasks = [asyncio.create_task(each) for each in (self._write_all(comm), comm.read())]
            for ended in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                raise OSError(ended.result())
        except Exception as error:
            on_loss(Lost(address, f"{type(error).__name__} {error!s:.200}"))
        finally:
            for task in tasks:
                task.cancel()
            if comm is not None:
                comm.abort()

    async def _write_all(self, comm: Any) -> None:
        from distributed.protocol import to_serialize

        while True:
            label, content = await self._outbox.get()
            # Within one process Dask passes the objects themselves, but the receiver needs memory of its own.
            pack = bytearray if comm.peer_address.startswith("inproc:") else to_serialize
            await comm.write((label, list(map(pack, content))))
