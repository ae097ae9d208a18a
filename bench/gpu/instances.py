"""Large set systems, made on the GPU. The gallery's would take half a minute for a billion nonzeros.

For a set of s members, the columns are cut into s equal ranges, and a hash picks one column of each. So the
members are sorted and distinct as they are made.
"""

import math
from typing import Any

import cupy
import numpy as np
import scipy.sparse as sp

from gpudisc.backends.arrays import offsets_of
from gpudisc.backends.memory import device_library, release_device_memory

SET_SIZE = 32
ENTRIES_AT_ONCE = 2**26
MULTIPLIERS = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D  # odd, and without a pattern


def uniform_sets(nonzeros: int) -> sp.csr_array:
    """Return as many sets of 32 as there are columns."""
    rows = nonzeros // SET_SIZE
    return _sets_of(np.full(rows, SET_SIZE), columns=rows)


def power_law(nonzeros: int) -> sp.csr_array:
    """Return sets with the sizes of `gallery.power_law_sets`, on three columns for each set."""
    rows = nonzeros
    for _ in range(5):  # the sizes add up to about 4 rows ln(rows)
        rows = int(nonzeros / (4 * math.log(rows)))
    columns = 3 * rows
    return _sets_of(np.minimum(4 * rows // np.arange(1, rows + 1), columns // 2), columns)


def on_device(matrix: sp.csr_array) -> Any:
    """Return a matrix of ones as CuPy's, in float32."""
    from cupyx.scipy.sparse import csr_matrix

    arrays = cupy.ones(matrix.nnz, np.float32), cupy.asarray(matrix.indices), cupy.asarray(matrix.indptr)
    copy = csr_matrix(arrays, shape=matrix.shape)
    copy.has_canonical_format = True  # or CuPy would sort it before a product
    return copy


def _sets_of(sizes: np.ndarray, columns: int) -> sp.csr_array:
    start = offsets_of(sizes)
    members = np.empty(start[-1], np.int32)
    start_on_device = device_library().asarray(start)
    for first in range(0, len(members), ENTRIES_AT_ONCE):
        last = min(first + ENTRIES_AT_ONCE, len(members))
        _members(start_on_device, columns, first, last).get(out=members[first:last])
    del start_on_device
    release_device_memory()
    return sp.csr_array((np.ones(len(members)), members, start.astype(np.int32)), shape=(len(sizes), columns))


def _members(start: Any, columns: int, first: int, last: int) -> Any:
    """Return the columns of the entries from `first` up to `last`."""
    xp = device_library()
    entry = xp.arange(first, last)
    row = xp.searchsorted(start, entry, side="right") - 1
    size, place = start[row + 1] - start[row], entry - start[row]
    low, high = place * columns // size, (place + 1) * columns // size
    hashed = entry + 1
    for multiplier in MULTIPLIERS:
        hashed *= multiplier
        hashed ^= hashed >> 32
    return (low + hashed % (high - low)).astype(np.int32)
