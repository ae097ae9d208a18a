"""Once the worst error cannot fall, the rest is still made even."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from cases import reweighted

import gpudisc
from gpudisc import gallery

SETS = gallery.random_sets(300, 601, 20)


def with_row(row):
    return sp.vstack([sp.coo_array(np.array([row], float)), SETS], format="csr")


HOPELESS = {
    "a dominant entry": with_row(np.r_[900, np.ones(9), np.zeros(591)]),
    "a lone entry": with_row(np.r_[900, np.zeros(600)]),
    "an odd count": with_row(np.r_[np.full(11, 900), np.zeros(590)]),
}


@pytest.mark.parametrize("reason", HOPELESS)
def test_a_row_at_its_own_lower_bound_does_not_end_the_search(native, reason):
    result = gpudisc.balance(HOPELESS[reason])
    assert result.optimal and result.discrepancy > 800
    assert abs(result.row_sums[1:]).max() <= gpudisc.balance(SETS).discrepancy + 1


def test_nor_does_a_row_that_fixed_columns_have_spoilt(native):
    matrix, fixed = with_row(np.r_[np.full(10, 50), 1, 1, np.zeros(589)]), np.arange(601) < 10
    result = gpudisc.balance(matrix, fixed=fixed)
    assert (
        result.row_sums[0] == 498 and abs(result.row_sums[1:]).max() <= gpudisc.balance(SETS).discrepancy + 1
    )


def test_every_backend_improves_the_rest_alike(backend):
    matrix = sp.block_diag([sp.coo_array([[99.0]]), sp.coo_array(gallery.gaussian(4, 12))], format="csr")
    found, expected = (gpudisc.balance(matrix, backend=name) for name in (backend, "numpy"))
    assert np.array_equal(found.signs, expected.signs)
    assert abs(found.row_sums[1:]).max() == pytest.approx(gpudisc.balance(matrix[1:]).discrepancy)


@pytest.mark.parametrize(("jobs", "parts"), [(9, 3), (40, 5), (400, 9), (3000, 40)])
@pytest.mark.parametrize("seed", range(3))
def test_one_huge_job_leaves_the_others_as_even_as_longest_first(native, seed, jobs, parts):
    seconds = np.random.default_rng(seed).integers(1, 100, jobs).astype(float)
    seconds[0] = seconds.sum()
    loads = np.zeros(parts)
    for each in np.sort(seconds)[::-1]:
        loads[loads.argmin()] += each
    ours = np.sort(np.bincount(gpudisc.split([seconds], parts, exact_sizes=False).labels, seconds))
    assert ours[-1] == seconds[0] and ours[-2] <= np.sort(loads)[-2] * 1.002


@pytest.mark.parametrize(
    "seconds", [[100, 30, 20, 10, 5], [7, 0, 0, 0, 0], [100] + [0] * 30 + [1], [500, *range(1, 30)]], ids=len
)
@pytest.mark.parametrize("parts", [3, 5])
def test_free_sizes_leave_no_part_empty_for_nothing(seconds, parts):
    assert gpudisc.split([seconds], parts, exact_sizes=False).sizes.all()


def beside(matrix, *rows):
    return sp.vstack(
        [sp.csr_array(matrix), *(sp.csr_array(np.array([row], float)) for row in rows)], format="csr"
    )


COLUMN = np.arange(3000)
OUTLIERS = {
    "one large entry": [1000 * (COLUMN == 7)],
    "one a little too large": [6 * (COLUMN == 7)],
    "large entries above each other": [10.0**k * (k == COLUMN) for k in range(2, 5)],
    "large entries that can be shared out": [1000 * (COLUMN < 24)],
    "coarse rows that stop improving": list(
        np.random.default_rng(0).uniform(50, 300, (3, 1)) * (COLUMN < 7) + COLUMN % 7 * (COLUMN < 7)
    ),
    "a large entry among small ones": [900 * (COLUMN == 7) + (COLUMN % 20 == 1)],
}


@pytest.mark.parametrize("outlier", OUTLIERS)
@pytest.mark.parametrize("parts", [2, 6, 24])
def test_the_other_rows_come_out_as_they_would_alone(native, parts, outlier):
    matrix = reweighted(gallery.random_sets(600, 3000, 60), lambda rng, count: rng.random(count))
    alone, result = gpudisc.split(matrix, parts), gpudisc.split(beside(matrix, *OUTLIERS[outlier]), parts)
    assert abs(result.deviations[:600]).max() <= 1.25 * alone.discrepancy


@pytest.mark.parametrize("seed", range(12))
def test_rows_that_were_only_neglected_are_not_taken_for_settled(native, seed):
    """Beside the outliers, the dense rows' errors are at first large, and differ widely by chance."""
    rng = np.random.default_rng(seed)
    dense, block = rng.standard_normal((3, 600)), sp.csr_array(100 * rng.lognormal(0, 1, (3, 7)))
    for matrix in beside(dense, 1000 * (np.arange(600) < 25)), sp.block_diag([dense, block], format="csr"):
        assert abs(gpudisc.balance(matrix).row_sums[:3]).max() < 1e-3


def test_the_other_cells_of_a_settled_row_are_evened_out(native):
    result = gpudisc.split(beside(SETS, 900 * (np.arange(601) == 7) + (np.arange(601) % 6 == 0)), 5)
    assert result.optimal and np.ptp(np.delete(result.deviations[-1], result.labels[7])) <= 3


@pytest.mark.parametrize("objective", ["absolute", "excess"])
@pytest.mark.parametrize("exact_sizes", [False, True])
def test_the_parts_beside_two_huge_jobs_share_out_every_row(native, exact_sizes, objective):
    loads = np.random.default_rng(0).random((3, 400))
    loads[0, :2] = 500, 90
    result = gpudisc.split(loads, 10, exact_sizes=exact_sizes, objective=objective)
    assert np.ptp(np.delete(result.deviations, result.labels[:2], axis=1), axis=1).max() <= 0.05


def test_few_moves_go_to_the_parts_that_they_can_help(native):
    seconds, start = np.random.default_rng(1).random(150), np.r_[0, 1 + np.arange(149) % 5]
    seconds[0], seconds[start == 1] = 900, seconds[start == 1] * 1.3
    labels = gpudisc.split(seconds, 6, exact_sizes=False, start=start, max_moves=12).labels
    assert (labels != start).sum() <= 12 and np.ptp(np.bincount(labels, seconds)[1:]) <= 0.2


@pytest.mark.parametrize("seed", range(6))
def test_the_best_two_moves_are_found_and_proven(seed):
    loads, start = np.random.default_rng(seed).integers(1, 99, (2, 24)), np.arange(24) % 4
    candidates = []
    for columns, parts in itertools.product(itertools.combinations(range(24), 2), np.ndindex(4, 4)):
        candidates.append(start.copy())
        candidates[-1][list(columns)] = parts
    least = abs(loads @ np.eye(4)[candidates] - loads.sum(axis=1)[:, None] / 4).max(axis=(1, 2)).min()
    result = gpudisc.split(loads, 4, exact_sizes=False, start=start, max_moves=2)
    assert result.discrepancy == least and result.optimal
