"""A backend whose columns are sharded. Every worker keeps the state of all rows, on its host."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.array_types import Array, Float32s, Float64s, Int64s, Signs
from ..backends.arrays import offsets_of
from ..backends.cpu.reference import batches
from ..backends.interface import ONE, Backend, Columns, Rows, ScanFlags, Weights, wide
from ..backends.memory import move, move_rows
from ..backends.steering import SALT_STEP, Batch
from ..errors import InputError
from ..formats.files.source import error_context
from ..inputs.checked import Matrix, checked_rows
from ..inputs.matrices import MOST_ROWS_OR_COLUMNS
from .columns import ABSENT, ColumnBlock, ShardedColumns, joined
from .communicator import Communicator
from .shards import Shard

# A batch with up to this many entries for each row travels as it is. A larger one travels as its row sums.
ENTRIES_PER_ROW = 4


@dataclass(frozen=True)
class ShardedRows(Rows):
    """Only the shape and the offsets are here."""

    @property
    def entries(self) -> int:
        return int(self.start[-1])


class ShardedMatrix(Matrix):
    def lower_bound(self, objective: str) -> float:
        """Odd cycles are not sought, since a row's two entries may lie on two workers."""
        return self.discrepancy(self.least, objective)

    @property
    def pair_factor(self) -> Float64s:
        """Not cached: in Python 3.11 that takes a lock which all workers in one process would share."""
        if self.is_uniform:
            return np.ones(len(self.count))
        total = self.sums(np.ones(self.rows.shape[1], np.int8))
        return np.where(abs(total) != self.l1_norm, np.sqrt(2.0), 1.0)

    def _resummed(self, sums: Float64s, vector: Signs | Float64s) -> Float64s:
        """No worker has a whole row to sum again."""
        return sums


