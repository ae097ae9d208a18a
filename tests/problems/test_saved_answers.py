"""Checkpoints in one process."""

from functools import partial

import numpy as np
import pytest

import gpudisc
from gpudisc import gallery
from gpudisc.problems import checkpoints

N = 121
MATRIX = np.random.default_rng(0).standard_normal((40, N))
COLUMN = np.arange(N)
TABLE = {"x": MATRIX[0], "y": MATRIX[1], "rare": (COLUMN % 40 == 0) * (1 + COLUMN % 2), "kind": COLUMN % 7}
JOBS = {
    "signs": lambda **more: gpudisc.balance(MATRIX, **more),
    "equal sides": lambda **more: gpudisc.balance(MATRIX, equal_sizes=True, **more),
    "fixed sides": lambda **more: gpudisc.balance(MATRIX, equal_sizes=True, fixed=1 * (COLUMN < 5), **more),
    "two parts": lambda **more: gpudisc.split(MATRIX, "1:3", **more),
    "groups": lambda **more: gpudisc.split(MATRIX, "1:3:2", groups=COLUMN // 2, exact_sizes=False, **more),
    "few moves": lambda **more: gpudisc.split(MATRIX, 4, start=COLUMN % 4, max_moves=20, **more),
    "sizes": lambda **more: gpudisc.split(MATRIX, 3, column_sizes=1 + COLUMN, apart=[[0, 1, 2]], **more),
    "a draw": lambda **more: gpudisc.split(MATRIX, 3, unbiased=True, **more),
    "a table": lambda **more: gpudisc.split_table(TABLE, 3, **more),
}


class Killed(Exception):
    pass


def answer_of(result):
    return (result.signs if isinstance(result, gpudisc.Balance) else result.labels).tolist()


def value_of(result):
    return getattr(result, "_imbalance", None) or result.discrepancy


@pytest.fixture
def eager(monkeypatch):
    """Save at every pause."""
    monkeypatch.setattr(checkpoints, "SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoints, "WAIT_PER_COST", 0)


@pytest.mark.parametrize("name", JOBS)
def test_saving_changes_no_bit_and_a_later_call_is_never_worse(name, tmp_path, eager):
    job = JOBS[name]
    saved = job(effort=0.8, checkpoint=tmp_path)
    assert answer_of(saved) == answer_of(job(effort=0.8)) != answer_of(job(effort=0))
    for effort in 0, 0.8:
        again = job(effort=effort, checkpoint=tmp_path, backend="numpy")
        assert answer_of(again) == answer_of(saved) and again.stats.effort is None
    further = job(effort=1.2, checkpoint=tmp_path, seed=0 if name == "a draw" else 5)
    assert value_of(further) <= value_of(saved) and further.stats.method == "checkpoint"


@pytest.mark.parametrize("name", ["equal sides", "groups"])
def test_a_killed_job_goes_on_with_the_effort_that_is_left(name, tmp_path, eager, monkeypatch):
    monkeypatch.setattr(checkpoints, "LONGEST_WAIT", 0)
    job, write, efforts = JOBS[name], checkpoints.write_checkpoint, []

    def recorded(folder, identity, state):
        write(folder, identity, state)
        efforts.append(state["effort"])
        if state["effort"] > 0.5 > efforts[-2]:
            raise Killed

    monkeypatch.setattr(checkpoints, "write_checkpoint", recorded)
    with pytest.raises(Killed):
        job(effort=2, checkpoint=tmp_path)
    spent = efforts[-1]
    assert job(effort=0, checkpoint=tmp_path).discrepancy <= job(effort=spent).discrepancy
    job(effort=2, checkpoint=tmp_path)
    assert efforts == sorted(efforts) and efforts[-1] == 2


def test_a_gpu_goes_on_from_a_cpu_and_the_cpu_from_it(cupy, tmp_path, eager):
    sets = gallery.random_sets(12, 31, 9)
    for parts in None, 3:
        job = (
            partial(gpudisc.balance, sets)
            if parts is None
            else partial(gpudisc.split, sets * np.arange(31), parts)
        )
        answers = []
        for backends in ["numpy"] * 3, ["numpy", "cuda", "numpy"]:
            folder = tmp_path / f"{parts} {backends[1]}"
            results = [
                job(effort=k / 1000, checkpoint=folder, backend=name) for k, name in enumerate(backends)
            ]
            answers.append(list(map(answer_of, results)))
        assert answers[0] == answers[1]


def test_a_slow_store_gets_at_most_a_twentieth_of_the_time(tmp_path, monkeypatch):
    now, writing = [0.0], []
    monkeypatch.setattr(checkpoints.time, "perf_counter", lambda: now[0] + sum(writing))
    monkeypatch.setattr(checkpoints, "write_checkpoint", lambda *_: writing.append(2.0))
    monkeypatch.setattr(checkpoints, "LONGEST_WAIT", 0)
    JOBS["signs"](effort=3, checkpoint=tmp_path, progress=lambda _: now.append(now.pop() + 1))
    assert len(writing) > 5 and sum(writing[2:]) <= now[0] / 20


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"matrix": MATRIX[::-1]}, "input"),
        ({"parts": "1:2:2"}, "parts"),
        ({"exact_sizes": False}, "sizes"),
        ({"objective": "relative"}, "objective"),
        ({"row_weights": np.arange(40)}, "row weights"),
        ({"groups": COLUMN // 2}, "groups"),
        ({"fixed": np.where(COLUMN, -1, 1)}, "fixed columns"),
        ({"start": COLUMN % 3}, "start"),
        ({"apart": [[0, 1]]}, "sets to keep apart"),
        ({"unbiased": True}, "unbiased draw"),
    ],
)
def test_the_checkpoint_of_another_problem_is_refused_and_kept(change, named, tmp_path):
    job = {"matrix": MATRIX, "parts": 3, "effort": 0, "checkpoint": tmp_path}
    gpudisc.split(**job)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    with pytest.raises(gpudisc.InputError, match=f"checkpoint.npz: .* differs in its {named};"):
        gpudisc.split(**job | change)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


def test_one_matrix_in_any_form_is_one_problem(tmp_path):
    sets = gallery.random_sets(20, 60, 9)
    gpudisc.balance(sets, effort=0, checkpoint=tmp_path)
    for form in sets.toarray().astype(bool), sets.tocoo():
        assert gpudisc.balance(form, effort=0, checkpoint=tmp_path).stats.method == "checkpoint"


@pytest.mark.parametrize("parts", [None, 2])
def test_a_saved_answer_is_checked_before_it_is_used(parts, tmp_path, monkeypatch):
    ones = np.kron(np.eye(2), np.ones(3000))
    job = gpudisc.balance if parts is None else lambda matrix, **more: gpudisc.split(matrix, parts, **more)
    write = checkpoints.write_checkpoint

    def save(labels):
        with monkeypatch.context() as patch:
            patch.setattr(
                checkpoints, "write_checkpoint", lambda *given: write(*given[:2], given[2] | labels)
            )
            job(ones, effort=0, checkpoint=tmp_path)

    save({"labels": ones[0].astype(np.uint8)})
    with pytest.warns(UserWarning, match="beyond this version's bound"):
        save({"labels": np.full(6000, 2, np.uint8)})
    with pytest.raises(gpudisc.InputError, match="damaged"):
        job(ones, checkpoint=tmp_path)
