"""The refiner that runs the local search, for any kind of move."""

import math
from collections.abc import Callable

from ...backends.array_types import Array, Int64s
from ..job import Job
from ..problem import Goal
from ..resumable import State
from .incumbent import Incumbent
from .local_search import LocalSearch
from .moves import Moves
from .scheduler import Budget, Refiner, Steps


class Sweeps(Refiner):
    """Goes on from turn to turn, but starts again from the incumbent if another refiner has improved that."""

    name = "sweeps"
    share = 7 / 8
    saved = "_search", "_known_value"

    def __init__(
        self,
        job: Job,
        goal: Goal,
        best: Incumbent,
        *,
        moves_from: Callable[[Array, Int64s], Moves],
        can_help: Callable[[float], bool],
    ) -> None:
        """`moves_from` takes an assignment and its sums. `can_help` says if any move could lower a value."""
        self._job = job
        self._goal = goal
        self._best = best
        self._moves_from = moves_from
        self._can_help = can_help
        self._search: LocalSearch | None = None
        self._known_value = math.inf  # the incumbent's, when the search last ran

    @property
    def has_begun(self) -> bool:
        return self._search is not None

    def restore(self, state: State) -> None:
        if state["_search"] is not None:
            self._present_search()
        super().restore(state)

    def least_work(self) -> float:
        return 0.0 if self._can_help(self._best.value) else math.inf

    def refine(self, budget: Budget) -> Steps:
        # Patience grows faster than effort, so that a long run spends a steady share on plateaus.
        yield from self._present_search().run(budget, patience=budget.round_number**2)
        self._known_value = self._best.value

    def run_at_once(self, sweeps: int) -> None:
        """The search's first sweeps, before any effort is spent. Its first turn goes on from them."""
        if self._can_help(self._best.value):
            search = self._present_search()
            for _ in range(sweeps):
                search.sweep()
            self._known_value = self._best.value

    def polish(self, assignment: Array, sums: Int64s, budget: Budget, *, anneals: bool) -> Steps:
        """Search from another refiner's answer. If that leads to the best one, later turns go on from it."""
        best, value_before = self._best, self._best.value
        own = Incumbent(self._job, self._goal.unmeasured(), assignment, sums)
        own.raise_lower_bound(best.lower_bound)
        yield from self._search_from(assignment, sums, own, anneals=anneals).run(budget, patience=1)
        best.offer(own.assignment, own.sums)
        if best.value < value_before:
            self._search = self._search_from(best.assignment, best.sums, best, anneals=False)
            self._known_value = best.value

    def _present_search(self) -> LocalSearch:
        best = self._best
        if self._search is None or best.value < self._known_value:
            self._search = self._search_from(best.assignment, best.sums, best, anneals=True)
        return self._search

    def _search_from(self, assignment: Array, sums: Int64s, best: Incumbent, *, anneals: bool) -> LocalSearch:
        return LocalSearch(self._job, self._moves_from(assignment, sums), self._goal, best, anneals=anneals)


class OpeningSweeps(Refiner):
    """A short first turn of that search, before costlier ones. A few sweeps often reach the optimum."""

    name = Sweeps.name
    share = 1 / 8

    def __init__(self, sweeps: Sweeps) -> None:
        self._sweeps = sweeps

    def least_work(self) -> float:
        return math.inf if self._sweeps.has_begun else self._sweeps.least_work()

    def refine(self, budget: Budget) -> Steps:
        return self._sweeps.refine(budget)
