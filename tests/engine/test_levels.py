"""Matched contraction, the coarsest level's specialists, and what they reach."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from cases import reweighted
from checker import check

import gpudisc
from gpudisc import gallery
from gpudisc.backends.choice import open_backend
from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.backends.cpu.reference.rounds import merge_parts
from gpudisc.backends.gpu.cuda import checking_every_path
from gpudisc.backends.interface import Columns
from gpudisc.engine.columns import norms_of_any_size
from gpudisc.engine.job import Job
from gpudisc.engine.mwu import matched, potential
from gpudisc.engine.refinement.two_way import list_merging


def shuffled(matrix, seed=0):
    """Also with each column's sign drawn anew, which changes nothing of the problem."""
    generator, (m, n) = np.random.default_rng(seed), matrix.shape
    signed = sp.csr_array(matrix) @ sp.diags_array(generator.choice([-1.0, 1.0], n))
    return signed[generator.permutation(m)][:, generator.permutation(n)].tocsr()


def cycle(n):
    return sp.eye_array(n) + sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)


def regular_bipartite(vertices, degree):
    edge = np.arange(vertices * degree)
    ends = np.r_[edge // degree, vertices + np.random.default_rng(0).permutation(edge) // degree]
    return sp.csr_array((np.ones(2 * len(edge)), (ends, np.r_[edge, edge])))


def hierarchy(leaves):
    generator, rows, pending = np.random.default_rng(0), [], [(0, leaves)]
    while pending:
        first, last = pending.pop()
        if last - first > 1:
            rows.append((first <= np.arange(leaves)) & (np.arange(leaves) < last))
            middle = generator.integers(first + 1, last)
            pending += [(first, middle), (middle, last)]
    return np.array(rows, float)


KNOWN = {
    "cycle": (cycle(600), 0),
    "cycle of weighted rows": (sp.diags_array(np.linspace(1, 9, 600)) @ cycle(600), 0),
    "bipartite": (regular_bipartite(200, 6), 0),
    "prefixes": (np.tri(400), 1),
    "hierarchy": (hierarchy(501), 1),
    "twins": (np.repeat(np.random.default_rng(0).standard_normal((100, 150)), 2, axis=1), 0),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", KNOWN)
def test_known_optima_are_reached_and_proven(name, seed):
    matrix = shuffled(KNOWN[name][0], seed)
    result = gpudisc.balance(matrix, seed=seed)
    check(matrix, result)
    assert (result.discrepancy, result.optimal) == (KNOWN[name][1], True)


def test_stats_say_what_ran():
    alike, unlike = (
        gpudisc.balance(a).stats for a in (gallery.quadrants(500), gallery.random_sets(500, 500, 30))
    )
    assert (alike.method, unlike.method, unlike.levels) == ("matching", "batches", 0) and alike.levels >= 2


def test_only_a_sample_is_matched_where_nothing_cancels(monkeypatch):
    from gpudisc.engine.coarsening import matching

    sizes, match = [], matching.match
    monkeypatch.setattr(
        matching, "match", lambda job, a, *rest: sizes.append(a.entries) or match(job, a, *rest)
    )
    matrix = gallery.random_sets(30_000, 30_000, 32)
    gpudisc.balance(matrix)
    assert 0 < sum(sizes) < matrix.nnz / 10


def differencing(numbers):
    numbers = sorted(numbers)
    while len(numbers) > 1:
        numbers = sorted([*numbers[:-2], numbers[-1] - numbers[-2]])
    return numbers[0]


@pytest.mark.parametrize("count", [5, 40, 300])
def test_one_row_does_as_well_as_karmarkar_and_karp(count):
    numbers = np.random.default_rng(count).integers(1, 10**9, count).tolist()
    assert gpudisc.balance([numbers]).discrepancy <= differencing(numbers)


def test_every_job_gains_on_few_rows():
    generator = np.random.default_rng(0)
    rows, fractions = generator.standard_normal((2, 3000)), generator.random(3000)
    assert gpudisc.balance(rows).discrepancy < 1e-8
    assert gpudisc.balance(rows, equal_sizes=True).discrepancy < 1e-7
    assert gpudisc.round_fractional(rows, fractions).discrepancy < 1e-7
    assert gpudisc.round_fractional(rows, fractions, keep_sums=True).discrepancy < 1e-6
    assert gpudisc.split(rows, [0.7, 0.3]).discrepancy < 1e-6
    assert gpudisc.split(rows, 5).discrepancy < 1e-4


def test_coarse_columns_keep_bits_that_float32_lacks():
    numbers = 2**36 + np.random.default_rng(0).integers(0, 2**10, 100)
    assert gpudisc.balance([numbers]).discrepancy == numbers.sum() % 2


@pytest.mark.parametrize("equal_sizes", [False, True])
def test_a_few_long_rows_are_repaired_without_effort(equal_sizes):
    result = gpudisc.balance(gallery.power_law_sets(20_000, 60_000), effort=0, equal_sizes=equal_sizes)
    assert result.discrepancy < min(60, result.stats.phases["initial"].discrepancy / 2)


@pytest.mark.parametrize(
    "job",
    [
        lambda a, **k: gpudisc.split(a, 2, **k),
        lambda a, **k: gpudisc.split(a, 4, **k),
        lambda a, **k: gpudisc.round_fractional(a, np.full(a.shape[1], 0.5), **k),
    ],
    ids=["two parts", "four parts", "rounding"],
)
def test_splits_and_roundings_contract_in_mwu_rounds(native, monkeypatch, job):
    matrix = gallery.quadrants(6000)
    contracted = [job(matrix, effort=0, seed=seed) for seed in range(4)]
    monkeypatch.setattr("gpudisc.engine.initial.signs.matched_levels", lambda *_, **__: [])
    plain = [job(matrix, effort=0, seed=seed) for seed in range(4)]
    assert contracted[0].stats.levels > 1 and plain[0].stats.levels == 0
    assert sum(each.discrepancy for each in contracted) < sum(each.discrepancy for each in plain)


CASES = {
    "matching": gallery.quadrants(120),
    "weighted matching": reweighted(gallery.quadrants(90), lambda g, size: g.uniform(0.8, 1.2, size)),
    "forced pairs": sp.diags_array([np.linspace(1, 2, 60), np.ones(59)], offsets=[0, 1]),
    "differencing": gallery.gaussian(5, 70),
    "exact": gallery.gaussian(3, 11),
}
JOBS = {
    "balance": lambda a, **k: gpudisc.balance(a, **k).signs,
    "equal sizes": lambda a, **k: gpudisc.balance(a, equal_sizes=True, effort=0.2, **k).signs,
    "three parts": lambda a, **k: gpudisc.split(a[:, :9], 3, **k).labels,
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("case", CASES)
def test_every_level_gives_the_same_bits_when_kept_on_the_device(monkeypatch, backend, case, job):
    monkeypatch.setattr(list_merging, "LARGEST_SHARE", 0.08)  # long lists take too long to emulate
    matrix = sp.csr_array(CASES[case])
    with checking_every_path():
        assert np.array_equal(JOBS[job](matrix, backend=backend), JOBS[job](matrix, backend="numpy"))


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_holds_where_columns_are_alike(seed):
    """Noisy copies of a few columns, under row scales that span many magnitudes."""
    generator = np.random.default_rng(seed)
    m, n, kinds = (int(10 ** generator.uniform(low, 2.7)) for low in (0.5, 1.5, 0))
    models = generator.standard_normal((m, kinds)) * (
        generator.random((m, kinds)) < generator.uniform(0.1, 1)
    )
    noise = 1 + 10 ** generator.uniform(-6, 0) * generator.standard_normal((m, n))
    matrix = models[:, generator.integers(0, kinds, n)] * noise * 10 ** generator.uniform(-9, 9, (m, 1))
    objective = ["absolute", "relative"][seed % 2]
    check(matrix, gpudisc.balance(matrix, objective=objective, effort=seed % 3), objective)


def against_matching(pairs=400):
    """Heavy rows make each pair oppose, and so every pair adds up in the last row."""
    heavy = sp.kron(sp.eye_array(pairs), np.ones((4, 2))) * 1e6
    return sp.vstack([heavy, np.tile([1.0, -1.0], pairs)[None]]).tocsr()


def test_the_potential_never_passes_its_ceiling_under_the_worst_relative_signs(monkeypatch):
    values, admits = [], potential.Guard.admits

    def adding_up(columns, indptr, signs, frozen, *out):
        signs[:] = 1
        merge_parts(columns, indptr, signs, None, *out)

    def recording(guard, before, after, *rest):
        values.append((after, admits(guard, before, after, *rest)))
        return values[-1][1]

    monkeypatch.setattr(NumpyBackend, "merge_parts", staticmethod(adding_up))
    monkeypatch.setattr(potential.Guard, "admits", recording)
    matrix = np.tri(200)
    result = gpudisc.balance(matrix, effort=0, backend="numpy")
    check(matrix, result)
    assert not all(stands for _, stands in values) and result.stats.levels == 0
    assert all(after <= potential.CEILING for after, stands in values if stands)


@pytest.mark.parametrize(
    "matrix", [against_matching(), gallery.adversary(5000, method="bootstrap")], ids=["pairs", "rounds"]
)
def test_the_bound_holds_against_adversaries(matrix):
    for effort in 0, 1:
        check(matrix, gpudisc.balance(matrix, effort=effort))


@pytest.mark.parametrize("refused", [0, 3, 5])
def test_a_refused_round_drops_its_level_exactly(backend, monkeypatch, refused):
    matrix, admits = gallery.quadrants(150), potential.Guard.admits

    def run(name):
        step = itertools.count()
        monkeypatch.setattr(potential.Guard, "admits", lambda *a: next(step) != refused and admits(*a))
        return gpudisc.balance(matrix, effort=0, backend=name)

    result = run(backend)
    check(matrix, result)
    assert result.stats.levels == refused // matched.ROUNDS
    assert np.array_equal(result.signs, run("numpy").signs)


def test_norms_do_not_overflow_where_contraction_has_made_huge_entries(backend):
    job = Job(open_backend(backend), seed=0, progress=lambda done: None)
    values = np.array([2.0**50, 3 * 2.0**30, 2.0**50, 4 * 2.0**30])
    arrays = np.array([0, 2, 4]), np.array([0, 1, 0, 1], np.int32), values
    with np.errstate(all="ignore"):
        norms = norms_of_any_size(job, Columns((2, 2), *map(job.backend.xp.asarray, arrays)))
    assert norms.tolist() == pytest.approx([2**50.5, 5 * 2.0**30])
