"""The best answer so far to each problem of a stack."""

import numpy as np

from ...backends.array_types import Bools, Float64s, Int64s
from ...backends.arrays import one_if_zero
from ...backends.interface import Worst
from ...backends.memory import downloaded
from ..job import Job
from ..objective import KEPT_SHARE
from ..problem import Problem, Solution
from .incumbent import Incumbent, rounding_error


def _typical(values: Float64s) -> float:
    """Return about the geometric mean of positive numbers, as the mean of their leading bits."""
    leading_bits = int((values.view(np.int64) >> 32).sum()) // len(values)
    return float(np.int64(leading_bits << 32).view(np.float64))


class StackIncumbent(Incumbent):
    """An incumbent that judges each problem alone, and keeps from every offer the problems that are no worse.

    To a search, the stack looks like one problem. Its `value` is a typical one among the *open* problems,
    which may yet get better. Under its `scale`, every open problem has just that value.
    """

    def __init__(self, job: Job, problem: Problem, start: Solution) -> None:
        super().__init__(job, problem, start, value=0.0)
        self._stack, objective = problem.stack, problem.objective
        of_rows = start.row_errors, objective.floor, 2 * problem.norms.slack
        self._values, self._lower_bounds, self._tolerances = downloaded(
            [self._stack.largest(each * objective.scale) for each in of_rows]
        )
        self._take_stock()

    @property
    def values(self) -> Float64s:
        return self._values

    @property
    def lower_bounds(self) -> Float64s:
        return self._lower_bounds

    @property
    def is_open(self) -> Bools:
        """Whether each problem's value is above its lower bound by more than rounding, on the host."""
        is_open: Bools = self._values - self._lower_bounds > rounding_error(self._values, self._tolerances)
        return is_open

    def is_optimal(self) -> bool:
        return not self.is_open.any()

    def close(self, problem: int) -> None:
        """Record that no search will better this problem."""
        self._lower_bounds[problem] = self._values[problem]
        self._take_stock()

    def evened(self, scale: Float64s, row_errors: Int64s) -> Float64s:
        scale = scale * (self.scale > 0)
        worst = one_if_zero(self._stack.largest(row_errors * scale))
        return scale / self._stack.for_rows(worst, len(scale))

    def offer(
        self,
        solution: Solution,
        *,
        worst: Worst | None = None,
        tie: float | None = None,
        settles_tie: bool = False,
    ) -> Worst:
        """Keep each problem's share of the solution if that is within its bounds, and no worse."""
        worst = worst or self.scan(solution.row_errors)
        xp, stack, objective, errors = self._job.backend.xp, self._stack, self._objective, solution.row_errors
        is_within = stack.everywhere(errors <= KEPT_SHARE * objective.bound)
        values, is_within = downloaded([stack.largest(errors * objective.scale), is_within])
        is_kept = is_within & (values <= self._values)
        self._values, is_kept = np.where(is_kept, values, self._values), xp.asarray(is_kept)
        self.assignment = xp.where(stack.for_columns(is_kept), solution.assignment, self.assignment)
        self.row_errors = xp.where(stack.for_rows(is_kept, len(errors)), errors, self.row_errors)
        self._job.count(steps=0, work=len(self.assignment) + 8 * len(errors))
        self._take_stock()
        return worst

    def _take_stock(self) -> None:
        """Work the value and the scale out from the problems' values."""
        is_open, scale = self.is_open, self._objective.scale
        self.key = self.key._replace(value=_typical(self._values[is_open]) if is_open.any() else 0.0)
        factor = self._job.backend.xp.asarray(self.value / np.where(is_open, self._values, np.inf))
        self.scale = scale * self._stack.for_rows(factor, len(scale))
