"""Giving a connected component the search that it would get alone.

The value is the worst component's, so only that one is searched, until another is the worst. The other
refiners treat all components at once, which suits a mass of small ones but not a few hard ones.
"""

import math
from dataclasses import replace

import numpy as np

from ....backends.array_types import Int32s
from ....backends.arrays import distinct, read_back
from ...columns import window
from ...job import Job
from ...presolve.components import UNION_WORK, any_row_of, row_components
from ...problem import Goal, Problem, Solution
from ..incumbent import Incumbent
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from .subsearch import SchedulerFactory, Subsearch, SubsearchRefiner

# A component with this share of the rows is as good as the whole problem, which the other refiners serve.
GIANT_SHARE = 0.9
# Limits on cost. A turn makes at most this many searches, and beyond its budget it may spend the work of a
# quarter as many small jobs: a few seconds in all.
MOST_SEARCHES = 256


class Components(SubsearchRefiner):
    name = "components"

    def __init__(
        self, job: Job, problem: Problem, goal: Goal, best: Incumbent, scheduler_for: SchedulerFactory
    ) -> None:
        super().__init__(job, problem, goal, best, scheduler_for)
        self._component: Int32s | None = None  # of each row
        self._is_labelled_by_sample = False
        self._searches: dict[int, Subsearch] = {}
        self._known_signs = best.assignment  # which those searches are in step with

    def least_work(self) -> float:
        return UNION_WORK * self._problem.columns.entries if self._problem.columns.shape[0] > 1 else math.inf

    def refine(self, budget: Budget) -> Steps:
        best, present = self._best, self._best.solution
        if best.assignment is not self._known_signs:
            self._searches.clear()
        for _ in range(MOST_SEARCHES):
            search = self._search_of_worst(present)
            if search is None or search.rounds >= budget.round_number:
                break
            was_finished = search.is_finished()
            yield from search.round()
            found = search.answer(present)
            present = Solution(found.assignment, found.sums)
            if self._problem.classes is None:  # or components could exchange columns between their sides
                best.raise_lower_bound(search.lower_bound)
            if was_finished or budget.left < -MOST_SEARCHES / 4 * SMALL_JOB_WORK:
                break
        if present.signs is not best.assignment:
            best.offer(*present, tie_break=0.0)  # at an equal value, another component has still gained
            if not bool((best.assignment == present.signs).all()):
                self._searches.clear()
        self._known_signs = best.assignment

    def _search_of_worst(self, present: Solution) -> Subsearch | None:
        """None if that is the giant component, or if more share the worst value than a turn can lower."""
        xp, columns = self._job.backend.xp, self._problem.columns
        errors = abs(present.sums) * self._goal.scale
        worst_row = errors.argmax()
        component = self._labelled(worst_row)
        if component is None:
            return None
        label = int(component[worst_row])
        if label not in self._searches:
            if len(distinct(component[xp.flatnonzero(errors == errors.max())])) > MOST_SEARCHES:
                return None
            is_inside = (component[any_row_of(columns)] == label) & (columns.lengths > 0)
            own_goal = replace(self._goal, lower_bound=0.0)
            self._searches[label] = self._subsearch(own_goal, present, free=xp.flatnonzero(is_inside))
        return self._searches[label]

    def _labelled(self, worst_row: np.intp) -> Int32s | None:
        """Each row's component, or None if the worst row's is giant. A sample of columns often shows that."""
        job, columns = self._job, self._problem.columns
        m, n = columns.shape
        if self._component is None:
            self._component = row_components(job, window(columns, 0, n // 8 + 1))
            self._is_labelled_by_sample = True
        while True:
            (rows,) = read_back((self._component == self._component[worst_row]).sum())
            if rows >= GIANT_SHARE * m:
                return None
            if not self._is_labelled_by_sample:
                return self._component
            self._component = row_components(job, columns)
            self._is_labelled_by_sample = False
