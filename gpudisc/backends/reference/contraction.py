"""One MWU round: contraction.cu in NumPy. The k-th columns of all parts are merged together."""

import numpy as np

from ..interface import Array, Columns
from .arithmetic import clip, entries_of, f32, ranges, scramble, segment_sums


def contract_parts(
    columns: Columns,
    rate: Array | None,
    weight: Array | None,
    signs: Array,
    size: int,
    first: int,
    last: int,
    entries: int,
    salt: int,
    merged: Columns,
) -> None:
    assert merged.value is not None
    m, n = columns.shape
    begin, end = first * size, min(last * size, n)
    start, row, value = entries_of(columns, begin, end)
    count, value = np.diff(start), np.ones(len(row), f32) if value is None else value
    cells, slot = np.unique((np.arange(begin, end) // size).repeat(count) * m + row, return_inverse=True)
    partial = np.zeros(len(cells), np.int64)  # for each (part, row) that has entries
    for k in range(size):
        turn = count[k::size]
        at = ranges(start[:-1][k::size] - start[0], turn)
        sign = signs[begin + k : end : size]
        if rate is not None and weight is not None:
            own = rate[row[at]]
            terms = weight[row[at]] * clip(partial[slot[at]].astype(f32) * own, 1) * clip(value[at] * own, 1)
            pull = segment_sums(terms.astype(np.int64), np.r_[0, turn.cumsum()])
            tie = scramble(np.arange(begin + k, end, size), salt).view(np.int32) >= 0
            sign[:] = np.where(pull + tie > 0, -1, 1)
        partial[slot[at]] += sign.repeat(turn) * value[at].astype(np.int64)

    cells, partial, offset = cells[partial != 0], partial[partial != 0], merged.start[first]
    merged.start[first + 1 : last + 1] = offset + np.searchsorted(cells, np.arange(first + 1, last + 1) * m)
    merged.row[offset : offset + len(cells)] = cells % m
    merged.value[offset : offset + len(cells)] = partial.astype(f32)


def expand_signs(size: int, of_parts: Array, signs: Array) -> None:
    signs *= of_parts.repeat(size)[: len(signs)]
