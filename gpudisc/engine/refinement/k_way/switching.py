"""Pair switching: within a block of columns, each trades places with its best partner in any other part.

It weighs every pair in the block, where a sweep weighs one for each column. That is what tables need, whose
columns are dense, so that only the difference of two like ones is a small move.
"""

from collections.abc import Sequence

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import distinct, ranked, repeatable_sum, segment_ids
from ....backends.memory import move
from ...columns import cells, values_of
from ...job import Job
from ...k_way import KWayProblem

# A block has at most this many columns, and its products cost at most this many multiplications.
MOST_COLUMNS, MOST_WORK = 2048, 1e9
# With more rows, or with sets that fill less than this share of the matrix, hardly any two columns are alike.
MOST_ROWS, LEAST_FILL = 1024, 1 / 32
# A block takes as many parts as can each give it this many columns, or all that they have.
COLUMNS_PER_PART = 128
# A call visits up to this many blocks, but no part more often than this.
MOST_BLOCKS, MOST_VISITS = 8, 3
PASSES = 12
# A small block is kicked out of its local optimum up to this often, or for this many pairs in all.
MOST_KICKS, KICKED_PAIRS = 24, 8e6
# A kick makes this many of the worst row's columns trade places at random.
KICKED = 4
# Scaled columns have norms up to 2^this, and deviations up to 2^that. Products are then exact in float64.
COLUMN_BITS, DEVIATION_BITS = 21, 26


