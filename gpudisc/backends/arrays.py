"""Array operations that give the same bits in NumPy and in CuPy, at any size.

Code that may run on a GPU keeps four rules, because CuPy differs from NumPy in silence:

- Never index with a mask, which CuPy counts in 32 bits. `unique` does so too. Use `flatnonzero`.
- Never add floats up, since the order is not fixed.
- Scatter only integers: CuPy's `maximum.at` rounds float64 to float32.
- Read the caller's float32 numbers only through `widened`.
"""

import numpy as np

from .array_types import Array, ArrayLibrary, Bools, Float64s, Indices, Int32s, Int64s
from .memory import library_of


def totals_by(index: Indices, values: Array | int, length: int) -> Int64s:
    """Integer sums of the values with each index."""
    xp = library_of(index)
    totals = xp.zeros(length, np.int64)
    xp.add.at(totals, index, values)
    return totals


def repeatable_sum(terms: Float64s) -> float:
    """Of terms that are not negative. Each is cut to a grid, so that they add up exactly."""
    largest, bits = float(terms.max()) if len(terms) else 0.0, 62 - len(terms).bit_length()
    return largest and int((terms / largest * 2.0**bits).astype(np.int64).sum()) * 2.0**-bits * largest


def offsets_of(lengths: Indices | Bools) -> Int64s:
    """Where each of these runs begins, and where the last one ends."""
    start: Int64s = library_of(lengths).zeros(len(lengths) + 1, np.int64)
    start[1:] = lengths.cumsum()
    return start


def repeated(values: Array, start: Int64s) -> Array:
    """For each entry, the value of the row or column that holds it."""
    xp = library_of(start)
    if xp is np:
        return np.repeat(values, np.diff(start))
    return values[xp.searchsorted(start[1:], xp.arange(int(start[-1])), side="right")]


def owners(start: Int64s) -> Int32s:
    """For each entry, the number of the row or column that holds it."""
    return repeated(library_of(start).arange(len(start) - 1, dtype=np.int32), start)


def places_in_runs(ordered: Array) -> Int64s:
    """For each of these sorted values, how many equal ones come before it."""
    xp = library_of(ordered)
    begins = run_starts(ordered)
    return xp.arange(len(ordered)) - xp.flatnonzero(begins)[begins.cumsum() - 1]


def first_true(mask: Bools) -> int:
    return int(mask.argmax())


def raise_to(largest: Array, index: Indices, values: Array) -> None:
    """largest[index] = max(largest[index], values), for floats of one type that are not negative."""
    bits = np.dtype(f"i{largest.itemsize}")  # which order such floats as their values do
    library_of(largest).maximum.at(largest.view(bits), index, values.view(bits))


def run_starts(ordered: Array) -> Bools:
    """Whether each value differs from the one before."""
    begins = library_of(ordered).ones(len(ordered), bool)
    begins[1:] = ordered[1:] != ordered[:-1]
    return begins


def distinct(values: Array) -> Array:
    """The values in rising order, each once."""
    xp = library_of(values)
    ordered = xp.sort(values)
    return ordered[xp.flatnonzero(run_starts(ordered))]


def ranked(values: Array) -> tuple[Array, Int64s]:
    """The distinct values in rising order, and each value's place among them."""
    xp = library_of(values)
    order = xp.argsort(values)
    begins = run_starts(values[order])
    place = xp.empty(len(values), np.int64)
    place[order] = begins.cumsum() - 1
    return values[order[xp.flatnonzero(begins)]], place


def widened(array: Array) -> Float64s:
    """Any real array as float64. CuPy's own cast turns subnormal float32 values into zeros."""
    xp: ArrayLibrary = library_of(array)
    if xp is np or array.dtype != np.float32:
        return array.astype(np.float64, copy=False)
    flat = xp.ascontiguousarray(array).ravel()
    wide, bits = flat.astype(np.float64), flat.view(np.int32)
    size = bits & 0x7FFFFFFF
    subnormal = xp.flatnonzero((size > 0) & (size < 2**23))
    if len(subnormal):
        wide[subnormal] = xp.where(bits[subnormal] < 0, -size[subnormal], size[subnormal]) * 2.0**-149
    return wide.reshape(array.shape)
