"""The fractional walk: signs relax to fractions that move, with momentum, against weighted row sums.

A push towards +1 and -1 grows until the fractions freeze, as in simulated bifurcation (Goto and others). Rows
above the target gain weight by multiplicative updates. An iteration is two products with the matrix.
"""

import math

import numpy as np

from ....backends.array_types import Float32s, Float64s, Int64s, Signs
from ....backends.arrays import one_if_zero, read_back, repeatable_sum
from ....backends.interface import WalkStep
from ...classes import signs_by_rank
from ...job import Job
from ...problem import Goal, Solution
from .products import Products

# Fractions count as multiples of 1 / GRID, so that the row sums can follow their changes exactly.
GRID = 256.0
# Gradients are summed as whole numbers, in this many to one.
GRADIENT_QUANTA = 2.0**30

# These were tuned together on random dense, sparse and planted matrices.
FIRST_AMPLITUDE = 0.08  # of the fractions
MOMENTUM = 0.96  # the share of the velocity that is kept
PUSH = 0.25  # towards the ends, when the walk is over
STEP_SIZE = 0.16  # the share of the Newton step that the velocity gains
WEIGHT_GROWTH = 1.3  # of a row above the target, in each update
WEIGHT_DECAY = 0.995  # of the other rows

# Stiffer directions than this would oscillate at that step size. It caps a row's squared norm, in squared
# targets, and the top eigenvalue.
MOST_STIFFNESS = 4
# A class's sum must be pulled back harder than the push drives it away.
CLASS_PULL = 2 * PUSH


class Walker:
    def __init__(self, job: Job, matrix: Products, present: Solution, goal: Goal, target: float) -> None:
        """The present answer only gives the offset, and the sum of each class."""
        xp, n = job.backend.xp, matrix.columns.shape[1]
        self._job = job
        self._matrix = matrix
        self._offset = present.sums - matrix.row_sums(matrix.own_share(present.signs))
        self._rate = xp.maximum(goal.scale / target, 1 / goal.bound)  # a sum times this is 1 at its limit
        size = goal.norm * self._rate
        self._variance = size * size
        self._weight = 1 / xp.maximum(self._variance / MOST_STIFFNESS, 1.0)

        rank = matrix.random_ranks(job.key ^ job.salt)
        self._position = (rank * (2 / n) - 1) * FIRST_AMPLITUDE
        self._velocity = xp.zeros(len(rank))
        self._on_grid = xp.zeros(len(rank))
        self._sums = self._offset.copy()
        self._load = xp.zeros(len(self._offset))  # each row's sum, as a share of its limit
        self._curvature = self._curvature_under(_in_quanta(self._weight * self._rate * self._rate))
        self._top, self._top_weights = self._top_direction()
        if matrix.classes is not None:
            self._class_size = matrix.class_totals(xp.ones(len(rank), np.int64))
            own_signs = matrix.own_share(present.signs).astype(np.int64)
            self._class_sum = matrix.class_totals(own_signs)
            self._present_signs = matrix.gathered(own_signs).astype(np.int8)

    def move(self, *, progress: float, refreshes_curvature: bool) -> None:
        backend, matrix = self._job.backend, self._matrix
        self._sums += matrix.row_sums(backend.snap_fractions(self._position, GRID, self._on_grid))
        self._load, force, stiffness = backend.load_rows(
            self._sums, self._rate, self._weight, GRADIENT_QUANTA
        )
        if refreshes_curvature:
            self._curvature = self._curvature_under(stiffness)
        newton_step = matrix.column_sums(force, squared=False) / self._curvature
        along = None if self._top is None else matrix.dot(self._top_weights, newton_step)
        step = WalkStep(
            newton_step=newton_step,
            top=self._top,
            along=along,
            pull=None if matrix.classes is None else self._class_pull(),
            momentum=MOMENTUM,
            push=PUSH * progress,
            step_size=STEP_SIZE,
        )
        backend.move_fractions(step, self._position, self._velocity)

    def _class_pull(self) -> Float64s:
        surplus = self._matrix.class_totals(self._on_grid.astype(np.int64)) * (1 / GRID) - self._class_sum
        pull: Float64s = CLASS_PULL * surplus / self._class_size
        return pull

    def reweigh(self) -> None:
        """Weights stay below 2^12, so that gradients fit their whole numbers."""
        xp = self._job.backend.xp
        factor = xp.where(abs(self._load) > 1, WEIGHT_GROWTH, WEIGHT_DECAY)
        self._weight = xp.minimum(self._weight * factor, 2.0**12)

    def share_of_random(self) -> float:
        """The weighted squares of the sums, over what random signs would give fractions of these sizes."""
        mean_square = self._matrix.dot(self._position, self._position)[0] / self._matrix.columns.shape[1]
        reached, at_random = read_back(
            repeatable_sum(self._job.backend, self._weight * self._load, times=self._load),
            repeatable_sum(self._job.backend, self._weight, times=self._variance) * mean_square,
        )
        return reached / (at_random or 1.0)

    def rounded(self) -> Solution:
        matrix = self._matrix
        signs: Signs
        if matrix.classes is None:
            signs = matrix.signs_of(self._position)
        else:
            preference = matrix.gathered(self._on_grid.astype(np.int64))
            signs = signs_by_rank(preference, matrix.classes, like=self._present_signs)
        sums: Int64s = self._offset + matrix.row_sums(matrix.own_share(signs))
        return Solution(signs, sums)

    def _curvature_under(self, stiffness: Float32s) -> Float64s:
        """At least 1, so that it can divide."""
        return (self._matrix.column_sums(stiffness, squared=True) + 1).astype(np.float64)

    def _top_direction(self) -> tuple[Float64s | None, Float64s]:
        """By three power iterations. In a matrix of ones, all columns would overshoot along it together.

        Subtracting it, times the second array's product with a step, damps that step. None if not needed.
        """
        matrix = self._matrix
        vector = 0.5 + self._position / FIRST_AMPLITUDE / 2
        for _ in range(3):
            earlier = vector / matrix.largest_magnitude(vector)
            sums = matrix.row_sums(earlier) * self._rate
            largest = one_if_zero(abs(sums).max())
            force = self._weight * self._rate * sums / largest
            vector = matrix.column_sums(_in_quanta(force), squared=False) / self._curvature * largest
            self._job.count()
        before, after = read_back(
            *(matrix.dot(each, each * self._curvature)[0] for each in (earlier, vector))
        )
        eigenvalue = math.sqrt(after / (before or 1.0))
        if eigenvalue <= MOST_STIFFNESS:
            return None, vector
        return vector, vector * self._curvature * ((1 - MOST_STIFFNESS / eigenvalue) / after)


def _in_quanta(factor: Float64s) -> Float32s:
    return (factor * GRADIENT_QUANTA).astype(np.float32)
