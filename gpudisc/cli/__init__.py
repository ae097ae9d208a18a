"""The command line. Commands are imported only when run, so that --help needs no NumPy."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from ..errors import GpudiscError, InputError, printable
from .parser import JOBS, parser

FAILED = 1
BAD_INPUT = 2
SIGNALLED = 128


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), _stopping_on_sigterm():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            passed = import_module(
                ".job" if options.command in JOBS else f".{options.command}", __name__
            ).run(options)
        sys.stdout.flush()
        return 0 if passed else FAILED
    except KeyboardInterrupt as interruption:
        say("interrupted")
        return SIGNALLED + (signal.SIGTERM if interruption.args == (signal.SIGTERM,) else signal.SIGINT)
    except BrokenPipeError:  # the reader left; keep Python from complaining again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (GpudiscError, OSError, MemoryError) as error:
        say(f"error: {explain(error)}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def explain(error: BaseException) -> str:
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)


def say(message: str) -> None:
    print(f"gpudisc: {printable(message)}", file=sys.stderr)


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    """As on Ctrl-C, so that drafts are removed and workers end."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
