"""The guarded batches on a cluster. Each worker owns a slice of the rows, and keeps the potential for those.

A batch takes two rounds of messages. Workers sign their local columns, and send each entry to its row's
owner. The owners update their weights, and tell everyone the new slopes, which is all that signing reads.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..backends.array_types import Float32s, Float64s, Int32s, Int64s, Signs
from ..backends.cpu.reference import batches
from ..backends.interface import ONE, Backend, Columns, Weights, wide
from ..backends.memory import move, move_columns_to
from ..backends.steering import SALT_STEP, Batch
from ..engine.columns import alternating_signs, side_by_side, window
from ..engine.job import Job
from ..engine.mwu.batches import STEP_BUDGET, plan_batches, sign_in_batches, sign_in_turn, take_batches
from ..engine.mwu.potential import Potential
from ..engine.problem import SignProblem, Solution
from .columns import ABSENT, ShardedColumns, Span
from .communicator import Communicator, narrowed

# A batch with up to this many entries for each row travels as entries. A larger one travels as row sums.
ENTRIES_PER_ROW = 4
# The last columns may hold this many entries for each row. They take less memory than the rows' state does.
GATHERED_PER_ROW = 4


def certified_signs(job: Job, device: Backend, problem: SignProblem, *, core_entries: int) -> Solution:
    """Only the signs of this worker's shards are filled in.

    Batches shrink with the columns that are left. So most of them take the last few columns, which every
    worker gathers and signs by itself, without any messages.
    """
    columns, host = cast(ShardedColumns, problem.columns), job.backend
    n, sliced = columns.shape[1], SlicedRows(host, device, columns.communicator)
    gathered_entries = max(core_entries, GATHERED_PER_ROW * columns.shape[0])
    first, last_start = 0, n - min(n * gathered_entries // max(columns.entries, 1), n)
    signs = np.ones(n, np.int8)

    job.backend = cast(Backend, sliced)
    potential = Potential.covering(job, problem)
    if n > STEP_BUDGET:
        batching = plan_batches(job, potential, columns, math.inf, among=n)
        while batching.is_running and batching.first < last_start:
            take_batches(job, potential, columns, signs, batching)
        first = batching.first
    if first < last_start:  # the columns are too long to be gathered all at once
        sign_in_turn(job, potential, columns, signs, first)
        first = n
    sliced.share_state(potential.weights)
    job.backend = host

    last = columns.gathered(first, n, signs)
    if count := len(last.signs):
        order, own_signs = job.permutation(count), np.ones(count, np.int8)  # which mixes the shards
        potential.move_to(host)
        sign_in_batches(job, potential, host.take_columns(last.columns, order), own_signs, math.inf, among=n)
        signs[last.positions[order]] = own_signs
    return Solution(signs, potential.sums())


class SlicedRows:
    """What `Potential` and the batches ask of a backend. Only the owner of a row has its state and weight."""

    def __init__(self, host: Backend, device: Backend, communicator: Communicator) -> None:
        self._host, self._device, self._communicator = host, device, communicator
        self._batch: Columns | Int64s | None = None  # the latest in this worker's rows: entries, or sums
        self._is_shared = False  # whether every worker has the state and the weight of all rows

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)

    sign_batches = batches.sign_batches

    def choose_signs(
        self, columns: ShardedColumns, weights: Weights, signs: Signs, batch: Batch, totals: Int64s
    ) -> None:
        """Choose the signs of the local columns. `totals` get their share, which `reweigh` adds up."""
        xp, (m, n) = self._device.xp, columns.shape
        frozen = self._on_device(columns, weights.rate, slope=xp.asarray(weights.slope))
        spans = [span for span in columns.spans(batch.first, batch.last) if span.columns.shape[1]]
        local_totals = xp.zeros(4, np.int64)
        for span in spans:
            width, salt = span.columns.shape[1], (batch.salt + span.first * SALT_STEP) & 0xFFFFFFFF
            chosen, local = xp.empty(width, np.int8), Batch(last=width, salt=salt, dither=batch.dither)
            self._device.choose_signs(span.columns, frozen, chosen, local, local_totals)
            signs[span.positions] = move(chosen, np)
        totals += move(local_totals, np)
        if (batch.last - batch.first) * columns.entries <= ENTRIES_PER_ROW * m * n:
            self._batch = self._entries_to_owners(columns, spans, signs)
        else:
            self._batch = self._sums_to_owners(columns, spans, weights.rate, signs)

    def move_columns(
        self,
        columns: ShardedColumns,
        weights: Weights,
        signs: Signs | None,
        first: int,
        last: int,
        direction: int,
    ) -> None:
        """Add columns to the rows' state. If signs are given, the range must be the latest batch."""
        local, batch, self._is_shared = self._local_slice(weights), self._batch, False
        if signs is None:
            batch = self._sums_to_owners(columns, list(columns.spans(first, last)), weights.rate, None)
        if not isinstance(batch, Columns):
            local.state[...] += direction * cast(Int64s, batch)
        elif batch.entries:
            count = batch.shape[1]
            self._host.move_columns(batch, local, alternating_signs(np, count), 0, count, direction)

    def reweigh(
        self, weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None
    ) -> None:
        """Update the weights. A range is the latest batch, and if its rows are few, only they travel."""
        local, batch = self._local_slice(weights), None if moved is None else self._batch
        self._is_shared = False
        changed: Int32s | slice = slice(None)
        if isinstance(batch, Columns) and 2 * batch.entries < len(local.rate):
            changed = batch.row
            if batch.entries:
                self._host.reweigh(local, totals, moved=(batch, 0, batch.shape[1]))
        elif len(local.rate):
            self._host.reweigh(local, totals)
        local_totals = [wide(high, low) for high, low in totals.reshape(-1, 2).tolist()]
        found = self._communicator.gather(
            {self._communicator.rank: (local_totals, changed, local.slope[changed].copy())}
        )
        for rank, (_, rows, slopes) in found.items():
            if rank != self._communicator.rank:
                weights.slope[self._communicator.slice_of(len(weights.slope), rank)][rows] = slopes
        sums = map(sum, zip(*(each for each, _, _ in found.values()), strict=True))
        totals[:] = [word for total in sums for word in divmod(total, 2**32)]

    def sign_in_turn(
        self, columns: ShardedColumns, weights: Weights, signs: Signs, first: int, last: int
    ) -> None:
        """Sign columns one after another. Every worker signs the same ones."""
        self.share_state(weights)
        block, self._batch = columns.gathered(first, last, signs), None
        if len(block.signs):
            self._host.sign_in_turn(block.columns, weights, block.signs, 0, len(block.signs))
        signs[block.positions] = block.signs

    def add_columns(self, columns: ShardedColumns, factor: Float64s, squared: bool = False) -> Int64s:
        factors = (factor[span.positions] for span in columns.spans(0, columns.shape[1]))
        return columns.row_sums(self._device, factors, squared=squared)

    def share_state(self, weights: Weights) -> None:
        """Give every worker the state and the weight of all rows."""
        if self._is_shared:
            return
        local = self._local_slice(weights)
        found = self._communicator.gather(
            {self._communicator.rank: (narrowed(local.state), local.weight.copy())}
        )
        for rank, (state, weight) in found.items():
            rows = self._communicator.slice_of(len(weights.rate), rank)
            weights.state[rows], weights.weight[rows] = state, weight
        self._is_shared = True

    def _local_slice(self, weights: Weights) -> Weights:
        rows = self._communicator.slice_of(len(weights.rate))
        return replace(
            weights,
            rate=weights.rate[rows],
            state=weights.state[rows],
            weight=weights.weight[rows],
            slope=weights.slope[rows],
        )

    def _entries_to_owners(self, columns: ShardedColumns, spans: list[Span], signs: Signs) -> Columns:
        """Return the batch's entries in this worker's rows, as a column for each shard and sign."""
        communicator, device, m = self._communicator, self._device, columns.shape[0]
        outgoing: list[list[Columns]] = [[] for _ in range(communicator.size)]
        for span in spans:
            own_signs = device.xp.asarray(signs[span.positions])
            buckets = device.bucket_entries(
                span.columns, own_signs, communicator.slice_width(m), communicator.size
            )
            on_host = move_columns_to(buckets, np)
            for rank, pieces in enumerate(outgoing):
                pieces.append(window(on_host, 2 * rank, 2 * rank + 2))
        rows = communicator.slice_of(m)
        nothing = Columns(
            (rows.stop - rows.start, 0), np.zeros(1, np.int64), np.zeros(0, np.int32), columns.value
        )
        return side_by_side([nothing, *itertools.chain(*communicator.exchange(outgoing))])

    def _sums_to_owners(
        self, columns: ShardedColumns, spans: list[Span], rate: Float32s, signs: Signs | None
    ) -> Int64s:
        """Return the change to the sums and risks of this worker's rows. Sums of ones travel as counts."""
        xp = self._device.xp
        state = xp.zeros((columns.shape[0], 2), np.int64)
        moving = self._on_device(columns, rate, state=state)
        for span in spans:
            local = None if signs is None else xp.asarray(signs[span.positions])
            self._device.move_columns(span.columns, moving, local, 0, span.columns.shape[1], 1)
        unit = np.array([ONE if columns.value is None else 1, 1])
        return self._communicator.combine_slice(move(state, np) // unit) * unit

    def _on_device(
        self, columns: Columns, rate: Float32s, *, state: Int64s = ABSENT, slope: Float32s = ABSENT
    ) -> Weights:
        """Return the fields that a shard's step reads, on the device. A matrix of ones needs no rates."""
        is_ones = columns.value is None
        own_rate = ABSENT if is_ones else self._device.xp.asarray(rate)
        return Weights(units=0.0, rate=own_rate, state=state, weight=ABSENT, slope=slope, is_counting=is_ones)
