"""A table's records into two equal groups, beside pair switching and the best of many random splits."""

from argparse import Namespace
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets

from gpudisc.model_selection import BalancedKFold

from .measuring import timed
from .reporting import beside, figure, header, name_of, row
from .rivals.arms import TRIES, best_of_random, pair_switching

SEEDS = 5


def run(options: Namespace) -> None:
    tables = {"diabetes": datasets.load_diabetes().data, "breast cancer": datasets.load_breast_cancer().data}
    for path in options.tables:
        numbers = pd.read_csv(path).select_dtypes("number").dropna(axis="columns")
        tables[name_of(path)] = numbers.loc[:, numbers.std() > 0].to_numpy(float)
    rivals = {"pair switching†": pair_switching, f"best of {TRIES:,} random†": best_of_random}

    header("Records x fields", "Method", "Gap in means", "Gap in variances", "Seconds")
    for name, table in tables.items():
        records = np.ascontiguousarray((table - table.mean(axis=0)) / table.std(axis=0))
        ours = _scores(partial(_ours, backend=options.backend), records)
        row("{}, {:,} x {}".format(name, *table.shape), "gpudisc", *map(figure, ours))
        for label, rival in rivals.items():
            row("", label, *map(beside, _scores(rival, records), ours))


def _ours(records: Any, seed: int, backend: str) -> Any:
    _, test = next(BalancedKFold(2, shuffle=True, random_state=seed, backend=backend).split(records, records))
    return np.isin(np.arange(len(records)), test)


def _scores(method: Any, records: Any) -> list[float]:
    """The worst field's gaps and the time, in the geometric mean over seeds."""
    figures = []
    for seed in range(SEEDS):
        is_first, seconds = timed(partial(method, records, seed))
        first, second = records[is_first], records[~is_first]
        gaps = first.mean(axis=0) - second.mean(axis=0), first.var(axis=0) - second.var(axis=0)
        figures.append((*(abs(each).max() for each in gaps), seconds))
    return [geometric_mean(each) for each in zip(*figures, strict=True)]
