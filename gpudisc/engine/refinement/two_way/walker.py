"""The fractional walk: signs relax to fractions that move, with momentum, against weighted row sums.

A push towards +1 and -1 grows until they freeze. Rows above the target gain weight by multiplicative
updates. An iteration is two products with the matrix, on a fixed schedule.
"""

import math

import numpy as np

from ....backends.array_types import Float64s, Int64s, Signs
from ....backends.arrays import read_back, repeatable_sum
from ...job import Job
from ...problem import Goal, Solution
from ..incumbent import Incumbent
from .products import Products
from .walk import Plan

# Fractions are multiples of 1 / GRID, so that the row sums can follow their changes exactly.
GRID = 256
# Gradients are summed as whole numbers, in this many to one.
FINENESS = 2.0**30
# The fractions start this near zero.
START = 0.08
# The velocity keeps this share of itself, and gains these multiples of the push and of the Newton step.
MOMENTUM, PUSH, DESCENT = 0.96, 0.25, 0.16
# With u for a row's sum over the target, clipped to the first, its force is importance (FLAT + u^2) u.
MOST_EXCESS, FLAT = 1.5, 0.1
# Every few iterations, rows above the target gain importance and the others lose a little, within this range.
PERIOD, GAIN, DECAY, MOST_IMPORTANCE = 5, 1.3, 0.995, 2.0**12
# Rows start weaker if their squared norm is more than this many squared targets.
LONG_ROW = 4
# The curvature, which costs a third product, is refreshed once in this many iterations.
REFRESH = 25
# The top singular direction is found in this many iterations, and damped to this eigenvalue.
POWER_ITERATIONS, MOST_EIGENVALUE = 3, 4
# Signs are read off from this share of the walk on, once in this many iterations.
FIRST_LOOK, LOOKS = 0.6, 10
# A trial is given up at this share of its length, if the sums are above this share of random ones.
VERDICT, PROMISING = 0.25, 0.5


def walk(job: Job, matrix: Products, present: Solution, goal: Goal, plan: Plan) -> Solution | None:
    """The best signs that a new walk passes, or None if it is given up. `present` only gives the offset."""
    offset, iterations = present.sums - matrix.row_sums(matrix.vector_of(present.signs)), plan.iterations
    walker, best = _Walker(job, matrix, offset, goal, plan.target), None
    for iteration in range(iterations):
        walker.move(progress=iteration / iterations, is_refreshed=iteration % REFRESH == 0)
        if iteration % PERIOD == PERIOD - 1:
            walker.reweigh()
        if plan.is_trial and iteration == int(VERDICT * iterations) and walker.share_of_random() > PROMISING:
            return None
        if iteration >= FIRST_LOOK * iterations and (iterations - 1 - iteration) % LOOKS == 0:
            signs, sums = walker.rounded()
            best = best or Incumbent(job, goal, signs, sums)
            best.offer(signs, sums)
            if best.is_optimal():
                break
    assert best is not None
    return Solution(best.answer, best.sums)


class _Walker:
    def __init__(self, job: Job, matrix: Products, offset: Int64s, goal: Goal, target: float) -> None:
        xp, n = job.backend.xp, matrix.columns.shape[1]
        self._job, self._matrix, self._offset = job, matrix, offset
        self._rate = xp.maximum(goal.scale / target, 1 / goal.bound)  # a sum times this is 1 at its limit
        size = goal.norm * self._rate
        self._variance = size * size
        self._importance = 1 / xp.maximum(self._variance / LONG_ROW, 1.0)
        lots = matrix.lots(job.key ^ job.salt)
        self._position, self._velocity = (lots * (2 / n) - 1) * START, xp.zeros(len(lots))
        self._on_grid, self._sums = xp.zeros(len(lots)), offset.copy()
        self._excess: Float64s = xp.zeros(len(offset))
        self._curvature = self._column_sums(self._importance * self._rate * self._rate, squared=True)
        self._top, self._top_weights = self._top_direction()

    def move(self, *, progress: float, is_refreshed: bool) -> None:
        xp = self._job.backend.xp
        on_grid = xp.rint(self._position * GRID)
        self._sums += self._matrix.row_sums((on_grid - self._on_grid) * (1 / GRID))
        self._on_grid = on_grid
        self._excess = u = xp.clip(self._sums * self._rate, -MOST_EXCESS, MOST_EXCESS)

        weight = (u * u + FLAT) * self._importance * self._rate
        if is_refreshed:
            self._curvature = self._column_sums(weight * self._rate, squared=True)
        step = self._column_sums(weight * u) / self._curvature
        if self._top is not None:
            step -= self._top * self._matrix.dot(self._top_weights, step)

        self._velocity *= MOMENTUM
        self._velocity += PUSH * progress * self._position - DESCENT * step
        self._position += self._velocity
        self._velocity *= abs(self._position) < 1  # the ends absorb it
        xp.clip(self._position, -1.0, 1.0, out=self._position)
        self._job.count()

    def reweigh(self) -> None:
        xp = self._job.backend.xp
        factor = xp.where(abs(self._excess) > 1, GAIN, DECAY)
        self._importance = xp.minimum(self._importance * factor, MOST_IMPORTANCE)

    def share_of_random(self) -> float:
        """The weighted squares of the sums, over what random signs would give fractions of these sizes."""
        mean_square = self._matrix.dot(self._position, self._position) / self._matrix.columns.shape[1]
        random = repeatable_sum(self._importance * self._variance) * mean_square
        reached, random = read_back(repeatable_sum(self._importance * self._excess * self._excess), random)
        return reached / (random or 1.0)

    def rounded(self) -> tuple[Signs, Int64s]:
        signs = (1 - 2 * (self._position < 0)).astype(np.int8)
        return self._matrix.signs_of(signs), self._offset + self._matrix.row_sums(signs.astype(np.float64))

    def _column_sums(self, factor: Float64s, squared: bool = False) -> Float64s:
        """Times FINENESS. Sums of squares are at least 1."""
        sums = self._matrix.column_sums((factor * FINENESS).astype(np.float32), squared)
        return (sums + 1 if squared else sums).astype(np.float64)

    def _top_direction(self) -> tuple[Float64s | None, Float64s]:
        """In a matrix of ones, all columns would overshoot along it together. None if it is not that strong.

        Subtracting it, times the second array's product with a step, damps that step.
        """
        matrix, vector = self._matrix, 0.5 + self._position / START / 2
        for _ in range(POWER_ITERATIONS):
            vector = vector / _unless_zero(matrix.largest(vector))
            sums = matrix.row_sums(vector) * self._rate
            largest = _unless_zero(abs(sums).max())
            force = self._importance * self._rate * sums / largest
            earlier, vector = vector, self._column_sums(force) / self._curvature * largest
            self._job.count()
        before, after = read_back(*(matrix.dot(each, each * self._curvature) for each in (earlier, vector)))
        eigenvalue = math.sqrt(after / (before or 1.0))
        if eigenvalue <= MOST_EIGENVALUE:
            return None, vector
        return vector, vector * self._curvature * ((1 - MOST_EIGENVALUE / eigenvalue) / after)


def _unless_zero(divisor: Float64s) -> Float64s:
    return divisor + (divisor == 0)
