"""The backend runs on a stand-in that has only what it lists. The real CuPy must have all of that."""

import inspect
import re
from types import SimpleNamespace

import emulator
import pytest
from emulator.array import METHODS, PROPERTIES

cupy = pytest.importorskip("cupy")


def keywords(function):
    """Compiled functions may have their signature in the docstring alone."""
    try:
        return set(inspect.signature(function).parameters)
    except (ValueError, TypeError):
        return set(re.findall(r"(\w+)=", function.__doc__.partition("\n\n")[0]))


def names_in(namespace, path=()):
    for name, value in vars(namespace).items():
        if isinstance(value, SimpleNamespace):
            yield from names_in(value, (*path, name))
        elif not name.startswith("_"):
            yield ".".join((*path, name))


@pytest.mark.parametrize("name", list(names_in(emulator.stand_in())))
def test_module_names(name):
    real = cupy
    for part in name.split("."):
        real = getattr(real, part)
    assert callable(real)
    if wanted := emulator.FUNCTIONS.get(name):
        assert wanted <= keywords(real)


def test_array_names():
    own = {name for name, value in vars(emulator.ndarray).items() if callable(value)}
    operators = own - {"__init__", "__getattr__", "_index"}
    assert {*METHODS, *PROPERTIES, *operators, "device"} <= set(dir(cupy.ndarray))
    for name, wanted in METHODS.items():
        assert not wanted or wanted <= keywords(getattr(cupy.ndarray, name)), name


def test_the_objects_that_the_backend_is_handed():
    sparse = pytest.importorskip("cupyx.scipy.sparse")
    assert {"code", "options"} <= keywords(cupy.RawModule) and hasattr(cupy.RawModule, "get_function")
    assert {"id", "attributes", "__enter__"} <= set(dir(cupy.cuda.Device))
    assert hasattr(cupy.cuda.MemoryPool, "free_bytes")
    assert hasattr(cupy.cuda.runtime, "cudaDevAttrMultiProcessorCount")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)
    assert not sparse.issparse([]) and hasattr(sparse.dia_matrix, "tocoo")
    assert [sparse.csr_matrix.format, sparse.csc_matrix.format, sparse.coo_matrix.format] == [
        "csr",
        "csc",
        "coo",
    ]
