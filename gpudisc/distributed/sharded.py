"""Running the ordinary engine on sharded columns."""

import functools
import itertools
import os
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.choice import fastest_cpu_backend
from ..backends.interface import Cost, Rows
from ..backends.memory import device_of, move_rows
from ..backends.reference import NumpyBackend
from ..engine.job import Job
from ..engine.search.flips import Flips
from ..errors import InputError
from ..formats import read
from ..inputs.matrices import check_indices, compress
from ..inputs.named import NamedMatrix, matrix_in
from ..options import OBJECTIVES, Options, check_choice, check_number, reporting
from ..problems.balance import find_balance
from ..problems.results import Balance
from .backend import RemoteMatrix, ShardedBackend
from .cluster import connected
from .workers import Source, Workers

# A matrix in memory is cut into this many. It must not depend on the workers, since the bits follow it.
SHARDS = 8
# A sweep asks the workers at most this often, and less if rows are many, since each time they get all
# rows' costs. It asks more often if each window would otherwise hold more than WINDOW_ENTRIES.
MOST_WINDOWS, ENTRIES_PER_ROW, WINDOW_ENTRIES = 16, 8, 2**28


def balance_shards(
    matrix: Any,
    client: Any,
    *,
    objective: str,
    shards: int | None = None,
    reading: dict[str, Any] | None = None,
    **common: Any,
) -> tuple[Balance, int]:
    """The result and the number of entries. `reading` goes to `read` for each path."""
    check_choice("objective", objective, OBJECTIVES)
    options = Options(**common)
    sources, is_exact = _sources(matrix, shards, reading or {})
    with (
        connected(client) as opened,
        np.errstate(all="ignore"),
        reporting(options.progress) as report,
        closing(
            NumpyBackend() if options.backend == "numpy" else fastest_cpu_backend(options.threads)
        ) as local,
        closing(Workers(opened, sources, options.backend, options.threads)) as workers,
    ):
        job = Job(local, int(options.seed), report)
        job.backend = backend = ShardedBackend(local, workers, is_exact)
        checked = RemoteMatrix(backend.rows, job.backend)
        result = find_balance(
            job, checked, objective, method="sharded batches", effort=options.effort, flips=Screener
        )
        report(1.0)
    return result, backend.rows.entries


def _sources(matrix: Any, shards: int | None, reading: dict[str, Any]) -> tuple[list[Source], bool]:
    """Also whether cutting a matrix in memory kept its entries exact."""
    paths = [matrix] if isinstance(matrix, str | os.PathLike) else matrix
    if (
        isinstance(paths, list | tuple)
        and paths
        and all(isinstance(path, str | os.PathLike) for path in paths)
    ):
        if shards is not None:
            raise InputError("shards is for a matrix in memory; with paths, each file is a shard")
        places = [path if os.path.isabs(path) else os.path.abspath(path) for path in map(os.fspath, paths)]
        return [
            Source(path, functools.partial(read, path, **reading), is_remote=True) for path in places
        ], True
    check_number("shards", SHARDS if shards is None else shards, 1, 2**15 - 1, whole=True)
    with device_of(matrix):
        rows = move_rows(compress(matrix_in(matrix)), np)
    check_indices(rows.column, rows.shape[1], "column", rows.start, "row")
    if (rows.entry == 1).all():  # ones travel as bytes
        rows = replace(rows, entry=np.ones(rows.entries, np.int8))
    count = max(min(shards or SHARDS, rows.shape[1]), 1)
    edges = [rows.shape[1] * k // count for k in range(count + 1)]
    return [
        Source(f"the shard from column {first}", functools.partial(_cut, rows, first, last), is_remote=False)
        for first, last in itertools.pairwise(edges)
    ], rows.is_exact


def _cut(rows: Rows, first: int, last: int) -> sp.csr_array:
    return NamedMatrix.of(rows, 0).matrix[:, first:last]


class Screener(Flips):
    """Workers score their columns, and propose the changes that would gain. The usual steps settle those."""

    def _visit(self, cost: Cost, most_steps: int) -> bool:
        backend: Any = self._job.backend
        (m, n), entries, is_complete = self._columns.shape, self._columns.entries, True
        usual = min(max(entries // (ENTRIES_PER_ROW * m), 2), MOST_WINDOWS)
        windows = min(max(usual, entries // WINDOW_ENTRIES), n)
        steps = -(-most_steps // windows) + 8
        self.work += entries + n
        certain = replace(cost, sideways=2**32 if cost.sideways else 0)  # the workers have drawn those lots
        for k in range(windows):
            first, last = n * k // windows, n * (k + 1) // windows
            index, proposals = backend.propose(self._costs, self.answer, first, last, cost, self._job.salt)
            self._job.count()
            if len(index):
                signs, work_before, self._cursor = self.answer[index], self.work, 0
                is_complete &= self._flip(proposals, self._costs, signs, certain, steps)
                self.answer[index] = signs
                self.work = (work_before + self.work) / 2  # the workers' share of it is counted above
        return is_complete
