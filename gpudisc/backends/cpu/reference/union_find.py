"""The parity union-find: union_find.cu in NumPy."""

import numpy as np
import scipy.sparse as sp

from ...array_types import Int32s, Signs
from ...interface import Parities


def unite_columns(one: Int32s, other: Int32s, parity: Signs | None, columns: int) -> Parities:
    a = 2 * one.astype(np.int64)
    b = 2 * other.astype(np.int64) + (True if parity is None else parity < 0)
    ends = np.r_[a, a ^ 1], np.r_[b, b ^ 1]
    graph = sp.coo_array((np.ones(2 * len(a), bool), ends), shape=(2 * columns, 2 * columns))
    # SciPy loads csgraph on first use, which spares the other backends its import.
    component = sp.csgraph.connected_components(graph, directed=False)[1]
    root = np.unique(component, return_index=True)[1][component[::2]]
    return Parities((root // 2).astype(np.int32), (1 - 2 * (root & 1)).astype(np.int8))
