"""Adding up the columns of each part. Part p holds those from indptr[p] to indptr[p + 1], in some order."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Array, ArrayLibrary, Float32s, Indices, Int64s, Signs
from ...backends.arrays import offsets_of, read_back
from ...backends.interface import Columns, Frozen
from ...backends.memory import library_of
from ..columns import values_of, window
from ..job import Job

# Parts are merged about this many entries at a time, which keeps their tables small.
MERGE_ENTRIES = 2**18
# A result that fills less than this share of its capacity moves to smaller arrays.
SPARE_SHARE = 0.6


class Chunk(NamedTuple):
    """Neighbouring parts."""

    members: Columns
    indptr: Int64s  # among those
    signs: Signs  # a view of theirs
    first: int  # of the parts
    last: int


def even_indptr(xp: ArrayLibrary, columns: int, size: int) -> Int64s:
    """Where parts of `size` neighbouring columns begin, and where the last one ends."""
    indptr: Int64s = xp.minimum(xp.arange(0, columns + size, size), columns)
    return indptr


def merge(
    job: Job,
    columns: Columns,
    indptr: Int64s,
    signs: Signs,
    *,
    order: Indices | None = None,
    rate: Float32s | None = None,
    weight: Float32s | None = None,
) -> Columns:
    """A column for each part.

    `signs` follow the order. Given rates and weights, the signs are first chosen against those.
    """
    frozen = None if rate is None or weight is None else Frozen(rate, weight, job.salt)
    chunker = Chunker(job, columns, indptr, signs, order, stops=[0, len(indptr) - 1])
    merged = allocate_parts(columns, len(indptr) - 1, chunker.entries)
    for chunk in chunker.chunks():
        job.backend.merge_parts(chunk.members, chunk.indptr, chunk.signs, frozen, merged, chunk.first)
    job.count(in_turn=chunker.largest)
    return fitted(merged, *read_back(*measures_of(merged)))


def merge_pairs(job: Job, columns: Columns, signs: Signs, order: Indices) -> Columns:
    """As `merge`, for parts of two and a result that is only swept, and so may have capacity to spare."""
    indptr = even_indptr(job.backend.xp, len(order), size=2)
    if columns.entries > MERGE_ENTRIES:
        return merge(job, columns, indptr, signs, order=order)
    job.count(in_turn=2)
    members = job.backend.take_columns(columns, order, capacity=columns.entries)
    merged = allocate_parts(columns, len(indptr) - 1, members.entries)
    job.backend.merge_parts(members, indptr, signs, None, merged, 0)
    return merged


class Chunker:
    """Cuts the parts from the first stop to the last into chunks, of which none crosses a stop."""

    def __init__(
        self,
        job: Job,
        columns: Columns,
        indptr: Int64s,
        signs: Signs,
        order: Indices | None,
        stops: list[int],
    ) -> None:
        self._job, self._columns, self._edge, self._signs, self._order = job, columns, indptr, signs, order
        xp, parts = job.backend.xp, len(indptr) - 1
        entries = columns.entries * len(signs) // max(columns.shape[1], 1)
        self.stops, self._cuts = stops, [stops[0]]
        for first, last in itertools.pairwise(stops):
            count = max(min(entries * (last - first) // max(parts, 1) // MERGE_ENTRIES + 1, last - first), 1)
            self._cuts += [first + (last - first) * (k + 1) // count for k in range(count)]
        begins = indptr[xp.asarray(np.array(self._cuts))]
        start = (
            columns.start if order is None else offsets_of(columns.start[1:][order] - columns.start[order])
        )
        largest = (indptr[1:] - indptr[:-1]).max() if parts else xp.ones((), np.int64)
        self._begins, self._offsets, self.largest = read_back(begins, start[begins], largest)

    @property
    def entries(self) -> int:
        return self._offsets[-1] - self._offsets[0]

    def chunks(self) -> Iterator[Chunk]:
        places = (itertools.pairwise(each) for each in (self._cuts, self._begins, self._offsets))
        for (first, last), (begin, end), offsets in zip(*places, strict=True):
            if self._order is None:
                members = window(self._columns, begin, end, offsets)
            else:
                entries = offsets[1] - offsets[0]
                members = self._job.backend.take_columns(
                    self._columns, self._order[begin:end], capacity=entries
                )
            yield Chunk(members, self._edge[first : last + 1] - begin, self._signs[begin:end], first, last)


def allocate_parts(columns: Columns, parts: int, entries: int) -> Columns:
    """Empty columns with capacity for so many entries. Their `longest` is only a guess."""
    xp, m = library_of(columns.row), columns.shape[0]
    start, row, value = xp.zeros(parts + 1, np.int64), xp.empty(entries, np.int32), xp.empty(entries)
    return Columns((m, parts), start, row, value, most_in_column=min(m, 2 * columns.longest))


def measures_of(merged: Columns) -> tuple[Array, Array]:
    """For `fitted`, and still on the device: the entries in all, and in the longest column."""
    return merged.start[-1], merged.lengths.max() if merged.shape[1] else merged.start[-1]


def fitted(merged: Columns, entries: int, longest: int) -> Columns:
    """Without the capacity to spare, whose memory is given back if it is much."""
    row, value = merged.row[:entries], values_of(merged)[:entries]
    if entries < SPARE_SHARE * merged.entries:
        row, value = row.copy(), value.copy()
    return Columns(merged.shape, merged.start, row, value, longest)
