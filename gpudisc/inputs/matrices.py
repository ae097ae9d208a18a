"""From any accepted matrix to sorted compressed rows, without trusting its index arrays.

Everything here works on the matrix's own device, with `xp` as NumPy or CuPy.
"""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, ArrayLibrary, Indices, Int64s
from ..backends.arrays import entries_of, first_true, widened
from ..backends.interface import Rows
from ..backends.memory import device_library, library_of
from ..errors import InputError, warn
from .foreign import adapted
from .ones import are_broadcast_ones
from .triples import Triples

MOST_ROWS_OR_COLUMNS = 2**31 - 1


def row_of(start: Indices, entry: int) -> int:
    """The row that holds the entry with this offset."""
    return int((start <= entry).sum()) - 1


def real_array(given: Any, what: str) -> Array:
    """A dense array of real numbers, not copied if it already is one."""
    given = adapted(given)
    if np.ma.is_masked(given):
        where = tuple(np.argwhere(np.ma.getmaskarray(given))[0].tolist())
        raise InputError(f"{what} has a masked value at {where}; fill it first")
    try:
        array = library_of(given).asarray(given)
    except (ValueError, TypeError) as error:
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in given] if type(given) is list else []
        for i, length in enumerate(lengths):
            if length != lengths[0]:
                raise InputError(
                    f"{what} has {length} entries in row {i} but {lengths[0]} in row 0; "
                    "for a list of sets, use gpudisc.from_sets"
                ) from None
        raise InputError(f"{what} is not an array of numbers: {error}") from None
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "c":
        flat = first_true(array.imag.ravel() != 0) if array.size else None
        place = "" if flat is None else f" at {tuple(map(int, np.unravel_index(flat, array.shape)))}"
        raise InputError(f"{what} has a complex value{place}; only real numbers can be balanced")
    if not array.ndim:
        raise InputError(f"{what} must be an array, not {type(given).__name__}")
    cells = np.asarray(given, dtype=object)
    for index, cell in np.ndenumerate(cells):
        try:
            if isinstance(cell, str | bytes):
                raise TypeError
            float(cell)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{what} has {cell!r:.40} at {index}, which is not a float64 number") from None
    return cells.astype(np.float64)


def compress(matrix: Any) -> Rows:
    """Compressed rows with valid offsets. A CSR matrix is borrowed, and its entries are not yet checked."""
    rows = taken_in(matrix)
    if isinstance(rows, Triples):
        return rows.rows_in(library_of(matrix))
    return replace(rows, entry=entries_of(rows), is_constant=False) if rows.is_constant else rows


def taken_in(matrix: Any) -> Rows | Triples:
    """As `compress`, but what has to be sorted is left for the device that will do the job."""
    xp = library_of(matrix)
    if sp.issparse(matrix) and matrix.ndim == 1:
        matrix = matrix.reshape(1, -1)
    if sp.issparse(matrix) or (xp is not np and not isinstance(matrix, device_library().ndarray)):
        rows = _from_sparse(matrix)
        is_exact = fits_float64(
            xp.asarray(matrix.data if matrix.format in ("csr", "csc", "coo", "bsr") else matrix.tocoo().data)
        )
    else:
        array = real_array(matrix, "the matrix")
        rows, is_exact = _from_dense(xp, array), fits_float64(array)
        if (
            isinstance(matrix, list | tuple)
            or getattr(matrix, "dtype", object) == "O"
            or hasattr(matrix, "columns")
        ):
            is_exact = is_exact and _equals_cells(array, matrix)
    remainder = None if is_exact else _remainder(matrix if xp is np else matrix.get())
    if remainder is not None:
        warn(
            "float64 cannot hold all whole numbers beyond 2^53, so the search sees them rounded; "
            "the sums that are reported are those of the numbers as given"
        )
    return replace(rows, is_exact=rows.is_exact and is_exact, remainder=remainder)


