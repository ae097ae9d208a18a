"""An emulated GPU for tests: a strict stand-in for CuPy, whose kernels run under a SIMT emulator."""

import functools
import sys
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np

from .array import METER, Device, OutOfMemoryError, allocate, compute, ndarray
from .module import RawModule

# Function -> the keywords that it may take. test_cupy_names.py checks these against the real CuPy.
FUNCTIONS = {
    "arange": {"dtype"},
    "argsort": {"kind"},
    "ascontiguousarray": set(),
    "broadcast_to": set(),
    "ceil": set(),
    "flatnonzero": set(),
    "floor": set(),
    "full": set(),
    "isfinite": set(),
    "maximum": set(),
    "minimum": set(),
    "ones": set(),
    "searchsorted": {"side"},
    "sort": set(),
    "sqrt": set(),
    "unique": {"return_inverse"},
    "where": set(),
    "zeros": set(),
    "zeros_like": set(),
}


def _function(name):
    def function(*arguments, **keywords):
        if unknown := set(keywords) - FUNCTIONS[name]:
            raise TypeError(f"{name} got unexpected keywords {unknown}")
        return compute(getattr(np, name), *arguments, **keywords)

    return function


def _scatter(function, kinds):
    def at(target, index, values):
        if target.dtype.kind not in kinds or target.dtype.itemsize < 4:
            raise TypeError(f"{function.__name__}.at does not support {target.dtype}")
        compute(function.at, target, index, values)

    return at


def _empty(shape, dtype):
    array = allocate(np.empty(shape, dtype))
    array.host.reshape(-1).view(np.uint8)[:] = np.random.default_rng(METER.held).integers(
        0, 256, array.host.nbytes, np.uint8
    )
    return array


def _asarray(given):
    if isinstance(given, ndarray):
        return given
    array = allocate(given)
    METER.bytes_up += array.host.nbytes
    return array


class SparseMatrix:
    """The parts of a cupyx.scipy.sparse matrix that may be read. It has no methods, so no cuSPARSE."""

    def __init__(self, matrix):
        self.format, self.shape = matrix.format, matrix.shape
        for name in ("row", "col", "data") if matrix.format == "coo" else ("indptr", "indices", "data"):
            setattr(self, name, _asarray(getattr(matrix, name)))


@functools.cache
def stand_in():
    cupy = ModuleType("cupy")
    about = {"name": b"Emulated GPU", "major": 8, "minor": 0, "totalGlobalMem": METER.capacity}
    runtime = SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda device: about,
        memGetInfo=lambda: (METER.capacity - METER.held, METER.capacity),
        runtimeGetVersion=lambda: 12090,
        driverGetVersion=lambda: 12090,
    )
    vars(cupy).update(
        {name: _function(name) for name in FUNCTIONS},
        __version__="stand-in",
        ndarray=ndarray,
        RawModule=RawModule,
        empty=_empty,
        asarray=_asarray,
        stack=lambda arrays: compute(lambda *hosts: np.stack(hosts), *arrays),
        concatenate=lambda arrays: compute(lambda *hosts: np.concatenate(hosts), *arrays),
        add=SimpleNamespace(at=_scatter(np.add, "i")),  # sums of floats would not repeat
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        cuda=SimpleNamespace(
            Device=Device,
            runtime=runtime,
            compiler=SimpleNamespace(CompileException=type("CompileException", (Exception,), {})),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        ),
    )
    cupy.maximum.at = _scatter(np.maximum, "if")
    return cupy


@contextmanager
def emulated_gpu():
    """Within the block, `import cupy` gives the stand-in."""
    sparse = SimpleNamespace(issparse=lambda given: isinstance(given, SparseMatrix))
    modules = {"cupy": stand_in(), "cupyx.scipy.sparse": sparse}
    real = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    METER.reset()
    try:
        yield stand_in()
    finally:
        for name in modules:
            del sys.modules[name]
        sys.modules.update(real)
