"""Array operations that give the same bits in NumPy and in CuPy, at any size.

Code that may run on a GPU keeps four rules, because CuPy differs from NumPy in silence:

- Never index with a mask, which CuPy counts in 32 bits. `unique` does so too. Use `flatnonzero`.
- Never add floats up, since the order is not fixed.
- Scatter only integers: CuPy's `maximum.at` rounds float64 to float32.
- Read the caller's float32 numbers only through `widened`.
"""

from typing import Any

import numpy as np

from .interface import Array
from .memory import library_of


def totals_by(index: Array, values: Array, length: int) -> Array:
    """Integer sums of the values with each index."""
    xp = library_of(index)
    totals = xp.zeros(length, np.int64)
    xp.add.at(totals, index, values)
    return totals


def raise_to(largest: Array, index: Array, values: Array) -> None:
    """largest[index] = max(largest[index], values), for floats of one type that are not negative."""
    bits = np.dtype(f"i{largest.itemsize}")  # which order such floats as their values do
    library_of(largest).maximum.at(largest.view(bits), index, values.view(bits))


def run_starts(ordered: Array) -> Array:
    """Whether each value differs from the one before."""
    begins = library_of(ordered).ones(len(ordered), bool)
    begins[1:] = ordered[1:] != ordered[:-1]
    return begins


def distinct(values: Array) -> Array:
    """The values in rising order, each once."""
    xp = library_of(values)
    ordered = xp.sort(values)
    return ordered[xp.flatnonzero(run_starts(ordered))]


def ranked(values: Array) -> tuple[Array, Array]:
    """The distinct values in rising order, and each value's place among them."""
    xp = library_of(values)
    order = xp.argsort(values)
    begins = run_starts(values[order])
    place = xp.empty(len(values), np.int64)
    place[order] = begins.cumsum() - 1
    return values[order[xp.flatnonzero(begins)]], place


def widened(array: Array) -> Array:
    """Any real array as float64. CuPy's own cast turns subnormal float32 values into zeros."""
    xp: Any = library_of(array)
    if xp is np or array.dtype != np.float32:
        return array.astype(np.float64, copy=False)
    flat = xp.ascontiguousarray(array).ravel()
    wide, bits = flat.astype(np.float64), flat.view(np.int32)
    size = bits & 0x7FFFFFFF
    subnormal = xp.flatnonzero((size > 0) & (size < 2**23))
    if len(subnormal):
        wide[subnormal] = xp.where(bits[subnormal] < 0, -size[subnormal], size[subnormal]) * 2.0**-149
    return wide.reshape(array.shape)
