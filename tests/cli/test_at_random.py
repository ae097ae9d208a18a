"""The line that says what a random answer gives."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from gpudisc import gallery
from gpudisc.cli import at_random

COMMANDS = {
    "balance": ("balance a.npz", "random_split"),
    "split": ("split a.npz --parts 12", "random_split"),
    "round": ("round a.npz x.npy", "random_rounding"),
}


@pytest.mark.parametrize("flags", ["", "--objective relative", "--row-weights w.npy"])
@pytest.mark.parametrize("name", COMMANDS)
def test_a_sample_gives_no_more_than_all_rows_and_says_so(run, monkeypatch, name, flags):
    short, long = gallery.random_sets(300, 2000, 3), gallery.random_sets(2, 2000, 400)
    sp.save_npz("a.npz", sp.vstack([short[:150], long, short[150:]], "csr"))
    np.save("x.npy", np.full(2000, 0.5))
    np.save("w.npy", np.r_[1000, np.ones(301)])
    (command, figure), arguments = COMMANDS[name], [*flags.split(), "--effort", "0"]
    whole = json.loads(run(*command.split(), *arguments, "--json")[1])
    monkeypatch.setattr(at_random, "SAMPLE_ENTRIES", 900)
    sampled = json.loads(run(*command.split(), *arguments, "--json", "-o", "out.json")[1])

    assert whole["random_sample"] is None and 0 < sampled["random_sample"] < 302
    assert 0 < sampled[figure] <= whole[figure]
    if "relative" not in flags:  # the worst row is a long one, or the heavy one
        assert sampled[figure] == whole[figure]
    assert f"at least {sampled[figure]:.6g} (by a sample of " in run(*command.split(), *arguments)[1]
    assert "random" not in Path("out.json").read_text()
