"""What all phases of one job share."""

import functools
import hashlib
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Context
from typing import Any

import numpy as np

from ..backends.array_types import Array, ArrayLibrary, Int32s
from ..backends.interface import Backend
from ..backends.memory import handed_back, move, wait_for
from ..backends.steering import SALT_STEP
from .effort import Clock, Effort, OutOfTime
from .phases import PhaseLog
from .resumable import Resumable

# Work is counted, not timed, so that it is the same on every machine. Its unit is the work of scoring one
# entry of the matrix, which takes a CPU one or two nanoseconds. Launching a step costs about this much.
STEP_WORK = 6000


@functools.lru_cache(maxsize=256)
def logarithm(x: int) -> float:
    """Return ln x with the same bits on every machine, which the C library does not promise."""
    return float(Context(prec=20).ln(x))


def lambda_for(rows: int) -> float:
    """Return the factor of the guarantee, sqrt(2 ln 4m), where m is the number of rows."""
    return math.sqrt(2 * logarithm(4 * max(rows, 1)))


@dataclass
class Job(Resumable):
    """The backend, the seed, the effort, and the counts that `Stats` reports."""

    saved = "effort", "steps", "depth", "work", "levels", "method", "phases", "_done", "_progress_range"

    backend: Backend
    seed: int
    progress: Callable[[float], Any]
    home: ArrayLibrary = np  # the array library that the input came in
    effort: Effort = field(default_factory=lambda: Effort(0.0))
    steps: int = 0
    depth: int = 0
    work: float = 0.0
    levels: int = 0
    method: str = ""  # that found the first answer
    phases: PhaseLog = field(default_factory=PhaseLog)
    began: float = field(default_factory=time.perf_counter)
    _interrupting: Clock | None = None
    _done: float = 0.0
    _progress_range: tuple[float, float] = (0.0, 1.0)

    @functools.cached_property
    def key(self) -> int:
        """The seed as 62 well-mixed bits."""
        return int.from_bytes(hashlib.sha256(hex(self.seed).encode()).digest()[:8]) >> 2

    @property
    def salt(self) -> int:
        """The 32 bits that break ties. They change with each step."""
        return self.salt_of(self.steps)

    def salt_of(self, step: int) -> int:
        """Return the salt that the job has at this step."""
        return (self.key + step * SALT_STEP) & 0xFFFFFFFF

    def permutation(self, count: int) -> Int32s:
        """Return a pseudo-random permutation, which changes with each step."""
        return self.backend.shuffle_columns(count, self.key ^ self.salt)

    def permutation_on_host(self, count: int) -> Int32s:
        """Take a step, and return its pseudo-random permutation on the host."""
        self.count()
        return move(self.backend.for_small_work().shuffle_columns(count, self.key ^ self.salt), np)

    def export(self, *arrays: Any) -> list[Array]:
        """Return these arrays in the library that the job's input came in."""
        with self.phase("export"):
            return handed_back(arrays, self.home)

    def count(self, *, steps: int = 1, in_turn: int = 1, work: float = 0) -> None:
        """Record dependent steps and their work. Each step took `in_turn` columns, edges or moves in turn."""
        self.steps += steps
        self.depth += steps * in_turn
        self.work += work + STEP_WORK * steps
        clock = self.effort.clock
        self.progress(self._done if clock is None else max(self._done, clock.share_used))
        if self._interrupting is not None and self._interrupting.has_run_out():
            raise OutOfTime

    @contextmanager
    def interrupted_by(self, clock: Clock | None) -> Iterator[None]:
        """Let `count` raise `OutOfTime` within the block, once this clock has run out."""
        outer = self._interrupting
        if clock is not None and clock.may_interrupt:
            self._interrupting = clock
        try:
            yield
        finally:
            self._interrupting = outer

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Record the block's work and time under this name, unless it is part of another phase.

        It waits for a GPU at both ends, so that the time covers exactly the block's kernels.
        """
        if self.phases.is_within_phase:
            yield
            return
        wait_for(self.backend.xp)
        work_before, began = self.work, time.perf_counter()
        self.phases.is_within_phase = True
        try:
            yield
            wait_for(self.backend.xp)
        finally:
            self.phases.is_within_phase = False
            self.phases.add(name, work=self.work - work_before, seconds=time.perf_counter() - began)

    @contextmanager
    def progress_share(self, share: float) -> Iterator[None]:
        """Give the block this share of the progress that the enclosing block has left."""
        end = self._progress_range[1]
        middle = self._done + (end - self._done) * share
        self._progress_range = self._done, middle
        yield
        self._done = middle
        self._progress_range = middle, end

    def report(self, done: float) -> None:
        """Record that this share of the current block's progress is made."""
        start, end = self._progress_range
        self._done = max(self._done, min(start + (end - start) * done, end))


def random_key(seed: int, purpose: str) -> int:
    """Return 31 bits that depend only on the seed and the purpose."""
    return int.from_bytes(hashlib.sha256(f"{seed:x} {purpose}".encode()).digest()[:4]) >> 1
