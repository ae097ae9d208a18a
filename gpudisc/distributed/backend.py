"""A backend whose columns live on workers. The rows' state and the signs stay in this process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.interface import Aim, Array, Backend, Columns, Found, Prices, Rows, Weights
from ..errors import InputError
from ..problems.canonical import MOST_ROWS_OR_COLUMNS
from . import tasks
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

    @property
    def entries(self) -> int:
        return self.size

    @property
    def longest(self) -> int:
        return self.most


class ShardedBackend:
    """What `find_signs` needs for guarded batches and for `Screener`. Work on rows goes to `local`."""

    def __init__(self, local: Backend, workers: Workers) -> None:
        self._local, self._workers = local, workers
        self.rows, self._widths, self._found, self._largest = self._survey()
        self._positions: list[Array] = []  # of each shard's shuffled columns, in rising order
        self._keys: list[int] = []
        self._changes: list[tasks.Change] = []  # of the latest batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._local, name)

    def _survey(self) -> tuple[RemoteRows, list[int], Found, Array]:
        surveys, names = (
            list(self._workers.run(tasks.survey).values()),
            [each.name for each in self._workers.sources],
        )
        (m, _), digest, *_ = surveys[0]
        found, count, largest = Found(0), np.zeros(m, np.int64), np.zeros(m)
        for name, (shape, own_digest, own_found, own_count, own_largest) in zip(names, surveys, strict=True):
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
        return RemoteRows((m, n), np.r_[0, count.cumsum()], None, None), widths, found, abs(largest)

    def survey_rows(self, rows: Rows) -> tuple[Found, Array]:
        return self._found, self._largest

    def has_odd_cycle(self, rows: Rows) -> bool:
        """Not sought, since a row's two entries may lie on two workers. The lower bound is only weaker."""
        return False

    def measure_rows(self, rows: Rows, unit: Array) -> tuple[Array, Array, Array]:
        lengths, squares, bits = zip(*self._workers.run(tasks.measure, [unit]).values(), strict=True)
        return sum(lengths), sum(squares), np.bitwise_or.reduce(bits)

    def sum_entries(self, rows: Rows, unit: Array | None, signs: Array, *_: object) -> Array:
        own = {k: (each,) for k, each in enumerate(np.split(signs, np.cumsum(self._widths)[:-1]))}
        return sum(
            each.astype(np.int64) for each in self._workers.run(tasks.add_up, [unit], own=own).values()
        )

    def sum_signs(self, rows: Rows, signs: Array) -> Array:
        return self.sum_entries(rows, None, signs)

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
        return RemoteColumns(rows.shape, None, None, grid, rows.entries, longest)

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
            tasks.choose, [rate], [weights.lean, dither], own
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
        for row, state in self._changes:
            if row is None:
                combine(weights.state, state, out=weights.state)
            else:
                at = 2 * row.astype(np.int64)[:, None] + (0, 1)
                combine.at(weights.state.reshape(-1), at.ravel(), state.ravel().astype(np.int64))

    def reweigh(self, columns: Columns, weights: Weights, first: int, last: int, totals: Array) -> None:
        rows = [row for row, _ in self._changes if row is not None]
        is_all = last - first == columns.shape[1] or len(rows) < len(self._changes)
        row = np.zeros(0, np.int32) if is_all else np.concatenate(rows)
        touched = Columns(
            (columns.shape[0], 2),
            np.array([0, len(row), len(row)]),
            row,
            None if columns.value is None else row,
        )
        self._local.reweigh(touched, weights, 0, 2 if is_all else 1, totals)

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Array, first: int, last: int) -> None:
        spans = self._spans(first, last)
        fetched = self._workers.run(tasks.fetch, own=spans)
        index, taken = self._joined({k: (np.arange(*spans[k]), each) for k, each in fetched.items()})
        self._local.sign_in_turn(taken, weights, own := np.empty(len(index), np.int8), 0, len(index))
        signs[index] = own

    def propose(
        self, prices: Prices, signs: Array, first: int, last: int, aim: Aim, salt: int
    ) -> tuple[Array, Columns]:
        """The positions in this range that would gain by flipping alone, and their columns."""
        spans, terms = self._spans(first, last), prices.price if prices.step is None else prices.step
        own = {
            k: (signs[self._positions[k][slice(*span)]], salt ^ self._keys[k], *span)
            for k, span in spans.items()
        }
        found = self._workers.run(tasks.propose, shared=[terms, prices.cap, aim], own=own)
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
