"""Many parts on a cluster: dealing, then sweeps of moves over all columns, and a core of them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Int64s
from ..backends.arrays import offsets_of
from ..backends.interface import Backend, Columns
from ..certificate.lower_bounds import granularity_of, least_deviations
from ..certificate.recheck import Proof
from ..engine.columns import side_by_side
from ..engine.effort import Effort
from ..engine.initial.labels import Allotment, first_labels
from ..engine.job import Job
from ..engine.k_way import KWayProblem, Shares
from ..engine.part_blocks import measure_labels
from ..engine.presolve.normal_form import goal_for_columns
from ..engine.problem import Answer, Goal
from ..engine.refinement.k_way.empty_parts import with_parts_filled
from ..engine.refinement.k_way.moves import MoveSweeps, sweep_work
from ..engine.refinement.k_way.refiner import offer_measured
from ..engine.refinement.k_way.search import FIRST_SWEEPS, SWEEPS_PER_UNIT
from ..engine.refinement.scheduler import Scheduler
from ..engine.solve import solve_parts
from ..errors import GpudiscError
from ..inputs.reduction import Reduction
from .backend import ShardedBackend
from .checkpoints import Checkpoints
from .columns import ABSENT, ShardedColumns
from .part_screening import PartScreening, ShardedBlocks
from .plan import ShardedPlan, largest_deviations
from .rows import ShardedMatrix
from .search import CoreSearch, ShardedSearch
from .settings import Settings
from .signs import find_signs

# Columns are dealt again while a row is beyond its bound, but at most this often.
MOST_DEALS = 64


def find_labels(
    job: Job,
    device: Backend,
    matrix: ShardedMatrix,
    plan: ShardedPlan,
    settings: Settings,
    checkpoints: Checkpoints,
) -> tuple[Array, Proof, str]:
    """In the plan's numbering; and the method that gave the first ones."""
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
    return backend.whole(backend.unshuffled(answer.assignment)), Proof.of(answer, search.goal), job.method


