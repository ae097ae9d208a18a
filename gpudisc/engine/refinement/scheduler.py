"""The refiner interface, and the scheduler that shares the work out among the refiners.

The scheduler is a deficit round robin (Shreedhar and Varghese). One round is one unit of effort. In each
round, every refiner is credited with some work. It takes a turn once its credit covers what it estimates a
useful turn to cost. So a method that is too costly for this problem waits for more effort, and nothing else
decides which methods run.

Nothing here knows how much effort the caller allows. That only says where the course is cut off, so more
effort never gives a worse answer.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..job import Job
from ..resumable import Resumable, State
from .incumbent import Incumbent

# A generator that pauses wherever the search may be cut off.
Steps: TypeAlias = Iterator[None]

# One unit of effort buys the work of this many sweeps. That is about what annealing takes on a large matrix.
SWEEPS_PER_UNIT = 24
# A sweep of a small matrix costs next to nothing, so it gets this many more, within SMALL_JOB_WORK.
EXTRA_SWEEPS = 40
# However small the matrix, a unit buys this work: some 60 ms, or an exact search of 24 columns.
SMALL_JOB_WORK = 6e7
# Parts are evened out in pairs, so each part beyond the second adds this much to a unit of effort.
WORK_PER_PART = SMALL_JOB_WORK / 10
# Each further problem of a stack adds this much.
WORK_PER_PROBLEM = SMALL_JOB_WORK / 100
# The host's work to set up a nested search, and to give each of its refiners a turn.
SEARCH_OVERHEAD = 2e6
# However little work they hold, a unit buys no more dependent steps than this. They set the time on a GPU.
STEPS_PER_UNIT = 4000
# A round may take more than one unit's work. Its effort follows its work up to this share of a unit.
PROPORTIONAL_SHARE = 0.9


def sweeping_work(size: float) -> float:
    """Return the work of the flips that one unit of effort buys, if a pass over the matrix costs `size`."""
    return SWEEPS_PER_UNIT * size + min(EXTRA_SWEEPS * size, SMALL_JOB_WORK * 2 / 3)


class Budget(Resumable):
    """Work that may be spent from now on. It reads the job's counts, so nobody has to report to it."""

    saved = "_work_before", "_steps_before"

    def __init__(self, job: Job, work: float, *, step_work: float = 0.0, round_number: int = 1) -> None:
        """Allow this much work. Where steps hold little work, each is charged `step_work` instead."""
        self._job = job
        self._work_before, self._steps_before = job.work, job.steps
        self._step_work = step_work
        self.work = work
        self.round_number = round_number

    @property
    def spent(self) -> float:
        """The work that has been done since the budget was made."""
        by_steps = (self._job.steps - self._steps_before) * self._step_work
        return max(self._job.work - self._work_before, by_steps)

    @property
    def left(self) -> float:
        """The work that may still be done, which is negative after overspending."""
        return self.work - self.spent

    def another(self, work: float) -> "Budget":
        """Return a budget for one stage of a turn. What it spends also counts towards this budget."""
        return Budget(self._job, work, step_work=self._step_work, round_number=self.round_number)

    def at_most(self, work: float) -> "Budget":
        """Return a budget for what is left of this one, or for this much work if that is less."""
        return self.another(min(work, self.left))


class OutOfWork(Exception):
    """A search would take more work than it was allowed."""


class Allowance:
    """A hard limit on the work of a search that cannot pause. It pays for each step before taking it."""

    def __init__(self, job: Job, work: float) -> None:
        self._job = job
        self._left = work

    def spend(self, work: float) -> None:
        """Count this work, or raise `OutOfWork` if there is not that much left."""
        self._left -= work
        if self._left < 0:
            raise OutOfWork
        self._job.count(steps=0, work=work)


class Refiner(Resumable, ABC):
    """A method that offers answers to the incumbent that it was made with. It keeps every constraint."""

    name: str  # of its phase
    share: float = 1.0  # of a unit's work, which is its credit in each round
    breaks_ties = False  # whether it still gets turns once the value is optimal

    @abstractmethod
    def least_work(self) -> float:
        """Return an estimate of what a useful turn would cost now. It is infinite if no turn could help."""

    @abstractmethod
    def refine(self, budget: Budget) -> Steps:
        """Take a turn. Work beyond the budget is taken from the credit of later rounds."""

    def repair(self) -> None:
        """Make any improvement to the start that is so cheap that even effort 0 gets it."""


