"""Progress as plain lines, for a standard error that goes to a log and not to a terminal."""

import sys
import time
from argparse import Namespace

from . import say

# A line is written after each further tenth of the job, but no more often than this, in seconds,
SHORTEST_SILENCE = 1.0
# and in any case after this long.
LONGEST_SILENCE = 30.0


class ProgressLog:
    """A function of the share of a job that is done, which writes a line now and then."""

    def __init__(self) -> None:
        self._began = self._told_at = time.perf_counter()
        self._told = 0.0

    def __call__(self, done: float) -> None:
        silence = time.perf_counter() - self._told_at
        has_news = done >= self._told + 0.1 and silence >= SHORTEST_SILENCE
        if has_news or silence >= LONGEST_SILENCE or done == 1 > self._told:
            self._told = done
            self.write(f"{int(100 * done)}% done")

    def write(self, message: str) -> None:
        """Write a line, with the time since the job began."""
        self._told_at = time.perf_counter()
        say(f"{self._told_at - self._began:.1f} s: {message}")


def progress_of(flag: bool | None) -> bool | ProgressLog:
    """Return what --progress asks for: a bar on a terminal, where it is the default, and otherwise lines."""
    if sys.stderr.isatty():
        return flag is not False
    return ProgressLog() if flag else False


def note(options: Namespace, message: str) -> None:
    """Write a line to the log, if there is one."""
    if isinstance(log := vars(options).get("progress"), ProgressLog):
        log.write(message)
