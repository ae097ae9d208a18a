"""What each worker runs: the one search, in step with the others, on its local shards."""

import time
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends.array_types import Array
from ..backends.choice import demand_of, fastest_backend, fastest_cpu_backend, open_backend
from ..backends.gpu.device import gpu_seems_present
from ..backends.interface import Backend
from ..backends.memory import release_device_memory
from ..certificate.recheck import certify
from ..engine.effort import Clock, Effort
from ..engine.job import Job
from ..errors import BackendError, warn
from ..formats.results.assignments import Assignment, encode
from ..formats.results.draft import Draft
from ..inputs.part_names import parts_of
from ..problems.balance import FOOTPRINT as BALANCE_FOOTPRINT
from ..problems.balance import certified
from ..problems.results import Balance, Split
from ..problems.split import FOOTPRINT as SPLIT_FOOTPRINT
from .backend import ShardedBackend
from .checkpoints import Checkpoints, FolderCheckpoints
from .communicator import Communicator
from .memory import check_room
from .parts import find_labels
from .plan import measured_split, plan_of
from .report import Report, Usage, report_of
from .rows import ShardedMatrix
from .runs import Run
from .settings import Settings
from .shards import Shard, Source, load
from .signs import find_signs


class _SharedClock(Clock):
    """A clock that has run out when any worker's has, so that all stop at the same pause."""

    may_interrupt = False

    def __init__(self, seconds: float, communicator: Communicator, *, used: float) -> None:
        super().__init__(seconds, began=time.perf_counter() - used)
        self._communicator = communicator

    def has_run_out(self) -> bool:
        return any(self._communicator.gather({self._communicator.rank: super().has_run_out()}).values())


def take_part(
    run: Run, addresses: list[str], rank: int, sources: dict[int, Source], settings: Settings
) -> Report:
    """Load this worker's shards, solve the job with the other workers, and report on it."""
    options, communicator, began = settings.options, Communicator(run, addresses, rank), time.process_time()
    clock = None
    if options.time_limit is not None:
        clock = _SharedClock(options.time_limit, communicator, used=settings.time_used)
    draft = None if settings.out_dir is None else Draft(settings.out_dir)
    if draft is not None and rank == 0:
        draft.begin()
    shards = _loaded(sources)
    input_format, item_ids = shards[rank].format, {k: shard.item_ids for k, shard in shards.items()}
    settings = settings.with_row_weights(shards[rank])
    checkpoints = (
        Checkpoints(run, communicator)
        if settings.checkpoint is None
        else FolderCheckpoints(run, communicator, shards, settings)
    )
    device = _device_for(shards, settings)
    host = device if device.xp is np else fastest_cpu_backend(options.threads)
    try:
        with closing(device), closing(host), np.errstate(all="ignore"):
            job = Job(host, int(options.seed), run.report, effort=Effort(options.allowed_effort, clock))
            backend = ShardedBackend(host, device, communicator, local=list(shards), load=shards.pop)
            matrix = ShardedMatrix(backend, settings.row_weights)
            if draft is not None:
                draft.check_shared()
            solved = _balanced if settings.parts is None else _split
            result, assignment = solved(job, device, matrix, settings, checkpoints)
    except MemoryError as error:
        raise BackendError(
            f"a worker ran out of memory ({error}); add workers, and if need be shards"
        ) from None
    finally:
        if device.xp is not np:
            release_device_memory()

    if draft is not None:
        _write(draft, backend, assignment, item_ids, _details(result, settings))
        assignment = assignment[:0]
    result = replace(result, stats=replace(result.stats, backend=device.name))
    result = (
        replace(result, signs=assignment)
        if isinstance(result, Balance)
        else replace(result, labels=assignment)
    )
    usage = Usage(run.sent, time.process_time() - began, checkpoints.first)
    report = report_of(result, matrix, settings.objective, input_format)
    return report._replace(result=None if rank else result, usage=[usage])


def _loaded(sources: dict[int, Source]) -> dict[int, Shard]:
    """Load the shards one by one, while there is room. Their sources are let go."""
    shards: dict[int, Shard] = {}
    for k in sorted(sources):
        shards[k] = load(sources.pop(k))
        check_room(sum(shard.rows.entries for shard in shards.values()))
    return shards


def _device_for(shards: dict[int, Shard], settings: Settings) -> Backend:
    options, footprint = settings.options, BALANCE_FOOTPRINT if settings.parts is None else SPLIT_FOOTPRINT
    if options.backend != "auto":
        return open_backend(options.backend, options.threads)
    demand = demand_of(
        options,
        entries=sum(shard.rows.entries for shard in shards.values()),
        device_bytes=sum(footprint.of(shard.rows) for shard in shards.values()),
        is_on_device=False,
    )
    device = fastest_backend(demand, options.threads)
    if device.xp is np and gpu_seems_present():
        warn(
            f'a worker with a GPU ran on {options.threads} CPU thread(s); backend="cuda" makes it use the GPU'
        )
    return device


def _balanced(
    job: Job, device: Backend, matrix: ShardedMatrix, settings: Settings, checkpoints: Checkpoints
) -> tuple[Balance, Array]:
    signs, proof = find_signs(job, device, matrix, settings, checkpoints)
    result = certified(
        job,
        matrix,
        signs,
        settings.objective,
        proof,
        method="sharded batches",
        equal_sizes=settings.keeps_sizes,
    )
    return result, signs


def _split(
    job: Job, device: Backend, matrix: ShardedMatrix, settings: Settings, checkpoints: Checkpoints
) -> tuple[Split, Array]:
    plan = plan_of(matrix, settings.parts, exact_sizes=settings.keeps_sizes)
    labels, proof, method = find_labels(job, device, matrix, plan, settings, checkpoints)
    labels = plan.order.astype(labels.dtype)[labels]
    result = measured_split(job, matrix, plan, labels, settings.objective, proof, method=method)
    certify(result.within_bounds and not result.shortfall.any(), "the parts")
    return result, labels


def _write(
    draft: Draft,
    backend: ShardedBackend,
    assignment: Array,
    item_ids: dict[int, Any],
    details: dict[str, Any],
) -> None:
    """Write each local shard's signs or parts, with the items' ids if it is of an incidence table."""
    for k in backend.local_shards:
        local = Assignment(
            details["kind"], assignment[backend.positions(k)], partial(item_ids.__getitem__, k)
        )
        name = f"{k}.npy"
        if "pairs" in details:
            name = f"{k:05}.parquet"
            local = local._replace(part_names=details.get("part_names"), name_field=details["pairs"][1])
        draft.write(name, encode(name, local, {}))
    backend.communicator.barrier()
    if backend.communicator.rank == 0:
        draft.finish(backend.widths, details)


def _details(result: Balance | Split, settings: Settings) -> dict[str, Any]:
    """Return what `verify` must know, under the names of the other JSON results."""
    details: dict[str, Any] = {
        "objective": settings.objective,
        "discrepancy": result.discrepancy,
        "has_row_weights": settings.row_weights is not None,
    }
    if settings.pairs is not None:
        details["pairs"] = list(settings.pairs)
    if isinstance(result, Balance):
        return {"kind": "balance", **details, "equal_sizes": settings.keeps_sizes}
    amounts = parts_of(settings.parts, columns=int(result.sizes.sum())).amounts
    return {
        "kind": "split",
        **details,
        "parts": np.asarray(amounts).tolist(),
        "part_names": result.part_names and [str(name) for name in result.part_names],
        "exact_sizes": settings.keeps_sizes,
        "sizes": result.sizes.tolist(),
    }
