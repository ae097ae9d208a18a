"""Tables of numbers to round, in any number of dimensions: their cells, their margins, and the way back."""

import itertools
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import first_true, widened
from ..backends.memory import device_of, handed_back, library_of
from ..errors import InputError
from .foreign import adapted
from .matrices import real_array

# Each cell lies in 2^d - 1 margins.
MOST_DIMENSIONS = 8


class Grid(NamedTuple):
    """Cells that are not listed are 0."""

    shape: tuple[int, ...]  # with at least two axes, and beyond that none of length one
    places: tuple[Int64s, ...]
    cells: Float64s
    rebuild: Callable[[Int64s], Any]  # the caller's kind of table, with these values in the listed cells

    def margins(self) -> sp.csr_array:
        """A row for each sum that keeps some axes, those with most axes first. The last is the total."""
        axes, first, rows = range(len(self.shape)), 0, []
        for count in reversed(axes):
            for kept in itertools.combinations(axes, count):
                shape = [self.shape[axis] for axis in kept]
                own = (
                    np.ravel_multi_index([self.places[axis] for axis in kept], shape)
                    if kept and len(self.cells)
                    else 0
                )
                rows.append(np.broadcast_to(first + own, len(self.cells)))
                first += math.prod(shape)
        row = np.stack(rows, axis=1).ravel()
        arrays = np.ones(len(row)), row, np.arange(0, len(row) + 1, len(rows))
        return sp.csc_array(arrays, shape=(first, len(self.cells))).tocsr()


def grid_of(table: Any) -> Grid:
    table = adapted(table)
    if library_of(table) is not np:
        grid = grid_of(table.get())
        return grid._replace(rebuild=lambda values: _beside(table, grid.rebuild(values)))
    if sp.issparse(table):
        return _from_sparse(table)
    if hasattr(table, "iloc") and table.ndim == 2:
        return _from_frame(table)
    array = real_array(table, "the table")
    _check_cells(array.ravel(), lambda k: tuple(map(int, np.unravel_index(k, array.shape))))
    if hasattr(table, "iloc"):
        return _from_array(array, lambda whole: type(table)(whole, index=table.index, name=table.name))
    return _from_array(array, lambda whole: whole)


def _from_array(array: Array, wrap: Callable[[Int64s], Any]) -> Grid:
    """Only its fractional cells are listed, so that whole ones of any size stay as they are."""
    shape = array.shape if array.ndim == 2 else tuple(length for length in array.shape if length != 1)
    shape = (1, 1, *shape)[min(len(shape), 2) :]
    if len(shape) > MOST_DIMENSIONS:
        raise InputError(f"the table has {len(shape)} dimensions; the most is {MOST_DIMENSIONS}")
    flat = array.ravel()
    listed = np.flatnonzero(flat != np.floor(flat)) if flat.dtype.kind == "f" else np.zeros(0, np.int64)

    def rebuild(values: Int64s) -> Any:
        whole = flat.astype(np.int64)
        whole[listed] = values
        return wrap(whole.reshape(array.shape))

    index = np.unravel_index(listed, shape) if len(listed) else (listed,) * len(shape)
    return Grid(shape, index, widened(flat[listed]), rebuild)


def _from_frame(frame: Any) -> Grid:
    """Fields of text or whole numbers stay as they are."""
    numeric = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"]
    inexact = [k for k in numeric if frame.dtypes.iloc[k].kind == "f"]
    for k in set(range(frame.shape[1])) - set(numeric):
        if frame.dtypes.iloc[k].kind == "O" and any(
            isinstance(cell, float | Decimal | Fraction) and cell % 1 for cell in frame.iloc[:, k]
        ):
            raise InputError(
                f"the field {frame.columns[k]!r} holds fractions as objects; convert it to float"
            )
    array = frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)
    _check_cells(
        array.ravel(), lambda k: (frame.index[k // len(numeric)], frame.columns[numeric[k % len(numeric)]])
    )

    def wrap(whole: Int64s) -> Any:
        rounded = frame.copy()
        for k in inexact:
            rounded.isetitem(k, whole[:, numeric.index(k)])
        return rounded

    return _from_array(array, wrap)


def _from_sparse(table: Any) -> Grid:
    if table.ndim != 2:
        raise InputError(f"a sparse table must have two dimensions, but its shape is {table.shape}")
    cells = table.tocoo(copy=True)
    cells.data = widened(real_array(cells.data, "the table"))
    cells.sum_duplicates()
    _check_cells(cells.data, lambda k: (int(cells.row[k]), int(cells.col[k])))

    def rebuild(values: Int64s) -> Any:
        whole = type(cells)((values, (cells.row, cells.col)), shape=cells.shape)
        whole.eliminate_zeros()
        return whole.asformat(table.format)

    return Grid(cells.shape, (cells.row.astype(np.int64), cells.col.astype(np.int64)), cells.data, rebuild)


def _beside(given: Any, whole: Any) -> Any:
    """On the device that holds the given table. CuPy's sparse matrices can hold only floats."""
    with device_of(given):
        return (
            type(given)(whole.astype(np.float64))
            if sp.issparse(whole)
            else handed_back([whole], library_of(given))[0]
        )


def _check_cells(cells: Array, place: Callable[[int], object]) -> None:
    if (bad := ~(abs(cells.astype(np.float64)) <= 2.0**62)).any():
        k = first_true(bad)
        raise InputError(f"the table has {cells[k]} at {place(k)}; cells must be numbers up to 2^62")
