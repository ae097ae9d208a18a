"""What each worker runs: the one solver, in step with the others, on its own shards."""

import math
import time
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..backends.array_types import Signs
from ..backends.choice import Demand, demand_of, fastest_backend, fastest_cpu_backend, open_backend
from ..backends.gpu.device import gpu_seems_present
from ..backends.interface import Backend, Columns
from ..backends.memory import move_columns_to, release_device_memory
from ..engine.coarsening.merging import even_indptr, merge
from ..engine.columns import alternating_signs, window
from ..engine.effort import Clock, Effort
from ..engine.job import Job
from ..engine.mwu.batches import sign_in_batches
from ..engine.mwu.potential import Potential
from ..engine.problem import Answer, Goal, Problem, Solution
from ..errors import BackendError, warn
from ..inputs.reduction import Reduction
from ..options import Options
from ..problems.balance import FOOTPRINT, balance_goal, certified
from ..problems.certificate import Proof
from ..problems.results import Balance
from .backend import ShardedBackend, ShardedMatrix
from .columns import ColumnBlock, ShardedColumns, joined
from .communicator import Communicator
from .runs import Run
from .search import Settings, solve_sharded
from .shards import Source, load


class Report(NamedTuple):
    result: Balance | None  # from the first worker
    entries: int
    sent: int  # bytes, to the other workers


class _SharedClock(Clock):
    """All workers must stop at the same pause, so they stop when any one's clock has run out."""

    may_interrupt = False

    def __init__(self, seconds: float, communicator: Communicator) -> None:
        super().__init__(seconds, began=time.perf_counter())
        self._communicator = communicator

    def has_run_out(self) -> bool:
        return any(self._communicator.gather({self._communicator.rank: super().has_run_out()}).values())


def take_part(
    run: Run, addresses: list[str], rank: int, sources: dict[int, Source], settings: Settings
) -> Report:
    options, communicator = settings.options, Communicator(run, addresses, rank)
    clock = None if options.time_limit is None else _SharedClock(options.time_limit, communicator)
    effort = Effort(options.allowed_effort, clock)
    shards = {k: load(sources.pop(k)) for k in sorted(sources)}
    demand = demand_of(
        options,
        entries=sum(s.rows.entries for s in shards.values()),
        device_bytes=sum(FOOTPRINT.of(s.rows) for s in shards.values()),
        is_on_device=False,
    )
    device = _device_for(demand, options)
    host = device if device.xp is np else fastest_cpu_backend(options.threads)
    try:
        with closing(device), closing(host), np.errstate(all="ignore"):
            sharded = ShardedBackend(host, device, communicator, shards)
            job = Job(cast(Backend, sharded), int(options.seed), run.report, effort=effort)
            result = _Rank(job, host, device, settings).balanced()
    except MemoryError as error:
        raise BackendError(
            f"a worker ran out of memory ({error}); add workers, and if need be shards"
        ) from None
    finally:
        if device.xp is not np:
            release_device_memory()
    result = replace(result, stats=replace(result.stats, backend=device.name))
    return Report(result if rank == 0 else None, sharded.rows.entries, run.sent)


def _device_for(demand: Demand, options: Options) -> Backend:
    if options.backend != "auto":
        return open_backend(options.backend, options.threads)
    device = fastest_backend(demand, options.threads)
    if device.xp is np and gpu_seems_present():
        warn(
            f'a worker with a GPU ran on {options.threads} CPU thread(s); backend="cuda" makes it use the GPU'
        )
    return device


class _Rank:
    def __init__(self, job: Job, host: Backend, device: Backend, settings: Settings) -> None:
        self._job, self._host, self._device, self._settings = job, host, device, settings
        self._sharded_backend = job.backend
        self._matrix = ShardedMatrix(cast(ShardedBackend, job.backend).rows, job.backend)

    def balanced(self) -> Balance:
        job, matrix, (objective, equal_sizes, *_) = self._job, self._matrix, self._settings
        backend, n, proof = job.backend, matrix.rows.shape[1], Proof(0.0)
        signs = alternating_signs(np, n)
        if matrix.rows.entries:
            position = backend.shuffle_columns(n, job.key)
            reduction = Reduction.of(matrix, position)
            goal = balance_goal(
                matrix,
                reduction,
                objective,
                partial(backend.unshuffle_signs, position),
                equal_sizes=equal_sizes,
            )
            columns = reduction.columns
            assert isinstance(columns, ShardedColumns)
            with job.phase("initial"), job.progress_share(1 / (1 + 3 * job.effort.allowed)):
                start = self._signed_in_pairs(columns) if equal_sizes else self._signed(reduction.problem)
            answer = self._improved(columns, start, goal)
            signs, proof = backend.unshuffle_signs(position, answer.assignment), Proof.of(answer, goal)
        return certified(
            job, matrix, signs, objective, proof, method="sharded batches", equal_sizes=equal_sizes
        )

    def _signed(self, problem: Problem) -> Solution:
        potential, signs = Potential.covering(self._job, problem), np.ones(problem.columns.shape[1], np.int8)
        sign_in_batches(self._job, potential, problem.columns, signs, patience=math.inf)
        return Solution(signs, potential.sums())

    def _signed_in_pairs(self, columns: ShardedColumns) -> Solution:
        """Each shard contracts its columns in opposite pairs.

        Those that are left over make one more shard.
        """
        communicator, extra, signs = (
            columns.communicator,
            len(columns.widths),
            np.ones(columns.shape[1], np.int8),
        )
        pairs, odd = {}, {}
        for k, own in columns.own.items():
            even, last = own.shape[1] // 2 * 2, own.shape[1]
            pairs[k] = self._differences(window(own, 0, even))
            odd[k] = ColumnBlock.of(window(own, even, last), columns.firsts[k] + np.arange(even, last), signs)
        left_over = joined(communicator.gather(odd))
        if communicator.rank == 0:
            pairs[extra] = self._differences(move_columns_to(left_over.columns, self._device.xp))

        contracted = ShardedColumns.of(communicator, pairs)
        found = self._signed(Problem(columns=contracted))
        own_signs = {k: found.signs[contracted.firsts[k] : contracted.firsts[k + 1]] for k in pairs}
        last_signs = communicator.gather({extra: own_signs.pop(extra)} if communicator.rank == 0 else {})[
            extra
        ]
        for k, of_pairs in own_signs.items():
            signs[columns.firsts[k] :][: 2 * len(of_pairs)] = _opposed(of_pairs)
        signs[left_over.positions] = _opposed(last_signs)[: len(left_over.positions)]
        return Solution(signs, found.sums)

    def _differences(self, columns: Columns) -> Columns:
        """Of neighbours. A last column that has none stands alone."""
        xp, (m, n) = self._device.xp, columns.shape
        if not columns.entries:
            return Columns(
                (m, (n + 1) // 2), xp.zeros((n + 3) // 2, np.int64), xp.zeros(0, np.int32), xp.zeros(0)
            )
        alone = Job(self._device, self._job.seed, progress=lambda done: None)  # whose steps are not the job's
        return merge(alone, columns, even_indptr(xp, n, size=2), xp.asarray(alternating_signs(np, n)))

    def _improved(self, columns: ShardedColumns, start: Solution, goal: Goal) -> Answer:
        """The engine sees only gathered columns here, so it works on the host."""
        self._job.backend = self._host
        answer = solve_sharded(self._job, self._device, columns, goal, start, self._settings)
        self._job.backend = self._sharded_backend
        return answer


def _opposed(of_pairs: Signs) -> Signs:
    return of_pairs.repeat(2) * alternating_signs(np, 2 * len(of_pairs))
