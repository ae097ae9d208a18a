"""Five folds of label matrices, beside iterative-stratification. Files have a row for each label."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from iterstrat.ml_stratifiers import MultilabelStratifiedKFold

import gpudisc
from gpudisc.model_selection import BalancedKFold

from .measuring import timed
from .reporting import header, row

FOLDS = 5


def run(options: Namespace) -> None:
    generator, frequency = np.random.default_rng(0), 0.3 / np.arange(1, 101)
    sets = {path.name.partition(".")[0]: gpudisc.read(path).matrix.T.toarray() != 0 for path in options.files}
    sets |= {
        f"synthetic {k}": generator.random((n, 100)) < frequency for k, n in enumerate((10_000, 100_000), 1)
    }
    header("Samples x labels", "Splitter", "Largest", "Mean relative", "Empty", "Size spread", "Seconds")
    for name, y in sets.items():
        splitters = {
            "gpudisc": BalancedKFold(FOLDS, backend=options.backend),
            "iterstrat": MultilabelStratifiedKFold(FOLDS, shuffle=True, random_state=0),
        }
        for k, (label, splitter) in enumerate(splitters.items()):
            tests, seconds = timed(partial(_tests, splitter, y), 1)
            counts, total = np.array([y[test].sum(axis=0) for test in tests]), y.sum(axis=0)
            deviation = abs(counts - total / FOLDS)
            empty = int((counts == 0).sum() - np.maximum(FOLDS - total, 0).sum())
            scores = deviation.max(), (deviation * FOLDS / np.maximum(total, 1)).mean(), empty
            spread = int(np.ptp(list(map(len, tests))))
            row("" if k else "{}, {:,} x {}".format(name, *y.shape), label, *scores, spread, seconds)


def _tests(splitter: Any, y: Any) -> list[Any]:
    return [test for _, test in splitter.split(y, y)]
