"""--at-most, --at-least, --allowed and --feasible, in the jobs, in `verify` and in `batch`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

JOBS = "job,seconds,memory,hosts\na,5,60,\nb,5,60,\nc,4,1,east\nd,3,1,east|west\ne,3,1,\n"
SPLIT = "split", "jobs.csv", "--parts=east=1,west=1", "--free-sizes", "--columns=seconds"
SETS = "3 6\n1 2 3 4\n3 4 5 6\n1 6\n"
TRIANGLE = (
    "Minimize\n 3 a + 4 b + 5 c\nSubject To\n ab: a + b >= 1\n bc: b + c >= 1\n ca: c + a >= 1\n"
    "Binary\n a b c\nEnd\n"
)


def parts_in(name):
    with open(name) as file:
        return [record["part"] for record in csv.DictReader(file)]


@pytest.fixture(autouse=True)
def inputs(run):
    for name, text in {
        "jobs.csv": JOBS,
        "sets.hgr": SETS,
        "m.lp": TRIANGLE,
        "x.txt": "a .5\nb .5\nc .5\n",
    }.items():
        Path(name).write_text(text)


def test_a_split_keeps_its_limits_and_verify_checks_them(run):
    flags = "--at-most=Memory=64", "--allowed=hosts"
    status, summary, complaints = run(*SPLIT, *flags, "-o", "out.csv")
    parts = parts_in("out.csv")
    assert (status, complaints) == (0, "") and "limits        all kept" in summary
    assert parts[0] != parts[1] and parts[2] == "east"

    verify = "verify", "jobs.csv", "out.csv", *SPLIT[2:]
    assert run(*verify, *flags)[0] == 0
    status, _, complaints = run(*verify, "--at-most=memory=61")
    assert status == 1 and "row 'memory' has 62 in part" in complaints
    Path("west.txt").write_text("\n\nwest\n\n\n")
    status, summary, complaints = run(*verify, "--allowed=west.txt", "--json")
    assert (
        status == 1 and "column 3 is in part east" in complaints and json.loads(summary)["feasible"] is False
    )


def test_a_limit_that_is_not_kept_fails_the_job_but_is_written(run):
    status, summary, complaints = run(*SPLIT, "--at-most=memory=50", "-o", "out.json", "--json")
    summary = json.loads(summary)
    assert status == 1 and "no split can keep the limits" in complaints
    assert (summary["feasible"], summary["optimal"], summary["broken_limits"]) == (False, False, 2)
    status, _, complaints = run("verify", "jobs.csv", "out.json", "--columns=seconds")
    assert status == 2 and "was made with --at-most" in complaints


def test_every_job_says_whether_it_is_feasible(run):
    Path("edges.txt").write_text("1 2\n2 3\n")
    for command in ("balance", "sets.hgr"), ("split", "sets.hgr", "--parts=3"), ("color", "edges.txt"):
        assert json.loads(run(*command, "--json")[1])["feasible"] is True


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        (None, None, ["--at-most=1=1:4,2=4"]),
        (None, None, ["--at-most=1=1:4", "--at-least=3=0"]),
        (None, None, ["--at-least=1=0:3", "--at-least=2=0"]),
        ("limits.txt", "1 4\ninf inf\n2 2\n", ["--at-most=limits.txt"]),
        ("limits.txt", "\ufeff1 4\r\n9 9\r\n2 2\r\n", ["--at-most=limits.txt"]),
        ("limits.csv", "row,small,large\n3,,\n1,1,4\n", ["--at-most=limits.csv"]),
        ("limits.csv", "row;large;small\n1;4;1,5\n", ["--at-most=limits.csv"]),
        ("limits.csv", "row,0,1\n1,1,4\n", ["--at-most=limits.csv"]),
        ("limits.csv", "1,1,4\n", ["--at-most=limits.csv"]),
        ("limits.npy", np.array([[1, 4], [9, 9], [9, np.inf]]), ["--at-most=limits.npy"]),
    ],
)
def test_limits_for_each_part_in_every_form(run, name, content, flags):
    if isinstance(content, str):
        Path(name).write_text(content, newline="")
    elif name:
        np.save(name, content)
    assert (
        run("split", "sets.hgr", "--parts=small=1,large=1", "--free-sizes", *flags, "-o", "out.csv")[0] == 0
    )
    assert parts_in("out.csv")[:4].count("small") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--at-most=ram=64"], "--at-most names 'ram', but the input has only"),
        (["--at-most=memory=64GB"], "'memory=64GB' is none of those"),
        (["--at-most=missing.csv"], "'missing.csv' is none of those"),
        (["--at-most=memory=1,memory=2"], "names 'memory' twice"),
        (["--at-most=memory=1", "--at-most=memory=2"], "given twice for the same row"),
        (["--at-most=64"], "must name its fields"),
        (["--at-most=memory=1:2:3", "--dry-run"], "3 numbers for 'memory'"),
        (["--at-most=job=3"], "the limited field 'job': line 2 holds 'a'"),
        (["--allowed=job"], "sends line 2 to 'a', but the parts are ['east', 'west']"),
    ],
)
def test_bad_flags_are_refused(run, flags, message):
    status, _, complaints = run(*SPLIT, *flags, "-o", "out.csv")
    assert status == 2 and message in complaints and not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("memroy,64\nseconds,99\n", "line 1 names 'memroy'"),
        ("field,limit\nmemory,n/a\n", "line 2 holds 'n/a'"),
        ("field,limit\n", "it holds no limit"),
    ],
)
def test_no_limit_in_a_file_is_dropped_in_silence(run, content, message):
    Path("limits.csv").write_text(content)
    status, _, complaints = run(*SPLIT, "--at-most=limits.csv")
    assert status == 2 and message in complaints


def test_a_cluster_refuses_them(run):
    for flag in "--at-most=3", "--at-least=1", "--allowed=hosts.txt", "--objective=excess":
        status, _, complaints = run("split", "sets.hgr", "--parts=3", "--scheduler=unused", flag)
        assert status == 2 and "a cluster lacks" in complaints and flag[2:].partition("=")[0] in complaints


def test_a_batch_fails_if_a_result_is_not_feasible_also_when_it_resumes(run):
    Path("small.csv").write_text(JOBS.replace("60", "6"))
    for _ in range(2):
        status, lines, complaints = run(
            "batch", "jobs.csv", "small.csv", *SPLIT[2:], "--at-most=memory=50", "--out-dir=out"
        )
        assert status == 1 and "1 of 2 results do not keep their limits" in complaints
        assert sorted(json.loads(line)["feasible"] for line in lines.splitlines()) == [False, True]


def test_a_model_is_kept_at_least_cost(run):
    status, summary, complaints = run("round", "m.lp", "x.txt", "--feasible", "-o", "out.json", "--json")
    assert (status, complaints) == (0, "") and json.loads(summary)["objective_value"] == 7
    assert run("verify", "m.lp", "out.json", "--fractions=x.txt")[0] == 0
    Path("poor.txt").write_text("1\n0\n0\n")
    assert run("verify", "m.lp", "poor.txt", "--fractions=x.txt")[0] == 0
    status, _, complaints = run("verify", "m.lp", "poor.txt", "--fractions=x.txt", "--feasible")
    assert status == 1 and "constraint bc is 0, below 1" in complaints


def test_a_maximised_model_with_a_continuous_variable_and_a_bound(run):
    rows = "Subject To\n room: 2 a + 2 b + 2 c + y <= 9.5\nBounds\n a <= 1.5\n"
    Path("m.lp").write_text(f"Maximize\n 9 a + 2 b + 3 c + y\n{rows}General\n a b c\nEnd\n")
    Path("x.txt").write_text("a 1.5\nb 1.25\nc 1.25\ny 1.5\n")
    assert run("round", "m.lp", "x.txt", "--feasible", "-o", "out.txt")[0] == 0
    assert np.loadtxt("out.txt").tolist() == [1, 1, 2, 1.5]


def test_a_broken_model_fails_only_under_the_flag(run):
    Path("m.lp").write_text(TRIANGLE.replace(">=", "="))
    status, summary, complaints = run("round", "m.lp", "x.txt", "--json")
    assert status == 0 and "--feasible would" in complaints and json.loads(summary)["feasible"] is False
    status, _, complaints = run("round", "m.lp", "x.txt", "--feasible", "-o", "out.txt")
    assert status == 1 and "Equations often have no rounding" in complaints and Path("out.txt").exists()


def test_a_matrix_takes_limits_but_has_no_model(run):
    Path("x.txt").write_text("0.25\n" * 6)
    assert run("round", "sets.hgr", "x.txt", "--at-least=1", "--objective=excess", "-o", "out.txt")[0] == 0
    assert np.loadtxt("out.txt")[[0, 5]].any()
    status, _, complaints = run("round", "sets.hgr", "x.txt", "--feasible")
    assert status == 2 and "--feasible needs an MPS or LP model" in complaints
