"""Going on from each checkpoint of a job, in memory and from a folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import reweighted
from thread_cluster import Run, solve

import gpudisc
from gpudisc import gallery
from gpudisc.distributed import checkpoints
from gpudisc.engine.effort import Clock
from gpudisc.formats.results import destination

SETS = gallery.power_law_sets(200, 900)
WEIGHTS = reweighted(gallery.random_sets(300, 900, 12), lambda g, size: g.standard_normal(size))
DENSE = np.random.default_rng(0).choice([-1, 1], (300, 300))
JOBS = {
    "sets": (SETS, {}),
    "equal sides": (WEIGHTS, {"keeps_sizes": True}),
    "a walk": (DENSE, {}),
    "a core": (gallery.gaussian(6, 3000), {"core": 1500}),
    "gathered whole": (WEIGHTS, {"core": 10**6, "parts": 3, "keeps_sizes": True}),
    "five parts": (WEIGHTS, {"parts": 5, "keeps_sizes": True}),
    "free sizes": (SETS, {"parts": "3:1:1"}),
    "halves": (SETS, {"parts": 2, "keeps_sizes": True}),
    "several blocks": (WEIGHTS, {"parts": 300, "keeps_sizes": True}),
    "parts with a core": (gallery.gaussian(4, 2000), {"core": 1200, "parts": 3, "keeps_sizes": True}),
}


def bits_of(result):
    assignment = result.signs if isinstance(result, gpudisc.Balance) else result.labels
    work = {name: (phase.work, phase.discrepancy) for name, phase in result.stats.phases.items()}
    return assignment.tolist(), result.discrepancy, result.stats.steps, result.stats.effort, work


@pytest.mark.parametrize("name", JOBS)
def test_every_checkpoint_leads_to_the_same_bits_and_no_phase_is_redone(name, tmp_path, monkeypatch):
    matrix, given = JOBS[name]
    given, files, write = given | {"shards": 3, "effort": 1.5}, [], checkpoints.write_checkpoint

    def recorded(folder, *arguments):
        write(folder, *arguments)
        files.append((folder / "checkpoint.npz").read_bytes())

    whole = Run()
    expected = bits_of(solve(matrix, runs=[whole], **given))
    states = list(filter(None, whole.history))
    assert len(states) >= (2 if name == "gathered whole" else 4)
    for state in states:
        runs = [Run(), Run(kept=state)]  # the first worker is new
        assert bits_of(solve(matrix, runs=runs, **given)) == expected
        assert [each["number"] for each in runs[0].history[1:]] == list(
            range(state["number"], len(states) + 1)
        )

    monkeypatch.setattr(checkpoints, "write_checkpoint", recorded)
    assert bits_of(solve(matrix, checkpoint=tmp_path, **given)) == expected
    for number, content in list(enumerate(files, 1))[::-3]:  # the states themselves were all tried above
        (tmp_path / "checkpoint.npz").write_bytes(content)
        files.clear()
        assert bits_of(solve(matrix, checkpoint=tmp_path, **given)) == expected
        assert len(files) == len(states) - number


@pytest.mark.parametrize("name", ["a walk", "five parts"])
def test_a_time_limit_that_ends_during_a_loss_still_reports_a_true_effort(name, monkeypatch):
    matrix, given = JOBS[name]
    solve(matrix, runs=[whole := Run()], shards=3, effort=2.5, **given)
    monkeypatch.setattr(Clock, "has_run_out", lambda _: True)
    for state in list(filter(None, whole.history))[:-1]:
        timed = solve(matrix, runs=[Run(kept=state)], shards=3, effort=2.5, time_limit=1, **given)
        again = solve(matrix, shards=3, effort=timed.stats.effort, **given)
        assert bits_of(timed)[:2] == bits_of(again)[:2]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"matrix": 2 * SETS}, "input"),
        ({"shards": 2}, "input"),
        ({"parts": 4}, "parts"),
        ({"keeps_sizes": True}, "sizes"),
        ({"objective": "relative"}, "objective"),
        ({"row_weights": np.arange(200)}, "row weights"),
        ({"seed": 1}, "seed"),
    ],
)
def test_the_checkpoint_of_another_job_is_refused_and_kept(tmp_path, change, named):
    job = {"matrix": SETS, "shards": 3, "parts": 3, "effort": 0, "checkpoint": tmp_path}
    solve(**job)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    with pytest.raises(gpudisc.InputError, match=f"checkpoint.npz: .* differs in its {named};"):
        solve(**job | change)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


@pytest.mark.parametrize("stage", ["searching", "finished"])
@pytest.mark.parametrize(
    ("name", "given", "saved_value"), [("sides", {}, 3), ("parts", {"parts": 5, "keeps_sizes": True}, 2.4)]
)
@pytest.mark.parametrize("version", ["0.3.0", "9.9"])
def test_a_checkpoint_of_0_3_0_gives_its_best_answer(
    name, given, saved_value, stage, version, tmp_path, monkeypatch
):
    released = Path(__file__).parents[1] / "released/0.3.0/checkpoints"
    shutil.copy(released / f"{name}_{stage}.npz", tmp_path / "checkpoint.npz")
    monkeypatch.setattr(checkpoints, "__version__", version)
    monkeypatch.setattr("gpudisc.distributed.signs._SignSearch._start", None)  # so that no job can begin anew
    monkeypatch.setattr("gpudisc.distributed.parts._PartSearch._start", None)
    matrix = np.random.RandomState(0).randint(0, 8, (120, 400)) == 0
    result = solve(matrix, checkpoint=tmp_path, shards=3, effort=1.5, **given)
    assert result.within_bounds
    assert result.discrepancy <= saved_value + 1e-9


@pytest.mark.parametrize("name", ["equal sides", "five parts", "gathered whole"])
@pytest.mark.parametrize("change", ["version", "effort"])
def test_another_version_or_effort_starts_from_the_best_answer(name, change, tmp_path, monkeypatch):
    matrix, given = JOBS[name]
    given = given | {"shards": 3, "effort": 0.3}
    saved = solve(matrix, checkpoint=tmp_path, **given)
    if change == "version":
        monkeypatch.setattr(checkpoints, "__version__", "9.9")
    else:
        assert solve(matrix, **given | {"effort": 0}).discrepancy > saved.discrepancy
        given["effort"] = 0
    resumed = solve(matrix, checkpoint=tmp_path, workers=2, **given)
    assert resumed.within_bounds and resumed.discrepancy <= saved.discrepancy
    assert resumed.stats.effort is None


def test_a_cluster_and_one_process_refuse_each_others_checkpoints(tmp_path):
    solve(SETS, effort=0, checkpoint=tmp_path / "cluster")
    gpudisc.balance(SETS, effort=0, checkpoint=tmp_path / "alone")
    with pytest.raises(gpudisc.InputError, match="of a job on a cluster"):
        gpudisc.balance(SETS, checkpoint=tmp_path / "cluster")
    with pytest.raises(gpudisc.InputError, match="of a job in one process"):
        solve(SETS, checkpoint=tmp_path / "alone")


def test_other_formats_and_damage_are_refused(tmp_path):
    job, path = {"shards": 3, "effort": 0, "checkpoint": tmp_path}, tmp_path / "checkpoint.npz"
    solve(SETS, **job)
    content, members = path.read_bytes(), dict(np.load(path))
    state = json.dumps(json.loads(members["state"].tobytes()) | {"version": 2})
    np.savez(path, **members | {"state": np.frombuffer(state.encode(), np.uint8)})
    with pytest.raises(gpudisc.InputError, match="not version 1 of the format gpudisc-checkpoint"):
        solve(SETS, **job)
    for damaged in b"", content[: len(content) // 2], content[:400] + b"?" + content[401:]:
        path.write_bytes(damaged)
        with pytest.raises(gpudisc.InputError, match="damaged"):
            solve(SETS, **job)


def test_a_write_that_fails_leaves_the_checkpoint_before_it(tmp_path, monkeypatch):
    job, writes = {"shards": 3, "effort": 1, "checkpoint": tmp_path}, []

    def full_disk(descriptor):
        writes.append(descriptor)
        if len(writes) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(destination.os, "fsync", full_disk)
    with pytest.raises(gpudisc.InputError, match="No space left"):
        solve(SETS, **job)
    assert [each.name for each in tmp_path.iterdir()] == ["checkpoint.npz"]
    assert bits_of(solve(SETS, **job)) == bits_of(solve(SETS, shards=3, effort=1))
