"""Unbiased splits beside rerandomisation and the Gram-Schmidt walk, in balance and in randomness."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpudisc

from .reporting import header, row
from .rivals.trials import TRIES, by_lot, gram_schmidt_walk, rerandomised

DRAWS = 1000
# Units, fields, and the units that are treated.
TRIALS = (20, 2, 10), (40, 4, 10), (200, 10, 100)


def run(options: Namespace) -> None:
    designs: dict[str, Callable[..., Any]] = {
        "gpudisc": partial(_ours, effort=1, backend=options.backend),
        "gpudisc, effort 0": partial(_ours, effort=0, backend=options.backend),
        f"best of {TRIES:,}†": rerandomised,
        "Gram-Schmidt, φ = 0.5†": partial(gram_schmidt_walk, robustness=0.5),
        "Gram-Schmidt, φ = 0.01†": partial(gram_schmidt_walk, robustness=0.01),
        "by lot": by_lot,
    }
    header(
        "Trial", "Design", "Gap in means", "Worst chance", "Correlation", "Largest", "Distinct", "ms a draw"
    )
    for units, fields, treated in TRIALS:
        records = np.random.default_rng(0).standard_normal((units, fields))
        records = (records - records.mean(axis=0)) / records.std(axis=0)
        name = f"{treated} of {units}, {fields} fields"
        for label, design in designs.items():
            row(name, label, *_scores(partial(design, records, treated), records, treated, options.size))
            name = ""


def _ours(records: Any, treated: int, seed: int, **options: Any) -> Any:
    sizes = [len(records) - treated, treated]
    return gpudisc.split(records.T, sizes, unbiased=True, seed=seed, **options).labels == 1


def _scores(draw: Callable[[int], Any], records: Any, treated: int, size: float) -> list[Any]:
    began, units = time.perf_counter(), len(records)
    masks = np.array([draw(seed) for seed in range(max(int(DRAWS * size), 20))])
    milliseconds = (time.perf_counter() - began) / len(masks) * 1000
    gaps = abs(masks @ records).max(axis=1) * (1 / treated + 1 / (units - treated))
    correlations = np.corrcoef(masks.T)[np.triu_indices(units, k=1)]
    return [
        float(np.median(gaps)),
        float(abs(masks.mean(axis=0) - treated / units).max()),
        float(np.sqrt(np.square(correlations).mean())),
        float(abs(correlations).max()),
        len(np.unique(masks, axis=0)),
        milliseconds,
    ]
