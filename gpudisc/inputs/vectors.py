"""Checking the vectors that come with a matrix."""

from typing import Any

import numpy as np

from ..backends.array_types import Array, ArrayLibrary, Bools, Float64s, Int64s
from ..backends.arrays import first_true, ranked, widened
from ..backends.memory import library_of, move, on_host_or_here
from ..errors import InputError
from .foreign import adapted
from .matrices import real_array

LARGEST = float(np.finfo(np.float64).max)


def checked_vector(
    given: object,
    name: str,
    length: int,
    of: str,
    xp: ArrayLibrary,
    least: float = -LARGEST,
    most: float = LARGEST,
) -> Float64s:
    """Float64 in library `xp`, with one number in range for each of the `length` things."""
    vector = real_array(on_host_or_here(given, xp), name)
    if vector.shape != (length,):
        raise InputError(f"there are {length} {of}, but {name} has shape {vector.shape}")
    vector = move(widened(vector), xp)
    if (bad := ~((vector >= least) & (vector <= most))).any():
        k = first_true(bad)
        wanted = (
            "finite" + f", {least:g} or more" * (least > -LARGEST) + f", {most:g} or less" * (most < LARGEST)
        )
        raise InputError(f"{name}[{k}] is {float(vector[k])}; it must be {wanted}")
    return vector


def checked_weights(given: Any, samples: int, name: str = "sample_weight") -> Float64s | None:
    if given is None:
        return None
    weights = checked_vector(given, name, samples, "samples", np, least=0)
    if samples and not weights.any():
        raise InputError(f"{name} is 0 for every sample, so there is nothing to balance")
    return weights


def checked_row_weights(given: object, rows: int, xp: ArrayLibrary) -> Float64s | None:
    if given is None or not rows:
        return None
    weights = checked_vector(given, "row_weights", rows, "rows", xp, least=0)
    if not weights.any():
        raise InputError("row_weights is 0 for every row, so there is nothing to balance")
    return abs(weights)  # without any -0.0


def is_missing(label: Any) -> bool:
    """None, NaN, empty text, or pandas' own missing values."""
    try:
        return label is None or bool(label != label) or (isinstance(label, str) and not label)
    except TypeError:  # pandas' NA is neither true nor false
        return True


def _are_missing(given: Any, labels: Array) -> Bools:
    if labels.dtype.kind not in "OU":
        return library_of(labels).asarray(labels != labels)
    # NumPy turns a NaN among text into text, so a list is read as it was given.
    cells = given if isinstance(given, list | tuple) else labels.tolist()
    return np.fromiter(map(is_missing, cells), bool, len(labels))


def numbered(
    xp: ArrayLibrary,
    given: Any,
    name: str,
    columns: int,
    *,
    negative_is_none: bool = False,
    missing_is_alone: bool = False,
) -> tuple[Int64s, int]:
    """Labels of any one type as numbers from 0, in sorted order, and how many there are."""
    given = on_host_or_here(adapted(given), xp)
    library = library_of(given)
    labels = library.asarray(given)
    if labels.dtype == np.float32:
        labels = widened(labels)
    if labels.shape != (columns,):
        raise InputError(f"there are {columns} columns, but {name} has shape {labels.shape}")
    if missing_is_alone and (is_alone := _are_missing(given, labels)).any():
        known = library.flatnonzero(~is_alone)
        own, count = numbered(library, labels[known], name, len(known))
        numbers = count - 1 + is_alone.cumsum()
        numbers[known] = own
        return move(numbers, xp), count + columns - len(known)
    try:
        if (missing := labels != labels).any():
            raise InputError(f"{name}[{first_true(missing)}] is missing; every column needs a label")
        names, numbers = ranked(labels)
    except TypeError as error:
        raise InputError(f"{name} must be labels of one type, with none missing ({error})") from None
    if negative_is_none and labels.dtype.kind in "if" and (labels < 0).any():
        own = library.where(labels < 0, len(names) + library.arange(columns), numbers)
        names, numbers = ranked(own)
    return move(numbers.astype(np.int64), xp), len(names)
