"""Many problems in one call: each keeps the guarantees of a split, whatever else is in the list."""

import itertools
import pickle
import time

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.inputs import stacks
from gpudisc.problems import stacked_split

KINDS = {
    "fractions": lambda random, shape: random.random(shape),
    "ones": lambda random, shape: 1.0 * (random.random(shape) < 0.3),
    "whole": lambda random, shape: 1.0 * random.integers(-9, 10, shape),
    "constant rows": lambda random, shape: (
        (random.random(shape) < 0.4) * -random.integers(1, 4, (shape[0], 1))
    ),
    "any size": lambda random, shape: random.standard_normal(shape) * 10.0 ** random.integers(-140, 140),
    "zeros": lambda random, shape: np.zeros(shape),
}
SHARES = [[0.5, 0.5], [1 / 3] * 3, [0.2, 0.5, 0.3], [1.0]]


def layers(count, experts=64, seed=0):
    return np.random.default_rng(seed).lognormal(0, 0.8, (count, experts))


def value_of(matrix, deviations, objective):
    """The objective's value for one table of deviations, or for each of a stack of them."""
    if objective == "relative":
        norms = np.linalg.norm(matrix, axis=1, keepdims=True)
        deviations = deviations / np.where(norms > 0, norms, 1)
    return (np.maximum(deviations, 0) if objective == "excess" else abs(deviations)).max(axis=(-1, -2))


def deviations_of(matrix, labels, shares):
    return matrix @ np.eye(len(shares))[labels] - np.outer(matrix.sum(axis=1), shares)


def labels_of(results):
    return np.concatenate([result.labels for result in results]).tolist()


def values_of(results):
    return np.array([result.discrepancy for result in results])


@pytest.mark.parametrize("seed", range(36))
def test_every_figure_is_true_of_its_own_problem(native, seed):
    random = np.random.default_rng(seed)
    shares, objective = SHARES[seed % 4], ["absolute", "relative", "excess"][seed % 3]
    options = {"objective": objective, "exact_sizes": seed % 5 > 0}
    kinds, most_rows = random.choice(list(KINDS), 1 + seed % 2), random.choice([1, 4])
    shapes = zip(random.integers(1, most_rows + 1, 12), random.integers(3, 8, 12), strict=True)
    matrices = [KINDS[random.choice(kinds)](random, shape) for shape in shapes]
    given = [sp.csc_array(each) if random.random() < 0.3 else each for each in matrices]

    for matrix, result in zip(
        matrices, gpudisc.split_many(given, shares, effort=0.02, **options), strict=True
    ):
        deviations, noise = deviations_of(matrix, result.labels, shares), abs(matrix).sum() * 1e-13
        slack = 1e-12 if objective == "relative" else noise
        assert result.sizes.tolist() == np.bincount(result.labels, minlength=len(shares)).tolist()
        assert result.deviations == pytest.approx(deviations, abs=noise)
        assert result.discrepancy == pytest.approx(value_of(matrix, deviations, objective), abs=slack)
        assert (abs(deviations) <= result.bounds[:, None] + noise).all()

        alone = gpudisc.split(matrix, shares, effort=0, **options)
        assert objective == "excess" or result.bounds == pytest.approx(alone.bounds, rel=1e-12, abs=0)
        everything = np.array(list(itertools.product(range(len(shares)), repeat=matrix.shape[1])))
        if options["exact_sizes"]:
            assert result.sizes.tolist() == alone.sizes.tolist()
            everything = everything[(np.eye(len(shares))[everything].sum(axis=1) == result.sizes).all(axis=1)]
        optimum = value_of(matrix, deviations_of(matrix, everything, shares), objective).min()
        assert result.lower_bound <= optimum + slack
        assert not result.optimal or result.discrepancy <= optimum + slack


def test_effort_0_is_longest_first_and_effort_1_is_far_better(native):
    loads = layers(200, experts=256)
    first, searched = (gpudisc.split_many(loads, 8, effort=effort) for effort in (0, 1))
    assert labels_of(first[:5]) == labels_of(gpudisc.split(each, 8, effort=0) for each in loads[:5])
    assert (values_of(searched) <= values_of(first)).all()
    assert np.median(values_of(searched) / values_of(first)) < 1 / 50


def test_problems_of_very_different_sizes_are_searched_alike(native):
    factors = 10.0 ** np.tile([-100, 0, 100], 40)
    matrices = [gallery.random_sets(40, 120, 18, seed=k) * factor for k, factor in enumerate(factors)]
    values = (values_of(gpudisc.split_many(matrices, 4)) / factors).reshape(-1, 3).mean(axis=0)
    assert values.max() < 1.1 * values.min() < 1.1 * 1.6


def test_whole_totals_are_proven_and_end_the_search(native):
    lengths = np.random.default_rng(0).integers(1, 400, (50, 200))
    results = gpudisc.split_many(lengths, 4, effort=1000)
    assert all(result.optimal for result in results) and results[0].stats.effort <= 1
    assert all(np.ptp(np.bincount(each.labels, row)) <= 1 for each, row in zip(results, lengths, strict=True))


def test_the_steps_do_not_grow_with_the_list(native):
    few, many = (gpudisc.split_many(layers(count), 4)[0].stats.steps for count in (40, 2000))
    assert many < 3 * few


def test_a_short_list_is_searched_about_as_single_calls_are(native):
    assert values_of(gpudisc.split_many(layers(3, experts=200), 3)).max() < 1e-6


