"""A level: one contraction of the columns, and the way back."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...backends.array_types import Int32s, Int64s, Signs
from ...backends.arrays import run_starts, segment_ids
from ...backends.interface import Columns, Parities
from ...backends.memory import library_of
from ..columns import window
from ..job import Job
from .merging import merge


class Level(NamedTuple):
    """Column j of the finer level went, times parity[j], into column part[j] of `columns`.

    A part beyond the last column stands for the offset: that column's sign is settled, as parity[j].
    """

    columns: Columns
    part: Int32s
    parity: Signs

    @classmethod
    def of(
        cls,
        columns: Columns,
        indptr: Int64s,
        signs: Signs,
        order: Int64s | None = None,
        settled: Signs | None = None,
    ) -> Self:
        """From the result and arguments of `merge`. Columns that `order` leaves out keep settled signs."""
        if order is None:
            return cls(columns, segment_ids(indptr, len(signs)), signs)
        xp = library_of(order)
        parity = xp.ones(len(order), np.int8) if settled is None else settled.copy()
        part = xp.full(len(parity), columns.shape[1], np.int32)
        part[order], parity[order] = segment_ids(indptr, len(signs)), signs
        return cls(columns, part, parity)


def settling(job: Job, columns: Columns, signs: Signs, *, first: int, last: int) -> Level:
    """The level in which columns [first, last) stay as they are, and all others keep these signs."""
    xp, (m, n) = job.backend.xp, columns.shape
    part, parity = xp.full(n, last - first, np.int32), signs.copy()
    if first == last:
        return Level(Columns((m, 0), xp.zeros(1, np.int64), xp.zeros(0, np.int32), None), part, parity)
    part[first:last], parity[first:last] = xp.arange(last - first, dtype=np.int32), 1
    return Level(window(columns, first, last), part, parity)


def tied(job: Job, columns: Columns, parities: Parities) -> Level:
    """The level with a column for each set of tied ones."""
    xp, n = job.backend.xp, columns.shape[1]
    order = xp.sort((parities.root.astype(np.int64) << 32) + xp.arange(n)) & 2**32 - 1
    indptr = xp.concatenate([xp.flatnonzero(run_starts(parities.root[order])), xp.full(1, n)])
    signs = parities.parity[order]
    return Level.of(merge(job, columns, indptr, signs, order=order), indptr, signs, order)


def chained(job: Job, finer: Level, coarser: Level) -> Level:
    """One level in place of two."""
    xp = job.backend.xp
    part = xp.concatenate([coarser.part, xp.full(1, coarser.columns.shape[1], np.int32)])
    return Level(coarser.columns, part[finer.part], expand(job, [finer], coarser.parity))


def expand(job: Job, levels: Sequence[Level], signs: Signs | None = None) -> Signs:
    """The finest level's signs, from those of the coarsest. None will do if that has no columns."""
    xp = job.backend.xp
    finer: Signs = xp.zeros(0, np.int8) if signs is None else signs
    for level in reversed(levels):
        with_offset = xp.concatenate([finer, xp.ones(1, np.int8)])
        finer = level.parity * job.backend.unshuffle_signs(level.part, with_offset)
    return finer


def restrict(job: Job, levels: Sequence[Level], signs: Signs) -> Signs:
    """The reverse of `expand`, for signs that these levels can express."""
    for level in levels:
        coarser = job.backend.xp.ones(level.columns.shape[1] + 1, np.int8)
        coarser[level.part] = signs * level.parity  # the members of a part all write the same
        signs = coarser[:-1]
    return signs
