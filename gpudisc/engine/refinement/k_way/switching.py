"""Pair switching: within a block of columns, each swaps with its best partner in any other part.

It weighs every pair in the block, where a sweep weighs one for each column. That is what tables need, whose
columns are dense, so that only the difference of two like ones is a small move.
"""

import math

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import distinct, ranked, repeatable_sum, segment_ids
from ....backends.memory import move
from ...columns import values_of
from ...job import Job
from ...k_way import KWayProblem
from ..scheduler import Budget, Steps
from .refiner import KWayRefiner

# Limits on cost. A block has at most this many columns, whose products then take 32 MB,
BLOCK_COLUMNS = 2048
# and those take at most this many multiplications. A turn visits about eight blocks.
BLOCK_PRODUCTS = 1e9
BLOCKS = 8
# A block takes as many parts as can each give it this many columns, so that each column has a choice.
COLUMNS_PER_PART = 128
# Nearly all blocks come to rest within this many passes.
PASSES = 12
# A small block is kicked out of its local optimum up to twice that often, or for this many pairs in all.
KICKED_PAIRS = 8e6
# Scaled columns have norms up to 2^21, and deviations up to 2^26. Products are then exact in float64.
COLUMN_BITS = 21
DEVIATION_BITS = 26


class PairSwitching(KWayRefiner):
    """It lowers the sum of the squared deviations, which usually lowers the largest too."""

    name = "pair switching"

    def least_work(self) -> float:
        """A block's products, and the dense table of deviations.

        Two columns are alike only in the rows that they share. So the sparser the matrix, the more products
        it takes to find a pair.
        """
        columns = self._problem.columns
        m, n = columns.shape
        if self._is_even():
            return math.inf
        density = columns.entries / (m * n)
        return m * min(n, BLOCK_COLUMNS) ** 2 / 100 / density + 16 * m * self._problem.parts

    def refine(self, budget: Budget) -> Steps:
        job, problem, goal = self._job, self._problem, self._goal
        free = move(job.backend.xp.flatnonzero(problem.is_free), np)
        if len(free) < 2:
            return
        switcher = _Switcher(job, problem, self._best.assignment, free)
        if goal.steering_scale is not None:
            yield from switcher.switch(move(goal.steering_scale, np), kicks=False)
        yield from switcher.switch(move(goal.scale_of_squares, np), kicks=True)
        self._offer(move(switcher.labels, job.backend.xp))


