"""Partitions of the columns that rely on no order being lucky."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Int64s
from ..backends.arrays import distinct, totals_by
from ..backends.interface import ONE
from ..backends.memory import move
from ..certificate.recheck import certify
from ..engine.columns import cells, stacked
from ..engine.job import Job
from ..engine.mwu import partitions
from ..engine.mwu.isolation import heavy_entries, isolate
from ..errors import InputError
from ..inputs.checked import Matrix
from ..inputs.named import MatrixLike
from ..inputs.reduction import Reduction
from ..options import BackendName, Options, check_number
from ..problems.results import Stats, stats_of
from ..running import Footprint, run_on_matrix
from .signs import checked_importance

FOOTPRINT = Footprint(per_entry=230, per_row=400, per_column=400)


@dataclass(frozen=True, eq=False)
class CrudePartition:
    """A part for each column.

    Attributes
    ----------
    labels : array of int64
    excess : float
        The most by which a part's load exceeds ``(1 + eps) / parts`` of the whole, or 0.
    additive : float
        The proven bound on `excess`.
    stats : Stats
    """

    labels: Int64s = field(repr=False)
    excess: float
    additive: float
    stats: Stats = field(repr=False)


@dataclass(frozen=True, eq=False)
class IsolatingPartition:
    """A small part for each column.

    Attributes
    ----------
    labels : array of int64
    collisions : array of int64
        For each row, its heavy entries less the parts that they touch.
    growth : float
        The importance-weighted mean of ``(1 + delta) ** collisions``.
    limit : float
        The proven bound on `growth`.
    stats : Stats
    """

    labels: Int64s = field(repr=False)
    collisions: Int64s = field(repr=False)
    growth: float
    limit: float
    stats: Stats = field(repr=False)


def crude_partition(
    matrix: MatrixLike,
    parts: int,
    *,
    eps: float = 0.5,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> CrudePartition:
    """Share every row out about evenly (Theorem 2.1, Lemmas 2.2 and 2.3).

    Each part holds at most ``(1 + eps) / parts`` of the whole, plus `additive`, in three senses: of the
    columns; of each row's entries; and of each row's squares, in units of the row's largest square.
    With m rows, ``additive = ln(8 (2m + 1) parts) / (eta (1 - 2 eta))``, where
    ``eta = min(eps / (2 (1 + eps) log2(parts)), 1/8)``.

    Parameters
    ----------
    matrix : as for `gpudisc.balance`
    parts : int
        A power of two.
    eps : float
        From 0.01 to 1.
    backend, threads : as for `gpudisc.balance`

    Returns
    -------
    CrudePartition

    Examples
    --------
    >>> np.bincount(crude_partition(np.ones((1, 4000)), 4).labels)
    array([1000, 1000, 1000, 1000])
    """
    _check_power_of_two("parts", parts)
    check_number("eps", eps, 0.01, 1)
    parts, eps = int(parts), float(eps)

    def work(job: Job, checked: Matrix) -> CrudePartition:
        xp, (m, n) = job.backend.xp, checked.rows.shape
        columns = _in_order(checked).columns
        loads = partitions.count_loads(columns)
        if not checked.is_uniform:
            loads = stacked(loads, partitions.square_loads(columns))
        loads = partitions.with_size_row(loads)
        labels, excess = xp.zeros(0, np.int64), 0.0
        if n:
            labels = partitions.partition_crudely(job, loads, parts, eps)
            pieces, row, _ = cells(loads, labels, parts)
            held, whole = (job.backend.add_columns(each, xp.ones(n)) / ONE for each in (pieces, loads))
            excess = max(float((held - (1 + eps) / parts * whole[row]).max()), 0.0)
        additive = partitions.additive_term(2 * m + 1, parts, eps)
        certify(excess <= additive, "the parts")
        return CrudePartition(job.export(labels)[0], excess, additive, stats_of(job, "walk"))

    return run_on_matrix(work, matrix, Options(backend=backend, threads=threads), FOOTPRINT)


def isolating_partition(
    matrix: MatrixLike,
    size: int,
    importance: ArrayLike | None = None,
    *,
    heavy: int = 16,
    delta: float = 0.25,
    backend: BackendName = "auto",
    threads: int | None = None,
) -> IsolatingPartition:
    """Cut the columns into small parts, and keep each row's heavy entries apart (as in Theorem 5.1).

    There are ``P = ceil(columns / size)`` parts of at most `size` columns. The importance-weighted mean
    of ``(1 + delta) ** collisions`` is at most 1 plus that of ``k**2 ((1 + delta)**(k - 1) - 1) /
    (2 (k - 1) P)``, where k is the row's number of heavy entries.

    Parameters
    ----------
    matrix : as for `gpudisc.balance`
    size : int
        A power of two.
    importance : array, optional
        A weight, 0 or more, for each row. The default is 1.
    heavy : int
        An entry is heavy if it holds ``1 / heavy`` or more of its row's squared norm. So a row has at
        most this many, and all entries of a set this small are heavy. Work grows in proportion.
    delta : float
        From 1e-6 to 1.
    backend, threads : as for `gpudisc.balance`

    Returns
    -------
    IsolatingPartition

    Examples
    --------
    >>> neighbours = np.eye(64) + np.eye(64, k=1)
    >>> int(isolating_partition(neighbours, 4).collisions.sum())
    0
    """
    _check_power_of_two("size", size)
    check_number("heavy", heavy, 1, 512, whole=True)
    check_number("delta", delta, 1e-6, 1)
    size, powers = int(size), np.cumprod([1.0] + [1 + float(delta)] * heavy)

    def work(job: Job, checked: Matrix) -> IsolatingPartition:
        xp, (m, n) = job.backend.xp, checked.rows.shape
        weight, parts = checked_importance(checked, importance), max(-(-n // size), 1)
        reduction = _in_order(checked)
        row, column = entries = heavy_entries(reduction.columns, reduction.norm, int(heavy))
        count = totals_by(row, 1, m)
        # Up to k - 1 collisions, the exponential lies below its chord.
        most = xp.maximum(count - 1, 1)
        penalty = weight * (xp.asarray(powers)[most] - 1) / most
        labels = xp.zeros(n, np.int64)
        if n:
            labels = isolate(job, entries, penalty, labels, rounds=1, size=size)
        collisions = count - totals_by(distinct(row * parts + labels[column]) // parts, 1, m)
        total = math.fsum(move(weight, np)) or 1.0
        growth = 1 + math.fsum(move(weight * (xp.asarray(powers)[collisions] - 1), np)) / total
        limit = 1 + math.fsum(move(penalty * count * count * (count > 1), np)) / total / (2 * parts)
        certify(growth <= limit, "the parts")
        labels, collisions = job.export(labels, collisions)
        return IsolatingPartition(labels, collisions, growth, limit, stats_of(job, "folding"))

    return run_on_matrix(work, matrix, Options(backend=backend, threads=threads), FOOTPRINT)


def _in_order(matrix: Matrix) -> Reduction:
    return Reduction.of(matrix, matrix.backend.xp.arange(matrix.rows.shape[1], dtype=np.int32))


def _check_power_of_two(name: str, value: int) -> None:
    check_number(name, value, 1, 2**30, whole=True)
    if value & (value - 1):
        raise InputError(f"{name} must be a power of two, not {value}")
