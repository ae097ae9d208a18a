"""Sweeps that keep the sum of the signs in each class, by flipping opposite columns in pairs."""

import numpy as np

from ..backends.arrays import totals_by
from ..backends.interface import Aim, Array, Columns
from .columns import for_entries, merge
from .job import Job
from .sweeps import Sweeper

# Columns are ranked by this many leading bits of their float32 score. A hash settles the rest, so
# that the pairs change from sweep to sweep.
SCORE_BITS = 10
# Scoring, sorting and merging cost about as much as this many plain sweeps.
PAIRING_WORK = 1


class Exchanger(Sweeper):
    """Pairs the k-th best flip from -1 with the k-th best from +1, and sweeps over the pairs' sums."""

    def __init__(self, job: Job, columns: Columns, signs: Array, sums: Array, classes: Array) -> None:
        """Classes are numbered from 0."""
        super().__init__(job, columns, signs, sums, longest=2 * columns.longest)
        xp, self._classes = job.backend.xp, classes
        # Exchanges change no side's size, so the same places of the sorted order always pair up.
        sides = totals_by(2 * classes + (signs > 0), 1, 2 * int(classes.max()) + 2)
        pairs, start = xp.minimum(sides[::2], sides[1::2]), xp.zeros(len(sides) // 2 + 1, np.int64)
        start[1:] = pairs.cumsum()
        lower = xp.arange(int(start[-1])) + for_entries(xp, (sides.cumsum() - sides)[::2] - start[:-1], start)
        self._places = lower, lower + for_entries(xp, sides[::2], start)
        self._index_bits = (len(classes) - 1).bit_length()
        self._score_bits = max(min(SCORE_BITS, 63 - self._index_bits - (len(sides) - 1).bit_length()), 0)

    def _visit(self, columns: Columns, signs: Array, aim: Aim, most_steps: int, done: float) -> bool:
        job, backend, pairs = self._job, self._job.backend, len(self._places[0])
        self.work += PAIRING_WORK * self.size
        if not pairs:
            return True
        order = self._ranked(backend.score_columns(columns, self.prices, signs, aim))
        job.step()
        at = 2 * backend.shuffle_columns(pairs, job.key ^ job.salt).astype(
            np.int64
        )  # alike pairs would clash
        index = backend.xp.empty(2 * pairs, np.int64)
        index[at], index[at + 1] = order[self._places[0]], order[self._places[1]]
        within, kept = signs[index], backend.xp.ones(pairs, np.int8)
        self._cursor = 0
        complete = super()._visit(
            merge(job, backend.take_columns(columns, index), 2, within), kept, aim, most_steps, done
        )
        backend.expand_signs(2, kept, within)
        signs[index] = within
        return complete

    def _ranked(self, score: Array) -> Array:
        """The columns by class, sign and score. The keys are distinct, so any sort gives the same order."""
        xp, mask = self._job.backend.xp, (1 << self._index_bits) - 1
        bits = score.astype(np.float32).view(np.int32).astype(np.int64)
        rank = xp.where(bits < 0, ~bits, bits + 2**31) >> (32 - self._score_bits)
        factor = (self._job.salt * 0x9E3779B1 >> 16 | 1) & mask
        key = (2 * self._classes + (self.signs > 0) << self._score_bits) + rank
        key = xp.sort((key << self._index_bits) + (xp.arange(len(key)) * factor & mask))
        return (key & mask) * pow(factor, -1, mask + 1) & mask
