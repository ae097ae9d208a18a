"""Sweeps in which each column may go to its best part."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ....backends.array_types import Bools, Int32s, Int64s
from ....backends.arrays import ranked, totals_by
from ....backends.interface import Cost, PartCosts, Worst
from ....backends.memory import library_of
from ....backends.steering import PartSweep
from ...constraints import ApartSets, Movers, Sizes
from ...job import Job
from ...part_blocks import PartBlocks, redrawing_work, stride_for
from ...problem import Problem, Solution
from ..incumbent import Incumbent
from ..local_search import Moves, cost_cap_for
from ..priced_sweeps import SWEEP_OVERHEAD, PricedSweeps, costs_for, scoring_work, with_weights
from ..scheduler import SMALL_JOB_WORK
from .paired_parts import PairedParts, pairing_work
from .rebalancer import rebalanced

# The sweeps without progress that the first unit of effort sits out. If the value is the largest deviation,
# one that leaves only a few rows above the target counts an eighth.
PATIENCE_FOR_LARGEST = 1.5
# The last few counts of labels are evened out only after long plateaus.
PATIENCE_FOR_SQUARES = 20
# However small the job, its sweeps get this much more work, by the kind of objective.
WORK_FOR_LARGEST = SMALL_JOB_WORK / 16
WORK_FOR_SQUARES = SMALL_JOB_WORK
# A limit on cost: the most turns in a sweep, each for one member of every set.
MOST_TURNS = 8
# With fewer than this many parts for each member of a set, moves are often blocked, so members also swap.
CROWDED_PARTS = 2
# A sweep pairs the parts up this often if sets hold back every column, and otherwise in proportion.
MOST_PAIRINGS = 8
# With this many members for each part, a set is kept even by a price, as the sizes are.
POOLED_MEMBERS = 16


# The first labels may be dealt at random, so even effort 0 gets this many sweeps of moves.
FIRST_SWEEPS = 2
# One unit of effort buys about this many sweeps of moves. Annealing takes seven.
MOVING_SWEEPS = 10


def _counts_every_cell(problem: Problem) -> bool:
    """Return whether each cell is worth mending for itself, as in a sum of squares and in meeting limits."""
    return problem.objective.is_squares or problem.objective.good_enough > 0


def moving_work(problem: Problem) -> float:
    """Return the work of the sweeps of moves that one unit of effort buys."""
    for_small_jobs = WORK_FOR_SQUARES if _counts_every_cell(problem) else WORK_FOR_LARGEST
    return MOVING_SWEEPS * sweep_work(problem) + for_small_jobs


def sweep_work(problem: Problem) -> float:
    """Return an estimate of one sweep's work. Moving and closing cost about as much as the scoring."""
    columns, parts = problem.columns, problem.parts
    scoring = scoring_work(columns, lanes=stride_for(columns, parts))
    work = 2 * (scoring + SWEEP_OVERHEAD) + redrawing_work(columns, parts)
    if (apart := problem.constraints.apart) is None:
        return work
    is_crowded = parts * apart.sets < CROWDED_PARTS * len(apart.column)
    return 2 * (work + is_crowded * pairing_work(problem))


