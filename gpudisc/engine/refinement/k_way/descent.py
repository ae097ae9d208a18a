"""How a descent by exchanges stands after each batch, in each problem of a stack.

The tables of deviations have a line for each part, with all the scaled rows.
"""

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import one_if_zero, quantum_share, repeated, sorted_with_order
from ....backends.interface import PartMembers
from ....backends.memory import library_of
from ...problem import Problem

# A batch makes progress if the value or the sum of squares falls to this share of where it last did so.
PROGRESS_SHARE = 0.98


def worst_and_squares(problem: Problem, deviation: Float64s) -> tuple[Float64s, Float64s]:
    """Return each problem's largest deviation that counts, and the sum of their squares."""
    stack, errors = problem.stack, abs(problem.charged(deviation)[:, : problem.counted_rows])
    worst = stack.largest(errors.max(axis=0))
    # As whole numbers of quanta, the squares add up in any order.
    quantum = one_if_zero(worst * worst * quantum_share(errors.size))
    quanta = (errors * errors / stack.for_rows(quantum, errors.shape[1])).astype(np.int64)
    return worst, stack.by_problem(quanta.sum(axis=0)).sum(axis=1) * quantum


def ranked_parts(problem: Problem, deviation: Float64s) -> Int64s:
    """Return each problem's parts in the rising order of their deviations in its worst row."""
    xp, stack, (parts, m) = library_of(deviation), problem.stack, deviation.shape
    errors = stack.by_problem(abs(problem.charged(deviation)).max(axis=0))
    is_worst = errors == errors.max(axis=1)[:, None]
    worst_row = xp.where(is_worst, stack.by_problem(xp.arange(m)), m).min(axis=1)
    cell = (worst_row[:, None] + xp.arange(parts) * m).ravel()
    order = xp.argsort(deviation.ravel()[cell], kind="stable")
    if stack.is_lone:
        return order
    _, by_problem = sorted_with_order(order // parts, below=stack.problems)
    return order[by_problem] % parts


class Descent:
    """The record of a descent. Its numbers are on the host, with one of each for every problem."""

    def __init__(self, members: PartMembers) -> None:
        self.best_members = members.member  # of each problem, when it had its least value
        self.least_value = np.full(members.problems, np.inf)
        self.stalled_batches = np.zeros(members.problems, np.int64)
        self._to_beat = np.full((2, members.problems), np.inf)  # in the value, and in the squares

    def record(self, members: PartMembers, *, value: Float64s, squares: Float64s) -> None:
        """Record how a batch has ended."""
        xp, is_least = library_of(members.member), value <= self.least_value
        self.least_value = np.minimum(self.least_value, value)
        if is_least.all():
            self.best_members = members.member.copy()
        elif is_least.any():
            first_members = members.part_start[:: len(members.deviation)]
            is_kept = repeated(xp.asarray(is_least), first_members, len(members.member))
            self.best_members = xp.where(is_kept, members.member, self.best_members)

        figures = np.stack([value, squares])
        has_fallen = figures < self._to_beat
        self._to_beat = np.where(has_fallen, figures * PROGRESS_SHARE, self._to_beat)
        self.stalled_batches = np.where(has_fallen.any(axis=0), 0, self.stalled_batches + 1)