class _Switcher:
    """Cuts the free columns into blocks, and keeps the labels and the deviations on the host."""

    def __init__(self, job: Job, problem: KWayProblem, labels: Int64s, free: Int64s) -> None:
        self._job = job
        self._problem = problem
        self._free = free
        self._deviations = move(problem.deviations(job.backend, labels), np)
        self._sizes = np.zeros(len(labels), np.int64) if problem.sizes is None else move(problem.sizes, np)
        self.labels = move(labels, np).copy()

    def switch(self, scale: Float64s, *, kicks: bool) -> Steps:
        job, free, parts = self._job, self._free, self._problem.parts
        width = max(min(BLOCK_COLUMNS, int(math.sqrt(BLOCK_PRODUCTS / len(scale)))), 2)
        parts_per_block = min(max(width * parts // min(len(free), COLUMNS_PER_PART * parts), 2), parts)
        blocks_per_visit = -(-parts // parts_per_block)
        is_one_block = len(free) <= width
        visits = 1 if is_one_block else min(max(BLOCKS // blocks_per_visit, 1), 3)
        # In a matrix of ones, no single entry is large enough to need a kick.
        is_kicked = kicks and is_one_block and self._problem.columns.value is not None
        kick_count = min(2 * PASSES, int(KICKED_PAIRS / len(free) ** 2)) if is_kicked else 0
        for _ in range(visits):
            block_of_part = _shuffled(job, np.arange(parts)) % blocks_per_visit
            order = _shuffled(job, free)
            for block in range(min(blocks_per_visit, 3 * BLOCKS)):
                chosen = order[block_of_part[self.labels[order]] == block][:width]
                self._switch_block(chosen, scale, kick_count)
                yield

    def _switch_block(self, chosen: Int64s, scale: Float64s, kicks: int) -> None:
        before = self.labels[chosen]
        if len(distinct(before)) < 2:
            return
        entries = _entries(self._job, self._problem, chosen)
        parts, part = ranked(before)
        size_class = ranked(self._sizes[chosen])[1]
        block = _Block(self._job, entries * scale, self._deviations[parts] * scale, part, size_class)
        best = block.descended(part)
        for _ in range(kicks):
            best = min(best, block.descended(block.kicked(best)), key=block.cost)

        self.labels[chosen] = after = parts[best]
        moved = np.flatnonzero(before != after)
        np.add.at(self._deviations, after[moved], entries[moved])
        np.subtract.at(self._deviations, before[moved], entries[moved])


def _shuffled(job: Job, numbers: Int64s) -> Int64s:
    return numbers[job.permutation_on_host(len(numbers))]


def _entries(job: Job, problem: KWayProblem, chosen: Int64s) -> Float64s:
    """On the host, with a row for each of these columns."""
    columns = job.backend.take_columns(problem.columns, job.backend.xp.asarray(chosen))
    column = segment_ids(move(columns.start, np), columns.entries)
    entries = np.zeros(columns.shape[::-1])
    entries[column, move(columns.row, np)] = move(values_of(columns), np)
    return entries


class _Block:
    """Its numbers are whole, and every partial sum of products is below 2^53, so any BLAS gives the same."""

    def __init__(
        self, job: Job, entries: Float64s, deviations: Float64s, part: Int64s, size_class: Int64s
    ) -> None:
        self._job = job
        self._backend = job.backend.for_small_work()
        self._first_part = part
        self._size_class = size_class
        quantum = (
            max(_longest(entries) * 2.0**-COLUMN_BITS, _longest(deviations) * 2.0**-DEVIATION_BITS) or 1.0
        )
        self._entries = np.rint(entries / quantum)
        self._deviations = np.rint(deviations / quantum)
        self._gram = self._backend.xp.asarray(self._entries @ self._entries.T)
        job.count(steps=0, work=entries.size * len(entries) // 100)

    def descended(self, part: Int64s) -> Int64s:
        """To where no pair gains by switching."""
        xp = self._backend.xp
        products = xp.asarray(self._deviations_under(part) @ self._entries.T)
        labels, size_class = xp.asarray(part, np.int32), xp.asarray(self._size_class, np.int32)
        found = self._backend.switch_pairs(self._gram, products, labels, size_class, PASSES)
        self._job.count(in_turn=len(part) * PASSES, work=2 * len(part) ** 2)
        return move(found, np).astype(np.int64)

    def kicked(self, part: Int64s) -> Int64s:
        """A row with few entries may need several of them to move at once, which no one switch does.

        So two of the worst row's columns leave its worst part, and two enter, each in exchange for any other.
        """
        deviations = abs(self._deviations_under(part))
        worst, row = divmod(int(deviations.argmax()), deviations.shape[1])
        order = _shuffled(self._job, np.arange(len(part)))
        in_row = order[self._entries[order, row] != 0]
        is_inside = part[in_row] == worst
        part = part.copy()
        for column in np.r_[in_row[is_inside][:2], in_row[~is_inside][:2]].tolist():
            is_across = (part[order] == worst) != (part[column] == worst)
            is_partner = is_across & (self._size_class[order] == self._size_class[column])
            if is_partner.any():
                partner = order[is_partner][-1]
                part[[column, partner]] = part[[partner, column]]
                order = np.roll(order, len(order) // 4)
        return part

    def cost(self, part: Int64s) -> float:
        deviations = self._deviations_under(part).ravel()
        return float(repeatable_sum(deviations * deviations))

    def _deviations_under(self, part: Int64s) -> Float64s:
        moved = np.flatnonzero(part != self._first_part)
        each_part = np.arange(len(self._deviations))[:, None]
        gained = (part[moved] == each_part).astype(np.float64) - (self._first_part[moved] == each_part)
        return self._deviations + gained @ self._entries[moved]


def _longest(vectors: Float64s) -> float:
    """The largest norm. A running sum has a fixed order, which NumPy's `sum` does not promise."""
    return float(np.sqrt((vectors * vectors).cumsum(axis=1)[:, -1].max()))
