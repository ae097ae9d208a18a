"""Each script in examples/ runs, and what it found stands up to a check of our own."""

import math
import re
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


def placement(found):
    assert (found.memory_used <= found.memory_limit).all() and found.disk_used.max() <= found.disk_limit
    assert found.has_gpu[found.result.labels[found.needs_gpu]].all()
    assert found.finish.max() <= 1.001 * found.seconds.sum() / found.speed.sum()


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


def ratings(found):
    seen = found.ratings.drop_duplicates(["user", "film"])
    held = seen.groupby([seen.film, seen.user.map(found.servers)]).size().unstack(fill_value=0)
    assert abs(held.sub(held.mean(axis=1), axis=0)).values.max() == found.result.discrepancy <= 2


CHECKS = {
    check.__name__: check
    for check in (netlist, folds, trial_arms, shards, placement, routing, census, timetable, ratings)
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda script: script.stem)
def test_example(script, capsys):
    CHECKS[script.stem](SimpleNamespace(**runpy.run_path(str(script))))
    assert capsys.readouterr().out


def test_the_batch_job_of_the_readme_prints_what_its_page_shows(run, monkeypatch, capsys):
    pages = [(EXAMPLES.parent / name).read_text() for name in ("README.md", "docs/jobs.md")]
    (command,) = {re.search(r"(?m)^  (split ratings .*)", page)[1] for page in pages}
    monkeypatch.setattr("sys.argv", ["ratings.py", "ratings"])
    runpy.run_path(str(EXAMPLES / "ratings.py"), run_name="__main__")
    capsys.readouterr()
    status, summary, _ = run(*command.split())
    assert status == 0 and summary.partition("backend")[0] in pages[1]