def _remainder(matrix: Any) -> sp.csr_array | None:
    """What each whole number loses on its way to float64, if any does."""
    if sp.issparse(matrix):
        cells = matrix.tocoo()
        shape, places, numbers = cells.shape, (cells.row, cells.col), cells.data
    else:
        numbers = (
            matrix.astype(object).to_numpy() if hasattr(matrix, "iloc") else np.asarray(matrix, dtype=object)
        )
        numbers = np.atleast_2d(numbers)
        row, column = np.nonzero(abs(numbers.astype(np.float64)) >= 2**53)
        shape, places = numbers.shape, (row, column)
        numbers = numbers[places]
    lost = [float(int(x) - int(float(x))) if isinstance(x, Integral) else 0.0 for x in numbers.tolist()]
    return sp.csr_array((lost, places), shape=shape) if any(lost) else None


def fits_float64(numbers: Array) -> bool:
    """Return whether float64 holds each of these numbers exactly."""
    if numbers.dtype.itemsize > 8:
        return bool((numbers.astype(np.float64) == numbers).all())
    if numbers.dtype.kind in "iu" and numbers.dtype.itemsize == 8 and numbers.size:
        return max(int(numbers.max()), -int(numbers.min())) <= 2**53
    return True


def _equals_cells(array: Array, given: Any) -> bool:
    """Whether NumPy kept every number that it gathered from lists, objects or columns of several types."""
    is_plain = np.asarray(given).dtype != object and not (abs(array.astype(np.float64)) >= 2**53).any()
    return is_plain or bool((np.asarray(given, dtype=object) == array.astype(object)).all())


