"""Rounding fractions bit by bit (Theorem 1.3, Appendix E). docs/rounding.md has the proof."""

import numpy as np

from ..backends.interface import Array, Columns
from .columns import merge
from .job import Instance, Job, spread_for
from .signing import sign_columns

# A fraction is a whole number from 0 to ONE, so that 2^31 of them add up within int64.
BITS = 31
ONE = 1 << BITS
# The engine rounds this many leading bits. The error of the others is small enough for it to cancel.
ENGINE_BITS = 2


def round_columns(
    job: Job, columns: Columns, fractions: Array, classes: Array | None, bound: Array, method: str = "auto"
) -> Array:
    """For each column, +1 to round up or -1 to round down. Each class's sum must be whole, and is kept.

    `bound` is the error that the proof allows each row. Neighbours within a class are paired.
    """
    xp = job.backend.xp
    order = xp.arange(len(fractions)) if classes is None else xp.argsort(classes, kind="stable")
    fractions, error, first_bit = fractions.copy(), xp.zeros(columns.shape[0], np.int64), 0
    if (fractions & (ONE >> ENGINE_BITS) - 1).any():
        coarse = _hashed(job, fractions, classes, order)
        moved = job.backend.add_columns(columns, (coarse - fractions) * (1 / ONE))
        job.step()
        if (abs(moved) <= bound * (0.9 / 2**ENGINE_BITS)).all():  # what the bits that it skips may cost
            fractions, error, first_bit = coarse, moved, BITS - ENGINE_BITS
    else:
        first_bit = BITS - ENGINE_BITS
    for bit in range(first_bit, BITS):
        odd = order[xp.flatnonzero((fractions[order] >> bit) & 1)]
        if not len(odd):
            continue
        moves, signs = job.backend.take_columns(columns, odd), xp.ones(len(odd), np.int8)
        if classes is not None:  # a whole sum has an even number of odd terms; they move in opposite ways
            signs[1::2] = -1
            moves = merge(job, moves, 2, signs)
        with job.stage(1 / (BITS - bit)):
            chosen, change = _cancel(job, moves, error * 2.0 ** (BITS - bit), method)
        job.backend.expand_signs(1 if classes is None else 2, chosen, signs)
        fractions[odd] += signs.astype(np.int64) << bit
        error += change >> (BITS - bit)
    return (2 * (fractions >> BITS) - 1).astype(np.int8)


def _hashed(job: Job, fractions: Array, classes: Array | None, order: Array) -> Array:
    """Round off the trailing bits without looking at the matrix: by hash, or by systematic sampling."""
    xp, n, grain = job.backend.xp, len(fractions), ONE >> ENGINE_BITS
    noise = job.backend.shuffle_columns(n, job.key ^ job.salt).astype(np.int64) * grain // n
    if classes is None:
        return (fractions + noise) & -grain
    after = fractions[order].cumsum() + noise[classes[order] % n]
    coarse = xp.empty(n, np.int64)
    coarse[order] = (after & -grain) - ((after - fractions[order]) & -grain)
    return coarse


def _cancel(job: Job, moves: Columns, error: Array, method: str) -> tuple[Array, Array]:
    """Signs that leave each row within |error| + sqrt(2) lambda sigma, for its norm sigma, and their sums."""
    xp, (m, n) = job.backend.xp, moves.shape
    if not len(moves.row):
        return xp.ones(n, np.int8), xp.zeros(m, np.int64)
    spread = spread_for(m)
    squares = (job.backend.add_columns(moves, xp.full(n, 2.0**-27), squared=True) + n) * 2.0**27  # rounded up
    # Carry as much of the error as one stage could cancel, and widen the norm until Phi starts in bounds.
    carried = xp.minimum(abs(error) / spread, xp.sqrt(squares))
    offset = (xp.where(error < 0, -carried, carried) * spread).astype(np.int64)
    norm = carried + xp.sqrt(carried * carried + squares)
    signs, sums = sign_columns(job, Instance(moves, norm, spread, offset=offset), method)
    return signs, sums - offset
