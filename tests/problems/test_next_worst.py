"""Once the worst error cannot fall, the rest is still made even."""

import numpy as np
import pytest
import scipy.sparse as sp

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
