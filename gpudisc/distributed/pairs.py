"""Shards from an incidence table, in which one item's pairs may lie in any of the files.

Dask's tasks do all of this, so the caller holds no pair, and a lost worker's share is done again:

1. Groups of files are read, and each numbers its own ids.
2. Their distinct ids are merged in a tree, and sorted.
3. Each group turns its pairs into rows and columns, by the places of their ids in that order.
4. Dask's shuffle brings each range of columns together, which is a shard.

So the shards, side by side, are the matrix that one process would read.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Int32s
from ..errors import BackendError, InputError, collected_warnings, warn
from ..formats.files.extras import arrow
from ..formats.files.folders import DataFile, files_at
from ..formats.files.locations import absolute
from ..formats.files.reading import Reading
from ..formats.pairs.ids import NumberedIds, Numbering, sorted_ids
from ..formats.pairs.matrix import matrix_of_pairs
from ..formats.pairs.reading import Pairs, pairs_in, warn_of_spellings
from ..formats.tables.parquet import ArrowValues
from ..formats.tables.schemas import UNTYPED, Schema, check_same_schema
from .cluster import as_task, dask
from .shards import SHARDS, ShardContent, Source
from .tasks import WorkerList, stop_all

# A table with more than `SHARDS` times this many pairs gets more shards. They do not depend on the workers.
SHARD_PAIRS = 2**24
# Each group of files hashes all distinct ids once, so there are only this many groups for each worker.
GROUPS_PER_WORKER = 4
# A task merges the ids of this many groups.
FAN_IN = 4
SETS, ITEMS = 0, 1


class _Distinct(NamedTuple):
    """The distinct ids in some files, and what else the caller must know of those."""

    schema: Schema | None  # None if they have no records
    pair_count: int
    ids: list[Sequence[Any]]  # of the sets, and of the items
    warnings: list[str]


class _Order(NamedTuple):
    """All distinct ids of a field as they were merged, and the same in rising order with each one's place."""

    merged: Sequence[Any]
    rising: NumberedIds


