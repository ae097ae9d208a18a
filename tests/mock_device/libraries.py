"""NumPy in place of the parts of CuPy that come as machine code for a GPU: Thrust's and CUB's calls."""

import ctypes
import time

import cupy
import numpy as np
from cupy.cuda import cub, thrust

REDUCTIONS = {
    int(getattr(cub, f"CUPY_CUB_{name.upper()}")): name for name in ("sum", "min", "max", "argmin", "argmax")
}


def replace(meter):
    def metered(function):
        def call(*arguments, **options):
            before, began = meter.nanoseconds, time.perf_counter_ns()
            result = function(*arguments, **options)
            meter.nanoseconds = before + time.perf_counter_ns() - began
            return result

        return call

    thrust.sort, thrust.argsort = metered(_sort), metered(_argsort)
    cub.device_reduce = cub.device_segmented_reduce = metered(_reduce)
    cub.device_scan = metered(_scan)


def _at(address, dtype, count):
    """Device memory as a NumPy array."""
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address) if size else bytearray(), dtype)


def _view(array):
    order = "C" if array.flags.c_contiguous else "F"
    return _at(array.data.ptr, array.dtype, array.size).reshape(array.shape, order=order)


def _sort(dtype, data, keys, shape, descending=False):
    assert not descending
    (count,) = shape
    cupy.empty(count, dtype)  # a radix sort needs a second copy, which counts towards the peak
    _at(data, dtype, count).sort()


def _argsort(dtype, order, data, keys, shape, descending=False):
    assert not descending
    (count,) = shape
    cupy.empty(count * (np.dtype(dtype).itemsize + 8), np.uint8)  # of the keys, and of their order
    _at(order, np.int64, count)[:] = _at(data, dtype, count).argsort(kind="stable")


def _reduce(array, operation, axes, *_):
    name = REDUCTIONS[int(operation)]
    if name.startswith("arg"):
        found = np.asarray(getattr(_view(array), name)())
    else:
        _check_order_is_moot(array, is_sum=name == "sum")
        found = np.asarray(getattr(_view(array), name)(axis=axes), array.dtype)
    result = cupy.empty(found.shape, found.dtype)
    _view(result)[...] = found
    return result


def _scan(array, operation):
    assert operation == cub.CUPY_CUB_CUMSUM
    _check_order_is_moot(array, is_sum=True)
    np.cumsum(_view(array), out=_view(array))
    return array


def _check_order_is_moot(array, is_sum):
    if is_sum and array.dtype.kind == "f":
        raise AssertionError("sums of floats on a GPU do not repeat bit for bit")
