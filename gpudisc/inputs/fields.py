"""From fields of samples (flags, categories, numbers, gaps) to rows that make parts alike."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import (
    Array,
)
from ..backends.arrays import first_true
from ..errors import InputError

# A numeric field with more distinct values than this is cut into this many quantiles instead.
MOST_LEVELS, QUANTILES = 20, 10
# A flag that is off this rarely gets a row for that too.
RARE = 0.05


def encode(y: Any) -> sp.csr_array:
    """A matrix with a column for each sample, from a vector, an array, a sparse matrix or a data frame."""
    if sp.issparse(y):
        return _from_sparse(y)
    if hasattr(y, "columns"):
        fields = [y.iloc[:, k] if hasattr(y, "iloc") else y[name] for k, name in enumerate(y.columns)]
        return _unnamed([_plain(field) for field in fields], len(y))
    array = _plain(y)
    if array.ndim not in (1, 2):
        raise InputError(
            f"y must have a row for each sample, in one or two dimensions, but its shape is {array.shape}"
        )
    if array.ndim == 2 and array.dtype.kind in "biuf" and ((array == 0) | (array == 1)).all():
        return _from_sparse(sp.csr_array(array != 0))
    return _unnamed([array] if array.ndim == 1 else list(array.T), len(array))


def encode_fields(fields: dict[Any, Array], samples: int) -> tuple[sp.csr_array, list[str]]:
    """The rows and their names. Fields hold numbers, with NaN for a gap, or other labels, with None."""
    rows, names = [sp.csr_array((0, samples))], []
    for name, field in fields.items():
        for block, meanings in _rows_for(field, is_alone=len(fields) == 1):
            rows.append(block)
            names += [f"{name}{meaning}" for meaning in meanings]
    return sp.csr_array(sp.vstack(rows)), names


def _unnamed(fields: list[Array], samples: int) -> sp.csr_array:
    return encode_fields(dict(enumerate(fields)), samples)[0]


def _levels(codes: Array, labels: Sequence[Any], relation: str = "=") -> tuple[sp.csr_array, list[str]]:
    rows = indicators(codes)
    return rows, [" is missing" if x is None or x != x else f"{relation}{x}" for x in labels[: rows.shape[0]]]


def indicators(codes: Array) -> sp.csr_array:
    """A row for each code from 0. A negative code is in no row."""
    at = np.flatnonzero(codes >= 0)
    return sp.csr_array((np.ones(len(at)), (codes[at], at)), shape=(codes.max(initial=-1) + 1, len(codes)))


def _plain(given: Any) -> Array:
    """A NumPy array. pandas' own kinds of gap become None, and its categories stay labels."""
    if hasattr(given, "isna"):
        if str(given.dtype) == "category":
            return np.asarray(given.cat.codes if hasattr(given, "cat") else given.codes).astype(str)
        if given.dtype.kind == "M":  # also with a time zone
            return np.asarray(given, "datetime64[us]")
        if (array := np.asarray(given)).dtype.kind == "O":
            return np.where(np.asarray(given.isna()), np.array(None), array)
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"y must have the same number of values for each sample ({error})") from None
    return np.asarray(given, dtype=object) if array.dtype.kind == "U" and isinstance(given, list) else array


def _from_sparse(y: Any) -> sp.csr_array:
    rows = sp.csr_array(y.reshape(y.shape[0], -1).T, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    samples = rows.shape[1]
    if not (rows.data == 1).all():
        return _unnamed([rows[[i]].toarray()[0] for i in range(rows.shape[0])], samples)
    nearly_full = np.flatnonzero(np.diff(rows.indptr) > (1 - RARE) * samples)
    return sp.csr_array(sp.vstack([rows, sp.csr_array(1 - rows[nearly_full].toarray())]))


def _rows_for(field: Array, is_alone: bool) -> Iterator[tuple[sp.csr_array, list[str]]]:
    if field.dtype.kind in "mM":
        field = np.where(np.isnat(field), np.nan, field.view(np.int64))
    if field.dtype.kind == "c":
        raise InputError(f"y has a complex value for sample {first_true(field.imag != 0)}")
    if field.dtype.kind == "O" and not any(isinstance(value, str | bytes) for value in field):
        with suppress(TypeError, ValueError):
            field = np.array([_number(value) for value in field])
    if field.dtype.kind not in "biuf":  # numbered as they come, so that any mix of types will do
        seen: dict[Any, int] = {}
        try:
            codes = [
                seen.setdefault(value if value == value else None, len(seen)) for value in field.tolist()
            ]
        except TypeError as error:
            raise InputError(f"y must hold numbers or labels, one in each cell ({error})") from None
        yield _levels(np.array(codes, np.int64), list(seen))
        return
    known = np.isfinite(field)
    if not known.all():  # gaps, and each infinity
        levels, code = np.unique(np.where(known, np.nan, field), return_inverse=True)
        yield _levels(np.where(known, -1, code), levels.tolist())
    if known.any():
        yield from _number_rows(field, known, is_alone)


def _number(value: Any) -> float:
    return (
        np.nan if value is None else float(value.toordinal() if isinstance(value, datetime.date) else value)
    )


def _number_rows(field: Array, known: Array, is_alone: bool) -> Iterator[tuple[sp.csr_array, list[str]]]:
    """Rows for the distribution, and one for the mean. Whole numbers on their own may be classes."""
    levels, code, count = np.unique(field[known], return_inverse=True, return_counts=True)
    codes, values = np.full(len(field), -1), levels.astype(np.float64)
    may_be_classes = is_alone and (values == np.rint(values)).all()
    if len(levels) <= MOST_LEVELS or may_be_classes:
        is_implied = (values == 0) & (count > RARE * len(field)) & (not is_alone and len(levels) == 2)
        codes[known] = np.where(is_implied[code], -1, code)
        yield _levels(codes, levels.tolist())
        if len(levels) <= (MOST_LEVELS if may_be_classes else 2):
            return
    if len(levels) > MOST_LEVELS:
        codes[known] = ((count.cumsum() - count) * QUANTILES // count.sum())[code]
        yield _levels(codes, range(1, QUANTILES + 1), " in decile ")
    # Any centre and scale would balance the mean. The median and the largest distance repeat exactly.
    values = values / 2 - values[np.searchsorted(count.cumsum(), count.sum() / 2)] / 2
    centred = np.zeros(len(field))
    centred[known] = (values / (abs(values).max() or 1.0))[code]
    yield sp.csr_array(centred[None]), [", centred and scaled"]
