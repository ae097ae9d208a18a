"""Matrices and graphs with names, as `read` and `from_sets` give them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..backends.array_types import Array
from ..backends.interface import Rows
from ..engine.reductions.coloring.edges import pair_keys
from ..errors import InputError, warn
from .foreign import adapted, is_named_row


@dataclass(frozen=True, eq=False, repr=False)
class NamedMatrix:
    """A sparse matrix, with a name for each row and each column."""

    matrix: sp.csr_array
    row_names: Sequence[Any]
    column_names: Sequence[Any]
    is_sets: bool = False  # whether it was written as sets, rather than as a matrix
    item_field: str | None = None  # in which an incidence table has the columns' names
    column_sizes: Array | None = None  # a hypergraph's vertex weights, unless all are equal

    @classmethod
    def of(cls, rows: Rows, first_name: int) -> "NamedMatrix":
        """Valid rows, with rows and columns named by their numbers."""
        start = rows.start.astype(np.int32) if len(rows.column) < 2**31 else rows.start
        matrix = sp.csr_array((rows.entry, rows.column, start), shape=rows.shape)
        row_names, column_names = (range(first_name, first_name + count) for count in rows.shape)
        return cls(matrix, row_names, column_names)

    def __repr__(self) -> str:
        rows, columns = self.matrix.shape
        return f"NamedMatrix({rows:,} rows, {columns:,} columns, {self.matrix.nnz:,} nonzeros)"


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A graph from a file. As a matrix, it has a row for each vertex and a column for each edge."""

    ends: Array  # (edges, 2), numbered from 0
    row_names: Sequence[Any]
    item_field: ClassVar[None] = None  # as in `NamedMatrix`

    @classmethod
    def simplified(
        cls, ends: Array, names: Sequence[Any], notes: Sequence[str] = (), *, keep_repeats: bool = False
    ) -> "Graph":
        """Without loops, and unless they are to be kept without repeats, in the order of first mention."""
        loops = ends[:, 0] == ends[:, 1]
        ends = ends[~loops]
        kept = np.arange(len(ends))
        if not keep_repeats:
            kept = np.sort(np.unique(pair_keys(ends, len(names)), return_index=True)[1])
        repeats = len(ends) - len(kept)
        notes = [
            *[f"merged {repeats:,} mirrored or repeated edge(s), which --keep-repeats would keep"]
            * (repeats > 0),
            *[f"dropped {loops.sum():,} self-loop(s)"] * bool(loops.any()),
            *notes,
        ]
        if notes:
            warn("; ".join(notes))
        return cls(ends[kept], names)

    @cached_property
    def edges(self) -> Array:
        """The pairs of names."""
        return as_labels(self.row_names)[self.ends]

    @cached_property
    def column_names(self) -> list[str]:
        return [f"{u} {v}" for u, v in self.edges.tolist()]

    @cached_property
    def matrix(self) -> sp.csr_array:
        arrays = np.ones(self.ends.size), self.ends.ravel(), np.arange(0, self.ends.size + 1, 2)
        return sp.csc_array(arrays, shape=(len(self.row_names), len(self.ends))).tocsr()

    def __repr__(self) -> str:
        return f"Graph({len(self.row_names):,} vertices, {len(self.ends):,} edges)"


class SparseMatrix(Protocol):
    """Of SciPy or CuPy."""

    @property
    def format(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...


MatrixLike: TypeAlias = ArrayLike | SparseMatrix | NamedMatrix | Graph | Mapping[Any, float]


def matrix_in(given: Any) -> Any:
    """The matrix that `read` or `from_sets` wrapped, or else the argument, as NumPy or SciPy can take it."""
    if is_named_row(given):
        for name, amount in given.items():
            if isinstance(amount, Collection) and getattr(amount, "ndim", None) != 0:
                raise InputError(
                    f"a dict is one row of amounts, but {name!r:.40} has {amount!r:.40}; "
                    "for fields use gpudisc.split_table, and for sets gpudisc.from_sets"
                )
        return list(given.values())
    return given.matrix if isinstance(given, NamedMatrix | Graph) else adapted(given)


def as_labels(names: Sequence[Any]) -> Array:
    """Integers as such, and anything else as the objects that they are."""
    if isinstance(names, range):
        return np.arange(names.start, names.stop)
    is_plain = all(isinstance(name, Integral) and abs(int(name)) < 2**63 for name in names)
    return np.fromiter(names, np.int64 if is_plain else object, len(names))
