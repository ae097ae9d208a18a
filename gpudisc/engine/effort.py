"""How much search a job may have, and how much it has had.

A search pauses often, and at each pause it has spent more effort than at the one before. It ends at the first
pause that reaches the allowed effort. A clock does only one thing: it lowers the allowed effort to that of
the latest pause. So a job that ran out of time, or was asked to stop, gives the bits of a job that was given
that effort.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..options import StopRequest
from .resumable import Resumable

# Setting up a search that effort 0 would skip counts as this much.
SETUP_EFFORT = 1e-6
# Finishing and checking an answer usually take at most this share of the time that the first answer took.
# The search leaves that much of a time limit unused.
FINISHING_SHARE = 0.3


class OutOfTime(Exception):
    """The signal that ends a search between two pauses. What it did since the latest one is dropped."""


class Clock:
    """A job's time limit, which may be infinite, and any request to stop before that."""

    may_interrupt = True  # whether it may be read between pauses
    finishing_share = FINISHING_SHARE

    def __init__(self, seconds: float, *, began: float, stop: StopRequest | None = None) -> None:
        self._stop = stop
        self._seconds = seconds
        self._began = began
        self._reserve: float | None = None

    @property
    def share_used(self) -> float:
        """The share of the time limit that has passed, from 0 to 1."""
        return min((time.perf_counter() - self._began) / self._seconds, 1.0) if self._seconds else 1.0

    def has_run_out(self) -> bool:
        """Return whether the search must end now. Nobody asks this before the job can give an answer."""
        if self._stop is not None:
            self._stop.can_be_met = True
            if self._stop.is_made:
                return True
        elapsed = time.perf_counter() - self._began
        if self._reserve is None:
            self._reserve = self.finishing_share * elapsed
        return elapsed + self._reserve >= self._seconds


class Effort(Resumable):
    """The effort that a search may spend, and the effort at its latest pause."""

    saved = ("_reached",)

    def __init__(self, allowed: float, clock: Clock | None = None) -> None:
        self.allowed = allowed
        self.clock = clock
        self.can_be_repeated = True  # whether a job that is given the spent effort finds the same answer
        self._reached = 0.0  # by the latest pause
        self._in_job: Callable[[float], float] = lambda units: units
        self._most_units = math.inf

    @property
    def spent(self) -> float:
        """The effort that would end a search at the same pause."""
        return min(self._reached, self.allowed)

    @property
    def share_spent(self) -> float:
        """The share of the allowed effort that is spent, from 0 to 1."""
        return self.spent / self.allowed if self.allowed else 1.0

    def is_left(self) -> bool:
        """Return whether the search may go on. If the clock has run out, this ends the search for good."""
        if self.clock is not None and self.clock.has_run_out():
            self.end()
        return max(self._reached, self._in_job(0.0)) < self.allowed

    def pays_for_setup(self) -> bool:
        """Return whether to set up a search that effort 0 goes without, and if so, charge for that."""
        if not self.is_left():
            return False
        self._reach(SETUP_EFFORT)
        return True

    def goes_on_after(self, units: float) -> bool:
        """Record a pause, by which the search has spent `units` of effort."""
        self._reach(units)
        return self.is_left() and units < self._most_units

    def go_on_from(self, spent: float) -> None:
        """Count the effort that an earlier run spent. No single run would then find the same answer."""
        self._reached = spent
        self._in_job = lambda units: spent + units
        self.can_be_repeated = False

    def end(self) -> None:
        """Allow no more effort than has been spent."""
        self.allowed = self.spent

    @contextmanager
    def stage(self, in_job: Callable[[float], float], *, most_units: float = math.inf) -> Iterator[None]:
        """Run the block as one of several searches in a row. `in_job` turns its units into the job's."""
        outer = self._in_job, self._most_units
        self._in_job, self._most_units = in_job, most_units
        yield
        self._in_job, self._most_units = outer

    def _reach(self, units: float) -> None:
        self._reached = max(self._in_job(units), math.nextafter(self._reached, math.inf))
