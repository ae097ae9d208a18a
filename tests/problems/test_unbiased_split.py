"""Random balanced assignment: each column's chances are the shares."""

import numpy as np
import pytest

import gpudisc
from gpudisc.engine.reductions import unbiased

# A column far from the others tempts a search to put it in the same part each time.
FIELDS = np.random.default_rng(0).standard_normal((2, 14)) * np.r_[6, np.ones(13)]
DRAWS = 400


def draws(parts, matrix=FIELDS, count=DRAWS, **options):
    options = {"effort": 0.004} | options
    return np.array(
        [gpudisc.split(matrix, parts, unbiased=True, seed=seed, **options).labels for seed in range(count)]
    )


def assert_chances(labels, shares):
    """To within four standard errors."""
    for part, share in enumerate(shares):
        assert abs((labels == part).mean(axis=0) - share).max() < 4 * np.sqrt(
            share * (1 - share) / len(labels)
        )


@pytest.mark.parametrize("shares", [[1 / 2] * 2, [1 / 3] * 3, [0.25, 0.75], [0.5, 0.3, 0.2]], ids=str)
def test_chances_are_the_shares_and_sizes_their_floor_or_ceiling(native, shares):
    labels = draws(shares)
    assert_chances(labels, shares)
    sizes = np.eye(len(shares))[labels].sum(axis=1)
    assert abs(sizes - 14 * np.array(shares)).max() < 1
    assert abs(sizes.mean(axis=0) - 14 * np.array(shares)).max() < 0.1


@pytest.mark.filterwarnings("ignore:no way was found to meet the sizes")
@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.7, 0.3]], ids=str)
def test_groups(native, shares):
    labels = draws(shares, groups=[0, 0, 0, 0, 1, 1, 2, 2, *range(3, 9)], count=200, effort=0)
    assert_chances(labels, shares)
    assert (labels[:, 0] == labels[:, 3]).all()


def test_free_columns_share_the_places_that_fixed_ones_leave(native):
    labels = draws(2, fixed=[-1] * 10 + [0, 0, 0, 1])
    assert (labels[:, 10:] == [0, 0, 0, 1]).all() and (labels.sum(axis=1) == 7).all()
    assert_chances(labels[:, :10], [0.4, 0.6])


def test_blocks_that_are_kept_apart(native):
    labels = draws(2, apart=np.arange(12).reshape(3, 4))
    assert_chances(labels, [0.5, 0.5])
    assert (labels[:, :12].reshape(-1, 4).sum(axis=1) == 2).all()


@pytest.mark.parametrize("sizes", [[12, 12], [18, 6]], ids=str)
@pytest.mark.parametrize("rows", [1, 2])
def test_seeds_give_many_answers_that_are_all_balanced(native, rows, sizes):
    matrix = np.random.default_rng(1).standard_normal((rows, 24))
    labels = draws(sizes, matrix, count=60, effort=1)
    by_lot = np.random.default_rng(0).permuted(labels, axis=1)
    error, random_error = (
        np.median(abs((each - sizes[1] / 24) @ matrix.T).max(axis=1)) for each in (labels, by_lot)
    )
    assert len(np.unique(labels, axis=0)) > 50 and error < random_error / 4


def test_parts_that_are_alike_keep_their_chances_and_are_searched(native):
    labels = draws([0.2, 0.2, 0.2, 0.4], FIELDS[:, :10], count=200)
    assert_chances(labels, [0.2, 0.2, 0.2, 0.4])
    loads = np.random.default_rng(0).random((2, 1200))
    deviations = gpudisc.split(loads, 30, unbiased=True, fixed=[0] + [-1] * 1199).deviations
    assert np.ptp(deviations[:, 1:], axis=1).max() < 0.02


def test_one_fixed_column_does_not_spoil_the_balance(native):
    matrix = np.random.default_rng(0).standard_normal((2, 200)) * np.r_[0, np.ones(199)]
    labels = draws(2, matrix, count=5, fixed=[0] + [-1] * 199, effort=0.3)
    assert np.median(abs((labels - 0.5) @ matrix.T).max(axis=1)) < 0.1


def test_helpers_keep_the_chances(native, monkeypatch):
    """No search is needed to show that, so here every step stays as it is, and helpers always join."""
    monkeypatch.setattr(unbiased._StepSearch, "_searched", lambda _, step: step)
    monkeypatch.setattr(unbiased._StepSearch, "_value", lambda _, step: float(abs(step.length).max() == 1))
    labels = draws(2, np.ones((1, 100)), count=200, fixed=[0] + [-1] * 99)
    assert (labels.sum(axis=1) == 50).all()
    assert_chances(labels[:, 1:], [49 / 99, 50 / 99])
