"""Splits into many parts: beside plain methods, at their lower bounds, and in little memory."""

import heapq
import itertools
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.backends import steering
from gpudisc.engine import part_blocks
from gpudisc.engine.initial import labels as first_labels
from gpudisc.engine.refinement import priced_sweeps


def largest_deviation(matrix, labels, shares):
    held = sp.csr_array(matrix) @ np.eye(len(shares))[labels]
    return abs(held - np.outer(held.sum(axis=1), shares)).max()


def longest_first(loads, parts, *, has_equal_sizes):
    most = len(loads) // parts if has_equal_sizes else len(loads)
    heap, labels = [(0.0, 0, part) for part in range(parts)], np.empty(len(loads), int)
    for item in np.argsort(-loads):
        total, count, labels[item] = heapq.heappop(heap)
        if count + 1 < most:
            heapq.heappush(heap, (total + loads[item], count + 1, labels[item]))
    return labels


def best_moves(matrix, parts):
    """Each column in turn goes to the part where it adds least to the fourth powers of the deviations."""
    columns, labels = sp.csc_array(matrix), np.arange(matrix.shape[1]) % parts
    deviation = columns @ (np.eye(parts)[labels] - 1 / parts)
    for j in np.tile(np.arange(len(labels)), 5):
        own = slice(*columns.indptr[j : j + 2])
        row, entry = columns.indices[own], columns.data[own]
        deviation[row, labels[j]] -= entry
        labels[j] = ((deviation[row] + entry[:, None]) ** 4 - deviation[row] ** 4).sum(axis=0).argmin()
        deviation[row, labels[j]] += entry
    return abs(deviation).max()


@pytest.mark.usefixtures("native")
@pytest.mark.parametrize("parts", [7, 30, 300])
@pytest.mark.parametrize(
    "matrix", [gallery.power_law_sets(1000, 3000), gallery.grid_lines(60)], ids=["hubs", "grid"]
)
def test_free_sizes_match_plain_moves_and_exact_sizes_nearly_do(matrix, parts):
    rival = best_moves(matrix, parts)
    assert gpudisc.split(matrix, parts, exact_sizes=False).discrepancy <= rival + 0.25
    assert gpudisc.split(matrix, parts).discrepancy <= rival + 1


@pytest.mark.parametrize("exact_sizes", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("count", "parts"), [(288, 32), (2000, 500), (1300, 65)])
def test_effort_0_is_no_worse_than_longest_first(count, parts, sign, exact_sizes):
    loads = np.random.default_rng(count).lognormal(0, 0.8, count)
    rival = largest_deviation(
        [loads], longest_first(loads, parts, has_equal_sizes=exact_sizes), [1 / parts] * parts
    )
    result = gpudisc.split([sign * loads], parts, exact_sizes=exact_sizes, effort=0)
    assert result.stats.method == "longest first" and result.discrepancy <= rival * (1 + 1e-9)


