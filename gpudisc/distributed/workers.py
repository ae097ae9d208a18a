"""Keeping shards on a Dask cluster, and running a step on all of them even if workers die.

Each worker holds its shards in one Dask actor. A call to an actor goes past the scheduler, which
would add tens of milliseconds to every step.
"""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..backends.array_types import (
    Array,
)
from ..errors import BackendError
from . import tasks
from .cluster import WATCH, dask, threads_of

# A step is given up after this many losses of a worker.
ATTEMPTS = 5


class Source(NamedTuple):
    """Where a shard comes from. A remote one is loaded by a worker, and any other is sent to it."""

    name: str
    load: Callable[[], Any]
    is_remote: bool


@dataclass
class Parcel:
    """Dask pickles this whole, where it would take a tuple or a list apart."""

    content: Any = None
    error: Exception | None = None


class Host:
    """The actor. It holds only what can be made again: shards, and arrays that never change."""

    def __init__(self, backend: str, threads: int) -> None:
        self._options = backend, threads
        self._shards: dict[int, tasks.Shard] = {}
        self._constants: dict[int, Array | None] = {}

    def call(self, parcel: Parcel) -> Parcel:
        """An error is returned, so that one that is raised always means a lost worker."""
        function, fresh, names, shared, own = parcel.content
        self._constants |= fresh
        given = [*map(self._constants.get, names), *shared]
        results: dict[int, Any] = {}
        try:
            for k, arguments in own.items():
                if function is tasks.load:
                    result: Any = tasks.load(arguments[0], arguments[1], *self._options)
                else:
                    result = tasks.run(function, self._shards[k], *given, *arguments)
                if isinstance(result, tasks.Shard):
                    self._shards[k] = result
                else:
                    results[k] = result
        except Exception as error:
            return Parcel(error=error)
        return Parcel(results)


class _Link(NamedTuple):
    future: Any
    actor: Any
    constants: dict[int, Array | None]  # that it has; holding them keeps their ids in use


class _Loss(Exception):
    pass


class Workers:
    def __init__(self, client: Any, sources: Sequence[Source], backend: str, threads: int | None) -> None:
        self.sources = sources
        self._client, self._backend, self._threads = client, backend, threads
        self._links: dict[str, _Link] = {}
        self._homes: dict[int, str] = {}  # of the shards that are ready
        self._transposing: tuple[Sequence[Array | None], Sequence[int]] | None = None

    def close(self) -> None:
        self._links.clear()

    def transpose(self, unit: Array, grid: Array | None, keys: Sequence[int]) -> None:
        """From now on, each shard also has its shuffled columns."""
        self.run(tasks.transpose, [unit, grid], own={k: (key,) for k, key in enumerate(keys)})
        self._transposing = (unit, grid), keys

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
                self._place()
                return self._call(self._homes, function, constant, shared, own)
            except _Loss as error:
                loss = error
        raise BackendError(
            f"workers keep dying or cannot be reached ({loss}); give them more memory, or add some"
        )

    def _place(self) -> None:
        """Load the shards that no worker has, each on the worker that has the fewest."""
        while missing := [k for k in range(len(self.sources)) if k not in self._homes]:
            threads, held = threads_of(self._client), Counter(self._homes.values())
            fewest = min(held[address] for address in threads)
            homes = dict(zip(missing, sorted(a for a in threads if held[a] == fewest), strict=False))
            for address in set(homes.values()) - set(self._links):
                self._link(address, self._threads or threads[address])
            sources = {k: self.sources[k] for k in homes}
            own = {k: (name, load if is_remote else load()) for k, (name, load, is_remote) in sources.items()}
            self._call(homes, tasks.load, (), (), own)
            if self._transposing:
                arrays, keys = self._transposing
                self._call(homes, tasks.transpose, arrays, (), {k: (keys[k],) for k in homes})
            self._homes |= homes

    def _link(self, address: str, threads: int) -> None:
        future = self._client.submit(Host, self._backend, threads, actor=True, workers=[address], pure=False)
        self._wait(address, future, lambda: address in self._client.nthreads())
        with self._client.as_current():  # or the actor would talk through the default client
            self._links[address] = _Link(future, dask().Actor(Host, address, future.key), {})

    def _call(
        self,
        homes: dict[int, str],
        function: Callable[..., Any],
        constant: Sequence[Array | None],
        shared: Sequence[Any],
        own: dict[int, tuple[Any, ...]],
    ) -> dict[int, Any]:
        pending, names = {}, list(map(id, constant))
        results: dict[int, Any] = {}
        for address in dict.fromkeys(homes[k] for k in own):
            link, theirs = self._links[address], {k: own[k] for k in own if homes[k] == address}
            fresh = {id(array): array for array in constant if id(array) not in link.constants}
            try:
                pending[address] = (
                    link,
                    fresh,
                    link.actor.call(Parcel((function, fresh, names, shared, theirs))),
                )
            except RuntimeError as error:
                raise self._lost(address, error) from error
        for address, (link, fresh, answer) in pending.items():
            parcel = self._wait(address, answer, lambda future=link.future: future.status == "finished")
            if parcel.error:
                raise parcel.error
            link.constants.update(fresh)
            results |= parcel.content
        return dict(sorted(results.items()))

    def _wait(self, address: str, answer: Any, is_alive: Callable[..., bool]) -> Any:
        while True:
            try:
                return answer.result(timeout=WATCH)
            except Exception as error:
                if not (isinstance(error, TimeoutError) and is_alive()):
                    raise self._lost(address, error) from error

    def _lost(self, address: str, error: Exception) -> _Loss:
        self._links.pop(address, None)
        self._homes = {k: home for k, home in self._homes.items() if home != address}
        time.sleep(WATCH)  # for the scheduler to notice, and a nanny to start another
        return _Loss(f"{address}: {type(error).__name__} {error!s:.200}")
