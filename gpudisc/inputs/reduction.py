"""From a checked matrix to the engine's `Problem`: dropping rows, contracting groups, and whole numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int32s, Int64s
from ..backends.arrays import entries_of, one_if_zero, read_back, segment_ids
from ..backends.interface import ONE, Columns
from ..engine.columns import negated
from ..engine.job import Job
from ..engine.objective import Objective
from ..engine.presolve.rows import copy_of_rows, essential_rows
from ..engine.problem import Problem, RowNorms, SignProblem
from .checked import Matrix, power_below
from .triples import from_triples

# The engine's whole numbers give each row about this norm. Sums stay far below 2^63, and a row of
# 2^31 entries loses less than 2^-12 of its norm to truncation.
ENGINE_NORM = 2.0**44


@dataclass(frozen=True)
class Reduction:
    """The engine's copy of a matrix. Constant rows become ones, whatever their sign unless it is kept."""

    matrix: Matrix  # whose columns the engine has; with groups, they are the groups' sums
    ungrouped: Matrix  # the same rows with the caller's columns, by whose norms the objective counts them
    columns: Columns
    resolution: Float64s  # the engine's numbers to one of each row's unit
    is_equivalent: bool = True  # any dropped row is implied by the others in exact arithmetic
    keeps_signs: bool = False

    @classmethod
    def presolved(
        cls,
        job: Job,
        matrix: Matrix,
        objective: str | None,
        position: Int32s,
        *,
        groups: tuple[Int64s, Matrix] | None = None,
    ) -> Self:
        """Copy the rows that matter to the objective. A sum of squares is given as None, and needs all rows.

        `groups` has each column's group, and the matrix of the groups' sums. Positions are then the groups'.
        """
        essential, is_equivalent = matrix, True
        if objective is not None and objective != "excess":  # for an excess, a row and its negative differ
            essential, is_equivalent = presolved_rows(job, matrix, objective)
        items = essential
        if groups is not None:
            group, sums = groups
            items = sums if essential is matrix else contracted(essential, group, len(position))
        copy = cls.of(items, position, keeps_signs=objective == "excess")
        return replace(copy, ungrouped=essential, is_equivalent=is_equivalent)

    @classmethod
    def of(cls, matrix: Matrix, position: Int32s, *, keeps_signs: bool = False) -> Self:
        """Copy all rows, with column j at position[j]. Further positions get empty columns."""
        backend, xp = matrix.backend, matrix.backend.xp
        m, n = matrix.rows.shape[0], len(position)
        if matrix.is_uniform:
            resolution = xp.full(m, float(ONE))
        else:
            resolution = ENGINE_NORM / 2 / power_below(matrix.divisor)
        if not matrix.rows.entries:
            empty = Columns((m, n), xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), None)
            return cls(matrix, matrix, empty, resolution)
        rows = matrix.rows if n == matrix.rows.shape[1] else replace(matrix.rows, shape=(m, n))
        grid = None if matrix.is_uniform else 2 * resolution
        columns = backend.transpose(rows, position, matrix.unit, grid)
        if keeps_signs and matrix.is_uniform:
            columns = negated(columns, (matrix.orientation < 0) & (matrix.count > 0))
        return cls(matrix, matrix, columns, resolution, keeps_signs=keeps_signs)

    @property
    def norm(self) -> Float64s:
        """Each row's Euclidean norm in the engine's numbers, or 1 of its units if it is empty."""
        return self.matrix.divisor * self.resolution

    @property
    def sign_problem(self) -> SignProblem:
        """The problem of signing all the columns, as the proof of the bound sees it."""
        return SignProblem(columns=self.columns, norm=self.norm, count=self.matrix.count)

    def in_engine_units(self, sums: Float64s) -> Float64s:
        """Convert row sums from each row's unit to the engine's numbers."""
        is_turned = self.matrix.is_uniform and not self.keeps_signs
        return sums * self.resolution * (self.matrix.orientation if is_turned else 1)

    def engine_scale(self, scale: Float64s) -> Float64s:
        """Convert what each row's error counts for, from the ungrouped rows' units to the engine's."""
        if self.ungrouped is not self.matrix:
            in_grouped_units = scale * (self.matrix.unit / self.ungrouped.unit)
            scale = self.matrix.backend.xp.where(self.matrix.count > 0, in_grouped_units, 0.0)
        return scale / self.resolution

    def scale(self, objective: str) -> tuple[Float64s, Array]:
        """Return what the engine's error of one counts for in each row, and the discrepancy per value."""
        judged, xp = self.ungrouped, self.matrix.backend.xp
        if objective == "relative":
            weight, discrepancy_per_value = 1 / judged.divisor, xp.ones(())
            if judged.weight is not None:
                discrepancy_per_value = judged.weight.max()
                weight = weight * (judged.weight / discrepancy_per_value)
        else:
            unit = xp.where(judged.count > 0, judged.weighted(judged.unit), 0.0)
            discrepancy_per_value = one_if_zero(unit.max() if len(unit) else xp.zeros(()))
            weight = unit / discrepancy_per_value
        return self.engine_scale(xp.where(judged.count > 0, weight, 0.0)), discrepancy_per_value

    def problem(
        self,
        objective: str,
        *,
        bound: Float64s,
        floor: Float64s,
        measure: Callable[[Array], float] | None,
        has_offset: bool,
    ) -> Problem:
        """Return the problem of signs for these columns, without constraints.

        Each row's |error| must stay within `bound`, and cannot be below `floor`. Both are in the row's unit.
        """
        matrix, xp = self.matrix, self.matrix.backend.xp
        scale, per_value = self.scale(objective)
        is_truncated = matrix.quantum * self.resolution < 1
        slack = xp.where(is_truncated, matrix.count, 0) + (is_truncated | has_offset)
        floor = floor * self.resolution
        typical = matrix.divisor * self.norm / xp.maximum(matrix.l1_norm, 1.0)
        largest = [(each * scale).max() if len(scale) else scale.sum() for each in (typical, slack, floor)]
        discrepancy_per_value, typical_entry, error, lower_bound = read_back(per_value, *largest)
        granularity = 0.0 if has_offset else matrix.granularity(objective) / discrepancy_per_value
        return Problem(
            columns=self.columns,
            norms=RowNorms(
                self.norm,
                matrix.l1_norm * self.resolution,
                matrix.largest * self.resolution,
                slack,
                matrix.count,
            ),
            objective=Objective(
                scale=scale,
                bound=xp.where(matrix.l1_norm > 0, bound * self.resolution, np.inf),
                floor=floor,
                is_excess=objective == "excess",
                lower_bound=lower_bound,
                discrepancy_per_value=discrepancy_per_value,
                typical_entry=typical_entry or 1.0,  # if no row that counts has entries, any will do
                granularity=granularity,
                is_integral=bool(granularity) and objective != "relative",
                measure=measure,
                tolerance=2 * error,  # for both of the answers that are compared
            ),
            has_offset=has_offset,
        )


