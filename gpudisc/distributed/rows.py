"""The caller's matrix, with its columns in shards: checking it, and adding up its rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, cast

import numpy as np

from ..backends.array_types import Array, Bools, Float64s, Int64s, Signs
from ..backends.arrays import offsets_of
from ..backends.interface import Backend, Rows, ScanFlags
from ..backends.memory import move
from ..backends.upload import move_rows
from ..errors import InputError
from ..formats.files.source import error_context
from ..inputs.checked import Matrix, checked_rows, from_digits
from ..inputs.matrices import MOST_ROWS_OR_COLUMNS
from ..inputs.vectors import checked_row_weights
from .columns import ABSENT
from .communicator import Communicator
from .shards import Shard


class Sliced(Protocol):
    """A number for each column. Only one shard's are asked for at a time, so they may be in files."""

    def __getitem__(self, columns: slice, /) -> Array: ...


@dataclass(frozen=True)
class ShardedRows(Rows):
    """Only the shape and the offsets are here."""

    @property
    def entries(self) -> int:
        return int(self.start[-1])


class RowsBackend:
    """What checking a matrix and certifying an answer need. Shards go to `device`, and all else to `host`."""

    def __init__(
        self,
        host: Backend,
        device: Backend,
        communicator: Communicator,
        *,
        local: Iterable[int],
        load: Callable[[int], Shard],
        keeps_shards: bool = True,
    ) -> None:
        """Take charge of the `local` shards. Unless it keeps them, it loads each again for every pass."""
        self._host, self._device, self.communicator = host, device, communicator
        self._load = load
        self._local: dict[int, Rows | None] = dict.fromkeys(sorted(local))
        self._scan(keeps_shards)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)

    @property
    def local_shards(self) -> list[int]:
        return list(self._local)

    def positions(self, shard: int) -> slice:
        return slice(*self._firsts[shard : shard + 2])

    def _checked(self, shard: Shard) -> tuple[Rows, ScanFlags, Float64s]:
        with error_context(shard.name):
            return checked_rows(move_rows(shard.rows, self._device.xp), self._device)

    def _shards(self) -> Iterator[tuple[int, Rows]]:
        for k, kept in self._local.items():
            yield k, self._checked(self._load(k))[0] if kept is None else kept

    def _scan(self, keeps_shards: bool) -> None:
        facts: dict[int, tuple[Any, ...]] = {}
        count = extremes = ABSENT
        for k in self._local:
            shard = self._load(k)
            rows, found, largest = self._checked(shard)
            facts[k] = shard.name, rows.shape, shard.digest_of_names, found, rows.is_exact
            self._local[k] = rows if keeps_shards else None
            if count is ABSENT:
                count, extremes = np.zeros(rows.shape[0], np.int64), np.full((2, rows.shape[0]), np.nan)
            if rows.shape[0] == len(count):  # any other is refused below
                count += move(rows.start[1:] - rows.start[:-1], np)
                signed = _signed_largest(self._device, rows, largest)
                np.fmax(extremes, [signed, -signed], out=extremes)
        names, shapes, digests, founds, are_exact = zip(
            *self.communicator.gather(facts).values(), strict=True
        )
        shape = _whole_shape(names, shapes, digests)
        self.widths: list[int] = [width for _, width in shapes]
        self._firsts = offsets_of(np.array(self.widths)).tolist()

        most, negated_least = np.nan_to_num(self.communicator.combine(extremes, np.fmax))
        is_mixed = any(ScanFlags.MIXED in each for each in founds) or (most != -negated_least).any()
        self._found = ScanFlags.MIXED if is_mixed else ScanFlags(0)
        self._largest, self.is_negative = np.maximum(most, negated_least), most < 0
        start = offsets_of(self.communicator.combine(count))
        self.rows = ShardedRows(shape, start, ABSENT, ABSENT, all(are_exact))

    def scan_rows(self, rows: Rows) -> tuple[ScanFlags, Float64s]:
        return self._found, self._largest

    def measure_rows(self, rows: Rows, unit: Float64s) -> tuple[Array, ...]:
        operations: tuple[np.ufunc, ...] = np.add, np.add, np.bitwise_or
        totals: list[Any] = [0, 0, 0]
        for _, local in self._shards():
            measures = zip(
                operations, totals, self._device.measure_rows(local, self._there(unit)), strict=True
            )
            totals = [operation(total, move(each, np)) for operation, total, each in measures]
        return tuple(map(self.communicator.combine, totals, operations))

    def sum_entries(self, rows: Rows, unit: Float64s, signs: Sliced, factor: None, absolute: bool) -> Int64s:
        return self._over_shards(partial(self._sums, unit=self._there(unit)), signs)

    def sum_signs(self, rows: Rows, signs: Sliced) -> Int64s:
        return self._over_shards(partial(self._sums, unit=None), signs)

    def sum_parts(self, labels: Sliced, parts: int, unit: Float64s | None) -> Int64s:
        """As `sum_entries` given a unit, and otherwise as `sum_signs`, but with a last axis for the parts."""
        return self._over_shards(partial(self._part_sums, parts=parts, unit=self._there(unit)), labels)

    def _over_shards(self, add_up: Callable[[Rows, Array], Int64s], values: Sliced) -> Int64s:
        each = (
            add_up(rows, self._there(np.ascontiguousarray(values[self.positions(k)])))
            for k, rows in self._shards()
        )
        total = next(each)
        for sums in each:
            total += sums
        return self.communicator.combine(move(total, np))

    def _sums(self, rows: Rows, signs: Signs, *, unit: Float64s | None) -> Int64s:
        if unit is None:
            return self._device.sum_signs(rows, signs)
        return self._device.sum_entries(rows, unit, signs, None, False)

    def _part_sums(self, rows: Rows, labels: Array, *, parts: int, unit: Float64s | None) -> Int64s:
        sums = self._device.sum_parts(rows, unit, labels.astype(np.int32), parts)
        sums = sums.reshape(len(sums), rows.shape[0], parts)
        if unit is not None:
            return sums
        return sums[0] * self._device.xp.where(rows.first_entries() < 0, -1, 1)[:, None]

    def _there(self, array: Any) -> Any:
        return None if array is None else self._device.xp.asarray(array)


