"""Array operations that give the same bits in NumPy and in CuPy, at any size.

Code that may run on a GPU keeps these rules, because CuPy differs from NumPy in silence:

- Never index with a mask, which CuPy counts in 32 bits. `unique` does so too. Use `flatnonzero`.
- Never add floats up, since the order is not fixed.
- Scatter only integers: CuPy's `maximum.at` rounds float64 to float32.
- Read the caller's float32 numbers only through `widened`.

Each number that the host reads makes it wait for the device. So read several at once with `read_back`, and
give counts that are known to the functions that take them.
"""

import math
from typing import Any

import numpy as np

from .array_types import Array, ArrayLibrary, Bools, Float64s, Indices, Int32s, Int64s
from .interface import Backend, Rows
from .memory import device_library, downloaded, library_of

CACHE_LINE = 64  # bytes


def totals_by(index: Indices, values: Array | int, length: int) -> Int64s:
    """Integer sums of the values with each index."""
    xp = library_of(index)
    totals = xp.zeros(length, np.int64)
    xp.add.at(totals, index, values)
    return totals


def aligned_table(xp: ArrayLibrary, lines: int, width: int) -> Int32s:
    """Return an unfilled table that begins where a cache line does. NumPy promises only 16 bytes."""
    spare: Int32s = xp.empty(lines * width + CACHE_LINE // 4, np.int32)
    first = -spare.ctypes.data % CACHE_LINE // 4 if xp is np else 0
    return spare[first : first + lines * width].reshape(lines, width)


def read_back(*arrays: Any) -> list[Any]:
    """Each of these small arrays as `tolist` would give it, with one wait for the device."""
    return [each.tolist() for each in downloaded(arrays)]


def repeatable_sum(backend: Backend, terms: Float64s, *, times: Float64s | None = None) -> Array:
    """Of the terms, or of their products with others, on the device; see products.cu."""
    quantum = backend.find_quantum(terms, times, quantum_share(len(terms)))
    return (backend.add_products(terms, times, quantum) * quantum)[0]


def quantum_share(terms: int) -> float:
    """Of the largest of so many terms, so that the sum of their quanta fits a whole number."""
    return math.ldexp(1.0, terms.bit_length() - 62)


def indices_of(mask: Bools, count: int) -> Int64s:
    """`flatnonzero`, where the count is known."""
    return np.flatnonzero(mask) if library_of(mask) is np else device_library().flatnonzero(mask, count)


def offsets_of(lengths: Indices | Bools) -> Int64s:
    """Where each of these runs begins, and where the last one ends."""
    start: Int64s = library_of(lengths).zeros(len(lengths) + 1, np.int64)
    start[1:] = lengths.cumsum()
    return start


def repeated(values: Array, start: Int64s, entries: int) -> Array:
    """For each entry, the value of the row or column that holds it."""
    if library_of(start) is np:
        return values.repeat(start[1:] - start[:-1])
    return device_library().repeat_segments(values, start, entries)


def segment_ids(start: Int64s, entries: int) -> Int32s:
    """For each entry, the number of the row or column that holds it."""
    return repeated(library_of(start).arange(len(start) - 1, dtype=np.int32), start, entries)


def gathered_segments(start: Int64s, chosen: Int64s) -> tuple[Int64s, Int64s]:
    """Return the offsets that the chosen rows or columns have when copied out, and where each entry was."""
    new_start = offsets_of(start[1:][chosen] - start[chosen])
    entries = int(new_start[-1])
    shift = repeated(start[chosen] - new_start[:-1], new_start, entries)
    return new_start, library_of(start).arange(entries) + shift


def places_in_ranges(first: Int64s, start: Int64s, count: int) -> tuple[Int64s, Int64s]:
    """List the `count` places in some ranges. Return the number of each place's range, and the place itself.

    Range k begins at first[k], and its length is start[k + 1] - start[k].
    """
    number = segment_ids(start, count).astype(np.int64)
    return number, library_of(start).arange(count) + (first - start[:-1])[number]


def squared_lengths(table: Float64s) -> Float64s:
    """Return the sum of the squares in each column. Rows are added in order, so the bits repeat."""
    squares: Float64s = library_of(table).zeros(table.shape[1])
    for row in table:
        squares += row * row
    return squares


def entries_of(rows: Rows) -> Float64s:
    """One for each entry, however the rows keep them."""
    return widened(repeated(rows.entry, rows.start, rows.entries) if rows.is_constant else rows.entry)


def ranks_in_runs(ordered: Array) -> Int64s:
    """For each of these sorted values, how many equal ones come before it."""
    xp = library_of(ordered)
    begins, place = run_starts(ordered), xp.arange(len(ordered))
    run, first = begins.cumsum(), xp.empty(len(ordered) + 1, np.int64)
    first[run * begins] = place  # all but the first of each run write to slot 0
    return place - first[run]


def one_if_zero(divisor: Array) -> Array:
    """Without waiting for the device."""
    return divisor + (divisor == 0)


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


def sorted_with_order(keys: Indices, *, below: int) -> tuple[Int64s, Int64s]:
    """Keys from 0 to below this limit in rising order, and where each came from. Ties go by index."""
    xp, index_bits = library_of(keys), len(keys).bit_length()
    if below.bit_length() + index_bits > 63:
        order = xp.argsort(keys, kind="stable")
        return keys[order].astype(np.int64), order
    # Sorting one word is several times as fast as `argsort`.
    packed = xp.sort((keys.astype(np.int64, copy=False) << index_bits) | xp.arange(len(keys)))
    return packed >> index_bits, packed & ((1 << index_bits) - 1)


def ranked(keys: Array, *, below: int | None = None) -> tuple[Array, Int64s]:
    """The distinct keys in rising order, and each key's place among them.

    It is faster for whole keys from 0 to `below` a given limit.
    """
    xp = library_of(keys)
    if below is None:
        order = xp.argsort(keys)
        ordered = keys[order]
    else:
        ordered, order = sorted_with_order(keys, below=below)
    begins = run_starts(ordered)
    place = xp.empty(len(keys), np.int64)
    place[order] = begins.cumsum() - 1
    return ordered[xp.flatnonzero(begins)], place


def widened(array: Array) -> Float64s:
    """Any real array as float64. CuPy's own cast turns subnormal float32 values into zeros."""
    return library_of(array).asarray(array).astype(np.float64, copy=False)


def columns_of_table(table: Array, index: Int64s) -> Array:
    """Return table[:, index], by a gather in one dimension."""
    lines, width = table.shape
    place = library_of(table).arange(lines)[:, None] * width + index
    return table.ravel()[place.ravel()].reshape(lines, len(index))
