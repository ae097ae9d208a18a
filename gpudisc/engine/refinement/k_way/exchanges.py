"""Exchanges of columns between parts that oppose each other, many pairs of parts in one launch.

A column looks for its best partner among hundreds in the other part. That is what dense rows need: moving any
one column upsets them, and only the difference of two like columns is a small move.
"""

import itertools
import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....backends.array_types import Bools, Float64s, Int64s
from ....backends.arrays import (
    offsets_of,
    read_back,
    repeatable_sum,
    repeated,
    sorted_with_order,
    totals_by,
)
from ....backends.interface import ExchangeRounds, PartMembers
from ....backends.memory import downloaded, library_of
from ...part_blocks import SMALL_TABLE_CELLS
from ..refiner import OFFERED_SHARE, Context, LabelRefiner
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from .descent import Descent, ranked_parts, worst_and_squares
from .moves import FIRST_SWEEPS, MOVING_SWEEPS, sweep_work
from .paired_parts import PairedParts

# A round considers up to this many columns of each part,
MOST_CANDIDATES = 512
# and fewer where their dense copy would have more numbers than this, which fit a core's cache.
DENSE_NUMBERS = 2**17
# A limit on memory: dense copies of all candidates may take this many numbers for each entry of the matrix.
NUMBERS_PER_ENTRY = 8
# The copies are padded, so even a few candidates of two parts take the space of this many for each.
PADDED_WIDTH = 8
# The host looks at the deviations, and ranks the parts anew, after this many rounds.
ROUNDS_PER_BATCH = 4
# Where the value is the largest deviation, a row that reaches it weighs 1 + this cubed in its pair. That
# gains a fifth on 24 rows. Much more lets the other rows drift.
EMPHASIS = 0.8
# There, a pair also sits out a round unless one of its deviations reaches this share of the largest. So the
# work goes to the parts that set the value. But all pairs take part in the first batch, which gains most.
FOCUS = 0.55
# Without progress, a turn goes on for a round for each part, within this range.
PATIENCE_RANGE = 8, 512
# With many rows, lower squares come with a larger worst deviation. So a turn ends after this many batches,
TRIAL_BATCHES = 2
# unless one of them came within this factor of the incumbent.
ASTRAY = 1.05
# Measured on a CPU: the work of one multiplication, which vectorises well.
PRODUCT_WORK = 1 / 8
# The work of seeing whether a pair is in focus, and of ranking its parts, for each row and round.
PAIR_WORK = 4
# The host's work for a batch, whatever its size.
BATCH_OVERHEAD = 1e5
# However small the job, a turn may take this much work. It gets more where it lowers the value itself.
WORK_FOR_LARGEST = SMALL_JOB_WORK / 4
WORK_FOR_SQUARES = SMALL_JOB_WORK * 4
# A turn may take this much more for each part, since the last of many parts need long to find their partners.
WORK_FOR_A_PART = 2e6
# The scale of a limit row. The least violation then outweighs all that the other rows could gain.
LIMIT_SCALE = 2.0**20


def _labels_of(members: PartMembers, labels: Int64s) -> Int64s:
    """Return the labels that the members now have. Fixed columns keep the given ones."""
    part = library_of(labels).arange(len(members.part_start) - 1) % len(members.deviation)
    found = labels.copy()
    found[members.member] = repeated(part, members.part_start, len(members.member))
    return found


def _singled_out(kinds: Int64s, may_cross: Bools) -> Int64s:
    """Return the kinds, with a new one for each column that may not cross, so that it finds no partner."""
    xp = library_of(kinds)
    return xp.where(may_cross, kinds, -(2**62) + xp.arange(len(kinds)))


