"""Many parts on clusters of threads."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from cases import SMALL, reweighted
from thread_cluster import split

import gpudisc
from gpudisc import gallery
from gpudisc.engine.effort import Clock

SETS = gallery.power_law_sets(200, 900)
WEIGHTS = reweighted(gallery.random_sets(300, 900, 12), lambda g, size: g.standard_normal(size))
SHAPES = [(2, True), (5, True), (12, False), ([0.1, 0.8, 0.1], True), ([0.3, 0.7], False), (300, True)]


def check_split(matrix, parts, result, *, exact_sizes=True, weights=1):
    dense = sp.csr_array(matrix).toarray().astype(float)
    shares = np.full(parts, 1 / parts) if isinstance(parts, int) else np.array(parts)
    deviations = dense @ np.eye(len(shares))[result.labels] - dense.sum(axis=1)[:, None] * shares
    noise = 1e-9 * abs(dense).sum(axis=1)[:, None]
    assert (abs(result.deviations - deviations) <= noise).all()
    assert (abs(deviations) <= result.bounds[:, None] + noise).all() and result.within_bounds
    assert abs(result.discrepancy - (abs(deviations).max(axis=1) * weights).max()) <= noise.max()
    assert result.sizes.tolist() == np.bincount(result.labels, minlength=len(shares)).tolist()
    assert not exact_sizes or abs(result.sizes - shares * dense.shape[1]).max() < 1


@pytest.mark.parametrize(("parts", "exact_sizes"), SHAPES, ids=str)
@pytest.mark.parametrize("matrix", [SETS, WEIGHTS], ids=["sets", "weights"])
def test_any_number_of_workers_gives_the_same_labels_within_the_bound_of_split(matrix, parts, exact_sizes):
    alone, shared = (
        split(matrix, parts, exact_sizes=exact_sizes, shards=5, workers=k, effort=0.5) for k in (1, 3)
    )
    check_split(matrix, parts, shared, exact_sizes=exact_sizes)
    assert np.array_equal(alone.labels, shared.labels)
    local = gpudisc.split(matrix, parts, exact_sizes=exact_sizes, effort=0)
    assert shared.bounds == pytest.approx(local.bounds) and shared.discrepancy <= 1.5 * local.discrepancy


@pytest.mark.parametrize("matrix", [SETS, WEIGHTS], ids=["sets", "weights"])
def test_parts_on_every_backend_give_the_same_bits(backend, matrix):
    found, expected = (split(matrix, 9, shards=2, effort=0, backend=name) for name in (backend, "numpy"))
    assert np.array_equal(found.labels, expected.labels) and found.discrepancy == expected.discrepancy


@pytest.mark.parametrize("core", [1, 10**6])
@pytest.mark.parametrize("case", [name for name, matrix in SMALL.items() if np.shape(matrix)[1] >= 3])
def test_edge_cases_in_three_parts(case, core):
    found = split(SMALL[case], 3, shards=3, workers=2, core=core, effort=0.2)
    local = gpudisc.split(SMALL[case], 3, effort=0)
    assert found.within_bounds and sorted(found.sizes) == sorted(local.sizes)
    assert found.lower_bound <= local.discrepancy * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_lower_bounds_and_claims_are_true_by_brute_force(seed):
    generator = np.random.default_rng(seed)
    matrix, weights = generator.integers(-2 * (seed % 2), 4, (3, 7)), generator.integers(1, 4, 3)
    parts, exact_sizes = 2 + seed % 3 // 2, seed % 4 < 2
    found = split(
        matrix,
        parts,
        exact_sizes=exact_sizes,
        shards=3,
        workers=2,
        core=[4, 99][seed < 6],
        row_weights=weights,
    )
    check_split(matrix, parts, found, exact_sizes=exact_sizes, weights=weights)
    members = np.eye(parts)[list(itertools.product(range(parts), repeat=7))]
    if exact_sizes:
        members = members[np.ptp(members.sum(axis=1), axis=1) <= 1]
    errors = abs(matrix @ members - matrix.sum(axis=1)[:, None] / parts) * weights[:, None]
    best = errors.max(axis=(1, 2)).min()
    assert found.lower_bound <= best + 1e-9 and (not found.optimal or found.discrepancy <= best + 1e-9)


def test_a_core_evens_out_few_rows_far_below_one_entry():
    matrix = gallery.gaussian(2, 6000)
    found = split(matrix, 4, shards=4, workers=2, core=3000)
    check_split(matrix, 4, found)
    assert found.discrepancy < 0.01


def test_row_weights_steer_the_parts():
    weights = np.r_[20.0, 0.0, np.ones(298)]
    plain, weighted = (split(WEIGHTS, 4, shards=3, workers=2, row_weights=each) for each in (None, weights))
    check_split(WEIGHTS, 4, weighted, weights=weights)
    assert weighted.discrepancy < (abs(plain.deviations).max(axis=1) * weights).max() / 2


def test_more_effort_is_never_worse_in_many_parts():
    found = [split(WEIGHTS, 5, shards=3, effort=effort).discrepancy for effort in (0, 0.1, 0.5, 1, 2.5)]
    assert found == sorted(found, reverse=True) and found[-1] < found[0]


def test_the_effort_that_a_time_limit_allowed_gives_the_same_labels(monkeypatch):
    readings = itertools.count()
    monkeypatch.setattr(Clock, "has_run_out", lambda _: next(readings) == 13)
    timed = split(WEIGHTS, 5, shards=3, workers=3, effort=50, time_limit=1e9)
    assert 0 < timed.stats.effort < 5
    assert np.array_equal(split(WEIGHTS, 5, shards=3, effort=timed.stats.effort).labels, timed.labels)


def test_a_table_of_parts_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("gpudisc.distributed.part_screening.memory", lambda: 10**6)
    with pytest.raises(gpudisc.BackendError, match=r"300 rows in 300 parts need 0\.00184 GB on each worker"):
        split(WEIGHTS, 300, shards=2)
