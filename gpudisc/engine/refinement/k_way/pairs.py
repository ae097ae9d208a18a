"""The two-way search, between two parts at a time.

What it adds to moves and exchanges is differencing and exact search, so it costs and pays as they do.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ...initial.differencing import columns_for_a_partner, differencing_work
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from ..two_way.search import two_way_scheduler
from ..two_way.subsearch import SUBSEARCH_OVERHEAD, Subsearch
from .refiner import KWayRefiner
from .two_parts import TwoParts

# Each pair of parts gets this effort.
PAIR_EFFORT = 1 / 8
# A limit on cost. It takes about this many of their columns. Twice as many gain a quarter on twenty rows.
PAIR_COLUMNS = 12_000
# A limit on cost. Each of up to this many parts brings the work for one pair, a second or two in all.
# More parts take more effort, in proportion.
MOST_FUNDED_PARTS = 128
# However few the parts, there is the work for this many more pairs.
SPARE_PAIRS = 40
# A part tries this many partners in turn, and is then left as it is.
PARTNERS = 3
# The worst parts give up once this much work has not lowered the largest deviation.
PATIENT_WORK = SMALL_JOB_WORK / 2


class _PairSearch(KWayRefiner):
    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, best: Incumbent) -> None:
        super().__init__(job, problem, goal, best)
        funded_pairs = min(problem.parts, MOST_FUNDED_PARTS) + SPARE_PAIRS
        self.extra_credit = funded_pairs * PAIR_EFFORT * SMALL_JOB_WORK

    def _work_of_pair(self) -> float:
        """Infinite if differencing would not get its turn within a pair's effort."""
        m, n = self._problem.columns.shape
        if differencing_work(m) > PAIR_EFFORT * SMALL_JOB_WORK or self._is_even():
            return math.inf
        return PAIR_EFFORT * SMALL_JOB_WORK / 2 + SUBSEARCH_OVERHEAD + 8 * n

    def _narrowed(self) -> KWayProblem:
        """Only a window of the columns is free, in which two parts have about `PAIR_COLUMNS`."""
        problem, xp = self._problem, self._job.backend.xp
        n = problem.columns.shape[1]
        width = PAIR_COLUMNS * problem.parts // 2
        if width >= n:
            return problem
        first = self._job.salt % (n - width + 1)
        is_free = xp.zeros(n, bool)
        is_free[first : first + width] = problem.is_free[first : first + width]
        return replace(problem, is_free=is_free)

    def _search(
        self, labels: Int64s, parts: tuple[int, int], sums: Float64s
    ) -> Generator[None, None, Int64s]:
        """Move columns between two parts, in which they count as +1 and -1, to bring these sums down."""
        job, goal = self._job, self._goal
        # The incumbent judges the outcome, so nothing need be measured or proven.
        own_goal = replace(
            goal,
            scale=goal.scale_of_squares,
            square_scale=None,
            least=goal.least * 0,
            lower_bound=0.0,
        )
        two = TwoParts(job, self._narrowed(), own_goal, labels, parts=parts, sums=sums.astype(np.int64))
        scheduler_for = partial(two_way_scheduler, is_nested=True, round_effort=PAIR_EFFORT)
        search = Subsearch(job, two.problem, two.goal, two.present, scheduler_for=scheduler_for)
        job.count(steps=0, work=2 * len(labels))
        yield from search.round()
        return two.labels_under(search.answer().assignment)


class PartsInTurn(_PairSearch):
    """Each part in turn meets its share, by exchanging columns with the next one alone."""

    name = "parts in turn"

    def least_work(self) -> float:
        if self._goal.square_scale is not None:  # the last part would collect the errors of the lighter rows
            return math.inf
        m, n = self._problem.columns.shape
        for_a_partner = columns_for_a_partner(m)
        # With fewer columns in a part, differencing gets no further than exchanges do.
        if n / self._problem.parts < 16 * for_a_partner * math.sqrt(for_a_partner):
            return math.inf
        return (self._problem.parts - 1) * self._work_of_pair()

    def refine(self, budget: Budget) -> Steps:
        labels = self._best.assignment
        for part in range(self._problem.parts - 1):
            deviation = self._problem.deviation_of(self._job.backend, labels, part)
            labels = yield from self._search(labels, (part, part + 1), 2 * deviation)
        self._offer(labels)


class WorstParts(_PairSearch):
    """The worst part evens out with those furthest off the other way, and then the next worst does."""

    name = "worst parts"
    share = 1 / 4

    def least_work(self) -> float:
        return self._work_of_pair()

    def refine(self, budget: Budget) -> Steps:
        backend, xp, problem, goal = self._job.backend, self._job.backend.xp, self._problem, self._goal
        labels = self._best.assignment
        scale = goal.scale_of_squares.copy()
        if problem.sizes is not None:
            scale[-1] = 0.0
        deviations = problem.deviations(backend, labels)
        is_open = xp.ones(problem.parts)  # 0 for a part that has tried all its partners
        failures, least_worst = 0, math.inf
        patience = budget.another(PATIENT_WORK)
        while min(budget.left, patience.left) > 0 and is_open.any():
            scaled = deviations * scale
            if (present_worst := float(abs(scaled).max())) < least_worst:
                least_worst, patience = present_worst, budget.another(PATIENT_WORK)
            worst, row = divmod(int(xp.where(is_open[:, None] > 0, abs(scaled), -1.0).argmax()), len(scale))
            by_opposition = xp.argsort(scaled[:, row] * scaled[worst, row], kind="stable")[: PARTNERS + 1]
            partners = [part for part in by_opposition.tolist() if part != worst][:PARTNERS]
            pair = worst, partners[failures]
            found = yield from self._search(labels, pair, deviations[pair[0]] - deviations[pair[1]])

            index = xp.asarray(pair)
            after = xp.stack([problem.deviation_of(backend, found, part) for part in pair])
            if abs(after * scale).max() < abs(scaled[index]).max():
                labels, deviations[index], failures = found, after, 0
            elif (failures := failures + 1) == len(partners):
                is_open[worst] = 0.0
                failures = 0
        if labels is not self._best.assignment:
            self._offer(labels)
