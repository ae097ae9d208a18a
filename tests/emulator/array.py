"""A strict stand-in for cupy.ndarray: it has only what is listed here, and never mixes with host arrays."""

import operator
import weakref
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

# Method -> the keywords that it may take. test_cupy_names.py checks these against the real CuPy.
METHODS = {
    "all": {"axis"},
    "any": set(),
    "argmax": set(),
    "astype": {"copy"},
    "copy": set(),
    "cumsum": set(),
    "fill": set(),
    "max": set(),
    "min": set(),
    "ravel": set(),
    "reshape": set(),
    "sum": {"axis"},
    "view": set(),
}
PROPERTIES = "T", "dtype", "flags", "imag", "ndim", "shape", "size"


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Meter:
    """What a real device would have been asked to do."""

    launches: Counter = field(default_factory=Counter)
    array_operations: int = 0
    read_backs: int = 0
    bytes_down: int = 0
    bytes_up: int = 0
    held: int = 0
    peak: int = 0
    capacity: int = 2**34

    def reset(self):
        self.__init__(held=self.held, peak=self.held)

    def release(self, size):
        self.held -= size


METER = Meter()


def allocate(host):
    """Put a fresh NumPy result on the device."""
    host = np.array(host)
    if METER.held + host.nbytes > METER.capacity:
        raise OutOfMemoryError(f"Out of memory allocating {host.nbytes:,} bytes")
    METER.held += host.nbytes
    METER.peak = max(METER.peak, METER.held)
    weakref.finalize(host, METER.release, host.nbytes)
    return ndarray(host)


def operand(given):
    if isinstance(given, ndarray):
        return given.host
    if isinstance(given, np.ndarray | list):
        raise TypeError(f"Unsupported type {type(given)}")
    return given


def compute(function, *arguments, **keywords):
    """Apply a NumPy function to device arrays. Reductions give 0-d arrays, and views stay views."""
    hosts = [operand(argument) for argument in arguments]
    with np.errstate(all="ignore"):
        result = function(*hosts, **keywords)
    if isinstance(result, np.ndarray) and any(
        isinstance(h, np.ndarray) and np.may_share_memory(result, h) for h in hosts
    ):
        return ndarray(result)
    METER.array_operations += 1
    if isinstance(result, tuple):
        return tuple(map(allocate, result))
    return None if result is None else allocate(result)


class Device:
    id = 0

    @property
    def attributes(self):
        return {"MultiProcessorCount": 1}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


class ndarray:
    __array_ufunc__ = None
    __hash__ = None
    device = Device()

    def __init__(self, host):
        self.host = host

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        if name in PROPERTIES:
            value = getattr(self.host, name)
            return ndarray(value) if isinstance(value, np.ndarray) else value
        if name not in METHODS:
            raise AttributeError(f"the stand-in for cupy.ndarray has no {name!r}")

        def method(*arguments, **keywords):
            if unknown := set(keywords) - METHODS[name]:
                raise TypeError(f"{name} got unexpected keywords {unknown}")
            if name in ("sum", "cumsum") and self.dtype.kind == "f":
                raise TypeError("sums of floats on a GPU do not repeat bit for bit")
            return compute(getattr(np.ndarray, name), self, *arguments, **keywords)

        return method

    def get(self):
        METER.read_backs += 1
        METER.bytes_down += self.host.nbytes
        return self.host.copy()

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __bool__(self):
        return bool(self.item())

    def __int__(self):
        return int(self.item())

    def __float__(self):
        return float(self.item())

    def __len__(self):
        return len(self.host)

    def _index(self, index):
        parts = tuple(map(operand, index if isinstance(index, tuple) else (index,)))
        METER.read_backs += any(getattr(part, "dtype", None) == np.bool_ for part in parts)  # a mask's count
        return *parts, ...  # so that one element is a 0-d view, as in CuPy

    def __getitem__(self, index):
        index = self._index(index)
        return compute(lambda host: host[index], self)

    def __setitem__(self, index, value):
        METER.array_operations += 1
        self.host[self._index(index)] = operand(value)


def _define(name, function):
    setattr(ndarray, f"__{name}__", lambda *arguments: compute(function, *arguments))


for _name in "lt le gt ge eq ne neg abs invert".split():  # noqa: SIM905
    _define(_name, getattr(operator, _name))
for _name in "add sub mul truediv floordiv mod and or lshift rshift".split():  # noqa: SIM905
    _function = getattr(operator, f"__{_name}__")
    _define(_name, _function)
    _define(f"r{_name}", lambda a, b, function=_function: function(b, a))
    _define(f"i{_name}", getattr(operator, f"i{_name}"))
