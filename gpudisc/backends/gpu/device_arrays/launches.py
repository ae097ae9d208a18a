"""The launches of arrays.cu. Each fills an array that the caller made, and none waits for the device."""

import struct
from enum import IntEnum
from typing import Any

import numpy as np

from ...array_types import Array, Bools, Indices, Int64s
from ..device import BLOCK, WARP, Device

# As in arrays.cu.
TYPES = {
    np.dtype(code): k for k, code in enumerate(("?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"))
}
Operation = IntEnum(
    "Operation",
    "copy add subtract multiply minimum maximum less less_equal greater greater_equal equal not_equal "
    "negative absolute where clip divide sqrt floor ceil rint isfinite "
    "floor_divide remainder bitwise_and bitwise_or bitwise_xor invert left_shift right_shift ramp",
    start=0,
)
_WHOLE = TYPES[np.dtype("i8")]
_REAL = TYPES[np.dtype("f8")]
# The integers that have the bits of a float. Moving those keeps every float as it is.
_AS_BITS = {TYPES[np.dtype("f4")]: TYPES[np.dtype("i4")], _REAL: _WHOLE}
_UNUSED = None, _WHOLE, 0, 0
# A block reduces about this many items, and a thread lists the places among this many.
REDUCED_AT_ONCE = 16 * BLOCK
STRETCH = 32

Operand = tuple[Any, int, int, int]


def operand(given: Any, *, as_bits: bool = False) -> Operand:
    """Of a Python number, or of an array with up to two axes. An axis of length one is broadcast."""
    if isinstance(given, float):
        return None, _REAL, 0, struct.unpack("q", struct.pack("d", given))[0]
    if isinstance(given, int):
        return None, _WHOLE, 0, int(given)
    kind, shape, strides = TYPES[given.dtype], given.shape, given.strides
    down = strides[0] if len(shape) == 2 and shape[0] > 1 else 0
    across = strides[-1] if shape and shape[-1] > 1 else 0
    return given, _AS_BITS.get(kind, kind) if as_bits else kind, down, across


def map_cells(device: Device, operation: str, out: Array, *given: Any, is_real: bool) -> None:
    height, width = (1, 1, *out.shape)[-2:]
    as_bits = operation == "copy" and getattr(given[0], "dtype", _WHOLE) is out.dtype
    operands = [each for array in (out, *given) for each in operand(array, as_bits=as_bits)]
    rule = int(Operation[operation]), int(is_real and not as_bits)
    device.launch("map_cells", BLOCK, out.size, height, width, *rule, *operands, *_UNUSED * (3 - len(given)))


def gather_rows(device: Device, out: Array, table: Array, index: Indices) -> None:
    """`out` and `table` have two axes, and `index` has one."""
    operands = *operand(out, as_bits=True), *operand(table, as_bits=True), *operand(index)
    device.launch("gather_rows", BLOCK, out.size, *out.shape, len(table), *operands)


def scatter_items(device: Device, operation: str, out: Array, index: Indices, values: Array | int) -> None:
    """Floats must be of the type of `out`, or given as their bits."""
    operands = *operand(out, as_bits=True), *operand(values, as_bits=True), *operand(index)
    rule = int(Operation[operation])
    device.launch("scatter_items", BLOCK, len(index), len(index), len(out), rule, *operands)


def reduce_rows(device: Device, operation: str, out: Array, table: Array) -> None:
    """Each row of `table` is cut into as many shares as `out` has columns."""
    (height, width), shares = table.shape, out.shape[1]
    team = BLOCK if width > 4 * WARP * shares else WARP if width > WARP * shares else 1
    rule = height, width, shares, int(Operation[operation])
    device.launch("reduce_rows", team, out.size * team, *rule, *operand(out), *operand(table))


def list_indices(device: Device, flags: Bools, ends: Int64s, places: Int64s | None) -> None:
    device.launch("list_indices", BLOCK, len(ends), len(flags), STRETCH, flags, ends, places)


def repeat_items(device: Device, out: Array, values: Array, start: Int64s) -> None:
    team = WARP if len(out) > WARP // 2 * len(values) else 4
    operands = *operand(out, as_bits=True), *operand(values, as_bits=True)
    device.launch("repeat_items", team, (len(out) + len(values)) // 8 + 1, len(values), start, *operands)


def search_sorted(device: Device, ordered: Int64s, wanted: Int64s, places: Int64s) -> None:
    device.launch("search_sorted", BLOCK, len(wanted), len(ordered), ordered, len(wanted), wanted, places)
