"""Sweeps that keep the sum of the signs in each class, by flipping opposite columns in pairs."""

from dataclasses import replace

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import offsets_of, repeated, totals_by
from ....backends.interface import Columns, Cost
from ...coarsening.merging import merge_pairs
from ...columns import size_of
from ...job import Job
from ...problem import Problem, Solution
from ..local_search import Moves
from .flips import Flips
from .priced_flips import PricedFlips

# Columns are ranked by this many leading bits of their float32 score. A hash decides the rest, so that the
# pairs change from sweep to sweep.
SCORE_BITS = 10
# Pairs far down the ranking seldom gain, so a sweep takes only this share of each class's pairs.
LEADING_SHARE = 1 / 8
# But up to this many entries cost too little to leave any out.
LEADING_ENTRIES = 2**19


def moves_for(job: Job, problem: Problem, start: Solution) -> Moves:
    """Return the smallest moves that keep this problem's classes, at the signs of the start.

    A swap is smaller than two flips only in the rows that its columns share. Where two columns seldom share
    one, nothing is gained by making them wait for each other. But a price keeps only a sum over very many
    columns at little loss, so several classes take swaps.
    """
    columns, (m, n) = problem.columns, problem.columns.shape
    if problem.constraints.classes is None:
        return Flips(job, columns, start)
    classes = int(problem.constraints.classes.max()) + 1
    shared_rows = (columns.entries / n) * (columns.entries / n) / m
    if classes == 1 and shared_rows < 1:
        return PricedFlips(job, columns, start)
    return Swaps(job, columns, start, problem.constraints.classes, count=classes)


class Swaps(Flips):
    """Sweeps over pairs, in which the k-th best flip from -1 goes with the k-th best from +1."""

    def __init__(
        self, job: Job, columns: Columns, start: Solution, classes: Int64s, count: int | None = None
    ) -> None:
        """Begin at the start's signs. Classes are numbered below `count`."""
        super().__init__(job, columns, start)
        xp = job.backend.xp
        self._classes = classes
        # A side is the columns of one class and sign. Swaps change no side's size, so the same indices of
        # the sorted order always pair up.
        side_sizes = totals_by(self._sides(), 1, 2 * (count or int(classes.max()) + 1))
        negatives, positives = side_sizes[::2], side_sizes[1::2]
        share = min(max(LEADING_SHARE, LEADING_ENTRIES / max(columns.entries, 1)), 1.0)
        first_pair = offsets_of(xp.ceil(xp.minimum(negatives, positives) * share).astype(np.int64))
        skipped = offsets_of(side_sizes)[:-1:2] - first_pair[:-1]
        pairs = int(first_pair[-1])
        self._negative = xp.arange(pairs) + repeated(skipped, first_pair, pairs)
        self._positive = self._negative + repeated(negatives, first_pair, pairs)
        self._index_bits = (len(classes) - 1).bit_length()
        side_bits = (len(side_sizes) - 1).bit_length()
        self._score_bits = max(min(SCORE_BITS, 63 - self._index_bits - side_bits), 0)

    def _sides(self) -> Int64s:
        return 2 * self._classes + (self.assignment > 0)

    def _visit(self, cost: Cost, most_steps: int) -> bool:
        job, xp, pairs = self._job, self._job.backend.xp, len(self._negative)
        if not pairs:
            return True
        ranking = self._ranked(
            job.backend.score_columns(self._columns, self._costs, self.assignment, cost.free)
        )
        job.count(work=size_of(self._columns))
        index = 2 * job.permutation(pairs).astype(np.int64)  # alike pairs would clash as neighbours
        order = xp.empty(2 * pairs, np.int64)
        order[index] = ranking[self._negative]
        order[index + 1] = ranking[self._positive]
        pair_sums = merge_pairs(job, self._columns, self.assignment[order], order)

        pair_signs = xp.ones(pairs, np.int8)
        self._cursor = 0
        is_complete = self._flip(pair_sums, replace(self._costs, rises=None), pair_signs, cost, most_steps)
        self.assignment[order.reshape(pairs, 2)] *= pair_signs[:, None]
        return is_complete

    def _ranked(self, score: Int64s) -> Int64s:
        """Return the columns by class, sign and score. The keys are distinct, so any sort agrees."""
        xp, mask = self._job.backend.xp, (1 << self._index_bits) - 1
        bits = score.astype(np.float32).view(np.int32).astype(np.int64)
        rank = xp.where(bits < 0, ~bits, bits + 2**31) >> (32 - self._score_bits)
        # The low bits hold the column's number times an odd factor, which its inverse undoes.
        factor = ((self._job.salt * 0x9E3779B1 >> 16) | 1) & mask
        hashed_index = (xp.arange(len(score)) * factor) & mask
        side_and_rank = (self._sides() << self._score_bits) + rank
        key = xp.sort((side_and_rank << self._index_bits) + hashed_index)
        return ((key & mask) * pow(factor, -1, mask + 1)) & mask
