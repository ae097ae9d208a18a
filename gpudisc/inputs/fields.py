"""What is known of each sample: numbers, labels and amounts, from an array, a sparse matrix or a frame."""

import datetime
import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import first_true, offsets_of
from ..errors import InputError
from .foreign import adapted, field_names

# A column of a sparse matrix that is fuller than this is read as the numbers that it holds.
DENSE_SHARE = 0.25
# In a combination, a field with more distinct numbers than this counts by its quartile.
MOST_COMBINED_LEVELS = 10
_COLLECTIONS = list, tuple, set, frozenset, np.ndarray


class Numbers(NamedTuple):
    """NaN is a missing value. Dates are days since 1970, and durations are seconds."""

    name: Any
    values: Array
    is_date: bool = False
    is_duration: bool = False


class Labels(NamedTuple):
    """Sample j has the label levels[codes[j]]. The level None is a missing value."""

    name: Any
    codes: Int64s
    levels: Sequence[Any]


class Amounts(NamedTuple):
    """Flags, tags or counts that most samples lack: a row for each name, and a column for each sample."""

    names: Sequence[Any]
    rows: sp.csr_array


Field: TypeAlias = Numbers | Labels | Amounts


class Samples(NamedTuple):
    fields: list[Field]
    size: int
    field_weights: Float64s | None = None


def samples_of(y: Any) -> Samples:
    """From a vector, an array, a sparse matrix, lists of tags, or a frame of pandas, Polars or Arrow."""
    if sp.issparse(y := adapted(y)):
        return Samples(_from_sparse(y), y.shape[0])
    if getattr(y, "nlevels", 1) > 1:  # a MultiIndex, whose levels are labels
        levels = [y.get_level_values(k).astype("category") for k in range(y.nlevels)]
        return Samples(
            [field_of(k if own.name is None else own.name, own) for k, own in enumerate(levels)], len(y)
        )
    if (names := field_names(y)) is not None:
        columns = [y.iloc[:, k] for k in range(len(names))] if hasattr(y, "iloc") else [y[n] for n in names]
        return Samples([field_of(*pair) for pair in zip(names, columns, strict=True)], len(y))
    array = _plain(y)
    if array.ndim not in (1, 2):
        raise InputError(
            f"y must have a row for each sample, in one or two dimensions, but its shape is {array.shape}"
        )
    if array.ndim == 1:
        name = getattr(y, "name", None)
        return Samples([field_of("y" if name is None else name, array)], len(array))
    if array.shape[1] > 1 and array.dtype.kind in "biuf":
        sample, flag = np.divmod(np.flatnonzero(array != 0), array.shape[1])
        if (array[sample, flag] == 1).all():
            return samples_of(sp.coo_array((np.ones(len(flag)), (sample, flag)), shape=array.shape))
    return Samples([field_of(k, column) for k, column in enumerate(array.T)], len(array))


def field_of(name: Any, column: Any) -> Field:
    values = _plain(column)
    if values.dtype.kind == "O" and not any(isinstance(value, str | bytes) for value in values):
        if any(isinstance(value, _COLLECTIONS) for value in values):
            return _tags(name, values)
        with suppress(TypeError, ValueError, OverflowError):
            is_date = any(isinstance(value, datetime.date) for value in values)
            return Numbers(name, np.array([_number(value) for value in values]), is_date)
    if values.dtype.kind in "mM":
        days = values - np.datetime64("1970-01-01") if values.dtype.kind == "M" else values
        unit = np.timedelta64(1, "D" if values.dtype.kind == "M" else "s")
        return Numbers(
            name, days / unit, is_date=values.dtype.kind == "M", is_duration=values.dtype.kind == "m"
        )
    if values.dtype.kind == "c":
        raise InputError(f"y has a complex value for sample {first_true(values.imag != 0)}")
    if values.dtype.kind in "biuf":
        return Numbers(name, values.astype(np.int8) if values.dtype.kind == "b" else values)
    return Labels(name, *_numbered(values.tolist()))


def combined(fields: Sequence[Field]) -> Labels:
    """A label for each combination of these fields' values that occurs."""
    labelled = [_as_labels(field) for field in fields]
    codes = np.zeros(len(labelled[0].codes), np.int64)
    for each in labelled:
        codes = levels_of(codes * len(each.levels) + each.codes)[1]
    example = np.zeros(codes.max(initial=-1) + 1, np.int64)
    example[codes] = np.arange(len(codes))
    found = np.column_stack([each.codes[example] for each in labelled])
    levels = [
        "*".join(
            "missing" if (level := each.levels[code]) is None else str(level)
            for each, code in zip(labelled, own, strict=True)
        )
        for own in found.tolist()
    ]
    return Labels("*".join(str(each.name) for each in labelled), codes, levels)


