"""The array, and its operators and methods. Importing this imports CuPy."""

import functools
import math
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from ..device import loaded_device
from . import launches
from .launches import REDUCED_AT_ONCE, TYPES

_BOOL, _INT64 = np.dtype(bool), np.dtype(np.int64)
_OF_WHOLE_NUMBERS = "floor_divide", "remainder"
_OF_FLOATS = "floor", "ceil", "rint", "isfinite"


def _operator(name: str, *, is_reflected: bool = False, is_in_place: bool = False) -> Callable[..., Any]:
    def operator(array: "DeviceArray", *other: Any) -> "DeviceArray":
        operands = (*other, array) if is_reflected else (array, *other)
        return elementwise(name, *operands, out=array if is_in_place else None)

    return operator


def _operators(name: str) -> tuple[Callable[..., Any], ...]:
    return _operator(name), _operator(name, is_reflected=True), _operator(name, is_in_place=True)


class DeviceArray(cupy.ndarray):  # type: ignore[misc]
    """Only for the current device. Its views are of this class too.

    Its methods take fewer arguments than CuPy's, so whatever is left to CuPy gets a `plain` view.
    """

    __add__, __radd__, __iadd__ = _operators("add")
    __sub__, __rsub__, __isub__ = _operators("subtract")
    __mul__, __rmul__, __imul__ = _operators("multiply")
    __truediv__, __rtruediv__, __itruediv__ = _operators("divide")
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators("floor_divide")
    __mod__, __rmod__, __imod__ = _operators("remainder")
    __and__, __rand__, __iand__ = _operators("bitwise_and")
    __or__, __ror__, __ior__ = _operators("bitwise_or")
    __xor__, __rxor__, __ixor__ = _operators("bitwise_xor")
    __lshift__, __rlshift__, __ilshift__ = _operators("left_shift")
    __rshift__, __rrshift__, __irshift__ = _operators("right_shift")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("less", "less_equal", "greater", "greater_equal"))
    __eq__, __ne__ = map(_operator, ("equal", "not_equal"))
    __neg__, __abs__, __invert__ = map(_operator, ("negative", "absolute", "invert"))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        """NumPy comes here when one of its scalars stands to the left."""
        if method == "__call__" and not options and ufunc.__name__ in launches.Operation.__members__:
            return elementwise(ufunc.__name__, *map(_scalar_if_lone, operands))
        return super().__array_ufunc__(ufunc, method, *operands, **options)

    def __getitem__(self, key: Any) -> Any:
        if _is_index(key) and self.ndim <= 2 and self.dtype in TYPES:
            table = self if self.ndim == 2 else self[:, None]
            found = DeviceArray((key.size, table.shape[1]), self.dtype)
            launches.gather_rows(loaded_device(), found, table, own(key).ravel())
            return found.reshape(key.shape + self.shape[1:])
        return super().__getitem__(key) if _gives_view(key) else own(plain(self)[key])

    def __setitem__(self, key: Any, values: Any) -> None:
        if _gives_view(key):
            assign(super().__getitem__(key), values)
        elif _is_index(key) and self.ndim == 1 and self.dtype in TYPES:
            scatter("copy", self, key, values)
        else:
            plain(self)[key] = plain(values)

    def astype(
        self, dtype: Any, order: str = "K", casting: Any = None, subok: Any = None, copy: bool = True
    ) -> Any:
        """Any copy is in C's order. Subnormal float32 numbers keep their values, which CuPy would drop."""
        if not copy and self.dtype == dtype and (order != "C" or self.flags.c_contiguous):
            return self
        return assign(DeviceArray(self.shape, dtype), self)

    def copy(self, order: str = "C") -> Any:
        return self.astype(self.dtype)

    def fill(self, value: Any) -> None:
        assign(self, value)

    def ravel(self, order: str = "C") -> Any:
        return self.astype(self.dtype, "C", copy=False).reshape(-1)

    def take(self, index: Any) -> Any:
        return self.ravel()[index]

    def get(self, *arguments: Any, **options: Any) -> Any:
        return cupy.ndarray.get(self.astype(self.dtype, "C", copy=False), *arguments, **options)

    def sum(self, axis: int | None = None) -> Any:
        if self.dtype.kind == "f":
            raise TypeError("sums of floats on a GPU do not repeat bit for bit")
        return _reduced("add", self, axis, _INT64, empty=0)

    def max(self, axis: int | None = None) -> Any:
        return _reduced("maximum", self, axis, self.dtype)

    def min(self, axis: int | None = None) -> Any:
        return _reduced("minimum", self, axis, self.dtype)

    def any(self, axis: int | None = None) -> Any:
        return _reduced("maximum", self.astype(bool, copy=False), axis, _BOOL, empty=False)

    def all(self, axis: int | None = None) -> Any:
        return _reduced("minimum", self.astype(bool, copy=False), axis, _BOOL, empty=True)

    def argmax(self, axis: int | None = None) -> Any:
        if axis is not None:
            return own(plain(self).argmax(axis))
        flat = self.ravel()
        return elementwise("where", flat == flat.max(), ramp(0, 1, flat.size, _INT64), flat.size).min()


def own(array: Any) -> Any:
    """A view of a CuPy array as one of ours. Anything else is unchanged."""
    return array.view(type=DeviceArray) if type(array) is cupy.ndarray else array


def plain(array: Any) -> Any:
    """The reverse of `own`."""
    return array.view(type=cupy.ndarray) if isinstance(array, DeviceArray) else array


