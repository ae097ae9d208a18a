"""SIGTERM ends the search, and the command still writes its best answer."""

import itertools
import json
import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from gpudisc import gallery
from gpudisc.engine.job import Job


@pytest.fixture
def signal_at(monkeypatch, run):
    """Send the signal whenever the job counts work for one of the given times."""
    sp.save_npz("in.npz", gallery.random_sets(400, 400, 32))
    np.savetxt("fractions.txt", np.linspace(0, 1, 400))
    count = Job.count

    def arrange(*moments):
        calls = itertools.count()

        def counting(job, **amounts):
            if next(calls) in moments:
                signal.raise_signal(signal.SIGTERM)
            count(job, **amounts)

        monkeypatch.setattr(Job, "count", counting)

    return arrange


@pytest.mark.parametrize(
    "job", ["balance in.npz", "split in.npz --parts 5", "round in.npz fractions.txt"], ids=lambda job: job[:5]
)
def test_the_best_answer_is_written_and_its_effort_repeats_it(run, signal_at, job):
    signal_at(600)
    status, out, _ = run(*job.split(), "--effort=1e6", "-o", "stopped.txt", "--json")
    told = json.loads(out)
    assert status == 143 and told["stopped"] == "signal" and told["within_bounds"] and told["effort"] > 0

    signal_at()
    status, out, _ = run(*job.split(), f"--effort={told['effort']!r}", "-o", "again.txt", "--json")
    assert status == 0 and json.loads(out)["stopped"] is None
    assert Path("again.txt").read_text() == Path("stopped.txt").read_text()


@pytest.mark.parametrize("moments", [(0,), (600,)], ids=["before the first answer", "twice"])
def test_otherwise_nothing_is_written(run, signal_at, monkeypatch, moments):
    signal_at(*moments)
    monkeypatch.setattr("gpudisc.cli.job.encoded", lambda *_: signal.raise_signal(signal.SIGTERM))
    status, out, error = run("balance", "in.npz", "--effort=1e6", "-o", "out.txt")
    assert status == 143 and not out and "interrupted" in error and not Path("out.txt").exists()
