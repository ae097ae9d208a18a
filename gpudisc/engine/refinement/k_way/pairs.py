"""The search of signs, between two parts at a time.

With two parts in all, that is the whole search. With more, what it adds to moves and exchanges is
differencing, list merging and exact search, so it costs and pays as they do.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ...presolve.two_parts import both_parts, two_parts
from ...problem import Problem
from ..differencing import columns_for_a_partner, differencing_work
from ..refiner import MOST_NESTED_ROUNDS, OFFERED_SHARE, Context, NestedSearch, ProblemRefiner
from ..scheduler import SEARCH_OVERHEAD, SMALL_JOB_WORK, Budget, Steps

# Each pair of parts gets this share of a unit of effort.
PAIR_EFFORT = 1 / 8
# A limit on cost. A pair's search takes about this many columns. Twice as many gain a quarter on 20 rows.
PAIR_COLUMNS = 12_000
# A limit on cost. A unit of effort pays for the pairs of up to this many parts, a second or two in all.
MOST_FUNDED_PARTS = 128
# With sets to keep apart, two parts get no other sweeps, and a sweep of swaps costs about this many of flips.
SWAPPING_SHARE = 3.0
# A part tries this many partners in turn, and is then left as it is.
PARTNERS = 3
# The worst parts get this share of a turn's credit, and the work of one small job.
WORST_PARTS_SHARE = 1 / 5
# They give up once this much work has not lowered the largest deviation.
PATIENT_WORK = SMALL_JOB_WORK / 2


class PairsOfParts(ProblemRefiner):
    """Nested searches of two parts: each part with the next, then the worst with their opposites."""

    name = "pairs of parts"
    pairs_parts = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.share = 1.5 * min(MOST_FUNDED_PARTS / self._problem.parts, 1.0)
        self._saved_for_chain = 0.0
        self._of_both: NestedSearch | None = None
        self._known_value = math.inf  # the incumbent's, when that search last ran
        self._are_pairs_solved = False  # whether each search of the latest turn reached its optimum
        self._awaited_work = 0.0

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        return context.shards is None and not problem.has_signs and problem.constraints.max_moves is None

    def least_work(self) -> float:
        return 0.0 if self._problem.is_two_way else max(self._work_of_pair(), self._awaited_work)

    def refine(self, budget: Budget) -> Steps:
        if self._problem.fits_signs:
            yield from self._search_on()
            return
        if self._problem.is_two_way:
            share = 1.0 if self._problem.constraints.apart is None else SWAPPING_SHARE
            search = self._search(
                both_parts(self._job, self._problem.unmeasured(), self._best.assignment), share
            )
            yield from self._follow(search, until_round=min(budget.round_number, MOST_NESTED_ROUNDS))
        self._saved_for_chain += budget.work
        if self._work_of_chain() <= self._saved_for_chain and not self._best.is_optimal():
            self._saved_for_chain = 0.0
            yield from self._chain()
        if self._work_of_pair() < math.inf and not self._best.is_optimal():
            key_before, self._are_pairs_solved = self._best.key, True
            yield from self._worst_parts(budget.another(WORST_PARTS_SHARE * budget.work + SMALL_JOB_WORK))
            # If even their optima gained nothing, the pairs wait for other refiners to change them.
            is_exhausted = self._are_pairs_solved and self._best.key == key_before
            self._awaited_work = 2 * budget.work if is_exhausted else 0.0

    def _search_on(self) -> Steps:
        """Give the search of both parts another round. It rules nothing out, so its proofs hold here."""
        best = self._best
        if self._of_both is None or best.value < self._known_value:
            self._of_both = self._search(both_parts(self._job, self._problem, best.assignment), 1.0)
        yield from self._follow(self._of_both, until_round=self._of_both.rounds + 1)
        self._known_value, answer = best.value, self._of_both.answer()
        best.raise_lower_bound(answer.lower_bound)
        if self._of_both.is_finished():
            best.note_exact_optimum(0.0, proven=answer.assignment if answer.is_proven_optimal else None)

    def _work_of_pair(self) -> float:
        """Return the work of one pair's search, or infinity if differencing would get no turn in it."""
        m, n = self._problem.counted_rows, self._problem.columns.shape[1]
        if differencing_work(m) > PAIR_EFFORT * SMALL_JOB_WORK or self._best.is_even():
            return math.inf
        return PAIR_EFFORT * SMALL_JOB_WORK / 2 + SEARCH_OVERHEAD + 8 * n

    def _work_of_chain(self) -> float:
        """Return the work of `_chain`, or infinity if it could not help."""
        if self._objective.is_squares:  # the last part would collect the errors of the lighter rows
            return math.inf
        m, n = self._problem.counted_rows, self._problem.columns.shape[1]
        for_a_partner = columns_for_a_partner(m)
        # With fewer columns in a part, differencing gets no further than exchanges do.
        if n / self._problem.parts < 16 * for_a_partner * math.sqrt(for_a_partner):
            return math.inf
        return (self._problem.parts - 1) * self._work_of_pair()

    def _chain(self) -> Steps:
        """Let each part in turn meet its share, by exchanging columns with the next one alone.

        It also makes up for what the earlier parts have missed, or the last one would collect all that.
        """
        backend, problem, labels = self._job.backend, self._problem, self._best.assignment
        missed = backend.xp.zeros(problem.columns.shape[0])
        for part in range(problem.parts - 1):
            deviation = missed + problem.deviation_of(backend, labels, part)
            labels = yield from self._search_pair(labels, (part, part + 1), 2 * deviation)
            missed += problem.deviation_of(backend, labels, part)
        self._best.offer_labels(labels)

    def _worst_parts(self, budget: Budget) -> Steps:
        """Even the worst part out with those furthest off the other way, and then the next worst."""
        backend, xp, problem = self._job.backend, self._job.backend.xp, self._problem
        labels = offered = self._best.assignment
        scale, deviations = self._objective.scale_of_squares, problem.deviations(backend, labels)
        is_open = xp.ones(problem.parts)  # 0 for a part that has tried all its partners
        failures, least_worst = 0, math.inf
        patience = budget.another(PATIENT_WORK)

        def errors_of(deviations: Float64s) -> Float64s:
            return abs(problem.charged(deviations) * scale)

        offered_worst = float(errors_of(deviations).max())
        while min(budget.left, patience.left) > 0 and is_open.any():
            scaled, errors = deviations * scale, errors_of(deviations)
            if (present_worst := float(errors.max())) < least_worst:
                least_worst, patience = present_worst, budget.another(PATIENT_WORK)
            if present_worst < OFFERED_SHARE * offered_worst:
                offered, offered_worst = labels, present_worst
                self._best.offer_labels(labels)
            worst, row = divmod(int(xp.where(is_open[:, None] > 0, errors, -1.0).argmax()), len(scale))
            by_opposition = xp.argsort(scaled[:, row] * scaled[worst, row], kind="stable")[: PARTNERS + 1]
            partners = [part for part in by_opposition.tolist() if part != worst][:PARTNERS]
            pair = worst, partners[failures]
            found = yield from self._search_pair(labels, pair, deviations[pair[0]] - deviations[pair[1]])

            index = xp.asarray(pair)
            after = xp.stack([problem.deviation_of(backend, found, part) for part in pair])
            if errors_of(after).max() < errors[index].max():
                labels, deviations[index], failures = found, after, 0
            elif (failures := failures + 1) == len(partners):
                is_open[worst] = 0.0
                failures = 0
        if labels is not offered:
            self._best.offer_labels(labels)

    def _search_pair(
        self, labels: Int64s, parts: tuple[int, int], sums: Float64s
    ) -> Generator[None, None, Int64s]:
        """Return the labels after moving columns between two parts to bring these sums towards zero."""
        job, objective = self._job, self._objective
        # With whole totals, a pair that is within half a whole of its aim can get no closer.
        close_enough = (objective.quantum - objective.granularity) / 2
        guide = replace(objective.as_guide(), lower_bound=max(close_enough, 0.0))
        problem = replace(self._within_window(), objective=guide)
        search = self._search(
            two_parts(job, problem, labels, parts=parts, row_sums=sums.astype(np.int64)), PAIR_EFFORT
        )
        job.count(steps=0, work=2 * len(labels))
        yield from search.run(until_round=1)
        self._are_pairs_solved &= search.is_finished()
        return search.answer().assignment

    def _within_window(self) -> Problem:
        """Return the problem with a window of free columns, in which two parts have `PAIR_COLUMNS`."""
        problem, n = self._problem, self._problem.columns.shape[1]
        width = PAIR_COLUMNS * problem.parts // 2
        if width >= n:
            return problem
        first = self._job.salt % (n - width + 1)
        is_fixed = self._job.backend.xp.ones(n, bool)
        is_fixed[first : first + width] = ~problem.is_free[first : first + width]
        return problem.with_constraints(is_fixed=is_fixed)
