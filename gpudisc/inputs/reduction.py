"""From a checked matrix to the engine's whole numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int32s, Int64s
from ..backends.arrays import one_if_zero, read_back
from ..backends.interface import ONE, Columns
from ..engine.columns import window
from ..engine.job import Job
from ..engine.presolve.rows import copy_of_rows, essential_rows
from ..engine.problem import Goal, Problem
from .checked import Matrix, power_below

# The engine's whole numbers give each row about this norm. Sums stay far below 2^63, and a row of
# 2^31 entries loses less than 2^-12 of its norm to truncation.
ENGINE_NORM = 2.0**44


@dataclass(frozen=True)
class Reduction:
    """The engine's copy of a matrix. Constant rows become ones, whatever their sign."""

    matrix: Matrix
    columns: Columns
    resolution: Float64s  # the engine's numbers to one of each row's unit

    @classmethod
    def of(cls, matrix: Matrix, position: Int32s) -> Self:
        """With column j at position[j]. Further positions get empty columns."""
        backend, xp = matrix.backend, matrix.backend.xp
        m, n = matrix.rows.shape[0], len(position)
        if matrix.is_uniform:
            resolution = xp.full(m, float(ONE))
        else:
            resolution = ENGINE_NORM / 2 / power_below(matrix.divisor)
        if not matrix.rows.entries:
            return cls(
                matrix, Columns((m, n), xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), None), resolution
            )
        rows = matrix.rows if n == matrix.rows.shape[1] else replace(matrix.rows, shape=(m, n))
        grid = None if matrix.is_uniform else 2 * resolution
        return cls(matrix, backend.transpose(rows, position, matrix.unit, grid), resolution)

    @classmethod
    def of_some(cls, matrix: Matrix, chosen: Int64s, total: int) -> Self:
        """Of these columns, in this order. Those from the matrix's last up to `total` are empty."""
        xp, count = matrix.backend.xp, len(chosen)
        left_out = xp.ones(total, np.int32)
        left_out[chosen] = 0
        position = (left_out.cumsum() + (count - 1)).astype(np.int32)
        position[chosen] = xp.arange(count, dtype=np.int32)
        whole = cls.of(matrix, position)
        return replace(whole, columns=window(whole.columns, 0, count))

    @property
    def norm(self) -> Float64s:
        return self.matrix.divisor * self.resolution

    @property
    def problem(self) -> Problem:
        """Of balancing all the columns."""
        return Problem(columns=self.columns, norm=self.norm, count=self.matrix.count)

    def in_engine_units(self, sums: Float64s) -> Float64s:
        """Row sums, given in each row's unit."""
        return sums * self.resolution * (self.matrix.orientation if self.matrix.is_uniform else 1)

    def in_own_units(self, weight: Float64s, original: Matrix | None) -> Float64s:
        """A weight for each of the original's rows and its unit, for the rows of its groups' sums and theirs.

        A last row of the groups' sizes counts as much, for its norm, as the row that counts most.
        """
        if original is None:
            return weight
        matrix, xp, m = self.matrix, self.matrix.backend.xp, len(weight)
        weight = xp.where(matrix.count[:m] > 0, weight * (matrix.unit[:m] / original.unit), 0.0)
        if m == len(matrix.count):
            return weight
        heaviest = (weight * matrix.divisor[:m]).max() if m else xp.zeros(())
        return xp.concatenate([weight, one_if_zero(heaviest / matrix.divisor[m:])])

    def scale(self, objective: str, *, original: Matrix | None = None) -> tuple[Float64s, Array]:
        """What an engine's sum of one counts for in each row; and the objective's value of a count of one.

        If the columns are the sums of groups, rows count as those of the `original` do.
        """
        judged, xp = original or self.matrix, self.matrix.backend.xp
        if objective == "relative":
            weight, objective_per_value = 1 / judged.divisor, xp.ones(())
            if judged.weight is not None:
                objective_per_value = judged.weight.max()
                weight = weight * (judged.weight / objective_per_value)
        else:
            unit = xp.where(judged.count > 0, judged.weighted(judged.unit), 0.0)
            objective_per_value = one_if_zero(unit.max() if len(unit) else xp.zeros(()))
            weight = unit / objective_per_value
        weight = self.in_own_units(xp.where(judged.count > 0, weight, 0.0), original)
        return weight / self.resolution, objective_per_value

    def goal(
        self,
        objective: str,
        *,
        bound: Float64s,
        least: Float64s,
        measure: Callable[[Array], float] | None,
        has_offset: bool,
        original: Matrix | None = None,
    ) -> Goal:
        """Each |sum| must stay within `bound`, and cannot be below `least`. Both are in the row's unit."""
        matrix, xp = self.matrix, self.matrix.backend.xp
        scale, per_value = self.scale(objective, original=original)
        is_truncated = matrix.quantum * self.resolution < 1
        slack = xp.where(is_truncated, matrix.count, 0) + (is_truncated | has_offset)
        least = least * self.resolution
        typical = matrix.divisor * self.norm / xp.maximum(matrix.l1_norm, 1.0)
        objective_per_value, typical_entry, error, lower_bound = read_back(
            per_value, (typical * scale).max(), (slack * scale).max(), (least * scale).max()
        )
        granularity = 0.0 if has_offset else matrix.granularity(objective) / objective_per_value
        return Goal(
            scale=scale,
            bound=xp.where(matrix.l1_norm > 0, bound * self.resolution, np.inf),
            least=least,
            norm=self.norm,
            l1_norm=matrix.l1_norm * self.resolution,
            largest=matrix.largest * self.resolution,
            slack=slack,
            lower_bound=lower_bound,
            objective_per_value=objective_per_value,
            typical_entry=typical_entry,
            granularity=granularity,
            is_integral=bool(granularity) and objective == "absolute",
            has_offset=has_offset,
            measure=measure,
            tolerance=2 * error,  # for both of the answers that are compared
        )


def presolved_rows(job: Job, matrix: Matrix, objective: str) -> tuple[Matrix, bool]:
    """Without the rows that are watched, empty or multiples of others; and whether it is the same problem."""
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