def switched(job: Job, problem: KWayProblem, labels: Int64s, scales: Sequence[Float64s]) -> Int64s:
    """Lower the sum of the squares of the scaled deviations, under each of these scales in turn."""
    xp, m, parts = job.backend.xp, problem.columns.shape[0], problem.parts
    is_weighted = problem.columns.value is not None
    is_sparse = not is_weighted and problem.columns.entries < LEAST_FILL * m * len(labels)
    if is_sparse or m > MOST_ROWS or m * parts > MOST_COLUMNS**2:
        return labels
    free = move(xp.flatnonzero(problem.is_free), np)
    if len(free) < 2:
        return labels
    labels, deviations = move(labels, np).copy(), _deviations(job, problem, labels)
    sizes = np.zeros(len(labels), np.int64) if problem.sizes is None else move(problem.sizes, np)

    width = min(MOST_COLUMNS, int(np.sqrt(MOST_WORK / m)))
    per_block = min(max(width * parts // min(len(free), COLUMNS_PER_PART * parts), 2), parts)
    blocks_per_visit = -(-parts // per_block)
    visits = 1 if len(free) <= width else min(max(MOST_BLOCKS // blocks_per_visit, 1), MOST_VISITS)
    kicks = min(MOST_KICKS, int(KICKED_PAIRS / len(free) ** 2)) * (is_weighted and len(free) <= width)
    for scale in scales:
        for _ in range(visits):
            block_of_part = _shuffled(job, np.arange(parts)) % blocks_per_visit
            order = _shuffled(job, free)
            for block in range(min(blocks_per_visit, MOST_BLOCKS * MOST_VISITS)):
                chosen = order[block_of_part[labels[order]] == block][:width]
                entries, before = _entries(job, problem, chosen), labels[chosen]
                labels[chosen] = after = _switch(
                    job,
                    entries,
                    deviations,
                    before,
                    sizes[chosen],
                    move(scale, np),
                    kicks if scale is scales[-1] else 0,
                )
                moved = np.flatnonzero(before != after)
                np.add.at(deviations, after[moved], entries[moved])
                np.subtract.at(deviations, before[moved], entries[moved])
    return move(labels, xp)


def _shuffled(job: Job, numbers: Int64s) -> Int64s:
    job.count()
    return numbers[move(job.backend.for_small_work().shuffle_columns(len(numbers), job.key ^ job.salt), np)]


def _deviations(job: Job, problem: KWayProblem, labels: Int64s) -> Float64s:
    """On the host, with a row for each part."""
    pieces, row, part = cells(problem.columns, labels, problem.parts)
    held = job.backend.add_columns(pieces, job.backend.xp.ones(len(labels)))
    deviations = -np.outer(move(problem.wanted.shares, np), move(problem.wanted.total, np))
    deviations[move(part, np), move(row, np)] += move(held, np)
    return deviations


def _entries(job: Job, problem: KWayProblem, chosen: Int64s) -> Float64s:
    """On the host, with a row for each of these columns."""
    columns = job.backend.take_columns(problem.columns, job.backend.xp.asarray(chosen))
    entries = np.zeros(columns.shape[::-1])
    entries[segment_ids(move(columns.start, np), columns.entries), move(columns.row, np)] = move(
        values_of(columns), np
    )
    return entries


def _switch(
    job: Job,
    entries: Float64s,
    deviations: Float64s,
    labels: Int64s,
    sizes: Int64s,
    scale: Float64s,
    kicks: int,
) -> Int64s:
    if len(distinct(labels)) < 2:
        return labels
    parts, part = ranked(labels)
    block = _Block(job, entries * scale, deviations[parts] * scale, part, ranked(sizes)[1])
    best = block.descended(part)
    for _ in range(kicks):
        found = block.descended(block.kicked(best))
        best = min(best, found, key=block.cost)
    return parts[best]


class _Block:
    """Its numbers are whole, and every partial sum of products is below 2^53, so any BLAS gives the same."""

    def __init__(
        self, job: Job, entries: Float64s, deviations: Float64s, part: Int64s, kinds: Int64s
    ) -> None:
        unit = max(_longest(entries) * 2.0**-COLUMN_BITS, _longest(deviations) * 2.0**-DEVIATION_BITS) or 1.0
        self._job, self._start, self._kinds = job, part, kinds
        self._entries, self._deviations = np.rint(entries / unit), np.rint(deviations / unit)
        self._backend = job.backend.for_small_work()
        self._gram = self._backend.xp.asarray(self._entries @ self._entries.T)

    def descended(self, part: Int64s) -> Int64s:
        """To where no pair gains by switching."""
        there, products = self._backend.xp.asarray, self._deviations_under(part) @ self._entries.T
        labels, kinds = there(part, np.int32), there(self._kinds, np.int32)
        found = self._backend.switch_pairs(self._gram, there(products), labels, kinds, PASSES)
        self._job.count(in_turn=len(part) * PASSES)
        return move(found, np).astype(np.int64)

    def kicked(self, part: Int64s) -> Int64s:
        """A row with few entries may need several of them to move at once, which no one switch does."""
        deviations, order = abs(self._deviations_under(part)), _shuffled(self._job, np.arange(len(part)))
        worst, row = divmod(int(deviations.argmax()), deviations.shape[1])
        holders, part = order[self._entries[order, row] != 0], part.copy()
        is_inside = part[holders] == worst
        for column in np.r_[holders[is_inside][: KICKED // 2], holders[~is_inside][: KICKED // 2]].tolist():
            is_partner = ((part[order] == worst) != (part[column] == worst)) & (
                self._kinds[order] == self._kinds[column]
            )
            if is_partner.any():
                partner, order = order[is_partner][-1], np.roll(order, len(order) // KICKED)
                part[[column, partner]] = part[[partner, column]]
        return part

    def cost(self, part: Int64s) -> float:
        deviations = self._deviations_under(part).ravel()
        return float(repeatable_sum(deviations * deviations))

    def _deviations_under(self, part: Int64s) -> Float64s:
        moved, each = np.flatnonzero(part != self._start), np.arange(len(self._deviations))[:, None]
        gained = (part[moved] == each).astype(np.float64) - (self._start[moved] == each)
        return self._deviations + gained @ self._entries[moved]


def _longest(vectors: Float64s) -> float:
    return float(np.sqrt((vectors * vectors).cumsum(axis=1)[:, -1].max()))
