"""A backend whose columns live on workers. The rows' state and the signs stay in this process."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..backends.array_types import (
    Array,
    Float64s,
    Int64s,
    Signs,
)
from ..backends.interface import ONE, Backend, Columns, Cost, Found, RowCosts, Rows, Weights
from ..errors import InputError
from ..inputs.checked import Matrix
from ..inputs.matrices import MOST_ROWS_OR_COLUMNS
from . import tasks
from .tasks import ABSENT
from .workers import Workers


@dataclass(frozen=True)
class RemoteRows(Rows):
    """Only the shape and the offsets are here."""

    @property
    def entries(self) -> int:
        return int(self.start[-1])


@dataclass(frozen=True)
class RemoteColumns(Columns):
    """`value` only says whether there are values."""

    size: int
    most: int
    is_local: ClassVar[bool] = False

    @property
    def entries(self) -> int:
        return self.size

    @property
    def longest(self) -> int:
        return self.most


class RemoteMatrix(Matrix):
    def lower_bound(self, objective: str) -> float:
        """Odd cycles are not sought, since a row's two entries may lie on two workers."""
        return self.discrepancy(self.least, objective)


class ShardedBackend:
    """What `find_balance` needs for guarded batches and for `Screener`. Work on rows goes to `local`."""

    def __init__(self, local: Backend, workers: Workers, is_exact: bool) -> None:
        """`is_exact` is as in `Rows`, for what happened before the shards were loaded."""
        self._local, self._workers = local, workers
        self.rows, self._widths, self._found, self._largest = self._survey(is_exact)
        self._positions: list[Array] = []  # of each shard's shuffled columns, in rising order
        self._keys: list[int] = []
        self._changes: list[tasks.Change] = []  # of the latest batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._local, name)

    def _survey(self, is_exact: bool) -> tuple[RemoteRows, list[int], Found, Array]:
        surveys, names = (
            list(self._workers.run(tasks.survey).values()),
            [each.name for each in self._workers.sources],
        )
        (m, _), digest, *_ = surveys[0]
        found, count, largest = Found(0), np.zeros(m, np.int64), np.zeros(m)
        for name, (shape, own_digest, _, own_found, own_count, own_largest) in zip(
            names, surveys, strict=True
        ):
            if shape[0] != m or own_digest != digest:
                raise InputError(
                    f"{name} has {shape[0]} rows and {names[0]} has {m}"
                    f"{', with other names' * (shape[0] == m)}; "
                    "each shard must hold the same rows, empty ones too"
                )
            differs = ((own_largest != largest) & (count > 0) & (own_count > 0)).any()
            found |= own_found | (Found.MIXED if differs else 0)
            count += own_count
            largest = np.where(abs(own_largest) > abs(largest), own_largest, largest)
        if (n := sum(widths := [each[0][1] for each in surveys])) > MOST_ROWS_OR_COLUMNS:
            raise InputError(f"the shards have {n:,} columns; the most is {MOST_ROWS_OR_COLUMNS:,}")
        is_exact = is_exact and all(each[2] for each in surveys)
        return (
            RemoteRows((m, n), np.r_[0, count.cumsum()], ABSENT, ABSENT, is_exact),
            widths,
            found,
            abs(largest),
        )

    def survey_rows(self, rows: Rows) -> tuple[Found, Array]:
        return self._found, self._largest

    def measure_rows(self, rows: Rows, unit: Array) -> tuple[Array, Array, Array]:
        lengths, squares, bits = zip(*self._workers.run(tasks.measure, [unit]).values(), strict=True)
        return np.sum(lengths, axis=0), np.sum(squares, axis=0), np.bitwise_or.reduce(bits)

    def sum_entries(
        self, rows: Rows, unit: Float64s, signs: Signs | None, factor: Float64s | None, absolute: bool
    ) -> Int64s:
        assert signs is not None
        return self._add_up(signs, unit)

    def sum_signs(self, rows: Rows, signs: Signs) -> Int64s:
        return self._add_up(signs, unit=None)

    def _add_up(self, signs: Signs, unit: Float64s | None) -> Int64s:
        own = {k: (each,) for k, each in enumerate(np.split(signs, np.cumsum(self._widths)[:-1]))}
        sums = self._workers.run(tasks.add_up, [unit], own=own).values()
        return functools.reduce(np.add, (each.astype(np.int64) for each in sums))

    def shuffle_columns(self, columns: int, key: int) -> Array:
        """Each shard shuffles its own. They are dealt out evenly, so every batch falls on all shards."""
        self._keys = [(key + k * 0x9E3779B97F4A7C15) % 2**62 for k in range(len(self._widths))]
        position = np.empty(columns, np.int32)
        position[
            np.argsort(np.concatenate([(np.arange(n) + 0.5) / n for n in self._widths]), kind="stable")
        ] = np.arange(columns)
        self._positions = np.split(position, np.cumsum(self._widths)[:-1])
        pairs = zip(self._positions, self._keys, strict=True)
        return np.concatenate([own[self._local.shuffle_columns(len(own), own_key)] for own, own_key in pairs])

    def transpose(self, rows: Rows, position: Array, unit: Array, grid: Array | None) -> Columns:
        self._workers.transpose(unit, grid, self._keys)
        longest = max(self._workers.run(tasks.longest).values())
        return RemoteColumns(rows.shape, ABSENT, ABSENT, grid, rows.entries, longest)

    def _spans(self, first: int, last: int) -> dict[int, tuple[int, int]]:
        """Each shard's share of these positions."""
        spans = {
            k: own.searchsorted(np.array([first, last], np.int32)).tolist()
            for k, own in enumerate(self._positions)
        }
        return {k: (begin, end) for k, (begin, end) in spans.items() if begin < end}

    def choose_signs(
        self,
        columns: Columns,
        weights: Weights,
        signs: Array,
        first: int,
        last: int,
        dither: float,
        salt: int,
        totals: Array,
    ) -> None:
        spans, rate = self._spans(first, last), None if columns.value is None else weights.rate
        own = {k: (salt ^ self._keys[k], *span) for k, span in spans.items()}
        self._changes = []
        for k, (chosen, predicted, change) in self._workers.run(
            tasks.choose, [rate], [weights.slope, dither], own
        ).items():
            signs[self._positions[k][slice(*spans[k])]] = chosen
            totals[2:] += divmod(predicted, 2**32)
            self._changes.append(change)

    def move_columns(
        self, columns: Columns, weights: Weights, signs: Array | None, first: int, last: int, direction: int
    ) -> None:
        """With signs, the range is the latest batch."""
        if signs is None:
            self._changes = list(
                self._workers.run(tasks.weigh, [weights.rate], own=self._spans(first, last)).values()
            )
        combine = np.add if direction > 0 else np.subtract
        for row, narrow in self._changes:
            state = narrow * np.array([ONE if columns.value is None else 1, 1])
            if row is None:
                combine(weights.state, state, out=weights.state)
            else:
                at = 2 * row.astype(np.int64)[:, None] + (0, 1)
                combine.at(weights.state.reshape(-1), at.ravel(), state.ravel())

    def reweigh(
        self, weights: Weights, totals: Int64s, moved: tuple[Columns, int, int] | None = None
    ) -> None:
        """A range is the latest batch."""
        rows = [row for row, _ in self._changes if row is not None]
        if moved is None or len(rows) < len(self._changes):
            self._local.reweigh(weights, totals)
        else:
            row = np.concatenate(rows)
            touched = Columns((len(weights.state), 1), np.array([0, len(row)]), row, None)
            self._local.reweigh(weights, totals, moved=(touched, 0, 1))

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Array, first: int, last: int) -> None:
        spans = self._spans(first, last)
        fetched = self._workers.run(tasks.fetch, own=spans)
        index, taken = self._joined({k: (np.arange(*spans[k]), each) for k, each in fetched.items()})
        self._local.sign_in_turn(taken, weights, own := np.empty(len(index), np.int8), 0, len(index))
        signs[index] = own

    def propose(
        self, costs: RowCosts, signs: Array, first: int, last: int, cost: Cost, salt: int
    ) -> tuple[Array, Columns]:
        """The positions in this range that would gain by flipping alone, and their columns."""
        spans, terms = self._spans(first, last), costs.table if costs.rises is None else costs.rises
        own = {
            k: (signs[self._positions[k][slice(*span)]], salt ^ self._keys[k], *span)
            for k, span in spans.items()
        }
        found = self._workers.run(tasks.propose, shared=[terms, costs.cap, cost.free, cost.sideways], own=own)
        return self._joined({k: (spans[k][0] + index, each) for k, (index, each) in found.items()})

    def _joined(self, found: dict[int, tuple[Array, Columns]]) -> tuple[Array, Columns]:
        """Columns from several shards, in the order of their positions."""
        position = np.concatenate([self._positions[k][index] for k, (index, _) in found.items()])
        pieces = [piece for _, piece in found.values()]
        start = np.r_[0, np.concatenate([np.diff(piece.start) for piece in pieces]).cumsum()]
        values = [piece.value for piece in pieces if piece.value is not None]
        row, value = (
            np.concatenate([piece.row for piece in pieces]),
            np.concatenate(values) if values else None,
        )
        order = np.argsort(position, kind="stable")
        return position[order], self._local.take_columns(
            Columns((self.rows.shape[0], len(order)), start, row, value), order
        )
