"""Incidence tables, mounted folders, limits on memory and slow uploads, on a cluster within this process."""

import asyncio
import errno
import json
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import thread_cluster

import gpudisc
from gpudisc import gallery
from gpudisc.distributed import runs, sharded, tasks
from gpudisc.formats.pairs import reading

distributed, pd = map(pytest.importorskip, ("distributed", "pandas"))
pytestmark = pytest.mark.xdist_group("cluster in this process")
GENERATOR = np.random.default_rng(0)
SEEN = pd.DataFrame(
    {
        "user": 2**60 + GENERATOR.integers(0, 200, 2000),
        "film": np.char.add("tt", GENERATOR.integers(0, 30, 2000).astype(str)),
        "stars": GENERATOR.integers(1, 50, 2000) / 10,
    }
)
SETS = gallery.random_sets(50, 4000, 2000)


@pytest.fixture(scope="module")
def cluster():
    """The cluster of `Client(processes=False)`, which would look up the route to a public address.

    Without a limit on memory, Dask does not watch it. So a test may set one that only gpudisc heeds.
    """
    pages = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch("distributed.utils._get_ip", return_value="127.0.0.1"),
        mock.patch.dict(os.environ),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            scheduler_kwargs={"dashboard": False},
            **pages,
        ) as cluster,
    ):
        assert cluster.scheduler_address.startswith("inproc://")
        yield cluster


def write_seen(suffix, files=5):
    Path("seen").mkdir()
    for k in range(files):
        some, path = SEEN[k::files], f"seen/{k}.{suffix}"
        if suffix == "jsonl":
            some.to_json(path, orient="records", lines=True)
        else:
            getattr(some, f"to_{suffix}")(path, index=False)


@pytest.mark.parametrize(
    ("suffix", "fields"), [("parquet", "film,user,stars"), ("csv", "film,user"), ("jsonl", "user,film")]
)
def test_the_shards_of_pairs_are_those_of_the_matrix(cluster, suffix, fields, run, monkeypatch):
    write_seen(suffix)
    system = gpudisc.from_pairs(*(SEEN[field] for field in fields.split(",")))
    expected = gpudisc.distributed.split(system, 3, cluster, effort=0)
    monkeypatch.setattr(reading, "matrix_of_pairs", None)  # which one process would call
    flags = f"--pairs={fields}", "--parts=3", "--effort=0", "--scheduler", cluster.scheduler_address
    status, out, _ = run("split", "seen", *flags, "-o", "out.parquet", "--json")
    placed = pd.read_parquet("out.parquet")
    assert (status, json.loads(out)["nonzeros"]) == (0, system.matrix.nnz)
    assert placed[fields.split(",")[1]].tolist() == system.column_names
    assert placed.part.tolist() == expected.labels.tolist()


def test_workers_write_a_table_that_verifies_also_to_a_store(cluster, run):
    write_seen("parquet", files=2)
    weights = {"tt3": 5.0}
    pd.Series(weights, name="weight").to_csv("weights.csv", index_label="row")
    for folder in "out", f"memory://{Path.cwd().name}/out":
        result = gpudisc.distributed.balance(
            "seen", cluster, pairs=("film", "user"), row_weights=weights, out_dir=folder, effort=0
        )
        status, out, _ = run("verify", "seen", folder, "--row-weights=weights.csv", "--json")
        assert status == 0 and json.loads(out)["discrepancy"] == result.discrepancy
    assert pd.read_parquet("out").user.tolist() == sorted(set(SEEN.user))


def test_a_dry_run_and_bad_files(cluster, run):
    write_seen("parquet", files=2)
    command = "split", "seen", "--pairs=film,user", "--parts=3", "--scheduler", cluster.scheduler_address
    told = json.loads(run(*command, "--dry-run", "--json")[1])
    assert (told["input_format"], told["rows"], told["workers"]) == ("parquet", 30, 2)
    for bad, message in {"str": "its field 'user' is string", "Int64": "record 1 has no id"}.items():
        SEEN.astype({"user": bad}).shift(1 if bad == "Int64" else 0).to_parquet("seen/2.parquet")
        status, _, complaint = run(*command)
        assert status == 2 and f"seen/2.parquet: {message}" in complaint


def test_a_slow_upload_is_no_dead_worker(cluster, monkeypatch):
    run_on_workers = distributed.Client._run

    async def slowly(client, function, *arguments, **keywords):
        await asyncio.sleep(2.5 * (function is runs.start))
        return await run_on_workers(client, function, *arguments, **keywords)

    monkeypatch.setattr(distributed.Client, "_run", slowly)
    monkeypatch.setattr(tasks, "silence", lambda: 2.0)
    assert gpudisc.distributed.balance(SETS, cluster, effort=0).within_bounds


def test_a_job_beyond_a_workers_memory_limit_is_refused(cluster, monkeypatch):
    for worker in cluster.workers.values():
        monkeypatch.setattr(worker.memory_manager, "memory_limit", 100_000)
    with pytest.raises(gpudisc.BackendError, match=r"memory_limit is 0\.0001 GB"):
        gpudisc.distributed.balance(SETS, cluster)
    monkeypatch.setattr(sharded, "CORE_ENTRIES", 100)
    with pytest.raises(gpudisc.BackendError, match="900 rows in 16 parts need"):
        gpudisc.distributed.split(gallery.random_sets(900, 500, 2), 16, cluster)


def test_a_mounted_folder_takes_result_after_result(run, monkeypatch):
    Path("out/lost+found").mkdir(parents=True)
    rename, moves = os.rename, []

    def busy(old, new, **options):
        moves.append(new)
        if Path("out").resolve() in (Path(old), Path(new)) or len(moves) == 7:
            raise OSError(errno.EBUSY, "busy")
        rename(old, new, **options)

    monkeypatch.setattr(os, "rename", busy)
    monkeypatch.setattr("shutil.move", busy)
    thread_cluster.balance(SETS, shards=4, workers=2, effort=0, out_dir="out")
    with pytest.raises(gpudisc.InputError, match="busy"):
        thread_cluster.balance(SETS, shards=3, effort=0, out_dir="out")
    assert not Path("out/result.json").exists()
    thread_cluster.balance(SETS, shards=2, effort=0, out_dir="out")
    assert sorted(os.listdir("out")) == ["0.npy", "1.npy", "lost+found", "result.json"]
