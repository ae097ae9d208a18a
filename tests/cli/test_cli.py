"""The command line, as a user or a script sees it."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc.backends import selfcheck
from gpudisc.backends.gpu import device

EXAMPLE = Path(__file__).parents[2] / "examples" / "netlist.hgr"


def test_the_summary(run):
    status, out, err = run("balance", EXAMPLE)
    lines = {line[:14].strip(): line[14:] for line in out.splitlines()}
    assert (status, err) == (0, "")
    assert list(lines) == [
        "format",
        "size",
        "discrepancy",
        "proven bound",
        "lower bound",
        "random split",
        "backend",
        "time",
    ]
    assert float(lines["discrepancy"].split()[0]) <= 3 < float(lines["random split"].split()[0]) / 10


def test_options_mirror_the_keywords(run):
    options = {"objective": "relative", "method": "bootstrap", "effort": 0.1, "seed": 3, "backend": "numpy"}
    _, out, _ = run("balance", EXAMPLE, "--json", "-o", "s.npy", *(f"--{k}={v}" for k, v in options.items()))
    system, summary = gpudisc.read(EXAMPLE), json.loads(out)
    result = gpudisc.balance(system, **options)
    assert np.array_equal(np.load("s.npy"), result.signs)
    assert (summary["rows"], summary["columns"], summary["nonzeros"]) == (
        *system.matrix.shape,
        system.matrix.nnz,
    )
    assert all(
        summary[name] == getattr(result, name) for name in ("discrepancy", "lower_bound", "within_bounds")
    )


@pytest.mark.parametrize("output", ["s.npy", "s.csv", "s.json", "s.part.2", "s.csv.gz", "s.xz"])
def test_verify_reads_back_what_balance_writes(run, output):
    Path("a.txt").write_text('=1+1, -x, "a, b"\né, \'q, @z, =1+1\n', encoding="utf-8")
    for source in EXAMPLE, "a.txt":
        made = json.loads(run("balance", source, "-o", output, "--json")[1])
        status, out, _ = run("verify", source, output, "--json")
        assert status == 0 and json.loads(out)["discrepancy"] == made["discrepancy"]


def test_part_0_is_the_sign_plus_and_names_stay_text(run):
    Path("a.txt").write_text("=SUM(A1) b\n")
    for output in "s.npy", "s.csv", "s":
        run("balance", "a.txt", "-o", output)
    first, second = (1 - np.load("s.npy")) // 2
    assert Path("s").read_text() == f"{first}\n{second}\n"
    assert Path("s.csv").read_text() == f"column,part\n'=SUM(A1),{first}\nb,{second}\n"


def test_json_of_version_1_opens(run):
    Path("a.txt").write_text("a b c\na b\n")
    saved = {"format": "gpudisc-balance", "version": 1, "column_names": ["c", "a", "b"], "signs": [-1, 1, 1]}
    Path("s.json").write_text(json.dumps(saved))
    assert json.loads(run("verify", "a.txt", "s.json", "--json")[1])["discrepancy"] == 2


def test_verify_fails_a_split_that_breaks_the_bound(run):
    Path("s").write_text("0\n" * gpudisc.read(EXAMPLE).matrix.shape[1])
    status, out, err = run("verify", EXAMPLE, "s")
    assert status == 1 and "NOT MET" in out and "row 1 is off by" in err


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s", "0\n1\n", "it has 2 numbers, but there are 3"),
        ("s", "0\n0.5\n1\n", "line 2 holds 0.5"),
        ("s.csv", "column,part\na,0\nb,1\n", "'c' is missing"),
        ("s.csv", "column,part\na,0\na,1\n", "line 3 names 'a' a second time"),
        ("s.json", '{"format": "gpudisc-balance", "version": 99}', "upgrade gpudisc"),
        ("s.npy", "text", "not a plain .npy"),
    ],
)
def test_bad_assignments(run, name, content, message):
    Path("a.txt").write_text("a b c\n")
    Path(name).write_text(content)
    status, _, err = run("verify", "a.txt", name)
    assert status == 2 and f"{name}: " in err and message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.hgr"], "gone.hgr: No such file"),
        (["a.txt", "--effort=-1"], "effort must be"),
        (["gone.hgr", "-o", "nowhere/s"], "nowhere/s: No such file"),
        (["a.txt", "-o", "a.txt"], "this is an input file"),
        (["a.txt", "-o", "."], "this is a folder"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(run, arguments, message):
    Path("a.txt").write_text("a b\n")
    status, out, err = run("balance", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert os.listdir() == ["a.txt"]


def test_a_full_disk_leaves_the_old_file_whole(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("s").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    status, _, err = run("balance", EXAMPLE, "-o", "s")
    assert status == 1 and "No space" in err
    assert os.listdir() == ["s"] and Path("s").read_text() == "old"


def test_a_terminal_gets_a_bar_and_ctrl_c_stops_the_job(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    sp.save_npz(tmp_path / "a.npz", gpudisc.gallery.gaussian(300, 300))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [sys.executable, "-m", "gpudisc", "balance", "a.npz", "-o", "s", "--effort", "1e6"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=theirs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(theirs)
        shown = b""
        while b"%|" not in shown:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(ours)
    assert os.listdir(tmp_path) == ["a.npz"]


def test_help_loads_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "gpudisc", "balance", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--effort" in done.stdout and "argparse" in done.stderr and "numpy" not in done.stderr


def test_doctor(run, native, monkeypatch):
    monkeypatch.setattr(selfcheck, "THOROUGH", 50)
    monkeypatch.setattr(device, "current_device", mock.Mock(side_effect=gpudisc.BackendError("no GPU")))
    status, out, _ = run("doctor")
    assert status == 0 and "native  ok" in out and "cuda    unavailable: no GPU" in out
    assert run("doctor", "--require", "cuda")[0] == 1
    monkeypatch.setattr(
        "gpudisc.backends.cpu.native.NativeBackend.unshuffle_signs", lambda _, at, signs: signs
    )
    status, out, _ = run("doctor", "--json")
    assert status == 1 and json.loads(out)["backends"]["native"]["status"] == "MISMATCH"


OUTPUTS = ["s.npy", "s.csv", "s.tsv", "s.json", "s.txt"]


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(
    ("job", "flags"),
    [
        (["balance", "--equal-sizes"], ["--equal-sizes"]),
        (["split", "--parts", "3"], []),
        (["split", "--parts", "80,20", "--groups", "g.txt"], ["--parts", "80,20", "--groups", "g.txt"]),
        (["round", "f.txt", "--keep-sums", "g.txt"], ["--fractions", "f.txt", "--keep-sums", "g.txt"]),
    ],
    ids=lambda words: " ".join(words),
)
def test_verify_reads_back_every_kind_of_job(run, job, flags, output):
    sp.save_npz("a.npz", gpudisc.gallery.random_sets(20, 60, 15))
    np.savetxt("f.txt", np.linspace(-2, 2, 60))
    Path("g.txt").write_text("".join(f"family {j // 4}\n" for j in range(60)))
    status, out, err = run(job[0], "a.npz", *job[1:], "-o", output, "--json", "--effort=0.1")
    assert (status, err) == (0, "")
    status, again, err = run("verify", "a.npz", output, *flags, "--json")
    assert (status, err) == (0, "") and json.loads(again)["discrepancy"] == json.loads(out)["discrepancy"]


@pytest.mark.parametrize("output", OUTPUTS)
def test_colourings_are_written_and_verified(run, output):
    Path("a.edges").write_text("=a,b\nb,c d\nc d,=a\nb,=a\n")
    status, out, err = run("color", "a.edges", "-o", output)
    assert status == 0 and "colours       3" in out and err.count("warning") == 1 + output.endswith("sv")
    assert run("verify", "a.edges", output)[0] == 0


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("0\n1\n0\n", ["--kind", "color"], "vertex 1 has two edges of colour 0"),
        ("0\n0\n1\n", ["--parts", "2", "--groups", "g"], "a group lies in more than one part"),
        ("0\n2\n1\n", ["--fractions", "f"], "neither floor nor ceiling"),
        ("0\n0\n0\n", ["--fractions", "f", "--keep-sums"], "neither floor nor ceiling"),
        ("0\n0\n0\n", ["--equal-sizes"], "differ by 3"),
    ],
)
def test_verify_fails_wrong_answers(run, content, flags, message):
    for name, text in {"a.el": "1 2\n2 3\n3 1\n", "g": "5\n6\n6\n", "f": "0.5\n" * 3, "s": content}.items():
        Path(name).write_text(text)
    status, _, err = run("verify", "a.el", "s", *flags)
    assert status == 1 and message in err


def test_a_table_comes_back_with_a_part_column(run):
    records = [f"=n{k};{-k},5;{'xyz'[k % 3]};{k // 2}" for k in range(36)]
    Path("t.csv").write_text("\n".join(["name;age;town;home", *records]))
    arguments = "t.csv", "--columns", "Age,town", "--groups", "home"
    status, out, err = run("split", *arguments, "--parts", "3")
    header, *rows = [line.split(";") for line in out.splitlines()]
    assert status == 0 and "sizes         12, 12, 12" in err and header[-1] == "part"
    assert [";".join(row[:4]) for row in rows] == [f"'{record}" for record in records]
    assert len({(row[3], row[4]) for row in rows}) == 18
    assert all(sum(row[2] == "x" and row[4] == part for row in rows) == 4 for part in "012")
    Path("s.csv").write_text(out)
    assert run("verify", "t.csv", "s.csv", *arguments[1:])[0] == 0
    assert "the fields are ['name', 'age'" in run("split", "t.csv", "--parts", "2", "--columns", "ag")[2]


@pytest.mark.parametrize(
    "job", [["balance"], ["split", "--parts", "2"], ["round", "f.npy"]], ids=lambda job: job[0]
)
def test_rows_and_plot(run, job):
    Path("a.txt").write_text("a b c\nb c d e\n")
    np.save("f.npy", np.full(5, 0.5))
    assert run(job[0], "a.txt", *job[1:], "--rows", "r.csv", "--plot", "p.png")[0] == 0
    rows = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert (abs(rows["achieved"] - rows["target"]) <= np.minimum(rows["bound"], 1)).all()
    assert set(rows["target"]) == ({0} if job == ["balance"] else {1.5, 2})
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_names_cannot_steer_the_terminal(run):
    assert "\x1b" not in run("balance", "\x1b[2Jgone.hgr")[2]
