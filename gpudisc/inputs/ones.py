"""A hypergraph's entries without their memory: one number, which NumPy broadcasts to any length.

Readers give their matrices such entries, and jobs take them as constant rows. They cannot be written to, so a
matrix that goes to a caller gets `store_entries` first.
"""

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Float64s


def broadcast_ones(count: int) -> Float64s:
    return np.broadcast_to(np.float64(1), count)


def is_broadcast(entries: Array) -> bool:
    return len(entries) > 0 and entries.strides == (0,)


def store_entries(matrix: sp.csr_array) -> sp.csr_array:
    """Give each entry of the matrix a place of its own, unless it has one, and return the matrix."""
    matrix.data = np.require(matrix.data, requirements=["C", "W"])
    return matrix