def test_more_effort_makes_no_problem_worse(native):
    matrices = np.random.default_rng(0).random((12, 3, 40))
    values = np.array(
        [values_of(gpudisc.split_many(matrices, 3, effort=each)) for each in (0, 0.1, 0.5, 0.95)]
    )
    assert (np.diff(values, axis=0) <= 1e-12).all() and values[-1].mean() < values[0].mean() / 1.5


@pytest.mark.parametrize("rows", [1, 5])
def test_every_backend_gives_the_same_bits(backend, rows):
    random = np.random.default_rng(rows)
    matrices = [KINDS["ones" if rows > 1 else "fractions"](random, (rows, n)) for n in (33, 40, 57)]
    found, expected = (
        gpudisc.split_many(matrices, 3, effort=0.03, backend=each) for each in (backend, "numpy")
    )
    assert labels_of(found) == labels_of(expected) and (values_of(found) == values_of(expected)).all()


def test_a_stack_on_a_gpu_stays_there(cupy, meter):
    loads = layers(4, experts=300)
    expected = gpudisc.split_many(loads, 3, effort=0, backend="numpy")
    on_gpu = cupy.asarray(loads)
    for given in on_gpu, list(on_gpu):
        meter.reset()
        results = gpudisc.split_many(given, 3, effort=0, backend="cuda")
        assert max(meter.bytes_up, meter.bytes_down) < 1000
        assert [each.labels.get().tolist() for each in results] == [each.labels.tolist() for each in expected]
    assert (results[-1].deviations.get() == expected[-1].deviations).all()


def test_an_array_a_list_and_a_generator_are_the_same_problems(native):
    stack = np.random.default_rng(0).integers(0, 9, (20, 2, 30))
    forms = (
        stack,
        stack.tolist(),
        (sp.csr_array(each) for each in stack),
        np.asfortranarray(stack, np.float32),
    )
    assert len({tuple(labels_of(gpudisc.split_many(each, 3, effort=0.1))) for each in forms}) == 1
    assert gpudisc.split_many([], 3) == gpudisc.split_many(stack[:0], 3) == []


def test_a_long_list_is_cut_into_stacks(native, monkeypatch):
    monkeypatch.setattr(stacks, "MOST_STACK_SIZE", 1000)
    loads = layers(23)
    for given in loads, list(loads):
        results = gpudisc.split_many(given, 4, effort=0)
        assert len({id(result.stats) for result in results}) > 3
        for row, result in zip(loads, results, strict=True):
            assert np.bincount(result.labels, row) - row.sum() / 4 == pytest.approx(result.deviations[0])


def test_a_problem_beyond_its_bound_is_solved_alone(native, monkeypatch):
    searched = stacked_split._searched

    def spoiled(*arguments):
        labels, method = searched(*arguments)
        labels[:4000] = np.arange(4000) // 2000
        return labels, method

    monkeypatch.setattr(stacked_split, "_searched", spoiled)
    halves = np.tile(np.repeat([1.0, 0.0], 2000), (3, 1))
    results = gpudisc.split_many(halves, 2, effort=0)
    assert (values_of(results) == 0).all()
    assert results[0].stats is not results[1].stats is results[2].stats


def test_a_result_names_its_parts_and_is_saved_without_the_others(native):
    result = gpudisc.split_many(layers(2000), {"fast": 3, "slow": 1}, effort=0)[7]
    saved = pickle.dumps(result)
    assert len(saved) < 5000
    assert (pickle.loads(saved).deviations == result.deviations).all()
    assert result.part_names == ["fast", "slow"] and result.sizes.tolist() == [48, 16]


def test_empty_columns_are_spread_within_each_problem(native):
    results = gpudisc.split_many([[5, 5, 0, 0, 0, 0]] * 3, 2, exact_sizes=False)
    assert [result.sizes.tolist() for result in results] == [[3, 3]] * 3


def test_a_time_limit_and_the_progress_cover_the_whole_list(native):
    matrices, reports = [*layers(20), *np.random.default_rng(0).random((20, 5, 300))], []
    began = time.perf_counter()
    results = gpudisc.split_many(matrices, 4, time_limit=0.2, progress=reports.append)
    assert len(results) == 40 and time.perf_counter() - began < 20  # without a limit, it would never end
    assert reports == sorted(reports) and reports[-1] == 1


def with_bad_index():
    matrix = sp.csr_array(np.ones((1, 4)))
    matrix.indices[3] = 5
    return matrix


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (np.array([[1, 2, 3], [4, np.nan, 6]]), r"matrices\[1\]: the matrix has nan at \(0, 1\)"),
        ([with_bad_index(), np.ones(4)], r"matrices\[0\]: row 0 has column index 5"),
        ([[1, 2, 3], [1, 2, 3], [1, 2]], r"matrices\[2\]: cannot split 2 columns into 3 parts"),
        ([[1, 2, 3], ["a", 2, 3]], r"matrices\[1\]: the matrix has 'a'"),
        ([1, 2, 3], r"matrices\[0\]: the matrix must have rows and columns"),
        (sp.csr_array(np.ones((3, 3))), "for one matrix, use gpudisc.split"),
        ({"a": [1, 2, 3]}, "must be a list of matrices"),
    ],
)
def test_an_error_names_the_problem(matrices, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.split_many(matrices, 3)
