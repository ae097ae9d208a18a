"""The refiner interface, and the scheduler that gives out work by the gain it brings.

The scheduler is a deficit round robin (Shreedhar and Varghese). One round is one unit of effort. In each
round, every refiner is credited with some work. It takes a turn once its credit covers what it estimates a
useful turn to cost. So a method that is too costly for this problem waits for more effort, and nothing else
decides which methods run.

A refiner's credit for each round is halved when its turn gains nothing, and doubled again when it gains at
least as much for its work as the round did on average.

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
# However little work they hold, a unit buys no more dependent steps than this. They set the time on a GPU.
STEPS_PER_UNIT = 4000
# A refiner that keeps failing still gets this share of a unit's work, since a plateau may end.
LEAST_SHARE = 1 / 4
# A round may take more than one unit's work. Its effort follows its work up to this share of a unit.
PROPORTIONAL_SHARE = 0.9


def sweeping_work(size: float) -> float:
    """What one unit of effort should spend on sweeps, if a pass over the matrix costs `size`."""
    return SWEEPS_PER_UNIT * size + min(EXTRA_SWEEPS * size, SMALL_JOB_WORK * 2 / 3)


def two_way_unit_work(size: float) -> float:
    """What one unit of effort buys for a two-way problem, if a pass over the matrix costs `size`."""
    return max(sweeping_work(size), SMALL_JOB_WORK)


class Budget(Resumable):
    """Work that may be spent from now on. It reads the job's counts, so nobody has to report to it."""

    saved = "_work_before", "_steps_before"

    def __init__(self, job: Job, work: float, *, unit_work: float, round_number: int = 1) -> None:
        self._job = job
        self._work_before, self._steps_before = job.work, job.steps
        self.work = work
        self.unit_work = unit_work
        self.round_number = round_number

    @property
    def spent(self) -> float:
        by_steps = (self._job.steps - self._steps_before) / STEPS_PER_UNIT * self.unit_work
        return max(self._job.work - self._work_before, by_steps)

    @property
    def left(self) -> float:
        return self.work - self.spent

    def another(self, work: float) -> "Budget":
        """For one part of a turn. What it spends also counts towards this budget."""
        return Budget(self._job, work, unit_work=self.unit_work)


class Refiner(Resumable, ABC):
    """A method that offers answers to the incumbent that it was made with. It keeps every constraint."""

    name: str  # of its phase
    share = 1.0  # of a unit's work, which is its credit in the first round
    extra_credit = 0.0  # work on top of that, for a refiner that makes many small searches

    @abstractmethod
    def least_work(self) -> float:
        """An estimate of what a useful turn would cost now. Infinite if no turn could help."""

    @abstractmethod
    def refine(self, budget: Budget) -> Steps:
        """Take a turn. Work beyond the budget is taken from the credit of later rounds."""


def _effort_within_round(units_of_work: float) -> float:
    """It rises with the work, but never to 1. So each pause of a long round has an effort of its own."""
    if units_of_work <= PROPORTIONAL_SHARE:
        return units_of_work
    rest = 1 - PROPORTIONAL_SHARE
    return 1 - rest * rest / (rest + units_of_work - PROPORTIONAL_SHARE)


@dataclass
class _Account(Resumable):
    saved = "refiner", "share", "credit", "work", "gain"

    refiner: Refiner
    share: float
    credit: float = 0.0
    # Of its turn in this round.
    work: float = 0.0
    gain: float = 0.0


class Scheduler(Resumable):
    """Its state may be taken in `after_turn`, if all its refiners say what they save."""

    saved = "best", "rounds", "_round_budget", "_turns_taken"

    def __init__(
        self,
        job: Job,
        best: Incumbent,
        refiners: Sequence[Refiner],
        *,
        unit_work: float,
        tie_breaker: Refiner | None = None,
    ) -> None:
        """Refiners take their turns in this order. Once the value is optimal, only the tie breaker does."""
        self._job = job
        self._accounts = [_Account(refiner, refiner.share) for refiner in refiners]
        self._tie_breaker = None if tie_breaker is None else _Account(tie_breaker, tie_breaker.share)
        self._unit_work = unit_work
        self.best = best
        self.rounds = 0
        self.after_turn: Callable[[], None] = lambda: None
        self._round_budget = Budget(job, unit_work, unit_work=unit_work)
        self._turns_taken = 0  # in this round
        self._is_restored = False  # in the middle of a round

    def state(self) -> State:
        return super().state() | {"accounts": [account.state() for account in self._accounts]}

    def restore(self, state: State) -> None:
        super().restore(state)
        for account, own in zip(self._accounts, state["accounts"], strict=True):
            account.restore(own)
        self._is_restored = self._turns_taken > 0

    def is_finished(self) -> bool:
        if not self.best.is_optimal():
            return False
        return self._tie_breaker is None or self._tie_breaker.refiner.least_work() == math.inf

    def course(self) -> Generator[float, None, None]:
        """Round after round. At each pause, it gives the effort that is spent."""
        while self._is_restored or not self.is_finished():
            if not self._is_restored:
                self._round_budget = Budget(self._job, self._unit_work, unit_work=self._unit_work)
            for _ in self.round():
                yield self.rounds - 1 + _effort_within_round(self._round_budget.spent / self._unit_work)
            yield self.rounds

    def until_round(self, last: int) -> Steps:
        """For a search within a refiner's turn."""
        while self.rounds < last and not self.is_finished():
            yield from self.round()

    def round(self) -> Steps:
        if not self._is_restored:
            self.rounds, self._turns_taken = self.rounds + 1, 0
        self._is_restored = False
        for account in self._accounts[self._turns_taken :]:
            account.work = account.gain = 0.0
            if not self.best.is_optimal():
                yield from self._offer_turn(account)
            self._turns_taken += 1
            if account.work:
                self.after_turn()
        if self.best.is_optimal() and self._tie_breaker is not None:
            yield from self._offer_turn(self._tie_breaker)
        self._reweigh()

    def _offer_turn(self, account: _Account) -> Steps:
        refiner, best = account.refiner, self.best
        least_work = refiner.least_work()
        if least_work == math.inf:
            return
        account.credit += (self._unit_work + refiner.extra_credit) * account.share
        if account.credit <= least_work:
            return

        budget = Budget(self._job, account.credit, unit_work=self._unit_work, round_number=self.rounds)
        value_before = best.value
        try:
            with self._job.phase(refiner.name):
                yield from refiner.refine(budget)
        finally:
            self._job.phases.note_discrepancy(best.discrepancy)
        account.work = max(budget.spent, 1.0)
        account.gain = 1 - best.value / value_before if best.value < value_before else 0.0
        # Credit that was not needed lapses. A debt is forgiven if the work brought a gain.
        account.credit = 0.0 if account.gain else min(budget.left, 0.0)

    def _reweigh(self) -> None:
        had_turn = [account for account in self._accounts if account.work]
        if not had_turn:
            return
        mean_rate = math.fsum(each.gain for each in had_turn) / math.fsum(each.work for each in had_turn)
        if not mean_rate:
            return  # a round in which all fail says nothing about which is best
        for account in had_turn:
            if not account.gain:
                account.share = max(account.share / 2, LEAST_SHARE)
            elif account.gain / account.work >= mean_rate:
                account.share = min(account.share * 2, 1.0)
