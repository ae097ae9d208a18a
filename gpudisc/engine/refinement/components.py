"""Giving a connected component the search that it would get alone, for any number of parts.

The value is the worst component's, so only that one is searched, until another is the worst. The other
refiners treat all components at once, which suits a mass of small ones but not a few hard ones.
"""

from collections import Counter

import numpy as np

from ...backends.array_types import Int32s, Int64s
from ...backends.arrays import distinct, read_back
from ..columns import window
from ..presolve.components import UNION_WORK, any_row_of, of_component, row_components
from ..problem import Solution
from .refiner import Context, NestedSearch, ProblemRefiner, moves_labels_freely
from .scheduler import SMALL_JOB_WORK, Budget, Steps

# A component with this share of the rows is as good as the whole problem, which the other refiners serve.
GIANT_SHARE = 0.9
# A limit on cost: the most searches in one turn.
MOST_SEARCHES = 256
# Each component deserves a small job's work, so a turn may overspend by this much: a few seconds in all.
MOST_DEBT = 64 * SMALL_JOB_WORK


class Components(ProblemRefiner):
    """A nested search of the worst component, again and again."""

    name = "components"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._component: Int32s | None = None  # of each row
        self._is_labelled_by_sample = False
        self._searches: dict[int, tuple[NestedSearch, Int64s]] = {}  # each with its columns
        self._rounds: Counter[int] = Counter()  # that each component has had since the incumbent changed
        self._known = context.best.assignment  # which those searches are in step with
        constraints = self._problem.constraints
        # Weights and sets tie the components together, so that each search outdates the others.
        self._are_tied = constraints.sizes is not None or constraints.apart is not None
        self._are_independent = (
            not (self._are_tied or constraints.keeps_counts) and constraints.classes is None
        )

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        is_searched_here = problem.has_plain_signs or (
            moves_labels_freely(problem) and not problem.objective.is_squares
        )
        return context.shards is None and is_searched_here and problem.columns.shape[0] > 1

    def least_work(self) -> float:
        return UNION_WORK * self._problem.columns.entries

    def refine(self, budget: Budget) -> Steps:
        best, present = self._best, self._best.solution
        if best.assignment is not self._known:
            self._searches.clear()
            self._rounds.clear()
        for _ in range(MOST_SEARCHES):
            component = self._worst_component(present)
            if component is None or self._rounds[component] >= budget.round_number:
                break
            search, columns = self._search_of(component, present)
            was_finished = search.is_finished()
            self._rounds[component] += 1
            yield from search.run(until_round=search.rounds + 1)
            found = search.answer()
            present = self._merged(present, found.solution, component, columns)
            best.offer(present, tie=best.key.tie)  # at an equal value, this component has still gained
            if self._are_independent:
                best.raise_lower_bound(search.lower_bound)
            if was_finished or budget.left < -MOST_DEBT:
                break
        is_in_step = bool((best.assignment == present.assignment).all())
        self._known = best.assignment if is_in_step else present.assignment

    def _worst_component(self, present: Solution) -> int | None:
        """Return the component of the worst row, unless it is giant or too many others are as bad."""
        errors = abs(present.row_errors) * self._objective.scale
        worst_row = errors.argmax()
        component = self._components_unless_giant(worst_row)
        if component is None:
            return None
        as_bad = distinct(component[self._job.backend.xp.flatnonzero(errors == errors.max())])
        return int(component[worst_row]) if len(as_bad) <= MOST_SEARCHES else None

    def _search_of(self, component: int, present: Solution) -> tuple[NestedSearch, Int64s]:
        """Return a component's search, which may have had some rounds already, and its columns."""
        if component not in self._searches:
            if self._are_tied:
                self._searches.clear()
            assert self._component is not None
            columns = self._problem.columns
            is_inside = (self._component[any_row_of(columns)] == component) & (columns.lengths > 0)
            inside = self._job.backend.xp.flatnonzero(is_inside)
            self._searches[component] = (
                self._search(of_component(self._job, self._problem, present, inside), 1.0),
                inside,
            )
        return self._searches[component]

    def _merged(self, present: Solution, found: Solution, component: int, columns: Int64s) -> Solution:
        """Return the present solution with one component as it is in another solution."""
        assignment = present.assignment.copy()
        assignment[columns] = found.assignment[columns]
        assert self._component is not None
        row_errors = self._job.backend.xp.where(
            self._component == component, found.row_errors, present.row_errors
        )
        return Solution(assignment, row_errors)

    def _components_unless_giant(self, worst_row: np.intp) -> Int32s | None:
        """Return each row's component, or None if the worst row's is giant, as a sample often shows."""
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