def contracted(matrix: Matrix, group: Int64s, groups: int) -> Matrix:
    """Return the matrix with a column for each group, which is the sum of the group's columns."""
    rows = matrix.rows
    sums = from_triples(
        (rows.shape[0], groups), segment_ids(rows.start, rows.entries), group[rows.column], entries_of(rows)
    )
    return Matrix(sums, matrix.backend, matrix.weight)


def presolved_rows(job: Job, matrix: Matrix, objective: str) -> tuple[Matrix, bool]:
    """Return the matrix without its watched, empty and proportional rows, and whether it is exactly
    equivalent.
    """
    xp = job.backend.xp
    if matrix.weight is not None and not matrix.weight.all():
        kept = xp.flatnonzero(matrix.weight)
        matrix = Matrix(copy_of_rows(job, matrix.rows, kept), job.backend, matrix.weight[kept])
    weight = matrix.weight
    # Of rows that are multiples of each other, the one that errs most in the objective must stay.
    rank = weight if weight is None or objective == "relative" else matrix.largest * matrix.unit * weight
    found = essential_rows(job, matrix.rows, is_uniform=matrix.is_uniform, rank=rank)
    if found is None:
        return matrix, True
    return Matrix(
        found.rows, job.backend, None if weight is None else weight[found.kept]
    ), found.is_equivalent
