"""The fractional walk: signs relax to fractions that move, with momentum, against weighted row sums.

A push towards +1 and -1 grows until the fractions freeze, as in simulated bifurcation (Goto and others). Rows
above the target gain weight by multiplicative updates. An iteration is two products with the matrix.
"""

import math

import numpy as np

from ....backends.array_types import Float32s, Float64s, Int64s, Signs
from ....backends.arrays import one_if_zero, read_back, repeatable_sum
from ....backends.interface import WalkStep
from ...constraints import signs_by_rank
from ...job import Job
from ...problem import Problem, Solution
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
    """The fractions, velocities and row weights of one walk."""

    def __init__(
        self, job: Job, matrix: Products, present: Solution, problem: Problem, target: float
    ) -> None:
        """Begin near zero. The present solution gives only the offset, and the sum of each class."""
        xp, n, objective = job.backend.xp, matrix.columns.shape[1], problem.objective
        self._job = job
        self._matrix = matrix
        self._offset = present.row_sums - matrix.row_sums(matrix.local_vector(present.signs))
        # A row's sum times its rate is 1 at the row's limit.
        self._rate = xp.maximum(objective.scale / target, 1 / objective.bound)
        size = problem.norms.euclidean * self._rate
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
            local_signs = matrix.local_vector(present.signs).astype(np.int64)
            self._class_sum = matrix.class_totals(local_signs)
            self._present_signs = matrix.gathered(local_signs).astype(np.int8)

    def move(self, *, progress: float, refreshes_curvature: bool) -> None:
        """Take one step. `progress` runs from 0 to 1 over the walk, and sets the push towards the ends."""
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
        """Raise the weights of rows above the target. They stay below 2^12, so that gradients fit int64."""
        xp = self._job.backend.xp
        factor = xp.where(abs(self._load) > 1, WEIGHT_GROWTH, WEIGHT_DECAY)
        self._weight = xp.minimum(self._weight * factor, 2.0**12)

    def share_of_random(self) -> float:
        """Return the weighted squares of the sums, over what random signs would give these fractions."""
        fractions = self._on_grid * (1 / GRID)  # which the sums belong to; the position is a step ahead
        mean_square = self._matrix.dot(fractions, fractions)[0] / self._matrix.columns.shape[1]
        reached, at_random = read_back(
            repeatable_sum(self._job.backend, self._weight * self._load, times=self._load),
            repeatable_sum(self._job.backend, self._weight, times=self._variance) * mean_square,
        )
        return reached / (at_random or 1.0)

    def rounded(self) -> Solution:
        """Return the signs nearest to the fractions that keep every class's sum."""
        matrix = self._matrix
        signs: Signs
        if matrix.classes is None:
            signs = matrix.signs_of(self._position)
        else:
            preference = matrix.gathered(self._on_grid.astype(np.int64))
            signs = signs_by_rank(preference, matrix.classes, like=self._present_signs)
        sums: Int64s = self._offset + matrix.row_sums(matrix.local_vector(signs))
        return Solution(signs, sums)

    def _curvature_under(self, stiffness: Float32s) -> Float64s:
        """Return each column's curvature under these stiffnesses. It is at least 1, so it can divide."""
        return (self._matrix.column_sums(stiffness, squared=True) + 1).astype(np.float64)

    def _top_direction(self) -> tuple[Float64s | None, Float64s]:
        """Find the stiffest direction, in which all columns of a matrix of ones would overshoot together.

        It takes three power iterations, and is None if it needs no damping. Subtracting it, times the second
        array's product with a step, damps that step.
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