class ShardedBackend:
    """What checking a matrix and signing it in batches need.

    Shards are on `device`; all else goes to `host`.
    """

    def __init__(
        self, host: Backend, device: Backend, communicator: Communicator, shards: dict[int, Shard]
    ) -> None:
        self._host, self._device, self._communicator = host, device, communicator
        self._own: dict[int, Rows] = {}
        self.rows, self._widths, self._found, self._largest = self._scan(shards)
        self._keys: list[int] = []
        self._batch: ColumnBlock | Int64s | None = None  # the latest: its columns, or its change to the rows

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)

    def _scan(self, shards: dict[int, Shard]) -> tuple[ShardedRows, list[int], ScanFlags, Float64s]:
        facts, first_entries = {}, []
        while shards:  # which frees each one's copy on the host
            k, (name, rows, row_names) = shards.popitem()
            with error_context(name):
                self._own[k], found, largest = checked_rows(move_rows(rows, self._device.xp), self._device)
            facts[k] = name, rows.shape, row_names, found, self._own[k].is_exact
            first_entries.append(_signed_largest(self._device, self._own[k], largest))
        names, shapes, digests, founds, are_exact = zip(
            *self._communicator.gather(facts).values(), strict=True
        )
        for name, (m, _), own_names in zip(names, shapes, digests, strict=True):
            if m != shapes[0][0] or own_names != digests[0]:
                raise InputError(
                    f"{name} has {m} rows and {names[0]} has "
                    f"{shapes[0][0]}{', with other names' * (m == shapes[0][0])}; "
                    "each shard must hold the same rows, empty ones too"
                )
        if (n := sum(widths := [width for _, width in shapes])) > MOST_ROWS_OR_COLUMNS:
            raise InputError(f"the shards have {n:,} columns; the most is {MOST_ROWS_OR_COLUMNS:,}")

        counts = [rows.start[1:] - rows.start[:-1] for rows in self._own.values()]
        count = self._communicator.combine(move(sum(counts), np))
        extremes = np.fmax.reduce([np.stack([each, -each]) for each in first_entries])
        most, negated_least = np.nan_to_num(self._communicator.combine(extremes, np.fmax))
        is_mixed = any(ScanFlags.MIXED in each for each in founds) or (most != -negated_least).any()
        rows = ShardedRows((m, n), offsets_of(count), ABSENT, ABSENT, all(are_exact))
        return rows, widths, ScanFlags.MIXED if is_mixed else ScanFlags(0), np.maximum(most, negated_least)

    def scan_rows(self, rows: Rows) -> tuple[ScanFlags, Float64s]:
        return self._found, self._largest

    def measure_rows(self, rows: Rows, unit: Float64s) -> tuple[Array, ...]:
        measures = [self._device.measure_rows(own, self._there(unit)) for own in self._own.values()]
        return tuple(
            self._communicator.combine(operation.reduce([move(each, np) for each in own]), operation)
            for own, operation in zip(
                zip(*measures, strict=True), (np.add, np.add, np.bitwise_or), strict=True
            )
        )

    def sum_entries(self, rows: Rows, unit: Float64s, signs: Signs, factor: None, absolute: bool) -> Int64s:
        return self._add_up(signs, self._there(unit))

    def sum_signs(self, rows: Rows, signs: Signs) -> Int64s:
        return self._add_up(signs, unit=None)

    def _add_up(self, signs: Signs, unit: Float64s | None) -> Int64s:
        device, by_shard = self._device, np.split(signs, np.cumsum(self._widths)[:-1])
        sums = [
            device.sum_signs(rows, self._there(by_shard[k]))
            if unit is None
            else device.sum_entries(rows, unit, self._there(by_shard[k]), None, False)
            for k, rows in self._own.items()
        ]
        return self._communicator.combine(move(sum(sums), np))

    def shuffle_columns(self, columns: int, key: int) -> Array:
        """Each shard shuffles its own, so there are no positions to hold."""
        self._keys = [(key + k * 0x9E3779B97F4A7C15) % 2**62 for k in range(len(self._widths))]
        return np.broadcast_to(np.int32(0), columns)

    def unshuffle_signs(self, position: Array, signs: Signs) -> Signs:
        """All of them, for every worker. They travel as bits."""
        by_shard = np.split(signs, np.cumsum(self._widths)[:-1])
        own = {k: by_shard[k][self._host.shuffle_columns(self._widths[k], self._keys[k])] for k in self._own}
        packed = self._communicator.gather({k: np.packbits(each > 0) for k, each in own.items()})
        bits = np.concatenate([np.unpackbits(packed[k], count=width) for k, width in enumerate(self._widths)])
        return 2 * bits.view(np.int8) - 1

    def transpose(self, rows: Rows, position: Array, unit: Float64s, grid: Float64s | None) -> Columns:
        device, xp, own = self._device, self._device.xp, {}
        for k, shard in sorted(self._own.items()):
            n, value = shard.shape[1], None if grid is None else xp.zeros(0)
            own[k] = Columns(shard.shape, xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), value)
            if shard.entries:
                shuffled = device.shuffle_columns(n, self._keys[k])
                own[k] = device.transpose(shard, shuffled, self._there(unit), self._there(grid))
        return ShardedColumns.of(self._communicator, own)

    sign_batches = batches.sign_batches

    def choose_signs(
        self, columns: ShardedColumns, weights: Weights, signs: Signs, batch: Batch, totals: Int64s
    ) -> None:
        first, last = batch.first, batch.last
        xp, (m, n) = self._device.xp, columns.shape
        travels_whole = (last - first) * columns.entries <= ENTRIES_PER_ROW * m * n
        frozen, found = self._weights(columns, weights.rate, slope=self._there(weights.slope)), {}
        for span in columns.spans(first, last):
            width, own_totals = span.columns.shape[1], xp.zeros(4, np.int64)
            own = Batch(
                last=width, salt=(batch.salt + span.first * SALT_STEP) & 0xFFFFFFFF, dither=batch.dither
            )
            if width:
                chosen = xp.empty(width, np.int8)
                self._device.choose_signs(span.columns, frozen, chosen, own, own_totals)
                signs[span.positions] = move(chosen, np)
            share = ColumnBlock.of(span.columns, np.r_[span.positions], signs) if travels_whole else None
            found[span.shard] = wide(*own_totals.tolist()[2:]), share
        found = self._communicator.gather(found)
        totals[2:] += divmod(sum(predicted for predicted, _ in found.values()), 2**32)
        shares = {k: share for k, (_, share) in found.items() if share is not None}
        self._batch = (
            joined(shares) if travels_whole else self._change(columns, weights.rate, signs, first, last)
        )

    def move_columns(
        self,
        columns: ShardedColumns,
        weights: Weights,
        signs: Signs | None,
        first: int,
        last: int,
        direction: int,
    ) -> None:
        """With signs, the range is the latest batch."""
        batch = self._change(columns, weights.rate, None, first, last) if signs is None else self._batch
        if isinstance(batch, ColumnBlock):
            self._host.move_columns(batch.columns, weights, batch.signs, 0, len(batch.signs), direction)
        elif batch is not None:
            weights.state[...] += direction * batch

    def reweigh(
        self, weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None
    ) -> None:
        """A range is the latest batch."""
        if moved is None or not isinstance(self._batch, ColumnBlock):
            self._host.reweigh(weights, totals)
        else:
            self._host.reweigh(weights, totals, moved=(self._batch.columns, 0, len(self._batch.signs)))

    def sign_in_turn(
        self, columns: ShardedColumns, weights: Weights, signs: Signs, first: int, last: int
    ) -> None:
        share = columns.gathered(first, last, signs)
        if len(share.signs):
            self._host.sign_in_turn(share.columns, weights, share.signs, 0, len(share.signs))
        signs[share.positions] = share.signs

    def add_columns(self, columns: ShardedColumns, factor: Float64s, squared: bool = False) -> Int64s:
        spans = columns.spans(0, columns.shape[1])
        sums = [
            self._device.add_columns(s.columns, self._there(factor[s.positions]), squared=squared)
            for s in spans
        ]
        return self._communicator.combine(move(sum(sums), np))

    def _change(
        self, columns: ShardedColumns, rate: Float32s, signs: Signs | None, first: int, last: int
    ) -> Int64s:
        """To the rows' sums and risks. In a matrix of ones, sums travel as counts of entries."""
        state = self._device.xp.zeros((columns.shape[0], 2), np.int64)
        moving = self._weights(columns, rate, state=state)
        for span in columns.spans(first, last):
            own = None if signs is None else self._there(signs[span.positions])
            self._device.move_columns(span.columns, moving, own, 0, span.columns.shape[1], 1)
        unit = np.array([ONE if columns.value is None else 1, 1])
        return self._communicator.combine(move(state, np) // unit) * unit

    def _weights(
        self, columns: Columns, rate: Float32s, *, state: Array = ABSENT, slope: Array = ABSENT
    ) -> Weights:
        """Those fields that a shard's step reads. A matrix of ones needs no rates."""
        is_ones = columns.value is None
        own_rate = ABSENT if is_ones else self._there(rate)
        return Weights(units=0.0, rate=own_rate, state=state, weight=ABSENT, slope=slope, is_counting=is_ones)

    def _there(self, array: Any) -> Any:
        return None if array is None else self._device.xp.asarray(array)


def _signed_largest(device: Backend, rows: Rows, largest: Float64s) -> Float64s:
    """Each row's largest magnitude, with the sign of its first entry. NaN for an empty row."""
    xp = device.xp
    largest = xp.where(rows.first_entries() < 0, -largest, largest)
    return move(xp.where(largest == 0, np.nan, largest), np)