@pytest.mark.parametrize(
    "case", ["exact", "free", "fixed", "groups", "unequal", "loads", "dense", "equal sides"]
)
def test_every_backend_gives_the_same_parts(backend, monkeypatch, case):
    monkeypatch.setattr(part_blocks, "MOST_LANES", 4)  # so that there are several blocks
    generator, n = np.random.default_rng(1), 120
    matrix = {"loads": generator.random((1, n)), "dense": generator.random((3, n))}.get(
        case, gallery.random_sets(40, n, 9)
    )
    parts = {"unequal": np.arange(1, 7) / 21, "equal sides": 2}.get(case, 6)
    options = {
        "free": {"exact_sizes": False},
        "fixed": {"fixed": np.where(np.arange(n) % 7, -1, np.arange(n) % 6)},
        "groups": {"groups": np.arange(n) * 2 // 3, "exact_sizes": False},
    }.get(case, {})
    found, expected = (
        gpudisc.split(matrix, parts, effort=0.05, backend=b, **options) for b in (backend, "numpy")
    )
    assert np.array_equal(found.labels, expected.labels)


@pytest.mark.parametrize("parts", [3, 7, 13, 20, 50, 100, 200, 300])
def test_every_width_of_block_gives_the_bits_of_numpy(fast_backend, parts):
    matrix = gallery.power_law_sets(60, 900)
    matrix.data *= 1 + np.arange(matrix.nnz) % 3 * (parts % 2)
    found, expected = (gpudisc.split(matrix, parts, effort=0.3, backend=b) for b in (fast_backend, "numpy"))
    assert np.array_equal(found.labels, expected.labels) and np.ptp(found.sizes) <= 1


@pytest.mark.parametrize("parts", [2, 9])
def test_a_sweep_that_cannot_meet_the_sizes_is_undone(monkeypatch, parts):
    sweeps = []

    def hasty_sweep(**fields):
        sweeps.append(steering.PartSweep(**fields | {"closing_steps_left": len(sweeps) % 2 * 50}))
        return sweeps[-1]

    monkeypatch.setattr(priced_sweeps, "PartSweep", hasty_sweep)
    matrix = gallery.random_sets(900, 900, 12)
    result = gpudisc.split(matrix, parts)
    assert any(sweep.surplus for sweep in sweeps) and np.ptp(result.sizes) == 0
    assert result.discrepancy == pytest.approx(largest_deviation(matrix, result.labels, [1 / parts] * parts))


def test_a_quick_start_beyond_the_bound_gives_way_to_bisection(monkeypatch):
    matrix = np.repeat(np.eye(3), 1000, axis=1)

    def by_row(job, problem, allotment):
        return job.backend.shuffle_columns(3000, job.key).argsort() // 1000

    monkeypatch.setattr(first_labels, "dealt", by_row)
    result = gpudisc.split(matrix, 3, effort=0)
    assert result.stats.method == "bisection" and result.within_bounds


@pytest.mark.parametrize(
    ("loads", "parts", "exact_sizes", "optimum"),
    [
        ([100.5, *np.linspace(0.1, 1.9, 59)], 6, False, 100.5 - 159.5 / 6),
        ([100.5, *np.linspace(0.1, 3, 30), *[1.0] * 29], 6, True, 100.5 + 4.5 - 176 / 6),
        ([-90.25, -90.25, *[-0.5] * 40], 3, False, 200.5 / 3 - 20),
    ],
    ids=["alone", "with the smallest", "two leave the third short"],
)
def test_huge_loads_give_a_proof_and_the_other_parts_are_even(loads, parts, exact_sizes, optimum):
    result = gpudisc.split([loads], parts, exact_sizes=exact_sizes, effort=1000)
    assert result.optimal and result.lower_bound == result.discrepancy == pytest.approx(optimum)
    assert result.stats.steps < 5000
    others = np.sort(np.bincount(result.labels, np.abs(loads)))[: 1 if parts == 3 else -1]
    assert np.ptp(others) < 0.2


def test_a_speck_beside_a_huge_load_is_not_called_optimal():
    with_speck = gpudisc.problems.split.verify_split(
        [[8.0, 1e-30, 1, 1]],
        np.array([0, 0, 1, 2]),
        gpudisc.problems.split.Request(3, exact_sizes=False),
        "absolute",
    )
    assert with_speck.lower_bound == pytest.approx(with_speck.discrepancy) and not with_speck.optimal


@pytest.mark.parametrize("seed", range(60))
def test_lower_bounds_and_proofs_hold_against_brute_force(seed):
    generator = np.random.default_rng(seed)
    m, n, exact_sizes = 1 + seed % 2, 7, bool(seed % 3)
    matrix = generator.lognormal(0, 2, (m, n)) * generator.choice([-1, 0, 1], (m, n), p=[0.1, 0.1, 0.8])
    matrix *= generator.choice([-1, 1])
    shares = [Fraction(each, 4) for each in (1, 2, 1)] if seed % 4 == 0 else [Fraction(1, 3)] * 3
    result = gpudisc.split(matrix, list(map(float, shares)), exact_sizes=exact_sizes, effort=0)

    every = np.array(list(itertools.product(range(3), repeat=n)))
    member = np.eye(3)[every]
    if exact_sizes:
        member = member[(member.sum(axis=1) == result.sizes).all(axis=1)]
    optimum = abs(matrix @ (member - np.array(shares, float))).max(axis=(1, 2)).min()
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert not result.optimal or result.discrepancy <= optimum * (1 + 1e-12)


def test_short_rows_in_thousands_of_parts_take_memory_by_the_entry(native, monkeypatch):
    monkeypatch.setattr(part_blocks, "SMALL_TABLE_CELLS", 0)  # as for a matrix a hundred times as large
    matrix = gallery.random_sets(40_000, 40_000, 4)
    tracemalloc.start()
    result = gpudisc.split(matrix, 10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.optimal and (result.sizes == 4).all() and peak < 350 * matrix.nnz


def test_groups_that_no_part_can_hold_end_the_packing_early(native):
    groups = np.r_[np.arange(4000), np.random.default_rng(0).integers(0, 4000, 6000)]
    with pytest.warns(UserWarning, match="no way was found"):
        result = gpudisc.split(gallery.random_sets(300, 10_000, 10), 2000, groups=groups)
    assert abs(result.shortfall).sum() == 2 * np.maximum(np.bincount(groups) - 5, 0).sum()
    assert result.stats.steps < 5000


@pytest.mark.parametrize("seed", range(10))
def test_bounds_allow_for_fixed_columns_in_every_part(seed):
    generator, parts = np.random.default_rng(seed), 12
    matrix = generator.standard_normal((5, 60)) * (generator.random((5, 60)) < 0.4)
    fixed = generator.permutation(np.arange(60) % parts)
    result = gpudisc.split(matrix, parts, fixed=fixed)
    assert result.bounds == pytest.approx(abs(result.deviations).max(axis=1))


def test_thousands_of_lone_entries_prove_a_split_optimal(backend):
    matrix = sp.block_diag([sp.eye_array(1200), sp.coo_array([[0.5, 0.25, 0.125]])], format="csr")
    result = gpudisc.split(matrix, 3, effort=0, backend=backend)
    assert result.optimal and result.discrepancy == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"exact_sizes": False},
        {"apart": np.arange(1200).reshape(2, -1).T[:100]},
        {"column_sizes": np.arange(1200)},
    ],
    ids=["counts", "free", "apart", "column sizes"],
)
def test_each_component_gets_the_search_that_it_would_get_alone(native, options):
    blocks = sp.block_diag([gallery.gaussian(2, 200, seed=seed) for seed in range(6)])
    result = gpudisc.split(blocks, 3, **options)
    assert result.discrepancy < 3e-3
    assert all(result.labels[one] != result.labels[other] for one, other in options.get("apart", ()))


