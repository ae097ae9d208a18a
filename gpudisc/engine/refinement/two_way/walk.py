"""The fractional walk as a refiner: how long to walk, towards which value, and what to do with the answer."""

import math
from collections.abc import Generator

from ...columns import size_of
from ...problem import Solution
from ..incumbent import Incumbent
from ..refiner import Context, ProblemRefiner
from ..scheduler import Budget, Steps, sweeping_work
from .flips import SWEEP_OVERHEAD
from .products import Products
from .walker import Walker

# With fewer iterations, the fractions freeze before the sums have come to rest.
FEWEST_ITERATIONS = 30
# Rounding the fractions loses about an entry in each row. So below this many typical entries, a walk needs
# more iterations to gain anything, in inverse proportion to the value.
COMFORTABLE_ENTRIES = 10
# With so few rows that differencing has got below this many, no walk gains.
HOPELESS_ENTRIES = 2
# One long walk beats many short ones, so each is at least this many times as long as the last.
GROWTH = 2.5
# A walk is hopeless if its sums, as a share of what random signs would give, are above the first of these
# after a few iterations, or above the second after a quarter of them. Orthogonal columns stay at 1.
FIRST_LOOK = 2
HOPELESS_AT_FIRST, HOPELESS_AT_QUARTER = 0.95, 0.5
# In the first two rounds, a walk aims at this share of the best value.
BOLD_AIM = 0.75
# Later, the best value is nearer the optimum.
MODEST_AIM = 0.85


class Walk(ProblemRefiner):
    """The refiner that walks, rounds the fractions, and polishes the signs by sweeps."""

    name = "walk"
    share = 0.6
    saved = ("_lengths",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        problem, shards = context.problem, context.shards
        matrix = (
            shards.products()
            if shards
            else Products(context.job.backend, problem.columns, problem.constraints.classes)
        )
        self._matrix: Products = matrix
        self._lengths: list[int] = []  # of the walks so far
        # Measured on a CPU. The two products stream the matrix, and some twenty vector operations follow.
        m, n = matrix.columns.shape
        self._iteration_work = matrix.columns.entries // 3 + 8 * (m + n) + 2 * SWEEP_OVERHEAD

    @staticmethod
    def suits(context: Context) -> bool:
        return context.problem.has_plain_signs

    def least_work(self) -> float:
        if self._is_differenced_below(HOPELESS_ENTRIES):
            return math.inf
        return self._least_iterations() * self._iteration_work

    def refine(self, budget: Budget) -> Steps:
        affordable = budget.work / self._iteration_work
        iterations = int(min(affordable, 2 * GROWTH * self._least_iterations()))
        found = yield from self._walk(iterations, self._target(budget.round_number))
        self._lengths.append(iterations)
        if found is not None:
            work = min(budget.work / 2, sweeping_work(size_of(self._matrix.columns) + SWEEP_OVERHEAD))
            yield from self._sweeps.polish(found, budget.another(work), anneals=False)

    def _least_iterations(self) -> float:
        m, n = self._matrix.columns.shape
        entries_in_value = self._best.value / self._objective.typical_entry
        if not entries_in_value:
            return math.inf
        difficulty = max(COMFORTABLE_ENTRIES / entries_in_value, m / (4 * n), 1)  # many rows cancel less well
        return max(FEWEST_ITERATIONS * difficulty, GROWTH * max(self._lengths, default=0))

    def _walk(self, iterations: int, target: float) -> Generator[None, None, Solution | None]:
        """Return the best signs that a new walk passes. The first is given up if little cancels early."""
        job, problem = self._job, self._problem.unmeasured()
        walker = Walker(job, self._matrix, self._best.solution, problem, target)
        passed: Incumbent | None = None
        hopeless = {FIRST_LOOK: HOPELESS_AT_FIRST, iterations // 4: HOPELESS_AT_QUARTER}
        for iteration in range(iterations):
            # The curvature costs a third product, and changes slowly.
            walker.move(progress=iteration / iterations, refreshes_curvature=iteration % 25 == 0)
            job.count(work=self._iteration_work)
            if iteration % 5 == 4:
                walker.reweigh()
            if not self._lengths and iteration in hopeless and walker.share_of_random() > hopeless[iteration]:
                return None
            is_frozen_enough = iteration >= 0.6 * iterations
            if is_frozen_enough and (iterations - 1 - iteration) % 10 == 0:
                rounded = walker.rounded()
                passed = passed or Incumbent(job, problem, rounded)
                passed.offer(rounded)
                if passed.is_optimal():
                    break
            yield
        return None if passed is None else passed.solution

    def _target(self, round_number: int) -> float:
        aim = BOLD_AIM if round_number <= 2 else MODEST_AIM
        target, step = max(self._best.value * aim, self._best.lower_bound), self._objective.granularity
        if self._objective.is_integral and target >= step:
            target = target // step * step
        return target * (1 + 1e-9)
