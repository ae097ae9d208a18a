"""The command line. Commands are imported only when run, so that --help needs no NumPy."""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

from ..errors import GpudiscError, InputError, printable
from ..options import STOP_REQUEST, StopRequest
from .parser import JOBS, parser
from .usage import UsageError

FAILED = 1
BAD_INPUT = 2
SIGNALLED = 128


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    words = sys.argv[1:] if arguments is None else list(arguments)
    try:
        options = parser().parse_args(words)
    except UsageError as error:
        _end_output({"error": error.message} if "--json" in words else None)
        raise
    as_json = vars(options).get("json", False)
    try:
        with warnings.catch_warnings(), _stopping_on_sigterm(options.command in JOBS) as stop:
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            passed = import_module(
                ".job" if options.command in JOBS else f".{options.command}", __name__
            ).run(options)
        sys.stdout.flush()
        if stop.is_made:
            return SIGNALLED + signal.SIGTERM
        return 0 if passed else FAILED
    except KeyboardInterrupt as interruption:
        say("interrupted")
        _end_output({"error": "interrupted"} if as_json else None)
        return SIGNALLED + (signal.SIGTERM if interruption.args == (signal.SIGTERM,) else signal.SIGINT)
    except BrokenPipeError:  # the reader left
        _discard_output()
        return FAILED
    except (GpudiscError, OSError, MemoryError) as error:
        with suppress(OSError):  # the log may be on the same full disk
            say(f"error: {explain(error)}")
        _end_output({"error": explain(error)} if as_json else None)
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _end_output(last_object: dict[str, str] | None) -> None:
    """Finish standard output after an error, which may be that it cannot be written."""
    try:
        if last_object is not None:
            print(json.dumps(last_object))
        sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    """Keep Python from complaining of standard output again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def explain(error: BaseException) -> str:
    """Return an error's message for the user."""
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)


def say(message: str) -> None:
    """Print a message on standard error."""
    print(f"gpudisc: {printable(message)}", file=sys.stderr)


@contextmanager
def _stopping_on_sigterm(is_job: bool) -> Iterator[StopRequest]:
    """Let SIGTERM end a job's search, so that the command goes on to write its best answer.

    Before there is an answer, on a second signal, and in other commands, SIGTERM acts as Ctrl-C does: drafts
    are removed and workers end.
    """
    stop = StopRequest()

    def on_signal(number: int, _: object) -> None:
        if stop.is_made or not stop.can_be_met:
            raise KeyboardInterrupt(number)
        stop.is_made = True

    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    handler_before = signal.signal(signal.SIGTERM, on_signal)
    token = STOP_REQUEST.set(stop if is_job else None)
    try:
        yield stop
    finally:
        STOP_REQUEST.reset(token)
        signal.signal(signal.SIGTERM, handler_before)
