"""From a list of matrices to stacks, which join matrices of about one shape along a diagonal."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..backends.array_types import Array, Int64s
from ..backends.arrays import entries_of, offsets_of, repeated
from ..backends.interface import Rows
from ..backends.memory import device_of, library_of
from ..errors import InputError, collected_warnings
from .foreign import adapted, warn_of_records
from .matrices import compress, fits_float64
from .named import NamedMatrix, matrix_in

# The most entries, columns and cells of one stack. Larger stacks miss a CPU's cache, and smaller ones would
# give a GPU little to do in each launch.
MOST_STACK_SIZE = 2**21
# A cell, which is one row in one part, takes about as much memory as this many entries.
CELL_SIZE = 8


class StackedRows(NamedTuple):
    """A stack's matrix, in which each problem is padded to the same number of rows."""

    rows: Rows
    row_counts: Int64s  # of each problem before the padding, on the host
    first_column: Int64s  # of each problem, and then the end of the last, on the host


class Group(NamedTuple):
    """Some problems of the list that are solved together, or one that is solved alone."""

    places: Sequence[int]  # in the list
    size: int  # by which a time limit is shared out
    stacked: Callable[[], StackedRows]  # joins their matrices


@contextmanager
def naming_problem(place: int) -> Iterator[None]:
    """Begin the message of any bad input within the block with the problem's place in the list."""
    try:
        yield
    except InputError as error:
        raise InputError(f"matrices[{place}]: {error}") from None


def listed_problems(matrices: Any) -> Sequence[Any]:
    """Return the argument `matrices` as a list, or as an array whose first axis runs over the problems."""
    matrices = adapted(matrices)
    # These can be iterated, but their items are rows, names or letters.
    is_frame_or_sparse = hasattr(matrices, "columns") or hasattr(matrices, "nnz")
    is_named = isinstance(matrices, Mapping | str | bytes)
    if is_frame_or_sparse or is_named or not np.iterable(matrices):
        raise InputError(
            "matrices must be a list of matrices, or a dense array whose first axis runs over the problems, "
            f"not {type(matrices).__name__}; for one matrix, use gpudisc.split"
        )
    return cast(Sequence[Any], matrices) if _is_dense_stack(matrices) else list(matrices)


def _is_dense_stack(matrices: Any) -> bool:
    """Return whether this is an array of problems, and float64 holds all its numbers."""
    xp = library_of(matrices)
    if (xp is np and type(matrices) is not np.ndarray) or matrices.ndim not in (2, 3) or not matrices.size:
        return False
    with device_of(matrices):
        return matrices.dtype.kind in "biuf" and fits_float64(xp.asarray(matrices).ravel())


def groups_of(problems: Sequence[Any], parts: int) -> list[Group]:
    """Divide the result of `listed_problems` into groups. A problem that has no like stands alone."""
    if isinstance(problems, list):
        return _groups_of_list(problems, parts)
    array: Any = problems
    m, n = _shape_of_each(array)
    size = _size_of((m, n), m * n, parts)
    return [
        Group(places, size * len(places), partial(_stacked_array, array[places.start : places.stop]))
        for places in _chunks(len(array), size)
    ]


def _shape_of_each(array: Array) -> tuple[int, int]:
    """Return the rows and columns of each problem in a dense array."""
    return array.shape[1] if array.ndim == 3 else 1, array.shape[-1]


def _size_of(shape: tuple[int, int], entries: int, parts: int) -> int:
    """Return what a problem adds to the size of a stack. It is at least 1."""
    return 1 + entries + shape[1] + CELL_SIZE * shape[0] * max(parts, 1)


def _chunks(count: int, size: int) -> list[range]:
    """Cut `count` problems of this size into as few stacks as may be, of about equal length."""
    stacks = -(-count // max(MOST_STACK_SIZE // size, 1))
    return [range(count * k // stacks, count * (k + 1) // stacks) for k in range(stacks)]


def _groups_of_list(problems: list[Any], parts: int) -> list[Group]:
    read, alike = [], defaultdict[Hashable, list[int]](list)
    for place, given in enumerate(problems):
        warn_of_records(given)
        # Only a problem that is solved alone can have a warning here, and it gets that again.
        with naming_problem(place), collected_warnings(), device_of(matrix := matrix_in(given)):
            read.append(compress(matrix))
        has_vertex_weights = isinstance(given, NamedMatrix) and given.column_sizes is not None
        fits_stack = read[-1].is_exact and read[-1].shape[0] and not has_vertex_weights
        alike[_kind_of(read[-1]) if fits_stack else place].append(place)

    groups = []
    for places in alike.values():
        size = max(_size_of(read[place].shape, read[place].entries, parts) for place in places)
        for chunk in _chunks(len(places), size):
            some = places[chunk.start : chunk.stop]
            pieces = [read[place] for place in some]
            groups.append(Group(some, size * len(some), partial(_stacked_rows, pieces)))
    return groups


def _kind_of(rows: Rows) -> Hashable:
    """Return what a stack's problems share: a device, rows within a factor of 2, and columns within 4."""
    device = None if library_of(rows.start) is np else cast(Any, rows.start).device.id
    return device, (rows.shape[0] - 1).bit_length(), (rows.shape[1] - 1).bit_length() // 2


def _stacked_array(array: Array) -> StackedRows:
    """Join the problems of a dense array, without a loop over them."""
    count, (m, n) = len(array), _shape_of_each(array)
    with device_of(array):
        rows = compress(library_of(array).asarray(array).ravel().reshape(count * m, n))
        return _along_diagonal(rows, row_counts=np.full(count, m), column_counts=np.full(count, n))


def _stacked_rows(pieces: list[Rows]) -> StackedRows:
    """Join problems that have been read one by one."""
    xp = library_of(pieces[0].start)
    row_counts, column_counts = np.array([each.shape for each in pieces]).T
    m, first_start = int(row_counts.max()), offsets_of(row_counts + 1)[:-1]
    # Each problem has m rows here, and those beyond its own begin and end where its last one does.
    edge = first_start[:, None] + np.minimum(np.arange(m + 1), row_counts[:, None])
    with device_of(pieces[0].start):
        edges = xp.concatenate([each.start for each in pieces])[xp.asarray(edge)]
        rows = Rows(
            shape=(len(pieces) * m, int(column_counts.max())),
            start=offsets_of((edges[:, 1:] - edges[:, :-1]).ravel()),
            column=xp.concatenate([each.column for each in pieces]),
            entry=xp.concatenate([entries_of(each) for each in pieces]),
        )
        return _along_diagonal(rows, row_counts=row_counts, column_counts=column_counts)


def _along_diagonal(rows: Rows, *, row_counts: Int64s, column_counts: Int64s) -> StackedRows:
    """Give each problem columns of its own, in rows that stand one below the other."""
    xp, first_column = library_of(rows.start), offsets_of(column_counts)
    first_entry = rows.start[:: rows.shape[0] // len(row_counts)]

    def for_entries(of_problems: Int64s) -> Array:
        return repeated(xp.asarray(of_problems.astype(np.int32)), first_entry, rows.entries)

    if ((rows.column < 0) | (rows.column >= for_entries(column_counts))).any():
        raise InputError("a column index is out of range")
    column = rows.column + for_entries(first_column[:-1])
    stacked = replace(rows, shape=(rows.shape[0], int(first_column[-1])), column=column)
    return StackedRows(stacked, row_counts, first_column)
