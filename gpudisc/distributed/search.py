"""The pipeline on a cluster: a start, a repair and the scheduler's turns, with a checkpoint after each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from ..backends.interface import Backend
from ..engine.effort import Effort
from ..engine.job import Job
from ..engine.problem import Answer, Goal
from ..engine.refinement.scheduler import Budget, Refiner, Scheduler, Steps
from ..engine.resumable import State
from ..engine.solve import improve
from .checkpoints import Checkpoints
from .columns import ShardedColumns

# A core that leaves columns out needs this many for each row, or it could do little about the others' sums.
CORE_COLUMNS_PER_ROW = 16


class ShardedSearch(ABC):
    """Its job's backend is the host's. Every worker has the whole assignment, and the same one."""

    def __init__(
        self, job: Job, device: Backend, columns: ShardedColumns, goal: Goal, *, core_entries: int
    ) -> None:
        self._job = job
        self._device = device
        self._columns = columns
        self._goal = goal
        self._core_entries = core_entries
        n = columns.shape[1]
        self._core_width = min(n * core_entries // columns.entries, n)

    @abstractmethod
    def _start(self) -> Answer:
        """An assignment within the bound."""

    @abstractmethod
    def _solved_whole(self, start: Answer) -> Answer:
        """For a matrix that fits the core, so that every worker can do as one process would."""

    @abstractmethod
    def _scheduler(self, start: Answer) -> tuple[Scheduler, Callable[[], None]]:
        """And the repair that even effort 0 gets."""

    def answer(self, checkpoints: Checkpoints) -> Answer:
        """From the latest checkpoint, if there is one."""
        job = self._job

        def save(**state: Any) -> State:
            checkpoints.save(state := state | {"job": job.state()})
            return state

        if (saved := checkpoints.latest()) is None:
            with job.phase("initial"), job.progress_share(1 / (1 + 3 * job.effort.allowed)):
                start = self._start()
            saved = save(present=start)
        job.restore(saved["job"])
        if "answer" in saved:
            return Answer(*saved["answer"])
        if self._core_width == self._columns.shape[1]:
            answer = self._solved_whole(Answer(*saved["present"]))
        else:
            answer = self._searched(saved, save)
        save(answer=answer)
        return answer

    def _searched(self, saved: State, save: Callable[..., State]) -> Answer:
        job = self._job
        scheduler, repair = self._scheduler(Answer(*saved["present"]))

        def save_turn() -> None:
            save(present=Answer(*scheduler.best.solution), scheduler=scheduler.state())

        is_repaired = "scheduler" in saved
        if is_repaired:
            scheduler.restore(saved["scheduler"])
        job.restore(saved["job"])  # setting up counts for nothing, since a later attempt repeats it
        if not is_repaired:
            job.phases.note_initial_discrepancy(scheduler.best.discrepancy)
            with job.phase("repair"):
                repair()
            job.phases.note_discrepancy(scheduler.best.discrepancy)
            save_turn()
        scheduler.after_turn = save_turn
        try:
            return improve(job, scheduler, effort=job.effort)
        finally:
            scheduler.after_turn = lambda: None  # that cycle would hold device memory


class CoreSearch(Refiner):
    """Every worker gathers the same columns, and runs the whole search on them, so all find the same."""

    name = "core"
    saved = ("_searches",)

    def __init__(
        self,
        job: Job,
        shape: tuple[int, int],
        *,
        width: int,
        improve_range: Callable[[int, int, Effort], None],
    ) -> None:
        self._job = job
        self._shape = shape
        self._width = width
        self._improve_range = improve_range
        self._searches = 0

    def least_work(self) -> float:
        return 0.0 if self._width >= CORE_COLUMNS_PER_ROW * self._shape[0] else math.inf

    def refine(self, budget: Budget) -> Steps:
        self.search(effort=1)
        yield

    def search(self, *, effort: float) -> None:
        """Cores are counted from the last columns, which were signed to correct the others."""
        n = self._shape[1]
        last = n - self._searches % (n // max(self._width, 1)) * self._width
        self._searches += 1
        with self._job.progress_share(0.0):
            self._improve_range(last - self._width, last, Effort(effort))
