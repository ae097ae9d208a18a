"""Moving arrays between the host and a GPU."""

import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .array_types import Array, ArrayLibrary
from .interface import Columns, Rows


def library_of(array: object) -> Any:
    """CuPy for its own arrays and sparse matrices, and otherwise NumPy."""
    cupy, sparse = sys.modules.get("cupy"), sys.modules.get("cupyx.scipy.sparse")
    if (cupy and isinstance(array, cupy.ndarray)) or (sparse and sparse.issparse(array)):
        return cupy
    return np


def device_of(matrix: Any) -> AbstractContextManager[Any]:
    """Makes the GPU that holds a CuPy array or sparse matrix the current one."""
    xp = library_of(matrix)
    return nullcontext() if xp is np else (matrix if isinstance(matrix, xp.ndarray) else matrix.data).device


def release_device_memory() -> None:
    """Give the current GPU what CuPy's pool holds in reserve, so that other libraries can have it."""
    sys.modules["cupy"].get_default_memory_pool().free_all_blocks()


def move(array: Any, xp: ArrayLibrary) -> Array:
    """The array in the memory of library `xp`, which for CuPy is the current GPU's."""
    if library_of(array) is np:
        return xp.asarray(array)
    if xp is np:
        return array.get()
    if array.device != xp.cuda.Device():
        with array.device:  # only a contiguous array can be sent
            array = xp.ascontiguousarray(array)
    return xp.asarray(array)


def on_host_or_here(given: Any, xp: ArrayLibrary) -> Any:
    """Anything on the host as it is, and a CuPy array where library `xp` can read it."""
    return given if library_of(given) is np else move(given, xp)


def move_rows(rows: Rows, xp: ArrayLibrary) -> Rows:
    if library_of(rows.start) is xp:
        return rows
    return replace(rows, start=move(rows.start, xp), column=move(rows.column, xp), entry=move(rows.entry, xp))


def move_columns_to(columns: Columns, xp: ArrayLibrary) -> Columns:
    value = None if columns.value is None else move(columns.value, xp)
    return Columns(columns.shape, move(columns.start, xp), move(columns.row, xp), value)