def _effort_within_round(units_of_work: float) -> float:
    """Return an effort that rises with a round's work but never to 1, so that no two pauses share one."""
    if units_of_work <= PROPORTIONAL_SHARE:
        return units_of_work
    rest = 1 - PROPORTIONAL_SHARE
    return 1 - rest * rest / (rest + units_of_work - PROPORTIONAL_SHARE)


@dataclass
class _Account(Resumable):
    """A refiner, and the work that it has saved up or owes."""

    saved = "refiner", "credit"

    refiner: Refiner
    credit: float = 0.0


class Scheduler(Resumable):
    """The rounds of one search. Its state may be saved in `after_turn`, if all its refiners can be saved."""

    saved = "best", "rounds", "_round_budget", "_turns_taken"

    def __init__(
        self,
        job: Job,
        best: Incumbent,
        refiners: Sequence[Refiner],
        *,
        unit_work: float,
        work_on_matrix: float,
    ) -> None:
        """Begin before the first round. The refiners take their turns in this order.

        Of a unit's work, `work_on_matrix` follows the size of the matrix. Steps are charged by that.
        """
        self._job = job
        self._accounts = [_Account(refiner) for refiner in refiners]
        self._step_work = work_on_matrix / STEPS_PER_UNIT
        self._unit_work = unit_work
        self.best = best
        self.rounds = 0
        self.after_turn: Callable[[], None] = lambda: None
        self._round_budget = Budget(job, unit_work, step_work=self._step_work)
        self._turns_taken = 0  # in this round
        self._is_restored = False  # in the middle of a round

    def state(self) -> State:
        return super().state() | {"accounts": [account.state() for account in self._accounts]}

    def restore(self, state: State) -> None:
        super().restore(state)
        for account, saved in zip(self._accounts, state["accounts"], strict=True):
            account.restore(saved)
        self._is_restored = self._turns_taken > 0

    def is_finished(self) -> bool:
        """Return whether the value is optimal, and no refiner could still break a tie."""
        tie_breakers = (account.refiner for account in self._accounts if account.refiner.breaks_ties)
        return self.best.is_optimal() and all(each.least_work() == math.inf for each in tie_breakers)

    def course(self) -> Generator[float, None, None]:
        """Run round after round, and yield at each pause the effort that is spent."""
        while self._is_restored or not self.is_finished():
            if not self._is_restored:
                self._round_budget = Budget(self._job, self._unit_work, step_work=self._step_work)
            for _ in self.round():
                yield self.rounds - 1 + _effort_within_round(self._round_budget.spent / self._unit_work)
            yield self.rounds

    def round(self) -> Generator[None, None, None]:
        """Give every refiner that can afford it a turn, or finish the round that was restored."""
        if not self._is_restored:
            self.rounds, self._turns_taken = self.rounds + 1, 0
        self._is_restored = False
        for account in self._accounts[self._turns_taken :]:
            has_turn = self._earns_turn(account)
            if has_turn:
                yield from self._take_turn(account)
            self._turns_taken += 1
            if has_turn:
                self.after_turn()

    def _earns_turn(self, account: _Account) -> bool:
        """Credit a refiner that could help with its share, and return whether it can now afford a turn."""
        refiner = account.refiner
        if self.best.is_optimal() and not refiner.breaks_ties:
            return False
        least_work = refiner.least_work()
        if least_work < math.inf:
            account.credit += self._unit_work * refiner.share
        return account.credit > least_work

    def _take_turn(self, account: _Account) -> Steps:
        refiner, best = account.refiner, self.best
        budget = Budget(self._job, account.credit, step_work=self._step_work, round_number=self.rounds)
        value_before = best.value
        try:
            with self._job.phase(refiner.name):
                yield from refiner.refine(budget)
        finally:
            self._job.phases.note_discrepancy(best.discrepancy)
        # Credit that was not needed lapses. A debt is forgiven if the work brought a gain.
        account.credit = 0.0 if best.value < value_before else min(budget.left, 0.0)
