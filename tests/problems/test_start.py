"""Starting from an earlier answer, and moving little."""

import itertools

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery

SECONDS = np.random.default_rng(0).lognormal(0, 1, 480)


def moves(result, start):
    return int(((start >= 0) & (result.labels != start)).sum())


@pytest.mark.parametrize("effort", [0, 0.2, 1])
def test_a_good_start_is_never_made_worse(native, effort):
    matrix = gallery.gaussian(80, 120)
    signs, parts = gpudisc.balance(matrix, effort=5), gpudisc.split(matrix, 7, effort=5)
    again = gpudisc.balance(matrix, start=signs.signs, effort=effort, seed=1)
    assert again.discrepancy <= signs.discrepancy and (again.bounds == signs.bounds).all()
    reversed_parts = 6 - parts.labels  # so that another part has the spare place
    assert gpudisc.split(matrix, 7, start=reversed_parts, effort=effort).discrepancy <= parts.discrepancy


def test_a_hopeless_start_gives_way_unless_moves_are_limited():
    matrix, start = gallery.random_sets(30, 200, 100), np.ones(200)
    free = gpudisc.balance(matrix, start=start, effort=0)
    assert gpudisc.verify(matrix, free.signs).within_bounds and free.stats.method != "start"
    limited = gpudisc.balance(matrix, start=start, max_moves=3)
    assert (limited.signs < 0).sum() == 3 and limited.discrepancy < 100
    assert limited.within_bounds and (abs(matrix @ limited.signs) <= limited.bounds).all()


@pytest.mark.parametrize("exact_sizes", [False, True])
def test_a_few_moves_undo_a_drift(native, exact_sizes):
    start = gpudisc.split(SECONDS, 8, exact_sizes=exact_sizes).labels
    drifted = SECONDS * np.random.default_rng(1).lognormal(0, 0.2, 480)
    result = gpudisc.split(drifted, 8, exact_sizes=exact_sizes, start=start, max_moves=14)
    assert moves(result, start) <= 14 and result.discrepancy < 0.003 * drifted.sum() / 8


def test_alike_columns_are_swapped(native):
    loads, start = np.random.default_rng(0).uniform(90, 110, 200), np.arange(200) % 2
    gaps = loads[::2].sum() - loads[1::2].sum() - 2 * (loads[::2, None] - loads[1::2])
    assert gpudisc.split(loads, 2, start=start, max_moves=2).discrepancy == pytest.approx(abs(gaps).min() / 2)


def test_a_new_part_takes_only_what_it_must(native):
    start = gpudisc.split(SECONDS, 5).labels
    result = gpudisc.split(SECONDS, 6, start=start, max_moves=80)
    assert moves(result, start) == 80 and result.discrepancy < 0.02 * SECONDS.sum() / 6
    with pytest.raises(gpudisc.InputError, match="too low by 1: the start does not keep the sizes"):
        gpudisc.split(SECONDS, 6, start=start, max_moves=79)


def test_new_columns_cost_no_moves(native):
    start = np.r_[gpudisc.split(SECONDS[:400], 4).labels, [-1] * 80]
    result = gpudisc.split(SECONDS, 4, start=start, max_moves=0)
    assert moves(result, start) == 0 and result.discrepancy < 1e-3


@pytest.mark.parametrize("equal_sizes", [False, True])
def test_two_sides(equal_sizes):
    matrix, start = gallery.gaussian(4, 41), np.r_[np.tile([1, -1], 20), 0]
    result = gpudisc.balance(matrix, start=start, max_moves=4, equal_sizes=equal_sizes)
    assert (result.signs * start < 0).sum() <= 4 and (abs(result.signs.sum()) == 1 or not equal_sizes)
    assert result.discrepancy < abs(matrix @ start).max() / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_moves": 1}, "needs a start"),
        ({"start": [0, 1, 0, 1], "max_moves": -1}, "max_moves must be an integer from 0 up"),
        ({"start": [0, 1, 0, 2]}, r"start\[3\] is 2"),
        ({"start": [0, 1]}, "4 columns"),
        ({"start": [0, 1, 0, 1], "unbiased": True}, "unbiased does not go with start"),
        ({"start": [0, 1, 0, 1], "fixed": [1, 0, -1, -1], "max_moves": 1}, "fixed columns"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.split([1, 2, 3, 4], 2, **options)


def test_a_part_that_fixed_columns_fill_keeps_its_spare_place():
    fixed, start = [0] * 4 + [-1] * 10, [0] * 4 + [1] * 5 + [2] * 5
    result = gpudisc.split(np.arange(14), 4, fixed=fixed, start=start, max_moves=3)
    assert result.sizes.tolist() == [4, 4, 3, 3]


def test_parts_are_numbered_so_that_most_columns_stay(native):
    for seed in range(8):
        random = np.random.default_rng(seed)
        start = random.permutation(10) % 3
        labels = gpudisc.split(random.integers(5, 60, 10), 3, exact_sizes=False, start=start).labels
        stays = [(np.array(order)[labels] == start).sum() for order in itertools.permutations(range(3))]
        assert stays[0] == max(stays)


@pytest.mark.parametrize("parts", [2, 5])
def test_columns_move_only_for_a_gain_and_then_few(native, parts):
    matrix = gallery.random_sets(2000, 4000, 40).tolil()
    before = gpudisc.split(matrix, parts, effort=4)
    again = gpudisc.split(matrix, parts, start=before.labels, seed=1)
    assert again.discrepancy < before.discrepancy or not moves(again, before.labels)
    matrix[0, np.flatnonzero(before.labels == 0)[:12]] = 1
    mended = gpudisc.split(matrix, parts, start=before.labels)
    assert mended.discrepancy < before.discrepancy - 0.1 or moves(mended, before.labels) < 100