def elementwise(name: str, *operands: Any, out: Any = None) -> Any:
    """NumPy's function of this name, with its rules for types and for broadcasting."""
    loop = _loop(name, *map(_type_of, operands))
    shapes = {each.shape for each in operands if isinstance(each, cupy.ndarray)}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if loop is None or len(shape) > 2:
        return own(getattr(cupy, name)(*map(plain, operands), **{} if out is None else {"out": plain(out)}))
    working, result = loop
    if out is not None and (out.dtype != result or out.shape != shape or _overlaps(out, *operands)):
        return assign(out, elementwise(name, *operands))
    if name == "invert" and result == _BOOL:
        name, operands = "equal", (*operands, 0)
    out = DeviceArray(shape, result) if out is None else out
    given = (each if isinstance(each, cupy.ndarray) else _number(each, working) for each in operands)
    launches.map_cells(loaded_device(), name, out, *given, is_real=working.kind == "f")
    return out


def assign(out: Any, values: Any) -> Any:
    """out[...] = values, and returns `out`."""
    if not isinstance(values, cupy.ndarray):
        values = cupy.asarray(values) if np.ndim(values) else out.dtype.type(values).item()
    kind = values.dtype if isinstance(values, cupy.ndarray) else out.dtype
    shape = getattr(values, "shape", ())
    if shape not in ((), out.shape) and np.broadcast_shapes(shape, out.shape) != out.shape:
        raise ValueError(f"cannot put an array of shape {shape} into one of shape {out.shape}")
    if out.ndim > 2 or out.dtype not in TYPES or kind not in TYPES:
        plain(out)[...] = plain(values)
    else:
        values = own(values).copy() if _overlaps(out, values) else values
        launches.map_cells(loaded_device(), "copy", out, values, is_real=kind.kind == "f")
    return out


def scatter(name: str, out: Any, index: Any, values: Any) -> None:
    """out[index] = name(out[index], values), for an `out` with one axis."""
    if np.isscalar(values):
        values = np.array(values, out.dtype).view(f"i{out.itemsize}").item()
    elif values.shape == index.shape and not _overlaps(out, values):
        values = own(values).astype(out.dtype, copy=False).ravel()
    else:
        values = assign(DeviceArray(index.shape, out.dtype), values).ravel()
    launches.scatter_items(loaded_device(), name, out, own(index).ravel(), values)


def ramp(first: int, step: int, count: int, dtype: Any) -> Any:
    out = DeviceArray((count,), dtype)
    launches.map_cells(loaded_device(), "ramp", out, int(first), int(step), is_real=False)
    return out


def _reduced(name: str, array: Any, axis: int | None, dtype: Any, empty: int | None = None) -> Any:
    """`empty` is the answer for no items, if there is one."""
    if array.dtype not in TYPES or (axis is not None and array.ndim > 2):
        return own(getattr(plain(array), {"add": "sum"}.get(name, name[:3]))(axis))
    is_whole = axis is None or array.ndim == 1
    table = array.ravel()[None] if is_whole else array.T if axis == 0 else array
    shape = () if is_whole else (len(table),)
    if not table.shape[1]:
        if empty is None:
            raise ValueError(f"an empty array has no {name}")
        return assign(DeviceArray(shape, dtype), empty)
    while True:
        out = DeviceArray((len(table), math.ceil(table.shape[1] / REDUCED_AT_ONCE)), dtype)
        launches.reduce_rows(loaded_device(), name, out, table)
        if out.shape[1] == 1:
            return out.reshape(shape)
        table = out


@functools.cache
def _loop(name: str, *types: Any) -> tuple[np.dtype[Any], np.dtype[Any]] | None:
    """The type that NumPy works in, and that of its result. None if our kernel cannot do it."""
    if not all(isinstance(each, type) or each in TYPES for each in types):
        return None
    if name in ("where", "clip"):
        mixed = types[1:] if name == "where" else types
        working = result = np.result_type(*(each(0) if isinstance(each, type) else each for each in mixed))
        if name == "where" and types[0] != _BOOL:
            return None
    else:
        working, *_, result = getattr(np, name).resolve_dtypes((*types, None))
    is_unfit = name in (_OF_WHOLE_NUMBERS if working.kind == "f" else _OF_FLOATS)
    return None if is_unfit or working not in TYPES else (working, result)


def _type_of(given: Any) -> Any:
    """Python's own numbers take the type of the arrays that they meet."""
    kind = type(given)
    return kind if kind in (int, float) else _BOOL if kind is bool else given.dtype


def _number(given: Any, working: np.dtype[Any]) -> int | float:
    return float(working.type(given)) if working.kind == "f" else int(given)


def _scalar_if_lone(given: Any) -> Any:
    """NumPy hands its scalars to a comparison as arrays without axes."""
    return given[()] if isinstance(given, np.ndarray) else given


def _gives_view(key: Any) -> bool:
    parts = key if isinstance(key, tuple) else (key,)
    return not any(isinstance(part, cupy.ndarray | np.ndarray | list) for part in parts)


def _is_index(key: Any) -> bool:
    return isinstance(key, cupy.ndarray) and key.dtype.kind in "iu" and key.dtype in TYPES


def _overlaps(out: Any, *others: Any) -> bool:
    """Whether writing one cell of `out` might change another cell's operand."""
    return any(
        each is not out and isinstance(each, cupy.ndarray) and each.data.mem is out.data.mem
        for each in others
    )
