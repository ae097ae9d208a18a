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
from .shares import Shares
from .stack import Stack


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

    @property
    def typical(self) -> Float64s:
        """The mean magnitude of each row's entries, where each counts by its own."""
        xp = library_of(self.l1)
        return xp.minimum(self.euclidean * self.euclidean / xp.maximum(self.l1, 1.0), self.largest)

    def of_rows(self, index: Int64s) -> "RowNorms":
        """Return the norms of these rows alone."""
        return RowNorms(self.euclidean[index], self.l1[index], self.largest[index], self.slack[index])


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Assign the columns so as to minimise the objective, within the constraints.

    A problem is stated in one of two forms. With *labels*, each column gets a part, and a row's error is its
    largest deviation from the `targets`. With *signs*, each column gets +1 or -1, and a row's error is its
    sum, offset + columns @ signs. Presolve restates two parts with signs, since columns that can be negated
    allow stronger refiners.

    The last rows may be *one-sided*: an error below zero counts for nothing in them. Those are the limit
    rows, and under the objective "excess" all rows.
    """

    columns: Columns
    norms: RowNorms
    objective: Objective
    constraints: Constraints = field(default_factory=Constraints)
    targets: Shares | None = None  # None with signs
    stack: Stack = field(default_factory=Stack)  # several problems have labels, and no rule but their counts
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
        """Whether it is a lone problem of two parts, and minimises the largest error as signs do."""
        return self.parts == 2 and not self.objective.is_squares and self.stack.is_lone

    @property
    def fits_signs(self) -> bool:
        """Whether the problem has two parts, and no rule or one-sided row that signs could not express."""
        constraints = self.constraints
        rules = constraints.sizes, constraints.apart, constraints.max_moves, constraints.allowed
        return self.is_two_way and not self.one_sided_rows and all(rule is None for rule in rules)

    @property
    def has_plain_signs(self) -> bool:
        """Whether the problem has signs, and only the magnitudes of its sums count."""
        return self.has_signs and not self.one_sided_rows and self.objective.cost is None

    @property
    def counted_rows(self) -> int:
        """The number of the rows before the limit rows."""
        margins = self.constraints.margins
        return self.columns.shape[0] - (0 if margins is None else len(margins))

    @property
    def two_sided_rows(self) -> int:
        """How many rows are charged for lying above or below their targets. These rows come first."""
        return 0 if self.objective.is_excess else self.counted_rows

    @property
    def one_sided_rows(self) -> int:
        """How many rows are charged only for lying above their targets. These rows come last."""
        return self.columns.shape[0] - self.two_sided_rows

    def charged(self, deviations: Array, row: Int64s | None = None) -> Array:
        """Return the deviations with those that count for nothing set to zero.

        Their last axis runs over these rows, or over all.
        """
        if not self.one_sided_rows:
            return deviations
        xp = library_of(deviations)
        is_one_sided = (xp.arange(self.columns.shape[0]) if row is None else row) >= self.two_sided_rows
        return deviations * ~(is_one_sided & (deviations < 0))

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
        """Whether each column is free, may go to any part, and is in no set that must be kept apart."""
        apart, allowed, is_unbound = self.constraints.apart, self.constraints.allowed, self.is_free
        if allowed is not None:
            is_unbound = is_unbound & ~allowed.is_restricted
        return is_unbound if apart is None else is_unbound & ~apart.is_member(len(is_unbound))

    def may_go_to(self, part: Array | int) -> Bools:
        """Return whether each column is free, and allowed in this part or in its own one of these parts."""
        allowed = self.constraints.allowed
        return self.is_free if allowed is None else self.is_free & allowed.permits(part)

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

    def holdings(self, backend: Backend, labels: Int64s) -> Float64s:
        """Return what each part holds under these labels, as a dense table of parts by rows."""
        xp, m = backend.xp, self.columns.shape[0]
        by_cell, row, part = cells(self.columns, labels, self.parts)
        held = xp.zeros(self.parts * m)
        held[part * m + row] = backend.add_columns(by_cell, xp.ones(len(labels)))
        return held.reshape(self.parts, m)

    def deviations(self, backend: Backend, labels: Int64s) -> Float64s:
        """Return all deviations under these labels, as a dense table of parts by rows."""
        xp, m = backend.xp, self.columns.shape[0]
        targets = self.shares.of_part[:, None] * self.shares.total
        if self.shares.stated is not None:
            targets += self.shares.stated_at(xp.arange(m), xp.arange(self.parts)[:, None])
        return self.holdings(backend, labels) - targets

    def deviation_of(self, backend: Backend, labels: Int64s, part: int) -> Float64s:
        """Return one part's deviation in each row."""
        held = backend.add_columns(self.columns, (labels == part).astype(np.float64))
        if self.shares.stated is not None:
            held -= self.shares.stated_at(backend.xp.arange(len(held)), backend.xp.full(1, part))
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
