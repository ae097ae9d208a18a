"""Keeping the sum of the signs in each class, by pairing its columns with opposite signs."""

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import indices_of, offsets_of, ranks_in_runs, totals_by
from ...backends.interface import Columns
from ..job import Job
from .level import Level
from .matching import Matching, Terms, cancelling_matching
from .merging import even_indptr, merge


def pair_within_classes(job: Job, columns: Columns, classes: Int64s, scale: Float64s | None) -> Level:
    """Any signs for the pairs give each class the sum zero. Each must have an even number of columns.

    Given a scale, columns that cancel are paired first. The others go with their neighbours.
    """
    xp, n = job.backend.xp, columns.shape[1]
    matching = None if scale is None else cancelling_matching(job, columns, scale, Terms(classes=classes))
    matched, rest = _matched_and_rest(job, matching, n)
    order = xp.concatenate([rest[xp.argsort(classes[rest], kind="stable")], matched])
    return _level_of_pairs(job, columns, order, (1 - 2 * (xp.arange(n) & 1)).astype(np.int8))


def pairs_around(
    job: Job, columns: Columns, signs: Signs, scale: Float64s, classes: Int64s, *, is_needed: bool
) -> Level | None:
    """Pairs within classes whose signs differ now; other columns are settled. None if too little cancels."""
    xp = job.backend.xp
    matching = cancelling_matching(job, columns, scale, Terms(signs=signs, classes=classes))
    if matching is None and not is_needed:
        return None
    matched, rest = _matched_and_rest(job, matching, columns.shape[1])
    # In each class, the k-th of the rest with the sign -1 goes with the k-th with +1, if there is one.
    side = 2 * classes[rest] + (signs[rest] > 0)
    by_side = xp.argsort(side, kind="stable")
    rest, side = rest[by_side], side[by_side]
    count, place = totals_by(side, 1, 2 * int(classes.max()) + 2), ranks_in_runs(side)
    lower = xp.flatnonzero((side & 1 == 0) & (place < count[side | 1]))
    upper = offsets_of(count)[side[lower] + 1] + place[lower]
    order = xp.concatenate([xp.stack([rest[lower], rest[upper]], axis=1).ravel(), matched])
    return _level_of_pairs(job, columns, order, signs[order], settled=signs)


def _matched_and_rest(job: Job, matching: Matching | None, columns: int) -> tuple[Int64s, Int64s]:
    """The matched columns, pair by pair, and the others."""
    xp = job.backend.xp
    if matching is None:
        return xp.zeros(0, np.int64), xp.arange(columns)
    matched = xp.stack([matching.one, matching.other], axis=1).ravel()
    is_left = xp.ones(columns, bool)
    is_left[matched] = False
    return matched, indices_of(is_left, columns - len(matched))


def _level_of_pairs(
    job: Job, columns: Columns, order: Int64s, signs: Signs, settled: Signs | None = None
) -> Level:
    indptr = even_indptr(job.backend.xp, len(order), size=2)
    return Level.of(merge(job, columns, indptr, signs, order=order), indptr, signs, order, settled=settled)
