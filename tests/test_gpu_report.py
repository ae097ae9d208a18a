"""bench/gpu_report.py on the mock device: a crash and a hang cost it those two tasks, and nothing else."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
# Of the jobs that `doctor` runs, whose own test takes them all, one will do.
TASKS = "sets of 32|power law|its program|a start|fixed|weights|unbiased|table|hub|input|folds|^split$"


def report(out, *options):
    command = sys.executable, CHECKOUT / "bench" / "gpu_report.py", "--out", out, "--mock", *options
    ended = subprocess.run(command, capture_output=True, text=True, cwd=out.parent)
    return ended, [json.loads(line) for line in (out / "results.jsonl").read_text().splitlines()]


def test_a_crash_and_a_hang_leave_a_whole_report(meter, tmp_path):
    ended, records = report(out := tmp_path / "report", "--plant", "--tasks", TASKS)
    troubled = {each["task"]: each["status"] for each in records if each["status"] not in ("ok", "skipped")}
    assert troubled == {"a planted crash": "failed", "a planted hang": "timed out"}
    assert ended.returncode == 1
    passed = [each for each in records if each["status"] == "ok"]
    assert {each["step"] for each in passed} == {"build", "bits", "1e7", "1e8", "sanitizer", "1e9"}
    assert {file.name for file in out.iterdir()} == {"results.jsonl", "summary.md", "log.txt"}
    summary = (out / "summary.md").read_text()
    assert ended.stdout.endswith(summary + "\n") and "ran on the mock device" in summary

    after_the_hang = {each["task"]: each for each in passed if each["step"] == "1e7"}
    on_gpu, on_cpu = (after_the_hang[f"64 parts, sets of 32: {place}"] for place in ("GPU", "CPU"))
    assert on_gpu["digest"] == on_cpu["digest"] and on_gpu["launches"] > on_cpu["launches"] == 0
    assert {"load", "certify", "export"} < set(on_gpu["phases"])
    peak = on_gpu["peak_bytes"]
    assert peak["device_held"] >= peak["device_used"] > 4 * on_gpu["nonzeros"]


@pytest.fixture
def supervisor(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(CHECKOUT)
    from bench.gpu.plan import Settings
    from bench.gpu.supervisor import Supervisor

    return Supervisor(Settings(True, False, "", None), tmp_path, tmp_path)


def test_an_answer_that_differs_fails_the_report(supervisor, monkeypatch):
    from bench.gpu.summary import is_failure, summary_of

    job = {"task": "", "status": "ok", "job": "balance", "instance": "sets", "nonzeros": 9, "seconds": 1.0}
    runs = [job | {"place": "GPU", "digest": "one"}, job | {"place": "CPU", "digest": "another"}]
    monkeypatch.setattr(supervisor, "_records_of", lambda step, deadline: runs)
    records = supervisor.run(["1e7"])
    assert list(map(is_failure, records)) == [False, True] and "| NO |" in summary_of(records)


def test_its_parent_process_needs_only_the_standard_library():
    command = sys.executable, "-S", CHECKOUT / "bench" / "gpu_report.py", "--help"
    assert "--only" in subprocess.check_output(command, text=True)
