"""Small parts in which a row's heavy entries rarely meet (Theorem 5.1; see docs/derandomization.md)."""

from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int32s, Int64s
from ...backends.arrays import ranks_in_runs, segment_ids, totals_by
from ...backends.interface import Columns
from ...backends.memory import library_of
from ..columns import values_of
from ..job import Job
from .averages import scaled_to


class Heavy(NamedTuple):
    """The places of the heavy entries."""

    row: Int64s
    column: Int32s


def heavy_entries(columns: Columns, norm: Float64s, most: int) -> Heavy:
    """The entries that hold 1 / `most` or more of their row's squared norm."""
    share = values_of(columns) / norm[columns.row]
    is_heavy = share * share * most >= 1 - 2.0**-20  # values are rounded, and equal ones must count
    at = library_of(share).flatnonzero(is_heavy)
    return Heavy(row=columns.row[at].astype(np.int64), column=segment_ids(columns.start, columns.entries)[at])


def isolate(
    job: Job, heavy: Heavy, importance: Float64s, round_of: Int64s, *, rounds: int, size: int
) -> Int64s:
    """A part for each column, inside its round. Each round is folded in half until a slot holds `size`.

    A fold joins slot half + (s + shift) % half to slot s. Two slots on opposite sides meet under just
    one shift, so the best shift costs at most 1 / half of the importance of all such pairs.
    """
    xp, n = job.backend.xp, len(round_of)
    order = xp.argsort(round_of, kind="stable")
    slot = xp.empty(n, np.int64)
    slot[order] = ranks_in_runs(round_of[order])
    parts = int(slot.max()) // size + 1
    one, other, row = _pairs(heavy, round_of, rounds)
    penalty = scaled_to(importance[row], 2.0**61).astype(np.int64) if len(row) else row
    for fold in reversed(range(size.bit_length() - 1)):
        half = parts << fold
        low, high = xp.minimum(slot[one], slot[other]), xp.maximum(slot[one], slot[other])
        may_meet = (low < half) & (high >= half)
        cost = totals_by((high - low) % half, xp.where(may_meet, penalty, 0), half)
        shift = xp.where(cost == cost.min(), xp.arange(half), half).min()
        slot = xp.where(slot >= half, (slot - shift) % half, slot)
        job.count()
    part: Int64s = round_of * parts + slot
    return part


def _pairs(heavy: Heavy, round_of: Int64s, rounds: int) -> list[Int64s]:
    """The two columns and the row of each pair of entries that share a row and a round."""
    xp = library_of(round_of)
    key = heavy.row * rounds + round_of[heavy.column]
    order = xp.argsort(key, kind="stable")
    key, row, column = key[order], heavy.row[order], heavy.column[order]
    found = [(column[:0], column[:0], row[:0])]
    for distance in range(1, len(key)):
        at = xp.flatnonzero(key[distance:] == key[:-distance])
        if not len(at):
            break
        found.append((column[at], column[at + distance], row[at]))
    return [xp.concatenate(each) for each in zip(*found, strict=True)]
