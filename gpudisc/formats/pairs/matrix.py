"""The matrix of an incidence table: a row for each set, and a column for each item."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...backends.array_types import Float64s, Int32s, Int64s
from ...backends.arrays import first_true
from ...backends.memory import move
from ...errors import InputError
from ...inputs.foreign import adapted, members_of
from ...inputs.named import NamedMatrix
from ...inputs.ones import broadcast_ones, store_entries
from ...inputs.vectors import checked_vector, is_missing
from .ids import NumberedIds, Numbering, in_rising_order


def from_pairs(sets: ArrayLike, items: ArrayLike, weights: ArrayLike | None = None) -> NamedMatrix:
    """Build a matrix from an incidence table, in which the item ``items[i]`` is in the set ``sets[i]``.

    Parameters
    ----------
    sets, items : arrays, series or lists of equal length
        Ids, which may be any numbers or text. They are names, and not positions.
    weights : array, series or list, optional
        Each pair's entry. The weights of a repeated pair add up. Without weights, it counts once.

    Returns
    -------
    NamedMatrix
        With ``matrix`` (SciPy CSR), ``row_names`` for the sets and ``column_names`` for the items. Both are
        in sorted order, so nothing depends on the order of the pairs.

    Raises
    ------
    InputError
        If an id is missing, a weight is no finite number, or the lengths differ.

    Examples
    --------
    >>> import gpudisc
    >>> seen = gpudisc.from_pairs(["Up", "Jaws", "Up", "Up"], [907, 12, 12, 907])
    >>> seen.row_names, seen.column_names
    (['Jaws', 'Up'], [12, 907])
    >>> seen.matrix.toarray()
    array([[1., 0.],
           [1., 1.]])
    """
    (row_names, row), (column_names, column) = _numbered(sets, "sets"), _numbered(items, "items")
    if len(row) != len(column):
        raise InputError(f"sets has {len(row):,} ids, but items has {len(column):,}")
    entry = None if weights is None else checked_vector(weights, "weights", len(row), "pairs", np)
    matrix = matrix_of_pairs(row, column, entry, shape=(len(row_names), len(column_names)))
    return NamedMatrix(store_entries(matrix), row_names, column_names, is_sets=True)


def _numbered(given: Any, argument: str) -> NumberedIds:
    """Return an argument's ids in rising order, as Python's values, and each pair's place among them."""
    given = given.to_pylist() if hasattr(given, "to_pylist") else adapted(given)
    if isinstance(given, str | bytes) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
        raise InputError(f"{argument} must be a list or an array with an id for each pair, not {given!r:.60}")
    if hasattr(given, "factorize"):  # of pandas
        number, distinct = given.factorize(use_na_sentinel=False)
    elif isinstance(getattr(given, "dtype", None), np.dtype) and given.dtype.kind in "biuf":
        distinct, number = np.unique(move(given, np), return_inverse=True)
    else:
        numbering = Numbering()
        try:
            numbering.add(list(members_of(given)))
        except TypeError as error:
            raise InputError(f"{argument} must hold numbers or text: {error}") from None
        distinct, number = numbering.finish()
    ids = list(members_of(distinct))
    if (lacks_id := np.fromiter(map(is_missing, ids), bool, len(ids))).any():
        raise InputError(f"{argument}[{first_true(lacks_id[number])}] is missing; drop such pairs first")
    return in_rising_order(NumberedIds(ids, number))


def matrix_of_pairs(
    row: Int32s, column: Int32s, weight: Float64s | None, *, shape: tuple[int, int]
) -> sp.csr_array:
    """Return the matrix with an entry for each pair. Without weights, its ones are broadcast."""
    cell = row.astype(np.int64)
    cell <<= 32
    cell |= column
    if weight is None:
        cell.sort()
        is_first = np.r_[True, cell[1:] != cell[:-1]][: len(cell)]
        cell = cell if is_first.all() else cell[is_first]
        entry = broadcast_ones(len(cell))
    else:
        cell, entry = _added_up(cell, weight)
    start = np.searchsorted(cell, np.arange(shape[0] + 1, dtype=np.int64) << 32)
    index_type = np.int32 if len(cell) < 2**31 else np.int64
    cell &= 2**32 - 1
    return sp.csr_array((entry, cell.astype(index_type), start.astype(index_type)), shape)


def _added_up(cell: Int64s, weight: Float64s) -> tuple[Int64s, Float64s]:
    """Return the distinct cells in rising order, and the sum of each one's weights. Zeros are dropped.

    A cell's weights are added in rising order, since the order of the pairs must not change how they round.
    """
    weight = weight[np.argsort(cell)]
    cell.sort()
    is_repeat = cell[1:] == cell[:-1]
    if is_repeat.any():
        repeated = np.flatnonzero(np.r_[False, is_repeat] | np.r_[is_repeat, False])
        weight[repeated] = weight[repeated[np.lexsort((weight[repeated], cell[repeated]))]]
        first = np.flatnonzero(np.r_[True, ~is_repeat])
        cell, weight = cell[first], np.add.reduceat(weight, first)
    return (cell, weight) if weight.all() else (cell[weight != 0], weight[weight != 0])
