"""Sweeps in which each column may go to its best part."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ....backends.array_types import Bools, Int64s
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
from .paired_parts import PairedParts, pairing_work
from .refiner import first_incumbent, offer_measured

# The sweeps without progress that the first unit of effort sits out. If the value is the largest deviation,
# one that leaves only a few rows above the target counts an eighth.
PATIENCE_FOR_LARGEST = 1.5
# The last few counts of labels are evened out only after long plateaus.
PATIENCE_FOR_SQUARES = 20
# However small the job, its sweeps get this much more work.
WORK_FOR_LARGEST = SMALL_JOB_WORK / 16
WORK_FOR_SQUARES = SMALL_JOB_WORK
# A sweep pairs the parts up this often if sets hold back every column, and otherwise in proportion.
MOST_PAIRINGS = 8
# With this many members for each part, a set is kept even by a price, as the sizes are.
POOLED_MEMBERS = 16


def sweep_work(problem: KWayProblem) -> float:
    """An estimate. Making the moves and closing the sizes cost about as much as the scoring."""
    columns, parts = problem.columns, problem.parts
    scoring = scoring_work(columns, lanes=stride_for(columns, parts))
    work = 2 * (scoring + SWEEP_OVERHEAD) + redrawing_work(columns, parts)
    return work if problem.apart is None else 2 * (work + pairing_work(problem))


def _can_help(goal: Goal, value: float) -> bool:
    """A move changes a row by about a typical entry."""
    return goal.square_scale is not None or value >= goal.typical_entry / 16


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
        self._blocks: PartBlocks | None = self._new_blocks(labels)
        self._costs: PartCosts | None = None  # of those blocks
        self._adopt(self._blocks)

    def starting_from(self, labels: Int64s) -> Self:
        if (labels != self.assignment).any():
            self._blocks = self._costs = None  # before the next table takes its memory
            self._blocks = self._new_blocks(labels)
            self._adopt(self._blocks)
        return self

    def offer_to(self, best: Incumbent, target: float) -> Worst:
        return offer_measured(best, self._goal, self.assignment, self.measured, target=target)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        blocks = self._blocks or self._new_blocks(self.assignment)
        costs = self._costs or self._new_costs(blocks)
        sweep = self._sweeps.sweep(blocks.table, costs, cost, most_steps)
        has_sizes = not sweep.surplus  # if not, the assignment stays as it was
        self._blocks, self._costs = (blocks, costs) if has_sizes and blocks.count == 1 else (None, None)
        del costs
        if has_sizes:
            self._adopt(blocks)
        return not sweep.left

    def _new_blocks(self, labels: Int64s) -> PartBlocks:
        return PartBlocks(self._job, self._problem, labels)

    def _adopt(self, blocks: PartBlocks) -> None:
        self.assignment = blocks.labels()
        self.measured = blocks.measure(self._goal.scale_of_squares)
        self.sums = self.measured.sums

    def _new_costs(self, blocks: PartBlocks) -> PartCosts:
        return self._pooled_costs(blocks, is_free=self._problem.is_free, kinds=self._problem.sizes)

    def _pooled_costs(self, blocks: PartBlocks, *, is_free: Bools, kinds: Int64s | None) -> PartCosts:
        """Each part keeps its count of the columns of each kind."""
        pool, lanes = blocks.block_of_column, blocks.lanes
        if kinds is not None:
            keys, pool = ranked(kinds * blocks.count + pool)
            lanes = lanes[keys % blocks.count]
        return costs_for(blocks.table, pool=self._job.backend.xp.where(is_free, pool, -1), lanes=lanes)


class MovesKeepingApart(PartMoves):
    """In a sweep, one member of each set may move. Then members swap, which is all that a full set can."""

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        job, problem = self._job, self._problem
        self._costs = None  # they hold the movers of the last sweep
        is_complete = super().sweep(cost, most_steps)
        labels = self.assignment
        for pairing in range(1, min(problem.parts - 1, MOST_PAIRINGS) + 1):
            paired = PairedParts(job, problem, labels, job.permutation_on_host(problem.parts))
            labels = paired.after_swaps_in_sets(cost, most_steps)
            if pairing >= MOST_PAIRINGS * len(paired.held_back) / len(labels):
                break
        self.starting_from(labels)
        return is_complete

    def _new_costs(self, blocks: PartBlocks) -> PartCosts:
        job, xp, problem, stride = self._job, self._job.backend.xp, self._problem, blocks.table.stride
        assert problem.apart is not None
        movers = problem.apart.drawn_movers(job, self.assignment, problem.parts, problem.is_free)
        has_line = movers.is_mover & ~problem.is_unbound
        line = has_line.cumsum() * has_line
        place = blocks.place_of_part[movers.closed_part]
        in_block = xp.flatnonzero(place // stride == blocks.block_of_column[movers.column])
        closed = xp.zeros((int(has_line.sum()) + 1, stride), np.int8)
        closed.ravel()[(line[movers.column] * stride + place % stride)[in_block]] = 1
        is_free, kinds = movers.is_mover, problem.sizes
        if problem.keeps_counts and kinds is None:
            kinds = (
                problem.apart.sole_sets(len(is_free), least_size=POOLED_MEMBERS * problem.parts) * ~is_free
            )
            is_free = is_free | (problem.is_free & (kinds > 0))
        costs = self._pooled_costs(blocks, is_free=is_free, kinds=kinds)
        return replace(costs, closed=closed, closed_line=line.astype(np.int32))


def part_moves_for(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> PartMoves:
    return (PartMoves if problem.apart is None else MovesKeepingApart)(job, problem, goal, labels)


class MoveSweeps(Sweeps):
    """The local search by these moves, and a new incumbent that begins with their labels."""

    def __init__(self, job: Job, goal: Goal, moves: PartMoves) -> None:
        self.extra_credit = WORK_FOR_LARGEST if goal.square_scale is None else WORK_FOR_SQUARES
        self.best = first_incumbent(job, goal, moves.assignment, moves.measured)
        super().__init__(
            job,
            goal,
            self.best,
            moves_from=lambda labels, _: moves.starting_from(labels),
            can_help=partial(_can_help, goal),
        )
