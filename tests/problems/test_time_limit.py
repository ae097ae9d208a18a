"""The clock may end a search, but never steer it. Here it runs out after so many readings, not seconds."""

import itertools
from functools import partial

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery
from gpudisc.engine.effort import Clock

SETS = gallery.random_sets(200, 400, 24)
DENSE = gallery.gaussian(150, 150)
FEW_ROWS = gallery.gaussian(3, 300)
TAGS = np.random.default_rng(0).random((150, 60)) < np.geomspace(0.3, 0.02, 60)
START = np.arange(300) % 4


def regular_graph():
    rings = [np.random.default_rng(seed).permutation(600) for seed in range(3)]
    return np.unique(np.sort(np.vstack([np.c_[ring, np.roll(ring, 1)] for ring in rings])), axis=0)


JOBS = {
    "balance": lambda **k: gpudisc.balance(SETS, **k),
    "walk": lambda **k: gpudisc.balance(DENSE, equal_sizes=True, **k),
    "two parts": lambda **k: gpudisc.split(SETS, [0.7, 0.3], **k),
    "many parts": lambda **k: gpudisc.split(FEW_ROWS, 6, **k),
    "groups": lambda **k: gpudisc.split(DENSE, 3, groups=np.arange(150) // 2, **k),
    "few moves": lambda **k: gpudisc.split(FEW_ROWS, 4, start=START, max_moves=9, **k),
    "apart": lambda **k: gpudisc.split(DENSE, 2, apart=[[0, 1], [2, 3]], **k),
    "rare labels": lambda **k: gpudisc.split_table(TAGS, [0.6, 0.2, 0.2], **k),
    "rounding": lambda **k: gpudisc.round_fractional(SETS, np.linspace(0, 1, 400), **k),
    "colouring": lambda **k: gpudisc.color_edges(regular_graph(), **k),
}


@pytest.fixture
def run_out_after(monkeypatch):
    def set_clock(readings):
        count = itertools.count()
        monkeypatch.setattr(Clock, "has_run_out", lambda _: next(count) >= readings)

    return set_clock


def outcome(result):
    answer = next(
        getattr(result, name) for name in ("signs", "labels", "values", "colors") if hasattr(result, name)
    )
    return answer.tolist(), result.lower_bound, result.optimal, result.stats.effort


@pytest.mark.filterwarnings("ignore:.*rare label")
@pytest.mark.parametrize("job", JOBS)
def test_the_effort_that_was_spent_gives_the_same_answer(native, run_out_after, job):
    efforts = []
    for readings in 0, 1, 2, 3, 7, 20, 61, 150, 400, 1100, 4000:
        run_out_after(readings)
        result = JOBS[job](time_limit=1e9)
        assert outcome(JOBS[job](effort=result.stats.effort)) == outcome(result), readings
        efforts.append(result.stats.effort)
    assert efforts == sorted(efforts) and efforts[0] < efforts[-1]


def test_that_effort_gives_the_same_answer_on_every_backend(backend, run_out_after):
    run_out_after(25)
    matrix = gallery.random_sets(40, 90, 20)
    result = gpudisc.balance(matrix, time_limit=1e9, backend="numpy")
    assert outcome(gpudisc.balance(matrix, effort=result.stats.effort, backend=backend)) == outcome(result)


def test_a_time_limit_replaces_the_default_effort_but_not_a_given_one(native, run_out_after):
    run_out_after(6000)
    assert gpudisc.balance(DENSE, time_limit=1e9, effort=1).stats.effort == 1
    assert gpudisc.balance(DENSE, time_limit=1e9).stats.effort > 1
    assert gpudisc.balance(DENSE).stats.effort == 1


def test_the_search_ends_once_the_answer_is_optimal():
    assert gpudisc.balance([8, 7, 6, 5, 4], time_limit=1e9).optimal


def test_no_time_still_gives_a_certified_answer():
    result = gpudisc.balance(SETS, time_limit=0)
    assert result.within_bounds and outcome(result) == outcome(gpudisc.balance(SETS, effort=0))
    coloring = gpudisc.color_edges(regular_graph(), time_limit=0)
    assert coloring.num_colors <= coloring.max_degree + 1


@pytest.mark.parametrize("limit", [-1, np.nan, np.inf, "1"])
def test_bad_limits(limit):
    with pytest.raises(gpudisc.InputError, match="time_limit must be"):
        gpudisc.balance(SETS, time_limit=limit)


def test_a_draw_of_alike_parts_is_repeated_by_its_effort(native, run_out_after):
    run_out_after(40)
    timed = gpudisc.split(FEW_ROWS, 3, unbiased=True, time_limit=1e9)
    assert outcome(gpudisc.split(FEW_ROWS, 3, unbiased=True, effort=timed.stats.effort)) == outcome(timed)


@pytest.mark.parametrize(
    "draw",
    [
        partial(gpudisc.split, FEW_ROWS, "2:1:1"),
        partial(gpudisc.round_fractional, SETS, np.linspace(0, 1, 400)),
    ],
    ids=["split", "rounding"],
)
def test_a_draw_by_bits_ends_without_a_search_and_says_if_no_effort_repeats_it(native, run_out_after, draw):
    run_out_after(np.inf)
    assert outcome(draw(unbiased=True, time_limit=1e9)) == outcome(draw(unbiased=True))
    run_out_after(5)
    hurried = draw(unbiased=True, time_limit=1e9)
    assert hurried.within_bounds and hurried.stats.effort is None
