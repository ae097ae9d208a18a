"""Sweeps in which each column may go to its best part."""

from functools import partial
from typing import Self

from ....backends.array_types import Int64s
from ....backends.arrays import ranked
from ....backends.interface import Cost, PartCosts, Worst
from ...job import Job
from ...k_way import KWayProblem
from ...part_blocks import PartBlocks, redrawing_work, stride_for
from ...problem import Goal
from ..incumbent import Incumbent
from ..moves import Moves, cost_cap_for
from ..priced_sweeps import SWEEP_OVERHEAD, PricedSweeps, costs_for, scoring_work
from ..scheduler import SMALL_JOB_WORK
from ..sweeps import Sweeps
from .refiner import offer_measured

# The sweeps without progress that the first unit of effort sits out. If the value is the largest deviation,
# one that leaves only a few rows above the target counts an eighth.
PATIENCE_FOR_LARGEST = 1.5
# The last few counts of labels are evened out only after long plateaus.
PATIENCE_FOR_SQUARES = 20
# However small the job, its sweeps get this much more work.
WORK_FOR_LARGEST = SMALL_JOB_WORK / 16
WORK_FOR_SQUARES = SMALL_JOB_WORK


def sweep_work(problem: KWayProblem) -> float:
    """An estimate. Making the moves and closing the sizes cost about as much as the scoring."""
    columns, parts = problem.columns, problem.parts
    scoring = scoring_work(columns, lanes=stride_for(columns, parts))
    return 2 * (scoring + SWEEP_OVERHEAD) + redrawing_work(columns, parts)


def _can_help(goal: Goal, value: float) -> bool:
    """A move changes a row by about a typical entry."""
    return goal.square_scale is not None or value >= goal.typical_entry / 16


class MoveSweeps(Sweeps):
    """The local search by moves, and a new incumbent that begins with these labels."""

    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> None:
        self.extra_credit = WORK_FOR_LARGEST if goal.square_scale is None else WORK_FOR_SQUARES
        moves = PartMoves(job, problem, goal, labels)
        sums, squares = moves.measured
        value, tie_break = (None, squares) if goal.square_scale is None else (squares, None)
        self.best = Incumbent(job, goal, labels, sums, value=value, tie_break=tie_break)
        super().__init__(
            job,
            goal,
            self.best,
            moves_from=lambda labels, _: moves.starting_from(labels),
            can_help=partial(_can_help, goal),
        )


class PartMoves(Moves):
    """One block of parts keeps its table from sweep to sweep. Several are drawn anew for each."""

    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        keeps_sizes = problem.keeps_counts or problem.sizes is not None
        self._sweeps = PricedSweeps(job, columns=len(labels), parts=problem.parts, keeps_sizes=keeps_sizes)
        self.patience = PATIENCE_FOR_LARGEST if goal.square_scale is None else PATIENCE_FOR_SQUARES
        self.cost_cap = cost_cap_for(problem.columns.longest)
        self._blocks: PartBlocks | None = PartBlocks(job, problem, labels)
        self._costs: PartCosts | None = None  # of those blocks
        self._adopt(self._blocks)

    def starting_from(self, labels: Int64s) -> Self:
        if (labels != self.assignment).any():
            self._blocks = self._costs = None  # before the next table takes its memory
            self._blocks = PartBlocks(self._job, self._problem, labels)
            self._adopt(self._blocks)
        return self

    def offer_to(self, best: Incumbent, target: float) -> Worst:
        return offer_measured(best, self._goal, self.assignment, self.measured, target=target)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        blocks = self._blocks or PartBlocks(self._job, self._problem, self.assignment)
        costs = self._costs or self._new_costs(blocks)
        sweep = self._sweeps.sweep(blocks.table, costs, cost, most_steps)
        has_sizes = not sweep.surplus  # if not, the assignment stays as it was
        self._blocks, self._costs = (blocks, costs) if has_sizes and blocks.count == 1 else (None, None)
        del costs
        if has_sizes:
            self._adopt(blocks)
        return not sweep.left

    def _adopt(self, blocks: PartBlocks) -> None:
        self.assignment = blocks.labels()
        self.measured = blocks.measure(self._goal.scale_of_squares)
        self.sums = self.measured.sums

    def _new_costs(self, blocks: PartBlocks) -> PartCosts:
        problem, xp = self._problem, self._job.backend.xp
        pool, lanes = blocks.block_of_column, blocks.lanes
        if problem.sizes is not None:  # each part keeps its count of the columns of each size
            keys, pool = ranked(problem.sizes * blocks.count + pool)
            lanes = lanes[keys % blocks.count]
        return costs_for(blocks.table, pool=xp.where(problem.is_free, pool, -1), lanes=lanes)
