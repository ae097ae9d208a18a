"""Columns with weights: `column_sizes`, and groups, which weigh their members."""

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery
from gpudisc.model_selection import BalancedShuffleSplit, train_test_split

pytestmark = pytest.mark.usefixtures("native")

RANDOM = np.random.default_rng(0)
SETS = gallery.random_sets(300, 1500, 60)
AMOUNTS = {
    "skewed": RANDOM.lognormal(0, 1.5, 1500),
    "bytes": RANDOM.integers(10**9, 10**13, 1500),
    "mostly zero": RANDOM.integers(1, 9, 1500) * (RANDOM.random(1500) < 0.1),
    "tiny": RANDOM.random(1500) * 1e-310,
    "huge": RANDOM.random(1500) * 1e308,
    "as a row": 1 + 99 * SETS[[0]].toarray().ravel(),
}


def has_shares(labels, amounts, shares):
    amounts = amounts / amounts.max()
    return abs(np.bincount(labels, amounts) - amounts.sum() * np.array(shares)).max() <= 1 + 1e-9


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.1, 0.7, 0.2], [1 / 20] * 20], ids=len)
@pytest.mark.parametrize("kind", AMOUNTS)
def test_each_part_gets_its_share_and_the_rows_stay_about_as_even(kind, shares):
    result = gpudisc.split(SETS, shares, column_sizes=AMOUNTS[kind], effort=0.5)
    assert has_shares(result.labels, AMOUNTS[kind], shares) and not result.shortfall.any()
    assert result.sizes.tolist() == np.bincount(result.labels).tolist()
    assert result.discrepancy <= gpudisc.split(SETS, shares, effort=0.5).discrepancy + 1


def test_few_rows_are_still_balanced_to_many_digits():
    result = gpudisc.split(gallery.gaussian(2, 1500), 4, column_sizes=AMOUNTS["skewed"])
    assert has_shares(result.labels, AMOUNTS["skewed"], [0.25] * 4) and result.discrepancy < 1e-4


def test_a_start_that_misses_the_sizes_is_repaired_and_few_moves_then_help():
    amounts, start = AMOUNTS["skewed"], (np.arange(1500) % 5 == 0).astype(int)
    repaired = gpudisc.split(SETS, 2, column_sizes=amounts, start=start, effort=0).labels
    assert has_shares(repaired, amounts, [0.5, 0.5])
    drifted = gallery.random_sets(300, 1500, 60, seed=1)
    result = gpudisc.split(drifted, 2, column_sizes=amounts, start=repaired, max_moves=40, effort=0.5)
    assert has_shares(result.labels, amounts, [0.5, 0.5]) and (result.labels != repaired).sum() <= 40
    assert result.discrepancy < 0.8 * abs(drifted @ (repaired - 0.5)).max()


@pytest.mark.parametrize("columns", [1, 7, 1500])
def test_two_sides(columns):
    amounts = AMOUNTS["skewed"][:columns]
    result = gpudisc.balance(SETS[:, :columns], column_sizes=amounts, equal_sizes=True, effort=0.5)
    assert abs(amounts @ result.signs) <= 2 * amounts.max() and result.within_bounds


def test_fixed_columns_that_outweigh_their_part_give_a_warning():
    with pytest.warns(UserWarning, match="column sizes; a part is off by 3$"):
        gpudisc.split(np.ones(4), 2, column_sizes=[2, 2, 2, 0], fixed=[0, 0, 0, -1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column_sizes": [1, 2, -1, 1]}, r"column_sizes\[2\] is -1"),
        ({"column_sizes": [1, 2, np.nan, 1]}, r"column_sizes\[2\] is nan"),
        ({"column_sizes": [1, 2]}, "4 columns"),
        ({"column_sizes": [0] * 4}, "0 for every column"),
        ({"column_sizes": [1] * 4, "exact_sizes": False}, "does not go with free sizes"),
    ],
)
def test_bad_sizes(options, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.split([1, 2, 3, 4], 2, **options)


def large_groups(count, seed):
    random = np.random.default_rng(seed)
    groups = np.repeat(range(count), random.integers(40, 300, count))
    return groups, (random.random(len(groups)) < random.beta(1, 2, count)[groups]).astype(int)


@pytest.mark.parametrize("seed", range(4))
def test_large_groups_may_miss_a_size_by_one_percent_for_a_better_balance(seed):
    groups, y = large_groups(16, seed)
    _, test = train_test_split(y, groups=groups, test_size=0.25, random_state=0)
    assert abs(len(test) / np.ceil(len(y) / 4) - 1) <= 0.01
    assert abs(np.bincount(test) / np.bincount(y) - 0.25).max() <= 0.01


@pytest.mark.parametrize("count", [18, 100])
def test_repeated_shuffles_of_large_groups_differ(count):
    groups, y = large_groups(count, seed=1)
    tests = [test for _, test in BalancedShuffleSplit(4, test_size=0.25, random_state=0).split(y, y, groups)]
    assert len({frozenset(groups[test]) for test in tests}) == 4
    assert max(abs(np.bincount(y[test]) / np.bincount(y) - 0.25).max() for test in tests) <= 0.02


def test_groups_that_are_kept_apart_meet_exact_sizes():
    groups = np.random.default_rng(1).integers(0, 400, 1500)
    pairs = np.unique(groups, return_index=True)[1][:380].reshape(-1, 2)
    result = gpudisc.split(SETS, 6, groups=groups, apart=pairs, effort=0.3)
    assert (result.sizes == 250).all() and np.diff(result.labels[pairs]).all()
