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
    """Column j of the finer level went, times parity[j], into column cluster[j] of `columns`.

    A cluster beyond the last column stands for the offset: column j is then fixed, with the sign parity[j].
    """

    columns: Columns
    cluster: Int32s
    parity: Signs

    @classmethod
    def of(
        cls,
        columns: Columns,
        indptr: Int64s,
        signs: Signs,
        order: Int64s | None = None,
        *,
        fixed_signs: Signs | None = None,
    ) -> Self:
        """From the result and the arguments of `merge`. Columns that `order` leaves out are fixed."""
        cluster_in_order = segment_ids(indptr, len(signs))
        if order is None:
            return cls(columns, cluster_in_order, signs)
        xp = library_of(order)
        parity = xp.ones(len(order), np.int8) if fixed_signs is None else fixed_signs.copy()
        parity[order] = signs
        cluster = xp.full(len(parity), columns.shape[1], np.int32)
        cluster[order] = cluster_in_order
        return cls(columns, cluster, parity)


def window_level(job: Job, columns: Columns, signs: Signs, *, first: int, last: int) -> Level:
    """The level in which columns [first, last) stay as they are, and all others are fixed to these signs."""
    xp, n = job.backend.xp, columns.shape[1]
    cluster = xp.full(n, last - first, np.int32)
    parity = signs.copy()
    cluster[first:last] = xp.arange(last - first, dtype=np.int32)
    parity[first:last] = 1
    return Level(window(columns, first, last), cluster, parity)


def union_level(job: Job, columns: Columns, parities: Parities) -> Level:
    """The level with a column for each set of a union-find."""
    xp, n = job.backend.xp, columns.shape[1]
    root_and_column = (parities.root.astype(np.int64) << 32) + xp.arange(n)
    order = xp.sort(root_and_column) & (2**32 - 1)
    indptr = xp.concatenate([xp.flatnonzero(run_starts(parities.root[order])), xp.full(1, n)])
    signs = parities.parity[order]
    return Level.of(merge(job, columns, indptr, signs, order=order), indptr, signs, order)


def composed(job: Job, finer: Level, coarser: Level) -> Level:
    """One level in place of two."""
    xp = job.backend.xp
    cluster = xp.concatenate([coarser.cluster, xp.full(1, coarser.columns.shape[1], np.int32)])
    return Level(coarser.columns, cluster[finer.cluster], project(job, [finer], coarser.parity))


def project(job: Job, levels: Sequence[Level], signs: Signs) -> Signs:
    """The finest level's signs, from those of the coarsest."""
    xp, finer = job.backend.xp, signs
    for level in reversed(levels):
        with_offset = xp.concatenate([finer, xp.ones(1, np.int8)])
        finer = level.parity * job.backend.unshuffle_signs(level.cluster, with_offset)
    return finer


def restrict(job: Job, levels: Sequence[Level], signs: Signs) -> Signs:
    """The reverse of `project`, for signs that these levels can express."""
    for level in levels:
        coarser = job.backend.xp.ones(level.columns.shape[1] + 1, np.int8)
        coarser[level.cluster] = signs * level.parity  # the members of a cluster all write the same
        signs = coarser[:-1]
    return signs
