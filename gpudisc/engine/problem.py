"""The one problem that every search solves, and the types of its answers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..backends.array_types import Array, Bools, Float64s, Int64s, Signs
from ..backends.interface import Backend, Columns
from ..backends.memory import library_of
from .columns import cells
from .constraints import Constraints
from .objective import Objective


@dataclass(frozen=True, kw_only=True)
class SignProblem:
    """All that the proof of the bound sees: find signs that keep offset + columns @ signs small.

    With lambda = sqrt(2 ln 4m), a row of norm sigma ends within lambda sigma, or with an offset, within
    |offset| + sqrt(2) lambda sigma. With classes, sigma is the norm after subtracting columns in pairs.
    """

    columns: Columns
    offset: Int64s | None = None
    classes: Int64s | None = None  # numbered from 0; the signs in each must add up to zero
    scale: Float64s | None = None  # what each row counts for when columns are matched; without it, none are
    # These two only save a pass over the matrix.
    norm: Float64s | None = None  # positive, and at least each row's Euclidean norm
    count: Int64s | None = None  # the entries in each row


class RowNorms(NamedTuple):
    """The sizes of a matrix's rows, in the engine's units."""

    euclidean: Float64s  # rounded up, and positive
    l1: Float64s  # 0 only in a row without entries
    largest: Float64s  # magnitude
    slack: Int64s  # the most by which a row's error differs from the caller's, since entries were truncated
    entries: Int64s | None = None  # in each row, if that is known

    def of_rows(self, index: Int64s) -> "RowNorms":
        """Return the norms of these rows alone."""
        return RowNorms(self.euclidean[index], self.l1[index], self.largest[index], self.slack[index])


class Shares(NamedTuple):
    """The targets of a split: part t should hold of_part[t] times each row's total."""

    of_part: Float64s  # in falling order
    total: Float64s

    def deviations(self, row: Int64s, part: Int64s, held: Float64s) -> Float64s:
        """Return how far each of these cells is from its target, given what it holds."""
        return held - self.of_part[part] * self.total[row]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Assign the columns so as to minimise the objective, within the constraints.

    A problem is stated in one of two forms. With *labels*, each column gets a part, and a row's error is its
    largest deviation from the `targets`. With *signs*, each column gets +1 or -1, and a row's error is its
    sum, offset + columns @ signs. Presolve restates two parts with signs, since columns that can be negated
    allow stronger refiners.
    """

    columns: Columns
    norms: RowNorms
    objective: Objective
    constraints: Constraints = field(default_factory=Constraints)
    targets: Shares | None = None  # None with signs
    has_offset: bool = False  # so that negating all signs may change the value
    offset: Int64s | None = None  # presolve works it out from the errors of the start

    @property
    def has_signs(self) -> bool:
        """Whether an assignment is a sign for each column, and not a label."""
        return self.targets is None

    @property
    def shares(self) -> Shares:
        """The targets of a problem with labels."""
        assert self.targets is not None
        return self.targets

    @property
    def parts(self) -> int:
        """The number of parts, which is two with signs."""
        return 2 if self.targets is None else len(self.targets.of_part)

    @property
    def is_two_way(self) -> bool:
        """Whether the problem has two parts and minimises the largest error, as the refiners of signs do."""
        return self.parts == 2 and not self.objective.is_squares

    @property
    def fits_signs(self) -> bool:
        """Whether the problem has two parts, and no weights, sets to keep apart or limit on moves."""
        rules = self.constraints.sizes, self.constraints.apart, self.constraints.max_moves
        return self.is_two_way and all(rule is None for rule in rules)

    @cached_property
    def is_free(self) -> Bools:
        """Whether each column may leave its part."""
        is_fixed = self.constraints.is_fixed
        return (
            library_of(self.columns.start).ones(self.columns.shape[1], bool)
            if is_fixed is None
            else ~is_fixed
        )

    @cached_property
    def is_unbound(self) -> Bools:
        """Whether each column is free, and in no set that must be kept apart."""
        apart = self.constraints.apart
        return self.is_free if apart is None else self.is_free & ~apart.is_member(len(self.is_free))

    def with_objective(self, **changes: Any) -> Self:
        """Return the problem with these fields of its objective changed."""
        return replace(self, objective=replace(self.objective, **changes))

    def with_constraints(self, **changes: Any) -> Self:
        """Return the problem with these fields of its constraints changed."""
        return replace(self, constraints=replace(self.constraints, **changes))

    def unmeasured(self) -> Self:
        """Return the problem for a search whose answers do not go straight to the caller."""
        return self.with_objective(measure=None)

    def as_signs(self) -> SignProblem:
        """Return a problem with signs as the proof of the bound sees it."""
        return SignProblem(
            columns=self.columns,
            offset=self.offset,
            classes=self.constraints.classes,
            scale=self.objective.scale,
            norm=self.norms.euclidean,
            count=self.norms.entries,
        )

    def row_sums(self, backend: Backend, signs: Signs) -> Int64s:
        """Return each row's sum under these signs."""
        sums = backend.add_columns(self.columns, signs.astype(np.float64))
        return sums if self.offset is None else sums + self.offset

    def deviations(self, backend: Backend, labels: Int64s) -> Float64s:
        """Return all deviations under these labels, as a dense table of parts by rows."""
        xp, m = backend.xp, self.columns.shape[0]
        by_cell, row, part = cells(self.columns, labels, self.parts)
        held = xp.zeros(self.parts * m)
        held[part * m + row] = backend.add_columns(by_cell, xp.ones(len(labels)))
        return held.reshape(self.parts, m) - self.shares.of_part[:, None] * self.shares.total

    def deviation_of(self, backend: Backend, labels: Int64s, part: int) -> Float64s:
        """Return one part's deviation in each row."""
        held = backend.add_columns(self.columns, (labels == part).astype(np.float64))
        return held - self.shares.of_part[part] * self.shares.total


class Solution(NamedTuple):
    """A sign or a label for each column, with the error that this gives each row."""

    assignment: Array
    row_errors: Int64s

    @classmethod
    def of_labels(cls, labels: Int64s) -> Self:
        """Return labels as the start of a search, which measures their errors itself."""
        return cls(labels, labels[:0])

    @property
    def signs(self) -> Signs:
        """The assignment, in a problem with signs."""
        return self.assignment

    @property
    def row_sums(self) -> Int64s:
        """The rows' errors, in a problem with signs."""
        return self.row_errors


class Answer(NamedTuple):
    """A solution, and what the search has proven about it for the caller's entries."""

    assignment: Array
    row_errors: Int64s
    lower_bound: float = 0.0  # on the value
    is_proven_optimal: bool = False  # by an exact search

    @property
    def solution(self) -> Solution:
        """The assignment and its errors."""
        return Solution(self.assignment, self.row_errors)
