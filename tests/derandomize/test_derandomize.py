"""Each building block of the paper, held to its inequality by a dense computation."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from cases import SMALL
from checker import check
from engine_inputs import as_columns, opened_job

import gpudisc
from gpudisc import derandomize, gallery
from gpudisc.backends.interface import ONE
from gpudisc.engine.mwu import methods, partitions, rounds


def drawn(seed, most_columns=600):
    generator = np.random.default_rng(seed)
    shape = generator.integers(1, 60), generator.integers(1, most_columns)
    values = [np.ones(shape), generator.standard_normal(shape), np.exp(3 * generator.standard_normal(shape))]
    matrix = values[seed % 3] * (generator.random(shape) < 10 ** generator.uniform(-2, 0, (shape[0], 1)))
    return matrix, np.exp(generator.uniform(0, 20) * generator.random(shape[0])) * (
        generator.random(shape[0]) < 0.9
    )


def squares_ratio(matrix, importance, signs):
    return importance @ (matrix @ signs) ** 2 / (importance @ (matrix**2).sum(axis=1) or 1)


@pytest.mark.parametrize("seed", range(30))
def test_sequential_keeps_the_average_and_every_row(seed):
    (matrix, importance), slack = drawn(seed), [1, 10, 1000][seed // 10]
    result = derandomize.sequential(matrix, importance, M=slack)
    assert squares_ratio(matrix, importance, result.signs) == pytest.approx(result.ratio, abs=1e-12)
    assert result.ratio <= 1 + 1 / slack < result.limit < (1 + 1 / slack) * 1.001
    bounds = np.linalg.norm(matrix, axis=1) * math.sqrt(2 * math.log(8 * (slack + 1) * len(matrix)))
    assert (abs(matrix @ result.signs) <= bounds).all() and np.allclose(result.bounds, bounds)


def test_sequential_protects_a_row_that_the_average_would_give_up():
    """The important rows want each two neighbours to agree, and all to agree with the first."""
    chain = np.eye(199, 200) - np.eye(199, 200, k=1)
    matrix, importance = np.vstack([chain, np.ones(200)]), np.r_[np.ones(199), 0]
    assert abs(derandomize.pairwise(matrix, importance).row_sums[-1]) == 200
    assert abs(derandomize.sequential(matrix, importance).row_sums[-1]) < 75


@pytest.mark.parametrize("seed", range(30))
def test_pairwise_keeps_the_average_in_logarithmic_depth(seed):
    matrix, importance = drawn(seed, 3000)
    result = derandomize.pairwise(matrix, importance)
    assert squares_ratio(matrix, importance, result.signs) == pytest.approx(result.ratio, abs=1e-12)
    assert result.ratio <= 1 + 1e-9 and result.stats.steps <= 4


def test_orthogonal_columns_meet_the_mean_exactly():
    for function in derandomize.pairwise, derandomize.sequential:
        assert function(gallery.hadamard(64)).ratio == pytest.approx(1)


@pytest.mark.parametrize("eps", [0.1, 0.5, 1])
@pytest.mark.parametrize("oracle", ["spiteful", "pairwise"])
def test_multiplicative_weights_bound_every_average_gap(oracle, eps):
    sets = gallery.random_sets(12, 10, 3).toarray()
    game = derandomize.MultiplicativeWeights(12, 3, eps)
    total = np.zeros(12)
    for _ in range(game.rounds_needed):
        if oracle == "pairwise":
            sizes = sets.sum(axis=1)
            gaps = derandomize.pairwise(sets, game.importance / sizes).row_sums ** 2 / sizes * (1 - 1e-6)
        else:  # all that is allowed goes to the first constraint
            gaps = np.r_[min(3, 1 / game.importance[0]), np.zeros(11)]
        game.update(gaps)
        total += gaps
    assert np.allclose(game.average_gap, total / game.rounds) and game.average_gap.max() <= 1 + eps
    assert oracle == "pairwise" or game.average_gap[0] > 1


def test_multiplicative_weights_refuse_a_cheating_oracle():
    game = derandomize.MultiplicativeWeights(2, 3, 0.5)
    for gaps, message in ([2, 2], "weighted mean 2"), ([0, 4], r"gaps\[1\] is 4"), ([1], "2 constraints"):
        with pytest.raises(gpudisc.InputError, match=message):
            game.update(gaps)
    assert game.rounds == 0


@pytest.mark.parametrize("seed", range(12))
def test_crude_partition_shares_out_columns_entries_and_squares(seed):
    (matrix, _), parts, eps = drawn(seed, 20_000), 2 ** (seed % 4 + 1), [0.1, 1][seed % 2]
    result = derandomize.crude_partition(matrix, parts, eps=eps)
    squares = (matrix / np.maximum(abs(matrix).max(axis=1, keepdims=True), 1e-300)) ** 2
    loads = np.vstack([matrix != 0, squares, np.ones(matrix.shape[1])])
    excess = (
        loads @ np.eye(parts)[result.labels] - (1 + eps) / parts * loads.sum(axis=1, keepdims=True)
    ).max()
    eta = min(eps / (2 * (1 + eps) * math.log2(parts)), 1 / 8)
    assert result.additive == pytest.approx(math.log(8 * (2 * len(matrix) + 1) * parts) / eta / (1 - 2 * eta))
    assert max(excess, 0) == pytest.approx(result.excess, abs=1e-3) and excess < 15


def halved(backend, matrix):
    """The signs of a halving with eta = 1/8, and its steps."""
    with opened_job(backend) as job:
        signs = partitions.halve(job, as_columns(job, matrix * ONE), 1 / 8)
        return np.array(signs.tolist()), job.steps


@pytest.fixture
def spiteful_at_first(monkeypatch):
    """An oracle may give up one row of many, as long as the weighted squares stay below their mean."""
    honest = partitions.Halves.direction

    def direction(halves, point):
        signs = honest(halves, point)
        return abs(signs) if point is halves.centre else signs

    monkeypatch.setattr(partitions.Halves, "direction", direction)


def test_the_walk_shortens_its_steps_when_the_average_sacrifices_a_row(spiteful_at_first):
    signs, steps = halved("numpy", np.ones((1, 3000)))
    assert abs(signs.sum()) <= 2 / 8 * 3000 + 8 * math.log(16) and steps > 12


def test_a_walk_of_several_steps_is_the_same_on_every_backend(backend, spiteful_at_first):
    matrix = gallery.random_sets(4, 200, 180).toarray() * np.linspace(0.7, 1, 200)
    (found, steps), (expected, _) = (halved(name, matrix) for name in (backend, "numpy"))
    assert np.array_equal(found, expected) and steps > 8


def test_steps_of_the_safe_length_never_raise_a_halvings_mean_weight():
    generator = np.random.default_rng(0)
    with opened_job("numpy") as job:
        halves = partitions.Halves(job, as_columns(job, generator.random((6, 400)) * ONE), 1 / 8)
        for _ in range(30):
            point = halves.at(generator.uniform(-0.8, 0.8, 400) + generator.uniform(-0.2, 0.2))
            move = halves.safe_length(growth=0) * (1 - abs(point.position)) * halves.direction(point)
            ends = [halves.at(point.position + side * move).potential for side in (1, -1)]
            assert sum(ends) / 2 < point.potential


@pytest.mark.parametrize("seed", range(20))
def test_isolating_partition_bounds_the_exponential_of_the_collisions(seed):
    (matrix, importance), size, delta = drawn(seed), 2 ** (seed % 5), [0.25, 1][seed % 2]
    result = derandomize.isolating_partition(matrix, size, importance, heavy=12, delta=delta)
    parts = -(-matrix.shape[1] // size)
    assert np.bincount(result.labels).max() <= size and result.labels.max() < parts
    heavy = (matrix != 0) & (12.000001 * matrix**2 >= (matrix**2).sum(axis=1, keepdims=True))
    collisions, k = np.maximum(heavy @ np.eye(parts)[result.labels] - 1, 0).sum(axis=1), heavy.sum(axis=1)
    allowed = np.where(k > 1, k**2 * ((1 + delta) ** (k - 1.0) - 1) / (2 * np.maximum(k - 1, 1) * parts), 0)
    assert np.array_equal(result.collisions, collisions)
    assert result.growth == pytest.approx(np.average((1 + delta) ** collisions, weights=importance))
    assert result.growth <= result.limit == pytest.approx(1 + np.average(allowed, weights=importance))


@pytest.mark.parametrize("gap", [1, 2, 128, 512])
def test_no_regular_pattern_defeats_isolation(gap):
    matrix = sp.eye_array(1024 - gap, 1024) + sp.eye_array(1024 - gap, 1024, k=gap)
    assert derandomize.isolating_partition(matrix, 32).growth == 1


CALLS = {
    "sequential": (derandomize.sequential, (), "signs"),
    "pairwise": (derandomize.pairwise, (), "signs"),
    "crude": (derandomize.crude_partition, (4,), "labels"),
    "isolating": (derandomize.isolating_partition, (4,), "labels"),
}


@pytest.mark.parametrize("call", CALLS)
def test_same_bits_on_every_backend_and_on_edge_cases(backend, call):
    function, arguments, field = CALLS[call]
    for matrix in drawn(0, 80)[0], drawn(1, 80)[0], *SMALL.values():
        found, expected = (
            getattr(function(matrix, *arguments, backend=b), field) for b in (backend, "numpy")
        )
        assert np.array_equal(found, expected) and len(found) == matrix.shape[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: derandomize.crude_partition([[1]], 3), "parts must be a power of two"),
        (lambda: derandomize.crude_partition([[1]], 2, eps=0), "eps must be a number from 0.01"),
        (lambda: derandomize.pairwise([[1]], [-1]), r"importance\[0\] is -1"),
        (lambda: derandomize.sequential([[1]], [1, 2]), "there are 1 rows"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(gpudisc.InputError, match=message):
        call()


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize(("method", "columns"), [("auto", 60_000), ("bootstrap", 100_000)])
def test_the_switch_defeats_the_adversary(fast_backend, monkeypatch, method, columns, heavy):
    matrix = gallery.adversary(columns, method=method, heavy=heavy)
    result = gpudisc.balance(matrix, method=method, effort=0, backend=fast_backend)
    check(matrix, result)
    for module in methods, rounds:
        monkeypatch.setattr(module, "PATIENCE", math.inf)
    unswitched = gpudisc.balance(matrix, method=method, effort=0, backend=fast_backend)
    assert result.stats.steps < min(500, unswitched.stats.steps / 2)


def test_switching_to_partitions_is_the_same_on_every_backend(backend, monkeypatch):
    def first_level_without_room(start, *, share, items):
        return rounds.Guard(0, 0) if items == 30 else guard_of(start, share=share, items=items)

    guard_of = rounds.Guard.of
    monkeypatch.setattr(rounds, "PATIENCE", 0)
    monkeypatch.setattr(rounds.Guard, "of", first_level_without_room)
    matrix = gallery.random_sets(40, 450, 30)
    found, expected = (
        gpudisc.balance(matrix, method="bootstrap", effort=0.1, backend=b) for b in (backend, "numpy")
    )
    check(matrix, found)
    assert np.array_equal(found.signs, expected.signs) and found.stats.levels > 0


@pytest.mark.parametrize("count", [1, 16], ids=["theorem 3.1", "theorem 3.4"])
def test_the_warm_ups_take_one_level_and_about_root_n_depth(monkeypatch, count):
    monkeypatch.setattr(rounds, "ROUNDS", count)
    matrix = gallery.random_sets(200, 10_000, 500)
    result = gpudisc.balance(matrix, method="sqrt", effort=0)
    check(matrix, result)
    assert result.stats.levels == 1 and 100 < result.stats.depth < 300 * math.sqrt(count) + 200
