"""Placing the columns that are not allowed in every part. This is small work, for the host.

Each goes to its wished part if it may, and is otherwise dealt to one of its own. Where a part then has more
than its count, a maximum flow passes the surplus on along augmenting paths. Columns with one pattern are
alike to it, so its network has a node for each pattern and each part.
"""

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Bools, Float64s, Int64s
from ...backends.arrays import ranks_in_runs, totals_by
from ..allowed import Allowed

# A multiple of this number, modulo 1, is as far from the earlier multiples as can be.
GOLDEN_SHARE = 0.6180339887498949


def dealt_within(allowed: Allowed, wished: Int64s, shares: Float64s) -> Int64s:
    """Return the `wished` labels, in which -1 is no wish, with each restricted column in an allowed part."""
    labels, parts = wished.copy(), len(shares)
    waiting = np.flatnonzero(allowed.is_restricted & ((wished < 0) | ~allowed.permits(np.maximum(wished, 0))))
    waiting = waiting[np.argsort(allowed.pattern[waiting], kind="stable")]
    pattern = allowed.pattern[waiting]
    # The open parts of all patterns lie end to end, each as long as its share.
    ends = (np.ceil(shares * 2.0**24).astype(np.int64) * allowed.table).cumsum()
    first = np.r_[0, ends[parts - 1 :: parts]]
    point = first[pattern] + (np.arange(len(waiting)) * GOLDEN_SHARE % 1 * np.diff(first)[pattern]).astype(
        np.int64
    )
    labels[waiting] = np.searchsorted(ends, point, side="right") % parts
    return labels


def within_counts(
    allowed: Allowed, labels: Int64s, *, is_placed: Bools, is_fixed: Bools, counts: Int64s, shares: Float64s
) -> Int64s | None:
    """Return labels under which part t has at most counts[t] of the columns that are placed already.

    Those columns move only between their allowed parts, and the result is None if that cannot be enough.
    Parts with equal shares may exchange their counts.
    """
    parts, patterns = len(counts), len(allowed.table)
    held = totals_by(labels[is_placed], 1, parts)
    if (held <= counts).all():
        return labels
    movable = np.flatnonzero(is_placed & ~is_fixed)
    cell = allowed.pattern[movable] * parts + labels[movable]
    movable, cell = movable[np.argsort(cell, kind="stable")], np.sort(cell)
    held_cell, in_cell = np.unique(cell, return_counts=True)
    open_pattern, open_part = np.nonzero(allowed.table & (totals_by(cell // parts, 1, patterns) > 0)[:, None])

    # The nodes are the parts, the patterns, the distinct shares, the source and the sink.
    kinds, kind = np.unique(shares, return_inverse=True)
    least = np.full(len(kinds), counts.max())
    np.minimum.at(least, kind, counts)
    part, first_kind = np.arange(parts), parts + patterns
    source, sink = first_kind + len(kinds), first_kind + len(kinds) + 1
    arcs = (
        (source, part, held),
        (held_cell % parts, parts + held_cell // parts, in_cell),
        (parts + open_pattern, open_part, len(labels)),
        (part, sink, least[kind]),
        (part, first_kind + kind, 1),
        (first_kind + np.arange(len(kinds)), sink, totals_by(kind, counts - least[kind], len(kinds))),
    )
    tail, head, capacity = np.hstack([np.broadcast_arrays(*arc) for arc in arcs]).astype(np.int32)
    found = sp.csgraph.maximum_flow(
        sp.csr_array((capacity, (tail, head)), shape=(sink + 1, sink + 1)), source, sink
    )
    if found.flow_value < held.sum():
        return None

    arriving = np.asarray(found.flow[parts + open_pattern, open_part]).ravel()  # negative where columns leave
    leaving = -arriving[np.searchsorted(open_pattern * parts + open_part, cell)]
    moved = labels.copy()
    moved[movable[ranks_in_runs(cell) < leaving]] = open_part.repeat(np.maximum(arriving, 0))
    return moved
