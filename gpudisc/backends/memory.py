"""Moving arrays between the host and a GPU."""

import importlib.util
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .array_types import Array, ArrayLibrary
from .interface import Columns

# DLPack's numbers for CUDA's own and managed memory.
DLPACK_GPUS = 2, 13
# Arrays up to this size come back in one copy, since each further wait would cost more than packing them.
PACKED_BYTES = 2**22


def library_of(array: object) -> ArrayLibrary:
    """Ours for CuPy's arrays and sparse matrices, and otherwise NumPy."""
    if type(array) is np.ndarray:
        return np
    cupy, sparse = sys.modules.get("cupy"), sys.modules.get("cupyx.scipy.sparse")
    if (cupy and isinstance(array, cupy.ndarray)) or (sparse and sparse.issparse(array)):
        return device_library()
    return np


def device_library() -> Any:
    """`xp` on a GPU. The first call imports CuPy."""
    from .gpu.device_arrays import library

    return library


def device_of(matrix: Any) -> AbstractContextManager[Any]:
    """Makes the GPU that holds a CuPy array or sparse matrix the current one."""
    if library_of(matrix) is np:
        return nullcontext()
    return (matrix if isinstance(matrix, device_library().ndarray) else matrix.data).device


def wait_for(xp: ArrayLibrary) -> None:
    """Return once a GPU has done all that this thread has queued. NumPy queues nothing."""
    if xp is not np:
        device_library().cuda.get_current_stream().synchronize()


def release_device_memory() -> None:
    """Give back what CuPy's pools hold in reserve: on the current GPU, and pinned on the host for uploads."""
    cupy = sys.modules["cupy"]
    cupy.get_default_memory_pool().free_all_blocks()
    cupy.get_default_pinned_memory_pool().free_all_blocks()


def move(array: Any, xp: ArrayLibrary) -> Array:
    """The array in the memory of library `xp`, which for CuPy is the current GPU's."""
    if library_of(array) is np:
        return xp.asarray(array)
    library = library_of(array)
    if xp is np:
        return array.get()
    if array.device != device_library().cuda.Device():
        with array.device:  # only a contiguous array can be sent
            array = library.ascontiguousarray(array)
    return xp.asarray(array)


def downloaded(arrays: Sequence[Array]) -> list[Array]:
    """Arrays of one library on the host, with one wait for the device."""
    xp = library_of(arrays[0])
    if xp is np:
        return list(arrays)
    order = sorted(range(len(arrays)), key=lambda k: -arrays[k].itemsize)  # which keeps each aligned
    packed = move(xp.concatenate([xp.asarray(arrays[k]).ravel().view(np.int8) for k in order]), np)
    pieces = dict(zip(order, np.split(packed, np.cumsum([arrays[k].nbytes for k in order])), strict=False))
    return [pieces[k].view(each.dtype).reshape(each.shape).copy() for k, each in enumerate(arrays)]


def move_all(arrays: Sequence[Array], xp: ArrayLibrary) -> list[Array]:
    if xp is np and all(type(each) is np.ndarray for each in arrays):
        return list(arrays)
    is_small = sum(each.nbytes for each in arrays) <= PACKED_BYTES and len({*map(library_of, arrays)}) == 1
    return downloaded(arrays) if xp is np and is_small else [move(each, xp) for each in arrays]


def handed_back(arrays: Sequence[Array], xp: ArrayLibrary) -> list[Array]:
    """Results in library `xp`. On a GPU, they are CuPy's own arrays."""
    return [each if xp is np else device_library().plain(each) for each in move_all(arrays, xp)]


def borrowed(array: Any) -> Any:
    """Another library's array on a GPU as CuPy's, without a copy. None if it is elsewhere, or without CuPy.

    Through DLPack, CuPy makes its current stream, on which our kernels run, wait for the array's own.
    """
    if not hasattr(array, "__dlpack_device__") or isinstance(array, np.ndarray):
        return None
    kind, number = array.__dlpack_device__()
    if kind not in DLPACK_GPUS or not importlib.util.find_spec("cupy"):
        return None
    import cupy

    with cupy.cuda.Device(number):
        return cupy.from_dlpack(array)


def on_host_or_here(given: Any, xp: ArrayLibrary) -> Any:
    """Anything on the host as it is, and a CuPy array where library `xp` can read it."""
    return given if library_of(given) is np else move(given, xp)


def move_columns_to(columns: Columns, xp: ArrayLibrary) -> Columns:
    given = [each for each in (columns.start, columns.row, columns.value) if each is not None]
    start, row, *value = move_all(given, xp)
    return replace(columns, start=start, row=row, value=value[0] if value else None)
