"""Largest-first differencing: differencing.cu in NumPy."""

import numpy as np

from ...array_types import Float64s, Int32s, Int64s, Signs

INDEX_MASK = 0xFFFF


def _keyed(x: Float64s) -> Int64s:
    return x.view(np.int64) & ~INDEX_MASK | np.arange(len(x))


def _sum_in_order(terms: Float64s) -> Float64s:
    return terms.cumsum(axis=0)[-1] + 0.0


def join_largest(items: Float64s, joins: int) -> tuple[Int32s, Int32s, Signs]:
    n = items.shape[2]
    found = [_join_in_block(block.copy(), first=b * n, joins=joins) for b, block in enumerate(items)]
    one, other, parity = (np.concatenate(each) for each in zip(*found, strict=True))
    return one, other, parity


def _join_in_block(item: Float64s, first: int, joins: int) -> tuple[Int32s, Int32s, Signs]:
    n = item.shape[1]
    name, square = np.arange(first, first + n, dtype=np.int32), _sum_in_order(item * item)
    one, other, parity = np.empty(joins, np.int32), np.empty(joins, np.int32), np.empty(joins, np.int8)
    for k, last in enumerate(range(n - 1, n - 1 - joins, -1)):
        longest = int(_keyed(square[: last + 1]).argmax())
        for array in item.T, square, name:
            array[[longest, last]] = array[[last, longest]]
        dot = _sum_in_order(item[:, :last] * item[:, last, None])
        left = square[last] + square[:last] - 2 * abs(dot)
        partner = int(_keyed(np.where(left > 0, left, 0.0)).argmin())
        sign = -1 if dot[partner] > 0 else 1
        item[:, partner] += sign * item[:, last]
        square[partner] = _sum_in_order(item[:, partner] * item[:, partner])
        one[k], other[k], parity[k] = name[partner], name[last], sign
    return one, other, parity
