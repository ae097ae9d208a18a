"""Several problems as one matrix, so that they share their launches.

The problems of a *stack* have the same parts and shares, and equally many rows. Their rows follow each other,
problem by problem, and no column has entries in two of them. Each has its own sizes and its own value.
"""

from typing import NamedTuple, cast

from ..backends.array_types import Array, Bools, Int64s
from ..backends.arrays import sorted_with_order
from ..backends.memory import library_of


class Stack(NamedTuple):
    """Which problem each row and each column belongs to. The default is a lone problem."""

    problems: int = 1
    problem_of_column: Int64s | None = None  # None for a lone problem

    @property
    def is_lone(self) -> bool:
        """Whether the matrix holds just one problem."""
        return self.problem_of_column is None

    def by_problem(self, of_rows: Array) -> Array:
        """Return a number for each row as a table, with a line for each problem."""
        return of_rows.reshape(self.problems, -1)

    def largest(self, of_rows: Array) -> Array:
        """Return the largest of these numbers among each problem's rows."""
        return self.by_problem(of_rows).max(axis=1)

    def everywhere(self, holds: Array) -> Bools:
        """Return whether something holds in all of each problem's rows, or in all of its parts."""
        return cast(Bools, self.by_problem(holds).all(axis=1))

    def for_rows(self, of_problems: Array, rows: int) -> Array:
        """Return for each of the stack's rows the number that its problem has. A lone number broadcasts."""
        if self.is_lone:
            return of_problems
        return of_problems[library_of(of_problems).arange(rows) // (rows // self.problems)]

    def for_columns(self, of_problems: Array) -> Array:
        """Return for each column the number that its problem has. A lone number broadcasts."""
        return of_problems if self.problem_of_column is None else of_problems[self.problem_of_column]

    def owners(self, like: Int64s) -> Int64s:
        """Return each column's problem, also for a lone one. `like` is any array with a number for each."""
        return like * 0 if self.problem_of_column is None else self.problem_of_column

    def numbered_apart(self, labels: Int64s, parts: int) -> Int64s:
        """Return the labels with numbers that no two problems share: part t of problem p becomes pk + t."""
        return labels if self.problem_of_column is None else self.problem_of_column * parts + labels

    def grouped(self, columns: Int64s) -> Int64s:
        """Return these columns problem by problem, and within each problem in their present order."""
        if self.problem_of_column is None:
            return columns
        return columns[sorted_with_order(self.problem_of_column[columns], below=self.problems)[1]]
