"""Rounding fractions bit by bit (Theorem 1.3, Appendix E). docs/rounding.md has the proof."""

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import indices_of, read_back
from ...backends.interface import Columns
from ..job import Job
from ..problem import Problem
from ..solve import solve

# A fraction is a whole number from 0 to WHOLE, so that 2^31 of them add up within int64.
BITS = 31
WHOLE = 1 << BITS
# The solver rounds this many leading bits. The error of the others is small enough for it to cancel.
SOLVED_BITS = 2
# Rounding those others by a hash may use this share of the bound, a little less than the proof allows them.
HASHED_SHARE = 0.9 / 2**SOLVED_BITS
# An offset beyond this is more than any columns could cancel.
LARGEST_OFFSET = 2.0**61


def round_columns(
    job: Job, columns: Columns, fractions: Int64s, *, classes: Int64s | None, bound: Float64s
) -> Signs:
    """For each column, +1 to round up or -1 to round down. Each class's sum must be whole, and is kept.

    `bound` is the error that the proof allows each row.
    """
    backend, xp = job.backend, job.backend.xp
    fractions, error, first_bit = fractions.copy(), xp.zeros(columns.shape[0], np.int64), BITS - SOLVED_BITS
    if (fractions & (1 << first_bit) - 1).any():
        coarse = hashed(job, fractions, classes, step=1 << first_bit)
        moved = backend.add_columns(columns, (coarse - fractions) * (1 / WHOLE))
        job.count()
        if (abs(moved) <= bound * HASHED_SHARE).all():
            fractions, error = coarse, moved
        else:
            first_bit = 0

    for bit in range(first_bit, BITS):
        # The columns that have this bit move up or down by it. A whole sum has an even number of them.
        is_odd = fractions >> bit & 1 == 1
        count, entries = read_back(is_odd.sum(), (columns.lengths * is_odd).sum())
        if not count:
            continue
        odd = indices_of(is_odd, count)
        offset = xp.clip(error * 2.0 ** (BITS - bit), -LARGEST_OFFSET, LARGEST_OFFSET).astype(np.int64)
        problem = Problem(
            columns=columns
            if count == len(fractions)
            else backend.take_columns(columns, odd, capacity=entries),
            offset=offset,
            classes=None if classes is None else classes[odd],
        )
        with job.stage(1 / (BITS - bit)):
            signs, sums, *_ = solve(job, problem)
        del problem  # before the next bit copies its own columns
        fractions[odd] += signs.astype(np.int64) << bit
        error += (sums - offset) >> (BITS - bit)
    return (2 * (fractions >> BITS) - 1).astype(np.int8)


def hashed(job: Job, fractions: Int64s, classes: Int64s | None, *, step: int, shift: int = 0) -> Int64s:
    """Round to whole steps without looking at the matrix: by hash, or by systematic sampling.

    If the lot is uniform, so is each column's noise, and then nothing is biased.
    """
    xp, n = job.backend.xp, len(fractions)
    noise = job.backend.shuffle_columns(n, job.key ^ job.salt).astype(np.int64) * step // n + shift & step - 1
    if classes is None:
        return (fractions + noise) & -step
    order = xp.argsort(classes, kind="stable")
    after = fractions[order].cumsum() + noise[classes[order] % n]
    before = after - fractions[order]
    coarse: Int64s = xp.empty(n, np.int64)
    coarse[order] = (after & -step) - (before & -step)
    return coarse
