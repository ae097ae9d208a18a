"""Limits, starts, weights, sets to keep apart and named parts, through the jobs, `verify` and `batch`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gpudisc


def records(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def files(run):
    rng = np.random.default_rng(0)
    lines = [
        f"t{k},{seconds:.2f},{f'f{k // 3}' if k < 9 else ''}"
        for k, seconds in enumerate(rng.lognormal(size=30))
    ]
    Path("tests.csv").write_text("\n".join(["test,seconds,family", *lines]) + "\n")
    np.save("matrix.npy", rng.standard_normal((4, 30)))
    Path("weights.txt").write_text("5\n1\n0\n1\n")
    Path("fractions.txt").write_text("0.4\n" * 30)


def summary(run, *arguments):
    status, out, complaints = run(*arguments, "--json")
    assert status == 0, complaints
    return json.loads(out)


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".json", ".npy"])
def test_named_parts_are_written_verified_and_started_from(run, files, suffix):
    flags = "--parts", "drug a=2,placebo=1", "--columns", "seconds"
    made = summary(run, "split", "tests.csv", *flags, "-o", f"out{suffix}")
    assert made["sizes"] == [20, 10] and made["part_names"] == ["drug a", "placebo"]
    assert suffix == ".npy" or "placebo" in Path(f"out{suffix}").read_text()
    assert summary(run, "verify", "tests.csv", f"out{suffix}", *flags)["discrepancy"] == made["discrepancy"]
    again = summary(run, "split", "tests.csv", *flags, "--start", f"out{suffix}", "--max-moves", 0)
    assert again["moved"] == 0 and again["imbalance"] == made["imbalance"]


def test_a_start_follows_the_records_names(run, files):
    flags = "--parts", 3, "--free-sizes", "--columns", "seconds"
    run("split", "tests.csv", *flags, "-o", "old.csv")
    header, _, *lines = Path("tests.csv").read_text().splitlines()
    Path("later.csv").write_text("\n".join([header, "fresh,4.0,", *lines[::-1]]) + "\n")
    status, _, notes = run(
        "split", "later.csv", *flags, "--start", "old.csv", "--max-moves", 2, "-o", "new.csv"
    )
    old, new = ({each["test"]: each["part"] for each in records(name)} for name in ("old.csv", "new.csv"))
    assert status == 0 and "no longer has, such as 't0'" in notes
    assert 0 < sum(old[name] != new[name] for name in old.keys() & new.keys()) <= 2
    check = "verify", "later.csv", "new.csv", *flags, "--start", "old.csv", "--max-moves"
    assert run(*check, 2)[0] == 0
    status, _, complaint = run(*check, 0)
    assert status == 1 and "at most 0 may" in complaint


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".json", ".npy"])
def test_balance_starts_from_its_own_output(run, files, suffix):
    first = summary(run, "balance", "matrix.npy", "-o", f"out{suffix}")
    again = summary(run, "balance", "matrix.npy", "--start", f"out{suffix}", "--max-moves", 0)
    assert again["moved"] == 0 and again["discrepancy"] == first["discrepancy"]


def test_verify_checks_the_sets_kept_apart(run, files):
    assert run("split", "tests.csv", "--parts", 3, "--apart", "family", "-o", "out.csv")[::2] == (0, "")
    assert len({(each["family"], each["part"]) for each in records("out.csv")[:9]}) == 9
    assert run("verify", "tests.csv", "out.csv", "--apart", "family")[0] == 0
    Path("runs.txt").write_text("0\n" * 10 + "1\n" * 10 + "2\n" * 10)
    status, _, complaint = run("verify", "tests.csv", "runs.txt", "--apart", "family")
    assert status == 1 and "family=f0, family=f1, family=f2" in complaint


def test_labels_to_keep_apart_may_come_from_a_file(run, files):
    Path("labels.txt").write_text("a\n\na\n" + "\n" * 27)
    run("split", "matrix.npy", "--parts", 2, "--apart", "labels.txt", "-o", "out.txt")
    assert np.ptp(np.loadtxt("out.txt")[[0, 2]]) == 1


@pytest.mark.parametrize(
    "job", [["balance"], ["split", "--parts", 3], ["round", "fractions.txt"]], ids=lambda job: job[0]
)
def test_row_weights(run, files, job):
    weights, more = ("--row-weights", "weights.txt"), ["--fractions", job[1]] if job[0] == "round" else []
    made = summary(run, job[0], "matrix.npy", *job[1:], *weights, "-o", "out.json", "--rows", "rows.csv")
    errors = [abs(float(each["achieved"]) - float(each["target"])) for each in records("rows.csv")]
    assert made["discrepancy"] == pytest.approx((np.reshape(errors, (4, -1)).T * [5, 1, 0, 1]).max())
    assert (
        summary(run, "verify", "matrix.npy", "out.json", *weights, *more)["discrepancy"]
        == made["discrepancy"]
    )
    assert "was made with --row-weights" in run("verify", "matrix.npy", "out.json", *more)[2]


def test_the_effort_that_a_time_limit_bought_is_shown(run, files):
    out = run("balance", "matrix.npy", "--time-limit", 0.05, "-o", "timed.txt")[1]
    effort = next(line.split()[1] for line in out.splitlines() if line.startswith("effort"))
    run("balance", "matrix.npy", "--effort", effort, "-o", "again.txt")
    assert Path("timed.txt").read_text() == Path("again.txt").read_text()


def test_an_unbiased_split_is_the_librarys(run, files):
    run(
        "split",
        "tests.csv",
        "--parts",
        "3:1",
        "--unbiased",
        "--seed",
        4,
        "--columns",
        "seconds",
        "-o",
        "out.txt",
    )
    expected = gpudisc.split_table("tests.csv", "3:1", columns=["seconds"], unbiased=True, seed=4)
    assert np.loadtxt("out.txt").tolist() == expected.labels.tolist()
    assert run("verify", "tests.csv", "out.txt", "--parts", "3:1", "--columns", "seconds")[0] == 0


def test_a_batch_takes_them_all(run, files):
    Path("tests.csv.old").write_text("0\n1\n2\n" * 10)
    flags = "--parts", "a=1,b=1,c=1", "--apart", "family", "--start", "{}.old", "--max-moves", 4
    command = "batch", "tests.csv", "--out-dir", "out", *flags, "--time-limit", 60, "--effort", 1
    line = json.loads(run(*command)[1])
    assert line["status"] == "done" and 0 < line["moved"] <= 4 and line["effort"] == 1
    assert json.loads(run(*command)[1])["status"] == "skipped"
    assert json.loads(run(*command[:-4], "--time-limit", 0)[1])["status"] == "done"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("split tests.csv --parts 2 --row-weights weights.txt", "--columns age:3"),
        ("split tests.csv --parts 2 --max-moves 3", "needs a start"),
        ("split tests.csv --parts a=1,a=2", "a name of its own"),
        ("split tests.csv --parts 2:0", "positive number"),
        ("balance matrix.npy --row-weights fractions.txt", "there are 4 rows"),
        ("balance matrix.npy --scheduler nowhere --start weights.txt", "a cluster lacks --start"),
        ("batch matrix.npy --out-dir out --apart x", "--apart goes with --job split"),
        ("batch matrix.npy --out-dir out --job color --max-moves 0", "--max-moves goes with"),
    ],
)
def test_refusals(run, files, command, message):
    status, _, complaint = run(*command.split())
    assert status == 2 and message in complaint


@pytest.mark.parametrize("job", ["split sets.txt --parts 3", "balance sets.txt"], ids=lambda job: job[:5])
def test_column_sizes_from_a_file_are_met_and_verified(run, job):
    Path("sets.txt").write_text("a b c d\nc d e f g\nb g h i j k l\n")
    Path("sizes.csv").write_text(
        "column,bytes\n" + "".join(f"{name},{k + 10}\n" for k, name in enumerate("lkjihgfedcba"))
    )
    status, out, _ = run(*job.split(), "--column-sizes", "sizes.csv", "-o", "out.json", "--json")
    amounts = np.array(json.loads(out)["amounts"])
    assert status == 0 and amounts.sum() == 186 and abs(amounts - amounts.mean()).max() <= 21
    assert run("verify", "sets.txt", "out.json", "--column-sizes", "sizes.csv")[0] == 0
    assert "was made with --column-sizes" in run("verify", "sets.txt", "out.json")[2]

    Path("lopsided.txt").write_text("0\n" * 10 + "1\n" + "12"["split" in job] + "\n")
    flags = [*job.split()[2:], "--column-sizes", "sizes.csv"]
    status, _, error = run("verify", "sets.txt", "lopsided.txt", *flags)
    assert status == 1 and "of the column sizes by" in error


def test_column_sizes_from_a_field(run):
    Path("clips.csv").write_text(
        "topic,seconds\n" + "".join(f"{'abc'[k % 3]},{1 + k * k % 17}\n" for k in range(60))
    )
    status, out, _ = run("split", "clips.csv", "--parts=4", "--column-sizes=seconds", "-o", "out.csv")
    assert status == 0 and "seconds (used for column sizes)" in out and "amounts" in out
    assert run("verify", "clips.csv", "out.csv", "--parts=4", "--column-sizes=seconds")[0] == 0
