"""Shards: all the rows of some of the columns. The caller names or cuts them, and workers load them."""

import functools
import hashlib
import itertools
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.interface import Rows
from ..backends.memory import device_of
from ..backends.upload import move_rows
from ..errors import InputError, warn
from ..formats import as_system, read_content
from ..formats.files.locations import absolute
from ..formats.files.reading import Reading
from ..formats.files.source import error_context
from ..inputs.matrices import check_indices, compress
from ..inputs.named import NamedMatrix, matrix_in
from ..inputs.ones import store_entries
from ..options import check_number

# A matrix in memory is cut into this many. It must not depend on the workers, since the bits follow it.
SHARDS = 8


class Source(NamedTuple):
    name: str
    content: Any  # a `ShardContent`, a function that returns one, or Dask's future of one
    is_exact: bool = True  # as in `Rows`, for what happened before


class ShardContent(NamedTuple):
    """A shard as it is read from a file, or made from an incidence table."""

    matrix: sp.csr_array
    row_names: Sequence[Any] | None = None
    item_ids: Sequence[Any] | None = None  # of the columns of an incidence table
    format: str | None = None  # of the file


class Shard(NamedTuple):
    name: str
    rows: Rows
    row_names: Sequence[Any]
    item_ids: Sequence[Any] | None = None
    format: str | None = None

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
    return list(map(absolute, paths))


def sources_of(matrix: Any, shards: int | None, reading: dict[str, Any]) -> list[Source]:
    """Return a source for each path, read with the keywords `reading`, or else cut a matrix in memory."""
    if paths := paths_in(matrix):
        if shards is not None:
            raise InputError("shards is for a matrix in memory; with paths, each file is a shard")
        return [Source(path, functools.partial(_read_shard, path, Reading(**reading))) for path in paths]

    warn_of_vertex_weights(matrix)
    check_number("shards", SHARDS if shards is None else shards, 1, 2**15 - 1, whole=True)
    with device_of(matrix):
        rows = move_rows(compress(matrix_in(matrix)), np)
    check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    if (rows.entry == 1).all():  # ones travel as bytes
        rows = replace(rows, entry=np.ones(rows.entries, np.int8))
    count, whole = max(min(shards or SHARDS, rows.shape[1]), 1), NamedMatrix.of(rows, 0).matrix
    edges = [rows.shape[1] * k // count for k in range(count + 1)]
    return [
        Source(f"the shard from column {first}", ShardContent(whole[:, first:last]), rows.is_exact)
        for first, last in itertools.pairwise(edges)
    ]


def warn_of_vertex_weights(system: Any) -> None:
    """Warn if one process would share out the hypergraph's vertex weights."""
    if isinstance(system, NamedMatrix) and system.column_sizes is not None:
        warn("a cluster lacks column sizes, so any equal sizes are counts of vertices, and not their weights")


def _read_shard(path: str, reading: Reading) -> ShardContent:
    format, content = read_content(path, reading)
    system = as_system(content, reading)
    warn_of_vertex_weights(system)
    return ShardContent(store_entries(system.matrix), system.row_names, format=format)


def load(source: Source) -> Shard:
    """Read or fetch a shard."""
    with error_context(source.name):
        given = source.content() if callable(source.content) else source.content
        rows = compress(given.matrix)
    rows = replace(rows, is_exact=rows.is_exact and source.is_exact, remainder=None)
    row_names = range(rows.shape[0]) if given.row_names is None else given.row_names
    return Shard(source.name, rows, row_names, given.item_ids, given.format)
