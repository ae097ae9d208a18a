"""What `split` and `balance(equal_sizes=True)` promise."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from cases import MEDIUM, SMALL, reweighted

import gpudisc
from gpudisc import gallery


def check(matrix, result, shares):
    dense = sp.csr_array(matrix).toarray()
    top = np.maximum(abs(dense).max(axis=1, keepdims=True), 1e-300)
    deviations = (dense / top) @ (np.eye(len(shares))[result.labels] - shares)
    assert np.allclose(result.deviations / top, deviations, atol=1e-8)
    assert (abs(deviations) <= result.bounds[:, None] / top + 1e-8).all()
    assert result.discrepancy == pytest.approx(abs(result.deviations).max(initial=0), rel=1e-9)
    assert np.array_equal(result.sizes, np.bincount(result.labels)) and result.sizes.all()


@pytest.mark.parametrize("parts", [[0.5, 0.5], [0.2, 0.5, 0.3]], ids=len)
@pytest.mark.parametrize("case", ["no rows", "all zero", "constant rows", "all magnitudes", "huge", "sets"])
def test_every_backend_gives_the_same_certified_answer(backend, case, parts):
    matrix = (SMALL | MEDIUM)[case]
    found, expected = (gpudisc.split(matrix, parts, effort=0.02, backend=name) for name in (backend, "numpy"))
    check(matrix, found, parts)
    assert np.array_equal(found.labels, expected.labels) and np.array_equal(found.bounds, expected.bounds)


def test_groups_are_the_same_on_every_backend(backend):
    matrix, groups = gallery.random_sets(9, 80, 20), np.random.default_rng(0).integers(0, 30, 80)
    found = [
        gpudisc.split(matrix, 3, groups=groups, effort=0.06, backend=b).labels for b in (backend, "numpy")
    ]
    assert np.array_equal(*found)


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_for_random_shapes_shares_and_groups(seed):
    generator = np.random.default_rng(seed)
    rows, columns = int(10 ** generator.uniform(0, 2)), int(10 ** generator.uniform(1.5, 3.3))
    matrix = gallery.random_sets(rows, columns, int(10 ** generator.uniform(0, 3)), seed=seed)
    if seed % 3:
        reweighted(matrix, lambda g, size: g.uniform(1 - seed % 3, 1, size) * np.exp(g.standard_normal(size)))
    shares = generator.dirichlet([1] * generator.integers(1, 9))
    groups = generator.zipf(1.5, columns) % columns + np.arange(columns) % 9 if seed % 4 == 0 else None
    result = gpudisc.split(matrix, shares, groups=groups, effort=0.1 * (seed % 5 > 1), seed=seed)
    check(matrix, result, shares)
    if groups is None:
        assert not result.shortfall.any() and abs(result.sizes - shares * columns).max() < len(shares)
    else:
        assert len(set(zip(groups, result.labels, strict=True))) == len(set(groups))


@pytest.mark.parametrize(
    ("parts", "sizes"),
    [
        (1, [100]),
        (3, [34, 33, 33]),
        (100, [1] * 100),
        ([0.29, 0.71], [29, 71]),
        ([0.001, 0.998, 0.001], [1, 98, 1]),
        ([4, 20, 76], [4, 20, 76]),
    ],
)
def test_sizes_are_exact_and_no_part_is_empty(parts, sizes):
    result = gpudisc.split(gallery.random_sets(5, 100, 30), parts, effort=0.1)
    assert pickle.loads(pickle.dumps(result)).sizes.tolist() == sizes


def test_groups_meet_the_sizes_where_they_can_and_report_where_not():
    matrix, names = np.ones((1, 100)), [f"g{max(j, 49)}" for j in range(100)]
    assert gpudisc.split(matrix, 2, groups=names).sizes.tolist() == [50, 50]
    with pytest.warns(UserWarning, match="off by 20"):
        result = gpudisc.split(matrix, 2, groups=np.arange(100) < 70)
    assert sorted(result.shortfall.tolist()) == [-20, 20] and "shortfall=20" in repr(result)


def test_far_better_than_a_random_split_and_better_with_effort():
    matrix = gallery.power_law_sets(300, 2000)
    found = [gpudisc.split(matrix, 5, effort=effort).discrepancy for effort in (0, 0.1, 1)]
    assert found == sorted(found, reverse=True) and found[-1] < 2.5


def test_a_thousand_parts_need_no_dense_array(native):
    matrix = gallery.random_sets(20_000, 5000, 3)
    tracemalloc.start()
    result = gpudisc.split(matrix, 1000, effort=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.sizes == 5).all() and peak < 20_000 * 1000 * 8 / 5


@pytest.mark.parametrize(
    ("parts", "groups", "message"),
    [
        (5, None, "cannot split 4 columns into 5 parts"),
        (0, None, "into 0 parts"),
        (0.5, None, "parts must be a count"),
        ([0.5, 0.4], None, "add up to 0.9;"),
        ([2, 3], None, "add up to 5; .* the 4 columns"),
        ([1.5, -0.5], None, r"parts\[1\] is -0.5"),
        (3, [0, 0, 1, 1], "cannot split 2 groups into 3 parts"),
        (2, [0, 1], r"there are 4 columns, but groups has shape \(2,\)"),
        (2, ["a", None, 1, "b"], "labels of one type"),
    ],
)
def test_bad_input_gives_the_numbers(parts, groups, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.split(np.ones((1, 4)), parts, groups=groups)


@pytest.mark.parametrize("case", [*SMALL, "sets", "heavy entries"])
def test_equal_sizes_on_every_backend(backend, case):
    matrix = sp.csr_array((SMALL | MEDIUM)[case])
    found, expected = (
        gpudisc.balance(matrix, equal_sizes=True, effort=0.05, backend=b) for b in (backend, "numpy")
    )
    plain = gpudisc.verify(matrix, found.signs)
    assert abs(int(found.signs.sum())) == matrix.shape[1] % 2 and np.array_equal(found.signs, expected.signs)
    assert np.array_equal(found.row_sums, plain.row_sums) and (abs(found.row_sums) <= found.bounds).all()
    assert (found.bounds <= plain.bounds * math.sqrt(2) * (1 + 1e-9)).all()


@pytest.mark.parametrize("method", ["auto", "pairwise", "bootstrap", "sequential", "paper"])
def test_equal_sizes_cost_sets_nothing_in_the_bound_and_little_in_quality(method):
    matrix = gallery.power_law_sets(1000, 4001)
    result = gpudisc.balance(matrix, equal_sizes=True, method=method)
    assert np.array_equal(result.bounds, gpudisc.verify(matrix, result.signs).bounds)
    assert abs(result.signs.sum()) == 1 and result.discrepancy <= 3