def _dealt(job: Job, counts: Int64s, widths: list[int]) -> Array:
    """At random, in these counts. Each shard gets its share of every part."""
    labels, left, part = [], counts.copy(), np.arange(len(counts), dtype=np.min_scalar_type(len(counts) - 1))
    for width in filter(None, widths):
        job.count()
        whole = int(left.sum())
        own = np.diff((offsets_of(left) * width + job.salt % whole) // whole)  # systematic sampling
        labels.append(part.repeat(own)[job.permutation(width)])
        left -= own
    return np.concatenate(labels)


class _PartSearch(ShardedSearch):
    def __init__(
        self, job: Job, device: Backend, reduction: Reduction, plan: ShardedPlan, settings: Settings
    ) -> None:
        matrix, columns = cast(ShardedMatrix, reduction.matrix), cast(ShardedColumns, reduction.columns)
        self._plan, self._resolution = plan, reduction.resolution
        self._problem = KWayProblem(
            columns=columns,
            wanted=Shares(plan.shares, reduction.in_engine_units(matrix.total)),
            is_free=ABSENT,
            keeps_counts=plan.has_exact_sizes,
        )
        self._dealt_blocks: ShardedBlocks | None = None
        self.goal = _goal_of(matrix, reduction, plan, settings.objective)
        super().__init__(job, device, columns, self.goal, core_entries=settings.core_entries)

    def _start(self) -> Answer:
        job, goal, n = self._job, self._goal, self._columns.shape[1]
        if self._core_width == n:
            allotment = Allotment(np.full(n, -1), self._plan.counts, self._plan.allowed, self._resolution)
            labels, job.method = first_labels(job, self._whole_problem(), goal, allotment)
            return Answer(labels, np.zeros(0, np.int64))
        job.method = "dealing"
        for _ in range(MOST_DEALS):
            labels = _dealt(job, self._plan.counts, list(self._columns.widths))
            self._dealt_blocks = ShardedBlocks(job, self._device, self._problem, labels)
            if (measured := self._dealt_blocks.measure(goal.scale)).is_within(goal):
                return Answer(labels, measured.sums)
        raise GpudiscError(f"in {MOST_DEALS} deals, a row was always beyond its bound; split in one process")

    def _whole_problem(self) -> KWayProblem:
        n = self._columns.shape[1]
        whole = self._columns.gathered(0, n, np.zeros(n, np.int8))
        return replace(self._problem, columns=whole.columns, is_free=np.ones(n, bool))

    def _solved_whole(self, start: Answer) -> Answer:
        job, goal, problem = self._job, self._goal, self._whole_problem()
        answer = solve_parts(job, problem, goal, start.assignment, effort=job.effort)
        answer = with_parts_filled(
            job,
            problem,
            goal,
            answer,
            is_within_bounds=lambda labels: measure_labels(job, problem, goal, labels).is_within(goal),
        )
        return answer._replace(assignment=answer.assignment.astype(np.min_scalar_type(problem.parts - 1)))

    def _scheduler(self, start: Answer) -> tuple[Scheduler, Callable[[], None]]:
        job, problem, goal = self._job, self._problem, self._goal
        moves = PartScreening(job, self._device, problem, goal, start.assignment, blocks=self._dealt_blocks)
        self._dealt_blocks = None
        sweeps = MoveSweeps(job, goal, moves)
        best = sweeps.best

        def improve_range(first: int, last: int, effort: Effort) -> None:
            labels = self._solved_on_core(best.assignment, first, last, effort)
            measured = ShardedBlocks(job, self._device, problem, labels).measure(goal.scale_of_squares)
            offer_measured(best, goal, labels, measured, target=math.inf)

        core = CoreSearch(job, self._columns.shape, width=self._core_width, improve_range=improve_range)

        def repair() -> None:
            sweeps.run_at_once(FIRST_SWEEPS)
            if core.least_work() < math.inf:
                core.search(effort=0)

        return Scheduler(job, best, [sweeps, core], unit_work=SWEEPS_PER_UNIT * sweep_work(problem)), repair

    def _solved_on_core(self, labels: Array, first: int, last: int, effort: Effort) -> Array:
        """Each part's other columns stand in the core as one fixed column, which is their sum."""
        job, problem, parts = self._job, self._problem, self._problem.parts
        core = self._columns.gathered(first, last, labels)
        if not core.columns.entries:
            return labels
        others = ShardedBlocks(job, self._device, problem, labels, without=(first, last))
        sums = sp.csc_array(others.held_by_parts().astype(np.float64))
        fixed = Columns(sums.shape, sums.indptr.astype(np.int64), sums.indices.astype(np.int32), sums.data)
        own = replace(
            problem,
            columns=side_by_side([core.columns, fixed]),
            is_free=np.arange(len(core.signs) + parts) < len(core.signs),
        )
        goal = goal_for_columns(job, self._goal.unmeasured(), core.columns)
        answer = solve_parts(job, own, goal, np.r_[core.signs.astype(np.int64), :parts], effort=effort)
        found = labels.copy()
        found[core.positions] = answer.assignment[:-parts]
        return found


def _goal_of(matrix: ShardedMatrix, reduction: Reduction, plan: ShardedPlan, objective: str) -> Goal:
    """A row's sum is its largest deviation."""

    def measure(labels: Array) -> float:
        held = matrix.part_sums(cast(ShardedBackend, matrix.shards).unshuffled(labels), len(plan.shares))
        return matrix.discrepancy(largest_deviations(matrix, plan.shares, held), objective)

    bound = np.where(matrix.is_counted, plan.bound, np.inf)
    least = least_deviations(matrix, plan.shares)
    goal = reduction.goal(objective, bound=bound, least=least, measure=measure, has_offset=True)
    granularity = granularity_of(matrix, plan.shares, objective) / goal.objective_per_value
    return replace(goal, granularity=granularity, is_integral=bool(granularity) and objective == "absolute")
