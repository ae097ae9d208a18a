"""Hard limits, allowed parts and the objective "excess" in a split."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery


def held_by(matrix, result):
    return np.asarray(matrix @ np.eye(len(result.sizes))[result.labels])


def planted_packing(seed, *, rows, items, parts, slack):
    """Sizes, and for each part its own capacities, which are known to hold them."""
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(0.5, 2, (rows, parts))
    sizes = (rng.dirichlet(np.ones(items), (rows, parts)) * capacity[:, :, None]).reshape(rows, -1)
    return rng.permutation(sizes, axis=1), capacity * (1 + slack)


@pytest.mark.parametrize("exact_sizes", [False, True])
@pytest.mark.parametrize(("rows", "items", "parts"), [(1, 10, 30), (3, 30, 12), (2, 200, 2), (2, 12, 300)])
def test_a_tight_packing_is_found(native, rows, items, parts, exact_sizes):
    sizes, capacity = planted_packing(0, rows=rows, items=items, parts=parts, slack=0.02)
    result = gpudisc.split(sizes, parts, at_most=capacity, exact_sizes=exact_sizes, effort=0.5)
    assert result.feasible and (held_by(sizes, result) <= capacity).all() and not result.violations.any()
    assert (abs(result.deviations).max(axis=1) <= result.bounds).all()


@pytest.mark.parametrize("parts", [2, 7])
def test_a_loose_limit_costs_no_evenness(native, parts):
    loads = np.random.default_rng(0).random((2, 700))
    free = gpudisc.split(loads, parts, row_weights=[1, 0])
    limited = gpudisc.split(loads, parts, row_weights=[1, 0], at_most={1: 1.3 * loads[1].sum() / parts})
    assert limited.feasible and limited.discrepancy <= max(10 * free.discrepancy, 1e-7)


@pytest.mark.parametrize("parts", [8, 300])
def test_limits_on_every_set_of_a_hypergraph(native, parts):
    """With 300 parts, the table is cut into blocks, and a set's cells in other blocks have no entries."""
    matrix = gallery.random_sets(60, 6000, 3 * parts // 2)
    result = gpudisc.split(matrix, parts, at_least=1, at_most=3, exact_sizes=False)
    held = held_by(matrix, result)
    assert result.feasible and held.min() >= 1 and held.max() <= 3


def test_a_limit_wins_over_the_bound():
    result = gpudisc.split(np.ones(4000), 4, exact_sizes=False, at_most=[[10, np.inf, np.inf, np.inf]])
    assert result.feasible and sorted(result.sizes.tolist()) == [10, 1330, 1330, 1330]
    assert result.within_bounds and result.bounds[0] >= result.discrepancy == 990
    assert gpudisc.split(np.ones(4000), 4, exact_sizes=False).bounds[0] < 990


@pytest.mark.parametrize("unit", [0.1, 0.001, 1e-7, 2.0**-20, 1e9])
def test_a_limit_may_be_filled_exactly(unit):
    sizes = np.array([1, 2, 7, 3, 3, 4, 5, 5]) * unit
    assert gpudisc.split(sizes, 3, exact_sizes=False, at_most=10 * unit, at_least=10 * unit).feasible


def test_equal_entries_may_fill_a_limit_exactly():
    assert gpudisc.split([[1 / 3] * 9, range(9)], 3, exact_sizes=False, at_most=[1, np.inf]).feasible


def test_one_too_many_among_huge_whole_numbers_is_a_violation():
    with pytest.warns(UserWarning, match="total is above all its limits"):
        result = gpudisc.split([2**38, 2**38 + 1], 2, at_most=2**38)
    assert not result.feasible and result.violations.max() == 1


@pytest.mark.parametrize(
    ("loads", "limits", "reason", "worst"),
    [
        ([6, 6, 6, 6], {"at_most": 11}, "no split can .* total is above all its limits", 1),
        ([6, 6, 6, 6], {"at_least": 13}, "no split can .* total is below", 1),
        ([12, 1, 1, 1], {"at_most": 10}, "no split can .* one entry alone", 2),
        ([5, 0, 0, 0], {"at_least": 1}, "no split can .* fewer entries", 1),
        ([6, 6, 6], {"at_most": 10}, "no way was found", 2),
    ],
)
def test_the_nearest_answer_comes_with_a_warning(loads, limits, reason, worst):
    named = pd.DataFrame([loads], index=["memory"])
    with pytest.warns(UserWarning, match=f"{reason}.*row 'memory' has .* in part (east|west)"):
        result = gpudisc.split(named, {"east": 1, "west": 1}, exact_sizes=False, **limits)
    assert not result.feasible and not result.optimal and result.violations.max() == worst
    assert "feasible=False" in repr(result)


def test_one_impossible_limit_leaves_the_others_kept(native):
    sizes, capacity = planted_packing(1, rows=2, items=20, parts=10, slack=0.1)
    sizes[0, 0] = 5
    with pytest.warns(UserWarning, match="one entry alone"):
        result = gpudisc.split(sizes, 10, exact_sizes=False, at_most=np.maximum(capacity, 1.7))
    assert (
        np.count_nonzero(result.violations) == 1 and result.violations.max() <= 5 - capacity[0].max() + 1e-9
    )


def test_a_start_that_breaks_a_limit_is_mended_in_few_moves(native):
    loads, start = np.random.default_rng(0).random((2, 400)), np.arange(400) % 8
    most = np.full((2, 8), np.inf)
    most[1, 3] = loads[1, start == 3].sum() - 2.5
    result = gpudisc.split(loads, 8, start=start, max_moves=12, at_most=most)
    assert result.feasible and (result.labels != start).sum() <= 12


def test_limits_follow_the_callers_order_of_parts():
    loads = np.random.default_rng(0).random(60)
    most = loads.sum() * np.array([0.1, 0.8, 0.25])
    result = gpudisc.split(
        loads, [0.2, 0.5, 0.3], exact_sizes=False, at_most=most, allowed={0: [0], 1: [0, 2]}
    )
    assert (held_by(loads, result) <= most).all() and result.labels[0] == 0 and result.labels[1] != 1


def test_a_table_is_limited_in_its_own_numbers(native):
    rng = np.random.default_rng(0)
    table = {"age": rng.normal(40, 9, 90), "pay": rng.integers(10, 99, 90), "rooms": ["a|b", "", "c"] * 30}
    budget = table["pay"].sum() * np.array([0.25, 0.5, 0.5])
    result = gpudisc.split_table(
        table, "a=1,b=1,c=1", columns=["age"], at_most={"pay": budget}, allowed="rooms"
    )
    assert result.feasible and result.violations.shape == (1, 3)
    assert (np.bincount(result.labels, table["pay"]) <= budget).all()
    assert (result.labels[::3] < 2).all() and (result.labels[2::3] == 2).all()


@pytest.mark.parametrize("exact_sizes", [False, True])
@pytest.mark.parametrize("kind", ["loads", "sets"])
def test_every_column_may_have_its_own_parts(native, kind, exact_sizes):
    rng = np.random.default_rng(0)
    matrix = rng.random((2, 1200)) if kind == "loads" else gallery.random_sets(300, 1200, 48)
    allowed = rng.random((1200, 12)).argsort(axis=1) < 5
    result = gpudisc.split(matrix, 12, allowed=allowed, exact_sizes=exact_sizes)
    assert allowed[np.arange(1200), result.labels].all() and result.feasible
    assert result.discrepancy <= (0.01 if kind == "loads" else gpudisc.split(matrix, 12).discrepancy + 1)


def test_exact_sizes_are_met_along_a_chain_of_allowed_parts():
    """Each part can only pass a column on to the next."""
    start, allowed = np.r_[0, np.arange(29)], {j: [max(j - 1, 0), max(j, 1)] for j in range(30)}
    assert sorted(gpudisc.split(np.ones(30), 30, allowed=allowed, start=start).labels) == list(range(30))


def test_a_checkpoint_knows_its_limits(tmp_path):
    loads, most = np.random.default_rng(0).random(40), [3, 30, 30]
    first = gpudisc.split(loads, 3, exact_sizes=False, at_most=most, checkpoint=tmp_path, effort=0.3)
    again = gpudisc.split(loads, 3, exact_sizes=False, at_most=most, checkpoint=tmp_path, effort=0.6)
    assert again.stats.method == "checkpoint" and again.feasible and again.discrepancy <= first.discrepancy
    for other in {}, {"at_most": [4, 30, 30]}, {"at_most": most, "allowed": {0: [0, 1]}}:
        with pytest.raises(gpudisc.InputError, match="differs in its"):
            gpudisc.split(loads, 3, exact_sizes=False, checkpoint=tmp_path, **other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_most": [1, 2, 3]}, r"at_most has shape \(3,\); give one number, one for each of the 2 rows"),
        ({"at_most": [1, np.nan]}, r"at_most\[1\] is nan; for no limit, give inf"),
        ({"at_least": np.inf}, "at_least is inf; for no limit, give -inf"),
        ({"at_most": "64"}, "at_most must be an array"),
        ({"at_most": {"cpu": 1}}, "unknown row 'cpu'"),
        ({"at_most": {0: [1, 2]}}, "2 numbers for 0; give one, or one for each of the 3 parts"),
        ({"at_most": 1, "at_least": [0, 2]}, "at_least is 2 for row 1, which is above its at_most of 1"),
        ({"at_most": [[9, 9, 8], [9, 9, 9]], "unbiased": True}, "unbiased goes with limits only"),
        ({"allowed": np.ones((3, 6))}, "a table of 6 columns by 3 parts"),
        ({"allowed": np.full((6, 3), 2)}, r"allowed\[0, 0\] is 2"),
        ({"allowed": {1: []}}, "gives column 1 no part"),
        ({"allowed": {1: [3]}}, "sends column 1 to 3, but the parts are from 0 to 2"),
        ({"allowed": {9: [0]}}, "unknown column 9"),
        (
            {"allowed": {1: [0, 1]}, "fixed": [-1, 2, -1, -1, -1, -1]},
            "column 1 is fixed to a part that it is not",
        ),
        ({"allowed": {0: [0], 1: [1, 2]}, "groups": [0, 0, 1, 2, 3, 4]}, "column 0 is in a group"),
        ({"allowed": {j: [0, 1] for j in range(5)}}, "no split gives every column an allowed part"),
        ({"allowed": dict.fromkeys(range(3), 0)}, "allowed in just one part counts as fixed"),
    ],
)
def test_bad_limits_are_refused(options, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.split(np.ones((2, 6)), 3, **options)


@pytest.mark.parametrize("seed", range(12))
def test_the_excess_of_one_row_gives_the_least_makespan(seed):
    rng = np.random.default_rng(seed)
    seconds, parts = rng.integers(1, 40, 8), int(rng.integers(3, 5))
    every = np.array(list(itertools.product(range(parts), repeat=8)))
    result = gpudisc.split(seconds, parts, exact_sizes=False, objective="excess")
    assert (
        result.optimal
        and held_by(seconds, result).max() == (seconds @ np.eye(parts)[every]).max(axis=1).min()
    )


@pytest.mark.parametrize(
    ("seconds", "parts", "makespan"),
    [([10] * 21, 20, 20), (np.arange(1, 202), 10, 2031), ([900] + [1] * 99, 5, 900)],
    ids=["two must share", "whole numbers", "one long job"],
)
def test_lower_bounds_prove_a_makespan(native, seconds, parts, makespan):
    result = gpudisc.split(seconds, parts, exact_sizes=False, objective="excess")
    assert result.optimal and held_by(np.array(seconds), result).max() == makespan


def test_an_excess_with_only_watched_entries():
    result = gpudisc.split([[1, 2, 3, 4], [0, 0, 0, 0]], 3, objective="excess", row_weights=[0, 1])
    assert result.discrepancy == 0 and result.optimal


def test_more_effort_is_never_further_from_the_limits_nor_then_less_even(native):
    sizes, capacity = planted_packing(2, rows=3, items=8, parts=15, slack=0.03)
    standings = []
    for effort in 0, 0.01, 0.1, 0.5, 1, 2:
        with warnings.catch_warnings(action="ignore"):
            result = gpudisc.split(sizes, 15, exact_sizes=False, at_most=capacity, effort=effort)
        standings.append((not result.feasible, result.discrepancy if result.feasible else np.inf))
    assert standings == sorted(standings, reverse=True) and standings[0][0] and not standings[-1][0]


def test_a_timed_search_under_limits_can_be_repeated(native):
    sizes, capacity = planted_packing(2, rows=2, items=30, parts=10, slack=0.1)
    with warnings.catch_warnings(action="ignore"):
        timed = gpudisc.split(sizes, 10, exact_sizes=False, at_most=capacity, time_limit=0.2)
        again = gpudisc.split(sizes, 10, exact_sizes=False, at_most=capacity, effort=timed.stats.effort)
    assert (timed.labels == again.labels).all()


def test_a_row_and_its_negative_have_different_excesses():
    result = gpudisc.split([[1, 0, 0], [-1, 0, 0], [0, -3, 0]], 3, objective="excess")
    assert result.discrepancy == pytest.approx(1) and result.optimal


LARGER = {
    "limits": {"at_most": "tight", "exact_sizes": False},
    "lower limits, and sets apart": {"at_least": "tight", "apart": [range(40), [50, 51]]},
    "limits and few moves": {"at_most": "tight", "start": np.arange(60) % 3, "max_moves": 9},
    "two moves": {"at_most": "tight", "start": np.arange(60) % 3, "max_moves": 1, "exact_sizes": False},
    "allowed": {"allowed": {j: [j % 3, (j + 1) % 3] for j in range(40)}, "apart": [[0, 1, 50]]},
    "allowed groups": {"allowed": {j: [0, 2] for j in range(20)}, "groups": np.arange(60) ** 2 // 100},
    "excess": {"objective": "excess"},
    "an outlier": {"row_weights": [1000, 1, 1, 1, 1], "fixed": [0] * 12 + [-1] * 48},
}


@pytest.mark.parametrize("name", LARGER)
@pytest.mark.parametrize("kind", ["sets", "weights"])
def test_every_backend_gives_the_same_bits(backend, kind, name):
    matrix = (
        abs(gallery.gaussian(5, 60)) if kind == "weights" else sp.csr_array(gallery.random_sets(5, 60, 25))
    )
    share, options = matrix.sum(axis=1)[:, None] / 3, dict(LARGER[name])
    for side, factors in ("at_most", [0.85, 1.1, 1.2]), ("at_least", [1.1, 0.85, 0.8]):
        if side in options:
            options[side] = share * factors
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found, expected = (
            gpudisc.split(matrix, 3, effort=0.1, backend=each, **options) for each in (backend, "numpy")
        )
    assert (found.labels == expected.labels).all() and (found.violations == expected.violations).all()
