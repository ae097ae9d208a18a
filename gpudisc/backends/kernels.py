"""The interface as launches of the kernels in cuda_kernels/, for both processors that run them."""

import struct
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .interface import Aim, Array, Columns, Found, Prices, Rows, Weights, Worst

# A pass over all rows is vectorised and in order: about this much cheaper, per row, than scattered visits.
SWEEP_ADVANTAGE = 8


class Kind(Enum):
    """How a kernel divides its work."""

    ITEMS = auto()  # a thread for each item
    PIECES = auto()  # a team for each piece of a row or column
    SCATTER = auto()  # pieces that update shared rows atomically
    PARTS = auto()  # a team for each part
    ALONE = auto()  # one team


class Work(NamedTuple):
    """The size of a launch. It only shapes the launch, so estimates will do."""

    kind: Kind
    size: int  # items, segments or parts; none means that there is nothing to do
    entries: int = 0
    longest: int = 0  # of the columns, for PARTS


class KernelBackend(ABC):
    """All of `Backend` but the transpose, given a way to launch a kernel."""

    name: str
    xp: Any

    def __init__(self) -> None:
        self._scratch: dict[str, Array] = {}
        self._stamp = 0

    @abstractmethod
    def launch(self, kernel: str, work: Work, *arguments: object) -> None:
        """Check the arguments and run a kernel."""

    @abstractmethod
    def entries_in(self, columns: Columns, first: int, last: int) -> int:
        """About how many entries these columns hold, without waiting for the device."""

    @abstractmethod
    def most_teams(self) -> int:
        """An upper bound on the teams of any launch."""

    def close(self) -> None:
        self._scratch.clear()

    def _zeroed(self, name: str, size: int, dtype: type = np.int64) -> Array:
        """Scratch space that starts as zeros and keeps what its last user left in it."""
        if name not in self._scratch or len(self._scratch[name]) < size:
            self._scratch.pop(name, None)
            self._scratch[name] = self.xp.zeros(size, dtype)
        return self._scratch[name]

    def _over_rows(self, rows: Rows) -> Work:
        return Work(Kind.PIECES, rows.shape[0], len(rows.column))

    def survey_rows(self, rows: Rows) -> tuple[Found, Array]:
        largest, found = self.xp.zeros(rows.shape[0], np.int64), self.xp.zeros(1, np.int64)
        matrix = *rows.shape, rows.start, rows.column, rows.entry
        self.launch("survey_rows", self._over_rows(rows), *matrix, largest, found)
        return Found(found.item()), largest.view(np.float64)

    def measure_rows(self, rows: Rows, unit: Array) -> tuple[Array, Array, Array]:
        m = rows.shape[0]
        lengths, squares, bits = (self.xp.zeros(shape, np.int64) for shape in ((3, m), (3, m), m))
        work = self._over_rows(rows)
        self.launch("measure_rows", work, m, rows.start, rows.entry, unit, lengths, squares, bits)
        return lengths, squares, bits

    def sum_entries(
        self, rows: Rows, unit: Array, signs: Array | None, factor: Array | None, absolute: bool
    ) -> Array:
        sums = self.xp.zeros((3, rows.shape[0]), np.int64)
        matrix = rows.shape[0], rows.start, rows.column, rows.entry
        self.launch("sum_entries", self._over_rows(rows), *matrix, unit, signs, factor, int(absolute), sums)
        return sums

    def sum_signs(self, rows: Rows, signs: Array) -> Array:
        sums = self.xp.zeros(rows.shape[0], np.int64)
        matrix = rows.shape[0], rows.start, rows.column, rows.entry
        self.launch("sum_signs", self._over_rows(rows), *matrix, signs, sums)
        return sums

    def has_odd_cycle(self, rows: Rows) -> bool:
        m, n = rows.shape
        parent, found = self.xp.arange(2 * n, dtype=np.uint32), self.xp.zeros(1, np.int64)
        self.launch("tie_pairs", Work(Kind.ITEMS, m), m, rows.start, rows.column, rows.entry, parent)
        self.launch("find_odd_cycle", Work(Kind.ITEMS, n), n, parent, found)
        return bool(found.item())

    def alternate(self, one: Array, other: Array, items: int) -> Array:
        parent, side = self.xp.arange(2 * items, dtype=np.uint32), self.xp.empty(items, np.int8)
        self.launch("tie_opposites", Work(Kind.ITEMS, len(one)), len(one), one, other, parent)
        self.launch("read_sides", Work(Kind.ITEMS, items), items, parent, side)
        return side

    def shuffle_columns(self, columns: int, key: int) -> Array:
        position = self.xp.empty(columns, np.int32)
        bits = (columns - 1).bit_length()
        self.launch("shuffle_columns", Work(Kind.ITEMS, columns), columns, bits, key, position)
        return position

    def unshuffle_signs(self, position: Array, shuffled: Array) -> Array:
        n = len(position)
        signs = self.xp.empty(n, np.int8)
        self.launch("unshuffle_signs", Work(Kind.ITEMS, n), n, position, shuffled, signs)
        return signs

    def take_columns(self, columns: Columns, index: Array) -> Columns:
        xp, count = self.xp, len(index)
        start = xp.zeros(count + 1, np.int64)
        start[1:] = xp.where(index < 0, 0, (columns.start[1:] - columns.start[:-1])[index]).cumsum()
        entries = start[-1].item()
        output = xp.empty(entries, np.int32), None if columns.value is None else xp.empty(entries, np.float32)
        matrix = columns.start, columns.row, columns.value
        self.launch("take_columns", Work(Kind.PIECES, count, entries), *matrix, count, index, start, *output)
        return Columns((columns.shape[0], count), start, *output)

    def add_columns(self, columns: Columns, factor: Array, squared: bool = False) -> Array:
        (m, n), matrix = columns.shape, (columns.start, columns.row, columns.value)
        sums = self.xp.zeros(m, np.int64)
        self.launch(
            "add_columns", Work(Kind.SCATTER, n, len(columns.row)), *matrix, n, factor, int(squared), sums
        )
        return sums

    def move_columns(
        self, columns: Columns, weights: Weights, signs: Array | None, first: int, last: int, direction: int
    ) -> None:
        work = Work(Kind.SCATTER, last - first, self.entries_in(columns, first, last))
        matrix = columns.start, columns.row, columns.value
        self.launch("move_columns", work, *matrix, weights.rate, signs, first, last, direction, weights.state)

    def reweigh(self, columns: Columns, weights: Weights, first: int, last: int, totals: Array) -> None:
        m, n = columns.shape
        ones, entries = int(columns.value is None), self.entries_in(columns, first, last)
        terms = ones, weights.state, weights.rate, weights.scale, weights.weight, weights.lean, totals
        if entries * SWEEP_ADVANTAGE >= m or last - first == n:
            self.launch("reweigh_all", Work(Kind.ITEMS, m), m, *terms)
            return
        mark = self._zeroed("mark", m, np.int32)
        self._stamp += 1  # fewer than 2^32 steps, so it never repeats
        touched = columns.start, columns.row, first, last, mark, self._stamp
        self.launch("reweigh_touched", Work(Kind.ITEMS, max(entries, 1)), *touched, *terms)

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
        count = last - first
        pull = self._zeroed("score", count)
        work = Work(Kind.PIECES, count, self.entries_in(columns, first, last))
        matrix = columns.start, columns.row, columns.value
        self.launch("pull_columns", work, *matrix, weights.rate, weights.lean, first, last, pull)
        self.launch("choose_signs", Work(Kind.ITEMS, count), first, last, dither, salt, pull, signs, totals)

    def sign_in_turn(self, columns: Columns, weights: Weights, signs: Array, first: int, last: int) -> None:
        work = Work(Kind.ALONE, last - first, self.entries_in(columns, first, last))
        matrix = columns.start, columns.row, columns.value
        terms = weights.rate, weights.stake, weights.scale, first, last, weights.state
        self.launch("sign_in_turn", work, *matrix, *terms, signs)

    def contract_parts(
        self,
        columns: Columns,
        rate: Array | None,
        weight: Array | None,
        signs: Array,
        size: int,
        first: int,
        last: int,
        entries: int,
        salt: int,
        merged: Columns,
    ) -> None:
        tables = self.xp.empty(2 * entries, np.int32), self.xp.empty(2 * entries, np.int64)
        length = self._zeroed("length", merged.shape[1])
        work, parts = Work(Kind.PARTS, last - first, entries, columns.longest), (size, first, last)
        matrix = *columns.shape, columns.start, columns.row, columns.value
        self.launch("merge_parts", work, *matrix, rate, weight, *parts, salt, *tables, signs, length)
        merged.start[first + 1 : last + 1] = length[first:last].cumsum() + merged.start[first]
        output = merged.start, merged.row, merged.value
        self.launch("emit_parts", work, *columns.shape, columns.start, *parts, *tables, length, *output)

    def expand_signs(self, size: int, of_parts: Array, signs: Array) -> None:
        self.launch("expand_signs", Work(Kind.ITEMS, len(signs)), len(signs), size, of_parts, signs)

    def find_worst(self, sums: Array, worth: Array, strain: Array, level: float) -> Worst:
        m, worst = len(sums), self.xp.zeros(3, np.int64)
        self.launch("find_worst", Work(Kind.ITEMS, m), m, sums, worth, strain, level, worst)
        return Worst(*struct.unpack("ddq", struct.pack("qqq", *worst.tolist())))

    def aim_rows(self, prices: Prices, worth: Array, strain: Array, aim: Aim) -> None:
        m = len(worth)
        shape = aim.level, aim.sharpness, aim.base, aim.bump, aim.free, prices.cap
        terms = prices.price, prices.step, prices.entry
        self.launch("aim_rows", Work(Kind.ITEMS, m), m, prices.sum, worth, strain, *shape, *terms)

    def score_columns(self, columns: Columns, prices: Prices, signs: Array, aim: Aim) -> Array:
        n, matrix = len(signs), (columns.start, columns.row, columns.value, signs)
        score, terms = self.xp.zeros(n, np.int64), (prices.price, prices.step, aim.free, prices.cap)
        self.launch(
            "score_flips", Work(Kind.PIECES, n, self.entries_in(columns, 0, n)), *matrix, *terms, 0, n, score
        )
        return score

    def flip_columns(
        self, columns: Columns, prices: Prices, signs: Array, first: int, last: int, aim: Aim, salt: int
    ) -> tuple[int, int]:
        count, entries = last - first, self.entries_in(columns, first, last)
        score, rescore = self._zeroed("score", count), self._zeroed("rescore", count)
        claims, counts = self._zeroed("claims", 4 * columns.shape[0]), self._zeroed("counts", 3)
        pieces = count + self.most_teams()  # a team splits one column at most
        listed = self._zeroed("proposals", 4 * pieces)
        gather, scatter = Work(Kind.PIECES, count, entries), Work(Kind.SCATTER, count, entries)
        matrix, window = (columns.row, columns.value, signs), (first, last)
        cost, rule, terms = (aim.free, prices.cap), (salt, aim.sideways), (prices.price, prices.step)
        proposals = listed, counts, rescore

        self.launch("score_flips", gather, columns.start, *matrix, *terms, *cost, *window, score)
        self.launch("claim_rows", scatter, columns.start, *matrix, score, *window, *rule, claims, *proposals)
        self.launch("rescore_flips", gather, *matrix, prices.price, claims, *cost, *window, score, *proposals)
        self.launch("apply_flips", scatter, *matrix, first, *rule, claims, prices.sum, *proposals)
        settled = signs, *terms, prices.entry
        self.launch(
            "settle_flips", gather, columns.row, prices.sum, *cost, first, *rule, *settled, *proposals
        )
        _, proposed, flipped = counts.tolist()
        counts.fill(0)
        return proposed, flipped
