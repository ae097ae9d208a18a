"""Sweeps that keep the sum of the signs in each class, by flipping opposite columns in pairs."""

from dataclasses import replace

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import offsets_of, repeated, totals_by
from ....backends.interface import Columns, Cost
from ...coarsening.merging import merge_pairs
from ...job import Job
from ...problem import Solution
from .flips import Flips

# Columns are ranked by this many leading bits of their float32 score. A hash settles the rest, so
# that the pairs change from sweep to sweep.
SCORE_BITS = 10
# Scoring, sorting and merging cost about as much as this many plain sweeps.
PAIRING_WORK = 1
# Pairs far down the ranking seldom gain. A sweep takes this share of each class's, or this many entries.
LEADING_SHARE, LEADING_ENTRIES = 1 / 8, 2**19


class Swaps(Flips):
    """Pairs the k-th best flip from -1 with the k-th best from +1, and sweeps over the pairs' sums."""

    def __init__(
        self, job: Job, columns: Columns, start: Solution, classes: Int64s, count: int | None = None
    ) -> None:
        """Classes are numbered below `count`."""
        super().__init__(job, columns, start)
        xp, self._classes = job.backend.xp, classes
        # A side is the columns of one class and sign. Swaps change no side's size, so the same places
        # of the sorted order always pair up.
        sides = totals_by(self._sides(), 1, 2 * (count or int(classes.max()) + 1))
        negatives, positives = sides[::2], sides[1::2]
        share = min(max(LEADING_SHARE, LEADING_ENTRIES / max(columns.entries, 1)), 1.0)
        first_pair = offsets_of(xp.ceil(xp.minimum(negatives, positives) * share).astype(np.int64))
        skipped = offsets_of(sides)[:-1:2] - first_pair[:-1]
        pairs = int(first_pair[-1])
        self._lower = xp.arange(pairs) + repeated(skipped, first_pair, pairs)
        self._upper = self._lower + repeated(negatives, first_pair, pairs)
        self._index_bits = (len(classes) - 1).bit_length()
        self._score_bits = max(min(SCORE_BITS, 63 - self._index_bits - (len(sides) - 1).bit_length()), 0)

    def _sides(self) -> Int64s:
        return 2 * self._classes + (self.answer > 0)

    def _visit(self, cost: Cost, most_steps: int) -> bool:
        job, backend, xp, pairs = self._job, self._job.backend, self._job.backend.xp, len(self._lower)
        self.work += PAIRING_WORK * self._size
        if not pairs:
            return True
        ranking = self._ranked(backend.score_columns(self._columns, self._costs, self.answer, cost.free))
        job.count()
        # Alike pairs would clash as neighbours.
        place = 2 * backend.shuffle_columns(pairs, job.key ^ job.salt).astype(np.int64)
        order = xp.empty(2 * pairs, np.int64)
        order[place], order[place + 1] = ranking[self._lower], ranking[self._upper]
        joined = merge_pairs(job, self._columns, self.answer[order], order)

        kept, self._cursor = xp.ones(pairs, np.int8), 0
        is_complete = self._flip(joined, replace(self._costs, rises=None), kept, cost, most_steps)
        self.answer[order.reshape(pairs, 2)] *= kept[:, None]
        return is_complete

    def _ranked(self, score: Int64s) -> Int64s:
        """The columns by class, sign and score. The keys are distinct, so any sort gives the same order."""
        xp, mask = self._job.backend.xp, (1 << self._index_bits) - 1
        bits = score.astype(np.float32).view(np.int32).astype(np.int64)
        rank = xp.where(bits < 0, ~bits, bits + 2**31) >> (32 - self._score_bits)
        # The low bits hold the column's number times an odd factor, which its inverse undoes.
        factor = (self._job.salt * 0x9E3779B1 >> 16 | 1) & mask
        hashed = xp.arange(len(score)) * factor & mask
        key: Int64s = xp.sort(((self._sides() << self._score_bits) + rank << self._index_bits) + hashed)
        return (key & mask) * pow(factor, -1, mask + 1) & mask
