"""The normal form of a two-way problem, and the way back from it.

In the normal form, every column is free and every row has entries. Fixed columns have become the offset,
and empty columns are set aside. Classes are gone if the empty columns can make up any of their sums.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...backends.array_types import Int64s, Signs
from ...backends.arrays import indices_of, raise_to, ranked, read_back, totals_by
from ...backends.interface import ONE, Columns
from ..classes import signs_by_rank
from ..columns import alternating_signs, size_of, squared_norms
from ..job import Job
from ..problem import Answer, Goal, Problem, Solution


class Presolved:
    """`problem`, `goal` and `start` are in the normal form, and `postsolve` leads back."""

    def __init__(
        self, job: Job, problem: Problem, goal: Goal, present: Solution, *, free: Int64s | None = None
    ) -> None:
        """The `free` columns, by default all, may leave the present answer, whose sums give the offset."""
        self._job = job
        self._present = present
        self.problem, self.goal, self.start = problem, goal, present
        self._columns = _ColumnMap(problem.classes)
        self._kept_rows: Int64s | None = None
        self._dropped_value = 0.0  # of the worst row that no free column touches

        if free is not None:
            self._keep_columns(free, job.backend.take_columns(problem.columns, free))
            self.goal = replace(goal_for_columns(job, goal, self.problem.columns), has_offset=True)
        lengths = self.problem.columns.lengths
        is_filled, has_entries = lengths > 0, self.goal.l1_norm > 0
        longest = lengths.max() if len(lengths) else lengths.sum()
        filled_columns, filled_rows, longest = read_back(is_filled.sum(), has_entries.sum(), longest)
        if self.problem.columns.most_in_column is None:
            self.problem = replace(
                self.problem, columns=replace(self.problem.columns, most_in_column=longest)
            )
        job.count(steps=0, work=len(is_filled) + len(has_entries))
        self.has_entries: bool = filled_columns > 0
        if not self.has_entries:
            return
        if filled_columns < len(is_filled):
            self._set_empty_columns_aside(indices_of(is_filled, filled_columns))
        if filled_rows < len(has_entries):
            self._keep_rows(indices_of(has_entries, filled_rows))
        if self.goal.has_offset:
            self._find_offset()
        if (measure := goal.measure) is not None:
            all_signs = self._columns.all_signs
            self.goal = replace(self.goal, measure=lambda signs: measure(all_signs(signs, present.signs)))

    def postsolve(self, answer: Answer, *, around: Solution | None = None) -> Answer:
        """For the problem as it was given. What was set aside is as in `around`, or else as it was."""
        around = around or self._present
        sums = answer.sums
        if self._kept_rows is not None:
            sums = around.sums.copy()
            sums[self._kept_rows] = answer.sums
        return Answer(
            assignment=self._columns.all_signs(answer.assignment, around.signs),
            sums=sums,
            lower_bound=max(answer.lower_bound, self._dropped_value - self.goal.tolerance),
            is_proven_optimal=answer.is_proven_optimal,
        )

    def _keep_columns(self, index: Int64s, columns: Columns) -> None:
        classes = self.problem.classes
        self.problem = Problem(
            columns=columns,
            classes=None if classes is None else ranked(classes[index])[1],
            scale=self.problem.scale,
            norm=self.problem.norm,
            count=self.problem.count if columns.entries == self.problem.columns.entries else None,
        )
        self.start = Solution(self.start.signs[index], self.start.sums)
        self._columns.kept = self._columns.among_all(index)

    def _set_empty_columns_aside(self, filled: Int64s) -> None:
        xp, columns, classes = self._job.backend.xp, self.problem.columns, self.problem.classes
        if classes is not None:
            empty = xp.flatnonzero(columns.lengths == 0)
            if not _can_make_up_any_sum(classes, self.start.signs, empty):
                return  # they stay, as the cheapest partners in a swap
            self._columns.spare = self._columns.among_all(empty)
            self.problem = replace(self.problem, classes=None)
        start = xp.concatenate([columns.start[filled], columns.start[-1:]])
        self._keep_columns(filled, replace(columns, shape=(columns.shape[0], len(filled)), start=start))

    def _keep_rows(self, kept: Int64s) -> None:
        xp, columns, goal = self._job.backend.xp, self.problem.columns, self.goal
        number = xp.zeros(columns.shape[0], np.int32)
        number[kept] = xp.arange(len(kept), dtype=np.int32)
        renumbered = replace(columns, shape=(len(kept), columns.shape[1]), row=number[columns.row])
        self._job.count(steps=0, work=columns.entries)

        errors = abs(self.start.sums) * goal.scale
        self._dropped_value = float(xp.where(goal.l1_norm > 0, 0.0, errors).max())
        self._kept_rows = kept
        self.problem = Problem(columns=renumbered, classes=self.problem.classes, scale=goal.scale[kept])
        self.start = Solution(self.start.signs, self.start.sums[kept])
        self.goal = goal.of_rows(kept)
        if self._dropped_value + goal.tolerance >= goal.lower_bound:  # that bound may be a dropped row's
            self.goal = replace(self.goal, lower_bound=float((self.goal.least * self.goal.scale).max()))

    def _find_offset(self) -> None:
        """It counts as one more entry of each row, and the largest entry may exceed all others together."""
        xp, goal = self._job.backend.xp, self.goal
        offset = self.start.sums - replace(self.problem, offset=None).sums(
            self._job.backend, self.start.signs
        )
        self._job.count(steps=0, work=size_of(self.problem.columns))
        total = goal.l1_norm + abs(offset)
        dominance = 2 * xp.maximum(goal.largest, abs(offset)) - total * (1 + 2**-50) - 2 * goal.slack
        least = xp.maximum(goal.least, dominance)
        lower_bound, is_needed = read_back((least * goal.scale).max(), offset.any())
        self.goal = replace(goal, least=least, lower_bound=max(goal.lower_bound, lower_bound))
        self.problem = replace(self.problem, offset=offset if is_needed else None)


@dataclass
class _ColumnMap:
    """From the signs of the kept columns to those of all."""

    classes: Int64s | None
    kept: Int64s | None = None  # None while all are
    spare: Int64s | None = None  # the empty columns, if they must make up the classes' sums

    def among_all(self, index: Int64s) -> Int64s:
        return index if self.kept is None else self.kept[index]

    def all_signs(self, kept_signs: Signs, present: Signs) -> Signs:
        if self.kept is None:
            return kept_signs
        signs = present.copy()
        signs[self.kept] = kept_signs
        if self.spare is not None and self.classes is not None:
            preference = signs.astype(np.int64)
            preference[self.spare] = 0  # so that only the spare columns change
            signs = signs_by_rank(preference, self.classes, like=present)
        return signs


def _can_make_up_any_sum(classes: Int64s, signs: Signs, empty: Int64s) -> bool:
    count = int(classes.max()) + 1
    spare = totals_by(classes[empty], 1, count)
    others = totals_by(classes, 1, count) - spare
    return bool((spare >= others + abs(totals_by(classes, signs.astype(np.int64), count))).all())


def unsolved(job: Job, problem: Problem) -> Solution:
    """Stands for the present answer of a problem with no offset, at most one class, and no answer yet."""
    xp, (m, n) = job.backend.xp, problem.columns.shape
    return Solution(alternating_signs(xp, n), xp.zeros(m, np.int64))


def goal_for_columns(job: Job, goal: Goal, columns: Columns) -> Goal:
    """With the rows measured anew, for some of the columns that the goal was made for."""
    xp, (m, n) = job.backend.xp, columns.shape
    if columns.value is None:
        l1_norm = job.backend.add_columns(columns, xp.ones(n)).astype(np.float64)
        largest = xp.minimum(l1_norm, float(ONE))
        norm = xp.sqrt(l1_norm * ONE + 1)
    else:
        magnitude = abs(columns.value)
        largest = xp.zeros(m)
        raise_to(largest, columns.row, magnitude)
        magnitude += 1  # an entry that was truncated to zero still counts
        l1_norm = job.backend.add_columns(replace(columns, value=magnitude), xp.ones(n)).astype(np.float64)
        norm = xp.sqrt(squared_norms(job, columns) + 1)
    job.count(steps=0, work=3 * size_of(columns))
    typical = xp.minimum(norm * norm / xp.maximum(l1_norm, 1.0), largest) * goal.scale
    typical_entry = float(typical.max()) or goal.typical_entry
    return replace(goal, norm=norm, l1_norm=l1_norm, largest=largest, typical_entry=typical_entry)
