"""The sum of each row's entries in each part of a split, from the caller's matrix and not the engine's.

A *cell* is one row in one part. Sorting the entries into cells needs several arrays as long as they are, so
it is done for one range of rows at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int32s, Int64s
from ..backends.arrays import entries_of, repeated, run_starts, segment_ids, sorted_with_order
from ..backends.interface import Rows
from ..backends.memory import library_of
from ..backends.row_ranges import row_ranges
from ..inputs.checked import Matrix, from_digits

# With up to this many cells for each entry, filling a table of all cells is quicker than sorting the entries.
TABLE_CELLS_PER_ENTRY = 1


class PartSums(NamedTuple):
    """The cells of a range of rows, at least those that have entries, sorted by row and part."""

    place: slice  # of the range, among the matrix's rows
    row: Int64s  # within the range
    part: Int64s
    sum: Float64s  # in the row's unit


class PackedSums(NamedTuple):
    """The same cells as a `PartSums`, as compressed rows in the narrowest types that hold them exactly."""

    start: Int64s  # of each row's cells
    part: Array
    sum: Array

    def unpacked(self, first_row: int) -> PartSums:
        """Return these cells as a `PartSums`, whose range begins at this row of the matrix."""
        place = slice(first_row, first_row + len(self.start) - 1)
        row = segment_ids(self.start, len(self.part)).astype(np.int64)
        return PartSums(place, row, self.part.astype(np.int64), self.sum.astype(np.float64))


def packed(cells: PartSums, matrix: Matrix, parts: int) -> PackedSums:
    """Return the cells of a split of this matrix into `parts` parts, in as few bytes as they allow."""
    xp, rows = matrix.backend.xp, cells.place.stop - cells.place.start
    # A uniform row's sums count its entries, up to their sign.
    sum_type = np.min_scalar_type(-matrix.longest_row - 1) if matrix.is_uniform else np.float64
    return PackedSums(
        start=xp.searchsorted(cells.row, xp.arange(rows + 1)),
        part=cells.part.astype(np.min_scalar_type(parts - 1)),
        sum=cells.sum.astype(sum_type),
    )


def unpacked(ranges: list[PackedSums]) -> Iterator[PartSums]:
    """Yield each range as a `PartSums`. The ranges must follow each other from the matrix's first row on."""
    first_row = 0
    for each in ranges:
        cells = each.unpacked(first_row)
        first_row = cells.place.stop
        yield cells


def part_sums(matrix: Matrix, labels: Int64s, parts: int) -> Iterator[PartSums]:
    """Yield the cells of all rows. They are the same on every backend, although the ranges are not."""
    rows = matrix.rows
    fills_table = rows.shape[0] * parts <= TABLE_CELLS_PER_ENTRY * rows.entries
    # For sorting, narrow labels fit the cache better.
    narrow_labels: Array = labels.astype(np.int32 if fills_table else np.min_scalar_type(parts - 1))
    for place, some in row_ranges(rows, matrix.backend.chunk_entries(rows.entries)):
        if fills_table:
            yield _all_cells(matrix, place, some, narrow_labels, parts)
        else:
            pieces, row, part = _pieces_by_part(some, narrow_labels, parts)
            yield PartSums(place, row, part, matrix.add_up(pieces, row + place.start))


def _all_cells(matrix: Matrix, place: slice, rows: Rows, labels: Int32s, parts: int) -> PartSums:
    """Return the sum of each of these rows in every part, including the parts where it has no entry.

    `rows` holds the rows of the matrix that the slice `place` selects.
    """
    backend, xp, count = matrix.backend, matrix.backend.xp, rows.shape[0]
    row = repeated(xp.arange(count), xp.arange(count + 1) * parts, count * parts)
    if matrix.is_uniform:
        sums = backend.sum_parts(rows, None, labels, parts)[0] * matrix.orientation[place][row]
    else:
        sums = 2 * from_digits(backend.sum_parts(rows, matrix.unit[place], labels, parts))
    return PartSums(place, row, xp.arange(count * parts) - row * parts, sums)


def _pieces_by_part(rows: Rows, labels: Array, parts: int) -> tuple[Rows, Int64s, Int64s]:
    """Cut each row into *pieces*, one for each part in which it has entries.

    Return a matrix with a row for each piece, and the row and the part that each piece came from.
    """
    xp = library_of(labels)
    key = segment_ids(rows.start, rows.entries).astype(np.int64) * parts + labels[rows.column]
    key, order = sorted_with_order(key, below=rows.shape[0] * parts)
    start = xp.flatnonzero(run_starts(key))
    row = key[start] // parts
    part = key[start] - row * parts
    start = xp.concatenate([start, xp.full(1, len(key))])
    return Rows((len(row), rows.shape[1]), start, rows.column, entries_of(rows)[order]), row, part
