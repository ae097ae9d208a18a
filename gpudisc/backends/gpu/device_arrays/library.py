"""What `xp` is on a GPU: NumPy's functions, as far as the engine uses them. Importing this imports CuPy."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from ..device import loaded_device
from . import launches
from .array import DeviceArray, assign, elementwise, own, ramp, scatter
from .array import plain as plain
from .launches import TYPES

cuda, ndarray = cupy.cuda, cupy.ndarray

# To upload an array, `cupy.asarray` first copies it to pinned host memory of the same size. That suits arrays
# up to this size, whose buffers CuPy uses again.
PINNED_BYTES = 2**20


class _Function:
    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *operands: Any, out: Any = None) -> Any:
        return elementwise(self._name, *operands, out=out)

    def at(self, out: Any, index: Any, values: Any) -> None:
        if out.dtype == np.int64 and self._name in ("add", "maximum"):
            scatter(self._name, out, index, values)
        else:
            getattr(cupy, self._name).at(plain(out), plain(index), plain(values))


add, minimum, maximum, where, clip = map(_Function, ("add", "minimum", "maximum", "where", "clip"))
sqrt, floor, ceil, rint, isfinite = map(_Function, ("sqrt", "floor", "ceil", "rint", "isfinite"))


def empty(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Any:
    return DeviceArray(shape, dtype)


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Any:
    return own(cupy.zeros(shape, dtype))  # which needs no kernel


def full(shape: int | tuple[int, ...], value: float, dtype: Any = None) -> Any:
    return assign(DeviceArray(shape, dtype or np.asarray(value).dtype), value)


def ones(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Any:
    return full(shape, 1, dtype)


def arange(*limits: int, dtype: Any = np.int64) -> Any:
    numbers = range(*limits)
    return ramp(numbers.start, numbers.step, len(numbers), dtype)


def asarray(given: Any, dtype: Any = None) -> Any:
    if not isinstance(given, cupy.ndarray) and (lone := np.asarray(given)).size == 1 and lone.dtype in TYPES:
        return full(lone.shape, lone.item(), dtype or lone.dtype)  # CuPy would compile a kernel for it
    is_large = isinstance(given, np.ndarray) and given.nbytes > PINNED_BYTES and given.dtype in TYPES
    array = _uploaded(given) if is_large else own(cupy.asarray(plain(given)))
    return array if dtype is None else array.astype(dtype, copy=False)


def _uploaded(given: Any) -> Any:
    """Return a copy of a host array on the GPU. The driver stages it, so CuPy pins no memory for it."""
    array = DeviceArray(given.shape, given.dtype)
    array.set(np.ascontiguousarray(given))
    return array


def ascontiguousarray(array: Any, dtype: Any = None) -> Any:
    return own(array).astype(dtype or array.dtype, "C", copy=False)


def concatenate(arrays: Sequence[Any], axis: int = 0) -> Any:
    if axis:
        return concatenate([each.T for each in arrays]).T.copy()
    shape = sum(map(len, arrays)), *arrays[0].shape[1:]
    out, first = DeviceArray(shape, np.result_type(*(each.dtype for each in arrays))), 0
    for each in arrays:
        out[first : first + len(each)] = each
        first += len(each)
    return out


def stack(arrays: Sequence[Any], axis: int = 0) -> Any:
    return concatenate([each[:, None] if axis else each[None] for each in arrays], axis)


def sort(array: Any) -> Any:
    ordered = own(array).copy()
    ordered.sort()
    return ordered


def argsort(array: Any, kind: str = "stable") -> Any:
    """CuPy's sorts are always stable."""
    return own(own(array).argsort())


def flatnonzero(array: Any, count: int | None = None) -> Any:
    """Without a count, it waits for the device to learn it."""
    device, flags = loaded_device(), own(array).astype(bool, copy=False).ravel()
    if not len(flags):
        return empty(0, np.int64)
    counts = empty(-(-len(flags) // launches.STRETCH), np.int64)
    launches.list_indices(device, flags, counts, None)
    ends = counts.cumsum()
    places = empty(int(ends[-1]) if count is None else count, np.int64)
    if len(places):
        launches.list_indices(device, flags, ends, places)
    return places


def searchsorted(ordered: Any, wanted: Any, side: str = "left") -> Any:
    """Of integers."""
    places, wanted = empty(len(wanted), np.int64), ascontiguousarray(wanted, np.int64)
    ordered = ascontiguousarray(ordered, np.int64)
    launches.search_sorted(loaded_device(), ordered, wanted + 1 if side == "right" else wanted, places)
    return places


def repeat_segments(values: Any, start: Any, entries: int) -> Any:
    """For each entry, the value of its segment. NumPy's `repeat` would not say how many entries there are."""
    out = empty(entries, values.dtype)
    if entries:
        launches.repeat_items(loaded_device(), out, values, ascontiguousarray(start, np.int64))
    return out