@pytest.mark.parametrize("effort", [0, 1])
@pytest.mark.parametrize("shares", [[0.25] * 4, [0.2, 0.8]], ids=len)
def test_columns_that_cost_nothing_are_spread(shares, effort):
    result = gpudisc.split(
        np.r_[np.arange(1, 41) ** 2, np.zeros(200)], shares, exact_sizes=False, effort=effort
    )
    assert np.bincount(result.labels[40:]).tolist() == [200 * share for share in shares]


def test_a_search_that_is_cut_off_keeps_what_its_exchanges_have_gained(native):
    loads = np.random.default_rng(0).random((3, 3000))
    first, cut_off = (gpudisc.split(loads, 300, effort=effort) for effort in (0, 0.05))
    assert list(cut_off.stats.phases)[-3] == "exchanges" and cut_off.discrepancy < first.discrepancy / 2


def test_the_work_for_few_columns_in_a_part_grows_about_as_the_columns(native):
    results = [gpudisc.split(np.random.default_rng(0).random((3, n)), n // 10) for n in (1000, 8000)]
    small, large = (sum(phase.work for phase in each.stats.phases.values()) for each in results)
    assert large < 8 * small and results[1].discrepancy < 0.05


def test_a_huge_load_goes_to_a_part_without_a_spare_place():
    result = gpudisc.split([[100, *range(1, 14)]], 3, effort=0)
    assert result.sizes[result.labels[0]] == 4 and result.optimal
