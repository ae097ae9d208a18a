"""Roundings that keep limits, at least cost."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, linprog, milp

import gpudisc
from gpudisc import gallery


def relaxed(kind, seed, *, rows=150, columns=200):
    """A covering or packing LP: its matrix, limits, costs and optimal fractions."""
    rng = np.random.default_rng(seed)
    matrix = sp.csr_array(gallery.random_sets(rows, columns, 8, seed=seed), dtype=float, copy=True)
    if seed % 2:
        matrix.data = rng.uniform(0.3, 1, matrix.nnz)
    sign, cost = (
        (-1, rng.integers(5, 9, columns)) if kind == "covering" else (1, -rng.integers(5, 9, columns))
    )
    fractions = linprog(cost, A_ub=sign * matrix, b_ub=np.full(rows, sign), bounds=(0, 1)).x.clip(0, 1)
    return matrix, {"at_least" if kind == "covering" else "at_most": 1}, cost, fractions


@pytest.mark.parametrize("effort", [0, 0.2])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["covering", "packing"])
def test_a_covering_or_packing_lp_always_gets_a_feasible_rounding(native, kind, seed, effort):
    matrix, limits, cost, fractions = relaxed(kind, seed)
    result = gpudisc.round_fractional(
        matrix, fractions, cost=cost if seed < 2 else None, effort=effort, **limits
    )
    sums = matrix @ result.values
    assert result.feasible and (sums >= 1 if kind == "covering" else sums <= 1).all()
    assert (abs(result.values - fractions) < 1).all() and (abs(result.errors) <= result.bounds).all()


@pytest.mark.parametrize("kind", ["covering", "packing"])
def test_the_cost_is_that_of_a_mip_solver(native, kind):
    matrix, limits, cost, fractions = relaxed(kind, 0, rows=80, columns=80)
    ends = np.floor(fractions + 1e-6), np.ceil(fractions - 1e-6)
    rows = LinearConstraint(matrix, limits.get("at_least", -np.inf), limits.get("at_most", np.inf))
    least = milp(cost, constraints=rows, bounds=ends, integrality=np.ones(80)).fun
    assert cost @ gpudisc.round_fractional(matrix, fractions, cost=cost, **limits).values == round(least)


def assignment(jobs, machines):
    """Each job has a variable for each machine, and each machine a row."""
    seconds = np.random.default_rng(0).integers(5, 26, (jobs, machines))
    matrix = sp.csr_array((seconds.ravel(), (np.tile(np.arange(machines), jobs), np.arange(seconds.size))))
    return matrix, np.full(seconds.size, 1 / machines), np.arange(jobs).repeat(machines)


def test_kept_sums_go_with_limits_and_a_cost(native):
    matrix, fractions, job = assignment(60, 6)
    most, cost = 0.7 * (matrix @ fractions), np.random.default_rng(1).integers(10, 50, len(job))
    result = gpudisc.round_fractional(matrix, fractions, keep_sums=job, at_most=most, cost=cost)
    assert (
        result.feasible
        and (matrix @ result.values <= most).all()
        and (np.bincount(job, result.values) == 1).all()
    )
    one_each = sp.csr_array((np.ones(len(job)), (job, np.arange(len(job)))))
    relaxation = linprog(cost, A_ub=matrix, b_ub=most, A_eq=one_each, b_eq=np.ones(60), bounds=(0, 1)).fun
    assert cost @ result.values <= 1.05 * relaxation


def test_a_loose_limit_costs_no_evenness(native):
    matrix, fractions = abs(gallery.gaussian(4, 600)), np.random.default_rng(0).random(600)
    limited = gpudisc.round_fractional(matrix, fractions, at_most=matrix @ fractions + 1)
    assert (
        limited.feasible
        and limited.discrepancy <= 20 * gpudisc.round_fractional(matrix, fractions).discrepancy
    )


def test_the_excess_counts_only_what_a_row_gains(native):
    matrix, fractions = gallery.random_sets(300, 400, 20), np.random.default_rng(0).random(400)
    result = gpudisc.round_fractional(matrix, fractions, objective="excess")
    assert result.errors.max() <= 0 == result.discrepancy and result.optimal
    assert (abs(result.errors) <= result.bounds).all()


def test_snapping_does_not_cost_a_cover():
    """A tiny fraction with a huge coefficient is all that covers the row."""
    result = gpudisc.round_fractional([[1e7, 0], [1, 1]], [1e-7, 1], at_least=1)
    assert result.feasible and result.values.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"at_least": 3}, "no rounding can keep the limits.*row 0 has 2, below its lower limit of 3"),
        ({"at_least": 1, "at_most": 1}, "no rounding was found.*Equations often have no rounding"),
    ],
)
def test_the_nearest_rounding_comes_with_a_warning(limits, message):
    with pytest.warns(UserWarning, match=message):
        result = gpudisc.round_fractional([[1, 1, 0], [0, 1, 1], [1, 0, 1]], [0.5] * 3, **limits)
    assert not result.feasible and not result.optimal and result.violations.max() == 1


def test_a_fair_draw_takes_no_limits():
    with pytest.raises(gpudisc.InputError, match="unbiased does not go with limits or a cost"):
        gpudisc.round_fractional([[1, 1]], [0.5, 0.5], at_least=1, unbiased=True)


def drawn_rounding(seed):
    rng = np.random.default_rng(seed)
    m, n = int(rng.integers(1, 6)), int(rng.integers(1, 10))
    kinds = rng.standard_normal((m, n)), rng.integers(0, 2, (m, n)), rng.integers(-3, 9, (m, n)) / 10
    matrix = kinds[rng.integers(3)] * (rng.random(n) < 0.9) * rng.choice([1.0, -1.0])
    fractions = rng.integers(-2, 3, n) + rng.integers(0, 8, n) / 8
    planted = matrix @ np.floor(fractions + rng.random(n))
    options = {"objective": ["absolute", "relative", "excess"][rng.integers(3)], "effort": rng.choice([0, 1])}
    for side, sign in ("at_most", 1), ("at_least", -1):
        if rng.random() < 0.6:
            room = rng.choice([0, 0, 0.5, np.inf, *[-0.25] * (side == "at_most" and rng.random() < 0.2)], m)
            options[side] = planted + sign * room
    if "at_least" in options and "at_most" in options:
        options["at_least"] = np.minimum(options["at_least"], options["at_most"])
    if rng.random() < 0.5:
        options["cost"] = rng.integers(-3, 6, n)
    if rng.random() < 0.3:
        options["keep_sums"] = rng.integers(-1, 2, n)
    if rng.random() < 0.3:
        options["row_weights"] = np.r_[rng.choice([0, 0.5, 3], m - 1), 1]
    return matrix, fractions, options


def check_against_all_roundings(matrix, fractions, options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = gpudisc.round_fractional(matrix, fractions, **options)
    every = np.array(list(itertools.product(*({np.floor(x), np.ceil(x)} for x in fractions))))
    for label in range(2) if "keep_sums" in options else ():
        every = every[abs((every - fractions) @ (options["keep_sums"] == label)) < 1]
    (found,) = np.flatnonzero((every == result.values).all(axis=1))
    sums, errors = every @ matrix.T, (every - fractions) @ matrix.T
    beyond = np.maximum(
        np.maximum(sums - options.get("at_most", np.inf), options.get("at_least", -np.inf) - sums), 0
    )
    is_feasible, cost = beyond.max(axis=1) < 1e-12, every @ options.get("cost", fractions * 0)
    counted = np.maximum(errors, 0) if options["objective"] == "excess" else abs(errors)
    if options["objective"] == "relative":
        counted = counted / np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
    value = (counted * options.get("row_weights", 1)).max(axis=1)

    assert result.feasible == is_feasible[found] == (not notes) and np.allclose(
        result.violations, beyond[found]
    )
    assert (
        result.discrepancy == pytest.approx(value[found])
        and (abs(errors[found]) <= result.bounds + 1e-12).all()
    )
    is_cheapest = is_feasible & (cost == cost[is_feasible].min(initial=np.inf))
    optimum = value[is_cheapest].min(initial=np.inf)
    assert result.lower_bound <= optimum + 1e-9
    assert not result.optimal or (is_cheapest[found] and value[found] <= optimum + 1e-9)
    if (
        options["effort"]
        and (is_feasible & (beyond.max(axis=1) == 0) & (matrix == matrix.round(1)).all()).any()
    ):
        assert is_cheapest[found] and value[found] <= optimum + 1e-9


@pytest.mark.parametrize("first_seed", range(0, 300, 100))
def test_every_claim_holds(native, first_seed):
    for seed in range(first_seed, first_seed + 100):
        check_against_all_roundings(*drawn_rounding(seed))


@pytest.mark.parametrize("job", ["a cover", "kept sums", "evenness"])
def test_every_backend_gives_the_same_bits(backend, job):
    if job == "kept sums":
        matrix, fractions, label = assignment(10, 3)
        options = {"keep_sums": label, "at_most": 0.8 * (matrix @ fractions), "cost": np.arange(30) % 7}
    else:
        matrix, fractions = gallery.random_sets(30, 40, 4), np.full(40, 0.3)
        options = {"at_least": 1, "cost": 1 + np.arange(40) % 3 if job == "a cover" else None}
    found, expected = (
        gpudisc.round_fractional(matrix, fractions, effort=0.02, backend=name, **options)
        for name in (backend, "numpy")
    )
    assert (found.values == expected.values).all() and found.stats.depth == expected.stats.depth
