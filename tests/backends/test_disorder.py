"""Whole jobs give the same bits under any timing, on inputs that reach the paths for large ones."""

import functools
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from cases import reweighted
from disorder import disorder

import gpudisc
from gpudisc import derandomize, gallery
from gpudisc.backends.kernels import KernelBackend


def band(width, n=4000):
    """Near a width of 93, matching only just pays, so any change to its sample changes the signs."""
    column = np.arange(n).repeat(32)
    row = (column + np.random.default_rng(0).integers(0, width, len(column))) % n
    return sp.csr_array((np.ones(len(row)), (row, column)), shape=(n, n)).sign()


def sets():
    return gallery.random_sets(3000, 6000, 24)


def many_sets():
    return gallery.random_sets(600, 6000, 500)


def hubs():
    return gallery.power_law_sets(3000, 6000)


def weights():
    return reweighted(sets(), lambda generator, size: generator.standard_normal(size))


def covariates():
    return gallery.gaussian(10, 30_000)


def few_covariates():
    return gallery.gaussian(3, 1500)


def signs():
    return np.sign(np.random.default_rng(0).standard_normal((150, 150)))


def quadrants():
    return gallery.quadrants(1200)


def graph():
    return np.argwhere(np.triu(np.random.default_rng(0).random((200, 200)) < 0.5, k=1))


balance, split = partial(gpudisc.balance, effort=0.3), partial(gpudisc.split, effort=0.3)
FRACTIONS, QUARTERS = np.random.default_rng(0).random(6000), np.arange(6000) // 4


def round_keeping_sums(matrix, backend):
    return gpudisc.round_fractional(matrix, FRACTIONS, keep_sums=QUARTERS, effort=0.3, backend=backend)


# Name -> the input, the job, the field that holds its answer, and a kernel that it must reach.
JOBS = {
    "sets": (sets, balance, "signs", "claim_rows"),
    "hubs": (hubs, balance, "signs", "claim_rows"),
    "weights": (weights, balance, "signs", "claim_rows"),
    "covariates": (covariates, balance, "signs", "merge_parts"),
    "quadrants": (quadrants, balance, "signs", "multiply_columns"),
    "the walk": (signs, partial(balance, effort=2), "signs", "add_rows"),
    **{f"band of {w}": (partial(band, w), balance, "signs", "multiply_columns") for w in (60, 92, 93, 94)},
    **{
        method: (sets, partial(balance, method=method, effort=0), "signs", "merge_parts")
        for method in ("pairwise", "bootstrap", "paper", "sqrt")
    },
    "equal sizes": (hubs, partial(balance, equal_sizes=True), "signs", "propose_moves"),
    "swaps": (many_sets, partial(balance, equal_sizes=True), "signs", "merge_parts"),
    "split": (sets, partial(split, parts=5), "labels", "propose_moves"),
    "split, groups": (hubs, partial(split, parts=3, groups=QUARTERS), "labels", "merge_parts"),
    "split, dense": (few_covariates, partial(split, parts=40), "labels", "exchange_columns"),
    "split, apart": (
        sets,
        partial(split, parts=4, apart=np.arange(900).reshape(-1, 3)),
        "labels",
        "propose_moves",
    ),
    "split, few moves": (
        weights,
        partial(split, parts=3, start=QUARTERS % 3, max_moves=9),
        "labels",
        "add_to_parts",
    ),
    "round": (weights, round_keeping_sums, "values", "merge_parts"),
    "colour": (graph, partial(gpudisc.color_edges, effort=0), "colors", "unite_columns"),
    "pairwise": (weights, derandomize.pairwise, "signs", "merge_parts"),
}


def outcome(name):
    make, job, field, _ = JOBS[name]
    result = job(make(), backend="native")
    return getattr(result, field).tolist(), result.stats.steps, result.stats.depth


in_order = functools.cache(outcome)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_the_same_bits_in_disorder(native, name, seed):
    expected = in_order(name)
    with disorder(seed) as launches:
        found = outcome(name)
    assert launches[JOBS[name][-1]], launches
    assert found == expected


def test_it_finds_a_tie_that_depends_on_the_chunks(native, monkeypatch):
    merge_parts = KernelBackend.merge_parts

    def by_place_in_chunk(backend, columns, indptr, signs, frozen, *out):
        merge_parts(backend, columns, indptr, signs, frozen and frozen._replace(earlier=0), *out)

    monkeypatch.setattr(KernelBackend, "merge_parts", by_place_in_chunk)
    expected = outcome("bootstrap")
    with disorder(0):
        assert outcome("bootstrap") != expected
