"""Small parts in which a row's heavy entries rarely meet (Theorem 5.1; see docs/derandomization.md)."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.arrays import totals_by
from ..backends.interface import Array, Columns
from .columns import owners, values_of
from .job import Job
from .squares import scaled_to


class Layout(NamedTuple):
    """Column j is at `position[j]` of `slots`. Runs of slots make the parts, and runs of parts the rounds."""

    position: Array
    slots: int


def heavy_entries(xp: Any, columns: Columns, norm: Array, most: int) -> tuple[Array, Array]:
    """The rows and columns of the entries that hold 1 / `most` or more of their row's squared norm."""
    share = values_of(xp, columns).astype(np.float64) / norm[columns.row]
    heavy = xp.flatnonzero(share * share * most >= 1 - 2.0**-20)  # values are rounded; equal ones must count
    return columns.row[heavy].astype(np.int64), owners(xp, columns.start)[heavy]


def isolate(
    job: Job, heavy: tuple[Array, Array], stake: Array, round_of: Array, rounds: int, size: int
) -> Layout:
    """Fold each round in half until its slots hold `size` columns, a power of two.

    A fold joins slot half + (s + shift) % half to slot s. Two slots on opposite sides meet under just
    one shift, so the best shift costs at most 1 / half of the stakes of all such pairs.
    """
    xp, n = job.backend.xp, len(round_of)
    order = xp.argsort(round_of, kind="stable")
    slot, ordered = xp.empty(n, np.int64), round_of[order]
    slot[order] = xp.arange(n) - xp.searchsorted(ordered, ordered)
    parts = int(slot.max()) // size + 1
    one, other, row = _pairs(xp, *heavy, round_of, rounds)
    price = scaled_to(stake[row], 2.0**61).astype(np.int64) if len(row) else row
    lane = xp.zeros(n, np.int64)
    for fold in reversed(range(size.bit_length() - 1)):
        half = parts << fold
        low, high = xp.minimum(slot[one], slot[other]), xp.maximum(slot[one], slot[other])
        cost = totals_by((high - low) % half, xp.where((low < half) & (high >= half), price, 0), half)
        shift = xp.where(cost == cost.min(), xp.arange(half), half).min()
        lane, slot = 2 * lane + (slot >= half), xp.where(slot >= half, (slot - shift) % half, slot)
        job.step()
    return Layout((round_of * parts + slot) * size + lane, rounds * parts * size)


def _pairs(xp: Any, row: Array, column: Array, round_of: Array, rounds: int) -> list[Array]:
    """The two columns and the row of each pair of entries that share a row and a round."""
    key = row * rounds + round_of[column]
    order = xp.argsort(key, kind="stable")
    key, row, column = key[order], row[order], column[order]
    found = [(column[:0], column[:0], row[:0])]
    while len(same := xp.flatnonzero(key[len(found) :] == key[: -len(found)])):
        gap = len(found)
        found.append((column[:-gap][same], column[gap:][same], row[gap:][same]))
    return [xp.concatenate(each) for each in zip(*found, strict=True)]
