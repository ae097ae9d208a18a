"""The local search that a problem's refiners share, so that each can go on where another left off."""

import math
from collections.abc import Callable

from ..job import Job
from ..problem import Problem, Solution
from ..resumable import Resumable, State
from .incumbent import Incumbent
from .local_search import LocalSearch, Moves
from .scheduler import Budget, Steps


class SharedSweeps(Resumable):
    """A local search that goes on from turn to turn, and starts again if another changes the value."""

    saved = "_search", "_known_value"

    def __init__(
        self, job: Job, problem: Problem, best: Incumbent, moves_from: Callable[[Solution], Moves]
    ) -> None:
        self._job = job
        self._problem = problem
        self._best = best
        self._moves_from = moves_from
        self._search: LocalSearch | None = None
        self._known_value = math.inf  # the incumbent's, when the search last ran

    def restore(self, state: State) -> None:
        if state["_search"] is not None:
            self._present_search()
        super().restore(state)

    def run(self, budget: Budget, *, patience: float) -> Steps:
        """Sweep until the budget or the patience ends."""
        yield from self._present_search().run(budget, patience=patience)
        self._known_value = self._best.value

    def run_at_once(self, sweeps: int) -> None:
        """Make this number of sweeps, with no pause and no regard to the budget."""
        search = self._present_search()
        for _ in range(sweeps):
            search.sweep()
        self._known_value = self._best.value

    def polish(self, found: Solution, budget: Budget, *, anneals: bool) -> Steps:
        """Search from another refiner's signs. If that gives the best answer, later turns go on from it."""
        best, value_before = self._best, self._best.value
        trial = Incumbent(self._job, self._problem.unmeasured(), found)
        trial.raise_lower_bound(best.lower_bound)
        yield from self._search_from(trial, anneals=anneals).run(budget, patience=1)
        best.offer(trial.solution)
        if best.value < value_before:
            self._search, self._known_value = self._search_from(best, anneals=False), best.value

    def _present_search(self) -> LocalSearch:
        if self._search is None or self._best.value != self._known_value:
            self._search = self._search_from(self._best, anneals=True)
        return self._search

    def _search_from(self, best: Incumbent, *, anneals: bool) -> LocalSearch:
        return LocalSearch(self._job, self._moves_from(best.solution), self._problem, best, anneals=anneals)
