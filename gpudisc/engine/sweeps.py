"""Sweeps of parallel flips that lower a given cost on the row sums."""

import numpy as np

from ..backends.interface import Aim, Array, Columns, Prices
from .job import Job

# Windows grow while this share of their proposals survives rescoring, and shrink otherwise.
SURVIVAL = 0.3
GROWTH, SHRINKAGE = 1.25, 0.7
FIRST_WINDOW = 256
# Work is counted in entries scored. Measured on a CPU, a proposal's entry costs about this many,
PROPOSAL_WORK = 3
# and a step's fixed cost is about this many.
STEP_WORK = 6000


def cost_at(square: float) -> float:
    """The kernels' stand-in for cosh(y) - 1, given y^2."""
    u = square / 128
    for _ in range(3):
        u *= 2 * u + 4
    return u


class Sweeper:
    """Flips `signs` in place, a window of columns at a time, and keeps `sums` in step."""

    def __init__(
        self, job: Job, columns: Columns, signs: Array, sums: Array, longest: int = 0, entry: Array = None
    ) -> None:
        xp, (m, n) = job.backend.xp, columns.shape
        longest = longest or columns.longest
        cap = float(1 << min(50, 62 - longest.bit_length()))  # so that a column's score fits 62 bits
        step = xp.zeros((m, 2), np.float32) if columns.value is None or entry is not None else None
        self.prices = Prices(cap, sums, xp.zeros((m, 4), np.float32), step, entry)
        self.signs = signs
        self.work = 0
        self.size = columns.entries + n + 2 * m  # the work of a sweep in which nothing flips
        self._job, self._columns = job, columns
        self._cursor, self._window = 0, float(min(n, FIRST_WINDOW))

    def sweep(self, worth: Array, strain: Array, aim: Aim, most_steps: int, done: float) -> bool:
        """Visit each column once, from where the last sweep ended. False if the steps ran out first."""
        self._job.backend.aim_rows(self.prices, worth, strain, aim)
        self.work += 2 * len(worth)
        return self._visit(self._columns, self.signs, aim, most_steps, done)

    def _visit(self, columns: Columns, signs: Array, aim: Aim, most_steps: int, done: float) -> bool:
        job, n = self._job, columns.shape[1]
        left = n
        for _ in range(most_steps):
            first, width = self._cursor, int(self._window)
            last = min(first + min(width, left), n)
            proposed, flipped = job.backend.flip_columns(
                columns, self.prices, signs, first, last, aim, job.salt
            )
            job.count(1, done)
            self.work += (last - first + PROPOSAL_WORK * proposed) * (columns.entries + n) // n + STEP_WORK
            if flipped < SURVIVAL * proposed and proposed - flipped > 2:
                self._window = max(self._window * SHRINKAGE, 2.0)
            elif last - first == width:
                self._window = min(self._window * GROWTH, n / 2 + 1)
            self._cursor, left = last % n, left - (last - first)
            if not left:
                return True
        return False
