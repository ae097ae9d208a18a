"""A job that nobody watches: pairs, dry runs, logs, errors, mounts and full disks."""

import errno
import json
import os
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from cases import reweighted

from gpudisc import gallery
from gpudisc.cli import dry_run, job, main

pd, fsspec = map(pytest.importorskip, ("pandas", "fsspec"))
GENERATOR = np.random.default_rng(0)
SEEN = pd.DataFrame(
    {"user": 2**60 + GENERATOR.integers(0, 40, 300), "film": GENERATOR.choice(list("abcdef"), 300)}
)
SEEN = SEEN.drop_duplicates(ignore_index=True)
PAIRS = "--pairs=film,user"


@pytest.fixture(autouse=True)
def files(run):
    Path("seen").mkdir()
    for k in range(2):
        SEEN[k::2].to_parquet(f"seen/{k}.parquet")
    Path("a.hgr").write_text("3 6\n1 2 3 4\n3 4 5 6\n1 6\n")


@pytest.fixture
def unsolved(monkeypatch):
    monkeypatch.setattr(job, "solve", lambda *_: pytest.fail("the job must not begin"))


def discrepancy_of(placed, parts):
    held = pd.crosstab(SEEN.film, SEEN.user.map(placed.set_index("user").part))
    return abs(held.sub(held.sum(axis=1) / parts, axis=0)).values.max()


@pytest.mark.parametrize("suffix", ["parquet", "csv", "jsonl"])
def test_a_split_of_pairs_is_a_table_of_items_that_verifies_and_serves_as_a_start(suffix, run):
    output = f"out.{suffix}"
    status, out, err = run("split", "seen", PAIRS, "--parts=4", "-o", output, "--json")
    read = {"jsonl": lambda path: pd.DataFrame(map(json.loads, Path(path).read_text().splitlines()))}
    placed = read.get(suffix, getattr(pd, f"read_{suffix}", None))(output)
    assert (status, err) == (0, "") and placed.user.tolist() == sorted(set(SEEN.user))
    assert discrepancy_of(placed, 4) == json.loads(out)["discrepancy"]
    placed[::-1].to_csv("reversed.csv", index=False)
    for result in output, "reversed.csv":
        status, checked, _ = run("verify", "seen/0.parquet", "seen/1.parquet", result, PAIRS, "--json")
        assert status == 0 and json.loads(checked)["discrepancy"] == json.loads(out)["discrepancy"]
        status, again, _ = run("split", "seen", PAIRS, "--parts=4", "--start", result, "--json")
        assert status == 0 and json.loads(again)["moved"] == 0


def test_balance_round_and_batch_take_pairs(run):
    users = sorted(set(SEEN.user))
    assert run("balance", "seen/*.parquet", PAIRS, "-o", "-")[1].startswith(f"user,part\n{users[0]},")
    assert "follow the sorted 'user'" in run("balance", "seen", PAIRS, "-o", "out.txt")[2]
    assert run("balance", "seen", PAIRS, "-o", "out.json")[0] == run("verify", "seen", "out.json")[0] == 0

    pd.DataFrame({"user": users, "value": 0.5}).to_csv("halves.csv", index=False)
    assert run("round", "seen", "halves.csv", PAIRS, "-o", "whole.csv")[0] == 0
    assert list(pd.read_csv("whole.csv")) == ["user", "value"]
    assert run("verify", "seen", "whole.csv", PAIRS, "--fractions=halves.csv")[0] == 0

    def batch_status():
        return json.loads(run("batch", "seen", PAIRS, "--out-dir=results", "--suffix=csv")[1])["status"]

    assert [batch_status(), batch_status()] == ["done", "skipped"]
    SEEN[:5].to_parquet("seen/2.parquet")
    assert batch_status() == "done"


def test_a_whole_job_in_a_store(run):
    store, top = fsspec.filesystem("memory"), f"memory://{Path.cwd().name}"
    store.put("seen", f"{top}/seen", recursive=True)
    command = (
        "split",
        f"{top}/seen",
        PAIRS,
        "--parts=3",
        f"--checkpoint={top}/state",
        "-o",
        f"{top}/out.csv.gz",
    )
    methods = [json.loads(run(*command, "--json")[1])["method"] for _ in range(2)]
    assert methods == ["dealing", "checkpoint"]
    assert run("verify", f"{top}/seen", f"{top}/out.csv.gz", PAIRS)[0] == 0
    written = [name.partition(Path.cwd().name)[2] for name in store.find(top) if "/seen/" not in name]
    assert written == ["/out.csv.gz", "/state/checkpoint.npz"]


