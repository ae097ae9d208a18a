"""What all phases of one job share."""

import functools
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context
from typing import Any

from ..backends.interface import Array, Backend, Columns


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
    count: Array  # entries in each row
    norm: Array  # of each row, or 1 if it is empty
    spread: float  # lambda: the guarantee is |sum| <= spread * norm


@dataclass
class Job:
    """The backend, the seed and the step count."""

    backend: Backend
    seed: int
    progress: Callable[[float], Any]
    steps: int = 0
    levels: int = 0
    _stage: tuple[float, float] = (0.0, 1.0)

    @functools.cached_property
    def key(self) -> int:
        """62 well-mixed bits of the seed."""
        return int.from_bytes(hashlib.sha256(hex(self.seed).encode()).digest()[:8]) >> 2

    @property
    def salt(self) -> int:
        """Breaks ties: 32 bits that change with each step."""
        return (self.key + self.steps * 0x9E3779B9) & 0xFFFFFFFF

    def begin_stage(self, start: float, end: float) -> None:
        """Give the coming steps this stretch of the progress bar."""
        self._stage = start, end

    def count(self, steps: int, done: float) -> None:
        """Record dependent steps, after which the share `done` of the stage is complete."""
        self.steps += steps
        start, end = self._stage
        self.progress(start + (end - start) * min(done, 1.0))