class ShardedPairs:
    """An incidence table that a cluster has read and cut into shards. They last as long as this object."""

    def __init__(self, client: Any, paths: Sequence[Any], reading: Reading) -> None:
        """Read the files, folders and globs at these paths, through a client that `connected` gave."""
        if not (find_spec("pandas") and find_spec("pyarrow")):
            raise BackendError("Dask's shuffle needs pandas and pyarrow; install gpudisc with its extra dask")
        self._client = client
        groups = self._read_in_groups(files_at(*map(absolute, paths)), reading)
        distinct = self._merged([self._submit(as_task(_distinct_in), group) for group in groups])
        schema, pair_count, self.shape, warnings = self._result(self._submit(as_task(_facts_of), distinct))
        for message in dict.fromkeys(warnings):
            warn(message)
        if schema is None:
            raise InputError(f"{paths[0]}: it holds no pairs")
        self.format: str = schema.format
        self.fields: list[str] = list(schema.types)

        self._orders = [self._submit(as_task(_order_of, field), distinct) for field in (SETS, ITEMS)]
        shard_count = min(max(SHARDS, -(-pair_count // SHARD_PAIRS)), self.shape[1])
        self.sources = self._shards_of(groups, shard_count, ignore_weights=reading.ignore_weights)
        del groups, distinct  # so that Dask frees each as soon as it is used
        counts = [self._submit(as_task(_entries_of), source.content) for source in self.sources]
        self.entries: list[int] = self._result(counts)  # of each shard

    @property
    def row_names(self) -> Sequence[Any]:
        """The ids of the sets, fetched from the cluster."""
        return self._result(self._submit(as_task(_ids_between, 0, None), self._orders[SETS]))

    @property
    def column_names(self) -> Sequence[Any]:
        """The ids of the items, fetched from the cluster."""
        return self._result(self._submit(as_task(_ids_between, 0, None), self._orders[ITEMS]))

    def _read_in_groups(self, files: list[DataFile], reading: Reading) -> list[Any]:
        workers = WorkerList(self._client).prepare_tasks()  # which waits for one, and checks them all
        stop_all(workers)
        edges = _even_edges(len(files), min(len(files), GROUPS_PER_WORKER * len(workers)))
        return [
            self._submit(as_task(_read_group, files[first:last], reading)) for first, last in pairwise(edges)
        ]

    def _shards_of(self, groups: list[Any], count: int, *, ignore_weights: bool) -> list[Source]:
        edges, has_weights = _even_edges(self.shape[1], count), len(self.fields) > 2
        cells = [
            self._submit(as_task(_cells_of, edges, has_weights), group, *self._orders) for group in groups
        ]
        sources = []
        for (first, last), together in zip(pairwise(edges), self._shuffled(cells, count), strict=True):
            ids = self._submit(as_task(_ids_between, first, last), self._orders[ITEMS])
            cut = as_task(_shard_of, self.shape[0], first, has_weights and not ignore_weights)
            sources.append(Source(f"the shard from column {first}", self._submit(cut, together, ids)))
        return sources

    def _merged(self, distinct: list[Any]) -> Any:
        while len(distinct) > 1:
            starts = range(0, len(distinct), FAN_IN)
            distinct = [self._submit(as_task(_merge), *distinct[start : start + FAN_IN]) for start in starts]
        return distinct[0]

    def _shuffled(self, cells: list[Any], shard_count: int) -> list[Any]:
        """Return a future frame for each shard, with its cells from all groups."""
        import dask.dataframe

        no_cells = _no_cells(has_weights=len(self.fields) > 2)
        frame = dask.dataframe.from_delayed(cells, meta=no_cells, verify_meta=False)
        divisions = [*range(shard_count), shard_count - 1]  # the last one is inclusive
        by_shard = frame.set_index("shard", divisions=divisions, shuffle_method="p2p")
        return list(self._client.compute(by_shard.to_delayed()))

    def _submit(self, task: Any, *futures: Any) -> Any:
        return self._client.submit(task, *futures, pure=False)

    def _result(self, futures: Any) -> Any:
        try:
            return self._client.gather(futures)
        except dask().KilledWorker:
            raise BackendError(
                "workers keep dying as they read the pairs; give them more memory, or add some"
            ) from None
        except ImportError as error:
            raise BackendError(f"a worker lacks a package ({error}); install it there") from None


def _even_edges(count: int, ranges: int) -> list[int]:
    return [count * k // ranges for k in range(ranges + 1)]


def _read_group(files: Sequence[DataFile], reading: Reading) -> tuple[Pairs | None, list[str]]:
    with collected_warnings() as warnings:
        return pairs_in(files, reading), warnings


def _distinct_in(group: tuple[Pairs | None, list[str]]) -> _Distinct:
    pairs, warnings = group
    if pairs is None:
        return _Distinct(None, 0, [[], []], warnings)
    return _Distinct(pairs.schema, len(pairs.sets.number), [pairs.sets.ids, pairs.items.ids], warnings)


def _merge(*groups: _Distinct) -> _Distinct:
    schemas = [group.schema for group in groups if group.schema is not None]
    for schema in schemas:
        check_same_schema(schema, schemas[0])
    return _Distinct(
        schemas[0] if schemas else None,
        sum(group.pair_count for group in groups),
        [_numbered_together(*(group.ids[field] for group in groups)).ids for field in (SETS, ITEMS)],
        [message for group in groups for message in group.warnings],
    )


def _numbered_together(*ids: Sequence[Any]) -> NumberedIds:
    numbering = Numbering()
    for each in ids:
        numbering.add(each.array if isinstance(each, ArrowValues) else each)
    return numbering.finish()


def _facts_of(distinct: _Distinct) -> tuple[Schema | None, int, tuple[int, int], list[str]]:
    shape = len(distinct.ids[SETS]), len(distinct.ids[ITEMS])
    with collected_warnings() as warnings:
        if distinct.schema is not None:
            warn_of_spellings(distinct.schema, *distinct.ids)
    return distinct.schema, distinct.pair_count, shape, distinct.warnings + warnings


def _order_of(field: int, distinct: _Distinct) -> _Order:
    assert distinct.schema is not None
    ids = distinct.ids[field]
    return _Order(ids, sorted_ids(ids, is_untyped=list(distinct.schema.types.values())[field] == UNTYPED))


def _ids_between(first: int, last: int | None, order: _Order) -> Sequence[Any]:
    ids = order.rising.ids
    if not isinstance(ids, ArrowValues):
        return ids[first:last]
    return ArrowValues(arrow().concat_arrays([ids.array[first:last]]))  # a view would be pickled with all ids


def _cells_of(edges: list[int], has_weights: bool, group: tuple[Pairs | None, Any], *orders: _Order) -> Any:
    """Return a frame with the shard, the row, the column and any weight of each pair in a group."""
    if (pairs := group[0]) is None:
        return _no_cells(has_weights=has_weights)
    row, column = _places(pairs.sets, orders[SETS]), _places(pairs.items, orders[ITEMS])
    shard = np.searchsorted(edges[1:], column, side="right").astype(np.int32)
    return _frame(shard, row, column, pairs.weights)


def _places(local: NumberedIds, order: _Order) -> Int32s:
    """Return the place of each pair's id among all sorted ids."""
    among_merged = _numbered_together(order.merged, local.ids).number[len(order.merged) :]
    return order.rising.number[among_merged][local.number]


def _no_cells(*, has_weights: bool) -> Any:
    nothing = np.zeros(0, np.int32)
    return _frame(nothing, nothing, nothing, np.zeros(0) if has_weights else None)


def _frame(shard: Int32s, row: Int32s, column: Int32s, weight: Any) -> Any:
    import pandas

    fields = {"shard": shard, "row": row, "column": column} | ({} if weight is None else {"weight": weight})
    return pandas.DataFrame(fields, copy=False)


def _shard_of(rows: int, first: int, has_weights: bool, cells: Any, ids: Sequence[Any]) -> ShardContent:
    """Return the shard that begins with the column `first`, and has these cells and these ids of items."""
    row, column = cells["row"].to_numpy(), cells["column"].to_numpy() - first
    weight = cells["weight"].to_numpy() if "weight" in cells else None
    matrix = matrix_of_pairs(row, column, weight, shape=(rows, len(ids)))
    if not has_weights:
        matrix.data = np.ones(matrix.nnz, np.int8)  # ones travel as bytes
    return ShardContent(matrix, item_ids=ids)


def _entries_of(shard: ShardContent) -> int:
    return int(shard.matrix.nnz)