@pytest.mark.parametrize(
    ("command", "format", "size"),
    [
        (["split", "seen", PAIRS, "--parts=3", "--checkpoint=state"], "parquet", (6, 40)),
        (["balance", "a.hgr"], "hmetis", (3, 6)),
        (["round", "table.csv"], "table", (5, 4)),
        (["round", "a.hgr", "halves.txt"], "hmetis", (3, 6)),
        (["color", "path.edges"], "edges", (3, 2)),
    ],
)
def test_a_dry_run_says_what_the_job_needs_and_writes_nothing(command, format, size, run, unsolved):
    for name, text in {
        "table.csv": "x,y\n.5,1.5\n2.5,.5\n",
        "halves.txt": ".5\n" * 6,
        "path.edges": "1 2\n2 3\n",
    }.items():
        Path(name).write_text(text)
    before = sorted(os.listdir())
    status, out, _ = run(*command, "-o", "out.csv", "--dry-run", "--json")
    told = json.loads(out)
    assert (status, told["input_format"], (told["rows"], told["columns"])) == (0, format, size)
    assert told["memory_bytes"] > 10**7 and told["backend"] in ("native", "numpy")
    assert re.match(f"(?s)format +{format}.*backend.*memory +about", run(*command, "--dry-run")[1])
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("command", [["balance"], ["split", "--parts=8"], ["split", "--parts=64"]])
def test_a_dry_runs_memory_covers_the_arrays_of_many_short_rows(command, native, run, monkeypatch):
    # Only what the job allocates is traced, and not the process as a whole.
    monkeypatch.setattr(dry_run, "PROCESS_BYTES", 0)
    monkeypatch.setattr(dry_run, "_peak_so_far", lambda: 0)
    matrix = reweighted(gallery.random_sets(200_000, 20_000, 5), np.random.Generator.random)
    scipy.sparse.save_npz("a.npz", matrix, compressed=False)
    words = *command, "a.npz", f"--backend={native}", "--threads=2", "--effort=0.1"
    estimate = json.loads(run(*words, "--dry-run", "--json")[1])["memory_bytes"]
    tracemalloc.start()
    try:
        status, peak = run(*words)[0], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == 0 and estimate / 3 < peak <= estimate


def test_a_dry_run_checks_the_request(run):
    assert "cannot split 6 columns into 7" in run("split", "a.hgr", "--parts=7", "--dry-run")[2]


def test_errors_are_json_too(run, capsys):
    status, out, err = run("balance", "gone.hgr", "--json")
    assert status == 2 and json.loads(out)["error"] in err and "gone.hgr" in err
    for words in ["split", "a.hgr", "--json"], ["balance", "a.hgr", "--json", "--unknown"]:
        with pytest.raises(SystemExit, match="2"):
            main(words)
        out, err = capsys.readouterr()
        assert json.loads(out)["error"] in err


@pytest.mark.parametrize(
    ("command", "last"),
    [(["balance", "-o", "out.txt"], "wrote out.txt"), (["batch", "--out-dir=out"], "1 of 1 files")],
)
def test_progress_in_a_log_is_plain_lines(command, last, run):
    status, _, log = run(*command, "a.hgr", "--progress")
    assert status == 0 and re.fullmatch(r"(gpudisc: \d+\.\d s: [ -~]+\n)+", log) and log.endswith(f"{last}\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "gone/out.csv"], "gone/out.csv: No such file"),
        (["-o", "nowhere://bucket/out.csv"], "not known"),
        (["-o", "seen/out.parquet"], "inside the input seen"),
        (["-o", "seen/0.parquet"], "input"),
        (["--checkpoint=seen/state"], "inside the input seen"),
        (["--checkpoint=a.hgr"], "a.hgr: File exists"),
        (["-o", "out.xlsx"], ".xlsx is not written"),
    ],
)
def test_an_output_that_cannot_be_written_is_found_first(flags, message, run, unsolved):
    status, _, complaint = run("split", "seen", PAIRS, "--parts=2", *flags)
    assert status == 2 and message in complaint


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_full_disk_is_found_first(run, unsolved, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    status, _, complaint = run("balance", "a.hgr", "-o", "out.txt")
    assert status == 1 and "out.txt: No space left" in complaint


@pytest.mark.parametrize("before", ["", "0\n" * 3, "long " * 100])
@pytest.mark.parametrize("obstacle", ["mounted", "in a read-only folder"])
def test_a_file_that_cannot_be_replaced_is_overwritten(before, obstacle, run, monkeypatch):
    run("balance", "a.hgr", "-o", "expected.txt")
    Path("out.txt").write_text(before)
    if obstacle == "mounted":
        monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    else:
        monkeypatch.setattr("gpudisc.formats.results.destination._write_new", failing(errno.EROFS))
    assert run("balance", "a.hgr", "-o", "out.txt")[0] == 0
    assert Path("out.txt").read_text() == Path("expected.txt").read_text() and not list(Path().glob(".*"))


@pytest.mark.parametrize(("flags", "unbuffered"), [(["-o", "-"], "1"), (["--json"], "1"), ([], "")])
def test_standard_output_that_is_cut_short_fails_the_job(flags, unbuffered):
    resource = pytest.importorskip("resource")
    with open("out.txt", "w") as out:
        done = subprocess.run(
            [sys.executable, "-B", "-m", "gpudisc", "balance", "a.hgr", *flags],
            stdout=out,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5, 5)),
        )
    assert done.returncode == 1 and done.stderr.endswith(b"File too large\n")
