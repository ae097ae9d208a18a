"""The vertex weights of hMETIS and PaToH files are the parts' sizes."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpudisc

GENERATOR = np.random.default_rng(0)
WEIGHTS = np.ceil(GENERATOR.lognormal(2, 1.1, 300)).astype(int)
NETS = [GENERATOR.choice(300, 4, replace=False) + 1 for _ in range(200)]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = "".join(" ".join(map(str, line)) + "\n" for line in [*NETS, *WEIGHTS[:, None]])
    Path("a.hgr").write_text("200 300 10\n" + body)
    Path("a.patoh").write_text("1 300 200 800 1\n" + body)


@pytest.mark.parametrize("name", ["a.hgr", "a.patoh"])
@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.7, 0.2, 0.1], [1 / 12] * 12])
def test_each_part_is_within_a_percent_of_its_share(name, shares):
    result = gpudisc.split(gpudisc.read(name), shares, effort=0.2)
    targets = WEIGHTS.sum() * np.array(shares)
    assert (abs(np.bincount(result.labels, WEIGHTS) - targets) <= targets / 100 + 1).all()


def test_equal_sides_are_equal_by_weight_and_free_ones_stay_free():
    system = gpudisc.read("a.hgr")
    assert abs(WEIGHTS @ gpudisc.balance(system, equal_sizes=True, effort=0.1).signs) <= WEIGHTS.sum() / 99
    for more in {}, {"equal_sizes": True, "method": "sqrt"}:
        signs = [gpudisc.balance(each, effort=0, **more).signs.tolist() for each in (system, system.matrix)]
        assert signs[0] == signs[1]


def test_what_the_caller_says_about_sizes_wins():
    system = gpudisc.read("a.hgr")
    assert gpudisc.split(system, [200, 100], effort=0).sizes.tolist() == [200, 100]
    assert gpudisc.read("a.hgr", ignore_weights=True).column_sizes is None
    for more in {"exact_sizes": False}, {"column_sizes": np.arange(300)}:
        labels = [
            gpudisc.split(each, 4, effort=0, **more).labels.tolist() for each in (system, system.matrix)
        ]
        assert labels[0] == labels[1]


@pytest.mark.parametrize("job", [["split", "--parts=12"], ["balance", "--equal-sizes"]])
@pytest.mark.parametrize("output", ["out.txt", "out.json"])
@pytest.mark.parametrize("flags", [[], ["--no-column-sizes"]])
def test_results_by_weight_and_by_count_both_verify(job, output, flags, run):
    status, out, _ = run(job[0], "a.hgr", job[1], *flags, "--effort=0", "-o", output, "--json")
    assert status == 0 and ("amounts" in json.loads(out)) == (not flags)
    for given in [], job[1:]:
        status, checked, _ = run("verify", "a.hgr", output, *given, "--json")
        assert status == 0 and json.loads(checked)["discrepancy"] == json.loads(out)["discrepancy"]


def test_verify_tells_a_split_by_count_from_a_wrong_one(run):
    labels = np.argsort(np.argsort(WEIGHTS, kind="stable")) % 30
    labels[np.argsort(WEIGHTS, kind="stable")[-60:]] = np.arange(60) // 2
    np.savetxt("old.txt", labels, "%d")
    status, _, complaint = run("verify", "a.hgr", "old.txt", "--parts=30")
    assert status == 0 and "as up to version 0.3.0" in complaint
    np.savetxt("wrong.txt", np.where(labels == 28, 29, labels), "%d")
    status, _, complaint = run("verify", "a.hgr", "wrong.txt", "--parts=30")
    assert status == 1 and "off its share" in complaint


def test_every_backend_gives_the_same_close_parts(fast_backend):
    system = gpudisc.read("a.hgr")
    labels = [gpudisc.split(system, 5, effort=0, backend=name).labels for name in ("numpy", fast_backend)]
    assert labels[0].tolist() == labels[1].tolist()