class PartMoves(Moves):
    """Labels that sweeps of moves change. One block of parts keeps its table, and several are drawn anew."""

    def __init__(self, job: Job, problem: Problem, labels: Int64s) -> None:
        self._job = job
        self._problem = problem
        keeps_sizes = problem.constraints.keeps_counts or problem.constraints.sizes is not None
        self._sweeps = PricedSweeps(
            job, columns=len(labels), parts=problem.parts * problem.stack.problems, keeps_sizes=keeps_sizes
        )
        self._keeps_each_weight = False  # whether each part keeps its count of the columns of each weight
        self.patience = PATIENCE_FOR_SQUARES if _counts_every_cell(problem) else PATIENCE_FOR_LARGEST
        self.cost_cap = cost_cap_for(problem.columns.longest)
        self._blocks: PartBlocks | None = self._new_blocks(labels)
        self._costs: PartCosts | None = None  # of those blocks
        self._adopt(self._blocks)

    def starting_from(self, start: Solution) -> Self:
        """Return these moves, now at the labels of the start."""
        if (start.assignment != self.assignment).any():
            self._jump_to(start.assignment)
        return self

    def offer_to(self, best: Incumbent, target: float) -> Worst:
        return best.offer_labels(self.assignment, self.measured, target=target)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        """Sweep once. If the parts cannot be brought back to their sizes, the labels stay as they were."""
        blocks, sizes = self._blocks or self._new_blocks(self.assignment), self._problem.constraints.sizes
        sweep = self._visit(blocks, cost, most_steps)
        if sizes is not None:
            sizes = sizes.widened_for(self.assignment)
        has_sizes = not (sweep.surplus if sizes is None else sizes.violation(blocks.labels()))
        if not has_sizes or blocks.count > 1:
            self._blocks = self._costs = None
        if has_sizes:
            self._adopt(blocks)
        elif sizes is not None:
            self._rebalance(blocks.labels(), sizes)
        return not sweep.left

    def _visit(self, blocks: PartBlocks, cost: Cost, most_steps: int) -> PartSweep:
        """Let every free column move once, and then close the sizes."""
        has_weights = self._problem.constraints.sizes is not None  # whose totals change between sweeps
        if self._costs is None or has_weights:
            costs = self._costs_for(blocks, kinds=self._problem.stack.problem_of_column)
            self._costs = replace(costs, pool=_pool_of_movers(costs, self._problem.is_free))
        return self._sweeps.sweep(blocks.table, self._costs, cost, most_steps)

    def _costs_for(self, blocks: PartBlocks, *, kinds: Int64s | None) -> PartCosts:
        """Return the terms of a sweep in which each part keeps its size, and its count of each kind."""
        costs = self._costs_of_sizes(blocks, kinds=kinds)
        if (allowed := self._problem.constraints.allowed) is None:
            return costs
        closed, line = blocks.closed_lanes(allowed)
        return replace(costs, closed=closed, closed_line=line.astype(np.int32))

    def _costs_of_sizes(self, blocks: PartBlocks, *, kinds: Int64s | None) -> PartCosts:
        pool, lanes, sizes = blocks.block_of_column, blocks.lanes, self._problem.constraints.sizes
        if sizes is not None and not self._keeps_each_weight:
            return with_weights(
                costs_for(blocks.table, pool=pool, lanes=lanes), sizes, self.assignment, blocks
            )
        if sizes is not None:
            kinds = ranked(sizes.weight)[1]
        if kinds is not None:
            keys, pool = ranked(kinds * blocks.count + pool)
            lanes = lanes[keys % blocks.count]
        return costs_for(blocks.table, pool=pool, lanes=lanes)

    def _rebalance(self, labels: Int64s, sizes: Sizes) -> None:
        """Meet the sizes that the closing steps missed. If that fails, later sweeps take no such risk."""
        labels = rebalanced(self._job, self._problem, labels, sizes, work=moving_work(self._problem) / 2)
        if sizes.violation(labels):
            self._keeps_each_weight = True
        else:
            self._jump_to(labels)

    def _jump_to(self, labels: Int64s) -> None:
        self._blocks = self._costs = None  # before the next table takes its memory
        self._blocks = self._new_blocks(labels)
        self._adopt(self._blocks)

    def _new_blocks(self, labels: Int64s) -> PartBlocks:
        return PartBlocks(self._job, self._problem, labels)

    def _adopt(self, blocks: PartBlocks) -> None:
        self.assignment = blocks.labels()
        self.measured = blocks.measure()
        self.row_errors = self.measured.row_errors


