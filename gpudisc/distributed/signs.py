"""Two sides on a cluster: guarded batches, then sweeps and the walk over all columns, and a core of them."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..backends.array_types import Signs
from ..backends.interface import Backend, Columns
from ..backends.memory import move_columns_to
from ..certificate.recheck import Proof
from ..engine.coarsening.merging import even_indptr, merge
from ..engine.columns import alternating_signs, window
from ..engine.job import Job
from ..engine.problem import SignProblem, Solution
from ..engine.subproblem import Subproblem, of_columns, with_columns, with_spare_column
from ..inputs.reduction import Reduction
from ..problems.balance import balance_problem
from .backend import ShardedBackend
from .batches import certified_signs
from .checkpoints import Checkpoints
from .columns import ABSENT, ColumnBlock, ShardedColumns, joined
from .products import ShardedProducts
from .rows import ShardedMatrix
from .screening import Screening
from .search import ShardedSearch
from .settings import Settings


def find_signs(
    job: Job, device: Backend, matrix: ShardedMatrix, settings: Settings, checkpoints: Checkpoints
) -> tuple[Signs, Proof]:
    """Return signs for all columns, and their proof."""
    backend, n = cast(ShardedBackend, matrix.shards), matrix.rows.shape[1]
    if not matrix.has_counted_entries:
        return alternating_signs(np, n), Proof(0.0)
    reduction = Reduction.of(matrix, backend.shuffle_columns(n, job.key))
    search = _SignSearch(job, device, reduction, settings)
    answer = search.answer(checkpoints)
    return backend.whole(backend.unshuffled(answer.assignment)), Proof.of(answer, search.problem)


class _SignSearch(ShardedSearch):
    """The search for signs."""

    def __init__(self, job: Job, device: Backend, reduction: Reduction, settings: Settings) -> None:
        self._sharded = cast(ShardedBackend, reduction.matrix.backend)
        self._keeps_sum = settings.keeps_sizes
        problem = balance_problem(
            reduction.matrix,
            reduction,
            settings.objective,
            self._sharded.unshuffled,
            equal_sizes=self._keeps_sum,
        )
        super().__init__(job, device, problem, core_entries=settings.core_entries)

    def moves_from(self, start: Solution) -> Screening:
        return Screening(self._job, self._device, self._columns, start, keeps_sum=self._keeps_sum)

    def products(self) -> ShardedProducts:
        return ShardedProducts(self._device, self._job.backend, self._columns, keeps_sum=self._keeps_sum)

    def core(self, present: Solution, first: int, last: int) -> Subproblem:
        gathered = self._columns.gathered(first, last, present.signs)
        is_whole = last - first == self._columns.shape[1]
        problem = replace(self.problem, columns=gathered.columns)
        if not is_whole:
            problem = replace(
                with_columns(self._job, problem.unmeasured(), gathered.columns), has_offset=True
            )
        core = of_columns(problem, present, gathered.positions)
        if not self._keeps_sum:
            return core
        if is_whole and (surplus := int(gathered.signs.sum())):  # either side may be the larger
            core = core.then(with_spare_column(core.problem, core.start, sign=-surplus))
        classes = np.zeros(len(core.start.signs), np.int64)
        return replace(core, problem=core.problem.with_constraints(classes=classes))

    def _start(self) -> Solution:
        local = (
            self._signed_in_pairs()
            if self._keeps_sum
            else self._signed(replace(self.problem.as_signs(), scale=None))
        )
        return Solution(self._sharded.whole(local.signs), local.row_sums)

    def _measured(self, assignment: Signs) -> Solution | None:
        factors = [assignment[self._sharded.positions(k)].astype(np.float64) for k in self._columns.local]
        sums = self._columns.row_sums(self._device, factors)
        return Solution(assignment, sums) if (abs(sums) <= self.problem.objective.bound).all() else None

    def _signed(self, problem: SignProblem) -> Solution:
        return certified_signs(self._job, self._device, problem, core_entries=self._core_entries)

    def _signed_in_pairs(self) -> Solution:
        """Find first signs with equal sides, by contracting each shard's columns in opposite pairs.

        The columns that are left over make one more shard.
        """
        columns, communicator = self._columns, self._columns.communicator
        extra, signs = len(columns.widths), np.ones(columns.shape[1], np.int8)
        pairs, odd = {}, {}
        for k, shard in columns.local.items():
            even, last = shard.shape[1] // 2 * 2, shard.shape[1]
            pairs[k] = self._differences(window(shard, 0, even))
            odd[k] = ColumnBlock.of(
                window(shard, even, last), columns.firsts[k] + np.arange(even, last), signs
            )
        left_over = joined(communicator.gather(odd))
        if communicator.rank == 0:
            pairs[extra] = self._differences(move_columns_to(left_over.columns, self._device.xp))

        contracted = ShardedColumns.of(communicator, pairs)
        found = self._signed(SignProblem(columns=contracted))
        local_signs = {k: found.signs[contracted.firsts[k] : contracted.firsts[k + 1]] for k in pairs}
        last_signs = communicator.broadcast(local_signs.pop(extra, ABSENT), root=0)
        for k, of_pairs in local_signs.items():
            signs[columns.firsts[k] :][: 2 * len(of_pairs)] = _opposed(of_pairs)
        signs[left_over.positions] = _opposed(last_signs)[: len(left_over.positions)]
        return Solution(signs, found.row_sums)

    def _differences(self, columns: Columns) -> Columns:
        """Return the differences of neighbouring columns. A last column without one stands alone."""
        xp, (m, n) = self._device.xp, columns.shape
        if not columns.entries:
            return Columns(
                (m, (n + 1) // 2), xp.zeros((n + 3) // 2, np.int64), xp.zeros(0, np.int32), xp.zeros(0)
            )
        alone = Job(self._device, self._job.seed, progress=lambda done: None)  # whose steps are not the job's
        return merge(alone, columns, even_indptr(xp, n, size=2), xp.asarray(alternating_signs(np, n)))


def _opposed(of_pairs: Signs) -> Signs:
    return of_pairs.repeat(2) * alternating_signs(np, 2 * len(of_pairs))