def _from_sparse(matrix: Any) -> Rows | Triples:
    xp = library_of(matrix)
    shape = _checked_shape(matrix.shape)
    if matrix.format in ("csr", "csc", "bsr"):
        start, index = _checked_offsets(xp, matrix)
    if matrix.format == "csr":
        if index.dtype != np.int32:  # narrowing would hide a bad index
            check_indices(index, shape[1], "column", start, "row")
        column, data = _packed(xp, index, np.int32), matrix.data[: len(index)]
        if are_broadcast_ones(data):
            return Rows(shape, start, column, xp.ones(shape[0]), is_constant=True)
        return Rows(shape, start, column, _entries(xp, data, matrix))
    if matrix.format == "csc":
        check_indices(index, shape[0], "row", start, "column")
        return Triples(
            shape, index, start, _entries(xp, matrix.data[: len(index)], matrix), is_compressed=True
        )
    if matrix.format == "bsr":
        check_indices(index, shape[1] // matrix.blocksize[1], "block column", start, "block row")
    try:
        triples = matrix if matrix.format == "coo" else matrix.tocoo()
    except ValueError as error:
        raise InputError(f"the {matrix.format} matrix is malformed: {error}") from None
    if not triples.row.shape == triples.col.shape == triples.data.shape:
        raise InputError("the matrix's row, column and data arrays differ in length")
    row, column = xp.asarray(triples.row), xp.asarray(triples.col)
    check_indices(row, shape[0], "row")
    check_indices(column, shape[1], "column")
    return Triples(shape, row, column, _entries(xp, triples.data, triples))


def check_indices(index: Array, limit: int, name: str, start: Int64s | None = None, owner: str = "") -> None:
    if index.dtype.kind not in "iu":
        raise InputError(f"the matrix's {name} indices are {index.dtype}, not integers")
    if len(index) and (index.min() < 0 or int(index.max()) >= limit):
        at = first_true((index < 0) | (index >= limit))
        place = f"stored entry {at}" if start is None else f"{owner} {row_of(start, at)}"
        raise InputError(f"{place} has {name} index {int(index[at])}, but the matrix has {limit} {name}s")


def check_finite(xp: ArrayLibrary, rows: Rows) -> None:
    entry = entries_of(rows)
    if (bad := ~xp.isfinite(entry)).any():
        at = first_true(bad)
        place = row_of(rows.start, at), int(rows.column[at])
        raise InputError(f"the matrix has {float(entry[at])} at {place}; entries must be finite")


def _checked_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2:
        raise InputError(
            f"the matrix must have rows and columns, or be one flat row, but its shape is {shape}"
        )
    if max(shape) > MOST_ROWS_OR_COLUMNS:
        raise InputError(
            f"the matrix has shape {shape}; the most rows or columns is {MOST_ROWS_OR_COLUMNS:,}"
        )
    return int(shape[0]), int(shape[1])


def _checked_offsets(xp: ArrayLibrary, matrix: Any) -> tuple[Int64s, Array]:
    """The offsets as int64, and the indices in use."""
    name, count = ("column", matrix.shape[1]) if matrix.format == "csc" else ("row", matrix.shape[0])
    if matrix.format == "bsr":
        name, count = "block row", count // matrix.blocksize[0]
    if matrix.indptr.shape != (count + 1,) or matrix.indptr.dtype.kind not in "iu":
        raise InputError(f"the matrix has {count} {name}s, so its indptr must hold {count + 1} integers")
    if matrix.indices.ndim != 1 or matrix.data.ndim != (3 if matrix.format == "bsr" else 1):
        raise InputError("the matrix's indices or data have the wrong number of dimensions")
    start, stored = xp.asarray(matrix.indptr).astype(np.int64), min(len(matrix.indices), len(matrix.data))
    if start[0] != 0:
        raise InputError(f"the matrix's indptr must begin with 0, not {int(start[0])}")
    if (bad := (start[1:] < start[:-1]) | (start[1:] > stored)).any():
        i = first_true(bad)
        raise InputError(
            f"{name} {i} has indptr range {int(start[i])} to {int(start[i + 1])}, "
            f"but the matrix stores {stored} entries"
        )
    return start, xp.asarray(matrix.indices)[: int(start[-1])]


def _entries(xp: ArrayLibrary, data: Array, matrix: Any) -> Array:
    """Floats, so that small integers cannot wrap when repeats are added."""
    if data.dtype.kind == "c" and len(data):
        at = first_true(data.imag != 0)
        if matrix.format == "coo":
            row, column = int(matrix.row[at]), int(matrix.col[at])
        else:
            owner, index = row_of(matrix.indptr, at), int(matrix.indices[at])
            row, column = (owner, index) if matrix.format == "csr" else (index, owner)
        raise InputError(
            f"the matrix has a complex value at {(row, column)}; only real numbers can be balanced"
        )
    if data.dtype.kind not in "biuf":
        raise InputError(f"the matrix holds {data.dtype} values; only real numbers can be balanced")
    return _packed(xp, data, _holding(data.dtype))


def _holding(dtype: np.dtype[Any]) -> type:
    """The narrower of the kernels' two types, if that holds every number."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _packed(xp: ArrayLibrary, array: Array, dtype: type) -> Array:
    """Contiguous and aligned, as kernels need it."""
    return np.require(array, dtype, ["C", "A"]) if xp is np else xp.ascontiguousarray(array, dtype)


def _from_dense(xp: ArrayLibrary, array: Array) -> Rows:
    if array.ndim == 1:  # a vector is one row
        array = array[None]
    shape = _checked_shape(array.shape)
    if array.dtype.itemsize > 8:
        array = widened(array)  # before it is compared with zero
    present = array != 0
    start = xp.zeros(shape[0] + 1, np.int64)
    start[1:] = present.sum(axis=1).cumsum()
    if xp is np:  # a mask takes less time and memory than a list of places
        column, entry = np.broadcast_to(np.arange(shape[1], dtype=np.int32), shape)[present], array[present]
    else:
        places = xp.flatnonzero(present)
        entry = array.take(places)
        places %= max(shape[1], 1)
        column = places.astype(np.int32)
    return Rows(shape, start, column, _packed(xp, entry, _holding(entry.dtype)))