class ShardedMatrix(Matrix):
    """No `cached_property` here exchanges anything: in Python 3.11, workers in one process share its lock."""

    def __init__(self, backend: RowsBackend, row_weights: Any = None) -> None:
        weight = checked_row_weights(row_weights, backend.rows.shape[0], np)
        super().__init__(backend.rows, cast(Backend, backend), weight)
        self.shards = backend
        self._total: Float64s | None = None

    def lower_bound(self, objective: str) -> float:
        """Odd cycles are not sought, since a row's two entries may lie on two workers."""
        return self.discrepancy(self.least, objective)

    @property
    def orientation(self) -> Float64s:
        return np.where(self.shards.is_negative, -1.0, 1.0)

    @property
    def total(self) -> Float64s:
        if self._total is None:
            ones = np.broadcast_to(np.int8(1), self.rows.shape[1])
            self._total = self.orientation * self.l1_norm if self.is_uniform else self.sums(ones)
        return self._total

    @property
    def is_mixed(self) -> Bools:
        is_mixed: Bools = abs(self.total) != self.l1_norm
        return is_mixed

    @property
    def pair_factor(self) -> Float64s:
        return np.where(self.is_mixed, np.sqrt(2.0), 1.0)

    def part_sums(self, labels: Sliced, parts: int) -> Array:
        """Rows by parts, in each row's unit. Those of a uniform matrix are integers."""
        if self.is_uniform:
            return self.shards.sum_parts(labels, parts, unit=None)
        return 2 * from_digits(self.shards.sum_parts(labels, parts, self.unit))

    def _resummed(self, sums: Float64s, vector: Signs | Float64s) -> Float64s:
        """No worker has a whole row to sum again."""
        return sums


def _whole_shape(
    names: tuple[str, ...], shapes: tuple[tuple[int, int], ...], row_names: tuple[str, ...]
) -> tuple[int, int]:
    m, n = shapes[0][0], sum(width for _, width in shapes)
    for name, (own_rows, _), own_names in zip(names, shapes, row_names, strict=True):
        if own_rows != m or own_names != row_names[0]:
            raise InputError(
                f"{name} has {own_rows} rows and {names[0]} has {m}{', with other names' * (own_rows == m)}; "
                "each shard must hold the same rows, empty ones too"
            )
    if n > MOST_ROWS_OR_COLUMNS:
        raise InputError(f"the shards have {n:,} columns; the most is {MOST_ROWS_OR_COLUMNS:,}")
    return m, n


def _signed_largest(device: Backend, rows: Rows, largest: Float64s) -> Float64s:
    """Each row's largest magnitude, with the sign of its first entry. NaN for an empty row."""
    xp = device.xp
    largest = xp.where(rows.first_entries() < 0, -largest, largest)
    return move(xp.where(largest == 0, np.nan, largest), np)
