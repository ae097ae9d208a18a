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

from ..backends.array_types import Array, ArrayLibrary
from ..backends.interface import Backend
from ..backends.memory import handed_back
from ..backends.steering import SALT_STEP


@functools.lru_cache(maxsize=256)
def logarithm(x: int) -> float:
    """ln x, with the same bits on every machine, which the C library does not promise."""
    return float(Context(prec=20).ln(x))


def lambda_for(rows: int) -> float:
    """The guarantee's factor, lambda = sqrt(2 ln 4m)."""
    return math.sqrt(2 * logarithm(4 * max(rows, 1)))


@dataclass
class Job:
    """The backend, the seed, and the counts that `Stats` reports."""

    backend: Backend
    seed: int
    progress: Callable[[float], Any]
    home: ArrayLibrary = np  # the array library that the input came in
    steps: int = 0
    depth: int = 0
    levels: int = 0
    method: str = ""  # "matching", once columns have been matched under the guard
    began: float = field(default_factory=time.perf_counter)
    _done: float = 0.0
    _stage: tuple[float, float] = (0.0, 1.0)

    @functools.cached_property
    def key(self) -> int:
        """62 well-mixed bits of the seed."""
        return int.from_bytes(hashlib.sha256(hex(self.seed).encode()).digest()[:8]) >> 2

    @property
    def salt(self) -> int:
        """Breaks ties: 32 bits that change with each step."""
        return self.salt_of(self.steps)

    def salt_of(self, step: int) -> int:
        return (self.key + step * SALT_STEP) & 0xFFFFFFFF

    def export(self, *arrays: Any) -> list[Array]:
        """Results, where the input came from."""
        return handed_back(arrays, self.home)

    @contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """Give the block's steps this share of what is left of the current stage's progress."""
        end = self._stage[1]
        middle = self._done + (end - self._done) * share
        self._stage = self._done, middle
        yield
        self._done, self._stage = middle, (middle, end)

    def count(self, *, steps: int = 1, in_turn: int = 1) -> None:
        """Record dependent steps, each of which took this many columns, edges or moves in turn."""
        self.steps += steps
        self.depth += steps * in_turn
        self.progress(self._done)

    def report(self, done: float) -> None:
        """Record that this share of the stage is complete."""
        start, end = self._stage
        self._done = max(self._done, min(start + (end - start) * done, end))
