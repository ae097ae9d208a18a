"""The one adapter for other libraries' arrays and frames. No such library is imported here."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.memory import borrowed, device_of, library_of
from ..errors import InputError, warn

# Members and vertices of these types need no adapter.
PLAIN = frozenset([int, str, tuple, float, bytes, frozenset])


def adapted(given: Any) -> Any:
    """What NumPy cannot take as it is, as an array or a sparse matrix. What is on a GPU becomes CuPy's.

    Anything else is unchanged.
    """
    if given is None or type(given) is np.ndarray:
        return given
    if (torch := sys.modules.get("torch")) and isinstance(given, torch.Tensor):
        return _from_torch(given.detach(), torch)
    if library_of(given) is np and (shared := borrowed(given)) is not None:
        return shared
    if hasattr(given, "to_scipy_sparse") or (hasattr(given, "asformat") and hasattr(given, "fill_value")):
        return (
            given.asformat("coo").to_scipy_sparse()
            if given.ndim == 2 and not given.fill_value
            else given.todense()
        )
    if torch and isinstance(given, list | tuple) and given and isinstance(given[0], torch.Tensor):
        return [adapted(each) for each in given]
    return given


def _from_torch(tensor: Any, torch: Any) -> Any:
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    # NumPy has no bfloat16, and SciPy no float16.
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    if tensor.layout != torch.strided and (tensor.ndim != 2 or tensor.dense_dim()):
        tensor = tensor.to_dense()
    if tensor.layout == torch.strided:
        return _array_of(tensor)
    cells = tensor.to_sparse_coo().coalesce()
    values, places = _array_of(cells.values()), tuple(_array_of(cells.indices()))
    if library_of(values) is np:
        return sp.coo_array((values, places), shape=tuple(cells.shape))
    with device_of(values):  # CuPy's sparse matrices hold no integers
        values = values if values.dtype.kind in "fc" else values.astype(np.float64)
        return importlib.import_module("cupyx.scipy.sparse").coo_matrix(
            (values, places), shape=tuple(cells.shape)
        )


def _array_of(tensor: Any) -> Any:
    tensor = tensor.resolve_conj().resolve_neg()
    shared = borrowed(tensor) if tensor.is_cuda else None
    return tensor.cpu().numpy() if shared is None else shared


def members_of(collection: Any) -> Any:
    """As Python's own values. The elements of a tensor would each hash by identity, and so all differ."""
    if type(collection) in (list, tuple, set, frozenset):
        return (
            collection
            if PLAIN.issuperset(map(type, collection))
            else [_value_of(each) for each in collection]
        )
    collection = adapted(collection)
    for method in "to_pylist", "tolist", "to_list":
        if hasattr(collection, method) and getattr(collection, "dtype", np.dtype(int)) not in _TIMES:
            return getattr(collection, method)()
    return map(_value_of, collection)


_TIMES = np.dtype("M8[ns]"), np.dtype("m8[ns]")  # which `tolist` would turn into bare numbers


def _value_of(member: Any) -> Any:
    if type(member) in PLAIN or isinstance(member, np.generic):
        return member
    if hasattr(member, "as_py"):
        return member.as_py()
    return member.item() if getattr(member, "ndim", None) == 0 else member


def field_names(frame: Any) -> list[Any] | None:
    """Of a frame of pandas, Polars or Arrow."""
    return list(getattr(frame, "column_names", None) or frame.columns) if hasattr(frame, "columns") else None


def is_series(given: Any) -> bool:
    """Of pandas, or of a library like it."""
    return hasattr(given, "iloc") and given.ndim == 1


def is_named_row(given: Any) -> bool:
    """A mapping of names to amounts. SciPy's dictionary of keys is a mapping too."""
    return isinstance(given, Mapping) and not sp.issparse(given)


def column_names_of(matrix: Any) -> Sequence[Any] | None:
    """A mapping or a series is one row, and its keys name the columns."""
    if is_named_row(matrix):
        return list(matrix)
    if is_series(matrix):
        return list(matrix.index)
    return field_names(matrix) or getattr(matrix, "column_names", None)


def row_names_of(matrix: Any) -> Sequence[Any] | None:
    """Return the names of a matrix's rows, if it has any."""
    is_frame = hasattr(matrix, "iloc") and not is_series(matrix)
    return list(matrix.index) if is_frame else getattr(matrix, "row_names", None)


def aligned_with_rows(weights: Any, matrix: Any) -> Any:
    """Row weights in the order of the matrix's rows. A row that a mapping does not name has the weight 1."""
    names = row_names_of(matrix)
    if isinstance(weights, Mapping):
        shape = np.shape(matrix) if names is None else (len(names), 0)
        names = range(shape[0] if len(shape) == 2 else 1) if names is None else names
        weights = dict.fromkeys(names, 1.0) | dict(weights)
    return _in_order_of(names, weights, "row_weights", of="row")


def aligned(vector: Any, matrix: Any, name: str) -> Any:
    """A mapping or a series in the order of the matrix's named columns. Anything else is unchanged."""
    if vector is None:
        return None
    has_keys = is_series(vector) or isinstance(vector, Mapping)
    return _in_order_of(column_names_of(matrix) if has_keys else None, vector, name, of="column")


def _in_order_of(names: Sequence[Any] | None, vector: Any, name: str, *, of: str) -> Any:
    if not (is_series(vector) or isinstance(vector, Mapping)):
        return adapted(vector)
    if isinstance(vector, Mapping):
        names = range(len(vector)) if names is None else names
        known = set(names)
        for fault, keys in (
            ("no value for", [n for n in names if n not in vector]),
            ("the unknown", [k for k in vector if k not in known]),
        ):
            if keys:
                raise InputError(f"{name} has {fault} {of} {keys[0]!r:.40}")
        return [vector[each] for each in names]

    labels = list(vector.index)
    if names is None or labels == (names := list(names)):
        return vector
    place = {label: k for k, label in enumerate(labels)}
    if len(place) == len(labels) == len(names) and place.keys() == set(names):
        return vector.iloc[[place[each] for each in names]]
    if labels != list(range(len(labels))):
        warn(
            f"the labels of {name} are not the names of the matrix's {of}s, so it was taken in its own order"
        )
    return vector


def warn_of_other_orders(**given: Any) -> None:
    """Samples go by position, as in scikit-learn.

    That is seldom meant if their labels come in another order.
    """
    labelled = [(name, each.index) for name, each in given.items() if hasattr(each, "iloc")]
    for name, index in labelled[1:]:
        first_name, first = labelled[0]
        if len(index) == len(first) and not index.equals(first) and set(index) == set(first):
            warn(f"{name} has the labels of {first_name} in another order, but samples go by position")


def warn_of_records(matrix: Any) -> None:
    names = field_names(matrix) if library_of(matrix) is np else None
    if names and all(isinstance(name, str) for name in names) and len(matrix) > len(names):
        warn(
            f"columns are the items, so this splits the frame's {len(names)} fields, and not its "
            f"{len(matrix):,} "
            "records; for those, use gpudisc.split_table, or transpose it"
        )
