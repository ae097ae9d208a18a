"""From entries in any order to sorted compressed rows, on the device where the job will run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, ArrayLibrary, Int64s
from ..backends.arrays import ranks_in_runs, segment_ids, widened
from ..backends.interface import Rows
from ..backends.memory import library_of, move


@dataclass(frozen=True)
class Triples:
    """A COO or CSC matrix with valid indices. The last two fields are as in `Rows`."""

    shape: tuple[int, int]
    row: Array
    column: Array  # of each entry; or if `is_compressed`, where each column begins
    entry: Array
    is_compressed: bool = False
    is_exact: bool = True
    remainder: Any = None

    @property
    def entries(self) -> int:
        return len(self.row)

    def rows_in(self, xp: ArrayLibrary) -> Rows:
        """If all entries are equal, only one goes to a GPU."""
        is_uploaded = xp is not np and library_of(self.entry) is np
        is_one_number = is_uploaded and self.entries and (self.entry == self.entry[0]).all()
        entry = move(self.entry[:1] if is_one_number else self.entry, xp)
        column = move(self.column, xp)
        if xp is np:
            column = segment_ids(column, self.entries) if self.is_compressed else column
            rows = from_triples(self.shape, move(self.row, np), column, entry)
        else:
            key = _keys(
                self.shape,
                move(self.row, xp),
                segment_ids(column, self.entries) if self.is_compressed else column,
            )
            del column
            rows = _from_keys(self.shape, key, entry)
        return replace(rows, is_exact=rows.is_exact and self.is_exact, remainder=self.remainder)


def from_triples(shape: tuple[int, int], row: Array, column: Array, entry: Array) -> Rows:
    """Sort valid triples, add repeated ones up and drop zeros."""
    if library_of(entry) is np:
        # SciPy is faster, but adds repeats in an order that depends on the C++ library.
        entry = widened(entry)
        packed = sp.coo_array((entry, (row, column)), shape=shape).tocsr()
        if packed.nnz == len(entry) or ((entry == np.rint(entry)).all() and abs(entry).sum() < 2**53):
            packed.eliminate_zeros()
            start, column = packed.indptr.astype(np.int64), packed.indices.astype(np.int32, copy=False)
            return Rows(shape, start, column, packed.data)
    return _from_keys(shape, _keys(shape, row, column), entry)


def _keys(shape: tuple[int, int], row: Array, column: Array) -> Int64s:
    key = row.astype(np.int64)
    key *= shape[1]
    key += column.astype(np.int64) if column.dtype == np.uint64 else column
    return key


def _from_keys(shape: tuple[int, int], key: Int64s, entry: Array) -> Rows:
    """The keys are sorted in place. One entry may stand for all."""
    xp, is_exact = library_of(key), True
    is_constant = len(entry) < len(key)
    if not is_constant:
        entry = entry[xp.argsort(key, kind="stable")]
    key.sort()
    if (key[1:] == key[:-1]).any() | (entry == 0).any():
        entry, is_constant = widened(entry) * xp.ones(len(key)), False
        key, entry, is_exact = _added_up(key, entry)
    start = xp.searchsorted(key, xp.arange(shape[0] + 1, dtype=np.int64) * shape[1]).astype(np.int64)
    key %= max(shape[1], 1)
    entry = widened(entry) * xp.ones(shape[0]) if is_constant else entry
    return Rows(shape, start, key.astype(np.int32), entry, is_exact, is_constant=is_constant)


def _added_up(key: Int64s, entry: Array) -> tuple[Int64s, Array, bool]:
    """Without repeats and zeros, and whether nothing was rounded."""
    xp = library_of(key)
    is_exact = not (key[1:] == key[:-1]).any() or bool(
        (entry == xp.floor(entry)).all() and float(abs(entry).max()) * len(entry) < 2**53
    )
    while (key[1:] == key[:-1]).any():  # add neighbours in pairs, which is the same tree everywhere
        second = ranks_in_runs(key) % 2 == 1
        entry[:-1] += xp.where(second[1:], entry[1:], 0.0)
        first = xp.flatnonzero(~second)
        key, entry = key[first], entry[first]
    kept = xp.flatnonzero(entry)
    return key[kept], entry[kept], is_exact
