"""What a split of sharded columns must achieve, and the recheck of its labels."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..certificate.bounds import BisectionBounds, bounds_of_bisection
from ..certificate.recheck import Proof, verdict_on_split
from ..engine.job import Job
from ..errors import InputError
from ..inputs.part_names import parts_of
from ..inputs.sizes import shares_and_sizes
from ..problems.results import Split, stats_of
from .communicator import narrowed
from .rows import ShardedMatrix, Sliced


class PartsPlan(NamedTuple):
    """The parts of a split and their bounds, with nothing for each column.

    Its part t is the caller's `order[t]`.
    """

    order: Int64s
    shares: Float64s  # in falling order
    counts: Int64s  # that the parts start with
    has_exact_sizes: bool
    bounds: BisectionBounds
    names: list[Any] | None


def plan_of(matrix: ShardedMatrix, parts: Any, *, exact_sizes: bool) -> PartsPlan:
    """Check the caller's parts, and work out the bounds."""
    n = matrix.rows.shape[1]
    wanted = parts_of(parts, columns=n)
    shares, counts = shares_and_sizes(wanted.amounts, n)
    order = np.argsort(-shares, kind="stable")
    shares, counts, none_fixed = shares[order], counts[order], np.broadcast_to(np.int64(-1), n)
    bounds = bounds_of_bisection(matrix, shares, counts, none_fixed, may_recount=not exact_sizes)
    return PartsPlan(order, shares, counts, exact_sizes, bounds, wanted.names)


def largest_deviations(matrix: ShardedMatrix, shares: Float64s, held: Array) -> Float64s:
    """Return each row's largest deviation, given what each part holds of the row."""
    largest = np.zeros(len(held))
    for share, of_part in zip(shares, held.T, strict=True):
        np.maximum(largest, abs(of_part - share * matrix.total), out=largest)
    return largest


def measured_split(
    job: Job,
    matrix: ShardedMatrix,
    plan: PartsPlan,
    labels: Sliced,
    objective: str,
    proof: Proof,
    *,
    method: str,
) -> Split:
    """Recheck labels in the caller's numbering against the caller's entries. The result holds no labels."""
    shards, parts, rank = matrix.shards, len(plan.shares), np.argsort(plan.order)
    sizes = np.zeros(parts, np.int64)
    for k in range(len(shards.widths)):
        counts = np.bincount(labels[shards.positions(k)], minlength=parts)
        if len(counts) > parts:
            raise InputError(f"there is a part {len(counts) - 1}, but only {parts} parts, which count from 0")
        sizes += counts
    with job.phase("certify"):
        held = matrix.part_sums(labels, parts)
        largest = largest_deviations(matrix, plan.shares[rank], held)
        job.count(steps=0, work=matrix.rows.entries)
    verdict = verdict_on_split(matrix, objective, proof, largest, plan.shares)
    job.phases.note_final_discrepancy(verdict.discrepancy)
    every_row, every_part = np.s_[:], np.s_[:]
    cells = narrowed(held) if (matrix.unit == 1).all() else held * matrix.unit[:, None]
    return Split(
        labels=np.zeros(0, np.int64),
        sizes=sizes,
        shortfall=(plan.counts[rank] - sizes) * plan.has_exact_sizes,
        bounds=plan.bounds.whole * matrix.unit,
        within_bounds=bool((largest <= plan.bounds.whole).all()),
        stats=stats_of(job, method),
        _largest=largest * matrix.unit,
        _sparse=(every_row, every_part, cells, matrix.total * matrix.unit, plan.shares[rank]),
        **verdict._asdict(),
        part_names=plan.names,
    )