class MovesKeepingApart(PartMoves):
    """Sweeps in which the members of a set take turns to move. Members of a crowded set also swap."""

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        job, problem = self._job, self._problem
        is_complete = super().sweep(cost, most_steps)
        if problem.parts >= CROWDED_PARTS * self._largest_set:
            return is_complete
        labels = self.assignment
        for pairing in range(1, min(problem.parts - 1, MOST_PAIRINGS) + 1):
            paired = PairedParts(job, problem, labels, job.permutation_on_host(problem.parts))
            labels = paired.after_swaps_in_sets(cost, most_steps)
            if pairing >= MOST_PAIRINGS * len(paired.held_back) / len(labels):
                break
        self.starting_from(Solution.of_labels(labels))
        return is_complete

    @cached_property
    def _apart(self) -> ApartSets:
        assert self._problem.constraints.apart is not None
        return self._problem.constraints.apart

    @cached_property
    def _largest_set(self) -> int:
        return int(totals_by(self._apart.set_of, self._apart.multiplicity, self._apart.sets).max())

    def _visit(self, blocks: PartBlocks, cost: Cost, most_steps: int) -> PartSweep:
        """Let one member of each set move in each turn. The last turn takes all other columns along."""
        job, xp, problem, apart = self._job, self._job.backend.xp, self._problem, self._apart
        n, kinds = len(problem.is_free), None
        movable_at_once = problem.is_free & ~apart.is_member(n)
        if problem.constraints.keeps_counts:
            kinds = apart.sole_sets(n, least_size=POOLED_MEMBERS * problem.parts)
            movable_at_once = movable_at_once | (problem.is_free & (kinds > 0))
        costs = self._costs_for(blocks, kinds=kinds)
        self._sweeps.summarize_cells(blocks.table, costs, cost)

        takes_turns = problem.is_free & ~movable_at_once
        members = int(takes_turns.sum())
        turns = min(max(round(members / apart.sets), 1), problem.parts // 2, MOST_TURNS)
        has_moved = xp.zeros(n, bool)
        for turn in range(1, turns + 1):
            movers = apart.drawn_movers(job, blocks.labels(), problem.parts, takes_turns, has_moved)
            has_moved |= movers.is_mover
            may_move = movers.is_mover | movable_at_once if turn == turns else movers.is_mover
            in_turn = replace(costs, pool=_pool_of_movers(costs, may_move))
            sweep = self._sweeps.visit(
                blocks.table,
                _closing_lanes(in_turn, movers, blocks),
                cost,
                most_steps,
                closes=turn == turns,
                free_share=int(may_move.sum()) / n,
            )
        return sweep


def _pool_of_movers(costs: PartCosts, may_move: Bools) -> Int32s:
    """Return each column's pool, or -1 if it may not move."""
    return library_of(may_move).where(may_move, costs.pool, np.int32(-1))


def _closing_lanes(costs: PartCosts, movers: Movers, blocks: PartBlocks) -> PartCosts:
    """Return the costs with a new line for each mover, which closes further lanes beside its earlier ones."""
    xp, stride = library_of(movers.column), blocks.table.stride
    earlier = xp.zeros(len(movers.is_mover), np.int32) if costs.closed_line is None else costs.closed_line
    line = xp.where(movers.is_mover, movers.is_mover.cumsum() + (len(costs.closed) - 1), earlier)
    place = blocks.place_of_part[movers.closed_part]
    in_block = xp.flatnonzero(place // stride == blocks.block_of_column[movers.column])
    closed = xp.concatenate([costs.closed, costs.closed[earlier[xp.flatnonzero(movers.is_mover)]]])
    closed.ravel()[(line[movers.column] * stride + place % stride)[in_block]] = 1
    return replace(costs, closed=closed, closed_line=line.astype(np.int32))


def part_moves_for(job: Job, problem: Problem, labels: Int64s) -> PartMoves:
    """Return the moves that keep this problem's constraints, at these labels."""
    return (PartMoves if problem.constraints.apart is None else MovesKeepingApart)(job, problem, labels)
