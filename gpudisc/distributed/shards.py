"""Shards: all the rows of some of the columns. The caller names or cuts them, and workers load them."""

import functools
import hashlib
import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.interface import Rows
from ..backends.memory import device_of
from ..backends.upload import move_rows
from ..errors import InputError
from ..formats import read
from ..formats.files.source import error_context
from ..inputs.matrices import check_indices, compress
from ..inputs.named import NamedMatrix, matrix_in
from ..options import check_number

# A matrix in memory is cut into this many. It must not depend on the workers, since the bits follow it.
SHARDS = 8


class Source(NamedTuple):
    name: str
    content: Callable[[], Any] | sp.csr_array  # a file's reader, or else the shard itself
    is_exact: bool = True  # as in `Rows`, for what happened before


class Shard(NamedTuple):
    name: str
    rows: Rows
    row_names: Sequence[Any]

    @property
    def digest_of_names(self) -> str:
        names = self.row_names
        return "" if isinstance(names, range) else hashlib.sha256(repr(names).encode()).hexdigest()


def paths_in(matrix: Any) -> list[str] | None:
    """None for a matrix in memory."""
    paths = [matrix] if isinstance(matrix, str | os.PathLike) else matrix
    is_list = isinstance(paths, list | tuple) and len(paths) > 0
    if not is_list or not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    return [
        path if os.path.isabs(path) else os.path.abspath(path) for path in [os.fspath(each) for each in paths]
    ]


def sources_of(matrix: Any, shards: int | None, reading: dict[str, Any]) -> list[Source]:
    """`reading` goes to `read` for each path."""
    if paths := paths_in(matrix):
        if shards is not None:
            raise InputError("shards is for a matrix in memory; with paths, each file is a shard")
        return [Source(path, functools.partial(read, path, **reading)) for path in paths]

    check_number("shards", SHARDS if shards is None else shards, 1, 2**15 - 1, whole=True)
    with device_of(matrix):
        rows = move_rows(compress(matrix_in(matrix)), np)
    check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    if (rows.entry == 1).all():  # ones travel as bytes
        rows = replace(rows, entry=np.ones(rows.entries, np.int8))
    count, whole = max(min(shards or SHARDS, rows.shape[1]), 1), NamedMatrix.of(rows, 0).matrix
    edges = [rows.shape[1] * k // count for k in range(count + 1)]
    return [
        Source(f"the shard from column {first}", whole[:, first:last], rows.is_exact)
        for first, last in itertools.pairwise(edges)
    ]


def load(source: Source) -> Shard:
    with error_context(source.name):
        given = source.content() if callable(source.content) else source.content
        rows = compress(matrix_in(given))
    names = getattr(given, "row_names", range(rows.shape[0]))
    return Shard(
        source.name, replace(rows, is_exact=rows.is_exact and source.is_exact, remainder=None), names
    )
