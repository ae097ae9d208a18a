"""Two sides on a cluster: guarded batches, then sweeps and the walk over all columns, and a core of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..backends.array_types import Int64s, Signs
from ..backends.interface import Backend, Columns
from ..backends.memory import move_columns_to
from ..certificate.recheck import Proof
from ..engine.coarsening.merging import even_indptr, merge
from ..engine.columns import alternating_signs, size_of, window, with_empty_column
from ..engine.effort import Effort
from ..engine.job import Job
from ..engine.presolve.normal_form import goal_for_columns
from ..engine.problem import Answer, Problem, Solution
from ..engine.refinement.incumbent import Incumbent
from ..engine.refinement.scheduler import Scheduler, two_way_unit_work
from ..engine.refinement.sweeps import Sweeps
from ..engine.refinement.two_way.repair import has_few_outliers, repaired
from ..engine.refinement.two_way.walk import Walk
from ..engine.solve import solve
from ..inputs.reduction import Reduction
from ..problems.balance import balance_goal
from .backend import ShardedBackend
from .batches import certified_signs
from .checkpoints import Checkpoints
from .columns import ABSENT, ColumnBlock, ShardedColumns, joined
from .products import ShardedProducts
from .rows import ShardedMatrix
from .screening import Screening
from .search import CoreSearch, ShardedSearch
from .settings import Settings


def find_signs(
    job: Job, device: Backend, matrix: ShardedMatrix, settings: Settings, checkpoints: Checkpoints
) -> tuple[Signs, Proof]:
    backend, n = cast(ShardedBackend, matrix.shards), matrix.rows.shape[1]
    if not matrix.has_counted_entries:
        return alternating_signs(np, n), Proof(0.0)
    reduction = Reduction.of(matrix, backend.shuffle_columns(n, job.key))
    search = _SignSearch(job, device, reduction, settings)
    answer = search.answer(checkpoints)
    return backend.whole(backend.unshuffled(answer.assignment)), Proof.of(answer, search.goal)


class _SignSearch(ShardedSearch):
    def __init__(self, job: Job, device: Backend, reduction: Reduction, settings: Settings) -> None:
        matrix, columns = reduction.matrix, cast(ShardedColumns, reduction.columns)
        self._sharded = cast(ShardedBackend, matrix.backend)
        self._problem, self._keeps_sum = reduction.problem, settings.keeps_sizes
        self.goal = balance_goal(
            matrix, reduction, settings.objective, self._sharded.unshuffled, equal_sizes=self._keeps_sum
        )
        super().__init__(job, device, columns, self.goal, core_entries=settings.core_entries)

    def _start(self) -> Answer:
        own = self._signed_in_pairs() if self._keeps_sum else self._signed(self._problem)
        return Answer(self._sharded.whole(own.signs), own.sums)

    def _signed(self, problem: Problem) -> Solution:
        return certified_signs(self._job, self._device, problem, core_entries=self._core_entries)

    def _signed_in_pairs(self) -> Solution:
        """Each shard contracts its columns in opposite pairs.

        Those that are left over make one more shard.
        """
        columns, communicator = self._columns, self._columns.communicator
        extra, signs = len(columns.widths), np.ones(columns.shape[1], np.int8)
        pairs, odd = {}, {}
        for k, own in columns.own.items():
            even, last = own.shape[1] // 2 * 2, own.shape[1]
            pairs[k] = self._differences(window(own, 0, even))
            odd[k] = ColumnBlock.of(window(own, even, last), columns.firsts[k] + np.arange(even, last), signs)
        left_over = joined(communicator.gather(odd))
        if communicator.rank == 0:
            pairs[extra] = self._differences(move_columns_to(left_over.columns, self._device.xp))

        contracted = ShardedColumns.of(communicator, pairs)
        found = self._signed(Problem(columns=contracted))
        own_signs = {k: found.signs[contracted.firsts[k] : contracted.firsts[k + 1]] for k in pairs}
        last_signs = communicator.broadcast(own_signs.pop(extra, ABSENT), root=0)
        for k, of_pairs in own_signs.items():
            signs[columns.firsts[k] :][: 2 * len(of_pairs)] = _opposed(of_pairs)
        signs[left_over.positions] = _opposed(last_signs)[: len(left_over.positions)]
        return Solution(signs, found.sums)

    def _differences(self, columns: Columns) -> Columns:
        """Of neighbours. A last column that has none stands alone."""
        xp, (m, n) = self._device.xp, columns.shape
        if not columns.entries:
            return Columns(
                (m, (n + 1) // 2), xp.zeros((n + 3) // 2, np.int64), xp.zeros(0, np.int32), xp.zeros(0)
            )
        alone = Job(self._device, self._job.seed, progress=lambda done: None)  # whose steps are not the job's
        return merge(alone, columns, even_indptr(xp, n, size=2), xp.asarray(alternating_signs(np, n)))

    def _solved_whole(self, start: Answer) -> Answer:
        return self._solved_on_core(
            Solution(start.assignment, start.sums), 0, self._columns.shape[1], self._job.effort
        )

    def _scheduler(self, start: Answer) -> tuple[Scheduler, Callable[[], None]]:
        job, device, columns, goal = self._job, self._device, self._columns, self._goal
        best = Incumbent(job, goal, start.assignment, start.sums)

        def improve_range(first: int, last: int, effort: Effort) -> None:
            found = self._solved_on_core(best.solution, first, last, effort)
            best.offer(found.assignment, found.sums)

        def moves_from(signs: Signs, sums: Int64s) -> Screening:
            return Screening(job, device, columns, Solution(signs, sums), keeps_sum=self._keeps_sum)

        core = CoreSearch(job, columns.shape, width=self._core_width, improve_range=improve_range)
        sweeps = Sweeps(job, goal, best, moves_from=moves_from, can_help=lambda value: True)
        products = ShardedProducts(device, job.backend, columns, keeps_sum=self._keeps_sum)
        refiners = [sweeps, core, Walk(job, products, goal, best, sweeps)]
        scheduler = Scheduler(job, best, refiners, unit_work=two_way_unit_work(size_of(columns)))
        return scheduler, partial(self._repair_outliers, best)

    def _repair_outliers(self, best: Incumbent) -> None:
        """By the last columns, which were signed to correct the others."""
        n = self._columns.shape[1]
        if not has_few_outliers(best):
            return
        core = self._columns.gathered(n - self._core_width, n, best.assignment)
        if core.columns.entries:
            problem, start = self._problem_of(core.columns), Solution(core.signs, best.sums)
            own = repaired(self._job, problem, self._goal, start, value=best.value)
            signs = best.assignment.copy()
            signs[core.positions] = own.assignment
            best.offer_within_bound(signs, own.sums, value=own.value)

    def _problem_of(self, gathered: Columns) -> Problem:
        classes = np.zeros(gathered.shape[1], np.int64) if self._keeps_sum else None
        return Problem(columns=gathered, classes=classes)

    def _solved_on_core(self, present: Solution, first: int, last: int, effort: Effort) -> Answer:
        job, goal = self._job, self._goal
        core = self._columns.gathered(first, last, present.signs)
        if not core.columns.entries:
            return Answer(*present)

        def all_signs(own: Signs) -> Signs:
            signs = present.signs.copy()
            signs[core.positions] = own[: len(core.positions)]
            return signs

        own_columns, own_signs = core.columns, core.signs
        if last - first < self._columns.shape[1]:
            goal = replace(goal_for_columns(job, goal.unmeasured(), own_columns), has_offset=True)
        elif self._keeps_sum and len(own_signs) % 2:  # either side may be the larger
            own_columns = with_empty_column(own_columns)
            own_signs = np.r_[own_signs, -own_signs.sum()].astype(np.int8)
        if (measure := goal.measure) is not None:
            goal = replace(goal, measure=lambda own: measure(all_signs(own)))
        problem = self._problem_of(own_columns)
        answer = solve(job, problem, goal, effort=effort, present=Solution(own_signs, present.sums))
        return answer._replace(assignment=all_signs(answer.assignment))


def _opposed(of_pairs: Signs) -> Signs:
    return of_pairs.repeat(2) * alternating_signs(np, 2 * len(of_pairs))
