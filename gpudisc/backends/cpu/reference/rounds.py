"""One MWU round: rounds.cu in NumPy. The k-th columns of all parts are merged together."""

import numpy as np

from ...array_types import Int64s, Signs
from ...interface import Columns, Frozen
from .arithmetic import clip, entries_of, f32, ranges, scramble, segment_sums


def merge_parts(
    columns: Columns, indptr: Int64s, signs: Signs, frozen: Frozen | None, out: Columns, first: int
) -> None:
    (m, n), size = columns.shape, np.diff(indptr)
    start, row, value = entries_of(columns, 0, n)
    count = np.diff(start)
    part = np.arange(len(size)).repeat(size)
    cells, slot = np.unique(part.repeat(count) * m + row, return_inverse=True)
    partial = np.zeros(len(cells), np.int64)  # for each (part, row) that has entries
    if frozen is None:
        np.add.at(partial, slot, signs.repeat(count) * value.astype(np.int64))
    else:
        for k in range(size.max(initial=0)):
            turn = indptr[:-1][size > k] + k
            at = ranges(start[turn], count[turn])
            rate, weight = frozen.rate[row[at]], frozen.weight[row[at]]
            terms = (
                weight * clip(partial[slot[at]].astype(f32) * rate, 1) * clip(value[at].astype(f32) * rate, 1)
            )
            gradient = segment_sums(terms.astype(np.int64), np.r_[0, count[turn].cumsum()])
            tie_break = scramble(frozen.earlier + turn, frozen.salt).view(np.int32) >= 0
            signs[turn] = np.where(gradient + tie_break > 0, -1, 1)
            partial[slot[at]] += signs[turn].repeat(count[turn]) * value[at].astype(np.int64)

    cells, partial = cells[partial != 0], partial[partial != 0]
    assert out.value is not None
    begin = out.start[first]
    out.start[first : first + len(indptr)] = begin + np.searchsorted(cells, np.arange(len(indptr)) * m)
    out.row[begin : begin + len(cells)], out.value[begin : begin + len(cells)] = cells % m, partial
