"""When to walk, for how long, and towards which value."""

import math
from typing import NamedTuple

from ....backends.interface import Columns
from ...problem import Goal
from ..incumbent import Incumbent

# Beside its entries, an iteration costs this much for each row and column, and this much in any case.
VECTOR_WORK, ITERATION_WORK = 24, 2e5
# A unit of effort buys this work for each entry, but at least this much, and at most this many iterations.
WORK_PER_ENTRY, LEAST_WORK, MOST_ITERATIONS = 75, 6e7, 150
# With fewer iterations, the fractions freeze before the sums have settled.
FEWEST_ITERATIONS = 20
# The first unit spares a share of itself for a trial, and has lost a share if that is given up.
TRIAL_SHARE, FAILED_TRIAL = 0.6, 0.5
# So the value must be this many typical entries, with at most this many rows for each column.
MANY_ENTRIES, MOST_ROWS_PER_COLUMN = 10, 8
# With at most this many entries, rows and columns together, a trial costs too little to count.
SMALL = 250_000
# The first two walks aim at this share of the best value, and the later ones at this.
BOLD_AIM, MODEST_AIM = 0.75, 0.85
# Walking ends for good once a whole walk comes out at this multiple of the best value.
FAR_BEHIND = 1.2


class Plan(NamedTuple):
    units: int  # of effort
    iterations: int
    target: float
    is_trial: bool  # to be given up early unless it looks promising
    lost: float  # the effort that is gone in that case


class WalkPlanner:
    """One long walk beats many short ones. So they begin in units 1, 2, 4, 11, 28 and on, and grow."""

    def __init__(self, columns: Columns, goal: Goal) -> None:
        self._goal, (m, n) = goal, columns.shape
        # A problem with an offset is one of many in its job, so even small trials would add up.
        self._is_small = columns.entries + m + n <= SMALL and not goal.has_offset
        self._due: float = 1 if self._is_small or m <= MOST_ROWS_PER_COLUMN * n else 2
        work = max(WORK_PER_ENTRY * columns.entries, LEAST_WORK)
        iteration = columns.entries + VECTOR_WORK * (m + n) + ITERATION_WORK
        self._iterations_per_unit = work / iteration

    def plan(self, unit: int, best: Incumbent) -> Plan | None:
        """The walk that begins in this unit of effort, if any."""
        if unit < self._due:
            return None
        is_trial, is_early = unit == 1, unit <= 2
        is_costly_trial = is_trial and not self._is_small
        units = unit if is_early else unit + unit // 2
        self._due = unit + units if is_early else unit + units + 1  # a unit for flips after a long one

        # Fractions must be rounded in the end, which loses about an entry in each row.
        if best.value < self._goal.entry * (MANY_ENTRIES if is_costly_trial else 0.5):
            return None
        affordable = self._iterations_per_unit * (TRIAL_SHARE if is_costly_trial else units)
        iterations = min(int(affordable), MOST_ITERATIONS * units)
        if iterations < FEWEST_ITERATIONS:
            return None
        target = self._target(best, BOLD_AIM if is_early else MODEST_AIM)
        lost = FAILED_TRIAL if is_costly_trial else 0
        return Plan(units=units, iterations=iterations, target=target, is_trial=is_trial, lost=lost)

    def record(self, plan: Plan, *, reached: float, best_before: float) -> None:
        if not plan.is_trial and reached > best_before * FAR_BEHIND:
            self._due = math.inf

    def _target(self, best: Incumbent, aim: float) -> float:
        target, gap = max(best.value * aim, best.lower_bound), self._goal.granularity
        if self._goal.is_whole and target >= gap:
            target = target // gap * gap
        return target * (1 + 1e-9)
