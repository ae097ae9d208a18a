"""What the refiners of one search are given, and what they may ask of a nested search or of a cluster."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from ..coarsening.level import Level
from ..job import Job
from ..problem import Answer, Problem, Solution
from ..subproblem import Subproblem
from .differenced_window import SharedWindow
from .incumbent import Incumbent
from .local_search import Moves
from .scheduler import Budget, Refiner, Steps
from .sweeps import SharedSweeps

# Measuring labels takes a pass over the matrix. But the search may be cut off at any pause, so a refiner
# offers its labels in the middle of a turn once their value has fallen to this share.
OFFERED_SHARE = 0.8
# A limit on cost. A nested search that begins anew in each turn takes as many rounds as the outer search has
# had, so that costly refiners get their chance, but no more than this.
MOST_NESTED_ROUNDS = 8


class NestedSearch(Protocol):
    """The whole search, on a subproblem. The budget of the refiner that started it pays for its work."""

    @property
    def rounds(self) -> int:
        """The rounds that it has begun."""

    @property
    def value(self) -> float:
        """The value of its best answer, in its presolved problem."""

    @property
    def lower_bound(self) -> float:
        """A value that the rows which it can change cannot get below, in its presolved problem."""

    def is_finished(self) -> bool:
        """Return whether no further round could improve its answer."""

    def repair(self) -> None:
        """Make the improvements that even effort 0 gets."""

    def run(self, *, until_round: int, budget: Budget | None = None) -> Steps:
        """Search to the end of that round. If a budget is given and ends first, the search ends for good."""

    def answer(self) -> Answer:
        """Return its best answer, for the problem that the subproblem stands in for."""


class Searches(Protocol):
    """The way to start a nested search."""

    def __call__(self, subproblem: Subproblem, share: float, *, tie_depth: int = 0) -> NestedSearch:
        """Presolve a subproblem, and set up a search whose rounds have this share of the outer work."""


class Shards(Protocol):
    """The ways to reach columns that are spread over the workers of a cluster."""

    core_width: int  # the most columns that one worker can gather

    def moves_from(self, start: Solution) -> Moves:
        """Return the moves of a local search over all columns."""

    def products(self) -> Any:
        """Return the `Products` that the walk needs."""

    def core(self, present: Solution, first: int, last: int) -> Subproblem:
        """Gather a range of the columns on every worker, as a subproblem in which the others stay."""


@dataclass(frozen=True, kw_only=True)
class Context:
    """Everything that a refiner is made from."""

    job: Job
    problem: Problem  # presolved
    best: Incumbent
    start: Solution
    levels: list[Level] | None  # that the start came through; None if no matching was tried
    sweeps: SharedSweeps
    differenced: SharedWindow
    search: Searches
    matrix_share: float  # of a unit of effort, which follows the matrix; the rest follows the number of parts
    # How many searches in a row may still go on past the worst rows. At 0, nothing breaks this one's ties.
    tie_depth: int
    shards: Shards | None  # None unless the search runs on a cluster


class ProblemRefiner(Refiner):
    """A refiner in the one list. A search makes only those that suit its problem."""

    takes_stacks = False  # whether it can keep the problems of a stack apart
    pairs_parts = False  # whether it works on pairs of parts, and so has a share in the work that parts bring

    def __init__(self, context: Context) -> None:
        self.share *= 1.0 if self.pairs_parts else context.matrix_share
        self._job = context.job
        self._problem = context.problem
        self._objective = context.problem.objective
        self._best = context.best
        self._sweeps = context.sweeps
        self._differenced = context.differenced
        self._search = context.search
        self._tie_depth = context.tie_depth

    @staticmethod
    def suits(context: Context) -> bool:
        """Return whether the refiner can keep the problem's constraints, and has all its columns at hand."""
        return context.shards is None

    def _is_differenced_below(self, entries: float) -> bool:
        """Return whether differencing has had a turn, and the value is below this many typical entries."""
        is_below = self._best.value < entries * self._objective.typical_entry
        return is_below and self._differenced.window is not None

    def _follow(self, search: NestedSearch, *, until_round: int, wanted_value: float = -math.inf) -> Steps:
        """Run a nested search. Offer its answer after each large gain, at `wanted_value`, and at the end."""
        offered_value = search.value
        for _ in search.run(until_round=until_round):
            has_reached_wanted = search.value <= wanted_value < offered_value
            if has_reached_wanted or search.value < OFFERED_SHARE * offered_value:
                offered_value = search.value
                self._offer_answer_of(search)
            yield
        self._offer_answer_of(search)

    def _offer_answer_of(self, search: NestedSearch) -> None:
        """Offer a nested search's best labels to the incumbent."""
        self._best.offer_labels(search.answer().assignment)


class SignRefiner(ProblemRefiner):
    """A refiner that needs columns which can be negated."""

    @staticmethod
    def suits(context: Context) -> bool:
        return context.shards is None and context.problem.has_plain_signs


class LabelRefiner(ProblemRefiner):
    """A refiner that moves any number of columns between parts."""

    @staticmethod
    def suits(context: Context) -> bool:
        return context.shards is None and moves_labels_freely(context.problem)


def moves_labels_freely(problem: Problem) -> bool:
    """Return whether to move labels about. A limit on moves forbids it, and a search of signs does better."""
    return not problem.has_signs and not problem.fits_signs and problem.constraints.max_moves is None
