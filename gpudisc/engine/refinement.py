"""Refinement: anneal a soft maximum of the row sums, then squeeze the rows above the best value.

The course of the search does not depend on `effort`, which only says after which sweep to stop. So
more effort never gives a worse answer.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..backends.interface import Aim, Array, Worst
from .exchanges import Exchanger
from .job import Instance, Job, logarithm
from .sweeps import Sweeper, cost_at

# One unit of effort buys this many steps, or the work of this many sweeps, whichever ends first.
STEPS, SWEEPS = 4000, 24
# Sweeps of a small matrix are cheap, so it gets more: this many, up to this much work, and a minimum.
EXTRA_SWEEPS, MOST_EXTRA_WORK, LEAST_WORK = 40, 4e7, 3e5
# Squeezing stops after PATIENCE effort^2 sweeps in which the rows above the target neither fell to
# HEADWAY of their former number nor were as few as NEARLY_THERE.
PATIENCE, HEADWAY, NEARLY_THERE = 3, 0.8, 32

# Annealing raises the sharpness, in units of ln 2m, from the first to the second.
SOFTEST, SHARPEST = 0.35, 1.4
# It takes about one sweep for each typical entry in the discrepancy, within these limits: a large
# discrepancy falls in many small moves, and freezes early if the cost sharpens fast.
FEWEST_STAGES, MOST_STAGES, STAGES_PER_ENTRY = 6, 21, 0.8
# The absolute objective starts from rows divided by norm^(6/8), and sheds an eighth each sweep. Hubs
# would otherwise drown out all other rows.
EIGHTHS = 6
ANNEALING_STEPS, SQUEEZING_STEPS = 300, 100  # at most, in one sweep

# Squeezing aims this far below the best value, or one entry below in a matrix of ones.
AMBITION = 0.05
# Rows cost nothing up to this share of the target. Some pressure below it keeps room for later moves.
FREE_SHARE = 0.8
SQUEEZING_SHARPNESS = 2.0
# A row above the target gains this multiple of its first importance each sweep.
BUMP = 4
# One column in 32 takes a flip that changes nothing; fewer, while they crowd out the useful flips.
SIDEWAYS = 2**27

# Rows are steered to this share of their proven bound, and signs are kept only within the second.
# The last 0.5% covers the rounding of the engine's entries.
STRAIN_AIM, STRAIN_LIMIT = 0.95, 0.995


class Goal(NamedTuple):
    """What to minimise: the largest |sum| worth."""

    worth: Array
    relative: bool
    is_whole: bool  # the sums are multiples of their row's one magnitude
    length: Array  # sum |value| in each row
    bound: Array  # on each |sum|; infinite where no signs can break it
    lower_bound: float
    doubt: float  # the most that rounding the entries can change the objective
    judge: Callable[[Array], float]  # the objective of given signs, from the caller's own entries


def refine(
    job: Job,
    instance: Instance,
    goal: Goal,
    signs: Array,
    sums: Array,
    effort: float,
    classes: Array = None,
    sweeper: type[Sweeper] = Sweeper,
) -> Array:
    """Signs within the bound that are at least as good as `signs`. Overwrites `signs` and `sums`.

    The sum of the signs in each of the `classes` stays as it is.
    """
    given = job, instance.columns, signs, sums
    chosen = sweeper(*given, entry=instance.entry) if classes is None else Exchanger(*given, classes)
    search = _Search(job, instance, goal, chosen, effort)
    search.anneal()
    while not search.finished():
        search.squeeze()
    return search.best_signs


def eighth_roots(xp: Any, size: Array) -> Array:
    """Relative to the largest size."""
    return xp.sqrt(xp.sqrt(xp.sqrt(xp.maximum(size / size.max(), 1e-30))))


class _Search:
    def __init__(self, job: Job, instance: Instance, goal: Goal, sweeper: Sweeper, effort: float) -> None:
        xp = job.backend.xp
        self._job, self._instance, self._goal, self._effort = job, instance, goal, effort
        self._sweeper, size = sweeper, sweeper.size
        self._budget = SWEEPS * size + min(EXTRA_SWEEPS * size, MOST_EXTRA_WORK) + LEAST_WORK
        self._first_step, self._stalled, self._sideways = job.steps, 0, SIDEWAYS
        self._strain = xp.where(goal.length > 0, 1 / (STRAIN_AIM * goal.bound), 0.0)
        # The objective's share of a typical entry, in the row where that is largest.
        self._entry = float((goal.worth * instance.norm * instance.norm / xp.maximum(goal.length, 1.0)).max())
        self._now = self._worst(goal.worth, math.inf)
        self._best, self.best_signs = self._now.value, sweeper.signs.copy()
        self._judged: float | None = None

    def finished(self) -> bool:
        optimal = self._best <= self._goal.lower_bound * (1 + 2**-22)  # entries are rounded to float32
        return optimal or self._done() >= 1 or self._stalled / self._effort >= PATIENCE * self._effort

    def anneal(self) -> None:
        """Lower sum_i cosh(sharpness |sum_i| worth_i / level), with the level at the current maximum."""
        xp, goal = self._job.backend.xp, self._goal
        eighth = eighth_roots(xp, goal.worth * self._instance.norm)
        stage = 0.0
        for sweep in itertools.count():
            if stage > 1.001 or self.finished():
                return
            worth = goal.worth
            for _ in range(0 if goal.relative else EIGHTHS - sweep):
                worth = worth / eighth
            level = self._now.value if worth is goal.worth else self._worst(worth, math.inf).value
            sharpness = logarithm(2 * len(worth)) * (SOFTEST + (SHARPEST - SOFTEST) * stage)
            base = self._sweeper.prices.cap / 2**10 / cost_at(sharpness * sharpness)
            self._sweep(worth, Aim(level or self._best, sharpness, base, 0.0, 0.0, 0), ANNEALING_STEPS)
            stage += 1 / min(max(self._best / self._entry * STAGES_PER_ENTRY, FEWEST_STAGES), MOST_STAGES)

    def squeeze(self) -> None:
        """Let rows above a target gain importance each sweep, until the best value falls."""
        goal, best = self._goal, self._best
        whole = self._entry if goal.is_whole and not goal.relative else 0.0
        target = max(best - max(whole, best * AMBITION), best / 2, goal.lower_bound) * (1 + 1e-9)
        free = max(FREE_SHARE, 1 - self._entry / target) * SQUEEZING_SHARPNESS
        top = best / target * SQUEEZING_SHARPNESS
        base = self._sweeper.prices.cap / 2**16 / cost_at(max(top * top - free * free, 1e-3))
        bump, fewest = BUMP * base, math.inf
        while self._best == best and not self.finished():
            aim = Aim(target, SQUEEZING_SHARPNESS, base, bump, free * free, self._sideways)
            complete = self._sweep(goal.worth, aim, SQUEEZING_STEPS)
            self._sideways = (
                min(2 * self._sideways, SIDEWAYS) if complete else max(self._sideways // 2, 2**22)
            )
            base = 0.0  # from now on, keep each row's importance
            if self._best < best or self._now.over <= max(fewest * HEADWAY, NEARLY_THERE):
                fewest, self._stalled = self._now.over, 0
            else:
                self._stalled += 1

    def _done(self) -> float:
        steps = self._job.steps - self._first_step
        return max(self._sweeper.work / self._budget, steps / STEPS) / self._effort

    def _worst(self, worth: Array, level: float) -> Worst:
        self._job.steps += 1
        return self._job.backend.find_worst(self._sweeper.prices.sum, worth, self._strain, level)

    def _sweep(self, worth: Array, aim: Aim, most_steps: int) -> bool:
        complete = self._sweeper.sweep(worth, self._strain, aim, most_steps, self._done())
        self._now = self._worst(self._goal.worth, aim.level)
        if self._now.value < self._best and self._now.strain * STRAIN_AIM <= STRAIN_LIMIT:
            self._keep(self._sweeper.signs)
        return complete

    def _keep(self, signs: Array) -> None:
        """Make these the best signs, unless their gain is only an effect of rounding."""
        goal, judged = self._goal, None
        if self._now.value >= self._best - 2 * goal.doubt:
            if self._judged is None:
                self._judged = goal.judge(self.best_signs)
            if (judged := goal.judge(signs)) > self._judged:
                return
        self._best, self.best_signs, self._judged = self._now.value, signs.copy(), judged
