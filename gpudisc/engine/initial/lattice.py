"""Rounding fractions bit by bit (Theorem 1.3, Appendix E). docs/rounding.md has the proof."""

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import indices_of, read_back
from ...backends.interface import Columns
from ..job import Job
from ..problem import SignProblem
from .signs import certified_start

# A fraction is a whole number from 0 to WHOLE, so that 2^31 of them add up within int64.
BITS = 31
WHOLE = 1 << BITS
# The solver rounds this many leading bits. The error of the others is small enough for it to cancel.
SOLVED_BITS = 2
# Rounding those others by a hash may use this share of the bound, a little less than the proof allows them.
HASHED_SHARE = 0.9 / 2**SOLVED_BITS


def round_columns(
    job: Job, columns: Columns, fractions: Int64s, *, classes: Int64s | None, bound: Float64s, scale: Float64s
) -> Signs:
    """Return +1 for each column to round up, and -1 for the others. Each class keeps its whole sum.

    `bound` is the error that the proof allows each row, and `scale` is what the row counts for.
    """
    backend, xp = job.backend, job.backend.xp
    fractions = fractions.copy()
    error = xp.zeros(columns.shape[0], np.int64)
    first_bit = BITS - SOLVED_BITS
    if (fractions & ((1 << first_bit) - 1)).any():
        coarse = round_by_hash(job, fractions, classes, step=1 << first_bit)
        hashing_error = backend.add_columns(columns, (coarse - fractions) * (1 / WHOLE))
        job.count(work=columns.entries)
        if (abs(hashing_error) <= bound * HASHED_SHARE).all():
            fractions, error = coarse, hashing_error
        else:
            first_bit = 0

    for bit in range(first_bit, BITS):
        # The columns that have this bit move up or down by it. A whole sum has an even number of them.
        has_bit = ((fractions >> bit) & 1) == 1
        count, entries = read_back(has_bit.sum(), (columns.lengths * has_bit).sum())
        if not count:
            continue
        moving = indices_of(has_bit, count)
        # No columns could cancel more than 2^61, so a larger offset may as well be that.
        offset = xp.clip(error * 2.0 ** (BITS - bit), -(2.0**61), 2.0**61).astype(np.int64)
        problem = SignProblem(
            columns=columns if count == len(fractions) else backend.take_columns(columns, moving, entries),
            offset=offset,
            classes=None if classes is None else classes[moving],
            scale=scale if bit == BITS - 1 else None,  # the leading bit makes up for the others' errors
        )
        with job.progress_share(1 / (BITS - bit)):
            signs, sums = certified_start(job, problem).solution
        del problem  # before the next bit copies its columns
        fractions[moving] += signs.astype(np.int64) << bit
        error += (sums - offset) >> (BITS - bit)
    return (2 * (fractions >> BITS) - 1).astype(np.int8)


def round_by_hash(
    job: Job, fractions: Int64s, classes: Int64s | None, *, step: int, shift: int = 0
) -> Int64s:
    """Round to multiples of a step, a power of two, without looking at the matrix.

    Each column adds noise below one step, and rounds down. Within a class, one noise serves the running sum,
    which is systematic sampling. If the shift is uniform, so is each noise, and then nothing is biased.
    """
    xp, n = job.backend.xp, len(fractions)
    dither = job.permutation(n).astype(np.int64) * step // n
    noise = (dither + shift) & (step - 1)
    if classes is None:
        return (fractions + noise) & -step
    order = xp.argsort(classes, kind="stable")
    after = fractions[order].cumsum() + noise[classes[order] % n]
    before = after - fractions[order]
    coarse = xp.empty(n, np.int64)
    coarse[order] = (after & -step) - (before & -step)
    return coarse