class Exchanges(LabelRefiner):
    """The refiner that lowers the sum of the squared deviations, and with it usually the largest."""

    name = "exchanges"
    pairs_parts = True
    takes_stacks = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        problem, self._stack = context.problem, context.problem.stack
        self._rows = problem.columns.shape[0] // self._stack.problems  # of each problem
        n, all_parts = problem.columns.shape[1], problem.parts * self._stack.problems
        self.share = 4 if self._objective.is_squares else 1
        for_small_jobs = WORK_FOR_SQUARES if self._objective.is_squares else WORK_FOR_LARGEST
        self._longest_turn = (
            MOVING_SWEEPS * sweep_work(problem) + for_small_jobs + WORK_FOR_A_PART * all_parts
        )
        # Every pair gets scratch space for the width, so one large part must not set it. Free sizes may grow.
        largest_share = min(float(problem.shares.of_part[0]), 4 / problem.parts)
        growth = 1 if problem.constraints.keeps_counts else 1.5
        expected_size = int(n / self._stack.problems * largest_share * growth) + 1
        self._width = min(expected_size, MOST_CANDIDATES, max(DENSE_NUMBERS // self._rows, 16))
        self._turns_in_round = min(n, all_parts * self._width) / 2
        self._batch_work = BATCH_OVERHEAD + ROUNDS_PER_BATCH * PAIR_WORK * (self._rows + 4) * all_parts / 2
        self._shifts = (shift for size in itertools.count(1) for shift in (-size, size))

    def least_work(self) -> float:
        """Return the work of a batch, and of the dense table of deviations.

        Two columns are alike only in the rows that they share. So the sparser the matrix, the more rounds it
        takes to find a pair.
        """
        columns, parts = self._problem.columns, self._problem.parts
        m = columns.shape[0]
        fits = (
            m * parts * max(self._width, PADDED_WIDTH)
            <= NUMBERS_PER_ENTRY * columns.entries + SMALL_TABLE_CELLS
        )
        if self._best.is_even() or not fits:
            return math.inf
        turns = ROUNDS_PER_BATCH * self._turns_in_round
        return self._work_of(turns=turns, swaps=0) / self._density + 16 * m * parts

    @cached_property
    def _density(self) -> float:
        """The share of the columns that a row holds, where each row counts by its scaled variance."""
        scale, norms = self._objective.scale_of_squares, self._problem.norms
        l1_norm, norm = scale * norms.l1, scale * norms.euclidean
        overlap, variance = read_back(
            *(repeatable_sum(self._job.backend, each, times=each) for each in (l1_norm, norm))
        )
        return (
            max(float(overlap / (variance or 1.0)), 1.0)
            * self._stack.problems
            / self._problem.columns.shape[1]
        )

    def refine(self, budget: Budget) -> Steps:
        objective, labels = self._objective, self._best.assignment
        budget = budget.at_most(max(self._longest_turn, 2 * self.least_work()))
        for scale in objective.steering_scales:
            labels = yield from self._descend(labels, scale, budget.another(budget.left / 3))
        labels = yield from self._descend(labels, objective.scale_of_squares, budget)
        self._best.offer_labels(labels)

    def repair(self) -> None:
        """Run one batch, if that costs no more than the first sweeps did."""
        if self.least_work() <= FIRST_SWEEPS * sweep_work(self._problem) and not self._best.is_optimal():
            for _ in self.refine(Budget(self._job, 0.0)):
                pass

    def offers(self, labels: Int64s, paired: PairedParts, *, worst: float) -> Int64s:
        """Return for each column the bits of what its best exchange would gain, or 0, and its partner."""
        job, problem, objective = self._job, self._problem, self._objective
        members = self._members(labels, objective.scale_of_squares)
        members = replace(
            members, kind=_singled_out(paired.kinds_by_sets, problem.may_go_to(paired.other_part))
        )
        one_round = ExchangeRounds(
            order=job.backend.xp.asarray(np.r_[paired.order[::2], paired.order[1::2][::-1]], np.int64),
            rank_sums=[problem.parts - 1],
            width=self._width,
            emphasis=self._emphasis(np.array([worst])),
            salt=job.salt,
            offers=job.backend.xp.zeros((len(labels), 2), np.int64),
        )
        job.backend.exchange_columns(problem.columns, members, one_round)
        job.count(in_turn=self._width, work=self._work_of(turns=self._turns_in_round, swaps=0))
        assert one_round.offers is not None
        return one_round.offers

    def _emphasis(self, worst: Float64s) -> Float64s:
        """Return how strongly each problem's largest deviations are favoured: `EMPHASIS / worst`.

        `worst` is a NumPy array of each problem's largest deviation. The result is 0 for a problem without
        any deviation, and whenever the objective is a sum of squares.
        """
        is_emphasized = (worst > 0) & (not self._objective.is_squares)
        return self._job.backend.xp.asarray(EMPHASIS / np.where(is_emphasized, worst, np.inf))

    def _descend(self, labels: Int64s, scale: Float64s, budget: Budget) -> Generator[None, None, Int64s]:
        """Run batches while they make progress, and return the labels with the least value on the way.

        Each problem of a stack makes its own progress, and sits out once that has ended.
        """
        best, is_of_squares = self._best, self._objective.is_squares
        members = self._members(labels, scale)
        patience = min(max(self._problem.parts, PATIENCE_RANGE[0]), PATIENCE_RANGE[1])
        descent = Descent(members)
        worst, next_offer = best.values, 2
        is_going = np.ones(len(worst), bool)
        for batch in itertools.count(1):
            focus = FOCUS * EMPHASIS if batch > 1 and not is_of_squares else 0.0
            rounds = self._next_rounds(members, emphasis=self._emphasis(worst * is_going), focus=focus)
            worst, squares = self._run_batch(members, labels, rounds)
            value = squares if is_of_squares else worst
            descent.record(members, value=value, squares=squares)
            if batch >= next_offer and (value < OFFERED_SHARE * best.values).mean() > 0.5:
                best.offer_labels(_labels_of(members, labels))
                next_offer = 2 * batch
            yield
            is_going &= (ROUNDS_PER_BATCH * descent.stalled_batches < patience) & (worst > best.lower_bounds)
            if not is_of_squares and batch >= TRIAL_BATCHES:
                is_going &= descent.least_value <= ASTRAY * best.values
            if budget.left <= 0 or not is_going.any():
                break
        return _labels_of(replace(members, member=descent.best_members), labels)

    def _run_batch(
        self, members: PartMembers, labels: Int64s, rounds: ExchangeRounds
    ) -> tuple[Float64s, Float64s]:
        """Run a few rounds. Return each problem's largest deviation and sum of squares, on the host."""
        job = self._job
        counts = self._exchange(members, labels, rounds)
        counts, worst, squares = downloaded([counts, *worst_and_squares(self._problem, members.deviation)])
        swaps, turns = counts.tolist()
        job.count(steps=ROUNDS_PER_BATCH, in_turn=self._width, work=self._work_of(turns=turns, swaps=swaps))
        return worst, squares

    def _exchange(self, members: PartMembers, labels: Int64s, rounds: ExchangeRounds) -> Int64s:
        """Run the rounds, and return the numbers of exchanges and of turns.

        With sets to keep apart or allowed parts, a column's kind depends on the part that it faces, so each
        round needs new kinds.
        """
        job, xp, problem = self._job, self._job.backend.xp, self._problem
        if (apart := problem.constraints.apart) is None and problem.constraints.allowed is None:
            return job.backend.exchange_columns(problem.columns, members, rounds)
        counts, partner = xp.zeros(2, np.int64), xp.empty(problem.parts, np.int64)
        for rank_sum in rounds.rank_sums:
            partner[rounds.order] = rounds.order[
                (rank_sum + problem.parts - xp.arange(problem.parts)) % problem.parts
            ]
            present = _labels_of(members, labels)
            kinds = present * 0 if apart is None else apart.kinds(job, present, partner)
            kinds = _singled_out(kinds, problem.may_go_to(partner[present]))
            one_round = rounds._replace(rank_sums=[rank_sum])
            counts += job.backend.exchange_columns(problem.columns, replace(members, kind=kinds), one_round)
        return counts

    def _members(self, labels: Int64s, scale: Float64s) -> PartMembers:
        job, problem, sizes = self._job, self._problem, self._problem.constraints.sizes
        free = job.backend.xp.flatnonzero(problem.is_free)
        stack, all_parts = self._stack, problem.parts * self._stack.problems
        part, order = sorted_with_order(stack.numbered_apart(labels, problem.parts)[free], below=all_parts)
        job.count(work=8 * (problem.columns.entries + len(labels)))
        deviation = problem.deviations(job.backend, labels)
        if (margins := problem.constraints.margins) is not None:
            deviation[:, problem.counted_rows :] -= margins
            scale = job.backend.xp.concatenate([scale[: problem.counted_rows], margins * 0 + LIMIT_SCALE])
        return PartMembers(
            member=free[order].astype(np.int32),
            part_start=offsets_of(totals_by(part, 1, all_parts)),
            kind=None,
            weight=None if sizes is None else sizes.weight,
            room=None if sizes is None else job.backend.xp.asarray(sizes.room(labels)),
            scale=scale,
            deviation=deviation * scale,
            one_sided=problem.one_sided_rows // stack.problems,
            problems=stack.problems,
        )

    def _next_rounds(self, members: PartMembers, *, emphasis: Float64s, focus: float) -> ExchangeRounds:
        """Plan a batch, in which the highest part first meets the lowest.

        The later rounds shift the partners' ranks ever further, so in time each part meets every other.
        """
        parts = self._problem.parts
        shifts = [0, *itertools.islice(self._shifts, ROUNDS_PER_BATCH - 1)]
        return ExchangeRounds(
            order=ranked_parts(self._problem, members.deviation),
            rank_sums=[(parts - 2 + shift) % parts + 1 if parts > 2 else 1 for shift in shifts],
            width=self._width,
            emphasis=emphasis,
            salt=self._job.salt,
            focus=focus,
        )

    def _work_of(self, *, turns: float, swaps: float) -> float:
        """Return the work of these turns and swaps. Each multiplies a vector with the candidates."""
        m, n = self._rows, self._problem.columns.shape[1]
        candidates = min(self._width, n / (self._problem.parts * self._stack.problems))
        length = self._problem.columns.entries / n
        per_turn = 30 + 3 * m + (length + 4) * candidates * PRODUCT_WORK
        return turns * per_turn + swaps * m * (4 + candidates * PRODUCT_WORK) + self._batch_work
