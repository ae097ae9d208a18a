"""Few moves beside a greedy search, and what it costs to keep sets apart."""

from argparse import Namespace
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

import gpudisc
from gpudisc import gallery

from .reporting import figure, header, row
from .rivals.moves import greedy_moves

SEEDS = 5
PARTS = 8
COLUMNS = 400
MOVES = 4, 40


def run(options: Namespace) -> None:
    split = partial(gpudisc.split, parts=PARTS, backend=options.backend)
    generators = [np.random.default_rng(seed) for seed in range(SEEDS)]
    inputs = {
        "one row of loads": [each.lognormal(0, 1, (1, COLUMNS)) for each in generators],
        "3 rows of loads": [each.lognormal(0, 0.7, (3, COLUMNS)) for each in generators],
        "12 covariates": [each.standard_normal((12, COLUMNS)) for each in generators],
        "200 sets of 30": [gallery.random_sets(200, COLUMNS, 30, seed=seed) for seed in range(SEEDS)],
    }
    header("Input", *(f"{moves} moves, {sizes} sizes" for sizes in ("free", "exact") for moves in MOVES))
    for name, matrices in inputs.items():
        limits = [(moves, exact_sizes) for exact_sizes in (False, True) for moves in MOVES]
        row(name, *(_ratio([_beside_greedy(split, each, *limit) for each in matrices]) for limit in limits))
    print()

    columns = np.arange(COLUMNS)
    rules = {
        "A fifth in pairs": columns[: COLUMNS // 5].reshape(-1, 2),
        "All in pairs": columns.reshape(-1, 2),
        f"All in sets of {PARTS}": columns.reshape(-1, PARTS),
    }
    header("Input", *rules)
    for name, matrices in inputs.items():
        ratios = (
            [split(each, apart=sets).discrepancy / split(each).discrepancy for each in matrices]
            for sets in rules.values()
        )
        row(name, *map(_ratio, ratios))


def _beside_greedy(split: Any, matrix: Any, moves: int, exact_sizes: bool) -> float:
    start = np.arange(COLUMNS) % PARTS
    ours = split(matrix, start=start, max_moves=moves, exact_sizes=exact_sizes).discrepancy
    return float(ours / greedy_moves(matrix, start, PARTS, moves=moves, exact_sizes=exact_sizes))


def _ratio(ratios: list[float]) -> str:
    return figure(geometric_mean(ratios))
