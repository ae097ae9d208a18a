"""What workers do. A step changes no shard, so it can be run again anywhere."""

import hashlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import running
from ..backends.array_types import (
    Array,
)
from ..backends.choice import open_backend
from ..backends.interface import ONE, Backend, Columns, Found, RowCosts, Rows, Weights, wide
from ..backends.memory import move, move_rows
from ..backends.reference.arithmetic import scramble
from ..engine.columns import window
from ..engine.job import Job
from ..formats.source import blaming
from ..inputs.checked import checked_rows
from ..inputs.matrices import compress
from ..inputs.named import matrix_in
from ..options import Options
from ..problems.balance import FOOTPRINT

# In place of an array that is on another machine, and that the call at hand does not read.
ABSENT: Any = None


@dataclass(frozen=True)
class Shard:
    """All rows of some columns, on a worker's device, and later the engine's shuffled copy too."""

    backend: str
    threads: int
    rows: Rows
    found: Found
    names: str  # a digest of the rows' names
    columns: Columns | None = None


class Change(NamedTuple):
    """To the rows' sums and risks. A row may be listed more than once; without a list, all are, in order.

    In a matrix of ones, sums travel as counts of entries.
    """

    row: Array | None
    state: Array


def load(name: str, source: Any, backend: str, threads: int) -> Shard:
    with blaming(name):
        given = source() if callable(source) else source
        names = getattr(given, "row_names", range(0))
        digest = "" if isinstance(names, range) else hashlib.sha256(repr(names).encode()).hexdigest()

        def check(job: Job, rows: Rows) -> Shard:
            rows, found, _ = checked_rows(move_rows(rows, job.backend.xp), job.backend)
            return Shard(job.backend.name, threads, rows, found, digest)

        options = Options(backend=backend, threads=threads)
        return running.run(check, matrix_in(given), prepare=compress, options=options, footprint=FOOTPRINT)


def run(function: Callable[..., Any], shard: Shard, *arguments: Any) -> Any:
    """Call one of the functions below, with the arrays among its arguments on the shard's device."""
    with closing(open_backend(shard.backend, shard.threads)) as backend, np.errstate(all="ignore"):
        given = (backend.xp.asarray(_aligned(a)) if isinstance(a, np.ndarray) else a for a in arguments)
        return function(backend, shard, *given)


def _aligned(array: Array) -> Array:
    """Dask may deliver an array at any address, and kernels load costs 16 bytes at a time."""
    return array.copy() if array.ctypes.data % 16 else array


def narrowed(integers: Array) -> Array:
    """On the host, in the fewest bytes."""
    most = int(abs(integers).max()) if integers.size else 0
    return move(integers.astype(np.min_scalar_type(-most - 1)), np)


def survey(backend: Backend, shard: Shard) -> tuple[Any, ...]:
    """The shape, the names, exactness, what the entries show, and each row's count and signed largest."""
    xp, rows = backend.xp, shard.rows
    count, largest = rows.start[1:] - rows.start[:-1], backend.survey_rows(rows)[1]
    if rows.entries:
        largest = xp.where(rows.entry[xp.minimum(rows.start[:-1], rows.entries - 1)] < 0, -largest, largest)
    return rows.shape, shard.names, rows.is_exact, shard.found, narrowed(count), move(largest, np)


def measure(backend: Backend, shard: Shard, unit: Array) -> list[Array]:
    return [move(each, np) for each in backend.measure_rows(shard.rows, unit)]


def add_up(backend: Backend, shard: Shard, unit: Array | None, signs: Array) -> Array:
    rows = shard.rows
    return narrowed(
        backend.sum_signs(rows, signs)
        if unit is None
        else backend.sum_entries(rows, unit, signs, None, False)
    )


def transpose(backend: Backend, shard: Shard, unit: Array, grid: Array | None, key: int) -> Shard:
    xp, (m, n) = backend.xp, shard.rows.shape
    if shard.rows.entries:
        return replace(
            shard, columns=backend.transpose(shard.rows, backend.shuffle_columns(n, key), unit, grid)
        )
    value = None if grid is None else xp.zeros(0)
    return replace(shard, columns=Columns((m, n), xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), value))


def longest(backend: Backend, shard: Shard) -> int:
    return _columns(shard).longest if shard.rows.entries else 0


def fetch(backend: Backend, shard: Shard, first: int, last: int) -> Columns:
    return _on_host(backend.take_columns(_columns(shard), backend.xp.arange(first, last)))


def weigh(backend: Backend, shard: Shard, rate: Array, first: int, last: int) -> Change:
    """The change if these columns' risk is taken out."""
    return _change(backend, _columns(shard), rate, None, first, last)


def choose(
    backend: Backend,
    shard: Shard,
    rate: Array | None,
    slope: Array,
    dither: float,
    salt: int,
    first: int,
    last: int,
) -> tuple[Array, int, Change]:
    """A batch's signs, the predicted change in the potential, and the change to the rows."""
    xp, columns = backend.xp, _columns(shard)
    signs, totals = xp.empty(columns.shape[1], np.int8), xp.zeros(4, np.int64)
    backend.choose_signs(
        columns, _weights(columns, rate, slope=slope), signs, first, last, dither, salt, totals
    )
    return (
        move(signs[first:last], np),
        wide(*totals.tolist()[2:]),
        _change(backend, columns, rate, signs, first, last),
    )


def propose(
    backend: Backend,
    shard: Shard,
    terms: Array,
    cap: float,
    free: float,
    sideways: int,
    signs: Array,
    salt: int,
    first: int,
    last: int,
) -> tuple[Array, Columns]:
    """Which of these columns would gain by flipping alone, and their entries."""
    xp, columns = backend.xp, _columns(shard)
    own = window(columns, first, last)
    costs = (
        RowCosts(cap, ABSENT, ABSENT, terms) if columns.value is None else RowCosts(cap, ABSENT, terms, None)
    )
    score = move(backend.score_columns(own, costs, signs, free), np)
    index = np.flatnonzero(score < (scramble(np.arange(first, last), salt) < sideways))
    return index.astype(np.int32), _on_host(backend.take_columns(own, xp.asarray(index)))


def _columns(shard: Shard) -> Columns:
    assert shard.columns is not None
    return shard.columns


def _weights(
    columns: Columns, rate: Array | None, *, state: Array = ABSENT, slope: Array = ABSENT
) -> Weights:
    """Those fields that a shard's step reads. A matrix of ones needs no rates."""
    known = ABSENT if rate is None else rate
    return Weights(
        units=0.0, rate=known, state=state, weight=ABSENT, slope=slope, is_counting=columns.value is None
    )


def _on_host(columns: Columns) -> Columns:
    value = None if columns.value is None else move(columns.value, np)
    return Columns(columns.shape, move(columns.start, np), move(columns.row, np), value)


def _change(
    backend: Backend, columns: Columns, rate: Array | None, signs: Array | None, first: int, last: int
) -> Change:
    xp, size, row = backend.xp, columns.shape[0], None
    if int(columns.start[last] - columns.start[first]) < size // 2:  # a list of entries is shorter
        batch = backend.take_columns(columns, xp.arange(first, last))
        row, size = batch.row, len(batch.row)
        columns = replace(batch, row=xp.arange(size, dtype=np.int32))
        rate, signs = (None if rate is None else rate[row]), None if signs is None else signs[first:last]
        first, last = 0, last - first
    state = xp.zeros((size, 2), np.int64)
    backend.move_columns(columns, _weights(columns, rate, state=state), signs, first, last, 1)
    if columns.value is None:
        state[:, 0] //= ONE
    return Change(None if row is None else move(row, np), narrowed(state))
