"""Sweeps in which each column may go to its best part. cuda_kernels/moves.cu describes a step."""

from functools import partial
from typing import Self

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import ranked
from ....backends.interface import Cost, PartCosts, PartTable, Worst
from ....backends.steering import FIRST_WINDOW, PartSweep
from ...job import Job
from ...k_way import KWayProblem
from ...part_blocks import CELL_WORK, PartBlocks, redrawing_work, stride_for
from ...problem import Goal
from ..incumbent import Incumbent
from ..moves import Moves, cost_cap_for
from ..sweeps import Sweeps
from .refiner import offer_measured

# Measured on a CPU: the work of an entry of a column that proposes to move,
PROPOSAL_WORK = 6
# and the host's own work for a sweep, whatever its size.
SWEEP_OVERHEAD = 1e5


def _scoring_work(problem: KWayProblem) -> float:
    """Of finding every column's best part once. A CPU scores 16 lanes at a time."""
    columns = problem.columns
    lanes = stride_for(columns, problem.parts)
    return (columns.entries + 2 * columns.shape[1]) * (1.5 + lanes / 8)


def sweep_work(problem: KWayProblem) -> float:
    """An estimate. Making the moves and closing the sizes cost about as much as the scoring."""
    return 2 * (_scoring_work(problem) + SWEEP_OVERHEAD) + redrawing_work(problem.columns, problem.parts)


def _can_help(goal: Goal, value: float) -> bool:
    """A move changes a row by about a typical entry."""
    return goal.square_scale is not None or value >= goal.typical_entry / 16


class MoveSweeps(Sweeps):
    """The local search by moves, and a new incumbent that begins with these labels."""

    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> None:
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

    patience = 1.5

    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        self._keeps_sizes = problem.keeps_counts or problem.sizes is not None
        self._cursor = 0
        self._window = float(min(len(labels), FIRST_WINDOW))
        self._stiffness = 1.0 if self._keeps_sizes else 0.0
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
        sweep = self._visit(blocks.table, costs, cost, most_steps)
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

    def _visit(self, table: PartTable, costs: PartCosts, cost: Cost, most_steps: int) -> PartSweep:
        """Each column once, from where the last sweep ended, and then the closing steps."""
        job, n = self._job, len(self.assignment)
        job.backend.set_levels(table, costs, cost)
        sweep = PartSweep(
            first=self._cursor,
            columns=n,
            left=n,
            steps_left=most_steps,
            salt=job.salt,
            window=self._window,
            parts=self._problem.parts,
            size_cells=costs.excess.size if self._keeps_sizes else 0,
            stiffness=self._stiffness,
        )
        sweep.plan()
        while sweep.is_running:
            steps_before = sweep.all_steps_left
            job.backend.move_to_parts(table, costs, cost, sweep)
            job.count(steps=steps_before - sweep.all_steps_left)
        self._cursor, self._window, self._stiffness = sweep.first, sweep.window, sweep.stiffness

        # A closing step scores only the columns of parts that are too large, which are about a third.
        scoring = (n - sweep.left + sweep.rescanned / 3) / n * _scoring_work(self._problem)
        proposing = PROPOSAL_WORK * sweep.proposed * table.columns.entries / n
        job.count(steps=0, work=scoring + proposing + CELL_WORK * table.held.size + SWEEP_OVERHEAD)
        return sweep

    def _new_costs(self, blocks: PartBlocks) -> PartCosts:
        problem, xp = self._problem, self._job.backend.xp
        pool, lanes = blocks.block_of_column, blocks.lanes
        if problem.sizes is not None:  # each part keeps its count of the columns of each size
            keys, pool = ranked(problem.sizes * blocks.count + pool)
            lanes = lanes[keys % blocks.count]
        lines, stride = blocks.table.held.shape
        return PartCosts(
            cap=self.cost_cap,
            level=xp.empty((lines, stride), np.int32),
            line_costs=xp.empty((lines, 2), np.float32),
            pool=xp.where(problem.is_free, pool, -1).astype(np.int32),
            lanes=lanes.astype(np.int32),
            excess=xp.zeros((len(lanes), stride), np.int32),
        )
