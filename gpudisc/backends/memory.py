"""Moving arrays between the host and a GPU."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .interface import Array, Rows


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


def move(array: Array, xp: Any) -> Array:
    """The array in the memory of library `xp`, copied only if it is elsewhere."""
    return array.get() if xp is np and library_of(array) is not np else xp.asarray(array)


def move_rows(rows: Rows, xp: Any) -> Rows:
    if library_of(rows.start) is xp:
        return rows
    return Rows(rows.shape, move(rows.start, xp), move(rows.column, xp), move(rows.entry, xp))
