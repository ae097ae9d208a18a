"""What the splitters promise of amounts, strata, rare labels, groups and weights; and the balance table."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc.model_selection import BalancedKFold, BalancedShuffleSplit, train_test_split

pytestmark = pytest.mark.filterwarnings("ignore:.*rare label")


def folds(y, parts, **given):
    found = np.full(y.shape[0] if hasattr(y, "shape") else len(y), -1)
    for fold, (_, test) in enumerate(BalancedKFold(parts).split(found, y, **given)):
        found[test] = fold
    return found


def totals(values, fold):
    return np.array([values[fold == k].sum(axis=0) for k in range(fold.max() + 1)])


def test_a_few_whole_numbers_are_amounts():
    ratings = np.array([31, 57, 102, 160, 233, 290, 377, 418, 505, 631])
    subsets = (np.arange(1024)[:, None] >> np.arange(10) & 1).astype(bool)
    best = abs(2 * subsets[subsets.sum(axis=1) == 5] @ ratings - ratings.sum()).min()
    assert np.ptp(totals(ratings, folds(ratings, 2))) == best


@pytest.mark.parametrize("decimals", [0, 2])
def test_the_total_comes_before_the_shape(decimals):
    """The shard with the long test must hold little but short ones."""
    seconds = np.r_[np.random.default_rng(3).lognormal(1, 1.2, 599), 520].round(decimals)
    assert totals(seconds, folds(seconds, 6)).max() <= 1.02 * seconds.sum() / 6


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_counts_of_objects_are_shared_out(form, seed):
    generator = np.random.default_rng(seed)
    counts = (generator.random((300, 8)) < np.geomspace(0.5, 0.05, 8)) * generator.geometric(0.3, (300, 8))
    test = next(BalancedShuffleSplit(test_size=0.25, random_state=seed).split(counts, form(counts)))[1]
    assert abs(counts[test].sum(axis=0) - counts.sum(axis=0) / 4).max() <= 1.5


def test_grades_are_both_strata_and_amounts():
    grades = np.random.default_rng(0).integers(1, 10, 156)
    fold = folds(grades, 6)
    assert np.ptp(totals(grades, fold)) <= 1
    assert np.ptp(totals(np.eye(10)[grades], fold), axis=0).max() <= 1


@pytest.mark.parametrize("seed", range(20))
def test_every_class_and_size_is_within_one(seed):
    generator = np.random.default_rng(seed)
    samples, parts = int(generator.integers(40, 3000)), int(generator.integers(2, 12))
    codes = generator.zipf(1.4, samples) % 90
    y = [codes, codes * 1009, codes.astype(str), codes * 1.0][seed % 4]
    counts = totals(np.eye(90)[codes], folds(y, parts))
    assert np.ptp(counts, axis=0).max() <= 1 and np.ptp(counts.sum(axis=1)) <= 1


@pytest.mark.parametrize("seed", range(10))
def test_unequal_parts_hold_each_class_to_within_one(seed):
    generator = np.random.default_rng(seed)
    y = np.repeat(np.arange(30), generator.integers(8, 60, 30))
    for side in next(BalancedShuffleSplit(test_size=0.17, train_size=0.6, random_state=seed).split(y, y)):
        assert abs(np.bincount(y[side]) - np.bincount(y) * len(side) / len(y)).max() < 1


@pytest.mark.parametrize("has_second_field", [False, True])
def test_training_gets_every_class_and_testing_all_that_can_be_spared(has_second_field):
    classes = np.r_[np.repeat([0, 1], 100), np.arange(2, 9), 9, 9, 10, 10].astype(str)
    y = (
        pd.DataFrame({"class": classes, "age": np.arange(len(classes)) * 7 % 50})
        if has_second_field
        else classes
    )
    for test_size in 0.1, 0.6:
        train, test = train_test_split(classes, stratify=y, test_size=test_size, random_state=1)
        assert set(train) == set(classes) and set(test) == {"0", "1", "9", "10"}


def test_only_a_label_that_could_have_reached_a_part_is_warned_of():
    table = {"kind": ["rare"] * 2 + ["lone"] + ["usual"] * 9}
    gpudisc.split_table(table, 3)
    with pytest.warns(UserWarning, match="1 rare label.*'kind=rare', has 2 sample.*in 1 of 3 parts"):
        gpudisc.split_table(table, 3, fixed=[0, 0] + [-1] * 10)


def test_a_rare_label_reaches_folds_that_one_group_fills():
    group = np.repeat(range(43), [45, 44, 43] + [3] * 40)
    active = (group >= 3) & (group < 11)
    with pytest.warns(UserWarning, match="whole groups"):
        assert totals(active, folds(active, 6, groups=group)).all()


@pytest.mark.parametrize("seed", range(5))
def test_groups_fill_plates_exactly(seed):
    generator = np.random.default_rng(seed)
    cuts = [np.sort(generator.choice(np.arange(1, 24), 5, replace=False)) for _ in range(5)]
    sizes = generator.permutation(np.diff(cuts, prepend=0, append=24).ravel())
    subject = np.repeat(np.arange(len(sizes)), sizes)
    fold = folds(generator.normal(size=(len(sizes), 2))[subject], 5, groups=subject)
    assert np.bincount(fold).tolist() == [24] * 5


def test_repeated_shuffles_of_groups_differ_and_need_no_labels():
    group = np.repeat(np.arange(30), np.arange(3, 33))
    splits = BalancedShuffleSplit(25, test_size=105, random_state=3).split(group, groups=group)
    tests = [frozenset(group[test]) for _, test in splits if len(test) == 105]
    assert len(set(tests)) >= 24 and len(frozenset.union(*tests)) >= 28


def test_weighted_means_and_weights_are_even():
    generator = np.random.default_rng(1)
    y, weight = np.c_[generator.random(400) < 0.3, generator.normal(size=400)], generator.lognormal(0, 1, 400)
    fold = folds(y, 4, sample_weight=weight)
    mass = totals(weight, fold)
    assert np.ptp(mass) < 0.01 * mass.mean()
    assert np.ptp(totals(y * weight[:, None], fold) / mass[:, None], axis=0).max() < 0.005


def test_the_balance_table_agrees_with_pandas():
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "pay $1$": np.where(generator.random(90) < 0.1, np.nan, generator.normal(3e4, 9e3, 90)),
            "town": pd.Categorical(generator.choice(["Ely", "Rye"], 90)),
            "day": pd.date_range("2020-01-01", periods=90),
        }
    )
    arm = generator.choice(["b", "a", "c"], 90)
    table, pay = gpudisc.balance_table(frame, arm), frame["pay $1$"]
    assert table.names == ["pay $1$", "pay $1$ is missing", "town=Ely", "town=Rye", "day"]
    for k, values in enumerate([pay, pay.isna(), frame.town == "Ely"]):
        means = values.groupby(arm).mean()
        assert table.means[k] == pytest.approx(means)
        assert table.differences[k] == pytest.approx(np.ptp(means) / values.std(ddof=0))
    assert str(frame.day[arm == "a"].mean().date()) in repr(table)
    table.plot().savefig(io.BytesIO(), format="png")
    weighted = gpudisc.balance_table([1, 3, 5], [0, 0, 1], sample_weight=[3, 1, 1])
    assert weighted.means.tolist() == [[1.5, 5]]
