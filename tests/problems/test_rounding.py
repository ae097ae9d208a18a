"""What `round_fractional` promises."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from cases import MEDIUM, SMALL, reweighted

import gpudisc
from gpudisc import gallery
from gpudisc.engine.initial import lattice


def check(matrix, fractions, result, labels=None):
    """Floors and ceilings, true figures, the documented bound, and the sums."""
    dense = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix, float)
    assert result.values.dtype == np.int64
    assert ((result.values == np.floor(fractions)) | (result.values == np.ceil(fractions))).all()
    top = abs(dense).max(axis=1, initial=0)
    unit = dense / np.where(top > 0, top, 1)[:, None]
    errors, mixed = unit @ (result.values - fractions), (unit > 0).any(axis=1) & (unit < 0).any(axis=1)
    spread = math.sqrt(2 * math.log(4 * max(len(dense), 1) * (1 + mixed.any())))
    mass = abs(unit) @ (fractions % 1)
    bound = np.minimum(
        1.5 * spread * np.linalg.norm(unit, axis=1), 3.5 * spread * np.sqrt(mass) + 13 * spread**2
    )
    bound *= np.where(mixed & (labels is not None), math.sqrt(2), 1)
    assert np.allclose(result.errors / np.where(top > 0, top, 1), errors, atol=1e-7)
    assert (abs(errors) <= bound).all() and (result.bounds <= top * (bound + 0.01)).all()
    for label in set() if labels is None else set(labels[labels >= 0]):
        total = round(math.fsum(fractions[labels == label]), 6)
        assert math.floor(total) <= result.values[labels == label].sum() <= math.ceil(total)


@pytest.mark.parametrize("keeps", [False, True])
@pytest.mark.parametrize("case", [*SMALL, "sets", "heavy entries"])
def test_every_backend_gives_the_same_certified_answer(backend, case, keeps):
    matrix, generator = (SMALL | MEDIUM)[case], np.random.default_rng(0)
    n = matrix.shape[1]
    fractions, labels = generator.uniform(-3, 3, n), generator.integers(-1, 4, n) if keeps else None
    found, expected = (
        gpudisc.round_fractional(matrix, fractions, keep_sums=labels, effort=0.05, backend=name)
        for name in (backend, "numpy")
    )
    check(matrix, fractions, found, labels)
    assert np.array_equal(found.values, expected.values) and np.array_equal(found.errors, expected.errors)


def test_constant_rows_of_either_sign_are_refined(backend):
    generator = np.random.default_rng(0)
    matrix = gallery.random_sets(60, 500, 40) * generator.choice([-3, -1, 0.7, 49], (60, 1))
    fractions = np.where(generator.random(500) < 0.2, 1, generator.random(500))
    call = partial(gpudisc.round_fractional, matrix, fractions, objective="relative", backend=backend)
    check(matrix, fractions, found := call(effort=0.1))
    assert found.discrepancy < call(effort=0).discrepancy


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_for_random_shapes_even_if_hashing_fails(monkeypatch, seed):
    generator = np.random.default_rng(seed)
    rows, columns = (int(10 ** generator.uniform(0, top)) for top in (2, 3.5))
    matrix = gallery.random_sets(rows, columns, int(10 ** generator.uniform(0, 3.5)), seed=seed)
    if seed % 3:
        reweighted(matrix, lambda g, size: g.uniform(1 - seed % 3, 1, size))
    if seed % 4 == 0:  # rounding all down breaks large rows' allowance, so that every bit goes to the engine
        monkeypatch.setattr(
            lattice, "round_by_hash", lambda job, fractions, *_, step: fractions & -(lattice.WHOLE >> 2)
        )
        monkeypatch.setattr(
            "gpudisc.problems.rounded_values.round_columns",
            lambda *a, bound, **k: lattice.round_columns(*a, bound=0 * bound, **k),
        )
    fractions = generator.beta(10 ** generator.uniform(-1, 0.5), 10 ** generator.uniform(0, 2.5), columns)
    labels = generator.integers(-1, columns // 5 + 1, columns) if seed % 8 > 3 else None
    result = gpudisc.round_fractional(matrix, fractions, keep_sums=labels, effort=seed % 2, seed=seed)
    check(matrix, fractions, result, labels)


@pytest.mark.parametrize("noise", [0, 1e-9, 2e-7])
def test_one_path_for_each_demand_stays_one(noise):
    generator = np.random.default_rng(0)
    flows = generator.dirichlet([0.1] * 4, 500) + noise * generator.uniform(-1, 1, (500, 4))
    matrix, demand = gallery.random_sets(100, 2000, 150), np.arange(2000) // 4
    result = gpudisc.round_fractional(matrix, flows.ravel(), keep_sums=demand)
    assert (np.sort(result.values.reshape(500, 4)) == [0, 0, 0, 1]).all()
    assert result.discrepancy < 2.5


@pytest.mark.parametrize(
    ("fractions", "total"),
    [
        ([0.1] * 30, 3),
        ([1 / 3] * 300_000, 100_000),
        ([5e-7] * 2000 + [0.999, 3.0], 4),
        ([2.5, -0.25, 7.75], 10),
    ],
    ids=["tenths", "thirds", "dust", "beyond the unit interval"],
)
def test_a_whole_total_is_kept_exactly(fractions, total):
    result = gpudisc.round_fractional(
        np.arange(len(fractions))[None] % 3, fractions, keep_sums=True, effort=0.1
    )
    assert result.values.sum() == total and (abs(result.values - fractions) < 1).all()


def test_the_bound_grows_only_by_what_snapping_moved_each_row():
    fractions = np.full(200_000, 9e-7)
    fractions[:2] = (1 - fractions[2:].sum()) / 2
    rows = np.ones((2, len(fractions)))
    rows[1, :2] = 0  # this one loses all its mass to the other two columns
    result, spread = gpudisc.round_fractional(rows, fractions, keep_sums=True), math.sqrt(2 * math.log(8))
    assert result.bounds == pytest.approx([3.5 * spread + 13 * spread**2, 13 * spread**2 + 0.18], rel=1e-5)


def test_solver_noise_snaps():
    noisy = np.tile([1 - 9e-7, 9e-7, -9e-7, 5 + 1e-9], 50)
    assert np.array_equal(gpudisc.round_fractional([noisy % 1], noisy).values, np.rint(noisy))


def test_alike_columns_stay_shallow_and_exact(fast_backend):
    result = gpudisc.round_fractional(np.ones((2, 300_000)), np.full(300_000, 0.3), backend=fast_backend)
    assert result.discrepancy < 1e-6 and result.stats.steps < 1000


def test_far_better_than_randomised_rounding_and_better_with_effort():
    matrix, generator = gallery.power_law_sets(2000, 8000), np.random.default_rng(0)
    fractions = generator.random(8000)
    results = [gpudisc.round_fractional(matrix, fractions, effort=effort) for effort in (0, 0.3, 1, 3)]
    found = [pickle.loads(pickle.dumps(result)).discrepancy for result in results]
    assert found == sorted(found, reverse=True)
    assert found[2] < abs(matrix @ ((generator.random(8000) < fractions) - fractions)).max() / 10


@pytest.mark.parametrize(
    ("fractions", "keep_sums", "message"),
    [
        ([0.5], None, r"there are 2 columns, but fractions has shape \(1,\)"),
        ([0.5, np.nan], None, r"fractions\[1\] is nan"),
        ([0.5, 1e300], None, r"fractions\[1\] is 1e\+300"),
        ([0.5, 0.5], [0, 0, 1], r"there are 2 columns, but keep_sums has shape \(3,\)"),
        ([0.5, 0.5], [0, np.nan], r"keep_sums\[1\] is missing"),
    ],
)
def test_bad_input(fractions, keep_sums, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.round_fractional([[1, 1]], fractions, keep_sums=keep_sums)


@pytest.mark.parametrize(("keep_sums", "effort"), [(None, 0), ([0, 0, 0, 1, 1, 1, 1, 1], 0), (True, 1)])
def test_over_seeds_each_column_goes_up_as_often_as_its_fraction_says(native, keep_sums, effort):
    fractions, seeds = np.array([0.02, 0.44, 0.54, 0.97, 0.25, 0.1, 0.33, 0.35]), 250
    matrix = [1 / fractions, np.arange(8) - 3]
    call = partial(
        gpudisc.round_fractional, matrix, fractions, keep_sums=keep_sums, unbiased=True, effort=effort
    )
    draws = np.array([call(seed=seed).values for seed in range(seeds)])
    assert (abs(draws.mean(axis=0) - fractions) <= 3.5 * np.sqrt(fractions * (1 - fractions) / seeds)).all()
    assert keep_sums is None or (draws.sum(axis=1) == 3).all()


def test_unbiased_roundings_are_the_same_on_every_backend(backend):
    matrix, fractions = gallery.gaussian(3, 30), np.random.default_rng(0).integers(0, 8, 30) / 8
    call = partial(gpudisc.round_fractional, matrix, fractions, keep_sums=True, unbiased=True, effort=0.05)
    check(matrix, fractions, found := call(backend=backend), np.zeros(30, int))
    assert np.array_equal(found.values, call(backend="numpy").values)


def test_an_unbiased_rounding_errs_by_less_than_one_unit_does():
    generator = np.random.default_rng(4)
    matrix, fractions = generator.lognormal(0, 1, (4, 600)), generator.uniform(0.05, 0.3, 600)
    assert gpudisc.round_fractional(matrix, fractions, unbiased=True).discrepancy < 0.5


@pytest.mark.parametrize("unbiased", [False, True])
def test_many_tiny_fractions_leave_the_bound_small(unbiased):
    fractions = np.r_[0.5, np.full(100_000, 5e-6), np.full(100_000, 4e-7)]
    result = gpudisc.round_fractional(np.ones((1, 200_001)), fractions, keep_sums=True, unbiased=unbiased)
    assert result.values.sum() in (1, 2) and result.bounds[0] < 50


def test_many_small_kept_sums_still_leave_hubs_balanced(native):
    matrix = gallery.power_law_sets(2000, 6000)
    result = gpudisc.round_fractional(matrix, np.full(6000, 1 / 3), keep_sums=np.arange(6000) // 3)
    assert result.discrepancy < 2.1
