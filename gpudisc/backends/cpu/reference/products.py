"""Inner products that add up as integers: products.cu in NumPy."""

import numpy as np

from ...array_types import Float64s, Int64s


def find_quantum(one: Float64s, other: Float64s | None, share: float) -> Float64s:
    largest = abs(_terms(one, other)).max(initial=0.0, keepdims=True)
    quantum: Float64s = largest * share + 2.0**-1022 * bool(len(one))
    return quantum


def add_products(one: Float64s, other: Float64s | None, quantum: Float64s) -> Int64s:
    total: Int64s = (_terms(one, other) / quantum).astype(np.int64).sum(keepdims=True)
    return total


def _terms(one: Float64s, other: Float64s | None) -> Float64s:
    return one if other is None else one * other
