"""Threads for the host's work outside any backend, such as reading a file."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .cores import default_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_most_threads: ContextVar[int | None] = ContextVar("most_threads", default=None)


@contextmanager
def host_threads(count: int | None) -> Iterator[None]:
    """Limit `on_threads` to this many threads within the block. None allows one for each usable core."""
    token = _most_threads.set(count)
    try:
        yield
    finally:
        _most_threads.reset(token)


def on_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return the function's result for each item, computed on threads. It should release Python's GIL."""
    listed = list(items)
    if len(listed) < 2:
        return list(map(function, listed))
    with ThreadPoolExecutor(_most_threads.get() or default_threads()) as pool:
        return list(pool.map(function, listed))  # Ctrl-C cancels the items that have not begun
