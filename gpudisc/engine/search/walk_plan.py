"""When to walk, for how long, and towards which value."""

import math
from typing import NamedTuple

from ...backends.interface import Columns
from ..problem import Goal
from .best import Best

# Beside its entries, an iteration costs this much for each row and column, and this much in any case.
VECTOR_WORK, ITERATION_WORK = 24, 2e5
# A unit of effort buys this work for each entry, but at least this much, and at most this many iterations.
WORK_PER_ENTRY, LEAST_WORK, MOST_ITERATIONS = 75, 6e7, 150
# With fewer iterations, the fractions freeze before the sums have settled.
FEWEST_ITERATIONS = 20
# The first unit spares this share of itself for a trial, and only if the value is this many typical entries.
TRIAL_SHARE, MANY_ENTRIES = 0.6, 10
# Nor is it tried with more rows than this for each column: the fractions cannot satisfy them all.
MOST_ROWS_PER_COLUMN = 8
# The first two walks aim at this share of the best value, and the later ones at this.
BOLD_AIM, MODEST_AIM = 0.75, 0.85
# Walking ends for good once a whole walk comes out at this multiple of the best value.
FAR_BEHIND = 1.2


class Plan(NamedTuple):
    units: int  # of effort
    iterations: int
    target: float
    is_trial: bool  # to be given up early unless it looks promising


class WalkPlanner:
    """One long walk beats many short ones. So they begin in units 1, 2, 4, 11, 28 and on, and grow."""

    def __init__(self, columns: Columns, goal: Goal) -> None:
        self._goal, (m, n) = goal, columns.shape
        self._due: float = 1 if m <= MOST_ROWS_PER_COLUMN * n else 2
        work = max(WORK_PER_ENTRY * columns.entries, LEAST_WORK)
        iteration = columns.entries + VECTOR_WORK * (m + n) + ITERATION_WORK
        self._iterations_per_unit = work / iteration

    def plan(self, unit: int, best: Best) -> Plan | None:
        """The walk that begins in this unit of effort, if any."""
        if unit < self._due:
            return None
        is_trial, is_early = unit == 1, unit <= 2
        units = unit if is_early else unit + unit // 2
        self._due = unit + units if is_early else unit + units + 1  # a unit for flips after a long one

        # Fractions must be rounded in the end, which loses about an entry in each row.
        if best.value < self._goal.entry * (MANY_ENTRIES if is_trial else 0.5):
            return None
        affordable = self._iterations_per_unit * (TRIAL_SHARE if is_trial else units)
        iterations = min(int(affordable), MOST_ITERATIONS * units)
        if iterations < FEWEST_ITERATIONS:
            return None
        target = self._target(best, BOLD_AIM if is_early else MODEST_AIM)
        return Plan(units=units, iterations=iterations, target=target, is_trial=is_trial)

    def record(self, plan: Plan, *, reached: float, best_before: float) -> None:
        if not plan.is_trial and reached > best_before * FAR_BEHIND:
            self._due = math.inf

    def _target(self, best: Best, aim: float) -> float:
        target, gap = max(best.value * aim, best.lower_bound), self._goal.gap
        if self._goal.is_whole and target >= gap:
            target = target // gap * gap
        return target * (1 + 1e-9)
