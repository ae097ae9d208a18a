"""A level: one contraction of the columns, and the way back."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...backends.array_types import Int32s, Int64s, Signs
from ...backends.arrays import owners, run_starts
from ...backends.interface import Columns, Ties
from ...backends.memory import library_of
from ..columns import window
from ..job import Job
from ..merging import merge


class Level(NamedTuple):
    """Column j of the finer level went, times relation[j], into column part[j] of `columns`.

    A part beyond the last column stands for the offset: that column's sign is settled, as relation[j].
    """

    columns: Columns
    part: Int32s
    relation: Signs

    @classmethod
    def of(
        cls,
        columns: Columns,
        edge: Int64s,
        signs: Signs,
        order: Int64s | None = None,
        settled: Signs | None = None,
    ) -> Self:
        """From the result and arguments of `merge`. Columns that `order` leaves out keep settled signs."""
        if order is None:
            return cls(columns, owners(edge, len(signs)), signs)
        xp = library_of(order)
        relation = xp.ones(len(order), np.int8) if settled is None else settled.copy()
        part = xp.full(len(relation), columns.shape[1], np.int32)
        part[order], relation[order] = owners(edge, len(signs)), signs
        return cls(columns, part, relation)


def settling(job: Job, columns: Columns, signs: Signs, *, first: int, last: int) -> Level:
    """The level in which columns [first, last) stay as they are, and all others keep these signs."""
    xp, (m, n) = job.backend.xp, columns.shape
    part, relation = xp.full(n, last - first, np.int32), signs.copy()
    if first == last:
        return Level(Columns((m, 0), xp.zeros(1, np.int64), xp.zeros(0, np.int32), None), part, relation)
    part[first:last], relation[first:last] = xp.arange(last - first, dtype=np.int32), 1
    return Level(window(columns, first, last), part, relation)


def tied(job: Job, columns: Columns, ties: Ties) -> Level:
    """The level with a column for each set of tied ones."""
    xp, n = job.backend.xp, columns.shape[1]
    order = xp.sort((ties.leader.astype(np.int64) << 32) + xp.arange(n)) & 2**32 - 1
    edge = xp.concatenate([xp.flatnonzero(run_starts(ties.leader[order])), xp.full(1, n)])
    signs = ties.relation[order]
    return Level.of(merge(job, columns, edge, signs, order=order), edge, signs, order)


def chained(job: Job, finer: Level, coarser: Level) -> Level:
    """One level in place of two."""
    xp = job.backend.xp
    part = xp.concatenate([coarser.part, xp.full(1, coarser.columns.shape[1], np.int32)])
    return Level(coarser.columns, part[finer.part], expand(job, [finer], coarser.relation))


def expand(job: Job, levels: Sequence[Level], signs: Signs | None = None) -> Signs:
    """The finest level's signs, from those of the coarsest. None will do if that has no columns."""
    xp = job.backend.xp
    finer: Signs = xp.zeros(0, np.int8) if signs is None else signs
    for level in reversed(levels):
        with_offset = xp.concatenate([finer, xp.ones(1, np.int8)])
        finer = level.relation * job.backend.unshuffle_signs(level.part, with_offset)
    return finer


def restrict(job: Job, levels: Sequence[Level], signs: Signs) -> Signs:
    """The reverse of `expand`, for signs that these levels can express."""
    for level in levels:
        coarser = job.backend.xp.ones(level.columns.shape[1] + 1, np.int8)
        coarser[level.part] = signs * level.relation  # the members of a part all write the same
        signs = coarser[:-1]
    return signs
