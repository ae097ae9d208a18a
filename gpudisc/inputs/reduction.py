"""From a checked matrix to the engine's whole numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int32s, Int64s
from ..backends.arrays import read_back
from ..backends.interface import ONE, Columns
from ..engine.columns import window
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

    def scale(self, objective: str, has_size_row: bool = False) -> Float64s:
        return self._weights(objective, has_size_row)[0] / self.resolution

    def goal(
        self,
        objective: str,
        *,
        bound: Float64s,
        lower_bound: float,
        measure: Callable[[Array], float] | None,
        has_offset: bool,
        has_size_row: bool = False,
    ) -> Goal:
        """`bound` is in each row's unit, and `lower_bound` in the objective's."""
        matrix, xp = self.matrix, self.matrix.backend.xp
        weight, largest = self._weights(objective, has_size_row)
        scale = weight / self.resolution
        is_truncated = matrix.quantum * self.resolution < 1
        slack = xp.where(is_truncated, matrix.count, 0) + (is_truncated | has_offset)
        typical = weight * matrix.divisor * matrix.divisor / xp.maximum(matrix.l1_norm, 1.0)
        unit, entry, error = read_back(largest, typical.max(), (slack * scale).max())
        granularity = 0.0 if has_offset else matrix.granularity(objective) / unit
        return Goal(
            scale=scale,
            bound=xp.where(matrix.l1_norm > 0, bound * self.resolution, np.inf),
            lower_bound=lower_bound / unit,
            has_offset=has_offset,
            norm=self.norm,
            l1_norm=matrix.l1_norm * self.resolution,
            largest=matrix.largest * self.resolution,
            slack=slack,
            unit=unit,
            entry=entry,
            granularity=granularity,
            is_whole=bool(granularity) and objective == "absolute",
            measure=measure,
            tolerance=2 * error,  # for both of the answers that are compared
        )

    def _weights(self, objective: str, has_size_row: bool) -> tuple[Float64s, Array]:
        """What a sum of one counts for in each row's unit, and the objective's value of a count of one.

        A last row of sizes counts as much, for its norm, as the row that counts most.
        """
        matrix, xp = self.matrix, self.matrix.backend.xp
        if objective == "relative":
            return xp.where(matrix.count > 0, 1 / matrix.divisor, 0.0), xp.ones(())
        weight = xp.where(matrix.count > 0, matrix.unit, 0.0)
        if has_size_row:
            weight[-1] = 0.0
            weight[-1] = float((weight * (matrix.divisor / matrix.divisor[-1])).max()) or 1.0
        largest = weight.max() if len(weight) else xp.zeros(())
        unit = largest + (largest == 0)
        return weight / unit, unit
