"""Five folds, beside scikit-learn's splitters and iterative-stratification."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from iterstrat.ml_stratifiers import MultilabelStratifiedKFold
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

import gpudisc
from gpudisc.model_selection import BalancedKFold

from .measuring import timed
from .reporting import beside, header, name_of, row

FOLDS = 5


def run(options: Namespace) -> None:
    generator, n = np.random.default_rng(0), int(100_000 * options.size)
    classes = generator.choice(50, n, p=np.diff(np.linspace(0, 1, 51) ** 2))
    subjects = np.sort(generator.integers(0, n // 50, n))
    mostly_by_subject = np.where(generator.random(n) < 0.7, classes[subjects], classes) % 10
    cases = {
        "50 classes": (classes, None, StratifiedKFold),
        "10 classes, in groups": (mostly_by_subject, subjects, StratifiedGroupKFold),
        "100 labels": (generator.random((n, 100)) < 0.3 / np.arange(1, 101), None, MultilabelStratifiedKFold),
    }
    for path in options.labels:
        y = gpudisc.read(path).matrix.T.toarray() != 0
        cases[f"{name_of(path)}, {y.shape[1]} labels"] = y, None, MultilabelStratifiedKFold

    header("Input", "Samples", "Splitter", "Largest deviation", "Empty", "Size spread", "Seconds")
    for name, (y, groups, rival) in cases.items():
        ours = BalancedKFold(FOLDS, shuffle=True, random_state=0, backend=options.backend)
        largest, *counts, seconds = _scores(ours, y, groups)
        row(name, len(y), "gpudisc", largest, *counts, seconds)
        theirs, *counts, their_seconds = _scores(rival(FOLDS, shuffle=True, random_state=0), y, groups)
        row("", "", rival.__name__, beside(theirs, largest), *counts, beside(their_seconds, seconds))


def _scores(splitter: Any, y: Any, groups: Any) -> tuple[float, int, int, float]:
    tests, seconds = timed(partial(_tests, splitter, y, groups))
    flags = y if y.ndim == 2 else y[:, None] == np.unique(y)
    counts, total = np.array([flags[test].sum(axis=0) for test in tests]), flags.sum(axis=0)
    empty = int((counts == 0).sum() - np.maximum(FOLDS - total, 0).sum())
    return abs(counts - total / FOLDS).max(), empty, int(np.ptp([*map(len, tests)])), seconds


def _tests(splitter: Any, y: Any, groups: Any) -> list[Any]:
    return [test for _, test in splitter.split(y, y, groups)]
