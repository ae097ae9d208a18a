"""The one list of refiners, and the search that gives them their turns."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import cast

from ..coarsening.level import Level
from ..columns import size_of
from ..job import Job
from ..part_blocks import measure_labels
from ..presolve.normal_form import presolve
from ..problem import Answer, Problem, Solution
from ..subproblem import Subproblem
from .components import Components
from .core import Core
from .differenced_window import SharedWindow
from .each_problem import EachProblem
from .incumbent import Incumbent
from .k_way.exact import ExactParts
from .k_way.exact_moves import ExactMoves
from .k_way.exchanges import Exchanges
from .k_way.few_moves import FewMoves
from .k_way.fewer_moves import FewerMoves
from .k_way.meet_limits import MeetLimits
from .k_way.merged_pairs import MergedPairs
from .k_way.moves import PartMoves, part_moves_for
from .k_way.pairs import PairsOfParts
from .k_way.rebalancer import with_sizes_met
from .k_way.restarts import Restarts
from .k_way.several_parts import SeveralParts
from .k_way.tightening import Tightening
from .local_search import Moves
from .refiner import Context, ProblemRefiner, Shards, moves_labels_freely
from .remaining_rows import RemainingRows
from .scheduler import (
    SEARCH_OVERHEAD,
    SMALL_JOB_WORK,
    WORK_PER_PART,
    WORK_PER_PROBLEM,
    Budget,
    Scheduler,
    Steps,
)
from .stack_incumbent import StackIncumbent
from .sweeping import Sweeps, sweeps_work
from .sweeps import SharedSweeps
from .two_way.exact import Exact
from .two_way.forced_pairs import ForcedPairs
from .two_way.list_merging import Differencing, ListMerging
from .two_way.row_weighting import MendRows, RowWeighting
from .two_way.swaps import moves_for
from .two_way.tabu import Tabu
from .two_way.v_cycle import VCycle
from .two_way.walk import Walk
from .two_way.within_limits import ExactWithinLimits, WithinIntervals

# The refiners, in the order of their turns.
REFINERS: tuple[type[ProblemRefiner], ...] = (
    MeetLimits,
    ExactWithinLimits,
    MendRows,
    WithinIntervals,
    RowWeighting,
    Differencing,
    Exact,
    ExactParts,
    ExactMoves,
    VCycle,
    Sweeps,
    Core,
    ListMerging,
    Tabu,
    Walk,
    ForcedPairs,
    Exchanges,
    FewMoves,
    Restarts,
    PairsOfParts,
    MergedPairs,
    SeveralParts,
    Components,
    Tightening,
    FewerMoves,
    RemainingRows,
    EachProblem,
)

# Each search that goes on past the worst rows of the one before holds a copy of the matrix. So a job has as
# many in a row as a small job's work sets up, where a copy costs this many passes, but no fewer than the
# second number.
COPYING_PASSES = 16
LEAST_TIE_DEPTH = 3


class Search:
    """The scheduler and refiners of one presolved subproblem. Without entries, it has nothing to schedule."""

    def __init__(
        self,
        job: Job,
        presolved: Subproblem,
        *,
        levels: list[Level] | None = None,
        shards: Shards | None = None,
        round_share: float = 1.0,
        tie_depth: int | None = None,
    ) -> None:
        """Set the search up. Each of its rounds has `round_share` of the work of a unit of effort.

        A nested search is given its `tie_depth`, which `Context` explains.
        """
        problem, start, is_nested = presolved.problem, presolved.start, tie_depth is not None
        if tie_depth is None:
            setup_work = SEARCH_OVERHEAD + COPYING_PASSES * size_of(problem.columns)
            tie_depth = max(int(SMALL_JOB_WORK / setup_work), LEAST_TIE_DEPTH)
        if not problem.has_signs and not is_nested:
            start = start._replace(assignment=with_sizes_met(job, problem, start.assignment))
        self._job, self._start, self.postsolve = job, start, presolved.postsolve
        self._refiners: list[ProblemRefiner] = []
        self.scheduler: Scheduler | None = None
        if not problem.columns.entries:
            return

        best, moves_from = _incumbent_and_moves(job, problem, start, shards)
        work_on_matrix = round_share * max(sweeps_work(problem), SMALL_JOB_WORK)
        work_on_pairs = WORK_PER_PART * (problem.parts - 2) + WORK_PER_PROBLEM * (problem.stack.problems - 1)
        unit_work = work_on_matrix + round_share * work_on_pairs
        context = Context(
            job=job,
            problem=problem,
            best=best,
            start=start,
            levels=levels,
            sweeps=SharedSweeps(job, problem, best, moves_from),
            differenced=SharedWindow(),
            search=partial(_nested_search, job, round_share),
            matrix_share=work_on_matrix / unit_work,
            tie_depth=tie_depth,
            shards=shards,
        )
        kinds = [kind for kind in REFINERS if kind.takes_stacks or problem.stack.is_lone]
        self._refiners = [kind(context) for kind in kinds if kind.suits(context)]
        self.scheduler = Scheduler(
            job, best, self._refiners, unit_work=unit_work, work_on_matrix=work_on_matrix
        )

    @property
    def rounds(self) -> int:
        """The rounds that it has begun."""
        return 0 if self.scheduler is None else self.scheduler.rounds

    @property
    def value(self) -> float:
        """The value of its best answer, in its presolved problem."""
        return 0.0 if self.scheduler is None else self.scheduler.best.value

    @property
    def lower_bound(self) -> float:
        """A value that the rows which it can change cannot get below, in its presolved problem."""
        return 0.0 if self.scheduler is None else self.scheduler.best.lower_bound

    def is_finished(self) -> bool:
        """Return whether no further round could improve the answer."""
        return self.scheduler is None or self.scheduler.is_finished()

    def repair(self) -> None:
        """Make the improvements that even effort 0 gets."""
        if self.scheduler is None:
            return
        phases, best = self._job.phases, self.scheduler.best
        phases.note_initial_discrepancy(best.discrepancy)
        with self._job.phase("repair"):
            for refiner in self._refiners:
                refiner.repair()
        phases.note_discrepancy(best.discrepancy)

    def run(self, *, until_round: int, budget: Budget | None = None) -> Steps:
        """Search to the end of that round. If a budget is given and ends first, the search ends for good."""
        while self.scheduler is not None and self.rounds < until_round and not self.is_finished():
            with closing(self.scheduler.round()) as pauses:
                for _ in pauses:
                    yield
                    if budget is not None and budget.left <= 0:
                        return

    def answer(self) -> Answer:
        """Return the best answer so far, for the problem that the subproblem stands in for."""
        if self.scheduler is None:
            return self.postsolve(Answer(*self._start, is_proven_optimal=True))
        return self.postsolve(self.scheduler.best.answer())


def _nested_search(
    job: Job, outer_share: float, subproblem: Subproblem, share: float, *, tie_depth: int = 0
) -> Search:
    job.count(steps=0, work=SEARCH_OVERHEAD + 8 * sum(subproblem.problem.columns.shape))
    return Search(job, presolve(job, subproblem), round_share=outer_share * share, tie_depth=tie_depth)


def _incumbent_and_moves(
    job: Job, problem: Problem, start: Solution, shards: Shards | None
) -> tuple[Incumbent, Callable[[Solution], Moves]]:
    """Return an incumbent that holds the start, and a function that gives the moves from any solution."""
    if problem.has_signs:
        moves_from = shards.moves_from if shards else partial(moves_for, job, problem)
        return Incumbent(job, problem, start), moves_from
    labels = start.assignment
    if not moves_labels_freely(problem) and shards is None:
        best = Incumbent.of_labels(job, problem, labels, measure_labels(job, problem, labels))
        return best, lambda solution: part_moves_for(job, problem, solution.assignment)
    # The table that measures the labels serves the sweeps too.
    moves = cast(PartMoves, shards.moves_from(start)) if shards else part_moves_for(job, problem, labels)
    if not problem.stack.is_lone:
        return StackIncumbent(job, problem, Solution(labels, moves.row_errors)), moves.starting_from
    return Incumbent.of_labels(job, problem, labels, moves.measured), moves.starting_from
