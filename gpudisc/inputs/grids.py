"""Tables of numbers to round, in any number of dimensions: their cells, their margins, and the way back."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Bools, Float64s, Indices, Int64s
from ..backends.arrays import first_true, widened
from ..backends.memory import device_of, handed_back, library_of
from ..errors import InputError
from .foreign import adapted
from .fractions import NOISE
from .matrices import real_array

# Each cell lies in 2^d - 1 margins.
MOST_DIMENSIONS = 8
# Shares that were rounded before add up to 99.99, and mean 100. A sum within this share of a power of ten,
# from 100 up, is taken for it.
SHARES_TOLERANCE = 5e-4


class Grid(NamedTuple):
    """The cells that need rounding, in units of the last decimal that is kept."""

    shape: tuple[int, ...]  # with at least two axes, and beyond that none of length one
    places: tuple[Indices, ...]
    cells: Float64s
    sums: Float64s  # of all cells, for each margin
    rebuild: Callable[[Int64s], Any]  # the caller's kind of table, with these values in the listed cells

    @property
    def entries(self) -> int:
        return len(self.cells)

    def margins(self) -> sp.csr_array:
        """A row for each sum that keeps some axes, those with most axes first. The last is the total."""
        first, rows = 0, []
        for own, count in _margins_of(self.shape, self.places):
            rows.append(first + own)
            first += count
        row = np.stack(rows, axis=1).ravel()
        arrays = np.ones(len(row)), row, np.arange(0, len(row) + 1, len(rows))
        return sp.csc_array(arrays, shape=(first, len(self.cells))).tocsr()

    def margin_sums(self, terms: Float64s) -> Float64s:
        """Of a number for each listed cell."""
        return _margin_sums(self.shape, self.places, terms)

    def whole_margins(self) -> Bools:
        """Those that are meant to be whole, and miss that only by noise or by earlier rounding."""
        fractions = self.margin_sums(self.cells - np.floor(self.cells))
        distance, nearest = abs(fractions - np.rint(fractions)), abs(np.rint(self.sums))
        noise = np.clip(self.margin_sums(abs(self.cells)) * 2.0**-50, NOISE, 1e-3)
        is_of_shares = np.isin(nearest, [10**power for power in range(2, 7)])
        return distance <= np.where(is_of_shares, nearest * SHARES_TOLERANCE, noise)


def in_units(numbers: Array, decimals: int) -> Array:
    """Of the last decimal. A number with no further decimals becomes whole, although 0.29 * 100 is not."""
    if not decimals:
        return numbers
    scaled = widened(numbers) * 10**decimals if decimals > 0 else widened(numbers) / 10**-decimals
    whole = np.rint(scaled)
    written = whole / 10**decimals if decimals > 0 else whole * 10**-decimals
    return np.where(
        written.astype(numbers.dtype if numbers.dtype.kind == "f" else float) == numbers, whole, scaled
    )


def from_units(units: Array, decimals: int) -> Array:
    """Whole numbers, unless decimals are kept."""
    return units / 10**decimals if decimals > 0 else units * 10**-decimals


def grid_of(table: Any, decimals: int = 0) -> Grid:
    table = adapted(table)
    if library_of(table) is not np:
        grid = grid_of(table.get(), decimals)
        return grid._replace(rebuild=lambda values: _beside(table, grid.rebuild(values)))
    if sp.issparse(table):
        return _from_sparse(table, decimals)
    if hasattr(table, "iloc") and table.ndim == 2:
        return _from_frame(table, decimals)
    array = real_array(table, "the table")
    _check_cells(array.ravel(), decimals, lambda k: tuple(map(int, np.unravel_index(k, array.shape))))
    if hasattr(table, "iloc"):
        return _from_array(
            array, decimals, lambda whole: type(table)(whole, index=table.index, name=table.name)
        )
    return _from_array(array, decimals, lambda whole: whole)


def _kept_axes(dimensions: int) -> list[tuple[int, ...]]:
    axes = range(dimensions)
    return [kept for count in reversed(axes) for kept in itertools.combinations(axes, count)]


def _margins_of(shape: tuple[int, ...], places: tuple[Indices, ...]) -> Iterator[tuple[Indices, int]]:
    """For each kind of margin: the one that holds each cell, and how many there are."""
    for kept in _kept_axes(len(shape)):
        own = np.zeros(len(places[0]), np.int64)
        for axis in kept:
            own *= shape[axis]
            own += places[axis]
        yield own, math.prod(shape[axis] for axis in kept)


def _margin_sums(shape: tuple[int, ...], places: tuple[Indices, ...], terms: Float64s) -> Float64s:
    """They run in order, so they repeat on every machine."""
    sums = [np.bincount(own, terms, count) for own, count in _margins_of(shape, places)]
    return np.concatenate(sums, dtype=np.float64)


def _from_array(array: Array, decimals: int, wrap: Callable[[Array], Any]) -> Grid:
    """Only its fractional cells are listed, so that whole ones of any size stay as they are."""
    shape = array.shape if array.ndim == 2 else tuple(length for length in array.shape if length != 1)
    shape = (1, 1, *shape)[min(len(shape), 2) :]
    if len(shape) > MOST_DIMENSIONS:
        raise InputError(f"the table has {len(shape)} dimensions; the most is {MOST_DIMENSIONS}")
    units = in_units(array, decimals).reshape(shape)
    is_listed = units != np.floor(units) if units.dtype.kind == "f" else np.zeros(shape, bool)

    def rebuild(values: Int64s) -> Any:
        rounded = array.reshape(shape).astype(np.float64 if decimals > 0 else np.int64)
        rounded[is_listed] = from_units(values, decimals)
        return wrap(rounded.reshape(array.shape))

    along_axes: tuple[Array, ...] = np.indices(shape, np.int32, sparse=True)
    places = tuple(np.broadcast_to(along, shape)[is_listed] for along in along_axes)
    sums = [
        units.sum(axis=tuple(set(range(len(shape))) - set(kept)), dtype=np.float64).ravel()
        for kept in _kept_axes(len(shape))
    ]
    return Grid(shape, places, widened(units[is_listed]), np.concatenate(sums), rebuild)


def _from_frame(frame: Any, decimals: int) -> Grid:
    """Fields of text stay as they are, and so do those of whole numbers unless they are to be rounded."""
    kinds = np.array([dtype.kind for dtype in frame.dtypes], "U1")
    for k in np.flatnonzero(kinds == "O").tolist():
        if any(
            isinstance(cell, float | Decimal | Fraction) and cell == cell and cell % 1
            for cell in frame.iloc[:, k]
        ):
            raise InputError(
                f"the field {frame.columns[k]!r} holds fractions as objects; convert it to float"
            )
    numeric = np.flatnonzero(np.isin(kinds, list("iuf")))
    array = frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)
    _check_cells(
        array.ravel(),
        decimals,
        lambda k: (frame.index[k // len(numeric)], frame.columns[numeric[k % len(numeric)]]),
    )
    is_rounded = (kinds[numeric] == "f") | (decimals < 0)

    def wrap(rounded: Array) -> Any:
        kept = np.setdiff1d(np.arange(len(kinds)), numeric[is_rounded])
        pieces = frame.iloc[:, kept], type(frame)(rounded[:, is_rounded], index=frame.index)
        joined = sys.modules["pandas"].concat(pieces, axis=1)
        return joined.iloc[:, np.argsort(np.r_[kept, numeric[is_rounded]])].set_axis(frame.columns, axis=1)

    return _from_array(array, decimals, wrap)


def _from_sparse(table: Any, decimals: int) -> Grid:
    if table.ndim != 2:
        raise InputError(f"a sparse table must have two dimensions, but its shape is {table.shape}")
    cells = table.tocoo(copy=True)
    cells.data = widened(real_array(cells.data, "the table"))
    cells.sum_duplicates()
    _check_cells(cells.data, decimals, lambda k: (int(cells.row[k]), int(cells.col[k])))
    units = in_units(cells.data, decimals)
    listed = np.flatnonzero(units != np.floor(units))

    def rebuild(values: Int64s) -> Any:
        rounded = cells.data.astype(np.float64 if decimals > 0 else np.int64)
        rounded[listed] = from_units(values, decimals)
        whole = type(cells)((rounded, (cells.row, cells.col)), shape=cells.shape)
        whole.eliminate_zeros()
        return whole.asformat(table.format)

    sums = _margin_sums(cells.shape, (cells.row, cells.col), units)
    return Grid(cells.shape, (cells.row[listed], cells.col[listed]), units[listed], sums, rebuild)


def _beside(given: Any, whole: Any) -> Any:
    """On the device that holds the given table. CuPy's sparse matrices can hold only floats."""
    with device_of(given):
        return (
            type(given)(whole.astype(np.float64))
            if sp.issparse(whole)
            else handed_back([whole], library_of(given))[0]
        )


def _check_cells(cells: Array, decimals: int, place: Callable[[int], object]) -> None:
    most_bits = 62 if decimals >= 0 else 53  # larger numbers would lose digits as they are divided
    if (bad := ~(abs(cells.astype(np.float64, copy=False)) <= 2.0**most_bits)).any():
        k = first_true(bad)
        raise InputError(f"the table has {cells[k]} at {place(k)}; cells must be numbers up to 2^{most_bits}")
