"""Many parts on a cluster: dealing, then sweeps of moves over all columns, and a core of them."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Int64s
from ..backends.arrays import offsets_of
from ..backends.interface import Backend, Columns
from ..certificate.recheck import Proof
from ..engine.columns import side_by_side
from ..engine.initial.labels import first_labels
from ..engine.job import Job
from ..engine.problem import Answer, Solution
from ..engine.subproblem import Subproblem, with_columns
from ..errors import GpudiscError
from ..inputs.reduction import Reduction
from ..problems.parts import allotment_of, split_problem
from .backend import ShardedBackend
from .checkpoints import Checkpoints
from .part_screening import PartScreening, ShardedBlocks
from .plan import PartsPlan, largest_deviations
from .rows import ShardedMatrix
from .search import ShardedSearch
from .settings import Settings
from .signs import find_signs

# Columns are dealt again while a row is beyond its bound, but at most this often.
MOST_DEALS = 64


def find_labels(
    job: Job,
    device: Backend,
    matrix: ShardedMatrix,
    plan: PartsPlan,
    settings: Settings,
    checkpoints: Checkpoints,
) -> tuple[Array, Proof, str]:
    """Return labels in the plan's numbering, their proof, and the method that gave the first ones."""
    backend, n = cast(ShardedBackend, matrix.shards), matrix.rows.shape[1]
    if not matrix.has_counted_entries or len(plan.shares) == 1:
        return _dealt(job, plan.counts, backend.widths), Proof(0.0, is_proven_optimal=True), "dealing"
    if plan.shares.tolist() == [0.5, 0.5]:  # the deviations are half the sums under signs
        signs, proof = find_signs(job, device, matrix, settings, checkpoints)
        job.phases.rescale(1 / 2)
        is_second = signs > 0 if signs.sum() < 0 else signs < 0  # the first part is the larger
        return is_second.view(np.uint8), proof._replace(lower_bound=proof.lower_bound / 2), "sharded batches"
    reduction = Reduction.of(matrix, backend.shuffle_columns(n, job.key))
    search = _PartSearch(job, device, reduction, plan, settings)
    answer = search.answer(checkpoints)
    return backend.whole(backend.unshuffled(answer.assignment)), Proof.of(answer, search.problem), job.method


def _dealt(job: Job, counts: Int64s, widths: list[int]) -> Array:
    """Deal the labels at random, in these counts. Each shard gets its share of every part."""
    labels, left, part = [], counts.copy(), np.arange(len(counts), dtype=np.min_scalar_type(len(counts) - 1))
    for width in filter(None, widths):
        job.count()
        whole = int(left.sum())
        in_shard = np.diff((offsets_of(left) * width + job.salt % whole) // whole)  # systematic sampling
        labels.append(part.repeat(in_shard)[job.permutation(width)])
        left -= in_shard
    return np.concatenate(labels)


class _PartSearch(ShardedSearch):
    """The search for labels."""

    def __init__(
        self, job: Job, device: Backend, reduction: Reduction, plan: PartsPlan, settings: Settings
    ) -> None:
        matrix = cast(ShardedMatrix, reduction.matrix)

        def measure(labels: Array) -> float:
            held = matrix.part_sums(cast(ShardedBackend, matrix.shards).unshuffled(labels), len(plan.shares))
            return matrix.discrepancy(largest_deviations(matrix, plan.shares, held), settings.objective)

        bound = np.where(matrix.is_counted, plan.bounds.whole, np.inf)
        problem = split_problem(reduction, plan.shares, settings.objective, bound=bound, measure=measure)
        problem = problem.with_constraints(keeps_counts=plan.has_exact_sizes)
        super().__init__(job, device, problem, core_entries=settings.core_entries)
        self._counts, self._label_type = plan.counts, np.min_scalar_type(problem.parts - 1)
        self._allotment_of = partial(allotment_of, reduction, plan.bounds)
        self._first_blocks: ShardedBlocks | None = None

    def moves_from(self, start: Solution) -> PartScreening:
        blocks, self._first_blocks = self._first_blocks, None
        return PartScreening(self._job, self._device, self.problem, start.assignment, blocks=blocks)

    def core(self, present: Solution, first: int, last: int) -> Subproblem:
        """Return the core, in which each part's other columns stand as one fixed column: their sum."""
        job, problem, labels = self._job, self.problem, present.assignment
        gathered = self._columns.gathered(first, last, labels)
        width, start = last - first, gathered.signs.astype(np.int64)

        def postsolve(answer: Answer) -> Answer:
            found = labels.copy()
            found[gathered.positions] = answer.assignment[:width]
            return answer._replace(assignment=found)

        if width == len(labels):
            problem = replace(problem, columns=gathered.columns)
        else:
            others = ShardedBlocks(job, self._device, problem, labels, without=(first, last))
            sums = sp.csc_array(others.held_by_parts().astype(np.float64))
            fixed = Columns(
                sums.shape, sums.indptr.astype(np.int64), sums.indices.astype(np.int32), sums.data
            )
            problem = replace(
                with_columns(job, problem.unmeasured(), gathered.columns),
                columns=side_by_side([gathered.columns, fixed]),
            )
            problem = problem.with_constraints(is_fixed=np.arange(width + problem.parts) >= width)
            start = np.r_[start, : problem.parts]
        return Subproblem(problem, Solution(start, present.row_errors), postsolve)

    def _measured(self, assignment: Array) -> Solution | None:
        self._first_blocks = ShardedBlocks(self._job, self._device, self.problem, assignment)
        measured = self._first_blocks.measure()
        return (
            Solution(assignment, measured.row_errors) if measured.is_within(self.problem.objective) else None
        )

    def _start(self) -> Solution:
        job, n = self._job, self._columns.shape[1]
        if self.core_width == n:
            whole = self.core(Solution.of_labels(np.zeros(n, self._label_type)), 0, n).problem
            labels, job.method = first_labels(job, whole, self._allotment_of(np.full(n, -1), self._counts))
            return Solution.of_labels(labels.astype(self._label_type))
        job.method = "dealing"
        for _ in range(MOST_DEALS):
            if start := self._measured(_dealt(job, self._counts, list(self._columns.widths))):
                return start
        raise GpudiscError(f"in {MOST_DEALS} deals, a row was always beyond its bound; split in one process")
