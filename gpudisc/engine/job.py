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

from ..backends.interface import Array, Backend, Columns
from ..backends.memory import move


@functools.lru_cache(maxsize=256)
def logarithm(x: int) -> float:
    """ln x, with the same bits on every machine, which the C library does not promise."""
    return float(Context(prec=20).ln(x))


def spread_for(rows: int) -> float:
    """The guarantee's factor, lambda = sqrt(2 ln 4m)."""
    return math.sqrt(2 * logarithm(4 * max(rows, 1)))


@dataclass(frozen=True)
class Instance:
    """A matrix as the engine sees it: whole numbers, each row on its own scale."""

    columns: Columns
    norm: Array  # at least each row's own, and positive
    spread: float  # lambda: the guarantee is |sum| <= spread * norm
    count: Array | None = None  # entries in each row; knowing them saves a matrix of ones a pass
    offset: Array | None = None  # the sums start here, which the norms must allow for
    entry: Array | None = None  # float32, if each row holds one value; knowing them speeds up refinement


@dataclass
class Job:
    """The backend, the seed and the step count."""

    backend: Backend
    seed: int
    progress: Callable[[float], Any]
    home: Any = np  # the array library that the input came in
    steps: int = 0
    levels: int = 0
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
        return (self.key + self.steps * 0x9E3779B9) & 0xFFFFFFFF

    def export(self, array: Array) -> Array:
        """A result, where the input came from."""
        return move(array, self.home)

    @contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """Give the block's steps this share of what is left of the current stage's progress."""
        end = self._stage[1]
        self._stage = self._done, (middle := self._done + (end - self._done) * share)
        yield
        self._done, self._stage = middle, (middle, end)

    def step(self) -> None:
        """Record a dependent step that shows no progress."""
        self.count(1, 0.0)

    def count(self, steps: int, done: float) -> None:
        """Record dependent steps, after which the share `done` of the stage is complete."""
        self.steps += steps
        start, end = self._stage
        self._done = max(self._done, min(start + (end - start) * done, end))
        self.progress(self._done)
