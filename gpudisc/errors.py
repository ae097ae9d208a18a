"""The exceptions and warnings that gpudisc raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes = ContextVar[list[str] | None]("notes", default=None)


class GpudiscError(Exception):
    """Base class of every error that gpudisc raises."""


class InputError(GpudiscError, ValueError):
    """A matrix, file or option cannot be used. The message names the cause and the place."""


class BackendError(GpudiscError, RuntimeError):
    """A backend cannot run here. The message says what to do."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the caller's own line, however deep in gpudisc the cause lies."""
    if (notes := _notes.get()) is not None:
        notes.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("gpudisc", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings, to pass them on from elsewhere.

    `catch_warnings` is not safe in threads.
    """
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def printable(text: str) -> str:
    """Control characters from a file's name or content must not reach the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