def _as_labels(field: Field) -> Labels:
    if isinstance(field, Amounts):
        raise InputError(f"a field of lists, such as that of {field.names[0]!r:.40}, cannot be combined")
    if isinstance(field, Labels):
        return field
    is_known, codes = field.values == field.values, np.zeros(len(field.values), np.int64)
    values, code, count = levels_of(field.values[is_known])
    levels = [f"{value:.15g}" for value in values.tolist()]
    if len(levels) > MOST_COMBINED_LEVELS:
        code = ((count.cumsum() - count) * 4 // count.sum())[code]
        levels = [f"quartile {k + 1}" for k in range(4)]
    codes[is_known] = code + 1
    return Labels(field.name, codes, [None, *levels])


def levels_of(values: Array) -> tuple[Array, Int64s, Int64s]:
    """The distinct numbers in rising order, the place of each value among them, and their counts."""
    if values.dtype.kind == "i" and len(values) and int(values.max()) - int(values.min()) < len(values):
        above = values.astype(np.int64, copy=False) - values.min()  # counting is quicker than sorting
        count = np.bincount(above)
        present = np.flatnonzero(count)
        return present + values.min(), ((count > 0).cumsum() - 1)[above], count[present]
    return np.unique(values, return_inverse=True, return_counts=True)


def indicators(codes: Int64s, levels: int) -> sp.csr_array:
    """A row for each code from 0. A negative code is in no row."""
    is_coded = codes >= 0
    arrays = np.ones(int(is_coded.sum())), codes[is_coded], offsets_of(is_coded)
    return sp.csc_array(arrays, shape=(levels, len(codes))).tocsr()


def level_name(field: Any, level: Any) -> str:
    return f"{field} is missing" if level is None or level != level else f"{field}={level}"


def _numbered(labels: list[Any]) -> tuple[Int64s, list[Any]]:
    """As they come, so that any mix of types will do."""
    try:
        levels = list(dict.fromkeys(labels))
        if any(level != level for level in levels):
            return _numbered([label if label == label else None for label in labels])
    except (TypeError, ValueError) as error:
        raise InputError(f"y must hold a number, a label or a list of tags in each cell ({error})") from None
    if len(levels) == len(labels):
        return np.arange(len(labels)), levels
    code = dict(zip(levels, itertools.count()))
    return np.fromiter(map(code.__getitem__, labels), np.int64, len(labels)), levels


def _tags(name: Any, cells: Array) -> Amounts:
    """A set's own order differs between runs, so its tags are sorted."""
    if any(not isinstance(cell, _COLLECTIONS) and cell is not None for cell in cells):
        raise InputError(f"{name!r} holds lists for some samples, but single values for others")
    lists = [sorted(c, key=repr) if isinstance(c, set | frozenset) else () if c is None else c for c in cells]
    codes, tags = _numbered([tag for own in lists for tag in own])
    if any(isinstance(tag, float) and tag % 1 for tag in tags):
        raise InputError(
            f"{name!r} must have the same number of values for each sample, or else lists of tags"
        )
    arrays = np.ones(len(codes)), codes, offsets_of(np.array([len(own) for own in lists]))
    rows = sp.csc_array(arrays, shape=(len(tags), len(cells))).tocsr()
    rows.sum_duplicates()
    return Amounts([f"{name} has {tag}" for tag in tags], rows)


def _plain(given: Any) -> Array:
    """A NumPy array. pandas' own kinds of missing value become None, and its categories stay labels."""
    if hasattr(given, "isna"):
        if given.dtype.kind == "M":  # also with a time zone
            return np.asarray(given, "datetime64[us]")
        is_category = str(given.dtype) == "category"
        if (array := np.asarray(given)).dtype.kind == "O" or is_category:
            return np.where(
                np.asarray(given.isna()), np.array(None), array.astype(str) if is_category else array
            )
    if isinstance(given, list | tuple) and _holds_tags(given):
        return np.fromiter(given, object, len(given))
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"y must have the same number of values for each sample ({error})") from None
    return np.asarray(given, dtype=object) if array.dtype.kind == "U" and isinstance(given, list) else array


def _holds_tags(cells: Sequence[Any]) -> bool:
    """Lists of one length are a table's records instead."""
    if not cells or not isinstance(cells[0], _COLLECTIONS):
        return False
    lengths = {len(cell) if isinstance(cell, _COLLECTIONS) else -1 for cell in cells}
    return -1 not in lengths and (len(lengths) > 1 or isinstance(cells[0], set | frozenset))


def _from_sparse(y: Any) -> list[Field]:
    rows = sp.csr_array(y.reshape(y.shape[0], -1).T, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    count, row = np.diff(rows.indptr), rows.tocoo().row
    is_numbers = (count > DENSE_SHARE * rows.shape[1]) & (
        np.bincount(row[rows.data != 1], minlength=len(count)) > 0
    )
    is_numbers[row[~np.isfinite(rows.data)]] = True
    is_numbers |= len(count) == 1
    numbers: list[Field] = [Numbers(k, rows[[k]].toarray()[0]) for k in np.flatnonzero(is_numbers).tolist()]
    others = np.flatnonzero(~is_numbers)
    return [*numbers, Amounts(others.tolist(), rows[others])] if len(others) else numbers


def _number(value: Any) -> float:
    if isinstance(value, datetime.datetime):
        return (value if value.tzinfo else value.replace(tzinfo=datetime.UTC)).timestamp() / 86400
    if isinstance(value, datetime.date):
        return (value - datetime.date(1970, 1, 1)).days
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, datetime.time):
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    return np.nan if value is None else float(value)
