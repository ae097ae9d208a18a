"""Keeping shards on a Dask cluster, and running a step on all of them even if workers die."""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from ..backends.interface import Array
from ..errors import BackendError
from . import tasks
from .cluster import dask, threads_of

# A step is given up after this many losses.
ATTEMPTS = 6
# Arrays smaller than this travel with their tasks. Larger ones go to each worker once, past the scheduler.
INLINE_BYTES = 2**16


class Source(NamedTuple):
    """Where a shard comes from. A remote one is loaded by a worker, and any other is sent to it."""

    name: str
    load: Callable[[], Any]
    is_remote: bool


class Workers:
    def __init__(self, client: Any, sources: Sequence[Source], backend: str, threads: int) -> None:
        self.sources = sources
        self._client, self._options = client, (backend, threads)
        self._shards: list[Any] = [None] * len(sources)
        self._homes: list[str] = []
        self._transposing: tuple[Sequence[Array | None], Sequence[int]] | None = None
        self._sent: dict[int, tuple[Array, Any]] = {}  # arrays that never change, by identity

    def close(self) -> None:
        self._shards.clear()
        self._sent.clear()

    def transpose(self, unit: Array, grid: Array | None, keys: Sequence[int]) -> None:
        """From now on, each shard also has its shuffled columns."""
        self._transposing = (unit, grid), keys
        self._homes = []

    def run(
        self,
        function: Callable[..., Any],
        constant: Sequence[Array | None] = (),
        shared: Sequence[Any] = (),
        own: dict[int, tuple[Any, ...]] | None = None,
    ) -> dict[int, Any]:
        """Call function(backend, shard, *constant, *shared, *own[k]) on the shards k in `own`, or all."""
        own = dict.fromkeys(range(len(self.sources)), ()) if own is None else own
        for _ in range(ATTEMPTS):
            try:
                if not self._homes:
                    self._place()
                given = [*map(self._send_once, constant), *map(self._send, shared)]
                futures = {
                    k: self._submit(k, tasks.run, function, self._shards[k], *given, *own[k]) for k in own
                }
                return dict(self._client.gather(futures, direct=True))
            except (CancelledError, OSError, dask().KilledWorker) as error:
                loss, self._homes = error, []
                self._sent.clear()
        raise BackendError(
            f"workers keep dying or cannot be reached ({loss!s:.200}); give them more memory or more shards"
        ) from loss

    def _place(self) -> None:
        """Load the shards that no worker has, and transpose those that need it."""
        workers = sorted(threads_of(self._client))
        holders = self._client.who_has([shard for shard in self._shards if shard is not None])
        found = [[] if shard is None else list(holders.get(shard.key, ())) for shard in self._shards]
        self._homes = [(held or [workers[k % len(workers)]])[0] for k, held in enumerate(found)]
        for k, (name, load, is_remote) in enumerate(self.sources):
            if not found[k] or self._shards[k].status != "finished":
                data = load if is_remote else self._scatter(load(), workers=[self._homes[k]])
                self._shards[k] = self._submit(k, tasks.load, name, data, *self._options)
            if self._transposing and not self._shards[k].key.startswith("transpose"):
                arrays, keys = self._transposing
                given = self._shards[k], *map(self._send_once, arrays), keys[k]
                self._shards[k] = self._submit(k, tasks.run, tasks.transpose, *given)

    def _submit(self, k: int, function: Callable[..., Any], *arguments: Any) -> Any:
        name = (arguments[0] if function is tasks.run else function).__name__
        placing = {"workers": [self._homes[k]], "allow_other_workers": True}
        return self._client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}", **placing)

    def _scatter(self, data: Any, **where: Any) -> Any:
        return self._client.scatter([data], hash=False, direct=True, **where)[0]

    def _send(self, given: Any) -> Any:
        return self._scatter(given, broadcast=True) if getattr(given, "nbytes", 0) > INLINE_BYTES else given

    def _send_once(self, array: Array | None) -> Any:
        if id(array) not in self._sent:
            self._sent[id(array)] = array, self._send(array)
        return self._sent[id(array)][1]
