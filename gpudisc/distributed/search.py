"""The pipeline on a cluster: a start, and then the engine's `Search`, with a checkpoint after each turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, cast

from ..backends.array_types import Array
from ..backends.interface import Backend
from ..engine.job import Job
from ..engine.problem import Answer, Problem, Solution
from ..engine.refinement.local_search import Moves
from ..engine.refinement.search import Search
from ..engine.refinement.two_way.products import Products
from ..engine.resumable import State
from ..engine.solve import improve, solve
from ..engine.subproblem import Subproblem
from ..errors import warn
from .checkpoints import Checkpoints
from .columns import ShardedColumns


class ShardedSearch(ABC):
    """One worker's part in a search. It is also the `Shards` through which the refiners reach the columns.

    Its job's backend is the host's. Every worker has the whole assignment, and the same one.
    """

    def __init__(self, job: Job, device: Backend, problem: Problem, *, core_entries: int) -> None:
        self.problem = problem
        self._job = job
        self._device = device
        self._columns = cast(ShardedColumns, problem.columns)
        self._core_entries = core_entries
        n = self._columns.shape[1]
        self.core_width = min(n * core_entries // self._columns.entries, n)

    @abstractmethod
    def moves_from(self, start: Solution) -> Moves:
        """Return the moves of a local search over all columns."""

    @abstractmethod
    def core(self, present: Solution, first: int, last: int) -> Subproblem:
        """Gather a range of the columns on every worker, as a subproblem in which the others stay."""

    @abstractmethod
    def _start(self) -> Solution:
        """Return an assignment within the bound."""

    @abstractmethod
    def _measured(self, assignment: Array) -> Solution | None:
        """Return the assignment with its errors, or None if it is beyond the bound."""

    def _resumed(self, assignment: Array) -> Solution:
        """Return the best answer of another run as a start, unless this version's bound rules it out."""
        if (start := self._measured(assignment)) is None:
            warn("the checkpoint's answer is beyond this version's bound, so the job starts afresh")
            return self._start()
        self._job.method, self._job.effort.can_be_repeated = "checkpoint", False
        return start

    def products(self) -> Products:
        """Return the products that the walk needs, which serves only signs."""
        raise NotImplementedError

    def answer(self, checkpoints: Checkpoints) -> Answer:
        """Return the best answer that the effort buys, going on from the latest checkpoint if any."""
        job, n = self._job, self._columns.shape[1]

        def save(**state: Any) -> State:
            checkpoints.save(state := state | {"job": job.state()})
            return state

        saved = checkpoints.latest()
        if saved is None or "start" in saved:
            with job.phase("initial"), job.progress_share(1 / (1 + 3 * job.effort.allowed)):
                start = self._start() if saved is None else self._resumed(saved["start"])
            saved = save(present=start)
        job.restore(saved["job"])
        if "answer" in saved:
            return Answer(*saved["answer"])
        present = Solution(*saved["present"][:2])
        if self.core_width == n:  # every worker can do as one process would
            whole = self.core(present, 0, n)
            answer = whole.postsolve(solve(job, whole.problem, whole.start, effort=job.effort))
        else:
            answer = self._searched(present, saved, save)
        save(answer=answer)
        return answer

    def _searched(self, present: Solution, saved: State, save: Callable[..., State]) -> Answer:
        """Search over all shards. An earlier release's checkpoint gives only its best assignment."""
        job, search = self._job, Search(self._job, Subproblem(self.problem, present), shards=self)
        scheduler = search.scheduler
        assert scheduler is not None

        def save_turn() -> None:
            save(present=scheduler.best.solution, search=scheduler.state())

        if "search" in saved:
            scheduler.restore(saved["search"])
        job.restore(saved["job"])  # setting up counts for nothing, since a later attempt repeats it
        if "search" not in saved:
            search.repair()
            save_turn()
        scheduler.after_turn = save_turn
        try:
            return improve(job, scheduler, effort=job.effort)
        finally:
            scheduler.after_turn = lambda: None  # that cycle would hold device memory
