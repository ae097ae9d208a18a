"""Going through a matrix a range of rows at a time, so that temporary arrays stay small."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from .interface import Rows
from .memory import library_of


class RowRange(NamedTuple):
    """A range of consecutive rows of a matrix, as a matrix of its own."""

    place: slice  # among the matrix's rows
    rows: Rows  # their columns and entries are views, not copies


def row_ranges(rows: Rows, entries: int) -> Iterator[RowRange]:
    """Yield the matrix's rows in ranges of about `entries` entries. A range never ends within a row."""
    m, n = rows.shape
    if rows.entries <= entries:
        yield RowRange(slice(0, m), rows)
        return
    xp = library_of(rows.start)
    cuts = xp.searchsorted(rows.start, xp.arange(0, rows.entries, entries)).tolist()
    edges = sorted({*cuts, m})
    offsets = rows.start[xp.asarray(edges)].tolist()
    for (first, begin), (last, end) in itertools.pairwise(zip(edges, offsets, strict=True)):
        some = Rows(
            shape=(last - first, n),
            start=rows.start[first : last + 1] - begin,
            column=rows.column[begin:end],
            entry=rows.entry[first:last] if rows.is_constant else rows.entry[begin:end],
            is_constant=rows.is_constant,
        )
        yield RowRange(slice(first, last), some)
