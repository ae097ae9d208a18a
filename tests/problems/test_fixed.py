"""Columns that are already placed, and free sizes, against brute force."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery


def tiny(seed):
    generator = np.random.default_rng(seed)
    matrix = generator.integers(-9 * (seed % 2), 10, (generator.integers(1, 4), generator.integers(6, 9)))
    return generator, matrix


@pytest.mark.parametrize("exact_sizes", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_splits_are_optimal_around_fixed_columns(seed, exact_sizes):
    generator, matrix = tiny(seed)
    n = matrix.shape[1]
    fixed = generator.permutation(np.r_[generator.integers(0, 3, 2), np.full(n - 2, -1)])
    result = gpudisc.split(matrix, 3, fixed=fixed, exact_sizes=exact_sizes)
    every = np.array(list(itertools.product(range(3), repeat=n)))
    members = np.eye(3)[every[((every == fixed) | (fixed < 0)).all(axis=1)]]
    if exact_sizes:
        members = members[np.ptp(members.sum(axis=1), axis=1) <= 1]
    best = abs(matrix @ (members - 1 / 3)).max(axis=(1, 2)).min()
    assert result.discrepancy == pytest.approx(best) and result.lower_bound <= best + 1e-9
    assert (result.labels[fixed >= 0] == fixed[fixed >= 0]).all()


@pytest.mark.parametrize("equal_sizes", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_signs_are_optimal_around_fixed_columns(seed, equal_sizes):
    generator, matrix = tiny(seed)
    n = matrix.shape[1]
    fixed = generator.permutation(np.r_[generator.choice([1, -1], 3), np.zeros(n - 3)])
    result = gpudisc.balance(matrix, fixed=fixed, equal_sizes=equal_sizes)
    every = np.array(list(itertools.product((1, -1), repeat=n)))
    allowed = every[(every * fixed >= 0).all(axis=1) & (abs(every.sum(axis=1)) <= (1 if equal_sizes else n))]
    assert result.signs.tolist() in allowed.tolist()
    assert result.lower_bound <= result.discrepancy == abs(allowed @ matrix.T).max(axis=1).min()


@pytest.mark.parametrize("effort", [0, 0.3])
@pytest.mark.parametrize("exact_sizes", [True, False])
def test_the_bounds_allow_for_a_lopsided_start(exact_sizes, effort):
    matrix = gallery.random_sets(20, 3000, 900).toarray()
    fixed = np.where(matrix[0] > 0, 1, -1)
    result = gpudisc.split(matrix, 3, fixed=fixed, exact_sizes=exact_sizes, effort=effort)
    deviations = matrix @ (np.eye(3)[result.labels] - 1 / 3)
    assert (abs(deviations) <= result.bounds[:, None]).all() and result.bounds[1:].max() < 500
    signs = gpudisc.balance(matrix, fixed=np.maximum(fixed, 0), equal_sizes=exact_sizes, effort=effort)
    assert (abs(matrix @ signs.signs) <= signs.bounds).all() and signs.row_sums[0] == matrix[0].sum()


@pytest.mark.parametrize("exact_sizes", [True, False])
def test_every_backend_agrees(backend, exact_sizes):
    matrix, fixed = gallery.gaussian(4, 40), np.arange(40) - 37
    one, other = (
        gpudisc.split(matrix, 3, fixed=fixed, exact_sizes=exact_sizes, effort=0.05, backend=name).labels
        for name in (backend, "numpy")
    )
    assert np.array_equal(one, other)


@pytest.mark.parametrize("exact_sizes", [True, False])
@pytest.mark.parametrize("parts", [2, 3, 5])
@pytest.mark.parametrize("seed", range(6))
def test_columns_that_arrive_one_at_a_time_go_where_they_help_most(seed, parts, exact_sizes):
    matrix, labels = np.random.default_rng(seed).integers(0, 9, (3, 13)), list(range(parts))
    for count in range(parts + 1, 14):
        result = gpudisc.split(matrix[:, :count], parts, fixed=[*labels, -1], exact_sizes=exact_sizes)
        members = np.eye(parts)[[[*labels, part] for part in range(parts)]]
        if exact_sizes:
            members = members[np.ptp(members.sum(axis=1), axis=1) <= 1]
        best = abs(matrix[:, :count] @ (members - 1 / parts)).max(axis=(1, 2)).min()
        assert result.lower_bound <= best + 1e-9 and result.discrepancy == pytest.approx(best)
        assert not result.shortfall.any()
        labels = result.labels.tolist()


@pytest.mark.parametrize("parts", [2, 3])
def test_the_spare_place_goes_where_it_helps_among_many_columns(native, parts):
    """The last part starts far behind, and only one more column than the others lets it catch up."""
    row = np.r_[np.full(parts - 1, 11), 1, np.full(40 * parts + 1, 10)]
    result = gpudisc.split([row], parts, fixed=np.r_[:parts, np.full(40 * parts + 1, -1)])
    assert result.sizes.tolist() == [41] * (parts - 1) + [42] and result.discrepancy == pytest.approx(0)


def test_a_record_that_arrives_alone_evens_out_a_table(run):
    rows = [f"{age},{arm}" for age, arm in [(20, 0), (22, 0), (60, 1), (64, 1), (70, "")]]
    for order in rows, [*(row[:-1] + str(1 - int(row[-1])) for row in rows[:4]), rows[4]]:
        Path("people.csv").write_text("\n".join(["age,arm", *order, ""]))
        assert run("split", "people.csv", "--parts", 2, "--fixed", "arm", "-o", "arms.txt")[0] == 0
        arms = Path("arms.txt").read_text().split()
        assert arms[4] == arms[0]


def test_free_sizes_match_longest_first():
    seconds = np.random.default_rng(5).lognormal(0, 1.5, 300)
    loads = np.zeros(8)
    for each in np.sort(seconds)[::-1]:
        loads[loads.argmin()] += each
    assert np.bincount(gpudisc.split([seconds], 8, exact_sizes=False).labels, seconds).max() <= loads.max()


def test_a_fixed_column_takes_its_group_along():
    result = gpudisc.split(np.ones((1, 8)), 2, groups=np.arange(8) // 2, fixed=[1, -1, -1, 1] + [-1] * 4)
    assert result.labels.tolist() == [1] * 4 + [0] * 4


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        ("split", {"parts": 2, "fixed": [0, 0, 0, -1]}, "3 columns are fixed to part 0, which holds only 2"),
        ("split", {"parts": 2, "fixed": [2, -1, -1, -1]}, r"fixed\[0\] is 2"),
        ("split", {"parts": 2, "fixed": [0, 1, -1, -1], "groups": [0, 0, 1, 1]}, "0 and 1 are in one group"),
        ("split", {"parts": 2, "fixed": [0]}, "4 columns"),
        ("balance", {"fixed": [0, 0, 2, 0]}, r"fixed\[2\] is 2"),
        ("balance", {"fixed": [1, 1, 1, 0], "equal_sizes": True}, r"3 columns are fixed to \+1"),
        ("balance", {"fixed": [1, 0, 0, 0], "method": "paper"}, "auto"),
    ],
)
def test_impossible_requests(job, options, message):
    with pytest.raises(gpudisc.InputError, match=message):
        getattr(gpudisc, job)(np.ones((1, 4)), **options)
