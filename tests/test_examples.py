"""Each script in examples/ runs, and what it found stands up to a check of our own."""

import math
import runpy
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def netlist(found):
    assert found.result.signs.sum() == 0
    assert abs(found.netlist.matrix @ found.result.signs).max() <= 3


def folds(found):
    assert (
        np.ptp(found.counts["BalancedKFold"], axis=0).max() == 1 < np.ptp(found.counts["KFold"], axis=0).max()
    )


def trial_arms(found):
    numbers = found.patients.astype(float)
    means = numbers.groupby(found.arm).mean()
    assert ((means.max() - means.min()) / numbers.std()).max() < 0.03


def shards(found):
    assert found.result.labels[0] == 0
    assert found.loads.max() <= min(found.longest_first.max(), found.seconds.sum() / found.MACHINES + 0.1)


def routing(found):
    assert (found.uses @ found.result.values).max() <= math.ceil(found.solution.fun) + 1


def census(found):
    change = found.published - found.estimates
    assert all(abs(change.sum(axis=axis)).max() < 1 for axis in ((), 0, 1, None))


def timetable(found):
    busy = Counter(
        (end, period) for ends, period in zip(found.lessons, found.result.colors, strict=True) for end in ends
    )
    assert max(busy.values()) == 1 and found.result.num_colors == 10


CHECKS = {check.__name__: check for check in (netlist, folds, trial_arms, shards, routing, census, timetable)}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda script: script.stem)
def test_example(script, capsys):
    CHECKS[script.stem](SimpleNamespace(**runpy.run_path(str(script))))
    assert capsys.readouterr().out
