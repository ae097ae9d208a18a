"""Choosing which columns move, if only a few may.

It makes the best moves first, until none is left. Then it sends some columns home again, and chooses anew:
ruin and recreate (Schrimpf and others).
"""

import math

import numpy as np

from ....backends.array_types import Indices, Int64s
from ....backends.arrays import totals_by
from ....backends.interface import ONE
from ....backends.memory import move
from ...job import Job, logarithm
from ...k_way import KWayProblem
from ...part_blocks import measure_labels
from ...problem import Goal
from ..incumbent import Incumbent
from ..local_search import SQUARES_SHARPNESS
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from .crossings import Crossings, Step
from .exchanges import Exchanges
from .paired_parts import PairedParts, pairing_work
from .refiner import KWayRefiner, offer_measured

# A step makes this share of all the moves that are allowed.
STEP_SHARE = 1 / 12
# A turn may take the work of this many steps, however large the job.
FUNDED_STEPS = 48
# Recreating ends after this many steps in a row that change nothing.
PATIENCE = 4
# Up to this share of the moved columns go home at once.
RUINED_SHARE = 1 / 4
# A turn ends after this many ruins in a row that lead to nothing better.
FRUITLESS_RUINS = 64


class FewMoves(KWayRefiner):
    name = "few moves"

    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, best: Incumbent) -> None:
        super().__init__(job, problem, goal, best)
        assert problem.move_limit is not None
        self._limit = problem.move_limit
        self._wanted = max(int(min(self._limit.most, len(problem.is_free)) * STEP_SHARE), 1)
        self.extra_credit = 3 * SMALL_JOB_WORK + FUNDED_STEPS * 2 * pairing_work(problem)
        exchanges = Exchanges(job, problem, goal, best)
        is_affordable = exchanges.least_work() <= FUNDED_STEPS * pairing_work(problem)
        self._exchanges = exchanges if is_affordable else None
        # With a single pair, no other pairing is left to try.
        self._patience = min(PATIENCE, problem.parts - 1)

    def least_work(self) -> float:
        return 0.0 if self._limit.most > 0 else math.inf

    def refine(self, budget: Budget) -> Steps:
        best = self._best
        yield from self._recreate(best.assignment, budget)
        fruitless = 0
        while budget.left > 0 and fruitless < FRUITLESS_RUINS and not best.is_optimal():
            value = best.value
            if (ruined := self._ruined(best.assignment)) is None:
                return
            yield from self._recreate(ruined, budget)
            fruitless = 0 if best.value < value else fruitless + 1

    def _recreate(self, labels: Int64s, budget: Budget) -> Steps:
        sums, failures = self._offered(labels), 0
        while failures < self._patience and budget.left > 0 and self._limit.left(labels) > 0:
            order = (
                self._job.permutation_on_host(self._problem.parts)
                if failures
                else self._opposed(labels, sums)
            )
            step = self._best_step(labels, sums, order)
            if step.gain:
                labels, sums, failures = step.labels, self._offered(step.labels), 0
            else:
                failures += 1
            yield
            if self._best.is_optimal():
                return

    def _best_step(self, labels: Int64s, sums: Int64s, order: Indices) -> Step:
        paired = PairedParts(self._job, self._problem, labels, order)
        crossings = self._crossings(labels, sums, paired)
        wanted = min(self._wanted, max(self._limit.left(labels) // 2, 1))
        steps = [crossings.of_best_moves(wanted)]
        if self._exchanges is not None:
            offers = self._exchanges.offers(labels, paired, worst=self._worst(sums))
            steps.append(crossings.of_best_exchanges(offers, wanted))
        return max(steps, key=lambda step: step.gain)

    def _worst(self, sums: Int64s) -> float:
        return float((sums * self._goal.scale_of_squares).max())

    def _offered(self, labels: Int64s) -> Int64s:
        """Returns each row's largest deviation."""
        measured = measure_labels(self._job, self._problem, self._goal, labels)
        offer_measured(self._best, self._goal, labels, measured, target=math.inf)
        return measured.sums

    def _ruined(self, labels: Int64s) -> Int64s | None:
        """None if no column can go home."""
        job, problem = self._job, self._problem
        away = job.backend.xp.flatnonzero(self._limit.is_away(labels) & problem.is_free)
        if not len(away):
            return None
        count = 1 + (job.salt >> 8) % max(int(len(away) * RUINED_SHARE), 2)
        chosen = away[job.permutation(len(away))[:count]]
        # Each of them faces its home, unless an earlier one has taken either part.
        order: dict[int, None] = {}
        some = chosen[: problem.parts]
        for pair in zip(labels[some].tolist(), self._limit.home[some].tolist(), strict=True):
            if order.keys().isdisjoint(pair):
                order |= dict.fromkeys(pair)
        order |= dict.fromkeys(job.permutation_on_host(problem.parts).tolist())
        paired = PairedParts(job, problem, labels, np.array(list(order)))
        return self._crossings(labels, self._best.sums, paired).of_returning(chosen)

    def _opposed(self, labels: Int64s, sums: Int64s) -> Int64s:
        """The part that is highest in the worst row faces the lowest, and so on inwards."""
        xp, problem, columns = self._job.backend.xp, self._problem, self._problem.columns
        errors = sums * self._goal.scale_of_squares
        worst_rows = xp.flatnonzero(errors == errors.max())
        row = int(worst_rows[(self._job.salt >> 8) % len(worst_rows)])
        entry = xp.flatnonzero(columns.row == row)
        part = labels[xp.searchsorted(columns.start, entry, side="right") - 1]
        held = totals_by(
            part, ONE if columns.value is None else columns.value[entry].astype(np.int64), problem.parts
        )
        rising = np.argsort(move(held - problem.wanted.shares * problem.wanted.total[row], np), kind="stable")
        return np.column_stack([rising, rising[::-1]]).ravel()[: problem.parts]

    def _crossings(self, labels: Int64s, sums: Int64s, paired: PairedParts) -> Crossings:
        job, problem, goal = self._job, self._problem, self._goal
        cells = 2 * len(sums) * problem.parts
        return Crossings(
            job,
            problem,
            labels,
            paired,
            scale=goal.scale_of_squares,
            inverse_bound=self._best.inverse_bound,
            target=self._worst(sums),
            sharpness=logarithm(cells) if goal.square_scale is None else SQUARES_SHARPNESS,
        )
