"""An array of ones that takes no memory, for the entries of a hypergraph's matrix.

NumPy broadcasts a single 1 to any length. Readers give their matrices such entries, and jobs take them as
constant rows. The array is read-only, so a matrix that goes to a caller gets `store_entries` first.
"""

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Float64s


def broadcast_ones(count: int) -> Float64s:
    """Return a read-only array of `count` ones, which all share one place in memory."""
    return np.broadcast_to(np.float64(1), count)


def are_broadcast_ones(entries: Array) -> bool:
    """Return whether the array is one that `broadcast_ones` could have made, and is not empty."""
    return bool(len(entries) and entries.strides == (0,) and entries.dtype == np.float64 and entries[0] == 1)


def store_entries(matrix: sp.csr_array) -> sp.csr_array:
    """Replace the matrix's broadcast entries, if it has such, by an ordinary array. Return the matrix."""
    matrix.data = np.require(matrix.data, requirements=["C", "W"])
    return matrix
