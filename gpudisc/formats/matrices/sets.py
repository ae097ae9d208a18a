"""Set systems: from Python collections, and from text with one set on each line."""

import re
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...backends.array_types import Array
from ...backends.arrays import first_true
from ...errors import InputError, warn
from ...inputs.foreign import is_series, members_of
from ...inputs.named import NamedMatrix
from ...inputs.ones import store_entries
from ..files.integers import Lines, incidence, scan_integers, without_comments
from ..files.names import named_lines
from .hmetis import hmetis_signs
from .lookalikes import SEPARATORS, refuse_lookalikes
from .patoh import is_patoh

# NumPy widens the indices that it is given, so they go in pieces.
PIECE = 2**15


def from_sets(sets: Iterable[Iterable[Hashable]] | Mapping[Any, Iterable[Hashable]]) -> NamedMatrix:
    """Build a matrix of ones with a row for each set and a column for each distinct member.

    Parameters
    ----------
    sets : iterable of iterables, or a mapping or series from names to iterables
        Members may be any hashable values. One that is repeated within a set counts once.

    Returns
    -------
    NamedMatrix
        With ``matrix`` (SciPy CSR), ``row_names`` and ``column_names``. Columns are in sorted order, so
        that the answer does not depend on how Python happens to order a ``set``.

    Raises
    ------
    InputError
        If a set is a string or no collection, or a member is NaN or unhashable.

    Examples
    --------
    >>> import gpudisc
    >>> system = gpudisc.from_sets({"red": ["plum", "cherry"], "stoned": ["cherry", "apricot", "plum"]})
    >>> system.column_names
    ['apricot', 'cherry', 'plum']
    >>> system.matrix.toarray()
    array([[0., 1., 1.],
           [1., 1., 1.]])
    """
    if isinstance(sets, str | bytes) or not isinstance(sets, Iterable):
        raise InputError(f"sets must be a collection of collections, not {type(sets).__name__}")
    if hasattr(sets, "columns"):
        raise InputError("a frame is no list of sets; give a series of lists, as from groupby(...).agg(list)")
    if hasattr(sets, "to_pylist"):
        sets = sets.to_pylist()
    if isinstance(sets, set | frozenset):
        sets = sorted(sets, key=member_order)
    seen: dict[Hashable, int] = {}
    row_names, count = [], []
    members: list[int] = []
    given: Any = sets
    for name, items in given.items() if isinstance(sets, Mapping) or is_series(sets) else enumerate(sets):
        if isinstance(items, str | bytes):
            raise InputError(f"set {name!r} is the string {items!r:.40}; give a list of its members")
        before = len(members)
        try:
            members.extend(seen.setdefault(item, len(seen)) for item in members_of(items))
        except TypeError as error:
            raise InputError(f"set {name!r} must be a collection of hashable members: {error}") from None
        row_names.append(name)
        count.append(len(members) - before)
    for item, index in seen.items():
        if isinstance(item, Real) and item != item:
            row = int(np.searchsorted(np.cumsum(count), members.index(index), side="right"))
            raise InputError(f"set {row_names[row]!r} holds NaN; drop missing values first")
    names = sorted(seen, key=member_order)
    column = np.argsort([seen[name] for name in names])
    matrix = incidence(np.array(count, np.int64), column[members], len(names))
    return NamedMatrix(store_entries(matrix), row_names, names, is_sets=True)


def member_order(item: Any) -> tuple[Any, ...]:
    """Return a sort key for members of mixed types that is the same in every process."""
    if isinstance(item, Real):
        return 0, item
    if isinstance(item, str):
        return 1, item
    if isinstance(item, tuple):
        return 2, [member_order(part) for part in item]
    if isinstance(item, frozenset):
        return 3, sorted(member_order(part) for part in item)
    # A default repr holds an address; such objects stay in the order in which they came.
    return 4, type(item).__name__, re.sub(r" at 0x\w+", "", repr(item))


def read_sets(text: bytes, guessed: bool) -> NamedMatrix:
    """Rows are named by their line numbers. If the format was only `guessed`, refuse what may be another."""
    if guessed:
        refuse_lookalikes(text)
    lines = scan_integers(text, commas=True)
    if lines is not None and len(lines.values):
        if guessed and hmetis_signs(lines) == 2:
            raise InputError("its first line fits as an hMETIS header; name the format, 'hmetis' or 'sets'")
        if guessed and is_patoh(lines):
            raise InputError("its first line fits as a PaToH header; use --format patoh, or --format sets")
        # Padded numbers such as 007, and those beyond int64, must stay text.
        if not lines.is_padded and lines.values.max() < 10**18:
            return _system(lines, *_numbered(lines.values), guessed)
        text = without_comments(text).translate(SEPARATORS)
    lines, names = named_lines(text)
    if not names:
        raise InputError("the file holds no sets")
    order = sorted(range(len(names)), key=names.__getitem__)
    return _system(lines, [names[k] for k in order], np.argsort(order).astype(np.int32), guessed)


def _numbered(values: Array) -> tuple[list[int], Array | None]:
    """The distinct values, and each one's column unless the values were replaced by their columns."""
    if values.max() > len(values) + 2**20:
        names, values[:] = np.unique(values, return_inverse=True)
        return names.tolist(), None
    is_used = np.zeros(values.max() + 1, bool)
    for first in range(0, len(values), PIECE):
        is_used[values[first : first + PIECE].astype(np.intp)] = True
    return np.flatnonzero(is_used).tolist(), is_used.cumsum(dtype=np.int32) - 1


def _system(lines: Lines, names: list[Any], column: Array | None, guessed: bool) -> NamedMatrix:
    values, count, number, _ = lines.filled()
    if column is not None:
        for first in range(0, len(values), PIECE):
            values[first : first + PIECE] = column.take(values[first : first + PIECE], mode="wrap")
    is_unbroken = number[-1] - number[0] + 1 == len(number)
    row_names = range(number[0], number[-1] + 1) if is_unbroken else number.tolist()
    matrix = incidence(count, values, len(names))
    repeats = np.diff(matrix.indptr) < count if guessed and matrix.nnz < len(values) else np.zeros(0, bool)
    if isinstance(names[0], int) and repeats.sum() > max(len(repeats) / 2, 1):
        warn(
            f"most lines, from line {number[first_true(repeats)]} on, repeat a number; if they are sets, "
            f"use --format sets"
        )
    return NamedMatrix(matrix, row_names, names, is_sets=True)
