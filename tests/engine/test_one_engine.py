"""Every job that searches goes through the one `solve`, and effort buys about the same work in each."""

from functools import partial

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery
from gpudisc.engine import solve
from gpudisc.engine.refinement.scheduler import SMALL_JOB_WORK
from gpudisc.engine.refinement.search import REFINERS
from gpudisc.model_selection import BalancedKFold

pytestmark = pytest.mark.usefixtures("native")

SETS = gallery.random_sets(3000, 6000, 60)
RANDOM = np.random.default_rng(0)
COLUMNS = np.arange(6000)
FIELDS = RANDOM.standard_normal((200, 3))
OPTIONS = {
    "plain": {},
    "free sizes": {"exact_sizes": False},
    "fixed": {"fixed": np.where(COLUMNS < 50, 1, -1)},
    "groups": {"groups": RANDOM.integers(0, 3000, 6000)},
    "column sizes": {"column_sizes": RANDOM.lognormal(0, 1, 6000)},
    "apart": {"apart": COLUMNS.reshape(-1, 2)},
    "unbiased": {"unbiased": True},
}
JOBS = {
    **{
        f"{name}, {parts} parts": partial(gpudisc.split, SETS, parts, **options)
        for name, options in OPTIONS.items()
        for parts in (2, 5)
    },
    "balance": partial(gpudisc.balance, SETS),
    "equal sides": partial(gpudisc.balance, SETS, equal_sizes=True),
    "start": partial(gpudisc.balance, SETS, start=1 - 2 * (COLUMNS % 2)),
    "few moves": partial(gpudisc.split, SETS, 3, start=COLUMNS % 3, max_moves=50),
    "unequal draw": partial(gpudisc.split, SETS, [0.5, 0.25, 0.25], unbiased=True),
    "table": partial(gpudisc.split_table, FIELDS, 3),
    "folds": lambda **more: list(BalancedKFold(3, **more).split(FIELDS, FIELDS)),
    "rounding": partial(gpudisc.round_fractional, SETS, COLUMNS / 6000),
    "sampling": partial(gpudisc.round_fractional, SETS, COLUMNS / 6000, unbiased=True),
    "rounded cube": partial(gpudisc.round_table, FIELDS.reshape(10, 10, 6) ** 2),
}


@pytest.mark.filterwarnings("ignore:.*margins went to neither")  # so little effort may miss one
@pytest.mark.parametrize("job", JOBS)
def test_refiners_get_their_turns_only_from_the_one_loop(monkeypatch, job):
    open_loops, turns, improve = [], [], solve.improve

    def noted_loop(*arguments, **options):
        open_loops.append(True)
        answer = improve(*arguments, **options)
        open_loops.pop()
        return answer

    def noting(refine):
        return lambda refiner, budget: turns.append((budget.work, len(open_loops))) or refine(refiner, budget)

    monkeypatch.setattr(solve, "improve", noted_loop)
    for kind in REFINERS:
        monkeypatch.setattr(kind, "refine", noting(kind.refine))
    JOBS[job](effort=0.3)
    assert {loops for work, loops in turns if work} == {1}


@pytest.mark.parametrize("parts", [2, 5])
def test_no_option_multiplies_the_work_of_a_unit_of_effort(parts):
    def work(name):
        phases = JOBS[f"{name}, {parts} parts"]().stats.phases
        return sum(phase.work for phase in phases.values())

    assert max(map(work, OPTIONS)) < 3 * max(work("plain"), SMALL_JOB_WORK)
