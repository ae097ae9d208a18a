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

# Pairs of columns with no more entries than this in all keep their spare capacity.
UNTRIMMED_ENTRIES = 2**18
# Measured on a CPU: merging an entry costs as much as scoring this many.
MERGE_WORK = 6


class Chunk(NamedTuple):
    """Neighbouring parts."""

    members: Columns
    indptr: Int64s  # among those
    signs: Signs  # a view of theirs
    first: int  # of the parts
    last: int
    earlier: int  # the columns between the last stop and these


def even_indptr(xp: ArrayLibrary, columns: int, size: int) -> Int64s:
    """Where parts of `size` neighbouring columns begin, and where the last one ends."""
    return xp.minimum(xp.arange(0, columns + size, size), columns)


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
    parts = len(indptr) - 1
    chunker = Chunker(job, columns, indptr, signs, order, stops=[0, parts])
    merged = allocate_parts(columns, parts, chunker.entries)
    for chunk in chunker.chunks():
        frozen = None if rate is None or weight is None else Frozen(rate, weight, job.salt, chunk.earlier)
        job.backend.merge_parts(chunk.members, chunk.indptr, chunk.signs, frozen, merged, chunk.first)
    job.count(in_turn=chunker.largest_part, work=MERGE_WORK * chunker.entries)
    return trimmed(merged, *read_back(*entry_counts(merged)))


def merge_pairs(job: Job, columns: Columns, signs: Signs, order: Indices) -> Columns:
    """As `merge`, for parts of two. A small result keeps its spare capacity, which saves two read backs."""
    indptr = even_indptr(job.backend.xp, len(order), size=2)
    if columns.entries > UNTRIMMED_ENTRIES:
        return merge(job, columns, indptr, signs, order=order)
    job.count(in_turn=2, work=MERGE_WORK * columns.entries * len(order) / columns.shape[1])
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
        self._job = job
        self._columns = columns
        self._indptr = indptr
        self._signs = signs
        self._order = order
        self.stops = stops

        xp, parts = job.backend.xp, len(indptr) - 1
        member_entries = columns.entries * len(signs) // max(columns.shape[1], 1)
        chunk_entries = job.backend.chunk_entries(member_entries)
        self._part_cuts = [stops[0]]
        for first, last in itertools.pairwise(stops):
            entries = member_entries * (last - first) // max(parts, 1)
            count = max(min(entries // chunk_entries + 1, last - first), 1)
            self._part_cuts += [first + (last - first) * (k + 1) // count for k in range(count)]

        column_cuts = indptr[xp.asarray(np.array(self._part_cuts))]
        start = columns.start if order is None else offsets_of(columns.lengths_of(order))
        largest_part = (indptr[1:] - indptr[:-1]).max() if parts else xp.ones((), np.int64)
        self._column_cuts, self._entry_cuts, self.largest_part = read_back(
            column_cuts, start[column_cuts], largest_part
        )

    @property
    def entries(self) -> int:
        return self._entry_cuts[-1] - self._entry_cuts[0]

    def chunks(self) -> Iterator[Chunk]:
        column_at_stop = 0
        for k, (first, last) in enumerate(itertools.pairwise(self._part_cuts)):
            begin, end = self._column_cuts[k : k + 2]
            entry_range = self._entry_cuts[k : k + 2]
            if first in self.stops:
                column_at_stop = begin
            if self._order is None:
                members = window(self._columns, begin, end, entry_range)
            else:
                entries = entry_range[1] - entry_range[0]
                members = self._job.backend.take_columns(self._columns, self._order[begin:end], entries)
            indptr = self._indptr[first : last + 1] - begin
            yield Chunk(members, indptr, self._signs[begin:end], first, last, earlier=begin - column_at_stop)


def allocate_parts(columns: Columns, parts: int, capacity: int) -> Columns:
    """Empty columns with space for so many entries. Their `longest` is a guess that only shapes launches."""
    xp, m = library_of(columns.row), columns.shape[0]
    return Columns(
        shape=(m, parts),
        start=xp.zeros(parts + 1, np.int64),
        row=xp.empty(capacity, np.int32),
        value=xp.empty(capacity),
        most_in_column=min(m, 2 * columns.longest),
    )


def entry_counts(merged: Columns) -> tuple[Array, Array]:
    """For `trimmed`, and still on the device: the entries in all, and in the longest column."""
    entries: Array = merged.start[-1]
    return entries, merged.lengths.max() if merged.shape[1] else entries


def trimmed(merged: Columns, entries: int, longest: int) -> Columns:
    """Without the spare capacity. If that is over two fifths of the memory, a copy gives it back."""
    row, value = merged.row[:entries], values_of(merged)[:entries]
    if entries < 0.6 * merged.entries:
        row, value = row.copy(), value.copy()
    return Columns(merged.shape, merged.start, row, value, longest)
