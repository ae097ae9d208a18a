"""Rounding beside randomised rounding, sampling beside the cube method, and tables beside a maximum flow."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import gpudisc
from gpudisc import gallery

from .measuring import timed
from .reporting import beside, header, row
from .rivals.rounding import by_maximum_flow, cube_method, randomised

SAMPLES = 5


def run(options: Namespace) -> None:
    for table in _fractions, _samples, _tables:
        table(options)
        print()


def _fractions(options: Namespace) -> None:
    size = options.size
    instances = {
        "random sets": gallery.random_sets(int(100_000 * size), int(100_000 * size), 32),
        "power law": gallery.power_law_sets(int(25_000 * size), int(75_000 * size)),
        "grid lines": gallery.grid_lines(int(500 * size**0.5)),
    }
    header("Instance", "Nonzeros", "Effort 0", "Effort 1", "Seconds", "Randomised†", "Its seconds")
    for name, matrix in instances.items():
        x = np.random.default_rng(0).beta(0.5, 2, matrix.shape[1])
        solve = partial(gpudisc.round_fractional, matrix, x, backend=options.backend)
        (result, seconds), (drawn, rival_seconds) = timed(solve), timed(partial(randomised, x, seed=1))
        rival = beside(_error(matrix, drawn - x), result.discrepancy), beside(rival_seconds, seconds)
        row(name, matrix.nnz, solve(effort=0).discrepancy, result.discrepancy, seconds, *rival)


def _samples(options: Namespace) -> None:
    instances = {
        "10 covariates": gallery.gaussian(10, 5000),
        "50 covariates": gallery.gaussian(50, 2000),
        "100 sets of 150": gallery.random_sets(100, 2000, 150),
    }
    header("Unbiased samples", "Units", "Largest error", "Seconds", "Cube method", "Its seconds")
    for name, matrix in instances.items():
        n = matrix.shape[1]
        x = np.random.default_rng(0).uniform(1, 4, n)
        x *= n // 10 / x.sum()
        draw = partial(gpudisc.round_fractional, matrix, x, keep_sums=True, unbiased=True)
        ours = [timed(partial(draw, seed=seed, backend=options.backend)) for seed in range(SAMPLES)]
        error, seconds = np.median([(_error(matrix, each.values - x), took) for each, took in ours], axis=0)
        theirs, rival = [cube_method(matrix, x, seed) for seed in range(SAMPLES)], ("needs R", "")
        if all(theirs):
            medians = np.median([(_error(matrix, drawn - x), took) for drawn, took in theirs], axis=0)
            rival = beside(medians[0], error), beside(medians[1], seconds)
        row(name, n, error, seconds, *rival)


def _tables(options: Namespace) -> None:
    header("Table", "Method", "Margins missed", "Mean change of a cell", "Seconds")
    for side in 100, int(1000 * options.size**0.5):
        table = np.random.default_rng(0).exponential(10, (side, side))
        result, seconds = timed(partial(gpudisc.round_table, table))
        change = abs(result.values - table).mean()
        row(f"{side:,} x {side:,}", "gpudisc", _missed(result.values - table), change, seconds)
        values, rival_seconds = timed(partial(by_maximum_flow, table))
        rival = beside(abs(values - table).mean(), change), beside(rival_seconds, seconds)
        row("", "OR-Tools' maximum flow", _missed(values - table), *rival)


def _error(matrix: Any, change: Any) -> float:
    return float(abs(matrix @ change).max())


def _missed(change: Any) -> int:
    return int((abs(np.r_[change.sum(axis=0), change.sum(axis=1), change.sum()]) >= 1).sum())
