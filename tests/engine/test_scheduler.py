"""The scheduler, with refiners that follow a script; and what the real ones report through it."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery
from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.engine.effort import Effort
from gpudisc.engine.job import Job
from gpudisc.engine.refinement.scheduler import Refiner, Scheduler
from gpudisc.engine.solve import improve

UNIT = 1e9


class Scripted(Refiner):
    """It spends its budget, or else `spends`, in ten steps. Each turn multiplies the value by `factor`."""

    def __init__(self, name, *, needs=0.0, factor=1.0, spends=None):
        self.name, self._needs, self._factor, self._spends = name, needs, factor, spends
        self.turns, self.steps = [], 0

    def least_work(self):
        return self._needs * UNIT

    def refine(self, budget):
        self.turns.append((budget.round_number, budget.work / UNIT))
        for _ in range(10):
            self.job.count(steps=0, work=(budget.work if self._spends is None else self._spends * UNIT) / 10)
            self.steps += 1
            yield
        self.best.value *= self._factor


def run(*refiners, effort, optimum=0.0):
    job = Job(NumpyBackend(), 0, lambda done: None, effort=Effort(effort))
    best = SimpleNamespace(value=1.0, discrepancy=1.0, answer=lambda: None)
    best.is_optimal = lambda: best.value <= optimum
    for refiner in refiners:
        refiner.job, refiner.best = job, best
    improve(job, Scheduler(job, best, refiners, unit_work=UNIT, work_on_matrix=UNIT), effort=job.effort)


def test_a_costly_refiner_waits_until_its_credit_covers_a_turn():
    costly, hopeless = Scripted("costly", needs=2.5), Scripted("hopeless", needs=math.inf)
    run(costly, hopeless, effort=7)
    assert costly.turns == [(3, 3), (6, 3)] and not hopeless.turns


def test_each_refiner_gets_its_share_of_every_round():
    large, small = Scripted("large", factor=0.5), Scripted("small")
    small.share = 0.25
    run(large, small, effort=3)
    assert [work for _, work in large.turns] == pytest.approx([1] * 3)
    assert [work for _, work in small.turns] == pytest.approx([0.25] * 3)


def test_overspending_is_paid_back_unless_it_gained():
    wasteful, useful = Scripted("wasteful", spends=3.5), Scripted("useful", spends=3.5, factor=0.9)
    run(wasteful, effort=5)
    run(useful, effort=5)
    assert [number for number, _ in wasteful.turns] == [1, 4] and len(useful.turns) == 5


@pytest.mark.parametrize(("effort", "steps"), [(0, 0), (0.25, 3), (0.94, 10), (1, 20), (1.15, 22)])
def test_effort_only_cuts_the_course_off(effort, steps):
    first, second = Scripted("first"), Scripted("second")
    run(first, second, effort=effort)
    assert first.steps + second.steps == steps


def test_once_the_value_is_optimal_only_the_tie_breaker_goes_on():
    winner, loser, tie_breaker = Scripted("winner", factor=0.1), Scripted("loser"), Scripted("ties")
    tie_breaker.breaks_ties = True
    run(winner, loser, tie_breaker, effort=3, optimum=0.5)
    assert [len(each.turns) for each in (winner, loser, tie_breaker)] == [1, 0, 3]


JOBS = {
    "balance": lambda a, **k: gpudisc.balance(a, **k),
    "fixed": lambda a, **k: gpudisc.balance(a, fixed=np.arange(a.shape[1]) < 5, **k),
    "split": lambda a, **k: gpudisc.split(a, 3, **k),
    "groups": lambda a, **k: gpudisc.split(a, 3, groups=np.arange(a.shape[1]) // 2, **k),
    "rounding": lambda a, **k: gpudisc.round_fractional(a, np.linspace(0, 1, a.shape[1]), **k),
}


@pytest.mark.parametrize("job", JOBS)
def test_phases_add_up(job):
    matrix = gallery.gaussian(60, 240) * 7
    result = JOBS[job](matrix)
    phases = pickle.loads(pickle.dumps(result)).stats.phases
    names, searches = list(phases), [each for name, each in phases.items() if name != "certify"]
    assert names[:2] == ["load", "presolve"] and names[-2:] == ["certify", "export"] and "initial" in names
    assert phases["presolve"].discrepancy is None and phases["certify"].discrepancy == result.discrepancy
    assert min(each.discrepancy or math.inf for each in searches) == pytest.approx(result.discrepancy)
    assert 0 < sum(each.seconds for each in phases.values()) <= result.stats.seconds
    gained = phases["initial"].discrepancy - result.discrepancy
    assert gained > 0 and sum(each.gain for each in phases.values()) == pytest.approx(gained)


@pytest.mark.parametrize("job", ["balance", "split"])
def test_every_backend_counts_the_same_work(backend, job):
    def work(name):
        phases = JOBS[job](gallery.quadrants(60), effort=0.03, backend=name).stats.phases
        return {name: (phase.work, phase.discrepancy) for name, phase in phases.items()}

    assert work(backend) == work("numpy")
